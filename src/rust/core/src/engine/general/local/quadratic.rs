//! A log likelihood's second-order expansion. Those of different rows about one centre add up.

use crate::math::{Matrix, axpy, dot, triangular};

#[derive(Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Quadratic {
    pub centre: Vec<f64>,
    pub value: f64,
    pub slope: Vec<f64>,
    /// Minus the second derivatives.
    pub information: Matrix,
}

impl Quadratic {
    pub fn zero(centre: &[f64]) -> Self {
        Self {
            centre: centre.to_vec(),
            value: 0.0,
            slope: vec![0.0; centre.len()],
            information: Matrix::zeros(centre.len(), centre.len()),
        }
    }

    pub fn add(&mut self, multiple: f64, other: &Self) {
        self.value += multiple * other.value;
        axpy(&mut self.slope, multiple, &other.slope);
        axpy(
            &mut self.information.data,
            multiple,
            &other.information.data,
        );
    }

    pub fn is_finite(&self) -> bool {
        (self.value + self.slope.iter().chain(&self.information.data).sum::<f64>()).is_finite()
    }

    /// How far it rises over a `step` from its centre. Writes its gradient there.
    #[inline(always)]
    pub fn rise(&self, step: &[f64], gradient: &mut [f64]) -> f64 {
        self.information.apply(step, gradient);
        let rise = dot(step, &self.slope) - 0.5 * dot(step, gradient);
        gradient
            .iter_mut()
            .zip(&self.slope)
            .for_each(|(slot, slope)| *slot = slope - *slot);
        rise
    }

    fn sizes(&self) -> Vec<f64> {
        let size = |j: usize| self.information[(j, j)].abs().sqrt().max(1e-100);
        (0..self.centre.len()).map(size).collect()
    }

    /// The information in the leading `count` entries, in units of its diagonal, and made just
    /// positive where columns depend on each other.
    fn scaled(&self, count: usize) -> Matrix {
        let sizes = self.sizes();
        Matrix::build(count, count, |i, j| {
            self.information[(i, j)] / sizes[i] / sizes[j] + if i == j { 1e-11 } else { 0.0 }
        })
    }

    /// The same with any upward curvature turned downward; `None` if it has none.
    pub fn made_concave(&self) -> Option<Self> {
        let (sizes, scaled) = (self.sizes(), self.scaled(self.centre.len()));
        if triangular::root_of(&scaled).is_some() {
            return None;
        }
        let turned = scaled.spectral(|x| x.abs().max(0.05));
        let turned = turned.unwrap_or_else(|| Matrix::identity(sizes.len()));
        Some(Self {
            information: Matrix::build(sizes.len(), sizes.len(), |i, j| {
                turned[(i, j)] * sizes[i] * sizes[j]
            }),
            ..self.clone()
        })
    }

    /// For the leading `count` entries: the root of rows `[x y]` whose least squares it is. The last
    /// entry is the length of the step to its peak, in SDs.
    pub fn root(&self, count: usize) -> Option<Matrix> {
        let (sizes, scaled) = (self.sizes(), triangular::root_of(&self.scaled(count))?);
        let own = Matrix::build(count, count, |i, j| scaled[(i, j)] * sizes[j]);
        let (mut step, mut fitted) = (self.slope[..count].to_vec(), vec![0.0; count]);
        triangular::solve_transposed(&own.data, count, &mut step);
        own.apply(&self.centre, &mut fitted);
        Some(Matrix::build(count + 1, count + 1, |i, j| {
            match (i < count, j < count) {
                (true, true) => own[(i, j)],
                (true, false) => fitted[i] + step[i],
                (false, true) => 0.0,
                (false, false) => dot(&step, &step).sqrt(),
            }
        }))
    }
}
