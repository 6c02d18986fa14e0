//! Each level's likelihood as `b'(h - C above) - b' H b / 2`, from an expansion in the cells.

use super::sharpening::{Sharpening, Spread};
use crate::engine::general::cells::ByCell;
use crate::engine::general::expansion::Expansion;
use crate::engine::general::spec::Spec;
use crate::job::{Result, ensure_room};
use crate::math::triangular::multiply;
use crate::math::{LANES, Lanes, dot, flatten, sum_by};
use crate::parameter::covariance::Covariances;
use std::ops::Range;

/// A term of a grouping that another nests in: the grouping, and the place of each inner level's
/// effect in it.
#[derive(Clone)]
pub(super) struct Outer {
    pub grouping: usize,
    pub term: usize,
    pub place: Vec<usize>,
}

/// So many effects of a crossed grouping are followed one by one, and more only by their means.
pub(super) const FEW_EFFECTS: usize = 64;

/// The mean effect of one term over some levels of a coarser grouping that another is crossed with.
#[derive(Clone)]
pub(super) struct Crossed {
    pub grouping: usize,
    pub term: usize,
    pub levels: Range<usize>,
    /// Of those effects, among the grouping's.
    pub places: Range<usize>,
}

impl Crossed {
    fn all(spec: &Spec, grouping: usize) -> impl Iterator<Item = Self> {
        let (q, levels) = (
            spec.groupings[grouping].z.cols,
            spec.groupings[grouping].levels,
        );
        let run = if q * levels <= FEW_EFFECTS { 1 } else { levels };
        (0..q).flat_map(move |term| {
            let start = term * levels.next_multiple_of(LANES);
            (0..levels).step_by(run).map(move |first| Self {
                grouping,
                term,
                levels: first..first + run,
                places: start + first..start + first + run,
            })
        })
    }

    #[inline(always)]
    pub fn value(&self, effects: &[Vec<Lanes>]) -> f64 {
        sum_by(
            &flatten(&effects[self.grouping])[self.places.clone()],
            |x| x,
        ) / self.places.len() as f64
    }

    /// What it is multiplied by in one row of one predictor.
    fn multiple(&self, spec: &Spec, row: usize, predictor: usize) -> f64 {
        let grouping = &spec.groupings[self.grouping];
        if self.levels.contains(&(grouping.level[row] as usize - 1)) {
            grouping.value(row, self.term, predictor)
        } else {
            0.0
        }
    }
}

/// The places of the values that a level's coordinates depend on. The coefficients come first, and
/// C has columns for them, the crossed effects and the outer effects.
#[derive(Clone)]
pub(super) struct Above {
    pub crossed: Range<usize>,
    pub outer: Range<usize>,
    pub own: Range<usize>,
    pub log_scalars: Range<usize>,
}

/// Levels go in batches of eight; lanes past the last level have no information and stay at zero.
#[derive(Clone)]
pub(super) struct Approximation {
    pub grouping: usize,
    pub q: usize,
    pub levels: usize,
    /// Where this grouping's coordinates start.
    pub first: usize,
    pub crossed: Vec<Crossed>,
    pub outer: Vec<Outer>,
    pub above: Above,
    pub sharpenings: Vec<Sharpening>,
    /// For each term, whether a sharpening depends on its effect. Empty if none does.
    pub leads: Vec<bool>,
    /// For each batch, the columns `[H h C]` of q rows.
    values: Vec<Lanes>,
}

impl Approximation {
    /// With no information. `coarser` are the groupings that it nests in or is crossed with.
    pub fn new(spec: &Spec, number: usize, coarser: &[usize], first: usize) -> Result<Self> {
        let grouping = &spec.groupings[number];
        let (q, padded) = (grouping.z.cols, grouping.levels.next_multiple_of(LANES));
        let (mut crossed, mut outer) = (Vec::new(), Vec::new());
        for other in coarser.iter().copied() {
            let Some(mut parents) = grouping.within(&spec.groupings[other]) else {
                crossed.extend(Crossed::all(spec, other));
                continue;
            };
            parents.resize(padded, 0);
            let stride = spec.groupings[other].levels.next_multiple_of(LANES);
            outer.extend((0..spec.groupings[other].z.cols).map(|term| Outer {
                grouping: other,
                term,
                place: parents.iter().map(|level| term * stride + level).collect(),
            }));
        }
        let shared = spec.coefficients.len() + crossed.len();
        let end = shared + outer.len();
        let above = Above {
            crossed: spec.coefficients.len()..shared,
            outer: shared..end,
            own: end..end + q,
            log_scalars: end + q..end + q + spec.scalars.len(),
        };
        let columns = q + 1 + end;
        ensure_room((padded * q) as f64 * (2 * columns + 200) as f64)?;
        Ok(Self {
            grouping: number,
            q,
            levels: grouping.levels,
            first,
            crossed,
            outer,
            above,
            sharpenings: vec![],
            leads: vec![],
            values: Lanes::padded(padded * q * columns),
        })
    }

    pub fn batches(&self) -> usize {
        self.levels.div_ceil(LANES)
    }

    fn columns(&self) -> usize {
        self.q + 1 + self.above.outer.end
    }

    /// H, h and C.
    #[inline(always)]
    pub fn of_batch(&self, q: usize, batch: usize) -> [&[Lanes]; 3] {
        let size = q * self.columns();
        let (information, rest) = self.values[batch * size..][..size].split_at(q * q);
        [information, &rest[..q], &rest[q..]]
    }

    fn nests_in(&self, grouping: usize) -> bool {
        self.outer.iter().any(|outer| outer.grouping == grouping)
    }

    /// Adds to H, h and C what one predictor's cells say; `cell` gives their weights and scores.
    /// Returns each level's information, in units of its prior's, and each cell's part of that.
    fn add_predictor(
        &mut self,
        spec: &Spec,
        number: usize,
        root: &[f64],
        cell: impl Fn(usize) -> (f64, f64),
    ) -> (Vec<f64>, Vec<f64>) {
        let (grouping, predictor) = (&spec.groupings[self.grouping], &spec.predictors[number]);
        let (q, width, x) = (self.q, self.columns(), &predictor.design.x);
        let (mut information, mut parts) = (vec![0.0; self.levels], Vec::new());
        let (mut z, mut row) = (vec![0.0; q], vec![0.0; width]);
        for (i, level) in grouping.level.iter().enumerate() {
            let ((weight, score), level) = (cell(i), *level as usize - 1);
            for term in 0..q {
                z[term] = grouping.value(i, term, number);
                row[term] = weight * z[term];
            }
            row[q] = score;
            let (by_beta, by_effects) = row[q + 1..].split_at_mut(spec.coefficients.len());
            let (by_crossed, by_outer) = by_effects.split_at_mut(self.crossed.len());
            for (slot, crossed) in by_crossed.iter_mut().zip(&self.crossed) {
                *slot = weight * crossed.multiple(spec, i, number);
            }
            (0..x.cols).for_each(|j| by_beta[predictor.first + j] = weight * x[(i, j)]);
            for (slot, outer) in by_outer.iter_mut().zip(&self.outer) {
                *slot = weight * spec.groupings[outer.grouping].value(i, outer.term, number);
            }
            let columns = self.values[level / LANES * q * width..].chunks_exact_mut(q);
            for (column, entry) in columns.zip(&row) {
                for (slot, z) in column.iter_mut().zip(&z) {
                    slot.0[level % LANES] += z * entry;
                }
            }
            multiply(root, &mut z);
            parts.push(weight * dot(&z, &z));
            information[level] += parts[i];
        }
        (information, parts)
    }

    /// A spread is followed only if all its effects are placed before this grouping's means are.
    /// Were its intercept alone followed, that could rise without end while its effects fell.
    fn follow_spreads(&mut self, spec: &Spec, weight: &ByCell) {
        let grouping = &spec.groupings[self.grouping];
        let has_terms = |k: usize, number: usize| spec.groupings[k].predictor.contains(&number);
        let is_placed = |number: usize| {
            let mut others = (0..spec.groupings.len()).filter(|k| *k != self.grouping);
            others.all(|k| self.nests_in(k) || !has_terms(k, number))
        };
        let mut spreads = Spread::all(spec);
        spreads.retain(|spread| {
            has_terms(self.grouping, spread.predictor) && spread.formula().is_none_or(is_placed)
        });
        let leads = |number: &usize| {
            spreads
                .iter()
                .any(|spread| spread.formula() == Some(*number))
        };
        self.leads = grouping.predictor.iter().map(leads).collect();
        if !self.leads.contains(&true) {
            self.leads.clear();
        }
        let follow =
            |spread: &Spread| Sharpening::new(*spread, self, spec, &weight[spread.predictor]);
        self.sharpenings = spreads.iter().map(follow).collect();
    }
}

/// What some groupings' effects add to one predictor in one cell.
pub(super) fn held_effects(
    spec: &Spec,
    groupings: &[usize],
    effects: &[Vec<Lanes>],
    (number, i): (usize, usize),
) -> f64 {
    let of_grouping = |k: &usize| {
        let grouping = &spec.groupings[*k];
        let (level, stride) = (
            grouping.level[i] as usize - 1,
            grouping.levels.next_multiple_of(LANES),
        );
        let part =
            |term: usize| grouping.z[(i, term)] * flatten(&effects[*k])[term * stride + level];
        grouping.columns_of(number).map(part).sum::<f64>()
    };
    groupings.iter().map(of_grouping).sum()
}

/// Takes H, h and C from an expansion of the likelihood. The effects of crossed groupings are held
/// where they are, but for what C follows. `groupings` has the coarse ones first.
pub(super) fn approximate(
    groupings: &mut [Approximation],
    spec: &Spec,
    expansion: &Expansion,
    covariances: &Covariances,
    effects: &[Vec<Lanes>],
) {
    let level_of = |k: usize, i: usize| spec.groupings[k].level[i] as usize - 1;
    // For each grouping done, and each predictor and level: the share of the information that
    // integrating its effects out leaves.
    let mut left: Vec<Vec<Vec<f64>>> = vec![vec![]; groupings.len()];
    let mut scores = expansion.score.clone();
    for rank in (0..groupings.len()).rev() {
        let (own, finer) = groupings[rank..]
            .split_first_mut()
            .expect("the rank is in range");
        let inner: Vec<usize> = (finer.iter().filter(|other| other.nests_in(own.grouping)))
            .map(|other| other.grouping)
            .collect();
        let crossed: Vec<usize> = (0..left.len())
            .filter(|k| *k != own.grouping && !inner.contains(k) && !own.nests_in(*k))
            .collect();
        own.values.fill(Lanes::ZERO);
        own.follow_spreads(spec, &expansion.weight);
        let followed: Vec<_> = own
            .crossed
            .iter()
            .map(|own| (own.clone(), own.value(effects)))
            .collect();
        for number in 0..spec.predictors.len() {
            let cell = |i: usize| {
                let share: f64 = inner
                    .iter()
                    .map(|k| left[*k][number][level_of(*k, i)])
                    .product();
                let weight = share * expansion.weight[number][i];
                let moving = followed
                    .iter()
                    .map(|(own, value)| own.multiple(spec, i, number) * value);
                let still =
                    held_effects(spec, &crossed, effects, (number, i)) - moving.sum::<f64>();
                (weight, share * scores[number][i] - weight * still)
            };
            let root = &covariances.each[own.grouping].root.data;
            let (information, parts) = own.add_predictor(spec, number, root, cell);
            // Integrating a mean's effects out gives its spread back the rows that they use up.
            let terms = spec.groupings[own.grouping].columns_of(number).count() as f64;
            for spread in own.sharpenings.iter().map(|sharpening| sharpening.spread) {
                let Some(formula) = spread.formula().filter(|_| spread.predictor == number) else {
                    continue;
                };
                for (i, (score, part)) in scores[formula].iter_mut().zip(&parts).enumerate() {
                    let leverage = part / (1.0 + information[level_of(own.grouping, i)] / terms);
                    *score -= 0.5 * spread.power * leverage;
                }
            }
            left[own.grouping].push(information.iter().map(|own| 1.0 / (1.0 + own)).collect());
        }
    }
}
