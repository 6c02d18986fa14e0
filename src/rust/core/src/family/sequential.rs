//! Ratings that are reached one step at a time. A step's chance is that of going on, once there. The
//! link gives the chance of stopping in `sratio`, and of going on in `cratio`.

use super::batch::{BATCH, Batch, Column};
use super::categories::CategoryFamily;
use super::ordinal::{Direction, gather_slopes, shares_above};
use super::*;

pub struct Sequential<const STOPS: bool>;

pub type StoppingRatio = Sequential<true>;
pub type ContinuationRatio = Sequential<false>;

impl<const STOPS: bool> Sequential<STOPS> {
    const DIRECTION: Direction = Direction(if STOPS { -1.0 } else { 1.0 });
}

impl<const STOPS: bool> CategoryFamily for Sequential<STOPS> {
    const ABOUT: About = About {
        name: if STOPS { "sratio" } else { "cratio" },
        parameters: &[
            Parameter::mu(Domain::Unit, Link::FOR_THRESHOLDS.split_at(5).0),
            ordinal::ABOUT.parameters[1],
        ],
        categories: Self::DIRECTION.categories(false),
        ..ordinal::ABOUT
    };

    #[inline(always)]
    fn derive(log_disc: Dual<1>) -> Derived<1> {
        ordinal::derive(log_disc)
    }

    #[inline(always)]
    fn log_kernels(y: &[f64], trials: &[f64], weight: &[f64], batch: &mut Batch) {
        Self::DIRECTION.all_steps(batch);
        let (own, len, mut values) = (&mut batch.categories, y.len(), Column::ZERO);
        let (logits, chains) = own.scratch.split_at(own.each.len());
        for (k, slope) in own.slopes.iter_mut().enumerate() {
            let (number, logit, chain) = ((k + 1) as f64, &logits[k + 1], &chains[k]);
            for i in 0..len {
                let [on, stop] = Dual::<1>::along(0, logit.0[i], chain.0[i]).log_chances();
                let is_met = (number <= y[i]) & (number < trials[i]);
                let term = (if number < y[i] { on } else { stop }).times(if is_met {
                    weight[i]
                } else {
                    0.0
                });
                values.0[i] += term.value;
                slope.0[i] = term.slopes[0];
            }
        }
        batch.values = values;
        gather_slopes(batch);
    }

    fn third(outcome: Outcome, _: &[f64], link: Link, parameters: &mut [Bound]) -> f64 {
        let third = |k: usize| {
            let sign = if k + 1 < outcome.y as usize {
                -1.0
            } else {
                1.0
            };
            (Self::DIRECTION.bound_step(link, parameters, k) * sign)
                .softplus()
                .derivatives[2]
        };
        (0..outcome.y.min(outcome.trials - 1.0) as usize)
            .map(third)
            .sum()
    }

    #[inline(always)]
    fn means(trials: f64, batch: &mut Batch) {
        Self::DIRECTION.all_steps(batch);
        let (own, len, count) = (&mut batch.categories, batch.len.min(BATCH), trials as usize);
        let mut reached = Column([1.0; BATCH]);
        for (each, logit) in own.each.iter_mut().zip(&own.scratch[1..count]) {
            for i in 0..len {
                let [on, stop] = Dual::<1>::variable(0, logit.0[i]).log_chances();
                each.0[i] = reached.0[i] * on.slopes[0];
                reached.0[i] *= -stop.slopes[0];
            }
        }
        own.each[count - 1] = reached;
        own.each[count..].fill(Column::ZERO);
    }

    fn starts(shares: &[f64], link: Link) -> Vec<f64> {
        let chances = shares_above(shares)
            .zip(shares)
            .map(|(above, own)| above / (above + own));
        Self::DIRECTION.starts(link, chances)
    }
}
