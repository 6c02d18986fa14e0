//! Successes in a number of trials. A cell is all its successes in all its trials.

use super::*;
use crate::math::special::exp_unbounded;
use crate::random::{out_of_line, uniform};
use rand_distr::Distribution;

pub struct Binomial;

fn count_tails<const N: usize>(y: f64, trials: f64, logit: Dual<N>) -> Tails<N> {
    Tails::beta(Dual::constant(trials - y), Dual::constant(y + 1.0), -logit)
}

#[inline(always)]
fn chance(logit: f64) -> f64 {
    let odds = exp_unbounded(-logit.abs());
    (if logit > 0.0 { 1.0 } else { odds }) / (1.0 + odds)
}

impl Family<1> for Binomial {
    const ABOUT: About = About {
        name: "binomial",
        parameters: &[Parameter::mu(Domain::Unit, Link::FOR_CHANCES)],
        support: Support {
            text: "whole numbers from 0 to the number of trials",
            ..Support::COUNTS
        },
        additions: &[Addition::Trials, Addition::Cens, Addition::Trunc],
        sums: Sums::Of(&[("total", "y"), ("size", "trials")]),
        written: &["y * mu - trials * softplus(mu)"],
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [logit]: [Dual<N>; 1],
        _: Derived<N>,
    ) -> Dual<N> {
        let [yes, no] = logit.log_chances();
        yes.times(outcome.y) + no.times(outcome.trials - outcome.y)
    }

    fn log_constant(Outcome { y, trials, .. }: Outcome) -> f64 {
        libm::lgamma(trials + 1.0) - libm::lgamma(y + 1.0) - libm::lgamma(trials - y + 1.0)
    }

    fn bound_kernel(outcome: Outcome, [logit]: [Bound; 1]) -> Bound {
        if outcome.y == 0.0 || outcome.y == outcome.trials {
            let sign = if outcome.y == 0.0 { 1.0 } else { -1.0 };
            return (logit * sign).softplus().times(-outcome.trials);
        }
        let [yes, no] = logit.log_chances();
        yes.times(outcome.y) + no.times(outcome.trials - outcome.y)
    }

    fn tails<const N: usize>(outcome: Outcome, [logit]: [Dual<N>; 1], _: Derived<N>) -> Tails<N> {
        count_tails(outcome.y, outcome.trials, logit)
    }

    #[inline(always)]
    fn mean(trials: f64, [logit]: [Dual<0>; 1]) -> Dual<0> {
        Dual::constant(chance(logit.value) * trials)
    }

    /// Weighted by its size, a count is one more than that of the other trials.
    fn mean_within(range: Range, log_mass: f64, trials: f64, [logit]: [Dual<0>; 1]) -> Dual<0> {
        let log_share = range
            .less_one(trials)
            .log_mass(|y| count_tails(y, trials - 1.0, logit));
        (logit.log_chances()[0] + log_share - log_mass).exp() * trials
    }

    #[inline(always)]
    fn for_draws([logit]: [f64; 1], _: Derived<0>) -> [f64; 1] {
        [chance(logit)]
    }

    #[inline(always)]
    fn draw(trials: f64, [chance]: [f64; 1], rng: &mut Rng) -> f64 {
        if trials == 1.0 {
            return f64::from(uniform(rng) < chance);
        }
        out_of_line(rng, |rng| {
            rand_distr::Binomial::new(trials as u64, chance)
                .map_or(f64::NAN, |binomial| binomial.sample(rng) as f64)
        })
    }

    /// Weighted sums may round the successes to more than the trials.
    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        (Outcome::new(sums[0], sums[1].max(sums[0])), 1.0)
    }

    fn guess(outcome: Outcome, _: f64) -> f64 {
        (outcome.y + 0.5) / (outcome.trials + 1.0)
    }
}
