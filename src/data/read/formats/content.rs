//! The result of opening a file of any format: text, or several parts that each open in turn.

use std::io::{self, Read};
use std::sync::Arc;

use super::arrays::{ArrayCursor, Arrays};
use super::remarks::Remarks;

pub(crate) enum Content {
    /// With the kind of file. All but `text` are tab-separated, and stand for a typed table.
    Text(&'static str, Text),
    Parts(Parts),
}

/// The lines of a table, and what its format says beside them.
pub(crate) struct Text {
    pub reader: Box<dyn Read>,
    pub remarks: Remarks,
    /// So many lines at its start are not in the file, whose lines the others stand for.
    pub added_lines: u64,
    /// If the lines are made from arrays.
    pub arrays: Option<ArrayCursor>,
}

impl Text {
    pub(super) fn new(reader: impl Read + 'static) -> Self {
        Self::from(Box::new(reader) as Box<dyn Read>)
    }

    pub(super) fn of_arrays(arrays: &Arc<Arrays>) -> io::Result<Self> {
        let cursor = ArrayCursor::new(arrays.clone());
        let writing = cursor.clone();
        let lines = Generated::new(arrays.header()?, move |line: &mut Vec<u8>| writing.write_row(line));
        Ok(Self { arrays: Some(cursor), ..Self::new(lines) })
    }
}

impl From<Box<dyn Read>> for Text {
    fn from(reader: Box<dyn Read>) -> Self {
        Self { reader, remarks: Remarks::default(), added_lines: 0, arrays: None }
    }
}

/// A workbook's sheets, an archive's files, or MATLAB's variables.
pub(crate) struct Parts {
    /// What one is called.
    pub noun: &'static str,
    pub parts: Vec<Part>,
}

pub(crate) struct Part {
    pub name: String,
    /// In any measure that all parts share.
    pub size: u64,
    pub open: Box<dyn FnOnce() -> io::Result<Content>>,
}

/// Text that is made as it is read. `write` adds some lines, or none at the end.
pub(super) struct Generated<F> {
    write: F,
    lines: Vec<u8>,
    given: usize,
}

impl<F: FnMut(&mut Vec<u8>) -> io::Result<()>> Generated<F> {
    pub fn new(header: Vec<u8>, write: F) -> Self {
        Self { write, lines: header, given: 0 }
    }
}

impl<F: FnMut(&mut Vec<u8>) -> io::Result<()>> Read for Generated<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.lines.len() {
            self.lines.clear();
            self.given = 0;
            (self.write)(&mut self.lines)?;
        }
        (&self.lines[self.given..]).read(buffer).inspect(|length| self.given += length)
    }
}

/// So many rows are made at a time.
pub(super) const GENERATED_ROWS: usize = 256;
