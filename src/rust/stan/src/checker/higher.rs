//! The functions that take a function: `reduce_sum` and the ODE solvers.

use super::call::{Arguments, normalised, types};
use super::{Checker, expect};
use crate::code::{Expression, Form, Ode};
use crate::fault::{Place, Result, refuse};
use crate::library;
use crate::syntax::tree;
use crate::types::{Base, INT, REAL, Type, VECTOR};

const REALS: Type = Base::Real.within(1);

impl<'a> Checker<'a> {
    /// The name of the function that comes first, and at least so many arguments after it.
    fn higher(
        &mut self,
        name: &str,
        given: &[tree::Expression<'a>],
        least: usize,
        place: Place,
    ) -> Result<(String, Arguments)> {
        match given {
            [
                tree::Expression {
                    form: tree::Form::Name(function),
                    ..
                },
                rest @ ..,
            ] if rest.len() >= least => Ok((normalised(function), self.arguments(rest)?)),
            _ => {
                refuse!(Type at place, "`{name}` takes the name of a function, and then at least {least} arguments.")
            }
        }
    }

    /// The whole is one slice: threads are better spent on chains, and statistics need all the rows.
    pub(super) fn reduce_sum(
        &mut self,
        given: &[tree::Expression<'a>],
        place: Place,
    ) -> Result<Expression> {
        let (
            name,
            Arguments {
                mut all,
                mut sources,
            },
        ) = self.higher("reduce_sum", given, 2, place)?;
        expect(all.remove(1).of, INT, "The grain size", place)?;
        if all[0].of.arrays == 0 {
            refuse!(Type at place, "`reduce_sum` slices an array, not a `{}`.", all[0].of);
        }
        let size = self.builtin("size", vec![all[0].clone()], place)?;
        all.splice(1..1, [Expression::constant(1.0, INT, place), size.clone()]);
        sources.splice(1..2, [self.flow.source(), self.flow.source()]);
        let number = self.required(&name, &types(&all), &sources, place)?;
        expect(
            self.code.functions[number].result.unwrap_or(VECTOR),
            REAL,
            "A partial sum",
            place,
        )?;
        let sum = Expression {
            form: Form::Call(number, all),
            of: REAL,
            place,
        };
        self.operator(
            "?",
            vec![size, sum, Expression::constant(0.0, REAL, place)],
            place,
        )
    }

    pub(super) fn ode(
        &mut self,
        name: &str,
        given: &[tree::Expression<'a>],
        place: Place,
    ) -> Result<Expression> {
        let is_old = name.starts_with("integrate_ode");
        let controls_from = match (is_old, name.ends_with("_tol")) {
            (true, _) => (given.len() > 7).then_some(6),
            (false, has_controls) => has_controls.then_some(3),
        };
        let least = controls_from.map_or(if is_old { 6 } else { 3 }, |from| from + 3);
        let (function, Arguments { mut all, sources }) = self.higher(name, given, least, place)?;
        let state = if is_old { REALS } else { VECTOR };
        let mut defaults = library::solver(name).into_iter().flatten();
        let controls = [(); 3].map(|()| match controls_from {
            Some(from) => all.remove(from),
            None => Expression::constant(defaults.next().unwrap_or_default(), REAL, place),
        });
        let problem = [(); 3].map(|()| all.remove(0));
        let wanted = [
            (state, "The first state"),
            (REAL, "The first time"),
            (REALS, "The times"),
        ];
        for (own, (wanted, what)) in problem
            .iter()
            .zip(wanted)
            .chain(controls.iter().zip([(REAL, "A control"); 3]))
        {
            expect(own.of, wanted, what, own.place)?;
        }
        let takes = [&[REAL, state], &types(&all)[..]].concat();
        let function = self.required(&function, &takes, &sources, place)?;
        let own = &self.code.functions[function];
        if own.result != Some(state) || own.name.ends_with("_rng") || own.name.ends_with("_lp") {
            refuse!(Type at place, "`{}` must return a `{state}`, and neither draw nor add to the target.", own.name);
        }
        let ode = Ode {
            function,
            problem,
            controls,
            arguments: all,
        };
        Ok(Expression {
            form: Form::Ode(Box::new(ode)),
            of: state.base.within(state.arrays + 1),
            place,
        })
    }
}
