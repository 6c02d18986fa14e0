//! Generalised linear models on cells, with sampled group effects.

mod cells;
mod groups;
mod newton;
mod starts;
mod stretch;
#[cfg(test)]
mod tests;

pub use newton::separating_direction;

use crate::density::{Density, Geometry, Target};
use crate::family::{self, Shape};
use crate::grouping::Grouping;
use crate::job::{Job, Result};
use crate::math::{Matrix, vectorised};
use crate::parameter::basis::{Basis, Coefficients};
use crate::parameter::centring::FarSlope;
use crate::parameter::covariance::Covariances;
use crate::parameter::prior::Prior;
use crate::parameter::rivals::Rivals;
use crate::parameter::scalars::Scalars;
use crate::parameter::term_scales::TermScales;
use crate::random::Rng;
use crate::sampler::Whitening;
use cells::{Cells, Pass};
use groups::Groups;
use serde::Deserialize;
use std::sync::Arc;
use stretch::Stretch;

/// A row for each cell.
#[derive(Clone, Deserialize)]
pub struct Spec {
    pub family: family::Name,
    pub x: Matrix,
    pub offset: Vec<f64>,
    pub total: Vec<f64>,
    pub size: Vec<f64>,
    /// The arguments of the family's shape term, and how often each occurs.
    pub tabled: Vec<f64>,
    pub tabled_count: Vec<f64>,
    pub coefficients: Vec<Prior>,
    /// Empty if the family has no shape.
    pub shape: Vec<Prior>,
    #[serde(rename = "factors")]
    pub groupings: Vec<Grouping>,
}

/// Coordinates: the group effects, the coefficients, the shape, the covariances.
#[derive(Clone)]
pub struct Glm {
    cells: Arc<Cells>,
    pass: Pass,
    stretch: Stretch,
    coefficients: Coefficients,
    beta: Vec<f64>,
    shape: Scalars,
    covariances: Covariances,
    groups: Groups,
    /// Kept if the effects' coordinates are adapted to the data, so that they can be adapted again.
    spec: Option<Arc<Spec>>,
    terms: Arc<Vec<TermScales>>,
    rivals: Arc<Rivals>,
    cost: usize,
}

impl Spec {
    /// The cells dealt so that neighbours come from far apart. Data are often sorted by group, and
    /// additions to one group's gradient would each wait for the last.
    fn interleaved(&self) -> Self {
        let stride = self.x.rows.div_ceil(8);
        let order: Vec<usize> = (0..stride)
            .flat_map(|first| (first..self.x.rows).step_by(stride))
            .collect();
        let vector = |values: &[f64]| order.iter().map(|i| values[*i]).collect();
        let matrix =
            |matrix: &Matrix| Matrix::build(order.len(), matrix.cols, |i, j| matrix[(order[i], j)]);
        let grouping = |grouping: &Grouping| Grouping {
            z: matrix(&grouping.z),
            level: order.iter().map(|i| grouping.level[*i]).collect(),
            ..grouping.clone()
        };
        let (offset, total, size) = (
            vector(&self.offset),
            vector(&self.total),
            vector(&self.size),
        );
        Self {
            x: matrix(&self.x),
            offset,
            total,
            size,
            groupings: self.groupings.iter().map(grouping).collect(),
            ..self.clone()
        }
    }
}

impl Glm {
    pub fn new(spec: &Spec, plain: bool, job: &Job) -> Result<Self> {
        crate::job::ensure_room(4.0 * spec.x.data.len() as f64)?;
        let mut interleaved = (!spec.groupings.is_empty()).then(|| spec.interleaved());
        let (mut terms, mut covariances) = (Vec::new(), Vec::new());
        for grouping in interleaved.iter_mut().flat_map(|spec| &mut spec.groupings) {
            let own = TermScales::new(grouping, spec.x.rows as f64);
            let mut covariance = own.covariance(grouping, 0.5, plain);
            for slope in if plain {
                Vec::new()
            } else {
                FarSlope::find(grouping)
            } {
                slope.centre_predictor(&mut grouping.z);
                covariance.centre_root(slope);
            }
            terms.push(own);
            covariances.push(covariance);
        }
        let interleaved = interleaved.map(Arc::new);
        let spec = interleaved.as_deref().unwrap_or(spec);
        let cells = Arc::new(Cells::new(spec)?);
        let shape = Scalars::new(&spec.shape, &[1.0]);
        let expansion = cells.expand(&cells.starting_predictors(), Self::shape_of(&shape));
        let root = newton::working_root(spec, &expansion, job)?;
        let basis = Basis::new(&root, &spec.coefficients, plain, job)?;
        let mut model = Self {
            pass: Pass::new(&cells),
            cells,
            stretch: Stretch::default(),
            coefficients: Coefficients::new(basis),
            beta: vec![0.0; spec.x.cols],
            shape,
            covariances: Covariances::new(covariances),
            groups: Groups::new(spec)?,
            spec: interleaved.clone().filter(|_| !plain),
            terms: Arc::new(terms),
            rivals: Arc::new(Rivals::new(root, &spec.coefficients)),
            cost: spec.x.rows * (30 + 2 * spec.x.cols + 10 * spec.groupings.len()),
        };
        if plain || spec.groupings.is_empty() {
            return Ok(model);
        }
        // Crossed groupings would each absorb a change in the coefficients, and a stretch only
        // magnifies that error.
        let nests = |one: &Grouping, other: &Grouping| {
            one.within(other).is_some() || other.within(one).is_some()
        };
        if spec
            .groupings
            .iter()
            .all(|one| spec.groupings.iter().all(|other| nests(one, other)))
        {
            model.stretch = Stretch::new(
                spec,
                &model.coefficients.basis,
                &expansion.weight,
                &model.covariances,
            );
        }
        model.groups.adapt(spec, &expansion, &model.covariances);
        model.follow_mode(spec, job)?;
        Ok(model)
    }

    /// Adapts the effects' coordinates to an expansion of the likelihood about the point last
    /// placed.
    fn expand_here(&mut self, spec: &Spec) {
        self.stretch.recentre();
        let predictors = self
            .cells
            .predictors(spec, &self.beta, &self.groups.effects);
        let expansion = self.cells.expand(&predictors, Self::shape_of(&self.shape));
        self.groups.adapt(spec, &expansion, &self.covariances);
    }

    /// Each round expands the likelihood about the mode that the last expansion led to.
    fn follow_mode(&mut self, spec: &Spec, job: &Job) -> Result<()> {
        const EXPANSIONS: usize = 3;
        for _ in 0..EXPANSIONS {
            let (start, standard) = (self.start(), self.groups.dim());
            let mode = Whitening::near_mode(self, start, standard, job)?.mode;
            self.place(&mode);
            self.expand_here(spec);
        }
        Ok(())
    }

    fn shape_of(shape: &Scalars) -> Shape {
        Shape::new(shape.values.first().copied().unwrap_or(1.0))
    }

    /// Moves to `x` and returns the log prior of the coordinates.
    fn place(&mut self, x: &[f64]) -> f64 {
        let (effects, coefficients) = x.split_at(self.groups.dim());
        let (coefficients, shape) = coefficients.split_at(self.coefficients.dim());
        let log_prior = self.shape.forward(shape)
            + self.covariances.forward(&shape[self.shape.dim()..])
            + self.stretch.forward(coefficients, &self.covariances)
            + vectorised(
                #[inline(always)]
                || {
                    self.coefficients
                        .forward(&self.stretch.stretched, &mut self.beta)
                },
            );
        log_prior + self.groups.forward(effects, &self.beta, &self.covariances)
    }
}

impl Density for Glm {
    fn dim(&self) -> usize {
        self.groups.dim() + self.coefficients.dim() + self.shape.dim() + self.covariances.dim()
    }

    fn log_density(&mut self, x: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        let log_prior = self.place(x);
        let by_effect = gradient.is_some().then_some(&mut self.groups.by_effect[..]);
        let log_likelihood = self.pass.run(
            &self.cells,
            &self.beta,
            Self::shape_of(&self.shape),
            &self.groups.effects,
            by_effect,
        );
        if let Some(gradient) = gradient {
            let (effects, gradient) = gradient.split_at_mut(self.groups.dim());
            self.groups
                .backward(x, &mut self.pass.by_beta, &mut self.covariances, effects);
            vectorised(
                #[inline(always)]
                || self.coefficients.backward(&self.pass.by_beta, gradient),
            );
            self.stretch.backward(gradient, &mut self.covariances);
            let gradient = &mut gradient[self.coefficients.dim()..];
            self.shape.backward(|_| self.pass.by_shape, gradient);
            self.covariances.backward(&mut gradient[self.shape.dim()..]);
        }
        log_prior + log_likelihood
    }
}

impl Target for Glm {
    fn duplicate(&self) -> Box<dyn Target> {
        Box::new(self.clone())
    }

    fn geometry(&self) -> Geometry {
        // Crossed effects are correlated with one another; when they are few, the whitening can see
        // it.
        let together = self.covariances.each.len() > 1 && self.dim() <= 100;
        let skewed = (self.dim() - self.groups.dim()).min(12 + self.covariances.dim());
        let (standard, mut scales) = (if together { 0 } else { self.groups.dim() }, Vec::new());
        self.shape.prior_centres(&mut scales);
        self.covariances.prior_centres(&mut scales);
        Geometry {
            standard,
            skewed,
            steer: self.groups.dim() == 0,
            scales,
            cost: self.cost,
        }
    }

    fn start(&self) -> Vec<f64> {
        let mut x = vec![0.0; self.groups.dim()];
        self.coefficients.locate(&mut x);
        self.stretch
            .undo(&mut x[self.groups.dim()..], &self.covariances);
        self.shape.locate(&mut x);
        self.covariances.locate(&mut x);
        x
    }

    /// The coefficients, the shape, each grouping's SDs and correlations, then the effects by
    /// grouping, term and level.
    fn write_draw(&mut self, x: &[f64], _: &mut Rng, out: &mut Vec<f64>) {
        self.place(x);
        out.extend(&self.beta);
        out.extend(&self.shape.values);
        self.covariances.write(out);
        self.groups.write(&self.covariances, out);
    }

    fn locate(&mut self, values: &[f64]) -> Vec<f64> {
        self.coefficients.load(values);
        let values = &values[self.beta.len()..];
        self.shape.load(values);
        let effects = self.covariances.load(&values[self.shape.values.len()..]);
        let mut x = self.start();
        if self.spec.is_none() {
            self.groups.locate(effects, &self.covariances, &mut x);
        }
        x
    }

    fn guesses(&mut self, first: &[f64]) -> Vec<Vec<f64>> {
        self.guess(first)
    }

    fn neighbours(&mut self, mode: &[f64]) -> Vec<Vec<f64>> {
        self.vary(mode)
    }

    fn is_suspect(&mut self, mode: &[f64]) -> bool {
        self.place(mode);
        self.rivals.has_conflict(&self.beta) || self.is_strained()
    }

    fn adapt(&mut self, mode: &[f64], job: &Job) -> Result<bool> {
        let Some(spec) = self.spec.clone() else {
            return Ok(false);
        };
        self.place(mode);
        self.expand_here(&spec);
        self.follow_mode(&spec, job)?;
        Ok(true)
    }
}
