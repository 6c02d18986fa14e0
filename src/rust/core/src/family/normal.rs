//! Normal and lognormal rows. These are sampled from cross-products, so their cells serve
//! prediction alone: `a` is the response and `b` its weight.

use super::{Family, Row, Shape};
use crate::math::special::{LN_SQRT_2PI, exp_unbounded};
use crate::random::{Rng, normal};

pub struct Gaussian;
pub struct Lognormal;

impl Family for Gaussian {
    #[inline(always)]
    fn cell(eta: f64, a: f64, b: f64, sigma: Shape) -> [f64; 3] {
        let z = (a - eta) / sigma.value;
        [
            -b * (0.5 * z * z + sigma.log),
            b * z / sigma.value,
            b * (z * z - 1.0) / sigma.value,
        ]
    }

    fn row(y: f64, _: f64) -> Row {
        Row {
            cell: Self::prepare(y, 1.0),
            tabled: None,
            constant: -LN_SQRT_2PI,
        }
    }

    fn start(a: f64, _: f64) -> f64 {
        a
    }

    #[inline(always)]
    fn inverse_link(eta: f64) -> f64 {
        eta
    }

    fn draw(eta: f64, _: f64, sigma: f64, rng: &mut Rng) -> f64 {
        eta + sigma * normal(rng)
    }
}

impl Family for Lognormal {
    #[inline(always)]
    fn cell(eta: f64, a: f64, b: f64, sigma: Shape) -> [f64; 3] {
        Gaussian::cell(eta, a, b, sigma)
    }

    fn row(y: f64, _: f64) -> Row {
        Row {
            constant: -LN_SQRT_2PI - y.ln(),
            ..Gaussian::row(y.ln(), 1.0)
        }
    }

    fn start(a: f64, _: f64) -> f64 {
        a
    }

    #[inline(always)]
    fn inverse_link(eta: f64) -> f64 {
        eta
    }

    #[inline(always)]
    fn mean(eta: f64, _: f64, sigma: f64) -> f64 {
        exp_unbounded(eta + 0.5 * sigma * sigma)
    }

    fn draw(eta: f64, _: f64, sigma: f64, rng: &mut Rng) -> f64 {
        Gaussian::draw(eta, 1.0, sigma, rng).exp()
    }
}
