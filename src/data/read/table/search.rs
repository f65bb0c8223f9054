//! Finding a table in text: its delimiter, its header below any preamble, and its units row.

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
/// So many rows of data in a run are a table, and no part of a preamble.
const SOLID_ROWS: usize = 30;
/// After so many with no header that will do, none is coming.
const HOPELESS_ROWS: usize = 200;
/// A title may have so many more above it.
const MOST_ABOVE: usize = 2;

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
    /// Whether it is the same as an earlier one, but for columns that one of them lacks.
    fn repeats(&self, earlier: &Self) -> bool {
        let texts = |header: &Self| header.titles.iter().map(|title| title.text.clone()).collect::<BTreeSet<_>>();
        let new = texts(self);
        let old = texts(earlier);
        new == old || (self.delimiter == earlier.delimiter && (new.is_subset(&old) || old.is_subset(&new)))
    }
}

/// A line that would not do as the header.
struct Miss {
    line: u64,
    has_data: bool,
    score: [usize; 3],
    cause: String,
}

/// Of the lines that would not do, the one that came nearest.
#[derive(Default)]
struct Nearest(Option<Miss>);

impl Nearest {
    fn offer(&mut self, found: usize, header: &Header, has_data: bool, lacks: &str) {
        let line = header.line;
        let score = [found, usize::from(has_data), header.titles.len().min(3)];
        // Of the ways to split one line, the rows below show which is meant.
        let is_nearer =
            |best: &Miss| if best.line == line && best.has_data != has_data { has_data } else { score > best.score };
        if self.0.as_ref().is_none_or(is_nearer) {
            let cause = match line {
                0 => format!("it has no header, and {lacks} by its number"),
                line => format!("line {line} {lacks}"),
            };
            self.0 = Some(Miss { line, has_data, score, cause });
        }
    }
}

fn has_twins(titles: &[Title]) -> bool {
    let mut seen = BTreeSet::new();
    titles.iter().any(|title| !title.text.is_empty() && !seen.insert(&title.text))
}

/// Titles with those of the row above, where a merged cell has its text in the first of its columns.
fn stacked(upper: &[Title], lower: &[Title]) -> Vec<Title> {
    let mut above = &Title::new("");
    let stack = |k: usize| {
        above = upper.get(k).filter(|title| !title.text.is_empty()).unwrap_or(above);
        lower.get(k).map_or_else(|| above.clone(), |title| above.above(title))
    };
    (0..upper.len().max(lower.len())).map(stack).collect()
}

/// The search, line by line, for what may be a header.
struct Search {
    splitters: Vec<Splitter>,
    /// With each delimiter: the number of fields in the last line that could be a header, and the last lines of titles.
    widths: [usize; DELIMITERS.len()],
    above: [Vec<Vec<Title>>; DELIMITERS.len()],
    rows_of_data: usize,
}

impl Search {
    /// The ways of taking a line for the header, from the plainest. All are marked as `before` it.
    fn headers(&mut self, line: &Line, before: Mark) -> Vec<Header> {
        let mut headers = Vec::new();
        let mut is_row = false;
        for (k, narrow) in (0..DELIMITERS.len()).map(|k| (k, true)).chain([(DELIMITERS.len() - 1, false)]) {
            let titles = titles_in(&mut self.splitters[k], line, narrow);
            let delimiter = DELIMITERS[k].0;
            let header = |titles: Vec<Title>| Header { delimiter, titles, line: line.number, below: before };
            let numeric = titles.len() > 1
                && titles.iter().filter(|title| is_data(title.text.as_bytes())).count() * 3 >= titles.len() * 2;
            // Numbers split at a decimal comma are not a table.
            // Nor are numbers under names that we do not know a table without names.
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
            let mut ways = vec![titles.clone()];
            for upper in above.iter().rev().filter(|upper| upper.len() > 1 && titles.len() > 1 && delimiter != b' ') {
                ways.push(stacked(upper, &ways[ways.len() - 1]));
            }
            // Titles that repeat need the row above to tell them apart.
            ways.sort_by_key(|titles| has_twins(titles));
            headers.extend(ways.into_iter().map(header));
            above.push(titles);
            above.drain(..above.len().saturating_sub(MOST_ABOVE));
        }
        self.rows_of_data = if is_row { self.rows_of_data + 1 } else { 0 };
        headers
    }
}

impl Table {
    /// Finds the first line that `judge` accepts as the header, and that has a run of data below it. Failing
    /// that, the longest run wins. A line of data is judged under the titles 1, 2, 3, ..., for a file with no header.
    pub(super) fn find(name: String, kind: &'static str, text: impl Into<Text>, judge: Judge) -> Result<Self> {
        let Text { reader, remarks, added_lines, arrays } = text.into();
        let mut table = Self { remarks, added_lines, arrays, ..Self::untitled(name, kind, reader) };
        let splitters = DELIMITERS.iter().map(|&(delimiter, _)| Splitter::new(delimiter)).collect();
        let mut search = Search { splitters, widths: Default::default(), above: Default::default(), rows_of_data: 0 };
        let mut nearest = Nearest::default();
        let mut best = None::<(usize, Header)>;
        'lines: for _ in 0..MAX_PREAMBLE_LINES {
            let before = table.lines.mark();
            let Some(line) = table.lines.next().map_err(|error| input!("cannot read {}: {error}", table.name))? else {
                break;
            };
            // No text has so many control characters. A logger that lost power may leave zeros, but nothing else.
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
            headers.iter_mut().filter(|header| header.line > 0).for_each(|header| header.below = after);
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
                    Some((before, first)) if header.repeats(first) => *before += rows,
                    Some((before, _)) if *before >= rows => {}
                    _ => best = Some((rows, header)),
                }
                if rows == SOLID_ROWS {
                    break 'lines;
                }
            }
            table.lines.rewind(after);
            if search.rows_of_data > HOPELESS_ROWS || table.lines.bytes_kept() > MAX_PREAMBLE_BYTES {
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

    /// If it will do: how many rows of data follow in a run, and the header with its units, just above them.
    fn try_header(
        &mut self,
        mut header: Header,
        judge: Judge,
        nearest: &mut Nearest,
    ) -> Result<Option<(usize, Header)>> {
        let verdict = judge(&header.titles);
        if let Verdict::Partial(found, lacks) = &verdict {
            nearest.offer(*found, &header, false, lacks);
            // The rows below may still show a unit or a date.
            if *found == 0 || header.line == 0 {
                return Ok(None);
            }
        }
        self.adopt(header.clone());
        if !self.reach_data(judge)? {
            // Between spaces, any line of words splits into something.
            if matches!(verdict, Verdict::Complete) && (header.delimiter != b' ' || nearest.0.is_none()) {
                nearest.offer(usize::MAX, &header, false, "is a header with no data below it: too few rows");
            }
            return Ok(None);
        }
        header.titles = self.titles.clone();
        header.below = self.lines.mark();
        if let Verdict::Partial(found, lacks) = judge(&header.titles) {
            nearest.offer(found, &header, true, &lacks);
            return Ok(None);
        }
        let mut rows = 0;
        for _ in 0..MAX_PREAMBLE_LINES {
            match self.next_row()?.filter(|_| rows < SOLID_ROWS) {
                Some((fields, _)) if fields.iter().any(is_data) => rows += 1,
                Some((fields, _)) if fields.filled() == 0 => {}
                _ => break,
            }
        }
        Ok(Some((rows, header)))
    }

    /// Moves on to the first row of data, taking units and more titles from the rows on the way.
    fn reach_data(&mut self, judge: Judge) -> Result<bool> {
        const MOST_OTHERS: usize = 10;
        let columns = self.titles.len();
        let spaced = self.splitter.delimiter == b' ';
        let mut others = 0;
        let mut first_of_data = None;
        for _ in 0..MAX_PREAMBLE_LINES {
            let before = self.lines.mark();
            let Some((fields, line)) = self.next_row()? else { break };
            let dates: Vec<bool> = fields.iter().take(columns).map(is_date).collect();
            // A dashboard's first rows may have a date and no value yet.
            if fields.iter().filter(|field| is_data(field)).count() >= 2 || dates.contains(&true) {
                // Between spaces, only the count shows that the titles were split rightly.
                let aligned = !spaced || fields.len() == columns;
                self.titles.iter_mut().zip(dates).for_each(|(title, is_date)| title.holds_dates = is_date);
                self.lines.rewind(before);
                let sample = self.peek(SOLID_ROWS)?;
                companions::link(&mut self.titles, &sample);
                self.lines.rewind(first_of_data.unwrap_or(before));
                return Ok(aligned);
            }
            // So may one that counts its time, for long.
            if columns > 1 && fields.len() == columns && fields.filled() == 1 && is_data(fields.get(0)) {
                first_of_data = first_of_data.or(Some(before));
                continue;
            }
            others += usize::from(fields.filled() > 0);
            let encoding = encoding_of(line.bytes);
            let texts: Vec<String> = fields.iter().take(MAX_COLUMNS).map(|field| text_in(encoding, field)).collect();
            let names: Vec<Title> = texts.iter().map(|text| Title::new(text)).collect();
            let has_unit = texts.iter().filter_map(|text| unit_in(text)).any(|unit| is_unit(&unit));
            if has_unit && (!spaced || texts.len() == columns) {
                self.titles.iter_mut().zip(&texts).for_each(|(title, text)| title.set_unit(text));
            } else if others > MOST_OTHERS || matches!(judge(&names), Verdict::Complete) {
                // The header is the last line before the data that could be one.
                break;
            } else if others == 1 && !spaced && names.len() == columns && has_twins(&self.titles) {
                self.titles = stacked(&self.titles, &names);
            }
        }
        Ok(false)
    }
}
