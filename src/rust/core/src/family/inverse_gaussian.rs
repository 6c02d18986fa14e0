//! The inverse Gaussian, with variance `mu^3 / shape`. A cell is its mean, and its `spread` is by how
//! much the mean of its rows' inverses exceeds the inverse of that.

use super::*;
use crate::math::special::LN_SQRT_2PI;
use crate::random::{normal, uniform};

pub struct InverseGaussian;

/// The distribution function is `Phi(a) + e^extra`. Gives a and extra.
fn parts<const N: usize>(y: f64, [log_mu, log_shape]: [Dual<N>; 2]) -> [Dual<N>; 2] {
    let (unit, ratio) = (((log_shape - y.ln()) * 0.5).exp(), (y.ln() - log_mu).exp());
    let a = unit * (ratio - 1.0);
    [
        a,
        (unit * (ratio + 1.0)).ln_mills_ratio() - a.square() * 0.5 - LN_SQRT_2PI,
    ]
}

impl Family<2> for InverseGaussian {
    const ABOUT: About = About {
        name: "inverse.gaussian",
        parameters: &[
            Parameter::mu(
                Domain::Positive,
                &[
                    Link::InverseSquare,
                    Link::Inverse,
                    Link::Identity,
                    Link::Log,
                    Link::Softplus,
                    Link::Squareplus,
                ],
            ),
            Parameter {
                start: Start::Guess,
                sharpness: 0.5,
                ..Parameter::SHAPE
            },
        ],
        support: Support::POSITIVE,
        sums: Sums::Of(&[("total", "y"), ("size", "1"), ("inverses", "1 / y")]),
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn derive(log_shape: Dual<1>) -> Derived<1> {
        [log_shape.exp(), Dual::constant(0.0)]
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [log_mu, log_shape]: [Dual<N>; 2],
        [shape, _]: Derived<N>,
    ) -> Dual<N> {
        let misfit = ((outcome.log_y - log_mu).exp() - 1.0).square() / outcome.y + outcome.spread;
        (log_shape - shape * misfit) * 0.5
    }

    fn log_constant(outcome: Outcome) -> f64 {
        -LN_SQRT_2PI - 1.5 * outcome.log_y
    }

    fn bound_kernel(outcome: Outcome, [log_mu, log_shape]: [Bound; 2]) -> Bound {
        let misfit =
            ((outcome.log_y - log_mu).exp() - 1.0).square() * (1.0 / outcome.y) + outcome.spread;
        (log_shape - log_shape.exp() * misfit) * 0.5
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; 2],
        _: Derived<N>,
    ) -> Tails<N> {
        let [a, extra] = parts(outcome.y, parameters);
        Tails::normal(a).with_more_below(extra)
    }

    #[inline(always)]
    fn mean(_: f64, [log_mu, _]: [Dual<0>; 2]) -> Dual<0> {
        log_mu.exp()
    }

    /// Weighted by its size, it has the distribution function `Phi(a) - e^extra`.
    fn mean_within(range: Range, log_mass: f64, _: f64, parameters: [Dual<0>; 2]) -> Dual<0> {
        let tails = |y: f64| {
            let [a, extra] = parts(y, parameters);
            Tails::normal(-a).with_more_below(extra).swapped()
        };
        (parameters[0] + range.log_mass(tails) - log_mass).exp()
    }

    /// By one of the two roots of a chi-squared draw (Michael, Schucany and Haas, 1976).
    fn draw(_: f64, [log_mu, log_shape]: [f64; 2], rng: &mut Rng) -> f64 {
        let half = 0.5 * normal(rng).powi(2) * (log_mu - log_shape).exp();
        let larger = 1.0 + half + (half * (2.0 + half)).sqrt();
        let is_larger = uniform(rng) * (1.0 + larger) < 1.0;
        log_mu.exp() * if is_larger { larger } else { 1.0 / larger }
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        let (y, weight) = (sums[0] / sums[1], sums[1]);
        let spread = (sums[2] / weight - 1.0 / y).max(0.0);
        (
            Outcome {
                spread,
                ..Outcome::new(y, 1.0)
            },
            weight,
        )
    }
}
