//! What is computed from draws. Each function takes a matrix with a column for each quantity.

mod convergence;
mod psis;
mod summary;

pub use convergence::convergence;
pub use psis::{leave_one_out, smooth_weights, widely_applicable};
pub use summary::{mean_and_sd, summarise};

use crate::job::{Job, Result};
use crate::math::Matrix;
use rayon::prelude::*;

/// A row for each column of `draws`, which `describe` fills in with the help of some scratch space.
fn describe_columns<S: Default>(
    draws: &[f64],
    rows: usize,
    width: usize,
    job: &Job,
    describe: impl Fn(&mut S, &[f64], &mut [f64]) + Sync,
) -> Result<Matrix> {
    let mut out = Matrix::zeros(width, draws.len() / rows);
    out.data
        .par_chunks_mut(width)
        .zip(draws.par_chunks(rows))
        .try_for_each_init(S::default, |scratch, (out, column)| {
            describe(scratch, column, out);
            job.check()
        })?;
    Ok(out.transposed())
}
