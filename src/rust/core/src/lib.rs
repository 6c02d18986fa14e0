//! The numerical core of suffbayes. It knows nothing of R.
//!
//! Data flows one way. [`stats`] reduces rows to statistics. An [`engine`] turns those and a
//! [`description`] into a [`density`], out of [`family`], [`parameter`] and [`term`].
//! [`sampler`] draws from any density, and [`diagnostics`] and [`predict`] work on the
//! draws.

pub mod density;
pub mod description;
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
pub mod term;

#[cfg(test)]
mod testing;
