//! Helpers for the unit tests.

use crate::density::{Density, Target};
use crate::family::observation::Observations;
use crate::family::{AnyFamily, Atoms, Categories, Domain, Parameter, Start};
use crate::math::{Bound, Dual, Matrix};
use crate::parameter::Prior;
use crate::random::{normal, stream};
use std::cell::Cell;

thread_local! {
    pub static PORTABLE: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work` on one thread without the vector instructions chosen at run time.
pub fn portably<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    crate::job::thread_pool(1).unwrap().install(|| {
        PORTABLE.set(true);
        work()
    })
}

#[track_caller]
pub fn assert_near(got: f64, want: f64, tolerance: f64) {
    assert!(
        (got - want).abs() <= tolerance * want.abs().max(1.0),
        "got {got}, want {want}"
    );
}

#[track_caller]
pub fn assert_all_near(got: &[f64], want: &[f64], tolerance: f64) {
    assert_eq!(got.len(), want.len());
    for (got, want) in got.iter().zip(want) {
        assert_near(*got, *want, tolerance);
    }
}

pub fn random_matrix(rows: usize, cols: usize, seed: u64) -> Matrix {
    let mut rng = stream(seed, &[]);
    Matrix::build(rows, cols, |_, _| normal(&mut rng))
}

pub fn nearby(start: &[f64], seed: u64) -> Vec<f64> {
    start
        .iter()
        .zip(random_matrix(start.len(), 1, seed).data)
        .map(|(x, noise)| x + 0.3 * noise)
        .collect()
}

pub fn prior(name: &str, parameters: &[f64]) -> Prior {
    bounded(name, parameters, f64::NEG_INFINITY, f64::INFINITY)
}

pub fn positive(name: &str, parameters: &[f64]) -> Prior {
    bounded(name, parameters, 0.0, f64::INFINITY)
}

pub fn bounded(name: &str, parameters: &[f64], lower: f64, upper: f64) -> Prior {
    Prior::new(name, parameters, lower, upper).unwrap()
}

/// One of each kind of coefficient, in an order that the basis must rearrange.
pub fn assorted_priors() -> Vec<Prior> {
    vec![
        prior("student_t", &[3.0, 0.5, 2.0]),
        bounded("normal", &[0.0, 1.0], -1.0, 2.0),
        prior("flat", &[]),
        prior("constant", &[0.3]),
        prior("normal", &[0.2, 0.4]),
        prior("logistic", &[0.0, 0.5]),
    ]
}

/// Checks the gradient against central differences, and the portable code against the vector code.
/// Points that overflow come between, and must leave nothing behind.
#[track_caller]
pub fn check_gradient(density: &mut (impl Density + Send + ?Sized), at: &[f64]) {
    let mut gradient = vec![f64::NAN; at.len()];
    let value = density.log_density(at, Some(&mut gradient));
    assert_near(density.log_density(at, None), value, 1e-13);
    let mut portable = vec![f64::NAN; at.len()];
    for wild in [800.0, -800.0, f64::NAN] {
        density.log_density(&vec![wild; at.len()], Some(&mut portable));
    }
    assert_eq!(
        portably(|| density.log_density(at, Some(&mut portable))),
        value
    );
    assert_eq!(portable, gradient);
    let differences: Vec<f64> = (0..at.len())
        .map(|i| {
            let mut moved = |step: f64| {
                let mut x = at.to_vec();
                x[i] += step;
                density.log_density(&x, None)
            };
            (moved(1e-5) - moved(-1e-5)) / 2e-5
        })
        .collect();
    assert_all_near(&gradient, &differences, 2e-6);
}

/// Checks that `locate` undoes `write_draw`, and that every start which the model offers has a
/// finite density.
#[track_caller]
pub fn check_starts(target: &mut dyn Target, at: &[f64]) {
    let mut values = Vec::new();
    target.write_draw(at, &mut stream(1, &[]), &mut values);
    assert_all_near(&target.locate(&values), at, 1e-7);
    for start in [target.guesses(at), target.neighbours(at)].concat() {
        assert!(
            start.len() == at.len() && target.log_density(&start, None).is_finite(),
            "{start:?}"
        );
    }
}

/// Checks that two densities differ by a constant and the Jacobian of the map between their
/// coordinates.
#[track_caller]
pub fn check_same_posterior(adapted: &mut dyn Target, plain: &mut dyn Target) {
    let start = adapted.start();
    let gaps = [1, 2].map(|seed| {
        let mut to_plain = |x: &[f64]| {
            let mut values = Vec::new();
            adapted.write_draw(x, &mut stream(0, &[]), &mut values);
            plain.locate(&values)
        };
        let x = nearby(&start, seed);
        let y = to_plain(&x);
        let mut jacobian = Matrix::zeros(x.len(), x.len());
        for j in 0..x.len() {
            let mut moved = x.clone();
            moved[j] += 1e-7;
            for (i, moved) in to_plain(&moved).into_iter().enumerate() {
                jacobian[(i, j)] = (moved - y[i]) / 1e-7;
            }
        }
        let root = jacobian.root();
        let log_jacobian: f64 = (0..x.len()).map(|j| root[(j, j)].ln()).sum();
        adapted.log_density(&x, None) - plain.log_density(&y, None) - log_jacobian
    });
    assert_near(gaps[0], gaps[1], 1e-5);
}

/// Checks a bound against a path's values and the differences of its slopes, for t from -1 to 1.
/// Tells whether the bound is known.
#[track_caller]
pub fn check_bound(bound: Bound, path: impl Fn(f64) -> Dual<1>) -> bool {
    const STEP: f64 = 0.05;
    if !bound.derivatives[2].is_finite() {
        return false;
    }
    for t in [-0.95, -0.5, 0.0, 0.4, 0.95] {
        let (here, [before, after]) = (path(t), [-STEP, STEP].map(|h| path(t + h).slopes[0]));
        let (value, slope) = (here.value, here.slopes[0]);
        let found = [
            slope,
            (after - before) / (2.0 * STEP),
            (after - 2.0 * slope + before) / (STEP * STEP),
        ];
        let rounding = 1e-10 * (1.0 + value.abs() + slope.abs());
        let holds = |k: usize| found[k].abs() <= bound.derivatives[k] + rounding;
        assert!(
            (bound.low - rounding..=bound.high + rounding).contains(&value) && (0..3).all(holds),
            "{value} and {found:?} at {t} break {bound:?}"
        );
    }
    true
}

/// The log density of a zero-mean normal, without its constant.
pub fn normal_kernel(covariance: &Matrix, mut residual: Vec<f64>) -> f64 {
    let root = crate::math::triangular::root_of(covariance).unwrap();
    crate::math::triangular::solve_transposed(&root.data, root.rows, &mut residual);
    residual
        .iter()
        .enumerate()
        .map(|(i, x)| -0.5 * x * x - root[(i, i)].ln())
        .sum()
}

/// So many categories, in the tests of families that have them.
pub const CATEGORIES: usize = 4;

/// Rows of a family, made from positive `sizes` and some whole `counts`.
pub fn responses(family: AnyFamily, sizes: &[f64], counts: &[f64]) -> Observations {
    let (about, support) = (family.about(), family.about().support);
    let one = |(size, count): (&f64, &f64)| match about.atoms {
        _ if about.categories.is_some() => 1.0 + count % CATEGORIES as f64,
        _ if support.is_whole => count.min(support.upper),
        Atoms::AllZeros | Atoms::ZerosAndOnes if *count == 0.0 => 0.0,
        Atoms::ZerosAndOnes if *count == 1.0 => 1.0,
        _ if support.upper.is_finite() => support.upper * size / (1.0 + size),
        _ => *size,
    };
    let y: Vec<f64> = sizes.iter().zip(counts).map(one).collect();
    let part = |i: usize, k: usize| (y[i] + k as f64) % CATEGORIES as f64;
    let (trials, by_category) = match about.categories {
        Some(Categories::Counts) => (6.0, Some(Matrix::build(y.len(), CATEGORIES, part))),
        Some(Categories::Shares) => (
            1.0,
            Some(Matrix::build(y.len(), CATEGORIES, |i, k| {
                (0.1 * (1.0 + part(i, k))).ln()
            })),
        ),
        _ => (
            if about.is_ordinal() {
                CATEGORIES as f64
            } else {
                1.0
            },
            None,
        ),
    };
    Observations {
        trials: vec![trials; y.len()],
        y,
        by_category,
        ..Default::default()
    }
}

/// A prior within the range of a parameter, for responses from `least`.
pub fn scalar_prior(parameter: &Parameter, rate: f64, least: f64) -> Prior {
    let most = match parameter.domain {
        Domain::Unit => 1.0,
        _ if parameter.start == Start::BelowResponse => least,
        _ => f64::INFINITY,
    };
    bounded("gamma", &[2.0, rate], parameter.least, most)
}
