//! Poisson counts. A cell is its count for each unit of exposure, weighted by the exposure.

use super::*;
use crate::math::special::{exp, exp_unbounded, ln_gamma_excess};
use crate::random::{out_of_line, uniform};
use rand_distr::Distribution;

pub struct Poisson;

/// Where [`draw_count`] changes its method, so that the two give the same draws.
const SMALL_MEAN: f64 = 12.0;

pub(super) const COUNT_MU: Parameter = Parameter {
    changed_by: Some(Addition::Rate),
    ..Parameter::mu(Domain::Positive, Link::FOR_COUNTS)
};

/// A mean too large to draw from is returned as it is: its spread is below a double's precision.
pub(super) fn draw_count(mean: f64, rng: &mut Rng) -> f64 {
    rand_distr::Poisson::new(mean).map_or(mean, |poisson| poisson.sample(rng))
}

/// `y ln y - y - ln y!`.
pub(super) fn log_count_constant(outcome: Outcome) -> f64 {
    if outcome.y > 0.0 {
        -outcome.log_y - ln_gamma_excess(outcome.y).0
    } else {
        0.0
    }
}

fn count_tails<const N: usize>(y: f64, log_mu: Dual<N>) -> Tails<N> {
    Tails::gamma(Dual::constant(y + 1.0), log_mu - (y + 1.0).ln()).swapped()
}

impl Family<1> for Poisson {
    const ABOUT: About = About {
        name: "poisson",
        parameters: &[COUNT_MU],
        support: Support::COUNTS,
        additions: &[Addition::Rate, Addition::Cens, Addition::Trunc],
        sums: Sums::Of(&[("total", "y"), ("size", "exp(offset)")]),
        written: &["y * (mu - log(y + 0.5)) + y - exp(mu)"],
        ..About::CONTINUOUS
    };

    /// Zero at its peak, so that a huge count keeps its digits.
    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [log_mu]: [Dual<N>; 1],
        _: Derived<N>,
    ) -> Dual<N> {
        let log_ratio = log_mu - outcome.log_y;
        let ratio = log_ratio.exp();
        if outcome.y > 0.0 {
            (log_ratio - (ratio - 1.0)) * outcome.y
        } else {
            -ratio
        }
    }

    fn log_constant(outcome: Outcome) -> f64 {
        log_count_constant(outcome)
    }

    fn bound_kernel(outcome: Outcome, [log_mu]: [Bound; 1]) -> Bound {
        if outcome.y > 0.0 {
            (log_mu - outcome.log_y).exp_excess() * -outcome.y
        } else {
            -log_mu.exp()
        }
    }

    fn tails<const N: usize>(outcome: Outcome, [log_mu]: [Dual<N>; 1], _: Derived<N>) -> Tails<N> {
        count_tails(outcome.y, log_mu)
    }

    #[inline(always)]
    fn mean(_: f64, [log_mu]: [Dual<0>; 1]) -> Dual<0> {
        log_mu.exp()
    }

    /// Weighted by its size, a count is one more than a Poisson with the same mean.
    fn mean_within(range: Range, log_mass: f64, _: f64, [log_mu]: [Dual<0>; 1]) -> Dual<0> {
        let log_share = range
            .less_one(f64::INFINITY)
            .log_mass(|y| count_tails(y, log_mu));
        (log_mu + log_share - log_mass).exp()
    }

    /// The chance of zero where the mean is small, and otherwise the mean.
    #[inline(always)]
    fn for_draws([log_mu]: [f64; 1], _: Derived<0>) -> [f64; 1] {
        let mu = exp_unbounded(log_mu);
        [if mu < SMALL_MEAN { exp(-mu) } else { mu }]
    }

    /// A small count is the number of uniforms whose product stays above the chance of zero.
    #[inline(always)]
    fn draw(_: f64, [given]: [f64; 1], rng: &mut Rng) -> f64 {
        if given >= SMALL_MEAN {
            return out_of_line(rng, |rng| draw_count(given, rng));
        }
        let (mut count, mut product) = (0, uniform(rng));
        while product > given {
            (count, product) = (count + 1, product * uniform(rng));
        }
        f64::from(count)
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        (Outcome::new(sums[0] / sums[1], 1.0), sums[1])
    }

    fn guess(outcome: Outcome, weight: f64) -> f64 {
        if outcome.y > 0.0 {
            outcome.y
        } else {
            0.22 / weight
        }
    }
}
