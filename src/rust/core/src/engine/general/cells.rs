//! The one pass over the cells: linear predictor, likelihood and gradient, a cache-sized block at a
//! time.

use super::Spec;
use crate::family::{Cell, Family, Name, Shape, with_family};
use crate::job::{Result, ensure_room};
use crate::math::{LANES, Lanes, axpy, flatten, flatten_mut, vectorised};

const BLOCK: usize = 32;
/// Batches whose sums are kept in registers together.
const TILE: usize = 4;

/// One term of one grouping.
struct Term {
    grouping: usize,
    /// Absent for an intercept.
    z: Option<Vec<f64>>,
    /// Each cell's place among the grouping's effects, which lie term after term.
    place: Vec<u32>,
}

pub(super) struct Cells {
    family: Name,
    count: usize,
    predictors: usize,
    /// For each tile of cells, its predictors.
    x: Vec<[Lanes; TILE]>,
    a: Vec<Lanes>,
    b: Vec<Lanes>,
    /// With the family's shift.
    offset: Vec<Lanes>,
    tabled: Vec<(f64, f64)>,
    terms: Vec<Term>,
}

/// The likelihood's second-order expansion in each cell's linear predictor, less its offset:
/// `score * eta - weight * eta^2 / 2`.
pub(super) struct Expansion {
    pub weight: Vec<f64>,
    pub score: Vec<f64>,
    /// The log likelihood at the point of expansion.
    pub value: f64,
}

fn prepare<F: Family>(spec: &Spec) -> Vec<Cell> {
    spec.total
        .iter()
        .zip(&spec.size)
        .map(|(total, size)| F::prepare(*total, *size))
        .collect()
}

impl Cells {
    pub fn new(spec: &Spec) -> Result<Self> {
        let (count, predictors) = (spec.x.rows, spec.x.cols);
        ensure_room(count as f64 * (predictors + 16 + 2 * spec.groupings.len()) as f64)?;
        let cells = with_family!(spec.family, prepare(spec));
        let padded = |field: &dyn Fn(usize) -> f64, first: usize| {
            Lanes::build(|i| {
                if first + i < count {
                    field(first + i)
                } else {
                    0.0
                }
            })
        };
        let firsts = (0..count.next_multiple_of(TILE * LANES)).step_by(LANES);
        let pack = |field: &dyn Fn(usize) -> f64| {
            firsts.clone().map(|first| padded(field, first)).collect()
        };
        let tile = |first: usize| {
            (0..predictors).map(move |j| {
                std::array::from_fn(|k| padded(&|i| spec.x[(i, j)], first + k * LANES))
            })
        };
        let mut terms = Vec::new();
        for (k, grouping) in spec.groupings.iter().enumerate() {
            for j in 0..grouping.z.cols {
                let z = grouping.z.col(j);
                let start = j * grouping.levels.next_multiple_of(LANES);
                let place = grouping
                    .level
                    .iter()
                    .map(|level| start as u32 + *level as u32 - 1)
                    .collect();
                terms.push(Term {
                    grouping: k,
                    z: z.iter().any(|z| *z != 1.0).then(|| z.to_vec()),
                    place,
                });
            }
        }
        Ok(Self {
            family: spec.family,
            count,
            predictors,
            x: (0..count).step_by(TILE * LANES).flat_map(tile).collect(),
            a: pack(&|i| cells[i].a),
            b: pack(&|i| cells[i].b),
            offset: pack(&|i| cells[i].shift + spec.offset[i]),
            tabled: spec
                .tabled
                .iter()
                .copied()
                .zip(spec.tabled_count.iter().copied())
                .collect(),
            terms,
        })
    }

    /// Linear predictors, less the offsets, that fit each cell on its own.
    pub fn starting_predictors(&self) -> Vec<f64> {
        with_family!(self.family, self.starting_predictors_for())
    }

    fn starting_predictors_for<F: Family>(&self) -> Vec<f64> {
        (0..self.count)
            .map(|i| F::start(flatten(&self.a)[i], flatten(&self.b)[i]) - flatten(&self.offset)[i])
            .collect()
    }

    /// Linear predictors, less the offsets.
    pub fn predictors(&self, spec: &Spec, beta: &[f64], effects: &[Vec<Lanes>]) -> Vec<f64> {
        let mut eta = vec![0.0; self.count];
        spec.x.apply(beta, &mut eta);
        self.add_effects(effects, 0, &mut eta);
        eta
    }

    #[inline(always)]
    fn add_effects(&self, effects: &[Vec<Lanes>], first: usize, eta: &mut [f64]) {
        for term in &self.terms {
            let effects = flatten(&effects[term.grouping]);
            let cells = eta.iter_mut().zip(&term.place[first..]);
            match &term.z {
                None => cells.for_each(|(eta, place)| *eta += effects[*place as usize]),
                Some(z) => cells
                    .zip(&z[first..])
                    .for_each(|((eta, place), z)| *eta += z * effects[*place as usize]),
            }
        }
    }

    pub fn expand(&self, eta: &[f64], shape: Shape) -> Expansion {
        with_family!(self.family, self.expand_for(eta, shape))
    }

    /// Every family is log-concave, and the curvature only shapes coordinates, so a difference of
    /// slopes will do.
    fn expand_for<F: Family>(&self, eta: &[f64], shape: Shape) -> Expansion {
        const STEP: f64 = 1e-4;
        let (a, b, offset) = (
            &flatten(&self.a)[..eta.len()],
            &flatten(&self.b)[..eta.len()],
            &flatten(&self.offset)[..eta.len()],
        );
        let [mut weight, mut score, mut value] = [(); 3].map(|()| vec![0.0; eta.len()]);
        vectorised(
            #[inline(always)]
            || {
                for i in 0..eta.len() {
                    let [here, slope, _] = F::cell(eta[i] + offset[i], a[i], b[i], shape);
                    weight[i] =
                        ((slope - F::cell(eta[i] + offset[i] + STEP, a[i], b[i], shape)[1]) / STEP)
                            .max(1e-200);
                    (score[i], value[i]) = (slope + weight[i] * eta[i], here);
                }
            },
        );
        Expansion {
            weight,
            score,
            value: value.iter().sum(),
        }
    }
}

#[derive(Clone)]
pub(super) struct Pass {
    pub by_beta: Vec<f64>,
    pub by_shape: f64,
    sums: Vec<Lanes>,
    /// A block's linear predictors, log likelihoods and derivatives by the shape.
    block: Box<[[Lanes; BLOCK]; 3]>,
}

impl Pass {
    pub fn new(cells: &Cells) -> Self {
        Self {
            by_beta: vec![0.0; cells.predictors],
            by_shape: 0.0,
            sums: vec![Lanes::ZERO; cells.predictors],
            block: Box::new([[Lanes::ZERO; BLOCK]; 3]),
        }
    }

    /// The log likelihood. The derivatives are computed if `by_effect` is given.
    pub fn run(
        &mut self,
        cells: &Cells,
        beta: &[f64],
        shape: Shape,
        effects: &[Vec<Lanes>],
        by_effect: Option<&mut [Vec<Lanes>]>,
    ) -> f64 {
        with_family!(
            cells.family,
            self.run_for(cells, beta, shape, effects, by_effect)
        )
    }

    fn run_for<F: Family>(
        &mut self,
        cells: &Cells,
        beta: &[f64],
        shape: Shape,
        effects: &[Vec<Lanes>],
        mut by_effect: Option<&mut [Vec<Lanes>]>,
    ) -> f64 {
        by_effect
            .iter_mut()
            .flat_map(|groupings| groupings.iter_mut())
            .for_each(|grouping| grouping.fill(Lanes::ZERO));
        self.sums.fill(Lanes::ZERO);
        let (mut value, mut by_shape) = (Lanes::ZERO, Lanes::ZERO);
        vectorised(
            #[inline(always)]
            || {
                let [eta, values, shape_slopes] = &mut *self.block;
                for first in (0..cells.a.len()).step_by(BLOCK) {
                    let batches = BLOCK.min(cells.a.len() - first);
                    let (eta, len) = (&mut eta[..batches], batches * LANES);
                    let x = &cells.x[first / TILE * beta.len()..];
                    for (tile, eta) in eta.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
                        let mut sums = cells.offset[first..].as_chunks::<TILE>().0[tile];
                        for (x, beta) in x[tile * beta.len()..].iter().zip(beta) {
                            (0..TILE).for_each(|k| sums[k] += x[k] * *beta);
                        }
                        *eta = sums;
                    }
                    cells.add_effects(effects, first * LANES, flatten_mut(eta));
                    let (a, b) = (
                        &flatten(&cells.a[first..])[..len],
                        &flatten(&cells.b[first..])[..len],
                    );
                    // Each linear predictor is replaced by the slope there.
                    let slots = (
                        &mut flatten_mut(values)[..len],
                        &mut flatten_mut(eta)[..len],
                        &mut flatten_mut(shape_slopes)[..len],
                    );
                    for i in 0..len {
                        [slots.0[i], slots.1[i], slots.2[i]] =
                            F::cell(slots.1[i], a[i], b[i], shape);
                    }
                    for batch in 0..batches {
                        value += values[batch];
                        by_shape += shape_slopes[batch];
                    }
                    if let Some(by_effect) = &mut by_effect {
                        Self::add_gradient(&mut self.sums, cells, first, x, eta, by_effect);
                    }
                }
            },
        );
        self.by_beta
            .iter_mut()
            .zip(&self.sums)
            .for_each(|(slot, sum)| *slot = sum.sum());
        let mut totals = [value.sum(), by_shape.sum()];
        for (tabled, count) in &cells.tabled {
            axpy(
                &mut totals,
                *count,
                &<[f64; 2]>::from(F::shape_term(*tabled, shape.value)),
            );
        }
        self.by_shape = totals[1];
        totals[0]
    }

    #[inline(always)]
    fn add_gradient(
        beta_sums: &mut [Lanes],
        cells: &Cells,
        first: usize,
        x: &[[Lanes; TILE]],
        slopes: &[Lanes],
        by_effect: &mut [Vec<Lanes>],
    ) {
        for (tile, slopes) in slopes.as_chunks::<TILE>().0.iter().enumerate() {
            for (sum, x) in beta_sums.iter_mut().zip(&x[tile * cells.predictors..]) {
                *sum +=
                    (x[0] * slopes[0] + x[1] * slopes[1]) + (x[2] * slopes[2] + x[3] * slopes[3]);
            }
        }
        for term in &cells.terms {
            let sums = flatten_mut(&mut by_effect[term.grouping]);
            let cells = flatten(slopes).iter().zip(&term.place[first * LANES..]);
            match &term.z {
                None => cells.for_each(|(slope, place)| sums[*place as usize] += slope),
                Some(z) => cells
                    .zip(&z[first * LANES..])
                    .for_each(|((slope, place), z)| sums[*place as usize] += z * slope),
            }
        }
    }
}
