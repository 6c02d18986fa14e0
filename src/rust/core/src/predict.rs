//! Row by row under each draw, for models of one response: the linear predictor and what a family
//! makes of it.

use crate::family::{Family, Name, Shape, with_family};
use crate::job::{Job, Result, ensure_room};
use crate::math::special::{exp_unbounded, ln};
use crate::math::{Matrix, axpy, vectorised};
use crate::random::stream;
use rayon::prelude::*;
use serde::Deserialize;

const TINIEST: f64 = f64::from_bits(1);

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    Linpred,
    /// The linear predictor through the inverse link.
    Transformed,
    Epred,
    Predict,
    LogLik,
}

/// `design * draws' + offset`: a row of the design for each row of data, a row of `draws` for each
/// draw.
#[derive(Deserialize)]
pub struct Predictor {
    pub design: Matrix,
    pub draws: Matrix,
    pub offset: Vec<f64>,
}

/// One term of a grouping factor: each row's multiplier, and its column (from 1) among the draws of
/// the effects.
#[derive(Deserialize)]
pub struct GroupTerm {
    pub z: Vec<f64>,
    pub column: Vec<usize>,
    pub draws: Matrix,
}

#[derive(Deserialize)]
pub struct Request {
    pub quantity: Quantity,
    pub family: Name,
    pub mean: Predictor,
    pub groups: Vec<GroupTerm>,
    /// Draws of the shape or sigma, unless `log_sigma` predicts it.
    pub shape: Vec<f64>,
    pub log_sigma: Option<Predictor>,
    /// Each row's known standard error, if it has one.
    pub se: Option<Vec<f64>>,
    pub trials: Vec<f64>,
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    /// With the seed, a row's id fixes its random numbers.
    pub row_ids: Vec<u64>,
    pub seed: u64,
}

impl Predictor {
    #[inline(always)]
    fn row(&self, i: usize, out: &mut [f64]) {
        out.fill(self.offset[i]);
        for j in (0..self.design.cols).filter(|j| self.design[(i, *j)] != 0.0) {
            axpy(out, self.design[(i, j)], self.draws.col(j));
        }
    }
}

impl Request {
    /// Sets the draws of a row's sigma and of its log, if they differ from row to row.
    #[inline(always)]
    fn row_shapes(&self, i: usize, values: &mut [f64], logs: &mut [f64]) {
        if let Some(log_sigma) = &self.log_sigma {
            log_sigma.row(i, logs);
            // A sigma of exactly zero would make a perfect fit's z-score NaN.
            values
                .iter_mut()
                .zip(logs.iter())
                .for_each(|(value, log)| *value = exp_unbounded(*log).max(TINIEST));
        } else if self.se.is_some() {
            values.copy_from_slice(&self.shape);
            logs.iter_mut()
                .zip(&self.shape)
                .for_each(|(log, value)| *log = ln(*value));
        }
        if let Some(se) = self.se.as_ref().map(|se| se[i]).filter(|se| *se > 0.0) {
            // The root of the sum of squares, from the larger of the two so that neither square
            // overflows.
            let log_se = se.ln();
            for (value, log) in values.iter_mut().zip(logs) {
                let (larger, log_larger) = if *value > se {
                    (*value, *log)
                } else {
                    (se, log_se)
                };
                let ratio = value.min(se) / larger;
                let growth = (1.0 + ratio * ratio).sqrt();
                (*value, *log) = (larger * growth, log_larger + ln(growth));
            }
        }
    }

    #[inline(always)]
    fn row<F: Family>(&self, i: usize, (shapes, logs): (&mut [f64], &mut [f64]), out: &mut [f64]) {
        self.mean.row(i, out);
        for term in &self.groups {
            axpy(out, term.z[i], term.draws.col(term.column[i] - 1));
        }
        let (shapes, logs) = (&mut shapes[..out.len()], &mut logs[..out.len()]);
        self.row_shapes(i, shapes, logs);
        match self.quantity {
            Quantity::Linpred => {}
            Quantity::Transformed => out.iter_mut().for_each(|eta| *eta = F::inverse_link(*eta)),
            Quantity::Epred => {
                let trials = self.trials[i];
                for s in 0..out.len() {
                    out[s] = F::mean(out[s], trials, shapes[s]);
                }
            }
            Quantity::Predict => {
                let mut rng = stream(self.seed, &[self.row_ids[i]]);
                for s in 0..out.len() {
                    out[s] = F::draw(out[s], self.trials[i], shapes[s], &mut rng);
                }
            }
            Quantity::LogLik if self.weights[i] == 0.0 => out.fill(0.0),
            Quantity::LogLik => {
                let (row, weight) = (F::row(self.y[i], self.trials[i]), self.weights[i]);
                for s in 0..out.len() {
                    out[s] = weight
                        * F::row_log_lik(
                            out[s],
                            &row,
                            Shape {
                                value: shapes[s],
                                log: logs[s],
                            },
                        );
                }
                if let Some(tabled) = row.tabled {
                    for s in 0..out.len() {
                        out[s] += weight * F::shape_term(tabled, shapes[s]).0;
                    }
                }
            }
        }
    }

    fn fill<F: Family>(&self, out: &mut Matrix, job: &Job) -> Result<()> {
        let logs: Vec<f64> = self.shape.iter().map(|shape| shape.ln()).collect();
        out.data
            .par_chunks_mut(out.rows)
            .enumerate()
            .try_for_each_init(
                || (self.shape.clone(), logs.clone()),
                |(shapes, logs), (i, out)| {
                    vectorised(
                        #[inline(always)]
                        || self.row::<F>(i, (shapes, logs), out),
                    );
                    job.check()
                },
            )
    }

    /// A row for each draw and a column for each row of data.
    pub fn evaluate(&self, job: &Job) -> Result<Matrix> {
        ensure_room(2.0 * self.shape.len() as f64 * self.mean.design.rows as f64)?;
        let mut out = Matrix::zeros(self.shape.len(), self.mean.design.rows);
        with_family!(self.family, self.fill(&mut out, job))?;
        Ok(out)
    }
}
