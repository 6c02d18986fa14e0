//! A guide's `~`: a parameter as a smooth function of standard normal noise, which is a new input.

use crate::code::{Block, Density, Law, Part, Structure};
use crate::fault::{Place, Result, refuse};
use crate::library::{
    Distribution, Domain, Point, Sampler, admits, distribution, log_determinant, product,
};
use crate::number::{IMPOSSIBLE, INFINITE, Number, ONE, ZERO};
use crate::run::{Machine, places};
use crate::value::Value;
use suffbayes_core::math::special::LN_SQRT_2PI;
use suffbayes_program::scalar::Scalar::{Max, Min};

/// The value at which the distribution function has this logit.
///
/// It is found on plain numbers. One step of Newton's method from there then has the right derivatives.
fn quantile(
    machine: &Machine,
    law: &'static Distribution,
    mut point: Point,
    logit: Number,
) -> Number {
    point[0] = logit;
    machine.at_each_point(vec![point.into_iter().collect()], 1, move |_, given| {
        let mut point: Point = std::array::from_fn(|k| given[0].numbers()[k]);
        let (logit, mut plain) = (
            point[0],
            point.map(|own| Number::from(own.current().unwrap_or(f64::NAN))),
        );
        let x = law.quantile(
            plain,
            plain[0].plain(),
            law.support(plain).map(Number::plain),
        );
        (point[0], plain[0]) = (x.into(), x.into());
        let (below, above) = (law.tail_at(point, false), law.tail_at(point, true));
        let density = law.single().map_or(ZERO, |own| (own.density)(plain));
        let run = (below.required()? + above.required()? - density.plain()).exp();
        let gap = below - above - logit;
        Ok(vec![if run.is_finite() && gap.required()?.is_finite() {
            x - (gap - gap.required()?) * run
        } else {
            x.into()
        }])
    })[0]
}

/// A draw, and its log density if that is best had from the noise: from the draw, rounding would lose it
/// wherever the scale is far smaller than the location.
type Sample = (Value, Option<Number>);

fn of_noise(noise: &[Number], log_scale: Number) -> Number {
    -0.5 * Number::dot(noise, noise) - LN_SQRT_2PI * noise.len() as f64 - log_scale
}

/// `ends` are given only if they may cut its support.
fn single(
    machine: &Machine,
    law: &'static Distribution,
    mut point: Point,
    ends: Option<[Number; 2]>,
) -> Sample {
    let score = Number::input();
    if let (None, Some(Sampler::FromNormal(transform))) =
        (ends, law.single().map(|own| &own.sampler))
    {
        point[0] = score;
        let drawn = transform(point);
        let log_scale = match law.name {
            "normal" => Some(point[2].ln()),
            "lognormal" => Some(point[2].ln() + drawn.ln()),
            _ => None,
        };
        return (drawn.into(), log_scale.map(|own| of_noise(&[score], own)));
    }
    let whole = || score.ln_normal_cdf() - (-score).ln_normal_cdf();
    let logit = ends.map_or_else(whole, |ends| law.truncated_logit(point, ends, score));
    (quantile(machine, law, point, logit).into(), None)
}

fn joint(machine: &Machine, law: &'static Distribution, parameters: &[Value]) -> Result<Sample> {
    let accepted = law.accepted(parameters)?.0;
    if law.variate() == Domain::Vector {
        let noise = accepted[0].map(|_| Number::input());
        let drawn = product(&accepted[1], &noise)?.zip(&accepted[0], |a, b| a + b)?;
        return Ok((
            drawn,
            Some(of_noise(noise.numbers(), log_determinant(&accepted[1]))),
        ));
    }
    let gamma = distribution("gamma").expect("the library has it");
    let all = accepted[0].map(|shape| {
        single(machine, gamma, [ZERO, shape, ONE, ZERO, ZERO], None)
            .0
            .number()
    });
    let total: Number = all.each().sum();
    Ok((all.map(|own| own / total), None))
}

/// Sets a part of a parameter, and adds its log density to the terms. It is truncated to the declared bounds.
pub fn draw(machine: &mut Machine, part: &Part, density: &Density, place: Place) -> Result<()> {
    let (Law::Builtin(law), name) = (density.law, &*part.name) else {
        unreachable!("the checker allows no other")
    };
    let declared = machine.code()[Block::Parameters]
        .declared
        .iter()
        .find(|own| own.slot == part.slot)
        .expect("it is a parameter");
    let has_bounds = declared.limits[..2].iter().any(Option::is_some);
    match (declared.structure, law.variate()) {
        (Structure::Simplex, Domain::Simplex) => {}
        (Structure::Free, domain)
            if domain.rank() == 0 || (domain == Domain::Vector && !has_bounds) => {}
        _ => refuse!(
            Unsupported,
            "`{}` cannot keep to the constraint of `{name}`. A guide draws reals within bounds, free \
             vectors and simplexes.",
            law.name
        ),
    }
    let (whole, picks) = (
        machine.stack[part.slot].shape(),
        machine.picks(&part.indices)?,
    );
    let (limits, ends) = (
        machine.limits(declared, &whole)?,
        machine.ends(density)?.unwrap_or([IMPOSSIBLE, INFINITE]),
    );
    // In the variate's place stand the places of its numbers.
    let (dims, all) = places(&whole, &picks, name)?;
    let mut given = vec![Value::new(
        dims,
        all.into_iter().map(Number::from).collect(),
    )];
    if density.arguments[0].of.rank() < dims.len() {
        given[0] = if declared.of.base.rank() == 2 {
            given[0].first_fastest().into_iter().collect()
        } else {
            given[0].each().collect()
        };
    }
    given.extend(machine.values(&density.arguments[1..])?);
    for k in 0..law.members(&given)?.unwrap_or(1) {
        let mut member = law.member(&given, k);
        let own: Vec<usize> = member[0].each().map(|own| own.plain() as usize).collect();
        if member[1..]
            .iter()
            .flat_map(Value::each)
            .any(|own| own.known().is_some_and(f64::is_nan))
        {
            refuse!(
                Misuse,
                "This reads a value that has not been set. Draw each parameter before those that depend on it."
            );
        }
        let bounds = [0, 1].map(|side| limits[side].numbers()[own[0] % limits[side].count()]);
        if bounds
            .iter()
            .any(|own| own.known().is_some_and(f64::is_nan))
        {
            refuse!(
                Misuse,
                "A bound of `{name}` depends on a parameter that has not been drawn. Draw that first."
            );
        }
        let (cut, (drawn, log_density)) = if law.single().is_some() {
            let point = law.parameters(&member[1..])?.0;
            let support = law.support(point);
            let is_narrow = |side: usize| {
                !admits(side, support[side], bounds[side])
                    || !admits(side, ends[side], bounds[side])
            };
            if machine.guard.current().is_some() && (0..2).any(is_narrow) {
                machine.narrow_at.get_or_insert(place);
            }
            let narrower = |side: usize| match ends[side].plain().is_infinite() {
                true => bounds[side],
                false => bounds[side].binary([Max, Min][side], ends[side]),
            };
            let cut = Some([0, 1].map(narrower))
                .filter(|own| (0..2).any(|side| !admits(side, own[side], support[side])));
            (cut, single(machine, law, point, cut))
        } else {
            (None, joint(machine, law, &member[1..])?)
        };
        member[0] = drawn;
        crate::value::same_sizes(&[own.len()], &[member[0].count()])?;
        for (place, number) in own.into_iter().zip(member[0].each()) {
            if machine.guard.current().is_some()
                && machine.stack[part.slot].numbers()[place].id().is_some()
            {
                refuse!(
                    Misuse,
                    "The guide draws `{}` twice.",
                    whole.naming(name, place)
                );
            }
            machine.set(part.slot, place, number);
        }
        machine.add(
            log_density.map_or_else(|| law.log_density(&member, cut), Ok)?,
            place,
            Some(density.source),
        );
        machine.spend(10)?;
    }
    Ok(())
}
