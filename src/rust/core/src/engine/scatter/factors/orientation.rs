//! Sets a factor model's loadings: their first guess, other guesses, their anchors and their signs.

use super::Factors;
use super::axes::{
    anchor, distinct_items, item_axis, left_by, other_loadings, principal_axes, uniquenesses,
};
use crate::math::{Matrix, dot};
use crate::parameter::covariance::standardise;
use crate::parameter::prior::Prior;
use crate::parameter::scalars::Scalars;

impl Factors {
    pub fn is_exploratory(&self) -> bool {
        self.spec.exploratory
    }

    fn items_of(&self, factor: usize) -> Vec<usize> {
        self.places
            .iter()
            .filter(|place| place.1 == factor)
            .map(|place| place.0)
            .collect()
    }

    /// Standardised loadings on the principal axes: of all items, or of each confirmatory factor's
    /// own.
    pub fn first_loadings(&self, covariance: &Matrix) -> Matrix {
        let correlation = standardise(covariance).1;
        if self.spec.exploratory {
            return principal_axes(&correlation, self.count(), 0);
        }
        let mut loadings = Matrix::zeros(correlation.rows, self.count());
        for j in 0..self.count() {
            let own = self.items_of(j);
            let axis = principal_axes(&among(&correlation, &own), 1, 0).data;
            own.iter()
                .zip(&axis)
                .for_each(|(i, loading)| loadings[(*i, j)] = loading * axis[0].signum());
        }
        loadings
    }

    pub fn fresh_loadings(&self, covariance: &Matrix) -> Vec<Matrix> {
        if self.spec.exploratory {
            other_loadings(&standardise(covariance).1, self.count())
        } else {
            Vec::new()
        }
    }

    /// The current loadings, standardised, with one factor rebuilt on another item or, where it
    /// matters, reversed.
    pub fn varied_loadings(&self, covariance: &Matrix) -> Vec<Matrix> {
        let (sd, correlation) = standardise(covariance);
        let current = Matrix::build(sd.len(), self.count(), |i, j| self.lambda[(i, j)] / sd[i]);
        let unexplained = self
            .spec
            .exploratory
            .then(|| distinct_items(&left_by(&correlation, &current, None), 3));
        let mut found = Vec::new();
        for j in 0..self.count() {
            let own = self.items_of(j);
            let left = match unexplained {
                Some(_) => left_by(&correlation, &current, Some(j)),
                None => among(&correlation, &own),
            };
            let items = unexplained
                .clone()
                .unwrap_or_else(|| distinct_items(&left, 6));
            let mut axes: Vec<Vec<f64>> =
                items.iter().map(|item| item_axis(&left, *item)).collect();
            if !self.spec.exploratory && !self.is_symmetric(j) {
                axes.push(own.iter().map(|i| current[(*i, j)]).collect());
                axes.extend(
                    axes.clone()
                        .iter()
                        .map(|axis| axis.iter().map(|x| -x).collect()),
                );
            }
            for axis in axes {
                let mut loadings = current.clone();
                own.iter()
                    .zip(axis)
                    .for_each(|(i, loading)| loadings[(*i, j)] = loading);
                found.push(loadings);
            }
        }
        found
    }

    /// A copy at standardised `loadings`, with uncorrelated factors and the residual SDs that
    /// `covariance` leaves.
    pub fn moved_to(&self, loadings: &Matrix, covariance: &Matrix) -> Self {
        let (sd, mut moved) = (standardise(covariance).0, self.clone());
        let sigma: Vec<f64> = sd
            .iter()
            .zip(uniquenesses(loadings))
            .map(|(sd, left)| sd * left.sqrt())
            .collect();
        moved.sigma.move_near(&sigma);
        let mut uncorrelated = vec![1.0; self.count()];
        uncorrelated.resize(self.correlation.outputs(), 0.0);
        moved.correlation.move_near(&uncorrelated);
        moved.lambda = Matrix::build(sd.len(), self.count(), |i, j| loadings[(i, j)] * sd[i]);
        moved.turn_to_anchors();
        moved
    }

    /// Takes the loadings from `lambda`, rotated onto any anchors.
    pub(super) fn turn_to_anchors(&mut self) {
        if !self.anchors.is_empty() {
            anchor(&mut self.lambda, &self.sigma.values, &self.anchors);
        }
        self.loadings.move_near(
            &self
                .places
                .iter()
                .map(|place| self.lambda[*place])
                .collect::<Vec<_>>(),
        );
        self.fill_lambda();
    }

    /// Anchors an exploratory model on the items that suit the current loadings. Tells whether they
    /// are new.
    pub fn choose_anchors(&mut self) -> bool {
        if !self.spec.exploratory {
            return false;
        }
        let common = |i: usize| dot(&self.lambda.row(i), &self.lambda.row(i));
        let variances: Vec<f64> = self
            .sigma
            .values
            .iter()
            .enumerate()
            .map(|(i, sigma)| common(i) + sigma * sigma)
            .collect();
        let mut standardised = Matrix::build(variances.len(), self.count(), |i, j| {
            self.lambda[(i, j)] / variances[i].sqrt()
        });
        let left = uniquenesses(&standardised);
        let before = std::mem::replace(&mut self.anchors, anchor(&mut standardised, &left, &[]));
        let mut priors = self.spec.loadings.clone();
        for (prior, (item, factor)) in priors.iter_mut().zip(&self.places) {
            match self.anchors.iter().position(|anchor| anchor == item) {
                Some(rank) if *factor > rank => *prior = Prior::constant(0.0),
                // The last factor's sign needs no fixing, and a bound would hinder it when that
                // factor is weak.
                Some(rank) if *factor == rank && rank + 1 < self.count() => prior.lower = 0.0,
                _ => {}
            }
        }
        self.loadings = Scalars::new(&priors, &self.loadings.values);
        self.turn_to_anchors();
        before != self.anchors
    }

    /// Whether reversing a factor leaves the density as it is.
    fn is_symmetric(&self, factor: usize) -> bool {
        if self.spec.exploratory {
            return !self.anchors.is_empty() && factor + 1 == self.count();
        }
        self.places
            .iter()
            .zip(&self.spec.loadings)
            .all(|(place, prior)| place.1 != factor || prior.is_symmetric())
    }

    /// Reverses, in the coordinates `x`, each symmetric factor that points away from its like in
    /// `reference`.
    pub fn align(&self, x: &mut [f64], reference: &[f64]) {
        for factor in (0..self.count()).filter(|factor| self.is_symmetric(*factor)) {
            let own = || {
                self.loadings
                    .indices()
                    .enumerate()
                    .filter(|(_, k)| self.places[*k].1 == factor)
                    .map(|(i, _)| i)
            };
            if own().map(|i| x[i] * reference[i]).sum::<f64>() < 0.0 {
                own().for_each(|i| x[i] = -x[i]);
                self.correlation
                    .reverse(factor, &mut x[self.loadings.dim()..]);
            }
        }
    }
}

fn among(matrix: &Matrix, items: &[usize]) -> Matrix {
    Matrix::build(items.len(), items.len(), |a, b| {
        matrix[(items[a], items[b])]
    })
}
