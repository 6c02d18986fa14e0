//! Gradients of code whose path depends on its arguments: it is run, and recorded, at each point.

use crate::fault::{Cause, Fault, Result};
use crate::number::{Number, recorded};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use suffbayes_program::block::{Block, Opaque};
use suffbayes_program::graph::Id;
use suffbayes_program::scalar::Scalar;

#[derive(Clone, Default)]
pub struct Record {
    values: Vec<f64>,
    /// A result, one of its arguments, and the derivative of the first by the second.
    slopes: Vec<(Id, Id, f64)>,
    /// Each with its arguments, its first output and the number of slopes before it.
    blocks: Vec<(Block, Vec<Number>, usize, usize)>,
    adjoints: Vec<f64>,
}

impl Record {
    pub fn count(&self) -> usize {
        self.values.len() + self.slopes.len() / 8
    }

    pub fn value(&self, number: Number) -> f64 {
        number
            .id()
            .map_or(number.plain(), |id| self.values[id as usize])
    }

    fn push(&mut self, value: f64, slopes: impl IntoIterator<Item = (Id, f64)>) -> Number {
        let id = self.values.len() as Id;
        self.values.push(value);
        self.slopes.extend(
            slopes
                .into_iter()
                .map(|(argument, slope)| (id, argument, slope)),
        );
        Number::unknown(id)
    }

    pub fn apply(&mut self, function: Scalar, arguments: [Number; 3]) -> Number {
        let (value, slopes) = function.apply(arguments.map(|own| self.value(own)));
        self.push(
            value,
            (0..3).filter_map(|k| Some((arguments[k].id()?, slopes[k]))),
        )
    }

    pub fn weighted(&mut self, constant: f64, terms: &[(Id, f64)]) -> Number {
        let each = terms
            .iter()
            .map(|(id, weight)| weight * self.values[*id as usize]);
        self.push(constant + each.sum::<f64>(), terms.iter().copied())
    }

    /// The block has just given `out`.
    pub fn block(&mut self, block: Block, arguments: &[Number], out: &[f64]) -> Vec<Number> {
        self.blocks.push((
            block,
            arguments.to_vec(),
            self.values.len(),
            self.slopes.len(),
        ));
        out.iter().map(|value| self.push(*value, [])).collect()
    }

    fn pull_back(&mut self) {
        let mut end = self.slopes.len();
        for number in (0..=self.blocks.len()).rev() {
            let start = number
                .checked_sub(1)
                .map_or(0, |before| self.blocks[before].3);
            for (result, argument, slope) in self.slopes[start..end].iter().rev() {
                let adjoint = self.adjoints[*result as usize];
                if adjoint != 0.0 && *slope != 0.0 {
                    self.adjoints[*argument as usize] += adjoint * slope;
                }
            }
            end = start;
            let Some(before) = number.checked_sub(1) else {
                break;
            };
            let given: Vec<f64> = self.blocks[before]
                .1
                .iter()
                .map(|own| self.value(*own))
                .collect();
            let (block, arguments, first, _) = &mut self.blocks[before];
            let (out, mut by_given) = (*first..*first + block.outputs(), vec![0.0; given.len()]);
            block.backward(
                [&given, &self.values[out.clone()]],
                &mut self.adjoints[out],
                &mut by_given,
            );
            for (argument, slope) in arguments.iter().zip(by_given) {
                argument
                    .id()
                    .into_iter()
                    .for_each(|id| self.adjoints[id as usize] += slope);
            }
        }
    }
}

/// Where recorded code leaves its faults, since a sampler can only be told that a point is ruled out.
#[derive(Default)]
pub struct Alarm {
    first: Mutex<Option<Box<Fault>>>,
    is_fatal: AtomicBool,
}

impl Alarm {
    fn raise(&self, fault: Box<Fault>, is_fatal: bool) {
        let mut first = self.first.lock().unwrap_or_else(|own| own.into_inner());
        if first.is_none() || (is_fatal && !self.is_fatal.load(Relaxed)) {
            *first = Some(fault);
        }
        self.is_fatal.fetch_or(is_fatal, Relaxed);
    }

    pub fn take(&self) -> Option<Box<Fault>> {
        self.first
            .lock()
            .unwrap_or_else(|own| own.into_inner())
            .take()
    }

    /// The fault after which every point was ruled out, if there was one.
    pub fn take_fatal(&self) -> Option<Box<Fault>> {
        self.is_fatal.swap(false, Relaxed).then(|| self.take())?
    }
}

/// Takes the arguments and the most steps that it may run, and gives the results and its steps.
type Run = dyn Fn(&[Number], u64) -> Result<(Vec<Number>, u64)> + Send + Sync;

#[derive(Clone)]
pub struct Recorded {
    run: Arc<Run>,
    outputs: usize,
    alarm: Arc<Alarm>,
    /// The steps of the first run that ended, or 0.
    usual_steps: Arc<AtomicU64>,
    record: Record,
    results: Vec<Number>,
}

impl Recorded {
    /// Writes down a call of `run`, which gives so many results.
    pub fn call(
        arguments: &[Number],
        outputs: usize,
        alarm: &Arc<Alarm>,
        run: impl Fn(&[Number], u64) -> Result<(Vec<Number>, u64)> + Send + Sync + 'static,
    ) -> Vec<Number> {
        let (run, alarm) = (Arc::new(run), Arc::clone(alarm));
        let (usual_steps, record, results) = Default::default();
        let own = Self {
            run,
            outputs,
            alarm,
            usual_steps,
            record,
            results,
        };
        Number::block(Block::Opaque(Box::new(own)), arguments)
    }
}

impl Opaque for Recorded {
    fn duplicate(&self) -> Box<dyn Opaque> {
        Box::new(self.clone())
    }

    fn outputs(&self) -> usize {
        self.outputs
    }

    fn cost(&self) -> usize {
        10_000
    }

    fn forward(&mut self, given: &[f64], out: &mut [f64]) {
        use crate::run::MOST_STEPS;
        out.fill(f64::NAN);
        self.results.clear();
        if self.alarm.is_fatal.load(Relaxed) {
            return;
        }
        let mut record = std::mem::take(&mut self.record);
        record.values.clear();
        record.slopes.clear();
        record.blocks.clear();
        let inputs: Vec<Number> = given.iter().map(|own| record.push(*own, [])).collect();
        // The search for modes visits points so wild that a loop may as well never end there.
        let usual = self.usual_steps.load(Relaxed);
        let most = if usual == 0 {
            MOST_STEPS
        } else {
            (100 * usual + 1_000_000).min(MOST_STEPS)
        };
        let (found, record) = recorded(record, || (self.run)(&inputs, most));
        match found {
            Ok((results, steps)) => {
                (out.iter_mut().zip(&results)).for_each(|(slot, own)| *slot = record.value(*own));
                self.results = results;
                if usual == 0 {
                    self.usual_steps.store(steps, Relaxed);
                }
            }
            Err(fault) if fault.cause == Cause::Rejection => {}
            Err(fault) => {
                let is_fatal =
                    fault.cause == Cause::Fatal || (fault.cause == Cause::Limit && usual == 0);
                self.alarm.raise(fault, is_fatal);
            }
        }
        self.record = record;
    }

    fn backward(&mut self, by_out: &[f64], by_given: &mut [f64]) {
        if self.results.is_empty() {
            return;
        }
        let record = &mut self.record;
        record.adjoints.clear();
        record.adjoints.resize(record.values.len(), 0.0);
        for (result, adjoint) in self.results.iter().zip(by_out) {
            result
                .id()
                .into_iter()
                .for_each(|id| record.adjoints[id as usize] += adjoint);
        }
        record.pull_back();
        by_given.copy_from_slice(&record.adjoints[..by_given.len()]);
    }
}
