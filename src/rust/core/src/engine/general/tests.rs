use super::*;
use crate::family::Name;
use crate::parameter::CovarianceSpec;
use crate::testing::*;

const CELLS: usize = 300;

/// The first two groupings nest and the third is crossed with them.
fn spec(family: Name, groupings: usize) -> Spec {
    let grouping = |level: fn(usize) -> usize, q: usize, seed: u64| {
        let mut z = random_matrix(CELLS, q, seed);
        z.col_mut(0).fill(1.0);
        let level: Vec<i32> = (0..CELLS).map(|i| level(i) as i32 + 1).collect();
        let covariance = CovarianceSpec {
            sd: vec![positive("normal", &[0.0, 1.0]); q],
            block_sizes: vec![q],
            eta: vec![2.0],
        };
        Grouping {
            z,
            levels: *level.iter().max().unwrap() as usize,
            level,
            covariance,
        }
    };
    let shaped = matches!(family, Name::Negbinomial | Name::Gamma);
    Spec {
        family,
        x: Matrix::build(CELLS, 6, |i, j| {
            0.3 * ((i / [CELLS, 10, 1, 1, 100, 1][j] * (j + 1)) as f64).cos()
        }),
        offset: vec![0.1; CELLS],
        total: (0..CELLS)
            .map(|i| (i * i % 5 + usize::from(matches!(family, Name::Gamma))) as f64)
            .collect(),
        size: vec![5.0; CELLS],
        tabled: vec![if matches!(family, Name::Gamma) {
            -0.2
        } else {
            3.0
        }],
        tabled_count: vec![f64::from(shaped) * 100.0],
        coefficients: assorted_priors(),
        shape: vec![positive("gamma", &[2.0, 1.0]); usize::from(shaped)],
        groupings: [
            grouping(|i| i / 10, 3, 1),
            grouping(|i| i / 100, 2, 3),
            grouping(|i| i % 7, 1, 2),
        ][..groupings]
            .to_vec(),
    }
}

/// The first grouping's last slope and the second's only one are on predictors far from zero.
fn with_far_slopes(mut spec: Spec) -> Spec {
    for (grouping, centre) in spec.groupings.iter_mut().zip([12.0, -7.0]) {
        let last = grouping.z.cols - 1;
        grouping
            .z
            .col_mut(last)
            .iter_mut()
            .for_each(|x| *x += centre);
        assert_eq!(FarSlope::find(grouping)[0].slope, last);
    }
    spec
}

#[test]
fn gradients_match_finite_differences_and_starts_are_usable() {
    for family in [
        Name::Poisson,
        Name::Logit,
        Name::Probit,
        Name::Cloglog,
        Name::Negbinomial,
        Name::Gamma,
    ] {
        let specs = [0, 2, 3]
            .map(|groupings| spec(family, groupings))
            .into_iter()
            .chain([with_far_slopes(spec(family, 2))]);
        for (spec, plain) in specs
            .map(|spec| (spec, false))
            .chain([(spec(family, 3), true)])
        {
            let mut model = Glm::new(&spec, plain, &Job::default()).unwrap();
            let x = nearby(&model.start(), 1);
            check_gradient(&mut model, &x);
            let effects = if plain { 0 } else { model.groups.dim() };
            check_starts(&mut model, &[&vec![0.0; effects], &x[effects..]].concat());
        }
    }
}

#[test]
fn adapted_coordinates_carry_the_plain_density() {
    [2, 3]
        .map(|groupings| spec(Name::Poisson, groupings))
        .iter()
        .for_each(check_change_of_coordinates);
    check_change_of_coordinates(&with_far_slopes(spec(Name::Poisson, 2)));
}

fn check_change_of_coordinates(spec: &Spec) {
    let [mut adapted, mut plain] =
        [false, true].map(|plain| Glm::new(spec, plain, &Job::default()).unwrap());
    check_same_posterior(&mut adapted, &mut plain);
}

#[test]
fn separation_is_found_only_where_it_exists() {
    for family in [Name::Poisson, Name::Logit, Name::Probit, Name::Cloglog] {
        let mut spec = spec(family, 0);
        assert_eq!(separating_direction(&spec, &Job::default()), Ok(None));
        for i in 0..CELLS {
            spec.x[(i, 2)] = f64::from(i % 5 == 0);
        }
        let direction = separating_direction(&spec, &Job::default())
            .unwrap()
            .unwrap();
        assert!(
            (0..6).all(|j| (direction[j].abs() > 1e-3) == (j == 2)),
            "{direction:?}"
        );
    }
}
