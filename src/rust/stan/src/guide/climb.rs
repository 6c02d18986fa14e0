//! Maximises the evidence lower bound, with no learning rate to tune.
//!
//! A quasi-Newton climb on fixed noise finds the place and the scales, whatever their units. Stochastic
//! steps on fresh noise then remove its bias, and their mean is the answer.

use suffbayes_core::density::Density;
use suffbayes_core::job::{Error, Job, Result};
use suffbayes_core::math::{axpy, dot};
use suffbayes_core::random::{Rng, fill_normal};
use suffbayes_core::sampler::Whitening;
use suffbayes_program::tape::Tape;

/// The log ratio of the model's density to the guide's. Its inputs are `dim` coordinates, and then noise.
pub struct Bound {
    pub tape: Tape,
    pub dim: usize,
    pub noise: usize,
}

impl Bound {
    /// With its gradient, if both are finite.
    fn at(&mut self, x: &[f64], noise: &[f64], sign: f64) -> Option<(f64, &[f64])> {
        self.tape.values[..self.dim].copy_from_slice(x);
        (self.tape.values[self.dim..].iter_mut().zip(noise))
            .for_each(|(slot, own)| *slot = sign * own);
        self.tape.forward();
        self.tape.backward();
        let (value, gradient) = (self.tape.result(0), &self.tape.adjoints[..self.dim]);
        (value + dot(gradient, gradient))
            .is_finite()
            .then_some((value, gradient))
    }
}

/// The bound's mean over some noise and its opposite.
pub struct Fixed<'a> {
    bound: &'a mut Bound,
    noises: Vec<Vec<f64>>,
}

impl<'a> Fixed<'a> {
    pub fn new(bound: &'a mut Bound, rng: &mut Rng) -> Self {
        let pairs = if bound.noise == 0 { 1 } else { 8 };
        let mut noises = vec![vec![0.0; bound.noise]; pairs];
        noises.iter_mut().for_each(|own| fill_normal(rng, own));
        Self { bound, noises }
    }
}

impl Density for Fixed<'_> {
    fn dim(&self) -> usize {
        self.bound.dim
    }

    fn log_density(&mut self, x: &[f64], mut gradient: Option<&mut [f64]>) -> f64 {
        let (mut mean, share) = (0.0, 0.5 / self.noises.len() as f64);
        gradient.iter_mut().for_each(|own| own.fill(0.0));
        for (noise, sign) in self.noises.iter().flat_map(|own| [(own, 1.0), (own, -1.0)]) {
            let Some((value, slopes)) = self.bound.at(x, noise, sign) else {
                return f64::NEG_INFINITY;
            };
            mean += share * value;
            gradient.iter_mut().for_each(|own| axpy(own, share, slopes));
        }
        mean
    }
}

pub fn climb_on_fixed_noise(fixed: &mut Fixed, start: Vec<f64>, job: &Job) -> Result<Vec<f64>> {
    /// With more, the curvature is not measured.
    const MOST_COUPLED: usize = 60;
    let standard = if start.len() > MOST_COUPLED {
        start.len()
    } else {
        0
    };
    match Whitening::at_mode(fixed, start.clone(), standard, job) {
        Ok(found) => Ok(found.mode),
        Err(Error::Numerical(_)) => Ok(start),
        Err(other) => Err(other),
    }
}

/// Adam, with each coordinate in units of about its SD: near the top, one over the spread of its slopes.
struct Ascent {
    x: Vec<f64>,
    mean_slopes: Vec<f64>,
    mean_squares: Vec<f64>,
    steps: i32,
}

impl Ascent {
    /// Gives the mean of the points, and the mean of the bound with its standard error.
    fn round(
        &mut self,
        bound: &mut Bound,
        steps: usize,
        rate: f64,
        rng: &mut Rng,
        job: &Job,
    ) -> Result<(Vec<f64>, [f64; 2])> {
        const PAIRS: usize = 2;
        let (mut mean, mut noise, mut values) =
            (vec![0.0; bound.dim], vec![0.0; bound.noise], Vec::new());
        let (mut slopes, mut squares) = (mean.clone(), mean.clone());
        for _ in 0..steps {
            job.check()?;
            let before = values.len();
            slopes.fill(0.0);
            squares.fill(0.0);
            for sign in [1.0, -1.0].repeat(PAIRS) {
                if sign > 0.0 {
                    fill_normal(rng, &mut noise);
                }
                if let Some((value, own)) = bound.at(&self.x, &noise, sign) {
                    values.push(value);
                    axpy(&mut slopes, 1.0, own);
                    (squares.iter_mut().zip(own)).for_each(|(sum, own)| *sum += own * own);
                }
            }
            let count = (values.len() - before).max(1) as f64;
            self.steps += 1;
            let memory = 0.999_f64.min(1.0 - 1.0 / f64::from(self.steps));
            for (k, x) in self.x.iter_mut().enumerate() {
                self.mean_slopes[k] = 0.9 * self.mean_slopes[k] + 0.1 * slopes[k] / count;
                self.mean_squares[k] =
                    memory * self.mean_squares[k] + (1.0 - memory) * squares[k] / count;
                let spread = self.mean_squares[k].sqrt().max(1e-150);
                *x += rate * (1.0 / spread).min(1.0_f64.max(0.1 * x.abs())) * self.mean_slopes[k]
                    / spread;
            }
            axpy(&mut mean, 1.0 / steps as f64, &self.x);
        }
        let (level, sd) = suffbayes_core::diagnostics::mean_and_sd(&values);
        Ok((mean, [level, sd / (0.5 * values.len() as f64).sqrt()]))
    }
}

/// Also tells whether the bound had stopped rising.
pub fn ascend(
    bound: &mut Bound,
    start: Vec<f64>,
    rng: &mut Rng,
    job: &Job,
) -> Result<(Vec<f64>, bool)> {
    const ROUND: usize = 250;
    const MOST_ROUNDS: usize = 40;
    if bound.noise == 0 || bound.dim == 0 {
        return Ok((start, true));
    }
    let zeros = vec![0.0; bound.dim];
    let mut own = Ascent {
        x: start,
        mean_slopes: zeros.clone(),
        mean_squares: zeros,
        steps: 0,
    };
    let (mut best, mut stale) = (f64::NEG_INFINITY, 0);
    for _ in 0..MOST_ROUNDS {
        let [level, error] = own.round(bound, ROUND, 0.05, rng, job)?.1;
        stale = if level > best + error + 0.01 {
            0
        } else {
            stale + 1
        };
        best = best.max(level);
        if stale == 3 {
            break;
        }
    }
    own.round(bound, ROUND, 0.02, rng, job)?;
    Ok((own.round(bound, 8 * ROUND, 0.01, rng, job)?.0, stale > 0))
}
