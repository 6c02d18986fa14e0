//! Ratings by neighbouring pairs. A step's chance is that of the higher of two categories, given one
//! of them, so the steps' logits add up to each category's score.

use super::batch::{BATCH, Batch, Column};
use super::categories::{CategoryFamily, normalise};
use super::ordinal::{Direction, gather_slopes};
use super::*;

pub struct Adjacent;

const DIRECTION: Direction = Direction(1.0);

/// Leaves in the scratch the log chances, the steps' derivatives and the chances.
#[inline(always)]
fn set_chances(trials: &[f64], batch: &mut Batch) {
    DIRECTION.all_steps(batch);
    let own = &mut batch.categories;
    let (scores, rest) = own.scratch.split_at_mut(own.each.len());
    let (len, room) = (trials.len(), &mut rest[scores.len()..]);
    // Each score is taken from the best one above it and below it. In a sum from the first
    // category, one vast step would swallow the rest.
    let [mut rise, mut fall] = [Column::ZERO; 2];
    scores[0] = Column::ZERO;
    for (k, (step, above)) in scores.iter().zip(&mut *room).enumerate().rev() {
        for i in 0..len {
            above.0[i] = rise.0[i];
            let total = rise.0[i] + step.0[i];
            rise.0[i] = if (total < 0.0) | (k as f64 >= trials[i]) {
                0.0
            } else {
                total
            };
        }
    }
    for (k, (score, above)) in scores.iter_mut().zip(&*room).enumerate() {
        for i in 0..len {
            let total = fall.0[i] + score.0[i];
            fall.0[i] = if total > 0.0 { 0.0 } else { total };
            let own = if -above.0[i] < fall.0[i] {
                -above.0[i]
            } else {
                fall.0[i]
            };
            score.0[i] = if (k as f64) < trials[i] {
                own
            } else {
                f64::MIN
            };
        }
    }
    normalise(len, scores, room);
}

impl CategoryFamily for Adjacent {
    const ABOUT: About = About {
        name: "acat",
        categories: DIRECTION.categories(false),
        ..ordinal::ABOUT
    };

    #[inline(always)]
    fn derive(log_disc: Dual<1>) -> Derived<1> {
        ordinal::derive(log_disc)
    }

    #[inline(always)]
    fn log_kernels(y: &[f64], trials: &[f64], weight: &[f64], batch: &mut Batch) {
        set_chances(trials, batch);
        let (own, len) = (&mut batch.categories, y.len());
        let (count, mut values, mut above) = (own.each.len(), own.scratch[0], Column::ZERO);
        // The chances on each side of a step are summed apart: one minus the other would cancel.
        let mut below = Column::ZERO;
        for (slope, chance) in own.slopes.iter_mut().zip(&own.scratch[2 * count..]) {
            (0..len).for_each(|i| below.0[i] += chance.0[i]);
            slope.0[..len].copy_from_slice(&below.0[..len]);
        }
        for (k, slope) in own.slopes.iter_mut().enumerate().rev() {
            let [log, chain, chance] =
                [k + 1, count + k, 2 * count + k + 1].map(|j| &own.scratch[j]);
            let number = (k + 2) as f64;
            for i in 0..len {
                above.0[i] += chance.0[i];
                values.0[i] = if y[i] == number {
                    log.0[i]
                } else {
                    values.0[i]
                };
                let own = weight[i]
                    * chain.0[i]
                    * if y[i] >= number {
                        slope.0[i]
                    } else {
                        -above.0[i]
                    };
                slope.0[i] = if (weight[i] != 0.0) & (number <= trials[i]) {
                    own
                } else {
                    0.0
                };
            }
        }
        for i in 0..len {
            batch.values.0[i] = if weight[i] != 0.0 {
                weight[i] * values.0[i]
            } else {
                0.0
            };
        }
        gather_slopes(batch);
    }

    /// Scores are taken from the row's own category, whose score is then constant.
    fn third(outcome: Outcome, _: &[f64], link: Link, parameters: &mut [Bound]) -> f64 {
        let (own, count) = (outcome.y as usize - 1, outcome.trials as usize);
        for k in 0..count - 1 {
            parameters[2 + k] = DIRECTION.bound_step(link, parameters, k);
        }
        // Each step moves down to the place of the category that it leads away to.
        let scores = &mut parameters[1..=count];
        scores[..=own].rotate_left(1);
        scores[own] = Bound::constant(0.0);
        (0..own)
            .rev()
            .for_each(|k| scores[k] = scores[k + 1] - scores[k]);
        (own + 1..count).for_each(|k| scores[k] = scores[k - 1] + scores[k]);
        Bound::ln_sum_exp(scores).derivatives[2]
    }

    #[inline(always)]
    fn means(trials: f64, batch: &mut Batch) {
        set_chances(&[trials; BATCH][..batch.len.min(BATCH)], batch);
        let own = &mut batch.categories;
        let count = own.each.len();
        own.each.copy_from_slice(&own.scratch[2 * count..]);
    }

    fn starts(shares: &[f64], link: Link) -> Vec<f64> {
        DIRECTION.starts(
            link,
            shares.windows(2).map(|pair| pair[1] / (pair[0] + pair[1])),
        )
    }
}
