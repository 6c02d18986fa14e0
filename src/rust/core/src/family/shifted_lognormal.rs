//! A lognormal response after a time `ndt` in which none can come.

use super::lognormal::Lognormal;
use super::*;

pub struct ShiftedLognormal;

impl Family<3> for ShiftedLognormal {
    const ABOUT: About = About {
        name: "shifted_lognormal",
        parameters: &Parameter::joined::<3>(
            Lognormal::ABOUT.parameters,
            Parameter {
                name: "ndt",
                prior: DefaultPrior::Fixed("uniform(0, min_Y)"),
                linked_prior: DefaultPrior::Fixed(""),
                start: Start::BelowResponse,
                levels_off: [true, false],
                ..Parameter::SHAPE
            },
        ),
        sums: Sums::None,
        normal: None,
        written: &[],
        ..Lognormal::ABOUT
    };

    #[inline(always)]
    fn derive(log_ndt: Dual<1>) -> Derived<1> {
        [log_ndt.exp(), Dual::constant(0.0)]
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [mu, log_sigma, _]: [Dual<N>; 3],
        [ndt, _]: Derived<N>,
    ) -> Dual<N> {
        let log = (outcome.y - ndt).ln();
        let kernel =
            ((log - mu) * gaussian::inverse_sigma(log_sigma)).square() * -0.5 - log_sigma - log;
        if outcome.y <= ndt.value {
            Dual::constant(f64::NEG_INFINITY)
        } else {
            kernel
        }
    }

    fn log_constant(outcome: Outcome) -> f64 {
        gaussian::Gaussian::log_constant(outcome)
    }

    fn bound_kernel(outcome: Outcome, [mu, log_sigma, log_ndt]: [Bound; 3]) -> Bound {
        let log = (log_ndt - outcome.log_y).ln_complement() + outcome.log_y;
        (log - mu).square() * (log_sigma * -2.0).exp() * -0.5 - log_sigma - log
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        [mu, log_sigma, _]: [Dual<N>; 3],
        [ndt, _]: Derived<N>,
    ) -> Tails<N> {
        if outcome.y <= ndt.value {
            return Tails::from_below(Dual::constant(f64::NEG_INFINITY));
        }
        Tails::normal(((outcome.y - ndt).ln() - mu) * gaussian::inverse_sigma(log_sigma))
    }

    #[inline(always)]
    fn mean(trials: f64, [mu, log_sigma, log_ndt]: [Dual<0>; 3]) -> Dual<0> {
        Lognormal::mean(trials, [mu, log_sigma]) + log_ndt.exp()
    }

    fn mean_within(
        range: Range,
        log_mass: f64,
        trials: f64,
        [mu, log_sigma, log_ndt]: [Dual<0>; 3],
    ) -> Dual<0> {
        let ndt = log_ndt.exp().value;
        let shifted = Range {
            lower: range.lower - ndt,
            upper: range.upper - ndt,
        };
        let shifted = shifted.within(&Support::POSITIVE, f64::INFINITY);
        Lognormal::mean_within(shifted, log_mass, trials, [mu, log_sigma]) + ndt
    }

    #[inline(always)]
    fn for_draws([mu, log_sigma, _]: [f64; 3], [ndt, _]: Derived<0>) -> [f64; 3] {
        [
            mu,
            crate::math::special::exp_unbounded(log_sigma),
            ndt.value,
        ]
    }

    fn draw(trials: f64, [mu, sigma, ndt]: [f64; 3], rng: &mut Rng) -> f64 {
        ndt + Lognormal::draw(trials, [mu, sigma], rng)
    }

    fn guess(outcome: Outcome, _: f64) -> f64 {
        outcome.log_y
    }
}
