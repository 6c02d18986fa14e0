//! A block's density in two halves, for models with many coefficients.
//!
//! Each gradient of the whole costs the square of their number for every level. With the
//! coefficients held, the variances see one column of residuals; with the variances held, the
//! coefficients see one cross-product.

use super::elimination::Elimination;
use super::{Mixed, Variances};
use crate::density::Density;
use crate::job::Result;

/// The variances given the coefficients. Coordinates: the noise, the covariances.
#[derive(Clone)]
pub(super) struct OfVariances {
    variances: Variances,
    elimination: Elimination,
}

impl OfVariances {
    pub fn new(whole: &Mixed) -> Result<Self> {
        Ok(Self {
            variances: whole.variances.clone(),
            elimination: whole.elimination.of_residuals()?,
        })
    }

    /// Takes the whole's statistics, coefficients and variances, and gives the last as coordinates.
    pub fn follow(&mut self, whole: &Mixed) -> Vec<f64> {
        let mut x = Vec::new();
        self.elimination.units.take_residuals(
            &whole.elimination.units,
            &whole.conditional.coefficients.gamma,
        );
        whole.variances.locate(&mut x);
        x
    }
}

impl Density for OfVariances {
    fn dim(&self) -> usize {
        self.variances.noise.dim() + self.variances.covariances.dim()
    }

    fn log_density(&mut self, x: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        let log_prior = self.variances.forward(x);
        let value = log_prior
            - 0.5 * (self.elimination.forward(&self.variances) + self.elimination.top()[0]);
        if let Some(gradient) = gradient {
            self.elimination.top()[0] = 1.0;
            self.elimination.backward(&mut self.variances);
            self.variances.backward(gradient);
        }
        value
    }
}

/// The hard and the direct coefficients, at the variances that the whole last ran forward at.
pub(super) struct OfCoefficients<'a> {
    whole: &'a mut Mixed,
    moments: Vec<f64>,
}

impl<'a> OfCoefficients<'a> {
    pub fn new(whole: &'a mut Mixed) -> Self {
        let moments = whole.elimination.top().to_vec();
        Self { whole, moments }
    }
}

impl Density for OfCoefficients<'_> {
    fn dim(&self) -> usize {
        self.whole.conditional.dim()
    }

    fn log_density(&mut self, x: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        let Mixed {
            conditional,
            elimination,
            ..
        } = &mut *self.whole;
        let value = conditional.forward(elimination.top(), x);
        if let Some(gradient) = gradient {
            conditional.backward(&mut self.moments, gradient);
        }
        value
    }
}
