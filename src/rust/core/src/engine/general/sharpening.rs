//! How much more a row tells of its mean than it did where the likelihood was expanded.
//!
//! The information goes as a power of a spread or a shape. Coordinates that follow it make the joint
//! mode a Laplace approximation. Otherwise, with few rows in each group, the effects would fit every
//! row and take the spread to zero.

use super::spec::{Source, Spec};
use crate::family::Link;
use crate::math::dot;

/// The logarithm of a parameter.
#[derive(Clone)]
enum Logarithm {
    OfScalar(usize),
    /// At the mean row of its design, whose coefficients start at `first`.
    OfPredictor { first: usize, row: Vec<f64> },
}

#[derive(Clone)]
struct Term {
    predictor: usize,
    power: f64,
    logarithm: Logarithm,
    reference: f64,
}

impl Term {
    fn value(&self, beta: &[f64], scalars: &[f64]) -> f64 {
        match &self.logarithm {
            Logarithm::OfScalar(place) => scalars[*place].ln(),
            Logarithm::OfPredictor { first, row } => dot(row, &beta[*first..][..row.len()]),
        }
    }
}

#[derive(Clone)]
pub(super) struct Sharpening {
    terms: Vec<Term>,
    /// For each predictor, what its information is multiplied by.
    pub factors: Vec<f64>,
    pub by_log_factor: Vec<f64>,
}

impl Sharpening {
    pub fn new(spec: &Spec) -> Self {
        let mut terms = Vec::new();
        for response in &spec.responses {
            let Source::Linear(predictor, _) = response.sources[0] else {
                continue;
            };
            for (source, parameter) in response.sources.iter().zip(response.family.about().parameters) {
                // A known error keeps the information from growing without end.
                let has_floor = !response.values.of_addition(parameter.changed_by).is_empty();
                let logarithm = match *source {
                    _ if parameter.sharpness == 0.0 || has_floor => continue,
                    Source::Scalar(place) => Logarithm::OfScalar(place),
                    Source::Linear(number, Link::Log) => {
                        let (x, first) = (&spec.predictors[number].design.x, spec.predictors[number].first);
                        let mean = |j: usize| x.col(j).iter().sum::<f64>() / x.rows as f64;
                        Logarithm::OfPredictor { first, row: (0..x.cols).map(mean).collect() }
                    }
                    Source::Linear(..) => continue,
                };
                terms.push(Term { predictor, power: 2.0 * parameter.sharpness, logarithm, reference: 0.0 });
            }
        }
        let count = spec.predictors.len();
        Self { terms, factors: vec![1.0; count], by_log_factor: vec![0.0; count] }
    }

    /// Makes every factor 1 here.
    pub fn refer_to(&mut self, beta: &[f64], scalars: &[f64]) {
        for term in &mut self.terms {
            term.reference = term.value(beta, scalars);
        }
    }

    pub fn forward(&mut self, beta: &[f64], scalars: &[f64]) {
        self.factors.fill(1.0);
        self.by_log_factor.fill(0.0);
        for term in &self.terms {
            self.factors[term.predictor] *= (term.power * (term.value(beta, scalars) - term.reference)).exp();
        }
    }

    pub fn backward(&self, scalars: &[f64], by_beta: &mut [f64], by_scalar: &mut [f64]) {
        for term in &self.terms {
            let slope = term.power * self.by_log_factor[term.predictor];
            match &term.logarithm {
                Logarithm::OfScalar(place) => by_scalar[*place] += slope / scalars[*place],
                Logarithm::OfPredictor { first, row } => {
                    (by_beta[*first..].iter_mut().zip(row)).for_each(|(slot, x)| *slot += slope * x);
                }
            }
        }
    }
}
