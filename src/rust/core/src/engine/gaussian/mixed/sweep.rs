//! The state of a model with large crossed groupings, and how each block of it is conditioned on
//! the others.

use super::elimination::{Streams, segments, split_chain};
use super::following::{Following, within_levels};
use super::iterative::Solver;
use super::plan::{Block, chains};
use super::{Mixed, Variances, units::Batches};
use crate::engine::gaussian::Spec;
use crate::job::{Error, Job, Result, ensure_room, map_each};
use crate::math::{LANES, Matrix, dot, vectorised};
use crate::random::Rng;
use std::ops::Range;
use std::sync::Arc;

/// A grouping of another block, in this block's order of rows.
struct Outside {
    block: usize,
    covariance: usize,
    z: Matrix,
    /// Where each row's level starts among the grouping's effects.
    start: Vec<u32>,
}

/// A block's rows, sorted so that each slot and each level of the leaf is one run.
struct SortedRows {
    /// The leaf's columns, then the others as the units have them.
    columns: Matrix,
    lead: usize,
    outside: Vec<Outside>,
    /// The rows of each remainder.
    slots: Vec<Range<usize>>,
    /// For each level of the leaf that has a unit: its batch, lane, slot and rows.
    units: Vec<(usize, usize, usize, Range<usize>)>,
}

impl SortedRows {
    fn new(spec: &Spec, blocks: &[Block], own: usize, model: &Mixed) -> Self {
        let (leaf, upper) = split_chain(spec, &blocks[own]);
        let batches = &model.elimination.units.batches;
        let segment = segments(spec, upper);
        let slot_of: rustc_hash::FxHashMap<_, _> = batches
            .remainders
            .iter()
            .zip(0..)
            .map(|(r, slot)| ((r.segment, r.class), slot))
            .collect();
        let slot: Vec<usize> = segment
            .iter()
            .zip(&spec.class)
            .map(|(s, class)| slot_of[&(*s as usize, *class as usize - 1)])
            .collect();
        let level = |i: usize| leaf.map_or(0, |k| spec.groupings[k].level[i] as usize);
        let mut order: Vec<usize> = (0..spec.rows.rows).collect();
        order.sort_by_key(|i| (slot[*i], level(*i)));
        let sorted =
            |matrix: &Matrix| Matrix::build(order.len(), matrix.cols, |i, j| matrix[(order[i], j)]);

        let mut columns = Matrix::zeros(order.len(), 0);
        let transformed = spec
            .rows
            .times(&model.conditional.coefficients.basis.transform());
        for matrix in leaf
            .iter()
            .chain(upper)
            .map(|k| &spec.groupings[*k].z)
            .chain([&transformed])
        {
            columns.cols += matrix.cols;
            columns.data.extend(sorted(matrix).data);
        }
        let mut outside = Vec::new();
        for (block, groupings) in blocks
            .iter()
            .map(Block::groupings)
            .enumerate()
            .filter(|(block, _)| *block != own)
        {
            for (covariance, grouping) in groupings.iter().map(|k| &spec.groupings[*k]).enumerate()
            {
                let start = order
                    .iter()
                    .map(|i| (grouping.level[*i].max(1) as u32 - 1) * grouping.z.cols as u32)
                    .collect();
                outside.push(Outside {
                    block,
                    covariance,
                    z: sorted(&grouping.z),
                    start,
                });
            }
        }
        let run = |low: (usize, usize), high: (usize, usize)| {
            order.partition_point(|i| (slot[*i], level(*i)) < low)
                ..order.partition_point(|i| (slot[*i], level(*i)) < high)
        };
        let mut slot_of_level = vec![0; leaf.map_or(0, |k| spec.groupings[k].levels) + 1];
        for i in 0..order.len() {
            slot_of_level[level(i)] = slot[i];
        }
        let units = (batches.level.iter().flatten().enumerate()).filter_map(|(place, level)| {
            let level = *level as usize + 1;
            let slot = *slot_of_level.get(level)?;
            Some((
                place / LANES,
                place % LANES,
                slot,
                run((slot, level), (slot, level + 1)),
            ))
        });
        Self {
            columns,
            lead: leaf.map_or(0, |k| spec.groupings[k].z.cols),
            outside,
            slots: (0..batches.remainders.len())
                .map(|slot| run((slot, 0), (slot + 1, 0)))
                .collect(),
            units: units.collect(),
        }
    }

    /// Replaces the response in the block's statistics by what the other blocks leave of it.
    #[inline(always)]
    fn refresh(&self, effects: &[Vec<Vec<f64>>], residual: &mut [f64], batches: &mut Batches) {
        residual.copy_from_slice(self.columns.col(self.columns.cols - 1));
        for grouping in &self.outside {
            for j in 0..grouping.z.cols {
                let effects = &effects[grouping.block][grouping.covariance][j..];
                for ((r, z), start) in residual
                    .iter_mut()
                    .zip(grouping.z.col(j))
                    .zip(&grouping.start)
                {
                    *r -= z * effects[*start as usize];
                }
            }
        }
        let (q, width) = (batches.q, batches.width);
        for (remainder, rows) in batches.remainders.iter_mut().zip(&self.slots) {
            let (products, r) = (
                &mut remainder.gram[(width - 1) * width..],
                &residual[rows.clone()],
            );
            for j in 0..width - 1 {
                products[j] = dot(r, &self.columns.col(self.lead + j)[rows.start..]);
            }
            products[width - 1] = dot(r, r);
        }
        for (batch, lane, slot, rows) in &self.units {
            let unit = &mut batches.values[batch * q * (q + width)..][..q * (q + width)];
            let products = &mut batches.remainders[*slot].gram[(width - 1) * width..][..width];
            let response = q * (q + width - 1);
            for a in 0..q {
                let mut value = dot(&residual[rows.clone()], &self.columns.col(a)[rows.start..]);
                for k in 0..a {
                    value -= unit[a * q + k].0[*lane] * unit[response + k].0[*lane];
                }
                let pivot = unit[a * q + a].0[*lane];
                let value = if pivot > 0.0 { value / pivot } else { 0.0 };
                unit[response + a].0[*lane] = value;
                for j in 0..width {
                    products[j] -= unit[(q + j) * q + a].0[*lane] * value;
                }
            }
        }
    }
}

#[derive(Clone)]
pub(super) struct Sweep {
    pub models: Vec<Mixed>,
    rows: Arc<Vec<SortedRows>>,
    /// The block and place of each grouping's covariance, in the order of the specification.
    places: Vec<(usize, usize)>,
    /// By block and grouping, level after level.
    pub effects: Vec<Vec<Vec<f64>>>,
    /// The coefficients and the noise parameters, which every block moves.
    shared: Vec<f64>,
    residual: Vec<f64>,
    counts: Arc<Vec<f64>>,
    /// For each block.
    following: Arc<Vec<Following>>,
    /// For each block: the map from its coefficients' coordinates to what `following` takes.
    transforms: Arc<Vec<Matrix>>,
}

impl Sweep {
    pub fn new(spec: &Spec, job: &Job) -> Result<Self> {
        Self::build(
            spec,
            chains(spec).iter().map(|_| Following::none(spec)).collect(),
            job,
        )
    }

    fn build(spec: &Spec, following: Vec<Following>, job: &Job) -> Result<Self> {
        let blocks = chains(spec);
        let terms: usize = spec
            .groupings
            .iter()
            .map(|grouping| grouping.z.cols + 1)
            .sum();
        ensure_room((2 * blocks.len() * spec.rows.rows) as f64 * (spec.rows.cols + terms) as f64)?;
        let built = map_each(blocks.len(), |own| {
            let outside = (0..spec.groupings.len()).filter(|k| !blocks[own].chain.contains(k));
            let seen = following[own].seen_without(spec, outside);
            let model = Mixed::build(&seen, &blocks[own], false, false, job)?;
            let transform =
                following[own].recentred(model.conditional.coefficients.basis.transform());
            Ok((
                SortedRows::new(&seen, &blocks, own, &model),
                model,
                transform,
            ))
        });
        let (rows, models, transforms): (Vec<_>, Vec<_>, Vec<_>) =
            built.into_iter().collect::<Result<_>>()?;
        let place = |k: usize| {
            blocks
                .iter()
                .enumerate()
                .find_map(|(b, block)| Some((b, block.groupings().binary_search(&k).ok()?)))
        };
        let zeros = |k: &usize| vec![0.0; spec.groupings[*k].levels * spec.groupings[*k].z.cols];
        let mut shared = Vec::new();
        models[0].conditional.coefficients.write(&mut shared);
        models[0].variances.noise.write(&mut shared);
        Ok(Self {
            places: (0..spec.groupings.len()).filter_map(place).collect(),
            effects: blocks
                .iter()
                .map(|block| block.groupings().iter().map(zeros).collect())
                .collect(),
            residual: vec![0.0; spec.rows.rows],
            rows: Arc::new(rows),
            counts: Arc::new(spec.noise.count.clone()),
            transforms: Arc::new(transforms),
            following: Arc::new(following),
            models,
            shared,
        })
    }

    /// A copy at the variances of the whole model.
    pub fn with_variances(&self, variances: &Variances) -> Self {
        let mut sweep = self.clone();
        for ((block, place), covariance) in self.places.iter().zip(&variances.covariances.each) {
            sweep.models[*block].variances.covariances.each[*place] = covariance.clone();
        }
        sweep
            .shared
            .truncate(self.models[0].conditional.coefficients.basis.size());
        variances.noise.write(&mut sweep.shared);
        sweep
    }

    /// The current variances of the whole model, of which `like` is any others.
    pub fn variances(&self, like: &Variances) -> Variances {
        let (mut whole, mut values) = (like.clone(), Vec::new());
        self.write(&mut values);
        whole.load(&values[self.models[0].conditional.coefficients.basis.size()..]);
        whole
    }

    /// The same state, with effects that follow the coefficients. `like` is any variances of the
    /// whole model.
    pub fn with_following(&self, spec: &Spec, like: &Variances, job: &Job) -> Result<Self> {
        let (predictors, whole, mut values) =
            (spec.coefficients.len(), self.variances(like), Vec::new());
        self.write(&mut values);
        let blocks = chains(spec);
        let following = map_each(blocks.len(), |own| {
            match Solver::new(spec, whole.clone()).regress(
                &within_levels(spec, &blocks[own].chain),
                &values,
                job,
            ) {
                Err(Error::Numerical(_)) => Ok(Following::none(spec)),
                other => Ok(Following::new(&values[..predictors], other?)),
            }
        });
        let sweep = Self::build(spec, following.into_iter().collect::<Result<_>>()?, job)?
            .with_variances(&whole);
        Ok(Self {
            effects: self.effects.clone(),
            shared: self.shared.clone(),
            ..sweep
        })
    }

    fn shift_others(&mut self, block: usize, sign: f64) {
        for (k, (other, place)) in self
            .places
            .iter()
            .enumerate()
            .filter(|(_, place)| place.0 != block)
        {
            self.following[block].shift(k, &self.shared, sign, &mut self.effects[*other][*place]);
        }
    }

    /// Conditions a block on the others and returns the current state in its coordinates. `leave`
    /// must come next.
    pub fn enter(&mut self, block: usize) -> Vec<f64> {
        self.shift_others(block, 1.0);
        let transform = &self.transforms[block];
        let mut gram = Matrix::zeros(transform.rows, transform.rows);
        for (k, (other, place)) in self
            .places
            .iter()
            .enumerate()
            .filter(|(_, place)| place.0 != block)
        {
            let covariance = &self.models[*other].variances.covariances.each[*place];
            self.following[block].add_prior(
                k,
                covariance,
                &self.effects[*other][*place],
                &mut gram,
            );
        }
        let model = &mut self.models[block];
        model
            .conditional
            .set_further_prior(transform.cross(&gram.times(transform)));
        let batches = Arc::make_mut(&mut model.elimination.units.batches);
        vectorised(
            #[inline(always)]
            || self.rows[block].refresh(&self.effects, &mut self.residual, batches),
        );
        model
            .variances
            .noise
            .load(&self.shared[model.conditional.coefficients.basis.size()..]);
        model.locate_coefficients(&self.shared)
    }

    /// After `enter`, leaves the block as it was if an SD outside it is so near zero that the
    /// following effects pin the coefficients beyond what a double can resolve. That does not
    /// depend on the block's own state, so it is exact.
    pub fn leave_if_pinned(&mut self, block: usize, usual: &Self) -> bool {
        let precision = |sweep: &Self| sweep.models[block].conditional.further_precision();
        let is_pinned = precision(self) > (1e6 * precision(usual)).max(1e10);
        if is_pinned {
            self.shift_others(block, -1.0);
        }
        is_pinned
    }

    /// Moves a block to `x` and draws the coefficients and its effects there; without `rng`, takes
    /// their means.
    pub fn leave(&mut self, block: usize, x: &[f64], rng: Option<&mut Rng>) {
        let model = &mut self.models[block];
        model.forward(x);
        let mut streams = rng.map_or(Streams::Still, |rng| {
            model.conditional.draw(rng);
            Streams::Chain(rng)
        });
        self.shared.clear();
        model.conditional.coefficients.write(&mut self.shared);
        model.variances.noise.write(&mut self.shared);
        let gamma = &model.conditional.coefficients.gamma;
        model.elimination.draw(
            &model.variances,
            gamma,
            &mut streams,
            &mut self.effects[block],
        );
        self.shift_others(block, -1.0);
    }

    /// The parameters, in the order of the specification.
    pub fn write(&self, out: &mut Vec<f64>) {
        out.extend(&self.shared);
        for (block, place) in &self.places {
            self.models[*block].variances.covariances.each[*place].write(out);
        }
    }

    /// The log prior of a block's covariances.
    fn log_prior(&self, block: usize) -> f64 {
        let (mut covariances, mut x) =
            (self.models[block].variances.covariances.clone(), Vec::new());
        covariances.locate(&mut x);
        covariances.forward(&x)
    }

    /// The log posterior of the whole state, from the last block's density. That has its own
    /// effects integrated out, and of the other blocks' priors it holds only the effects' quadratic
    /// form.
    pub fn log_density(&self, last_block: f64) -> f64 {
        let own = |block: usize| {
            let covariances = self.models[block]
                .variances
                .covariances
                .each
                .iter()
                .zip(&self.effects[block]);
            let volume: f64 = covariances
                .map(|(own, b)| (b.len() / own.size()) as f64 * own.log_volume())
                .sum();
            self.log_prior(block) - volume
        };
        last_block + (0..self.models.len() - 1).map(own).sum::<f64>()
    }

    /// With the effects at their means: the marginal density, if those of different blocks were
    /// uncorrelated.
    pub fn rough_marginal(mut self) -> f64 {
        let x = self.enter(0);
        let mut total = self.models[0].forward(&x);
        let variances = self.models[0].variances.noise.clone();
        let noise: f64 = self
            .counts
            .iter()
            .zip(&variances.variance)
            .map(|(count, v)| count * v.ln())
            .sum();
        for block in 1..self.models.len() {
            let Mixed {
                elimination,
                variances: own,
                ..
            } = &mut self.models[block];
            own.noise = variances.clone();
            total -= 0.5 * (elimination.forward(own) - noise);
            total += self.log_prior(block);
        }
        total
    }
}
