//! A linear predictor laid out for a pass over the cells: its values in a batch, and the gradient
//! pulled back from there.

use super::{Linear, Spec};
use crate::family::batch::Column;
use crate::math::{AsArrays, LANES, Lanes, flatten, flatten_mut, vectorised};
use crate::parameter::prior::{Kind, Prior};
use std::ops::Range;

/// Sets of lanes whose sums are kept in registers together.
const TILE: usize = 4;
/// The cells are padded to a multiple of this.
pub(super) const TILE_CELLS: usize = TILE * LANES;

/// One column of one grouping.
struct GroupColumn {
    grouping: usize,
    /// Absent for an intercept.
    z: Option<Vec<f64>>,
    /// Each cell's place among the grouping's effects, which lie column after column.
    place: Vec<u32>,
}

/// The last columns of a design, if they are latent and mostly zero, as those of group effects are.
#[derive(Default)]
struct Sparse {
    /// Where each cell's entries start, and where the last one's end.
    starts: Vec<usize>,
    /// The cell, the place among all coefficients, and the value.
    entries: Vec<(u32, u32, f64)>,
}

impl Sparse {
    /// Also gives the number of columns before them.
    fn new(spec: &Spec, own: &Linear) -> (Self, usize) {
        let x = &own.design.x;
        let filled = |j: usize| x.col(j).iter().enumerate().filter(|(_, x)| **x != 0.0);
        let (mut dense, mut saved, mut most) = (x.cols, 0.0, 0.0);
        for j in (0..x.cols).rev() {
            if spec.coefficients.get(own.first + j).map(Prior::kind) != Some(Kind::Latent) {
                break;
            }
            saved += x.rows as f64 - (LANES * filled(j).count()) as f64;
            if saved > most {
                (dense, most) = (j, saved);
            }
        }
        if dense == x.cols {
            return (Self::default(), dense);
        }
        let of_column =
            |j: usize| filled(j).map(move |(i, x)| (i as u32, (own.first + j) as u32, *x));
        let mut entries: Vec<_> = (dense..x.cols).flat_map(of_column).collect();
        entries.sort_by_key(|entry| entry.0);
        let start = |cell: usize| entries.partition_point(|entry| (entry.0 as usize) < cell);
        let starts = (0..=x.rows.next_multiple_of(TILE_CELLS))
            .map(start)
            .collect();
        (Self { starts, entries }, dense)
    }

    /// The entries in some cells, which it numbers from 0.
    #[inline(always)]
    fn within(&self, cells: &Range<usize>) -> impl Iterator<Item = (usize, usize, f64)> {
        let [start, end] =
            [cells.start, cells.end].map(|i| self.starts.get(i).map_or(0, |own| *own));
        (self.entries[start..end].iter())
            .map(|(i, j, x)| (*i as usize - cells.start, *j as usize, *x))
    }
}

pub(super) struct Tiled {
    /// Of the columns that are not sparse.
    coefficients: Range<usize>,
    sparse: Sparse,
    /// For each tile of cells, its columns.
    x: Vec<[Lanes; TILE]>,
    offset: Vec<Lanes>,
    terms: Vec<GroupColumn>,
}

impl Tiled {
    pub fn new(spec: &Spec, number: usize) -> Self {
        let (own, cells) = (&spec.predictors[number], spec.cells());
        let (x, (sparse, dense)) = (&own.design.x, Sparse::new(spec, own));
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
            (0..dense)
                .map(move |j| std::array::from_fn(|k| padded(&|i| x[(i, j)], first + k * LANES)))
        };
        let mut terms = Vec::new();
        for (k, grouping) in spec.groupings.iter().enumerate() {
            for j in grouping.columns_of(number) {
                let z = grouping.z.col(j);
                let start = j * grouping.levels.next_multiple_of(LANES);
                terms.push(GroupColumn {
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
            coefficients: own.first..own.first + dense,
            sparse,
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
        let (all, beta) = (beta, &beta[self.coefficients.clone()]);
        let x = &self.x[cells.start / TILE_CELLS * beta.len()..];
        let offsets = self.offset[cells.start / LANES..].as_arrays::<TILE>().0;
        vectorised(
            #[inline(always)]
            || {
                let tiles = out.lanes()[..cells.len() / LANES].as_arrays_mut::<TILE>();
                for (tile, eta) in tiles.iter_mut().enumerate() {
                    let mut sums = offsets[tile];
                    for (x, beta) in x[tile * beta.len()..].iter().zip(beta) {
                        for (sum, x) in sums.iter_mut().zip(x) {
                            *sum += *x * *beta;
                        }
                    }
                    *eta = sums;
                }
                (self.sparse.within(&cells)).for_each(|(i, j, x)| out.0[i] += x * all[j]);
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
        (self.sparse.within(&cells)).for_each(|(i, j, x)| by_beta[j].0[0] += x * slopes.0[i]);
        let by_beta = &mut by_beta[self.coefficients.clone()];
        let x = &self.x[cells.start / TILE_CELLS * by_beta.len()..];
        let slopes = &slopes.lanes()[..cells.len() / LANES];
        vectorised(
            #[inline(always)]
            || {
                for (tile, slopes) in slopes.as_arrays::<TILE>().0.iter().enumerate() {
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
