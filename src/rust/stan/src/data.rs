//! The data, from R or from JSON in CmdStan's format, held to their declarations.

use crate::code::Declaration;
use crate::fault::{Result, refuse};
use crate::number::Number;
use crate::types::Base;
use crate::value::{Dims, Value, shown};
use serde::Deserialize;
use serde_json::Value as Json;
use std::borrow::Cow;

/// One variable.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Given {
    pub name: String,
    pub dims: Vec<usize>,
    /// With the first index running fastest.
    pub values: Vec<f64>,
    /// Why it cannot be used, to follow its name.
    pub fault: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Data {
    List(Vec<Given>),
    Json(String),
}

pub enum Reader<'a> {
    List(&'a [Given]),
    Json(serde_json::Map<String, Json>),
}

/// CmdStan takes `NaN`, `Inf` and `Infinity` without the quotes that JSON needs.
fn with_words_quoted(text: &str) -> String {
    let (mut out, mut rest) = (String::with_capacity(text.len()), text);
    while let Some(start) = rest.find(['"', 'N', 'I']) {
        let (before, own) = rest.split_at(start);
        let length = if own.starts_with('"') {
            let mut is_escaped = true;
            let closes = |c: char| {
                !std::mem::replace(&mut is_escaped, false) && {
                    is_escaped = c == '\\';
                    c == '"'
                }
            };
            let length = own.find(closes).map_or(own.len(), |end| end + 1);
            out.push_str(&rest[..start + length]);
            length
        } else {
            let length = own
                .find(|c: char| !c.is_ascii_alphabetic())
                .unwrap_or(own.len());
            let unsigned = before.strip_suffix(['-', '+']).unwrap_or(before);
            out.extend([unsigned, "\"", &rest[unsigned.len()..start + length], "\""]);
            length
        };
        rest = &own[length..];
    }
    out + rest
}

/// Appends its numbers, last index fastest.
fn flatten(json: &Json, dims: &[usize], out: &mut Vec<Number>) -> std::result::Result<(), String> {
    match (json, dims) {
        (Json::Array(all), [size, inner @ ..]) if all.len() == *size => {
            return all.iter().try_for_each(|own| flatten(own, inner, out));
        }
        (Json::Array(_), _) | (_, [_, ..]) => return Err("has rows of different lengths".into()),
        (Json::Number(own), _) => out.push(own.as_f64().unwrap_or(f64::NAN).into()),
        (Json::Bool(own), _) => out.push((*own).into()),
        (Json::Null, _) => return Err("has a null, and Stan takes no missing values".into()),
        (Json::String(text), _) => match text.parse::<f64>() {
            Ok(own) if !text.contains(|c: char| c.is_ascii_digit()) => out.push(own.into()),
            _ => return Err(format!("has the text \"{text}\" where a number should be")),
        },
        (Json::Object(_), _) => return Err("is an object, and tuples are not supported".into()),
    }
    Ok(())
}

fn from_json(json: &Json) -> std::result::Result<(Vec<usize>, Vec<Number>), String> {
    let firsts = std::iter::successors(json.as_array(), |own| own.first()?.as_array());
    let (dims, mut numbers) = (firsts.map(Vec::len).collect::<Vec<_>>(), Vec::new());
    flatten(json, &dims, &mut numbers).map(|()| (dims, numbers))
}

impl Data {
    pub fn reader(&self) -> Result<Reader<'_>> {
        let text = match self {
            Self::List(all) => return Ok(Reader::List(all)),
            Self::Json(text) => with_words_quoted(text.trim_start_matches('\u{feff}')),
        };
        match serde_json::from_str(&text) {
            Ok(Json::Object(all)) => Ok(Reader::Json(all)),
            Ok(_) => refuse!(
                Data,
                "The data file must hold one JSON object, such as {{\"N\": 2, \"y\": [1, 0]}}."
            ),
            Err(error) => refuse!(Data, "The data file is not valid JSON: {error}."),
        }
    }
}

impl Reader<'_> {
    pub fn read(&self, declared: &Declaration, dims: Dims) -> Result<Value> {
        let (name, is_json) = (&*declared.name, matches!(self, Self::Json(_)));
        let found = match self {
            Self::Json(all) => all
                .get(name)
                .map(|own| from_json(own).map(|(dims, all)| (Cow::Owned(dims), all))),
            Self::List(all) => {
                all.iter()
                    .find(|own| own.name == name)
                    .map(|own| match &own.fault {
                        Some(fault) => Err(fault.clone()),
                        None => Ok((
                            Cow::Borrowed(&own.dims[..]),
                            own.values.iter().map(|x| Number::from(*x)).collect(),
                        )),
                    })
            }
        };
        let (given, numbers) = match found {
            None if dims.contains(&0) => Default::default(),
            None => refuse!(Data, "`data` has no `{name}`."),
            Some(Err(fault)) => refuse!(Data, "`{name}` {fault}."),
            Some(Ok(found)) => found,
        };
        // Sizes of 1 leave no doubt about the order, and R drops them.
        let long = |sizes: &[usize]| {
            sizes
                .iter()
                .copied()
                .filter(|own| *own != 1)
                .collect::<Vec<_>>()
        };
        if !(long(&given) == long(&dims) || (numbers.is_empty() && dims.contains(&0))) {
            let said = |sizes: &[usize]| match sizes {
                [] => "one number".into(),
                _ => format!(
                    "the size {}",
                    sizes
                        .iter()
                        .map(usize::to_string)
                        .collect::<Vec<_>>()
                        .join(" x ")
                ),
            };
            refuse!(
                Data,
                "`{name}` is declared with {}, but the data give it {}.",
                said(&dims),
                said(&given)
            );
        }
        dims.room()?;
        let value = if is_json || dims.len() < 2 {
            Value::new(dims, numbers)
        } else {
            Value::from_first_fastest(dims, numbers)
        };
        let is_whole =
            |own: Number| own.plain().fract() == 0.0 && own.plain().abs() <= f64::from(i32::MAX);
        if let Some(k) = value
            .each()
            .position(|own| declared.of.base == Base::Int && !is_whole(own))
        {
            let own = value.numbers()[k];
            let own = if own.plain().is_finite() {
                own.plain().to_string()
            } else {
                shown(own)
            };
            refuse!(
                Data,
                "`{}` must be an integer of at most 2147483647, but is {own}.",
                dims.naming(name, k)
            );
        }
        Ok(value)
    }
}
