//! The parameters that a front end declares, with the Jacobian of their constraints.

use crate::constraint::{Constraint, Limits};
use crate::graph::{Graph, Id, Sum};

/// A declared parameter, which may be an array.
pub struct Declared {
    pub constraint: Constraint,
    pub size: usize,
    /// For each member of the array.
    pub limits: Vec<Limits<Id>>,
    pub coordinates: Vec<Id>,
    pub values: Vec<Id>,
}

#[derive(Default)]
pub struct Parameters {
    pub jacobian: Sum,
    pub declared: Vec<Declared>,
}

impl Parameters {
    /// Adds an array with a member for each of `limits`, and gives its values.
    pub fn declare(
        &mut self,
        graph: &mut Graph,
        constraint: Constraint,
        size: usize,
        limits: Vec<Limits<Id>>,
    ) -> Vec<Id> {
        let (each, mut values) = (constraint.coordinates(size), Vec::new());
        let x: Vec<Id> = (0..each * limits.len()).map(|_| graph.input()).collect();
        for (member, limits) in limits.iter().enumerate() {
            let x = &x[member * each..][..each];
            values.extend(constraint.constrain(graph, size, x, *limits, &mut self.jacobian));
        }
        self.declared.push(Declared {
            constraint,
            size,
            limits,
            coordinates: x,
            values: values.clone(),
        });
        values
    }
}
