//! A table in text: its titles, and the rows below them.

use std::io::Read;

use super::controller::name_inputs;
use super::sample::Sample;
use super::title::Title;
use crate::data::read::formats::arrays::ArrayCursor;
use crate::data::read::formats::remarks::Remarks;
use crate::data::read::text::encoding::{encoding_of, text, text_in};
use crate::data::read::text::fields::{DELIMITERS, Fields, MAX_COLUMNS, Splitter};
use crate::data::read::text::lines::{Line, Lines};
use crate::error::{Code, Error, Result, Warning, input};

pub(super) const MAX_PREAMBLE_BYTES: usize = 4 << 20;
const MAX_LOOK_AHEAD_BYTES: usize = 64 << 20;
/// A sample is limited to about this many fields, so that of a wide table has fewer rows.
const SAMPLED_FIELDS: usize = 20_000;

/// How well a line serves as the header.
pub(crate) enum Verdict {
    Complete,
    /// The line has this many of the required columns. The text says what it lacks.
    Partial(usize, String),
}

/// Decides whether a line's titles can be the header of the table that the caller wants.
pub(crate) type Judge<'a> = &'a dyn Fn(&[Title]) -> Verdict;

pub(crate) struct Table {
    pub name: String,
    /// The file's format, such as `JSON`.
    pub kind: &'static str,
    /// Whether it is a sheet or another part of its file.
    pub is_part: bool,
    /// The other parts that have such a table, and were skipped as summaries.
    pub passed_over: Vec<String>,
    pub titles: Vec<Title>,
    /// 0 if the file has no header.
    pub header_line: u64,
    pub lines: Lines,
    pub splitter: Splitter,
    /// Warnings about what the file says of itself, or what was left out of it before its rows were read.
    pub notes: Vec<Warning>,
    pub remarks: Remarks,
    /// The number of lines at the start that the format's converter added, and that are not in the file.
    pub(super) added_lines: u64,
    /// The lines' numbers in their file, if they are only some of its lines.
    pub(super) line_numbers: Vec<u64>,
    /// The arrays in memory from which the lines are made, if any.
    pub(super) arrays: Option<ArrayCursor>,
}

/// Splits a line into titles. With spaces as the delimiter, one space ends a title if `narrow`, and otherwise two do.
pub(super) fn titles_in(splitter: &mut Splitter, line: &Line, narrow: bool) -> Vec<Title> {
    let fields = if splitter.delimiter == b' ' {
        let joins_unit =
            |before: &[u8], next: &[u8]| b"([/".contains(&next[0]) || before.ends_with(b"/") || before == b"#";
        splitter.rejoin(line, |before, next, spaces| joins_unit(before, next) || (!narrow && spaces == 1))
    } else {
        splitter.split(line)
    };
    let encoding = encoding_of(line.bytes);
    let named = fields.iter().take(fields.filled().min(MAX_COLUMNS + 1));
    let mut titles: Vec<Title> = named.map(|field| Title::new(&text_in(encoding, field))).collect();
    name_inputs(&mut titles);
    titles
}

/// Splits a row. With spaces as the delimiter, a date keeps its time of day if the header has one title for both.
#[inline]
fn row<'a>(splitter: &'a mut Splitter, line: &Line<'a>, columns: usize) -> Fields<'a> {
    if splitter.delimiter != b' ' {
        return splitter.split(line);
    }
    let too_many = splitter.split(line).len() > columns;
    let is_date =
        |field: &[u8]| !field.contains(&b':') && field.iter().filter(|byte| b"-/.".contains(byte)).count() == 2;
    let is_am_or_pm = |field: &[u8]| field.eq_ignore_ascii_case(b"am") || field.eq_ignore_ascii_case(b"pm");
    splitter
        .rejoin(line, |before, next, _| too_many && ((is_date(before) && next.contains(&b':')) || is_am_or_pm(next)))
}

/// Whether a line is the header of the table with which InfluxDB ends a query that fails midway.
#[inline]
pub(super) fn starts_error_table(line: &Line) -> bool {
    line.bytes.strip_prefix(b",").unwrap_or(line.bytes).starts_with(b"error,reference")
}

impl Table {
    pub(super) fn untitled(name: String, kind: &'static str, reader: Box<dyn Read>) -> Self {
        Self {
            name,
            kind,
            is_part: false,
            passed_over: Vec::new(),
            titles: Vec::new(),
            header_line: 0,
            lines: Lines::new(reader),
            splitter: Splitter::new(b','),
            notes: Vec::new(),
            remarks: Remarks::default(),
            added_lines: 0,
            line_numbers: Vec::new(),
            arrays: None,
        }
    }

    /// A table with the same titles and delimiter, whose lines are those of `reader`. `numbers` has, for each of
    /// them, its number in the file, for messages.
    pub fn with_lines(&self, reader: Box<dyn Read>, numbers: Vec<u64>) -> Self {
        Self {
            is_part: self.is_part,
            titles: self.titles.clone(),
            header_line: self.header_line,
            splitter: Splitter::new(self.splitter.delimiter),
            notes: self.notes.clone(),
            remarks: self.remarks.clone(),
            line_numbers: numbers,
            ..Self::untitled(self.name.clone(), self.kind, reader)
        }
    }

    /// Reads the line below the header of an error table, and describes its error.
    pub(super) fn query_error(&mut self) -> Result<String> {
        let line = self.lines.next().map_err(|error| input!("cannot read {}: {error}", self.name))?;
        let mut splitter = Splitter::new(b',');
        let cause = line.and_then(|line| splitter.split(&line).iter().find(|field| !field.is_empty()).map(text));
        let cause: String = cause.unwrap_or_default().chars().take(200).flat_map(char::escape_debug).collect();
        Ok(format!("InfluxDB's query ended with the error `{cause}`"))
    }

    /// Notes the error table whose header was the last line.
    pub(super) fn note_query_error(&mut self) -> Result<()> {
        let message = format!("{}, so the export lacks rows, and may lack whole series", self.query_error()?);
        self.notes.push(Warning::new(Code::ExportIncomplete, message));
        Ok(())
    }

    /// The warnings so far, from the format's converter and from the table itself.
    pub fn warnings(&self) -> Vec<Warning> {
        self.remarks.warnings().into_iter().chain(self.notes.iter().cloned()).collect()
    }

    /// The delimiter's name, such as `comma`.
    pub fn delimiter(&self) -> &'static str {
        DELIMITERS.iter().find(|&&(delimiter, _)| delimiter == self.splitter.delimiter).map_or("", |&(_, name)| name)
    }

    #[inline]
    pub fn next_row(&mut self) -> Result<Option<(Fields<'_>, Line<'_>)>> {
        let line = self.lines.next().map_err(|error| -> Error { input!("cannot read {}: {error}", self.name) })?;
        let Some(mut line) = line else { return Ok(None) };
        line.number = match self.line_numbers.get(line.number as usize - 1) {
            Some(&number) => number,
            None => line.number.saturating_sub(self.added_lines),
        };
        Ok(Some((row(&mut self.splitter, &line, self.titles.len()), line)))
    }

    /// Reads up to `count` rows, and rewinds. Afterwards lines are no longer kept, so the table can only be read forward.
    pub fn sample(&mut self, count: usize) -> Result<Sample> {
        let sample = self.peek(count);
        self.lines.keep = false;
        sample
    }

    /// Like `sample`, but for many more rows, and for these columns alone.
    pub(super) fn look_ahead(&mut self, columns: &[usize], count: usize) -> Result<Sample> {
        self.lines.keep = true;
        let sample = self.peek_at(columns, count, MAX_LOOK_AHEAD_BYTES);
        self.lines.keep = false;
        sample
    }

    pub(super) fn peek(&mut self, count: usize) -> Result<Sample> {
        let columns: Vec<usize> = (0..self.titles.len()).collect();
        let rows = count.min((SAMPLED_FIELDS / columns.len()).max(10));
        Ok(Sample { limit: count, ..self.peek_at(&columns, rows, 2 * MAX_PREAMBLE_BYTES)? })
    }

    fn peek_at(&mut self, columns: &[usize], count: usize, max_bytes: usize) -> Result<Sample> {
        let start = self.lines.mark();
        let mut sample = Sample { rows: Vec::new(), limit: count };
        for _ in 0..count {
            let Some((fields, _)) = self.next_row()? else { break };
            if fields.filled() > 0 {
                sample.rows.push(columns.iter().map(|&index| fields.get(index).to_vec()).collect());
            }
            if self.lines.bytes_kept() > max_bytes {
                break;
            }
        }
        self.lines.rewind(start);
        Ok(sample)
    }
}
