//! The exponential distribution, by its mean. A cell is its mean for each unit of exposure.

use super::weibull::Weibull;
use super::*;

pub struct Exponential;

impl Family<1> for Exponential {
    const ABOUT: About = About {
        name: "exponential",
        parameters: &[Parameter::mu(Domain::Positive, Link::FOR_AMOUNTS)],
        support: Support::POSITIVE,
        sums: Sums::Of(&[("total", "y / exp(offset)"), ("size", "1")]),
        written: &["-mu - y * exp(-mu)"],
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [log_mu]: [Dual<N>; 1],
        _: Derived<N>,
    ) -> Dual<N> {
        -log_mu - (outcome.log_y - log_mu).exp()
    }

    fn bound_kernel(outcome: Outcome, [log_mu]: [Bound; 1]) -> Bound {
        -log_mu - (outcome.log_y - log_mu).exp()
    }

    fn bound_tails(outcome: Outcome, [log_mu]: [Bound; 1]) -> [Bound; 2] {
        (outcome.log_y - log_mu).hazard_tails()
    }

    fn tails<const N: usize>(outcome: Outcome, [log_mu]: [Dual<N>; 1], _: Derived<N>) -> Tails<N> {
        Tails::of_hazard(outcome.log_y - log_mu)
    }

    #[inline(always)]
    fn mean(_: f64, [log_mu]: [Dual<0>; 1]) -> Dual<0> {
        log_mu.exp()
    }

    fn mean_within(range: Range, log_mass: f64, trials: f64, [log_mu]: [Dual<0>; 1]) -> Dual<0> {
        Weibull::mean_within(range, log_mass, trials, [log_mu, Dual::constant(0.0)])
    }

    fn draw(trials: f64, [log_mu]: [f64; 1], rng: &mut Rng) -> f64 {
        Weibull::draw(trials, [log_mu, 0.0], rng)
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        (Outcome::new(sums[0] / sums[1], 1.0), sums[1])
    }
}
