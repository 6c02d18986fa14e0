//! Every call to faer. It takes all products and eigenproblems, and the rest from the sizes at
//! which `benches/kernels.rs` finds it faster than our own kernels, whose names begin with `own_`.
//!
//! faer fuses multiplications with additions, and orders its sums by the width of the processor's
//! vectors and the size of its caches. So the same bits on every instruction set end at this file:
//! at any product of two matrices, any eigenproblem, a division by a root of two columns or more,
//! and the cut-overs below. Of the gradients, that reaches several responses, factors, the general
//! engine's stretches, and Gaussian groupings that are crossed, have slopes above the finest level,
//! or have 24 coefficients or more. On one machine the bits never vary: every call is sequential.

use super::Matrix;
use faer::diag::DiagMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::matmul::triangular::{self as shaped, BlockStructure};
use faer::linalg::qr::no_pivoting::factor as qr;
use faer::linalg::{evd, matmul, triangular_inverse, triangular_solve};
use faer::{Accum, Auto, Mat, MatMut, MatRef, Par};
use std::ops::Range;

// The columns from which faer takes over.
pub const CHOLESKY_FROM: usize = 24;
pub const INVERSE_FROM: usize = 64;
pub const REFLECTION_FROM: usize = 96;
pub const GRAM_FROM: usize = 192;

fn view(matrix: &Matrix) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(&matrix.data, matrix.rows, matrix.cols)
}

fn view_mut(matrix: &mut Matrix) -> MatMut<'_, f64> {
    MatMut::from_column_major_slice_mut(&mut matrix.data, matrix.rows, matrix.cols)
}

fn block(data: &[f64], stride: usize, rows: usize, cols: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(&data[..stride * cols], stride, cols).subrows(0, rows)
}

fn block_mut(data: &mut [f64], stride: usize, rows: usize, cols: usize) -> MatMut<'_, f64> {
    MatMut::from_column_major_slice_mut(&mut data[..stride * cols], stride, cols)
        .subrows_mut(0, rows)
}

fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>, mut out: MatMut<'_, f64>) {
    // At its first product of more multiplications than this, faer reads the size of each
    // processor's caches from files, in most of a millisecond apiece. Small fits avoid that by
    // taking a few columns at a time.
    const UNBLOCKED: usize = 4096;
    const MOST_SLICES: usize = 16;
    let cols = right.ncols();
    let fitting = UNBLOCKED / (left.nrows() * left.ncols()).max(1);
    let step = if cols <= MOST_SLICES * fitting {
        fitting
    } else {
        cols
    };
    for first in (0..cols).step_by(step.max(1)) {
        let count = step.min(cols - first);
        let (out, right) = (
            out.as_mut().subcols_mut(first, count),
            right.subcols(first, count),
        );
        matmul::matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
    }
}

/// `out = left * right`.
pub fn multiply(left: &Matrix, right: &Matrix, out: &mut Matrix) {
    product(view(left), view(right), view_mut(out));
}

/// Adds the cross-product of `size` columns of `rows` numbers to the upper triangle of `gram`.
pub fn add_gram(columns: &[f64], rows: usize, size: usize, gram: &mut [f64]) {
    let columns = block(columns, rows, rows, size);
    shaped::matmul(
        block_mut(gram, size, size, size),
        BlockStructure::TriangularUpper,
        Accum::Add,
        columns.transpose(),
        BlockStructure::Rectangular,
        columns,
        BlockStructure::Rectangular,
        1.0,
        Par::Seq,
    );
}

/// `X = X R'`, for X of `rows` x `size`.
pub fn times_transposed_root(x: &mut [f64], rows: usize, root: &[f64], size: usize) {
    let before = x.to_vec();
    shaped::matmul(
        block_mut(x, rows, rows, size),
        BlockStructure::Rectangular,
        Accum::Replace,
        block(&before, rows, rows, size),
        BlockStructure::Rectangular,
        block(root, size, size, size).transpose(),
        BlockStructure::TriangularLower,
        1.0,
        Par::Seq,
    );
}

/// Writes the upper triangle of `left' right`, for two matrices of one shape with so many `rows`.
#[inline(always)]
pub fn upper_cross(left: &[f64], right: &[f64], rows: usize, out: &mut [f64]) {
    let size = left.len() / rows;
    if size < CHOLESKY_FROM {
        for (i, j) in (0..size).flat_map(|j| (0..=j).map(move |i| (i, j))) {
            out[j * size + i] = super::dot(&left[i * rows..][..rows], &right[j * rows..]);
        }
        return;
    }
    shaped::matmul(
        block_mut(out, size, size, size),
        BlockStructure::TriangularUpper,
        Accum::Replace,
        block(left, rows, rows, size).transpose(),
        BlockStructure::Rectangular,
        block(right, rows, rows, size),
        BlockStructure::Rectangular,
        1.0,
        Par::Seq,
    );
}

/// As [`triangular::cholesky`](super::triangular::cholesky), but leaves `a` as it was, and returns
/// false, if it is not positive definite.
#[must_use]
pub fn cholesky(a: &mut [f64], stride: usize, size: usize) -> bool {
    // faer vectorises only a lower triangle whose columns are contiguous.
    let mut lower = Mat::zeros(size, size);
    lower.copy_from_triangular_lower(block(a, stride, size, size).transpose());
    let scratch = llt::cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
    let found = llt::cholesky_in_place(
        lower.as_mut(),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    );
    if found.is_ok() {
        let (mut root, later) = block_mut(a, stride, size, stride).split_at_col_mut(size);
        root.copy_from_triangular_upper(lower.transpose());
        triangular_solve::solve_lower_triangular_in_place(lower.as_ref(), later, Par::Seq);
    }
    found.is_ok()
}

/// As [`triangular::invert`](super::triangular::invert).
pub fn invert(root: &[f64], stride: usize, size: usize, out: &mut [f64]) {
    let mut out = block_mut(out, stride, size, size);
    out.fill(0.0);
    let lower = block(root, stride, size, size).transpose();
    triangular_inverse::invert_lower_triangular(out.transpose_mut(), lower, Par::Seq);
}

/// As [`triangular::divide`](super::triangular::divide).
pub fn divide(x: &mut [f64], rows: usize, root: &[f64], size: usize, transposed: bool) {
    let x = block_mut(x, rows, rows, size).transpose_mut();
    let root = block(root, size, size, size);
    if transposed {
        triangular_solve::solve_upper_triangular_in_place(root, x, Par::Seq);
    } else {
        triangular_solve::solve_lower_triangular_in_place(root.transpose(), x, Par::Seq);
    }
}

/// As [`Matrix::absorb_into`] with the given rows, but leaves `root` as it was, and returns false,
/// if a column is dependent to rounding: faer drops what is left of such a column, and moves later
/// pivots up a row.
#[must_use]
pub fn absorb(matrix: &Matrix, rows: Range<usize>, root: &mut Matrix) -> bool {
    let (size, is_zero) = (root.cols, |x: &[f64]| x.iter().all(|x| *x == 0.0));
    if (0..size).any(|j| is_zero(root.col(j)) && is_zero(&matrix.col(j)[rows.clone()])) {
        return false;
    }
    let above = if is_zero(&root.data) { 0 } else { size };
    let height = above + rows.len();
    if height < size {
        return false;
    }
    let mut stacked = Mat::zeros(height, size);
    let (mut top, mut bottom) = stacked.as_mut().split_at_row_mut(above);
    top.copy_from(view(root).subrows(0, above));
    bottom.copy_from(view(matrix).subrows(rows.start, rows.len()));
    let panel = qr::recommended_block_size::<f64>(height, size);
    let scratch = qr::qr_in_place_scratch::<f64>(height, size, panel, Par::Seq, Default::default());
    let found = qr::qr_in_place(
        stacked.as_mut(),
        Mat::zeros(panel, size).as_mut(),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    );
    if found.rank < size {
        return false;
    }
    let signs: Vec<f64> = (0..size).map(|i| stacked[(i, i)].signum()).collect();
    for j in 0..size {
        for i in 0..j + 1 {
            root[(i, j)] = signs[i] * stacked[(i, j)];
        }
    }
    true
}

/// The eigenvalues and eigenvectors of a finite symmetric matrix, from its lower triangle.
pub fn eigen(a: &Matrix) -> Option<(Vec<f64>, Matrix)> {
    // Priors' scales can differ by many powers of ten. The small eigenvalues survive that only if
    // the large entries come first, and the problem is not divided and conquered.
    let size = a.rows;
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|i, j| a[(*j, *j)].abs().total_cmp(&a[(*i, *i)].abs()));
    let mut sorted = Matrix::build(size, size, |i, j| {
        a[(order[i].max(order[j]), order[i].min(order[j]))]
    });
    let undivided = evd::SelfAdjointEvdParams {
        recursion_threshold: usize::MAX,
        ..Auto::<f64>::auto()
    };
    let (values, vectors) = eigen_with(&sorted, undivided)?;
    for j in 0..size {
        for (i, place) in order.iter().enumerate() {
            sorted[(*place, j)] = vectors[(i, j)];
        }
    }
    Some((values, sorted))
}

/// As [`eigen`], many times faster for a large matrix. Small eigenvalues keep fewer digits.
pub fn divided_eigen(a: &Matrix) -> Option<(Vec<f64>, Matrix)> {
    let is_finite = a.data.iter().all(|x| x.is_finite());
    is_finite.then(|| eigen_with(a, Auto::<f64>::auto()))?
}

fn eigen_with(a: &Matrix, how: evd::SelfAdjointEvdParams) -> Option<(Vec<f64>, Matrix)> {
    let (mut values, mut vectors) = (vec![0.0; a.rows], Matrix::zeros(a.rows, a.rows));
    let wanted = evd::ComputeEigenvectors::Yes;
    let scratch = evd::self_adjoint_evd_scratch::<f64>(a.rows, wanted, Par::Seq, how.into());
    evd::self_adjoint_evd(
        view(a),
        DiagMut::from_slice_mut(&mut values),
        Some(view_mut(&mut vectors)),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        how.into(),
    )
    .ok()?;
    Some((values, vectors))
}
