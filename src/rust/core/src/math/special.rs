//! Special functions. `exp`, `ln` and `ln_1p` have no branches or tables, so loops over them
//! vectorise.

use super::Lanes;
use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

pub const LN_SQRT_2PI: f64 = 0.918_938_533_204_672_8;
/// ln 2 in two parts; a whole number times the first is exact.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xFFFF_FFFF);
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;
/// Adding 1.5 * 2^52 rounds to a whole number and leaves it in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// Below this, [`exp`] is constant.
pub const LEAST_EXPONENT: f64 = -708.0;

/// Saturates near the ends of the double range.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let x = x.clamp(LEAST_EXPONENT, 709.0);
    let shifted = x * LOG2_E + ROUNDER;
    let whole = shifted - ROUNDER;
    let r = (x - whole * LN_2_HIGH) - whole * LN_2_LOW;
    exp_of_small(r) * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

/// For `r` within half of ln 2 of zero.
#[inline(always)]
pub fn exp_of_small(r: f64) -> f64 {
    let r2 = r * r;
    let r4 = r2 * r2;
    let low = (1.0 / 2.0 + r * (1.0 / 6.0)) + r2 * (1.0 / 24.0 + r * (1.0 / 120.0));
    let middle = (1.0 / 720.0 + r * (1.0 / 5040.0)) + r2 * (1.0 / 40320.0 + r * (1.0 / 362_880.0));
    let high = (1.0 / 3_628_800.0 + r * (1.0 / 39_916_800.0)) + r2 * (1.0 / 479_001_600.0);
    1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
}

/// For `r` within 1/16 of zero.
#[inline(always)]
pub fn exp_of_tiny(r: f64) -> f64 {
    let r2 = r * r;
    let low = (1.0 / 2.0 + r * (1.0 / 6.0)) + r2 * (1.0 / 24.0 + r * (1.0 / 120.0));
    let high = (1.0 / 720.0 + r * (1.0 / 5040.0)) + r2 * (1.0 / 40320.0);
    1.0 + (r + r2 * (low + r2 * r2 * high))
}

/// Overflows and underflows where a double does.
#[inline(always)]
pub fn exp_unbounded(x: f64) -> f64 {
    let root = exp(0.5 * x);
    root * root
}

/// For positive, normal `x`; an infinity or NaN gives NaN.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const HALF_ROOT: u64 = (SQRT_2 / 2.0).to_bits();
    let moved = x.to_bits().wrapping_add(1f64.to_bits() - HALF_ROOT);
    let mantissa = f64::from_bits((moved & ((1 << 52) - 1)) + HALF_ROOT);
    let exponent = f64::from_bits(ROUNDER.to_bits() | (moved >> 52)) - (ROUNDER + 1023.0);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let t = s * s;
    let t2 = t * t;
    let t4 = t2 * t2;
    let low = (2.0 / 3.0 + t * (2.0 / 5.0)) + t2 * (2.0 / 7.0 + t * (2.0 / 9.0));
    let middle = (2.0 / 11.0 + t * (2.0 / 13.0)) + t2 * (2.0 / 15.0 + t * (2.0 / 17.0));
    let series = low + t4 * (middle + t4 * (2.0 / 19.0));
    exponent * LN_2 + s * (2.0 + t * series) + x * 0.0
}

/// For any `x`. A subnormal one counts as zero.
#[inline(always)]
pub fn ln_unbounded(x: f64) -> f64 {
    let small = if x >= 0.0 {
        f64::NEG_INFINITY
    } else {
        f64::NAN
    };
    let large = if x == f64::INFINITY { x } else { ln(x) };
    if x >= f64::MIN_POSITIVE { large } else { small }
}

#[inline(always)]
pub fn ln_lanes(x: Lanes) -> Lanes {
    Lanes::build(
        #[inline(always)]
        |i| ln(x.0[i]),
    )
}

/// ln(1 + x) for x > -1.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let rounded = 1.0 + x;
    ln(rounded) + (x - (rounded - 1.0)) / rounded
}

/// ln(1 + e^x) and its derivative, the logistic function.
#[inline(always)]
pub fn softplus(x: f64) -> (f64, f64) {
    let small = exp(-x.abs());
    let rounded = 1.0 + small;
    let inverse = 1.0 / rounded;
    let log = ln(rounded) + (small - (rounded - 1.0)) * inverse;
    if x > 0.0 {
        (x + log, inverse)
    } else {
        (log, small * inverse)
    }
}

/// ln Phi(x) and its derivative.
pub fn ln_normal_cdf(x: f64) -> (f64, f64) {
    if x < -30.0 {
        let t = 1.0 / (x * x);
        let series = (0..7)
            .rev()
            .fold(1.0, |rest, k| 1.0 - f64::from(2 * k + 1) * t * rest);
        return (-0.5 * x * x - LN_SQRT_2PI + (series / -x).ln(), -x / series);
    }
    let tail = 0.5 * libm::erfc(x.abs() / SQRT_2);
    let density = exp(-0.5 * x * x - LN_SQRT_2PI);
    if x > 0.0 {
        (ln_1p(-tail), density / (1.0 - tail))
    } else {
        (ln(tail), density / tail)
    }
}

pub fn normal_quantile(p: f64) -> f64 {
    -SQRT_2 * statrs::function::erf::erfc_inv(2.0 * p)
}

/// ln Gamma(x) - (x ln x - x) and its derivative. Differences of these keep their digits at huge
/// `x`.
#[inline]
pub fn ln_gamma_excess(x: f64) -> (f64, f64) {
    let log = x.ln();
    if x >= 15.0 {
        let (r, t) = (1.0 / x, 1.0 / (x * x));
        let value = r * (1.0 / 12.0 - t * (1.0 / 360.0 - t * (1.0 / 1260.0 - t / 1680.0)));
        let slope = t * (1.0 / 12.0 - t * (1.0 / 120.0 - t * (1.0 / 252.0 - t / 240.0)));
        (LN_SQRT_2PI - 0.5 * log + value, -0.5 * r - slope)
    } else if x > 0.0 {
        (
            libm::lgamma(x) - x * log + x,
            statrs::function::gamma::digamma(x) - log,
        )
    } else {
        (f64::NAN, f64::NAN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_near;

    #[test]
    fn branch_free_functions_match_the_standard_library() {
        for i in -7000..7000 {
            let x = f64::from(i) * 0.100_3;
            assert_near(exp(x) / x.exp(), 1.0, 1e-15);
            assert_near(ln(x.exp()), x.exp().ln(), 1e-15);
            assert_near(ln_1p(x.exp()) / x.exp().ln_1p(), 1.0, 2e-15);
            assert_near(softplus(x).0 / x.exp().ln_1p(), 1.0, 3e-15);
            assert_near(softplus(x).1 * (1.0 + (-x).exp()), 1.0, 2e-15);
        }
        assert!(exp(f64::NAN).is_nan() && ln(f64::NAN).is_nan() && ln(f64::INFINITY).is_nan());
    }

    #[test]
    fn the_unbounded_exponential_reaches_both_ends() {
        for x in [-720.0, -1.5, 0.0, 30.0, 709.7] {
            assert_near(exp_unbounded(x) / f64::exp(x), 1.0, 1e-10);
        }
        assert_eq!(
            [exp_unbounded(-800.0), exp_unbounded(710.0)],
            [0.0, f64::INFINITY]
        );
    }

    #[test]
    fn series_join_the_direct_forms() {
        assert_near(
            ln_normal_cdf(-31.0).0,
            (0.5 * libm::erfc(31.0 / SQRT_2)).ln(),
            1e-13,
        );
        assert_near(
            ln_normal_cdf(-30.0 - 1e-9).1,
            ln_normal_cdf(-30.0 + 1e-9).1,
            1e-9,
        );
        assert_near(
            ln_gamma_excess(16.0).0,
            libm::lgamma(16.0) - 16.0 * 16f64.ln() + 16.0,
            1e-13,
        );
        assert_near(
            ln_gamma_excess(16.0).1,
            statrs::function::gamma::digamma(16.0) - 16f64.ln(),
            1e-12,
        );
    }
}
