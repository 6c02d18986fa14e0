//! Design columns described, not built: each is a product of the caller's own vectors, read a block
//! at a time.

use crate::job::map_each;
use crate::math::{Matrix, sum_by, vectorised};
use bytemuck::Pod;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use std::ops::Range;

/// The caller's own memory, borrowed as bytes where it is deserialised.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Numbers<'a> {
    Real(#[serde(borrow, deserialize_with = "borrowed")] &'a [f64]),
    Integer(#[serde(borrow, deserialize_with = "borrowed")] &'a [i32]),
}

impl<'a> Numbers<'a> {
    pub fn count(self) -> usize {
        match self {
            Self::Real(x) => x.len(),
            Self::Integer(x) => x.len(),
        }
    }

    pub fn bytes(self) -> &'a [u8] {
        match self {
            Self::Real(x) => bytemuck::cast_slice(x),
            Self::Integer(x) => bytemuck::cast_slice(x),
        }
    }
}

fn borrowed<'de, D: Deserializer<'de>, T: Pod>(deserializer: D) -> Result<&'de [T], D::Error> {
    bytemuck::try_cast_slice(<&[u8]>::deserialize(deserializer)?).map_err(D::Error::custom)
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Numbers<'a>", bound(deserialize = "'de: 'a"))]
pub struct Reals<'a>(pub &'a [f64]);

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Numbers<'a>", bound(deserialize = "'de: 'a"))]
pub struct Integers<'a>(pub &'a [i32]);

impl<'a> TryFrom<Numbers<'a>> for Reals<'a> {
    type Error = &'static str;
    fn try_from(numbers: Numbers<'a>) -> Result<Self, Self::Error> {
        if let Numbers::Real(x) = numbers {
            Ok(Self(x))
        } else {
            Err("expected doubles")
        }
    }
}

impl<'a> TryFrom<Numbers<'a>> for Integers<'a> {
    type Error = &'static str;
    fn try_from(numbers: Numbers<'a>) -> Result<Self, Self::Error> {
        match numbers {
            Numbers::Integer(x) => Ok(Self(x)),
            Numbers::Real([]) => Ok(Self(&[])),
            Numbers::Real(_) => Err("expected integers"),
        }
    }
}

pub enum Part<'a> {
    Values(Numbers<'a>),
    Constant(f64),
    /// A factor's contrast: row `i` is `table[codes[i] - 1]`.
    Lookup {
        codes: &'a [i32],
        table: Vec<f64>,
    },
    /// A spline: row `i` is the cubic `table[pieces[i] - 1]` at `places[i]`, lowest power first.
    Cubic {
        pieces: &'a [i32],
        places: &'a [f64],
        table: &'a [[f64; 4]],
    },
}

/// A column with no parts is all ones.
pub struct Recipes<'a> {
    pub rows: usize,
    pub columns: Vec<Vec<Part<'a>>>,
}

#[derive(Clone)]
pub enum Rows<'a> {
    Run(Range<usize>),
    Listed(&'a [u32]),
}

impl Rows<'_> {
    pub fn len(&self) -> usize {
        match self {
            Self::Run(range) => range.len(),
            Self::Listed(list) => list.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of the row in place `i`.
    #[inline(always)]
    pub fn at(&self, i: usize) -> usize {
        match self {
            Self::Run(range) => range.start + i,
            Self::Listed(list) => list[i] as usize,
        }
    }

    pub fn slice(&self, part: Range<usize>) -> Self {
        match self {
            Self::Run(range) => Self::Run(range.start + part.start..range.start + part.end),
            Self::Listed(list) => Self::Listed(&list[part]),
        }
    }

    /// Calls `combine` with each slot of `out` and the value of its row.
    #[inline(always)]
    pub fn read<T: Copy, U>(&self, source: &[T], out: &mut [U], combine: impl Fn(&mut U, T)) {
        match self {
            Self::Run(range) => {
                for (slot, x) in out.iter_mut().zip(&source[range.clone()]) {
                    combine(slot, *x);
                }
            }
            Self::Listed(list) => {
                for (slot, i) in out.iter_mut().zip(*list) {
                    combine(slot, source[*i as usize]);
                }
            }
        }
    }
}

impl Part<'_> {
    #[inline(always)]
    fn read(&self, rows: &Rows, out: &mut [f64], combine: impl Fn(&mut f64, f64)) {
        match self {
            Self::Values(Numbers::Real(x)) => rows.read(x, out, combine),
            Self::Values(Numbers::Integer(x)) => {
                rows.read(x, out, |slot, x| combine(slot, f64::from(x)))
            }
            Self::Constant(x) => out[..rows.len()]
                .iter_mut()
                .for_each(|slot| combine(slot, *x)),
            Self::Lookup { codes, table } => rows.read(codes, out, |slot, code| {
                combine(slot, table[code as usize - 1])
            }),
            Self::Cubic {
                pieces,
                places,
                table,
            } => {
                for (k, slot) in out[..rows.len()].iter_mut().enumerate() {
                    let ([a, b, c, d], t) =
                        (table[pieces[rows.at(k)] as usize - 1], places[rows.at(k)]);
                    combine(slot, a + t * (b + t * (c + t * d)));
                }
            }
        }
    }
}

impl<'a> Recipes<'a> {
    pub fn of_matrix(matrix: &'a Matrix) -> Self {
        let columns = (0..matrix.cols)
            .map(|j| vec![Part::Values(Numbers::Real(matrix.col(j)))])
            .collect();
        Self {
            rows: matrix.rows,
            columns,
        }
    }

    #[inline(always)]
    pub fn fill(&self, column: usize, rows: &Rows, out: &mut [f64]) {
        let Some((first, others)) = self.columns[column].split_first() else {
            return out.fill(1.0);
        };
        first.read(rows, out, |slot, x| *slot = x);
        for part in others {
            part.read(rows, out, |slot, x| *slot *= x);
        }
    }

    pub fn column_sums(&self) -> Vec<f64> {
        map_each(self.columns.len(), |j| {
            let mut block = [0.0; 1024];
            let sum_from = |first: usize| {
                let rows = Rows::Run(first..self.rows.min(first + block.len()));
                self.fill(j, &rows, &mut block[..rows.len()]);
                sum_by(&block[..rows.len()], |x| x)
            };
            (0..self.rows).step_by(1024).map(sum_from).sum()
        })
    }

    /// The listed rows (from 0) as a matrix.
    pub fn matrix(&self, rows: &[u32]) -> Matrix {
        let mut out = Matrix::zeros(rows.len(), self.columns.len());
        for j in 0..out.cols {
            self.fill(j, &Rows::Listed(rows), out.col_mut(j));
        }
        out
    }
}

/// For each value within the increasing `breaks`: its piece (from 1), and its place there from 0 to 1.
pub fn locate_pieces(values: &[f64], breaks: &[f64]) -> (Vec<i32>, Vec<f64>) {
    let inner = &breaks[1..breaks.len() - 1];
    let locate = |x: &f64| {
        let piece = inner.partition_point(|own| own <= x);
        (
            piece as i32 + 1,
            (x - breaks[piece]) / (breaks[piece + 1] - breaks[piece]),
        )
    };
    values.iter().map(locate).unzip()
}

/// For each vector, the position of its first missing or infinite value.
pub fn first_unusable(vectors: &[Numbers]) -> Vec<Option<usize>> {
    let search = |vector: &Numbers| match *vector {
        Numbers::Real(x) => {
            let probe = vectorised(
                #[inline(always)]
                || sum_by(x, |x| x * 0.0),
            );
            if probe == 0.0 {
                None
            } else {
                x.iter().position(|x| !x.is_finite())
            }
        }
        Numbers::Integer(x) => {
            let lowest = vectorised(
                #[inline(always)]
                || x.iter().fold(0, |low, x| low.min(*x)),
            );
            if lowest > i32::MIN {
                None
            } else {
                x.iter().position(|x| *x == i32::MIN)
            }
        }
    };
    map_each(vectors.len(), |i| search(&vectors[i]))
}
