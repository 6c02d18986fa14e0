//! Each constraint's Jacobian and its way back.

use crate::constraint::Constraint;
use crate::scalar::Scalar::*;
use crate::test_traces::*;
use suffbayes_core::density::Density;
use suffbayes_core::math::{Matrix, triangular};
use suffbayes_core::random::stream;

pub const CONSTRAINTS: [Constraint; 10] = [
    Constraint::SumToZero,
    Constraint::SumToZeroMatrix(3),
    Constraint::Ordered,
    Constraint::PositiveOrdered,
    Constraint::Simplex,
    Constraint::UnitVector,
    Constraint::CorrMatrix,
    Constraint::CovMatrix,
    Constraint::CholeskyFactorCorr,
    Constraint::CholeskyFactorCov,
];

/// Checks the gradient and the way back, and the Jacobian of the `free` values by its determinant.
fn check_constrained(writer: &mut Writer, values: &Vector, free: Option<Vec<usize>>, what: &str) {
    const STEP: f64 = 1e-6;
    let result = writer.weighted_sum(values);
    let mut program = writer.program(&result);
    let x = uniforms(&mut stream(1, &[]), program.dim(), [-1.0, 1.0]);
    check_gradient(&mut program, &x, what);
    let (mut values, mut back, mut again) = (Vec::new(), vec![0.0; x.len()], Vec::new());
    let jacobian = program.constrain(&x, &mut values);
    program.unconstrain(&values, &mut back);
    program.constrain(&back, &mut again);
    values
        .iter()
        .zip(again)
        .for_each(|(want, got)| assert_near(got, *want, 1e-10, what));
    let Some(free) = free else { return };
    let slopes = Matrix::build(x.len(), x.len(), |i, j| {
        let [ahead, behind] = [STEP, -STEP].map(|step| {
            let (mut moved, mut values) = (x.clone(), Vec::new());
            moved[j] += step;
            program.constrain(&moved, &mut values);
            values[free[i]]
        });
        (ahead - behind) / (2.0 * STEP)
    });
    let root = triangular::root_of(&slopes.cross(&slopes)).unwrap();
    assert_near(
        jacobian,
        (0..x.len()).map(|j| root[(j, j)].ln()).sum(),
        1e-6,
        what,
    );
}

#[test]
fn every_constraint_has_its_jacobian_and_its_way_back() {
    for (constraint, size) in CONSTRAINTS
        .into_iter()
        .flat_map(|own| [2, 3, 5].map(|size| (own, size)))
    {
        let mut writer = Writer::default();
        let values = writer.declare(
            constraint,
            size,
            2,
            UNBOUNDED.map(|limit| known(&[limit])).each_ref(),
        );
        let width = constraint.values(size);
        let is_free = |k: &usize| {
            let (i, j) = (k % width % size, k % width / size);
            match constraint {
                Constraint::Simplex | Constraint::SumToZero => i + 1 < size,
                Constraint::SumToZeroMatrix(cols) => i + 1 < size && j + 1 < cols,
                Constraint::CorrMatrix | Constraint::CholeskyFactorCorr => i > j,
                _ => i >= j,
            }
        };
        let free = (constraint != Constraint::UnitVector)
            .then(|| (0..2 * width).filter(is_free).collect());
        check_constrained(
            &mut writer,
            &values,
            free,
            &format!("{constraint:?} {size}"),
        );
    }
}

#[test]
fn limits_may_depend_on_earlier_parameters() {
    for is_given in [
        [true, false, false],
        [false, true, false],
        [true, true, false],
        [false, false, true],
    ] {
        let mut writer = Writer::default();
        let first = writer.reals(&[0.0, 0.0]);
        let width = writer.map(Exp, &[&first.pick([1, 0].into_iter())]);
        let varying = [
            first.clone(),
            writer.map(Add, &[&first, &width]),
            first,
            width,
        ];
        let limits: [Vector; 4] = std::array::from_fn(|k| {
            if is_given[k.min(2)] {
                varying[k].clone()
            } else {
                known(&[UNBOUNDED[k]])
            }
        });
        let values = writer.declare(Constraint::Real, 1, 2, limits.each_ref());
        check_constrained(
            &mut writer,
            &values,
            Some((0..4).collect()),
            &format!("{is_given:?}"),
        );
    }
}
