//! Distributions, after `~` or with an ending such as `_lpdf`.

use super::call::{Arguments, types};
use super::{Checker, expect, nearest};
use crate::code::{Density, Expression, Form, Law};
use crate::fault::{Place, Result, refuse};
use crate::library::{self, Distribution};
use crate::syntax::tree;
use crate::types::{INT, REAL, Type, VECTOR};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Aspect {
    Density,
    /// Whether it is the upper one.
    LogTail(bool),
    Cdf,
    Draw,
}

pub(super) const ENDINGS: [(&str, Aspect); 11] = [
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

impl<'a> Checker<'a> {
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

    pub(super) fn aspect(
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

    pub(super) fn density(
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
}
