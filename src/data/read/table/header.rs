//! Finding a table in a file: its delimiter, its header below any preamble, and its units row.

use std::io::{self, Cursor, Read};

use super::names::{Title, is_unit, unit_in};
use crate::data::read::formats::source::{Content, Input};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::{DELIMITERS, Fields, MAX_COLUMNS, Splitter};
use crate::data::read::text::lines::{Line, Lines};
use crate::error::{Error, Result, input, require};

const MAX_PREAMBLE_LINES: usize = 5000;
const MAX_PREAMBLE_BYTES: usize = 4 << 20;

/// How well a line serves as the header.
pub(crate) enum Verdict {
    Complete,
    /// It has this many of the columns that are needed. The text says what it lacks.
    Partial(usize, String),
}

pub(crate) struct Table {
    pub name: String,
    pub kind: &'static str,
    pub titles: Vec<Title>,
    /// 0 if the file has no header.
    pub header_line: u64,
    pub lines: Lines,
    pub splitter: Splitter,
}

/// Whether a field starts as a number, a date or a clock does.
fn is_data(field: &[u8]) -> bool {
    field.iter().find(|byte| !b"+-.,='\"".contains(byte)).is_some_and(u8::is_ascii_digit)
}

fn titles(splitter: &mut Splitter, line: &Line, narrow: bool) -> Vec<Title> {
    let fields = if splitter.delimiter == b' ' {
        let unit = |before: &[u8], next: &[u8]| b"([/".contains(&next[0]) || before.ends_with(b"/") || before == b"#";
        splitter.rejoin(line, |before, next, spaces| unit(before, next) || (!narrow && spaces == 1))
    } else {
        splitter.split(line)
    };
    fields.iter().take(fields.filled().min(MAX_COLUMNS + 1)).map(|field| Title::new(&text(field))).collect()
}

/// A row's fields. Between spaces, a date keeps its time of day if the header has one title for both.
#[inline]
fn row<'a>(splitter: &'a mut Splitter, line: &Line<'a>, columns: usize) -> Fields<'a> {
    if splitter.delimiter != b' ' {
        return splitter.split(line);
    }
    let too_many = splitter.split(line).len() > columns;
    let is_date =
        |field: &[u8]| !field.contains(&b':') && field.iter().filter(|byte| b"-/.".contains(byte)).count() == 2;
    let is_half = |field: &[u8]| field.eq_ignore_ascii_case(b"am") || field.eq_ignore_ascii_case(b"pm");
    splitter.rejoin(line, |before, next, _| too_many && ((is_date(before) && next.contains(&b':')) || is_half(next)))
}

impl Table {
    /// Finds the first line that `judge` accepts as the header, and that has data below it.
    /// A line of data is judged under the titles 1, 2, 3, ..., for a file with no header.
    pub fn open(input: Input, sheet: Option<&str>, judge: &dyn Fn(&[Title]) -> Verdict) -> Result<Self> {
        let name = input.name();
        let unreadable = |error: io::Error| input!("cannot read {name}: {error}");
        let workbook = match input.open().map_err(unreadable)? {
            Content::Text(reader) => return Self::find(name, "text", reader, judge),
            Content::Converted(kind, reader) => return Self::find(name, kind, reader, judge),
            Content::Workbook(workbook) => workbook,
        };
        let mut sheets = crate::data::read::formats::xlsx::sheets(&workbook).map_err(unreadable)?;
        let all = sheets.iter().map(|(title, _)| format!("`{title}`")).collect::<Vec<_>>().join(", ");
        sheets.retain(|(title, _)| sheet.is_none_or(|wanted| title.eq_ignore_ascii_case(wanted)));
        sheets.sort_by_key(|(_, text)| std::cmp::Reverse(text.len()));
        let find =
            |(title, text)| Self::find(format!("{name}, sheet `{title}`"), "xlsx", Box::new(Cursor::new(text)), judge);
        let mut tables: Vec<Result<Self>> = sheets.into_iter().map(find).collect();
        require!(!tables.is_empty(), "{name} has no such sheet; its sheets are {all}");
        require!(
            tables.iter().flatten().count() <= 1,
            "{name} has such a table on several of its sheets ({all}); choose one with --sheet"
        );
        tables.swap_remove(tables.iter().position(Result::is_ok).unwrap_or(0))
    }

    fn find(
        name: String,
        kind: &'static str,
        reader: Box<dyn Read>,
        judge: &dyn Fn(&[Title]) -> Verdict,
    ) -> Result<Self> {
        let mut table = Self {
            name,
            kind,
            titles: Vec::new(),
            header_line: 0,
            lines: Lines::new(reader),
            splitter: Splitter::new(b','),
        };
        let mut splitters: Vec<Splitter> = DELIMITERS.iter().map(|&(delimiter, _)| Splitter::new(delimiter)).collect();
        let mut nearest = None::<((usize, usize), String)>;
        let mut rows_of_data = 0;
        // With each delimiter, the number of fields in the last line that could be a header.
        let mut widths = [0; DELIMITERS.len()];
        for _ in 0..MAX_PREAMBLE_LINES {
            let before = table.lines.mark();
            let Some(line) = table.lines.next().map_err(|error| input!("cannot read {}: {error}", table.name))? else {
                break;
            };
            let (number, mut complete, mut is_row) = (line.number, Vec::new(), false);
            for (splitter, narrow) in (0..splitters.len()).map(|k| (k, true)).chain([(splitters.len() - 1, false)]) {
                let mut titles = titles(&mut splitters[splitter], &line, narrow);
                require!(
                    titles.len() <= MAX_COLUMNS,
                    "{}: line {number} has more than the limit of {MAX_COLUMNS} columns",
                    table.name
                );
                let numeric = titles.len() > 1
                    && titles.iter().filter(|title| is_data(title.text.as_bytes())).count() * 3 >= titles.len() * 2;
                // Numbers split at a decimal comma are not a table.
                // Nor are numbers under names that we do not know a table without names.
                let headless = numeric && !is_row && rows_of_data == 0 && widths[splitter] != titles.len();
                if narrow && !titles.is_empty() {
                    widths[splitter] = if line.bytes.starts_with(b"#") { 0 } else { titles.len() };
                }
                is_row |= numeric;
                if headless {
                    titles = (1..=titles.len()).map(|place| Title::new(&place.to_string())).collect();
                }
                match judge(&titles) {
                    Verdict::Complete if headless || !numeric => {
                        complete.push((DELIMITERS[splitter].0, titles, headless))
                    }
                    Verdict::Partial(found, lacks)
                        if (headless || !numeric)
                            && nearest.as_ref().is_none_or(|(best, _)| (found, titles.len().min(3)) > *best) =>
                    {
                        let place = if headless {
                            format!("it has no header, and {lacks} by its number")
                        } else {
                            format!("line {number} {lacks}")
                        };
                        nearest = Some(((found, titles.len().min(3)), place));
                    }
                    _ => {}
                }
            }
            rows_of_data = if is_row { rows_of_data + 1 } else { 0 };
            let after = table.lines.mark();
            for (delimiter, titles, headless) in complete {
                (table.splitter, table.titles, table.header_line) =
                    (Splitter::new(delimiter), titles, if headless { 0 } else { number });
                table.lines.rewind(if headless { before } else { after });
                if table.reach_data(judge)? {
                    return Ok(table);
                }
                nearest = Some((
                    (usize::MAX, 0),
                    format!("too few rows: there is no data below the header in line {number}"),
                ));
                table.lines.rewind(after);
            }
            if rows_of_data > 200 || table.lines.bytes_kept() > MAX_PREAMBLE_BYTES {
                break;
            }
        }
        Err(input!("{}: {}", table.name, nearest.map_or("it is empty".to_owned(), |(_, cause)| cause)))
    }

    /// Moves on to the first row of data, taking units from any row on the way.
    fn reach_data(&mut self, judge: &dyn Fn(&[Title]) -> Verdict) -> Result<bool> {
        let (columns, spaced) = (self.titles.len(), self.splitter.delimiter == b' ');
        let mut others = 0;
        for _ in 0..MAX_PREAMBLE_LINES {
            let before = self.lines.mark();
            let Some((fields, _)) = self.next_row()? else { break };
            if fields.iter().filter(|field| is_data(field)).count() >= 2 {
                // Between spaces, only the count shows that the titles were split rightly.
                let aligned = !spaced || fields.len() == columns;
                self.lines.rewind(before);
                return Ok(aligned);
            }
            others += usize::from(fields.filled() > 0);
            let names: Vec<Title> = fields.iter().take(MAX_COLUMNS).map(|field| Title::new(&text(field))).collect();
            let units: Vec<Option<String>> = fields.iter().map(|field| unit_in(&text(field))).collect();
            if units.iter().flatten().any(|unit| is_unit(unit)) && (!spaced || units.len() == columns) {
                self.titles.iter_mut().zip(units).for_each(|(title, unit)| title.unit = unit.or(title.unit.take()));
            } else if matches!(judge(&names), Verdict::Complete) {
                // The header is the last line before the data that could be one.
                break;
            }
            if others > 10 {
                break;
            }
        }
        Ok(false)
    }

    pub fn delimiter(&self) -> &'static str {
        DELIMITERS.iter().find(|&&(delimiter, _)| delimiter == self.splitter.delimiter).map_or("", |&(_, name)| name)
    }

    #[inline]
    pub fn next_row(&mut self) -> Result<Option<(Fields<'_>, Line<'_>)>> {
        let line = self.lines.next().map_err(|error| -> Error { input!("cannot read {}: {error}", self.name) })?;
        Ok(line.map(|line| (row(&mut self.splitter, &line, self.titles.len()), line)))
    }

    /// Shows `visit` up to `count` rows, and goes back. After this the table can only be read on.
    pub fn preview(&mut self, count: usize, mut visit: impl FnMut(&Fields)) -> Result<()> {
        let start = self.lines.mark();
        for _ in 0..count {
            let Some((fields, _)) = self.next_row()? else { break };
            visit(&fields);
            if self.lines.bytes_kept() > 2 * MAX_PREAMBLE_BYTES {
                break;
            }
        }
        self.lines.rewind(start);
        self.lines.keep = false;
        Ok(())
    }
}
