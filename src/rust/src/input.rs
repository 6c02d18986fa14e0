//! R values as a tree that other threads may read.

use extendr_api::prelude::*;
use suffbayes_core::job::{Error as Failure, Result as Outcome};
use suffbayes_core::stats::Numbers;

/// Vectors are borrowed, not copied.
pub enum Input<'a> {
    Null,
    Vector(Numbers<'a>),
    /// With its numbers of rows and columns.
    Matrix(Numbers<'a>, [usize; 2]),
    /// One of those.
    Count(usize),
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
                let name = names.as_mut().and_then(Iterator::next).unwrap_or("");
                Ok((name.into(), Self::read_within(&item)?))
            };
            return list
                .values()
                .map(&mut entry)
                .collect::<Outcome<_>>()
                .map(Self::List);
        }
        let numbers = match value.rtype() {
            Rtype::Null => return Ok(Self::Null),
            Rtype::Strings => {
                return value
                    .as_str()
                    .map(|text| Self::Text(text.into()))
                    .ok_or(unexpected("one string"));
            }
            _ if value.len() == 0 => Numbers::Real(&[]),
            Rtype::Doubles => Numbers::Real(Self::borrow(value.as_real_slice())?),
            Rtype::Integers => Numbers::Integer(Self::borrow(value.as_integer_slice())?),
            Rtype::Logicals => Numbers::Integer(Self::borrow(value.as_logical_slice())?),
            _ => return Err(unexpected("a list, a string or numbers")),
        };
        Ok(if value.is_matrix() {
            Self::Matrix(numbers, [value.nrows(), value.ncols()])
        } else {
            Self::Vector(numbers)
        })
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

    /// How many numbers it holds.
    pub fn size(&self) -> usize {
        match self {
            Self::Vector(numbers) | Self::Matrix(numbers, _) => numbers.count(),
            Self::List(entries) => entries.iter().map(|entry| entry.1.size()).sum(),
            _ => 0,
        }
    }
}
