//! The maps from free coordinates to constrained parameters, with their Jacobians, and the way back.
//!
//! As in Stan, a density is of a parameter's free entries: all but the last of entries with a fixed
//! sum, a triangle of a matrix or of its factor, and the surface of a unit vector's sphere.

use crate::block::Block;
use crate::graph::{Graph, Id, ONE, Sum, ZERO};
use crate::linear_algebra::{transposed, upper};
use crate::scalar::Scalar::*;
use serde::Deserialize;
use std::f64::consts::LN_2;
use suffbayes_core::math::{Matrix, dot, triangular};
use suffbayes_core::parameter::partials::pairs;

/// Factors are lower triangular.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Constraint {
    /// Of size 1, with [`Limits`].
    Real,
    Ordered,
    PositiveOrdered,
    Simplex,
    UnitVector,
    SumToZero,
    /// Its columns have the size, and there are so many. Rows and columns sum to zero.
    SumToZeroMatrix(usize),
    CorrMatrix,
    CovMatrix,
    CholeskyFactorCorr,
    CholeskyFactorCov,
}

/// The lower and upper bounds, the offset and the multiplier. The last two count only without bounds.
pub type Limits<T> = [T; 4];

/// The length of a unit vector's coordinates has this power in its density, which keeps it off zero.
const RADIAL_POWER: f64 = 8.0;

impl Constraint {
    fn has_scales(self) -> bool {
        matches!(self, Self::CovMatrix | Self::CholeskyFactorCov)
    }

    fn is_factor(self) -> bool {
        matches!(self, Self::CholeskyFactorCorr | Self::CholeskyFactorCov)
    }

    fn is_matrix(self) -> bool {
        self.has_scales() || self.is_factor() || self == Self::CorrMatrix
    }

    pub fn coordinates(self, size: usize) -> usize {
        match self {
            Self::Simplex | Self::SumToZero => size - 1,
            Self::SumToZeroMatrix(cols) => (size - 1) * (cols - 1),
            _ if self.is_matrix() => {
                size * (size - 1) / 2 + if self.has_scales() { size } else { 0 }
            }
            _ => size,
        }
    }

    pub fn values(self, size: usize) -> usize {
        match self {
            Self::SumToZeroMatrix(cols) => size * cols,
            _ if self.is_matrix() => size * size,
            _ => size,
        }
    }

    /// Gives the values, and adds the log Jacobian to `jacobian`.
    pub fn constrain(
        self,
        graph: &mut Graph,
        size: usize,
        x: &[Id],
        limits: Limits<Id>,
        jacobian: &mut Sum,
    ) -> Vec<Id> {
        match self {
            Self::Real => vec![bounded(graph, x[0], limits, jacobian)],
            Self::Ordered | Self::PositiveOrdered => {
                let mut values = Vec::new();
                for x in x {
                    values.push(if values.is_empty() && self == Self::Ordered {
                        *x
                    } else {
                        jacobian.terms.push((*x, 1.0));
                        let gap = graph.unary(Exp, *x);
                        graph.binary(Add, *values.last().unwrap_or(&ZERO), gap)
                    });
                }
                values
            }
            Self::Simplex => {
                let mut values =
                    graph.block(Block::Simplex(Block::uniform_simplex(size)), x.to_vec());
                jacobian.terms.extend(values.pop().map(|id| (id, 1.0)));
                jacobian.constant += 0.5 * (size as f64).ln();
                values
            }
            Self::UnitVector => {
                let squares: Vec<_> = x.iter().map(|x| (graph.unary(Square, *x), 1.0)).collect();
                let square = graph.weighted(0.0, squares);
                let (log, half) = (graph.unary(Log, square), 0.5 * (size as f64 + RADIAL_POWER));
                jacobian
                    .terms
                    .extend([(log, 0.5 * RADIAL_POWER), (square, -0.5)]);
                jacobian.constant -= (half - 1.0) * LN_2 + libm::lgamma(half);
                let length = graph.unary(Sqrt, square);
                x.iter().map(|x| graph.binary(Div, *x, length)).collect()
            }
            Self::SumToZero => centred(graph, x, jacobian),
            Self::SumToZeroMatrix(cols) => {
                let column = |j: usize| centred(graph, &x[j * (size - 1)..][..size - 1], jacobian);
                let rows = transposed(&(0..cols - 1).flat_map(column).collect::<Vec<_>>(), size);
                let row = |i: usize| centred(graph, &rows[i * (cols - 1)..][..cols - 1], jacobian);
                let rows: Vec<Id> = (0..size).flat_map(row).collect();
                // The last row has no free entry.
                jacobian.constant += 0.5 * (cols as f64).ln();
                transposed(&rows, cols)
            }
            _ => self.matrix(graph, size, x, jacobian),
        }
    }

    /// A covariance matrix is its correlations and the logs of its SDs, which the data inform apart.
    fn matrix(self, graph: &mut Graph, size: usize, x: &[Id], jacobian: &mut Sum) -> Vec<Id> {
        let (partials, log_sds) = x.split_at(size * (size - 1) / 2);
        let mut root = graph.block(Block::correlation(size), partials.to_vec());
        jacobian.terms.extend(root.pop().map(|id| (id, 1.0)));
        let mut root = upper(&root);
        root[0] = ONE;
        for j in 0..size {
            // The matrix's Jacobian by its factor has this power of each entry on the diagonal.
            let power = (size - 1 - j + usize::from(self.has_scales())) as f64;
            if let Some(log_sd) = log_sds.get(j) {
                let sd = graph.unary(Exp, *log_sd);
                (0..=j)
                    .for_each(|i| root[j * size + i] = graph.binary(Mul, root[j * size + i], sd));
                jacobian.terms.push((*log_sd, size as f64 + 1.0));
                jacobian.constant += if self.is_factor() { 0.0 } else { LN_2 };
            }
            if self.is_factor() && power > 0.0 {
                jacobian
                    .terms
                    .push((graph.log_of(root[j * size + j]), -power));
            }
        }
        let factor = transposed(&root, size);
        if self.is_factor() {
            return factor;
        }
        let product = graph.product(&factor, &root, size);
        let entry = |i: usize, j: usize| match i == j && !self.has_scales() {
            true => ONE,
            false => product[i.max(j) * size + i.min(j)],
        };
        (0..size * size)
            .map(|k| entry(k % size, k / size))
            .collect()
    }

    /// The coordinates of some values. Any that break the constraint give some that are not finite.
    pub fn unconstrain(self, size: usize, values: &[f64], limits: Limits<f64>) -> Vec<f64> {
        const SLACK: f64 = 1e-6;
        let is_one = |x: f64| (x - 1.0).abs() < SLACK;
        let (mut x, refused) = (Vec::new(), vec![f64::NAN; self.coordinates(size)]);
        match self {
            Self::Real => {
                let ([lower, upper, offset, multiplier], value) = (limits, values[0]);
                x.push(match (lower.is_finite(), upper.is_finite()) {
                    (false, false) => (value - offset) / multiplier,
                    (true, false) => (value - lower).ln(),
                    (false, true) => (upper - value).ln(),
                    (true, true) => (value - lower).ln() - (upper - value).ln(),
                });
            }
            Self::Ordered | Self::PositiveOrdered => {
                x.push(if self == Self::Ordered {
                    values[0]
                } else {
                    values[0].ln()
                });
                x.extend(values.windows(2).map(|pair| (pair[1] - pair[0]).ln()));
            }
            Self::Simplex if is_one(values.iter().sum()) && values.iter().all(|x| *x > 0.0) => {
                let mut simplex = Block::uniform_simplex(size);
                simplex.load(values);
                simplex.locate(&mut x);
            }
            Self::UnitVector if is_one(dot(values, values)) => {
                x.extend(
                    values
                        .iter()
                        .map(|value| value * (size as f64 + RADIAL_POWER).sqrt()),
                );
            }
            Self::Simplex | Self::UnitVector => return refused,
            Self::SumToZero => x = contrasts(values),
            Self::SumToZeroMatrix(cols) => {
                let rows = transposed(values, size);
                let rows: Vec<f64> = rows.chunks(cols).flat_map(contrasts).collect();
                x.extend(transposed(&rows, cols - 1).chunks(size).flat_map(contrasts));
            }
            _ => {
                let given = Matrix {
                    rows: size,
                    cols: size,
                    data: values.to_vec(),
                };
                let matrix = if self.is_factor() {
                    given.times(&given.transposed())
                } else {
                    given.clone()
                };
                let sds: Vec<f64> = (0..size).map(|j| matrix[(j, j)].sqrt()).collect();
                let is_shaped = pairs(size).all(|(i, j)| {
                    let mirror = if self.is_factor() { 0.0 } else { given[(j, i)] };
                    (given[(i, j)] - mirror).abs() <= SLACK * sds[i] * sds[j]
                });
                let is_scaled =
                    (0..size).all(|j| given[(j, j)] > 0.0 && (self.has_scales() || is_one(sds[j])));
                if !is_shaped || !is_scaled || triangular::root_of(&matrix).is_none() {
                    return refused;
                }
                let (mut own, mut loaded) = (Block::uniform_correlation(size), vec![1.0; size]);
                loaded.extend(pairs(size).map(|(i, j)| matrix[(i, j)] / sds[i] / sds[j]));
                own.load(&loaded);
                own.locate(&mut x);
                x.extend(sds.iter().filter(|_| self.has_scales()).map(|sd| sd.ln()));
            }
        }
        x
    }
}

/// The vector that sums to zero and has these orthonormal Helmert contrasts.
fn centred(graph: &mut Graph, x: &[Id], jacobian: &mut Sum) -> Vec<Id> {
    let (mut values, mut later) = (Vec::new(), ZERO);
    for (k, x) in (1..x.len() + 1).zip(x).rev() {
        let part = graph.with_constant(Div, *x, (k as f64 * (k + 1) as f64).sqrt());
        values.push(graph.weighted(0.0, [(later, 1.0), (part, -(k as f64))]));
        later = graph.binary(Add, later, part);
    }
    values.push(later);
    values.reverse();
    jacobian.constant -= 0.5 * (values.len() as f64).ln();
    values
}

/// Undoes [`centred`]; NaN unless the values sum to zero.
fn contrasts(values: &[f64]) -> Vec<f64> {
    let (total, size) = (values.iter().sum::<f64>(), dot(values, values).sqrt());
    let mut earlier = if total.abs() <= 1e-6 * size {
        0.0
    } else {
        f64::NAN
    };
    let contrast = |k: usize| {
        earlier += values[k - 1];
        (earlier - k as f64 * values[k]) / (k as f64 * (k + 1) as f64).sqrt()
    };
    (1..values.len()).map(contrast).collect()
}

/// Whether there is a lower bound, and an upper.
pub fn bounds(graph: &Graph, limits: Limits<Id>) -> [bool; 2] {
    [limits[0], limits[1]].map(|id| graph.value(id).is_none_or(f64::is_finite))
}

fn bounded(graph: &mut Graph, x: Id, limits: Limits<Id>, jacobian: &mut Sum) -> Id {
    let [lower, upper, offset, multiplier] = limits;
    match bounds(graph, limits) {
        [false, false] => {
            jacobian.terms.push((graph.log_of(multiplier), 1.0));
            let scaled = graph.binary(Mul, multiplier, x);
            graph.binary(Add, offset, scaled)
        }
        [true, true] => {
            let (width, against) = (graph.binary(Sub, upper, lower), graph.unary(Neg, x));
            jacobian.terms.push((graph.log_of(width), 1.0));
            jacobian
                .terms
                .extend([(graph.unary(Softplus, against), -2.0), (x, -1.0)]);
            let share = graph.unary(Logistic, x);
            let part = graph.binary(Mul, width, share);
            graph.binary(Add, lower, part)
        }
        [is_lower, _] => {
            jacobian.terms.push((x, 1.0));
            let gap = graph.unary(Exp, x);
            if is_lower {
                graph.binary(Add, lower, gap)
            } else {
                graph.binary(Sub, upper, gap)
            }
        }
    }
}
