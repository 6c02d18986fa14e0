//! A column-major matrix, laid out as R lays it out.

use super::{LANES, Lanes, absorb_rows, axpy, dense, dot, flatten_mut, vectorised};
use serde::Deserialize;
use std::ops::{Index, IndexMut};

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
pub struct Matrix {
    pub rows: usize,
    pub cols: usize,
    pub data: Vec<f64>,
}

impl Matrix {
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self {
            rows,
            cols,
            data: vec![0.0; rows * cols],
        }
    }

    pub fn identity(size: usize) -> Self {
        Self::build(size, size, |i, j| f64::from(i == j))
    }

    pub fn build(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut data = Vec::with_capacity(rows * cols);
        for j in 0..cols {
            data.extend((0..rows).map(|i| entry(i, j)));
        }
        Self { rows, cols, data }
    }

    #[inline(always)]
    pub fn col(&self, j: usize) -> &[f64] {
        &self.data[j * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub fn col_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.rows..][..self.rows]
    }

    pub fn row(&self, i: usize) -> Vec<f64> {
        (0..self.cols).map(|j| self[(i, j)]).collect()
    }

    pub fn transposed(&self) -> Self {
        Self::build(self.cols, self.rows, |i, j| self[(j, i)])
    }

    /// Transposes a square matrix in place.
    #[inline(always)]
    pub fn transpose_square(&mut self) {
        let size = self.rows;
        for j in 0..size {
            (0..j).for_each(|i| self.data.swap(j * size + i, i * size + j));
        }
    }

    /// `out = self * x`.
    #[inline(always)]
    pub fn apply(&self, x: &[f64], out: &mut [f64]) {
        let x = &x[..self.cols];
        self.combine(|j| x[j], out);
    }

    /// `out = multiple * self * row`, with the given row of `self`.
    #[inline(always)]
    pub fn apply_row(&self, row: usize, multiple: f64, out: &mut [f64]) {
        self.combine(|j| multiple * self[(row, j)], out);
    }

    /// A weighted sum of the columns. Short ones are summed in registers, the last batch
    /// overlapping the one before.
    #[inline(always)]
    fn combine(&self, weight: impl Fn(usize) -> f64, out: &mut [f64]) {
        const TOGETHER: usize = 3;
        let (rows, out) = (self.rows, &mut out[..self.rows]);
        if !(LANES..=512).contains(&rows) {
            out.fill(0.0);
            for j in 0..self.cols {
                axpy(out, weight(j), self.col(j));
            }
            return;
        }
        for first in (0..rows).step_by(TOGETHER * LANES) {
            let starts: [usize; TOGETHER] =
                std::array::from_fn(|k| (first + k * LANES).min(rows - LANES));
            let mut sums = [Lanes::ZERO; TOGETHER];
            for (j, column) in self.data.chunks_exact(rows).enumerate() {
                for k in 0..TOGETHER {
                    sums[k] += Lanes::load(&column[starts[k]..]) * weight(j);
                }
            }
            for k in 0..TOGETHER {
                out[starts[k]..][..LANES].copy_from_slice(&sums[k].0);
            }
        }
    }

    /// `out = self' * x`.
    #[inline(always)]
    pub fn apply_transposed(&self, x: &[f64], out: &mut [f64]) {
        for j in 0..self.cols {
            out[j] = dot(self.col(j), x);
        }
    }

    /// `out = self * other`.
    pub fn multiply_into(&self, other: &Self, out: &mut Self) {
        dense::multiply(self, other, out);
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut out = Self::zeros(self.rows, other.cols);
        self.multiply_into(other, &mut out);
        out
    }

    /// `self' * other`.
    pub fn cross(&self, other: &Self) -> Self {
        self.transposed().times(other)
    }

    /// The upper triangular R with R'R = self'self, found without squaring.
    pub fn root(&self) -> Self {
        let mut root = Self::zeros(self.cols, self.cols);
        self.absorb_into(&mut root);
        root
    }

    /// Updates `root` so that its cross-product grows by that of `self`.
    pub fn absorb_into(&self, root: &mut Self) {
        // faer works on a copy, which this bounds.
        const MOST_ROWS_A_COLUMN: usize = 16;
        let mut done = 0;
        while done < self.rows && self.cols >= dense::REFLECTION_FROM {
            // faer reflects the root's rows too, zeros and all, so few rows do not repay it.
            let is_empty = root.data.iter().all(|x| *x == 0.0);
            let fewest = self.cols * if is_empty { 1 } else { 2 };
            let end = self.rows.min(done + MOST_ROWS_A_COLUMN * self.cols);
            if end - done < fewest || !dense::absorb(self, done..end, root) {
                break;
            }
            done = end;
        }
        self.own_absorb_into(done, root);
    }

    /// Absorbs the rows from `first` on.
    pub fn own_absorb_into(&self, first: usize, root: &mut Self) {
        const BLOCK_ROWS: usize = 128;
        for start in (first..self.rows).step_by(BLOCK_ROWS) {
            let rows = BLOCK_ROWS.min(self.rows - start);
            let height = rows.div_ceil(LANES);
            let mut block = vec![Lanes::ZERO; height * self.cols];
            for (j, column) in block.chunks_mut(height).enumerate() {
                flatten_mut(column)[..rows].copy_from_slice(&self.col(j)[start..start + rows]);
            }
            vectorised(
                #[inline(always)]
                || absorb_rows(&mut block, height, root),
            );
        }
    }

    /// Eigenvalues and eigenvectors of a symmetric matrix; `None` if it is not finite.
    pub fn eigen(&self) -> Option<(Vec<f64>, Self)> {
        if self.rows == 0 {
            return Some((vec![], self.clone()));
        }
        if !self.data.iter().all(|x| x.is_finite()) {
            return None;
        }
        dense::eigen(self)
    }

    /// A function of a symmetric matrix, applied to its eigenvalues.
    pub fn spectral(&self, function: impl Fn(f64) -> f64) -> Option<Self> {
        let (values, vectors) = self.eigen()?;
        let values: Vec<f64> = values.into_iter().map(function).collect();
        Some(
            Self::build(self.rows, self.rows, |i, j| vectors[(j, i)] * values[i])
                .transposed()
                .times(&vectors.transposed()),
        )
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.data[j * self.rows + i]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.data[j * self.rows + i]
    }
}
