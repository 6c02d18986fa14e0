//! Checks the ties that a model on cells describes, and numbers them as the general engine does.

use super::general::{Autocorrelation, Linear, Product, Rescor, Source, Spec};
use crate::description::{
    Design, Label, Parameters, ProductTerm, ResidualCorrelations, SeriesTerm,
};
use crate::job::{Error, Result};
use crate::parameter::partials::pairs;
use crate::term::series::Structure;
use std::sync::Arc;

pub(super) struct DescribedTies {
    pub products: Vec<ProductTerm>,
    pub autocorrelation: Option<SeriesTerm>,
    pub rescor: Option<ResidualCorrelations>,
}

fn require(holds: bool, otherwise: &str) -> Result<()> {
    (holds.then_some(())).ok_or_else(|| Error::Internal(otherwise.into()))
}

/// The engine's number for the caller's.
fn response_of(spec: &Spec, response: usize) -> Result<usize> {
    let exists = (1..=spec.responses.len()).contains(&response);
    require(exists, "a tie names no response").map(|()| response - 1)
}

fn predictor_of(spec: &Spec, response: usize, parameter: usize) -> Result<usize> {
    let sources = &spec.responses[response_of(spec, response)?].sources;
    match sources.get(parameter.wrapping_sub(1)) {
        Some(Source::Linear(number, _)) => Ok(*number),
        _ => Err(Error::Internal("a tie has no predictor".into())),
    }
}

/// Whether the response has a value in each cell, and no ranges.
fn is_plain(spec: &Spec, response: usize) -> bool {
    let own = &spec.responses[response].values;
    let has_ranges = !(own.cens.is_empty() && own.lb.is_empty() && own.ub.is_empty());
    own.y.len() == spec.predictors[0].design.x.rows && own.sums.is_none() && !has_ranges
}

impl DescribedTies {
    pub fn is_empty(&self) -> bool {
        self.products.is_empty() && self.autocorrelation.is_none() && self.rescor.is_none()
    }

    /// Appends the labels of the further coefficients and scalars.
    pub fn add_to(
        self,
        spec: &mut Spec,
        designs: &[Arc<Design>],
        coefficients: &mut Vec<Label>,
        scalars: &mut Vec<Label>,
    ) -> Result<()> {
        for product in self.products {
            add_product(spec, product, designs, coefficients)?;
        }
        let products = &spec.ties.products;
        let is_factor =
            |own: &Product| products.iter().any(|any| any.factors.contains(&own.target));
        require(
            !products.iter().any(is_factor),
            "a product adds to a true value",
        )?;
        if let Some(term) = self.autocorrelation {
            add_series(spec, term, scalars)?;
        }
        if let Some(rescor) = self.rescor {
            add_rescor(spec, rescor, scalars)?;
        }
        Ok(())
    }
}

fn add_product(
    spec: &mut Spec,
    product: ProductTerm,
    designs: &[Arc<Design>],
    order: &mut Vec<Label>,
) -> Result<()> {
    let means = (product.responses.iter()).map(|response| predictor_of(spec, *response, 1));
    let tie = Product {
        target: predictor_of(spec, product.response, product.parameter)?,
        factors: std::iter::once(Ok(spec.predictors.len()))
            .chain(means)
            .collect::<Result<_>>()?,
    };
    spec.ties.products.push(tie);
    spec.predictors.push(Linear {
        design: Arc::clone(&designs[product.design - 1]),
        first: spec.coefficients.len(),
    });
    spec.coefficients
        .extend(product.coefficients.unlabel(order));
    Ok(())
}

fn add_series(spec: &mut Spec, term: SeriesTerm, order: &mut Vec<Label>) -> Result<()> {
    let first = spec.scalars.len();
    spec.scalars
        .extend(term.series.structure.unlabel(term.parameters, order));
    spec.ties.autocorrelation = Some(Autocorrelation {
        response: response_of(spec, term.response)?,
        mean: predictor_of(spec, term.response, 1)?,
        series: Arc::new(term.series),
        scalars: first..spec.scalars.len(),
    });
    Ok(())
}

fn add_rescor(spec: &mut Spec, own: ResidualCorrelations, order: &mut Vec<Label>) -> Result<()> {
    let mut responses = Vec::new();
    for response in &own.responses {
        let k = response_of(spec, *response)?;
        let is_gaussian = spec.responses[k].family.about().name == "gaussian";
        require(
            is_gaussian && is_plain(spec, k) && !responses.contains(&k),
            "residual correlations need distinct gaussian responses, neither censored nor truncated",
        )?;
        require(
            !spec.ties.replaces(k),
            "residual correlations allow only lagged autocorrelation",
        )?;
        responses.push(k);
    }
    let label = |(i, j): (usize, usize)| {
        let mut given = own.row.iter().zip(&own.col).zip(&own.correlations);
        given.find_map(|(place, label)| (place == (&(i + 1), &(j + 1))).then_some(*label))
    };
    let labels: Vec<Label> = pairs(responses.len()).filter_map(label).collect();
    require(
        responses.len() > 1 && labels.len() == pairs(responses.len()).count() && own.eta > 0.0,
        "residual correlations need a label for each pair of responses, and a positive eta",
    )?;
    let structure = Structure::Unstructured {
        times: responses.len(),
        eta: own.eta,
    };
    let (first, priors) = (spec.scalars.len(), Vec::new());
    spec.scalars
        .extend(structure.unlabel(Parameters { labels, priors }, order));
    let shares = first..spec.scalars.len();
    let nu = own.nu.map(|nu| {
        spec.scalars.extend(nu.unlabel(order));
        shares.end
    });
    spec.ties.rescor = Some(Rescor {
        responses,
        structure,
        shares,
        nu,
    });
    Ok(())
}
