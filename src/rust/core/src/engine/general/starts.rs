//! Where else a generalised model might have a mode. Given the shape and the group SDs the
//! likelihood has one peak, so other modes come from those, or from priors that disagree with the
//! data.

use super::Glm;
use crate::density::Target;

/// On the link's scale: effects that hardly count, ordinary ones, and effects that are all but
/// free.
const SPREADS: [f64; 3] = [0.03, 0.5, 30.0];
const STRAINED: f64 = 4.0;
/// A shape at which the noise would hide almost any misfit.
const DIFFUSE_SHAPE: f64 = 0.05;

impl Glm {
    /// The coordinates of `mode`, after a change to its parameters.
    fn changed(&mut self, mode: &[f64], change: impl FnOnce(&mut Self)) -> Vec<f64> {
        self.place(mode);
        change(self);
        self.coefficients.load(&self.beta);
        self.start()
    }

    fn spread(&mut self, groupings: std::ops::Range<usize>, spread: f64, centred: bool) {
        groupings.for_each(|k| self.terms[k].apply(&mut self.covariances.each[k], spread, centred));
    }

    /// Whether a grouping's effects are so wide that they may be hiding a misfit.
    pub(super) fn is_strained(&self) -> bool {
        self.terms
            .iter()
            .zip(&self.covariances.each)
            .any(|(terms, covariance)| terms.spread(covariance) > STRAINED)
    }

    /// Every grouping at once: the within-group fit, the pooled fit and centred slopes. Then a
    /// diffuse shape.
    pub(super) fn guess(&mut self, first: &[f64]) -> Vec<Vec<f64>> {
        let (all, terms) = (0..self.terms.len(), self.terms.clone());
        let choices = terms
            .iter()
            .map(|terms| terms.choices(SPREADS))
            .max_by_key(Vec::len)
            .unwrap_or_default();
        let mut starts: Vec<_> = choices
            .into_iter()
            .map(|(spread, centred)| {
                self.changed(first, |model| model.spread(all.clone(), spread, centred))
            })
            .collect();
        if self.shape.dim() > 0 {
            starts.push(self.changed(first, |model| model.shape.move_near(&[DIFFUSE_SHAPE])));
        }
        starts
    }

    /// One grouping changed; or other coefficients, with the misfit left as it is or taken by the
    /// shape or one grouping.
    pub(super) fn vary(&mut self, mode: &[f64]) -> Vec<Vec<f64>> {
        let (groupings, mut starts) = (self.terms.len(), Vec::new());
        for k in (0..groupings).filter(|_| groupings > 1) {
            for (spread, centred) in self.terms[k].choices(SPREADS) {
                starts.push(self.changed(mode, |model| model.spread(k..k + 1, spread, centred)));
            }
        }
        self.place(mode);
        for beta in self.rivals.of(&self.beta) {
            for taker in 0..=groupings + self.shape.dim() {
                starts.push(self.changed(mode, |model| {
                    model.beta.copy_from_slice(&beta);
                    if taker < groupings {
                        model.spread(taker..taker + 1, SPREADS[2], true);
                    } else if taker > groupings {
                        model.shape.move_near(&[DIFFUSE_SHAPE]);
                    }
                }));
            }
        }
        starts
    }
}
