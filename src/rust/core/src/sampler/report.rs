//! What sampling tells the user besides its draws.

use crate::diagnostics::mean_and_sd;

#[derive(Clone, Copy, Default)]
pub struct Mean {
    sum: f64,
    pub count: f64,
}

impl Mean {
    pub fn add(&mut self, value: f64) {
        self.merge(Self {
            sum: value,
            count: 1.0,
        });
    }

    fn merge(&mut self, other: Self) {
        (self.sum, self.count) = (self.sum + other.sum, self.count + other.count);
    }

    pub fn mean(&self) -> f64 {
        self.sum / self.count.max(1.0)
    }
}

/// A mode's kept draws, and the chances of crossing to it from the heaviest mode and back.
#[derive(Clone, Default)]
pub struct Traffic {
    pub draws: f64,
    pub inward: Mean,
    pub outward: Mean,
}

/// What chains have counted by their end.
#[derive(Default)]
pub struct Tally {
    /// The highest acceptance rate that warm-up aimed for.
    pub aim: f64,
    /// For each mode, if the chains jump between several.
    pub traffic: Vec<Traffic>,
    /// For each move that a correction decided: its chance, and the rows that were read.
    pub corrected: Mean,
    pub rows_read: Mean,
}

impl Tally {
    pub(super) fn merged(mut self, other: Self) -> Self {
        for (own, other) in self.traffic.iter_mut().zip(other.traffic) {
            own.draws += other.draws;
            own.inward.merge(other.inward);
            own.outward.merge(other.outward);
        }
        self.corrected.merge(other.corrected);
        self.rows_read.merge(other.rows_read);
        Self {
            aim: self.aim.max(other.aim),
            ..self
        }
    }
}

/// One of several modes that matter.
pub struct ModeReport {
    /// Of each parameter, roughly.
    pub mean: Vec<f64>,
    pub sd: Vec<f64>,
    /// Its share of the mass, by Laplace's method.
    pub mass: f64,
    /// Its share of the draws, if the chains could jump.
    pub share: Option<f64>,
    /// The chances of crossing between it and the heaviest mode, added over both ways: 1 at best.
    pub crossing: f64,
}

impl ModeReport {
    pub fn new(draws: &[Vec<f64>], mass: f64) -> Self {
        let moments = |j: usize| mean_and_sd(&draws.iter().map(|draw| draw[j]).collect::<Vec<_>>());
        let (mean, sd) = (0..draws[0].len()).map(moments).unzip();
        Self {
            mean,
            sd,
            mass,
            share: None,
            crossing: 0.0,
        }
    }
}
