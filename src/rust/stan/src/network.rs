//! Dense networks. Layer k of `net` has the matrix `net.lk.weight` and the vector `net.lk.bias`.

use crate::code::Slot;
use crate::fault::{Place, Result, refuse};
use crate::library::{product, transposed};
use crate::number::Number;
use crate::types::Type;
use crate::value::{Dims, Value};
use serde::Deserialize;
use suffbayes_program::scalar::Scalar;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Activation {
    Tanh,
    Relu,
    Softplus,
    Logistic,
    Identity,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Shape {
    pub name: String,
    /// Of the input, each hidden layer, and the output.
    pub sizes: Vec<usize>,
    /// Follows every layer but the last.
    pub activation: Activation,
}

pub struct Weight {
    pub name: String,
    pub slot: Slot,
    pub dims: Dims,
    /// Unless it is declared as a parameter.
    pub is_learnt: bool,
}

pub struct Network {
    pub shape: Shape,
    pub argument: Type,
    pub result: Type,
    pub place: Place,
    /// A matrix and then a vector for each layer.
    pub weights: Vec<Weight>,
    /// Whether a block other than the guide calls it.
    pub is_in_model: bool,
}

impl Activation {
    fn apply(self, x: Number) -> Number {
        match self {
            // The logistic function has a vector form.
            Self::Tanh => 2.0 * (2.0 * x).logistic() - 1.0,
            Self::Relu => x.binary(Scalar::Max, 0.0),
            Self::Softplus => x.softplus(),
            Self::Logistic => x.logistic(),
            Self::Identity => x,
        }
    }
}

impl Network {
    /// Its weights take the slots from `first` on.
    pub fn new(shape: Shape, argument: Type, result: Type, place: Place, first: Slot) -> Self {
        let mut weights = Vec::new();
        for (layer, sizes) in (1..).zip(shape.sizes.windows(2)) {
            for (kind, dims) in [("weight", &[sizes[1], sizes[0]][..]), ("bias", &sizes[1..])] {
                let (name, slot) = (
                    format!("{}.l{layer}.{kind}", shape.name),
                    first + weights.len(),
                );
                weights.push(Weight {
                    name,
                    slot,
                    dims: Dims::of(dims),
                    is_learnt: true,
                });
            }
        }
        Self {
            shape,
            argument,
            result,
            place,
            weights,
            is_in_model: false,
        }
    }

    /// To one case, or to each row.
    pub fn apply(&self, frame: &[Value], given: &Value) -> Result<Value> {
        let (
            Shape {
                name,
                sizes,
                activation,
            },
            rank,
        ) = (&self.shape, given.dims().len());
        let (width, last) = (sizes[0], sizes[sizes.len() - 1]);
        let has_cases = rank == 2
            || (rank == 1 && width == 1 && (given.count() != 1 || self.result.rank() == 2));
        let cases = if has_cases { given.dims()[0] } else { 1 };
        if cases * width != given.count() {
            refuse!(
                Misuse,
                "`{name}` takes {width} numbers for each case, but its argument has the size {}.",
                given.shape()
            );
        }
        let mut own = Value::new(Dims::of(&[cases, width]), given.numbers().to_vec());
        for (layer, weights) in (2..).zip(self.weights.chunks(2)) {
            let (sums, bias) = (
                product(&own, &transposed(&frame[weights[0].slot]))?,
                frame[weights[1].slot].numbers(),
            );
            let activation = if layer == sizes.len() {
                Activation::Identity
            } else {
                *activation
            };
            own = Value::build(sums.shape(), |k| {
                activation.apply(sums.numbers()[k] + bias[k % bias.len()])
            })?;
        }
        let dims = match self.result.rank() {
            2 => own.shape(),
            1 if cases == 1 || last == 1 => Dims::of(&[own.count()]),
            0 if own.count() == 1 => Dims::default(),
            _ => refuse!(
                Misuse,
                "`{name}` gives {} numbers, which cannot be a `{}`.",
                own.shape(),
                self.result
            ),
        };
        Ok(Value::new(dims, own.numbers().to_vec()))
    }
}
