//! Large crossed groupings, by exact updates of one chain of nested groupings at a time.
//!
//! Given the other blocks' effects, a block is a nested model of what they leave unexplained. One
//! NUTS transition moves its variances and the noise with its effects integrated out; then the
//! coefficients and its effects are drawn together. Drawing the coefficients with every block is
//! what keeps the mixing from slowing as the data grow (Papaspiliopoulos, Roberts and Zanella,
//! "Scalable inference for crossed random effects models"). A draw costs one pass over the occupied
//! cells for each block. [`super::pilot`] finds where the chains start.

use super::pilot::{Pilot, find_pilots};
use super::plan::can_factorise;
use super::sweep::Sweep;
use crate::density::Target;
use crate::engine::gaussian::Spec;
use crate::job::{Job, Result};
use crate::random::{Rng, stream};
use crate::sampler::{Chain, Draws, ModeReport, Settings, Stepper, Tally, Transition, run_chains};

struct CrossedChain<'a> {
    sweep: Sweep,
    at_mode: &'a Sweep,
    steppers: Vec<Stepper<'a>>,
    transitions: Vec<Transition>,
}

impl Chain for CrossedChain<'_> {
    fn step(&mut self, iteration: usize, rng: &mut Rng, job: &Job) -> Result<Transition> {
        self.transitions.clear();
        for (block, stepper) in self.steppers.iter_mut().enumerate() {
            let x = self.sweep.enter(block);
            if self.sweep.leave_if_pinned(block, self.at_mode) {
                continue;
            }
            let model = &mut self.sweep.models[block];
            if iteration == 0 {
                stepper.disperse(model, rng)?
            } else {
                stepper.move_to(&x)
            }
            self.transitions
                .push(stepper.step(model, iteration, rng, job)?);
            self.sweep.leave(block, stepper.position().0, Some(rng));
        }
        Ok(Transition::joined(&self.transitions))
    }

    fn has_settled(&self) -> bool {
        self.steppers.iter().all(Stepper::has_settled)
    }

    fn write_draw(&mut self, _: &mut Rng, out: &mut Vec<f64>) {
        self.sweep.write(out);
        let last = self.steppers.len() - 1;
        out.push(self.sweep.log_density(self.steppers[last].position().1));
    }

    fn tally(self) -> Tally {
        Tally {
            aim: self.steppers.iter().map(Stepper::aim).fold(0.0, f64::max),
            ..Tally::default()
        }
    }
}

impl<'a> CrossedChain<'a> {
    fn new(pilot: &'a Pilot, settings: &'a Settings) -> Self {
        let steppers = pilot
            .whitenings
            .iter()
            .map(|whitening| Stepper::new(whitening, None, settings))
            .collect();
        Self {
            sweep: pilot.sweep.clone(),
            at_mode: &pilot.sweep,
            steppers,
            transitions: Vec::new(),
        }
    }
}

/// From a short chain. The weights are too rough to pass on, so each of the `modes` gets the same.
fn describe(pilot: &Pilot, modes: usize, settings: &Settings, job: &Job) -> Result<ModeReport> {
    let brief = Settings {
        iter: 60,
        warmup: 30,
        ..settings.clone()
    };
    let (mut chain, mut rng) = (CrossedChain::new(pilot, &brief), stream(settings.seed, &[]));
    let mut draws = vec![Vec::new(); brief.iter];
    for (iteration, draw) in draws.iter_mut().enumerate() {
        chain.step(iteration, &mut rng, job)?;
        chain.sweep.write(draw);
    }
    Ok(ModeReport::new(&draws[brief.warmup..], 1.0 / modes as f64))
}

/// Block updates cannot jump between modes. If there are several, this gives `None` where the
/// factorisation, which can, is affordable; otherwise the chains start in different ones.
pub fn sample_crossed(spec: &Spec, settings: &Settings, job: &Job) -> Result<Option<Draws>> {
    let mut pilots = find_pilots(spec, settings, job)?;
    if pilots.len() > 1 && can_factorise(spec) {
        return Ok(None);
    }
    pilots
        .iter_mut()
        .try_for_each(|pilot| pilot.prepare_to_sample(spec, settings.seed, job))?;
    let mut first = Vec::new();
    pilots[0].sweep.write(&mut first);
    let several = pilots.iter().filter(|_| pilots.len() > 1);
    let modes = several
        .map(|pilot| describe(pilot, pilots.len(), settings, job))
        .collect::<Result<_>>()?;
    let cost = pilots[0]
        .sweep
        .models
        .iter()
        .map(|model| model.geometry().cost)
        .max()
        .unwrap_or(0)
        + spec.rows.data.len();
    let new_chain = |number: usize, _: &mut Rng| {
        Ok(CrossedChain::new(&pilots[number % pilots.len()], settings))
    };
    Ok(Some(Draws {
        modes,
        cost,
        ..run_chains(settings, first.len(), job, new_chain)?
    }))
}
