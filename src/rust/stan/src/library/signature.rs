//! Signatures, written as `real vector -> vector | ...`.
//!
//! A capital stands for one type wherever it comes in a signature: `T` for any, `V` for a vector or row
//! vector, and `M` for those or a matrix. `T+` in a result has reals for integers. `line` is a vector
//! or a row vector, `list` those or an array of numbers, `flat` those or a matrix, and `any` anything.
//! `vector*` is a vector or any array of them.

use crate::types::{Base, MOST_RANK, Type};

fn split(word: &str) -> (&str, usize) {
    let stem = word.trim_end_matches("[]");
    (stem, (word.len() - stem.len()) / 2)
}

fn takes(word: &str, given: Type, bound: &mut Option<Type>) -> Option<()> {
    let (stem, arrays) = split(word);
    let given = given.base.within(given.arrays.checked_sub(arrays)?);
    let is_algebraic = given.arrays == 0 && given.rank() > 0;
    let fits = match stem {
        "T" | "any" => true,
        "V" | "line" => is_algebraic && given.rank() == 1,
        "M" => is_algebraic,
        "list" => given.rank() == 1,
        "flat" => given.rank() == 1 || is_algebraic,
        _ if stem.ends_with('*') => Base::named(stem.trim_end_matches('*')) == Some(given.base),
        _ => Base::named(stem)
            .expect("a signature names types")
            .within(0)
            .takes(given),
    };
    if stem.len() == 1 {
        *bound = Some(bound.unwrap_or(given).joined(given)?);
    }
    fits.then_some(())
}

/// By the first signature that takes these.
pub fn result(signatures: &str, given: &[Type]) -> Option<Type> {
    signatures.split('|').find_map(|signature| {
        let ((wanted, result), mut bound) =
            (signature.split_once("->").expect("it has a result"), None);
        let words = || wanted.split_whitespace();
        (words().count() == given.len()).then_some(())?;
        words()
            .zip(given)
            .try_for_each(|(word, given)| takes(word, *given, &mut bound))?;
        let (stem, arrays) = split(result.trim());
        let member = match stem {
            "T+" => bound?.promoted(),
            _ => Base::named(stem).map(|base| base.within(0)).or(bound)?,
        };
        Some(member.base.within(member.arrays + arrays)).filter(|own| own.rank() <= MOST_RANK)
    })
}

/// For a message.
pub fn explained<'a>(signatures: impl Iterator<Item = &'a str>) -> String {
    let word = |word: &str| {
        let (stem, arrays) = split(word);
        let stem = match stem {
            "T" | "any" => "any type",
            "V" | "line" => "vector or row_vector",
            "M" => "vector or matrix",
            "list" => "vector or array of numbers",
            "flat" => "vector, matrix or array of numbers",
            _ => stem.trim_end_matches('*'),
        };
        (0..arrays).fold(stem.to_owned(), |own, _| format!("array of {own}"))
    };
    let one = |signature: &str| {
        let words = signature.split_whitespace().take_while(|own| *own != "->");
        format!("({})", words.map(word).collect::<Vec<_>>().join("; "))
    };
    signatures
        .flat_map(|own| own.split('|'))
        .map(one)
        .collect::<Vec<_>>()
        .join(" or ")
}
