//! What can go wrong in a program, and how that is shown beside its line.

use serde::Deserialize;
use suffbayes_core::job::Error;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    /// As `#include` gives it. That of the program itself may be empty.
    pub name: String,
    pub text: String,
}

/// A byte of one of a program's files.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub struct Place {
    pub file: u32,
    pub offset: u32,
}

#[derive(Debug, PartialEq)]
pub enum Cause {
    Syntax,
    Type,
    Data,
    Unsupported,
    Limit,
    /// A step that cannot be done, such as an index out of range.
    Misuse,
    /// `fatal_error`.
    Fatal,
    /// What rules a point out: `reject`, or an argument outside its domain.
    Rejection,
    /// The way on depends on the parameters' values, so no one graph serves.
    NeedsValues,
    Job(Error),
}

#[derive(Debug)]
pub struct Fault {
    pub cause: Cause,
    pub text: String,
    pub place: Option<Place>,
    /// Lines to show below the source.
    pub after: String,
}

/// Boxed, so that a result is hardly larger than its value.
pub type Result<T> = std::result::Result<T, Box<Fault>>;

/// Returns a fault of some cause, with `at` a place if that is known here.
macro_rules! refuse {
    ($cause:ident at $place:expr, $($text:tt)+) => {
        return Err($crate::fault::Cause::$cause.because(format!($($text)+)).at($place))
    };
    ($cause:ident, $($text:tt)+) => {
        return Err($crate::fault::Cause::$cause.because(format!($($text)+)))
    };
}
pub(crate) use refuse;

impl Cause {
    #[cold]
    pub fn because(self, text: String) -> Box<Fault> {
        Box::new(Fault {
            cause: self,
            text,
            place: None,
            after: String::new(),
        })
    }
}

#[cold]
pub fn needs_values() -> Box<Fault> {
    Cause::NeedsValues.because("This depends on the value of a parameter.".into())
}

impl From<Error> for Box<Fault> {
    fn from(error: Error) -> Self {
        Cause::Job(error).because(String::new())
    }
}

impl Place {
    /// The line's number, what comes before this place in it, and the rest.
    fn within(self, files: &[File]) -> (usize, &str, &str) {
        let (before, after) = files[self.file as usize]
            .text
            .split_at(self.offset as usize);
        (
            before.matches('\n').count() + 1,
            before.rsplit('\n').next().unwrap_or(""),
            after.lines().next().unwrap_or(""),
        )
    }

    /// Such as "line 3", or "line 3 of parts.stan".
    pub fn line(self, files: &[File]) -> String {
        let number = self.within(files).0;
        match self.file {
            0 => format!("line {number}"),
            file => format!("line {number} of {}", files[file as usize].name),
        }
    }

    fn shown(self, files: &[File], text: &str) -> String {
        const MOST_BESIDE: usize = 80;
        let (number, before, after) = self.within(files);
        let column = before.chars().count();
        let blank = |own: char| if own.is_control() { ' ' } else { own };
        let before = before.chars().skip(column.saturating_sub(MOST_BESIDE));
        let source: String = before
            .chain(after.chars().take(MOST_BESIDE))
            .map(blank)
            .collect();
        let margin = number.to_string().len();
        format!(
            "In {}, column {}: {text}\n  {number} | {source}\n  {:margin$} | {}^",
            self.line(files),
            column + 1,
            "",
            " ".repeat(column.min(MOST_BESIDE)),
        )
    }
}

impl Fault {
    /// The innermost place is kept.
    #[cold]
    pub fn at(mut self: Box<Self>, place: Place) -> Box<Self> {
        self.place.get_or_insert(place);
        self
    }

    pub fn shown(&self, files: &[File]) -> String {
        (self.place).map_or_else(|| self.text.clone(), |place| place.shown(files, &self.text))
            + &self.after
    }

    pub fn into_error(self, files: &[File]) -> Error {
        let text = self.shown(files);
        let kind = match self.cause {
            Cause::Job(error) => return error,
            Cause::Syntax => "syntax",
            Cause::Type => "type",
            Cause::Data => "data",
            Cause::Unsupported | Cause::NeedsValues => "unsupported",
            Cause::Limit => "limit",
            Cause::Misuse | Cause::Fatal | Cause::Rejection => "program",
        };
        Error::Refused(kind, text)
    }
}

/// Names for a message.
pub fn listed<T: AsRef<str>>(names: &[T]) -> String {
    const MOST: usize = 8;
    let each = names
        .iter()
        .take(MOST)
        .map(|own| format!("`{}`", own.as_ref()));
    let shown = each.collect::<Vec<_>>().join(", ");
    match names.len().saturating_sub(MOST) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
