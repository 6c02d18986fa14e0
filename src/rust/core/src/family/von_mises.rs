//! Angles from -pi to pi. A cell is the direction of its rows' mean, and its `spread` is by how much
//! the length of that mean falls short of 1.

use super::*;
use crate::math::quadrature::integrate;
use crate::math::special::{LN_SQRT_2PI, exp};
use crate::random::{normal, uniform};
use std::f64::consts::{PI, TAU};

pub struct VonMises;

fn wrapped(angle: f64) -> f64 {
    angle - TAU * (angle / TAU).round()
}

fn versine(angle: f64) -> f64 {
    2.0 * (0.5 * angle).sin().powi(2)
}

/// Over the angles from `from` to `to`: the log of the integral of `exp(-kappa versine)`, and the
/// means of the versine and of the angle under it.
fn integrals(from: f64, to: f64, mu: f64, kappa: f64) -> [f64; 3] {
    let first = ((from - mu) / PI).floor();
    // Between a peak and a trough: where the integrand is highest, and how far it runs from there.
    let pieces = [0.0, 1.0, 2.0].map(|k| {
        let start = mu + PI * (first + k);
        let (low, high) = (start.max(from), (start + PI).min(to));
        let (width, is_falling) = ((high - low).max(0.0), (first + k) % 2.0 == 0.0);
        if is_falling {
            (low, width)
        } else {
            (high, -width)
        }
    });
    let pieces = || pieces.iter().filter(|(_, run)| *run != 0.0);
    let least = pieces()
        .map(|(top, _)| versine(top - mu))
        .fold(2.0, f64::min);
    let mut sums = [0.0; 3];
    for (top, run) in pieces() {
        let faded = 2.0
            * (0.5 * (versine(top - mu) + 45.0 / kappa))
                .min(1.0)
                .sqrt()
                .asin();
        let own = integrate(
            run.abs().min(faded - wrapped(top - mu).abs() + 1e-7),
            |step| {
                let angle = top + step.copysign(*run);
                let fall = versine(angle - mu);
                let height = exp(kappa * (least - fall));
                [height, height * fall, height * angle]
            },
        );
        (0..3).for_each(|k| sums[k] += own[k]);
    }
    [
        sums[0].ln() - kappa * least,
        sums[1] / sums[0],
        sums[2] / sums[0],
    ]
}

fn log_chance<const N: usize>(
    from: f64,
    to: f64,
    mu: Dual<N>,
    [kappa, log_total]: Derived<N>,
) -> Dual<N> {
    if from >= to {
        return Dual::constant(f64::NEG_INFINITY);
    }
    let [log, mean_fall, _] = integrals(from, to, mu.value, kappa.value);
    let height = |angle: f64| (-kappa.value * versine(angle - mu.value) - log).exp();
    mu.chain(log, height(from) - height(to)) + kappa.chain(0.0, -mean_fall) - log_total
}

impl Family<2> for VonMises {
    const ABOUT: About = About {
        name: "von_mises",
        parameters: &[
            Parameter {
                linked_prior: DefaultPrior::Fixed("student_t(1, 0, 1)"),
                ..Parameter::mu(Domain::Real, &[Link::TanHalf, Link::Identity])
            },
            Parameter {
                name: "kappa",
                prior: DefaultPrior::Fixed("gamma(2, 0.01)"),
                linked_prior: DefaultPrior::Fixed("normal(5.0, 0.8)"),
                ..Parameter::PHI
            },
        ],
        support: Support {
            text: "angles from -pi to pi",
            lower: -PI,
            upper: PI,
            is_whole: false,
            includes: [true; 2],
        },
        sums: Sums::Of(&[("size", "1"), ("sines", "sin(y)"), ("cosines", "cos(y)")]),
        has_peaks: true,
        ..About::CONTINUOUS
    };

    fn derive(log_kappa: Dual<1>) -> Derived<1> {
        let kappa = log_kappa.exp();
        [kappa, kappa.ln_scaled_bessel() + 2.0 * LN_SQRT_2PI]
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [mu, _]: [Dual<N>; 2],
        [kappa, log_total]: Derived<N>,
    ) -> Dual<N> {
        -kappa * ((outcome.y - mu).versine() * (1.0 - outcome.spread) + outcome.spread) - log_total
    }

    fn bound_kernel(outcome: Outcome, [mu, log_kappa]: [Bound; 2]) -> Bound {
        let (fall, kappa) = ((outcome.y - mu).versine(), log_kappa.exp());
        -kappa * (fall * (1.0 - outcome.spread) + outcome.spread)
            - kappa.ln_scaled_bessel()
            - 2.0 * LN_SQRT_2PI
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        [mu, _]: [Dual<N>; 2],
        derived: Derived<N>,
    ) -> Tails<N> {
        let below = log_chance(-PI, outcome.y, mu, derived);
        if below.value < -0.01 {
            Tails::from_below(below)
        } else {
            Tails::from_above(log_chance(outcome.y, PI, mu, derived))
        }
    }

    /// The mean direction, as in brms.
    #[inline(always)]
    fn mean(_: f64, [mu, _]: [Dual<0>; 2]) -> Dual<0> {
        mu
    }

    /// An arc is not closed, so this is the plain mean.
    fn mean_within(range: Range, _: f64, _: f64, [mu, log_kappa]: [Dual<0>; 2]) -> Dual<0> {
        let (from, to) = (range.lower.max(-PI), range.upper.min(PI));
        Dual::constant(integrals(from, to, mu.value, log_kappa.exp().value)[2])
    }

    #[inline(always)]
    fn for_draws([mu, _]: [f64; 2], [kappa, _]: Derived<0>) -> [f64; 2] {
        [mu, kappa.value.min(1e300)]
    }

    /// By rejection: the versine is at least 0, and at least `2 (angle / pi)^2`.
    fn draw(_: f64, [mu, kappa]: [f64; 2], rng: &mut Rng) -> f64 {
        loop {
            let z = if kappa > 0.5 { normal(rng) } else { 0.0 };
            let angle = PI
                * if kappa > 0.5 {
                    0.5 * z / kappa.sqrt()
                } else {
                    2.0 * uniform(rng) - 1.0
                };
            if angle.abs() <= PI && uniform(rng) < exp(0.5 * z * z - kappa * versine(angle)) {
                return wrapped(mu + angle);
            }
        }
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        let spread = (1.0 - sums[1].hypot(sums[2]) / sums[0]).max(0.0);
        (
            Outcome {
                spread,
                ..Outcome::new(sums[1].atan2(sums[2]), 1.0)
            },
            sums[0],
        )
    }

    /// Kept from the ends, where the link has no limit.
    fn guess(outcome: Outcome, _: f64) -> f64 {
        outcome.y.clamp(-2.5, 2.5)
    }
}
