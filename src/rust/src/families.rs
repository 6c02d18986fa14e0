//! What each family says of itself, as R reads it.

use crate::output::Output::{self, List, Null, Text};
use suffbayes_core::family::{
    About, Addition, DefaultPrior, Domain, FAMILIES, Link, Parameter, Sums,
};

fn addition(addition: Addition) -> &'static str {
    match addition {
        Addition::Trials => "trials",
        Addition::Se => "se",
        Addition::Rate => "rate",
        Addition::Cens => "cens",
        Addition::Trunc => "trunc",
    }
}

fn prior(prior: DefaultPrior) -> Output {
    Text(match prior {
        DefaultPrior::Location => "location",
        DefaultPrior::Scale => "scale",
        DefaultPrior::Fixed(text) => text,
    })
}

fn parameter(own: &Parameter) -> (&'static str, Output) {
    let range = match own.domain {
        Domain::Real => [f64::NEG_INFINITY, f64::INFINITY],
        Domain::Positive => [0.0, f64::INFINITY],
        Domain::Unit => [0.0, 1.0],
    };
    let escapes = |link: &Link| {
        (
            link.name(),
            Output::Integer(link.escapes(own.domain).into()),
        )
    };
    let fields = vec![
        ("range", Output::Real(range.into())),
        ("least", Output::number(own.least)),
        (
            "links",
            Output::Texts(own.links.iter().map(|link| link.name()).collect()),
        ),
        ("escapes", List(own.links.iter().map(escapes).collect())),
        ("prior", prior(own.prior)),
        ("linked_prior", prior(own.linked_prior)),
        (
            "changed_by",
            Output::Texts(own.changed_by.into_iter().map(addition).collect()),
        ),
        ("sharpness", Output::number(own.sharpness)),
        ("levels_off", Output::Flags(own.levels_off.into())),
    ];
    (own.name, List(fields))
}

fn family(about: &About) -> (&'static str, Output) {
    let support = vec![
        ("text", Text(about.support.text)),
        ("lower", Output::number(about.support.lower)),
        ("upper", Output::number(about.support.upper)),
        ("is_whole", Output::Flags(vec![about.support.is_whole])),
    ];
    let sums = match about.sums {
        Sums::None => Null,
        Sums::Squares => Text("squares"),
        Sums::Of(sums) => List(sums.iter().map(|(name, sum)| (*name, Text(sum))).collect()),
    };
    let fields = vec![
        (
            "parameters",
            List(about.parameters.iter().map(parameter).collect()),
        ),
        ("support", List(support)),
        (
            "additions",
            Output::Texts(about.additions.iter().copied().map(addition).collect()),
        ),
        ("sums", sums),
        ("is_tabled", Output::Flags(vec![about.is_tabled])),
        ("is_robust", Output::Flags(vec![about.is_robust])),
        (
            "mean_needs_only_mu",
            Output::Flags(vec![about.mean_needs_only_mu]),
        ),
        ("written", Output::Texts(about.written.to_vec())),
        ("normal", about.normal.map_or(Null, Text)),
    ];
    (about.name, List(fields))
}

pub fn describe() -> Output {
    List(FAMILIES.iter().map(|own| family(own.about())).collect())
}
