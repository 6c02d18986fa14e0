//! A response whose logarithm is normal. A cell's `log_y` and `spread` are that one's mean and
//! variance.

use super::gaussian::Gaussian;
use super::*;

pub struct Lognormal;

#[inline(always)]
fn logged(outcome: Outcome) -> Outcome {
    Outcome {
        y: outcome.log_y,
        ..outcome
    }
}

impl Family<2> for Lognormal {
    const ABOUT: About = About {
        name: "lognormal",
        parameters: &[
            Parameter::mu(Domain::Real, &[Link::Identity, Link::Inverse]),
            Parameter::SIGMA,
        ],
        support: Support::POSITIVE,
        mean_needs_only_mu: false,
        sums: Sums::Squares,
        is_log_scale: true,
        normal: Some("log(y)"),
        written: &["-sigma - ((log(y) - mu) * exp(-sigma))^2 / 2"],
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn derive(log_sigma: Dual<1>) -> Derived<1> {
        Gaussian::derive(log_sigma)
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; 2],
        derived: Derived<N>,
    ) -> Dual<N> {
        Gaussian::log_kernel(logged(outcome), parameters, derived)
    }

    fn log_constant(outcome: Outcome) -> f64 {
        Gaussian::log_constant(outcome) - outcome.log_y
    }

    fn bound_kernel(outcome: Outcome, parameters: [Bound; 2]) -> Bound {
        Gaussian::bound_kernel(logged(outcome), parameters)
    }

    fn bound_tails(outcome: Outcome, parameters: [Bound; 2]) -> [Bound; 2] {
        Gaussian::bound_tails(logged(outcome), parameters)
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; 2],
        derived: Derived<N>,
    ) -> Tails<N> {
        Gaussian::tails(logged(outcome), parameters, derived)
    }

    #[inline(always)]
    fn mean(_: f64, [mu, log_sigma]: [Dual<0>; 2]) -> Dual<0> {
        (mu + (log_sigma * 2.0).exp() * 0.5).exp()
    }

    fn mean_within(range: Range, log_mass: f64, _: f64, [mu, log_sigma]: [Dual<0>; 2]) -> Dual<0> {
        let sigma = log_sigma.exp();
        let log_share = range.log_mass(|y| Tails::normal((y.ln() - mu) / sigma - sigma));
        (mu + sigma.square() * 0.5 + log_share - log_mass).exp()
    }

    #[inline(always)]
    fn for_draws(parameters: [f64; 2], derived: Derived<0>) -> [f64; 2] {
        Gaussian::for_draws(parameters, derived)
    }

    fn draw(trials: f64, parameters: [f64; 2], rng: &mut Rng) -> f64 {
        Gaussian::draw(trials, parameters, rng).exp()
    }

    fn of_sums(sums: &[f64]) -> (Outcome, f64) {
        let (logs, weight) = Gaussian::of_sums(sums);
        (
            Outcome {
                y: logs.y.exp(),
                log_y: logs.y,
                ..logs
            },
            weight,
        )
    }

    fn guess(outcome: Outcome, _: f64) -> f64 {
        outcome.log_y
    }
}
