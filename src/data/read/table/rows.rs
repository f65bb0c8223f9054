//! Parsing a table's rows into columns of numbers, in the file's units and sign.
//!
//! [`Rows::read`] handles any row: later headers, summaries, other batteries' rows, and missing or unreadable values.
//! Two fast paths take runs of regular rows: `read_plain` for text of bare numbers, and `copy_arrays` for arrays.

use std::collections::HashSet;

use super::array_rows::ArrayColumns;
use super::batteries::Batteries;
use super::blocks::Blocks;
use super::calendar::Calendar;
use super::columns::Column;
use super::header::{Table, starts_error_table};
use super::row_times::RowTimes;
use super::sample::Sample;
use super::sections::Sections;
use super::summaries::Summaries;
use super::times::ambiguity;
use super::units::Role;
use super::values::{Quantity, advice};
use super::vendors::direction;
use crate::data::DataConfig;
use crate::data::config::Decimal;
use crate::data::epoch::Epoch;
use crate::data::read::tally::{Kind, Repairs};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::lines::Line;
use crate::data::read::text::number::{Numbers, Value, is_data};
use crate::data::read::text::plain::{Field, Plain};
use crate::error::{Result, input, require};

/// A row of a batch with its date, in seconds since some fixed moment.
#[derive(Clone, Copy)]
pub(crate) struct DatedRow {
    pub row: usize,
    pub date_s: f64,
}

/// Rows, stored by column. NaN is a missing value, and infinity is one that the logger says it has lost.
#[derive(Clone, Default)]
pub(crate) struct Batch {
    pub time: Vec<f64>,
    /// The wanted columns, followed by the mode if there is one: 1 for discharging, -1 for charging, and else 0.
    pub values: Vec<Vec<f64>>,
    /// `(time, wall clock)` of some early rows.
    pub wall_clock: Vec<(f64, f64)>,
    /// The table's first row, and those in which the time goes back, if a column dates them.
    pub dates: Vec<DatedRow>,
}

/// Which columns to read.
pub(crate) struct Wanted<'a> {
    pub time: &'a Column,
    pub wall_clock: Option<&'a Column>,
    pub values: Vec<Column>,
    pub mode: Option<&'a Column>,
    pub batteries: Option<Batteries>,
}

/// The mode column, with its last text and the direction that this text means.
struct Mode {
    index: usize,
    last: Vec<u8>,
    direction: f64,
}

/// The parser of a table's rows.
pub(crate) struct Rows {
    pub table: Table,
    /// The rows of data so far, before any repair.
    pub count: usize,
    pub ended: bool,
    pub batteries: Option<Batteries>,
    times: RowTimes,
    sections: Sections,
    blocks: Blocks,
    values: Vec<Quantity>,
    mode: Option<Mode>,
    summaries: Summaries,
    /// The fewest fields of any row. A last line that was cut off may have fewer.
    min_fields: usize,
    /// The fewest characters in a row's last field, where that field is read. A line that was cut off may have fewer.
    min_last_length: usize,
    /// The number of rows that have a number beyond the header's last column.
    overlong_rows: usize,
    /// Advice on the first unreadable value, for the error message.
    advice: String,
    /// The present row's values.
    parsed: Vec<Value>,
    /// The fast path for text, if the table allows it.
    plain: Option<Plain>,
    /// Whether the table is made from arrays whose numbers can be copied without conversion.
    copies_arrays: bool,
}

/// Whether at least two fields are data.
fn has_data(fields: &Fields) -> bool {
    fields.iter().filter(|field| is_data(field)).nth(1).is_some()
}

/// What the fast path may expect of a field that is not read.
fn unused_field(summaries: &Summaries, index: usize) -> Field {
    if summaries.indents.contains(&index) {
        Field::Same(Vec::new())
    } else if summaries.labelled.contains(&index) {
        Field::NoWord
    } else {
        Field::Any
    }
}

/// What the fast path may expect of each field. `None` if some column always needs the general parser.
fn plain_fields(
    table: &Table,
    sample: &Sample,
    wanted: &Wanted,
    summaries: &Summaries,
    blocks: &Blocks,
) -> Option<Vec<Field>> {
    let mut fields: Vec<Field> = (0..table.titles.len()).map(|index| unused_field(summaries, index)).collect();
    for label in &blocks.labels {
        fields[label.index] = Field::Same(label.first.clone());
    }
    for &index in wanted.batteries.iter().flat_map(|batteries| &batteries.columns) {
        fields[index] = Field::Same(sample.column(index).next()?.to_vec());
    }
    for (place, column) in std::iter::once(wanted.time).chain(&wanted.values).enumerate() {
        let before = std::mem::replace(&mut fields[column.index], Field::Number(place));
        if column.minus.is_some() || column.unit_column.is_some() || matches!(before, Field::Number(_)) {
            return None;
        }
    }
    if wanted.mode.is_some() {
        return None;
    }
    Some(fields)
}

/// A number parser for each column. A column that is only informative may take its decimal mark from the required
/// columns, but they never take theirs from it.
fn number_formats(columns: &[&Column], sample: &Sample, config: &DataConfig) -> Vec<Numbers> {
    let all: Vec<usize> = columns.iter().map(|column| column.index).collect();
    let mut numbers = sample.numbers(&all, config.decimal);
    let needed: Vec<usize> = (0..columns.len()).filter(|&place| !columns[place].is_only_evidence()).collect();
    if needed.len() < columns.len() {
        let indices: Vec<usize> = needed.iter().map(|&place| all[place]).collect();
        for (place, format) in needed.into_iter().zip(sample.numbers(&indices, config.decimal)) {
            numbers[place] = format;
        }
    }
    numbers
}

impl Wanted<'_> {
    /// The columns that are not read for a value or an id, among `count` in all. They include the wall clock.
    fn free_columns(&self, count: usize) -> Vec<usize> {
        let mut is_free = vec![true; count];
        let subtracted = self.values.iter().filter_map(|column| column.minus.as_deref());
        let used = self.values.iter().chain(subtracted).chain([self.time]).chain(self.mode).map(|column| column.index);
        for index in used.chain(self.batteries.iter().flat_map(|batteries| batteries.columns.clone())) {
            is_free[index] = false;
        }
        (0..count).filter(|&index| is_free[index]).collect()
    }
}

impl Rows {
    pub fn new(table: Table, sample: &Sample, wanted: Wanted, config: &DataConfig) -> Self {
        let titles = &table.titles;
        let clocks = [wanted.time, wanted.wall_clock.unwrap_or(wanted.time)];
        let columns: Vec<&Column> = clocks.into_iter().chain(&wanted.values).collect();
        let numbers = number_formats(&columns, sample, config);
        let mut times = RowTimes::new(titles, sample, wanted.time, wanted.wall_clock, [numbers[0], numbers[1]], config);
        let mut blocks = Blocks::default();
        if wanted.values.iter().any(|column| matches!(column.role, Role::Current | Role::Power)) {
            let free = wanted.free_columns(titles.len());
            times.find_calendar(titles, sample, &free, config);
            if config.battery_column.is_none() {
                blocks = Blocks::new(titles, sample, free.into_iter());
            }
        }
        let summaries = Summaries::find(titles, sample);
        let has_points = numbers.iter().all(|numbers| numbers.decimal != Some(Decimal::Comma));
        let is_alone = |column: &&Column| column.minus.is_none() && column.unit_column.is_none();
        let copies_arrays =
            table.arrays.is_some() && table.splitter.delimiter == b'\t' && has_points && columns.iter().all(is_alone);
        let is_plain = times.are_plain() && has_points && !copies_arrays;
        let fields = plain_fields(&table, sample, &wanted, &summaries, &blocks).filter(|_| is_plain);
        let quantity = |(column, &numbers): (Column, &Numbers)| Quantity::new(column, numbers);
        Self {
            plain: fields.and_then(|fields| Plain::new(table.splitter.delimiter, fields)),
            copies_arrays,
            sections: Sections::new(titles, wanted.time.index, table.splitter.delimiter),
            times,
            blocks,
            values: wanted.values.into_iter().zip(&numbers[2..]).map(quantity).collect(),
            mode: wanted.mode.map(|column| Mode { index: column.index, last: Vec::new(), direction: f64::NAN }),
            batteries: wanted.batteries,
            summaries,
            table,
            count: 0,
            ended: false,
            min_fields: usize::MAX,
            min_last_length: usize::MAX,
            overlong_rows: 0,
            advice: String::new(),
            parsed: Vec::new(),
        }
    }

    /// What the time column holds, if it is text. Such times are already parsed to seconds.
    pub fn clock_kind(&self) -> Option<&'static str> {
        self.times.clock_kind()
    }

    /// The epoch of the time column's dates, or else of the wall clock's. `to_s` converts a time to the log's seconds.
    pub fn epoch(&self, batch: &Batch, to_s: impl Fn(f64) -> f64) -> Option<Epoch> {
        self.times.epoch(&batch.wall_clock, to_s)
    }

    pub fn wall_clock_is_numeric(&self) -> bool {
        self.times.wall_clock_is_numeric()
    }

    /// The column that gives the date of a time which is not a date itself.
    pub fn calendar(&self) -> Option<&Calendar> {
        self.times.calendar.as_ref()
    }

    /// The columns of values whose faults can drop a row or refuse the file.
    fn needed_columns(&self) -> impl Iterator<Item = &Column> {
        self.values.iter().map(|value| &value.column).filter(|column| !column.is_only_evidence())
    }

    /// Adds up to `limit` rows to a batch.
    pub fn read(&mut self, batch: &mut Batch, limit: usize, repairs: &mut Repairs) -> Result<()> {
        batch.values.resize(self.values.len() + usize::from(self.mode.is_some()), Vec::new());
        let columns = self.table.titles.len();
        let delimiter = self.table.delimiter();
        let name = self.table.name.clone();
        let is_space_delimited = delimiter == "spaces";
        let is_comma_delimited = delimiter == "comma";
        let last_used = self.needed_columns().map(|column| column.index).fold(self.times.column.index, usize::max);
        let is_json = self.table.kind == "JSON";
        let end = self.count.saturating_add(limit);
        while self.count < end {
            // The fast path takes only the first battery's rows, and that one must be known and wanted.
            if self
                .batteries
                .as_ref()
                .is_none_or(|batteries| batteries.seen.first() == Some(&batteries.wanted) && batteries.seen.len() == 1)
            {
                self.read_plain(batch, end, last_used);
            }
            if self.count == end {
                break;
            }
            let Some((fields, line)) = self.table.next_row()? else {
                self.ended = true;
                break;
            };
            if starts_error_table(&line) {
                self.table.note_query_error()?;
                continue;
            }
            if self.sections.starts_at(&fields, &line) {
                self.times.follow(&self.sections);
                self.values.iter_mut().for_each(|value| value.follow(&self.sections));
                repairs.note(Kind::TextRows, || format!("line {}", line.number));
                continue;
            }
            let fields = self.sections.arrange(fields);
            if self.summaries.holds(&fields) {
                let kind = if fields.iter().any(is_data) { Kind::SummaryRows } else { Kind::TextRows };
                repairs.note(kind, || format!("line {}", line.number));
                continue;
            }
            if self.batteries.as_mut().is_some_and(|batteries| has_data(&fields) && !batteries.keeps(&fields)) {
                continue;
            }
            let quote = |column: &Column| {
                format!(
                    "line {}, column `{}`: `{}`",
                    line.number,
                    column.title,
                    text(fields.get(column.index)).chars().take(40).flat_map(char::escape_debug).collect::<String>()
                )
            };
            let time = self.times.parse(&fields);
            let time =
                time.map_err(|trouble| input!("{name}: {} {}", quote(&self.times.column), ambiguity(&trouble)))?;
            self.parsed.clear();
            self.parsed.extend(self.values.iter_mut().map(|value| value.parse(&fields)));
            let has_mode = self.mode.as_ref().is_some_and(|mode| !fields.get(mode.index).is_empty());
            if is_json && fields.filled() > 0 && !has_mode && self.values.iter().all(|value| value.is_absent(&fields)) {
                repairs.note(Kind::OtherMessages, || format!("line {}", line.number));
                continue;
            }
            let is_number = |value: &Value| matches!(value, Value::Number(_));
            if !is_number(&time) && !self.parsed.iter().any(is_number) {
                if fields.filled() > 0 {
                    repairs.note(Kind::TextRows, || format!("line {}", line.number));
                }
                continue;
            }
            self.count += 1;
            let field_count = fields.len();
            let last_length = if field_count == last_used + 1 { fields.get(last_used).len() } else { usize::MAX };
            if !line.terminated
                && self.count > 10
                && (field_count < self.min_fields || last_length < self.min_last_length)
                && field_count <= last_used + 1
            {
                repairs.note(Kind::CutLastLine, || format!("line {}", line.number));
                continue;
            }
            if field_count > last_used && !fields.get(last_used).is_empty() {
                self.min_fields = self.min_fields.min(field_count);
                self.min_last_length = self.min_last_length.min(last_length);
            }
            if fields.len() != columns {
                let longer = fields.filled() > columns;
                let numeric =
                    longer && fields.get(columns).first().is_some_and(|byte| byte.is_ascii_digit() || *byte == b'-');
                self.overlong_rows += usize::from(numeric);
                // With spaces as the delimiter, a short row does not show which field it lacks. With commas, an
                // unquoted decimal comma shifts every field after it.
                if (is_space_delimited && !longer)
                    || (numeric && is_comma_delimited && !fields.get(last_used).contains(&b'.'))
                {
                    repairs.note(Kind::MissingRows, || {
                        format!("line {}, which has {} fields", line.number, fields.filled())
                    });
                    continue;
                } else if longer {
                    repairs.note(Kind::RaggedRows, || format!("line {}", line.number));
                }
            }
            let may_be_cut = |column: &Column| !line.terminated && column.index + 1 == fields.len();
            let mut number = |value: Value, column: &Column| match value {
                _ if column.is_only_evidence() && may_be_cut(column) => f64::NAN,
                Value::Number(number) => number,
                Value::Lost if matches!(column.role, Role::Current | Role::Power | Role::Voltage) => f64::INFINITY,
                // No log is refused for its temperature.
                Value::Unreadable if column.role != Role::Temperature && !column.is_only_evidence() => {
                    if self.advice.is_empty() {
                        self.advice = advice(fields.get(column.index), column);
                    }
                    repairs.note(Kind::UnreadableValues, || quote(column));
                    f64::NAN
                }
                _ => f64::NAN,
            };
            let time = number(time, &self.times.column);
            batch.wall_clock.extend(self.times.wall_clock(&fields, time, self.count));
            let date_s = self.times.date_s(&fields, time);
            let date_s =
                date_s.map_err(|trouble| input!("{name}: the date in line {} {}", line.number, ambiguity(&trouble)))?;
            batch.dates.extend(date_s.map(|date_s| DatedRow { row: batch.time.len(), date_s }));
            let changed = self.blocks.take_changed(&fields);
            if !changed.is_empty() {
                let is_later = self.times.is_past(date_s, self.blocks.span());
                if let Some(question) = self.blocks.question(&changed, &fields, time, is_later) {
                    return Err(input!("{name}: in line {}, {question}", line.number));
                }
                if let Some(plain) = &mut self.plain {
                    for label in &changed {
                        plain.expect(label.index, unused_field(&self.summaries, label.index));
                    }
                }
            }
            self.blocks.cover(&[time]);
            batch.time.push(time);
            for (quantity, (&value, out)) in self.values.iter().zip(self.parsed.iter().zip(&mut batch.values)) {
                out.push(number(value, &quantity.column));
            }
            if let Some(mode) = &mut self.mode {
                let field = fields.get(mode.index);
                if mode.last != field {
                    mode.last = field.to_vec();
                    mode.direction = if field.is_empty() { f64::NAN } else { f64::from(direction(field)) };
                }
                batch.values[self.values.len()].push(mode.direction);
            }
            if self.copies_arrays {
                self.copy_arrays(batch, end);
            }
        }
        self.check(repairs)
    }

    /// Calls `each` with every remaining line and the index of its battery in `batteries.seen`.
    ///
    /// A line that is not a row of data goes with the battery before it, or else with the first. A later header goes
    /// to each battery that has rows below it.
    pub fn lines_by_battery(&mut self, mut each: impl FnMut(usize, &Line) -> Result<()>) -> Result<()> {
        let mut place = 0;
        let mut header = Vec::new();
        let mut header_number = 0;
        let mut has_header = HashSet::new();
        while let Some((fields, line)) = self.table.next_row()? {
            if starts_error_table(&line) {
                self.table.note_query_error()?;
                continue;
            }
            if self.sections.starts_at(&fields, &line) {
                header = line.bytes.to_vec();
                header_number = line.number;
                has_header.clear();
                continue;
            }
            let fields = self.sections.arrange(fields);
            let is_record = !self.summaries.holds(&fields) && has_data(&fields);
            if let Some(batteries) = self.batteries.as_mut().filter(|_| is_record) {
                place = batteries.place_of(&fields).unwrap_or(place);
            }
            if !header.is_empty() && has_header.insert(place) {
                let quoted = header.contains(&b'"');
                each(place, &Line { bytes: &header, number: header_number, terminated: true, quoted })?;
            }
            each(place, &line)?;
        }
        self.ended = true;
        self.check(&Repairs::default())
    }

    /// The fast path for text: takes the buffered rows that are regular, until `end` rows are counted.
    fn read_plain(&mut self, batch: &mut Batch, end: usize, last_used: usize) {
        let Some(plain) = self.plain.as_mut().filter(|_| !self.sections.has_moved()) else { return };
        let before = self.count;
        let first_row = batch.time.len();
        self.table.lines.take_while(|bytes| {
            let length = (self.count < end).then(|| plain.row(bytes))??;
            batch.time.push(plain.values[0]);
            batch.values.iter_mut().zip(&plain.values[1..]).for_each(|(column, &value)| column.push(value));
            self.count += 1;
            Some(length)
        });
        if self.count > before {
            self.blocks.cover(&batch.time[first_row..]);
            let columns = self.table.titles.len();
            self.min_fields = self.min_fields.min(columns);
            if columns == last_used + 1 {
                self.min_last_length = self.min_last_length.min(plain.shortest_last);
            }
        }
    }

    /// The fast path for arrays: copies the regular rows after the one just parsed, until `end` rows are counted.
    fn copy_arrays(&mut self, batch: &mut Batch, end: usize) {
        let Some(cursor) = self.table.arrays.as_ref().filter(|_| self.times.are_settled_after(self.count)) else {
            return;
        };
        let Some(next_row @ 1..) = cursor.row_after(self.table.lines.count()) else { return };
        let mut watched = self.summaries.indents.clone();
        watched.extend(self.blocks.labels.iter().map(|label| label.index));
        watched.extend(self.batteries.iter().flat_map(|batteries| &batteries.columns));
        watched.extend(self.mode.as_ref().map(|mode| mode.index));
        let columns = ArrayColumns {
            time: self.times.column.index,
            values: self.values.iter().map(|value| value.column.index).collect(),
            watched,
            labelled: self.summaries.labelled.clone(),
        };
        let first = batch.time.len();
        let count = columns.copy(&cursor.arrays, next_row - 1, end - self.count, &mut batch.time, &mut batch.values);
        if count == 0 {
            return;
        }
        if let Some(mode) = &self.mode {
            batch.values[self.values.len()].extend(std::iter::repeat_n(mode.direction, count));
        }
        cursor.move_to(next_row + count);
        self.table.lines.skip(count as u64);
        self.count += count;
        self.blocks.cover(&batch.time[first..]);
        self.times.advance_to(batch.time[first + count - 1]);
    }

    /// Refuses a file with so many faults of one kind that it must have been misread.
    fn check(&self, repairs: &Repairs) -> Result<()> {
        let name = &self.table.name;
        if let Some(batteries) = &self.batteries {
            batteries.check(self.ended).map_err(|error| input!("{name}: {error}"))?;
        }
        require!(
            10 * self.overlong_rows <= 7 * self.count,
            "{name}: most rows have more numbers than the header has names ({}); is a name missing, or are decimal commas not quoted?",
            self.table.titles.len()
        );
        let unreadable = repairs.count(Kind::UnreadableValues);
        require!(
            unreadable <= 3.max(self.count * self.needed_columns().count().div_ceil(2) / 20)
                || (!self.ended && self.count < 1000),
            "{name}: {} is not a number, like {} more; {}",
            repairs.example(Kind::UnreadableValues),
            unreadable - 1,
            self.advice
        );
        Ok(())
    }
}
