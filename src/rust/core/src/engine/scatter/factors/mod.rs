//! The covariance `Lambda Phi Lambda' + diag(sigma^2)`, inverted through its low rank.
//!
//! An exploratory model's likelihood and prior do not change when the loadings are rotated, so NUTS
//! would circle along the rotations. It samples one member of each orbit instead: the loadings that
//! are lower triangular on k anchor items. The volume of the orbit, the product of
//! `Lambda[anchor j, j]^(k - 1 - j)`, keeps the posterior of `Lambda Lambda'` exactly that of
//! unrestricted loadings, whichever items are the anchors.

mod axes;
mod orientation;

use crate::math::triangular::{self, LogProduct};
use crate::math::{Matrix, axpy, dot};
use crate::parameter::covariance::{Covariance, CovarianceSpec};
use crate::parameter::prior::Prior;
use crate::parameter::scalars::Scalars;
use crate::random::{Rng, fill_normal, normal};
use std::sync::Arc;

#[derive(Clone)]
pub struct FactorsSpec {
    /// The item and factor (from 1) of each loading.
    pub item: Vec<usize>,
    pub factor: Vec<usize>,
    pub loadings: Vec<Prior>,
    pub sigma: Vec<Prior>,
    /// With constant SDs of 1.
    pub correlation: CovarianceSpec,
    /// Every item loads on every factor, with one zero-mean normal prior for each item.
    pub exploratory: bool,
}

#[derive(Clone)]
pub(super) struct Factors {
    spec: Arc<FactorsSpec>,
    places: Vec<(usize, usize)>,
    loadings: Scalars,
    sigma: Scalars,
    correlation: Covariance,
    anchors: Vec<usize>,
    lambda: Matrix,
    /// The loadings L on uncorrelated factors.
    spread: Matrix,
    weights: Vec<f64>,
    /// The root R of `I + L' diag(weights) L`.
    core: Matrix,
    /// A, with the precision equal to `diag(weights) - A A'`.
    reduction: Matrix,
    products: [Matrix; 2],
    small: Matrix,
    scores: Vec<f64>,
    by_sigma: Vec<f64>,
    /// Set when a residual variance is so small that the low-rank inverse would cancel to noise.
    heywood: bool,
}

impl Factors {
    /// Starts near the covariance `guess`.
    pub fn new(spec: &FactorsSpec, guess: &Matrix, plain: bool) -> Self {
        let (items, count) = (guess.cols, spec.correlation.sd.len());
        let zeros = Matrix::zeros(items, count);
        let blank = Self {
            spec: Arc::new(spec.clone()),
            places: spec
                .item
                .iter()
                .zip(&spec.factor)
                .map(|(i, j)| (i - 1, j - 1))
                .collect(),
            loadings: Scalars::new(&spec.loadings, &vec![0.0; spec.item.len()]),
            sigma: Scalars::new(&spec.sigma, &vec![1.0; items]),
            correlation: Covariance::new(&spec.correlation, &vec![1.0; count]),
            anchors: Vec::new(),
            lambda: zeros.clone(),
            spread: zeros.clone(),
            weights: vec![0.0; items],
            core: Matrix::zeros(count, count),
            reduction: zeros.clone(),
            products: [zeros.clone(), zeros],
            small: Matrix::zeros(count, count),
            scores: vec![0.0; count],
            by_sigma: vec![0.0; items],
            heywood: false,
        };
        let mut factors = blank.moved_to(&blank.first_loadings(guess), guess);
        if !plain {
            factors.choose_anchors();
        }
        factors
    }

    pub fn count(&self) -> usize {
        self.scores.len()
    }

    pub fn dim(&self) -> usize {
        self.loadings.dim() + self.scale_dim()
    }

    pub fn scale_dim(&self) -> usize {
        self.correlation.dim() + self.sigma.dim()
    }

    /// Each anchor's loading that enters the orbit's volume, with its power.
    fn volume_terms(&self) -> impl Iterator<Item = ((usize, usize), f64)> {
        let powers = (1..self.count()).rev().map(|power| power as f64);
        self.anchors
            .iter()
            .enumerate()
            .map(|(j, item)| (*item, j))
            .zip(powers)
    }

    #[inline(always)]
    pub fn forward(&mut self, x: &[f64]) -> f64 {
        let (loadings, x) = x.split_at(self.loadings.dim());
        let log_prior = self.loadings.forward(loadings)
            + self.correlation.forward(x)
            + self.sigma.forward(&x[self.correlation.dim()..]);
        self.fill_lambda();
        log_prior
            + self
                .volume_terms()
                .map(|(place, power)| power * self.lambda[place].ln())
                .sum::<f64>()
    }

    #[inline(always)]
    fn fill_lambda(&mut self) {
        self.places
            .iter()
            .zip(&self.loadings.values)
            .for_each(|(place, value)| self.lambda[*place] = *value);
    }

    #[inline(always)]
    pub fn invert(&mut self, precision: &mut Matrix) -> f64 {
        let (items, count) = (self.lambda.rows, self.count());
        let mut determinant = LogProduct::default();
        for (weight, sigma) in self.weights.iter_mut().zip(&self.sigma.values) {
            *weight = 1.0 / (sigma * sigma);
            determinant.multiply(*sigma);
        }
        self.spread.data.fill(0.0);
        for j in 0..count {
            for k in (j..count).filter(|k| self.correlation.root[(j, *k)] != 0.0) {
                axpy(
                    self.spread.col_mut(j),
                    self.correlation.root[(j, k)],
                    self.lambda.col(k),
                );
            }
            for ((slot, loading), weight) in self
                .reduction
                .col_mut(j)
                .iter_mut()
                .zip(self.spread.col(j))
                .zip(&self.weights)
            {
                *slot = loading * weight;
            }
            (0..=j).for_each(|i| {
                self.core[(i, j)] =
                    f64::from(i == j) + dot(self.spread.col(i), self.reduction.col(j))
            });
        }
        triangular::cholesky(&mut self.core.data, count, count);
        for j in 0..count {
            let (earlier, column) = self.reduction.data[..(j + 1) * items].split_at_mut(j * items);
            for k in 0..j {
                axpy(column, -self.core[(k, j)], &earlier[k * items..]);
            }
            let scale = 1.0 / self.core[(j, j)];
            column.iter_mut().for_each(|x| *x *= scale);
            determinant.multiply(self.core[(j, j)]);
        }
        self.heywood = (0..count).any(|j| self.core[(j, j)] > 300.0);
        if self.heywood {
            return self.invert_in_full(precision);
        }
        for i in 0..items {
            self.reduction.apply_row(i, -1.0, precision.col_mut(i));
            precision[(i, i)] += self.weights[i];
        }
        2.0 * determinant.ln()
    }

    #[cold]
    fn invert_in_full(&self, precision: &mut Matrix) -> f64 {
        let mut covariance = self.spread.times(&self.spread.transposed());
        self.sigma
            .values
            .iter()
            .enumerate()
            .for_each(|(i, sigma)| covariance[(i, i)] += sigma * sigma);
        let Some(root) = triangular::root_of(&covariance) else {
            return f64::NAN;
        };
        let inverse = triangular::inverse(&root);
        *precision = inverse.times(&inverse.transposed());
        (0..root.cols).map(|j| 2.0 * root[(j, j)].ln()).sum()
    }

    /// With P the precision and S the scatter, the derivative by the covariance is half of
    /// `G = P S P - rows P`. Sets `by_sigma` to its diagonal and the second product to `G L`.
    #[cold]
    fn slopes_in_full(&mut self, scatter: &Matrix, rows: f64, precision: &Matrix) {
        let mut slope = precision.times(scatter).times(precision);
        axpy(&mut slope.data, -rows, &precision.data);
        for i in 0..slope.cols {
            self.by_sigma[i] = slope[(i, i)];
        }
        self.products[1] = slope.times(&self.spread);
    }

    /// The same through the low rank.
    #[inline(always)]
    fn slopes(&mut self, scatter: &Matrix, rows: f64, precision: &Matrix) {
        let (items, count) = (self.lambda.rows, self.count());
        let ([product, slope], reduction) = (&mut self.products, &self.reduction);
        let (weights, by_sigma) = (&self.weights[..items], &mut self.by_sigma[..items]);
        // `product` is S A, and `slope` starts as P S A.
        scatter.multiply_into(reduction, product);
        for i in 0..items {
            by_sigma[i] = scatter[(i, i)] * weights[i] * weights[i] - rows * precision[(i, i)];
        }
        for j in 0..count {
            let (slope, product, own) = (
                &mut slope.col_mut(j)[..items],
                &product.col(j)[..items],
                &reduction.col(j)[..items],
            );
            reduction.apply_transposed(product, &mut self.scores);
            reduction.apply(&self.scores, slope);
            for i in 0..items {
                let entry = product[i] * weights[i] - slope[i];
                by_sigma[i] -= (product[i] * weights[i] + entry) * own[i];
                slope[i] = entry - rows * own[i];
            }
        }
        for j in (0..count).rev() {
            let (column, later) = slope.data[j * items..].split_at_mut(items);
            for k in j + 1..count {
                axpy(column, -self.core[(j, k)], &later[(k - j - 1) * items..]);
            }
            let scale = 1.0 / self.core[(j, j)];
            column.iter_mut().for_each(|x| *x *= scale);
        }
    }

    #[inline(always)]
    pub fn backward(
        &mut self,
        scatter: &Matrix,
        rows: f64,
        precision: &Matrix,
        gradient: &mut [f64],
    ) {
        if self.heywood {
            self.slopes_in_full(scatter, rows, precision)
        } else {
            self.slopes(scatter, rows, precision)
        }
        let count = self.count();
        let [product, slope] = &mut self.products;
        slope.multiply_into(&self.correlation.root, product);
        for j in 0..if self.correlation.dim() > 0 { count } else { 0 } {
            for i in 0..j + 1 {
                self.small[(i, j)] = dot(slope.col(i), self.lambda.col(j));
            }
        }
        let mut by_lambda = std::mem::take(product);
        self.volume_terms()
            .for_each(|(place, power)| by_lambda[place] += power / self.lambda[place]);
        let (loadings, gradient) = gradient.split_at_mut(self.loadings.dim());
        self.loadings
            .backward(|k| by_lambda[self.places[k]], loadings);
        self.correlation.backward(&self.small, gradient);
        self.sigma.backward(
            |i| self.by_sigma[i] * self.sigma.values[i],
            &mut gradient[self.correlation.dim()..],
        );
        self.products[0] = by_lambda;
    }

    #[inline(always)]
    pub fn distance(&self, row: &[f64]) -> f64 {
        let whole: f64 = row
            .iter()
            .zip(&self.weights)
            .map(|(x, weight)| x * x * weight)
            .sum();
        whole
            - (0..self.count())
                .map(|j| dot(row, self.reduction.col(j)).powi(2))
                .sum::<f64>()
    }

    /// Draws uncorrelated scores, which it keeps, and residuals from them.
    pub fn draw(&mut self, rng: &mut Rng, out: &mut [f64]) {
        fill_normal(rng, &mut self.scores);
        self.spread.apply(&self.scores, out);
        out.iter_mut()
            .zip(&self.sigma.values)
            .for_each(|(x, sigma)| *x += sigma * normal(rng));
    }

    /// Turns the scores of the last `draw` into a draw given a row, from that row less the drawn
    /// one, completed.
    pub fn condition_scores(&self, difference: &[f64], out: &mut [f64]) {
        self.reduction.apply_transposed(difference, out);
        triangular::solve(&self.core.data, self.count(), out);
        axpy(out, 1.0, &self.scores);
        triangular::multiply_transposed(&self.correlation.root.data, out);
    }

    /// The loadings, the residual SDs, then the factors' SDs (all 1) and correlations.
    pub fn write(&self, out: &mut Vec<f64>) {
        out.extend(&self.loadings.values);
        out.extend(&self.sigma.values);
        self.correlation.write(out);
    }

    pub fn load<'a>(&mut self, values: &'a [f64]) -> &'a [f64] {
        let (loadings, values) = values.split_at(self.places.len());
        let (sigma, values) = values.split_at(self.weights.len());
        self.loadings.load(loadings);
        self.sigma.load(sigma);
        self.correlation.load(values);
        self.fill_lambda();
        if !self.anchors.is_empty() {
            self.loadings.load(&vec![0.0; self.places.len()]);
            self.turn_to_anchors();
        }
        &values[self.correlation.outputs()..]
    }

    pub fn prior_centres(&self, x: &mut Vec<f64>) {
        self.correlation.prior_centres(x);
        self.sigma.prior_centres(x);
    }

    pub fn locate(&self, x: &mut Vec<f64>) {
        self.loadings.locate(x);
        self.correlation.locate(x);
        self.sigma.locate(x);
    }
}
