//! A design as text.

use std::collections::BTreeMap;
use std::fmt;

use super::format::{Table, significant};
use crate::design::Design;
use crate::values::duration_in_words;

/// A table of the expected relative standard errors, with one column for each parameter and one labelled row for each
/// case.
fn table<'a>(design: &Design, title: &str, rows: impl Iterator<Item = (String, &'a BTreeMap<String, f64>)>) -> Table {
    let errors = design.parameters.iter().map(|name| format!("{name} (%)"));
    let mut table = Table::new(std::iter::once(title.to_owned()).chain(errors));
    for (label, error_pct) in rows {
        let cell =
            |name: &String| if error_pct[name].is_finite() { significant(error_pct[name], 3) } else { "-".to_owned() };
        table.push(std::iter::once(label).chain(design.parameters.iter().map(cell)));
    }
    table
}

pub(super) fn durations_table(design: &Design) -> Table {
    table(design, "duration", design.durations.iter().map(|row| (duration_in_words(row.duration_s), &row.error_pct)))
}

pub(super) fn remedies_table(design: &Design) -> Table {
    table(design, "with", design.remedies.iter().map(|remedy| (remedy.change.to_string(), &remedy.error_pct)))
}

impl fmt::Display for Design {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.verdict.iter().try_for_each(|sentence| writeln!(f, "{sentence}"))?;
        write!(f, "\n{}\n{}", durations_table(self), remedies_table(self))
    }
}
