//! Draws from any density: the No-U-Turn sampler on whitened coordinates, and approximations on request.
//!
//! [`whitening`] finds the mode and curvature once. Each chain's [`stepper`] then runs [`nuts`] there, refining a
//! [`metric`] and the step size in warm-up. Where the whitened posterior is close to a standard normal and gradients
//! are dear, most transitions are [`steering`] moves, which are exact too and need one evaluation.

mod approximate;
mod chains;
mod frame;
mod metric;
mod nuts;
mod optimise;
mod steering;
mod stepper;
#[cfg(test)]
pub(crate) mod tests;
mod warp;
mod whitening;

pub use chains::{Chain, Draws, Transition, run_chains};
pub use stepper::Stepper;
pub use whitening::Whitening;

use crate::job::{Job, Result};
use crate::random::{Rng, stream};
use serde::Deserialize;
use steering::Steering;

pub trait Density {
    fn dim(&self) -> usize;

    /// The log density up to a constant; it need not be finite. Fills in the gradient if one is passed.
    fn log_density(&mut self, x: &[f64], gradient: Option<&mut [f64]>) -> f64;
}

/// What a model knows about the shape of its density.
pub struct Geometry {
    /// So many leading coordinates are nearly independent standard normals already.
    pub standard: usize,
    /// So many trailing coordinates, the variance parameters among them, may be skewed.
    pub skewed: usize,
    /// Whether steered moves could save time.
    pub steer: bool,
}

/// A density together with its parameters' meaning.
pub trait Target: Density + Send + Sync {
    fn duplicate(&self) -> Box<dyn Target>;

    fn geometry(&self) -> Geometry;

    /// The coordinates of the current point: a first guess, or where `load` moved to.
    fn start(&self) -> Vec<f64>;

    /// Appends the parameters at `x`, with a draw of any that were integrated out.
    fn write_draw(&mut self, x: &[f64], rng: &mut Rng, out: &mut Vec<f64>);

    /// Moves a model that was built plain to the parameters that `write_draw` wrote.
    fn load(&mut self, values: &[f64]);
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Algorithm {
    Sampling,
    Laplace,
    Meanfield,
    Fullrank,
}

#[derive(Clone, Deserialize)]
pub struct Settings {
    pub algorithm: Algorithm,
    pub chains: usize,
    /// Warm-up included.
    pub iter: usize,
    pub warmup: usize,
    pub thin: usize,
    pub seed: u64,
    /// If absent, warm-up chooses it.
    pub adapt_delta: Option<f64>,
    pub max_treedepth: usize,
    pub steer: bool,
}

impl Settings {
    /// Draws kept from each chain.
    pub fn kept(&self) -> usize {
        (self.iter - self.warmup).div_ceil(self.thin)
    }
}

struct TargetChain<'a> {
    target: Box<dyn Target>,
    stepper: Stepper<'a>,
}

impl Chain for TargetChain<'_> {
    fn step(&mut self, iteration: usize, rng: &mut Rng, job: &Job) -> Result<Transition> {
        self.stepper.step(self.target.as_mut(), iteration, rng, job)
    }

    fn write_draw(&mut self, rng: &mut Rng, out: &mut Vec<f64>) {
        let (x, log_density) = self.stepper.position();
        self.target.write_draw(x, rng, out);
        out.push(log_density);
    }
}

pub fn sample(target: &mut dyn Target, settings: &Settings, job: &Job) -> Result<Draws> {
    let (geometry, start) = (target.geometry(), target.start());
    let mut rng = stream(settings.seed, &[]);
    let mut first = Vec::new();
    target.write_draw(&start, &mut rng, &mut first);
    chains::ensure_room_for_draws(settings, first.len())?;
    if settings.algorithm != Algorithm::Sampling {
        return approximate::draw(target, start, first.len(), settings, job);
    }
    let mut whitening = Whitening::at_mode(target, start, geometry.standard, job)?;
    whitening.straighten(target, geometry.skewed, 2000 + 2 * settings.chains * settings.iter, job)?;
    let steering =
        if geometry.steer && settings.steer { Steering::try_out(target, &whitening, &mut rng, job)? } else { None };
    run_chains(settings, first.len(), job, |rng| {
        let (mut target, mut stepper) = (target.duplicate(), Stepper::new(&whitening, steering.as_ref(), settings));
        stepper.disperse(target.as_mut(), rng)?;
        Ok(TargetChain { target, stepper })
    })
}
