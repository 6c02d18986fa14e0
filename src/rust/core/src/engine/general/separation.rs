//! Newton steps on a logistic likelihood, which reveal separation.

use super::cells::Cells;
use super::expansion::Expansion;
use super::first_fit::FirstFit;
use super::spec::{Linear, Observed, Source, Spec};
use crate::description::Design;
use crate::family::observation::Observations;
use crate::family::{AnyFamily, Link};
use crate::job::{Job, Result};
use crate::math::{Matrix, axpy, dot, triangular};
use std::sync::Arc;

fn logistic(x: Matrix, sides: &[f64]) -> Spec {
    let y = sides.iter().map(|side| 0.5 * (side + 1.0)).collect();
    Spec {
        responses: vec![Observed {
            family: AnyFamily::named("bernoulli").expect("it is registered"),
            sources: vec![Source::Linear(0, Link::Logit)],
            values: Arc::new(Observations {
                y,
                ..Observations::default()
            }),
        }],
        predictors: vec![Linear {
            design: Arc::new(Design { x, offset: vec![] }),
            first: 0,
        }],
        ..Spec::default()
    }
}

/// A direction of the coefficients that moves some rows the way of their `sides` (-1 or 1), none
/// the other way, and none whose side is 0. It is scaled by each column's size.
///
/// Where the likelihood has a maximum, Newton's steps vanish with its gains. Where it has none, the
/// gains vanish while the steps go on moving some cell's linear predictor.
pub fn separating_direction(x: Matrix, sides: &[f64], job: &Job) -> Result<Option<Vec<f64>>> {
    const MOST_STEPS: usize = 100;
    crate::job::ensure_room(x.data.len() as f64)?;
    let spec = logistic(x, sides);
    let (cells, x) = (Cells::new(&spec)?, &spec.predictors[0].design.x);
    let FirstFit {
        probe,
        mut expansion,
        ..
    } = FirstFit::new(&spec, &cells, job)?;
    expansion.value = f64::NEG_INFINITY;
    let (mut beta, mut eta) = (vec![0.0; x.cols], vec![0.0; x.rows]);
    for _ in 0..MOST_STEPS {
        let root = expansion.own_root(x, 0, job)?;
        let mut step = root.col(x.cols)[..x.cols].to_vec();
        triangular::solve(&root.data, x.cols + 1, &mut step);
        axpy(&mut step, -1.0, &beta);
        let mut change = vec![0.0; eta.len()];
        x.apply(&step, &mut change);
        let largest = change
            .iter()
            .fold(0.0, |largest: f64, x| largest.max(x.abs()));
        let gain: f64 = change
            .iter()
            .zip(&expansion.weight[0])
            .map(|(change, weight)| weight * change * change)
            .sum();
        if !gain.is_finite() || (largest < 1e-3 && expansion.value.is_finite()) {
            return Ok(None);
        }
        if gain < 1e-9 && expansion.value.is_finite() {
            return Ok(Some(
                (0..x.cols)
                    .map(|j| step[j] * dot(x.col(j), x.col(j)).sqrt())
                    .collect(),
            ));
        }
        for length in (0..30).map(|halvings| 0.5_f64.powi(halvings)) {
            let mut moved = vec![eta.clone()];
            axpy(&mut moved[0], length, &change);
            let next = Expansion::new(&cells, &probe, &moved, &[]);
            if next.value >= expansion.value - 1e-12 * expansion.value.abs() {
                axpy(&mut beta, length, &step);
                (eta, expansion) = (moved.swap_remove(0), next);
                break;
            }
        }
    }
    Ok(None)
}

#[test]
fn separation_is_found_only_where_it_exists() {
    let mut x = crate::testing::random_matrix(300, 4, 1);
    let sides: Vec<f64> = (0..300).map(|i| [-1.0, 0.0, 1.0][i % 3]).collect();
    let find = |x: &Matrix| separating_direction(x.clone(), &sides, &Job::default()).unwrap();
    assert_eq!(find(&x), None);
    (0..300).for_each(|i| x[(i, 2)] = f64::from(i % 6 == 0));
    let direction = find(&x).unwrap();
    assert!(
        (0..4).all(|j| (direction[j].abs() > 1e-3) == (j == 2)),
        "{direction:?}"
    );
    x[(1, 2)] = 1.0;
    assert_eq!(find(&x), None);
}
