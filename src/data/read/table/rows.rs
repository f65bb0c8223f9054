//! Parsing a table's rows into columns of numbers, as the file has them.

use super::columns::Column;
use super::header::Table;
use super::names::direction;
use crate::data::DataConfig;
use crate::data::config::Decimal;
use crate::data::read::repair::tally::{Kind, Repairs};
use crate::data::read::text::clock::{Clock, Trouble};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::number::{Numbers, Value, decimal_mark};
use crate::data::read::text::plain::Plain;
use crate::error::{Result, input, require};

/// The wall clock is read for this many rows, to check the unit of the time.
const WALL_CLOCK_ROWS: usize = 20_000;

/// Rows by column. NaN is a missing value.
#[derive(Default)]
pub(crate) struct Batch {
    pub time: Vec<f64>,
    pub values: Vec<Vec<f64>>,
    /// Empty without a mode column.
    pub modes: Vec<i8>,
    /// `(time, wall clock)` of some early rows.
    pub wall_clock: Vec<(f64, f64)>,
}

/// Which columns to read.
pub(crate) struct Wanted<'a> {
    pub time: &'a Column,
    pub wall_clock: Option<&'a Column>,
    pub values: Vec<Column>,
    pub mode: Option<&'a Column>,
}

/// How a column gives time.
enum Times {
    Numbers(Numbers),
    /// With the column that has the date, if that is another.
    Clock(Clock, Option<usize>),
}

impl Times {
    #[inline]
    fn parse(&mut self, fields: &Fields, index: usize) -> std::result::Result<Value, Trouble> {
        let (clock, date) = match self {
            Self::Numbers(numbers) => return Ok(numbers.parse(fields.get(index))),
            Self::Clock(..) if !fields.get(index).iter().any(u8::is_ascii_digit) => return Ok(Value::Missing),
            Self::Clock(clock, date) => (clock, date),
        };
        let time = text(fields.get(index));
        match clock.parse(&date.map_or(time.clone(), |date| {
            format!("{} {time}", text(fields.get(date)).trim_end_matches(" 00:00:00.000"))
        })) {
            // Some programs write midnight as the date alone.
            Err(Trouble::Unreadable) if clock.has_dates() && !time.contains(':') => {
                Ok(clock.parse(&format!("{time} 0:00:00")).map_or(Value::Unreadable, Value::Number))
            }
            Err(Trouble::Unreadable) => Ok(Value::Unreadable),
            other => other.map(Value::Number),
        }
    }
}

pub(crate) struct Rows {
    pub table: Table,
    /// The rows of data so far, before any repair.
    pub count: usize,
    pub ended: bool,
    time: (Column, Times),
    wall_clock: Option<(usize, Times)>,
    values: Vec<(Column, Numbers)>,
    mode: Option<(usize, Vec<u8>, i8)>,
    /// The fewest fields of any row, and the fewest characters in the last field: a cut line has fewer.
    shortest: (usize, usize),
    shifted: usize,
    parsed: Vec<Value>,
    plain: Option<Plain>,
}

/// What the first rows show of one column.
#[derive(Clone, Copy, Default)]
struct Evidence {
    /// For a point and for a comma: the fields that show it, and those that prove it.
    marks: [[usize; 2]; 2],
    filled: usize,
    clocks: usize,
    /// Clocks with no date before them, and dates with no time of day.
    bare_clocks: usize,
    bare_dates: usize,
}

impl Evidence {
    fn add(&mut self, field: &[u8]) {
        if let Some((decimal, proof)) = decimal_mark(field) {
            self.marks[decimal as usize][usize::from(proof)] += 1;
        }
        let clock = field.contains(&b':');
        self.filled += usize::from(field.iter().any(u8::is_ascii_digit));
        self.clocks += usize::from(clock);
        self.bare_clocks +=
            usize::from(clock && field.iter().take_while(|&&byte| byte != b':').all(u8::is_ascii_digit));
        self.bare_dates += usize::from(
            field.ends_with(b" 00:00:00.000")
                || (!clock && field.iter().filter(|byte| b"-/.".contains(byte)).count() == 2),
        );
    }

    fn decimal(&self, proof: bool) -> Option<Decimal> {
        let [point, comma] = self.marks.map(|counts| counts[usize::from(proof)]);
        (point + comma > 0).then_some(if comma > point { Decimal::Comma } else { Decimal::Point })
    }
}

/// Each column's way with numbers: what it proves, else what the others prove, else what it shows.
pub(crate) fn numbers_of(
    table: &mut Table,
    indices: &[usize],
    given: Option<Decimal>,
    preview: usize,
) -> Result<Vec<Numbers>> {
    Ok(decimals(&survey(table, indices, preview)?, given))
}

fn survey(table: &mut Table, indices: &[usize], preview: usize) -> Result<Vec<Evidence>> {
    let mut evidence = vec![Evidence::default(); indices.len()];
    let rows = preview.min(4000 / indices.len().max(1)).max(10);
    table.preview(rows, |fields| {
        evidence.iter_mut().zip(indices).for_each(|(evidence, &index)| evidence.add(fields.get(index)))
    })?;
    Ok(evidence)
}

fn decimals(evidence: &[Evidence], given: Option<Decimal>) -> Vec<Numbers> {
    let of_file = |proof: bool| evidence.iter().find_map(|column| column.decimal(proof));
    evidence
        .iter()
        .map(|column| Numbers {
            decimal: given.or(column.decimal(true)).or(of_file(true)).or(column.decimal(false)).or(of_file(false)),
        })
        .collect()
}

impl Rows {
    pub fn new(mut table: Table, wanted: Wanted, config: &DataConfig, preview: usize) -> Result<Self> {
        let wall_index = wanted.wall_clock.unwrap_or(wanted.time).index;
        let indices: Vec<usize> = [wanted.time.index, wall_index]
            .into_iter()
            .chain(wanted.values.iter().map(|column| column.index))
            .collect();
        let evidence = survey(&mut table, &indices, preview)?;
        let numbers = decimals(&evidence, config.decimal);
        let most = |k: usize, count: fn(&Evidence) -> usize| 2 * count(&evidence[k]) > evidence[k].filled;
        let date = (wanted.wall_clock.is_some() && most(1, |column| column.bare_dates)).then_some(wall_index);
        let times = |k: usize, date: Option<usize>| {
            let clock = Clock::new(config.date_order, wanted.time.stated.then(|| wanted.time.unit.to_si(1.0)));
            if most(k, |column| column.clocks) { Times::Clock(clock, date) } else { Times::Numbers(numbers[k]) }
        };
        let points = numbers.iter().all(|numbers| numbers.decimal != Some(Decimal::Comma));
        let simple = points && wanted.mode.is_none() && wanted.wall_clock.is_none() && evidence[0].clocks == 0;
        Ok(Self {
            plain: Plain::new(table.splitter.delimiter, table.titles.len(), &indices[1..]).filter(|_| simple),
            time: (
                wanted.time.clone(),
                times(
                    0,
                    date.filter(|_| {
                        most(0, |column| column.bare_clocks) && wanted.time.title.eq_ignore_ascii_case("time")
                            || wanted.time.title.eq_ignore_ascii_case("zeit")
                    }),
                ),
            ),
            wall_clock: wanted.wall_clock.filter(|_| date.is_none()).map(|column| (column.index, times(1, None))),
            values: wanted.values.into_iter().zip(numbers[2..].iter().copied()).collect(),
            mode: wanted.mode.map(|column| (column.index, Vec::new(), 0)),
            table,
            count: 0,
            ended: false,
            shortest: (usize::MAX, usize::MAX),
            shifted: 0,
            parsed: Vec::new(),
        })
    }

    /// What the time column holds, if not numbers. Those are in seconds already.
    pub fn clock_kind(&self) -> Option<&'static str> {
        let Times::Clock(clock, _) = &self.time.1 else { return None };
        Some(if clock.has_dates() { "date and time" } else { "h:mm:ss" })
    }

    pub fn wall_clock_is_numeric(&self) -> bool {
        matches!(self.wall_clock, Some((_, Times::Numbers(_))))
    }

    /// Adds up to `limit` rows to a batch.
    pub fn read(&mut self, batch: &mut Batch, limit: usize, repairs: &mut Repairs) -> Result<()> {
        batch.values.resize(self.values.len(), Vec::new());
        let (columns, delimiter, name) = (self.table.titles.len(), self.table.delimiter(), self.table.name.clone());
        let (spaced, commas) = (delimiter == "spaces", delimiter == "comma");
        let last_used = self.values.iter().map(|(column, _)| column.index).fold(self.time.0.index, usize::max);
        let end = self.count.saturating_add(limit);
        while self.count < end {
            self.read_plain(batch, end, last_used);
            if self.count == end {
                break;
            }
            let Some((fields, line)) = self.table.next_row()? else {
                self.ended = true;
                break;
            };
            let quote = |column: &Column| {
                format!(
                    "line {}, column `{}`: `{}`",
                    line.number,
                    column.title,
                    text(fields.get(column.index)).chars().take(40).flat_map(char::escape_debug).collect::<String>()
                )
            };
            let time = self.time.1.parse(&fields, self.time.0.index).map_err(|trouble| match trouble {
                Trouble::DateOrder => input!("{name}: {} could have the day or the month first; give --date-order dmy or mdy", quote(&self.time.0)),
                _ => input!("{name}: {} could be minutes and seconds, or hours and minutes; give --time-unit s or min for its last part", quote(&self.time.0)),
            })?;
            self.parsed.clear();
            self.parsed.extend(self.values.iter_mut().map(|(column, numbers)| numbers.parse(fields.get(column.index))));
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
                Value::Missing => f64::NAN,
                Value::Unreadable => {
                    repairs.note(Kind::UnreadableValues, || quote(column));
                    f64::NAN
                }
            };
            let time = number(time, &self.time.0);
            batch.time.push(time);
            for ((column, _), (&value, out)) in self.values.iter().zip(self.parsed.iter().zip(&mut batch.values)) {
                out.push(number(value, column));
            }
            if let Some((index, last, sign)) = &mut self.mode {
                if last != fields.get(*index) {
                    (*last, *sign) = (fields.get(*index).to_vec(), direction(fields.get(*index)));
                }
                batch.modes.push(*sign);
            }
            if let Some((index, times)) = self
                .wall_clock
                .as_mut()
                .filter(|_| self.count < 200 || (self.count < WALL_CLOCK_ROWS && self.count.is_multiple_of(50)))
                && let Ok(Value::Number(wall_clock)) = times.parse(&fields, *index)
            {
                batch.wall_clock.push((time, wall_clock));
            }
        }
        self.check(repairs)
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
        require!(
            10 * self.shifted <= 7 * self.count,
            "{name}: most rows have more numbers than the header has names ({}); is a name missing, or are decimal commas not quoted?",
            self.table.titles.len()
        );
        let unreadable = repairs.count(Kind::UnreadableValues);
        require!(
            unreadable <= 3.max(self.count * self.values.len().div_ceil(2) / 20) || (!self.ended && self.count < 1000),
            "{name}: {} is not a number, like {} more; if the decimal mark is the cause, give --decimal point or comma",
            repairs.example(Kind::UnreadableValues),
            unreadable - 1
        );
        Ok(())
    }
}
