//! Functions from many numbers to many. Matrices are column after column, one after another.

use crate::lu::Factors;
use suffbayes_core::math::{Matrix, axpy, dot, triangular, vectorised};
use suffbayes_core::parameter::{Covariance, CovarianceSpec, Prior, Simplex};

#[derive(Clone)]
pub enum Block {
    Product {
        rows: usize,
        inner: usize,
        cols: usize,
    },
    /// Reads and writes upper triangles.
    Cholesky {
        size: usize,
    },
    /// An upper triangle R and columns B give `inverse(R) B`, or `inverse(R') B`.
    Triangular {
        size: usize,
        cols: usize,
        is_transposed: bool,
    },
    /// A and B give `inverse(A) B`, then the log of the size of A's determinant, and its sign.
    Solve {
        cols: usize,
        factors: Factors,
    },
    /// An upper triangle R and a vector x give the squared length of `inverse(R') x`, kept here.
    Mahalanobis(Vec<f64>),
    /// A symmetric matrix gives its eigenvalues in rising order, then its eigenvectors.
    Eigen {
        size: usize,
    },
    Opaque(Box<dyn Opaque>),
    /// Coordinates give shares, and then the log Jacobian up to a constant.
    Simplex(Simplex),
    /// Coordinates give the upper root of a correlation matrix, and then the log Jacobian of that
    /// matrix.
    Correlation(Box<Covariance>, Matrix),
}

/// A function that a front end supplies, such as the solution of an ODE.
pub trait Opaque: Send + Sync {
    fn duplicate(&self) -> Box<dyn Opaque>;

    fn outputs(&self) -> usize;

    /// Roughly, the multiplications in its gradient.
    fn cost(&self) -> usize;

    /// NaN rules the point out.
    fn forward(&mut self, given: &[f64], out: &mut [f64]);

    /// At the point of the last `forward`. Adds to `by_given`, which starts at zero.
    fn backward(&mut self, by_out: &[f64], by_given: &mut [f64]);

    /// While it is frugal, it may rule out points that take far more work than its last one did.
    fn set_frugal(&mut self, _is_frugal: bool) {}
}

impl Clone for Box<dyn Opaque> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}

#[inline(always)]
fn is_zero(x: &[f64]) -> bool {
    x.iter().all(|x| *x == 0.0)
}

impl Block {
    pub fn solve(size: usize, cols: usize) -> Self {
        Self::Solve {
            cols,
            factors: Factors::new(size),
        }
    }

    /// The uniform distributions of the core are the Jacobians of its maps.
    pub fn uniform_simplex(size: usize) -> Simplex {
        Simplex::new(vec![1.0; size])
    }

    pub fn uniform_correlation(size: usize) -> Covariance {
        let sd = vec![Prior::constant(1.0); size];
        let spec = CovarianceSpec {
            sd,
            block_sizes: vec![size],
            eta: vec![1.0],
        };
        Covariance::new(&spec, &vec![1.0; size])
    }

    pub fn correlation(size: usize) -> Self {
        Self::Correlation(
            Box::new(Self::uniform_correlation(size)),
            Matrix::zeros(size, size),
        )
    }

    pub fn outputs(&self) -> usize {
        match self {
            Self::Product { rows, cols, .. } => rows * cols,
            Self::Cholesky { size } => size * size,
            Self::Triangular { size, cols, .. } => size * cols,
            Self::Solve { cols, factors } => factors.lu.rows * cols + 2,
            Self::Mahalanobis(_) => 1,
            Self::Eigen { size } => size * (size + 1),
            Self::Opaque(own) => own.outputs(),
            Self::Simplex(simplex) => simplex.values.len() + 1,
            Self::Correlation(_, by_root) => by_root.data.len() + 1,
        }
    }

    /// Roughly, the multiplications in its gradient.
    pub fn cost(&self) -> usize {
        match self {
            Self::Product { rows, inner, cols } => 3 * rows * inner * cols,
            Self::Cholesky { size } => size.pow(3),
            Self::Triangular { size, cols, .. } => 2 * size * size * cols,
            Self::Solve { cols, factors } => 3 * factors.lu.data.len() * (factors.lu.rows + cols),
            Self::Mahalanobis(solved) => 2 * solved.len().pow(2),
            Self::Eigen { size } => 20 * size.pow(3),
            Self::Opaque(own) => own.cost(),
            _ => 50 * self.outputs(),
        }
    }

    /// Blocks with one key give the same for the same arguments.
    pub fn key(&self) -> Option<[usize; 4]> {
        match self {
            Self::Product { rows, inner, cols } => Some([0, *rows, *inner, *cols]),
            Self::Cholesky { size } => Some([1, *size, 0, 0]),
            Self::Triangular {
                size,
                cols,
                is_transposed,
            } => Some([2, *size, *cols, usize::from(*is_transposed)]),
            Self::Solve { cols, factors } => Some([3, factors.lu.rows, *cols, 0]),
            Self::Mahalanobis(solved) => Some([4, solved.len(), 0, 0]),
            Self::Eigen { size } => Some([5, *size, 0, 0]),
            _ => None,
        }
    }

    pub fn forward(&mut self, given: &[f64], out: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || self.forward_inline(given, out),
        );
    }

    #[inline(always)]
    fn forward_inline(&mut self, given: &[f64], out: &mut [f64]) {
        match self {
            Self::Product { rows, inner, .. } => {
                let (left, right) = given.split_at(*rows * *inner);
                out.fill(0.0);
                for (out, right) in out.chunks_exact_mut(*rows).zip(right.chunks_exact(*inner)) {
                    for (left, multiple) in left.chunks_exact(*rows).zip(right) {
                        axpy(out, *multiple, left);
                    }
                }
            }
            Self::Cholesky { size } => {
                out.copy_from_slice(given);
                triangular::cholesky(out, *size, *size);
                // R refuses the whole matrix, so no part of its root may be of use.
                if !(0..*size).all(|j| out[j * (*size + 1)] > 0.0) {
                    out.fill(f64::NAN);
                }
            }
            Self::Triangular {
                size,
                is_transposed,
                ..
            } => {
                let (root, right) = given.split_at(*size * *size);
                out.copy_from_slice(right);
                for column in out.chunks_exact_mut(*size) {
                    divide(root, *is_transposed, column);
                }
            }
            Self::Solve { factors, .. } => {
                let (matrix, right) = given.split_at(factors.lu.data.len());
                let (solved, determinant) = out.split_at_mut(right.len());
                determinant.copy_from_slice(&factors.factor(matrix));
                solved.copy_from_slice(right);
                for column in solved.chunks_exact_mut(factors.lu.rows) {
                    factors.solve(column);
                }
            }
            Self::Mahalanobis(solved) => {
                let (root, x) = given.split_at(solved.len().pow(2));
                solved.copy_from_slice(x);
                divide(root, true, solved);
                out[0] = dot(solved, solved);
            }
            Self::Eigen { size } => eigen(*size, given, out),
            Self::Opaque(own) => own.forward(given, out),
            Self::Simplex(simplex) => {
                out[simplex.values.len()] = simplex.forward(given);
                out[..simplex.values.len()].copy_from_slice(&simplex.values);
            }
            Self::Correlation(own, by_root) => {
                out[by_root.data.len()] = own.forward(given);
                out[..by_root.data.len()].copy_from_slice(&own.root.data);
            }
        }
    }

    /// Adds to `by_given`, which starts at zero, and may overwrite `by_out`.
    pub fn backward(&mut self, at: [&[f64]; 2], by_out: &mut [f64], by_given: &mut [f64]) {
        // The values may be NaN on a branch that is not taken.
        if !is_zero(by_out) {
            vectorised(
                #[inline(always)]
                || self.backward_inline(at, by_out, by_given),
            );
        }
    }

    #[inline(always)]
    fn backward_inline(
        &mut self,
        [given, out]: [&[f64]; 2],
        by_out: &mut [f64],
        by_given: &mut [f64],
    ) {
        match self {
            Self::Product { rows, inner, .. } => {
                let (left, right) = given.split_at(*rows * *inner);
                let (by_left, by_right) = by_given.split_at_mut(left.len());
                for (j, by_out) in by_out.chunks_exact(*rows).enumerate() {
                    for (k, by_left) in by_left.chunks_exact_mut(*rows).enumerate() {
                        axpy(by_left, right[j * *inner + k], by_out);
                        by_right[j * *inner + k] = dot(by_out, &left[k * *rows..]);
                    }
                }
            }
            Self::Cholesky { size } => pull_back_cholesky(*size, out, by_out, by_given),
            Self::Triangular {
                size,
                is_transposed,
                ..
            } => {
                let (by_root, by_right) = by_given.split_at_mut(*size * *size);
                by_right.copy_from_slice(by_out);
                for (by_right, x) in by_right
                    .chunks_exact_mut(*size)
                    .zip(out.chunks_exact(*size))
                {
                    divide(given, !*is_transposed, by_right);
                    let (down, across) = if *is_transposed {
                        (x, &*by_right)
                    } else {
                        (&*by_right, x)
                    };
                    for j in 0..*size {
                        axpy(&mut by_root[j * *size..][..=j], -across[j], down);
                    }
                }
            }
            Self::Solve { factors, .. } => {
                let Factors { lu, pivots, column } = factors;
                let (size, (by_matrix, by_right)) = (lu.rows, by_given.split_at_mut(lu.data.len()));
                let by_log = by_out[by_right.len()];
                by_right.copy_from_slice(&by_out[..by_right.len()]);
                for (by_right, x) in by_right.chunks_exact_mut(size).zip(out.chunks_exact(size)) {
                    Factors::solve_transposed(lu, pivots, by_right);
                    for (by_matrix, x) in by_matrix.chunks_exact_mut(size).zip(x) {
                        axpy(by_matrix, -x, by_right);
                    }
                }
                for j in 0..if by_log == 0.0 { 0 } else { size } {
                    column.fill(0.0);
                    column[j] = 1.0;
                    Factors::solve_transposed(lu, pivots, column);
                    axpy(&mut by_matrix[j * size..][..size], by_log, column);
                }
            }
            Self::Mahalanobis(solved) => {
                let (by_root, by_x) = by_given.split_at_mut(solved.len().pow(2));
                axpy(by_x, 2.0 * by_out[0], solved);
                divide(given, false, by_x);
                for (j, column) in by_root.chunks_exact_mut(solved.len()).enumerate() {
                    axpy(&mut column[..=j], -by_x[j], solved);
                }
            }
            Self::Eigen { size } => pull_back_eigen(*size, out, by_out, by_given),
            Self::Opaque(own) => own.backward(by_out, by_given),
            Self::Simplex(simplex) => {
                let by_jacobian = by_out[simplex.values.len()];
                simplex.backward(|j| by_out[j] * out[j] + (by_jacobian - 1.0), by_given);
            }
            Self::Correlation(own, by_root) => {
                by_root.data.copy_from_slice(&by_out[..own.root.data.len()]);
                own.backward(by_root, by_given);
                // The core has added the Jacobian's slopes once.
                let excess = 1.0 - by_out[by_root.data.len()];
                if excess != 0.0 {
                    let mut of_jacobian = vec![0.0; by_given.len()];
                    by_root.data.fill(0.0);
                    own.backward(by_root, &mut of_jacobian);
                    axpy(by_given, -excess, &of_jacobian);
                }
            }
        }
    }
}

#[inline(always)]
fn divide(root: &[f64], is_transposed: bool, x: &mut [f64]) {
    if is_transposed {
        triangular::solve_transposed(root, x.len(), x);
    } else {
        triangular::solve(root, x.len(), x);
    }
}

/// Undoes the entries of the root in the opposite order to that in which they are found.
#[inline(always)]
fn pull_back_cholesky(size: usize, root: &[f64], by_root: &mut [f64], by_matrix: &mut [f64]) {
    for j in (0..size).rev() {
        let (by_earlier, by_column) = by_root.split_at_mut(j * size);
        let column = &root[j * size..];
        by_matrix[j * size + j] = 0.5 * by_column[j] / column[j];
        axpy(&mut by_column[..j], -2.0 * by_matrix[j * size + j], column);
        for i in (0..j).rev() {
            let slope = by_column[i] / root[i * size + i];
            by_matrix[j * size + i] = slope;
            axpy(&mut by_earlier[i * size..][..=i], -slope, column);
            axpy(&mut by_column[..i], -slope, &root[i * size..]);
        }
    }
}

/// Each vector's entries have a positive sum, so that it does not flip between nearby matrices.
fn eigen(size: usize, given: &[f64], out: &mut [f64]) {
    let Some((values, vectors)) = Matrix::build(size, size, |i, j| given[j * size + i]).eigen()
    else {
        return out.fill(f64::NAN);
    };
    out[..size].copy_from_slice(&values);
    for (j, column) in out[size..].chunks_exact_mut(size).enumerate() {
        column.fill(0.0);
        axpy(
            column,
            vectors.col(j).iter().sum::<f64>().signum(),
            vectors.col(j),
        );
    }
}

fn pull_back_eigen(size: usize, out: &[f64], by_out: &[f64], by_matrix: &mut [f64]) {
    let [vectors, by_vectors] =
        [out, by_out].map(|own| Matrix::build(size, size, |i, j| own[size + j * size + i]));
    let turns = vectors.cross(&by_vectors);
    let inner = Matrix::build(size, size, |i, j| match turns[(i, j)] - turns[(j, i)] {
        _ if i == j => by_out[i],
        0.0 => 0.0,
        turn => 0.5 * turn / (out[j] - out[i]),
    });
    by_matrix.copy_from_slice(&vectors.times(&inner).times(&vectors.transposed()).data);
}
