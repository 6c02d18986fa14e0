//! Unknown values: their draws against closed forms, and how well they mix.

use super::tests::FAMILIES;
use crate::diagnostics::mean_and_sd;
use crate::engine::general::test_models::{Draft, rows};
use crate::engine::general::tests_of_ties::correlated;
use crate::family::batch::Batch;
use crate::family::{AnyFamily, Link, Pointwise};
use crate::random::stream;
use crate::testing::*;

/// A response for each linear predictor.
fn simulate(name: &str, link: Link, others: &[f64], eta: impl Iterator<Item = f64>) -> Vec<f64> {
    let (family, mut batch, mut rng) = (
        AnyFamily::named(name).unwrap(),
        Batch::new(),
        stream(9, &[]),
    );
    let draw = |eta: f64| {
        let values = [&[link.inverse(eta)], others].concat();
        for (k, parameter) in family.about().parameters.iter().enumerate() {
            batch.parameters[k].0[0] = parameter.canonical(values[k]).value;
        }
        batch.len = 1;
        family.derive(&mut batch);
        family.pointwise(
            Pointwise::Draw,
            &rows(&[1.0]).at(0, family),
            &mut rng,
            &mut batch,
        );
        batch.values.0[0]
    };
    eta.map(draw).collect()
}

/// A response that is unknown in every other cell, and its true values. It has labels from 1.
fn half_unknown(
    count: usize,
    (family, link, others): (&str, Link, &[f64]),
    sd: f64,
) -> (Draft, Vec<f64>) {
    let (noise, mut draft) = (random_matrix(count, 2, 1), Draft::new(count));
    let truth = simulate(
        family,
        link,
        others,
        noise.col(0).iter().map(|x| 0.3 + 0.3 * x),
    );
    let seen = |i: usize| match i % 2 {
        0 => truth[i],
        _ if sd > 0.0 => truth[i] + sd * noise[(i, 1)],
        _ => 0.5,
    };
    let mut predictors = vec![draft.linear(link, &[noise.col(0)])];
    for parameter in &AnyFamily::named(family).unwrap().about().parameters[1..] {
        predictors.push(draft.scalar(scalar_prior(parameter, 0.1, 0.0)));
    }
    draft.respond(
        family,
        predictors,
        rows(&(0..count).map(seen).collect::<Vec<_>>()),
    );
    draft.forget(1, |i| (i % 2 == 1).then_some(sd));
    (draft, truth)
}

/// Adds a response that the first predicts, and gives the label of the slope.
fn predict(
    draft: &mut Draft,
    truth: &[f64],
    (family, link, others): (&str, Link, &[f64]),
    slope: f64,
) -> usize {
    let mut y = simulate(
        family,
        link,
        others,
        truth.iter().rev().map(|x| 1.0 + slope * x),
    );
    y.reverse();
    let mut predictors = vec![draft.linear(link, &[])];
    predictors.extend(
        others
            .iter()
            .map(|_| draft.scalar(positive("gamma", &[2.0, 0.1]))),
    );
    draft.respond(family, predictors, rows(&y));
    let product = draft.product([2, 1], &[]);
    product.values.push(1);
    product.coefficients.labels[0] as usize
}

#[test]
fn missing_and_measured_values_have_their_closed_form() {
    const ROWS: usize = 12;
    let (y, mut draft) = (random_matrix(ROWS, 1, 1).data, Draft::new(ROWS));
    let predictors = vec![
        draft.linear(Link::Identity, &[]),
        draft.scalar(prior("constant", &[1.0])),
    ];
    draft.respond("gaussian", predictors, rows(&y));
    let labels = draft.forget(1, |i| [None, Some(0.0), Some(0.5)][i % 3]);
    // What a cell tells of the mean is also the share of its value that `y` makes up.
    let share = |i: usize| [1.0, 0.0, 0.8][i % 3];
    let precision: f64 = (0..ROWS).map(share).sum();
    let centre = (0..ROWS).map(|i| share(i) * y[i]).sum::<f64>() / precision;
    let draws = draft.sample(2000.0);
    for (i, label) in (0..ROWS).filter_map(|i| Some((i, labels[i]?))) {
        let ((mean, sd), rest) = (mean_and_sd(draws.col(label as usize)), 1.0 - share(i));
        let exact = (rest + rest * rest / precision).sqrt();
        assert_near((mean - share(i) * y[i] - rest * centre) / exact, 0.0, 0.07);
        assert_near(sd / exact, 1.0, 0.05);
    }
}

#[test]
fn an_idle_value_is_drawn_from_its_own_cells_parameters() {
    const ROWS: usize = 300;
    let (mut draft, truth) = half_unknown(ROWS, FAMILIES[0], 0.0);
    let slope = predict(&mut draft, &truth, ("gamma", Link::Log, &[30.0]), 2.0);
    let labels = draft.forget(2, |i| (i % 4 == 1).then_some(0.0));
    draft.group(&[[1, 1]], |i| i / 30);
    let draws = draft.sample(500.0);
    let own = draft.model.responses[0].unknown.as_ref().unwrap();
    // Over its mean, it has a mean of 1 and a variance of one over the shape.
    let mut standard = Vec::new();
    for (cell, given) in own.cells.iter().zip(&own.labels) {
        standard.extend(labels[cell - 1].iter().flat_map(|label| {
            (0..draws.rows).map(|i| {
                let log_mean =
                    draws[(i, slope - 2)] + draws[(i, slope)] * draws[(i, *given as usize)];
                (draws[(i, *label as usize)] / log_mean.exp() - 1.0) * draws[(i, slope - 1)].sqrt()
            })
        }));
    }
    let (mean, sd) = mean_and_sd(&standard);
    assert_all_near(&[mean, sd], &[0.0, 1.0], 0.01);
}

#[test]
fn many_missing_predictors_mix_well() {
    let sharp = ("gaussian", Link::Identity, &[0.1][..]);
    for (count, own, predicted, slope) in [
        (4000, FAMILIES[0], sharp, 1.0),
        (600, FAMILIES[6], sharp, 1.0),
        (600, FAMILIES[7], sharp, 1.0),
        (600, FAMILIES[0], ("poisson", Link::Log, &[]), 2.0),
    ] {
        let (mut draft, truth) = half_unknown(count, own, 0.0);
        let label = predict(&mut draft, &truth, predicted, slope);
        let (mean, sd) = mean_and_sd(draft.sample(1000.0).col(label));
        assert!((mean - slope).abs() < 3.5 * sd && sd < 0.05, "{mean} {sd}");
    }
}

#[test]
fn missing_values_mix_well_with_strongly_correlated_residuals_and_a_grouping() {
    const ROWS: usize = 600;
    let (noise, effects) = (correlated(ROWS, 2, 0.95, 1), correlated(60, 2, 0.3, 2));
    let (mut draft, is_gone) = (Draft::new(ROWS), |i: usize, j: usize| (i % 7) >> j & 1 == 1);
    for j in 0..2 {
        let y = |i: usize| f64::from(!is_gone(i, j)) * (noise[(i, j)] + effects[(i / 10, j)]);
        draft.normal(&[], rows(&(0..ROWS).map(y).collect::<Vec<_>>()));
    }
    draft.correlate(&[1, 2], 1.0, None);
    draft.group(&[[1, 1], [2, 1]], |i| i / 10);
    for j in 0..2 {
        draft.forget(j + 1, |i| is_gone(i, j).then_some(0.0));
    }
    let (mean, sd) = mean_and_sd(draft.sample(800.0).col(5));
    assert!((mean - 0.95).abs() < 3.0 * sd && sd < 0.015);
}
