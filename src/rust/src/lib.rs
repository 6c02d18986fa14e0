//! The bridge between R and the core: converts values, polls for interrupts, and nothing else.
//!
//! Errors and panics come back as values, because extendr would hand their text to R as a format
//! string.

mod input;
mod operations;
mod output;
mod priors;
mod waiting;

use extendr_api::prelude::*;
use input::Input;
use output::Output;
use std::panic::{AssertUnwindSafe, catch_unwind};
use suffbayes_core::density::Target;
use suffbayes_core::job::{Error as Failure, Result as Outcome};

fn guarded<T>(work: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    static SILENCE: std::sync::Once = std::sync::Once::new();
    SILENCE.call_once(|| std::panic::set_hook(Box::new(|_| {})));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Err(Failure::Internal(text.unwrap_or("a panic").into()))
    })
}

/// `list(value = )`, or `list(failure = , detail = )`.
fn reply(outcome: Outcome<Robj>) -> List {
    match outcome {
        Ok(value) => list!(value = value),
        Err(Failure::Interrupted) => list!(failure = "interrupted"),
        Err(Failure::TimeLimit(text)) => list!(failure = "time_limit", detail = text),
        Err(Failure::Memory(bytes)) => list!(failure = "memory", detail = bytes),
        Err(Failure::Numerical(text)) => list!(failure = "numerical", detail = text),
        Err(Failure::Internal(text)) => list!(failure = "internal", detail = text),
    }
}

/// Runs a named operation on `threads` threads.
#[extendr]
fn run(operation: &str, arguments: Robj, threads: i32, progress: bool) -> List {
    reply(guarded(|| {
        let (input, threads) = (Input::read(&arguments)?, threads as usize);
        let output = if operation == "sample" {
            let (spec, settings) = (input.get("model").parse()?, input.get("settings").parse()?);
            waiting::run_owned(threads, progress, move |job| {
                operations::sample(&spec, &settings, job)
            })?
        } else if operations::is_brief(operation, &input) {
            operations::run(operation, &input, &Default::default())?
        } else {
            waiting::run_borrowed(threads, |job| operations::run(operation, &input, job))?
        };
        Ok(output.into_r())
    }))
}

/// Builds a model in its plain coordinates and hands R a pointer to it.
#[extendr]
fn open_model(spec: Robj) -> List {
    reply(guarded(|| {
        let spec: suffbayes_core::engine::Spec = Input::read(&spec)?.parse()?;
        let (target, _) = waiting::run_owned(1, false, move |job| spec.build(true, job))?;
        Ok(ExternalPtr::new(target).into())
    }))
}

/// Gives NULL if the pointer did not survive being saved.
#[extendr]
fn use_model(model: Robj, operation: &str, values: &[f64]) -> List {
    reply(guarded(|| {
        let Ok(mut pointer) = ExternalPtr::<Box<dyn Target>>::try_from(model) else {
            return Ok(Output::Null.into_r());
        };
        let Ok(target) = pointer.try_addr_mut() else {
            return Ok(Output::Null.into_r());
        };
        Ok(operations::use_model(target.as_mut(), operation, values)?.into_r())
    }))
}

extendr_module! {
    mod suffbayes;
    fn run;
    fn open_model;
    fn use_model;
}
