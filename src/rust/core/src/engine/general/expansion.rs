//! The likelihood's second-order expansion in each linear predictor. It only shapes coordinates and
//! starts, so a difference of slopes will do for the curvature, and predictors are taken one by
//! one.

use super::Spec;
use super::cells::{ByCell, Cells};
use crate::job::{Job, Result};
use crate::math::Matrix;
use crate::stats::{Numbers, Part, Recipes, reduce};

/// `score * eta - weight * eta^2 / 2` in each predictor and cell, with eta less its offset.
pub(super) struct Expansion {
    pub weight: ByCell,
    pub score: ByCell,
    /// The log likelihood at the point of expansion.
    pub value: f64,
}

/// How to take differences.
#[derive(Clone)]
pub(super) struct Probe {
    /// For each predictor, a change that is large but not absurd.
    pub units: Vec<f64>,
    /// For each predictor and cell, the weight of its rows.
    pub counts: ByCell,
}

impl Expansion {
    pub fn new(cells: &Cells, probe: &Probe, eta: &ByCell, scalars: &[f64]) -> Self {
        let (value, mut score) = cells.slopes(eta, scalars);
        let mut weight = Vec::new();
        for (number, unit) in probe.units.iter().enumerate() {
            let moved: Vec<f64> = eta[number]
                .iter()
                .map(|eta| eta + (1e-6 * unit).max(1e-12 * eta.abs()))
                .collect();
            let mut all: Vec<&[f64]> = eta.iter().map(Vec::as_slice).collect();
            all[number] = &moved;
            let mut own = cells.slopes(&all, scalars).1.swap_remove(number);
            for (i, (weight, score)) in own.iter_mut().zip(&mut score[number]).enumerate() {
                let slope = if score.is_finite() { *score } else { 0.0 };
                let curvature = (slope - *weight) / (moved[i] - eta[number][i]);
                // Where the likelihood is not concave, the squared slope has the same expectation.
                let is_concave = curvature > 0.0 && curvature.is_finite();
                *weight = if is_concave {
                    curvature
                } else {
                    slope * slope / probe.counts[number][i]
                }
                .max(1e-200);
                *score = slope + *weight * eta[number][i];
            }
            weight.push(own);
        }
        Self {
            weight,
            score,
            value,
        }
    }

    /// Makes one predictor's expansion peak at `eta`.
    pub fn centre(&mut self, number: usize, eta: &[f64]) {
        self.score[number] = self.weight[number]
            .iter()
            .zip(eta)
            .map(|(weight, eta)| weight * eta)
            .collect();
    }

    /// The root of one predictor's weighted rows `[x z]`, with z the working response.
    pub fn own_root(&self, x: &Matrix, number: usize, job: &Job) -> Result<Matrix> {
        let (score, weight) = (&self.score[number], &self.weight[number]);
        // Where the weight has all but vanished, this keeps the squares finite.
        let response: Vec<f64> = score
            .iter()
            .zip(weight)
            .map(|(score, weight)| (score / weight).clamp(-1e60, 1e60))
            .collect();
        let mut design = Recipes::of_matrix(x);
        design
            .columns
            .push(vec![Part::Values(Numbers::Real(&response))]);
        let reduced = reduce(&design, Some(weight), 0, None, job)?;
        let entry = |i: usize, j: usize| reduced.weight[i].sqrt() * reduced.row(i)[j];
        Ok(Matrix::build(reduced.weight.len(), reduced.width, entry).root())
    }

    /// The same for all predictors at once, each a block on the diagonal.
    pub fn root(&self, spec: &Spec, job: &Job) -> Result<Matrix> {
        let size = spec.coefficients.len();
        let mut root = Matrix::zeros(size + 1, size + 1);
        for (number, predictor) in spec.predictors.iter().enumerate() {
            let (own, places) = (
                self.own_root(&predictor.design.x, number, job)?,
                predictor.coefficients(),
            );
            for (j, column) in places.clone().chain([size]).enumerate() {
                root.col_mut(column)[places.clone()].copy_from_slice(&own.col(j)[..places.len()]);
            }
            root[(size, size)] = root[(size, size)].hypot(own[(places.len(), places.len())]);
        }
        Ok(root)
    }
}
