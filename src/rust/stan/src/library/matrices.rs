//! Functions of matrices, dense and sparse, and the covariances of Gaussian processes.

use super::Implementation::Whole;
use super::algebra::*;
use super::{Entry, reductions, size};
use crate::fault::{Result, refuse};
use crate::number::{Number, ONE, ZERO};
use crate::run::position;
use crate::value::{Dims, Value, same_sizes};
use std::f64::consts::PI;
use suffbayes_program::block::Block;
use suffbayes_program::scalar::Scalar::Sin;

const LEFT_DIVISION: &str = "matrix vector -> vector | matrix matrix -> matrix";
const RIGHT_DIVISION: &str = "row_vector matrix -> row_vector | matrix matrix -> matrix";
const COVARIANCE: &str = "real[] real real -> matrix | real[] real[] real real -> matrix \
    | line[] real real -> matrix | line[] real real[] -> matrix \
    | line[] line[] real real -> matrix | line[] line[] real real[] -> matrix";

/// With each entry times a function of its place.
fn scaled(
    x: &Value,
    sizes: [usize; 2],
    multiple: impl Fn(usize, usize) -> Number,
) -> Result<Value> {
    same_sizes(x.dims(), &sizes)?;
    let entry = |i, j| {
        if x.at(i, j).is(ZERO) {
            ZERO
        } else {
            multiple(i, j) * x.at(i, j)
        }
    };
    Value::matrix(sizes[0], sizes[1], entry)
}

fn add_diag(given: &[Value]) -> Result<Value> {
    let (x, (rows, cols)) = (&given[0], rows_and_cols(&given[0]));
    let sums = diagonal(x).zip(&given[1], |a, b| a + b)?;
    Value::matrix(rows, cols, |i, j| {
        if i == j {
            sums.numbers()[i]
        } else {
            x.at(i, j)
        }
    })
}

/// B' A B.
fn quad_form(given: &[Value]) -> Result<Value> {
    product(&transposed(&given[1]), &product(&given[0], &given[1])?)
}

fn quad_form_sym(given: &[Value]) -> Result<Value> {
    let found = quad_form(&[symmetric(&given[0])?, given[1].clone()])?;
    if found.dims().is_empty() {
        Ok(found)
    } else {
        mirrored(&found)
    }
}

fn solve_spd(matrix: &Value, right: &Value) -> Result<Value> {
    let factor = cholesky(matrix)?;
    solve_lower(&factor, true, &solve_lower(&factor, false, right)?)
}

/// The values and the vectors.
fn eigen(x: &Value) -> Result<[Value; 2]> {
    let size = square(x)?;
    afford([size, size, 10 * size])?;
    if size == 0 {
        return Ok([diagonal(x), x.clone()]);
    }
    let mut values = Number::block(Block::Eigen { size }, symmetric(x)?.numbers());
    let vectors = Value::from_first_fastest(x.shape(), values.split_off(size));
    Ok([values.into_iter().collect(), vectors])
}

/// Q and R, by Householder's reflections, with no negative number on R's diagonal.
fn qr(x: &Value, is_thin: bool) -> Result<[Value; 2]> {
    let (rows, cols) = rows_and_cols(x);
    let kept = if is_thin { rows.min(cols) } else { rows };
    afford([rows, 4 * cols, kept.max(cols)])?;
    let (mut columns, mut normals, mut signs) = (transposed(x), Vec::new(), vec![ONE; kept]);
    let reflect = |normal: &[Number], columns: &mut Value| {
        for column in columns
            .numbers_mut()
            .chunks_mut(rows)
            .map(|own| &mut own[rows - normal.len()..])
        {
            let share = Number::dot(normal, column);
            (column.iter_mut().zip(normal)).for_each(|(entry, own)| *entry = *entry - share * *own);
        }
    };
    for j in 0..rows.min(cols) {
        let mut normal = columns.numbers()[j * rows..][j..rows].to_vec();
        signs[j] = normal[0].below(0.0).select(1.0, -1.0);
        normal[0] = normal[0] - signs[j] * Number::dot(&normal, &normal).sqrt();
        let square = Number::dot(&normal, &normal);
        let multiple = square.equals(0.0).select(0.0, (2.0 / square).sqrt());
        normals.push(
            normal
                .into_iter()
                .map(|own| own * multiple)
                .collect::<Vec<_>>(),
        );
        reflect(&normals[j], &mut columns);
    }
    let mut basis = Value::matrix(kept, rows, |j, i| if i == j { signs[j] } else { ZERO })?;
    normals
        .iter()
        .rev()
        .for_each(|normal| reflect(normal, &mut basis));
    let upper = Value::matrix(kept, cols, |i, j| {
        if i > j {
            ZERO
        } else {
            signs[i] * columns.at(j, i)
        }
    })?;
    Ok([transposed(&basis), upper])
}

/// A small one by its cofactors, which is smooth where it is zero too.
fn signed_determinant(x: &Value) -> Result<Number> {
    let minor =
        |i: usize, j: usize, k: usize| x.at(i, j) * x.at(i + 1, k) - x.at(i, k) * x.at(i + 1, j);
    Ok(match square(x)? {
        1 => x.number(),
        2 => minor(0, 0, 1),
        3 => {
            x.at(0, 0) * minor(1, 1, 2) - x.at(0, 1) * minor(1, 0, 2) + x.at(0, 2) * minor(1, 0, 1)
        }
        _ => determinant(x).map(|[log, sign]| sign * log.exp())?,
    })
}

/// By scaling, Taylor's series and squaring.
fn matrix_exp(x: &Value) -> Result<Value> {
    let (size, norm) = (
        square(x)?,
        x.map(Number::abs).each().sum::<Number>().required()?,
    );
    if !norm.is_finite() {
        refuse!(Rejection, "The matrix must be finite.");
    }
    let halvings = (2.0 * norm).log2().ceil().max(0.0) as i32;
    afford([size * size, size, 14 + halvings as usize])?;
    let (small, identity) = (x.map(|own| own * 0.5_f64.powi(halvings)), identity(size)?);
    let mut sum = identity.clone();
    for k in (1..=14_usize).rev() {
        sum = product(&small, &sum)?.zip(&identity, |term, one| term / k + one)?;
    }
    (0..halvings).try_fold(sum, |own, _| product(&own, &own))
}

fn matrix_power(given: &[Value]) -> Result<Value> {
    let (mut base, mut power, mut found) = (
        given[0].clone(),
        size(&given[1])?,
        identity(square(&given[0])?)?,
    );
    while power > 0 {
        found = if power % 2 == 1 {
            product(&found, &base)?
        } else {
            found
        };
        (base, power) = (product(&base, &base)?, power / 2);
    }
    Ok(found)
}

/// The entries that are not zero, their columns, and where each row starts.
fn sparse(x: &Value) -> Result<[Value; 3]> {
    let ((rows, cols), [mut entries, mut columns, mut starts]) =
        (rows_and_cols(x), <[Vec<Number>; 3]>::default());
    for i in 0..=rows {
        starts.push((entries.len() + 1).into());
        for j in (0..cols).filter(|_| i < rows) {
            if x.at(i, j).required()? != 0.0 {
                entries.push(x.at(i, j));
                columns.push((j + 1).into());
            }
        }
    }
    Ok([entries, columns, starts].map(Value::from_iter))
}

fn sparse_product(given: &[Value]) -> Result<Value> {
    let [rows, cols, entries, columns, starts, vector] = given else {
        unreachable!("it has six arguments")
    };
    same_sizes(
        &[size(rows)? + 1, size(cols)?, entries.count()],
        &[starts.count(), vector.count(), columns.count()],
    )?;
    let pick = |column: Number| Ok(vector.numbers()[position(column, vector.count(), "")?]);
    let gathered: Vec<Number> = columns.each().map(pick).collect::<Result<_>>()?;
    let row = |ends: &[Number]| {
        let [first, end] = [0, 1].map(|k| position(ends[k], gathered.len() + 1, ""));
        let (first, end) = (first?, end?);
        Ok(Number::dot(
            &entries.numbers()[first..end.max(first)],
            &gathered[first..],
        ))
    };
    starts.numbers().windows(2).map(row).collect()
}

/// `shape` takes the squared distance and the squared length scale, where that is one number.
fn covariance(given: &[Value], shape: impl Fn(Number, Number) -> Number) -> Result<Value> {
    let (points, [sd, length]) = given.split_last_chunk().expect("it has three arguments");
    let (one, other) = (&points[0], &points[points.len() - 1]);
    let ((rows, width), (cols, other_width)) = (rows_and_cols(one), rows_and_cols(other));
    let is_shared = length.dims().is_empty();
    same_sizes(
        &[width; 2],
        &[other_width, if is_shared { width } else { length.count() }],
    )?;
    let penalty = super::Domain::Positive
        .accept_all(&[sd.numbers(), length.numbers()].concat(), "The scale")?;
    let variance = sd.number().square() + penalty;
    let weights = if is_shared {
        vec![ONE; width]
    } else {
        length.map(|own| 1.0 / own.square()).numbers().to_vec()
    };
    let scale = if is_shared { length.number() } else { ONE };
    afford([rows, cols, 30 * width])?;
    Value::matrix(rows, cols, |i, j| {
        let gap =
            |k: usize| (one.numbers()[i * width + k] - other.numbers()[j * width + k]).square();
        let is_same = points.len() == 1 && i == j;
        match Number::dot(&(0..width).map(gap).collect::<Vec<_>>(), &weights) {
            squared if is_same || squared.is(ZERO) => variance,
            squared => variance * shape(squared, scale),
        }
    })
}

fn matern(given: &[Value], twice_order: f64) -> Result<Value> {
    covariance(given, |squared, length| {
        let r = (twice_order * squared).sqrt() / length;
        (-r).exp()
            * match twice_order {
                1.0 => ONE,
                3.0 => 1.0 + r,
                _ => 1.0 + r + r.square() / 3.0,
            }
    })
}

fn periodic(given: &[Value]) -> Result<Value> {
    let (period, rest) = given.split_last().expect("it has a period");
    let angle = PI / period.number()
        + super::Domain::Positive.accept_all(period.numbers(), "The period")?;
    covariance(rest, |squared, length| {
        (-2.0 * ((angle * squared.sqrt()).unary(Sin) / length).square()).exp()
    })
}

/// A vector of logits for each row of the predictors.
fn logits(given: &[Value]) -> Result<Value> {
    let (found, intercepts) = (product(&given[0], &given[2])?, &given[1]);
    same_sizes(&given[2].dims()[1..], intercepts.dims())?;
    Value::build(found.shape(), |k| {
        found.numbers()[k] + intercepts.numbers()[k % intercepts.count()]
    })
}

#[rustfmt::skip]
pub const ENTRIES: &[Entry] = &[
    (
        "' transpose", "vector -> row_vector | row_vector -> vector | matrix -> matrix",
        Whole(|given| Ok(transposed(&given[0]))),
    ),
    ("* multiply", "row_vector vector -> real", Whole(reductions::dot)),
    (
        "* multiply",
        "matrix vector -> vector | row_vector matrix -> row_vector | matrix matrix -> matrix",
        Whole(|given| product(&given[0], &given[1])),
    ),
    ("* multiply", "vector row_vector -> matrix", Whole(|given| {
        Value::matrix(given[0].count(), given[1].count(), |i, j| given[0].numbers()[i] * given[1].numbers()[j])
    })),
    ("\\ mdivide_left", LEFT_DIVISION, Whole(|given| solve(&given[0], &given[1]))),
    (
        "/ mdivide_right", RIGHT_DIVISION,
        Whole(|given| Ok(transposed(&solve(&transposed(&given[1]), &transposed(&given[0]))?))),
    ),
    ("mdivide_left_tri_low", LEFT_DIVISION, Whole(|given| solve_lower(&given[0], false, &given[1]))),
    (
        "mdivide_right_tri_low", RIGHT_DIVISION,
        Whole(|given| Ok(transposed(&solve_lower(&given[1], true, &transposed(&given[0]))?))),
    ),
    ("mdivide_left_spd", LEFT_DIVISION, Whole(|given| solve_spd(&given[0], &given[1]))),
    (
        "mdivide_right_spd", RIGHT_DIVISION,
        Whole(|given| Ok(transposed(&solve_spd(&given[1], &transposed(&given[0]))?))),
    ),
    ("inverse", "matrix -> matrix", Whole(|given| solve(&given[0], &identity(square(&given[0])?)?))),
    ("inverse_spd", "matrix -> matrix", Whole(|given| inverse_from_factor(&cholesky(&given[0])?))),
    ("chol2inv", "matrix -> matrix", Whole(|given| inverse_from_factor(&given[0]))),
    ("cholesky_decompose", "matrix -> matrix", Whole(|given| cholesky(&given[0]))),
    ("determinant", "matrix -> real", Whole(|given| signed_determinant(&given[0]).map(Value::from))),
    ("log_determinant", "matrix -> real", Whole(|given| Ok(determinant(&given[0])?[0].into()))),
    ("log_determinant_spd", "matrix -> real", Whole(|given| Ok((2.0 * log_determinant(&cholesky(&given[0])?)).into()))),
    ("eigenvalues_sym", "matrix -> vector", Whole(|given| eigen(&given[0]).map(|[values, _]| values))),
    ("eigenvectors_sym", "matrix -> matrix", Whole(|given| eigen(&given[0]).map(|[_, vectors]| vectors))),
    ("qr_thin_Q", "matrix -> matrix", Whole(|given| qr(&given[0], true).map(|[q, _]| q))),
    ("qr_Q", "matrix -> matrix", Whole(|given| qr(&given[0], false).map(|[q, _]| q))),
    ("qr_thin_R", "matrix -> matrix", Whole(|given| qr(&given[0], true).map(|[_, r]| r))),
    ("qr_R", "matrix -> matrix", Whole(|given| qr(&given[0], false).map(|[_, r]| r))),
    ("matrix_exp", "matrix -> matrix", Whole(|given| matrix_exp(&given[0]))),
    ("matrix_exp_multiply", "matrix matrix -> matrix", Whole(|given| product(&matrix_exp(&given[0])?, &given[1]))),
    ("matrix_power", "matrix int -> matrix", Whole(matrix_power)),
    ("identity_matrix", "int -> matrix", Whole(|given| identity(size(&given[0])?))),
    ("diagonal", "matrix -> vector", Whole(|given| Ok(diagonal(&given[0])))),
    ("trace", "matrix -> real", Whole(|given| Ok(diagonal(&given[0]).each().sum::<Number>().into()))),
    ("diag_matrix", "vector -> matrix", Whole(|given| {
        add_diag(&[Value::build(Dims::of(&[given[0].count(); 2]), |_| ZERO)?, given[0].clone()])
    })),
    ("add_diag", "matrix real -> matrix | matrix line -> matrix", Whole(add_diag)),
    ("symmetrize_from_lower_tri", "matrix -> matrix", Whole(|given| mirrored(&given[0]))),
    ("diag_pre_multiply", "line matrix -> matrix", Whole(|given| {
        scaled(&given[1], [given[0].count(), given[1].dims()[1]], |i, _| given[0].numbers()[i])
    })),
    ("diag_post_multiply", "matrix line -> matrix", Whole(|given| {
        scaled(&given[0], [given[0].dims()[0], given[1].count()], |_, j| given[1].numbers()[j])
    })),
    ("quad_form_diag", "matrix line -> matrix", Whole(|given| {
        scaled(&given[0], [given[1].count(); 2], |i, j| given[1].numbers()[i.min(j)] * given[1].numbers()[i.max(j)])
    })),
    ("quad_form", "matrix vector -> real | matrix matrix -> matrix", Whole(quad_form)),
    ("quad_form_sym", "matrix vector -> real | matrix matrix -> matrix", Whole(quad_form_sym)),
    ("trace_quad_form", "matrix vector -> real | matrix matrix -> real", Whole(|given| {
        reductions::dot(&[given[1].clone(), product(&given[0], &given[1])?])
    })),
    ("tcrossprod", "matrix -> matrix", Whole(|given| times_transposed(&given[0]))),
    ("crossprod", "matrix -> matrix", Whole(|given| times_transposed(&transposed(&given[0])))),
    (
        "multiply_lower_tri_self_transpose", "matrix -> matrix",
        Whole(|given| times_transposed(&lower_triangle(&given[0])?)),
    ),
    ("csr_extract_w", "matrix -> vector", Whole(|given| sparse(&given[0]).map(|[entries, ..]| entries))),
    ("csr_extract_v", "matrix -> int[]", Whole(|given| sparse(&given[0]).map(|[_, columns, _]| columns))),
    ("csr_extract_u", "matrix -> int[]", Whole(|given| sparse(&given[0]).map(|[.., starts]| starts))),
    ("csr_matrix_times_vector", "int int vector int[] int[] vector -> vector", Whole(sparse_product)),
    ("gp_exp_quad_cov cov_exp_quad", COVARIANCE, Whole(|given| {
        covariance(given, |squared, length| (squared * (-0.5 / length.square())).exp())
    })),
    ("gp_exponential_cov", COVARIANCE, Whole(|given| matern(given, 1.0))),
    ("gp_matern32_cov", COVARIANCE, Whole(|given| matern(given, 3.0))),
    ("gp_matern52_cov", COVARIANCE, Whole(|given| matern(given, 5.0))),
    (
        "gp_periodic_cov",
        "real[] real real real -> matrix | real[] real[] real real real -> matrix \
         | line[] real real real -> matrix | line[] line[] real real real -> matrix",
        Whole(periodic),
    ),
    (
        "categorical_logit_glm_logits", "matrix vector matrix -> vector[] | row_vector vector matrix -> vector",
        Whole(logits),
    ),
];
