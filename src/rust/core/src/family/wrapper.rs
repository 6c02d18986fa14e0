//! What inflation and hurdles share. Each adds a last parameter, a chance of zero, to a family `F`
//! with `I` parameters, and so has `P = I + 1`.

use super::*;
use std::marker::PhantomData;

pub(super) struct Wrapper<F, const I: usize, const P: usize>(PhantomData<F>);

/// The parameters of the wrapped family, and the logit of the chance of zero.
#[inline(always)]
pub(super) fn split<T: Copy, const I: usize, const P: usize>(parameters: [T; P]) -> ([T; I], T) {
    let mut own = [parameters[0]; I];
    own.copy_from_slice(&parameters[..I]);
    (own, parameters[I])
}

/// What a family with zeros of its own has for them.
#[inline(always)]
pub(super) fn zero(trials: f64) -> Outcome {
    Outcome {
        y: 0.0,
        log_y: 0.0,
        trials,
        spread: 0.0,
        atoms: [1.0, 0.0],
    }
}

/// The tails of a mixture of zero and a distribution with its `own`, given their log shares.
pub(super) fn mixed_tails<const N: usize>([zero, other]: [Dual<N>; 2], own: Tails<N>) -> Tails<N> {
    let above = other + own.above;
    if above.value < -std::f64::consts::LN_2 {
        Tails::from_above(above)
    } else {
        Tails::from_below(zero.ln_add(other + own.below))
    }
}

impl<F: Family<I>, const I: usize, const P: usize> Wrapper<F, I, P> {
    pub const ABOUT: About = About {
        additions: if F::ABOUT.support.is_whole
            && matches!(F::ABOUT.parameters[0].domain, Domain::Unit)
        {
            &[Addition::Trials, Addition::Cens, Addition::Trunc]
        } else {
            &[Addition::Cens, Addition::Trunc]
        },
        derives_from: Some(if I > 1 { I - 1 } else { I }),
        mean_needs_only_mu: false,
        normal: None,
        written: &[],
        ..F::ABOUT
    };

    /// A family with one parameter derives nothing, which leaves room for the log chances.
    #[inline(always)]
    pub fn derive(source: Dual<1>) -> Derived<1> {
        if I > 1 {
            F::derive(source)
        } else {
            source.log_chances()
        }
    }

    /// Of zero and of the rest.
    #[inline(always)]
    pub fn log_chances<const N: usize>(logit: Dual<N>, derived: Derived<N>) -> [Dual<N>; 2] {
        if I > 1 { logit.log_chances() } else { derived }
    }

    /// The wrapped family's part of the mean within a range, whose log chance is `log_mass`, when
    /// its density is multiplied by `e^log_share`.
    pub fn mean_within(
        range: Range,
        log_mass: f64,
        trials: f64,
        own: [Dual<0>; I],
        log_share: Dual<0>,
    ) -> Dual<0> {
        let range = range.within(&F::ABOUT.support, observation::most(&F::ABOUT, trials));
        let inside =
            range.log_mass(|y| F::tails(Outcome::new(y, trials), own, derived::<F, I>(own)));
        if inside.value == f64::NEG_INFINITY {
            return Dual::constant(0.0);
        }
        F::mean_within(range, inside.value, trials, own) * (log_share + inside - log_mass).exp()
    }
}

/// The methods that a wrapper passes on.
macro_rules! pass_on {
    () => {
        #[inline(always)]
        fn derive(source: Dual<1>) -> Derived<1> {
            Wrapper::<F, I, P>::derive(source)
        }

        /// Above zero the wrapped family is asked, since the chance of zero would swamp its tails.
        fn log_mass<const N: usize>(
            range: Range,
            trials: f64,
            parameters: [Dual<N>; P],
            derived: Derived<N>,
        ) -> Dual<N> {
            if !range.lower.is_finite() {
                return range
                    .log_mass(|y| Self::tails(Outcome::new(y, trials), parameters, derived));
            }
            let (own, logit) = split(parameters);
            let range = range.within(&F::ABOUT.support, observation::most(&F::ABOUT, trials));
            logit.log_chances()[1] + F::log_mass(range, trials, own, derived)
                - Self::log_kept(own, derived)
        }

        fn log_tabled(y: f64, source: Dual<1>) -> Dual<1> {
            F::log_tabled(y, source)
        }

        fn bound_tabled(y: f64, source: Bound) -> Bound {
            F::bound_tabled(y, source)
        }

        fn log_constant(outcome: Outcome) -> f64 {
            if outcome.y > 0.0 {
                F::log_constant(outcome)
            } else {
                0.0
            }
        }

        fn of_sums(sums: &[f64]) -> (Outcome, f64) {
            let (own, zeros) = sums.split_at(sums.len() - 1);
            Outcome::with_atoms(F::of_sums(own), zeros)
        }

        fn guess(outcome: Outcome, weight: f64) -> f64 {
            if outcome.atoms[0] < 1.0 {
                F::guess(outcome, weight)
            } else {
                f64::NAN
            }
        }
    };
}
pub(super) use pass_on;
