//! Declares a block's parameters to the engine. Their coordinates come in Stan's order.

use crate::code::{Block, Declaration, Structure};
use crate::fault::{Result, refuse};
use crate::number::{NAN, Number, on_graph};
use crate::run::Machine;
use crate::value::{Dims, Value, shown};
use suffbayes_program::constraint::Constraint;
use suffbayes_program::graph::{Graph, Id, Node};
use suffbayes_program::parameters::Parameters;
use suffbayes_program::scalar::Scalar;

/// An array of one of the engine's constraints: the size of a member, and the places of all the values.
type Group = (Constraint, usize, Vec<usize>);

fn groups(declared: &Declaration, dims: Dims) -> Result<Vec<Group>> {
    use Structure::*;
    let inner = Dims::of(&dims[declared.of.arrays..]);
    let (rows, cols) = (
        inner.first().copied().unwrap_or(1),
        inner.get(1).copied().unwrap_or(1),
    );
    let needs_entries = matches!(
        declared.structure,
        Simplex | UnitVector | SumToZero | RowStochastic | ColumnStochastic
    );
    if needs_entries && inner.count() == 0 && !dims[..declared.of.arrays].contains(&0) {
        refuse!(
            Misuse,
            "`{}` must have at least one element.",
            declared.name
        );
    } else if declared.structure == CholeskyFactorCov && rows < cols {
        refuse!(
            Misuse,
            "`{}` must have at least as many rows as columns.",
            declared.name
        );
    } else if dims.count() == 0 {
        return Ok(Vec::new());
    }
    let in_each = |own: Vec<usize>| {
        let starts = (0..dims.count()).step_by(inner.count());
        starts
            .flat_map(|start| own.iter().map(move |place| start + place))
            .collect()
    };
    let (constraint, size) = match declared.structure {
        Free => (Constraint::Real, 1),
        Ordered => (Constraint::Ordered, rows),
        PositiveOrdered => (Constraint::PositiveOrdered, rows),
        Simplex | ColumnStochastic => (Constraint::Simplex, rows),
        RowStochastic => {
            return Ok(vec![(
                Constraint::Simplex,
                cols,
                (0..dims.count()).collect(),
            )]);
        }
        UnitVector if rows == 1 => refuse!(
            Misuse,
            "The unit vector `{}` must have at least two elements.",
            declared.name
        ),
        UnitVector => (Constraint::UnitVector, rows),
        SumToZero if inner.len() == 1 => (Constraint::SumToZero, rows),
        SumToZero => (Constraint::SumToZeroMatrix(cols), rows),
        CorrMatrix => (Constraint::CorrMatrix, rows),
        CovMatrix => (Constraint::CovMatrix, rows),
        CholeskyFactorCorr => (Constraint::CholeskyFactorCorr, rows),
        CholeskyFactorCov => {
            let square = (
                Constraint::CholeskyFactorCov,
                cols,
                in_each(Dims::of(&[cols; 2]).first_fastest()),
            );
            let below = (rows > cols).then(|| {
                (
                    Constraint::Real,
                    1,
                    in_each((cols * cols..rows * cols).collect()),
                )
            });
            return Ok([square].into_iter().chain(below).collect());
        }
    };
    Ok(vec![(constraint, size, in_each(inner.first_fastest()))])
}

/// Whether a test on a parameter may choose an infinite value for it.
fn may_be_infinite(graph: &Graph, bound: Id) -> bool {
    let mut waiting = vec![bound];
    for _ in 0..1000 {
        match waiting.pop().map(|id| graph.node(id)) {
            Some(Node::Scalar(Scalar::Select, [_, yes, no])) => waiting.extend([yes, no]),
            Some(Node::Constant(bits)) if f64::from_bits(bits).is_infinite() => return true,
            Some(_) => {}
            None => break,
        }
    }
    false
}

fn check_limits(
    name: impl Fn() -> String,
    [lower, upper, offset, multiplier]: [Number; 4],
) -> Result<()> {
    let mut varying = [lower, upper].into_iter().filter_map(Number::id);
    if varying.any(|id| on_graph(|graph| may_be_infinite(graph, id)) == Some(true)) {
        refuse!(
            Unsupported,
            "A bound of `{}` is infinite for some parameters and not for others. Use a finite one.",
            name()
        );
    } else if lower.below(upper).known() == Some(0.0) {
        refuse!(
            Rejection,
            "`{}` has no room between its bounds, {} and {}.",
            name(),
            shown(lower),
            shown(upper)
        );
    } else if offset.known().is_some_and(|x| !x.is_finite())
        || multiplier
            .known()
            .is_some_and(|x| !(x > 0.0 && x.is_finite()))
    {
        refuse!(
            Rejection,
            "`{}` must have a finite offset and a positive multiplier.",
            name()
        );
    }
    Ok(())
}

/// Gives, for each of its values with the first index running fastest, its place among the engine's.
fn declare_one(
    machine: &mut Machine,
    declared: &Declaration,
    all: &mut Parameters,
) -> Result<Vec<usize>> {
    const DOUBLES_A_VALUE: f64 = 100.0;
    const MOST_VALUES: usize = 5_000_000;
    let dims = machine.dims(declared)?;
    let (limits, mut next) = (
        machine.limits(declared, &dims)?,
        all.declared
            .iter()
            .map(|own| own.values.len())
            .sum::<usize>(),
    );
    if dims.room()? + next > MOST_VALUES {
        refuse!(
            Limit,
            "A program may have 5 million parameters, and `{}` has the size {dims}.",
            declared.name
        );
    }
    suffbayes_core::job::ensure_room(DOUBLES_A_VALUE * dims.count() as f64)?;
    let (mut numbers, mut order) = (vec![NAN; dims.count()], vec![0; dims.count()]);
    for (constraint, size, places) in groups(declared, dims)? {
        crate::library::afford([
            places.len(),
            if constraint.values(size) > size {
                size
            } else {
                1
            },
            1,
        ])?;
        let firsts = || places.iter().step_by(constraint.values(size));
        let at = |place: &usize| {
            limits
                .each_ref()
                .map(|own| own.numbers()[place % own.count()])
        };
        firsts().try_for_each(|place| {
            check_limits(|| dims.naming(&declared.name, *place), at(place))
        })?;
        on_graph(|graph| {
            let limits = firsts()
                .map(|place| at(place).map(|own| own.node(graph)))
                .collect();
            for (place, id) in places
                .iter()
                .zip(all.declare(graph, constraint, size, limits))
            {
                (numbers[*place], order[*place], next) = (Number::of(graph, id), next, next + 1);
            }
        });
    }
    machine.stack[declared.slot] = Value::new(dims, numbers);
    machine.spend(dims.count())?;
    Ok(dims
        .first_fastest()
        .into_iter()
        .map(|place| order[place])
        .collect())
}

/// Puts them in the machine's frame. Also gives, for each value of a draw, its place among the engine's.
pub fn declare(machine: &mut Machine, block: Block) -> Result<(Parameters, Vec<usize>)> {
    let (mut all, mut order) = (Parameters::default(), Vec::new());
    for declared in &machine.code()[block].declared {
        order.extend(
            declare_one(machine, declared, &mut all).map_err(|fault| fault.at(declared.place))?,
        );
    }
    Ok((all, order))
}
