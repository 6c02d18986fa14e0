//! Numerical building blocks. Hot functions are `inline(always)` so that they compile for the
//! vector instructions of the [`vectorised`] call that they run in.

mod arrays;
mod bound;
pub mod dense;
mod dual;
mod gram;
mod lanes;
mod matrix;
pub mod quadrature;
pub mod special;
mod tails;
#[cfg(test)]
mod tests;
pub mod triangular;

pub use arrays::AsArrays;
pub use bound::Bound;
pub use dual::Dual;
pub use gram::{absorb_rows, add_cross, add_gram, own_add_gram};
pub use lanes::{
    LANES, Lanes, Number, axpy, dot, flatten, flatten_mut, for_each_chosen, keep_lanes_together,
    sum_by,
};
pub use matrix::Matrix;
pub use tails::{Tails, log_student_peak};

/// The largest double under 1.
pub const BELOW_ONE: f64 = 1.0 - f64::EPSILON / 2.0;

/// Turns a median absolute deviation into a normal's SD, to the digits that R's `mad()` uses.
pub(crate) const MAD_TO_SD: f64 = 1.4826;

/// Runs `work` compiled for the widest vector instructions that this processor has. What is not
/// inlined into it gets none of them, and a large `for_each` may not be, so hot loops use `for`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    let instructions = pulp::Arch::new();
    #[cfg(test)]
    let instructions = if crate::testing::PORTABLE.get() {
        pulp::Arch::Scalar
    } else {
        instructions
    };
    instructions.dispatch(work)
}

/// Calls a method on two sizes, inside [`vectorised`], with the listed pairs, or else the listed
/// first sizes, as constants. The method must be `inline(always)`; its loops then unroll.
macro_rules! with_constants {
    (
        $sizes:expr,
        [$(($a:literal, $b:literal)),*],
        [$($first:literal),*],
        $object:ident . $method:ident $arguments:tt
    ) => {{
        use $crate::math::with_constants;
        match $sizes {
            $(($a, $b) => with_constants!(@call $object.$method($a, $b) $arguments),)*
            $(($first, second) => {
                with_constants!(@call $object.$method($first, second) $arguments)
            })*
            (first, second) => with_constants!(@call $object.$method(first, second) $arguments),
        }
    }};
    (@call $object:ident . $method:ident ($first:expr, $second:expr) ($($argument:expr),*)) => {
        $crate::math::vectorised(
            #[inline(always)]
            || $object.$method(($first, $second), $($argument),*),
        )
    };
}
pub(crate) use with_constants;
