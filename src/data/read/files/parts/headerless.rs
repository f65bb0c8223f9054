//! A file that starts with its rows, as when a log is rotated or split and only its first part has the header.

use super::part::Part;
use crate::data::read::formats::content::Content;
use crate::data::read::table::header::Table;
use crate::data::read::text::number::is_data;
use crate::error::{Code, Result, Warning, input, require};

/// The rows of `content` under the header of another part. `heading` is that part's table.
pub(super) fn under_header(content: Content, name: &str, heading: &Table, lender: &Part) -> Result<Table> {
    let Content::Text(kind, text) = content else { return Err(input!("{name}: it is no table")) };
    require!(kind == heading.kind, "{name}: it is of another kind");
    let mut table = heading.with_lines(text.reader, Vec::new());
    table.name = name.to_owned();
    let message = format!("it has no header, and was read with that of {}", lender.name.short);
    table.notes.push(Warning::new(Code::ColumnGuessed, message));
    Ok(table)
}

/// Which fields of a table's first row are numbers or times.
pub(super) fn shape(mut table: Table) -> Option<Vec<bool>> {
    let (fields, _) = table.next_row().ok()??;
    Some(fields.iter().map(is_data).collect())
}
