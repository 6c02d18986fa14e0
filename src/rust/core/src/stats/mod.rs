//! From rows to statistics that merge.
//!
//! The Gaussian statistic is a few weighted rows with the same weighted cross-products as the data,
//! cell by cell: a cell's first row holds its means, with the count as its weight, and the others
//! are centred. Stacking two such sets and reducing them again merges them.

mod cells;
mod design;
mod location;
mod rank;
mod reduce;

pub use cells::{CellIndex, index_cells, sum_cells};
pub use design::{Integers, Numbers, Part, Reals, Recipes, Rows, first_unusable, locate_pieces};
pub use location::median_and_mad;
pub use rank::dependent_columns;
pub use reduce::{Partition, Reduced, reduce};
