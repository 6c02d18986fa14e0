//! A normal with SD `sigma` plus an exponential with mean `beta`. `mu` is the mean of the sum.

use super::gaussian::inverse_sigma;
use super::*;
use crate::math::special::LN_SQRT_2PI;
use crate::random::{normal, uniform};

pub struct ExGaussian;

/// The two share the sharpness of one spread.
const SIGMA: Parameter = Parameter {
    changed_by: None,
    sharpness: -0.5,
    ..Parameter::SIGMA
};

/// The response in units of the normal, and the log of `beta` times the density.
#[inline(always)]
fn parts<const N: usize>(
    y: f64,
    [mu, log_sigma, _]: [Dual<N>; 3],
    [beta, rate]: Derived<N>,
) -> [Dual<N>; 2] {
    let (z, ratio) = (
        (y - mu + beta) * inverse_sigma(log_sigma),
        log_sigma.exp() * rate,
    );
    // Mills's ratio keeps the digits where the distribution is nearly normal.
    let of_ratio = (ratio - z).abs().ln_mills_ratio() - LN_SQRT_2PI;
    let tail = of_ratio - (ratio - z).square() * 0.5;
    let high = ratio * (ratio * 0.5 - z) + (-tail.exp()).ln_1p();
    [
        z,
        if z.value < ratio.value {
            of_ratio - z.square() * 0.5
        } else {
            high
        },
    ]
}

impl Family<3> for ExGaussian {
    const ABOUT: About = About {
        name: "exgaussian",
        parameters: &[
            Parameter::mu(Domain::Real, Link::FOR_SKEWED_LOCATIONS),
            SIGMA,
            Parameter {
                name: "beta",
                prior: DefaultPrior::Fixed("gamma(1, 0.1)"),
                linked_prior: DefaultPrior::Fixed("normal(1.7, 1.3)"),
                ..SIGMA
            },
        ],
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn derive(log_beta: Dual<1>) -> Derived<1> {
        [log_beta.exp(), (-log_beta).exp()]
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; 3],
        derived: Derived<N>,
    ) -> Dual<N> {
        parts(outcome.y, parameters, derived)[1] - parameters[2]
    }

    fn bound_kernel(outcome: Outcome, [mu, log_sigma, log_beta]: [Bound; 3]) -> Bound {
        let (gap, ratio) = (outcome.y - mu, (log_sigma - log_beta).exp());
        let z = gap * (-log_sigma).exp() + (log_beta - log_sigma).exp();
        ((log_sigma - log_beta) * 2.0).exp() * 0.5 - gap * (-log_beta).exp() - 1.0 - log_beta
            + (z - ratio).ln_normal_cdf()
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; 3],
        derived: Derived<N>,
    ) -> Tails<N> {
        let [z, log_scaled] = parts(outcome.y, parameters, derived);
        Tails::normal(-z).with_more_below(log_scaled).swapped()
    }

    #[inline(always)]
    fn mean(_: f64, [mu, ..]: [Dual<0>; 3]) -> Dual<0> {
        mu
    }

    /// By parts, since the density plus `beta` times its slope is the normal's.
    fn mean_within(range: Range, log_mass: f64, _: f64, parameters: [Dual<0>; 3]) -> Dual<0> {
        let [mu, log_sigma, _] = parameters;
        let pull = |y: f64| {
            let [z, log_scaled] = parts(y, parameters, derived::<Self, 3>(parameters));
            let of_normal = (z.square() * -0.5 - LN_SQRT_2PI - log_mass).exp();
            (log_sigma.exp() * (of_normal + z * (log_scaled - log_mass).exp()))
                .times(f64::from(y.is_finite()))
        };
        mu + pull(range.lower) - pull(range.upper)
    }

    #[inline(always)]
    fn for_draws([mu, log_sigma, _]: [f64; 3], [beta, _]: Derived<0>) -> [f64; 3] {
        [
            mu,
            crate::math::special::exp_unbounded(log_sigma),
            beta.value,
        ]
    }

    fn draw(_: f64, [mu, sigma, beta]: [f64; 3], rng: &mut Rng) -> f64 {
        mu + sigma * normal(rng) - beta * (1.0 + (1.0 - uniform(rng)).ln())
    }
}
