//! Ordinary differential equations, as one block of the graph.
//!
//! Every one of Stan's solvers is served by the same two methods, at its own tolerances: [`explicit`]
//! steps until the problem turns stiff, and [`implicit`] ones from there. The gradient is that of the
//! steps that were taken, run backwards, so its cost does not grow with the number of parameters.

mod explicit;
mod implicit;
mod solution;

use crate::code::Ode;
use crate::fault::{Cause, Result, refuse};
use crate::number::{Number, ZERO, graphed};
use crate::run::{Machine, refilled, unknowns};
use crate::value::{Dims, Value};
use solution::Solution;
use suffbayes_program::block::Block;
use suffbayes_program::tape::Tape;

/// The right-hand side. Its inputs are the time, the state and the parameters.
#[derive(Clone)]
struct System {
    tape: Tape,
    size: usize,
    reads_time: bool,
    /// The derivatives by the parameters, so far.
    by_parameters: Vec<f64>,
}

impl System {
    fn run(&mut self, time: f64, state: &[f64]) {
        self.tape.values[0] = time;
        self.tape.values[1..=self.size].copy_from_slice(state);
        self.tape.forward();
    }

    fn slope(&mut self, time: f64, state: &[f64], out: &mut [f64]) {
        self.run(time, state);
        (0..self.size).for_each(|k| out[k] = self.tape.result(k));
    }

    /// After `run`: the derivatives, by the state, of this weighted sum of the slopes.
    fn by_state(&mut self, weights: impl Iterator<Item = f64>) -> &[f64] {
        self.tape.backward_from(weights);
        &self.tape.adjoints[1..=self.size]
    }

    /// The same at a point, adding to the derivatives by the parameters.
    fn pull_back(&mut self, time: f64, state: &[f64], weights: &[f64]) -> &[f64] {
        self.run(time, state);
        self.by_state(weights.iter().copied());
        let (by_state, rest) = self.tape.adjoints[1..].split_at(self.size);
        (self.by_parameters.iter_mut().zip(rest)).for_each(|(sum, own)| *sum += own);
        by_state
    }
}

#[derive(Clone, Copy)]
struct Tolerance {
    relative: f64,
    absolute: f64,
}

impl Tolerance {
    /// The largest error, over what is allowed; infinite if any is not a number.
    fn ratio(self, states: [&[f64]; 2], error: impl Fn(usize) -> f64) -> f64 {
        let allowed =
            |k: usize| self.absolute + self.relative * states[0][k].abs().max(states[1][k].abs());
        let each = (0..states[0].len()).map(|k| error(k).abs() / allowed(k));
        each.fold(0.0, |most, own| {
            if own.is_nan() {
                f64::INFINITY
            } else {
                own.max(most)
            }
        })
    }
}

#[derive(Clone, Copy)]
struct Step {
    time: f64,
    length: f64,
    is_implicit: bool,
}

/// The steps that were taken, and the states of their stages.
#[derive(Clone, Default)]
struct Path {
    steps: Vec<Step>,
    states: Vec<f64>,
}

fn system(
    outer: &mut Machine,
    function: usize,
    size: usize,
    arguments: &[Value],
) -> Result<System> {
    let slopes = move |machine: &mut Machine, arguments: Vec<Value>| {
        let found = machine.call(function, arguments)?;
        if found.count() != size {
            refuse!(
                Misuse,
                "The state has {size} elements, but its function returns {}.",
                found.count()
            );
        }
        Ok(found.numbers().to_vec())
    };
    let mut machine = outer.for_part();
    let mut time = ZERO;
    let (results, mut graph) = graphed(|| {
        time = Number::input();
        let mut all = vec![time.into(), (0..size).map(|_| Number::input()).collect()];
        all.extend(refilled(arguments, Number::input));
        match slopes(&mut machine, all.clone()) {
            Err(fault) if fault.cause == Cause::NeedsValues => {
                machine.recorded_at = fault.place;
                Ok(machine.at_each_point(all, size, slopes))
            }
            // A rejection spoils the slopes.
            other => other.map(|own| {
                own.into_iter()
                    .map(|slope| slope + machine.target())
                    .collect()
            }),
        }
    })?;
    outer.recorded_at = outer.recorded_at.or(machine.recorded_at);
    outer.spend(machine.steps as usize + 1000)?;
    let results: Vec<_> = results
        .into_iter()
        .map(|own| own.node(&mut graph))
        .collect();
    let reads_time = graph.needed_by(&results)[time.node(&mut graph) as usize];
    let by_parameters = vec![0.0; graph.inputs - 1 - size];
    Ok(System {
        tape: Tape::of(&graph, &results, outer.job)?,
        size,
        reads_time,
        by_parameters,
    })
}

pub fn solve(machine: &mut Machine, ode: &Ode) -> Result<Value> {
    let (problem, arguments) = (
        machine.values(&ode.problem)?,
        machine.values(&ode.arguments)?,
    );
    let controls = machine.values(&ode.controls)?;
    let (size, times) = (problem[0].count(), problem[2].count());
    let Some([relative, absolute, most_steps]) = controls
        .iter()
        .map(|own| own.number().known().filter(|x| *x > 0.0))
        .collect::<Option<Vec<_>>>()
        .and_then(|all| <[f64; 3]>::try_from(all).ok())
    else {
        refuse!(
            Misuse,
            "The tolerances and the most steps must be positive data."
        );
    };
    let all_times: Vec<Number> = problem[1].each().chain(problem[2].each()).collect();
    if size == 0 || times == 0 {
        refuse!(Misuse, "An ODE needs at least one state and one time.");
    } else if all_times
        .windows(2)
        .any(|pair| pair[0].at_most(pair[1]).current() == Some(0.0))
    {
        refuse!(
            Rejection,
            "The times must be in order, and none before the first state's."
        );
    }
    let dims = Dims::of(&[times, size]);
    dims.room()?;
    let (system, tolerance) = (
        system(machine, ode.function, size, &arguments)?,
        Tolerance { relative, absolute },
    );
    let times_vary = all_times.iter().any(|own| own.id().is_some());
    let solution = Solution::new(system, tolerance, most_steps as usize, times, times_vary);
    let found = Number::block(
        Block::Opaque(Box::new(solution)),
        &[problem[0].numbers(), &all_times, &unknowns(&arguments)].concat(),
    );
    if found[0].current().is_some_and(f64::is_nan) {
        refuse!(
            Rejection,
            "The ODE could not be solved: it takes too many steps, or its slopes are not finite."
        );
    }
    Ok(Value::new(dims, found))
}
