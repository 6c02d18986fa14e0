//! Each registered family against itself: its tails, mean and draws must be those of its density.

use super::batch::{BATCH, Batch};
use super::observation::Observation;
use super::*;
use crate::random::stream;
use crate::testing::assert_near;

const TRIALS: f64 = 12.0;

/// `what` for one row, at parameters inside every domain.
fn values(
    family: &dyn Kernels,
    what: Pointwise,
    y: f64,
    ranges: (Option<Range>, Range),
    seed: u64,
) -> Vec<f64> {
    let (about, mut batch) = (family.about(), Batch::new());
    batch.len = if what == Pointwise::Draw { BATCH } else { 1 };
    for (k, value) in [0.4, 0.7, 1.9, 0.2].into_iter().enumerate() {
        let is_shift = about
            .parameters
            .get(k)
            .is_some_and(|own| own.start == Start::BelowResponse);
        batch.parameters[k]
            .0
            .fill(if is_shift { -1.0 } else { value });
    }
    family.derive(&mut batch);
    let trials = if about.additions.contains(&Addition::Trials) {
        TRIALS
    } else {
        1.0
    };
    let inside = |range: Range| range.within(&about.support, observation::most(about, trials));
    let row = Observation {
        outcome: Outcome::new(y, trials),
        weight: 1.0,
        censored: ranges.0.map(inside),
        bounds: inside(ranges.1),
    };
    family.pointwise(what, &row, &mut stream(seed, &[]), &mut batch);
    batch.values.0[..batch.len].to_vec()
}

/// The mass and the mean of the density within a finite range.
fn integrals(family: &dyn Kernels, range: Range) -> (f64, f64) {
    let (about, steps) = (family.about(), 40_000);
    let (points, width): (Vec<f64>, f64) = if about.support.is_whole {
        let last = observation::most(about, TRIALS).min(about.support.upper);
        (
            (0..100)
                .map(f64::from)
                .filter(|y| range.contains(*y) && *y <= last)
                .collect(),
            1.0,
        )
    } else {
        let width = (range.upper - range.lower) / f64::from(steps);
        (
            (0..steps)
                .map(|i| range.lower + (f64::from(i) + 0.5) * width)
                .collect(),
            width,
        )
    };
    let density = |y: f64| values(family, Pointwise::LogLik, y, (None, Range::ALL), 0)[0].exp();
    let (mass, moment) = (points.iter().map(|y| (density(*y), y)))
        .fold((0.0, 0.0), |(mass, moment), (density, y)| {
            (mass + density, moment + density * y)
        });
    (mass * width, moment / mass)
}

fn cases() -> impl Iterator<Item = (&'static dyn Kernels, Range)> {
    let bounded = FAMILIES
        .iter()
        .filter(|family| family.about().additions.contains(&Addition::Trunc));
    let ranges = [(0.0, 3.0), (1.0, 4.0), (9.0, 11.0)];
    bounded.flat_map(move |family| {
        ranges.map(|(lower, upper)| {
            let support = family.about().support;
            let unit = if support.is_whole {
                1.0
            } else {
                (support.upper / 12.0).min(1.0)
            };
            let (lower, upper) = (unit * lower, unit * upper);
            println!("{} {lower} {upper}", family.about().name);
            (*family, Range { lower, upper })
        })
    })
}

#[test]
fn chances_and_means_within_a_range_are_integrals_of_the_density() {
    for (family, range) in cases() {
        let (mass, mean) = integrals(family, range);
        let log_chance = values(
            family,
            Pointwise::LogLik,
            range.upper,
            (Some(range), Range::ALL),
            0,
        )[0];
        assert_near(log_chance, mass.ln(), 1e-6);
        assert_near(
            values(family, Pointwise::Mean, 0.0, (None, range), 0)[0],
            mean,
            1e-6,
        );
        let [free, truncated] = [Range::ALL, range]
            .map(|bounds| values(family, Pointwise::LogLik, range.upper, (None, bounds), 0)[0]);
        assert_near(free - truncated, mass.ln(), 1e-6);
    }
}

#[test]
fn draws_stay_within_their_bounds_and_have_the_mean() {
    // The mean of angles is a direction.
    let has_mean = |about: &About| about.categories.is_none() && about.name != "von_mises";
    let unbounded = FAMILIES.iter().filter(|family| has_mean(family.about()));
    for (family, range) in cases().chain(unbounded.map(|family| (*family, Range::ALL))) {
        let draws: Vec<f64> = (0..16)
            .flat_map(|seed| values(family, Pointwise::Draw, 0.0, (None, range), seed))
            .collect();
        assert!(draws.iter().all(|y| range.contains(*y)));
        let (mean, count) = (
            values(family, Pointwise::Mean, 0.0, (None, range), 0)[0],
            draws.len() as f64,
        );
        let error = draws.iter().map(|y| y - mean).sum::<f64>() / count;
        let variance = draws.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / count;
        assert!(
            error.abs() < 4.0 * (variance / count).sqrt(),
            "{} {error}",
            family.about().name
        );
    }
}

/// A batch after `what`, for a row with four categories of five, or all five if they have no order.
fn of_categories(
    family: &dyn Kernels,
    link: Link,
    what: Pointwise,
    y: f64,
    seed: u64,
) -> Box<Batch> {
    let (about, mut batch) = (family.about(), Batch::new());
    batch.suit(about, about.parameters.len() + 4, link);
    batch.len = BATCH;
    for k in 0..about.parameters.len() + 4 {
        batch
            .parameter(k)
            .0
            .fill([0.4, 0.7, 0.9, -0.2, -0.8, -1.5][k]);
    }
    family.derive(&mut batch);
    let row = Observation {
        outcome: Outcome::new(y, 4.0),
        weight: 1.0,
        censored: None,
        bounds: Range::ALL,
    };
    family.pointwise(what, &row, &mut stream(seed, &[]), &mut batch);
    batch
}

#[test]
fn categories_have_the_chances_of_their_likelihood_and_their_draws() {
    for family in FAMILIES
        .iter()
        .filter(|family| family.about().categories.is_some())
    {
        let is_numbered =
            family.about().is_ordinal() || family.about().categories == Some(Categories::Nominal);
        for link in family.about().parameters[0].links {
            println!("{} {link:?}", family.about().name);
            let means = of_categories(*family, *link, Pointwise::Mean, 0.0, 0)
                .categories
                .each;
            let draws: Vec<_> = (0..16)
                .map(|seed| of_categories(*family, *link, Pointwise::Draw, 0.0, seed))
                .collect();
            for (k, mean) in means.iter().map(|each| each.0[0]).enumerate() {
                let number = k as f64 + 1.0;
                let value = |batch: &Batch, i: usize| {
                    if is_numbered {
                        f64::from(batch.values.0[i] == number)
                    } else {
                        batch.categories.each[k].0[i]
                    }
                };
                let errors = || {
                    draws
                        .iter()
                        .flat_map(|batch| (0..BATCH).map(|i| value(batch, i) - mean))
                };
                assert!(
                    errors().sum::<f64>().abs()
                        <= 4.0
                            * errors()
                                .map(|x| x * x)
                                .sum::<f64>()
                                .sqrt()
                                .max(mean.sqrt() * 64.0)
                );
                if is_numbered && mean > 0.0 {
                    let log_lik = of_categories(*family, *link, Pointwise::LogLik, number, 0)
                        .values
                        .0[0];
                    assert_near(log_lik, mean.ln(), 1e-11);
                }
            }
            let total: f64 = means.iter().map(|each| each.0[0]).sum();
            assert_near(
                total,
                if family.about().categories == Some(Categories::Counts) {
                    4.0
                } else {
                    1.0
                },
                1e-14,
            );
        }
    }
}

#[test]
fn each_link_is_undone_by_its_predictor() {
    for link in Link::ALL {
        for eta in [0.03, 0.8, 2.0] {
            assert_near(link.predictor(link.inverse(eta)), eta, 1e-9);
        }
    }
}

#[test]
fn names_are_unique_and_mu_comes_first() {
    for family in FAMILIES {
        let about = family.about();
        assert_eq!(
            FAMILIES
                .iter()
                .filter(|other| other.about().name == about.name)
                .count(),
            1
        );
        assert_eq!(about.parameters[0].name, "mu");
    }
}
