//! How residual correlations multiply the information on a grouping's means: by the determinant of
//! their block in the inverse of the correlation matrix.

use crate::engine::general::rescor::Rescor;
use crate::engine::general::spec::Spec;
use crate::math::{Matrix, triangular};
use crate::parameter::partials::pull_back_partials;

#[derive(Clone)]
pub(super) struct Tightening {
    rescor: Rescor,
    /// The mean of one of the responses that have terms in the grouping.
    pub predictor: usize,
    /// The places in the matrix of the responses that have none.
    others: Vec<usize>,
}

impl Tightening {
    pub fn new(spec: &Spec, grouping: usize) -> Option<Self> {
        let rescor = spec.ties.rescor.clone()?;
        let mean_with_terms = |k: usize| {
            let mean = spec.responses[rescor.responses[k]].sources[0].predictor();
            mean.filter(|number| spec.groupings[grouping].predictor.contains(number))
        };
        let places = 0..rescor.responses.len();
        Some(Self {
            predictor: places.clone().find_map(mean_with_terms)?,
            others: places.filter(|k| mean_with_terms(*k).is_none()).collect(),
            rescor,
        })
    }

    /// The determinant is that of the others' block over that of the whole matrix. These are their
    /// roots.
    fn roots(&self, scalars: &[f64]) -> [Matrix; 2] {
        let whole = self.rescor.root(scalars);
        if self.others.is_empty() {
            return [Matrix::default(), whole];
        }
        let column = |i: usize, j: usize| whole[(i, self.others[j])];
        let part = Matrix::build(whole.rows, self.others.len(), column).root();
        [part, whole]
    }

    pub fn log(&self, scalars: &[f64]) -> f64 {
        let log = |root: Matrix| -> f64 { (0..root.cols).map(|j| root[(j, j)].abs().ln()).sum() };
        let [part, whole] = self.roots(scalars).map(log);
        2.0 * (part - whole)
    }

    pub fn pull_back(&self, scalars: &[f64], by_log: f64, by_scalar: &mut [f64]) {
        let inverse_of = |root: &Matrix| {
            let inverse = triangular::inverse(root);
            inverse.times(&inverse.transposed())
        };
        let [part, whole] = self.roots(scalars);
        let mut by_matrix = inverse_of(&whole);
        if !self.others.is_empty() {
            let part = inverse_of(&part);
            for (j, column) in self.others.iter().enumerate() {
                for (i, row) in self.others.iter().enumerate() {
                    by_matrix[(*row, *column)] -= part[(i, j)];
                }
            }
        }
        by_matrix.data.iter_mut().for_each(|x| *x *= -2.0 * by_log);
        let own = self.rescor.shares.clone();
        pull_back_partials(
            &whole,
            &scalars[own.clone()],
            &by_matrix,
            &mut by_scalar[own],
        );
    }
}
