//! Finding the one table in a file that may have several parts: sheets, archived files or variables.

use super::header::{Judge, Table};
use super::title::quoted;
use crate::data::read::formats::content::{Content, Parts};
use crate::data::read::formats::source::Input;
use crate::error::{Result, input, require};

/// So many of the largest parts are looked at.
const MOST_PARTS: usize = 64;
/// A part that is this many times smaller than the log may be a summary of it.
pub(crate) const MINOR: u64 = 4;

/// As cyclers name their tables of statistics, steps and cycles.
pub(crate) fn is_named_as_summary(name: &str) -> bool {
    let name = name.to_lowercase();
    ["stat", "summ", "step", "cycle"].iter().any(|word| name.contains(word))
}

/// `wanted` is the name of a part.
pub(crate) fn open(input: Input, wanted: Option<&str>, judge: Judge) -> Result<Table> {
    let content = input.open().map_err(|error| input!("cannot read {}: {error}", input.name()))?;
    within(input.name(), content, wanted, judge)
}

/// The same in a file that is open.
pub(crate) fn within(name: String, content: Content, wanted: Option<&str>, judge: Judge) -> Result<Table> {
    match content {
        Content::Text(kind, reader) => Table::find(name, kind, reader, judge),
        Content::Parts(parts) => among(&name, parts, wanted, judge),
    }
}

/// A part that has a table.
struct Found {
    name: String,
    size: u64,
    table: Table,
}

impl Found {
    /// Whether it sums up the log, and does not continue it.
    fn is_summary_of(&self, log: &Self) -> bool {
        let same_titles =
            self.table.titles.iter().map(|title| &title.text).eq(log.table.titles.iter().map(|title| &title.text));
        MINOR * self.size <= log.size && (!same_titles || is_named_as_summary(&self.name))
    }
}

fn among(name: &str, Parts { noun, mut parts }: Parts, mut wanted: Option<&str>, judge: Judge) -> Result<Table> {
    let all = quoted(parts.iter().map(|part| part.name.as_str()));
    require!(!parts.is_empty(), "{name} has no {noun} that could be a table");
    // The name may be that of a sheet in an archive's only file.
    let is_wanted = |name: &str| wanted.is_some_and(|wanted| name.eq_ignore_ascii_case(wanted));
    if wanted.is_some() && (parts.iter().any(|part| is_wanted(&part.name)) || parts.len() > 1 || noun != "file") {
        parts.retain(|part| is_wanted(&part.name));
        require!(!parts.is_empty(), "{name} has no such {noun}; its {noun}s are {all}");
        wanted = None;
    }
    parts.sort_by_key(|part| std::cmp::Reverse(part.size));
    let mut found = Vec::new();
    let mut first_error = None;
    for part in parts.into_iter().take(MOST_PARTS) {
        let place = format!("{name}, {noun} `{}`", part.name.escape_debug());
        let content = (part.open)().map_err(|error| input!("cannot read {place}: {error}"));
        match content.and_then(|content| within(place, content, wanted, judge)) {
            Ok(table) => found.push(Found { name: part.name, size: part.size, table }),
            Err(error) => first_error = first_error.or(Some(error)),
        }
        let [log, others @ ..] = &found[..] else { continue };
        require!(
            others.iter().all(|other| other.is_summary_of(log)),
            "{name} has such a table in several of its {noun}s ({all}); choose one with --sheet"
        );
    }
    let mut found = found.into_iter();
    let Some(Found { mut table, .. }) = found.next() else { return Err(first_error.expect("each part gave an error")) };
    table.is_part = true;
    table.passed_over.extend(found.map(|other| other.name));
    Ok(table)
}
