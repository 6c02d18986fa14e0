//! Functions that make, measure, cut and join containers.

use super::Implementation::Whole;
use super::algebra::transposed;
use super::{Entry, size};
use crate::fault::{Result, refuse};
use crate::number::{Number, ONE, ZERO};
use crate::run::{Pick, picked, position};
use crate::value::{Dims, Value, same_sizes};

fn size_along(given: &[Value], dimension: usize) -> Result<Value> {
    Ok(given[0].dims().get(dimension).copied().unwrap_or(1).into())
}

/// A vector counts as a matrix, with a size of 1 before so many of the last sizes.
fn dims(x: &Value, one_before: Option<usize>) -> Result<Value> {
    let (first, last) = x.dims().split_at(x.dims().len() - one_before.unwrap_or(0));
    Ok(first
        .iter()
        .chain(one_before.map(|_| &1))
        .chain(last)
        .map(|own| Number::from(*own))
        .collect())
}

/// The first argument, as often as the others say.
fn repeated(given: &[Value]) -> Result<Value> {
    let sizes: Vec<usize> = given[1..].iter().map(size).collect::<Result<_>>()?;
    let dims = sizes.iter().chain(given[0].dims()).copied().collect();
    Value::build(dims, |k| given[0].numbers()[k % given[0].count()])
}

fn constant(given: &[Value], number: Number) -> Result<Value> {
    Value::build(Dims::of(&[size(&given[0])?]), |_| number)
}

fn one_hot(given: &[Value]) -> Result<Value> {
    let place = position(given[1].number(), size(&given[0])?, "")?;
    Value::build(Dims::of(&[size(&given[0])?]), |k| (k == place).into())
}

fn spaced(given: &[Value]) -> Result<Value> {
    let (count, low, high) = (size(&given[0])?, given[1].number(), given[2].number());
    if high.below(low).current() == Some(1.0) {
        refuse!(Rejection, "The upper end is below the lower.");
    }
    let at = |k: usize| {
        if k + 1 == count {
            high
        } else {
            low + (high - low) / (count - 1) * k
        }
    };
    Value::build(Dims::of(&[count]), at)
}

/// In the largest whole steps that fit or, where there are too many, each as often as the others.
fn spaced_integers(given: &[Value]) -> Result<Value> {
    let (count, low, high) = (
        size(&given[0])?,
        given[1].number().required()?,
        given[2].number().required()?,
    );
    if count == 1 || high < low {
        return spaced(given);
    }
    let span = (high - low) as usize;
    let step = |k: usize| {
        if span + 1 < count {
            k / count.div_ceil(span + 1)
        } else {
            k * (span / (count - 1))
        }
    };
    Value::build(Dims::of(&[count]), |k| (low + step(k) as f64).into())
}

fn span(first: &Value, count: &Value) -> Result<Pick> {
    let first = first.number().required()?;
    Ok(Pick::Range(first, Some(first + size(count)? as f64 - 1.0)))
}

fn at(given: &Value) -> Pick {
    Pick::One(given.number())
}

fn tail(given: &[Value]) -> Result<Value> {
    let first = given[0].dims()[0] as f64 - size(&given[1])? as f64 + 1.0;
    picked(&given[0], &[Pick::Range(first, None)], "")
}

fn reshaped(x: &Value, dims: &[usize]) -> Value {
    Value::new(Dims::of(dims), x.numbers().to_vec())
}

fn as_column(x: &Value) -> Value {
    if x.dims().len() == 2 {
        x.clone()
    } else {
        reshaped(x, &[x.count(), 1])
    }
}

fn as_row(x: &Value) -> Value {
    if x.dims().len() == 2 {
        x.clone()
    } else {
        reshaped(x, &[1, x.count()])
    }
}

/// Along the first dimension.
fn appended(one: &Value, other: &Value) -> Result<Value> {
    same_sizes(&one.dims()[1..], &other.dims()[1..])?;
    let dims = Dims::within(one.dims()[0] + other.dims()[0], &one.dims()[1..]);
    dims.room()?;
    Ok(Value::new(dims, [one.numbers(), other.numbers()].concat()))
}

fn beside(given: &[Value]) -> Result<Value> {
    let [one, other] = [0, 1].map(|k| transposed(&as_column(&given[k])));
    Ok(transposed(&appended(&one, &other)?))
}

/// Column after column, unless a fourth argument is 0. An array's own order is its rows'.
fn to_matrix(given: &[Value]) -> Result<Value> {
    let (rows, cols, numbers) = (size(&given[1])?, size(&given[2])?, given[0].first_fastest());
    same_sizes(&[Dims::of(&[rows, cols]).room()?], &[numbers.len()])?;
    match given
        .get(3)
        .map(|own| own.number().required())
        .transpose()?
    {
        Some(0.0) => Value::matrix(rows, cols, |i, j| numbers[i * cols + j]),
        _ => Value::matrix(rows, cols, |i, j| numbers[j * rows + i]),
    }
}

fn reversed(given: &[Value]) -> Result<Value> {
    let (x, count) = (&given[0], given[0].dims()[0]);
    let width = x.count() / count.max(1);
    Value::build(x.shape(), |k| {
        x.numbers()[(count - 1 - k / width) * width + k % width]
    })
}

#[rustfmt::skip]
pub const ENTRIES: &[Entry] = &[
    ("size", "any[] -> int", Whole(|given| size_along(given, 0))),
    ("size num_elements", "any -> int", Whole(|given| Ok(given[0].count().into()))),
    ("dims", "vector* -> int[]", Whole(|given| dims(&given[0], Some(0)))),
    ("dims", "row_vector* -> int[]", Whole(|given| dims(&given[0], Some(1)))),
    ("dims", "any -> int[]", Whole(|given| dims(&given[0], None))),
    ("rows", "vector -> int | matrix -> int", Whole(|given| size_along(given, 0))),
    ("rows", "row_vector -> int", Whole(|_| Ok(ONE.into()))),
    ("cols", "row_vector -> int", Whole(|given| size_along(given, 0))),
    ("cols", "vector -> int | matrix -> int", Whole(|given| size_along(given, 1))),
    ("rep_array", "T int -> T[] | T int int -> T[][] | T int int int -> T[][][]", Whole(repeated)),
    ("rep_vector", "real int -> vector", Whole(repeated)),
    ("rep_row_vector", "real int -> row_vector", Whole(repeated)),
    ("rep_matrix", "real int int -> matrix | row_vector int -> matrix", Whole(repeated)),
    ("rep_matrix", "vector int -> matrix", Whole(|given| Ok(transposed(&repeated(given)?)))),
    ("zeros_vector", "int -> vector", Whole(|given| constant(given, ZERO))),
    ("zeros_row_vector", "int -> row_vector", Whole(|given| constant(given, ZERO))),
    ("zeros_array", "int -> real[]", Whole(|given| constant(given, ZERO))),
    ("zeros_int_array", "int -> int[]", Whole(|given| constant(given, ZERO))),
    ("ones_vector", "int -> vector", Whole(|given| constant(given, ONE))),
    ("ones_row_vector", "int -> row_vector", Whole(|given| constant(given, ONE))),
    ("ones_array", "int -> real[]", Whole(|given| constant(given, ONE))),
    ("ones_int_array", "int -> int[]", Whole(|given| constant(given, ONE))),
    ("uniform_simplex", "int -> vector", Whole(|given| constant(given, 1.0 / given[0].number()))),
    ("one_hot_vector", "int int -> vector", Whole(one_hot)),
    ("one_hot_row_vector", "int int -> row_vector", Whole(one_hot)),
    ("one_hot_array", "int int -> real[]", Whole(one_hot)),
    ("one_hot_int_array", "int int -> int[]", Whole(one_hot)),
    ("linspaced_vector", "int real real -> vector", Whole(spaced)),
    ("linspaced_row_vector", "int real real -> row_vector", Whole(spaced)),
    ("linspaced_array", "int real real -> real[]", Whole(spaced)),
    ("linspaced_int_array", "int int int -> int[]", Whole(spaced_integers)),
    ("head", "V int -> V | T[] int -> T[]", Whole(|given| picked(&given[0], &[span(&ONE.into(), &given[1])?], ""))),
    ("tail", "V int -> V | T[] int -> T[]", Whole(tail)),
    (
        "segment", "V int int -> V | T[] int int -> T[]",
        Whole(|given| picked(&given[0], &[span(&given[1], &given[2])?], "")),
    ),
    ("row", "matrix int -> row_vector", Whole(|given| picked(&given[0], &[at(&given[1])], ""))),
    ("col", "matrix int -> vector", Whole(|given| picked(&given[0], &[Pick::Range(1.0, None), at(&given[1])], ""))),
    (
        "sub_row", "matrix int int int -> row_vector",
        Whole(|given| picked(&given[0], &[at(&given[1]), span(&given[2], &given[3])?], "")),
    ),
    (
        "sub_col", "matrix int int int -> vector",
        Whole(|given| picked(&given[0], &[span(&given[1], &given[3])?, at(&given[2])], "")),
    ),
    ("block", "matrix int int int int -> matrix", Whole(|given| {
        picked(&given[0], &[span(&given[1], &given[3])?, span(&given[2], &given[4])?], "")
    })),
    ("reverse", "V -> V | T[] -> T[]", Whole(reversed)),
    ("append_array", "T[] T[] -> T[]", Whole(|given| appended(&given[0], &given[1]))),
    ("append_row", "vector vector -> vector | real vector -> vector | vector real -> vector", Whole(|given| {
        appended(&given[0].each().collect(), &given[1].each().collect())
    })),
    ("append_col", "row_vector row_vector -> row_vector | real row_vector -> row_vector | row_vector \
     real -> row_vector", Whole(|given| {
        appended(&given[0].each().collect(), &given[1].each().collect())
    })),
    (
        "append_row",
        "matrix matrix -> matrix | matrix row_vector -> matrix | row_vector matrix -> matrix | \
         row_vector row_vector -> matrix",
        Whole(|given| appended(&as_row(&given[0]), &as_row(&given[1]))),
    ),
    (
        "append_col",
        "matrix matrix -> matrix | matrix vector -> matrix | vector matrix -> matrix | vector vector -> matrix",
        Whole(beside),
    ),
    ("to_vector", "flat -> vector", Whole(|given| Ok(given[0].first_fastest().into_iter().collect()))),
    ("to_row_vector", "flat -> row_vector", Whole(|given| Ok(given[0].first_fastest().into_iter().collect()))),
    ("to_array_1d", "M -> real[]", Whole(|given| Ok(given[0].first_fastest().into_iter().collect()))),
    (
        "to_array_1d",
        "int[] -> int[] | int[][] -> int[] | int[][][] -> int[] | real[] -> real[] | real[][] -> \
         real[] | real[][][] -> real[]",
        Whole(|given| Ok(given[0].each().collect())),
    ),
    ("to_array_2d", "matrix -> real[][]", Whole(|given| Ok(given[0].clone()))),
    (
        "to_matrix", "matrix -> matrix | vector -> matrix | real[][] -> matrix | row_vector[] -> matrix",
        Whole(|given| Ok(as_column(&given[0]))),
    ),
    ("to_matrix", "row_vector -> matrix", Whole(|given| Ok(as_row(&given[0])))),
    ("to_matrix", "flat int int -> matrix | flat int int int -> matrix", Whole(to_matrix)),
];
