//! Coordinates for sampled group effects that suit each group's own information.
//!
//! A level's likelihood is approximated by `b'(h - C above) - b' H b / 2`, where "above" is the
//! coefficients and the effects of the groupings that the level nests in. With `b = U' v` and
//! `R'R = I + U H U'`, the coordinate is v in units of its approximate conditional:
//! `v = inverse(R) (inverse(R') U (h - C above) + z)`. An empty group is then non-centred, a rich
//! one centred, and both follow the SD as it moves. H, h and C follow the noise, by [`Sharpening`].
//! The approximation only chooses coordinates.

use super::Spec;
use super::expansion::Expansion;
use super::sharpening::Sharpening;
use crate::job::{Result, ensure_room};
use crate::math::special::ln_lanes;
use crate::math::triangular::{
    congruence, inverse_root, multiply, multiply_transposed, solve_transposed,
};
use crate::math::{LANES, Lanes, dot, flatten, flatten_mut, vectorised};
use crate::parameter::covariance::Covariances;
use std::sync::Arc;

/// A term of a grouping that another nests in: the grouping, and the place of each inner level's
/// effect in it.
#[derive(Clone)]
struct Outer {
    grouping: usize,
    term: usize,
    place: Vec<usize>,
}

/// Levels go in batches of eight; lanes past the last level have no information and stay at zero.
#[derive(Clone)]
struct Approximation {
    grouping: usize,
    q: usize,
    levels: usize,
    /// Where this grouping's coordinates start.
    first: usize,
    outer: Vec<Outer>,
    /// Of each term.
    predictor: Vec<usize>,
    /// For each batch, the columns `[H h C]` of q rows.
    values: Vec<Lanes>,
    columns: usize,
}

#[derive(Clone)]
pub(super) struct Groups {
    /// Coarse groupings first.
    groupings: Arc<Vec<Approximation>>,
    /// By grouping: term after term, each padded to whole batches.
    pub effects: Vec<Vec<Lanes>>,
    pub by_effect: Vec<Vec<Lanes>>,
    pub sharpening: Sharpening,
    /// By grouping and batch: `inverse(R)`, then `h - C above`, the conditional mean and v.
    kept: Vec<Vec<Lanes>>,
    scratch: Vec<Lanes>,
    dim: usize,
}

impl Approximation {
    /// Adds to H, h and C what one predictor's cells say; `cell` gives their weights and scores.
    /// Returns the share of each level's information that integrating its effects out leaves.
    fn add_predictor(
        &mut self,
        spec: &Spec,
        number: usize,
        root: &[f64],
        cell: impl Fn(usize) -> (f64, f64),
    ) -> Vec<f64> {
        let (grouping, predictor, q) = (
            &spec.groupings[self.grouping],
            &spec.predictors[number],
            self.q,
        );
        let (x, mut information) = (&predictor.design.x, vec![0.0; self.levels]);
        let (mut z, mut row) = (vec![0.0; q], vec![0.0; self.columns]);
        for (i, level) in grouping
            .level
            .iter()
            .map(|level| *level as usize - 1)
            .enumerate()
        {
            let (weight, score) = cell(i);
            for term in 0..q {
                z[term] = grouping.value(i, term, number);
                row[term] = weight * z[term];
            }
            row[q] = score;
            let (by_beta, by_outer) = row[q + 1..].split_at_mut(spec.coefficients.len());
            (0..x.cols).for_each(|j| by_beta[predictor.first + j] = weight * x[(i, j)]);
            for (slot, outer) in by_outer.iter_mut().zip(&self.outer) {
                *slot = weight * spec.groupings[outer.grouping].value(i, outer.term, number);
            }
            let columns = self.values[level / LANES * q * self.columns..].chunks_exact_mut(q);
            for (column, entry) in columns.zip(&row) {
                column
                    .iter_mut()
                    .zip(&z)
                    .for_each(|(slot, z)| slot.0[level % LANES] += z * entry);
            }
            multiply(root, &mut z);
            information[level] += weight * dot(&z, &z);
        }
        information
            .iter()
            .map(|information| 1.0 / (1.0 + information))
            .collect()
    }

    fn batches(&self) -> usize {
        self.levels.div_ceil(LANES)
    }

    #[inline(always)]
    fn coordinates(&self, term: usize, batch: usize) -> std::ops::Range<usize> {
        let start = self.first + term * self.levels;
        start + batch * LANES..start + self.levels.min((batch + 1) * LANES)
    }

    #[inline(always)]
    fn read(&self, x: &[f64], term: usize, batch: usize) -> Lanes {
        let values = &x[self.coordinates(term, batch)];
        values.first_chunk().map_or_else(
            || Lanes::build(|i| values.get(i).copied().unwrap_or(0.0)),
            |whole| Lanes(*whole),
        )
    }
}

impl Groups {
    /// Starts with no information, which is the plain non-centred form.
    pub fn new(spec: &Spec) -> Result<Self> {
        let mut order: Vec<usize> = (0..spec.groupings.len()).collect();
        order.sort_by_key(|k| spec.groupings[*k].levels);
        let (mut groupings, mut dim) = (Vec::new(), 0);
        for (rank, k) in order.iter().enumerate() {
            let grouping = &spec.groupings[*k];
            let (q, padded) = (grouping.z.cols, grouping.levels.next_multiple_of(LANES));
            let mut outer = Vec::new();
            for (other, mut parents) in order[..rank]
                .iter()
                .filter_map(|other| Some((*other, grouping.within(&spec.groupings[*other])?)))
            {
                parents.resize(padded, 0);
                let stride = spec.groupings[other].levels.next_multiple_of(LANES);
                let term = |term| Outer {
                    grouping: other,
                    term,
                    place: parents.iter().map(|level| term * stride + level).collect(),
                };
                outer.extend((0..spec.groupings[other].z.cols).map(term));
            }
            let columns = q + 1 + spec.coefficients.len() + outer.len();
            ensure_room((padded * q) as f64 * (2 * columns + 200) as f64)?;
            let values = Lanes::padded(padded * q * columns);
            groupings.push(Approximation {
                grouping: *k,
                q,
                levels: grouping.levels,
                first: dim,
                outer,
                predictor: grouping.predictor.clone(),
                values,
                columns,
            });
            dim += q * grouping.levels;
        }
        let per_level = |count: fn(usize) -> usize| -> Vec<Vec<Lanes>> {
            spec.groupings
                .iter()
                .map(|grouping| {
                    vec![Lanes::ZERO; grouping.levels.div_ceil(LANES) * count(grouping.z.cols)]
                })
                .collect()
        };
        let widest = groupings
            .iter()
            .map(|grouping| grouping.q)
            .max()
            .unwrap_or(0);
        Ok(Self {
            groupings: Arc::new(groupings),
            effects: per_level(|q| q),
            by_effect: per_level(|q| q),
            sharpening: Sharpening::new(spec),
            kept: per_level(|q| q * (q + 3)),
            scratch: vec![Lanes::ZERO; widest * (3 * widest + 5) + spec.coefficients.len()],
            dim,
        })
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    /// Takes H, h and C from an expansion of the likelihood, the effects of crossed groupings held
    /// where they are.
    pub fn adapt(&mut self, spec: &Spec, expansion: &Expansion, covariances: &Covariances) {
        let groupings = Arc::make_mut(&mut self.groupings);
        let nests =
            |inner: &Approximation, k: usize| inner.outer.iter().any(|outer| outer.grouping == k);
        // For each grouping done, and each predictor and level: the share of the information that
        // integrating its effects out leaves.
        let mut left: Vec<Vec<Vec<f64>>> = vec![vec![]; groupings.len()];
        for rank in (0..groupings.len()).rev() {
            let (own, finer) = groupings[rank..]
                .split_first_mut()
                .expect("the rank is in range");
            let inner: Vec<usize> = (finer.iter().filter(|other| nests(other, own.grouping)))
                .map(|other| other.grouping)
                .collect();
            let crossed: Vec<usize> = (0..left.len())
                .filter(|k| *k != own.grouping && !inner.contains(k) && !nests(own, *k))
                .collect();
            own.values.fill(Lanes::ZERO);
            for number in 0..spec.predictors.len() {
                let cell = |i: usize| {
                    let level_of = |k: usize| spec.groupings[k].level[i] as usize - 1;
                    let share: f64 = inner
                        .iter()
                        .map(|k| left[*k][number][level_of(*k)])
                        .product();
                    let effect = |k: usize, term: usize| {
                        let stride = spec.groupings[k].levels.next_multiple_of(LANES);
                        spec.groupings[k].z[(i, term)]
                            * flatten(&self.effects[k])[term * stride + level_of(k)]
                    };
                    let held = |k: &usize| {
                        spec.groupings[*k]
                            .columns_of(number)
                            .map(|term| effect(*k, term))
                            .sum::<f64>()
                    };
                    let weight = share * expansion.weight[number][i];
                    (
                        weight,
                        share * expansion.score[number][i]
                            - weight * crossed.iter().map(held).sum::<f64>(),
                    )
                };
                let shares = own.add_predictor(
                    spec,
                    number,
                    &covariances.each[own.grouping].root.data,
                    cell,
                );
                left[own.grouping].push(shares);
            }
        }
    }

    /// Sets the effects and returns the log prior of their coordinates.
    pub fn forward(&mut self, x: &[f64], beta: &[f64], covariances: &Covariances) -> f64 {
        let groupings = Arc::clone(&self.groupings);
        let forward = |own: &Approximation| {
            let root = &covariances.each[own.grouping].root.data;
            vectorised(
                #[inline(always)]
                || match own.q {
                    1 => self.forward_grouping(1, own, x, beta, root),
                    q => self.forward_grouping(q, own, x, beta, root),
                },
            )
        };
        groupings.iter().map(forward).sum()
    }

    #[inline(always)]
    fn forward_grouping(
        &mut self,
        q: usize,
        own: &Approximation,
        x: &[f64],
        beta: &[f64],
        root: &[f64],
    ) -> f64 {
        let (wide_root, scratch) = self.scratch.split_at_mut(q * q);
        let effect = &mut scratch[..q];
        wide_root
            .iter_mut()
            .zip(root)
            .for_each(|(wide, x)| *wide = Lanes::splat(*x));
        let mut total = Lanes::ZERO;
        for (batch, kept) in self.kept[own.grouping]
            .chunks_exact_mut(q * (q + 3))
            .enumerate()
        {
            let (information, rest) =
                own.values[batch * q * own.columns..][..q * own.columns].split_at(q * q);
            let (inverse, kept) = kept.split_at_mut(q * q);
            let (score, kept) = kept.split_at_mut(q);
            let (mean, v) = kept.split_at_mut(q);
            score.copy_from_slice(&rest[..q]);
            for (column, beta) in rest[q..].chunks_exact(q).zip(beta) {
                for a in 0..q {
                    score[a] -= column[a] * *beta;
                }
            }
            for (column, outer) in rest[q * (1 + beta.len())..].chunks_exact(q).zip(&own.outer) {
                let above = Lanes::build(|i| {
                    flatten(&self.effects[outer.grouping])[outer.place[batch * LANES + i]]
                });
                for a in 0..q {
                    score[a] -= column[a] * above;
                }
            }
            for a in 0..q {
                let factor = self.sharpening.factors[own.predictor[a]];
                score[a] = score[a] * factor;
                for i in 0..q {
                    inverse[a * q + i] = information[a * q + i] * factor;
                }
            }
            congruence(q, inverse, wide_root, false);
            for a in 0..q {
                inverse[a * q + a] += Lanes::splat(1.0);
            }
            total += ln_lanes(inverse_root(inverse, q));
            mean.copy_from_slice(score);
            multiply(wide_root, mean);
            multiply_transposed(inverse, mean);
            for a in 0..q {
                v[a] = mean[a] + own.read(x, a, batch);
            }
            multiply(inverse, mean);
            multiply(inverse, v);
            effect.copy_from_slice(v);
            multiply_transposed(wide_root, effect);
            for a in 0..q {
                total -= v[a] * v[a] * 0.5;
                self.effects[own.grouping][a * own.batches() + batch] = effect[a];
            }
        }
        total.sum()
    }

    /// From `by_effect`, writes the coordinates' gradient and adds to the other derivatives.
    pub fn backward(
        &mut self,
        x: &[f64],
        by_beta: &mut [f64],
        covariances: &mut Covariances,
        gradient: &mut [f64],
    ) {
        for own in Arc::clone(&self.groupings).iter().rev() {
            let roots = (
                &covariances.each[own.grouping].root.data[..],
                &mut covariances.by_root[own.grouping].data[..],
            );
            vectorised(
                #[inline(always)]
                || match own.q {
                    1 => self.backward_grouping(1, own, x, roots, by_beta, gradient),
                    q => self.backward_grouping(q, own, x, roots, by_beta, gradient),
                },
            );
        }
    }

    #[inline(always)]
    fn backward_grouping(
        &mut self,
        q: usize,
        own: &Approximation,
        x: &[f64],
        (root, by_root): (&[f64], &mut [f64]),
        by_beta: &mut [f64],
        gradient: &mut [f64],
    ) {
        self.scratch.fill(Lanes::ZERO);
        let (wide_root, scratch) = self.scratch.split_at_mut(q * q);
        let (root_sums, scratch) = scratch.split_at_mut(q * q);
        let (by_matrix, scratch) = scratch.split_at_mut(q * q);
        let (slope, scratch) = scratch.split_at_mut(q);
        let (column, scratch) = scratch.split_at_mut(q);
        let (factor_sums, beta_sums) = scratch.split_at_mut(q);
        let factors = &self.sharpening.factors;
        wide_root
            .iter_mut()
            .zip(root)
            .for_each(|(wide, x)| *wide = Lanes::splat(*x));
        for (batch, kept) in self.kept[own.grouping]
            .chunks_exact(q * (q + 3))
            .enumerate()
        {
            let (information, rest) =
                own.values[batch * q * own.columns..][..q * own.columns].split_at(q * q);
            let (inverse, score, mean, v) = (
                &kept[..q * q],
                &kept[q * q..][..q],
                &kept[q * (q + 1)..][..q],
                &kept[q * (q + 2)..][..q],
            );
            for a in 0..q {
                slope[a] = self.by_effect[own.grouping][a * own.batches() + batch];
                for i in 0..a + 1 {
                    root_sums[a * q + i] += v[i] * slope[a];
                }
            }
            multiply(wide_root, slope);
            for a in 0..q {
                slope[a] -= v[a];
            }
            multiply_transposed(inverse, slope);
            for a in 0..q {
                let (z, slots) = (
                    own.read(x, a, batch),
                    &mut gradient[own.coordinates(a, batch)],
                );
                slots
                    .iter_mut()
                    .zip(slope[a].0)
                    .for_each(|(slot, slope)| *slot = slope);
                for c in 0..a + 1 {
                    by_matrix[a * q + c] = z * slope[c] + f64::from(a == c);
                    by_matrix[c * q + a] = by_matrix[a * q + c];
                }
            }
            // The density changes by -tr(by_matrix dA) / 2 when A = R'R does.
            congruence(q, by_matrix, inverse, false);
            multiply(inverse, slope);
            for a in 0..q {
                for i in 0..q {
                    column[i] = information[a * q + i] * factors[own.predictor[a]];
                }
                multiply(wide_root, column);
                for i in 0..a + 1 {
                    let (by_score, mut by_information) = (slope[i] * score[a], Lanes::ZERO);
                    for k in 0..q {
                        by_information -=
                            (by_matrix[k * q + i] + slope[i] * mean[k] + mean[i] * slope[k])
                                * column[k];
                    }
                    root_sums[a * q + i] += by_score + by_information;
                    factor_sums[a] += (by_score + by_information * 0.5) * wide_root[a * q + i];
                }
            }
            multiply_transposed(wide_root, slope);
            for a in 0..q {
                slope[a] = slope[a] * factors[own.predictor[a]];
            }
            for (j, column) in rest[q..].chunks_exact(q).enumerate() {
                let by_above = (0..q).fold(Lanes::ZERO, |sum, a| sum - column[a] * slope[a]);
                match j.checked_sub(by_beta.len()).map(|j| &own.outer[j]) {
                    None => beta_sums[j] += by_above,
                    Some(outer) => {
                        let sums = flatten_mut(&mut self.by_effect[outer.grouping]);
                        for i in 0..LANES {
                            sums[outer.place[batch * LANES + i]] += by_above.0[i];
                        }
                    }
                }
            }
        }
        by_root
            .iter_mut()
            .zip(root_sums)
            .for_each(|(slot, sum)| *slot = sum.sum());
        by_beta
            .iter_mut()
            .zip(beta_sums)
            .for_each(|(slot, sum)| *slot += sum.sum());
        for (predictor, sum) in own.predictor.iter().zip(factor_sums) {
            self.sharpening.by_log_factor[*predictor] += sum.sum();
        }
    }

    fn in_written_order(&self) -> Vec<&Approximation> {
        let mut groupings: Vec<&Approximation> = self.groupings.iter().collect();
        groupings.sort_by_key(|own| own.grouping);
        groupings
    }

    pub fn write(&self, covariances: &Covariances, out: &mut Vec<f64>) {
        for own in self.in_written_order() {
            let start = out.len();
            self.effects[own.grouping]
                .chunks_exact(own.batches())
                .for_each(|term| out.extend(&flatten(term)[..own.levels]));
            for slope in covariances.each[own.grouping].centred_slopes() {
                slope.uncentre_effects(&mut out[start..], own.levels);
            }
        }
    }

    /// Writes the coordinates of the effects. For the plain form only, where a coordinate is the
    /// spherical effect.
    pub fn locate(&self, mut values: &[f64], covariances: &Covariances, x: &mut [f64]) {
        for own in self.in_written_order() {
            for level in 0..own.levels {
                let mut effect: Vec<f64> =
                    (0..own.q).map(|a| values[a * own.levels + level]).collect();
                solve_transposed(
                    &covariances.each[own.grouping].root.data,
                    own.q,
                    &mut effect,
                );
                for a in 0..own.q {
                    x[own.first + a * own.levels + level] = effect[a];
                }
            }
            values = &values[own.q * own.levels..];
        }
    }
}
