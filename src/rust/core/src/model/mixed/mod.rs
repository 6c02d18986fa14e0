//! Gaussian models with group effects or unequal variances, the effects integrated out.
//!
//! With V the marginal covariance of the response, the likelihood needs only `log|V|` and the cross-product of
//! `[x y]` under the inverse of V. [`units`] integrates out the finest factor, [`tree`] the factors above it and any
//! small crossed ones, and [`conditional`] the coefficients. The gradient runs the other way: each stage hands the
//! one below the second moments of everything above it.

mod conditional;
mod crossed;
mod effects;
mod elimination;
mod iterative;
mod plan;
#[cfg(test)]
mod tests;
mod tree;
mod units;

pub use crossed::sample_crossed;
pub use effects::{EffectsRequest, draw_effects};
pub use plan::{Block, prefers_blocks};

use super::basis::{Basis, Coefficients};
use super::covariance::{Covariance, Covariances};
use super::gaussian::{Noise, Spec};
use crate::job::{Job, Result};
use crate::math::{Matrix, dot, vectorised};
use crate::random::Rng;
use crate::sampler::{Density, Geometry, Target};
use conditional::Conditional;
use elimination::{Elimination, LeafRows};

/// Above this many multiplications a gradient, steered moves are worth trying.
const STEERING_COST: usize = 2000;

/// The variance parameters of a model or of one block of it.
#[derive(Clone)]
struct Variances {
    noise: Noise,
    covariances: Covariances,
}

impl Variances {
    /// First guesses, which split the unexplained variance between the residual and the factors.
    fn guess(spec: &Spec, factors: &[usize], plain: bool, job: &Job) -> Result<Self> {
        let overall = spec.overall_sd(&spec.rows.root());
        let in_group = |i: &usize| spec.factors.first().is_some_and(|factor| factor.level[*i] > 0);
        let pooled: Vec<usize> = (0..spec.rows.rows).filter(|i| !in_group(i)).collect();
        let within = Matrix::build(pooled.len(), spec.rows.cols, |i, j| spec.rows[(pooled[i], j)]);
        let count = spec.observations() - (spec.rows.rows - pooled.len()) as f64;
        let sigma = Spec::guess_sd(&within.root(), count).unwrap_or(0.7 * overall);
        let terms: usize = spec.factors.iter().map(|factor| factor.z.cols).sum();
        let share = (overall * overall - sigma * sigma).max(0.1 * overall * overall) / terms as f64;
        let covariance = |k: &usize| {
            let z = &spec.factors[*k].z;
            let guess = |j: usize| (share * spec.observations() / dot(z.col(j), z.col(j))).sqrt();
            let guesses: Vec<f64> =
                (0..z.cols).map(|j| if guess(j).is_finite() { guess(j) } else { overall }).collect();
            Covariance::new(&spec.factors[*k].covariance, &guesses)
        };
        let noise = Noise::new(&spec.noise, sigma, plain, job)?;
        Ok(Self { noise, covariances: Covariances::new(factors.iter().map(covariance).collect()) })
    }

    fn load(&mut self, values: &[f64]) {
        self.covariances.load(self.noise.load(values));
    }
}

/// Coordinates: the hard and the direct coefficients, the noise, the covariances.
#[derive(Clone)]
pub struct Mixed {
    conditional: Conditional,
    variances: Variances,
    elimination: Elimination,
    /// The point that the stages last ran forward at.
    placed: Vec<f64>,
}

impl Mixed {
    pub fn new(spec: &Spec, block: &Block, plain: bool, job: &Job) -> Result<Self> {
        Self::build(spec, block, plain, true, job)
    }

    /// Unless `pool` is set, every level keeps its own rows, so that its effects can be drawn.
    fn build(spec: &Spec, block: &Block, plain: bool, pool: bool, job: &Job) -> Result<Self> {
        let variances = Variances::guess(spec, &block.factors(), plain, job)?;
        let rows = LeafRows::new(spec, block, job)?;
        let basis = Basis::new(&rows.scaled_root(&variances), &spec.coefficients, plain, job)?;
        let elimination = Elimination::new(spec, rows, &basis.transform(), pool)?;
        Ok(Self {
            conditional: Conditional::new(Coefficients::new(basis)),
            variances,
            elimination,
            placed: vec![f64::NAN],
        })
    }

    fn forward(&mut self, x: &[f64]) -> f64 {
        self.placed.clear();
        self.placed.extend(x);
        let (coefficients, x) = x.split_at(self.conditional.dim());
        let Variances { noise, covariances } = &mut self.variances;
        let log_prior = covariances.forward(&x[noise.dim()..])
            + vectorised(
                #[inline(always)]
                || noise.forward(x),
            );
        let log_determinant = self.elimination.forward(&self.variances);
        log_prior - 0.5 * log_determinant + self.conditional.forward(self.elimination.top(), coefficients)
    }
}

impl Density for Mixed {
    fn dim(&self) -> usize {
        self.conditional.dim() + self.variances.noise.dim() + self.variances.covariances.dim()
    }

    fn log_density(&mut self, x: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        let value = self.forward(x);
        if let Some(gradient) = gradient {
            let (coefficients, gradient) = gradient.split_at_mut(self.conditional.dim());
            self.conditional.backward(self.elimination.top(), coefficients);
            self.elimination.backward(&mut self.variances);
            self.variances.noise.backward(gradient);
            self.variances.covariances.backward(&mut gradient[self.variances.noise.dim()..]);
        }
        value
    }
}

impl Target for Mixed {
    fn duplicate(&self) -> Box<dyn Target> {
        Box::new(self.clone())
    }

    fn geometry(&self) -> Geometry {
        Geometry { standard: 0, skewed: self.dim(), steer: self.elimination.cost() > STEERING_COST }
    }

    fn start(&self) -> Vec<f64> {
        let mut x = Vec::new();
        self.conditional.locate(&mut x);
        self.variances.noise.locate(&mut x);
        self.variances.covariances.locate(&mut x);
        x
    }

    /// The coefficients, the noise parameters, then each factor's SDs and correlations.
    fn write_draw(&mut self, x: &[f64], rng: &mut Rng, out: &mut Vec<f64>) {
        if self.placed != x {
            self.forward(x);
        }
        self.conditional.draw(rng).write(out);
        self.variances.noise.write(out);
        self.variances.covariances.write(out);
    }

    fn load(&mut self, values: &[f64]) {
        self.placed = vec![f64::NAN];
        self.conditional.coefficients.load(values);
        self.variances.load(&values[self.conditional.coefficients.basis.size()..]);
    }
}
