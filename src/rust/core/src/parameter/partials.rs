//! A correlation matrix kept as scalars: its partial correlations, each mapped to a *share* between
//! 0 and 1. Any shares give a valid matrix.

use crate::math::{Matrix, dot};

/// The places above a diagonal, column by column.
pub fn pairs(size: usize) -> impl DoubleEndedIterator<Item = (usize, usize)> {
    (0..size).flat_map(|j| (0..j).map(move |i| (i, j)))
}

/// The matrix's upper triangular root.
pub fn root_of_partials(size: usize, shares: &[f64]) -> Matrix {
    let mut root = Matrix::identity(size);
    for ((i, j), share) in pairs(size).zip(shares) {
        root[(i, j)] = (2.0 * share - 1.0) * root[(j, j)];
        root[(j, j)] *= 2.0 * (share * (1.0 - share)).sqrt();
    }
    root
}

/// Adds the derivatives by the shares to `by_share`. `by_matrix` is twice that by the matrix.
pub fn pull_back_partials(root: &Matrix, shares: &[f64], by_matrix: &Matrix, by_share: &mut [f64]) {
    let by_root = root.times(by_matrix);
    for (((i, j), share), slot) in pairs(root.cols).zip(shares).zip(by_share) {
        let rest = &root.col(j)[i..];
        let below = dot(&rest[1..], &by_root.col(j)[i + 1..]);
        *slot += 2.0 * by_root[(i, j)] * dot(rest, rest).sqrt()
            + below * (0.5 - share) / (share * (1.0 - share));
    }
}
