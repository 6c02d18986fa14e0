//! Upper triangular roots R, with R'R the matrix that they stand for, stored column-major in
//! slices.

use super::{Matrix, Number, axpy, dense, dot};

/// Replaces the upper triangle of the leading `size` columns by their Cholesky root, and solves the
/// first `size` rows of later columns against it. A matrix that is not positive definite gives NaN.
#[inline(always)]
pub fn cholesky(a: &mut [f64], stride: usize, size: usize) {
    if size < dense::CHOLESKY_FROM || !dense::cholesky(a, stride, size) {
        own_cholesky(a, stride, size);
    }
}

#[inline(always)]
pub fn own_cholesky(a: &mut [f64], stride: usize, size: usize) {
    for j in 0..stride {
        let (earlier, column) = a.split_at_mut(j * stride);
        solve_transposed(earlier, stride, &mut column[..j.min(size)]);
        if j < size {
            column[j] = (column[j] - dot(&column[..j], column)).sqrt();
        }
    }
}

/// `x = inverse(R') x`, with the leading block of R that fits `x`.
#[inline(always)]
pub fn solve_transposed(root: &[f64], stride: usize, x: &mut [f64]) {
    for i in 0..x.len() {
        let column = &root[i * stride..][..=i];
        x[i] = (x[i] - dot(&column[..i], x)) / column[i];
    }
}

/// `x = inverse(R) x`, with the leading block of R that fits `x`.
#[inline(always)]
pub fn solve(root: &[f64], stride: usize, x: &mut [f64]) {
    for i in (0..x.len()).rev() {
        let column = &root[i * stride..][..=i];
        let value = x[i] / column[i];
        x[i] = value;
        axpy(&mut x[..i], -value, column);
    }
}

/// `X = X inverse(R)`, or `X inverse(R')` if `transposed`, for X of `rows` x `size`.
#[inline(always)]
pub fn divide(x: &mut [f64], rows: usize, root: &[f64], size: usize, transposed: bool) {
    if size == 1 {
        let scale = 1.0 / root[0];
        x[..rows].iter_mut().for_each(|x| *x *= scale);
    } else {
        dense::divide(x, rows, root, size, transposed);
    }
}

/// Replaces a symmetric X by `inverse(R) X inverse(R')`.
#[inline(always)]
pub fn divide_both_sides(x: &mut Matrix, root: &[f64]) {
    let size = x.rows;
    divide(&mut x.data, size, root, size, true);
    x.transpose_square();
    divide(&mut x.data, size, root, size, true);
}

/// Writes the inverse of the leading `size` x `size` block of R into the same block of `out`.
#[inline(always)]
pub fn invert(root: &[f64], stride: usize, size: usize, out: &mut [f64]) {
    // Our kernel keeps the columns before a zero pivot finite.
    if size >= dense::INVERSE_FROM && (0..size).all(|j| root[j * stride + j].is_normal()) {
        dense::invert(root, stride, size, out);
    } else {
        own_invert(root, stride, size, out);
    }
}

#[inline(always)]
pub fn own_invert(root: &[f64], stride: usize, size: usize, out: &mut [f64]) {
    for j in 0..size {
        let (earlier, column) = out.split_at_mut(j * stride);
        column[..size].fill(0.0);
        let scale = 1.0 / root[j * stride + j];
        for k in 0..j {
            axpy(
                &mut column[..=k],
                -root[j * stride + k] * scale,
                &earlier[k * stride..],
            );
        }
        column[j] = scale;
    }
}

pub fn inverse(root: &Matrix) -> Matrix {
    let mut out = Matrix::zeros(root.cols, root.cols);
    super::vectorised(
        #[inline(always)]
        || invert(&root.data, root.cols, root.cols, &mut out.data),
    );
    out
}

/// The Cholesky root with zeros below the diagonal, or `None` if `a` is not positive definite.
pub fn root_of(a: &Matrix) -> Option<Matrix> {
    let mut root = Matrix::build(a.rows, a.cols, |i, j| if i <= j { a[(i, j)] } else { 0.0 });
    cholesky(&mut root.data, a.rows, a.rows);
    (0..a.rows)
        .all(|j| root[(j, j)] > 0.0 && root[(j, j)].is_finite())
        .then_some(root)
}

/// Copies the upper triangle to the lower.
#[inline(always)]
pub fn mirror(a: &mut [f64], size: usize) {
    for j in 0..size {
        for i in 0..j {
            a[i * size + j] = a[j * size + i];
        }
    }
}

/// A running sum of logarithms that takes few of them.
pub struct LogProduct {
    product: f64,
    logs: f64,
}

impl Default for LogProduct {
    fn default() -> Self {
        Self {
            product: 1.0,
            logs: 0.0,
        }
    }
}

impl LogProduct {
    #[inline(always)]
    pub fn multiply(&mut self, multiple: f64) {
        self.product *= multiple;
        if !(1e-100..1e100).contains(&self.product) {
            self.logs += self.product.ln();
            self.product = 1.0;
        }
    }

    #[inline(always)]
    pub fn ln(&self) -> f64 {
        if self.product == 1.0 {
            self.logs
        } else {
            self.logs + self.product.ln()
        }
    }
}

/// Replaces the upper triangle of a small positive definite matrix (or of eight) by the inverse of
/// its Cholesky root, and returns that inverse's determinant. The lower triangle is neither read
/// nor written.
#[inline(always)]
pub fn inverse_root<T: Number>(a: &mut [T], size: usize) -> T {
    let a = &mut a[..size * size];
    let mut determinant = T::of(1.0);
    for j in 0..size {
        let mut pivot = a[j * size + j];
        for i in (0..j).rev() {
            let mut entry = T::of(0.0);
            for k in 0..i + 1 {
                entry += a[i * size + k] * a[j * size + k];
            }
            a[j * size + i] = entry;
            pivot -= entry * entry;
        }
        let scale = T::of(1.0) / pivot.root();
        for i in 0..j {
            let mut entry = T::of(0.0);
            for k in i..j {
                entry -= a[k * size + i] * a[j * size + k];
            }
            a[j * size + i] = entry * scale;
        }
        a[j * size + j] = scale;
        determinant = determinant * scale;
    }
    determinant
}

/// `x = U x` for a small upper triangular U.
#[inline(always)]
pub fn multiply<T: Number>(upper: &[T], x: &mut [T]) {
    let size = x.len();
    for i in 0..size {
        let mut entry = upper[i * size + i] * x[i];
        for k in i + 1..size {
            entry += upper[k * size + i] * x[k];
        }
        x[i] = entry;
    }
}

/// `x = U' x` for a small upper triangular U.
#[inline(always)]
pub fn multiply_transposed<T: Number>(upper: &[T], x: &mut [T]) {
    let size = x.len();
    for i in (0..size).rev() {
        let mut entry = upper[i * size + i] * x[i];
        for k in 0..i {
            entry += upper[i * size + k] * x[k];
        }
        x[i] = entry;
    }
}

/// Replaces a symmetric S by `U S U'`, or by `U' S U` if `transposed`.
#[inline(always)]
pub fn congruence<T: Number>(q: usize, s: &mut [T], upper: &[T], transposed: bool) {
    for side in 0..2 {
        for j in 0..q {
            if transposed {
                multiply_transposed(upper, &mut s[j * q..][..q])
            } else {
                multiply(upper, &mut s[j * q..][..q])
            }
        }
        for j in 0..if side == 0 { q } else { 0 } {
            for i in 0..j {
                s.swap(j * q + i, i * q + j);
            }
        }
    }
}

#[test]
fn every_root_and_inverse_agrees_with_the_cross_product() {
    use crate::testing::{assert_all_near, random_matrix};
    let rows = random_matrix(300, 11, 1);
    let gram = rows.cross(&rows);
    let root = root_of(&gram).unwrap();
    assert_all_near(&root.cross(&root).data, &gram.data, 1e-12);
    assert_all_near(&rows.root().data, &root.data, 1e-12);
    assert_all_near(
        &inverse(&root).times(&root).data,
        &Matrix::identity(11).data,
        1e-12,
    );
    let mut small = Matrix::build(11, 11, |i, j| if i <= j { gram[(i, j)] } else { 0.0 });
    inverse_root(&mut small.data, 11);
    assert_all_near(&small.data, &inverse(&root).data, 1e-12);
}
