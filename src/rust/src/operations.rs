//! What R can ask of the core. Each operation unpacks its arguments, makes one call and packs the
//! result.

use crate::input::Input;
use crate::output::Output;
use suffbayes_core::density::Target;
use suffbayes_core::engine::{self, gaussian::mixed, general, scatter};
use suffbayes_core::job::{Error, Job, Result, ensure_room};
use suffbayes_core::math::Matrix;
use suffbayes_core::sampler::{ModeReport, Settings};
use suffbayes_core::stats::{self, Design, Numbers, Part, Partition};
use suffbayes_core::{diagnostics, predict, random};

fn vectors<'a>(list: &Input<'a>) -> Result<Vec<Numbers<'a>>> {
    list.items().map(Input::numbers).collect()
}

/// A part is `list(values, column)`, the column counted from 0, or `list(codes, table)`.
fn design<'a>(input: &Input<'a>) -> Result<Design<'a>> {
    let rows: usize = input.get("rows").parse()?;
    let part = |part: &Input<'a>| {
        if !matches!(part.get("codes"), Input::Null) {
            return Ok(Part::Lookup {
                codes: part.get("codes").integers()?,
                table: part.get("table").parse()?,
            });
        }
        let start = rows * part.get("column").parse::<usize>()?;
        Ok(Part::Values(match part.get("values").numbers()? {
            Numbers::Real(x) => Numbers::Real(&x[start..start + rows]),
            Numbers::Integer(x) => Numbers::Integer(&x[start..start + rows]),
        }))
    };
    let columns = input
        .get("columns")
        .items()
        .map(|column| column.items().map(part).collect());
    Ok(Design {
        rows,
        columns: columns.collect::<Result<_>>()?,
    })
}

fn reduce(input: &Input, job: &Job) -> Result<Output> {
    let partition = match input.get("cell") {
        Input::Null => None,
        cell => Some(Partition {
            cell_of_row: cell.integers()?,
            class_of_cell: input.get("class").integers()?,
        }),
    };
    let reduced = stats::reduce(
        &design(input)?,
        input.get("weights").reals().ok(),
        input.get("lead").parse()?,
        partition,
        job,
    )?;
    Ok(Output::List(vec![
        (
            "rows",
            Output::Matrix(Matrix::build(
                reduced.weight.len(),
                reduced.width,
                |i, j| reduced.row(i)[j],
            )),
        ),
        ("weight", Output::Real(reduced.weight)),
        ("cell", Output::Integer(reduced.cell)),
        ("class", Output::Integer(reduced.class)),
    ]))
}

pub fn sample(spec: &engine::Spec, settings: &Settings, job: &Job) -> Result<Output> {
    let (draws, method) = spec.sample(settings, job)?;
    let number = |x: Option<f64>| x.map_or(Output::Null, |x| Output::Real(vec![x]));
    let mode = |mode: ModeReport| {
        let fields = vec![
            ("mean", Output::Real(mode.mean)),
            ("sd", Output::Real(mode.sd)),
            ("mass", number(Some(mode.mass))),
            ("share", number(mode.share)),
            ("crossing", number(Some(mode.crossing))),
        ];
        ("", Output::List(fields))
    };
    Ok(Output::List(vec![
        ("values", Output::Matrix(draws.values)),
        ("transitions", Output::Matrix(draws.transitions)),
        ("steered", number(Some(draws.steered))),
        ("cost", number(Some(draws.cost as f64))),
        ("aim", number(Some(draws.tally.aim))),
        (
            "modes",
            Output::List(draws.modes.into_iter().map(mode).collect()),
        ),
        ("left_out", number(Some(draws.left_out))),
        ("pareto_k", number(draws.pareto_k)),
        ("hill", number(draws.hill)),
        ("method", Output::Text(method)),
    ]))
}

/// Operations on a matrix of draws, which is read in place.
fn on_draws(operation: &str, input: &Input, job: &Job) -> Result<Matrix> {
    let (draws, rows): (_, usize) = (input.get("draws").reals()?, input.get("rows").parse()?);
    let iterations = || input.get("iterations").parse::<usize>();
    match operation {
        "convergence" => diagnostics::convergence(draws, iterations()?, rows / iterations()?, job),
        "summarise" => diagnostics::summarise(
            draws,
            rows,
            input.get("probs").reals()?,
            input.get("robust").parse()?,
            job,
        ),
        "loo" => diagnostics::leave_one_out(draws, rows, iterations()?, job),
        _ => diagnostics::widely_applicable(draws, rows, job),
    }
}

/// Whether to run on R's own thread, because starting others would take longer than the work.
/// Only operations that need no pool may be listed.
pub fn is_brief(operation: &str, input: &Input) -> bool {
    let poolless = [
        "first_unusable",
        "index_cells",
        "sum_cells",
        "median_and_mad",
        "dependent_columns",
        "reduce",
        "prior_distributions",
        "prior_support",
        "prior_traits",
    ];
    poolless.contains(&operation) && input.size() < 100_000
}

pub fn run(operation: &str, input: &Input, job: &Job) -> Result<Output> {
    Ok(match operation {
        "ensure_room" => ensure_room(input.get("numbers").parse()?).map(|()| Output::Null)?,
        "first_unusable" => {
            let found = stats::first_unusable(&vectors(input.get("vectors"))?);
            Output::Real(
                found
                    .iter()
                    .map(|position| position.map_or(0.0, |position| position as f64 + 1.0))
                    .collect(),
            )
        }
        "index_cells" => {
            let cells = stats::index_cells(
                &vectors(input.get("keys"))?,
                input.get("rows").parse()?,
                job,
            )?;
            Output::List(vec![
                ("cell", Output::Integer(cells.of_row)),
                ("first", Output::Integer(cells.first_row)),
            ])
        }
        "sum_cells" => Output::Matrix(stats::sum_cells(
            &vectors(input.get("vectors"))?,
            input.get("cell").integers()?,
            input.get("cells").parse()?,
        )),
        "median_and_mad" => Output::Real(
            <[f64; 2]>::from(stats::median_and_mad(input.get("values").reals()?)).into(),
        ),
        "mean_and_squares" => {
            let values = input.get("values").reals()?;
            let (mean, sd) = diagnostics::mean_and_sd(values);
            Output::Real(vec![
                mean,
                if values.len() > 1 {
                    sd * sd * (values.len() - 1) as f64
                } else {
                    0.0
                },
            ])
        }
        "design_matrix" => {
            let design = design(input)?;
            let rows: Vec<u32> = input
                .get("which")
                .integers()?
                .iter()
                .map(|row| *row as u32 - 1)
                .collect();
            ensure_room(2.0 * rows.len() as f64 * design.columns.len() as f64)?;
            Output::Matrix(design.matrix(&rows))
        }
        "reduce" => reduce(input, job)?,
        "dependent_columns" => {
            let dependent = stats::dependent_columns(
                &input.get("rows").parse()?,
                input.get("errors").reals()?,
                job,
            )?;
            Output::Integer(dependent.into_iter().map(i32::from).collect())
        }
        "separating_direction" => {
            general::separating_direction(&input.parse()?, job)?.map_or(Output::Null, Output::Real)
        }
        "align_loadings" => {
            let (items, varimax) = (input.get("items").parse()?, input.get("varimax").parse()?);
            Output::Matrix(scatter::align_loadings(
                &input.get("draws").parse()?,
                items,
                varimax,
                job,
            )?)
        }
        "prior_distributions" => crate::priors::distributions(),
        "prior_support" => crate::priors::support(&input.parse()?)?,
        "prior_traits" => crate::priors::traits(&input.parse()?),
        "draw_prior" => crate::priors::draw(&input.parse()?, job)?,
        "draw_effects" => Output::Matrix(mixed::draw_effects(&input.parse()?, job)?),
        "predict" => Output::Matrix(input.parse::<predict::Request>()?.evaluate(job)?),
        "predict_multivariate" => Output::Matrix(scatter::pointwise(&input.parse()?, job)?),
        "convergence" | "summarise" | "loo" | "waic" => {
            Output::Matrix(on_draws(operation, input, job)?)
        }
        _ => return Err(Error::Internal(format!("no operation {operation}"))),
    })
}

pub fn use_model(target: &mut dyn Target, operation: &str, values: &[f64]) -> Result<Output> {
    let mut out = Vec::new();
    match operation {
        "start" => out = target.start(),
        "log_density" => out.push(target.log_density(values, None)),
        "gradient" => {
            out.resize(values.len(), 0.0);
            target.log_density(values, Some(&mut out));
        }
        "constrain" => target.write_draw(values, &mut random::stream(0, &[]), &mut out),
        "unconstrain" => out = target.locate(values),
        _ => return Err(Error::Internal(format!("no operation {operation}"))),
    }
    Ok(Output::Real(out))
}
