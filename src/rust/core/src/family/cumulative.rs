//! Ratings as a latent variable cut at thresholds. A step's chance is that of any higher category.

use super::batch::{BATCH, Batch, Column};
use super::categories::CategoryFamily;
use super::ordinal::{Direction, shares_above};
use super::*;
use crate::math::special::{exp, exp_unbounded, ln_unbounded};

pub struct Cumulative;

const DIRECTION: Direction = Direction(-1.0);
/// The logit of a step that is certain.
const CERTAIN: f64 = 1e300;

/// Exactly zero where it would be too small to matter, since subnormal numbers are slow.
#[inline(always)]
fn small_power(x: f64) -> f64 {
    if x < -300.0 { 0.0 } else { exp(x) }
}

/// For the logits of reaching a category and of passing it: the log of the difference of their
/// chances, and its derivative by each. The difference is a product, so no tail loses its digits.
#[inline(always)]
fn log_between(reach: f64, pass: f64) -> [f64; 3] {
    let (short, over) = (small_power(-reach.abs()), small_power(-pass.abs()));
    let ratio = small_power(pass - reach);
    let (rest, both) = (1.0 - ratio, (1.0 + short) * (1.0 + over));
    let inverse = 1.0 / (rest * both);
    let pull = ratio * both * inverse;
    [
        reach.min(0.0) - pass.max(0.0) + ln_unbounded(rest * rest * inverse),
        pull + (if reach > 0.0 { short } else { 1.0 }) * (1.0 + over) * rest * inverse,
        -pull - (if pass > 0.0 { 1.0 } else { over }) * (1.0 + short) * rest * inverse,
    ]
}

/// The log density of a link's distribution, up to a constant.
fn bound_log_density(link: Link, z: Bound) -> Bound {
    match link {
        Link::Probit => z.square() * -0.5,
        Link::Cloglog => -z.exp_excess(),
        Link::Cauchit => -z.ln_1p_square(),
        _ => Bound::UNKNOWN,
    }
}

impl CategoryFamily for Cumulative {
    const ABOUT: About = About {
        name: "cumulative",
        categories: DIRECTION.categories(true),
        ..ordinal::ABOUT
    };

    #[inline(always)]
    fn derive(log_disc: Dual<1>) -> Derived<1> {
        ordinal::derive(log_disc)
    }

    /// A row needs only the thresholds on either side of it.
    #[inline(always)]
    fn log_kernels(y: &[f64], trials: &[f64], weight: &[f64], batch: &mut Batch) {
        let (own, len) = (&mut batch.categories, y.len());
        let [mut reach, mut pass, mut by_reach, mut by_pass] = [Column::ZERO; 4];
        for (number, predictor) in (1..).map(f64::from).zip(&own.predictors) {
            for i in 0..len {
                reach.0[i] += if y[i] == number + 1.0 {
                    predictor.0[i]
                } else {
                    0.0
                };
                pass.0[i] += if y[i] == number { predictor.0[i] } else { 0.0 };
            }
        }
        let (predictors, given) = ([reach, pass], [&batch.parameters[0], &batch.derived[0]]);
        DIRECTION.step((own.link, len), given, &mut reach, &mut by_reach);
        DIRECTION.step((own.link, len), given, &mut pass, &mut by_pass);
        for i in 0..len {
            let (has_lower, has_upper, counts) = (y[i] > 1.0, y[i] < trials[i], weight[i] != 0.0);
            let [value, lower, upper] = log_between(
                if has_lower { reach.0[i] } else { CERTAIN },
                if has_upper { pass.0[i] } else { -CERTAIN },
            );
            let lower = if has_lower & counts {
                weight[i] * lower * by_reach.0[i]
            } else {
                0.0
            };
            let upper = if has_upper & counts {
                weight[i] * upper * by_pass.0[i]
            } else {
                0.0
            };
            let mu = batch.parameters[0].0[i];
            batch.values.0[i] = if counts { weight[i] * value } else { 0.0 };
            batch.slopes[0].0[i] = lower + upper;
            batch.slopes[1].0[i] =
                lower * (mu + predictors[0].0[i]) + upper * (mu + predictors[1].0[i]);
            (by_reach.0[i], by_pass.0[i]) = (lower, upper);
        }
        for (number, slope) in (1..).map(f64::from).zip(&mut own.slopes) {
            for i in 0..len {
                let upper = if y[i] == number { by_pass.0[i] } else { 0.0 };
                slope.0[i] = if y[i] == number + 1.0 {
                    by_reach.0[i]
                } else {
                    upper
                };
            }
        }
    }

    /// The gap between two thresholds does not move with `mu`. Under the logit it has a factor of
    /// its own, and under other links the chance is the gap times a mean of the density.
    fn third(outcome: Outcome, _: &[f64], link: Link, parameters: &mut [Bound]) -> f64 {
        let (number, parameters) = (outcome.y as usize, &*parameters);
        let step = |k: usize| DIRECTION.bound_step(link, parameters, k);
        let bound = match (number > 1, outcome.y < outcome.trials) {
            (false, false) => Bound::constant(0.0),
            (false, true) => step(0).softplus(),
            (true, false) => (-step(number - 2)).softplus(),
            (true, true) => {
                let (lower, upper) = (number - 2, number - 1);
                let gap = parameters[2 + lower] - parameters[2 + upper];
                let sides = || (-step(lower)).softplus() + step(upper).softplus();
                match link {
                    Link::Logit => sides() + (-gap * parameters[1].exp()).ln_complement(),
                    Link::ProbitApprox | Link::Softit => {
                        sides() + (step(upper) - step(lower)).ln_complement()
                    }
                    _ => {
                        let [a, b] =
                            [lower, upper].map(|k| DIRECTION.bound_distance(parameters, k));
                        gap.ln() + parameters[1] + bound_log_density(link, a.hull(b)).ln_mean_exp()
                    }
                }
            }
        };
        bound.derivatives[2]
    }

    /// Effects of the categories' own can take thresholds out of order, which leaves NaN.
    #[inline(always)]
    fn means(trials: f64, batch: &mut Batch) {
        DIRECTION.all_steps(batch);
        let (own, len, count) = (&mut batch.categories, batch.len.min(BATCH), trials as usize);
        let (mut reached, mut missed) = (Column([1.0; BATCH]), Column::ZERO);
        for (each, pass) in own.each.iter_mut().zip(&own.scratch[1..count]) {
            for i in 0..len {
                let odds = exp_unbounded(-pass.0[i].abs());
                let (likely, rare) = (1.0 / (1.0 + odds), odds / (1.0 + odds));
                let (passed, stopped) = if pass.0[i] > 0.0 {
                    (likely, rare)
                } else {
                    (rare, likely)
                };
                let chance = if pass.0[i] > 0.0 {
                    stopped - missed.0[i]
                } else {
                    reached.0[i] - passed
                };
                each.0[i] = if chance < -1e-15 {
                    f64::NAN
                } else {
                    chance.abs()
                };
                (reached.0[i], missed.0[i]) = (passed, stopped);
            }
        }
        own.each[count - 1] = reached;
        own.each[count..].fill(Column::ZERO);
    }

    fn starts(shares: &[f64], link: Link) -> Vec<f64> {
        DIRECTION.starts(link, shares_above(shares))
    }
}
