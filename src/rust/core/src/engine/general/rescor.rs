//! Responses whose residuals in each cell are jointly normal, or jointly Student's t.

use super::cells::ByCell;
use super::spec::{Observed, Source};
use super::ties::{Evaluated, log_radial};
use crate::family::{Domain, Link};
use crate::math::special::{exp_unbounded, ln_unbounded};
use crate::math::{Dual, Matrix, axpy, dot, sum_by, triangular, vectorised};
use crate::parameter::partials::{pull_back_partials, root_of_partials};
use crate::term::series::Structure;
use std::ops::Range;

#[derive(Clone)]
pub struct Rescor {
    pub responses: Vec<usize>,
    /// Unstructured, with a time for each response.
    pub structure: Structure,
    /// The places among the scalars of the matrix's shares, and of any degrees of freedom.
    pub shares: Range<usize>,
    pub nu: Option<usize>,
}

/// One response's residuals in units of its SD, with what their derivatives need.
struct Standardised {
    residuals: Vec<f64>,
    inverse_sd: Vec<f64>,
    /// The derivative of the mean by its predictor; empty under the identity link.
    mean_slopes: Vec<f64>,
    /// The derivative of the log SD by its predictor or scalar.
    log_sd_slopes: Vec<f64>,
    /// The weighted sum of the log SDs.
    log_sds: f64,
}

impl Standardised {
    #[inline(always)]
    fn new(own: &Observed, y: &[f64], (eta, scalars): (&ByCell, &[f64]), weights: &[f64]) -> Self {
        let (cells, errors) = (weights.len(), &own.values.se);
        let linked = |source: Source, domain: Domain| match source {
            Source::Scalar(place) => {
                let own = Link::Identity.canonical(domain, scalars[place]);
                (vec![own.value; cells], vec![own.slopes[0]; cells])
            }
            Source::Linear(number, link) => {
                let (mut values, mut slopes) = (eta[number].clone(), vec![1.0; cells]);
                link.apply(domain, &mut values, &mut slopes);
                (values, slopes)
            }
        };
        let (mut residuals, mean_slopes) = match own.sources[0] {
            Source::Linear(number, Link::Identity) => (eta[number].clone(), Vec::new()),
            source => linked(source, Domain::Real),
        };
        let (mut inverse_sd, mut log_sd_slopes) = linked(own.sources[1], Domain::Positive);
        for ((log, slope), error) in inverse_sd.iter_mut().zip(&mut log_sd_slopes).zip(errors) {
            let square = exp_unbounded(2.0 * *log);
            let variance = square + error * error;
            *log = 0.5 * ln_unbounded(variance);
            *slope = if square > 0.0 {
                *slope * square / variance
            } else {
                0.0
            };
        }
        let log_sds = dot(&inverse_sd, weights);
        if errors.is_empty() && own.sources[1].scalar().is_some() {
            let inverse = exp_unbounded(-inverse_sd[0]);
            inverse_sd.fill(inverse);
        } else {
            for log in &mut inverse_sd {
                *log = exp_unbounded(-*log);
            }
        }
        for ((slot, y), inverse) in residuals.iter_mut().zip(y).zip(&inverse_sd) {
            *slot = (y - *slot) * inverse;
        }
        Self {
            residuals,
            inverse_sd,
            mean_slopes,
            log_sd_slopes,
            log_sds,
        }
    }

    /// `pulls` are minus the derivatives by the residuals.
    #[inline(always)]
    fn pull_back(
        self,
        (response, own): (usize, &Observed),
        pulls: &[f64],
        weights: &[f64],
        out: &mut Evaluated,
    ) {
        let (mut by_mean, mut by_sd) = (self.inverse_sd, self.log_sd_slopes);
        for (slot, pull) in by_mean.iter_mut().zip(pulls) {
            *slot *= pull;
        }
        if out.by_value.has(response) {
            axpy(&mut out.by_value.canonical[response], -1.0, &by_mean);
        }
        for (slot, slope) in by_mean.iter_mut().zip(&self.mean_slopes) {
            *slot *= slope;
        }
        let each = pulls.iter().zip(&self.residuals).zip(weights);
        for (slot, ((pull, residual), weight)) in by_sd.iter_mut().zip(each) {
            *slot *= pull * residual - weight;
        }
        for (source, slopes) in own.sources.iter().zip([by_mean, by_sd]) {
            match *source {
                Source::Scalar(place) => out.by_scalar[place] += sum_by(&slopes, |x| x),
                Source::Linear(number, _) => out.slopes[number] = slopes,
            }
        }
    }
}

impl Rescor {
    pub(super) fn root(&self, scalars: &[f64]) -> Matrix {
        root_of_partials(self.responses.len(), &scalars[self.shares.clone()])
    }

    /// The inverse of the correlation matrix.
    pub(super) fn precision(&self, scalars: &[f64]) -> Matrix {
        let inverse = triangular::inverse(&self.root(scalars));
        inverse.times(&inverse.transposed())
    }

    /// `by_entry` has the derivatives by the upper triangle of `precision`, and zeros below it.
    pub(super) fn pull_back_precision(
        &self,
        scalars: &[f64],
        by_entry: &Matrix,
        by_scalar: &mut [f64],
    ) {
        let (precision, size) = (self.precision(scalars), self.responses.len());
        let both = Matrix::build(size, size, |i, j| -by_entry[(i, j)] - by_entry[(j, i)]);
        pull_back_partials(
            &self.root(scalars),
            &scalars[self.shares.clone()],
            &precision.times(&both).times(&precision),
            &mut by_scalar[self.shares.clone()],
        );
    }

    /// Adds the log density of the cells' squared `distances`, and replaces each by minus twice the
    /// derivative by it.
    #[inline(always)]
    fn add_radial(&self, distances: &mut [f64], weights: &[f64], nu: f64, out: &mut Evaluated) {
        let Some(place) = self.nu else {
            out.value -= 0.5 * dot(distances, weights);
            return distances.copy_from_slice(weights);
        };
        let size = self.responses.len() as f64;
        let mut logs = vec![0.0; weights.len()];
        let mut shares = distances.to_vec();
        for (((slot, log), share), weight) in
            (distances.iter_mut().zip(&mut logs).zip(&mut shares)).zip(weights)
        {
            let own = Dual::<1>::variable(0, *slot / nu).ln_1p();
            (*log, *share) = (own.value, *share / nu * own.slopes[0]);
            *slot = weight * (1.0 + size / nu) * own.slopes[0];
        }
        let (peak, logs) = (log_radial(0.0, Some(nu), size), dot(&logs, weights));
        let total = sum_by(weights, |x| x);
        out.value += total * peak.value - 0.5 * (nu + size) * logs;
        out.by_scalar[place] +=
            total * peak.slopes[1] + 0.5 * ((1.0 + size / nu) * dot(&shares, weights) - logs);
    }

    /// Adds the joint likelihood of its responses, which are among `all` and have the values `y`.
    pub(super) fn add<'a>(
        &self,
        all: &[Observed],
        at: (&ByCell, &[f64]),
        y: &dyn Fn(usize) -> &'a [f64],
        out: &mut Evaluated,
    ) {
        vectorised(
            #[inline(always)]
            || self.add_vectorised(all, at, y, out),
        )
    }

    #[inline(always)]
    fn add_vectorised<'a>(
        &self,
        all: &[Observed],
        at: (&ByCell, &[f64]),
        y: &dyn Fn(usize) -> &'a [f64],
        out: &mut Evaluated,
    ) {
        let (scalars, size, root) = (at.1, self.responses.len(), self.root(at.1));
        let mut weights = all[self.responses[0]].values.weights.clone();
        weights.resize(at.0[0].len(), 1.0);
        let total = sum_by(&weights, |x| x);
        let inverse = triangular::inverse(&root);
        let mut each = Vec::with_capacity(size);
        let (mut distances, mut white) = (vec![0.0; weights.len()], vec![0.0; weights.len()]);
        // The residuals times the inverse of the correlation matrix.
        let mut solved = vec![white.clone(); size];
        for (j, response) in self.responses.iter().enumerate() {
            let own = &all[*response];
            each.push(Standardised::new(own, y(*response), at, &weights));
            out.value -= each[j].log_sds + total * root[(j, j)].ln();
            white.fill(0.0);
            for i in 0..=j {
                axpy(&mut white, inverse[(i, j)], &each[i].residuals);
            }
            for i in 0..=j {
                axpy(&mut solved[i], inverse[(i, j)], &white);
            }
            for (slot, white) in distances.iter_mut().zip(&white) {
                *slot += white * white;
            }
        }
        let nu = self.nu.map_or(f64::INFINITY, |place| scalars[place]);
        self.add_radial(&mut distances, &weights, nu, out);
        let (mut by_matrix, mut pulls) = (inverse.times(&inverse.transposed()), white);
        for (j, own) in each.into_iter().enumerate() {
            for ((slot, solved), weight) in pulls.iter_mut().zip(&solved[j]).zip(&distances) {
                *slot = solved * weight;
            }
            for i in 0..=j {
                by_matrix[(i, j)] = dot(&pulls, &solved[i]) - total * by_matrix[(i, j)];
                by_matrix[(j, i)] = by_matrix[(i, j)];
            }
            let response = self.responses[j];
            own.pull_back((response, &all[response]), &pulls, &weights, out);
        }
        let by_share = &mut out.by_scalar[self.shares.clone()];
        pull_back_partials(&root, &scalars[self.shares.clone()], &by_matrix, by_share);
    }
}
