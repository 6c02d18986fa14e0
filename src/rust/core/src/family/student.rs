//! Student's t, with location `mu`, scale `sigma` and `nu` degrees of freedom.

use super::gaussian::inverse_sigma;
use super::*;
use crate::math::log_student_peak;
use crate::math::special::LN_SQRT_2PI;
use rand_distr::Distribution;

pub struct Student;

const NU: Parameter = Parameter {
    name: "nu",
    links: &[Link::Logm1, Link::Identity],
    least: 1.0,
    prior: DefaultPrior::Fixed("gamma(2, 0.1)"),
    linked_prior: DefaultPrior::Fixed("normal(2.7, 0.8)"),
    start: Start::Value(8.0),
    levels_off: [true, true],
    ..Parameter::SHAPE
};

/// Beyond this it is a normal to every digit, and its square is still finite.
fn degrees_of_freedom<const N: usize>(log_nu: Dual<N>) -> Dual<N> {
    if log_nu.value > 200.0 {
        Dual::constant(200.0).exp()
    } else {
        log_nu.exp()
    }
}

impl Family<3> for Student {
    const ABOUT: About = About {
        name: "student",
        parameters: &[
            Parameter::mu(Domain::Real, Link::FOR_LOCATIONS),
            Parameter::SIGMA,
            NU,
        ],
        additions: &[Addition::Se, Addition::Cens, Addition::Trunc],
        is_robust: true,
        written: &["-lbeta(exp(nu) / 2, 0.5) - nu / 2 - sigma - \
             (exp(nu) + 1) / 2 * log(1 + ((y - mu) * exp(-sigma))^2 * exp(-nu))"],
        ..About::CONTINUOUS
    };

    fn derive(log_nu: Dual<1>) -> Derived<1> {
        let nu = degrees_of_freedom(log_nu);
        [nu, log_student_peak(nu)]
    }

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        [mu, log_sigma, _]: [Dual<N>; 3],
        [nu, log_peak]: Derived<N>,
    ) -> Dual<N> {
        let z = (outcome.y - mu) * inverse_sigma(log_sigma);
        log_peak - log_sigma - (nu + 1.0) * (z.square() * nu.recip()).ln_1p() * 0.5
    }

    fn bound_kernel(outcome: Outcome, [mu, log_sigma, log_nu]: [Bound; 3]) -> Bound {
        let half = log_nu.exp() * 0.5;
        let z = (outcome.y - mu) * (-log_sigma - log_nu * 0.5).exp();
        (half + 0.5).ln_gamma_excess() - half.ln_gamma_excess() - log_sigma - (0.5 + LN_SQRT_2PI)
            + (half + 0.5) * ((-log_nu).softplus() - z.ln_1p_square())
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        [mu, log_sigma, _]: [Dual<N>; 3],
        [nu, _]: Derived<N>,
    ) -> Tails<N> {
        Tails::student(nu, (outcome.y - mu) * inverse_sigma(log_sigma))
    }

    /// As in brms, the centre stands for the mean even where `nu` is too small for there to be one.
    #[inline(always)]
    fn mean(_: f64, [mu, ..]: [Dual<0>; 3]) -> Dual<0> {
        mu
    }

    fn mean_within(
        range: Range,
        log_mass: f64,
        _: f64,
        [mu, log_sigma, log_nu]: [Dual<0>; 3],
    ) -> Dual<0> {
        let nu = degrees_of_freedom(log_nu);
        let growth = |y: f64| {
            (((y - mu) * inverse_sigma(log_sigma)).square() / nu)
                .ln_1p()
                .value
        };
        let (low, high) = (growth(range.lower), growth(range.upper));
        // The integral of exp(-power * t) between those two, which stays finite at a power of zero.
        let (power, width) = (0.5 * (nu.value - 1.0), (high - low).abs());
        let integral = if power == 0.0 {
            width
        } else {
            -(-power * width).exp_m1() / power
        };
        let log_lead = log_sigma + log_student_peak(nu) - power * low.min(high) - log_mass;
        mu + log_lead.exp() * nu * (0.5 * integral.copysign(high - low))
    }

    fn draw(_: f64, [mu, log_sigma, log_nu]: [f64; 3], rng: &mut Rng) -> f64 {
        let nu = degrees_of_freedom(Dual::<0>::constant(log_nu)).value;
        rand_distr::StudentT::new(nu).map_or(f64::NAN, |t| mu + log_sigma.exp() * t.sample(rng))
    }
}
