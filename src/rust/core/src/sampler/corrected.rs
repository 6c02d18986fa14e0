//! Chains that move on a cheap density and let a correction decide each move.
//!
//! NUTS and steered moves are both reversible for the density that they follow. Accepting their
//! result by the ratio of the posterior to that density therefore leaves the posterior exact (Liu,
//! "Monte Carlo Strategies in Scientific Computing", 2001, on surrogate transitions).

use super::modes::{find_modes, written};
use super::report::Mean;
use super::steering::Steering;
use super::{Chain, Draws, Settings, Tally, Target, TargetChain, Transition, run_chains};
use crate::density::Correction;
use crate::job::{Error, Job, Result};
use crate::random::{Rng, stream, uniform};

/// Warm-up iterations that bring a chain in from its dispersed start, where a correction is dear.
const UNCORRECTED: usize = 20;
/// What warm-up must show for the chain to go on: its moves' mean chance, and the evaluations of
/// the posterior that each costs.
const LEAST_ACCEPTANCE: f64 = 0.75;
const MOST_WORK: f64 = 0.7;

struct CorrectedChain<'a, C> {
    inner: TargetChain<'a>,
    correction: C,
    warmup: usize,
    /// The parameters now, and those proposed, each followed by the cheap log density.
    here: Vec<f64>,
    there: Vec<f64>,
    accepted: Mean,
    rows_read: Mean,
}

impl<C: Correction> CorrectedChain<'_, C> {
    fn review(&self) -> Result<()> {
        if self.accepted.count >= 30.0 && self.accepted.mean() < LEAST_ACCEPTANCE {
            return Err(Error::GaveWay("moves refused"));
        }
        if self.correction.work() > MOST_WORK * (self.accepted.count + 10.0) {
            return Err(Error::GaveWay("loose bounds"));
        }
        Ok(())
    }
}

impl<C: Correction> Chain for CorrectedChain<'_, C> {
    fn step(&mut self, iteration: usize, rng: &mut Rng, job: &Job) -> Result<Transition> {
        if iteration == self.warmup {
            self.review()?;
        }
        self.inner.stepper.remember();
        let transition = self.inner.step(iteration, rng, job)?;
        self.there.clear();
        self.inner.write_draw(rng, &mut self.there);
        let size = self.there.len() - 1;
        if iteration >= UNCORRECTED.min(self.warmup / 2) && self.here != self.there {
            let before = self.correction.rows_read();
            let (from, to) = (&self.here[..size], &self.there[..size]);
            let log_ratio = self.correction.log_ratio(from, to, rng, job)?;
            let chance = if log_ratio.is_nan() {
                0.0
            } else {
                log_ratio.min(0.0).exp()
            };
            self.accepted.add(chance);
            self.rows_read.add(self.correction.rows_read() - before);
            if uniform(rng) >= chance {
                self.inner.stepper.undo();
                return Ok(transition);
            }
        }
        std::mem::swap(&mut self.here, &mut self.there);
        Ok(transition)
    }

    fn has_settled(&self) -> bool {
        self.inner.has_settled()
    }

    fn write_draw(&mut self, _: &mut Rng, out: &mut Vec<f64>) {
        out.extend(&self.here);
    }

    fn tally(self) -> Tally {
        Tally {
            corrected: self.accepted,
            rows_read: self.rows_read,
            ..self.inner.tally()
        }
    }
}

/// `cheap` must write each point's parameters with no randomness. The log density in each draw is
/// its own.
pub fn sample_corrected<C: Correction>(
    cheap: &mut dyn Target,
    new_correction: impl Fn() -> C + Sync,
    settings: &Settings,
    job: &Job,
) -> Result<Draws> {
    let (start, mut rng) = (cheap.start(), stream(settings.seed, &[]));
    let outputs = written(cheap, &start, &mut rng).len();
    let mut modes = find_modes(cheap, start, &[], settings.seed, job)?.kept;
    if modes.len() > 1 {
        return Err(Error::GaveWay("several modes"));
    }
    super::straighten(cheap, &mut modes, settings, job)?;
    let whitening = &modes[0].whitening;
    let steering = Steering::try_out(cheap, whitening, settings, &mut rng, job)?;
    run_chains(settings, outputs, job, |_, rng| {
        let mut inner = TargetChain::new(cheap, whitening, steering.as_ref(), settings, rng)?;
        let mut here = Vec::new();
        inner.write_draw(rng, &mut here);
        Ok(CorrectedChain {
            inner,
            correction: new_correction(),
            warmup: settings.warmup,
            here,
            there: Vec::new(),
            accepted: Mean::default(),
            rows_read: Mean::default(),
        })
    })
}
