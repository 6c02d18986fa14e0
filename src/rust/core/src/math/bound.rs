//! Bounds on a quantity and on its first three derivatives, along any straight path through a box.
//!
//! The path is `centre + t * step` for `|t| <= 1`, with each entry of `step` within its *reach*.
//! Sums, products and compositions follow the rules of Leibniz and Faà di Bruno with every term
//! taken at its largest. Where no bound is known, the derivatives are NaN.

use super::Dual;
use super::special::{
    LN_SQRT_2PI, exp, exp_unbounded, ln_1p, ln_complement, ln_unbounded, softplus,
};
use std::ops::{Add, Mul, Neg, Sub};

#[derive(Clone, Copy, Debug)]
pub struct Bound {
    pub low: f64,
    pub high: f64,
    /// The largest sizes of the first, second and third derivatives by t.
    pub derivatives: [f64; 3],
}

impl Bound {
    pub const UNKNOWN: Self = Self {
        low: f64::NAN,
        high: f64::NAN,
        derivatives: [f64::NAN; 3],
    };

    #[inline(always)]
    pub fn constant(value: f64) -> Self {
        Self::variable(value, 0.0)
    }

    #[inline(always)]
    pub fn variable(centre: f64, reach: f64) -> Self {
        Self {
            low: centre - reach,
            high: centre + reach,
            derivatives: [reach, 0.0, 0.0],
        }
    }

    #[inline(always)]
    fn farthest(self) -> f64 {
        self.high.max(-self.low)
    }

    #[inline(always)]
    fn nearest(self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }

    /// A function of this quantity, given its range here and the sizes of its three derivatives.
    #[inline(always)]
    fn chain(self, [low, high]: [f64; 2], [first, second, third]: [f64; 3]) -> Self {
        let [a, b, c] = self.derivatives;
        Self {
            low,
            high,
            derivatives: [
                first * a,
                second * a * a + first * b,
                third * a * a * a + 3.0 * second * a * b + first * c,
            ],
        }
    }

    #[inline(always)]
    fn if_positive(self) -> Self {
        if self.low > 0.0 { self } else { Self::UNKNOWN }
    }

    /// As a product, but zero for a `count` of zero even if this is unknown.
    #[inline(always)]
    pub fn times(self, count: f64) -> Self {
        if count == 0.0 {
            Self::constant(0.0)
        } else {
            self * count
        }
    }

    #[inline(always)]
    pub fn square(self) -> Self {
        let (near, far) = (self.nearest(), self.farthest());
        self.chain([near * near, far * far], [2.0 * far, 2.0, 0.0])
    }

    pub fn recip(self) -> Self {
        let size = 1.0 / self.nearest();
        let sizes = [size * size, 2.0 * size.powi(3), 6.0 * size.powi(4)];
        if size.is_finite() {
            self.chain([1.0 / self.high, 1.0 / self.low], sizes)
        } else {
            Self::UNKNOWN
        }
    }

    #[inline(always)]
    pub fn exp(self) -> Self {
        let high = exp_unbounded(self.high);
        self.chain([exp_unbounded(self.low), high], [high; 3])
    }

    /// e^x - 1 - x, which is far smaller than its terms near zero.
    #[inline(always)]
    pub fn exp_excess(self) -> Self {
        let Self { low, high, .. } = self.exp();
        let largest = (low - 1.0 - self.low).max(high - 1.0 - self.high);
        self.chain([0.0, largest], [(high - 1.0).max(1.0 - low), high, high])
    }

    #[inline(always)]
    pub fn ln(self) -> Self {
        let size = 1.0 / self.low;
        self.if_positive().chain(
            [ln_unbounded(self.low), ln_unbounded(self.high)],
            [size, size * size, 2.0 * size * size * size],
        )
    }

    /// ln(1 + e^x). With p its slope, the next derivatives are `p (1 - p)` and that times
    /// `1 - 2 p`, which is at most `1 / (6 sqrt(3))`.
    #[inline(always)]
    pub fn softplus(self) -> Self {
        let (odds, (high, slope)) = (exp(-self.nearest()), softplus(self.high));
        let curve = odds / ((1.0 + odds) * (1.0 + odds));
        self.chain(
            [softplus(self.low).0, high],
            [slope, curve, curve.min(0.096_23)],
        )
    }

    /// ln p and ln(1 - p), from the logit of p.
    #[inline(always)]
    pub fn log_chances(self) -> [Self; 2] {
        [-(-self).softplus(), -self.softplus()]
    }

    /// ln(1 + x^2), which is twice the real part of ln(x + i).
    pub fn ln_1p_square(self) -> Self {
        let (near, far) = (self.nearest(), self.farthest());
        let size = 1.0 / near.hypot(1.0);
        self.chain(
            [ln_1p(near * near), ln_1p(far * far)],
            [
                2.0 * far.min(size).min(0.5),
                2.0 * size * size,
                4.0 * (3.0 * far).min(size * size * size),
            ],
        )
    }

    /// ln(1 - e^x) for negative x.
    pub fn ln_complement(self) -> Self {
        let ((low, slope), (high, _)) = (ln_complement(self.high), ln_complement(self.low));
        let curve = -slope * (1.0 - slope);
        (-(-self).if_positive()).chain([low, high], [-slope, curve, curve * (1.0 - 2.0 * slope)])
    }

    /// The imaginary part of ln(1 + i x).
    pub fn atan(self) -> Self {
        let size = 1.0 / self.nearest().hypot(1.0);
        self.chain(
            [self.low.atan(), self.high.atan()],
            [
                size * size,
                (2.0 * self.farthest()).min(size * size),
                2.0 * size * size * size,
            ],
        )
    }

    /// `x / sqrt(1 + x^2)`.
    pub fn sine_of_atan(self) -> Self {
        let (size, at) = (1.0 / self.nearest().hypot(1.0), |x: f64| x / x.hypot(1.0));
        self.chain(
            [at(self.low), at(self.high)],
            [
                size.powi(3),
                (3.0 * size.powi(4)).min(0.86),
                (12.0 * size.powi(5)).min(3.0),
            ],
        )
    }

    /// 1 - cos(x).
    pub fn versine(self) -> Self {
        let far = self.farthest();
        self.chain(
            [0.0, (0.5 * far * far).min(2.0)],
            [far.min(1.0), 1.0, far.min(1.0)],
        )
    }

    /// ln(I0(x) e^-x). Its derivatives are cumulants of a von Mises variable's versine. Times the
    /// first three powers of x, they peak at 0.61, 0.69 and 1.66.
    pub fn ln_scaled_bessel(self) -> Self {
        let at = |x: f64| Dual::<0>::constant(x).ln_scaled_bessel().value;
        let size = 1.0 / self.low;
        self.if_positive().chain(
            [at(self.high), at(self.low)],
            [
                (0.7 * size).min(1.0),
                (0.8 * size * size).min(0.5),
                (2.0 * size.powi(3)).min(0.8),
            ],
        )
    }

    /// Holds for any weighted mean of the two, with fixed weights.
    pub fn hull(self, other: Self) -> Self {
        let is_known = (self.derivatives[2] + other.derivatives[2]).is_finite();
        let hull = Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            derivatives: std::array::from_fn(|k| self.derivatives[k].max(other.derivatives[k])),
        };
        if is_known { hull } else { Self::UNKNOWN }
    }

    /// The log of any mean of the exponentials of quantities that each have this bound. Its
    /// derivatives are cumulants of theirs, and the third of a variable within 1 is within 0.77.
    pub fn ln_mean_exp(self) -> Self {
        let [a, b, c] = self.derivatives;
        Self {
            derivatives: [a, b + a * a, c + 3.0 * a * b + 0.77 * a * a * a],
            ..self
        }
    }

    /// The log of the sum of the exponentials. Taking the cumulants term by term is the tighter
    /// where those that move most have small shares.
    pub fn ln_sum_exp(terms: &[Self]) -> Self {
        let hull = terms.iter().copied().fold(terms[0], Self::hull);
        let total = |end: fn(&Self) -> f64| {
            let top = terms.iter().map(end).fold(f64::MIN, f64::max);
            top + ln_unbounded(terms.iter().map(|term| exp(end(term) - top)).sum())
        };
        let (low, high) = (total(|term| term.low), total(|term| term.high));
        let share = |term: &Self| exp((term.high - low).min(0.0));
        let first: f64 = terms
            .iter()
            .map(|term| share(term) * term.derivatives[0])
            .sum();
        let (mean, mut sizes) = (first.min(hull.derivatives[0]), [0.0; 3]);
        for term in terms {
            let ([a, b, c], share) = (term.derivatives, share(term));
            let gap = a + mean;
            sizes[0] += share * a;
            sizes[1] += share * (b + a * a);
            sizes[2] += share * (c + gap * (3.0 * b + gap * gap));
        }
        let plain = hull.ln_mean_exp().derivatives;
        let least = |k: usize| {
            if sizes[k] < plain[k] {
                sizes[k]
            } else {
                plain[k]
            }
        };
        Self {
            low,
            high,
            derivatives: std::array::from_fn(least),
        }
    }

    pub fn asinh(self) -> Self {
        let size = 1.0 / self.nearest().hypot(1.0);
        self.chain(
            [self.low.asinh(), self.high.asinh()],
            [size, size * size, 2.0 * size * size * size],
        )
    }

    /// ln Phi(x). Its slope is the inverse Mills ratio, whose own slope is within 1 and whose
    /// curvature is within 0.3.
    pub fn ln_normal_cdf(self) -> Self {
        let (below, above) = ((-self.low).max(0.0), self.low.max(0.0));
        let slope = below + 0.8 * exp(-0.5 * above * above);
        self.chain(
            [-(0.7 + below * (0.8 + 0.5 * below)), 0.0],
            [slope, 1.0, 0.3],
        )
    }

    /// The logit of Phi(x), an odd function whose slope rises from 1.596 as fast as x at most.
    pub fn probit_logit(self) -> Self {
        let outer = |x: f64| x * (1.6 + 0.5 * x.abs());
        let (low, high, far) = (self.low, self.high, self.farthest());
        self.chain(
            [outer(low).min(1.59 * low), outer(high).max(1.59 * high)],
            [
                1.6 + far * (0.22 * far).min(1.0),
                (0.44 * far).min(1.0),
                0.44,
            ],
        )
    }

    /// The logit of `1 - exp(-h)`, with `h = e^x`. It lies between `x + h / 2` and `x + h`.
    pub fn cloglog_logit(self) -> Self {
        let rate = self.exp();
        self.chain(
            [self.low + 0.5 * rate.low, self.high + rate.high],
            [1.0 + rate.high, rate.high, 1.3 * rate.high],
        )
    }

    /// The log chances of an event by now and of none, from the log of its cumulative hazard.
    pub fn hazard_tails(self) -> [Self; 2] {
        [self.cloglog_logit().log_chances()[0], -self.exp()]
    }

    /// ln Gamma(x) - (x ln x - x), by Stirling's series and the usual bounds on the polygamma
    /// functions.
    pub fn ln_gamma_excess(self) -> Self {
        let (low, high, size) = (self.low, self.high, 1.0 / self.low);
        let series = |x: f64| LN_SQRT_2PI - 0.5 * ln_unbounded(x) + 1.0 / (12.0 * x);
        self.if_positive().chain(
            [series(high) - 1.0 / (360.0 * high.powi(3)), series(low)],
            [size, size * size, 2.0 * size * size * size],
        )
    }

    pub fn ln_gamma(self) -> Self {
        self.ln_gamma_excess() + self * (self.ln() - 1.0)
    }
}

impl Neg for Bound {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self {
            low: -self.high,
            high: -self.low,
            ..self
        }
    }
}

impl Add for Bound {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let ([a, b, c], [d, e, f]) = (self.derivatives, other.derivatives);
        Self {
            low: self.low + other.low,
            high: self.high + other.high,
            derivatives: [a + d, b + e, c + f],
        }
    }
}

impl Sub for Bound {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Bound {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let ([a, b, c], [d, e, f]) = (self.derivatives, other.derivatives);
        let (own, its) = (self.farthest(), other.farthest());
        let (one, two) = (self * other.low, self * other.high);
        Self {
            low: one.low.min(two.low),
            high: one.high.max(two.high),
            derivatives: [
                a * its + own * d,
                b * its + 2.0 * a * d + own * e,
                c * its + 3.0 * (b * d + a * e) + own * f,
            ],
        }
    }
}

impl Add<f64> for Bound {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: f64) -> Self {
        Self {
            low: self.low + other,
            high: self.high + other,
            ..self
        }
    }
}

impl Sub<f64> for Bound {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: f64) -> Self {
        self + -other
    }
}

impl Sub<Bound> for f64 {
    type Output = Bound;
    #[inline(always)]
    fn sub(self, other: Bound) -> Bound {
        -other + self
    }
}

impl Mul<f64> for Bound {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: f64) -> Self {
        let ([a, b, c], size) = (self.derivatives, other.abs());
        let (one, two) = (self.low * other, self.high * other);
        Self {
            low: one.min(two),
            high: one.max(two),
            derivatives: [a * size, b * size, c * size],
        }
    }
}

#[test]
fn each_function_keeps_within_its_bound() {
    use crate::testing::check_bound;
    type Case = (fn(Bound) -> Bound, fn(Dual<1>) -> Dual<1>);
    let cases: [Case; 20] = [
        (Bound::sine_of_atan, |x| {
            x * (x.square().ln_1p() * -0.5).exp()
        }),
        (|x| (-x).ln_complement(), |x| (-x).ln_complement()),
        (Bound::atan, |x| {
            x.chain(x.value.atan(), 1.0 / (1.0 + x.value * x.value))
        }),
        (Bound::versine, Dual::versine),
        (Bound::ln_scaled_bessel, Dual::ln_scaled_bessel),
        (
            |x| x.hull(-x).ln_mean_exp(),
            |x| (x + 0.3f64.ln()).ln_add(0.7f64.ln() - x),
        ),
        (
            |x| Bound::ln_sum_exp(&[x * 0.1, x.square() * -0.2, x * 3.0 - 6.0]),
            |x| (x * 0.1).ln_add(x.square() * -0.2).ln_add(x * 3.0 - 6.0),
        ),
        (Bound::square, Dual::square),
        (Bound::recip, Dual::recip),
        (Bound::exp, Dual::exp),
        (Bound::exp_excess, |x| x.exp() - 1.0 - x),
        (Bound::ln, Dual::ln),
        (Bound::softplus, Dual::softplus),
        (Bound::ln_1p_square, |x| x.square().ln_1p()),
        (Bound::asinh, |x| {
            x.chain(x.value.asinh(), 1.0 / x.value.hypot(1.0))
        }),
        (Bound::ln_normal_cdf, Dual::ln_normal_cdf),
        (Bound::probit_logit, |x| {
            x.ln_normal_cdf() - (-x).ln_normal_cdf()
        }),
        (Bound::cloglog_logit, |x| {
            (-x.exp()).ln_complement() + x.exp()
        }),
        (Bound::ln_gamma_excess, Dual::ln_gamma_excess),
        (Bound::ln_gamma, Dual::ln_gamma),
    ];
    for (number, (bound, function)) in cases.into_iter().enumerate() {
        println!("function {number}");
        let mut known = 0;
        for (centre, reach) in (-400..400).flat_map(|i| [(i, 0.02), (i, 0.7)]) {
            let centre = 0.0301 * f64::from(centre);
            let own = bound(Bound::variable(centre, reach));
            let path = |t: f64| function(Dual::variable(0, t) * reach + centre);
            known += usize::from(check_bound(own, path));
            // The rules for products and compositions.
            let mixed = |x: Dual<1>| function((x * 0.1).exp() * x) * (x - 1.0);
            let x = Bound::variable(centre * 0.3, reach);
            check_bound(bound((x * 0.1).exp() * x) * (x - 1.0), |t| {
                mixed(Dual::variable(0, t) * reach + centre * 0.3)
            });
        }
        assert!(known > 700);
    }
}
