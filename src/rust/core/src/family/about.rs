//! What a family says of itself. R builds its checks, default priors and statistics from this
//! alone. The names, links and priors are brms's.

use super::Link;
use crate::math::Dual;

/// The values that a parameter can take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Domain {
    Real,
    Positive,
    Unit,
}

#[derive(Clone, Copy)]
pub enum DefaultPrior {
    /// A Student's t with the response's location and scale.
    Location,
    /// A Student's t about zero with the response's scale.
    Scale,
    Fixed(&'static str),
}

/// Where the search for the mode starts.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    /// At `Family::guess` in each cell.
    Guess,
    /// At the spread that a first fit leaves among those guesses.
    Spread,
    Value(f64),
}

/// A term after the bar on the left of a formula. Weights and subsets apply to every family.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Addition {
    Trials,
    Se,
    Rate,
    Cens,
    Trunc,
}

#[derive(Clone, Copy)]
pub struct Parameter {
    pub name: &'static str,
    pub domain: Domain,
    /// The first is the default.
    pub links: &'static [Link],
    /// The lower bound that it is sampled within if it has no formula.
    pub least: f64,
    /// On the parameter itself, or on its intercept under the identity link.
    pub prior: DefaultPrior,
    /// On its intercept under any other link.
    pub linked_prior: DefaultPrior,
    pub start: Start,
    /// The addition that changes it from row to row: a known error, or a rate.
    pub changed_by: Option<Addition>,
    /// A row that is fitted exactly has a density that goes as this power of the parameter.
    pub sharpness: f64,
    /// Whether the likelihood levels off at the lower end of its links, and at the upper.
    pub levels_off: [bool; 2],
}

impl Parameter {
    pub const fn mu(domain: Domain, links: &'static [Link]) -> Self {
        Self {
            name: "mu",
            domain,
            links,
            least: f64::NEG_INFINITY,
            prior: DefaultPrior::Location,
            linked_prior: DefaultPrior::Location,
            start: Start::Guess,
            changed_by: None,
            sharpness: 0.0,
            levels_off: [false; 2],
        }
    }

    /// A value on the canonical scale, with the derivative by the value.
    pub fn canonical(&self, value: f64) -> Dual<1> {
        Link::Identity.canonical(self.domain, value)
    }

    pub const SHAPE: Self = Self {
        name: "shape",
        least: 0.0,
        prior: DefaultPrior::Fixed("gamma(0.01, 0.01)"),
        linked_prior: DefaultPrior::Fixed("student_t(3, 0, 2.5)"),
        start: Start::Value(1.0),
        ..Self::mu(Domain::Positive, Link::FOR_SCALES)
    };

    pub const SIGMA: Self = Self {
        name: "sigma",
        prior: DefaultPrior::Scale,
        linked_prior: DefaultPrior::Scale,
        start: Start::Spread,
        changed_by: Some(Addition::Se),
        sharpness: -1.0,
        ..Self::SHAPE
    };
}

/// The responses that a family can produce. With trials, those are the upper end.
#[derive(Clone, Copy)]
pub struct Support {
    /// For messages.
    pub text: &'static str,
    pub lower: f64,
    pub upper: f64,
    /// Whole numbers include their ends, and others do not.
    pub is_whole: bool,
}

impl Support {
    pub const REAL: Self = Self {
        text: "numbers",
        lower: f64::NEG_INFINITY,
        upper: f64::INFINITY,
        is_whole: false,
    };
    pub const POSITIVE: Self = Self {
        text: "positive numbers",
        lower: 0.0,
        ..Self::REAL
    };
    pub const COUNTS: Self = Self {
        text: "counts (whole numbers from 0)",
        is_whole: true,
        ..Self::POSITIVE
    };
}

/// What rows that share their parameters add up to.
#[derive(Clone, Copy)]
pub enum Sums {
    /// Only rows with equal responses share a cell.
    None,
    /// The weight, the total and the squares about the mean of the normal variable.
    Squares,
    /// Names, and arithmetic in `y`, `trials` and `offset` that R or a database evaluates. If it
    /// has `offset`, then under a log link rows need not share theirs.
    Of(&'static [(&'static str, &'static str)]),
}

#[derive(Clone, Copy)]
pub struct About {
    pub name: &'static str,
    /// `mu` comes first.
    pub parameters: &'static [Parameter],
    pub support: Support,
    pub additions: &'static [Addition],
    pub sums: Sums,
    pub is_tabled: bool,
    pub mean_needs_only_mu: bool,
    /// Arithmetic in `y` that is normal with mean `mu` and SD `sigma`, if any is.
    pub normal: Option<&'static str>,
    /// Whether the tails fall as the power that the last parameter gives. The likelihood may then
    /// follow some rows and give others up, and so have several peaks.
    pub is_robust: bool,
    /// For a database: a row's log density, up to a constant, as R arithmetic in `y`, `trials` and
    /// the parameters on their canonical scales; then any tabled part. Only `exp`, `log` and
    /// `softplus` may be given a column.
    pub written: &'static [&'static str],
}

impl About {
    /// For a family to override.
    pub const CONTINUOUS: Self = Self {
        name: "",
        parameters: &[],
        support: Support::REAL,
        additions: &[Addition::Cens, Addition::Trunc],
        sums: Sums::None,
        is_tabled: false,
        mean_needs_only_mu: true,
        normal: None,
        is_robust: false,
        written: &[],
    };
}
