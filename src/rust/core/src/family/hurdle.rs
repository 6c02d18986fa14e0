//! A response that is zero with the chance `hu`, and otherwise from a family without its zeros. A
//! zero-inflated beta is one too, since a beta has no zeros to add to.

use super::wrapper::{Wrapper, mixed_tails, pass_on, split, zero};
use super::*;
use crate::random::uniform;

pub struct Hurdle<F, const I: usize, const P: usize>(F);

pub type HurdlePoisson = Hurdle<poisson::Poisson, 1, 2>;
pub type HurdleNegativeBinomial = Hurdle<negbinomial::NegativeBinomial, 2, 3>;
pub type HurdleGamma = Hurdle<gamma::Gamma, 2, 3>;
pub type HurdleLognormal = Hurdle<lognormal::Lognormal, 2, 3>;
pub type HurdleBeta = Hurdle<beta::Beta, 2, 3>;

pub trait BeyondHurdle {
    const NAME: &str;
    const CHANCE: &str = "hu";
    const SUPPORT: Support = Support {
        text: "numbers from 0",
        includes: [true, false],
        ..Support::POSITIVE
    };
}

impl BeyondHurdle for poisson::Poisson {
    const NAME: &str = "hurdle_poisson";
    const SUPPORT: Support = Support::COUNTS;
}

impl BeyondHurdle for negbinomial::NegativeBinomial {
    const NAME: &str = "hurdle_negbinomial";
    const SUPPORT: Support = Support::COUNTS;
}

impl BeyondHurdle for gamma::Gamma {
    const NAME: &str = "hurdle_gamma";
}

impl BeyondHurdle for lognormal::Lognormal {
    const NAME: &str = "hurdle_lognormal";
}

impl BeyondHurdle for beta::Beta {
    const NAME: &str = "zero_inflated_beta";
    const CHANCE: &str = "zi";
    const SUPPORT: Support = Support {
        text: "numbers from 0 and below 1",
        includes: [true, false],
        ..Support::SHARES
    };
}

impl<F: Family<I>, const I: usize, const P: usize> Hurdle<F, I, P> {
    const HAS_ZEROS: bool = F::ABOUT.support.is_whole;

    /// The log chance of what is kept of the wrapped family: all but its zeros.
    #[inline(always)]
    fn log_kept<const N: usize>(own: [Dual<N>; I], derived: Derived<N>) -> Dual<N> {
        if Self::HAS_ZEROS {
            F::log_kernel(zero(1.0), own, derived).ln_complement()
        } else {
            Dual::constant(0.0)
        }
    }

    /// The same where nothing has been derived yet.
    #[inline(always)]
    fn plain_log_kept(own: [Dual<0>; I]) -> Dual<0> {
        if Self::HAS_ZEROS {
            Self::log_kept(own, derived::<F, I>(own))
        } else {
            Dual::constant(0.0)
        }
    }

    fn draw_positive(own: [Dual<0>; I], rng: &mut Rng) -> f64 {
        const FEW: u32 = 20;
        let derived = derived::<F, I>(own);
        let (log_kept, mut lower) = (Self::log_kept(own, derived).value, 0.0);
        // Where zeros are common, most draws would be refused, and the counts are mostly small.
        if log_kept < -1.0 {
            let mut left = uniform(rng);
            for y in (1..=FEW).map(f64::from) {
                let outcome = Outcome::new(y, 1.0);
                let tabled = F::log_tabled(y, Dual::constant(own[I - 1].value)).value;
                let kernel = F::log_kernel(outcome, own, derived).value;
                left -= (kernel + tabled + F::log_constant(outcome) - log_kept).exp();
                if left < 0.0 {
                    return y;
                }
            }
            lower = f64::from(FEW);
        }
        let values = F::for_draws(own.map(|parameter| parameter.value), derived);
        let range = Range {
            lower,
            ..Range::ALL
        }
        .within(&F::ABOUT.support, f64::INFINITY);
        range.draw(
            (&F::ABOUT.support, f64::INFINITY),
            rng,
            |rng| F::draw(1.0, values, rng),
            |y| F::tails(Outcome::new(y, 1.0), own, derived),
        )
    }
}

impl<F: Family<I> + BeyondHurdle, const I: usize, const P: usize> Family<P> for Hurdle<F, I, P> {
    const ABOUT: About = About {
        name: F::NAME,
        parameters: &Parameter::joined::<P>(F::ABOUT.parameters, Parameter::chance(F::CHANCE)),
        support: F::SUPPORT,
        atoms: Atoms::AllZeros,
        beyond_zeros: if Self::HAS_ZEROS {
            None
        } else {
            Some(F::ABOUT.name)
        },
        ..Wrapper::<F, I, P>::ABOUT
    };

    pass_on!();

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; P],
        derived: Derived<N>,
    ) -> Dual<N> {
        let ((own, logit), zeros) = (split(parameters), outcome.atoms[0]);
        let [at_zero, other] = Wrapper::<F, I, P>::log_chances(logit, derived);
        let beyond = other + F::log_kernel(outcome, own, derived) - Self::log_kept(own, derived);
        at_zero.times(zeros) + beyond.times(1.0 - zeros)
    }

    fn bound_kernel(outcome: Outcome, parameters: [Bound; P]) -> Bound {
        let ((own, logit), zeros) = (split(parameters), outcome.atoms[0]);
        let ([at_zero, other], mut beyond) = (logit.log_chances(), F::bound_kernel(outcome, own));
        if Self::HAS_ZEROS {
            beyond = beyond - F::bound_kernel(zero(1.0), own).ln_complement();
        }
        at_zero.times(zeros) + (other + beyond).times(1.0 - zeros)
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; P],
        derived: Derived<N>,
    ) -> Tails<N> {
        let (own, logit) = split(parameters);
        let tails = |y: f64| F::tails(Outcome::new(y, 1.0), own, derived);
        let beyond = if outcome.y < f64::from(Self::HAS_ZEROS) || outcome.y == 0.0 {
            Tails::from_above(Dual::constant(0.0))
        } else if Self::HAS_ZEROS {
            let log_kept = Self::log_kept(own, derived);
            Tails {
                below: Range {
                    lower: 0.0,
                    upper: outcome.y,
                }
                .log_mass(tails)
                    - log_kept,
                above: tails(outcome.y).above - log_kept,
            }
        } else {
            tails(outcome.y)
        };
        mixed_tails(logit.log_chances(), beyond)
    }

    #[inline(always)]
    fn mean(trials: f64, parameters: [Dual<0>; P]) -> Dual<0> {
        let (own, logit) = split(parameters);
        F::mean(trials, own) * (logit.log_chances()[1] - Self::plain_log_kept(own)).exp()
    }

    fn mean_within(range: Range, log_mass: f64, trials: f64, parameters: [Dual<0>; P]) -> Dual<0> {
        let (own, logit) = split(parameters);
        let log_share = logit.log_chances()[1] - Self::plain_log_kept(own);
        Wrapper::<F, I, P>::mean_within(range, log_mass, trials, own, log_share)
    }

    /// Counts keep their canonical parameters, which their chances are computed from.
    #[inline(always)]
    fn for_draws(mut parameters: [f64; P], derived: Derived<0>) -> [f64; P] {
        let (own, logit) = split::<_, I, P>(parameters);
        if !Self::HAS_ZEROS {
            parameters[..I].copy_from_slice(&F::for_draws(own, derived));
        }
        parameters[I] = crate::math::special::softplus(logit).1;
        parameters
    }

    fn draw(trials: f64, parameters: [f64; P], rng: &mut Rng) -> f64 {
        let (own, chance) = split(parameters);
        if uniform(rng) < chance {
            0.0
        } else if Self::HAS_ZEROS {
            Self::draw_positive(own.map(Dual::constant), rng)
        } else {
            F::draw(trials, own, rng).max(f64::MIN_POSITIVE)
        }
    }
}
