//! Searches for the modes of large crossed groupings, whose marginal density is too dear to
//! evaluate.
//!
//! From each guess at the variances it solves for the effects, and then lets each block climb its
//! conditional density in turn. Modes are weighed by Laplace's method with the blocks' effects
//! taken as uncorrelated. That is rough, so a mode is dropped only if it is far lighter than
//! another.

use super::Mixed;
use super::sweep::Sweep;
use super::variances::{Guesses, Variances};
use crate::engine::gaussian::Spec;
use crate::job::{Error, Job, Result, map_each};
use crate::math::{Matrix, axpy, dot, triangular};
use crate::random::{Rng, stream};
use crate::sampler::{Settings, ShortSteps, Whitening, climb_leading, filled, find_modes};

/// States whose variances lie within so many conditional SDs belong to one mode.
const NEAR: f64 = 8.0;
const FIRST_ROUNDS: usize = 3;
/// Before a state counts as a mode of its own.
const MOST_ROUNDS: usize = 30;

type Climb = fn(&mut Mixed, Vec<f64>, &Job) -> Result<Whitening>;

fn to_mode(model: &mut Mixed, x: Vec<f64>, job: &Job) -> Result<Whitening> {
    Whitening::at_mode(model, x, 0, job)
}

/// Stays on the hill where it starts, and measures the curvature only roughly. The noise adapts
/// first: while it is too wide, a large covariance looks needless.
fn to_nearest_mode(model: &mut Mixed, mut x: Vec<f64>, job: &Job) -> Result<Whitening> {
    let scales = x[model.conditional.dim()..].to_vec();
    let before_covariances = x.len() - model.variances.covariances.dim();
    let mut stepping = ShortSteps::new(model, &x, &scales);
    climb_leading(&mut stepping, &mut x, before_covariances, job)?;
    Whitening::near_mode(&mut stepping, x, 0, job)
}

/// By both curvatures, since on the flat part of a scale one of them makes everything look near.
fn are_near(one: &Whitening, other: &Whitening) -> bool {
    one.distance(&other.mode) < NEAR && other.distance(&one.mode) < NEAR
}

pub(super) struct Pilot {
    pub sweep: Sweep,
    /// For each block.
    pub whitenings: Vec<Whitening>,
    pub log_mass: f64,
}

/// Moves the effects to their conditional means at the current variances. Sweeps alone crawl where
/// a predictor varies mostly between levels, so each step goes to the best combination of those
/// before (Anderson's acceleration).
fn solve_effects(sweep: &mut Sweep, job: &Job) -> Result<()> {
    const MOST_STEPS: usize = 30;
    // Each step's result, and how far it moved.
    let mut history: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
    let mut first_length = None;
    for _ in 0..MOST_STEPS {
        job.check()?;
        let before = sweep.effects.concat().concat();
        for block in 0..sweep.models.len() {
            let mut x = sweep.enter(block);
            x[..sweep.models[block].conditional.hard_dim()].fill(0.0);
            sweep.leave(block, &x, None);
        }
        let mut after = sweep.effects.concat().concat();
        let change: Vec<f64> = after
            .iter()
            .zip(&before)
            .map(|(after, before)| after - before)
            .collect();
        let length = dot(&change, &change).sqrt();
        if length.is_nan() || length <= 1e-7 * *first_length.get_or_insert(length) {
            break;
        }
        let count = history.len();
        let gap =
            |i: usize, j: usize| change[i] - history.get(j).map_or(0.0, |earlier| earlier.1[i]);
        let root = Matrix::build(change.len(), count + 1, gap).root();
        let mut weights = root.col(count)[..count].to_vec();
        triangular::solve(&root.data, count + 1, &mut weights);
        if !weights.iter().all(|weight| weight.abs() < 1e8) {
            break;
        }
        history.push((after.clone(), change));
        for (weight, earlier) in weights.iter().zip(&history) {
            axpy(&mut after, *weight, &earlier.0);
            axpy(&mut after, -weight, &history[count].0);
        }
        sweep
            .effects
            .iter_mut()
            .flatten()
            .flatten()
            .zip(after)
            .for_each(|(slot, effect)| *slot = effect);
    }
    Ok(())
}

impl Pilot {
    fn new(sweep: Sweep) -> Self {
        Self {
            sweep,
            whitenings: Vec::new(),
            log_mass: 0.0,
        }
    }

    /// Each block goes to its conditional mode and draws its effects there.
    fn round(&mut self, climb: Climb, rng: &mut Rng, job: &Job) -> Result<()> {
        self.whitenings.clear();
        for block in 0..self.sweep.models.len() {
            let x = self.sweep.enter(block);
            let whitening = climb(&mut self.sweep.models[block], x, job)?;
            self.sweep.leave(block, &whitening.mode, Some(rng));
            self.whitenings.push(whitening);
        }
        Ok(())
    }

    pub fn prepare_to_sample(&mut self, spec: &Spec, seed: u64, job: &Job) -> Result<()> {
        self.sweep = self
            .sweep
            .with_following(spec, &Guesses::of_whole(spec, job)?.first, job)?;
        self.round(to_mode, &mut stream(seed, &[0, 3]), job)
    }

    fn is_near(&self, other: &Self) -> bool {
        self.whitenings
            .iter()
            .zip(&other.whitenings)
            .all(|(own, other)| are_near(own, other))
    }

    /// Every other start is compared with the first pilot, and runs long if that one is still on
    /// its way.
    fn come_to_rest(&mut self, rng: &mut Rng, job: &Job) -> Result<()> {
        for round in 1..=MOST_ROUNDS / 3 {
            let before = self.whitenings.clone();
            self.round(to_mode, rng, job)?;
            let mut moves = self
                .whitenings
                .iter()
                .zip(&before)
                .map(|(now, before)| now.distance(&before.mode));
            if round >= FIRST_ROUNDS && moves.all(|moved| moved < NEAR / 4.0) {
                break;
            }
        }
        Ok(())
    }

    /// `None` if the rounds lead to a `known` mode, or to where the density cannot be computed.
    fn settle(sweep: Sweep, known: &[Self], rng: &mut Rng, job: &Job) -> Result<Option<Self>> {
        let mut pilot = Self::new(sweep);
        for round in 0..MOST_ROUNDS {
            // Most starts are back at a known mode before the curvature needs to be exact.
            let climb: Climb = if round < FIRST_ROUNDS {
                to_nearest_mode
            } else {
                to_mode
            };
            match pilot.round(climb, rng, job) {
                Err(Error::Numerical(_)) => return Ok(None),
                other => other?,
            }
            if known.iter().any(|known| known.is_near(&pilot)) {
                return Ok(None);
            }
        }
        Ok(Some(pilot))
    }

    fn weigh(&mut self, job: &Job) -> Result<()> {
        let mut sweep = self.sweep.clone();
        for (block, whitening) in self.whitenings.iter().enumerate() {
            sweep.enter(block);
            sweep.leave(block, &whitening.mode, None);
        }
        solve_effects(&mut sweep, job)?;
        self.log_mass = sweep.rough_marginal()
            + self
                .whitenings
                .iter()
                .map(Whitening::log_volume)
                .sum::<f64>();
        Ok(())
    }

    /// Sweeps in which one block has moved to another of its conditional modes.
    fn conditional_rivals(&self, seed: u64, rng: &mut Rng, job: &Job) -> Result<Vec<Sweep>> {
        let mut rivals = Vec::new();
        for (block, own) in self.whitenings.iter().enumerate() {
            let mut sweep = self.sweep.clone();
            sweep.enter(block);
            for mode in find_modes(&mut sweep.models[block], own.mode.clone(), &[], seed, job)?.kept
            {
                if !are_near(own, &mode.whitening) {
                    let mut rival = sweep.clone();
                    rival.leave(block, &mode.whitening.mode, Some(rng));
                    rivals.push(rival);
                }
            }
        }
        Ok(rivals)
    }
}

/// Settles each start, side by side, and adds those that end somewhere new.
fn add_new(
    pilots: &mut Vec<Pilot>,
    starts: &[Sweep],
    solve: bool,
    seed: u64,
    job: &Job,
) -> Result<()> {
    let settled = map_each(starts.len(), |number| {
        let mut sweep = starts[number].clone();
        if solve {
            solve_effects(&mut sweep, job)?;
        }
        Pilot::settle(
            sweep,
            pilots,
            &mut stream(seed, &[0, 2, number as u64]),
            job,
        )
    });
    for pilot in settled {
        let new = pilot?.filter(|new| !pilots.iter().any(|known| known.is_near(new)));
        pilots.extend(new);
    }
    Ok(())
}

/// The modes that cannot be ruled out, heaviest first.
pub(super) fn find_pilots(spec: &Spec, settings: &Settings, job: &Job) -> Result<Vec<Pilot>> {
    let (blank, seed) = (Sweep::new(spec, job)?, settings.seed);
    let (mut first, mut rng) = (Pilot::new(blank.clone()), stream(seed, &[]));
    first.come_to_rest(&mut rng, job)?;
    let guesses = Guesses::of_whole(spec, job)?;
    let (coefficients, mut values) = (spec.coefficients.len(), Vec::new());
    first.sweep.write(&mut values);
    let given = settings.starts.iter().map(|given| {
        let mut variances = guesses.first.clone();
        variances.load(&filled(given, &values)[coefficients..]);
        variances
    });
    let at = |variances: Variances| blank.with_variances(&variances);
    let starts: Vec<Sweep> = guesses.all().into_iter().chain(given).map(at).collect();
    let mut pilots = vec![first];
    add_new(&mut pilots, &starts, true, seed, job)?;
    let strains = pilots
        .iter()
        .filter_map(|pilot| guesses.strain(&pilot.sweep.variances(&guesses.first)));
    if let Some(strain) = strains.reduce(f64::max) {
        let starts: Vec<Sweep> = guesses.taking(strain).into_iter().map(at).collect();
        add_new(&mut pilots, &starts, true, seed, job)?;
    }
    for known in 0..pilots.len() {
        let rivals = pilots[known].conditional_rivals(seed, &mut rng, job)?;
        add_new(&mut pilots, &rivals, false, seed, job)?;
    }
    if pilots.len() == 1 {
        return Ok(pilots);
    }
    // The first had few rounds, and may only have been on its way to another.
    let first = pilots.remove(0).sweep;
    add_new(&mut pilots, &[first], false, seed, job)?;
    pilots.iter_mut().try_for_each(|pilot| pilot.weigh(job))?;
    pilots.sort_by(|a, b| {
        b.log_mass
            .max(f64::MIN)
            .total_cmp(&a.log_mass.max(f64::MIN))
    });
    // Correlation between the blocks can cost at most a little for each effect outside the largest.
    let minor_effects: usize = blank.effects[1..].iter().flatten().map(Vec::len).sum();
    let floor = pilots[0].log_mass - 15.0 - 0.25 * minor_effects as f64;
    pilots.truncate(
        pilots
            .partition_point(|pilot| pilot.log_mass > floor)
            .max(1),
    );
    Ok(pilots)
}
