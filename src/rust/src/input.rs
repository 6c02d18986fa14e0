//! R values as a tree that other threads may read, and that serde can parse into the core's
//! specifications.

use extendr_api::prelude::*;
use serde::de::value::{Error as ParseError, MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, Error as _, IntoDeserializer, Visitor};
use std::result::Result;
use suffbayes_core::job::{Error as Failure, Result as Outcome, ensure_room};
use suffbayes_core::stats::Numbers;

/// Vectors are borrowed, not copied. A matrix is a list of `rows`, `cols` and `data`.
#[derive(Clone)]
pub enum Input<'a> {
    Null,
    Real(&'a [f64]),
    Integer(&'a [i32]),
    /// One number, as an element of a vector or a dimension.
    Number(f64),
    Text(String),
    List(Vec<(String, Input<'a>)>),
}

fn unexpected(what: &str) -> Failure {
    Failure::Internal(format!("expected {what}"))
}

impl<'a> Input<'a> {
    pub fn read(root: &'a Robj) -> Outcome<Self> {
        Self::read_within(root)
    }

    /// `value` must be reachable from an R value that is protected for `'a`, as an argument of
    /// `.Call` is.
    fn read_within(value: &Robj) -> Outcome<Self> {
        if let Some(list) = value.as_list().filter(|_| !value.is_null()) {
            let mut names = value.names();
            let mut entry = |item: Robj| {
                Ok((
                    names.as_mut().and_then(Iterator::next).unwrap_or("").into(),
                    Self::read_within(&item)?,
                ))
            };
            return list
                .values()
                .map(&mut entry)
                .collect::<Outcome<_>>()
                .map(Self::List);
        }
        let vector = match value.rtype() {
            Rtype::Null => return Ok(Self::Null),
            Rtype::Strings => {
                return value
                    .as_str()
                    .map(|text| Self::Text(text.into()))
                    .ok_or(unexpected("one string"));
            }
            _ if value.len() == 0 => Self::Real(&[]),
            Rtype::Doubles => Self::Real(Self::borrow(value.as_real_slice())?),
            Rtype::Integers => Self::Integer(Self::borrow(value.as_integer_slice())?),
            Rtype::Logicals => Self::Integer(Self::borrow(value.as_logical_slice())?),
            _ => return Err(unexpected("a list, a string or numbers")),
        };
        if !value.is_matrix() {
            return Ok(vector);
        }
        let (rows, cols) = (
            Self::Number(value.nrows() as f64),
            Self::Number(value.ncols() as f64),
        );
        Ok(Self::List(vec![
            ("rows".into(), rows),
            ("cols".into(), cols),
            ("data".into(), vector),
        ]))
    }

    /// extendr ties a slice to its handle, though the numbers live as long as the list that holds
    /// them.
    fn borrow<T, U>(numbers: Option<&[T]>) -> Outcome<&'a [U]> {
        const { assert!(size_of::<T>() == size_of::<U>()) };
        let numbers = numbers.ok_or(unexpected("numbers"))?;
        // SAFETY: only `read_within` calls this, on a vector that is protected and unchanged for
        // `'a`. The types are the same, except that a logical is read as the 32-bit integer that R
        // stores it in.
        Ok(unsafe { std::slice::from_raw_parts(numbers.as_ptr().cast(), numbers.len()) })
    }

    pub fn get(&self, name: &str) -> &Self {
        let found = if let Self::List(entries) = self {
            entries.iter().find(|entry| entry.0 == name)
        } else {
            None
        };
        found.map_or(&Self::Null, |entry| &entry.1)
    }

    pub fn items(&self) -> impl Iterator<Item = &Self> {
        let entries = if let Self::List(entries) = self {
            &entries[..]
        } else {
            &[]
        };
        entries.iter().map(|entry| &entry.1)
    }

    /// The numbers of a vector or a matrix.
    pub fn numbers(&self) -> Outcome<Numbers<'a>> {
        match self {
            Self::Real(x) => Ok(Numbers::Real(x)),
            Self::Integer(x) => Ok(Numbers::Integer(x)),
            Self::List(_) => self.get("data").numbers(),
            _ => Err(unexpected("numbers")),
        }
    }

    pub fn reals(&self) -> Outcome<&'a [f64]> {
        if let Numbers::Real(x) = self.numbers()? {
            Ok(x)
        } else {
            Err(unexpected("doubles"))
        }
    }

    pub fn integers(&self) -> Outcome<&'a [i32]> {
        match self.numbers()? {
            Numbers::Integer(x) => Ok(x),
            Numbers::Real([]) => Ok(&[]),
            Numbers::Real(_) => Err(unexpected("integers")),
        }
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Real(x) => x.len(),
            Self::Integer(x) => x.len(),
            _ => self.items().map(Self::size).sum(),
        }
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Outcome<T> {
        ensure_room(2.0 * self.size() as f64)?;
        T::deserialize(self.clone()).map_err(|error| Failure::Internal(error.to_string()))
    }

    fn number(&self) -> Result<f64, ParseError> {
        match self {
            Self::Number(x) | Self::Real([x]) => Ok(*x),
            Self::Integer([x]) => Ok(f64::from(*x)),
            _ => Err(ParseError::custom("expected one number")),
        }
    }
}

impl<'de> IntoDeserializer<'de> for Input<'_> {
    type Deserializer = Self;
    fn into_deserializer(self) -> Self {
        self
    }
}

/// An element of a numeric vector, which may stand for a float or an integer.
struct Element(f64);

impl<'de> IntoDeserializer<'de> for Element {
    type Deserializer = Self;
    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Element {
    type Error = ParseError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParseError> {
        if self.0.fract() == 0.0 {
            visitor.visit_i64(self.0 as i64)
        } else {
            visitor.visit_f64(self.0)
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParseError> {
        visitor.visit_f64(self.0)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 char str string bytes byte_buf option unit unit_struct newtype_struct
        seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

/// R has no scalars, so what the receiver asks for decides whether a vector is a number or a
/// sequence.
impl<'de> Deserializer<'de> for Input<'_> {
    type Error = ParseError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParseError> {
        match self {
            Self::Text(text) => visitor.visit_string(text),
            Self::List(entries) => visitor.visit_map(MapDeserializer::new(entries.into_iter())),
            _ => Element(self.number()?).deserialize_any(visitor),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParseError> {
        visitor.visit_f64(self.number()?)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParseError> {
        visitor.visit_bool(self.number()? != 0.0)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParseError> {
        if matches!(self, Self::Null) {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParseError> {
        match self {
            Self::Null => Self::Real(&[]).deserialize_seq(visitor),
            Self::Real(x) => visitor.visit_seq(SeqDeserializer::new(x.iter().map(|x| Element(*x)))),
            Self::Integer(x) => visitor.visit_seq(SeqDeserializer::new(
                x.iter().map(|x| Element(f64::from(*x))),
            )),
            Self::List(entries) => visitor.visit_seq(SeqDeserializer::new(
                entries.into_iter().map(|entry| entry.1),
            )),
            _ => Err(ParseError::custom("expected a sequence")),
        }
    }

    /// A string names a plain variant; a list with one entry holds a variant with data.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, ParseError> {
        match self {
            Self::Text(text) => visitor.visit_enum(text.into_deserializer()),
            Self::List(entries) => {
                visitor.visit_enum(serde::de::value::MapAccessDeserializer::new(
                    MapDeserializer::new(entries.into_iter()),
                ))
            }
            _ => Err(ParseError::custom("expected a variant")),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParseError> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 u64 f32 char str string bytes byte_buf unit unit_struct newtype_struct tuple
        tuple_struct map struct identifier
    }
}
