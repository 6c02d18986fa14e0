//! Counts that are zero with the chance `zi`, and otherwise from a family that has zeros too.

use super::wrapper::{Wrapper, mixed_tails, pass_on, split, zero};
use super::*;
use crate::random::uniform;

pub struct Inflated<F, const I: usize, const P: usize>(F);

pub type InflatedPoisson = Inflated<poisson::Poisson, 1, 2>;
pub type InflatedNegativeBinomial = Inflated<negbinomial::NegativeBinomial, 2, 3>;
pub type InflatedBinomial = Inflated<binomial::Binomial, 1, 2>;

pub trait Inflatable {
    const NAME: &str;
    /// Whether the chance of zero is the same in all the rows that the family would sum.
    const KEEPS_SUMS: bool = true;
}

impl Inflatable for poisson::Poisson {
    const NAME: &str = "zero_inflated_poisson";
}

impl Inflatable for negbinomial::NegativeBinomial {
    const NAME: &str = "zero_inflated_negbinomial";
}

impl Inflatable for binomial::Binomial {
    const NAME: &str = "zero_inflated_binomial";
    const KEEPS_SUMS: bool = false;
}

impl<F: Family<I>, const I: usize, const P: usize> Inflated<F, I, P> {
    /// Unlike a hurdle, this keeps all of the wrapped family.
    fn log_kept<const N: usize>(_: [Dual<N>; I], _: Derived<N>) -> Dual<N> {
        Dual::constant(0.0)
    }
}

impl<F: Family<I> + Inflatable, const I: usize, const P: usize> Family<P> for Inflated<F, I, P> {
    const ABOUT: About = About {
        name: F::NAME,
        parameters: &Parameter::joined::<P>(F::ABOUT.parameters, Parameter::chance("zi")),
        sums: if F::KEEPS_SUMS {
            F::ABOUT.sums
        } else {
            Sums::None
        },
        atoms: Atoms::ExtraZeros,
        ..Wrapper::<F, I, P>::ABOUT
    };

    pass_on!();

    #[inline(always)]
    fn log_kernel<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; P],
        derived: Derived<N>,
    ) -> Dual<N> {
        let (own, logit) = split(parameters);
        let [extra, other] = Wrapper::<F, I, P>::log_chances(logit, derived);
        let at_zero =
            extra + (F::log_kernel(zero(outcome.trials), own, derived) - logit).softplus();
        at_zero.times(outcome.atoms[0])
            + (other + F::log_kernel(outcome, own, derived)).times(1.0 - outcome.atoms[0])
    }

    fn bound_kernel(outcome: Outcome, parameters: [Bound; P]) -> Bound {
        let ((own, logit), zeros) = (split(parameters), outcome.atoms[0]);
        let [extra, other] = logit.log_chances();
        let at_zero = extra + (F::bound_kernel(zero(outcome.trials), own) - logit).softplus();
        at_zero.times(zeros) + (other + F::bound_kernel(outcome, own)).times(1.0 - zeros)
    }

    fn tails<const N: usize>(
        outcome: Outcome,
        parameters: [Dual<N>; P],
        derived: Derived<N>,
    ) -> Tails<N> {
        let (own, logit) = split(parameters);
        mixed_tails(logit.log_chances(), F::tails(outcome, own, derived))
    }

    #[inline(always)]
    fn mean(trials: f64, parameters: [Dual<0>; P]) -> Dual<0> {
        let (own, logit) = split(parameters);
        F::mean(trials, own) * logit.log_chances()[1].exp()
    }

    fn mean_within(range: Range, log_mass: f64, trials: f64, parameters: [Dual<0>; P]) -> Dual<0> {
        let (own, logit) = split(parameters);
        Wrapper::<F, I, P>::mean_within(range, log_mass, trials, own, logit.log_chances()[1])
    }

    #[inline(always)]
    fn for_draws(mut parameters: [f64; P], derived: Derived<0>) -> [f64; P] {
        let (own, logit) = split::<_, I, P>(parameters);
        parameters[..I].copy_from_slice(&F::for_draws(own, derived));
        parameters[I] = crate::math::special::softplus(logit).1;
        parameters
    }

    fn draw(trials: f64, parameters: [f64; P], rng: &mut Rng) -> f64 {
        let (own, chance) = split(parameters);
        if uniform(rng) < chance {
            0.0
        } else {
            F::draw(trials, own, rng)
        }
    }
}
