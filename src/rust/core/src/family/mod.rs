//! Response distributions. Each is written as the log likelihood of a *cell* of rows that share a
//! linear predictor; a row is a cell of one. A cell stays finite for the sampler's sake, while a
//! row is exact in the far tails too.

pub mod binomial;
pub mod gamma;
pub mod negbinomial;
pub mod normal;
pub mod poisson;

use crate::random::Rng;
use serde::Deserialize;

/// A cell's two statistics, and a shift of its linear predictor that keeps the likelihood near zero
/// at its peak.
#[derive(Clone, Copy)]
pub struct Cell {
    pub a: f64,
    pub b: f64,
    pub shift: f64,
}

/// A family's second parameter (shape or sigma) with its logarithm.
#[derive(Clone, Copy)]
pub struct Shape {
    pub value: f64,
    pub log: f64,
}

impl Shape {
    pub fn new(value: f64) -> Self {
        Self {
            value,
            log: value.ln(),
        }
    }
}

/// One row's log likelihood is `cell` plus `shape_term` of `tabled` plus `constant`.
pub struct Row {
    pub cell: Cell,
    pub tabled: Option<f64>,
    pub constant: f64,
}

pub trait Family {
    /// From the two sums that R's record of the family defines.
    fn prepare(total: f64, size: f64) -> Cell {
        Cell {
            a: total,
            b: size,
            shift: 0.0,
        }
    }

    /// The log likelihood at a shifted linear predictor, and its derivatives by that and by the
    /// shape. It must be zero for `a = b = 0`, and without branches or calls if it is to vectorise.
    fn cell(eta: f64, a: f64, b: f64, shape: Shape) -> [f64; 3];

    /// The part of a row's log likelihood that has the shape but no predictor, and its derivative.
    fn shape_term(_tabled: f64, _shape: f64) -> (f64, f64) {
        (0.0, 0.0)
    }

    fn row(y: f64, trials: f64) -> Row;

    /// A row's log likelihood without its `shape_term`. A family whose `cell` saturates gives the
    /// true value here.
    #[inline(always)]
    fn row_log_lik(eta: f64, row: &Row, shape: Shape) -> f64 {
        Self::cell(eta + row.cell.shift, row.cell.a, row.cell.b, shape)[0] + row.constant
    }

    /// A finite shifted linear predictor that fits the cell well.
    fn start(a: f64, b: f64) -> f64;

    fn inverse_link(eta: f64) -> f64 {
        crate::math::special::exp_unbounded(eta)
    }

    fn mean(eta: f64, trials: f64, _shape: f64) -> f64 {
        trials * Self::inverse_link(eta)
    }

    fn draw(eta: f64, trials: f64, shape: f64, rng: &mut Rng) -> f64;
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Name {
    Gaussian,
    Lognormal,
    Poisson,
    Logit,
    Probit,
    Cloglog,
    Negbinomial,
    Gamma,
}

/// Calls a function that is generic over [`Family`] with the named one.
macro_rules! with_family {
    ($name:expr, $($function:ident).+ ( $($argument:expr),* )) => {{
        use $crate::family::{Name, binomial::*, gamma::*, negbinomial::*, normal::*, poisson::*};
        match $name {
            Name::Gaussian => $($function).+::<Gaussian>($($argument),*),
            Name::Lognormal => $($function).+::<Lognormal>($($argument),*),
            Name::Poisson => $($function).+::<Poisson>($($argument),*),
            Name::Logit => $($function).+::<Binomial<Logit>>($($argument),*),
            Name::Probit => $($function).+::<Binomial<Probit>>($($argument),*),
            Name::Cloglog => $($function).+::<Binomial<Cloglog>>($($argument),*),
            Name::Negbinomial => $($function).+::<NegativeBinomial>($($argument),*),
            Name::Gamma => $($function).+::<Gamma>($($argument),*),
        }
    }};
}
pub(crate) use with_family;
