//! Runs work on threads that never touch R, while R's own thread watches for Ctrl-C and shows progress.

use std::ffi::{CString, c_char, c_int, c_void};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};
use suffbayes_core::job::{Error, Job, Result, thread_pool};

unsafe extern "C" {
    fn R_CheckUserInterrupt();
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
    fn REprintf(format: *const c_char, ...);
}

fn interrupt_pending() -> bool {
    extern "C" fn check(_: *mut c_void) {
        // SAFETY: this is R's thread, and a jump from here stops at R_ToplevelExec, skipping no destructor.
        unsafe { R_CheckUserInterrupt() }
    }
    // SAFETY: this is R's thread, and `check` ignores its argument.
    unsafe { R_ToplevelExec(check, std::ptr::null_mut()) == 0 }
}

fn show(line: &str) {
    let line = CString::new(format!("\r{line:<30}\r")).unwrap_or_default();
    // SAFETY: this is R's thread, and the format takes exactly the one string that is passed.
    unsafe { REprintf(c"%s".as_ptr(), line.as_ptr()) }
}

/// Waits for the result. After Ctrl-C, `can_leave` gives up on work that does not stop at its next check.
fn wait<T>(receiver: &Receiver<Result<T>>, job: &Job, progress: bool, can_leave: bool) -> Result<T> {
    const POLL: Duration = Duration::from_millis(100);
    const QUIET_FOR: Duration = Duration::from_secs(1);
    let (started, mut shown) = (Instant::now(), false);
    // The result wakes this thread at once, so a short job never waits out a poll.
    let result = loop {
        match receiver.recv_timeout(POLL) {
            Ok(result) => break job.check().and(result),
            Err(RecvTimeoutError::Disconnected) => break Err(Error::Internal("a thread ended early".into())),
            Err(RecvTimeoutError::Timeout) if can_leave && job.check().is_err() => break Err(Error::Interrupted),
            Err(RecvTimeoutError::Timeout) if interrupt_pending() => job.stop(),
            Err(RecvTimeoutError::Timeout) if progress && started.elapsed() > QUIET_FOR => {
                show(&format!("Sampling: {:.0}%", 100.0 * job.progress().min(1.0)));
                shown = true;
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
    };
    if shown {
        show("");
    }
    result
}

/// For work that reads R's memory, and so must end before this returns.
pub fn run_borrowed<T: Send>(threads: usize, work: impl FnOnce(&Job) -> Result<T> + Send) -> Result<T> {
    let job = &Job::default();
    let (sender, receiver) = channel();
    thread_pool(threads)?.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(crate::guarded(|| work(job)))));
        wait(&receiver, job, false, false)
    })
}

/// For work that owns its input. If Ctrl-C finds it inside one long factorisation, it is left to end by itself.
pub fn run_owned<T: Send + 'static>(
    threads: usize,
    progress: bool,
    work: impl FnOnce(&Job) -> Result<T> + Send + 'static,
) -> Result<T> {
    let job = Arc::new(Job::default());
    let (shared, (sender, receiver)) = (Arc::clone(&job), channel());
    let pool = thread_pool(threads)?;
    pool.spawn(move || drop(sender.send(crate::guarded(|| work(&shared)))));
    wait(&receiver, &job, progress, true)
}
