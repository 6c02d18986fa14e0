//! Densities on the real line without location or scale. Every distribution is one of these in its
//! value, its logarithm or its logit, so a few curves serve them all.

use crate::math::special::{LN_SQRT_2PI, ln_normal_cdf, softplus};
use std::f64::consts::PI;

/// Each has one peak, except that the von Mises repeats and the first two have none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Curve {
    Flat,
    Point,
    Normal,
    /// With these degrees of freedom.
    StudentT(f64),
    /// Falls at these rates below and above zero.
    Laplace(f64, f64),
    /// The logit of a beta variable with these shapes; the logistic when both are one.
    LogitBeta(f64, f64),
    /// The logarithm of a gamma variable with this shape and a mean of one.
    LogGamma(f64),
    /// With this slant.
    SkewNormal(f64),
    /// A standard normal plus an exponential with this rate.
    NormalPlusExponential(f64),
    /// With this concentration.
    VonMises(f64),
    /// The logarithm of the time in which a diffusion leaves a unit interval, by the end that is
    /// `distance` from its start.
    LogPassage {
        distance: f64,
        drift: f64,
    },
}

/// How a density falls at a distance `t` that grows without limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tail {
    /// The mass beyond goes as `t^-index`; -1 if the density does not fall.
    pub index: f64,
    /// The density goes as `exp(-rate * t)`.
    pub rate: f64,
}

impl Tail {
    /// Lighter than any exponential, or cut off.
    pub const LIGHT: Self = Self::exponential(f64::INFINITY);

    pub const fn power(index: f64) -> Self {
        Self { index, rate: 0.0 }
    }

    pub const fn exponential(rate: f64) -> Self {
        let index = f64::INFINITY;
        Self { index, rate }
    }
}

impl Curve {
    /// The log density, up to a constant, and its derivative. Only the usual priors are inlined.
    #[inline]
    pub fn log_density(&self, z: f64) -> (f64, f64) {
        match *self {
            Self::Normal => (-0.5 * z * z, -z),
            Self::StudentT(df) if z.abs() < 1e100 => (
                -0.5 * (df + 1.0) * (1.0 + z * z / df).ln(),
                -(df + 1.0) * z / (df + z * z),
            ),
            _ => self.rarer_log_density(z),
        }
    }

    #[inline(never)]
    fn rarer_log_density(&self, z: f64) -> (f64, f64) {
        match *self {
            Self::Flat | Self::Point => (0.0, 0.0),
            Self::Normal => (-0.5 * z * z, -z),
            // So far out the square may overflow.
            Self::StudentT(df) => (
                -(df + 1.0) * (z.abs().ln() - 0.5 * df.ln()),
                -(df + 1.0) / z,
            ),
            Self::Laplace(below, above) => {
                let slope = if z < 0.0 { below } else { -above };
                (slope * z, slope)
            }
            Self::LogitBeta(a, b) => {
                let (log, share) = softplus(-z.abs());
                let (slope, bend) = if z < 0.0 { (a, -share) } else { (-b, share) };
                (slope * z - (a + b) * log, slope + (a + b) * bend)
            }
            Self::LogGamma(shape) => {
                let excess = z.exp_m1();
                (shape * (z - excess), -shape * excess)
            }
            Self::SkewNormal(slant) => {
                let (log, slope) = ln_normal_cdf(slant * z);
                (log - 0.5 * z * z, slant * slope - z)
            }
            Self::NormalPlusExponential(rate) => {
                let (log, slope) = ln_normal_cdf(z - rate);
                // The first form cancels the squares of a large rate exactly.
                let value = if z < rate {
                    -0.5 * z * z - slope.ln() - LN_SQRT_2PI
                } else {
                    log + rate * (0.5 * rate - z)
                };
                (value, slope - rate)
            }
            Self::VonMises(concentration) => (
                -2.0 * concentration * (0.5 * z).sin().powi(2),
                -concentration * z.sin(),
            ),
            Self::LogPassage { distance, drift } => {
                let (log, slope) = driftless_passage(distance, z);
                let loss = 0.5 * drift * drift * z.exp();
                (log - loss, slope - loss)
            }
        }
    }

    /// Where the peak is, and about how wide.
    pub fn bulk(&self) -> (f64, f64) {
        match *self {
            Self::Flat | Self::Point => (0.0, f64::INFINITY),
            Self::Normal | Self::StudentT(_) => (0.0, 1.0),
            Self::Laplace(below, above) => (0.0, 0.5 / below + 0.5 / above),
            Self::LogitBeta(a, b) => ((a / b).ln(), (0.5 / a + 0.5 / b).sqrt()),
            Self::LogGamma(shape) => (0.0, 1.0 / shape.sqrt()),
            Self::SkewNormal(slant) => {
                let share = (slant / slant.hypot(1.0)).powi(2);
                (self.find_peak(), (1.0 - share * 2.0 / PI).sqrt())
            }
            Self::NormalPlusExponential(rate) => (self.find_peak(), rate.recip().hypot(1.0)),
            Self::VonMises(concentration) => (0.0, 1.0 / concentration.max(0.25).sqrt()),
            Self::LogPassage { .. } => {
                let peak = self.find_peak();
                let bend = self.log_density(peak - 1e-4).1 - self.log_density(peak + 1e-4).1;
                (peak, (2e-4 / bend).sqrt())
            }
        }
    }

    fn find_peak(&self) -> f64 {
        // The peaks that need finding are at most the logarithm of a double.
        let (mut low, mut high) = (-700.0, 700.0);
        for _ in 0..64 {
            let middle = 0.5 * (low + high);
            if self.log_density(middle).1 > 0.0 {
                low = middle;
            } else {
                high = middle;
            }
        }
        high
    }

    pub fn is_symmetric(&self) -> bool {
        match *self {
            Self::Flat | Self::Point | Self::Normal | Self::StudentT(_) | Self::VonMises(_) => true,
            Self::Laplace(below, above) | Self::LogitBeta(below, above) => below == above,
            Self::SkewNormal(slant) => slant == 0.0,
            Self::LogGamma(_) | Self::NormalPlusExponential(_) | Self::LogPassage { .. } => false,
        }
    }

    /// Below and above.
    pub fn tails(&self) -> [Tail; 2] {
        match *self {
            Self::Flat | Self::VonMises(_) => [Tail::power(-1.0); 2],
            Self::StudentT(df) => [Tail::power(df); 2],
            Self::Laplace(below, above) | Self::LogitBeta(below, above) => {
                [below, above].map(Tail::exponential)
            }
            Self::LogGamma(shape) => [Tail::exponential(shape), Tail::LIGHT],
            Self::NormalPlusExponential(rate) => [Tail::LIGHT, Tail::exponential(rate)],
            Self::Point | Self::Normal | Self::SkewNormal(_) | Self::LogPassage { .. } => {
                [Tail::LIGHT; 2]
            }
        }
    }

    /// The `c` of an upper tail that goes as `exp(-c e^z)`, if it does.
    pub fn doubly_exponential_rate(&self) -> Option<f64> {
        match *self {
            Self::LogGamma(shape) => Some(shape),
            Self::LogPassage { drift, .. } => Some(0.5 * (drift * drift + PI * PI)),
            _ => None,
        }
    }
}

/// The log density of the log time `z`, and its derivative: from reflections of the start at short
/// times, and from the interval's sine waves at long ones. Each sum is taken relative to its
/// leading term, so it cannot underflow, and the terms left out are below rounding.
fn driftless_passage(distance: f64, z: f64) -> (f64, f64) {
    let time = z.exp();
    let (mut sum, mut slope) = (0.0, 0.0);
    if time < 0.5 {
        let leading = 0.5 * distance * distance / time;
        for k in -4..=4 {
            let image = distance + 2.0 * f64::from(k);
            let extra = 0.5 * (image * image - distance * distance) / time;
            let term = image * (-extra).exp();
            sum += term;
            slope += term * extra;
        }
        (
            sum.ln() - leading - 0.5 * z - LN_SQRT_2PI,
            slope / sum + leading - 0.5,
        )
    } else {
        let leading = 0.5 * PI * PI * time;
        for k in (1..=5).map(f64::from) {
            let extra = (k * k - 1.0) * leading;
            let term = k * (k * PI * distance).sin() * (-extra).exp();
            sum += term;
            slope -= term * extra;
        }
        ((PI * sum).ln() - leading + z, slope / sum - leading + 1.0)
    }
}
