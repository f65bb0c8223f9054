//! The tables in a MATLAB file of level 5, which `save -v6` and `-v7` write, as tab-separated text.

mod array;
mod dates;
mod tables;

use std::io::{self, Write};
use std::rc::Rc;

use self::dates::{Dated, starts};
use self::tables::{Block, Column, Table, Values};
use super::content::{Content, GENERATED_ROWS, Generated, Part, Parts, Text};
use super::remarks::Remarks;
use crate::data::read::text::fields::{write_line, write_text_field};
use crate::error::Code;

const ABOUT_OBJECTS: &str =
    "it holds a MATLAB table or another object; use `writetable`, or save `table2struct(T, 'ToScalar', true)`";
/// The title of the column that has the date at which each block began.
const START_TITLE: &str = "start_time";

/// Gives each block of a table one more column, with one value throughout, unless the table has that name.
fn add_constant(table: &mut Table, name: Rc<str>, values: impl Iterator<Item = Option<Values>>) {
    if table.names.contains(&name) {
        return;
    }
    for (block, values) in table.blocks.iter_mut().zip(values) {
        block.columns.extend(values.map(|values| Column { name: name.clone(), values }));
    }
    table.names.push(name);
}

/// Adds what may tell the records' batteries apart.
fn add_labels(table: &mut Table) {
    for Column { name, .. } in table.blocks[0].labels.clone() {
        let of_block = |block: &Block| Some(block.labels.iter().find(|label| label.name == name)?.values.clone());
        let values: Vec<Option<Values>> = table.blocks.iter().map(of_block).collect();
        add_constant(table, name, values.into_iter());
    }
}

/// Adds the records' start dates, and puts the records in their order.
fn add_starts(table: &mut Table, remarks: &Remarks) {
    let dates: Vec<&[Dated]> = table.blocks.iter().map(|block| block.dates.as_slice()).collect();
    let Some(starts) = starts(&dates) else {
        if dates.iter().any(|dates| !dates.is_empty()) {
            for (number, _) in (1..).zip(&dates).filter(|(_, dates)| dates.is_empty()) {
                let what = "records without a date, so that the dates of the others are not used";
                remarks.note(Code::FileOrder, what, || format!("number {number} of those with rows"));
            }
        }
        return;
    };
    add_constant(table, START_TITLE.into(), starts.texts.into_iter().map(|text| Some(Values::Texts(vec![text]))));
    if let Some(seconds) = starts.seconds {
        let mut dated: Vec<(f64, Block)> = seconds.into_iter().zip(std::mem::take(&mut table.blocks)).collect();
        dated.sort_by(|a, b| a.0.total_cmp(&b.0));
        table.blocks = dated.into_iter().map(|(_, block)| block).collect();
    }
}

/// A column with one value has it in every row.
fn write_value(line: &mut Vec<u8>, values: &Values, row: usize) -> io::Result<()> {
    let row = row.min(values.len() - 1);
    match values {
        Values::Doubles(values) => write!(line, "{:?}", values[row])?,
        Values::Singles(values) => write!(line, "{:?}", values[row] as f32)?,
        Values::Texts(texts) => write_text_field(line, &texts[row]),
    }
    Ok(())
}

/// A table's rows, block after block.
struct Rows {
    table: Table,
    block: usize,
    row: usize,
}

impl Rows {
    /// Adds some lines, or none at the end.
    fn write(&mut self, lines: &mut Vec<u8>) -> io::Result<()> {
        let Some(block) = self.table.blocks.get(self.block) else { return Ok(()) };
        let of_name = |name: &Rc<str>| block.columns.iter().find(|column| column.name == *name);
        let columns: Vec<Option<&Column>> = self.table.names.iter().map(of_name).collect();
        let end = block.rows().min(self.row + GENERATED_ROWS);
        for row in self.row..end {
            for (k, column) in columns.iter().enumerate() {
                lines.extend((k > 0).then_some(b'\t'));
                if let Some(column) = column {
                    write_value(lines, &column.values, row)?;
                }
            }
            lines.push(b'\n');
        }
        self.row = end;
        if end == block.rows() {
            self.block += 1;
            self.row = 0;
        }
        Ok(())
    }
}

fn text(mut table: Table, has_objects: bool) -> Text {
    let mut remarks = Remarks::default();
    remarks.if_no_time = has_objects.then(|| "a `datetime` or `duration` is not read; save its `datenum`".to_owned());
    for element in &table.left_out {
        let what = "elements of the array whose vectors differ in length, left out";
        remarks.note(Code::RowsLeftOut, what, || format!("element {element}"));
    }
    let mut header = Vec::new();
    if table.has_titles {
        // Where each record is one row, its date and its id are columns already.
        if table.blocks.iter().any(|block| block.rows() > 1) {
            add_labels(&mut table);
            add_starts(&mut table, &remarks);
        }
        write_line(&mut header, table.names.iter().map(|name| &**name));
    }
    let mut rows = Rows { table, block: 0, row: 0 };
    Text { remarks, ..Text::new(Generated::new(header, move |lines: &mut Vec<u8>| rows.write(lines))) }
}

/// `None` for what is too small to be a table.
fn part(table: Table, has_objects: bool) -> Option<Part> {
    let rows: usize = table.blocks.iter().map(Block::rows).sum();
    let is_numeric = |column: &&Column| !matches!(column.values, Values::Texts(_));
    if rows < 2 || table.blocks.iter().all(|block| block.columns.iter().filter(is_numeric).count() < 2) {
        return None;
    }
    let name =
        if table.path.is_empty() { table.names[..table.names.len().min(3)].join(",") } else { table.path.clone() };
    let open = move || Ok(Content::Text("MATLAB", text(table, has_objects)));
    Some(Part { name, size: rows as u64, open: Box::new(open) })
}

pub(super) fn variables(file: &[u8]) -> io::Result<Parts> {
    let array::File { variables, has_objects } = array::parse(file)?;
    let mut tables = tables::of_fields("", variables, false);
    tables.sort_by(|a, b| a.path.cmp(&b.path));
    let parts: Vec<Part> = tables.into_iter().filter_map(|table| part(table, has_objects)).collect();
    match (parts.is_empty(), has_objects) {
        (true, true) => Err(io::Error::other(ABOUT_OBJECTS)),
        (true, false) => {
            Err(io::Error::other("it has no two numeric vectors of one length, at the top or in a struct"))
        }
        (false, _) => Ok(Parts { noun: "variable", parts }),
    }
}
