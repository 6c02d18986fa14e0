//! A guide's `~`: a parameter as a smooth function of standard normal noise, which is a new input.

use crate::code::{Block, Density, Law, Part, Structure};
use crate::fault::{Place, Result, refuse};
use crate::library::{Distribution, Domain, Point, Sampler, distribution, product};
use crate::number::{IMPOSSIBLE, INFINITE, Number, ONE, ZERO};
use crate::run::{Machine, places};
use crate::value::Value;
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

/// Also gives the ends, if they may cut its support.
fn single(
    machine: &Machine,
    law: &'static Distribution,
    parameters: &[Value],
    ends: [Number; 2],
) -> Result<(Number, Option<[Number; 2]>)> {
    let (mut point, score) = (law.parameters(parameters)?.0, Number::input());
    let [lower, upper] = law.support(point);
    let is_cut = !(ends[0].plain() <= lower.plain() || ends[0].is(IMPOSSIBLE))
        || !(ends[1].plain() >= upper.plain() || ends[1].is(INFINITE));
    if let (false, Some(Sampler::FromNormal(transform))) =
        (is_cut, law.single().map(|own| &own.sampler))
    {
        point[0] = score;
        return Ok((transform(point), None));
    }
    let logit = if is_cut {
        law.truncated_logit(point, ends, score)
    } else {
        score.ln_normal_cdf() - (-score).ln_normal_cdf()
    };
    Ok((quantile(machine, law, point, logit), is_cut.then_some(ends)))
}

fn joint(machine: &Machine, law: &'static Distribution, parameters: &[Value]) -> Result<Value> {
    let accepted = law.accepted(parameters)?.0;
    if law.variate() == Domain::Vector {
        return product(&accepted[1], &accepted[0].map(|_| Number::input()))?
            .zip(&accepted[0], |a, b| a + b);
    }
    let gamma = distribution("gamma").expect("the library has it");
    let one = |shape: Number| {
        Ok(single(
            machine,
            gamma,
            &[shape.into(), ONE.into()],
            [IMPOSSIBLE, INFINITE],
        )?
        .0)
    };
    let all: Value = accepted[0].each().map(one).collect::<Result<_>>()?;
    let total: Number = all.each().sum();
    Ok(all.map(|own| own / total))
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
        let bound =
            |side: usize, function| match limits[side].numbers()[own[0] % limits[side].count()] {
                bound if ends[side].plain().is_infinite() => bound,
                bound => bound.binary(function, ends[side]),
            };
        let cut;
        (member[0], cut) = match law.single() {
            Some(_) => single(machine, law, &member[1..], [bound(0, Max), bound(1, Min)])
                .map(|(own, cut)| (own.into(), cut))?,
            None => (joint(machine, law, &member[1..])?, None),
        };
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
        machine.add(law.log_density(&member, cut)?, place, Some(density.source));
        machine.spend(10)?;
    }
    Ok(())
}
