//! A negative binomial whose shape is 1, or the exposure that `rate()` gives.

use super::negbinomial::NegativeBinomial as Wider;
use super::poisson::COUNT_MU;
use super::*;
use crate::math::special::ln;

pub struct Geometric;

#[inline(always)]
fn widened<const N: usize>(exposure: f64, [log_mu]: [Dual<N>; 1]) -> ([Dual<N>; 2], Derived<N>) {
    (
        [log_mu, Dual::constant(ln(exposure))],
        [Dual::constant(exposure); 2],
    )
}

impl Family<1> for Geometric {
    const ABOUT: About = About {
        name: "geometric",
        parameters: &[COUNT_MU],
        is_tabled: false,
        written: &[],
        ..Wider::ABOUT
    };

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        log_mu: [Dual<N>; 1],
        _: Derived<N>,
    ) -> Dual<N> {
        let (parameters, derived) = widened(outcome.trials, log_mu);
        Wider::log_kernel(outcome, parameters, derived)
    }

    fn log_constant(outcome: Outcome) -> f64 {
        if outcome.y == 0.0 || outcome.trials == 1.0 {
            return 0.0;
        }
        Wider::log_constant(outcome)
            + Wider::log_tabled(outcome.y, Dual::constant(outcome.trials.ln())).value
    }

    fn bound_kernel(outcome: Outcome, [log_mu]: [Bound; 1]) -> Bound {
        Wider::bound_kernel(outcome, [log_mu, Bound::constant(ln(outcome.trials))])
    }

    fn tails<const N: usize>(outcome: Outcome, log_mu: [Dual<N>; 1], _: Derived<N>) -> Tails<N> {
        let (parameters, derived) = widened(outcome.trials, log_mu);
        Wider::tails(outcome, parameters, derived)
    }

    #[inline(always)]
    fn mean(_: f64, [log_mu]: [Dual<0>; 1]) -> Dual<0> {
        log_mu.exp()
    }

    fn mean_within(range: Range, log_mass: f64, exposure: f64, log_mu: [Dual<0>; 1]) -> Dual<0> {
        Wider::mean_within(range, log_mass, exposure, widened(exposure, log_mu).0)
    }

    fn draw(exposure: f64, [log_mu]: [f64; 1], rng: &mut Rng) -> f64 {
        Wider::draw(exposure, [log_mu, exposure.ln()], rng)
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        Wider::of_sums(sums)
    }

    fn guess(outcome: Outcome, weight: f64) -> f64 {
        Wider::guess(outcome, weight)
    }
}
