//! Finds what a call means: a function of the user's or the library's, a distribution or a network.

use super::density::{Aspect, ENDINGS};
use super::{Checker, nearest};
use crate::code::{Block, Expression, Form, Law, Source};
use crate::fault::{Place, Result, refuse};
use crate::library::{self, Implementation};
use crate::syntax::tree;
use crate::types::{REAL, Type, described};

const SIZE_FUNCTIONS: [&str; 5] = ["size", "rows", "cols", "dims", "num_elements"];

/// Arguments, each with the source that it flows into.
pub(super) struct Arguments {
    pub all: Vec<Expression>,
    pub sources: Vec<Source>,
}

pub(super) fn types(all: &[Expression]) -> Vec<Type> {
    all.iter().map(|own| own.of).collect()
}

pub(super) fn normalised(name: &str) -> String {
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

    pub(super) fn allow_draws(&mut self, name: &str, place: Place) -> Result<()> {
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
    pub(super) fn written(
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

    pub(super) fn refuse_written<T>(&self, name: &str, given: &[Type], place: Place) -> Result<T> {
        let Some(all) = self.functions.get(name) else {
            refuse!(Type at place, "The functions block has no `{name}`.{}", nearest(name, self.functions.keys()));
        };
        let takes: Vec<String> = all
            .iter()
            .map(|own| described(&self.code.functions[*own].arguments))
            .collect();
        refuse!(Type at place, "`{name}` takes {}, not {}.", takes.join(" or "), described(given))
    }

    pub(super) fn required(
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
}
