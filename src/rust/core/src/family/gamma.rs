//! Gamma with a log link. A cell holds the sum of the responses, each over its exposure, and the
//! number of rows. The one tabled value is the mean, over all rows, of the log ratio of a response
//! to its cell's mean.

use super::{Cell, Family, Row, Shape};
use crate::math::special::{exp, exp_unbounded, ln_gamma_excess};
use crate::random::Rng;
use rand_distr::Distribution;

pub struct Gamma;

impl Family for Gamma {
    fn prepare(total: f64, count: f64) -> Cell {
        Cell {
            a: 0.0,
            b: count,
            shift: (count / total).ln(),
        }
    }

    #[inline(always)]
    fn cell(eta: f64, _: f64, b: f64, shape: Shape) -> [f64; 3] {
        let excess = exp(-eta) - 1.0;
        let misfit = -b * (excess + eta);
        [shape.value * misfit, shape.value * b * excess, misfit]
    }

    #[inline]
    fn shape_term(log_ratio: f64, shape: f64) -> (f64, f64) {
        let (excess, slope) = ln_gamma_excess(shape);
        (shape * log_ratio - excess, log_ratio - slope)
    }

    fn row(y: f64, _: f64) -> Row {
        Row {
            cell: Cell {
                a: 0.0,
                b: 1.0,
                shift: -y.ln(),
            },
            tabled: Some(0.0),
            constant: -y.ln(),
        }
    }

    #[inline(always)]
    fn row_log_lik(eta: f64, row: &Row, shape: Shape) -> f64 {
        let eta = eta + row.cell.shift;
        row.constant - shape.value * (exp_unbounded(-eta) - 1.0 + eta)
    }

    fn start(_: f64, _: f64) -> f64 {
        0.0
    }

    fn draw(eta: f64, _: f64, shape: f64, rng: &mut Rng) -> f64 {
        rand_distr::Gamma::new(shape, 1.0)
            .map_or(0.0, |gamma| gamma.sample(rng) / shape * exp_unbounded(eta))
    }
}
