//! A model's log density in its free coordinates, and the maps between those and its parameters.

use crate::constraint::{Constraint, bounds};
use crate::graph::{Graph, Id};
use crate::parameters::{Declared, Parameters};
use crate::sufficient::Reduction;
use crate::tape::Tape;
use crate::trace::Trace;
use std::ops::Range;
use std::sync::Arc;
use suffbayes_core::density::Density;
use suffbayes_core::job::{Job, Result};

pub struct Parameter {
    constraint: Constraint,
    size: usize,
    count: usize,
    pub coordinates: Range<usize>,
    values: Range<usize>,
    /// Where its limits start among the results of `Program::transform`.
    limits: usize,
    /// Whether its coordinates are logs, as those of a scale are.
    pub is_scale: bool,
}

pub struct Layout {
    pub parameters: Vec<Parameter>,
    pub dim: usize,
    pub values: usize,
    pub reductions: Vec<Reduction>,
    /// The values that have no bounds and that nothing reads, so that there is no posterior.
    pub unused: Vec<usize>,
}

#[derive(Clone)]
pub struct Program {
    pub layout: Arc<Layout>,
    pub(crate) density: Tape,
    /// Its results are the values, the log Jacobian and each parameter's limits.
    transform: Tape,
}

/// See `Layout::unused`. A value may be read by the density or by the limits of another.
fn unused_values(graph: &Graph, declared: &[Declared], log_density: Id) -> Vec<usize> {
    let limits = declared
        .iter()
        .flat_map(|own| own.limits.iter().flatten().copied());
    let is_needed = graph.needed_by(&limits.chain([log_density]).collect::<Vec<_>>());
    let each = declared
        .iter()
        .flat_map(|own| (0..own.values.len()).map(move |k| (own, k)));
    let is_unused = |(own, k): (&Declared, usize)| {
        own.constraint == Constraint::Real
            && bounds(graph, own.limits[k]) != [true; 2]
            && !is_needed[own.coordinates[k] as usize]
    };
    each.enumerate()
        .filter(|(_, own)| is_unused(*own))
        .map(|own| own.0)
        .collect()
}

impl Program {
    pub fn new(trace: &Trace, job: &Job) -> Result<Self> {
        let mut graph = Graph::new();
        let spelling = trace.spell(&mut graph, &[], job)?;
        Self::of(graph, spelling.result, spelling.parameters, job)
    }

    /// `result` is the log density of the parameters, whose coordinates are the graph's only inputs.
    pub fn of(mut graph: Graph, result: Id, given: Parameters, job: &Job) -> Result<Self> {
        let jacobian = graph.sum(given.jacobian);
        let whole = graph.weighted(0.0, [(result, 1.0), (jacobian, 1.0)]);
        let log_density = graph.reduced(whole, job)?;
        let mut results: Vec<Id> = given
            .declared
            .iter()
            .flat_map(|own| own.values.clone())
            .collect();
        let (mut parameters, mut dim, mut values) = (Vec::new(), 0, 0);
        results.push(jacobian);
        for own in &given.declared {
            let (count, coordinates) = (own.limits.len(), own.constraint.coordinates(own.size));
            let has_one_bound =
                |limits: &_| matches!(bounds(&graph, *limits), [true, false] | [false, true]);
            parameters.push(Parameter {
                constraint: own.constraint,
                size: own.size,
                count,
                coordinates: dim..dim + count * coordinates,
                values: values..values + own.values.len(),
                limits: results.len(),
                is_scale: own.limits.iter().all(has_one_bound),
            });
            (dim, values) = (dim + count * coordinates, values + own.values.len());
            results.extend(own.limits.iter().flatten());
        }
        let unused = unused_values(&graph, &given.declared, result);
        Ok(Self {
            density: Tape::of(&graph, &[log_density], job)?,
            transform: Tape::of(&graph, &results, job)?,
            layout: Arc::new(Layout {
                parameters,
                dim,
                values,
                reductions: graph.reductions,
                unused,
            }),
        })
    }

    /// Appends the parameters at `x`, and gives the log Jacobian there.
    pub fn constrain(&mut self, x: &[f64], out: &mut Vec<f64>) -> f64 {
        self.transform.values[..x.len()].copy_from_slice(x);
        self.transform.forward();
        out.extend((0..self.layout.values).map(|k| self.transform.result(k)));
        self.transform.result(self.layout.values)
    }

    /// A parameter that has a NaN keeps its coordinates in `x`. Those of one that breaks its
    /// constraint are not finite.
    pub fn unconstrain(&mut self, values: &[f64], x: &mut [f64]) {
        for own in &Arc::clone(&self.layout).parameters {
            // Its limits depend on earlier parameters alone.
            self.constrain(x, &mut Vec::new());
            let (width, each) = (
                own.constraint.values(own.size),
                own.constraint.coordinates(own.size),
            );
            for member in 0..own.count {
                let given = &values[own.values.start + member * width..][..width];
                let limits =
                    std::array::from_fn(|k| self.transform.result(own.limits + 4 * member + k));
                if !given.iter().any(|value| value.is_nan()) {
                    let found = own.constraint.unconstrain(own.size, given, limits);
                    x[own.coordinates.start + member * each..][..each].copy_from_slice(&found);
                }
            }
        }
    }

    /// At the inputs that the tape holds. NaN and infinity rule a point out.
    pub(crate) fn evaluate(&mut self, with_gradient: bool) -> f64 {
        self.density.forward();
        if with_gradient {
            self.density.backward();
        }
        Some(self.density.result(0))
            .filter(|value| value.is_finite())
            .unwrap_or(f64::NEG_INFINITY)
    }
}

impl Density for Program {
    fn dim(&self) -> usize {
        self.layout.dim
    }

    fn log_density(&mut self, x: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        self.density.values[..x.len()].copy_from_slice(x);
        let value = self.evaluate(gradient.is_some());
        if let Some(gradient) = gradient {
            gradient.copy_from_slice(&self.density.adjoints[..x.len()]);
        }
        value
    }
}
