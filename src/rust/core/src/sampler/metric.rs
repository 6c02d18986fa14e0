//! A chain's own correction to the whitening: a scale for each coordinate and for a few directions.
//!
//! It is estimated from warm-up draws and their gradients, as the map under which the two have the
//! same covariance (the Fisher-divergence estimate that nutpie uses). For a normal this is exact
//! from very few draws, and sampling noise cancels, so a whitening that is already right is left
//! alone.

use crate::math::{Matrix, axpy, dot};

/// Coordinates are left alone if all their scales are within this ratio of 1, and so is each
/// direction.
const NEGLIGIBLE: f64 = 1.25;
/// Directions sought among the widest and among the narrowest.
const RANK: usize = 8;

/// `z = scales * (I + directions diag(stretches - 1) directions') q`; the default is the identity.
#[derive(Default)]
pub(super) struct Metric {
    scales: Vec<f64>,
    directions: Matrix,
    stretches: Vec<f64>,
}

fn centred(mut draws: Matrix) -> Matrix {
    let mut mean = vec![0.0; draws.rows];
    draws.apply(&vec![1.0 / draws.cols as f64; draws.cols], &mut mean);
    (0..draws.cols).for_each(|j| axpy(draws.col_mut(j), -1.0, &mean));
    draws
}

/// Drops columns that earlier ones span.
fn orthonormal(columns: &Matrix) -> Matrix {
    let mut out = Matrix::zeros(columns.rows, 0);
    for j in 0..columns.cols {
        let mut column = columns.col(j).to_vec();
        for k in (0..out.cols).chain(0..out.cols) {
            let overlap = dot(&column, out.col(k));
            axpy(&mut column, -overlap, out.col(k));
        }
        let length = dot(&column, &column).sqrt();
        if length > 1e-8 * dot(columns.col(j), columns.col(j)).sqrt() {
            out.data.extend(column.iter().map(|x| x / length));
            out.cols += 1;
        }
    }
    out
}

/// The directions in which the columns of `draws` spread most, by subspace iteration.
fn widest_directions(draws: &Matrix) -> Matrix {
    let across = draws.transposed();
    let start = Matrix::build(draws.rows, RANK, |i, j| draws[(i, j * draws.cols / RANK)]);
    (0..2).fold(start, |directions, _| {
        orthonormal(&draws.times(&across.times(&directions)))
    })
}

impl Metric {
    /// From draws and their gradients, a column each. `None` if they say too little.
    pub fn estimate(draws: Matrix, gradients: Matrix) -> Option<Self> {
        let (mut draws, mut gradients) = (centred(draws), centred(gradients));
        let (dim, count) = (draws.rows, draws.cols);
        let (mut spread, mut steepness) = (vec![0.0; dim], vec![0.0; dim]);
        for (squares, matrix) in [(&mut spread, &draws), (&mut steepness, &gradients)] {
            (0..count).for_each(|j| {
                squares
                    .iter_mut()
                    .zip(matrix.col(j))
                    .for_each(|(sum, x)| *sum += x * x)
            });
        }
        let scales: Vec<f64> = spread
            .iter()
            .zip(&steepness)
            .map(|(spread, steepness)| (spread / steepness).sqrt().sqrt())
            .collect();
        if !scales.iter().all(|scale| scale.is_normal()) {
            return None;
        }
        for j in 0..count {
            draws
                .col_mut(j)
                .iter_mut()
                .zip(&scales)
                .for_each(|(x, scale)| *x /= scale);
            gradients
                .col_mut(j)
                .iter_mut()
                .zip(&scales)
                .for_each(|(x, scale)| *x *= scale);
        }
        let basis = if dim <= RANK {
            Matrix::identity(dim)
        } else {
            let (wide, narrow) = (widest_directions(&draws), widest_directions(&gradients));
            orthonormal(&Matrix {
                rows: dim,
                cols: wide.cols + narrow.cols,
                data: [wide.data, narrow.data].concat(),
            })
        };
        // A few imaginary draws from a standard normal keep short windows from claiming too much.
        let [spread, steepness] = [&draws, &gradients].map(|matrix| {
            let projected = basis.cross(matrix);
            let mut scatter = projected.times(&projected.transposed());
            (0..basis.cols).for_each(|j| scatter[(j, j)] += 1.0);
            scatter
        });
        let root = crate::math::triangular::root_of(&steepness)?;
        let inverse = crate::math::triangular::inverse(&root);
        let middle = root
            .times(&spread)
            .times(&root.transposed())
            .spectral(f64::sqrt)?;
        let (variances, vectors) = inverse
            .times(&middle)
            .times(&inverse.transposed())
            .eigen()?;
        let matters = |scale: f64| scale.is_normal() && scale.max(1.0 / scale) > NEGLIGIBLE;
        let kept: Vec<usize> = (0..basis.cols)
            .filter(|j| matters(variances[*j].sqrt()))
            .collect();
        if kept.is_empty() && !scales.iter().any(|scale| matters(*scale)) {
            return Some(Self::default());
        }
        let directions = basis.times(&Matrix::build(basis.cols, kept.len(), |i, j| {
            vectors[(i, kept[j])]
        }));
        Some(Self {
            scales,
            directions,
            stretches: kept.iter().map(|j| variances[*j].sqrt()).collect(),
        })
    }

    /// The largest ratio by which it changes a coordinate or a direction.
    pub fn largest_change(&self) -> f64 {
        let changes = self.scales.iter().chain(&self.stretches);
        changes.fold(1.0, |largest, x| x.max(1.0 / x).max(largest))
    }

    pub fn is_identity(&self) -> bool {
        self.scales.is_empty()
    }

    #[inline(always)]
    fn stretch(&self, x: &mut [f64], inverse: bool) {
        for (j, stretch) in self.stretches.iter().enumerate() {
            let stretch = if inverse { 1.0 / stretch } else { *stretch };
            axpy(
                x,
                (stretch - 1.0) * dot(x, self.directions.col(j)),
                self.directions.col(j),
            );
        }
    }

    #[inline(always)]
    fn scale(&self, x: &mut [f64], inverse: bool) {
        x.iter_mut()
            .zip(&self.scales)
            .for_each(|(x, scale)| if inverse { *x /= scale } else { *x *= scale });
    }

    /// Turns the sampler's position into a whitened one.
    #[inline(always)]
    pub fn position_out(&self, x: &mut [f64]) {
        self.stretch(x, false);
        self.scale(x, false);
    }

    pub fn position_in(&self, x: &mut [f64]) {
        self.scale(x, true);
        self.stretch(x, true);
    }

    /// Turns a whitened gradient into the sampler's.
    #[inline(always)]
    pub fn gradient_in(&self, gradient: &mut [f64]) {
        self.scale(gradient, false);
        self.stretch(gradient, false);
    }

    pub fn gradient_out(&self, gradient: &mut [f64]) {
        self.stretch(gradient, true);
        self.scale(gradient, true);
    }
}
