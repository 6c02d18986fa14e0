//! Both sides of every cut-over to faer, held to sums written out.

use super::dense::{CHOLESKY_FROM, GRAM_FROM, INVERSE_FROM, REFLECTION_FROM};
use super::{LANES, Lanes, Matrix, add_gram, dense, dot, triangular};
use crate::testing::{assert_all_near, assert_near, random_matrix};

const NOT_FINITE: [f64; 3] = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY];

/// The smallest size, the two beside a cut-over, and one that faer splits into blocks.
fn around(cut: usize) -> [usize; 4] {
    [3, cut - 1, cut, cut + 131]
}

fn cross(a: &Matrix, b: &Matrix) -> Matrix {
    Matrix::build(a.cols, b.cols, |i, j| dot(a.col(i), b.col(j)))
}

fn times(a: &Matrix, b: &Matrix) -> Matrix {
    cross(&a.transposed(), b)
}

fn upper(a: &Matrix, rows: usize, cols: usize) -> Matrix {
    Matrix::build(rows, cols, |i, j| if i <= j { a[(i, j)] } else { 0.0 })
}

fn positive_definite(size: usize) -> Matrix {
    let rows = random_matrix(2 * size, size, 1);
    cross(&rows, &rows)
}

/// A well conditioned root, with NaN where nothing may be read.
fn littered_root(size: usize) -> Matrix {
    let root = triangular::root_of(&positive_definite(size)).unwrap();
    Matrix::build(
        size,
        size,
        |i, j| if i <= j { root[(i, j)] } else { f64::NAN },
    )
}

fn is_finite(values: &[f64]) -> bool {
    values.iter().all(|x| x.is_finite())
}

#[test]
fn products_of_every_shape_are_their_sums() {
    let sizes = [0, 1, 2, 7, 16, 17, 41, 70];
    for rows in sizes {
        for (depth, cols) in sizes.iter().flat_map(|a| sizes.map(|b| (*a, b))) {
            let (mut a, b) = (random_matrix(rows, depth, 1), random_matrix(depth, cols, 2));
            let want = times(&a, &b);
            let mut out = Matrix::build(rows, cols, |_, _| f64::NAN);
            a.multiply_into(&b, &mut out);
            assert_all_near(&out.data, &want.data, 1e-13);
            assert_eq!(a.transposed().cross(&b), out);
            if rows * depth > 0 {
                a[(0, 0)] = f64::NAN;
                let out = a.times(&b);
                assert!(out.row(0).iter().all(|x| x.is_nan()));
                assert!((1..rows).all(|i| is_finite(&out.row(i))));
            }
        }
    }
}

#[test]
fn a_cross_product_is_added_to_the_upper_triangle_alone() {
    for size in around(GRAM_FROM) {
        let mut rows = random_matrix(3 * LANES, size, 1);
        rows.col_mut(1).fill(0.0);
        let (start, added) = (random_matrix(size, size, 2), cross(&rows, &rows));
        let want = Matrix::build(size, size, |i, j| {
            start[(i, j)] + if i <= j { added[(i, j)] } else { 0.0 }
        });
        let mut gram = start.data.clone();
        add_gram(&Lanes::pack(&rows.data), 3, size, &mut gram);
        assert_all_near(&gram, &want.data, 1e-13);
        rows[(0, size - 1)] = f64::NAN;
        add_gram(&Lanes::pack(&rows.data), 3, size, &mut gram);
        let (earlier, last) = gram.split_at(size * (size - 1));
        assert!(is_finite(earlier) && last.iter().all(|x| x.is_nan()));
    }
}

#[test]
fn cholesky_solves_later_columns_and_leaves_the_rest() {
    for (size, later) in around(CHOLESKY_FROM)
        .into_iter()
        .flat_map(|n| [(n, 0), (n, 3)])
    {
        let stride = size + later;
        let a = positive_definite(stride);
        let mut found = upper(&a, stride, stride);
        let before = found.clone();
        triangular::cholesky(&mut found.data, stride, size);
        let top = upper(&found, size, stride);
        let rebuilt = cross(&top, &top);
        for (i, j) in (0..stride).flat_map(|j| (0..stride).map(move |i| (i, j))) {
            if i <= j && i < size {
                assert_near(rebuilt[(i, j)], a[(i, j)], 1e-11);
            } else {
                assert_eq!(found[(i, j)], before[(i, j)]);
            }
        }
        assert!((0..size).all(|j| found[(j, j)] > 0.0));
    }
}

#[test]
fn what_is_not_positive_definite_has_no_root() {
    for size in around(CHOLESKY_FROM) {
        let (sound, last) = (positive_definite(size), size - 1);
        for place in [(0, 0), (0, last), (last, last)] {
            for value in NOT_FINITE.into_iter().chain([-1e6]) {
                let mut a = sound.clone();
                a[place] = value;
                assert_eq!(triangular::root_of(&a), None);
            }
        }
        let singular = Matrix::build(size, size, |i, j| {
            sound[(i, j)] * f64::from(i != 1 && j != 1)
        });
        assert_eq!(triangular::root_of(&singular), None);
        let mut a = sound;
        a[(1, 1)] = -1.0;
        triangular::cholesky(&mut a.data, size, size);
        assert!(a[(0, 0)] > 0.0 && (1..size).all(|j| a[(j, j)].is_nan()));
    }
}

#[test]
fn an_inverse_fills_its_block_alone() {
    for size in around(INVERSE_FROM) {
        let stride = size + 2;
        let mut root = littered_root(stride);
        let mut out = Matrix::build(stride, stride, |_, _| 7.0);
        triangular::invert(&root.data, stride, size, &mut out.data);
        let block = Matrix::build(size, size, |i, j| out[(i, j)]);
        let product = times(&block, &upper(&root, size, size));
        assert_all_near(&product.data, &Matrix::identity(size).data, 1e-13);
        assert_eq!(block, upper(&block, size, size));
        let untouched = out.data.iter().filter(|x| **x == 7.0).count();
        assert_eq!(untouched, stride * stride - size * size);
        for pivot in [0.0, f64::NAN] {
            root[(2, 2)] = pivot;
            triangular::invert(&root.data, stride, size, &mut out.data);
            assert!(is_finite(&out.data[..2 * stride]) && !out[(2, 2)].is_finite());
        }
    }
}

#[test]
fn division_undoes_a_product() {
    for (size, transposed) in [1, 2, 5, 70]
        .into_iter()
        .flat_map(|n| [(n, false), (n, true)])
    {
        let (mut root, x) = (littered_root(size), random_matrix(size + 3, size, 2));
        let plain = upper(&root, size, size);
        let mut found = times(
            &x,
            &if transposed {
                plain.transposed()
            } else {
                plain
            },
        );
        triangular::divide(&mut found.data, x.rows, &root.data, size, transposed);
        assert_all_near(&found.data, &x.data, 1e-12);
        for pivot in [0.0, f64::NAN] {
            root[(0, 0)] = pivot;
            let mut found = x.clone();
            triangular::divide(&mut found.data, x.rows, &root.data, size, transposed);
            assert!(!found[(0, 0)].is_finite());
        }
    }
}

#[track_caller]
fn check_root(root: &Matrix, gram: &Matrix) {
    assert_eq!(*root, upper(root, root.rows, root.cols));
    assert!((0..root.cols).all(|j| root[(j, j)] >= 0.0));
    assert_all_near(&cross(root, root).data, &gram.data, 1e-10);
}

#[test]
fn reflections_keep_the_cross_product() {
    for size in around(REFLECTION_FROM) {
        for count in [0, size - 1, size, 2 * size, 17 * size, 19 * size] {
            if count > 19 * REFLECTION_FROM {
                continue;
            }
            let rows = random_matrix(count, size, 1);
            let (mut root, mut gram) = (rows.root(), cross(&rows, &rows));
            check_root(&root, &gram);
            check_root(&root.root(), &gram);
            rows.absorb_into(&mut root);
            gram.data.iter_mut().for_each(|x| *x *= 2.0);
            check_root(&root, &gram);
        }
    }
}

#[test]
fn a_degenerate_column_keeps_its_place_in_the_root() {
    for size in around(REFLECTION_FROM) {
        let sound = random_matrix(2 * size, size, 1);
        let with_second = |first: f64, own: f64| {
            Matrix::build(sound.rows, size, |i, j| match j {
                1 => first * sound[(i, 0)] + own * sound[(i, 1)],
                _ => sound[(i, j)],
            })
        };
        let pivot = sound.root()[(1, 1)];
        for (first, own) in [
            (0.0, 0.0),
            (0.0, 1e-100),
            (1.0, 0.0),
            (1.0, 1e-13),
            (1.0, 1e-9),
        ] {
            let rows = with_second(first, own);
            let root = rows.root();
            check_root(&root, &cross(&rows, &rows));
            assert!((root[(1, 1)] - own * pivot).abs() <= 1e-2 * own * pivot + 1e-14 * first);
            assert!(root[(size - 1, size - 1)] > 0.1);
        }
        for (value, j) in NOT_FINITE.into_iter().zip([0, 1, size - 1]) {
            let mut rows = sound.clone();
            rows[(1, j)] = value;
            let root = rows.root();
            assert!(is_finite(&root.data[..j * size]) && !is_finite(root.col(j)));
        }
    }
}

#[test]
fn eigenvectors_rebuild_their_matrix() {
    for size in [1, 2, 3, 20, 150] {
        let (square, thin) = (random_matrix(size, size, 1), random_matrix(1, size, 2));
        let indefinite = Matrix::build(size, size, |i, j| square[(i, j)] + square[(j, i)]);
        let plain = [Matrix::zeros(size, size), Matrix::identity(size)];
        for mut a in [indefinite, cross(&thin, &thin)].into_iter().chain(plain) {
            let vectors = a.eigen().unwrap().1;
            let overlaps = cross(&vectors, &vectors);
            assert_all_near(&overlaps.data, &Matrix::identity(size).data, 1e-12);
            assert_all_near(&a.spectral(|x| x).unwrap().data, &a.data, 1e-11);
            for value in NOT_FINITE {
                a[(size - 1, 0)] = value;
                assert_eq!(a.eigen(), None);
            }
        }
    }
}

#[test]
fn eigenvectors_separate_columns_of_very_different_scales() {
    for size in [2, 5, 150] {
        let noise = random_matrix(size, size, 1);
        let rows = Matrix::build(size, size, |i, j| {
            let scale = 10f64.powi((j * 7 % 9) as i32 - 4);
            scale * (f64::from(i == j) + 0.02 * noise[(i, j)])
        });
        let turned = times(&rows, &cross(&rows, &rows).eigen().unwrap().1);
        let gram = cross(&turned, &turned);
        let correlation = Matrix::build(size, size, |i, j| {
            gram[(i, j)] / (gram[(i, i)] * gram[(j, j)]).sqrt()
        });
        assert_all_near(&correlation.data, &Matrix::identity(size).data, 1e-9);
    }
}

#[test]
fn empty_matrices_have_empty_factors() {
    let empty = Matrix::default();
    assert_eq!(Matrix::zeros(5, 0).root(), empty);
    assert_eq!(triangular::root_of(&empty), Some(empty.clone()));
    assert_eq!(triangular::inverse(&empty), empty);
    assert_eq!(empty.spectral(f64::sqrt), Some(empty));
    triangular::divide(&mut [], 3, &[], 0, false);
}

/// Where an allocation falls depends on the thread, and the draws must not.
#[test]
fn the_bits_do_not_depend_on_addresses() {
    for size in [5, 27, 67, 131] {
        let (a, root) = (positive_definite(size), littered_root(size));
        let results = (0..LANES).map(|shift| {
            let shifted = |m: &Matrix| [&vec![0.0; shift][..], &m.data].concat();
            let root = shifted(&root);
            let mut out = [(); 5].map(|_| shifted(&a));
            assert!(dense::cholesky(&mut out[0][shift..], size, size - 1));
            dense::invert(&root[shift..], size, size, &mut out[1][shift..]);
            dense::divide(&mut out[2][shift..], size, &root[shift..], size, false);
            dense::divide(&mut out[3][shift..], size, &root[shift..], size, true);
            dense::add_gram(&shifted(&a)[shift..], size, size, &mut out[4][shift..]);
            out.map(|x| x[shift..].to_vec())
        });
        let results: Vec<_> = results.collect();
        assert!(results.iter().all(|x| *x == results[0]));

        // A matrix's address cannot be chosen, so many copies are alive at once.
        let copies: Vec<_> = (0..2 * LANES)
            .map(|k| {
                (
                    a.clone(),
                    random_matrix(size, 1, 2),
                    vec![0u8; 1000 + 16 * k],
                )
            })
            .collect();
        let results: Vec<_> = copies
            .iter()
            .map(|(a, x, _)| (a.times(a), a.times(x), x.cross(a), a.root(), a.eigen()))
            .collect();
        assert!(results.iter().all(|x| *x == results[0]));
    }
}
