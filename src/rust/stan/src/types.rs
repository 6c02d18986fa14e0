//! Stan's types, without their sizes and constraints.

use std::fmt;

/// The most indices that a value may have.
pub const MOST_RANK: usize = 10;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Base {
    Int,
    Real,
    Vector,
    RowVector,
    Matrix,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Type {
    pub base: Base,
    pub arrays: usize,
}

pub const INT: Type = Base::Int.within(0);
pub const REAL: Type = Base::Real.within(0);
pub const VECTOR: Type = Base::Vector.within(0);
pub const ROW_VECTOR: Type = Base::RowVector.within(0);
pub const MATRIX: Type = Base::Matrix.within(0);

impl Base {
    const NAMES: [(&str, Self); 5] = [
        ("int", Self::Int),
        ("real", Self::Real),
        ("vector", Self::Vector),
        ("row_vector", Self::RowVector),
        ("matrix", Self::Matrix),
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::NAMES
            .iter()
            .find(|own| own.0 == name)
            .map(|own| own.1)
    }

    pub const fn within(self, arrays: usize) -> Type {
        Type { base: self, arrays }
    }

    pub fn rank(self) -> usize {
        match self {
            Self::Int | Self::Real => 0,
            Self::Vector | Self::RowVector => 1,
            Self::Matrix => 2,
        }
    }
}

impl Type {
    pub fn rank(self) -> usize {
        self.arrays + self.base.rank()
    }

    pub fn is_scalar(self) -> bool {
        self.rank() == 0
    }

    /// With reals for integers.
    pub fn promoted(self) -> Self {
        match self.base {
            Base::Int => Base::Real.within(self.arrays),
            _ => self,
        }
    }

    pub fn takes(self, given: Self) -> bool {
        self == given || self == given.promoted()
    }

    /// One that takes both.
    pub fn joined(self, other: Self) -> Option<Self> {
        [self, other]
            .into_iter()
            .find(|own| own.takes(self) && own.takes(other))
    }

    /// After indices, each of which keeps its dimension or is a single number.
    pub fn indexed(self, keeps: &[bool]) -> Option<Self> {
        let (outer, inner) = keeps.split_at(self.arrays.min(keeps.len()));
        let base = match (self.base, inner) {
            _ if inner.len() > self.base.rank() => return None,
            (Base::Matrix, [false] | [false, true]) => Base::RowVector,
            (Base::Matrix, [true, false]) => Base::Vector,
            (_, [false, ..]) => Base::Real,
            (base, _) => base,
        };
        Some(base.within(self.arrays - outer.iter().filter(|own| !**own).count()))
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.arrays > 0 {
            write!(out, "array[{}] ", ",".repeat(self.arrays - 1))?;
        }
        out.write_str(Base::NAMES[self.base as usize].0)
    }
}

/// As the arguments of a call.
pub fn described(types: &[Type]) -> String {
    let each: Vec<String> = types.iter().map(Type::to_string).collect();
    format!("({})", each.join(", "))
}
