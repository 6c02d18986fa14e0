//! Covariances of a grouping's effects in units of the linear predictor, as starts for the search
//! for modes.

use super::centring::FarSlope;
use super::covariance::Covariance;
use crate::grouping::Grouping;
use crate::math::{Matrix, dot, triangular};

/// SDs and correlations, as `Covariance::write` lays them out, under which each term moves the
/// predictor by one unit.
pub struct TermScales {
    size: usize,
    /// With the terms as they are, uncorrelated.
    apart: Vec<f64>,
    /// With each block's terms made orthogonal, if that differs much. A slope on the calendar year
    /// then has the huge intercept SD and the correlation of almost -1 that a slope on the centred
    /// year implies.
    centred: Option<Vec<f64>>,
}

impl TermScales {
    /// `count` is the number of observations in the grouping's rows.
    pub fn new(grouping: &Grouping, count: f64) -> Self {
        let z = &grouping.z;
        let mut apart: Vec<f64> = (0..z.cols)
            .map(|j| (count / dot(z.col(j), z.col(j))).sqrt())
            .collect();
        apart
            .iter_mut()
            .filter(|sd| !sd.is_finite())
            .for_each(|sd| *sd = 1.0);
        let (mut sds, mut correlations) = (Vec::new(), Vec::new());
        for size in grouping.covariance.block_sizes.iter().copied() {
            let first = sds.len();
            if size == 1 {
                sds.push(apart[first]);
                continue;
            }
            // Columns of different predictors lie in rows of their own.
            let predictors = grouping.predictor.iter().max().map_or(1, |last| last + 1);
            let entry = |i: usize, j: usize| grouping.value(i % z.rows, first + j, i / z.rows);
            let inverse =
                triangular::inverse(&Matrix::build(predictors * z.rows, size, entry).root());
            let covariance = inverse.times(&inverse.transposed());
            for j in 0..size {
                sds.push((count * covariance[(j, j)]).sqrt());
                correlations.extend((0..j).map(|i| {
                    covariance[(i, j)] / (covariance[(i, i)] * covariance[(j, j)]).sqrt()
                }));
            }
        }
        let differs = sds
            .iter()
            .zip(&apart)
            .any(|(centred, apart)| *centred > 1.2 * apart);
        let is_usable = differs
            && correlations
                .iter()
                .all(|correlation| correlation.abs() < 1.0);
        apart.resize(z.cols + correlations.len(), 0.0);
        Self {
            size: z.cols,
            apart,
            centred: is_usable.then(|| [sds, correlations].concat()),
        }
    }

    /// With the given unit of each predictor in place of 1.
    pub fn in_units(mut self, grouping: &Grouping, units: &[f64]) -> Self {
        for sds in std::iter::once(&mut self.apart).chain(&mut self.centred) {
            sds.iter_mut()
                .zip(&grouping.predictor)
                .for_each(|(sd, number)| *sd *= units[*number]);
        }
        self
    }

    /// The grouping's covariance with uncorrelated terms that each move the predictor by `spread`.
    pub fn covariance(&self, grouping: &Grouping, spread: f64, plain: bool) -> Covariance {
        let sds: Vec<f64> = self.apart[..self.size]
            .iter()
            .map(|sd| sd * spread)
            .collect();
        let mut covariance = Covariance::new(&grouping.covariance, &sds);
        if !plain {
            FarSlope::find(grouping)
                .into_iter()
                .for_each(|slope| covariance.use_elliptic(slope));
        }
        covariance
    }

    /// The most that any one term of `covariance` moves the predictor.
    pub fn spread(&self, covariance: &Covariance) -> f64 {
        covariance
            .sd
            .values
            .iter()
            .zip(&self.apart)
            .map(|(sd, unit)| sd / unit)
            .fold(0.0, f64::max)
    }

    pub fn can_be_centred(&self) -> bool {
        self.centred.is_some()
    }

    /// Moves `covariance` to where each term moves the predictor by `spread`.
    pub fn apply(&self, covariance: &mut Covariance, spread: f64, centred: bool) {
        let mut values = self
            .centred
            .as_ref()
            .filter(|_| centred)
            .unwrap_or(&self.apart)
            .clone();
        values[..self.size].iter_mut().for_each(|sd| *sd *= spread);
        covariance.move_near(&values);
    }

    /// The spreads, centred or not, at which a grouping might have another mode.
    pub fn choices(&self, [small, middle, large]: [f64; 3]) -> Vec<(f64, bool)> {
        let centred = [(middle, true), (middle, false), (large, false)]
            .into_iter()
            .filter(|_| self.can_be_centred());
        [(large, true), (small, false)]
            .into_iter()
            .chain(centred)
            .collect()
    }
}
