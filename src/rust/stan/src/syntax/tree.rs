//! A program as it is written.

use crate::fault::Place;
use crate::types::{Base, Type};

#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub text: &'a str,
    pub place: Place,
}

#[derive(Clone)]
pub struct Expression<'a> {
    pub form: Form<'a>,
    pub place: Place,
    /// The height of its tree, which the parser bounds so that no walk overflows the stack.
    pub height: usize,
}

#[derive(Clone)]
pub enum Form<'a> {
    Int(f64),
    Real(f64),
    Name(&'a str),
    /// By its symbol, with one or two operands, or three for `?`.
    Operator(&'a str, Vec<Expression<'a>>),
    Call(&'a str, Vec<Expression<'a>>),
    Indexed(Box<Expression<'a>>, Vec<Index<Expression<'a>>>),
    Array(Vec<Expression<'a>>),
    Row(Vec<Expression<'a>>),
}

#[derive(Clone)]
pub enum Index<E> {
    /// An integer, or an array of them.
    At(E),
    Range(Option<E>, Option<E>),
}

impl<E> Index<E> {
    pub fn parts(&self) -> impl Iterator<Item = &E> {
        let parts = match self {
            Self::At(own) => [Some(own), None],
            Self::Range(from, to) => [from.as_ref(), to.as_ref()],
        };
        parts.into_iter().flatten()
    }
}

/// What a type asks of its values, besides any bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Structure {
    Free,
    Ordered,
    PositiveOrdered,
    Simplex,
    UnitVector,
    SumToZero,
    CorrMatrix,
    CovMatrix,
    CholeskyFactorCorr,
    CholeskyFactorCov,
    RowStochastic,
    ColumnStochastic,
}

pub const LIMITS: [&str; 4] = ["lower", "upper", "offset", "multiplier"];

#[derive(Clone)]
pub struct Declaration<'a> {
    pub name: Name<'a>,
    pub base: Base,
    pub structure: Structure,
    /// Those of any array, and then the base's own.
    pub sizes: Vec<Expression<'a>>,
    /// In the order of [`LIMITS`].
    pub limits: [Option<Expression<'a>>; 4],
    pub value: Option<Expression<'a>>,
}

pub enum Piece<E> {
    Text(String),
    Value(E),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Saying {
    Print,
    Reject,
    FatalError,
}

pub struct Statement<'a> {
    pub action: Action<'a>,
    pub place: Place,
}

pub enum Action<'a> {
    Declare(Box<Declaration<'a>>),
    /// With the operator of a compound assignment.
    Assign(Expression<'a>, Option<&'a str>, Expression<'a>),
    /// The distribution, the variate and then the other arguments, and any truncation.
    Tilde(
        Name<'a>,
        Vec<Expression<'a>>,
        Box<[Option<Expression<'a>>; 2]>,
    ),
    Increment(Expression<'a>),
    Call(&'a str, Vec<Expression<'a>>),
    Say(Saying, Vec<Piece<Expression<'a>>>),
    /// Each test with its branch, and the last `else`.
    If(
        Vec<(Expression<'a>, Vec<Statement<'a>>)>,
        Vec<Statement<'a>>,
    ),
    While(Expression<'a>, Vec<Statement<'a>>),
    /// From one integer to another, or over a container.
    For(
        Name<'a>,
        Expression<'a>,
        Option<Expression<'a>>,
        Vec<Statement<'a>>,
    ),
    Scope(Vec<Statement<'a>>),
    Break,
    Continue,
    Return(Option<Expression<'a>>),
}

pub struct Function<'a> {
    pub name: Name<'a>,
    pub result: Option<Type>,
    pub arguments: Vec<(Type, Name<'a>)>,
    /// A forward declaration and a network have none.
    pub body: Option<Vec<Statement<'a>>>,
}

/// The blocks that hold statements, in their order.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Block {
    Data,
    TransformedData,
    Parameters,
    TransformedParameters,
    Model,
    GuideParameters,
    Guide,
    GeneratedQuantities,
}

pub const BLOCKS: [(Block, &str); 8] = [
    (Block::Data, "data"),
    (Block::TransformedData, "transformed data"),
    (Block::Parameters, "parameters"),
    (Block::TransformedParameters, "transformed parameters"),
    (Block::Model, "model"),
    (Block::GuideParameters, "guide parameters"),
    (Block::Guide, "guide"),
    (Block::GeneratedQuantities, "generated quantities"),
];

#[derive(Default)]
pub struct Tree<'a> {
    pub functions: Vec<Function<'a>>,
    pub networks: Vec<Function<'a>>,
    pub blocks: [Option<Vec<Statement<'a>>>; 8],
}
