//! One trial. Its cells are a binomial's.

use super::binomial::Binomial;
use super::*;

pub struct Bernoulli;

impl Family<1> for Bernoulli {
    const ABOUT: About = About {
        name: "bernoulli",
        support: Support {
            text: "0 and 1",
            upper: 1.0,
            ..Support::COUNTS
        },
        additions: &[],
        ..Binomial::ABOUT
    };

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        logit: [Dual<N>; 1],
        derived: Derived<N>,
    ) -> Dual<N> {
        Binomial::log_kernel(outcome, logit, derived)
    }

    fn bound_kernel(outcome: Outcome, logit: [Bound; 1]) -> Bound {
        Binomial::bound_kernel(outcome, logit)
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        logit: [Dual<N>; 1],
        derived: Derived<N>,
    ) -> Tails<N> {
        Binomial::tails(outcome, logit, derived)
    }

    #[inline(always)]
    fn mean(trials: f64, logit: [Dual<0>; 1]) -> Dual<0> {
        Binomial::mean(trials, logit)
    }

    fn mean_within(range: Range, log_mass: f64, trials: f64, logit: [Dual<0>; 1]) -> Dual<0> {
        Binomial::mean_within(range, log_mass, trials, logit)
    }

    #[inline(always)]
    fn for_draws(logit: [f64; 1], derived: Derived<0>) -> [f64; 1] {
        Binomial::for_draws(logit, derived)
    }

    #[inline(always)]
    fn draw(_: f64, chance: [f64; 1], rng: &mut Rng) -> f64 {
        Binomial::draw(1.0, chance, rng)
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        Binomial::of_sums(sums)
    }

    fn guess(outcome: Outcome, weight: f64) -> f64 {
        Binomial::guess(outcome, weight)
    }
}
