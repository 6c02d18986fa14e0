//! What the ordinal families share. A threshold's predictor is minus the threshold, plus any effects
//! of its own, so `disc * (mu + predictor)` is how far a row is past it. The link turns that into the
//! logit of a *step* up, and each family has its own rule from the steps to the categories.
//!
//! A row's `trials` are the number of its categories, since groups of rows may have fewer.

use super::batch::{BATCH, Batch, Column};
use super::*;

pub(super) const ABOUT: About = About {
    parameters: &[
        Parameter::mu(Domain::Unit, Link::FOR_THRESHOLDS),
        Parameter {
            name: "disc",
            prior: DefaultPrior::Fixed("lognormal(0, 1)"),
            linked_prior: DefaultPrior::Fixed("normal(0, 1)"),
            held_at: Some(1.0),
            ..Parameter::SHAPE
        },
    ],
    support: Support::CATEGORIES,
    additions: &[Addition::Thres],
    mean_needs_only_mu: false,
    ..About::CONTINUOUS
};

#[inline(always)]
pub(super) fn derive(log_disc: Dual<1>) -> Derived<1> {
    [log_disc.exp(), Dual::constant(0.0)]
}

/// Whether the link gives the chance of stopping short of a threshold (-1), or of passing it (1).
#[derive(Clone, Copy)]
pub(super) struct Direction(pub f64);

impl Direction {
    pub const fn categories(self, has_sorted_thresholds: bool) -> Option<Categories> {
        Some(Categories::Ordered {
            has_sorted_thresholds,
            stops: self.0 < 0.0,
        })
    }

    /// Replaces a threshold's `predictor` by the logit of its step, and sets `chain` to the
    /// derivative by it.
    #[inline(always)]
    pub fn step(
        self,
        (link, len): (Link, usize),
        [mu, disc]: [&Column; 2],
        predictor: &mut Column,
        chain: &mut Column,
    ) {
        let len = len.min(BATCH);
        let sign = if link == Link::Logit { 1.0 } else { self.0 };
        for i in 0..len {
            predictor.0[i] = sign * disc.0[i] * (mu.0[i] + predictor.0[i]);
            chain.0[i] = disc.0[i];
        }
        if link != Link::Logit {
            link.apply(Domain::Unit, &mut predictor.0[..len], &mut chain.0[..len]);
            predictor.0[..len]
                .iter_mut()
                .for_each(|logit| *logit *= sign);
        }
    }

    /// Sets the scratch to three sets of columns: after one spare, the logit of each step; then
    /// its derivatives; then room.
    #[inline(always)]
    pub fn all_steps(self, batch: &mut Batch) {
        let (own, len) = (&mut batch.categories, batch.len.min(BATCH));
        let (logits, chains) = own.scratch.split_at_mut(own.each.len());
        for ((logit, chain), predictor) in logits[1..].iter_mut().zip(chains).zip(&own.predictors) {
            logit.0[..len].copy_from_slice(&predictor.0[..len]);
            self.step(
                (own.link, len),
                [&batch.parameters[0], &batch.derived[0]],
                logit,
                chain,
            );
        }
    }

    /// What the link takes, in the arithmetic of bounds.
    pub fn bound_distance(self, parameters: &[Bound], step: usize) -> Bound {
        parameters[1].exp() * (parameters[0] + parameters[2 + step]) * self.0
    }

    pub fn bound_step(self, link: Link, parameters: &[Bound], step: usize) -> Bound {
        link.bound(Domain::Unit, self.bound_distance(parameters, step)) * self.0
    }

    /// `mu`, and the predictors at which the steps have these chances.
    pub fn starts(self, link: Link, chances: impl Iterator<Item = f64>) -> Vec<f64> {
        let predictor = |chance: f64| self.0 * link.predictor(0.5 + self.0 * (chance - 0.5));
        std::iter::once(0.0).chain(chances.map(predictor)).collect()
    }
}

/// Sets the slopes by `mu` and by the log of `disc` from those by the thresholds' predictors.
#[inline(always)]
pub(super) fn gather_slopes(batch: &mut Batch) {
    let (len, own) = (batch.len.min(BATCH), &batch.categories);
    let (mut by_mu, mut by_disc) = (Column::ZERO, Column::ZERO);
    for (slope, predictor) in own.slopes.iter().zip(&own.predictors) {
        for i in 0..len {
            by_mu.0[i] += slope.0[i];
            by_disc.0[i] += slope.0[i] * (batch.parameters[0].0[i] + predictor.0[i]);
        }
    }
    (batch.slopes[0], batch.slopes[1]) = (by_mu, by_disc);
}

/// The shares above each category.
pub(super) fn shares_above(shares: &[f64]) -> impl Iterator<Item = f64> {
    (1..shares.len()).map(|k| shares[k..].iter().sum())
}
