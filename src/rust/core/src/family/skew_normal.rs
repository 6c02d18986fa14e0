//! The skew normal, by its mean `mu`, its SD `sigma` and its slant `alpha`.

use super::gaussian::inverse_sigma;
use super::*;
use crate::math::quadrature::integrate;
use crate::math::special::{LN_SQRT_2PI, exp, exp_unbounded};
use crate::random::normal;
use std::f64::consts::{FRAC_2_PI, LN_2, PI};

pub struct SkewNormal;

const LOG_PEAK: f64 = LN_2 - LN_SQRT_2PI;

/// The response as one with location 0 and scale 1, which has this `mean` and `sd`.
#[inline(always)]
fn standard<const N: usize>(
    y: f64,
    [mu, log_sigma, _]: [Dual<N>; 3],
    [mean, sd]: Derived<N>,
) -> Dual<N> {
    (y - mu) * inverse_sigma(log_sigma) * sd + mean
}

#[inline(always)]
fn log_standard_density<const N: usize>(z: Dual<N>, alpha: Dual<N>) -> Dual<N> {
    (z * alpha).ln_normal_cdf() - z.square() * 0.5 + LOG_PEAK
}

/// The log chance of at most a `z` that is not positive. With a positive slant that chance is the
/// integral of `exp(-z^2 (1 + t^2) / 2) / (pi (1 + t^2))` from the slant on, which needs no
/// subtraction. The chances under a slant and its negative add up to `2 Phi(z)`.
fn log_below(z: f64, alpha: f64) -> f64 {
    let (size, square) = (alpha.abs(), z * z);
    // In the angle whose tangent is t, as far as the integrand counts.
    let reach = 90.0 / square;
    let further = reach / (size + (size * size + reach).sqrt());
    let width = if further.is_finite() {
        further.atan2(1.0 + size * (size + further))
    } else {
        1f64.atan2(size)
    };
    let [integral] = integrate(width, |angle| {
        let tangent = angle.tan();
        let step = tangent * (1.0 + size * size) / (1.0 - size * tangent).max(1e-150);
        [exp(-0.5 * square * step * (2.0 * size + step))]
    });
    let light = (integral / PI).ln() - 0.5 * square * (1.0 + size * size);
    if alpha >= 0.0 {
        return light;
    }
    let both = Dual::<0>::constant(z).ln_normal_cdf() + LN_2;
    (both + (light - both).ln_complement()).value
}

fn lower_tail<const N: usize>(z: Dual<N>, alpha: Dual<N>) -> Tails<N> {
    let (log, stretch) = (
        log_below(z.value, alpha.value),
        1.0 + alpha.value * alpha.value,
    );
    let by_z = (log_standard_density(z, alpha).value - log).exp();
    let by_alpha = -(-0.5 * z.value * z.value * stretch - log).exp() / (PI * stretch);
    Tails::from_below(z.chain(log, by_z) + alpha.chain(0.0, by_alpha))
}

impl Family<3> for SkewNormal {
    const ABOUT: About = About {
        name: "skew_normal",
        parameters: &[
            Parameter::mu(Domain::Real, Link::FOR_LOCATIONS),
            Parameter::SIGMA,
            Parameter {
                name: "alpha",
                prior: DefaultPrior::Fixed("normal(0, 4)"),
                linked_prior: DefaultPrior::Fixed("normal(0, 4)"),
                start: Start::EitherSign(2.0),
                levels_off: [true, true],
                ..Parameter::mu(
                    Domain::Real,
                    &[Link::Identity, Link::Log, Link::Softplus, Link::Squareplus],
                )
            },
        ],
        additions: &[Addition::Se, Addition::Cens, Addition::Trunc],
        has_peaks: true,
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn derive(alpha: Dual<1>) -> Derived<1> {
        let mean = alpha * (alpha.square().ln_1p() * -0.5).exp() * FRAC_2_PI.sqrt();
        [mean, ((-mean.square()).ln_1p() * 0.5).exp()]
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; 3],
        derived: Derived<N>,
    ) -> Dual<N> {
        let z = standard(outcome.y, parameters, derived);
        log_standard_density(z, parameters[2]) + derived[1].ln() - parameters[1]
    }

    fn bound_kernel(outcome: Outcome, [mu, log_sigma, alpha]: [Bound; 3]) -> Bound {
        let mean = alpha.sine_of_atan() * FRAC_2_PI.sqrt();
        let log_sd = (1.0 - mean.square()).ln() * 0.5;
        let z = (outcome.y - mu) * (log_sd - log_sigma).exp() + mean;
        (z * alpha).ln_normal_cdf() - z.square() * 0.5 + log_sd - log_sigma + LOG_PEAK
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; 3],
        derived: Derived<N>,
    ) -> Tails<N> {
        let (z, alpha) = (standard(outcome.y, parameters, derived), parameters[2]);
        if z.value <= 0.0 {
            lower_tail(z, alpha)
        } else {
            lower_tail(-z, -alpha).swapped()
        }
    }

    #[inline(always)]
    fn mean(_: f64, [mu, ..]: [Dual<0>; 3]) -> Dual<0> {
        mu
    }

    /// By parts, which leaves the density at the ends and the chance of a normal.
    fn mean_within(range: Range, log_mass: f64, _: f64, parameters: [Dual<0>; 3]) -> Dual<0> {
        let ([mu, log_sigma, alpha], own) = (parameters, derived::<Self, 3>(parameters));
        let at = |y: f64| standard(y, parameters, own);
        let pull = |y: f64| {
            (log_standard_density(at(y), alpha) - log_mass)
                .exp()
                .times(f64::from(y.is_finite()))
        };
        let of_normal = range.log_mass(|y| Tails::normal(at(y) * alpha.value.hypot(1.0)));
        let shift =
            pull(range.lower) - pull(range.upper) + own[0] * ((of_normal - log_mass).exp() - 1.0);
        mu + shift * log_sigma.exp() / own[1]
    }

    /// The location, the scale, and the correlation with the half-normal.
    #[inline(always)]
    fn for_draws([mu, log_sigma, _]: [f64; 3], [mean, sd]: Derived<0>) -> [f64; 3] {
        let scale = exp_unbounded(log_sigma) / sd.value;
        [
            mu - scale * mean.value,
            scale,
            mean.value / FRAC_2_PI.sqrt(),
        ]
    }

    fn draw(_: f64, [location, scale, delta]: [f64; 3], rng: &mut Rng) -> f64 {
        location
            + scale
                * (delta * normal(rng).abs() + (1.0 - delta * delta).max(0.0).sqrt() * normal(rng))
    }
}
