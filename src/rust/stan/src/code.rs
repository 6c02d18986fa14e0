//! A program that has been checked: every name is resolved, and every expression has its type.

use crate::fault::{File, Place};
use crate::library::{Distribution, Implementation};
use crate::network::Network;
use crate::number::Number;
pub use crate::syntax::tree::{Block, Index, Piece, Saying, Structure};
use crate::types::Type;
use std::sync::Arc;

/// A variable's place in its frame. A function has a frame for each call; the blocks share one.
pub type Slot = usize;

#[derive(Clone)]
pub struct Expression {
    pub form: Form,
    pub of: Type,
    pub place: Place,
}

#[derive(Clone)]
pub enum Form {
    Constant(f64),
    Variable(Slot, Arc<str>),
    /// One number of a variable.
    Element(Slot, Arc<str>, Vec<Expression>),
    Indexed(Box<Expression>, Vec<Index<Expression>>),
    Unary(fn(Number) -> Number, Box<Expression>),
    Binary(fn(Number, Number) -> Number, Box<[Expression; 2]>),
    /// A test and two branches, which also serve `&&` and `||`.
    Choice(Box<[Expression; 3]>),
    /// Values of one shape, along a new first dimension.
    Stack(Vec<Expression>),
    Builtin(&'static str, Implementation, Vec<Expression>),
    /// By its place in `Code::functions`.
    Call(usize, Vec<Expression>),
    Density(Box<Density>),
    /// The log chance of at most the first argument, or of more.
    Tail(&'static Distribution, bool, Vec<Expression>),
    Draw(&'static Distribution, Vec<Expression>),
    Ode(Box<Ode>),
    Network(usize, Box<Expression>),
    Target,
}

#[derive(Clone, Copy)]
pub enum Law {
    Builtin(&'static Distribution),
    /// The user's functions: the density, and the lower and upper tails where a truncation needs them.
    Written(usize, [Option<usize>; 2]),
}

#[derive(Clone)]
pub struct Density {
    pub law: Law,
    /// The variate comes first.
    pub arguments: Vec<Expression>,
    pub truncation: [Option<Expression>; 2],
    /// Whether the variate may be computed from data; see [`crate::checker::flow`].
    pub source: Source,
}

/// A place in `Code::has_data`.
pub type Source = usize;

#[derive(Clone)]
pub struct Ode {
    pub function: usize,
    /// The first state, its time, and the times of the results.
    pub problem: [Expression; 3],
    /// The relative and absolute tolerances, and the most steps between two times.
    pub controls: [Expression; 3],
    pub arguments: Vec<Expression>,
}

pub struct Declaration {
    pub name: Arc<str>,
    pub place: Place,
    pub slot: Slot,
    pub of: Type,
    pub structure: Structure,
    pub sizes: Vec<Expression>,
    /// The lower and upper bounds, the offset and the multiplier.
    pub limits: [Option<Expression>; 4],
}

/// A variable or a part of one, on the left of a statement.
pub struct Part {
    pub slot: Slot,
    pub name: Arc<str>,
    pub indices: Vec<Index<Expression>>,
}

pub struct Statement {
    pub action: Action,
    pub place: Place,
}

pub enum Action {
    Declare(Arc<Declaration>),
    /// A compound assignment first copies the old value into a slot, so its indices run once.
    Assign(Part, Option<Slot>, Expression),
    Increment(Expression, Source),
    /// In a guide: draws a part of a parameter.
    Guide(Part, Box<Density>),
    Call(usize, Vec<Expression>),
    Say(Saying, Vec<Piece<Expression>>),
    If(Vec<(Expression, Vec<Statement>)>, Vec<Statement>),
    While(Expression, Vec<Statement>),
    For(Slot, Box<[Expression; 2]>, Vec<Statement>, Turns),
    Each(Slot, Expression, Vec<Statement>),
    Scope(Vec<Statement>),
    Break,
    Continue,
    Return(Option<Expression>),
}

/// What is known of a loop's length before it starts.
#[derive(Clone, Copy, PartialEq)]
pub enum Turns {
    Fixed,
    /// Its body may leave it early.
    AtMost,
    /// Its body assigns what its end reads, and Stan reads that before each turn.
    Changing,
}

pub struct Function {
    pub name: String,
    pub place: Place,
    pub result: Option<Type>,
    pub arguments: Vec<Type>,
    pub slots: usize,
    pub body: Vec<Statement>,
}

#[derive(Default)]
pub struct Section {
    /// Those at its top level.
    pub declared: Vec<Arc<Declaration>>,
    pub body: Vec<Statement>,
    pub prints: bool,
    pub draws: bool,
}

#[derive(Default)]
pub struct Code {
    pub files: Vec<File>,
    pub functions: Vec<Function>,
    pub networks: Vec<Network>,
    pub sections: [Section; 8],
    pub has_guide: bool,
    /// The last holds the log Jacobian, which `target()` counts.
    pub slots: usize,
    pub has_data: Vec<bool>,
    /// The data that the model gives a distribution.
    pub modelled: Vec<Arc<Declaration>>,
}

impl std::ops::Index<Block> for Code {
    type Output = Section;

    fn index(&self, block: Block) -> &Section {
        &self.sections[block as usize]
    }
}

impl Expression {
    pub fn constant(value: f64, of: Type, place: Place) -> Self {
        Self {
            form: Form::Constant(value),
            of,
            place,
        }
    }

    /// The variable that this is a part of, or a rearrangement of one.
    pub fn root(&self) -> Option<(Slot, &Arc<str>)> {
        match &self.form {
            Form::Variable(slot, name) | Form::Element(slot, name, _) => Some((*slot, name)),
            Form::Indexed(whole, _) => whole.root(),
            Form::Builtin(name, _, given) if name.starts_with("to_") => given[0].root(),
            Form::Builtin("'" | "col" | "row" | "segment" | "head" | "tail", _, given) => {
                given[0].root()
            }
            _ => None,
        }
    }
}
