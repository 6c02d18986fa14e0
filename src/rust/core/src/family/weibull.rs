//! The Weibull distribution, by its mean and shape. Its scale is `mu / Gamma(1 + 1 / shape)`.

use super::*;
use rand_distr::{Distribution, Exp1};

pub struct Weibull;

#[inline(always)]
fn log_hazard<const N: usize>(
    log_y: f64,
    log_mu: Dual<N>,
    [shape, log_gamma]: Derived<N>,
) -> Dual<N> {
    shape * (log_y - log_mu + log_gamma)
}

fn shape_and_log_gamma<const N: usize>(log_shape: Dual<N>) -> Derived<N> {
    [log_shape.exp(), ((-log_shape).exp() + 1.0).ln_gamma()]
}

fn bound_log_hazard(outcome: Outcome, [log_mu, log_shape]: [Bound; 2]) -> Bound {
    log_shape.exp() * (outcome.log_y - log_mu + ((-log_shape).exp() + 1.0).ln_gamma())
}

impl Family<2> for Weibull {
    const ABOUT: About = About {
        name: "weibull",
        parameters: &[
            Parameter::mu(Domain::Positive, Link::FOR_AMOUNTS),
            Parameter {
                sharpness: 1.0,
                ..Parameter::SHAPE
            },
        ],
        support: Support::POSITIVE,
        written: &[
            "shape + exp(shape) * (log(y) - mu + lgamma(1 + exp(-shape))) - \
             exp(exp(shape) * (log(y) - mu + lgamma(1 + exp(-shape))))",
        ],
        ..About::CONTINUOUS
    };

    fn derive(log_shape: Dual<1>) -> Derived<1> {
        shape_and_log_gamma(log_shape)
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [log_mu, log_shape]: [Dual<N>; 2],
        derived: Derived<N>,
    ) -> Dual<N> {
        let log_hazard = log_hazard(outcome.log_y, log_mu, derived);
        log_shape + log_hazard - log_hazard.exp()
    }

    fn log_constant(outcome: Outcome) -> f64 {
        -outcome.log_y
    }

    fn bound_kernel(outcome: Outcome, parameters: [Bound; 2]) -> Bound {
        parameters[1] - bound_log_hazard(outcome, parameters).exp_excess() - 1.0
    }

    fn bound_tails(outcome: Outcome, parameters: [Bound; 2]) -> [Bound; 2] {
        bound_log_hazard(outcome, parameters).hazard_tails()
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        [log_mu, _]: [Dual<N>; 2],
        derived: Derived<N>,
    ) -> Tails<N> {
        Tails::of_hazard(log_hazard(outcome.log_y, log_mu, derived))
    }

    #[inline(always)]
    fn mean(_: f64, [log_mu, _]: [Dual<0>; 2]) -> Dual<0> {
        log_mu.exp()
    }

    /// Weighted by the response, the cumulative hazard is a gamma variable.
    fn mean_within(
        range: Range,
        log_mass: f64,
        _: f64,
        [log_mu, log_shape]: [Dual<0>; 2],
    ) -> Dual<0> {
        let (derived, power) = (shape_and_log_gamma(log_shape), (-log_shape).exp() + 1.0);
        let tails = |y: f64| Tails::gamma(power, log_hazard(y.ln(), log_mu, derived) - power.ln());
        (log_mu + range.log_mass(tails) - log_mass).exp()
    }

    fn draw(_: f64, [log_mu, log_shape]: [f64; 2], rng: &mut Rng) -> f64 {
        let (hazard, power): (f64, f64) = (Exp1.sample(rng), (-log_shape).exp());
        (log_mu - libm::lgamma(1.0 + power) + power * hazard.ln()).exp()
    }
}
