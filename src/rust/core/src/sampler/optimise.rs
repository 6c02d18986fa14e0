//! Climbs a roughly whitened density by L-BFGS.

use super::Density;
use crate::job::{Job, Result};
use crate::math::{axpy, dot};
use std::collections::VecDeque;

const MEMORY: usize = 8;

/// Moves `x` uphill until the squared gradient is below `tolerance` or no step gains, and returns
/// the density there.
pub(super) fn climb(
    density: &mut impl Density,
    x: &mut Vec<f64>,
    tolerance: f64,
    most_steps: usize,
    job: &Job,
) -> Result<f64> {
    let (mut gradient, mut next_gradient) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    let mut value = density.log_density(x, Some(&mut gradient));
    // Each step, the fall of the gradient along it, and their inner product.
    let mut history: VecDeque<(Vec<f64>, Vec<f64>, f64)> = VecDeque::new();
    if !value.is_finite() {
        return Ok(value);
    }
    let mut reach = x.iter().fold(3.0, |reach: f64, x| reach.max(0.1 * x.abs()));
    for _ in 0..most_steps {
        job.check()?;
        if dot(&gradient, &gradient) < tolerance {
            break;
        }
        let mut direction = gradient.clone();
        let mut shares = Vec::with_capacity(MEMORY);
        for (step, fall, curvature) in history.iter().rev() {
            shares.push(dot(step, &direction) / curvature);
            axpy(&mut direction, -shares[shares.len() - 1], fall);
        }
        if let Some((_, fall, curvature)) = history.back() {
            let scale = curvature / dot(fall, fall);
            direction.iter_mut().for_each(|x| *x *= scale);
        }
        for ((step, fall, curvature), share) in history.iter().zip(shares.iter().rev()) {
            let correction = share - dot(fall, &direction) / curvature;
            axpy(&mut direction, correction, step);
        }
        let promised = dot(&direction, &gradient);
        // Steps grow only as they succeed, since far out a density may be nothing but rounding
        // error.
        let longest = direction
            .iter()
            .fold(0.0, |longest: f64, x| longest.max(x.abs()));
        let mut length = (reach / longest).min(1.0);
        let next = loop {
            let next: Vec<f64> = x
                .iter()
                .zip(&direction)
                .map(|(x, step)| x + length * step)
                .collect();
            let next_value = density.log_density(&next, Some(&mut next_gradient));
            if next_value.is_finite()
                && next_value >= value + 1e-4 * length * promised
                && dot(&next_gradient, &next_gradient).is_finite()
            {
                value = next_value;
                break next;
            }
            length *= 0.3;
            if !(length * promised).is_finite() || length * promised < 0.01 * tolerance {
                return Ok(value);
            }
            job.check()?;
        };
        reach = (4.0 * length * longest).max(3.0);
        direction.iter_mut().for_each(|x| *x *= length);
        let fall: Vec<f64> = gradient
            .iter()
            .zip(&next_gradient)
            .map(|(before, after)| before - after)
            .collect();
        let curvature = dot(&direction, &fall);
        if curvature > 0.0 {
            history.drain(..(history.len() + 1).saturating_sub(MEMORY));
            history.push_back((direction, fall, curvature));
        } else {
            history.clear();
        }
        *x = next;
        std::mem::swap(&mut gradient, &mut next_gradient);
    }
    Ok(value)
}
