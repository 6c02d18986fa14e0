//! Our sampler beside nuts-rs, on one thread. Each gets the same density and the same point to
//! start from, runs 4 chains of 1,000 warm-up and 1,000 kept iterations, and is timed over all of
//! it, our search for the mode included.

mod models;

use nuts_rs::rand::{SeedableRng, rngs::StdRng};
use nuts_rs::{
    Chain, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError,
    LowRankNutsSettings,
};
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;
use suffbayes_core::density::{Density, Geometry, Target};
use suffbayes_core::diagnostics::convergence;
use suffbayes_core::engine::Plan;
use suffbayes_core::job::{Job, thread_pool};
use suffbayes_core::math::Matrix;
use suffbayes_core::random::{Rng, stream};
use suffbayes_core::sampler::{Algorithm, Settings, sample};

const CHAINS: usize = 4;
const KEPT: usize = 1000;

/// A model that adds its evaluations to a total when it is dropped.
struct Counted {
    model: Box<dyn Target>,
    own: u64,
    total: Arc<AtomicU64>,
}

impl Counted {
    fn copy(&self) -> Self {
        Self {
            model: self.model.duplicate(),
            own: 0,
            total: Arc::clone(&self.total),
        }
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.total.fetch_add(self.own, Relaxed);
    }
}

impl Density for Counted {
    fn dim(&self) -> usize {
        self.model.dim()
    }

    fn log_density(&mut self, x: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        self.own += 1;
        self.model.log_density(x, gradient)
    }
}

impl Target for Counted {
    fn duplicate(&self) -> Box<dyn Target> {
        Box::new(self.copy())
    }

    fn geometry(&self) -> Geometry {
        self.model.geometry()
    }

    fn start(&self) -> Vec<f64> {
        self.model.start()
    }

    fn write_draw(&mut self, x: &[f64], rng: &mut Rng, out: &mut Vec<f64>) {
        self.model.write_draw(x, rng, out);
    }

    fn locate(&mut self, values: &[f64]) -> Vec<f64> {
        self.model.locate(values)
    }

    fn guesses(&mut self, first: &[f64]) -> Vec<Vec<f64>> {
        self.model.guesses(first)
    }

    fn neighbours(&mut self, mode: &[f64]) -> Vec<Vec<f64>> {
        self.model.neighbours(mode)
    }

    fn is_suspect(&mut self, mode: &[f64]) -> bool {
        self.model.is_suspect(mode)
    }

    fn align(&self, x: &mut [f64], reference: &[f64]) {
        self.model.align(x, reference);
    }
}

#[derive(Debug)]
struct NotFinite;

impl std::fmt::Display for NotFinite {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("the density is not finite")
    }
}

impl std::error::Error for NotFinite {}

impl LogpError for NotFinite {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for Counted {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".into(), self.model.dim() as u64)])
    }
}

impl CpuLogpFunc for Counted {
    type LogpError = NotFinite;
    type ExpandedVector = Vec<f64>;
    type FlowParameters = ();

    fn dim(&self) -> usize {
        self.model.dim()
    }

    fn logp(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, NotFinite> {
        Some(self.log_density(x, Some(gradient)))
            .filter(|value| value.is_finite())
            .ok_or(NotFinite)
    }

    fn expand_vector<R: nuts_rs::rand::Rng + ?Sized>(
        &mut self,
        _: &mut R,
        x: &[f64],
    ) -> Result<Vec<f64>, CpuMathError> {
        Ok(x.to_vec())
    }
}

fn ours(model: &Counted, seed: u64, steer: bool) -> Matrix {
    let settings = Settings {
        algorithm: Algorithm::Sampling,
        chains: CHAINS,
        iter: 2 * KEPT,
        warmup: KEPT,
        may_settle: false,
        thin: 1,
        seed,
        adapt_delta: None,
        max_treedepth: 10,
        steer,
        repeats: 1,
        starts: Vec::new(),
    };
    let mut draws = sample(&mut model.copy(), &settings, &Job::default())
        .unwrap()
        .values;
    // The last column is the log density.
    draws.cols -= 1;
    draws.data.truncate(draws.rows * draws.cols);
    draws
}

fn theirs(model: &Counted, seed: u64, settings: impl nuts_rs::Settings) -> Matrix {
    let (mut rng, mut own_rng) = (StdRng::seed_from_u64(seed), stream(seed, &[]));
    let (mut writer, mut values) = (model.copy(), Vec::new());
    for number in 0..CHAINS {
        let mut chain = settings
            .new_chain(number as u64, CpuMath::new(model.copy()), &mut rng)
            .unwrap();
        // nuts-rs scales its first metric by the gradient, so it refuses a start where any part of
        // that is zero.
        chain
            .set_position(&model.start().iter().map(|x| x + 0.01).collect::<Vec<_>>())
            .unwrap();
        for iteration in 0..2 * KEPT {
            let (x, _) = chain.draw().unwrap();
            if iteration >= KEPT {
                writer.write_draw(&x, &mut own_rng, &mut values);
            }
        }
    }
    Matrix {
        rows: values.len() / (CHAINS * KEPT),
        cols: CHAINS * KEPT,
        data: values,
    }
    .transposed()
}

/// The lowest bulk ESS a second and the evaluations for each effective draw, pooled over five
/// seeds.
fn measure(model: &Counted, run: impl Fn(u64) -> Matrix) -> (f64, f64) {
    let (mut seconds, mut effective) = (0.0, 0.0);
    model.total.store(0, Relaxed);
    for seed in 1..=5 {
        let started = Instant::now();
        let draws = run(seed);
        seconds += started.elapsed().as_secs_f64();
        let found = convergence(&draws.data, KEPT, CHAINS, &Job::default()).unwrap();
        effective += found
            .col(1)
            .iter()
            .fold(f64::INFINITY, |lowest, ess| lowest.min(*ess));
    }
    (
        effective / seconds,
        model.total.load(Relaxed) as f64 / effective,
    )
}

fn compare(name: &str, model: &Counted) {
    let diagonal = DiagNutsSettings {
        num_tune: KEPT as u64,
        ..Default::default()
    };
    let low_rank = LowRankNutsSettings {
        num_tune: KEPT as u64,
        ..Default::default()
    };
    let results = [
        measure(model, |seed| theirs(model, seed, diagonal)),
        measure(model, |seed| theirs(model, seed, low_rank)),
        measure(model, |seed| ours(model, seed, false)),
        measure(model, |seed| ours(model, seed, true)),
    ];
    let best = results[0].0.max(results[1].0);
    let cells = results.map(|(rate, evaluations)| format!("{:.2} ({evaluations:.1})", rate / best));
    println!("| {name} | {} | {} |", model.model.dim(), cells.join(" | "));
}

fn main() {
    // "Plain" densities have each coefficient as a coordinate; the others are as `fit_suff()`
    // samples them.
    let cases = [
        (
            "linear, 10 coefficients, plain",
            models::gaussian(1000, 10, 0),
            true,
        ),
        (
            "linear, 100 coefficients, plain",
            models::gaussian(1000, 100, 0),
            true,
        ),
        (
            "linear, 100 coefficients",
            models::gaussian(1000, 100, 0),
            false,
        ),
        ("slopes in 18 groups", models::gaussian(180, 2, 18), false),
        ("logistic, 2,000 rows", models::logistic(2000, 10, 0), false),
        (
            "logistic in 60 groups",
            models::logistic(2000, 6, 60),
            false,
        ),
    ];
    println!(
        "| Density | Dimension | nuts-rs, diagonal | nuts-rs, low rank | \
         suffbayes, NUTS only | suffbayes |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    thread_pool(1).unwrap().install(|| {
        for (name, engine, plain) in cases {
            let (model, _) = Plan::from(engine).build(plain, &Job::default()).unwrap();
            compare(
                name,
                &Counted {
                    model,
                    own: 0,
                    total: Arc::default(),
                },
            );
        }
    });
}
