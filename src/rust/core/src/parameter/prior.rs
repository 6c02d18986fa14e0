//! Priors on single parameters, and the maps from the real line into their bounds.

use crate::math::special::softplus;
use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Flat,
    Constant(f64),
    Normal,
    StudentT(f64),
    DoubleExponential,
    Logistic,
    Gamma(f64),
    InverseGamma(f64),
    Lognormal,
}

/// The bounds must lie within the distribution's support.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(try_from = "PriorSpec")]
pub struct Prior {
    shape: Shape,
    location: f64,
    scale: f64,
    pub lower: f64,
    pub upper: f64,
}

#[derive(Deserialize)]
struct PriorSpec {
    name: String,
    parameters: Vec<f64>,
    lower: f64,
    upper: f64,
}

impl TryFrom<PriorSpec> for Prior {
    type Error = String;
    fn try_from(spec: PriorSpec) -> Result<Self, String> {
        Self::new(&spec.name, &spec.parameters, spec.lower, spec.upper)
    }
}

/// How the Gaussian models can treat a coefficient, in the order in which they arrange them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Flat,
    Normal,
    Smooth,
    Bounded,
    Constant,
}

impl Prior {
    /// Names and parameters are Stan's.
    pub fn new(name: &str, parameters: &[f64], lower: f64, upper: f64) -> Result<Self, String> {
        let (shape, location, scale) = match (name, parameters) {
            ("flat" | "uniform", _) => (Shape::Flat, 0.0, f64::INFINITY),
            ("constant", &[value]) => (Shape::Constant(value), value, 0.0),
            ("normal", &[location, scale]) => (Shape::Normal, location, scale),
            ("student_t", &[df, location, scale]) => (Shape::StudentT(df), location, scale),
            ("cauchy", &[location, scale]) => (Shape::StudentT(1.0), location, scale),
            ("double_exponential", &[location, scale]) => {
                (Shape::DoubleExponential, location, scale)
            }
            ("logistic", &[location, scale]) => (Shape::Logistic, location, scale),
            ("exponential", &[rate]) => (Shape::Gamma(1.0), 0.0, 1.0 / rate),
            ("gamma", &[shape, rate]) => (Shape::Gamma(shape), 0.0, 1.0 / rate),
            ("inv_gamma", &[shape, scale]) => (Shape::InverseGamma(shape), 0.0, scale),
            ("lognormal", &[location, scale]) => (Shape::Lognormal, location, scale),
            _ => {
                return Err(format!(
                    "no prior {name} with {} parameters",
                    parameters.len()
                ));
            }
        };
        Ok(Self {
            shape,
            location,
            scale,
            lower,
            upper,
        })
    }

    pub fn constant(value: f64) -> Self {
        Self {
            shape: Shape::Constant(value),
            location: value,
            scale: 0.0,
            lower: value,
            upper: value,
        }
    }

    pub fn kind(&self) -> Kind {
        match self.shape {
            Shape::Constant(_) => Kind::Constant,
            _ if self.lower.is_finite() || self.upper.is_finite() => Kind::Bounded,
            Shape::Flat => Kind::Flat,
            Shape::Normal => Kind::Normal,
            _ => Kind::Smooth,
        }
    }

    /// The log density, up to a constant, and its derivative.
    #[inline]
    pub fn log_density(&self, x: f64) -> (f64, f64) {
        let rate = 1.0 / self.scale;
        let z = (x - self.location) * rate;
        match self.shape {
            Shape::Flat | Shape::Constant(_) => (0.0, 0.0),
            Shape::Normal => (-0.5 * z * z, -z * rate),
            Shape::StudentT(df) => (
                -0.5 * (df + 1.0) * (1.0 + z * z / df).ln(),
                -(df + 1.0) * z * rate / (df + z * z),
            ),
            Shape::DoubleExponential => (-z.abs(), -z.signum() * rate),
            Shape::Logistic => {
                let (log, share) = softplus(z);
                (z - 2.0 * log, (1.0 - 2.0 * share) * rate)
            }
            Shape::Gamma(shape) => ((shape - 1.0) * x.ln() - z, (shape - 1.0) / x - rate),
            Shape::InverseGamma(shape) => (
                -(shape + 1.0) * x.ln() - 1.0 / z,
                (1.0 / z - shape - 1.0) / x,
            ),
            Shape::Lognormal => {
                let log = x.ln();
                let z = (log - self.location) * rate;
                (-0.5 * z * z - log, -(z * rate + 1.0) / x)
            }
        }
    }

    /// The mean and precision of a normal that resembles this prior near its centre.
    pub fn resemblance(&self) -> (f64, f64) {
        let (mean, sd) = match self.shape {
            Shape::Flat if (self.upper - self.lower).is_finite() => {
                (0.5 * (self.lower + self.upper), self.upper - self.lower)
            }
            Shape::Constant(value) => (value, f64::INFINITY),
            Shape::Gamma(shape) => (shape * self.scale, shape.sqrt() * self.scale),
            Shape::InverseGamma(shape) => (self.scale / shape, self.scale / shape.powf(1.5)),
            Shape::Lognormal => (self.location.exp(), self.location.exp() * self.scale),
            _ => (self.location, self.scale),
        };
        (mean, sd.powi(-2))
    }

    pub fn is_symmetric(&self) -> bool {
        self.location == 0.0 && (self.kind() == Kind::Constant || self.lower == -self.upper)
    }

    /// The precision of the normal that pulls as hard as this prior does at about `estimate`.
    pub fn pull(&self, estimate: f64, variance: f64) -> f64 {
        if self.kind() != Kind::Smooth {
            return self.resemblance().1;
        }
        let spread = variance.min(self.scale * self.scale);
        let distance = ((estimate - self.location).powi(2) + spread)
            .sqrt()
            .max(0.5 * self.scale);
        -self.log_density(self.location + distance).1 / distance
    }

    /// `value`, or a point about `margin` inside the bound that it breaks.
    pub fn inside(&self, value: f64, margin: f64) -> f64 {
        match self.shape {
            Shape::Constant(value) => value,
            _ => {
                let margin = margin
                    .max(1e-9 * value.abs())
                    .min(0.25 * (self.upper - self.lower));
                value.max(self.lower + margin).min(self.upper - margin)
            }
        }
    }

    /// The value at coordinate `x`, its derivative, and the log of that derivative with its own.
    #[inline]
    pub(super) fn constrain(&self, x: f64) -> [f64; 4] {
        match (self.lower.is_finite(), self.upper.is_finite()) {
            (false, false) => [x, 1.0, 0.0, 0.0],
            (true, false) => {
                let gap = x.exp();
                [self.lower + gap, gap, x, 1.0]
            }
            (false, true) => [self.upper - x.exp(), -x.exp(), x, 1.0],
            (true, true) => {
                let width = self.upper - self.lower;
                let ((log, share), other) = (softplus(x), softplus(-x).1);
                let value = if x > 0.0 {
                    self.upper - width * other
                } else {
                    self.lower + width * share
                };
                [value, width * share * other, x - 2.0 * log, other - share]
            }
        }
    }

    pub(super) fn unconstrain(&self, value: f64) -> f64 {
        match (self.lower.is_finite(), self.upper.is_finite()) {
            (false, false) => value,
            (true, false) => (value - self.lower).ln(),
            (false, true) => (self.upper - value).ln(),
            (true, true) => ((value - self.lower) / (self.upper - value)).ln(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_near, assert_near, bounded, positive, prior};
    use statrs::distribution::*;

    #[test]
    fn densities_match_an_independent_library() {
        let cases: Vec<(Prior, Box<dyn Continuous<f64, f64>>)> = vec![
            (
                prior("normal", &[1.0, 2.0]),
                Box::new(Normal::new(1.0, 2.0).unwrap()),
            ),
            (
                prior("student_t", &[3.0, 1.0, 2.0]),
                Box::new(StudentsT::new(1.0, 2.0, 3.0).unwrap()),
            ),
            (
                prior("cauchy", &[1.0, 2.0]),
                Box::new(Cauchy::new(1.0, 2.0).unwrap()),
            ),
            (
                prior("double_exponential", &[1.0, 2.0]),
                Box::new(Laplace::new(1.0, 2.0).unwrap()),
            ),
            (
                positive("exponential", &[2.0]),
                Box::new(Exp::new(2.0).unwrap()),
            ),
            (
                positive("gamma", &[3.0, 2.0]),
                Box::new(Gamma::new(3.0, 2.0).unwrap()),
            ),
            (
                positive("inv_gamma", &[3.0, 2.0]),
                Box::new(InverseGamma::new(3.0, 2.0).unwrap()),
            ),
            (
                positive("lognormal", &[1.0, 2.0]),
                Box::new(LogNormal::new(1.0, 2.0).unwrap()),
            ),
        ];
        for (ours, theirs) in cases {
            assert_near(
                ours.log_density(2.7).0 - ours.log_density(0.4).0,
                theirs.ln_pdf(2.7) - theirs.ln_pdf(0.4),
                1e-12,
            );
            assert_near(
                ours.log_density(2.7).1,
                (theirs.ln_pdf(2.7 + 1e-6) - theirs.ln_pdf(2.7 - 1e-6)) / 2e-6,
                1e-7,
            );
        }
    }

    #[test]
    fn bounds_map_both_ways_with_their_jacobian() {
        let ends = [(1.0, f64::INFINITY), (f64::NEG_INFINITY, 3.0), (1.0, 2.0)];
        for prior in ends.map(|(lower, upper)| bounded("flat", &[], lower, upper)) {
            let ([value, slope, log_slope, gradient], next) =
                (prior.constrain(0.7), prior.constrain(0.7 + 1e-7));
            assert_all_near(
                &[prior.unconstrain(value), log_slope],
                &[0.7, slope.abs().ln()],
                1e-12,
            );
            assert_all_near(
                &[slope, gradient],
                &[(next[0] - value) / 1e-7, (next[2] - log_slope) / 1e-7],
                1e-6,
            );
        }
    }
}
