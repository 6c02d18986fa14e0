//! Maximises the evidence lower bound, with no learning rate to tune.
//!
//! Climbs on fixed noise find the place and the scales, whatever their units. Stochastic steps on fresh
//! noise then remove the bias of that noise.

use suffbayes_core::density::Density;
use suffbayes_core::job::{Error, Job, Result};
use suffbayes_core::math::{Matrix, axpy, dot};
use suffbayes_core::random::{Rng, fill_normal, stream};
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

/// A few columns of noise, whose second moments are the standard normal's as far as their number allows.
pub fn noises(size: usize, rng: &mut Rng) -> Matrix {
    /// With more, only the variances are matched.
    const MOST_WHITENED: usize = 40;
    let count = match size {
        0 => 1,
        1..=MOST_WHITENED => size + 8,
        _ => 8,
    };
    let mut all = Matrix::zeros(count, size);
    fill_normal(rng, &mut all.data);
    for j in 0..size {
        let (earlier, rest) = all.data.split_at_mut(j * count);
        let own = &mut rest[..count];
        for other in earlier.chunks(count).filter(|_| size <= MOST_WHITENED) {
            axpy(own, -dot(own, other) / count as f64, other);
        }
        let multiple = (count as f64 / dot(own, own)).sqrt();
        own.iter_mut().for_each(|x| *x *= multiple);
    }
    all.transposed()
}

/// The bound's mean over some columns of noise and their opposites.
pub struct Fixed<'a>(pub &'a mut Bound, pub &'a Matrix);

impl Density for Fixed<'_> {
    fn dim(&self) -> usize {
        self.0.dim
    }

    fn log_density(&mut self, x: &[f64], mut gradient: Option<&mut [f64]>) -> f64 {
        let (mut mean, share) = (0.0, 0.5 / self.1.cols as f64);
        gradient.iter_mut().for_each(|own| own.fill(0.0));
        for (j, sign) in (0..self.1.cols).flat_map(|j| [(j, 1.0), (j, -1.0)]) {
            let Some((value, slopes)) = self.0.at(x, self.1.col(j), sign) else {
                return f64::NEG_INFINITY;
            };
            mean += share * value;
            gradient.iter_mut().for_each(|own| axpy(own, share, slopes));
        }
        mean
    }
}

/// Each coordinate's step grows while its slope keeps its sign, and shrinks when that turns (Riedmiller and
/// Braun's Rprop). So a steep coordinate cannot drag the others with it. Gives the best point.
fn follow_signs(fixed: &mut Fixed, mut x: Vec<f64>, job: &Job) -> Result<Vec<f64>> {
    const STEPS: usize = 200;
    let (mut lengths, mut before, mut slopes) = (
        vec![0.05_f64; x.len()],
        vec![0.0; x.len()],
        vec![0.0; x.len()],
    );
    let mut best = (f64::NEG_INFINITY, x.clone());
    for _ in 0..STEPS {
        job.check()?;
        let value = fixed.log_density(&x, Some(&mut slopes));
        if value > best.0 {
            best = (value, x.clone());
        } else if !value.is_finite() {
            x.clone_from(&best.1);
            lengths.iter_mut().for_each(|own| *own *= 0.3);
            continue;
        }
        for k in 0..x.len() {
            let agreement = slopes[k] * before[k];
            lengths[k] *= if agreement > 0.0 {
                1.2
            } else if agreement < 0.0 {
                0.5
            } else {
                1.0
            };
            // Rounding must not move a coordinate on which the bound is level.
            before[k] = if agreement < 0.0 || slopes[k].abs() < 1e-12 {
                0.0
            } else {
                slopes[k]
            };
            x[k] += if before[k] == 0.0 {
                0.0
            } else {
                lengths[k].copysign(slopes[k])
            };
        }
    }
    Ok(best.1)
}

/// Along ridges, by the curvature.
fn follow_curvature(fixed: &mut Fixed, start: Vec<f64>, job: &Job) -> Result<Vec<f64>> {
    /// With more, the curvature is not measured.
    const MOST_COUPLED: usize = 150;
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

/// The mean of the bound over some fresh noise, which is the same at every call. Rejected draws count against it.
fn judged(bound: &mut Bound, x: &[f64], pairs: usize, job: &Job) -> Result<f64> {
    const REJECTED: f64 = 100.0;
    let (mut rng, mut noise, mut values) = (stream(0, &[4]), vec![0.0; bound.noise], Vec::new());
    let pairs = if bound.noise == 0 { 1 } else { pairs };
    for _ in 0..pairs {
        job.check()?;
        fill_normal(&mut rng, &mut noise);
        values.extend(
            [1.0, -1.0]
                .into_iter()
                .filter_map(|sign| Some(bound.at(x, &noise, sign)?.0)),
        );
    }
    let lost = 1.0 - values.len() as f64 / (2 * pairs) as f64;
    Ok((values.iter().sum::<f64>() / values.len() as f64 - REJECTED * lost).max(f64::NEG_INFINITY))
}

/// Also tells whether the bound had stopped rising.
pub fn maximise(
    bound: &mut Bound,
    noises: &Matrix,
    mut x: Vec<f64>,
    rng: &mut Rng,
    job: &Job,
) -> Result<(Vec<f64>, bool)> {
    const MOST_ROUNDS: usize = 8;
    const FEW: usize = 50;
    const MANY: usize = 2000;
    if x.is_empty() {
        return Ok((x, true));
    }
    let (mut level, mut has_settled) = (judged(bound, &x, FEW, job)?, false);
    for _ in 0..MOST_ROUNDS {
        let before = level;
        for climb in [follow_signs, follow_curvature] {
            // A climb may suit its own noise and no other.
            let found = climb(&mut Fixed(bound, noises), x.clone(), job)?;
            let height = judged(bound, &found, FEW, job)?;
            if height > level - 0.1 {
                (x, level) = (found, height);
            }
        }
        has_settled = level < before + 0.5;
        if has_settled {
            break;
        }
    }
    if bound.noise == 0 {
        return Ok((x, has_settled));
    }
    let (found, has_settled) = ascend(bound, x.clone(), rng, job)?;
    // On a narrow ridge, noisy steps lose more than the bias that they remove.
    let is_worse = judged(bound, &found, MANY, job)? < judged(bound, &x, MANY, job)? - 0.01;
    Ok((if is_worse { x } else { found }, has_settled))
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

fn ascend(
    bound: &mut Bound,
    start: Vec<f64>,
    rng: &mut Rng,
    job: &Job,
) -> Result<(Vec<f64>, bool)> {
    const ROUND: usize = 250;
    const MOST_ROUNDS: usize = 40;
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
