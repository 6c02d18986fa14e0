//! Poisson with a log link. A cell holds the sum of the counts and the sum of the exposures.

use super::{Cell, Family, Row, Shape};
use crate::math::special::{exp, exp_unbounded, ln_gamma_excess};
use crate::random::Rng;
use rand_distr::Distribution;

pub struct Poisson;

/// A mean too large to draw from is returned as it is: its spread is below the precision of a
/// double.
pub(super) fn draw_count(mean: f64, rng: &mut Rng) -> f64 {
    rand_distr::Poisson::new(mean).map_or(mean, |poisson| poisson.sample(rng))
}

impl Family for Poisson {
    fn prepare(total: f64, exposure: f64) -> Cell {
        let b = if total > 0.0 { total } else { 1.0 };
        Cell {
            a: total,
            b,
            shift: (exposure / b).ln(),
        }
    }

    #[inline(always)]
    fn cell(eta: f64, a: f64, b: f64, _: Shape) -> [f64; 3] {
        let ratio = exp(eta);
        [a * eta - b * (ratio - 1.0), a - b * ratio, 0.0]
    }

    fn row(y: f64, _: f64) -> Row {
        let cell = Self::prepare(y, 1.0);
        let constant = if y > 0.0 {
            -y.ln() - ln_gamma_excess(y).0
        } else {
            -1.0
        };
        Row {
            cell,
            tabled: None,
            constant,
        }
    }

    #[inline(always)]
    fn row_log_lik(eta: f64, row: &Row, _: Shape) -> f64 {
        let (count, eta) = (row.cell.a, eta + row.cell.shift);
        let ratio = exp_unbounded(eta);
        if count > 0.0 {
            count * (eta - (ratio - 1.0)) + row.constant
        } else {
            -ratio
        }
    }

    fn start(a: f64, _: f64) -> f64 {
        if a > 0.0 { 0.0 } else { -1.5 }
    }

    fn draw(eta: f64, _: f64, _: f64, rng: &mut Rng) -> f64 {
        draw_count(eta.exp(), rng)
    }
}
