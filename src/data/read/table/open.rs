//! Finding the one table in a file that may have several parts: sheets, archived files or variables.

use super::header::{Judge, Table};
use super::title::quoted;
use crate::data::read::formats::content::{Content, Parts};
use crate::data::read::formats::source::Input;
use crate::error::{Result, input, require};

/// Only this many parts are examined, from the largest.
const MAX_PARTS: usize = 64;
/// A part that is at least this many times smaller than the log may be a summary of it.
pub(crate) const MINOR: u64 = 4;

/// Whether a part is named as cyclers name their tables of statistics, steps and cycles.
pub(crate) fn is_named_as_summary(name: &str) -> bool {
    let name = name.to_lowercase();
    ["stat", "summ", "step", "cycle"].iter().any(|word| name.contains(word))
}

/// Opens a file and finds the table whose header `judge` accepts. `wanted` is the name of a part, from `--sheet`.
pub(crate) fn open(input: Input, wanted: Option<&str>, judge: Judge) -> Result<Table> {
    let content = input.open().map_err(|error| input!("cannot read {}: {error}", input.name()))?;
    within(input.name(), content, wanted, judge)
}

/// Finds the table in a file that is already open. See [`open`].
pub(crate) fn within(name: String, content: Content, wanted: Option<&str>, judge: Judge) -> Result<Table> {
    match content {
        Content::Text(kind, reader) => Table::find(name, kind, reader, judge),
        Content::Parts(parts) => find_among_parts(&name, parts, wanted, judge),
    }
}

/// A part that has a table.
struct PartTable {
    name: String,
    size: u64,
    table: Table,
}

impl PartTable {
    /// Whether this part summarises the log, and does not continue it.
    fn is_summary_of(&self, log: &Self) -> bool {
        let same_titles =
            self.table.titles.iter().map(|title| &title.text).eq(log.table.titles.iter().map(|title| &title.text));
        MINOR * self.size <= log.size && (!same_titles || is_named_as_summary(&self.name))
    }
}

/// The table of the largest part that has one. Fails if another part has a table that is not a summary of it.
fn find_among_parts(
    name: &str,
    Parts { noun, mut parts }: Parts,
    mut wanted: Option<&str>,
    judge: Judge,
) -> Result<Table> {
    let part_names = quoted(parts.iter().map(|part| part.name.as_str()));
    require!(!parts.is_empty(), "{name} has no {noun} that could be a table");
    // The name may be that of a sheet in an archive's only file.
    let is_wanted = |name: &str| wanted.is_some_and(|wanted| name.eq_ignore_ascii_case(wanted));
    if wanted.is_some() && (parts.iter().any(|part| is_wanted(&part.name)) || parts.len() > 1 || noun != "file") {
        parts.retain(|part| is_wanted(&part.name));
        require!(!parts.is_empty(), "{name} has no such {noun}; its {noun}s are {part_names}");
        wanted = None;
    }
    parts.sort_by_key(|part| std::cmp::Reverse(part.size));
    let mut tables = Vec::new();
    let mut first_error = None;
    for part in parts.into_iter().take(MAX_PARTS) {
        let place = format!("{name}, {noun} `{}`", part.name.escape_debug());
        let content = (part.open)().map_err(|error| input!("cannot read {place}: {error}"));
        match content.and_then(|content| within(place, content, wanted, judge)) {
            Ok(table) => tables.push(PartTable { name: part.name, size: part.size, table }),
            Err(error) => first_error = first_error.or(Some(error)),
        }
        let [log, others @ ..] = &tables[..] else { continue };
        require!(
            others.iter().all(|other| other.is_summary_of(log)),
            "{name} has such a table in several of its {noun}s ({part_names}); choose one with --sheet"
        );
    }
    let mut tables = tables.into_iter();
    let Some(PartTable { mut table, .. }) = tables.next() else {
        return Err(first_error.expect("each part gave an error"));
    };
    table.is_part = true;
    table.passed_over.extend(tables.map(|other| other.name));
    Ok(table)
}
