//! Negative binomial with a log link and variance `mu + mu^2 / shape`. A cell holds the sum of the
//! counts and the number of rows; the gamma functions run over a table of the distinct positive
//! counts.

use super::binomial::{Link, Logit};
use super::{Family, Row, Shape, gamma::Gamma, poisson::draw_count};
use crate::math::special::ln_gamma_excess;
use crate::random::Rng;

pub struct NegativeBinomial;

impl Family for NegativeBinomial {
    #[inline(always)]
    fn cell(eta: f64, a: f64, b: f64, shape: Shape) -> [f64; 3] {
        let [yes, yes_slope, no, no_slope] = Logit::log_probabilities(eta - shape.log);
        let slope = a * yes_slope + b * shape.value * no_slope;
        [
            a * yes + b * shape.value * no,
            slope,
            b * no - slope * (1.0 / shape.value),
        ]
    }

    /// `ln Gamma(y + shape) - ln Gamma(shape)`, less a function of y, in a form that survives a
    /// huge y or shape.
    #[inline]
    fn shape_term(y: f64, shape: f64) -> (f64, f64) {
        let ((both, both_slope), (alone, alone_slope)) =
            (ln_gamma_excess(y + shape), ln_gamma_excess(shape));
        let growth = (y / shape).ln_1p();
        (
            both - alone + y * (shape / y).ln_1p() + shape * growth,
            both_slope - alone_slope + growth,
        )
    }

    fn row(y: f64, _: f64) -> Row {
        let constant = if y > 0.0 {
            -ln_gamma_excess(y).0 - y.ln()
        } else {
            0.0
        };
        Row {
            cell: Self::prepare(y, 1.0),
            tabled: (y > 0.0).then_some(y),
            constant,
        }
    }

    fn start(a: f64, b: f64) -> f64 {
        ((a + 0.2) / b).ln()
    }

    fn draw(eta: f64, _: f64, shape: f64, rng: &mut Rng) -> f64 {
        draw_count(Gamma::draw(eta, 1.0, shape, rng), rng)
    }
}
