//! Replaces the terms of a log density that have sufficient statistics. Every change is an identity.
//!
//! Normal terms that share an SD, up to known multiples, and whose residuals are linear in some
//! nodes, are a sum of squares. Poisson and binomial terms that share a predictor are one *cell*.

use crate::graph::{Graph, Id, Node, ONE, Sum, ZERO};
use crate::kernel::Kernel;
use crate::scalar::Scalar::{Add, Div, Square};
use crate::squares::Squares;
use rustc_hash::FxHashMap;
use suffbayes_core::family::Outcome;
use suffbayes_core::job::{Job, Result};
use suffbayes_core::math::special::LN_SQRT_2PI;

/// So many terms of a family, counted by their weights, came to so few.
#[derive(Clone, Debug, PartialEq)]
pub struct Reduction {
    pub family: &'static str,
    pub terms: f64,
    pub kept: usize,
}

/// Fewer terms are not worth a change.
const FEWEST: usize = 8;

/// The terms of a sum that share a scale, by their places in it.
#[derive(Default)]
struct Scaled {
    places: Vec<usize>,
    squares: Squares,
    entries: usize,
    /// The sum of their weights, and of those times the logs of their multiples of the scale.
    weight: f64,
    log_multiples: f64,
}

impl Scaled {
    fn add(&mut self, graph: &Graph, place: usize, form: &Sum) -> bool {
        let is_usable = form.is_finite() && !form.terms.iter().any(|term| graph.is_lone(term.0));
        if is_usable {
            self.places.push(place);
            self.entries += form.terms.len() + 1;
            self.squares.add(form);
        }
        is_usable
    }

    /// If they are much shorter: the new forms. The old terms then lose their weights.
    fn replace(&mut self, sum: &mut Sum) -> Option<Vec<Sum>> {
        if self.places.len() < FEWEST {
            return None;
        }
        let forms = std::mem::take(&mut self.squares).shortened();
        let entries: usize = forms.iter().map(|form| form.terms.len() + 1).sum();
        (2 * forms.len() <= self.places.len() && entries <= self.entries).then(|| {
            self.places
                .iter()
                .for_each(|place| sum.terms[*place].1 = 0.0);
            forms
        })
    }
}

#[derive(Default)]
struct Cell {
    places: Vec<usize>,
    /// Of each term, beside the first one's predictor.
    offsets: Vec<f64>,
    first_constant: f64,
}

impl Graph {
    /// For a sum that is written as one of squared residuals, which may be divided by a scale.
    pub fn with_squares_reduced(&mut self, mut sum: Sum) -> Sum {
        if sum.terms.len() < FEWEST {
            return sum;
        }
        let (mut by_scale, mut form) = (
            std::collections::BTreeMap::<Id, Scaled>::new(),
            Sum::default(),
        );
        for (place, (id, weight)) in sum.terms.iter().enumerate() {
            let Node::Scalar(Square, [inner, ..]) = self.node(*id) else {
                continue;
            };
            let (residual, scale) = match self.node(inner) {
                Node::Scalar(Div, [residual, scale, _]) if self.value(scale).is_none() => {
                    (residual, scale)
                }
                _ => (inner, ONE),
            };
            form.clear();
            self.expand(residual, weight.sqrt(), &mut form);
            if !self.is_lone(scale) {
                by_scale.entry(scale).or_default().add(self, place, &form);
            }
        }
        for (scale, mut own) in by_scale {
            let Some(forms) = own.replace(&mut sum) else {
                continue;
            };
            self.report("squared", own.places.len() as f64, forms.len());
            for form in forms {
                let residual = self.sum(form);
                let scaled = self.binary(Div, residual, scale);
                sum.terms.push((self.unary(Square, scaled), 1.0));
            }
        }
        sum.terms.retain(|term| term.1 != 0.0);
        sum
    }

    pub(crate) fn report(&mut self, family: &'static str, terms: f64, kept: usize) {
        match self.reductions.iter_mut().find(|own| own.family == family) {
            Some(own) => (own.terms, own.kept) = (own.terms + terms, own.kept + kept),
            None => self.reductions.push(Reduction {
                family,
                terms,
                kept,
            }),
        }
    }

    /// A node as a constant plus another, which may be zero.
    fn split_constant(&self, id: Id) -> (f64, Id) {
        match (self.value(id), self.node(id)) {
            (Some(value), _) => (value, ZERO),
            (_, Node::Scalar(Add, [a, b, _])) => self.value(a).map_or((0.0, id), |a| (a, b)),
            _ => (0.0, id),
        }
    }

    fn reduce_normals(&mut self, sum: &mut Sum, job: &Job) -> Result<()> {
        let (mut by_scale, mut form) = (
            std::collections::BTreeMap::<Id, Scaled>::new(),
            Sum::default(),
        );
        for (place, (id, weight)) in sum.terms.iter().enumerate() {
            job.check()?;
            let Node::Kernel(Kernel::Gaussian, outcome, [mean, log_sd, _]) = self.node(*id) else {
                continue;
            };
            let (log_multiple, log_scale) = self.split_constant(log_sd);
            if self.is_lone(log_scale) {
                continue;
            }
            let root = weight.sqrt() * (-log_multiple).exp();
            form.clear();
            form.constant = -root * self.outcome(outcome).y;
            self.expand(mean, root, &mut form);
            let own = by_scale.entry(log_scale).or_default();
            if own.add(self, place, &form) {
                own.weight += weight;
                own.log_multiples += weight * log_multiple;
            }
        }
        for (log_scale, mut own) in by_scale {
            job.check()?;
            let Some(forms) = own.replace(sum) else {
                continue;
            };
            self.report("normal", own.weight, forms.len());
            let spare = own.weight - forms.len() as f64;
            sum.constant -= spare * LN_SQRT_2PI + own.log_multiples;
            sum.terms.push((log_scale, -spare));
            for form in forms {
                let residual = self.sum(form);
                sum.terms.push((
                    self.kernel(Kernel::Gaussian, [ZERO, ONE], [residual, log_scale, ZERO]),
                    1.0,
                ));
            }
        }
        Ok(())
    }

    /// The rows of a Poisson cell may differ in their offsets.
    fn reduce_counts(&mut self, kernel: Kernel, sum: &mut Sum, job: &Job) -> Result<()> {
        let (mut numbers, mut cells) =
            (FxHashMap::<Vec<u64>, usize>::default(), Vec::<Cell>::new());
        let (mut form, mut key, mut total) = (Sum::default(), Vec::new(), 0.0);
        for (place, (id, weight)) in sum.terms.iter().enumerate() {
            job.check()?;
            let predictor = match self.node(*id) {
                Node::Kernel(own, _, [predictor, ..]) if own == kernel && *weight > 0.0 => {
                    predictor
                }
                _ => continue,
            };
            form.clear();
            self.expand(predictor, 1.0, &mut form);
            total += weight;
            key.clear();
            key.extend(
                form.terms
                    .iter()
                    .flat_map(|(id, weight)| [u64::from(*id), weight.to_bits()]),
            );
            key.extend((kernel == Kernel::Binomial).then_some(form.constant.to_bits()));
            // An offset that is far out would overflow a cell's exposure, and so has a cell for its size.
            key.push((form.constant / 100.0).round() as i64 as u64);
            let number = match numbers.get(&key) {
                Some(number) if form.is_finite() => *number,
                _ => {
                    numbers.insert(key.clone(), cells.len());
                    cells.push(Cell {
                        first_constant: form.constant,
                        ..Cell::default()
                    });
                    cells.len() - 1
                }
            };
            let cell = &mut cells[number];
            cell.places.push(place);
            cell.offsets.push(form.constant - cell.first_constant);
        }
        for cell in cells.iter().filter(|cell| cell.places.len() > 1) {
            job.check()?;
            self.merge(kernel, cell, sum);
        }
        if total >= FEWEST as f64 && total >= 1.25 * cells.len() as f64 {
            self.report(kernel.family().about().name, total, cells.len());
        }
        Ok(())
    }

    /// The cell's kernel differs from the sum of its rows' by a constant, which is found near its peak.
    fn merge(&mut self, kernel: Kernel, cell: &Cell, sum: &mut Sum) {
        let parts = |graph: &Self, place: &usize| match graph.node(sum.terms[*place].0) {
            Node::Kernel(_, outcome, [predictor, ..]) => {
                (graph.outcome(outcome), sum.terms[*place].1, predictor)
            }
            _ => unreachable!("a cell holds kernels"),
        };
        let (mut total, mut size, predictor) = (0.0, 0.0, parts(self, &cell.places[0]).2);
        for (place, offset) in cell.places.iter().zip(&cell.offsets) {
            let (outcome, weight, _) = parts(self, place);
            total += weight * outcome.y;
            size += weight * outcome.trials * offset.exp();
        }
        let (outcome, weight, peak) = match kernel {
            Kernel::Poisson => (
                Outcome::new(total / size, 1.0),
                size,
                ((total + 0.5) / size).ln(),
            ),
            _ => (
                Outcome::new(total, size.max(total)),
                1.0,
                ((total + 0.5) / (size - total + 0.5)).ln(),
            ),
        };
        let mut constant = -weight * self.kernel_at(kernel, outcome, [peak, 0.0, 0.0]);
        for (place, offset) in cell.places.iter().zip(&cell.offsets) {
            let (outcome, weight, _) = parts(self, place);
            constant += weight * self.kernel_at(kernel, outcome, [peak + offset, 0.0, 0.0]);
        }
        cell.places
            .iter()
            .for_each(|place| sum.terms[*place].1 = 0.0);
        let outcome = [outcome.y, outcome.trials].map(|x| self.constant(x));
        sum.terms.push((
            self.kernel(kernel, outcome, [predictor, ZERO, ZERO]),
            weight,
        ));
        sum.constant += constant;
    }

    /// The same log density, from sufficient statistics where it has them.
    pub fn reduced(&mut self, log_density: Id, job: &Job) -> Result<Id> {
        let mut sum = self.flattened(log_density);
        self.reduce_normals(&mut sum, job)?;
        self.reduce_distances(&mut sum, job)?;
        self.reduce_counts(Kernel::Poisson, &mut sum, job)?;
        self.reduce_counts(Kernel::Binomial, &mut sum, job)?;
        sum.terms.retain(|term| term.1 != 0.0);
        self.roll_predictors(&mut sum, job)?;
        Ok(self.sum(sum))
    }
}
