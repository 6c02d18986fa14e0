//! Numerical building blocks. Hot functions are `inline(always)` so that they compile for the vector
//! instructions of the [`vectorised`] call that they run in.

mod gram;
mod lanes;
mod matrix;
pub mod special;
pub mod triangular;

pub use gram::{absorb_rows, add_gram};
pub use lanes::{LANES, Lanes, Number, axpy, dot, flatten, flatten_mut, sum_by};
pub use matrix::Matrix;

/// Runs `work` compiled for the widest vector instructions that this processor has.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(test)]
    if crate::testing::PORTABLE.get() {
        return pulp::Arch::Scalar.dispatch(work);
    }
    pulp::Arch::new().dispatch(work)
}
