//! Single, multiple and range indexing.

use crate::fault::{Cause, Fault, Result};
use crate::number::Number;
use crate::value::{Dims, Value};

/// Indices count from 1.
pub enum Pick {
    One(Number),
    Many(Value),
    /// To the end, if it has none. It is empty if it ends before it starts.
    Range(f64, Option<f64>),
}

#[cold]
fn out_of_range(index: f64, size: usize, name: &str) -> Box<Fault> {
    let of = if name.is_empty() {
        String::new()
    } else {
        format!(" for `{name}`")
    };
    Cause::Misuse.because(match size {
        _ if index == f64::from(i32::MIN) => format!("The index{of} has not been given a value."),
        0 => format!("The index {index} is out of range{of}: there are no elements."),
        _ => format!("The index {index} is out of range{of}: it must lie between 1 and {size}."),
    })
}

/// Counted from 0.
#[inline(always)]
pub fn position(index: Number, size: usize, name: &str) -> Result<usize> {
    let index = index.required()?;
    match (index as i64).wrapping_sub(1) as usize {
        position if position < size => Ok(position),
        _ => Err(out_of_range(index, size, name)),
    }
}

/// What some picks select: its sizes, where each run of neighbouring numbers starts, and their length.
fn runs(dims: &[usize], picks: &[Pick], name: &str) -> Result<(Dims, Vec<usize>, usize)> {
    let (mut kept, mut starts, mut length) =
        (Dims::default(), vec![0], dims.iter().product::<usize>());
    for (number, (pick, size)) in picks.iter().zip(dims).enumerate() {
        length /= (*size).max(1);
        let chosen: Vec<usize> = match pick {
            Pick::One(index) => {
                let step = position(*index, *size, name)? * length;
                starts.iter_mut().for_each(|start| *start += step);
                continue;
            }
            Pick::Many(all) => all
                .each()
                .map(|own| position(own, *size, name))
                .collect::<Result<_>>()?,
            Pick::Range(first, last) => {
                let range = match last.unwrap_or(*size as f64) {
                    last if last < *first => 0..0,
                    last => {
                        position((*first).into(), *size, name)?
                            ..position(last.into(), *size, name)? + 1
                    }
                };
                if number + 1 == picks.len() {
                    kept.push(range.len());
                    starts
                        .iter_mut()
                        .for_each(|start| *start += range.start * length);
                    length *= range.len();
                    continue;
                }
                range.collect()
            }
        };
        kept.push(chosen.len());
        kept.room()?;
        starts = starts
            .iter()
            .flat_map(|start| chosen.iter().map(move |own| start + own * length))
            .collect();
    }
    dims[picks.len()..].iter().for_each(|size| kept.push(*size));
    kept.room()?;
    Ok((kept, starts, length))
}

/// The sizes of what some picks select, and the place of each of its numbers.
pub fn places(dims: &[usize], picks: &[Pick], name: &str) -> Result<(Dims, Vec<usize>)> {
    let (kept, starts, length) = runs(dims, picks, name)?;
    Ok((
        kept,
        starts
            .into_iter()
            .flat_map(|start| start..start + length)
            .collect(),
    ))
}

pub fn picked(whole: &Value, picks: &[Pick], name: &str) -> Result<Value> {
    let (kept, starts, length) = runs(whole.dims(), picks, name)?;
    let mut numbers = Vec::with_capacity(kept.count());
    for start in starts.into_iter().filter(|_| length > 0) {
        numbers.extend_from_slice(&whole.numbers()[start..start + length]);
    }
    Ok(Value::new(kept, numbers))
}
