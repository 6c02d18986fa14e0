//! A linear predictor laid out for a pass over the cells: its values in a batch, and the gradient
//! pulled back from there.

use super::Spec;
use crate::family::batch::Column;
use crate::math::{LANES, Lanes, flatten, flatten_mut, vectorised};
use std::ops::Range;

/// Sets of lanes whose sums are kept in registers together.
const TILE: usize = 4;
/// The cells are padded to a multiple of this.
pub(super) const TILE_CELLS: usize = TILE * LANES;

/// One column of one grouping.
struct Term {
    grouping: usize,
    /// Absent for an intercept.
    z: Option<Vec<f64>>,
    /// Each cell's place among the grouping's effects, which lie column after column.
    place: Vec<u32>,
}

pub(super) struct Tiled {
    coefficients: Range<usize>,
    /// For each tile of cells, its columns.
    x: Vec<[Lanes; TILE]>,
    offset: Vec<Lanes>,
    terms: Vec<Term>,
}

impl Tiled {
    pub fn new(spec: &Spec, number: usize) -> Self {
        let (own, cells) = (&spec.predictors[number], spec.cells());
        let x = &own.design.x;
        let padded = |field: &dyn Fn(usize) -> f64, first: usize| {
            Lanes::build(|i| {
                if first + i < cells {
                    field(first + i)
                } else {
                    0.0
                }
            })
        };
        let tile = |first: usize| {
            (0..x.cols)
                .map(move |j| std::array::from_fn(|k| padded(&|i| x[(i, j)], first + k * LANES)))
        };
        let mut terms = Vec::new();
        for (k, grouping) in spec.groupings.iter().enumerate() {
            for j in grouping.columns_of(number) {
                let (z, start) = (
                    grouping.z.col(j),
                    j * grouping.levels.next_multiple_of(LANES),
                );
                terms.push(Term {
                    grouping: k,
                    z: z.iter().any(|z| *z != 1.0).then(|| z.to_vec()),
                    place: grouping
                        .level
                        .iter()
                        .map(|level| start as u32 + *level as u32 - 1)
                        .collect(),
                });
            }
        }
        let firsts = (0..cells.next_multiple_of(TILE_CELLS)).step_by(LANES);
        Self {
            coefficients: own.coefficients(),
            x: (0..cells).step_by(TILE_CELLS).flat_map(tile).collect(),
            offset: firsts
                .map(|first| padded(&|i| own.offset(i), first))
                .collect(),
            terms,
        }
    }

    pub fn offset(&self) -> &[f64] {
        flatten(&self.offset)
    }

    /// Writes the values in `cells`, which are whole tiles. `beta` has every predictor's
    /// coefficients.
    pub fn forward(
        &self,
        cells: Range<usize>,
        beta: &[f64],
        effects: &[Vec<Lanes>],
        out: &mut Column,
    ) {
        let beta = &beta[self.coefficients.clone()];
        let x = &self.x[cells.start / TILE_CELLS * beta.len()..];
        let offsets = self.offset[cells.start / LANES..].as_chunks::<TILE>().0;
        vectorised(
            #[inline(always)]
            || {
                let tiles = out.lanes()[..cells.len() / LANES].as_chunks_mut::<TILE>().0;
                for (tile, eta) in tiles.iter_mut().enumerate() {
                    let mut sums = offsets[tile];
                    for (x, beta) in x[tile * beta.len()..].iter().zip(beta) {
                        (0..TILE).for_each(|k| sums[k] += x[k] * *beta);
                    }
                    *eta = sums;
                }
                for term in &self.terms {
                    let effects = flatten(&effects[term.grouping]);
                    let slots = out.0[..cells.len()]
                        .iter_mut()
                        .zip(&term.place[cells.start..]);
                    match &term.z {
                        None => slots.for_each(|(eta, place)| *eta += effects[*place as usize]),
                        Some(z) => (slots.zip(&z[cells.start..]))
                            .for_each(|((eta, place), z)| *eta += z * effects[*place as usize]),
                    }
                }
            },
        );
    }

    /// Adds to the derivatives by the coefficients and effects, given those by the values in
    /// `cells`.
    pub fn backward(
        &self,
        cells: Range<usize>,
        slopes: &mut Column,
        by_beta: &mut [Lanes],
        by_effect: &mut [Vec<Lanes>],
    ) {
        let by_beta = &mut by_beta[self.coefficients.clone()];
        let x = &self.x[cells.start / TILE_CELLS * by_beta.len()..];
        let slopes = &slopes.lanes()[..cells.len() / LANES];
        vectorised(
            #[inline(always)]
            || {
                for (tile, slopes) in slopes.as_chunks::<TILE>().0.iter().enumerate() {
                    let columns = &x[tile * by_beta.len()..];
                    for (sum, x) in by_beta.iter_mut().zip(columns) {
                        *sum += (x[0] * slopes[0] + x[1] * slopes[1])
                            + (x[2] * slopes[2] + x[3] * slopes[3]);
                    }
                }
                for term in &self.terms {
                    let sums = flatten_mut(&mut by_effect[term.grouping]);
                    let places = flatten(slopes).iter().zip(&term.place[cells.start..]);
                    match &term.z {
                        None => places.for_each(|(slope, place)| sums[*place as usize] += slope),
                        Some(z) => (places.zip(&z[cells.start..]))
                            .for_each(|((slope, place), z)| sums[*place as usize] += z * slope),
                    }
                }
            },
        );
    }
}
