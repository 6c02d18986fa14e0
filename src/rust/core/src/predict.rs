//! Row by row under each draw, for one response: a parameter, or what its family makes of them all.

use crate::diagnostics::{Digest, DigestScratch};
use crate::family::batch::{BATCH, Batch, Column};
use crate::family::observation::Observations;
use crate::family::{AnyFamily, Link, Pointwise};
use crate::job::{Job, Result, ensure_room};
use crate::math::{LANES, Lanes, Matrix, axpy, vectorised};
use crate::random::stream;
use crate::stats::Reals;
use rayon::prelude::*;
use serde::Deserialize;
use std::ops::Range;

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    /// The one predictor that is given, and the same through its link.
    Linpred,
    Transformed,
    Epred,
    Predict,
    LogLik,
}

/// One column of a grouping: each row's multiplier, and its column (from 1) among the draws.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EffectDraws<'a> {
    pub z: Vec<f64>,
    pub column: Vec<usize>,
    #[serde(borrow)]
    pub draws: Reals<'a>,
}

/// Sets of lanes whose sums are kept in registers together.
const TILE: usize = 4;
/// Rows that take each run of draws together, while its coefficients are in the fastest cache.
const ROWS: usize = 8;

/// A matrix with a row for each draw, as tile after tile of draws.
#[derive(Deserialize)]
#[serde(from = "Matrix")]
pub struct Tiles(Vec<[Lanes; TILE]>);

impl From<Matrix> for Tiles {
    fn from(draws: Matrix) -> Self {
        let tile = |first: usize, column: &[f64]| {
            std::array::from_fn(|k| {
                Lanes::build(|i| column.get(first + k * LANES + i).copied().unwrap_or(0.0))
            })
        };
        let (firsts, draws) = ((0..draws.rows).step_by(TILE * LANES), &draws);
        Self(
            firsts
                .flat_map(|first| (0..draws.cols).map(move |j| tile(first, draws.col(j))))
                .collect(),
        )
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum PredictorDraws<'a> {
    Scalar(Vec<f64>),
    /// `x` has a row for each row of data, and `coefficients` a row for each draw.
    Linear {
        link: Link,
        x: Matrix,
        offset: Vec<f64>,
        coefficients: Tiles,
        #[serde(borrow)]
        effects: Vec<EffectDraws<'a>>,
    },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Prediction<'a> {
    pub quantity: Quantity,
    pub family: AnyFamily,
    /// One for each of the family's parameters, unless the quantity concerns only one.
    #[serde(borrow)]
    pub predictors: Vec<PredictorDraws<'a>>,
    pub observed: Observations,
    pub draws: usize,
    /// With the seed, a row's id fixes its random numbers.
    pub row_ids: Vec<u64>,
    pub seed: u64,
    /// What to keep of each row's draws, if not all.
    pub digest: Option<Digest>,
}

impl PredictorDraws<'_> {
    /// Writes one row's values under some of `all` draws, and gives the link that they are to go through.
    fn write(&self, i: usize, draws: Range<usize>, all: usize, out: &mut Column) -> Link {
        match self {
            Self::Scalar(values) => {
                out.0[..draws.len()].copy_from_slice(&values[draws]);
                Link::Identity
            }
            Self::Linear {
                link,
                x,
                offset,
                coefficients,
                effects,
            } => vectorised(
                #[inline(always)]
                || {
                    let tiles = out.lanes().as_chunks_mut::<TILE>().0;
                    for (tile, first) in tiles.iter_mut().zip(draws.clone().step_by(TILE * LANES)) {
                        let mut sums = [Lanes::splat(offset[i]); TILE];
                        let own = &coefficients.0[first / (TILE * LANES) * x.cols..][..x.cols];
                        for (j, draws) in own.iter().enumerate() {
                            let value = x[(i, j)];
                            if value == 0.0 {
                                continue;
                            }
                            for k in 0..TILE {
                                sums[k] += draws[k] * value;
                            }
                        }
                        *tile = sums;
                    }
                    for term in effects {
                        axpy(
                            &mut out.0[..draws.len()],
                            term.z[i],
                            &term.draws.0[(term.column[i] - 1) * all + draws.start..],
                        );
                    }
                    *link
                },
            ),
        }
    }
}

/// What is the same in all rows, under every draw.
struct Steady {
    /// For each parameter, its canonical values; empty if it varies.
    canonical: Vec<Vec<f64>>,
    derived: [Vec<f64>; 2],
}

impl Steady {
    fn load(&self, draws: Range<usize>, batch: &mut Batch) {
        batch.len = draws.len();
        let columns = (batch.parameters.iter_mut().zip(&self.canonical))
            .chain(batch.derived.iter_mut().step_by(2).zip(&self.derived));
        for (column, known) in columns.filter(|(_, known)| !known.is_empty()) {
            column.0[..draws.len()].copy_from_slice(&known[draws.clone()]);
        }
    }
}

impl Prediction<'_> {
    fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        (0..self.draws)
            .step_by(BATCH)
            .map(|first| first..self.draws.min(first + BATCH))
    }

    fn additions(&self, k: usize) -> &[f64] {
        self.observed
            .of_addition(self.family.about().parameters[k].changed_by)
    }

    fn place(&self, k: usize, i: usize, draws: Range<usize>, batch: &mut Batch) {
        batch.len = draws.len();
        let link = self.predictors[k].write(i, draws, self.draws, &mut batch.parameters[k]);
        let logs = self.additions(k).get(i).map(|value| [value.ln(); BATCH]);
        let logs = logs.as_ref().map_or(&[][..], |logs| logs);
        batch.link(k, &self.family.about().parameters[k], link, logs);
    }

    fn steady(&self) -> Steady {
        let (mut batch, last) = (Batch::new(), self.predictors.len() - 1);
        let mut steady = Steady {
            canonical: vec![vec![]; last + 1],
            derived: Default::default(),
        };
        let is_steady = |k: &usize| {
            matches!(self.predictors[*k], PredictorDraws::Scalar(_))
                && self.additions(*k).is_empty()
        };
        for (k, draws) in (0..=last)
            .filter(is_steady)
            .flat_map(|k| self.runs().map(move |run| (k, run)))
        {
            self.place(k, 0, draws, &mut batch);
            steady.canonical[k].extend(&batch.parameters[k].0[..batch.len]);
            if k == last {
                self.family.derive(&mut batch);
                (0..2).for_each(|j| steady.derived[j].extend(&batch.derived[2 * j].0[..batch.len]));
            }
        }
        steady
    }

    fn one_parameter(&self, i: usize, batch: &mut Batch, out: &mut [f64]) {
        for draws in self.runs() {
            batch.len = draws.len();
            let link =
                self.predictors[0].write(i, draws.clone(), self.draws, &mut batch.parameters[0]);
            if self.quantity == Quantity::Transformed {
                batch.invert(0, link);
            }
            out[draws].copy_from_slice(&batch.parameters[0].0[..batch.len]);
        }
    }

    fn rows(
        &self,
        what: Pointwise,
        steady: &Steady,
        rows: Range<usize>,
        batch: &mut Batch,
        out: &mut [f64],
    ) {
        let row = |i: usize| {
            (
                i,
                self.observed.at(i, self.family),
                stream(self.seed, &[self.row_ids[i]]),
            )
        };
        let mut rows: Vec<_> = rows.map(row).collect();
        let needs_derived = steady.derived[0].is_empty() && self.predictors.len() > 1;
        for draws in self.runs() {
            steady.load(draws.clone(), batch);
            for ((i, row, rng), out) in rows.iter_mut().zip(out.chunks_exact_mut(self.draws)) {
                let out = &mut out[draws.clone()];
                let weight = if what == Pointwise::LogLik {
                    row.weight
                } else {
                    1.0
                };
                if weight == 0.0 {
                    out.fill(0.0);
                    continue;
                }
                for k in (0..self.predictors.len()).filter(|k| steady.canonical[*k].is_empty()) {
                    self.place(k, *i, draws.clone(), batch);
                }
                if needs_derived && (what != Pointwise::Mean || row.is_truncated()) {
                    self.family.derive(batch);
                }
                self.family.pointwise(what, row, rng, batch);
                out.copy_from_slice(&batch.values.0[..out.len()]);
                if weight != 1.0 {
                    out.iter_mut().for_each(|value| *value *= weight);
                }
            }
        }
    }

    /// A row for each draw, or each number of the digest, and a column for each row of data.
    pub fn evaluate(&self, job: &Job) -> Result<Matrix> {
        let height = self.digest.as_ref().map_or(self.draws, Digest::width);
        ensure_room(2.0 * height as f64 * self.row_ids.len() as f64)?;
        let what = match self.quantity {
            Quantity::Linpred | Quantity::Transformed => None,
            Quantity::Epred => Some(Pointwise::Mean),
            Quantity::Predict => Some(Pointwise::Draw),
            Quantity::LogLik => Some(Pointwise::LogLik),
        };
        let what = what.map(|what| (what, self.steady()));
        let mut out = Matrix::zeros(height, self.row_ids.len());
        let scratch = || {
            let values = vec![0.0; self.digest.as_ref().map_or(0, |_| ROWS * self.draws)];
            (Batch::new(), values, DigestScratch::default())
        };
        let tiles = out.data.par_chunks_mut(ROWS * height).enumerate();
        tiles.try_for_each_init(scratch, |(batch, kept, scratch), (tile, out)| {
            let rows = tile * ROWS..tile * ROWS + out.len() / height;
            let values = if self.digest.is_some() {
                &mut kept[..]
            } else {
                &mut *out
            };
            match &what {
                Some((what, steady)) => self.rows(*what, steady, rows, batch, values),
                None => (rows.zip(values.chunks_exact_mut(self.draws)))
                    .for_each(|(i, values)| self.one_parameter(i, batch, values)),
            }
            if let Some(digest) = &self.digest {
                for (out, values) in out
                    .chunks_exact_mut(height)
                    .zip(kept.chunks_exact(self.draws))
                {
                    digest.write(values, scratch, out, job);
                }
            }
            job.check()
        })?;
        Ok(out)
    }
}
