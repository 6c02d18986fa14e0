//! Random streams named by keys, so that results do not depend on threads or on the order of
//! requests.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// Saved fits redraw group effects from these streams: changing this function changes their draws.
pub fn stream(seed: u64, keys: &[u64]) -> Rng {
    let scramble = |x: u64| {
        let x = (x ^ (x >> 31)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        (x ^ (x >> 29)).wrapping_mul(0xD6E8_FEB8_6659_FD93)
    };
    Rng::seed_from_u64(
        keys.iter()
            .fold(scramble(seed.wrapping_add(1)), |state, key| {
                scramble(state.wrapping_add(*key))
            }),
    )
}

#[inline(always)]
pub fn normal(rng: &mut Rng) -> f64 {
    rng.sample(StandardNormal)
}

#[inline(always)]
pub fn uniform(rng: &mut Rng) -> f64 {
    rng.random()
}

#[inline(always)]
pub fn fill_normal(rng: &mut Rng, out: &mut [f64]) {
    out.iter_mut().for_each(|x| *x = normal(rng));
}
