//! A smooth, increasing map of one coordinate that lets a standard normal have one exponential tail, as the log of a
//! variance near zero has. Without it the step size must suit the short side, and trajectories crawl on the long one.

#[derive(Clone, Copy)]
pub(super) struct Warp {
    pub axis: usize,
    shift: f64,
    slope: f64,
    bend: f64,
    /// 1 if the long tail is on the right, else -1.
    side: f64,
}

/// Near zero far to the left and near `z^2` far to the right, with its first two derivatives.
#[inline(always)]
fn ramp(z: f64) -> [f64; 3] {
    let inverse = 1.0 / (z * z + 4.0).sqrt();
    let soft = 0.5 * (z + (z * z + 4.0) * inverse);
    let slope = 2.0 * soft * soft * inverse;
    [soft * soft, slope, slope * inverse * (2.0 - z * inverse)]
}

impl Warp {
    /// Matches the quantiles at -2, 0 and 2 SDs of the density along an axis, given by its drop from the mode.
    /// `None` if a standard normal fits already or the density does not fall off.
    pub fn fit(axis: usize, mut drop: impl FnMut(f64) -> f64) -> Option<Self> {
        const PIECES: usize = 6;
        const TWO_SDS: f64 = 0.022_75;
        if [-2.0, 2.0].iter().all(|z| (drop(*z) - 2.0).abs() < 0.1) {
            return None;
        }
        let mut masses = Vec::new();
        for direction in [-1.0, 1.0] {
            let (mut z, mut depth, mut step) = (0.0, 0.0, 0.4 * direction);
            for walked in 0.. {
                let next = drop(z + step).min(1e3);
                if walked > 40 || next < -20.0 {
                    return None;
                }
                for share in (0..PIECES).map(|piece| (piece as f64 + 0.5) / PIECES as f64) {
                    masses.push((
                        z + share * step,
                        step.abs() / PIECES as f64,
                        (-depth - share * (next - depth)).exp(),
                    ));
                }
                if next > 8.0 {
                    break;
                }
                z += step;
                step *= if next - depth < 0.6 && walked > 1 { 1.5 } else { 1.0 };
                depth = next;
            }
        }
        masses.sort_by(|a, b| a.0.total_cmp(&b.0));
        let total: f64 = masses.iter().map(|(_, width, height)| width * height).sum();
        let [low, middle, high] = [TWO_SDS, 0.5, 1.0 - TWO_SDS].map(|p| {
            let mut wanted = p * total;
            for (z, width, height) in &masses {
                if wanted <= width * height {
                    return z - 0.5 * width + wanted / height;
                }
                wanted -= width * height;
            }
            f64::NAN
        });
        let (short, long) = ((middle - low).min(high - middle), (middle - low).max(high - middle));
        let [before, at, after] = [-2.0, 0.0, 2.0].map(|z| ramp(z)[0]);
        let bend = ((long - short) / (after + before - 2.0 * at)).min(0.6 * short / (at - before));
        let side = if high - middle > middle - low { 1.0 } else { -1.0 };
        let slope = 0.5 * (short - bend * (at - before));
        (slope > 0.0).then_some(Self { axis, shift: middle - side * bend * at, slope, bend, side })
    }

    /// The warped value and its first two derivatives.
    #[inline(always)]
    pub fn apply(&self, z: f64) -> [f64; 3] {
        let [value, slope, curve] = ramp(self.side * z);
        [
            self.shift + self.slope * z + self.side * self.bend * value,
            self.slope + self.bend * slope,
            self.side * self.bend * curve,
        ]
    }
}
