//! What is known of a response in each row or cell, as the caller gives it and as a family sees it.

use super::{About, Addition, AnyFamily, Range};
use crate::math::Matrix;
use serde::Deserialize;

const MOST_SUMS: usize = 6;

/// One row's response, or one that stands for the rows of a cell.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub y: f64,
    /// Zero unless `y` is positive.
    pub log_y: f64,
    /// Or else the exposure that `rate()` gives, or the number of categories.
    pub trials: f64,
    /// How the cell's rows differ from `y`, in the family's own measure; zero for one row.
    pub spread: f64,
    /// For a family with atoms, the shares of the rows that are zero and that are one. The fields
    /// above are then of the other rows.
    pub atoms: [f64; 2],
}

impl Outcome {
    pub fn new(y: f64, trials: f64) -> Self {
        Self {
            y,
            log_y: if y > 0.0 { y.ln() } else { 0.0 },
            trials,
            spread: 0.0,
            atoms: [f64::from(y == 0.0), f64::from(y == 1.0)],
        }
    }

    /// For a family with so many atoms, whose other rows have this outcome and weight.
    pub(super) fn with_atoms((own, weight): (Self, f64), atoms: &[f64]) -> (Self, f64) {
        let total = weight + atoms.iter().sum::<f64>();
        let mut outcome = if weight > 0.0 {
            own
        } else {
            Self::new(0.0, 1.0)
        };
        outcome.atoms = [0, 1].map(|k| atoms.get(k).map_or(0.0, |weight| weight / total));
        (outcome, total)
    }
}

/// A value for each row or cell. What a model does not have is empty.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Observations {
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    pub trials: Vec<f64>,
    pub se: Vec<f64>,
    pub rate: Vec<f64>,
    /// brms's codes: -1 for left, 0 for none, 1 for right, and 2 for an interval up to `y2`.
    pub cens: Vec<f64>,
    pub y2: Vec<f64>,
    /// The bounds of truncation, both possible.
    pub lb: Vec<f64>,
    pub ub: Vec<f64>,
    /// In place of responses, weights and trials: a column for each of the family's sums.
    pub sums: Option<Matrix>,
    /// Beside sums, for a tabled family: the distinct positive responses, and the weight of each.
    pub table: Option<Matrix>,
    /// In place of responses, a column for each category: the mean count, or the mean log share.
    pub by_category: Option<Matrix>,
}

pub struct Observation {
    pub outcome: Outcome,
    pub weight: f64,
    /// Where the response is known to lie, if it is censored.
    pub censored: Option<Range>,
    pub bounds: Range,
}

impl Observation {
    pub fn is_truncated(&self) -> bool {
        self.bounds != Range::ALL
    }
}

impl Observations {
    pub fn at(&self, i: usize, family: AnyFamily) -> Observation {
        if let Some(sums) = &self.sums {
            let mut own = [0.0; MOST_SUMS];
            (0..sums.cols).for_each(|j| own[j] = sums[(i, j)]);
            let (outcome, weight) = family.of_sums(&own[..sums.cols]);
            return Observation {
                outcome,
                weight,
                censored: None,
                bounds: Range::ALL,
            };
        }
        let or = |values: &[f64], otherwise: f64| values.get(i).copied().unwrap_or(otherwise);
        let (about, y) = (family.about(), or(&self.y, 0.0));
        let trials = or(&self.rate, or(&self.trials, 1.0));
        let (lb, ub) = (or(&self.lb, f64::NEG_INFINITY), or(&self.ub, f64::INFINITY));
        let bounds = if about.support.is_whole {
            Range {
                lower: lb.ceil() - 1.0,
                upper: ub.floor(),
            }
        } else {
            // A bound is a possible value, which matters where that has a chance of its own.
            Range {
                lower: if lb > about.support.lower {
                    lb
                } else {
                    f64::NEG_INFINITY
                },
                upper: ub,
            }
        };
        let censored = match or(&self.cens, 0.0) as i32 {
            -1 => Some(Range {
                upper: y,
                ..Range::ALL
            }),
            1 => Some(Range {
                lower: y,
                ..Range::ALL
            }),
            2 if about.support.is_whole => Some(Range {
                lower: y,
                upper: self.y2[i].floor(),
            }),
            2 => Some(Range {
                lower: y,
                upper: self.y2[i],
            }),
            _ => None,
        };
        let inside = |range: Range| range.within(&about.support, most(about, trials));
        Observation {
            outcome: Outcome::new(y, trials),
            weight: or(&self.weights, 1.0),
            censored: censored.map(|range| inside(range.intersection(bounds))),
            bounds: inside(bounds),
        }
    }

    /// The values of a known error or a rate; empty if the model has none.
    pub fn of_addition(&self, addition: Option<Addition>) -> &[f64] {
        match addition {
            Some(Addition::Se) => &self.se,
            Some(Addition::Rate) => &self.rate,
            _ => &[],
        }
    }

    /// Makes each cell count so many times; with no `multiples`, once.
    pub fn reweigh(&mut self, multiples: &[f64]) {
        if self.sums.is_none() && self.weights.is_empty() {
            return multiples.clone_into(&mut self.weights);
        }
        let numbers = self
            .sums
            .as_mut()
            .map_or(&mut self.weights, |sums| &mut sums.data);
        let each = numbers.iter_mut().zip(multiples.iter().cycle());
        each.for_each(|(x, multiple)| *x *= multiple);
    }

    pub fn reordered(&self, order: &[usize]) -> Self {
        let vector = |x: &[f64]| order.iter().filter_map(|i| x.get(*i).copied()).collect();
        let matrix = |x: &Matrix| Matrix::build(order.len(), x.cols, |i, j| x[(order[i], j)]);
        Self {
            y: vector(&self.y),
            weights: vector(&self.weights),
            trials: vector(&self.trials),
            se: vector(&self.se),
            rate: vector(&self.rate),
            cens: vector(&self.cens),
            y2: vector(&self.y2),
            lb: vector(&self.lb),
            ub: vector(&self.ub),
            sums: self.sums.as_ref().map(matrix),
            by_category: self.by_category.as_ref().map(matrix),
            table: self.table.clone(),
        }
    }
}

/// The limit that trials put on the response, if the family has any.
pub(super) fn most(about: &About, trials: f64) -> f64 {
    if about.additions.contains(&Addition::Trials) {
        trials
    } else {
        f64::INFINITY
    }
}
