//! Means, spreads and quantiles, as R computes them.

use crate::job::{Job, Result};
use crate::math::{Matrix, sum_by, vectorised};

#[inline(always)]
pub fn mean_and_sd(x: &[f64]) -> (f64, f64) {
    let (first, count) = (x[0], x.len() as f64);
    let mean = first + sum_by(x, |x| x - first) / count;
    (
        mean,
        (sum_by(x, |x| (x - mean) * (x - mean)) / (count - 1.0)).sqrt(),
    )
}

/// R's default quantile of `count` values, given a way to find the value of each rank.
pub(super) fn quantile(count: usize, p: f64, mut ranked: impl FnMut(usize) -> f64) -> f64 {
    let position = (count - 1) as f64 * p;
    let (low, high) = (
        ranked(position.floor() as usize),
        ranked(position.ceil() as usize),
    );
    if low == high {
        low
    } else {
        (1.0 - position.fract()) * low + position.fract() * high
    }
}

fn select_quantile(values: &mut [f64], p: f64) -> f64 {
    // The upper of the two ranks is the least of what selecting the lower leaves above it.
    let mut selected = None;
    quantile(values.len(), p, |rank| match selected.replace(rank) {
        None => *values.select_nth_unstable_by(rank, f64::total_cmp).1,
        Some(_) => values[rank..].iter().copied().fold(f64::INFINITY, f64::min),
    })
}

/// The mean and SD (or, if `robust`, the median and MAD) of each column, then its quantiles.
pub fn summarise(
    draws: &[f64],
    rows: usize,
    probabilities: &[f64],
    robust: bool,
    job: &Job,
) -> Result<Matrix> {
    super::describe_columns(
        draws,
        rows,
        2 + probabilities.len(),
        job,
        |values: &mut Vec<f64>, column, out| {
            (out[0], out[1]) = vectorised(
                #[inline(always)]
                || mean_and_sd(column),
            );
            if out[0].is_nan() && column.iter().any(|x| x.is_nan()) {
                return out.fill(f64::NAN);
            }
            column.clone_into(values);
            for (slot, p) in out[2..].iter_mut().zip(probabilities) {
                *slot = select_quantile(values, *p);
            }
            if robust {
                out[0] = select_quantile(values, 0.5);
                values.iter_mut().for_each(|x| *x = (*x - out[0]).abs());
                out[1] = 1.4826 * select_quantile(values, 0.5);
            }
        },
    )
}
