//! The normal distribution. A cell's `spread` is the variance of its rows.

use super::*;
use crate::math::special::LN_SQRT_2PI;
use crate::random::normal;

pub struct Gaussian;

/// Kept finite, so that a perfect fit has a z-score of zero at any sigma.
#[inline(always)]
pub(super) fn inverse_sigma<const N: usize>(log_sigma: Dual<N>) -> Dual<N> {
    let inverse = (-log_sigma).exp();
    if inverse.value > f64::MAX {
        Dual::constant(f64::MAX)
    } else {
        inverse
    }
}

impl Family<2> for Gaussian {
    const ABOUT: About = About {
        name: "gaussian",
        parameters: &[
            Parameter::mu(Domain::Real, Link::FOR_LOCATIONS),
            Parameter::SIGMA,
        ],
        additions: &[Addition::Se, Addition::Cens, Addition::Trunc],
        sums: Sums::Squares,
        normal: Some("y"),
        written: &["-sigma - ((y - mu) * exp(-sigma))^2 / 2"],
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn derive(log_sigma: Dual<1>) -> Derived<1> {
        let inverse = inverse_sigma(log_sigma);
        [inverse, inverse.square()]
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [mu, log_sigma]: [Dual<N>; 2],
        [inverse, precision]: Derived<N>,
    ) -> Dual<N> {
        (((outcome.y - mu) * inverse).square() + precision.times(outcome.spread)) * -0.5 - log_sigma
    }

    fn log_constant(_: Outcome) -> f64 {
        -LN_SQRT_2PI
    }

    fn bound_kernel(outcome: Outcome, [mu, log_sigma]: [Bound; 2]) -> Bound {
        ((outcome.y - mu).square() + outcome.spread) * (log_sigma * -2.0).exp() * -0.5 - log_sigma
    }

    fn bound_tails(outcome: Outcome, [mu, log_sigma]: [Bound; 2]) -> [Bound; 2] {
        let z = (outcome.y - mu) * (-log_sigma).exp();
        [z.ln_normal_cdf(), (-z).ln_normal_cdf()]
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        [mu, _]: [Dual<N>; 2],
        [inverse, _]: Derived<N>,
    ) -> Tails<N> {
        Tails::normal((outcome.y - mu) * inverse)
    }

    #[inline(always)]
    fn mean(_: f64, [mu, _]: [Dual<0>; 2]) -> Dual<0> {
        mu
    }

    fn mean_within(range: Range, log_mass: f64, _: f64, [mu, log_sigma]: [Dual<0>; 2]) -> Dual<0> {
        let pull = |y: f64| {
            let z = (y - mu) * inverse_sigma(log_sigma);
            (log_sigma - z.square() * 0.5 - LN_SQRT_2PI - log_mass).exp()
        };
        mu + pull(range.lower) - pull(range.upper)
    }

    #[inline(always)]
    fn for_draws([mu, _]: [f64; 2], [inverse, _]: Derived<0>) -> [f64; 2] {
        [mu, 1.0 / inverse.value]
    }

    #[inline(always)]
    fn draw(_: f64, [mu, sigma]: [f64; 2], rng: &mut Rng) -> f64 {
        mu + sigma * normal(rng)
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        let (weight, total, squares) = (sums[0], sums[1], sums[2]);
        (
            Outcome {
                spread: squares / weight,
                ..Outcome::new(total / weight, 1.0)
            },
            weight,
        )
    }
}
