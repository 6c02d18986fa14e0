//! Large crossed factors, by exact updates of one chain of nested factors at a time.
//!
//! Given the other blocks' effects, a block is a nested model of what they leave unexplained. One NUTS transition
//! moves its variances and the noise with its effects integrated out; then the coefficients and its effects are drawn
//! together. Drawing the coefficients with every block is what keeps the mixing from slowing as the data grow
//! (Papaspiliopoulos, Roberts and Zanella, "Scalable inference for crossed random effects models"). A draw costs one
//! pass over the occupied cells for each block.

use super::elimination::{Streams, segments, split_chain};
use super::plan::{Block, chains};
use super::{Mixed, units::Batches};
use crate::job::{Job, Result, ensure_room};
use crate::math::{LANES, Matrix, dot, vectorised};
use crate::model::gaussian::Spec;
use crate::random::{Rng, stream};
use crate::sampler::{Chain, Draws, Settings, Stepper, Target, Transition, Whitening, run_chains};
use std::ops::Range;
use std::sync::Arc;

/// A factor of another block, in this block's order of rows.
struct Outside {
    block: usize,
    covariance: usize,
    z: Matrix,
    /// Where each row's level starts among the factor's effects.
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
        let slot_of: rustc_hash::FxHashMap<_, _> =
            batches.remainders.iter().zip(0..).map(|(r, slot)| ((r.segment, r.class), slot)).collect();
        let slot: Vec<usize> =
            segment.iter().zip(&spec.class).map(|(s, class)| slot_of[&(*s as usize, *class as usize - 1)]).collect();
        let level = |i: usize| leaf.map_or(0, |k| spec.factors[k].level[i] as usize);
        let mut order: Vec<usize> = (0..spec.rows.rows).collect();
        order.sort_by_key(|i| (slot[*i], level(*i)));
        let sorted = |matrix: &Matrix| Matrix::build(order.len(), matrix.cols, |i, j| matrix[(order[i], j)]);

        let mut columns = Matrix::zeros(order.len(), 0);
        let transformed = spec.rows.times(&model.conditional.coefficients.basis.transform());
        for matrix in leaf.iter().chain(upper).map(|k| &spec.factors[*k].z).chain([&transformed]) {
            columns.cols += matrix.cols;
            columns.data.extend(sorted(matrix).data);
        }
        let mut outside = Vec::new();
        for (block, factors) in blocks.iter().map(Block::factors).enumerate().filter(|(block, _)| *block != own) {
            for (covariance, factor) in factors.iter().map(|k| &spec.factors[*k]).enumerate() {
                let start = order.iter().map(|i| (factor.level[*i].max(1) as u32 - 1) * factor.z.cols as u32).collect();
                outside.push(Outside { block, covariance, z: sorted(&factor.z), start });
            }
        }
        let run = |low: (usize, usize), high: (usize, usize)| {
            order.partition_point(|i| (slot[*i], level(*i)) < low)
                ..order.partition_point(|i| (slot[*i], level(*i)) < high)
        };
        let mut slot_of_level = vec![0; leaf.map_or(0, |k| spec.factors[k].levels) + 1];
        for i in 0..order.len() {
            slot_of_level[level(i)] = slot[i];
        }
        let units = (batches.level.iter().flatten().enumerate()).filter_map(|(place, level)| {
            let level = *level as usize + 1;
            let slot = *slot_of_level.get(level)?;
            Some((place / LANES, place % LANES, slot, run((slot, level), (slot, level + 1))))
        });
        Self {
            columns,
            lead: leaf.map_or(0, |k| spec.factors[k].z.cols),
            outside,
            slots: (0..batches.remainders.len()).map(|slot| run((slot, 0), (slot + 1, 0))).collect(),
            units: units.collect(),
        }
    }

    /// Replaces the response in the block's statistics by what the other blocks leave of it.
    #[inline(always)]
    fn refresh(&self, effects: &[Vec<Vec<f64>>], residual: &mut [f64], batches: &mut Batches) {
        residual.copy_from_slice(self.columns.col(self.columns.cols - 1));
        for factor in &self.outside {
            for j in 0..factor.z.cols {
                let effects = &effects[factor.block][factor.covariance][j..];
                for ((r, z), start) in residual.iter_mut().zip(factor.z.col(j)).zip(&factor.start) {
                    *r -= z * effects[*start as usize];
                }
            }
        }
        let (q, width) = (batches.q, batches.width);
        for (remainder, rows) in batches.remainders.iter_mut().zip(&self.slots) {
            let (products, r) = (&mut remainder.gram[(width - 1) * width..], &residual[rows.clone()]);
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
struct Sweep {
    models: Vec<Mixed>,
    rows: Arc<Vec<SortedRows>>,
    /// The block and place of each factor's covariance, in the order of the specification.
    places: Vec<(usize, usize)>,
    /// By block and factor, level after level.
    effects: Vec<Vec<Vec<f64>>>,
    /// The coefficients and the noise parameters, which every block moves.
    shared: Vec<f64>,
    residual: Vec<f64>,
}

impl Sweep {
    fn new(spec: &Spec, job: &Job) -> Result<Self> {
        let blocks = chains(spec);
        let terms: usize = spec.factors.iter().map(|factor| factor.z.cols + 1).sum();
        ensure_room((2 * blocks.len() * spec.rows.rows) as f64 * (spec.rows.cols + terms) as f64)?;
        let models: Vec<Mixed> =
            blocks.iter().map(|block| Mixed::build(spec, block, false, false, job)).collect::<Result<_>>()?;
        let rows = models.iter().enumerate().map(|(own, model)| SortedRows::new(spec, &blocks, own, model)).collect();
        let place = |k: usize| {
            blocks.iter().enumerate().find_map(|(b, block)| Some((b, block.factors().binary_search(&k).ok()?)))
        };
        let zeros = |k: &usize| vec![0.0; spec.factors[*k].levels * spec.factors[*k].z.cols];
        let mut shared = Vec::new();
        models[0].conditional.coefficients.write(&mut shared);
        models[0].variances.noise.write(&mut shared);
        Ok(Self {
            places: (0..spec.factors.len()).filter_map(place).collect(),
            effects: blocks.iter().map(|block| block.factors().iter().map(zeros).collect()).collect(),
            residual: vec![0.0; spec.rows.rows],
            rows: Arc::new(rows),
            models,
            shared,
        })
    }

    /// Conditions a block on the others and returns the current state in its coordinates.
    fn enter(&mut self, block: usize) -> Vec<f64> {
        let model = &mut self.models[block];
        let batches = Arc::make_mut(&mut model.elimination.units.batches);
        vectorised(
            #[inline(always)]
            || self.rows[block].refresh(&self.effects, &mut self.residual, batches),
        );
        model.conditional.coefficients.load(&self.shared);
        model.variances.noise.load(&self.shared[model.conditional.coefficients.basis.size()..]);
        model.forward(&model.start());
        model.conditional.match_to(&self.shared);
        model.placed.clear();
        model.start()
    }

    /// Moves a block to `x` and draws the coefficients and its effects there.
    fn leave(&mut self, block: usize, x: &[f64], rng: &mut Rng) {
        let model = &mut self.models[block];
        model.forward(x);
        self.shared.clear();
        model.conditional.draw(rng).write(&mut self.shared);
        model.variances.noise.write(&mut self.shared);
        let gamma = &model.conditional.coefficients.gamma;
        model.elimination.draw(&model.variances, gamma, &mut Streams::Chain(rng), &mut self.effects[block]);
    }
}

struct CrossedChain<'a> {
    sweep: Sweep,
    steppers: Vec<Stepper<'a>>,
}

impl Chain for CrossedChain<'_> {
    /// Reports the first block's transition, with the worst depth and divergence of any and the work of all.
    fn step(&mut self, iteration: usize, rng: &mut Rng, job: &Job) -> Result<Transition> {
        let mut report: Option<Transition> = None;
        for (block, stepper) in self.steppers.iter_mut().enumerate() {
            let x = self.sweep.enter(block);
            let model = &mut self.sweep.models[block];
            if iteration == 0 {
                stepper.disperse(model, rng)?
            } else {
                stepper.move_to(&x)
            }
            let transition = stepper.step(model, iteration, rng, job)?;
            self.sweep.leave(block, stepper.position().0, rng);
            report = Some(report.map_or(transition, |first| first.joined(&transition)));
        }
        Ok(report.unwrap_or_default())
    }

    fn write_draw(&mut self, _: &mut Rng, out: &mut Vec<f64>) {
        out.extend(&self.sweep.shared);
        for (block, place) in &self.sweep.places {
            self.sweep.models[*block].variances.covariances.each[*place].write(out);
        }
        out.push(self.steppers[0].position().1);
    }
}

pub fn sample_crossed(spec: &Spec, settings: &Settings, job: &Job) -> Result<Draws> {
    const PILOT_SWEEPS: usize = 4;
    let mut sweep = Sweep::new(spec, job)?;
    let mut rng = stream(settings.seed, &[]);
    let mut whitenings = Vec::new();
    for _ in 0..PILOT_SWEEPS {
        whitenings.clear();
        for block in 0..sweep.models.len() {
            let x = sweep.enter(block);
            let whitening = Whitening::at_mode(&mut sweep.models[block], x, 0, job)?;
            sweep.leave(block, &whitening.mode, &mut rng);
            whitenings.push(whitening);
        }
    }
    let outputs = sweep.shared.len()
        + sweep.models.iter().flat_map(|m| &m.variances.covariances.each).map(|c| c.outputs()).sum::<usize>();
    run_chains(settings, outputs, job, |_| {
        let steppers = whitenings.iter().map(|whitening| Stepper::new(whitening, None, settings)).collect();
        Ok(CrossedChain { sweep: sweep.clone(), steppers })
    })
}
