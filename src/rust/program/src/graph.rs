//! A graph of single numbers. Whatever has only constants for arguments is folded as it is added,
//! and whatever is there already is shared, so rows that repeat are computed once.

use crate::block::Block;
use crate::kernel::Kernel;
use crate::scalar::Scalar::{self, *};
use crate::sufficient::Reduction;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::hash::BuildHasher;
use std::sync::Arc;
use suffbayes_core::family::{Outcome, batch::Batch};
use suffbayes_core::math::Matrix;

/// A node's place. Its arguments come before it.
pub type Id = u32;

pub const ZERO: Id = 0;
pub const ONE: Id = 1;
pub const NAN: Id = 2;
pub const IMPOSSIBLE: Id = 3;

const RECENT: usize = 1024;

/// Arguments that a function does not take are `ZERO`.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Node {
    /// By its bits.
    Constant(u64),
    Input(u32),
    Scalar(Scalar, [Id; 3]),
    /// The response and the trials, which are constants, and the canonical parameters.
    Kernel(Kernel, [Id; 2], [Id; 3]),
    /// By its place in `Graph::sums`.
    Sum(u32),
    /// Of `Graph::products`.
    Row {
        product: u32,
        row: u32,
    },
    /// Of `Graph::blocks`.
    Output {
        block: u32,
        place: u32,
    },
}

/// A constant plus multiples of some nodes.
#[derive(Clone, Default)]
pub struct Sum {
    pub constant: f64,
    pub terms: Vec<(Id, f64)>,
}

/// A constant matrix times a vector.
pub struct Product {
    pub matrix: Arc<Matrix>,
    pub vector: Vec<Id>,
}

pub struct Graph {
    pub nodes: Vec<Node>,
    /// For each node, the vector operation that made it, or 0.
    pub origins: Vec<u32>,
    pub origin: u32,
    /// For each node, whether it comes from data that hardly repeat, so that no twin is looked for.
    is_lone: Vec<bool>,
    known: FxHashMap<Node, Id>,
    known_sums: FxHashMap<Vec<u64>, Id>,
    /// The last numbers that arrived, by their hashes.
    recent: Vec<f64>,
    /// By a hash of their arguments.
    known_blocks: FxHashMap<u64, u32>,
    pub sums: Vec<Sum>,
    pub products: Vec<Product>,
    pub blocks: Vec<(Block, Vec<Id>)>,
    pub inputs: usize,
    pub reductions: Vec<Reduction>,
    batch: Box<Batch>,
}

/// Whether so many rows have no repeats in a scattered sample. Were half of them repeats, the sample
/// would have about 32 pairs.
pub fn hardly_repeat<T: Eq + std::hash::Hash>(rows: usize, row: impl Fn(usize) -> T) -> bool {
    const FEWEST: usize = 20_000;
    if rows < FEWEST {
        return false;
    }
    let mut rng = suffbayes_core::random::stream(0, &[]);
    let any = |_| (suffbayes_core::random::uniform(&mut rng) * rows as f64) as usize % rows;
    let sample: FxHashSet<usize> = (0..8 * rows.isqrt()).map(any).collect();
    sample
        .iter()
        .map(|i| row(*i))
        .collect::<FxHashSet<T>>()
        .len()
        == sample.len()
}

impl Default for Graph {
    fn default() -> Self {
        Self::new()
    }
}

impl Graph {
    pub fn new() -> Self {
        let mut graph = Self {
            nodes: Vec::new(),
            origins: Vec::new(),
            origin: 0,
            is_lone: Vec::new(),
            known: FxHashMap::default(),
            known_sums: FxHashMap::default(),
            recent: Vec::new(),
            known_blocks: FxHashMap::default(),
            sums: Vec::new(),
            products: Vec::new(),
            blocks: Vec::new(),
            inputs: 0,
            reductions: Vec::new(),
            batch: Batch::new(),
        };
        for value in [0.0, 1.0, f64::NAN, f64::NEG_INFINITY] {
            graph.constant(value);
        }
        graph
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id as usize]
    }

    pub fn is_lone(&self, id: Id) -> bool {
        self.is_lone[id as usize]
    }

    /// If it is a constant.
    pub fn value(&self, id: Id) -> Option<f64> {
        match self.node(id) {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn push(&mut self, node: Node, is_lone: bool) -> Id {
        self.nodes.push(node);
        self.origins.push(self.origin);
        self.is_lone.push(is_lone);
        Id::try_from(self.nodes.len() - 1).expect("a graph has fewer than 2^32 nodes")
    }

    fn share(&mut self, node: Node, is_lone: bool) -> Id {
        if is_lone {
            return self.push(node, true);
        }
        let next = self.nodes.len() as Id;
        match *self.known.entry(node).or_insert(next) {
            id if id == next => self.push(node, false),
            id => id,
        }
    }

    pub fn input(&mut self) -> Id {
        self.inputs += 1;
        self.push(Node::Input(self.inputs as u32 - 1), false)
    }

    fn datum(&mut self, value: f64, is_lone: bool) -> Id {
        let value = if value.is_nan() { f64::NAN } else { value };
        self.share(
            Node::Constant(value.to_bits()),
            is_lone && value.is_finite(),
        )
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.datum(value, false)
    }

    /// For data that come one by one. Once they are many, a number is lone until it comes again soon.
    pub fn arriving(&mut self, value: f64) -> Id {
        const MOST_SHARED: usize = 50_000;
        let node = Node::Constant(value.to_bits());
        if self.known.len() < MOST_SHARED || !value.is_finite() {
            return self.constant(value);
        }
        let place = FxBuildHasher.hash_one(value.to_bits()) as usize % RECENT;
        self.recent.resize(RECENT, f64::NAN);
        let is_repeat = std::mem::replace(&mut self.recent[place], value) == value;
        match self.known.get(&node) {
            Some(id) => *id,
            None => self.share(node, !is_repeat),
        }
    }

    pub fn constants(&mut self, values: &[f64]) -> Vec<Id> {
        let is_lone = hardly_repeat(values.len(), |i| values[i].to_bits());
        values
            .iter()
            .map(|value| self.datum(*value, is_lone))
            .collect()
    }

    pub fn apply(&mut self, function: Scalar, arguments: [Id; 3]) -> Id {
        let is_lone = arguments.iter().any(|id| self.is_lone(*id));
        if let [Some(a), Some(b), Some(c)] = arguments.map(|id| self.value(id)) {
            return self.datum(function.apply([a, b, c]).0, is_lone);
        }
        self.simplified(function, arguments)
            .unwrap_or_else(|| self.share(Node::Scalar(function, arguments), is_lone))
    }

    pub fn unary(&mut self, function: Scalar, a: Id) -> Id {
        self.apply(function, [a, ZERO, ZERO])
    }

    pub fn binary(&mut self, function: Scalar, a: Id, b: Id) -> Id {
        self.apply(function, [a, b, ZERO])
    }

    pub fn with_constant(&mut self, function: Scalar, a: Id, b: f64) -> Id {
        let b = self.constant(b);
        self.binary(function, a, b)
    }

    pub fn select(&mut self, test: Id, yes: Id, no: Id) -> Id {
        self.apply(Select, [test, yes, no])
    }

    /// The first argument, if the node is this function.
    pub fn inside(&self, function: Scalar, id: Id) -> Option<Id> {
        match self.node(id) {
            Node::Scalar(own, [a, ..]) if own == function => Some(a),
            _ => None,
        }
    }

    /// The x of `1 + exp(x)`.
    fn log_of_excess(&self, id: Id) -> Option<Id> {
        match self.node(id) {
            Node::Scalar(Add, [ONE, b, _]) => self.inside(Exp, b),
            _ => None,
        }
    }

    /// A constant comes first in a sum or a product, which the other rules rely on.
    fn simplified(&mut self, function: Scalar, [a, b, c]: [Id; 3]) -> Option<Id> {
        Some(match (function, self.value(a), self.value(b)) {
            (Select, ..) if a == NAN => NAN,
            (Select, Some(test), _) => {
                if test == 0.0 {
                    c
                } else {
                    b
                }
            }
            (Select, ..) => return (b == c).then_some(b),
            _ if [a, b, c].contains(&NAN) => NAN,
            (Add | Mul, None, Some(_)) => self.binary(function, b, a),
            (Add, Some(0.0), _) | (Mul, Some(1.0), _) => b,
            (Sub, _, Some(0.0)) | (Div | Pow, _, Some(1.0)) => a,
            (Sub, Some(0.0), _) => self.unary(Neg, b),
            (Neg, ..) => self.inside(Neg, a)?,
            (Pow, _, Some(0.0)) => ONE,
            (Pow, _, Some(2.0)) => self.unary(Square, a),
            (Pow, _, Some(0.5)) => self.unary(Sqrt, a),
            (Pow, _, Some(-1.0)) => self.binary(Div, ONE, a),
            (Pow, _, Some(3.0)) => {
                let square = self.unary(Square, a);
                self.binary(Mul, square, a)
            }
            (Pow, ..) if self.is_positive(a) && a != ONE => {
                let log = self.log_of(a);
                let log = self.binary(Mul, log, b);
                self.unary(Exp, log)
            }
            (Div, Some(1.0), _) => {
                let logit = self.unary(Neg, self.log_of_excess(b)?);
                self.unary(Logistic, logit)
            }
            (Div, ..) => {
                let logit = self
                    .log_of_excess(b)
                    .filter(|x| self.inside(Exp, a) == Some(*x))?;
                self.unary(Logistic, logit)
            }
            (Less | AtMost, Some(0.0), _) if self.is_positive(b) => ONE,
            (Less | AtMost, _, Some(1.0)) => self.inside(Logistic, a).map(|_| ONE)?,
            _ => return None,
        })
    }

    /// Whether it is so at every point, but for underflow.
    pub fn is_positive(&self, id: Id) -> bool {
        self.value(id).is_some_and(|x| x > 0.0 && x.is_finite())
            || matches!(self.node(id), Node::Scalar(Exp | Logistic, _))
    }

    /// A log that undoes an `exp` and splits off known multiples, so that what is linear shows.
    pub fn log_of(&mut self, id: Id) -> Id {
        self.log_within(id, 4)
    }

    fn log_within(&mut self, id: Id, depth: usize) -> Id {
        match self.node(id) {
            Node::Scalar(Exp, [a, ..]) => a,
            Node::Scalar(Sqrt, [a, ..]) if depth > 0 => {
                let log = self.log_within(a, depth - 1);
                self.with_constant(Mul, log, 0.5)
            }
            Node::Scalar(function @ (Mul | Div), [a, b, _])
                if depth > 0 && (self.is_positive(a) || self.is_positive(b)) =>
            {
                let [a, b] = [a, b].map(|id| self.log_within(id, depth - 1));
                let b = if function == Div {
                    self.unary(Neg, b)
                } else {
                    b
                };
                self.binary(Add, a, b)
            }
            _ => self.unary(Log, id),
        }
    }

    pub fn logit_of(&mut self, id: Id) -> Id {
        match self.node(id) {
            Node::Scalar(Logistic, [a, ..]) => a,
            Node::Scalar(Exp, [log, ..]) => {
                let log_rest = self.unary(LogComplement, log);
                self.binary(Sub, log, log_rest)
            }
            _ => self.unary(Logit, id),
        }
    }

    pub fn outcome(&self, ids: [Id; 2]) -> Outcome {
        let [y, trials] = ids.map(|id| self.value(id).expect("a response is a constant"));
        Outcome::new(y, trials)
    }

    pub fn kernel_at(&mut self, kernel: Kernel, outcome: Outcome, parameters: [f64; 3]) -> f64 {
        kernel.at(outcome, parameters, &mut self.batch)
    }

    pub fn kernel(&mut self, kernel: Kernel, outcome: [Id; 2], parameters: [Id; 3]) -> Id {
        if outcome.contains(&NAN) || parameters.contains(&NAN) {
            return NAN;
        }
        if let [Some(a), Some(b), Some(c)] = parameters.map(|id| self.value(id)) {
            let value = self.kernel_at(kernel, self.outcome(outcome), [a, b, c]);
            return self.constant(value);
        }
        let is_lone = outcome
            .iter()
            .chain(&parameters)
            .any(|id| self.is_lone(*id));
        self.share(Node::Kernel(kernel, outcome, parameters), is_lone)
    }

    pub fn sum(&mut self, mut sum: Sum) -> Id {
        const MOST_SHARED: usize = 64;
        const MOST_KNOWN: usize = 50_000;
        sum.terms.retain(|(id, weight)| {
            let value = self.value(*id);
            sum.constant += value.map_or(0.0, |value| weight * value);
            value.is_none()
        });
        match sum.terms[..] {
            _ if sum.constant.is_nan() => return NAN,
            [] => return self.constant(sum.constant),
            [(id, 1.0)] if sum.constant == 0.0 => return id,
            _ => {}
        }
        let is_lone = sum.terms.iter().any(|(id, _)| self.is_lone(*id));
        if !is_lone && sum.terms.len() <= MOST_SHARED {
            // Most are rows of data that never come again.
            if self.known_sums.len() == MOST_KNOWN {
                self.known_sums.clear();
            }
            let bits = sum
                .terms
                .iter()
                .flat_map(|(id, weight)| [u64::from(*id), weight.to_bits()]);
            let (key, next) = (
                bits.chain([sum.constant.to_bits()]).collect(),
                self.nodes.len() as Id,
            );
            let id = *self.known_sums.entry(key).or_insert(next);
            if id != next {
                return id;
            }
        }
        self.sums.push(sum);
        self.push(Node::Sum(self.sums.len() as u32 - 1), is_lone)
    }

    pub fn weighted(&mut self, constant: f64, terms: impl IntoIterator<Item = (Id, f64)>) -> Id {
        self.sum(Sum {
            constant,
            terms: terms.into_iter().collect(),
        })
    }

    pub fn block(&mut self, mut block: Block, arguments: Vec<Id>) -> Vec<Id> {
        let count = block.outputs();
        if let Some(known) = arguments
            .iter()
            .map(|id| self.value(*id))
            .collect::<Option<Vec<_>>>()
        {
            let mut values = vec![0.0; count];
            block.forward(&known, &mut values);
            return self.constants(&values);
        }
        // A loop over rows often factors the same matrix in each.
        let hash = FxBuildHasher.hash_one((block.key(), &arguments));
        let twin = self.known_blocks.get(&hash).copied().filter(|number| {
            let (own, given) = &self.blocks[*number as usize];
            block.key().is_some() && own.key() == block.key() && *given == arguments
        });
        let number = twin.unwrap_or(self.blocks.len() as u32);
        if twin.is_none() {
            self.known_blocks.insert(hash, number);
            self.blocks.push((block, arguments));
        }
        let output = |place| {
            self.share(
                Node::Output {
                    block: number,
                    place,
                },
                false,
            )
        };
        (0..count as u32).map(output).collect()
    }

    /// Calls `visit` with what a node is computed from.
    pub fn arguments(&self, id: Id, mut visit: impl FnMut(Id)) {
        let all: &[Id] = match &self.nodes[id as usize] {
            Node::Constant(_) | Node::Input(_) => &[],
            Node::Scalar(_, arguments) | Node::Kernel(_, _, arguments) => arguments,
            Node::Row { product, .. } => &self.products[*product as usize].vector,
            Node::Output { block, .. } => &self.blocks[*block as usize].1,
            Node::Sum(sum) => {
                return self.sums[*sum as usize]
                    .terms
                    .iter()
                    .for_each(|term| visit(term.0));
            }
        };
        all.iter().copied().for_each(visit);
    }

    /// Which nodes these need. The rows of a product, and the outputs of a block, are followed once.
    pub fn needed_by(&self, roots: &[Id]) -> Vec<bool> {
        let (mut is_needed, mut followed) = (vec![false; self.nodes.len()], FxHashSet::default());
        roots.iter().for_each(|id| is_needed[*id as usize] = true);
        for id in (0..self.nodes.len()).rev() {
            if is_needed[id]
                && self.nodes[id]
                    .whole()
                    .is_none_or(|whole| followed.insert(whole))
            {
                self.arguments(id as Id, |argument| is_needed[argument as usize] = true);
            }
        }
        is_needed
    }
}

impl Node {
    /// The first row or output of what this is one of.
    pub fn whole(self) -> Option<Self> {
        match self {
            Self::Row { product, .. } => Some(Self::Row { product, row: 0 }),
            Self::Output { block, .. } => Some(Self::Output { block, place: 0 }),
            _ => None,
        }
    }
}
