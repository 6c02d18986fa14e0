//! The asymmetric Laplace distribution, whose `quantile` is at `mu`.

use super::gaussian::inverse_sigma;
use super::*;
use crate::random::uniform;

pub struct AsymmetricLaplace;

/// The log of the density over that at `mu`, which is also that of the tail over the whole side.
#[inline(always)]
fn log_fall<const N: usize>(
    y: f64,
    [mu, log_sigma, _]: [Dual<N>; 3],
    quantile: Dual<N>,
) -> Dual<N> {
    let z = (y - mu) * inverse_sigma(log_sigma);
    z * (f64::from(z.value < 0.0) - quantile)
}

impl Family<3> for AsymmetricLaplace {
    const ABOUT: About = About {
        name: "asym_laplace",
        parameters: &[
            Parameter::mu(Domain::Real, Link::FOR_SKEWED_LOCATIONS),
            Parameter {
                changed_by: None,
                ..Parameter::SIGMA
            },
            Parameter {
                start: Start::Value(0.5),
                ..Parameter::chance("quantile")
            },
        ],
        is_smooth: false,
        mean_needs_only_mu: false,
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn derive(logit: Dual<1>) -> Derived<1> {
        let [below, above] = logit.log_chances();
        [below.exp(), below + above]
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; 3],
        [quantile, log_peak]: Derived<N>,
    ) -> Dual<N> {
        // Responses that are spread evenly over so many sigmas on each side round the kink.
        let z = (outcome.y - parameters[0]) * inverse_sigma(parameters[1]);
        let rounding = (outcome.spread - z.abs()).square() * (0.25 / outcome.spread);
        let kernel = log_peak - parameters[1] + log_fall(outcome.y, parameters, quantile);
        if z.value.abs() < outcome.spread {
            kernel - rounding
        } else {
            kernel
        }
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; 3],
        [quantile, _]: Derived<N>,
    ) -> Tails<N> {
        let ([below, above], fall) = (
            parameters[2].log_chances(),
            log_fall(outcome.y, parameters, quantile),
        );
        if outcome.y < parameters[0].value {
            Tails::from_below(below + fall)
        } else {
            Tails::from_above(above + fall)
        }
    }

    /// `1 / p - 1 / (1 - p)` is the difference of the two odds.
    #[inline(always)]
    fn mean(_: f64, [mu, log_sigma, logit]: [Dual<0>; 3]) -> Dual<0> {
        mu + (log_sigma - logit).exp() - (log_sigma + logit).exp()
    }

    /// On each side of `mu`, the distance from it is exponential.
    fn mean_within(
        range: Range,
        log_mass: f64,
        _: f64,
        [mu, log_sigma, logit]: [Dual<0>; 3],
    ) -> Dual<0> {
        let [below, above] = logit.log_chances();
        let beyond = |distance: f64, log_side: Dual<0>, log_rate: Dual<0>| {
            let (scale, distance) = ((log_sigma - log_rate).exp(), distance.max(0.0));
            ((scale + distance) * (log_side - distance / scale - log_mass).exp()).value
        };
        let side = |near: f64, far: f64, log_side: Dual<0>, log_rate: Dual<0>| match far {
            ..=0.0 => 0.0,
            f64::INFINITY => beyond(near, log_side, log_rate),
            _ => beyond(near, log_side, log_rate) - beyond(far, log_side, log_rate),
        };
        let (lower, upper) = (range.lower - mu.value, range.upper - mu.value);
        mu + side(lower, upper, above, below) - side(-upper, -lower, below, above)
    }

    #[inline(always)]
    fn for_draws([mu, log_sigma, _]: [f64; 3], [quantile, _]: Derived<0>) -> [f64; 3] {
        [
            mu,
            crate::math::special::exp_unbounded(log_sigma),
            quantile.value,
        ]
    }

    fn draw(_: f64, [mu, sigma, quantile]: [f64; 3], rng: &mut Rng) -> f64 {
        let rate = if uniform(rng) < quantile {
            quantile - 1.0
        } else {
            quantile
        };
        mu - sigma * (1.0 - uniform(rng)).ln() / rate
    }
}
