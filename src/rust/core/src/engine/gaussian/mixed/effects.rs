//! Draws the group effects that sampling integrated out, from their exact conditional given each
//! stored draw.

use super::elimination::{Elimination, LeafRows, Streams};
use super::units::Arrangement;
use super::{Block, Guesses, iterative::Solver};
use crate::description::{Labelled, Model};
use crate::engine::gaussian::Spec;
use crate::engine::{Engine, Plan};
use crate::job::{Error, Job, Result, ensure_room};
use crate::math::{LANES, Matrix};
use crate::random::stream;
use rayon::prelude::*;
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EffectsRequest<M = Model, D = Labelled> {
    pub model: M,
    pub draws: D,
    /// With the seed, a draw's id fixes its random numbers.
    pub draw_ids: Vec<u64>,
    pub seed: u64,
    /// With one grouping and one class, `model` may hold only some levels; these are their numbers
    /// in the whole.
    pub level_ids: Option<Vec<i32>>,
    /// The levels (from 1) to return for each grouping.
    pub wanted: Vec<Vec<usize>>,
    /// Whether the groupings are too large to factorise.
    pub iterative: bool,
}

/// A row for each draw; columns run over groupings, then their terms, then the wanted levels.
pub fn draw_effects(request: EffectsRequest, job: &Job) -> Result<Matrix> {
    let Plan {
        engine: Engine::Gaussian(spec),
        order,
    } = &Plan::new(request.model)?
    else {
        return Err(Error::Internal(
            "this model integrates no effects out".into(),
        ));
    };
    let arranged = EffectsRequest {
        model: spec,
        draws: &request.draws.arranged(order, None)?,
        draw_ids: request.draw_ids,
        seed: request.seed,
        level_ids: request.level_ids,
        wanted: request.wanted,
        iterative: request.iterative,
    };
    draw_arranged(&arranged, job)
}

/// The draws are columns, in the engine's own order.
pub(super) fn draw_arranged(request: &EffectsRequest<&Spec, &Matrix>, job: &Job) -> Result<Matrix> {
    let (spec, draws) = (request.model, request.draws);
    let places: Vec<(usize, usize)> = (spec.groupings.iter().zip(&request.wanted).enumerate())
        .flat_map(|(k, (grouping, wanted))| {
            let q = grouping.z.cols;
            (0..q).flat_map(move |a| wanted.iter().map(move |level| (k, (level - 1) * q + a)))
        })
        .collect();
    ensure_room(3.0 * (places.len() * draws.cols) as f64)?;
    let block = Block::whole(spec);
    let variances = Guesses::new(spec, &block.groupings(), true, job)?.first;
    let predictors = spec.coefficients.len();
    let mut by_draw = Matrix::zeros(places.len(), draws.cols);
    if places.is_empty() {
        return Ok(by_draw.transposed());
    }
    job.expect_steps(draws.cols);
    if request.iterative {
        let batches = by_draw
            .data
            .par_chunks_mut(LANES * places.len())
            .enumerate();
        batches.try_for_each_init(
            || Solver::new(spec, variances.clone()),
            |solver, (batch, out)| {
                let members = batch * LANES..draws.cols.min((batch + 1) * LANES);
                let lanes = members
                    .map(|i| (draws.col(i), stream(request.seed, &[request.draw_ids[i]])))
                    .collect();
                let effects = solver.draw(lanes, job)?;
                for (lane, out) in out.chunks_exact_mut(places.len()).enumerate() {
                    out.iter_mut()
                        .zip(&places)
                        .for_each(|(slot, (k, place))| *slot = effects[*k][*place].0[lane]);
                }
                job.advance(LANES);
                Ok(())
            },
        )?;
    } else {
        let elimination = Elimination::new(
            spec,
            LeafRows::new(spec, &block, job)?,
            &Matrix::identity(predictors + 1),
            Arrangement::ByLevel,
        )?;
        let effects: Vec<Vec<f64>> = spec
            .groupings
            .iter()
            .map(|grouping| vec![0.0; grouping.levels * grouping.z.cols])
            .collect();
        by_draw
            .data
            .par_chunks_mut(places.len())
            .enumerate()
            .try_for_each_init(
                || (elimination.clone(), variances.clone(), effects.clone()),
                |(elimination, variances, effects), (i, out)| {
                    let (beta, others) = draws.col(i).split_at(predictors);
                    variances.load(others);
                    elimination.forward(variances);
                    let (seed, draw) = (request.seed, request.draw_ids[i]);
                    let mut current = stream(seed, &[draw]);
                    let mut streams = match &request.level_ids {
                        Some(ids) => Streams::ByLevel {
                            seed,
                            draw,
                            ids,
                            current,
                        },
                        None => Streams::Chain(&mut current),
                    };
                    elimination.draw(variances, &[beta, &[-1.0]].concat(), &mut streams, effects);
                    out.iter_mut()
                        .zip(&places)
                        .for_each(|(slot, (k, place))| *slot = effects[*k][*place]);
                    job.advance(1);
                    job.check()
                },
            )?;
    }
    Ok(by_draw.transposed())
}
