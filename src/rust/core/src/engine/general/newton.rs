//! Newton steps on the likelihood alone: they give the coefficients' basis and reveal separation.

use super::Spec;
use super::cells::{Cells, Expansion};
use crate::family::Shape;
use crate::job::{Job, Result};
use crate::math::{Matrix, dot, triangular};
use crate::stats::{Design, Numbers, Part, reduce};

/// The root of the weighted rows `[x z]`, with z the working response.
pub(super) fn working_root(spec: &Spec, expansion: &Expansion, job: &Job) -> Result<Matrix> {
    let response: Vec<f64> = expansion
        .score
        .iter()
        .zip(&expansion.weight)
        .map(|(score, weight)| (score / weight).clamp(-1e12, 1e12))
        .collect();
    let mut design = Design::of_matrix(&spec.x);
    design
        .columns
        .push(vec![Part::Values(Numbers::Real(&response))]);
    let reduced = reduce(&design, Some(&expansion.weight), 0, None, job)?;
    Ok(Matrix::build(reduced.weight.len(), reduced.width, |i, j| {
        reduced.weight[i].sqrt() * reduced.row(i)[j]
    })
    .root())
}

/// A direction of the coefficients along which the likelihood rises for ever, scaled by each
/// column's size.
///
/// Where the likelihood has a maximum, Newton's steps vanish with its gains. Where it has none, the
/// gains vanish while the steps go on moving some cell's linear predictor.
pub fn separating_direction(spec: &Spec, job: &Job) -> Result<Option<Vec<f64>>> {
    const MOST_STEPS: usize = 100;
    let cells = Cells::new(spec)?;
    let (size, shape) = (spec.x.cols, Shape::new(1.0));
    let mut expansion = cells.expand(&cells.starting_predictors(), shape);
    expansion.value = f64::NEG_INFINITY;
    let (mut beta, mut eta) = (vec![0.0; size], vec![0.0; spec.x.rows]);
    for _ in 0..MOST_STEPS {
        let root = working_root(spec, &expansion, job)?;
        let mut step = root.col(size)[..size].to_vec();
        triangular::solve(&root.data, size + 1, &mut step);
        step.iter_mut()
            .zip(&beta)
            .for_each(|(step, beta)| *step -= beta);
        let mut change = vec![0.0; eta.len()];
        spec.x.apply(&step, &mut change);
        let largest = change
            .iter()
            .fold(0.0, |largest: f64, x| largest.max(x.abs()));
        let gain: f64 = change
            .iter()
            .zip(&expansion.weight)
            .map(|(change, weight)| weight * change * change)
            .sum();
        if !gain.is_finite() || (largest < 1e-3 && expansion.value.is_finite()) {
            return Ok(None);
        }
        if gain < 1e-9 && expansion.value.is_finite() {
            return Ok(Some(
                (0..size)
                    .map(|j| step[j] * dot(spec.x.col(j), spec.x.col(j)).sqrt())
                    .collect(),
            ));
        }
        for length in (0..30).map(|halvings| 0.5_f64.powi(halvings)) {
            let moved: Vec<f64> = eta
                .iter()
                .zip(&change)
                .map(|(eta, change)| eta + length * change)
                .collect();
            let next = cells.expand(&moved, shape);
            if next.value >= expansion.value - 1e-12 * expansion.value.abs() {
                crate::math::axpy(&mut beta, length, &step);
                (eta, expansion) = (moved, next);
                break;
            }
        }
    }
    Ok(None)
}
