//! A family's parameters in a run of cells, or under a run of draws. Links and additions are passes
//! over a batch, so that a family is compiled once and not once for each of them.

use super::{About, Addition, Derived, Link, Parameter};
use crate::math::{Dual, LANES, Lanes, vectorised};

/// Small enough for the fastest cache.
pub const BATCH: usize = 256;
pub const MOST_PARAMETERS: usize = 4;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Column(pub [f64; BATCH]);

impl Column {
    pub const ZERO: Self = Self([0.0; BATCH]);

    /// The eight values from `8 * set`.
    #[inline(always)]
    pub fn at(&self, set: usize) -> Lanes {
        Lanes::load(&self.0[set * LANES..])
    }

    #[inline(always)]
    pub fn lanes(&mut self) -> &mut [Lanes] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

#[derive(Clone)]
pub struct Batch {
    pub len: usize,
    /// Linear predictors, and after `link` the parameters on their canonical scales.
    pub parameters: [Column; MOST_PARAMETERS],
    /// The derivative of each of those by its linear predictor, unless it is 1 throughout.
    pub chains: [Column; MOST_PARAMETERS],
    /// The values of `Family::derive`, each followed by its derivative.
    pub derived: [Column; 4],
    /// The log likelihood, and its derivative by each parameter.
    pub values: Column,
    pub slopes: [Column; MOST_PARAMETERS],
    pub categories: CategoryColumns,
}

/// What only a family of categories uses.
#[derive(Clone)]
pub struct CategoryColumns {
    /// How many parameters come before `predictors`.
    before: usize,
    /// Of `mu`.
    pub link: Link,
    pub predictors: Vec<Column>,
    pub slopes: Vec<Column>,
    /// For each category: what `Observations::by_category` has, or a prediction.
    pub each: Vec<Column>,
    /// Three for each category.
    pub scratch: Vec<Column>,
}

impl Batch {
    pub fn new() -> Box<Self> {
        let zeros = Column::ZERO;
        let each = [zeros; MOST_PARAMETERS];
        Box::new(Self {
            len: 0,
            parameters: each,
            chains: each,
            derived: [zeros; 4],
            values: zeros,
            slopes: each,
            categories: CategoryColumns {
                before: MOST_PARAMETERS,
                link: Link::Logit,
                predictors: Vec::new(),
                slopes: Vec::new(),
                each: Vec::new(),
                scratch: Vec::new(),
            },
        })
    }

    /// Makes room for a family with `count` predictors and scalars in all, and this link of `mu`.
    pub fn suit(&mut self, about: &About, count: usize, link: Link) {
        let own = &mut self.categories;
        (own.before, own.link) = (about.parameters.len(), link);
        if about.categories.is_some() && own.each.len() != count - own.before + 1 {
            let further = count - own.before;
            own.predictors.resize(further, Column::ZERO);
            own.slopes.resize(further, Column::ZERO);
            own.each.resize(further + 1, Column::ZERO);
            own.scratch.resize(3 * (further + 1), Column::ZERO);
        }
    }

    /// Of a parameter, or of a further predictor of categories.
    #[inline(always)]
    pub fn parameter(&mut self, k: usize) -> &mut Column {
        match k.checked_sub(self.categories.before) {
            None => &mut self.parameters[k],
            Some(further) => &mut self.categories.predictors[further],
        }
    }

    #[inline(always)]
    pub fn slope(&mut self, k: usize) -> &mut Column {
        match k.checked_sub(self.categories.before) {
            None => &mut self.slopes[k],
            Some(further) => &mut self.categories.slopes[further],
        }
    }

    /// Carries the linear predictors of parameter `k` to its canonical scale, and applies the known
    /// errors or rates whose logs are given. Tells whether it wrote `chains`.
    pub fn link(&mut self, k: usize, parameter: &Parameter, link: Link, logs: &[f64]) -> bool {
        if link.is_canonical(parameter.domain) && logs.is_empty() {
            return false;
        }
        let values = &mut self.parameters[k].0[..self.len];
        let chains = &mut self.chains[k].0[..self.len];
        chains.fill(1.0);
        if !link.is_canonical(parameter.domain) {
            link.apply(parameter.domain, values, chains);
        }
        if parameter.changed_by == Some(Addition::Rate) {
            values
                .iter_mut()
                .zip(logs)
                .for_each(|(value, log_rate)| *value += log_rate);
        } else if !logs.is_empty() {
            vectorised(
                #[inline(always)]
                || add_known_errors(values, chains, logs),
            );
        }
        true
    }

    /// Sets `derived` from one parameter.
    #[inline(always)]
    pub(super) fn derive(&mut self, source: usize, derive: impl Fn(Dual<1>) -> Derived<1>) {
        vectorised(
            #[inline(always)]
            || {
                for i in 0..self.len.min(BATCH) {
                    let derived = derive(Dual::variable(0, self.parameters[source].0[i]));
                    for k in 0..2 {
                        self.derived[2 * k].0[i] = derived[k].value;
                        self.derived[2 * k + 1].0[i] = derived[k].slopes[0];
                    }
                }
            },
        );
    }

    /// Replaces linear predictors by the parameter itself.
    pub fn invert(&mut self, k: usize, link: Link) {
        if link != Link::Identity {
            let (values, chains) = (&mut self.parameters[k].0, &mut self.chains[k].0);
            link.apply(super::Domain::Real, &mut values[..self.len], chains);
        }
    }

    #[inline(always)]
    pub(super) fn at<const N: usize, const P: usize>(
        &self,
        i: usize,
        source_of_derived: usize,
    ) -> ([Dual<N>; P], Derived<N>) {
        let mut parameters = [Dual::constant(0.0); P];
        for k in 0..P {
            parameters[k] = Dual::variable(k, self.parameters[k].0[i]);
        }
        let [a, by_a, b, by_b] = &self.derived;
        (
            parameters,
            [
                Dual::along(source_of_derived, a.0[i], by_a.0[i]),
                Dual::along(source_of_derived, b.0[i], by_b.0[i]),
            ],
        )
    }
}

/// The log of the root of the sum of squares, in a form in which neither square overflows.
#[inline(always)]
fn add_known_errors(log_sigmas: &mut [f64], chains: &mut [f64], log_errors: &[f64]) {
    for ((log_sigma, chain), log_error) in log_sigmas.iter_mut().zip(chains).zip(log_errors) {
        let own = Dual {
            value: *log_sigma,
            slopes: [*chain],
        };
        let larger = if own.value > *log_error {
            own
        } else {
            Dual::constant(*log_error)
        };
        let total = larger + ((own - *log_error).abs() * -2.0).softplus() * 0.5;
        (*log_sigma, *chain) = (total.value, total.slopes[0]);
    }
}
