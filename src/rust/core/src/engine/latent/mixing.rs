//! A fixed linear map among a term's blocks, from independent ones to those that the engine sees.

use crate::job::{Error, Result, ensure_room};
use crate::math::{Matrix, dense, triangular, vectorised};

pub struct Mixing {
    /// A row and a column for each block.
    map: Matrix,
    inverse: Matrix,
    /// The coefficients in each block.
    size: usize,
}

impl Mixing {
    /// For blocks whose covariances are in proportion to `root' root`.
    pub fn related(root: &Matrix, size: usize) -> Self {
        Self {
            map: root.transposed(),
            inverse: triangular::inverse(root).transposed(),
            size,
        }
    }

    /// `given`, after a rotation under which the data inform the blocks nearly apart. `information`
    /// is on the coefficients that `given` takes.
    pub fn rotated(given: Option<&Self>, information: &Matrix, size: usize) -> Result<Self> {
        let blocks = information.cols / size;
        ensure_room(8.0 * (blocks * blocks) as f64)?;
        // The first coefficient of a block is mostly an intercept, which the data inform best.
        let first = Matrix::build(blocks, blocks, |i, j| information[(i * size, j * size)]);
        let (_, vectors) = dense::divided_eigen(&first).ok_or_else(|| {
            Error::Numerical("A term's columns are too large to compute with.".into())
        })?;
        let (map, inverse) = match given {
            Some(given) => (given.map.times(&vectors), vectors.cross(&given.inverse)),
            None => (vectors.clone(), vectors.transposed()),
        };
        Ok(Self { map, inverse, size })
    }

    fn each(&self, x: &mut [f64], apply: impl Fn(&[f64], &mut [f64])) {
        let (mut own, mut out) = (vec![0.0; self.map.rows], vec![0.0; self.map.rows]);
        for a in 0..self.size {
            (0..own.len()).for_each(|k| own[k] = x[k * self.size + a]);
            apply(&own, &mut out);
            (0..own.len()).for_each(|k| x[k * self.size + a] = out[k]);
        }
    }

    pub fn mix(&self, w: &mut [f64]) {
        self.each(w, |x, out| {
            vectorised(
                #[inline(always)]
                || self.map.apply(x, out),
            )
        });
    }

    pub fn unmix(&self, beta: &mut [f64]) {
        self.each(beta, |x, out| self.inverse.apply(x, out));
    }

    /// Turns derivatives by the mixed coefficients into those by the independent ones.
    pub fn pull_back(&self, by_beta: &mut [f64]) {
        self.each(by_beta, |x, out| {
            vectorised(
                #[inline(always)]
                || self.map.apply_transposed(x, out),
            )
        });
    }

    /// The same for each row of the term's columns, which start at `first`.
    pub fn pull_back_rows(&self, x: &mut Matrix, first: usize) {
        for a in 0..self.size {
            let column = |k: usize| first + k * self.size + a;
            let own =
                Matrix::build(x.rows, self.map.rows, |i, k| x[(i, column(k))]).times(&self.map);
            (0..own.cols).for_each(|k| x.col_mut(column(k)).copy_from_slice(own.col(k)));
        }
    }

    pub fn cost(&self) -> usize {
        2 * self.size * self.map.data.len()
    }
}
