//! Climbs that stay on the hill where they start.

use super::Density;
use super::frame::{Frame, Framed};
use super::optimise::climb;
use super::whitening::Whitening;
use crate::job::{Job, Result};
use crate::math::dot;

/// A density that has no value where a scale is far from the highest point so far. A long step off
/// the wall on one side of a scale would cross a valley, and lose the mode that the start was near.
pub struct ShortSteps<'a> {
    density: &'a mut dyn Density,
    /// The scales at a known mode. Steps may be longer far from these.
    home: &'a [f64],
    /// The highest density so far, and the scales there.
    best: (f64, Vec<f64>),
    evaluations: usize,
}

impl<'a> ShortSteps<'a> {
    /// The scales are the last `home.len()` coordinates.
    pub fn new(density: &'a mut dyn Density, start: &[f64], home: &'a [f64]) -> Self {
        Self {
            density,
            home,
            best: (
                f64::NEG_INFINITY,
                start[start.len() - home.len()..].to_vec(),
            ),
            evaluations: 0,
        }
    }
}

impl Density for ShortSteps<'_> {
    fn dim(&self) -> usize {
        self.density.dim()
    }

    fn log_density(&mut self, x: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        let scales = &x[x.len() - self.home.len()..];
        let mut moves = scales.iter().zip(&self.best.1).zip(self.home);
        if moves.any(|((to, from), home)| (to - from).abs() > (0.4 * (from - home).abs()).max(1.5))
        {
            return f64::NEG_INFINITY;
        }
        self.evaluations += 1;
        let value = self.density.log_density(x, gradient);
        if value > self.best.0 {
            self.best.0 = value;
            self.best.1.copy_from_slice(scales);
        }
        value
    }
}

/// A density that looks flat in all but its first `free` coordinates.
struct Leading<'a> {
    density: &'a mut dyn Density,
    free: usize,
}

impl Density for Leading<'_> {
    fn dim(&self) -> usize {
        self.density.dim()
    }

    fn log_density(&mut self, x: &[f64], mut gradient: Option<&mut [f64]>) -> f64 {
        let value = self.density.log_density(x, gradient.as_deref_mut());
        gradient
            .into_iter()
            .for_each(|gradient| gradient[self.free..].fill(0.0));
        value
    }
}

/// Lets the first `free` coordinates adapt roughly to the others. That takes a few steps, unless
/// they start far down a wall; the others must then wait, or they would be dragged back to where
/// the first ones suit them.
pub fn climb_leading(
    density: &mut dyn Density,
    x: &mut Vec<f64>,
    free: usize,
    job: &Job,
) -> Result<()> {
    let mut leading = Leading { density, free };
    climb(&mut leading, x, 1.0, 8, job)?;
    climb(&mut leading, x, 100.0 + free as f64, 60, job).map(drop)
}

/// A density in a known mode's frame, which looks flat once that mode is reached.
struct Ascent<'a, 'b> {
    framed: Framed<'a, 'b>,
    /// The log density at the known mode.
    peak: f64,
    has_returned: bool,
}

impl Density for Ascent<'_, '_> {
    fn dim(&self) -> usize {
        self.framed.dim()
    }

    fn log_density(&mut self, z: &[f64], mut gradient: Option<&mut [f64]>) -> f64 {
        let value = self.framed.log_density(z, gradient.as_deref_mut());
        if let Some(gradient) = gradient.filter(|_| value.is_finite()) {
            // Near the mode, a slope other than a standard normal's belongs to a narrow mode on top
            // of it.
            let misfit: f64 = gradient
                .iter()
                .zip(z)
                .map(|(slope, z)| (slope + z) * (slope + z))
                .sum();
            self.has_returned = dot(z, z) < 9.0 && misfit < 0.25 && value <= self.peak + 0.1;
            if self.has_returned {
                gradient.fill(0.0);
            }
        }
        value
    }
}

pub(super) struct Summit {
    pub x: Vec<f64>,
    pub log_density: f64,
    /// Whether the climb came back to the known mode.
    pub has_returned: bool,
    pub evaluations: usize,
}

impl Summit {
    /// Climbs in the frame of a `known` mode, whose log density is `peak`. A start says where the
    /// last `scales` coordinates are, so the others first adapt to those.
    pub fn above(
        start: &[f64],
        density: &mut dyn Density,
        scales: usize,
        (known, peak): (&Whitening, f64),
        job: &Job,
    ) -> Result<Self> {
        let (dim, free) = (start.len(), start.len() - scales);
        let (mut frame, mut z) = (Frame::new(known), vec![0.0; dim]);
        known.locate(start, &mut z);
        let mut stepping = ShortSteps::new(density, start, &known.mode[free..]);
        let framed = Framed {
            frame: &mut frame,
            density: &mut stepping,
        };
        let mut ascent = Ascent {
            framed,
            peak,
            has_returned: false,
        };
        if (1..dim).contains(&free) {
            climb_leading(&mut ascent, &mut z, free, job)?;
        }
        // In the known mode's units, the flat tail of a scale is nearly level.
        let log_density = climb(&mut ascent, &mut z, 1e-5, 150, job)?;
        let has_returned = ascent.has_returned;
        frame.place(&z);
        Ok(Self {
            x: frame.x,
            log_density,
            has_returned,
            evaluations: stepping.evaluations,
        })
    }
}
