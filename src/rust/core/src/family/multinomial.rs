//! Categories whose chances are in proportion to the exponentials of their predictors. A reference
//! category is one whose predictor has no columns.

use super::batch::{BATCH, Batch};
use super::binomial::Binomial;
use super::categories::{CategoryFamily, normalise};
use super::*;

/// Counts in each category, or else one category's number.
pub struct Softmax<const IS_COUNTED: bool>;

pub type Categorical = Softmax<false>;
pub type Multinomial = Softmax<true>;

/// Sets the first columns of the scratch to the log chances, and the next to the chances.
#[inline(always)]
pub(super) fn set_chances(batch: &mut Batch) {
    let (own, len) = (&mut batch.categories, batch.len.min(BATCH));
    let (scores, shares) = own.scratch.split_at_mut(own.each.len());
    for (score, predictor) in scores
        .iter_mut()
        .zip(batch.parameters[..1].iter().chain(&own.predictors))
    {
        score.0[..len].copy_from_slice(&predictor.0[..len]);
    }
    normalise(len, scores, shares);
}

impl<const IS_COUNTED: bool> CategoryFamily for Softmax<IS_COUNTED> {
    const ABOUT: About = About {
        name: if IS_COUNTED {
            "multinomial"
        } else {
            "categorical"
        },
        parameters: &[Parameter::mu(Domain::Unit, &[Link::Logit])],
        support: if IS_COUNTED {
            Support::COUNTS
        } else {
            Support::CATEGORIES
        },
        additions: if IS_COUNTED { &[Addition::Trials] } else { &[] },
        sums: if IS_COUNTED {
            Sums::Of(&[("total", "y")])
        } else {
            Sums::None
        },
        categories: Some(if IS_COUNTED {
            Categories::Counts
        } else {
            Categories::Nominal
        }),
        ..About::CONTINUOUS
    };

    #[inline(always)]
    fn log_kernels(y: &[f64], trials: &[f64], weight: &[f64], batch: &mut Batch) {
        set_chances(batch);
        let (own, len) = (&mut batch.categories, y.len());
        let (logs, chances) = own.scratch.split_at(own.each.len());
        let values = &mut batch.values.0[..len];
        values.fill(0.0);
        for (k, slopes) in batch.slopes[..1]
            .iter_mut()
            .chain(&mut own.slopes)
            .enumerate()
        {
            let (log, chance, each) = (
                &logs[k].0[..len],
                &chances[k].0[..len],
                &own.each[k].0[..len],
            );
            let (slopes, number) = (&mut slopes.0[..len], (k + 1) as f64);
            for i in 0..len {
                let count = weight[i]
                    * if IS_COUNTED {
                        each[i]
                    } else {
                        f64::from(y[i] == number)
                    };
                let size = weight[i] * if IS_COUNTED { trials[i] } else { 1.0 };
                values[i] += if count == 0.0 { 0.0 } else { count * log[i] };
                slopes[i] = if size == 0.0 {
                    0.0
                } else {
                    count - size * chance[i]
                };
            }
        }
    }

    fn log_constant(counts: &[f64]) -> f64 {
        let factorial = |count: f64| libm::lgamma(count + 1.0);
        factorial(counts.iter().sum()) - counts.iter().copied().map(factorial).sum::<f64>()
    }

    fn third(outcome: Outcome, _: &[f64], _: Link, predictors: &mut [Bound]) -> f64 {
        Bound::ln_sum_exp(predictors).derivatives[2] * if IS_COUNTED { outcome.trials } else { 1.0 }
    }

    #[inline(always)]
    fn means(trials: f64, batch: &mut Batch) {
        set_chances(batch);
        let (own, size) = (&mut batch.categories, if IS_COUNTED { trials } else { 1.0 });
        let chances = &own.scratch[own.each.len()..];
        for (each, chance) in own.each.iter_mut().zip(chances) {
            (0..BATCH).for_each(|i| each.0[i] = size * chance.0[i]);
        }
    }

    /// Each count is binomial, given those after it.
    fn draw(trials: f64, i: usize, batch: &mut Batch, rng: &mut Rng) {
        if !IS_COUNTED {
            return categories::draw_category(i, batch, rng);
        }
        let (own, mut left) = (&mut batch.categories, trials);
        let (totals, chances) = own.scratch.split_at_mut(own.each.len());
        for k in 0..totals.len() {
            totals[k].0[i] = chances[k].0[i] + k.checked_sub(1).map_or(0.0, |k| totals[k].0[i]);
        }
        for k in (0..totals.len()).rev() {
            let chance = if chances[k].0[i] == 0.0 {
                0.0
            } else {
                chances[k].0[i] / totals[k].0[i]
            };
            own.each[k].0[i] = Binomial::draw(left, [chance], rng);
            left -= own.each[k].0[i];
        }
    }

    fn starts(shares: &[f64], _: Link) -> Vec<f64> {
        shares.iter().map(|share| share.ln()).collect()
    }
}
