//! A share that is 0 or 1 with the chance `zoi`, and then 1 with the chance `coi`; otherwise a beta.

use super::beta::Beta;
use super::hurdle::HurdleBeta;
use super::*;
use crate::math::special::softplus;
use crate::random::uniform;

pub struct ZeroOneInflatedBeta;

/// The outcome with both ends on one side of a hurdle. Rounding must leave no share to absent rows.
#[inline(always)]
fn with_one_atom(outcome: Outcome) -> Outcome {
    let is_inside = 0.0 < outcome.y && outcome.y < 1.0;
    let ends = if is_inside {
        outcome.atoms[0] + outcome.atoms[1]
    } else {
        1.0
    };
    Outcome {
        atoms: [ends, 0.0],
        ..outcome
    }
}

impl Family<4> for ZeroOneInflatedBeta {
    const ABOUT: About = About {
        name: "zero_one_inflated_beta",
        parameters: &[
            Beta::ABOUT.parameters[0],
            Parameter::PHI,
            Parameter::chance("zoi"),
            Parameter::chance("coi"),
        ],
        support: Support {
            text: "numbers from 0 to 1",
            includes: [true; 2],
            ..Support::SHARES
        },
        additions: &[],
        atoms: Atoms::ZerosAndOnes,
        beyond_zeros: None,
        ..HurdleBeta::ABOUT
    };

    #[inline(always)]
    fn derive(log_phi: Dual<1>) -> Derived<1> {
        Beta::derive(log_phi)
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [mu, log_phi, zoi, coi]: [Dual<N>; 4],
        derived: Derived<N>,
    ) -> Dual<N> {
        let [one, zero] = coi.log_chances();
        HurdleBeta::log_kernel(with_one_atom(outcome), [mu, log_phi, zoi], derived)
            + zero.times(outcome.atoms[0])
            + one.times(outcome.atoms[1])
    }

    fn log_constant(outcome: Outcome) -> f64 {
        if outcome.y < 1.0 {
            HurdleBeta::log_constant(outcome)
        } else {
            0.0
        }
    }

    fn bound_kernel(outcome: Outcome, [mu, log_phi, zoi, coi]: [Bound; 4]) -> Bound {
        let [one, zero] = coi.log_chances();
        HurdleBeta::bound_kernel(with_one_atom(outcome), [mu, log_phi, zoi])
            + zero.times(outcome.atoms[0])
            + one.times(outcome.atoms[1])
    }

    fn tails<const N: usize>(_: Outcome, _: [Dual<N>; 4], _: Derived<N>) -> Tails<N> {
        unreachable!("it takes neither cens() nor trunc()")
    }

    #[inline(always)]
    fn mean(trials: f64, [mu, log_phi, zoi, coi]: [Dual<0>; 4]) -> Dual<0> {
        HurdleBeta::mean(trials, [mu, log_phi, zoi])
            + (zoi.log_chances()[0] + coi.log_chances()[0]).exp()
    }

    fn mean_within(_: Range, _: f64, _: f64, _: [Dual<0>; 4]) -> Dual<0> {
        unreachable!("it does not take trunc()")
    }

    #[inline(always)]
    fn for_draws([mu, log_phi, zoi, coi]: [f64; 4], derived: Derived<0>) -> [f64; 4] {
        let [a, b] = Beta::for_draws([mu, log_phi], derived);
        [a, b, softplus(zoi).1, softplus(coi).1]
    }

    fn draw(trials: f64, [a, b, zoi, coi]: [f64; 4], rng: &mut Rng) -> f64 {
        if uniform(rng) < zoi {
            f64::from(uniform(rng) < coi)
        } else {
            Beta::draw(trials, [a, b], rng)
        }
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        let (own, atoms) = sums.split_at(sums.len() - 2);
        Outcome::with_atoms(Beta::of_sums(own), atoms)
    }

    fn guess(outcome: Outcome, weight: f64) -> f64 {
        HurdleBeta::guess(with_one_atom(outcome), weight)
    }
}
