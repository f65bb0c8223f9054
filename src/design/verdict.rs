//! A design's result in plain sentences.

use super::result::{Confounded, Design};
use crate::values::{duration_in_words, significant};

fn percent(value: f64) -> String {
    format!("{} %", significant(value, 2))
}

/// Joins items as in "a, b and c".
fn listed(items: &[String]) -> String {
    match items {
        [rest @ .., last] if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

fn confounding_sentence(group: &Confounded) -> String {
    let names = listed(&group.parameters);
    if group.parameters.len() == 1 {
        return format!("{names} cannot be told from the OCV, the voltages at the log's start or another element.");
    }
    if group.changes_pct.iter().any(|change| change.is_infinite()) {
        return format!("{names} cannot be told apart: the log shows only a combination of them.");
    }
    let signed = |change: &f64| format!("{}{}", if *change > 0.0 { "+" } else { "" }, percent(*change));
    let changes = listed(&group.changes_pct.iter().map(signed).collect::<Vec<_>>());
    let relation = if group.is_unidentified { "cannot be told apart" } else { "are strongly correlated" };
    format!("{names} {relation}: changes of {changes} together fit nearly as well as the truth.")
}

/// `None` if no error is wanted.
fn length_sentence(design: &Design) -> Option<String> {
    let wants: Vec<String> = design.want_pct.iter().map(|(name, pct)| format!("{name} to {pct} %")).collect();
    if wants.is_empty() {
        return None;
    }
    let wanted = listed(&wants);
    Some(match design.needed_s.map(duration_in_words) {
        Some(length) if design.needed_is_extrapolated => format!("{wanted} needs about {length}, by extrapolation."),
        Some(length) => format!("{wanted} needs {length}."),
        None => format!("No length of this log gives {wanted}."),
    })
}

/// `errors_pct` are those of the planned log, and `worst` is the parameter that the remedies are ranked by.
pub(super) fn verdict(design: &Design, errors_pct: &[f64], worst: usize) -> Vec<String> {
    let describe_error = |(name, &pct): (&String, &f64)| {
        if pct.is_finite() { format!("{name} to {}", percent(pct)) } else { format!("no estimate of {name}") }
    };
    let errors: Vec<String> = design.parameters.iter().zip(errors_pct).map(describe_error).collect();
    let length = duration_in_words(design.duration_s);
    let mut sentences = vec![format!("A log of {length} gives {}, as standard errors.", listed(&errors))];
    if let Some(sentence) = length_sentence(design) {
        sentences.push(sentence);
    }
    sentences.extend(design.confounded.iter().map(confounding_sentence));
    let name = &design.parameters[worst];
    sentences.push(match design.remedies.first().filter(|best| best.error_pct[name].is_finite()) {
        Some(best) => format!("For {name}, {} helps most, and gives {}.", best.change, percent(best.error_pct[name])),
        None => format!("Neither a longer log, a faster logger nor a better sensor determines {name}; hold it at a fixed value, or drop its element."),
    });
    sentences
}
