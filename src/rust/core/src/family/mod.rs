//! Response distributions. Each is one file that implements [`Family`], and one line below.
//!
//! A family sees each parameter on its *canonical* scale: as it is, as its logarithm or as its
//! logit, by its [`Domain`]. It knows nothing of links ([`link`]), of known errors and rates
//! ([`batch`]), or of censoring and truncation ([`range`]), which are each written once.

pub mod about;
pub mod batch;
mod kernels;
pub mod link;
pub mod observation;
pub mod range;
#[cfg(test)]
mod tests;

pub use about::{About, Addition, DefaultPrior, Domain, Parameter, Start, Sums, Support};
pub use kernels::{AnyFamily, Kernels, Pointwise};
pub use link::Link;
pub use observation::Outcome;
pub use range::Range;

use crate::math::{Bound, Dual, Tails};
use crate::random::Rng;

macro_rules! families {
    ($($module:ident :: $family:ident,)*) => {
        $(mod $module;)*
        pub static FAMILIES: &[&dyn Kernels] = &[$(kernels::of::<$module::$family, _>()),*];
    };
}

families! {
    gaussian::Gaussian,
    student::Student,
    lognormal::Lognormal,
    poisson::Poisson,
    negbinomial::NegativeBinomial,
    bernoulli::Bernoulli,
    binomial::Binomial,
    gamma::Gamma,
    weibull::Weibull,
    exponential::Exponential,
}

/// What [`Family::derive`] gives.
pub type Derived<const N: usize> = [Dual<N>; 2];

/// A distribution with `P` parameters. Its log density is the sum of `log_kernel`, `log_tabled` and
/// `log_constant`.
pub trait Family<const P: usize>: 'static {
    const ABOUT: About;

    /// Functions of the last parameter alone. They are computed once if it has no formula.
    #[inline(always)]
    fn derive(_last: Dual<1>) -> Derived<1> {
        [Dual::constant(0.0); 2]
    }

    /// To vectorise, this must be `inline(always)` and leave gamma functions to the other methods.
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; P],
        derived: Derived<N>,
    ) -> Dual<N>;

    /// If `ABOUT.is_tabled`, the part that has only a positive response and the last parameter.
    fn log_tabled(_y: f64, _last: Dual<1>) -> Dual<1> {
        Dual::constant(0.0)
    }

    fn log_constant(_outcome: Outcome) -> f64 {
        0.0
    }

    /// At an outcome inside the support.
    fn tails<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; P],
        derived: Derived<N>,
    ) -> Tails<N>;

    /// `log_kernel` again, in the arithmetic of bounds. A family that states this is sampled from
    /// local statistics, and one that does not by NUTS on all its rows.
    fn bound_kernel(_outcome: Outcome, _parameters: [Bound; P]) -> Bound {
        Bound::UNKNOWN
    }

    /// The same for `log_tabled`.
    fn bound_tabled(_y: f64, _last: Bound) -> Bound {
        Bound::UNKNOWN
    }

    /// The same for the lower and upper `tails`.
    fn bound_tails(_outcome: Outcome, _parameters: [Bound; P]) -> [Bound; 2] {
        [Bound::UNKNOWN; 2]
    }

    fn mean(trials: f64, parameters: [Dual<0>; P]) -> Dual<0>;

    /// The mean, given that the response is in `range`, whose log chance is `log_mass`.
    fn mean_within(range: Range, log_mass: f64, trials: f64, parameters: [Dual<0>; P]) -> Dual<0>;

    /// The parameters as `draw` takes them. Work that is done here runs in vector lanes, if this
    /// is `inline(always)`.
    #[inline(always)]
    fn for_draws(parameters: [f64; P], _: Derived<0>) -> [f64; P] {
        parameters
    }

    fn draw(trials: f64, parameters: [f64; P], rng: &mut Rng) -> f64;

    /// One outcome and its weight, with the likelihood of a cell that has `ABOUT.sums`.
    fn of_sums(_sums: &[f64]) -> (Outcome, f64) {
        unreachable!("a family with sums says what they mean")
    }

    /// A value of `mu`, inside its domain, that fits this outcome well.
    fn guess(outcome: Outcome, _weight: f64) -> f64 {
        outcome.y
    }
}
