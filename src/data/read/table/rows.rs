//! Parsing a table's rows into columns of numbers, as the file has them.

use super::batteries::Batteries;
use super::columns::Column;
use super::header::Table;
use super::sample::Sample;
use super::summaries::Summaries;
use super::times::{Times, ambiguity};
use super::units::Role;
use super::values::{Quantity, advice, with_unit};
use super::vendors::direction;
use crate::data::DataConfig;
use crate::data::config::Decimal;
use crate::data::epoch::Epoch;
use crate::data::read::tally::{Kind, Repairs};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::lines::Line;
use crate::data::read::text::number::{Value, is_data};
use crate::data::read::text::plain::{Field, Plain};
use crate::error::{Result, input, require};

/// The wall clock is read for this many rows, to check the unit of the time.
const WALL_CLOCK_ROWS: usize = 20_000;

/// Rows by column. NaN is a missing value, and infinity one that the logger says it has lost.
#[derive(Clone, Default)]
pub(crate) struct Batch {
    pub time: Vec<f64>,
    /// After those that are wanted comes the mode, if any: 1 to discharge, -1 to charge, else 0.
    pub values: Vec<Vec<f64>>,
    /// `(time, wall clock)` of some early rows.
    pub wall_clock: Vec<(f64, f64)>,
}

/// Which columns to read.
pub(crate) struct Wanted<'a> {
    pub time: &'a Column,
    pub wall_clock: Option<&'a Column>,
    pub values: Vec<Column>,
    pub mode: Option<&'a Column>,
    pub batteries: Option<Batteries>,
}

/// The mode column, with its last text and what that meant.
struct Mode {
    index: usize,
    last: Vec<u8>,
    direction: f64,
}

pub(crate) struct Rows {
    pub table: Table,
    /// The rows of data so far, before any repair.
    pub count: usize,
    pub ended: bool,
    pub batteries: Option<Batteries>,
    time: (Column, Times),
    /// The column that has the date, if that is not the time's.
    date: Option<usize>,
    wall_clock: Option<(usize, Times)>,
    values: Vec<Quantity>,
    mode: Option<Mode>,
    summaries: Summaries,
    /// The fewest fields of any row, and the fewest characters in the last field: a cut line has fewer.
    shortest: (usize, usize),
    shifted: usize,
    /// Why the first value that is no number is none.
    advice: String,
    parsed: Vec<Value>,
    plain: Option<Plain>,
}

fn has_data(fields: &Fields) -> bool {
    fields.iter().filter(|field| is_data(field)).nth(1).is_some()
}

/// The column of dates that goes with a time of day, if there is one.
fn date_column(sample: &Sample, wanted: &Wanted) -> Option<usize> {
    let is_bare_date = |field: &[u8]| {
        field.ends_with(b" 00:00:00.000")
            || (!field.contains(&b':') && field.iter().filter(|byte| b"-/.".contains(byte)).count() == 2)
    };
    wanted.wall_clock.map(|column| column.index).filter(|&index| sample.mostly(index, is_bare_date))
}

fn is_time_of_day(sample: &Sample, time: &Column) -> bool {
    let is_bare =
        |field: &[u8]| field.contains(&b':') && field.iter().take_while(|&&byte| byte != b':').all(u8::is_ascii_digit);
    sample.mostly(time.index, is_bare)
        && ["time", "zeit", "uhrzeit"].iter().any(|name| time.title.eq_ignore_ascii_case(name))
}

/// What the fast path may expect of each field. `None` if some column always needs care.
fn plain_fields(table: &Table, sample: &Sample, wanted: &Wanted, summaries: &Summaries) -> Option<Vec<Field>> {
    let mut fields = vec![Field::Any; table.titles.len()];
    summaries.labelled.iter().for_each(|&index| fields[index] = Field::NoWord);
    summaries.indents.iter().for_each(|&index| fields[index] = Field::Same(Vec::new()));
    for &index in wanted.batteries.iter().flat_map(|batteries| &batteries.columns) {
        fields[index] = Field::Same(sample.column(index).next()?.to_vec());
    }
    for (place, column) in std::iter::once(wanted.time).chain(&wanted.values).enumerate() {
        let before = std::mem::replace(&mut fields[column.index], Field::Number(place));
        if column.minus.is_some() || matches!(before, Field::Number(_)) {
            return None;
        }
    }
    (wanted.mode.is_none() && wanted.wall_clock.is_none()).then_some(fields)
}

impl Rows {
    pub fn new(table: Table, sample: &Sample, wanted: Wanted, config: &DataConfig) -> Self {
        let wall_index = wanted.wall_clock.unwrap_or(wanted.time).index;
        let indices: Vec<usize> = [wanted.time.index, wall_index]
            .into_iter()
            .chain(wanted.values.iter().map(|column| column.index))
            .collect();
        let numbers = sample.numbers(&indices, config.decimal);
        let two_parts_s = wanted.time.stated.then(|| wanted.time.unit.to_si(1.0));
        let times = |k: usize| Times::new(sample, indices[k], numbers[k], config.date_order, two_parts_s);
        let (time, date, summaries) = (times(0), date_column(sample, &wanted), Summaries::find(&table.titles, sample));
        let is_plain =
            matches!(time, Times::Numbers(_)) && numbers.iter().all(|numbers| numbers.decimal != Some(Decimal::Comma));
        let fields = plain_fields(&table, sample, &wanted, &summaries).filter(|_| is_plain);
        Self {
            plain: fields.and_then(|fields| Plain::new(table.splitter.delimiter, fields)),
            time: (wanted.time.clone(), time),
            date: date.filter(|_| is_time_of_day(sample, wanted.time)),
            wall_clock: wanted.wall_clock.filter(|_| date.is_none()).map(|column| (column.index, times(1))),
            values: wanted
                .values
                .into_iter()
                .zip(&numbers[2..])
                .map(|(column, &numbers)| Quantity::new(column, numbers))
                .collect(),
            mode: wanted.mode.map(|column| Mode { index: column.index, last: Vec::new(), direction: f64::NAN }),
            batteries: wanted.batteries,
            summaries,
            table,
            count: 0,
            ended: false,
            shortest: (usize::MAX, usize::MAX),
            shifted: 0,
            advice: String::new(),
            parsed: Vec::new(),
        }
    }

    /// What the time column holds, if not numbers. Those are in seconds already.
    pub fn clock_kind(&self) -> Option<&'static str> {
        let Times::Clock(clock) = &self.time.1 else { return None };
        Some(if clock.has_dates() { "date and time" } else { "h:mm:ss" })
    }

    /// Of the time column's dates, or else of the wall clock's. `to_s` takes a time to the log's.
    pub fn epoch(&self, batch: &Batch, to_s: impl Fn(f64) -> f64) -> Option<Epoch> {
        match (&self.time.1, &self.wall_clock) {
            (Times::Clock(clock), _) if clock.has_dates() => clock.epoch(),
            (_, Some((_, Times::Clock(clock)))) => {
                let &(time, wall_s) = batch.wall_clock.iter().find(|(time, _)| time.is_finite())?;
                Some(clock.epoch()?.later(wall_s - to_s(time)))
            }
            _ => None,
        }
    }

    pub fn wall_clock_is_numeric(&self) -> bool {
        matches!(self.wall_clock, Some((_, Times::Numbers(_))))
    }

    /// Adds up to `limit` rows to a batch.
    pub fn read(&mut self, batch: &mut Batch, limit: usize, repairs: &mut Repairs) -> Result<()> {
        batch.values.resize(self.values.len() + usize::from(self.mode.is_some()), Vec::new());
        let (columns, delimiter, name) = (self.table.titles.len(), self.table.delimiter(), self.table.name.clone());
        let (spaced, commas) = (delimiter == "spaces", delimiter == "comma");
        let last_used = self.values.iter().map(|value| value.column.index).fold(self.time.0.index, usize::max);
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
            let time_field = fields.get(self.time.0.index);
            let time = self.time.1.parse(time_field, self.date.map(|date| fields.get(date)));
            let time = match (
                time.map_err(|trouble| input!("{name}: {} {}", quote(&self.time.0), ambiguity(&trouble)))?,
                &mut self.time.1,
            ) {
                (Value::Unreadable, Times::Numbers(numbers)) => with_unit(time_field, numbers, &self.time.0),
                (time, _) => time,
            };
            self.parsed.clear();
            self.parsed.extend(self.values.iter_mut().map(|value| value.parse(&fields)));
            let is_number = |value: &Value| matches!(value, Value::Number(_));
            if !is_number(&time) && !self.parsed.iter().any(is_number) {
                if fields.filled() > 0 {
                    repairs.note(Kind::TextRows, || format!("line {}", line.number));
                }
                continue;
            }
            self.count += 1;
            let shape =
                (fields.len(), if fields.len() == last_used + 1 { fields.get(last_used).len() } else { usize::MAX });
            if !line.terminated
                && self.count > 10
                && (shape.0 < self.shortest.0 || shape.1 < self.shortest.1)
                && shape.0 <= last_used + 1
            {
                repairs.note(Kind::CutLastLine, || format!("line {}", line.number));
                continue;
            }
            if shape.0 > last_used && !fields.get(last_used).is_empty() {
                self.shortest = (self.shortest.0.min(shape.0), self.shortest.1.min(shape.1));
            }
            if fields.len() != columns {
                let longer = fields.filled() > columns;
                let numeric =
                    longer && fields.get(columns).first().is_some_and(|byte| byte.is_ascii_digit() || *byte == b'-');
                self.shifted += usize::from(numeric);
                // Between spaces a short row does not say which field it lacks, and an unquoted
                // decimal comma moves every field after it.
                if (spaced && !longer) || (numeric && commas && !fields.get(last_used).contains(&b'.')) {
                    repairs.note(Kind::MissingRows, || {
                        format!("line {}, which has {} fields", line.number, fields.filled())
                    });
                    continue;
                } else if longer {
                    repairs.note(Kind::RaggedRows, || format!("line {}", line.number));
                }
            }
            let mut number = |value: Value, column: &Column| match value {
                Value::Number(number) => number,
                Value::Lost if matches!(column.role, Role::Current | Role::Power | Role::Voltage) => f64::INFINITY,
                // No log is refused for its temperature.
                Value::Unreadable if column.role != Role::Temperature => {
                    if self.advice.is_empty() {
                        self.advice = advice(fields.get(column.index), column);
                    }
                    repairs.note(Kind::UnreadableValues, || quote(column));
                    f64::NAN
                }
                _ => f64::NAN,
            };
            let time = number(time, &self.time.0);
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
            if let Some((index, times)) = self
                .wall_clock
                .as_mut()
                .filter(|_| self.count < 200 || (self.count < WALL_CLOCK_ROWS && self.count.is_multiple_of(50)))
                && let Ok(Value::Number(wall_clock)) = times.parse(fields.get(*index), None)
            {
                batch.wall_clock.push((time, wall_clock));
            }
        }
        self.check(repairs)
    }

    /// Gives `each` every remaining line, with the place of its battery in `batteries.seen`. A line that is no row of
    /// data goes with the battery before it, or else with the first.
    pub fn lines_by_battery(&mut self, mut each: impl FnMut(usize, &Line) -> Result<()>) -> Result<()> {
        let mut place = 0;
        while let Some((fields, line)) = self.table.next_row()? {
            let is_record = !self.summaries.holds(&fields) && has_data(&fields);
            if let Some(batteries) = self.batteries.as_mut().filter(|_| is_record) {
                place = batteries.place_of(&fields).unwrap_or(place);
            }
            each(place, &line)?;
        }
        self.ended = true;
        self.check(&Repairs::default())
    }

    /// Takes the buffered rows that need no care, until `end` rows are counted.
    fn read_plain(&mut self, batch: &mut Batch, end: usize, last_used: usize) {
        let (Some(plain), before) = (&mut self.plain, self.count) else { return };
        self.table.lines.take_while(|bytes| {
            let length = (self.count < end).then(|| plain.row(bytes))??;
            batch.time.push(plain.values[0]);
            batch.values.iter_mut().zip(&plain.values[1..]).for_each(|(column, &value)| column.push(value));
            self.count += 1;
            Some(length)
        });
        if self.count > before {
            let columns = self.table.titles.len();
            self.shortest = (
                self.shortest.0.min(columns),
                self.shortest.1.min(if columns == last_used + 1 { plain.shortest_last } else { usize::MAX }),
            );
        }
    }

    /// Refuses a file with so many faults of one kind that they are a misreading.
    fn check(&self, repairs: &Repairs) -> Result<()> {
        let name = &self.table.name;
        self.batteries
            .iter()
            .try_for_each(|batteries| batteries.check(self.ended))
            .map_err(|error| input!("{name}: {error}"))?;
        require!(
            10 * self.shifted <= 7 * self.count,
            "{name}: most rows have more numbers than the header has names ({}); is a name missing, or are decimal commas not quoted?",
            self.table.titles.len()
        );
        let unreadable = repairs.count(Kind::UnreadableValues);
        require!(
            unreadable <= 3.max(self.count * self.values.len().div_ceil(2) / 20) || (!self.ended && self.count < 1000),
            "{name}: {} is not a number, like {} more; {}",
            repairs.example(Kind::UnreadableValues),
            unreadable - 1,
            self.advice
        );
        Ok(())
    }
}
