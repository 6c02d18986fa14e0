//! Binomial and Bernoulli. A cell holds the successes and the failures.

use super::{Cell, Family, Row, Shape};
use crate::math::special::{
    LEAST_EXPONENT, exp, exp_unbounded, ln, ln_1p, ln_normal_cdf, normal_quantile, softplus,
};
use crate::random::Rng;
use rand_distr::Distribution;
use std::marker::PhantomData;

pub trait Link {
    /// ln p and its derivative, then ln(1 - p) and its derivative.
    fn log_probabilities(eta: f64) -> [f64; 4];

    /// ln p and ln(1 - p), without saturating.
    #[inline(always)]
    fn exact_logs(eta: f64) -> [f64; 2] {
        let [yes, _, no, _] = Self::log_probabilities(eta);
        [yes, no]
    }

    fn link(p: f64) -> f64;
}

pub struct Logit;
pub struct Probit;
pub struct Cloglog;

impl Link for Logit {
    #[inline(always)]
    fn log_probabilities(eta: f64) -> [f64; 4] {
        let (log, rarer) = softplus(-eta.abs());
        if eta > 0.0 {
            [-log, rarer, -log - eta, rarer - 1.0]
        } else {
            [eta - log, 1.0 - rarer, -log, -rarer]
        }
    }

    fn link(p: f64) -> f64 {
        (p / (1.0 - p)).ln()
    }
}

impl Link for Probit {
    #[inline(always)]
    fn log_probabilities(eta: f64) -> [f64; 4] {
        let ((yes, yes_slope), (no, no_slope)) = (ln_normal_cdf(eta), ln_normal_cdf(-eta));
        [yes, yes_slope, no, -no_slope]
    }

    fn link(p: f64) -> f64 {
        normal_quantile(p)
    }
}

impl Link for Cloglog {
    #[inline(always)]
    fn log_probabilities(eta: f64) -> [f64; 4] {
        let rate = exp(eta);
        let survival = exp(-rate);
        let tail = 1.0 / 24.0 - rate * (1.0 / 120.0 - rate * (1.0 / 720.0));
        let series = rate * (1.0 - rate * (1.0 / 2.0 - rate * (1.0 / 6.0 - rate * tail)));
        let p = if rate < 0.01 { series } else { 1.0 - survival };
        // Where `rate` has saturated, ln p goes on falling with eta.
        let yes = ln(p) + (eta - LEAST_EXPONENT).min(0.0);
        [
            yes,
            if rate < 700.0 {
                rate * survival / p
            } else {
                0.0
            },
            -rate,
            -rate,
        ]
    }

    #[inline(always)]
    fn exact_logs(eta: f64) -> [f64; 2] {
        let rate = exp_unbounded(eta);
        [
            if rate > 1.0 {
                ln_1p(-exp_unbounded(-rate))
            } else {
                Self::log_probabilities(eta)[0]
            },
            -rate,
        ]
    }

    fn link(p: f64) -> f64 {
        (-(-p).ln_1p()).ln()
    }
}

pub struct Binomial<L>(PhantomData<L>);

impl<L: Link> Family for Binomial<L> {
    fn prepare(successes: f64, trials: f64) -> Cell {
        Cell {
            a: successes,
            b: (trials - successes).max(0.0),
            shift: 0.0,
        }
    }

    #[inline(always)]
    fn cell(eta: f64, a: f64, b: f64, _: Shape) -> [f64; 3] {
        let [yes, yes_slope, no, no_slope] = L::log_probabilities(eta);
        [a * yes + b * no, a * yes_slope + b * no_slope, 0.0]
    }

    fn row(y: f64, trials: f64) -> Row {
        let constant =
            libm::lgamma(trials + 1.0) - libm::lgamma(y + 1.0) - libm::lgamma(trials - y + 1.0);
        Row {
            cell: Self::prepare(y, trials),
            tabled: None,
            constant,
        }
    }

    #[inline(always)]
    fn row_log_lik(eta: f64, row: &Row, _: Shape) -> f64 {
        let [yes, no] = L::exact_logs(eta);
        let times = |count: f64, log: f64| if count > 0.0 { count * log } else { 0.0 };
        times(row.cell.a, yes) + times(row.cell.b, no) + row.constant
    }

    fn start(a: f64, b: f64) -> f64 {
        L::link((a + 0.5) / (a + b + 1.0))
    }

    #[inline(always)]
    fn inverse_link(eta: f64) -> f64 {
        exp_unbounded(L::log_probabilities(eta)[0])
    }

    fn draw(eta: f64, trials: f64, _: f64, rng: &mut Rng) -> f64 {
        let p = Self::inverse_link(eta).min(1.0);
        if trials == 1.0 {
            return f64::from(crate::random::uniform(rng) < p);
        }
        rand_distr::Binomial::new(trials as u64, p)
            .map_or(f64::NAN, |binomial| binomial.sample(rng) as f64)
    }
}
