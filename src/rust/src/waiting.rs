//! Runs work on threads that never touch R, while R's own thread watches for Ctrl-C or a time limit
//! and shows progress.

use extendr_api::prelude::{Conversions, Robj};
use extendr_ffi::{R_BaseEnv, R_NilValue, SEXP};
use std::ffi::{CString, c_char, c_int, c_void};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};
use suffbayes_core::job::{Error, Job, Result, thread_pool};

// A SEXP is only passed on, so its layout does not matter.
#[allow(improper_ctypes)]
unsafe extern "C" {
    fn R_CheckUserInterrupt();
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
    fn R_withCallingErrorHandler(
        body: extern "C" fn(*mut c_void) -> SEXP,
        body_data: *mut c_void,
        handler: extern "C" fn(SEXP, *mut c_void) -> SEXP,
        handler_data: *mut c_void,
    ) -> SEXP;
    fn R_ParseEvalString(code: *const c_char, environment: SEXP) -> SEXP;
    fn REprintf(format: *const c_char, ...);
}

/// Asks R whether to stop: for Ctrl-C, or for the error that `setTimeLimit()` raises at the same
/// check.
fn reason_to_stop() -> Option<Error> {
    extern "C" fn check(_: *mut c_void) -> SEXP {
        // SAFETY: this is R's thread, and a jump from here stops at R_ToplevelExec, skipping no
        // destructor.
        unsafe {
            R_CheckUserInterrupt();
            R_NilValue
        }
    }
    extern "C" fn keep_message(condition: SEXP, reason: *mut c_void) -> SEXP {
        // SAFETY: R protects the condition, and `reason` is the local below, which outlives this
        // call. Every value with a destructor is gone before the jump, which keeps R from printing
        // the error and stops as in `check`.
        unsafe {
            let text = Robj::from_sexp(condition)
                .as_list()
                .and_then(|fields| Some(fields.elt(0).ok()?.as_str()?.into()));
            *reason.cast::<Error>() = Error::TimeLimit(text.unwrap_or_default());
            R_ParseEvalString(c"invokeRestart('abort')".as_ptr(), R_BaseEnv)
        }
    }
    extern "C" fn guard(reason: *mut c_void) {
        // SAFETY: this is R's thread, inside R_ToplevelExec.
        unsafe { R_withCallingErrorHandler(check, std::ptr::null_mut(), keep_message, reason) };
    }
    let mut reason = Error::Interrupted;
    // SAFETY: this is R's thread, and the pointer is used only during the call.
    let has_jumped = unsafe { R_ToplevelExec(guard, (&raw mut reason).cast()) == 0 };
    has_jumped.then_some(reason)
}

fn show(line: &str) {
    let line = CString::new(format!("\r{line:<30}\r")).unwrap_or_default();
    // SAFETY: this is R's thread, and the format takes exactly the one string that is passed.
    unsafe { REprintf(c"%s".as_ptr(), line.as_ptr()) }
}

/// Waits for the result. After Ctrl-C, `can_leave` gives up on work that does not stop at its next
/// check.
fn wait<T>(
    receiver: &Receiver<Result<T>>,
    job: &Job,
    progress: bool,
    can_leave: bool,
) -> Result<T> {
    const POLL: Duration = Duration::from_millis(100);
    const QUIET_FOR: Duration = Duration::from_secs(1);
    let (started, mut shown, mut reason) = (Instant::now(), false, None);
    // The result wakes this thread at once, so a short job never waits out a poll.
    let result = loop {
        match receiver.recv_timeout(POLL) {
            Ok(result) => break result,
            Err(RecvTimeoutError::Disconnected) => {
                break Err(Error::Internal("a thread ended early".into()));
            }
            Err(RecvTimeoutError::Timeout) if can_leave && reason.is_some() => {
                break Err(Error::Interrupted);
            }
            Err(RecvTimeoutError::Timeout) => reason = reason.or_else(reason_to_stop),
        }
        if reason.is_some() {
            job.stop();
        } else if progress && started.elapsed() > QUIET_FOR {
            show(&format!(
                "Sampling: {:.0}%",
                100.0 * job.progress().min(1.0)
            ));
            shown = true;
        }
    };
    if shown {
        show("");
    }
    reason.map_or(result, Err)
}

/// For work that reads R's memory, and so must end before this returns.
pub fn run_borrowed<T: Send>(
    threads: usize,
    progress: bool,
    work: impl FnOnce(&Job) -> Result<T> + Send,
) -> Result<T> {
    let job = &Job::default();
    let (sender, receiver) = channel();
    thread_pool(threads)?.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(crate::guarded(|| work(job)))));
        wait(&receiver, job, progress, false)
    })
}

/// For work that owns its input. If Ctrl-C finds it inside one long factorisation, it is left to
/// end by itself.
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
