//! Functions of all the numbers of a container together.

use super::Entry;
use super::Implementation::Whole;
use super::algebra::transposed;
use crate::code::Structure;
use crate::fault::{Result, refuse};
use crate::number::{IMPOSSIBLE, INFINITE, Number, ONE, ZERO};
use crate::value::{Dims, Value, same_sizes};
use suffbayes_program::scalar::Scalar::{Max, Min};

const TO_REAL: &str = "flat -> real";
const KEEPS_INT: &str = "int[] -> int | flat -> real";

pub fn log_sum_exp(all: &[Number]) -> Number {
    let top = all
        .iter()
        .fold(f64::NEG_INFINITY, |top, own| top.max(own.plain()));
    match top
        + all
            .iter()
            .map(|own| (own.plain() - top).exp())
            .sum::<f64>()
            .ln()
    {
        known if known.is_finite() => known.into(),
        _ => Number::joined(all, IMPOSSIBLE, Number::ln_add),
    }
}

pub fn log_softmax(x: &Value) -> Value {
    let total = log_sum_exp(x.numbers());
    x.map(|own| own - total)
}

fn filled(x: &Value) -> Result<&[Number]> {
    if x.count() == 0 {
        refuse!(
            Misuse,
            "This needs at least one element, and there are none."
        );
    }
    Ok(x.numbers())
}

fn mean(x: &Value) -> Result<Number> {
    Ok(filled(x)?.iter().copied().sum::<Number>() / x.count())
}

fn squares(x: &Value) -> Number {
    Number::dot(x.numbers(), x.numbers())
}

fn variance(x: &Value) -> Result<Number> {
    let mean = mean(x)?;
    Ok(squares(&x.map(|own| own - mean)) / (x.count() - 1).max(1))
}

fn squared_distance(given: &[Value]) -> Result<Number> {
    same_sizes(given[0].dims(), given[1].dims())?;
    Ok(squares(&given[0].zip(&given[1], |a, b| a - b)?))
}

pub fn dot(given: &[Value]) -> Result<Value> {
    same_sizes(given[0].dims(), given[1].dims())?;
    Ok(Number::dot(given[0].numbers(), given[1].numbers()).into())
}

/// Of the first argument with the last.
fn dots_of_rows(given: &[Value]) -> Result<Value> {
    let (one, other) = (&given[0], &given[given.len() - 1]);
    same_sizes(one.dims(), other.dims())?;
    let width = one.dims().get(1).copied().unwrap_or(1);
    let dot = |i: usize| {
        Number::dot(
            &one.numbers()[i * width..][..width],
            &other.numbers()[i * width..],
        )
    };
    Ok((0..one.dims()[0]).map(dot).collect())
}

fn dots_of_columns(given: &[Value]) -> Result<Value> {
    dots_of_rows(&given.iter().map(transposed).collect::<Vec<_>>())
}

fn dot_of_all(given: &[Value]) -> Result<Value> {
    let dot = dot(&[given[0].clone(), given[given.len() - 1].clone()])?;
    Ok(dot.each().collect())
}

/// Counted from 0. Ties keep their order.
fn order(x: &Value, is_rising: bool) -> Result<Vec<usize>> {
    let values: Vec<f64> = x.each().map(Number::required).collect::<Result<_>>()?;
    if values.iter().any(|own| own.is_nan()) {
        refuse!(Rejection, "NaN cannot be sorted.");
    }
    let (mut order, sign) = (
        (0..values.len()).collect::<Vec<_>>(),
        if is_rising { 1.0 } else { -1.0 },
    );
    order.sort_by(|a, b| (sign * values[*a] + 0.0).total_cmp(&(sign * values[*b] + 0.0)));
    Ok(order)
}

fn sorted(x: &Value, is_rising: bool) -> Result<Value> {
    Ok(order(x, is_rising)?
        .into_iter()
        .map(|k| x.numbers()[k])
        .collect())
}

fn sort_indices(x: &Value, is_rising: bool) -> Result<Value> {
    Ok(order(x, is_rising)?
        .into_iter()
        .map(|k| Number::from(k + 1))
        .collect())
}

/// R's default kind.
fn quantile(given: &[Value]) -> Result<Value> {
    let (all, last) = (sorted(&given[0], true)?, filled(&given[0])?.len() - 1);
    let one = |chance: Number| {
        if !(0.0..=1.0).contains(&chance.required()?) {
            refuse!(
                Rejection,
                "The chance of a quantile must lie between 0 and 1."
            );
        }
        let below = (chance.required()? * last as f64) as usize;
        let [low, high] = [below, last.min(below + 1)].map(|k| all.numbers()[k]);
        Ok(low + (chance * last - below).times_unless_zero(high - low))
    };
    Ok(Value::new(
        given[1].shape(),
        given[1].each().map(one).collect::<Result<_>>()?,
    ))
}

fn rank(given: &[Value]) -> Result<Value> {
    let own = given[0].numbers()[crate::run::position(given[1].number(), given[0].count(), "")?];
    Ok(given[0]
        .each()
        .map(|other| other.below(own))
        .sum::<Number>()
        .into())
}

fn log_mix(given: &[Value]) -> Result<Value> {
    let (logs, size) = (given[0].map(Number::ln), filled(&given[0])?.len());
    same_sizes(&[size], &given[1].dims()[given[1].dims().len() - 1..])?;
    let penalty = super::Domain::Chance.accept_all(given[0].numbers(), "A share")?;
    let one = |own: &[Number]| {
        log_sum_exp(
            &logs
                .each()
                .zip(own)
                .map(|(a, b)| a + *b)
                .collect::<Vec<_>>(),
        )
    };
    Ok((given[1].numbers().chunks(size).map(one).sum::<Number>() + penalty).into())
}

/// The forward algorithm, from the log densities of each state at each time, the moves and the first chances.
fn hmm_marginal(given: &[Value]) -> Result<Value> {
    let (by_time, size) = (transposed(&given[0]), given[2].count());
    same_sizes(
        &[size; 3],
        &[given[0].dims()[0], given[1].dims()[0], given[1].dims()[1]],
    )?;
    super::afford([filled(&by_time)?.len(), size, 1000])?;
    let penalty =
        super::structure_penalty(Structure::RowStochastic, &given[1], "The transition matrix")?
            + super::structure_penalty(Structure::Simplex, &given[2], "The first state's chances")?;
    let (moves, mut ahead, mut logs) = (
        transposed(&given[1]).map(Number::ln),
        given[2].map(Number::ln),
        Vec::new(),
    );
    for densities in by_time.numbers().chunks(size) {
        logs = ahead.each().zip(densities).map(|(a, b)| a + *b).collect();
        let arriving = |moves: &[Number]| {
            log_sum_exp(
                &logs
                    .iter()
                    .zip(moves)
                    .map(|(a, b)| *a + *b)
                    .collect::<Vec<_>>(),
            )
        };
        ahead = moves.numbers().chunks(size).map(arriving).collect();
    }
    Ok((log_sum_exp(&logs) + penalty).into())
}

fn cumulative_sum(given: &[Value]) -> Result<Value> {
    let mut total = ZERO;
    Value::build(Dims::of(given[0].dims()), |k| {
        total = total + given[0].numbers()[k];
        total
    })
}

fn extreme(x: &Value, empty: Number, join: fn(Number, Number) -> Number) -> Result<Value> {
    Ok(Number::joined(x.numbers(), empty, join).into())
}

#[rustfmt::skip]
pub const ENTRIES: &[Entry] = &[
    ("sum", KEEPS_INT, Whole(|given| Ok(given[0].each().sum::<Number>().into()))),
    ("prod", KEEPS_INT, Whole(|given| Ok(Number::joined(given[0].numbers(), ONE, |a, b| a * b).into()))),
    ("max", "int[] -> int", Whole(|given| filled(&given[0]).and(extreme(&given[0], ZERO, |a, b| a.binary(Max, b))))),
    ("min", "int[] -> int", Whole(|given| filled(&given[0]).and(extreme(&given[0], ZERO, |a, b| a.binary(Min, b))))),
    ("max", TO_REAL, Whole(|given| extreme(&given[0], IMPOSSIBLE, |a, b| a.binary(Max, b)))),
    ("min", TO_REAL, Whole(|given| extreme(&given[0], INFINITE, |a, b| a.binary(Min, b)))),
    ("mean", TO_REAL, Whole(|given| mean(&given[0]).map(Value::from))),
    ("variance", TO_REAL, Whole(|given| variance(&given[0]).map(Value::from))),
    ("sd", TO_REAL, Whole(|given| Ok(variance(&given[0])?.sqrt().into()))),
    ("log_sum_exp", TO_REAL, Whole(|given| Ok(log_sum_exp(given[0].numbers()).into()))),
    ("log_mix", "list list -> real | list line[] -> real", Whole(log_mix)),
    ("hmm_marginal", "matrix matrix vector -> real", Whole(hmm_marginal)),
    ("softmax", "V -> V", Whole(|given| Ok(log_softmax(&given[0]).map(Number::exp)))),
    ("log_softmax", "V -> V | real[] -> real[]", Whole(|given| Ok(log_softmax(&given[0])))),
    ("cumulative_sum", "V -> V | int[] -> int[] | real[] -> real[]", Whole(cumulative_sum)),
    ("dot_product", "list list -> real", Whole(dot)),
    ("dot_self", "list -> real", Whole(|given| Ok(squares(&given[0]).into()))),
    ("norm1", "list -> real", Whole(|given| Ok(given[0].map(Number::abs).each().sum::<Number>().into()))),
    ("norm2", "list -> real", Whole(|given| Ok(squares(&given[0]).sqrt().into()))),
    (
        "squared_distance", "list list -> real | real real -> real",
        Whole(|given| squared_distance(given).map(Value::from)),
    ),
    ("distance", "list list -> real", Whole(|given| Ok(squared_distance(given)?.sqrt().into()))),
    ("rows_dot_product", "matrix matrix -> vector | vector vector -> vector", Whole(dots_of_rows)),
    ("rows_dot_self", "matrix -> vector | vector -> vector", Whole(dots_of_rows)),
    ("rows_dot_product", "row_vector row_vector -> vector", Whole(dot_of_all)),
    ("rows_dot_self", "row_vector -> vector", Whole(dot_of_all)),
    (
        "columns_dot_product", "matrix matrix -> row_vector | row_vector row_vector -> row_vector",
        Whole(dots_of_columns),
    ),
    ("columns_dot_self", "matrix -> row_vector | row_vector -> row_vector", Whole(dots_of_columns)),
    ("columns_dot_product", "vector vector -> row_vector", Whole(dot_of_all)),
    ("columns_dot_self", "vector -> row_vector", Whole(dot_of_all)),
    ("sort_asc", "V -> V | int[] -> int[] | real[] -> real[]", Whole(|given| sorted(&given[0], true))),
    ("sort_desc", "V -> V | int[] -> int[] | real[] -> real[]", Whole(|given| sorted(&given[0], false))),
    ("sort_indices_asc", "list -> int[]", Whole(|given| sort_indices(&given[0], true))),
    ("sort_indices_desc", "list -> int[]", Whole(|given| sort_indices(&given[0], false))),
    ("rank", "list int -> int", Whole(rank)),
    ("quantile", "list real -> real | list real[] -> real[]", Whole(quantile)),
];
