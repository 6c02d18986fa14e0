//! Counts with variance `mu + mu^2 / shape`. A cell is its mean count; the gamma functions run over
//! a table of the distinct counts.

use super::gamma::Gamma;
use super::poisson::{COUNT_MU, draw_count, log_count_constant};
use super::*;

pub struct NegativeBinomial;

const SHAPE: Parameter = Parameter {
    prior: DefaultPrior::Fixed("inv_gamma(0.4, 0.3)"),
    changed_by: Some(Addition::Rate),
    levels_off: [false, true],
    ..Parameter::SHAPE
};

/// `logit` is that of `mu / (mu + shape)`.
fn count_tails<const N: usize>(y: f64, shape: Dual<N>, logit: Dual<N>) -> Tails<N> {
    Tails::beta(shape, Dual::constant(y + 1.0), -logit)
}

impl Family<2> for NegativeBinomial {
    const ABOUT: About = About {
        name: "negbinomial",
        parameters: &[COUNT_MU, SHAPE],
        support: Support::COUNTS,
        additions: &[Addition::Rate, Addition::Cens, Addition::Trunc],
        sums: Sums::Of(&[("total", "y"), ("size", "1")]),
        is_tabled: true,
        written: &[
            "y * (mu - shape) - (y + exp(shape)) * softplus(mu - shape)",
            "-lbeta(y, exp(shape))",
        ],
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
        let [more, stop] = (log_mu - log_shape).log_chances();
        more.times(outcome.y) + shape * stop
    }

    /// `ln Gamma(y + shape) - ln Gamma(shape) - (y ln y - y)`, in a form that survives a huge y or
    /// shape.
    fn log_tabled(y: f64, log_shape: Dual<1>) -> Dual<1> {
        let shape = log_shape.exp();
        let excess = (shape + y).ln_gamma_excess() - shape.ln_gamma_excess();
        let (forward, back) = ((shape.value / y).ln_1p(), (y / shape.value).ln_1p());
        excess + shape.chain(y * forward + shape.value * back, back)
    }

    fn log_constant(outcome: Outcome) -> f64 {
        log_count_constant(outcome)
    }

    fn bound_kernel(outcome: Outcome, [log_mu, log_shape]: [Bound; 2]) -> Bound {
        let [more, stop] = (log_mu - log_shape).log_chances();
        more.times(outcome.y) + log_shape.exp() * stop
    }

    fn bound_tabled(y: f64, log_shape: Bound) -> Bound {
        let (shape, [back, forward]) = (log_shape.exp(), (log_shape - y.ln()).log_chances());
        (shape + y).ln_gamma_excess() - shape.ln_gamma_excess() - forward * y - shape * back
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        [log_mu, log_shape]: [Dual<N>; 2],
        [shape, _]: Derived<N>,
    ) -> Tails<N> {
        count_tails(outcome.y, shape, log_mu - log_shape)
    }

    #[inline(always)]
    fn mean(_: f64, [log_mu, _]: [Dual<0>; 2]) -> Dual<0> {
        log_mu.exp()
    }

    /// Weighted by its size, a count is one more than one with a shape larger by 1.
    fn mean_within(
        range: Range,
        log_mass: f64,
        _: f64,
        [log_mu, log_shape]: [Dual<0>; 2],
    ) -> Dual<0> {
        let tails = |y: f64| count_tails(y, log_shape.exp() + 1.0, log_mu - log_shape);
        (log_mu + range.less_one(f64::INFINITY).log_mass(tails) - log_mass).exp()
    }

    fn draw(trials: f64, parameters: [f64; 2], rng: &mut Rng) -> f64 {
        draw_count(Gamma::draw(trials, parameters, rng), rng)
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        (Outcome::new(sums[0] / sums[1], 1.0), sums[1])
    }

    fn guess(outcome: Outcome, weight: f64) -> f64 {
        outcome.y + 0.2 / weight
    }
}
