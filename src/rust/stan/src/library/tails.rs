//! The tails of distributions of one number, and what follows from them: truncation and quantiles.

use super::distribution::{Distribution, Point, summed};
use crate::fault::Result;
use crate::number::{IMPOSSIBLE, NAN, Number, ZERO};
use crate::value::Value;

impl Distribution {
    pub fn support(&self, point: Point) -> [Number; 2] {
        self.single()
            .and_then(|own| own.support)
            .map_or(self.variate().ends(), |own| own(point))
    }

    /// At any variate, with parameters that have been checked.
    pub fn tail_at(&self, point: Point, is_upper: bool) -> Number {
        let tail = self
            .single()
            .and_then(|own| own.tail)
            .expect("the checker found a tail");
        let ([lower, upper], x) = (self.support(point), point[0]);
        let [none, all] = if is_upper {
            [ZERO, IMPOSSIBLE]
        } else {
            [IMPOSSIBLE, ZERO]
        };
        let is_open =
            |end: Number| end.known().is_some_and(f64::is_infinite) && x.current().is_none();
        let has_some = match self.is_discrete() {
            _ if is_open(lower) => true.into(),
            true => lower.at_most(x),
            false => lower.below(x),
        };
        let is_short = if is_open(upper) {
            true.into()
        } else {
            x.below(upper)
        };
        let is_inside = (has_some * is_short).current() != Some(0.0);
        has_some.select(
            is_short.select(
                if is_inside {
                    tail(point, is_upper)
                } else {
                    NAN
                },
                all,
            ),
            none,
        )
    }

    pub fn log_tail(&self, given: &[Value], is_upper: bool) -> Result<Number> {
        let one = |k: usize| {
            self.point(given, k, 1, false)
                .map(|(point, penalty)| self.tail_at(point, is_upper) + penalty)
        };
        summed(self.members(given)?, one)
    }

    /// Of the values between two ends, both of which count.
    pub fn log_mass(&self, mut point: Point, [lower, upper]: [Number; 2]) -> Number {
        let mut tail = |x: Number, is_upper: bool| {
            point[0] = x;
            self.tail_at(point, is_upper)
        };
        let lower = lower - f64::from(self.is_discrete());
        let above = tail(lower, true);
        if upper.known() == Some(f64::INFINITY) {
            return above;
        }
        // The tails on the far side are the ones with digits to spare.
        let is_high = above.below(-1.0);
        let [of_high, of_low] = [1.0, 0.0].map(|own| is_high.current().is_none_or(|is| is == own));
        let high = if of_high {
            above.ln_sub(tail(upper, true))
        } else {
            NAN
        };
        is_high.select(
            high,
            if of_low {
                tail(upper, false).ln_sub(tail(lower, false))
            } else {
                NAN
            },
        )
    }

    /// The least value at which the lower tail's logit reaches this, by halving the doubles between two ends.
    pub fn quantile(&self, mut point: Point, logit: f64, ends: [f64; 2]) -> f64 {
        let key = |x: f64| x.to_bits() as i64 ^ ((x.to_bits() as i64 >> 63) & i64::MAX);
        let value = |key: i64| f64::from_bits((key ^ ((key >> 63) & i64::MAX)) as u64);
        let whole = |x: f64| if self.is_discrete() { x.floor() } else { x };
        let (is_upper, wanted) = (logit > 0.0, -Number::from(logit.abs()).softplus().plain());
        let [mut low, mut high] = [ends[0].max(-1e300), ends[1].min(1e300)].map(key);
        while low < high {
            let middle = ((i128::from(low) + i128::from(high)) >> 1) as i64;
            point[0] = whole(value(middle)).into();
            let reaches = match self.tail_at(point, is_upper).plain() {
                // Only far from the bulk.
                tail if tail.is_nan() => value(middle) > 1.0,
                tail if is_upper => tail <= wanted,
                tail => tail >= wanted,
            };
            (low, high) = if reaches {
                (low, middle)
            } else {
                (middle + 1, high)
            };
        }
        whole(value(high)) + 0.0
    }

    /// The logit of the lower tail at the value that has this normal score among those between two ends.
    pub fn truncated_logit(&self, mut point: Point, ends: [Number; 2], score: Number) -> Number {
        let mass = self.log_mass(point, ends);
        let mut tail = |x: Number, is_upper: bool, score: Number| {
            point[0] = x;
            self.tail_at(point, is_upper)
                .ln_add(mass + score.ln_normal_cdf())
        };
        tail(ends[0] - f64::from(self.is_discrete()), false, score) - tail(ends[1], true, -score)
    }
}

/// `density` between the ends, and impossible outside.
pub fn truncated(x: Number, [lower, upper]: [Number; 2], density: Number) -> Number {
    let holds = |a: Number, b: Number| match a.known() == Some(f64::NEG_INFINITY)
        || b.known() == Some(f64::INFINITY)
    {
        true => true.into(),
        false => a.at_most(b),
    };
    (holds(lower, x) * holds(x, upper)).select(density, IMPOSSIBLE)
}

/// Whether the first end, on the lower side (0) or the upper, surely lets through all that the second does.
pub fn admits(side: usize, outer: Number, inner: Number) -> bool {
    let [outer_value, inner_value] = [outer, inner].map(|own| own.plain() * [1.0, -1.0][side]);
    outer_value == f64::NEG_INFINITY || outer.is(inner) || outer_value <= inner_value
}
