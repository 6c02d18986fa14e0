//! Which values may be computed from data. That tells a likelihood from a prior where no `~` does.
//!
//! A *source* is a variable, a function's argument or a term of the target. Data flow into one
//! through numbers, indices and tests, but not through sizes, ranges or the ends of loops.

use crate::code::Source;

#[derive(Default)]
pub struct Flow {
    /// For each source, those that it flows into.
    into: Vec<Vec<Source>>,
    data: Vec<Source>,
}

impl Flow {
    pub fn source(&mut self) -> Source {
        self.into.push(Vec::new());
        self.into.len() - 1
    }

    pub fn mark_as_data(&mut self, source: Source) {
        self.data.push(source);
    }

    pub fn join(&mut self, from: Option<Source>, to: Option<Source>) {
        if let Some(from) = from {
            self.into[from].extend(to);
        }
    }

    pub fn has_data(mut self) -> Vec<bool> {
        let mut reached = vec![false; self.into.len()];
        while let Some(source) = self.data.pop() {
            if !std::mem::replace(&mut reached[source], true) {
                self.data.extend(&self.into[source]);
            }
        }
        reached
    }
}
