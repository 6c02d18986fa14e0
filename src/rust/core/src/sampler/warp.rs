//! A smooth, increasing map of one coordinate that carries a normal to that coordinate's profile.
//! The log of a variance near zero has a long tail on one side and a wall on the other: unwarped,
//! the step size must suit the wall, and trajectories crawl along the tail.

use super::Density;
use super::frame::Framed;
use super::optimise::climb;
use crate::job::{Job, Result};
use crate::math::special::ln_normal_cdf;
use crate::math::{axpy, dot};

/// The profile's quantiles are taken at this many normal scores, this far apart.
const KNOTS: usize = 13;
const SPACING: f64 = 0.6;

/// A cubic B-spline with the quantiles as control points, which is increasing because they are;
/// straight at the ends.
#[derive(Clone)]
pub(super) struct Warp {
    pub axis: usize,
    centre: f64,
    /// Knots to a unit of the coordinate.
    rate: f64,
    /// Relative to the centre, with two more at each end.
    controls: [f64; KNOTS + 4],
}

/// A whitened density that an optimiser can climb only at right angles to `direction`.
struct Slice<'a, 'b> {
    framed: Framed<'a, 'b>,
    direction: Vec<f64>,
    /// Evaluations that may still be spent.
    budget: &'b mut usize,
    /// Whether what lies beyond a valley belongs to another mode, which has a warp of its own.
    stops_at_valley: bool,
}

impl Density for Slice<'_, '_> {
    fn dim(&self) -> usize {
        self.direction.len()
    }

    fn log_density(&mut self, z: &[f64], mut gradient: Option<&mut [f64]>) -> f64 {
        *self.budget = self.budget.saturating_sub(1);
        let value = self.framed.log_density(z, gradient.as_deref_mut());
        if let Some(gradient) = gradient {
            axpy(gradient, -dot(gradient, &self.direction), &self.direction);
        }
        value
    }
}

impl Slice<'_, '_> {
    /// Follows the ridge outwards from the mode, adding the centre, width and height of strips
    /// under the profile. Tells whether the density fell off.
    fn walk(
        &mut self,
        side: f64,
        peak: f64,
        strips: &mut Vec<[f64; 3]>,
        job: &Job,
    ) -> Result<bool> {
        const PIECES: usize = 6;
        let (mut z, mut heading) = (vec![0.0; self.dim()], self.direction.clone());
        let (mut distance, mut depth, mut step) = (0.0_f64, 0.0_f64, 0.5 * side);
        let mut is_past_valley = false;
        for _ in 0..50 {
            if *self.budget == 0 {
                break;
            }
            let mut ahead = z.clone();
            axpy(&mut ahead, step, &heading);
            // Past a valley, the profile is continued as a tail.
            let tail = depth + (2.0 * depth).max(2.0) * step / distance;
            let mut next = if is_past_valley {
                tail
            } else {
                (peak - climb(self, &mut ahead, 0.05, 6, job)?).min(1e3)
            };
            if self.stops_at_valley && depth > 0.3 && next < depth {
                (next, is_past_valley) = (tail, true);
            }
            if next - depth > 3.0 {
                step *= 0.5;
                continue;
            }
            (0..z.len()).for_each(|i| heading[i] = (ahead[i] - z[i]) / step);
            for share in (0..PIECES).map(|piece| (piece as f64 + 0.5) / PIECES as f64) {
                strips.push([
                    distance + share * step,
                    step.abs() / PIECES as f64,
                    (-depth - share * (next - depth)).exp(),
                ]);
            }
            distance += step;
            // A long tail holds more mass at a given height.
            if next < -20.0 || next > 8.0 + distance.abs().max(1.0).ln() {
                return Ok(next > 0.0);
            }
            step *= if next - depth < 0.7 && distance.abs() > 0.6 {
                1.5
            } else {
                1.0
            };
            (z, depth) = (ahead, next);
        }
        Ok(false)
    }
}

fn quantile(strips: &[[f64; 3]], p: f64) -> f64 {
    let mut wanted = p * strips
        .iter()
        .map(|[_, width, height]| width * height)
        .sum::<f64>();
    for [centre, width, height] in strips {
        if wanted <= width * height {
            return centre - 0.5 * width + wanted / height;
        }
        wanted -= width * height;
    }
    f64::NAN
}

impl Warp {
    /// `row` is the coordinate's row of the whitening. `None` if a normal fits already, the profile
    /// does not fall off, or the budget of evaluations runs out.
    pub fn fit<'b>(
        framed: Framed<'_, 'b>,
        axis: usize,
        centre: f64,
        row: &[f64],
        budget: &'b mut usize,
        stops_at_valley: bool,
        job: &Job,
    ) -> Result<Option<Self>> {
        let sd = dot(row, row).sqrt();
        let mut slice = Slice {
            framed,
            direction: row.iter().map(|x| x / sd).collect(),
            budget,
            stops_at_valley,
        };
        let [left, peak, right] = [-2.0, 0.0, 2.0]
            .map(|t| slice.log_density(&row.iter().map(|x| t * x / sd).collect::<Vec<_>>(), None));
        let is_normal = [left, right]
            .iter()
            .all(|value| (peak - value - 2.0).abs() < 0.15);
        let mut strips = Vec::new();
        if is_normal
            || !slice.walk(-1.0, peak, &mut strips, job)?
            || !slice.walk(1.0, peak, &mut strips, job)?
        {
            return Ok(None);
        }
        strips.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let mut controls = [0.0; KNOTS + 4];
        for k in 0..KNOTS {
            controls[k + 2] = sd
                * quantile(
                    &strips,
                    ln_normal_cdf(SPACING * (k as f64 - (KNOTS / 2) as f64))
                        .0
                        .exp(),
                );
        }
        for k in 0..2 {
            controls[1 - k] = 2.0 * controls[2 - k] - controls[3 - k];
            controls[KNOTS + 2 + k] = 2.0 * controls[KNOTS + 1 + k] - controls[KNOTS + k];
        }
        Ok(controls.is_sorted_by(|a, b| a < b).then_some(Self {
            axis,
            centre,
            rate: 1.0 / (sd * SPACING),
            controls,
        }))
    }

    /// The argument that `apply` carries to `value`, and the slope there, by Newton's steps inside
    /// a bracket.
    pub fn invert(&self, value: f64) -> (f64, f64) {
        let (mut y, mut low, mut high) = (self.centre, f64::NEG_INFINITY, f64::INFINITY);
        for _ in 0..100 {
            let [here, slope, _] = self.apply(y);
            let step = (value - here) / slope;
            if step.is_nan() || step.abs() * self.rate < 1e-9 {
                return (y + step, slope);
            }
            (low, high) = if step > 0.0 { (y, high) } else { (low, y) };
            let is_bracketed = (high - low).is_finite();
            y = if is_bracketed && step.abs() > 0.5 * (high - low) {
                0.5 * (low + high)
            } else {
                y + step
            };
        }
        (y, self.apply(y)[1])
    }

    /// The warped value and its first two derivatives.
    #[inline(always)]
    pub fn apply(&self, y: f64) -> [f64; 3] {
        let place = (y - self.centre) * self.rate + (KNOTS / 2 + 1) as f64;
        let inside = place.clamp(0.0, (KNOTS + 1) as f64);
        let piece = (inside as usize).min(KNOTS);
        let (t, [a, b, c, d]) = (
            inside - piece as f64,
            [0, 1, 2, 3].map(|k| self.controls[piece + k]),
        );
        let (first, second, third) = (0.5 * (c - a), a - 2.0 * b + c, d - a + 3.0 * (b - c));
        let slope = first + t * (second + 0.5 * t * third);
        let value =
            b + second * (1.0 / 6.0) + t * (first + t * (0.5 * second + t * third * (1.0 / 6.0)));
        [
            self.centre + value + slope * (place - inside),
            slope * self.rate,
            (second + t * third) * self.rate * self.rate,
        ]
    }
}
