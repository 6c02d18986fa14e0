//! Integrals that have no closed form, by the tanh-sinh rule. Its points crowd towards both ends,
//! so it suits a function that is smooth inside a range, however fast it changes at an end.

use std::sync::LazyLock;

/// For each point in the first half of the unit interval: where it is, and its weight.
static POINTS: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
    const STEP: f64 = 1.0 / 24.0;
    let point = |k: i32| {
        let t = STEP * (f64::from(k) + 0.5);
        let place = 1.0 / (1.0 + (std::f64::consts::PI * t.sinh()).exp());
        (
            place,
            STEP * std::f64::consts::PI * t.cosh() * place * (1.0 - place),
        )
    };
    (0..78).map(point).collect()
});

/// Of several functions at once, from 0 to `width`.
pub fn integrate<const N: usize>(width: f64, functions: impl Fn(f64) -> [f64; N]) -> [f64; N] {
    let mut sums = [0.0; N];
    for (place, weight) in POINTS.iter().rev() {
        let (near, far) = (functions(width * place), functions(width * (1.0 - place)));
        (0..N).for_each(|k| sums[k] += width * weight * (near[k] + far[k]));
    }
    sums
}

#[test]
fn integrals_match_their_closed_forms() {
    let found = integrate(3.0, |x| {
        [x.sin(), (-300.0 * x).exp() * 300.0, 1.0 / (1.0 + x * x)]
    });
    crate::testing::assert_all_near(&found, &[1.0 - 3f64.cos(), 1.0, 3f64.atan()], 1e-13);
}
