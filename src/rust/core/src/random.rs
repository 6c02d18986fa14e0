//! Random streams named by keys, so that results do not depend on threads or on the order of
//! requests.

use rand::{Rng as _, RngExt, SeedableRng, TryRng};
use rand_distr::StandardNormal;
use rand_xoshiro::SplitMix64;
use std::convert::Infallible;
use std::sync::LazyLock;

pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// Saved fits redraw group effects from these streams: changing this function changes their draws.
#[inline(always)]
pub fn stream(seed: u64, keys: &[u64]) -> Rng {
    let scramble = |x: u64| {
        let x = (x ^ (x >> 31)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        (x ^ (x >> 29)).wrapping_mul(0xD6E8_FEB8_6659_FD93)
    };
    let start = scramble(seed.wrapping_add(1));
    let mut words = SplitMix64::seed_from_u64(
        (keys.iter()).fold(start, |state, key| scramble(state.wrapping_add(*key))),
    );
    // What `Rng::seed_from_u64` does, without the call.
    let words: [[u8; 8]; 4] = std::array::from_fn(|_| words.next_u64().to_le_bytes());
    Rng::from_seed(bytemuck::cast(words))
}

/// Lends a copy of the state to a call, so that a loop around it may keep its own in registers.
#[inline(always)]
pub fn out_of_line(rng: &mut Rng, draw: impl FnOnce(&mut Rng) -> f64) -> f64 {
    #[cold]
    #[inline(never)]
    fn call(rng: &mut Rng, draw: impl FnOnce(&mut Rng) -> f64) -> f64 {
        draw(rng)
    }
    let mut copy = rng.clone();
    let value = call(&mut copy, draw);
    *rng = copy;
    value
}

/// A source that always gives the same bits.
struct Stuck(u64);

impl TryRng for Stuck {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.0 as u32)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.0)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        rand::rand_core::utils::fill_bytes_via_next_word(bytes, || self.try_next_u64())
    }
}

/// The widths of the layers of rand_distr's ziggurat, each read off a draw just beside its middle.
static WIDTHS: LazyLock<[f64; 257]> = LazyLock::new(|| {
    std::array::from_fn(|layer| match layer {
        256 => 0.0,
        _ => {
            let draw: f64 = Stuck(1 << 63 | 1 << 12 | layer as u64).sample(StandardNormal);
            draw / (2.0 * f64::EPSILON)
        }
    })
});

/// rand_distr's draw. In 99 cases of 100 the first point falls inside its layer, and no call is made.
#[inline(always)]
pub fn normal(rng: &mut Rng) -> f64 {
    let (bits, widths) = (rng.clone().next_u64(), &*WIDTHS);
    let layer = usize::from(bits as u8);
    let x = (f64::from_bits(2f64.to_bits() | bits >> 12) - 3.0) * widths[layer];
    if x.abs() < widths[layer + 1] {
        rng.next_u64();
        return x;
    }
    out_of_line(rng, |rng| rng.sample(StandardNormal))
}

#[inline(always)]
pub fn uniform(rng: &mut Rng) -> f64 {
    rng.random()
}

#[inline(always)]
pub fn fill_normal(rng: &mut Rng, out: &mut [f64]) {
    let mut own = rng.clone();
    for x in out {
        *x = normal(&mut own);
    }
    *rng = own;
}

#[test]
fn normal_draws_are_those_of_the_library() {
    let (mut own, mut theirs) = (stream(1, &[2]), stream(1, &[2]));
    for _ in 0..1_000_000 {
        assert_eq!(normal(&mut own), theirs.sample::<f64, _>(StandardNormal));
    }
}
