//! Other places where coefficients might settle when a prior disagrees with the data: one that the data hold in its
//! prior's tail may go to that prior's centre, and one that its prior holds may go to the data's value.

use super::prior::{Kind, Prior};
use crate::math::{Matrix, axpy, dot, triangular};

/// A value is far from another if it is more SDs away than the root of this.
const FAR: f64 = 5.0;

pub struct Rivals {
    /// The root of the rows `[x y]`, scaled to unit noise.
    root: Matrix,
    priors: Vec<Prior>,
}

/// A least-squares fit of the coefficients that are not constant, with `inverse * inverse'` as its covariance.
struct Fit {
    free: Vec<usize>,
    mean: Vec<f64>,
    inverse: Matrix,
}

/// The length of the residuals that `beta` leaves in rows with this `root`.
pub fn residual_length(root: &Matrix, beta: &[f64]) -> f64 {
    let mut residual = vec![0.0; root.rows];
    root.apply(&[beta, &[-1.0]].concat(), &mut residual);
    dot(&residual, &residual).sqrt()
}

impl Rivals {
    pub fn new(root: Matrix, priors: &[Prior]) -> Self {
        Self { root, priors: priors.to_vec() }
    }

    pub fn root(&self) -> &Matrix {
        &self.root
    }

    fn is_in_tail(&self, j: usize, value: f64) -> bool {
        let (centre, precision) = self.priors[j].resemblance();
        (value - centre).powi(2) * precision > FAR
    }

    /// Each coefficient is pulled towards its prior's centre with the given precision.
    fn fit(&self, beta: &[f64], pulls: &[f64]) -> Fit {
        let size = beta.len();
        let (free, constant): (Vec<usize>, Vec<usize>) =
            (0..size).partition(|j| self.priors[*j].kind() != Kind::Constant);
        let mut response = self.root.col(size).to_vec();
        constant.iter().for_each(|j| axpy(&mut response, -beta[*j], self.root.col(*j)));
        let entry = |i: usize, k: usize| free.get(k).map_or(response[i], |j| self.root[(i, *j)]);
        let mut root = Matrix::build(self.root.rows, free.len() + 1, entry);
        if !constant.is_empty() {
            root = root.root();
        }
        let pulled: Vec<usize> = free.iter().copied().filter(|j| pulls[*j] > 0.0).collect();
        let pull = |i: usize, k: usize| {
            let j = pulled[i];
            pulls[j].sqrt() * free.get(k).map_or(self.priors[j].resemblance().0, |own| f64::from(*own == j))
        };
        Matrix::build(pulled.len(), free.len() + 1, pull).absorb_into(&mut root);
        let inverse = triangular::inverse(&Matrix::build(free.len(), free.len(), |i, j| root[(i, j)]));
        let mut mean = vec![0.0; free.len()];
        inverse.apply(root.col(free.len()), &mut mean);
        Fit { free, mean, inverse }
    }

    fn within_bounds(&self, beta: &[f64], fit: &Fit, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut moved = beta.to_vec();
        for (k, j) in fit.free.iter().enumerate() {
            moved[*j] = self.priors[*j].inside(value(k), 0.1 * fit.inverse[(k, k)].abs());
        }
        moved
    }

    /// Coefficients that differ from `beta` by one such move, the others following as the data say; or by all of them.
    pub fn of(&self, beta: &[f64]) -> Vec<Vec<f64>> {
        const MOST: usize = 200;
        let pulls: Vec<f64> = self.priors.iter().zip(beta).map(|(prior, value)| prior.pull(*value, 0.0)).collect();
        if pulls.iter().all(|pull| *pull == 0.0) {
            return Vec::new();
        }
        let fit = self.fit(beta, &pulls);
        let (mut rivals, mut covariance) = (Vec::new(), vec![0.0; fit.free.len()]);
        let (mut to_prior, mut to_data) = (0, 0);
        for (k, j) in fit.free.iter().copied().enumerate().filter(|(_, j)| pulls[*j] > 0.0) {
            let (row, centre) = (fit.inverse.row(k), self.priors[j].resemblance().0);
            let variance = dot(&row, &row);
            let data_precision = 1.0 / variance - pulls[j];
            let released = (fit.mean[k] / variance - pulls[j] * centre) / data_precision;
            let target = if self.is_in_tail(j, beta[j]) {
                to_prior += 1;
                centre
            } else if self.is_in_tail(j, released) && (released - beta[j]).powi(2) * data_precision > FAR {
                to_data += 1;
                released
            } else {
                continue;
            };
            if rivals.len() < MOST {
                fit.inverse.apply(&row, &mut covariance);
                let step = (target - beta[j]) / variance;
                rivals.push(self.within_bounds(beta, &fit, |k| beta[fit.free[k]] + step * covariance[k]));
            }
        }
        for (count, to_prior) in [(to_prior, true), (to_data, false)] {
            if count > 1 {
                let pull = |j: usize| {
                    let own = self.priors[j].resemblance().1;
                    if to_prior && own > 0.0 {
                        1e6 * (own + dot(self.root.col(j), self.root.col(j)))
                    } else {
                        1e-6 * pulls[j]
                    }
                };
                let fit = self.fit(beta, &(0..beta.len()).map(pull).collect::<Vec<_>>());
                rivals.push(self.within_bounds(beta, &fit, |k| fit.mean[k]));
            }
        }
        rivals
    }
}
