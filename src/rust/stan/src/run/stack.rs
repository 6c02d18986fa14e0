//! Measures a thread's stack, which calls within long expressions can fill before they are too many.

use std::cell::Cell;

thread_local! {
    /// Where the outermost machine on this thread was made, or 0.
    static START: Cell<usize> = const { Cell::new(0) };
}

#[inline(always)]
fn address() -> usize {
    let marker = 0_u8;
    std::hint::black_box(&raw const marker) as usize
}

/// A machine may run within another, as for an ODE, and they then share one allowance.
pub struct Gauge {
    is_outermost: bool,
}

impl Gauge {
    pub fn new() -> Self {
        let is_outermost = START.get() == 0;
        if is_outermost {
            START.set(address());
        }
        Self { is_outermost }
    }

    pub fn is_full(&self) -> bool {
        /// Half of what a thread has.
        const MOST_BYTES: usize = 1_000_000;
        START.get().abs_diff(address()) > MOST_BYTES
    }
}

impl Drop for Gauge {
    fn drop(&mut self) {
        if self.is_outermost {
            START.set(0);
        }
    }
}
