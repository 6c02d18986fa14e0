use super::*;
use crate::job::Job;
use crate::parameter::prior::{Kind, Prior};
use crate::random::stream;
use crate::testing::{assert_near, bounded, prior};

const INF: f64 = f64::INFINITY;

const CASES: &[(&str, &[f64])] = &[
    ("flat", &[]),
    ("normal", &[0.3, 0.7]),
    ("std_normal", &[]),
    ("student_t", &[4.0, 0.3, 0.7]),
    ("cauchy", &[0.0, 0.7]),
    ("double_exponential", &[0.0, 0.7]),
    ("logistic", &[0.3, 0.7]),
    ("gumbel", &[0.0, 0.7]),
    ("skew_normal", &[0.0, 0.7, -3.0]),
    ("skew_normal", &[0.0, 0.7, 0.0]),
    ("exp_mod_normal", &[0.0, 0.7, 0.6]),
    ("skew_double_exponential", &[0.0, 0.7, 0.2]),
    ("skew_double_exponential", &[0.0, 0.7, 0.5]),
    ("von_mises", &[0.3, 2.0]),
    ("von_mises", &[0.0, 0.0]),
    ("lognormal", &[0.3, 0.7]),
    ("exponential", &[1.5]),
    ("gamma", &[2.5, 1.5]),
    ("chi_square", &[3.0]),
    ("inv_gamma", &[2.5, 1.5]),
    ("inv_chi_square", &[3.0]),
    ("scaled_inv_chi_square", &[3.0, 0.7]),
    ("weibull", &[0.6, 1.5]),
    ("weibull", &[1.0, 1.5]),
    ("weibull", &[2.5, 1.5]),
    ("frechet", &[2.5, 1.5]),
    ("rayleigh", &[0.7]),
    ("loglogistic", &[1.5, 2.5]),
    ("pareto", &[0.1, 2.5]),
    ("pareto_type_2", &[-0.4, 1.5, 2.5]),
    ("pareto_type_2", &[0.0, 1.5, 2.5]),
    ("wiener", &[1.2, 0.1, 0.3, 0.8]),
    ("beta", &[2.5, 0.7]),
    ("beta_proportion", &[0.3, 5.0]),
    ("uniform", &[-1.0, 4.0]),
];

fn cases() -> impl Iterator<Item = (&'static str, Prior)> {
    CASES
        .iter()
        .map(|(name, values)| (*name, prior(name, values)))
}

fn draws(prior: &Prior) -> Vec<f64> {
    prior
        .draw(20_000, &mut stream(1, &[]), &Job::default())
        .unwrap()
}

#[track_caller]
fn assert_share_below(draws: &[f64], x: f64, want: f64, label: &str) {
    let got = draws.iter().filter(|draw| **draw <= x).count() as f64 / draws.len() as f64;
    let error = (want * (1.0 - want) / draws.len() as f64).abs().sqrt();
    assert!(
        (got - want).abs() < 4.5 * error + 2e-4,
        "{label}: {got} below {x}, not {want}"
    );
}

#[test]
fn every_entry_has_a_case() {
    for entry in TABLE.iter().filter(|entry| entry.name != "constant") {
        assert!(
            CASES.iter().any(|case| case.0 == entry.name),
            "{}",
            entry.name
        );
    }
}

#[test]
fn derivatives_match_finite_differences_and_supports_end() {
    for (name, prior) in cases() {
        for x in [-40.0, -2.0, -0.2, 0.01, 0.15, 0.6, 0.95, 1.7, 6.0, 300.0] {
            let (value, slope) = prior.log_density(x);
            assert_eq!(
                value.is_finite(),
                prior.lower < x && x < prior.upper,
                "{name} at {x}"
            );
            if value.is_finite() {
                let rise = prior.log_density(x + 1e-6).0 - prior.log_density(x - 1e-6).0;
                assert_near(slope, rise / 2e-6, 1e-6);
            }
        }
    }
}

#[test]
fn tails_are_those_of_the_density() {
    // An infinite index or rate shows as a large one.
    let check = |name, claimed: f64, seen: f64| {
        let agrees = if claimed == INF {
            seen > 100.0
        } else {
            (claimed - seen).abs() < 1e-6
        };
        assert!(agrees, "{name}: claims {claimed}, has {seen}");
    };
    for (name, prior) in cases().filter(|case| case.0 != "von_mises") {
        for (x, tail) in [-1e60, 1e60].into_iter().zip(prior.tails()) {
            let (value, slope) = prior.log_density(x);
            let rate = if value.is_finite() {
                -slope * x.signum()
            } else {
                INF
            };
            check(name, tail.rate, rate);
            check(name, tail.index, rate * x.abs() - 1.0);
        }
        let (value, slope) = prior.log_density(1e-60);
        let index = if value.is_finite() {
            1.0 + slope * 1e-60
        } else {
            INF
        };
        check(name, prior.zero_index(), index);
    }
}

#[test]
fn symmetry_is_that_of_the_density() {
    for (name, prior) in cases() {
        let mirrors = |x: f64| prior.log_density(x).0 == prior.log_density(-x).0;
        assert_eq!(prior.is_symmetric(), mirrors(0.4) && mirrors(2.0), "{name}");
    }
    assert!(bounded("uniform", &[-1.0, 4.0], -INF, 1.0).is_symmetric());
    assert!(!bounded("normal", &[0.0, 1.0], -1.0, 2.0).is_symmetric());
}

#[test]
fn densities_keep_their_digits_at_extremes() {
    let fall = |prior: Prior, from, to| prior.log_density(from).0 - prior.log_density(to).0;
    assert_near(
        fall(prior("cauchy", &[0.0, 2.0]), 1e50, 1e250),
        400.0 * 10f64.ln(),
        1e-14,
    );
    assert_near(
        fall(prior("exp_mod_normal", &[0.0, 1.0, 1e12]), 0.0, 2.0),
        2.0,
        1e-10,
    );
    assert_near(
        fall(prior("gamma", &[1e12, 1e12]), 1.0, 1.0 + 2e-6),
        2.0,
        1e-5,
    );
}

#[test]
fn the_two_series_of_a_passage_time_join() {
    for distance in [0.01, 0.4, 0.99] {
        let curve = Curve::LogPassage {
            distance,
            drift: 0.0,
        };
        let [short, long] = [-1e-14, 1e-14].map(|step| curve.log_density(0.5f64.ln() + step));
        assert_near(short.0, long.0, 1e-12);
        assert_near(short.1, long.1, 1e-12);
    }
}

#[test]
fn curves_fall_away_from_the_peaks_that_are_found() {
    let mut curves = Vec::new();
    for size in [1e-4, 0.1, 1.0, 7.0, 1e4] {
        curves.extend([Curve::SkewNormal(-size), Curve::NormalPlusExponential(size)]);
        curves.extend([1e-4, 0.1, 0.5, 0.9999].map(|distance| Curve::LogPassage {
            distance,
            drift: size,
        }));
    }
    for curve in curves {
        let (peak, width) = curve.bulk();
        assert!(width > 0.0 && width.is_finite(), "{curve:?}");
        for offset in (-300..300).map(|i| 0.1 * f64::from(i) + 0.05) {
            assert!(
                curve.log_density(peak + offset).1 * offset < 0.0,
                "{curve:?} at {offset}"
            );
        }
    }
}

#[test]
fn pulls_are_positive_and_finite_and_follow_the_nearer_tail() {
    for (name, prior) in cases().filter(|case| case.1.kind() == Kind::Smooth) {
        for estimate in [-1e9, -900.0, -4.0, 0.0, 0.3, 4.0, 900.0, 1e9] {
            for pull in [0.0, 1.0, INF].map(|variance| prior.pull(estimate, variance)) {
                assert!(
                    pull > 0.0 && pull.is_finite(),
                    "{name} at {estimate}: {pull}"
                );
            }
        }
    }
    let skewed = prior("skew_double_exponential", &[1.0, 2.0, 0.2]);
    assert_near(skewed.pull(11.0, 0.0), 0.2 / 10.0, 1e-12);
    assert_near(skewed.pull(-9.0, 0.0), 0.8 / 10.0, 1e-12);
}

#[test]
fn draws_match_quadrature_within_any_bounds() {
    const POINTS: usize = 40_000;
    for (name, values) in CASES {
        for (lower, upper) in [
            (0.15, 0.9),
            (0.12, 6.4),
            (0.12, 25.0),
            (60.0, 61.0),
            (-9.0, -8.9),
        ] {
            let prior = bounded(name, values, lower, upper);
            if upper - lower > Distribution::new(name, values).unwrap().widest_range() {
                continue;
            }
            // The midpoint rule cannot follow a pole, or a fall as steep as the Gumbel's.
            if prior.lower >= prior.upper
                || prior.upper == 1.0
                || (*name == "gumbel" && lower < 0.0)
            {
                continue;
            }
            let at = |i: f64| prior.lower + (prior.upper - prior.lower) * i / POINTS as f64;
            let logs: Vec<f64> = (0..POINTS)
                .map(|i| prior.log_density(at(i as f64 + 0.5)).0)
                .collect();
            let top = logs.iter().copied().fold(f64::MIN, f64::max);
            let mass = |end: usize| logs[..end].iter().map(|log| (log - top).exp()).sum::<f64>();
            let draws = draws(&prior);
            assert!(
                draws
                    .iter()
                    .all(|x| (prior.lower..=prior.upper).contains(x)),
                "{name}"
            );
            for end in [100, 1_000, 4_000, 12_000, 24_000, 36_000] {
                assert_share_below(&draws, at(end as f64), mass(end) / mass(POINTS), name);
            }
        }
    }
}

#[test]
fn draws_reach_the_ends_of_the_doubles() {
    let check =
        |prior: Prior, x, want| assert_share_below(&draws(&prior), x, want, &format!("{prior:?}"));
    check(
        prior("gamma", &[1e-3, 1.0]),
        1e-200,
        10f64.powf(-0.2) / libm::tgamma(1.001),
    );
    check(
        prior("beta", &[1.0, 0.02]),
        1.0 - 1e-12,
        1.0 - 1e-12f64.powf(0.02),
    );
    check(prior("pareto", &[1.0, 0.01]), 1e100, 0.9);
    check(bounded("cauchy", &[0.0, 1.0], 1e200, INF), 4e200, 0.75);
    check(
        bounded("normal", &[0.0, 1.0], 1e4, INF),
        1e4 + 1e-4,
        1.0 - (-1f64).exp(),
    );
    check(bounded("cauchy", &[0.0, 1e30], 0.0, 1.0), 0.3, 0.3);
    check(
        bounded("von_mises", &[0.0, 1e6], 0.0, std::f64::consts::TAU),
        3.0,
        0.5,
    );
    for (name, lower, upper) in [
        ("normal", 1e12, INF),
        ("normal", 1e200, INF),
        ("gumbel", -INF, -1e3),
    ] {
        let nearest = if lower > 0.0 { lower } else { upper };
        for x in draws(&bounded(name, &[0.0, 1.0], lower, upper)) {
            assert_near(x, nearest, 1e-15);
        }
    }
    assert!(
        draws(&prior("gamma", &[1e-3, 1.0]))
            .iter()
            .all(|x| *x > 0.0)
    );
}

#[test]
fn misuse_is_refused() {
    assert_eq!(Distribution::new("poisson", &[1.0]), Err(Misuse::Name));
    assert_eq!(Distribution::new("normal", &[1.0]), Err(Misuse::Count));
    let (role, demand) = ("location", "finite");
    assert_eq!(
        Distribution::new("normal", &[INF, 1.0]),
        Err(Misuse::Value { role, demand })
    );
    let flat = bounded("flat", &[], 0.0, INF);
    assert!(flat.draw(1, &mut stream(1, &[]), &Job::default()).is_err());
}
