//! Solves square systems, allocating nothing once it is made.

use suffbayes_core::math::{Matrix, axpy, dot, triangular};

/// An LU factorisation with row exchanges.
#[derive(Clone)]
pub struct Factors {
    pub(crate) lu: Matrix,
    pub(crate) pivots: Vec<usize>,
    pub(crate) column: Vec<f64>,
}

impl Factors {
    pub fn new(size: usize) -> Self {
        let (lu, pivots, column) = (Matrix::zeros(size, size), vec![0; size], vec![0.0; size]);
        Self { lu, pivots, column }
    }

    /// Gives the log of the determinant's size, and its sign.
    #[inline(always)]
    pub fn factor(&mut self, entries: &[f64]) -> [f64; 2] {
        let (size, lu) = (self.lu.rows, &mut self.lu);
        lu.data.copy_from_slice(entries);
        let (mut log, mut sign) = (0.0, 1.0);
        for j in 0..size {
            let larger = |a: &usize, b: &usize| lu[(*a, j)].abs().total_cmp(&lu[(*b, j)].abs());
            let pivot = (j..size).max_by(larger).unwrap_or(j);
            (0..size).for_each(|k| lu.col_mut(k).swap(j, pivot));
            self.pivots[j] = pivot;
            let (done, rest) = lu.data.split_at_mut((j + 1) * size);
            let (diagonal, below) = (done[j * size + j], &mut done[j * size + j + 1..]);
            log += diagonal.abs().ln();
            sign *= diagonal.signum() * if pivot == j { 1.0 } else { -1.0 };
            if diagonal == 0.0 {
                continue;
            }
            below.iter_mut().for_each(|x| *x /= diagonal);
            for column in rest.chunks_exact_mut(size) {
                let multiple = -column[j];
                axpy(&mut column[j + 1..], multiple, below);
            }
        }
        [log, sign]
    }

    #[inline(always)]
    pub fn solve(&self, x: &mut [f64]) {
        (self.pivots.iter().enumerate()).for_each(|(j, pivot)| x.swap(j, *pivot));
        for j in 0..x.len() {
            let multiple = -x[j];
            axpy(&mut x[j + 1..], multiple, &self.lu.col(j)[j + 1..]);
        }
        triangular::solve(&self.lu.data, x.len(), x);
    }

    #[inline(always)]
    pub(crate) fn solve_transposed(lu: &Matrix, pivots: &[usize], x: &mut [f64]) {
        triangular::solve_transposed(&lu.data, x.len(), x);
        for j in (0..x.len()).rev() {
            x[j] -= dot(&lu.col(j)[j + 1..], &x[j + 1..]);
        }
        (pivots.iter().enumerate().rev()).for_each(|(j, pivot)| x.swap(j, *pivot));
    }
}
