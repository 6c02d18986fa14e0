//! Moves steered by the normal approximation and corrected by the exact density.
//!
//! Under a standard normal, Hamiltonian dynamics is a rotation, so a whole trajectory costs nothing. Its end is
//! accepted with the Metropolis probability, which takes one evaluation of the real density and no gradient. The
//! chain is exact however poor the approximation; a poor one only wastes moves, so steering is tried out first, and
//! NUTS transitions are interleaved to bring a chain back from tails that the approximation underrates.

use super::whitening::{Frame, Whitening};
use super::{Density, Transition};
use crate::job::{Job, Result};
use crate::math::{axpy, dot};
use crate::random::{Rng, fill_normal, uniform};

/// The cosine of the rotation. A little past a quarter turn, as NUTS goes, makes means converge faster than
/// independent draws would while costing the tails almost nothing.
const COSINE: f64 = -0.25;
const LOWEST_ACCEPTANCE: f64 = 0.7;

pub struct Steering {
    centre: Vec<f64>,
    /// Every so many iterations is a NUTS transition.
    pub(super) period: usize,
    /// The median log ratio of the density to the approximation, over the approximation's draws.
    typical_ratio: f64,
}

impl Steering {
    /// Centres the approximation and measures how often its moves would be accepted.
    pub(super) fn try_out(
        density: &mut dyn Density,
        whitening: &Whitening,
        rng: &mut Rng,
        job: &Job,
    ) -> Result<Option<Self>> {
        const PAIRS: usize = 40;
        const TRIALS: usize = 160;
        let dim = density.dim();
        let mut frame = Frame::new(whitening);
        let mut steering = Self { centre: vec![0.0; dim], period: 0, typical_ratio: 0.0 };
        let (mut z, mut gradient) = (vec![0.0; dim], vec![0.0; dim]);
        // The mean gradient points from the mode to the mean; opposite draws cancel its linear part.
        for _ in 0..PAIRS {
            fill_normal(rng, &mut z);
            for _ in 0..2 {
                job.check()?;
                frame.log_density(density, &z, Some(&mut gradient));
                axpy(&mut steering.centre, 0.5 / PAIRS as f64, &gradient);
                z.iter_mut().for_each(|z| *z = -*z);
            }
        }
        let mut ratios = Vec::with_capacity(TRIALS);
        for _ in 0..TRIALS {
            job.check()?;
            fill_normal(rng, &mut z);
            axpy(&mut z, 1.0, &steering.centre);
            ratios.push(steering.ratio(&z, frame.log_density(density, &z, None)));
        }
        ratios.sort_by(|a, b| b.total_cmp(a));
        // The mean, over weighted pairs, of min(1, w' / w).
        let weights = ratios.iter().map(|ratio| (ratio - ratios[0]).exp());
        let smaller: f64 = weights.clone().zip(0..).map(|(weight, rank)| weight * f64::from(2 * rank + 1)).sum();
        let acceptance = smaller / (TRIALS as f64 * weights.sum::<f64>());
        steering.period = if acceptance > 0.88 { 32 } else { 8 };
        steering.typical_ratio = ratios[TRIALS / 2];
        Ok((acceptance > LOWEST_ACCEPTANCE).then_some(steering))
    }

    fn ratio(&self, z: &[f64], log_density: f64) -> f64 {
        log_density + 0.5 * z.iter().zip(&self.centre).map(|(z, centre)| (z - centre) * (z - centre)).sum::<f64>()
    }

    /// Whether steered moves would stick at a point that NUTS has reached.
    pub(super) fn underrates(&self, z: &[f64], log_density: f64) -> bool {
        self.ratio(z, log_density) > self.typical_ratio + 3.0
    }

    /// Updates `z` and its log density; `proposal` is scratch space.
    pub(super) fn step(
        &self,
        density: &mut impl Density,
        z: &mut [f64],
        log_density: &mut f64,
        proposal: &mut [f64],
        rng: &mut Rng,
    ) -> Transition {
        fill_normal(rng, proposal);
        let energy = 0.5 * dot(proposal, proposal) - *log_density;
        let sine = (1.0 - COSINE * COSINE).sqrt();
        for ((slot, z), centre) in proposal.iter_mut().zip(z.iter()).zip(&self.centre) {
            *slot = centre + COSINE * (z - centre) + sine * *slot;
        }
        let proposed = density.log_density(proposal, None);
        let gain = self.ratio(proposal, proposed) - self.ratio(z, *log_density);
        let acceptance = if gain.is_finite() { gain.min(0.0).exp() } else { 0.0 };
        let accepted = uniform(rng) < acceptance;
        if accepted {
            z.copy_from_slice(proposal);
            *log_density = proposed;
        }
        Transition { acceptance, energy: if accepted { energy - gain } else { energy }, ..Transition::default() }
    }
}
