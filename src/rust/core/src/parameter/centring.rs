//! Group terms with a slope's predictor centred, where it lies far from zero.
//!
//! Sampled effects take their coordinates from the covariance's triangular root. Uncentred, the
//! direction that the data fix swings from one coordinate to the next within a tiny range of the
//! correlation, and steps must be as tiny.

use crate::grouping::Grouping;
use crate::math::{Matrix, dot};

/// A slope, and the first term of its block of correlated terms.
#[derive(Clone, Copy)]
pub struct FarSlope {
    pub first: usize,
    pub slope: usize,
    /// The regression of the slope's column on the first's: for an intercept, the predictor's mean.
    pub centre: f64,
}

impl FarSlope {
    /// In each block, the slope whose predictor lies furthest from zero, if that is over three of
    /// its SDs.
    pub fn find(grouping: &Grouping) -> Vec<Self> {
        const SQUARED_COSINE: f64 = 0.9;
        let product = |i: usize, j: usize| {
            let meet = grouping.predictor[i] == grouping.predictor[j];
            if meet {
                dot(grouping.z.col(i), grouping.z.col(j))
            } else {
                0.0
            }
        };
        let (mut found, mut first) = (Vec::new(), 0);
        for size in &grouping.covariance.block_sizes {
            let overlap =
                |j: usize| product(first, j).powi(2) / (product(first, first) * product(j, j));
            let far = (first + 1..first + size)
                .map(|j| (j, overlap(j)))
                .filter(|(_, own)| *own > SQUARED_COSINE);
            if let Some((slope, _)) = far.max_by(|a, b| a.1.total_cmp(&b.1)) {
                found.push(Self {
                    first,
                    slope,
                    centre: product(first, slope) / product(first, first),
                });
            }
            first += size;
        }
        found
    }

    pub fn centre_predictor(&self, z: &mut Matrix) {
        (0..z.rows).for_each(|i| z[(i, self.slope)] -= self.centre * z[(i, self.first)]);
    }

    /// Turns centred effects, which lie term after term, into those of the terms as the user wrote
    /// them.
    pub fn uncentre_effects(&self, effects: &mut [f64], levels: usize) {
        (0..levels).for_each(|i| {
            effects[self.first * levels + i] -= self.centre * effects[self.slope * levels + i]
        });
    }
}

/// Clears the entry at `(row, col)` into the diagonal above it.
#[derive(Clone)]
struct Rotation {
    row: usize,
    col: usize,
    cosine: f64,
    sine: f64,
    length: f64,
}

impl Rotation {
    fn apply(&self, matrix: &mut Matrix, direction: f64) {
        for j in 0..matrix.cols {
            let (upper, lower, sine) = (
                matrix[(self.col, j)],
                matrix[(self.row, j)],
                direction * self.sine,
            );
            matrix[(self.col, j)] = self.cosine * upper + sine * lower;
            matrix[(self.row, j)] = self.cosine * lower - sine * upper;
        }
    }
}

/// Carries an upper triangular root to that of the centred terms' covariance. The default changes
/// nothing.
#[derive(Clone, Default)]
pub struct Centring {
    pub slopes: Vec<FarSlope>,
    rotations: Vec<Rotation>,
}

impl Centring {
    pub fn forward(&mut self, root: &mut Matrix) {
        self.rotations.clear();
        for FarSlope {
            first,
            slope,
            centre,
        } in self.slopes.iter().copied()
        {
            // An overflow at an earlier point may have left anything below the diagonal.
            (first..slope).for_each(|col| root.col_mut(col)[col + 1..].fill(0.0));
            (0..=slope).for_each(|i| root[(i, first)] += centre * root[(i, slope)]);
            for (row, col) in
                (first..slope).flat_map(|col| (col + 1..=slope).map(move |row| (row, col)))
            {
                let length = root[(col, col)].hypot(root[(row, col)]);
                if length > 0.0 {
                    let (cosine, sine) = (root[(col, col)] / length, root[(row, col)] / length);
                    let rotation = Rotation {
                        row,
                        col,
                        cosine,
                        sine,
                        length,
                    };
                    rotation.apply(root, 1.0);
                    root[(row, col)] = 0.0;
                    self.rotations.push(rotation);
                }
            }
        }
    }

    /// Carries the last root, and a derivative by it, back to the uncentred terms.
    pub fn backward(&self, root: &mut Matrix, by_root: &mut Matrix) {
        for rotation in self.rotations.iter().rev() {
            let Rotation {
                row,
                col,
                cosine,
                sine,
                length,
            } = *rotation;
            let by_angle: f64 = (0..root.cols)
                .map(|j| by_root[(col, j)] * root[(row, j)] - by_root[(row, j)] * root[(col, j)])
                .sum();
            rotation.apply(root, -1.0);
            rotation.apply(by_root, -1.0);
            by_root[(col, col)] -= by_angle * sine / length;
            by_root[(row, col)] += by_angle * cosine / length;
        }
        for FarSlope {
            first,
            slope,
            centre,
        } in self.slopes.iter().copied()
        {
            for i in 0..=slope {
                root[(i, first)] -= centre * root[(i, slope)];
                by_root[(i, slope)] += centre * by_root[(i, first)];
            }
        }
    }
}
