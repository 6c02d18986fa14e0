//! The numerical core of suffbayes. It knows nothing of R.
//!
//! Data flows one way: [`stats`] reduces rows to statistics, [`model`] turns statistics and priors
//! into a density, [`sampler`] draws from any density, and [`diagnostics`] and [`predict`] work on
//! the draws.

pub mod density;
pub mod diagnostics;
pub mod engine;
pub mod family;
pub mod grouping;
pub mod job;
pub mod math;
pub mod parameter;
pub mod predict;
pub mod random;
pub mod sampler;
pub mod stats;

#[cfg(test)]
mod testing;
