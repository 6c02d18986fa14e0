//! Declarations of variables and functions, with arrays in the old syntax or the new.

use super::Parser;
use super::token::MOST_TOKENS;
use super::tree::{Declaration, Expression, Function, LIMITS, Name, Structure};
use crate::fault::{Result, refuse};
use crate::types::{Base, MOST_RANK, Type};

const STRUCTURES: [(&str, Base, Structure); 12] = [
    ("ordered", Base::Vector, Structure::Ordered),
    ("positive_ordered", Base::Vector, Structure::PositiveOrdered),
    ("simplex", Base::Vector, Structure::Simplex),
    ("unit_vector", Base::Vector, Structure::UnitVector),
    ("sum_to_zero_vector", Base::Vector, Structure::SumToZero),
    ("sum_to_zero_matrix", Base::Matrix, Structure::SumToZero),
    ("corr_matrix", Base::Matrix, Structure::CorrMatrix),
    ("cov_matrix", Base::Matrix, Structure::CovMatrix),
    (
        "cholesky_factor_corr",
        Base::Matrix,
        Structure::CholeskyFactorCorr,
    ),
    (
        "cholesky_factor_cov",
        Base::Matrix,
        Structure::CholeskyFactorCov,
    ),
    (
        "row_stochastic_matrix",
        Base::Matrix,
        Structure::RowStochastic,
    ),
    (
        "column_stochastic_matrix",
        Base::Matrix,
        Structure::ColumnStochastic,
    ),
];

const UNSUPPORTED: [&str; 5] = [
    "tuple",
    "complex",
    "complex_vector",
    "complex_row_vector",
    "complex_matrix",
];

fn named(word: &str) -> Option<(Base, Structure)> {
    let structured = STRUCTURES.iter().find(|own| own.0 == word);
    (structured.map(|own| (own.1, own.2))).or(Base::named(word).map(|base| (base, Structure::Free)))
}

/// Whether the word starts a declaration.
pub(super) fn is_type(word: &str) -> bool {
    word == "array" || named(word).is_some() || UNSUPPORTED.contains(&word)
}

impl<'a> Parser<'a> {
    fn base(&mut self) -> Result<(Base, Structure)> {
        let word = self.peek();
        if UNSUPPORTED.contains(&word) {
            refuse!(Unsupported at self.place(), "The type `{word}` is not supported.");
        }
        let Some(found) = named(word) else {
            return self.expected("a type");
        };
        self.next += 1;
        Ok(found)
    }

    fn sizes(&mut self) -> Result<Vec<Expression<'a>>> {
        self.expect("[")?;
        if self.peek() == "]" {
            return self.expected("a size");
        }
        self.list("]", Self::expression)
    }

    fn limits(&mut self) -> Result<[Option<Expression<'a>>; 4]> {
        let (mut limits, place) = (<[Option<_>; 4]>::default(), self.place());
        let limit = |own: &mut Self| {
            let Some(k) = LIMITS.iter().position(|word| own.takes(word)) else {
                return own.expected("`lower`, `upper`, `offset` or `multiplier`");
            };
            own.expect("=")?;
            Ok((k, own.limit()?))
        };
        for (k, limit) in self.list(">", limit)? {
            let is_mixed = limits[if k < 2 { 2..4 } else { 0..2 }]
                .iter()
                .any(Option::is_some);
            if limits[k].replace(limit).is_some() || is_mixed {
                refuse!(Syntax at place, "Give `lower` and `upper`, or `offset` and `multiplier`, each at most once.");
            }
        }
        Ok(limits)
    }

    fn own_sizes(&mut self, base: Base, structure: Structure) -> Result<Vec<Expression<'a>>> {
        use Structure::*;
        let (place, rank) = (self.place(), base.rank());
        let mut sizes = if rank > 0 { self.sizes()? } else { Vec::new() };
        let is_square = matches!(structure, CorrMatrix | CovMatrix | CholeskyFactorCorr);
        if is_square || (structure == CholeskyFactorCov && sizes.len() == 1) {
            sizes.extend(sizes.clone());
        }
        if sizes.len() != rank {
            let count = if rank == 1 || is_square {
                "one size"
            } else {
                "two sizes"
            };
            refuse!(Syntax at place, "This type takes {count}.");
        }
        Ok(sizes)
    }

    /// One for each name.
    pub(super) fn declarations(&mut self) -> Result<Vec<Declaration<'a>>> {
        let start = self.next;
        let outer = if self.takes("array") {
            self.sizes()?
        } else {
            Vec::new()
        };
        let (base, structure) = self.base()?;
        let has_limits = structure == Structure::Free && self.takes("<");
        let limits = if has_limits {
            self.limits()?
        } else {
            Default::default()
        };
        let inner = self.own_sizes(base, structure)?;
        let (mut all, length) = (Vec::new(), self.next - start);
        loop {
            let name = self.name()?;
            let is_old = outer.is_empty() && self.peek() == "[";
            let mut sizes = if is_old { self.sizes()? } else { outer.clone() };
            sizes.extend(inner.clone());
            self.check_rank(sizes.len())?;
            // Each name has its own copy of the type.
            if all.len() * length > MOST_TOKENS / 1000 {
                refuse!(Limit at name.place, "This declaration has too many names. Split it.");
            }
            let value = self
                .takes_assignment()
                .then(|| self.expression())
                .transpose()?;
            all.push(Declaration {
                name,
                base,
                structure,
                sizes,
                limits: limits.clone(),
                value,
            });
            if !self.takes(",") {
                return self.expect(";").map(|()| all);
            }
        }
    }

    fn check_rank(&self, rank: usize) -> Result<()> {
        if rank > MOST_RANK {
            refuse!(Limit at self.place(), "A value may have {MOST_RANK} dimensions.");
        }
        Ok(())
    }

    /// Of `[,,]`, or 0 where there is none.
    fn unsized_dimensions(&mut self) -> Result<usize> {
        let mut count = usize::from(self.takes("["));
        while count > 0 && !self.takes("]") {
            if !self.takes(",") {
                return self.expected("`,` or `]`, since a function's types have no sizes");
            }
            count += 1;
        }
        Ok(count)
    }

    fn unsized_type(&mut self) -> Result<Type> {
        let outer = if self.takes("array") {
            self.unsized_dimensions()?
        } else {
            0
        };
        let place = self.place();
        let (base, Structure::Free) = self.base()? else {
            refuse!(Syntax at place, "A function's types have no constraints. Write `vector` or `matrix`.");
        };
        let own = base.within(if outer > 0 {
            outer
        } else {
            self.unsized_dimensions()?
        });
        self.check_rank(own.rank()).map(|()| own)
    }

    pub(super) fn function(&mut self, is_network: bool) -> Result<Function<'a>> {
        let result = if self.takes("void") {
            None
        } else {
            Some(self.unsized_type()?)
        };
        let name = self.name()?;
        self.expect("(")?;
        let argument = |own: &mut Self| -> Result<(Type, Name<'a>)> {
            own.takes("data");
            Ok((own.unsized_type()?, own.name()?))
        };
        let arguments = self.list(")", argument)?;
        let body = if is_network || self.peek() == ";" {
            self.expect(";").map(|()| None)?
        } else {
            Some(self.body()?)
        };
        Ok(Function {
            name,
            result,
            arguments,
            body,
        })
    }
}
