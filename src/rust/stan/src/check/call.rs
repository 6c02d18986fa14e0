//! Finds what a call means: a function of the user's or the library's, a distribution, a network or
//! a solver.

use super::{Checker, expect, nearest};
use crate::code::{Block, Density, Expression, Form, Law, Ode, Source};
use crate::fault::{Place, Result, refuse};
use crate::library::{self, Distribution, Implementation};
use crate::syntax::tree;
use crate::types::{Base, INT, REAL, Type, VECTOR, described};

#[derive(Clone, Copy, PartialEq)]
enum Aspect {
    Density,
    /// Whether it is the upper one.
    LogTail(bool),
    Cdf,
    Draw,
}

const ENDINGS: [(&str, Aspect); 11] = [
    ("_lpdf", Aspect::Density),
    ("_lpmf", Aspect::Density),
    ("_lupdf", Aspect::Density),
    ("_lupmf", Aspect::Density),
    ("_lcdf", Aspect::LogTail(false)),
    ("_lccdf", Aspect::LogTail(true)),
    ("_cdf", Aspect::Cdf),
    ("_rng", Aspect::Draw),
    ("_cdf_log", Aspect::LogTail(false)),
    ("_ccdf_log", Aspect::LogTail(true)),
    ("_log", Aspect::Density),
];

const SIZE_FUNCTIONS: [&str; 5] = ["size", "rows", "cols", "dims", "num_elements"];
const REALS: Type = Base::Real.within(1);

/// Arguments, each with the source that it flows into.
pub(super) struct Arguments {
    pub all: Vec<Expression>,
    pub sources: Vec<Source>,
}

fn types(all: &[Expression]) -> Vec<Type> {
    all.iter().map(|own| own.of).collect()
}

fn normalised(name: &str) -> String {
    name.replace("_lupdf", "_lpdf").replace("_lupmf", "_lpmf")
}

impl<'a> Checker<'a> {
    pub(super) fn arguments(&mut self, given: &[tree::Expression<'a>]) -> Result<Arguments> {
        let sources: Vec<Source> = given.iter().map(|_| self.flow.source()).collect();
        let mut all = Vec::new();
        for (own, source) in given.iter().zip(&sources) {
            self.flow.join(Some(*source), self.sink);
            all.push(self.flowing_into(Some(*source), |checker| checker.expression(own))?);
        }
        Ok(Arguments { all, sources })
    }

    fn allow_draws(&mut self, name: &str, place: Place) -> Result<()> {
        if !self.is_within(
            &[Block::TransformedData, Block::GeneratedQuantities],
            &["_rng"],
        ) {
            refuse!(Type at place, "`{name}` can be called only in transformed data, in generated \
             quantities, and in functions whose names end in `_rng`.");
        }
        self.section.draws = true;
        Ok(())
    }

    fn allow_target(&self, name: &str, place: Place) -> Result<()> {
        if !self.is_within(
            &[Block::TransformedParameters, Block::Model],
            &["_lp", "_jacobian"],
        ) {
            refuse!(Type at place, "`{name}` can be called only in the model, in transformed \
             parameters, and in functions whose names end in `_lp`.");
        }
        Ok(())
    }

    /// The user's function that takes these with the fewest promotions. `sources` are the last ones'.
    fn written(
        &mut self,
        name: &str,
        given: &[Type],
        sources: &[Source],
        place: Place,
    ) -> Result<Option<usize>> {
        let promotions = |number: &usize| {
            let wanted = &self.code.functions[*number].arguments;
            let pairs = || wanted.iter().zip(given);
            let fits = wanted.len() == given.len() && pairs().all(|(own, given)| own.takes(*given));
            fits.then(|| (pairs().filter(|(own, given)| own != given).count(), *number))
        };
        let mut found: Vec<_> = self
            .functions
            .get(name)
            .into_iter()
            .flatten()
            .filter_map(promotions)
            .collect();
        found.sort_unstable();
        let number = match found[..] {
            [] => return Ok(None),
            [(least, _), (next, _), ..] if least == next => {
                refuse!(Type at place, "Several functions `{name}` take {} equally well.", described(given))
            }
            [(_, number), ..] => number,
        };
        if name.ends_with("_rng") {
            self.allow_draws(name, place)?;
        } else if name.ends_with("_lp") || name.ends_with("_jacobian") {
            self.allow_target(name, place)?;
        }
        self.section.prints |= self.functions_print;
        let from = sources.iter().map(|own| Some(*own)).chain([self.tests]);
        for (from, to) in from.rev().zip(self.sources[number].iter().rev()) {
            self.flow.join(from, Some(*to));
        }
        Ok(Some(number))
    }

    fn refuse_written<T>(&self, name: &str, given: &[Type], place: Place) -> Result<T> {
        let Some(all) = self.functions.get(name) else {
            refuse!(Type at place, "The functions block has no `{name}`.{}", nearest(name, self.functions.keys()));
        };
        let takes: Vec<String> = all
            .iter()
            .map(|own| described(&self.code.functions[*own].arguments))
            .collect();
        refuse!(Type at place, "`{name}` takes {}, not {}.", takes.join(" or "), described(given))
    }

    fn required(
        &mut self,
        name: &str,
        given: &[Type],
        sources: &[Source],
        place: Place,
    ) -> Result<usize> {
        let found = self.written(name, given, sources, place)?;
        found.map_or_else(|| self.refuse_written(name, given, place), Ok)
    }

    /// For a call that stands as a statement.
    pub(super) fn procedure(
        &mut self,
        name: &str,
        given: &[tree::Expression<'a>],
        place: Place,
    ) -> Result<(usize, Vec<Expression>)> {
        if self.functions.contains_key(name) {
            let Arguments { all, sources } = self.arguments(given)?;
            let number = self.required(name, &types(&all), &sources, place)?;
            if self.code.functions[number].result.is_none() {
                return Ok((number, all));
            }
        }
        self.call(name, given, place)?;
        refuse!(Type at place, "The value of `{name}` is not used. Assign it, or add it with `target +=`.")
    }

    pub(super) fn builtin(
        &mut self,
        name: &str,
        mut all: Vec<Expression>,
        place: Place,
    ) -> Result<Expression> {
        let (name, implementation, of) =
            library::find(name, &types(&all)).map_err(|own| own.at(place))?;
        let form = match implementation {
            Implementation::Unary(function) if of.is_scalar() => {
                Form::Unary(function, Box::new(all.remove(0)))
            }
            Implementation::Binary(function) if of.is_scalar() => {
                Form::Binary(function, Box::new([all.remove(0), all.remove(0)]))
            }
            _ => Form::Builtin(name, implementation, all),
        };
        Ok(Expression { form, of, place })
    }

    pub(super) fn call(
        &mut self,
        name: &str,
        given: &[tree::Expression<'a>],
        place: Place,
    ) -> Result<Expression> {
        let made = |form: Form, of: Type| Ok(Expression { form, of, place });
        let own_name = normalised(name);
        let is_written = self.functions.contains_key(own_name.as_str());
        match name {
            _ if is_written => {}
            "target" | "get_lp" if given.is_empty() => {
                return self
                    .allow_target(name, place)
                    .and_then(|()| made(Form::Target, REAL));
            }
            "reduce_sum" | "reduce_sum_static" => return self.reduce_sum(given, place),
            _ if library::solver(name).is_some() => return self.ode(name, given, place),
            _ if library::is_unsupported(name) => {
                refuse!(Unsupported at place, "The function `{name}` is not supported.")
            }
            _ => {}
        }
        let sink = self.sink.filter(|_| !SIZE_FUNCTIONS.contains(&name));
        let mut arguments = self.flowing_into(sink, |own| own.arguments(given))?;
        let given = types(&arguments.all);
        if let Some(number) = self.written(&own_name, &given, &arguments.sources, place)? {
            let Some(of) = self.code.functions[number].result else {
                refuse!(Type at place, "`{name}` returns nothing, so it cannot stand in an expression.");
            };
            if own_name.ends_with("_lpdf") || own_name.ends_with("_lpmf") {
                return Ok(self.density(
                    Law::Written(number, [None; 2]),
                    arguments,
                    [None, None],
                    place,
                ));
            }
            return made(Form::Call(number, arguments.all), of);
        }
        if let Some(number) = self
            .code
            .networks
            .iter()
            .position(|own| own.shape.name == name)
        {
            let network = &self.code.networks[number];
            if given.len() != 1 || !network.argument.takes(given[0]) {
                refuse!(Type at place, "`{name}` takes ({}), not {}.", network.argument, described(&given));
            } else if self.is_within(
                &[
                    Block::Data,
                    Block::TransformedData,
                    Block::Parameters,
                    Block::GuideParameters,
                ],
                &[""],
            ) {
                refuse!(Type at place, "A network can be called only in transformed parameters, the \
                 model, the guide and generated quantities.");
            }
            let of = network.result;
            self.latest_read = Block::GeneratedQuantities;
            self.code.networks[number].is_in_model |= !self.is_within(&[Block::Guide], &[]);
            return made(Form::Network(number, Box::new(arguments.all.remove(0))), of);
        }
        if library::is_known(name) {
            return self.builtin(name, arguments.all, place);
        }
        let split = |(ending, aspect): (&str, Aspect)| {
            let stem = name.strip_suffix(ending)?;
            library::distribution(stem).map(|own| (stem, own, aspect))
        };
        match ENDINGS.into_iter().find_map(split) {
            Some((stem, own, aspect)) => self.aspect(stem, own, aspect, arguments, place),
            None if is_written => self.refuse_written(&own_name, &given, place),
            None => {
                let of_distributions = library::distribution_names().flat_map(|stem| {
                    ENDINGS[..8]
                        .iter()
                        .map(move |own| format!("{stem}{}", own.0))
                });
                let plain = library::names()
                    .map(String::from)
                    .chain(self.functions.keys().map(|own| own.to_string()));
                let hint = match library::distribution(name) {
                    Some(_) => format!(
                        " A distribution follows `~`, or takes an ending, as in `{name}_rng`."
                    ),
                    None => nearest(name, plain.chain(of_distributions)),
                };
                refuse!(Unsupported at place, "The function `{name}` is unknown, or not supported.{hint}")
            }
        }
    }

    /// Checks the arguments of a distribution, where a GLM's become their linear predictor.
    fn fitted(
        &mut self,
        name: &str,
        own: &Distribution,
        all: &mut Vec<Expression>,
        is_draw: bool,
        place: Place,
    ) -> Result<Type> {
        let first = usize::from(!is_draw) + usize::from(own.name == "binomial_logit");
        if name.ends_with("_glm") {
            let count = if own.name == "ordered_logistic" { 2 } else { 3 };
            if all.len() < first + count {
                refuse!(Type at place, "`{name}` has too few arguments.");
            }
            let mut parts: Vec<Expression> = all.drain(first..first + count).collect();
            let predictor = if own.name == "categorical_logit" {
                self.builtin("categorical_logit_glm_logits", parts, place)?
            } else {
                let intercept = (count == 3).then(|| parts.remove(1));
                let product = self.builtin("*", parts, place)?;
                self.builtin("+", intercept.into_iter().chain([product]).collect(), place)?
            };
            all.insert(first, predictor);
        }
        own.check(&types(all), is_draw, self.is_deep)
            .map_err(|fault| fault.at(place))
    }

    fn aspect(
        &mut self,
        stem: &str,
        own: &'static Distribution,
        aspect: Aspect,
        mut arguments: Arguments,
        place: Place,
    ) -> Result<Expression> {
        let of = self.fitted(stem, own, &mut arguments.all, aspect == Aspect::Draw, place)?;
        let form = match aspect {
            Aspect::Density => {
                return Ok(self.density(Law::Builtin(own), arguments, [None, None], place));
            }
            Aspect::Draw if own.can_draw() => {
                self.allow_draws(&format!("{stem}_rng"), place)?;
                Form::Draw(own, arguments.all)
            }
            Aspect::Draw => {
                refuse!(Unsupported at place, "The function `{stem}_rng` is not supported.")
            }
            _ if !own.has_tails() => {
                refuse!(Unsupported at place, "The distribution function of `{stem}` is not supported.")
            }
            _ => Form::Tail(own, aspect == Aspect::LogTail(true), arguments.all),
        };
        let found = Expression { form, of, place };
        if aspect == Aspect::Cdf {
            self.builtin("exp", vec![found], place)
        } else {
            Ok(found)
        }
    }

    fn density(
        &mut self,
        law: Law,
        given: Arguments,
        truncation: [Option<Expression>; 2],
        place: Place,
    ) -> Expression {
        if let Some((slot, _)) = given.all[0].root() {
            self.model(slot);
        }
        let density = Density {
            law,
            arguments: given.all,
            truncation,
            source: given.sources[0],
        };
        Expression {
            form: Form::Density(Box::new(density)),
            of: REAL,
            place,
        }
    }

    pub(super) fn tilde(
        &mut self,
        name: tree::Name,
        given: &[tree::Expression<'a>],
        ends: &[Option<tree::Expression<'a>>; 2],
    ) -> Result<Expression> {
        let (tree::Name { text, place }, mut arguments) = (name, self.arguments(given)?);
        let given = types(&arguments.all);

        let [lower, upper] = ends.each_ref().map(|end| {
            end.as_ref()
                .map(|end| self.typed(end, REAL, "A truncation point"))
        });
        let truncation = [lower.transpose()?, upper.transpose()?];
        let check_ends = |of: Type| {
            let mut given = truncation.iter().flatten();
            given.try_for_each(|end| expect(end.of, of, "A truncation point", end.place))
        };
        let names = ["_lpdf", "_lpmf", "_log"].map(|ending| format!("{text}{ending}"));
        for name in &names {
            let Some(number) = self.written(name, &given, &arguments.sources, place)? else {
                continue;
            };
            expect(
                self.code.functions[number].result.unwrap_or(VECTOR),
                REAL,
                "A log density",
                place,
            )?;
            let mut tails = [None; 2];
            if let Some(k) = truncation.iter().rposition(Option::is_some) {
                if !given[0].is_scalar() {
                    refuse!(Unsupported at place, "Your own distribution can be truncated for one \
                     number at a time. Use a loop.");
                }
                let end_type = self.code.functions[number].arguments[0];
                check_ends(end_type)?;
                let (is_upper, at_end) = (k == 0, [&[end_type], &given[1..]].concat());
                let name = format!("{text}{}", if is_upper { "_lccdf" } else { "_lcdf" });
                tails[usize::from(is_upper)] =
                    Some(self.required(&name, &at_end, &arguments.sources, place)?);
            }
            return Ok(self.density(Law::Written(number, tails), arguments, truncation, place));
        }
        let Some(own) = library::distribution(text) else {
            if let Some(name) = names
                .iter()
                .find(|own| self.functions.contains_key(own.as_str()))
            {
                return self.refuse_written(name, &given, place);
            }
            let stem = ENDINGS
                .iter()
                .find_map(|own| text.strip_suffix(own.0))
                .unwrap_or(text);
            let hint = nearest(stem, library::distribution_names());
            refuse!(Unsupported at place, "The distribution `{text}` is unknown, or not supported.{hint}");
        };
        self.fitted(text, own, &mut arguments.all, false, place)?;
        check_ends(if own.is_discrete() { INT } else { REAL })?;
        if truncation.iter().any(Option::is_some) && !own.has_tails() {
            refuse!(Unsupported at place, "`{text}` cannot be truncated, since it has no distribution function here.");
        }
        Ok(self.density(Law::Builtin(own), arguments, truncation, place))
    }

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
    fn reduce_sum(&mut self, given: &[tree::Expression<'a>], place: Place) -> Result<Expression> {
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

    fn ode(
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
