//! Successes in a number of trials whose chance has a beta distribution.

use super::beta::{Beta, shapes};
use super::binomial::Binomial;
use super::*;

pub struct BetaBinomial;

/// `ln Gamma(x + count) - ln Gamma(x)`, in a form that survives a huge x.
#[inline(always)]
fn log_rising<const N: usize>(x: Dual<N>, count: f64) -> Dual<N> {
    let end = x + count;
    let rising = end.ln_gamma_excess() - x.ln_gamma_excess()
        + x * (count / x).ln_1p()
        + (end.ln() - 1.0) * count;
    rising.times(f64::from(count > 0.0))
}

fn log_chance<const N: usize>(y: f64, trials: f64, [a, b]: [Dual<N>; 2]) -> Dual<N> {
    log_rising(a, y) + log_rising(b, trials - y) - log_rising(a + b, trials)
        + Binomial::log_constant(Outcome::new(y, trials))
}

/// The log chance of at most `y`, by the ratios of neighbouring chances.
fn log_below<const N: usize>(y: f64, trials: f64, [a, b]: [Dual<N>; 2]) -> Dual<N> {
    let (mut log_unit, mut term) = (log_chance(y, trials, [a, b]), Dual::constant(1.0));
    let mut sum = term;
    for k in (1..=y as u64).rev().map(|k| k as f64) {
        term = term * (b + (trials - k)) / (a + (k - 1.0)) * (k / (trials - k + 1.0));
        sum = sum + term;
        if sum.value > 1e100 {
            (log_unit, term, sum) = (log_unit + sum.ln(), term / sum, Dual::constant(1.0));
        }
    }
    log_unit + sum.ln()
}

fn count_tails<const N: usize>(y: f64, trials: f64, [a, b]: [Dual<N>; 2]) -> Tails<N> {
    let below = log_below(y.floor(), trials, [a, b]);
    if below.value < -0.01 {
        Tails::from_below(below)
    } else {
        Tails::from_above(log_below(trials - y.floor() - 1.0, trials, [b, a]))
    }
}

impl Family<2> for BetaBinomial {
    const ABOUT: About = About {
        name: "beta_binomial",
        parameters: &[
            Parameter::mu(Domain::Unit, Link::FOR_CHANCES.split_at(7).0),
            Parameter {
                sharpness: 0.0,
                levels_off: [false, true],
                ..Parameter::PHI
            },
        ],
        support: Binomial::ABOUT.support,
        additions: Binomial::ABOUT.additions,
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [logit, log_phi]: [Dual<N>; 2],
        _: Derived<N>,
    ) -> Dual<N> {
        let ([a, b], Outcome { y, trials, .. }) = (shapes(logit, log_phi), outcome);
        log_rising(a, y) + log_rising(b, trials - y) - log_rising(a + b, trials)
    }

    fn log_constant(outcome: Outcome) -> f64 {
        Binomial::log_constant(outcome)
    }

    /// A short rising factorial is taken term by term: the log of `x + k` is a softplus of ln x.
    fn bound_kernel(Outcome { y, trials, .. }: Outcome, [logit, log_phi]: [Bound; 2]) -> Bound {
        let rising = |log: Bound, count: f64| {
            if count > 30.0 {
                let (x, [back, forward]) = (log.exp(), (log - count.ln()).log_chances());
                return (x + count).ln_gamma_excess()
                    - x.ln_gamma_excess()
                    - forward * count
                    - x * back
                    + count * (count.ln() - 1.0);
            }
            let later = (1..count as u32).map(|k| f64::from(k).ln());
            later.fold(log.times(count.min(1.0)), |sum, log_k| {
                sum + (log - log_k).softplus() + log_k
            })
        };
        let [yes, no] = logit.log_chances();
        rising(yes + log_phi, y) + rising(no + log_phi, trials - y) - rising(log_phi, trials)
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        [logit, log_phi]: [Dual<N>; 2],
        _: Derived<N>,
    ) -> Tails<N> {
        count_tails(outcome.y, outcome.trials, shapes(logit, log_phi))
    }

    #[inline(always)]
    fn mean(trials: f64, [logit, _]: [Dual<0>; 2]) -> Dual<0> {
        Binomial::mean(trials, [logit])
    }

    /// Weighted by its size, a count is one more than that of the other trials, with a first shape
    /// larger by 1.
    fn mean_within(
        range: Range,
        log_mass: f64,
        trials: f64,
        [logit, log_phi]: [Dual<0>; 2],
    ) -> Dual<0> {
        let [a, b] = shapes(logit, log_phi);
        let log_share = range
            .less_one(trials)
            .log_mass(|y| count_tails(y, trials - 1.0, [a + 1.0, b]));
        (logit.log_chances()[0] + log_share - log_mass).exp() * trials
    }

    #[inline(always)]
    fn for_draws(parameters: [f64; 2], derived: Derived<0>) -> [f64; 2] {
        Beta::for_draws(parameters, derived)
    }

    fn draw(trials: f64, shapes: [f64; 2], rng: &mut Rng) -> f64 {
        Binomial::draw(trials, [Beta::draw(1.0, shapes, rng)], rng)
    }

    fn guess(outcome: Outcome, weight: f64) -> f64 {
        Binomial::guess(outcome, weight)
    }
}
