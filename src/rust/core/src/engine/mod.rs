//! Statistics and priors become a density with its gradient.
//!
//! Models choose coordinates in which the posterior is close to a standard normal, with variance
//! parameters last. Built with `plain` set, they keep every coefficient as its own coordinate
//! instead, for users who want the density.

pub mod gaussian;
pub mod general;
pub mod scatter;

use crate::density::Target;
use crate::job::{Job, Result};
use crate::sampler::{Draws, Settings};
use gaussian::{linear, mixed};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Spec {
    Gaussian(gaussian::Spec),
    Glm(general::Spec),
    Multivariate(scatter::Spec),
}

impl Spec {
    /// The model as one density, and the name of its method.
    pub fn build(&self, plain: bool, job: &Job) -> Result<(Box<dyn Target>, &'static str)> {
        Ok(match self {
            Self::Gaussian(spec) if spec.is_linear() => {
                (Box::new(linear::Linear::new(spec, plain, job)?), "linear")
            }
            Self::Gaussian(spec) => {
                let block = mixed::Block::whole(spec);
                (
                    Box::new(mixed::Mixed::new(spec, &block, plain, job)?),
                    block.method(),
                )
            }
            Self::Glm(spec) => (Box::new(general::Glm::new(spec, plain, job)?), "cells"),
            Self::Multivariate(spec) => (
                Box::new(scatter::Multivariate::new(spec, plain, job)?),
                "scatter",
            ),
        })
    }

    /// Draws from the posterior, and the name of the method that made them.
    pub fn sample(&self, settings: &Settings, job: &Job) -> Result<(Draws, &'static str)> {
        if let Self::Gaussian(spec) = self
            && settings.algorithm == crate::sampler::Algorithm::Sampling
            && mixed::prefers_blocks(spec)
            && let Some(draws) = mixed::sample_crossed(spec, settings, job)?
        {
            return Ok((draws, "crossed"));
        }
        let (mut target, method) = self.build(false, job)?;
        Ok((
            crate::sampler::sample(target.as_mut(), settings, job)?,
            method,
        ))
    }
}
