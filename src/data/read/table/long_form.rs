//! Tables in which each reading has a separate time: long format (one reading in each row), or a clock beside each
//! channel.
//!
//! Such a table is read whole and pivoted into a *table by time*, which has a row for each time and a column for each
//! series, with a blank where a series has no reading.

use std::collections::HashSet;
use std::io::{Cursor, Read};

use super::columns::{Want, judge};
use super::header::{Table, Verdict, starts_error_table};
use super::ids::id_columns;
use super::names::{candidates, named};
use super::readings::{Entry, HourlyMeans, Readings};
use super::sample::Sample;
use super::sources::{TABLE, Tag};
use super::times::{self, Times, ambiguity};
use super::title::{Title, quoted};
use super::units::{Role, is_unit, unit_in};
use super::vocabulary::{UNITS, is_among};
use crate::data::DataConfig;
use crate::data::read::text::clock::joined;
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::number::{Value, is_data};
use crate::error::{Code, Result, Warning, input, require};

/// Titles of the column that holds the reading, from the most preferred.
const VALUES: &str = "value val state reading wert messwert mean numericvalue floatvalue doublevalue payload";
/// Titles of columns that name the reading's series.
const SERIES: &str = "entityid entity statisticid field fieldkey measurement metric metricname name series sensor sensorid sensorname signal signalname tag tagname parameter param variable quantity key topic channel pid item point datapoint type property attribute label";

fn with_stem(titles: &[Title], stems: &str) -> Vec<usize> {
    (0..titles.len()).filter(|&k| is_among(&titles[k].stem, stems)).collect()
}

/// The columns of a table with one reading in each row.
struct LongColumns {
    value: usize,
    series: Vec<usize>,
    unit: Option<usize>,
}

impl LongColumns {
    fn of(titles: &[Title]) -> Option<Self> {
        let value = VALUES.split(' ').find_map(|stem| with_stem(titles, stem).pop())?;
        let series = with_stem(titles, SERIES);
        let unit = (0..titles.len()).rfind(|&k| titles[k].says(UNITS) && !titles[k].says("id name"));
        (!series.is_empty() || unit.is_some()).then_some(Self { value, series, unit })
    }
}

/// Whether a line can be the header of a log, in wide or in long format.
pub(crate) fn judge_either(titles: &[Title], config: &DataConfig, want: Want) -> Verdict {
    match (judge(titles, config, want), LongColumns::of(titles)) {
        (Verdict::Partial(..), Some(_)) if !candidates(titles, Role::Time, &config.time_column).is_empty() => {
            Verdict::Complete
        }
        (Verdict::Partial(found, lacks), Some(_)) => Verdict::Partial(found.max(1), lacks),
        (verdict, _) => verdict,
    }
}

/// One column of times, and the columns whose readings it dates.
struct ClockGroup {
    time: usize,
    parser: Times,
    values: Vec<usize>,
}

/// Each time column with the columns that follow it, if the current and the voltage have different clocks.
fn clocks_by_channel(titles: &[Title], sample: &Sample, config: &DataConfig) -> Option<Vec<(usize, Vec<usize>)>> {
    let is_time = |k: usize| titles[k].rank(Role::Time).is_some();
    let clock_of = |role: Role, name| candidates(titles, role, name).first()?.checked_sub(1).filter(|&k| is_time(k));
    let current_clock = clock_of(Role::Current, &config.current_column)?;
    let voltage_clock = clock_of(Role::Voltage, &config.voltage_column)?;
    let format = |k: usize| (sample.mostly(k, |field| field.contains(&b':')), titles[k].unit.as_deref());
    let are_equal = sample.column(current_clock).eq(sample.column(voltage_clock));
    if config.time_column.is_some() || format(current_clock) != format(voltage_clock) || are_equal {
        return None;
    }
    let dated = |time: usize| (time, (time + 1..titles.len()).take_while(|&k| !is_time(k)).collect());
    Some((0..titles.len()).filter(|&k| is_time(k)).map(dated).collect())
}

/// The role of each column of a table in long format.
struct Layout {
    titles: Vec<Title>,
    columns: LongColumns,
    time: usize,
    ids: Vec<usize>,
    /// Other labels, which may turn out to tell batteries or series apart.
    tags: Vec<usize>,
    /// InfluxDB's column that numbers its series.
    table: Option<usize>,
    /// How many headers came before this one.
    section: u32,
}

/// The column of InfluxDB that numbers its series.
fn table_column(titles: &[Title]) -> Option<usize> {
    let place = |text: &str| titles.iter().position(|title| title.text == text);
    place("_value").and(place(TABLE))
}

/// Whether a column repeats a few values. If they are numbers, they must be constant, or must tell apart rows that have
/// the same `keys`. This excludes a number such as the length of a message.
fn holds_labels(sample: &Sample, index: usize, keys: &[usize]) -> bool {
    let distinct = |columns: &[usize]| {
        let fields = |row: usize| columns.iter().map(|&k| sample.field(row, k)).collect::<Vec<_>>();
        (0..sample.rows.len()).map(fields).collect::<HashSet<_>>().len()
    };
    let rows = sample.rows.len();
    let labels = distinct(&[index]);
    let separates_equal_keys = || 3 * distinct(keys) <= 2 * rows && distinct(&[keys, &[index]].concat()) == rows;
    2 * labels <= rows && (labels == 1 || !sample.mostly(index, is_data) || separates_equal_keys())
}

impl Layout {
    fn new(table: &mut Table, sample: &Sample, mut columns: LongColumns, config: &DataConfig) -> Result<Self> {
        let titles = table.titles.clone();
        let time = match &config.time_column {
            Some(name) => named(&titles, name)[0],
            None => times::choose(&titles, sample)[0],
        };
        let is_free =
            |&k: &usize| k != time && k != columns.value && !columns.series.contains(&k) && columns.unit != Some(k);
        let free: Vec<usize> = (0..titles.len()).filter(is_free).filter(|&k| titles[k].stem != "id").collect();
        let ids = match &config.battery_column {
            Some(name) => named(&titles, name),
            None => id_columns(table, sample, &free, time, None)?,
        };
        columns.series.retain(|k| !ids.contains(k));
        let keys = [&[time][..], &columns.series, &ids].concat();
        let is_tag = |&k: &usize| !ids.contains(&k) && !titles[k].is_companion && holds_labels(sample, k, &keys);
        let tags = free.into_iter().filter(is_tag).collect();
        Ok(Self { titles, columns, time, ids, tags, table: None, section: 0 }.with_influx_tags(config))
    }

    /// In InfluxDB's tables, every column without another role is a tag, unless its title is empty or starts with `_`.
    fn with_influx_tags(mut self, config: &DataConfig) -> Self {
        self.table = table_column(&self.titles);
        if self.table.is_some() {
            let is_used =
                |k: &usize| self.ids.contains(k) || self.columns.series.contains(k) || self.columns.unit == Some(*k);
            let is_tag =
                |&k: &usize| !is_used(&k) && !self.titles[k].text.starts_with('_') && !self.titles[k].text.is_empty();
            self.tags = (0..self.titles.len()).filter(is_tag).collect();
        }
        if config.battery_column.is_some() {
            self.tags.clear();
        }
        self
    }

    /// The layout under a later header, which may have moved or added columns.
    fn under_header(&self, titles: Vec<Title>, config: &DataConfig) -> Option<Self> {
        let moved = |&index: &usize| titles.iter().position(|title| title.text == self.titles[index].text);
        let mut columns = LongColumns::of(&titles)?;
        let ids: Vec<usize> = self.ids.iter().filter_map(moved).collect();
        columns.series.retain(|k| !ids.contains(k));
        let time = moved(&self.time)?;
        let tags = self.tags.iter().filter_map(moved).collect();
        let date_column = self.titles[self.time].date_column.as_ref().and_then(moved);
        let mut layout = Self { titles, columns, time, ids, tags, table: None, section: self.section + 1 };
        layout.titles[time].date_column = date_column;
        Some(layout.with_influx_tags(config))
    }

    /// A row's series and unit. Home Assistant's database has the unit where InfluxDB expects a measurement.
    fn series(&self, fields: &Fields) -> (String, Option<String>) {
        let mut unit = self.columns.unit.and_then(|index| unit_in(&text(fields.get(index))));
        let mut parts: Vec<String> = self.columns.series.iter().map(|&index| text(fields.get(index))).collect();
        parts.retain(|part| !part.is_empty() && part != "value");
        if let Some(place) = parts.iter().position(|part| is_unit(part)).filter(|_| parts.len() > 1 && unit.is_none()) {
            unit = Some(parts.remove(place));
        }
        parts.dedup();
        (parts.join(" "), unit)
    }

    /// A key that is the same for rows with the same tags.
    fn source(&self, fields: &Fields) -> Vec<u8> {
        match self.table.filter(|_| !self.tags.is_empty()) {
            Some(table) => [&self.section.to_le_bytes()[..], fields.get(table)].concat(),
            None => joined_fields(fields, &self.tags),
        }
    }

    fn tags(&self, fields: &Fields) -> Vec<Tag> {
        let filled = self.tags.iter().filter(|&&index| !fields.get(index).is_empty());
        filled.map(|&index| (self.titles[index].text.clone(), text(fields.get(index)))).collect()
    }
}

fn joined_fields(fields: &Fields, columns: &[usize]) -> Vec<u8> {
    columns.iter().map(|&index| fields.get(index)).collect::<Vec<_>>().join(&b'/')
}

/// Reads the rest of a table into `readings`. Without a `layout`, each of the `clocks` dates the columns beside it.
fn read_all(
    table: &mut Table,
    mut layout: Option<Layout>,
    mut clocks: Vec<ClockGroup>,
    readings: &mut Readings,
    config: &DataConfig,
) -> Result<()> {
    let name = table.name.clone();
    let titles = table.titles.clone();
    let time_title = titles[clocks[0].time].text.as_bytes();
    while let Some((fields, line)) = table.next_row()? {
        if starts_error_table(&line) {
            table.note_query_error()?;
            continue;
        }
        if let Some(old) = &layout
            && fields.iter().any(|field| field == time_title)
        {
            if let Some(new) = old.under_header(fields.iter().map(|field| Title::new(&text(field))).collect(), config) {
                clocks[0].time = new.time;
                clocks[0].values = vec![new.columns.value];
                layout = Some(new);
            }
            continue;
        }
        let titles = layout.as_ref().map_or(&titles, |layout| &layout.titles);
        for clock in &mut clocks {
            let date = titles[clock.time].date_column.map(|date| fields.get(date));
            let time = clock.parser.parse(fields.get(clock.time), date);
            let time =
                time.map_err(|trouble| input!("{name}: the time in line {} {}", line.number, ambiguity(&trouble)))?;
            let Value::Number(time) = time else { continue };
            let dated = date.map(|date| joined(&text(date), &text(fields.get(clock.time))));
            let time_text = dated.as_ref().map_or(fields.get(clock.time), String::as_bytes);
            for &index in &clock.values {
                let (series, unit) = match &layout {
                    Some(layout) => layout.series(&fields),
                    None => (titles[index].text.clone(), titles[index].unit.clone()),
                };
                let battery = layout.as_ref().map_or_else(Vec::new, |layout| joined_fields(&fields, &layout.ids));
                let source = layout.as_ref().map_or_else(Vec::new, |layout| layout.source(&fields));
                let entry = Entry { time, time_text, name: &series, unit, battery, source, value: fields.get(index) };
                let tags = || layout.as_ref().map_or_else(Vec::new, |layout| layout.tags(&fields));
                readings.add(entry, tags).map_err(|error| input!("{name}: {error}"))?;
            }
        }
    }
    Ok(())
}

/// Fails unless these series make a log.
fn check_series(mut titles: Vec<Title>, config: &DataConfig, want: Want) -> std::result::Result<(), String> {
    titles.push(Title::new("time"));
    match judge(&titles, &DataConfig { time_column: None, ..config.clone() }, want) {
        Verdict::Complete => Ok(()),
        Verdict::Partial(_, lacks) => Err(lacks),
    }
}

/// Drops Home Assistant's hourly means, with a warning. Fails if the remaining series do not make a log.
fn drop_hourly_means(readings: &mut Readings, config: &DataConfig, want: Want) -> Result<Option<Warning>> {
    let HourlyMeans { count, emptied } = readings.drop_hourly_means();
    let mut remaining = readings.titles();
    remaining.retain(|title| !emptied.contains(&title.text));
    let why = "which Home Assistant gives for the days that its recorder no longer keeps";
    require!(
        check_series(remaining, config, want).is_ok(),
        "{} has only hourly statistics, {why}, and they show no circuit; download a period within the last 10 days, or raise the recorder's `purge_keep_days`",
        quoted(emptied.iter().map(String::as_str))
    );
    let message = format!("hourly statistics, {why}, left out: {count}");
    Ok((count > 0).then(|| Warning::new(Code::AggregatedRows, message)))
}

/// Pivots a table into a table by time. `None` if it is one already. `sample` has the table's first rows.
pub(crate) fn by_time(table: &mut Table, sample: &Sample, config: &DataConfig, want: Want) -> Result<Option<Table>> {
    let titles = table.titles.clone();
    let name = table.name.clone();
    let clock_group = |(time, values): (usize, Vec<usize>)| {
        let two_parts_s =
            config.time_unit.as_deref().and_then(|unit| Role::Time.unit(unit)).map(|unit| unit.to_si(1.0));
        let numbers = sample.numbers(&[time], config.decimal)[0];
        let parser = Times::new(&titles[time], sample, time, numbers, config.date_order, two_parts_s);
        ClockGroup { time, parser, values }
    };
    let long = LongColumns::of(&titles).filter(|_| !matches!(judge(&titles, config, want), Verdict::Complete));
    let layout = long.map(|columns| Layout::new(table, sample, columns, config)).transpose()?;
    let mut clocks: Vec<ClockGroup> = match (&layout, clocks_by_channel(&titles, sample, config)) {
        (Some(layout), _) => vec![clock_group((layout.time, vec![layout.columns.value]))],
        (None, Some(clocks)) => clocks.into_iter().map(clock_group).collect(),
        (None, None) => return Ok(None),
    };
    let time_title = titles[clocks[0].time].clone();
    // A parser counts from the first date that it sees, so every parser is first given the same date.
    let origin = sample.column(clocks[0].time).find(|field| times::is_date(field)).unwrap_or_default();
    for clock in &mut clocks {
        let _ = clock.parser.parse(origin, None);
    }

    let mut readings = Readings::new(config, want);
    read_all(table, layout, clocks, &mut readings, config)?;
    if let Err(lacks) = check_series(readings.titles(), config, want) {
        let causes: String = table.notes.iter().map(|note| format!("; {}", note.message)).collect();
        return Err(input!("{name}: it has a reading in each row, and as a table by time {lacks}{causes}"));
    }
    readings.finish();
    let with_file_name = |error| input!("{name}: {error}");
    if is_among(&time_title.stem, "lastchanged lastupdated") {
        table.notes.extend(drop_hourly_means(&mut readings, config, want).map_err(with_file_name)?);
    }
    let text = readings.by_time(&time_title, table_column(&titles).is_some()).map_err(with_file_name)?;
    let reader: Box<dyn Read> = Box::new(Cursor::new(text));
    let is_header = |titles: &[Title]| judge(titles, config, want);
    let mut wide = Table::find(format!("{name}, as a table by time"), table.kind, reader, &is_header)?;
    wide.is_part = table.is_part;
    wide.passed_over = std::mem::take(&mut table.passed_over);
    wide.notes = std::mem::take(&mut table.notes);
    wide.remarks = table.remarks.clone();
    Ok(Some(wide))
}
