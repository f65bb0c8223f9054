//! Finding a table in text: its delimiter, its header below any preamble, and its units row.
//!
//! Each line is split with every delimiter into candidate headers. The caller's [`Judge`] says whether a candidate names
//! the required columns, and the rows below an accepted candidate are counted.

use std::collections::BTreeSet;

use super::companions;
use super::header::{Judge, MAX_PREAMBLE_BYTES, Table, Verdict, starts_error_table, titles_in};
use super::times::is_date;
use super::title::Title;
use super::units::{is_unit, unit_in};
use crate::data::read::formats::content::Text;
use crate::data::read::text::encoding::{encoding_of, text_in};
use crate::data::read::text::fields::{DELIMITERS, MAX_COLUMNS, Splitter};
use crate::data::read::text::lines::{Line, Mark};
use crate::data::read::text::number::is_data;
use crate::error::{Result, input, require};

const MAX_PREAMBLE_LINES: usize = 5000;
/// This many consecutive rows of data are certainly a table, and not part of a preamble.
const CERTAIN_ROWS: usize = 30;
/// The search ends after this many consecutive rows of data, as no header is likely to follow.
const GIVE_UP_ROWS: usize = 200;
/// A header may have this many more rows of titles above it.
const MAX_UPPER_ROWS: usize = 2;

/// A line that may be the header, under one delimiter.
#[derive(Clone)]
struct Header {
    delimiter: u8,
    titles: Vec<Title>,
    /// 0 if the titles are only the columns' numbers.
    line: u64,
    /// Where the lines below it start.
    below: Mark,
}

impl Header {
    /// Whether this header is the same as an earlier one, except for columns that one of them lacks.
    fn repeats(&self, earlier: &Self) -> bool {
        let texts = |header: &Self| header.titles.iter().map(|title| title.text.clone()).collect::<BTreeSet<_>>();
        let new = texts(self);
        let old = texts(earlier);
        new == old || (self.delimiter == earlier.delimiter && (new.is_subset(&old) || old.is_subset(&new)))
    }
}

/// A line that was rejected as the header.
struct Rejection {
    line: u64,
    has_data: bool,
    /// The required columns that it has, whether data follow, and its titles (at most 3). They are compared in order.
    score: [usize; 3],
    cause: String,
}

/// The rejected line that came closest to being the header. The error message describes it.
#[derive(Default)]
struct NearestRejection(Option<Rejection>);

impl NearestRejection {
    /// Keeps a rejected header if it is the closest so far. It has `found` of the required columns.
    fn offer(&mut self, matched_columns: usize, header: &Header, has_data: bool, lacks: &str) {
        let line = header.line;
        let score = [matched_columns, usize::from(has_data), header.titles.len().min(3)];
        // Of two ways to split the same line, the one with data below it is preferred.
        let is_nearer = |best: &Rejection| {
            if best.line == line && best.has_data != has_data { has_data } else { score > best.score }
        };
        if self.0.as_ref().is_none_or(is_nearer) {
            let cause = match line {
                0 => format!("it has no header, and {lacks} by its number"),
                line => format!("line {line} {lacks}"),
            };
            self.0 = Some(Rejection { line, has_data, score, cause });
        }
    }
}

fn has_duplicates(titles: &[Title]) -> bool {
    let mut seen = BTreeSet::new();
    titles.iter().any(|title| !title.text.is_empty() && !seen.insert(&title.text))
}

/// Joins titles with those of the row above. A merged cell has its text in the first of its columns.
fn stacked(upper: &[Title], lower: &[Title]) -> Vec<Title> {
    let mut above = &Title::new("");
    let mut titles = Vec::new();
    for k in 0..upper.len().max(lower.len()) {
        if let Some(title) = upper.get(k)
            && !title.text.is_empty()
        {
            above = title;
        }
        titles.push(match lower.get(k) {
            Some(title) => above.above(title),
            None => above.clone(),
        });
    }
    titles
}

/// The state of the line-by-line search for candidate headers. Each array has an entry for each delimiter.
struct Search {
    splitters: Vec<Splitter>,
    /// The number of fields in the last line that could be a header.
    widths: [usize; DELIMITERS.len()],
    /// The last few lines of titles.
    above: [Vec<Vec<Title>>; DELIMITERS.len()],
    /// The number of consecutive rows of data up to the present line.
    rows_of_data: usize,
}

impl Search {
    /// The ways of reading a line as the header, from the simplest. Each has `below` set to `before`, the line's start.
    fn headers(&mut self, line: &Line, before: Mark) -> Vec<Header> {
        let mut headers = Vec::new();
        let mut is_row = false;
        // The last delimiter is the space. It is tried twice: with titles of one word (`narrow`), and of several.
        for (k, narrow) in (0..DELIMITERS.len()).map(|k| (k, true)).chain([(DELIMITERS.len() - 1, false)]) {
            let titles = titles_in(&mut self.splitters[k], line, narrow);
            let delimiter = DELIMITERS[k].0;
            let header = |titles: Vec<Title>| Header { delimiter, titles, line: line.number, below: before };
            let numeric = titles.len() > 1
                && titles.iter().filter(|title| is_data(title.text.as_bytes())).count() * 3 >= titles.len() * 2;
            // A first row of numbers may start a table without a header. It does not if the numbers were only split at
            // their decimal commas, or if the line above has as many fields and so is a header with unknown names.
            if numeric && !is_row && self.rows_of_data == 0 && self.widths[k] != titles.len() {
                let numbers = (1..=titles.len()).map(|place| Title::new(&place.to_string())).collect();
                headers.push(Header { line: 0, ..header(numbers) });
            }
            if narrow && !titles.is_empty() {
                self.widths[k] = if line.bytes.starts_with(b"#") { 0 } else { titles.len() };
            }
            is_row |= numeric;
            let above = &mut self.above[k];
            if numeric || titles.is_empty() {
                above.clear();
                continue;
            }
            let mut variants = vec![titles.clone()];
            for upper in above.iter().rev().filter(|upper| upper.len() > 1 && titles.len() > 1 && delimiter != b' ') {
                variants.push(stacked(upper, &variants[variants.len() - 1]));
            }
            // Titles that repeat need the row above to tell them apart.
            variants.sort_by_key(|titles| has_duplicates(titles));
            headers.extend(variants.into_iter().map(header));
            above.push(titles);
            above.drain(..above.len().saturating_sub(MAX_UPPER_ROWS));
        }
        self.rows_of_data = if is_row { self.rows_of_data + 1 } else { 0 };
        headers
    }
}

impl Table {
    /// Finds the first line that `judge` accepts as the header and that has [`CERTAIN_ROWS`] rows of data below it, or
    /// else the one with the most rows. For a file without a header, a line of data is judged under the titles 1, 2, ...
    pub(super) fn find(name: String, kind: &'static str, text: impl Into<Text>, judge: Judge) -> Result<Self> {
        let Text { reader, remarks, added_lines, arrays } = text.into();
        let mut table = Self { remarks, added_lines, arrays, ..Self::untitled(name, kind, reader) };
        let splitters = DELIMITERS.iter().map(|&(delimiter, _)| Splitter::new(delimiter)).collect();
        let mut search = Search { splitters, widths: Default::default(), above: Default::default(), rows_of_data: 0 };
        let mut nearest = NearestRejection::default();
        let mut best = None::<(usize, Header)>;
        'lines: for _ in 0..MAX_PREAMBLE_LINES {
            let before = table.lines.mark();
            let Some(line) = table.lines.next().map_err(|error| input!("cannot read {}: {error}", table.name))? else {
                break;
            };
            // Many control characters mean a binary file. Zeros do not count: a logger that lost power may leave them.
            let controls = line.bytes.iter().filter(|byte| matches!(byte, 1..=8 | 14..=25)).count();
            require!(
                controls < 4 || 20 * controls < line.bytes.len() || best.is_some(),
                "{}: it is not text, nor a zip, gzip, xlsx, Parquet or MATLAB file of level 5",
                table.name
            );
            if starts_error_table(&line) && best.is_none() {
                return Err(input!("{}: it has no data, as {}", table.name.clone(), table.query_error()?));
            }
            let mut headers = search.headers(&line, before);
            let after = table.lines.mark();
            for header in &mut headers {
                if header.line > 0 {
                    header.below = after;
                }
            }
            for header in headers {
                require!(
                    header.titles.len() <= MAX_COLUMNS,
                    "{}: line {} has more than the limit of {MAX_COLUMNS} columns",
                    table.name,
                    header.line.max(1)
                );
                let Some((rows, header)) = table.try_header(header, judge, &mut nearest)? else { continue };
                match &mut best {
                    // A header that is only repeated does not start another table.
                    Some((best_rows, best_header)) if header.repeats(best_header) => *best_rows += rows,
                    Some((best_rows, _)) if *best_rows >= rows => {}
                    _ => best = Some((rows, header)),
                }
                if rows == CERTAIN_ROWS {
                    break 'lines;
                }
            }
            table.lines.rewind(after);
            if search.rows_of_data > GIVE_UP_ROWS || table.lines.bytes_kept() > MAX_PREAMBLE_BYTES {
                break;
            }
        }
        let Some((_, header)) = best else {
            let cause = nearest.0.map_or("it is empty".to_owned(), |miss| miss.cause);
            return Err(match table.remarks.if_no_time.filter(|_| cause.contains("--time-column")) {
                Some(advice) => input!("{}: {cause}; {advice}", table.name),
                None => input!("{}: {cause}", table.name),
            });
        };
        table.adopt(header);
        Ok(table)
    }

    fn adopt(&mut self, header: Header) {
        self.splitter = Splitter::new(header.delimiter);
        self.titles = header.titles;
        self.header_line = header.line;
        self.lines.rewind(header.below);
    }

    /// For an acceptable header, returns the number of consecutive rows of data below it, and the header with its units
    /// and with `below` at the first of those rows. A rejected header is offered to `nearest`.
    fn try_header(
        &mut self,
        mut header: Header,
        judge: Judge,
        nearest: &mut NearestRejection,
    ) -> Result<Option<(usize, Header)>> {
        let verdict = judge(&header.titles);
        if let Verdict::Partial(matched_columns, lacks) = &verdict {
            nearest.offer(*matched_columns, &header, false, lacks);
            // The rows below may still show a unit or a date.
            if *matched_columns == 0 || header.line == 0 {
                return Ok(None);
            }
        }
        self.adopt(header.clone());
        if !self.skip_to_data(judge)? {
            // Any line of words can be split at spaces, so such a header is reported only if no other line is.
            if matches!(verdict, Verdict::Complete) && (header.delimiter != b' ' || nearest.0.is_none()) {
                nearest.offer(usize::MAX, &header, false, "is a header with no data below it: too few rows");
            }
            return Ok(None);
        }
        header.titles = self.titles.clone();
        header.below = self.lines.mark();
        if let Verdict::Partial(matched_columns, lacks) = judge(&header.titles) {
            nearest.offer(matched_columns, &header, true, &lacks);
            return Ok(None);
        }
        let mut rows = 0;
        for _ in 0..MAX_PREAMBLE_LINES {
            match self.next_row()?.filter(|_| rows < CERTAIN_ROWS) {
                Some((fields, _)) if fields.iter().any(is_data) => rows += 1,
                Some((fields, _)) if fields.filled() == 0 => {}
                _ => break,
            }
        }
        Ok(Some((rows, header)))
    }

    /// Moves to the first row of data, taking units and more titles from the rows on the way. Returns whether there is
    /// such a row that fits the header.
    fn skip_to_data(&mut self, judge: Judge) -> Result<bool> {
        const MAX_TEXT_ROWS: usize = 10;
        let columns = self.titles.len();
        let is_space_delimited = self.splitter.delimiter == b' ';
        let mut text_rows = 0;
        let mut first_of_data = None;
        for _ in 0..MAX_PREAMBLE_LINES {
            let before = self.lines.mark();
            let Some((fields, line)) = self.next_row()? else { break };
            let dates: Vec<bool> = fields.iter().take(columns).map(is_date).collect();
            // A dashboard's first rows may have a date and no value yet.
            if fields.iter().filter(|field| is_data(field)).count() >= 2 || dates.contains(&true) {
                // With spaces as the delimiter, only the number of fields shows that the titles were split correctly.
                let aligned = !is_space_delimited || fields.len() == columns;
                for (title, is_date) in self.titles.iter_mut().zip(dates) {
                    title.holds_dates = is_date;
                }
                self.lines.rewind(before);
                let sample = self.peek(CERTAIN_ROWS)?;
                companions::link(&mut self.titles, &sample);
                self.lines.rewind(first_of_data.unwrap_or(before));
                return Ok(aligned);
            }
            // If the time is a number, such rows hold that number alone, and there may be many of them.
            if columns > 1 && fields.len() == columns && fields.filled() == 1 && is_data(fields.get(0)) {
                first_of_data = first_of_data.or(Some(before));
                continue;
            }
            text_rows += usize::from(fields.filled() > 0);
            let encoding = encoding_of(line.bytes);
            let texts: Vec<String> = fields.iter().take(MAX_COLUMNS).map(|field| text_in(encoding, field)).collect();
            let names: Vec<Title> = texts.iter().map(|text| Title::new(text)).collect();
            let has_unit = texts.iter().filter_map(|text| unit_in(text)).any(|unit| is_unit(&unit));
            if has_unit && (!is_space_delimited || texts.len() == columns) {
                for (title, text) in self.titles.iter_mut().zip(&texts) {
                    title.set_unit(text);
                }
            } else if text_rows > MAX_TEXT_ROWS || matches!(judge(&names), Verdict::Complete) {
                // The header is the last line before the data that could be one.
                break;
            } else if text_rows == 1 && !is_space_delimited && names.len() == columns && has_duplicates(&self.titles) {
                self.titles = stacked(&self.titles, &names);
            }
        }
        Ok(false)
    }
}
