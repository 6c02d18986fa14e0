//! What a long computation shares with its caller: a stop flag, a progress count and the ways it
//! can fail.

use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

#[derive(Debug, PartialEq)]
pub enum Error {
    Interrupted,
    /// The caller's own time limit ran out; the text is the caller's.
    TimeLimit(String),
    /// The density could not be explored; the text says what was tried.
    Numerical(String),
    /// A request for this many bytes cannot be met.
    Memory(f64),
    /// A shortcut would not pay or cannot be trusted here, for this reason. A slower way will do.
    GaveWay(&'static str),
    /// The user's own program is at fault: the kind of fault, and a text for them.
    Refused(&'static str, String),
    /// The caller broke the contract of a function.
    Internal(String),
}

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Default)]
pub struct Job {
    stopped: AtomicBool,
    done: AtomicU64,
    total: AtomicU64,
}

impl Job {
    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    pub fn check(&self) -> Result<()> {
        if self.stopped.load(Relaxed) {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }

    pub fn expect_steps(&self, total: usize) {
        self.total.store(total as u64, Relaxed);
    }

    pub fn advance(&self, steps: usize) {
        self.done.fetch_add(steps as u64, Relaxed);
    }

    /// The share of the announced steps that is done.
    pub fn progress(&self) -> f64 {
        self.done.load(Relaxed) as f64 / self.total.load(Relaxed).max(1) as f64
    }
}

/// Refuses work whose `numbers` doubles will not fit, since a failed allocation would abort the
/// process.
pub fn ensure_room(numbers: f64) -> Result<()> {
    const ALWAYS_FITS: f64 = 4e6;
    let bytes = 8.0 * numbers;
    if bytes <= ALWAYS_FITS {
        return Ok(());
    }
    // The reservation finds address-space limits; it touches no page, so physical memory is checked
    // apart.
    let mut probe = Vec::<u8>::new();
    let fits = bytes <= free_memory().unwrap_or(f64::INFINITY)
        && probe.try_reserve_exact(bytes as usize).is_ok();
    std::hint::black_box(&probe);
    if fits {
        Ok(())
    } else {
        Err(Error::Memory(bytes))
    }
}

/// Bytes that Linux and the process's control group would grant; `None` on other systems.
fn free_memory() -> Option<f64> {
    let info = std::fs::read_to_string("/proc/meminfo").ok()?;
    let line = info
        .lines()
        .find(|line| line.starts_with("MemAvailable:"))?;
    let kilobytes: f64 = line.split_whitespace().nth(1)?.parse().ok()?;
    let group = std::fs::read_to_string("/sys/fs/cgroup/memory.max")
        .ok()
        .and_then(|text| text.trim().parse().ok());
    Some((1024.0 * kilobytes).min(group.unwrap_or(f64::INFINITY)))
}

/// A pool that belongs to one call: a global pool would hang in a forked child.
pub fn thread_pool(threads: usize) -> Result<rayon::ThreadPool> {
    const STACK_BYTES: f64 = 2e6;
    let built = rayon::ThreadPoolBuilder::new()
        .num_threads(threads.max(1))
        .build();
    built.map_err(|_| Error::Memory(STACK_BYTES * threads as f64))
}

/// Maps on the caller's pool or, outside any, on this thread alone, where rayon would start its
/// global pool.
pub(crate) fn map_each<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
    match rayon::current_thread_index() {
        Some(_) => (0..count).into_par_iter().map(work).collect(),
        None => (0..count).map(work).collect(),
    }
}

#[test]
fn impossible_requests_are_refused() {
    assert_eq!(ensure_room(1e17), Err(Error::Memory(8e17)));
    assert_eq!(ensure_room(1e6), Ok(()));
}
