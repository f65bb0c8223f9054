//! Tables in which each reading has a time of its own: one to a row, or each channel beside its own clock.
//!
//! They are read whole, and written again as a table by time, with a blank where a channel has no reading.

use std::io::Cursor;

use super::batteries::is_id;
use super::columns::{Want, judge};
use super::header::{Table, Verdict};
use super::names::{candidates, named};
use super::readings::{Entry, Readings};
use super::sample::Sample;
use super::times::{self, Times, ambiguity};
use super::title::Title;
use super::units::{Role, is_unit, unit_in};
use super::vocabulary::{UNITS, is_among};
use crate::data::DataConfig;
use crate::data::read::text::clock::joined;
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::number::Value;
use crate::error::{Result, input};

const VALUES: &str = "value val state reading wert messwert mean numericvalue floatvalue doublevalue";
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
        (!series.is_empty()).then(|| Self {
            value,
            series,
            unit: (0..titles.len()).rfind(|&k| titles[k].says(UNITS) && !titles[k].says("id name")),
        })
    }
}

/// Whether a line can be the header of a log in either form.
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
struct Clocked {
    time: usize,
    parser: Times,
    values: Vec<usize>,
}

/// Each column's clock, if the current and the voltage stand beside different ones.
fn own_clocks(titles: &[Title], sample: &Sample, config: &DataConfig) -> Option<Vec<(usize, Vec<usize>)>> {
    let is_time = |k: usize| titles[k].rank(Role::Time).is_some();
    let clock_of = |role: Role, given| candidates(titles, role, given).first()?.checked_sub(1).filter(|&k| is_time(k));
    let clocks = [clock_of(Role::Current, &config.current_column)?, clock_of(Role::Voltage, &config.voltage_column)?];
    let [of_current, of_voltage] =
        clocks.map(|k| (sample.mostly(k, |field| field.contains(&b':')), titles[k].unit.as_deref()));
    if config.time_column.is_some() || of_current != of_voltage || sample.column(clocks[0]).eq(sample.column(clocks[1]))
    {
        return None;
    }
    let dated = |time: usize| (time, (time + 1..titles.len()).take_while(|&k| !is_time(k)).collect());
    Some((0..titles.len()).filter(|&k| is_time(k)).map(dated).collect())
}

/// Where a long table's rows have what.
struct Layout {
    columns: LongColumns,
    time: usize,
    ids: Vec<usize>,
}

impl Layout {
    /// The same columns under a header that an annotated file repeats, with other tags.
    fn under(&self, old: &[Title], new: &[Title]) -> Option<Self> {
        let moved = |index: usize| new.iter().position(|title| title.text == old[index].text);
        Some(Self {
            columns: LongColumns::of(new)?,
            time: moved(self.time)?,
            ids: self.ids.iter().filter_map(|&k| moved(k)).collect(),
        })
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
}

/// The table by time, if this one is in another form. `sample` is of its first rows.
pub(crate) fn by_time(table: &mut Table, sample: &Sample, config: &DataConfig, want: Want) -> Result<Option<Table>> {
    let (mut titles, name) = (table.titles.clone(), table.name.clone());
    let clocked = |(time, values): (usize, Vec<usize>)| {
        let two_parts_s =
            config.time_unit.as_deref().and_then(|unit| Role::Time.unit(unit)).map(|unit| unit.to_si(1.0));
        let numbers = sample.numbers(&[time], config.decimal)[0];
        let parser = Times::new(&titles[time], sample, time, numbers, config.date_order, two_parts_s);
        Clocked { time, parser, values }
    };
    let long = LongColumns::of(&titles).filter(|_| !matches!(judge(&titles, config, want), Verdict::Complete));
    let mut layout = long.map(|columns| {
        let time =
            config.time_column.as_ref().map_or_else(|| times::choose(&titles, sample), |given| named(&titles, given))
                [0];
        let is_free = |k: &usize| *k != time && !columns.series.contains(k) && columns.unit != Some(*k);
        let ids = match &config.battery_column {
            Some(given) => named(&titles, given),
            None => (0..titles.len())
                .filter(is_free)
                .filter(|&k| titles[k].stem != "id" && is_id(&titles[k], sample, k))
                .collect(),
        };
        let series = columns.series.iter().copied().filter(|k| !ids.contains(k)).collect();
        Layout { columns: LongColumns { series, ..columns }, time, ids }
    });
    let mut clocks: Vec<Clocked> = match (&layout, own_clocks(&titles, sample, config)) {
        (Some(layout), _) => vec![clocked((layout.time, vec![layout.columns.value]))],
        (None, Some(clocks)) => clocks.into_iter().map(clocked).collect(),
        (None, None) => return Ok(None),
    };
    let time_title = titles[clocks[0].time].clone();
    let mut all = Readings::new(config);
    // Clocks count from the first date that they see, so all are shown the same one.
    let origin = sample.column(clocks[0].time).find(|field| times::is_date(field)).unwrap_or_default();
    clocks.iter_mut().for_each(|clock| drop(clock.parser.parse(origin, None)));

    while let Some((fields, line)) = table.next_row()? {
        if let Some(old) = layout.as_ref().filter(|_| fields.iter().any(|field| field == time_title.text.as_bytes())) {
            let new: Vec<Title> = fields.iter().map(|field| Title::new(&text(field))).collect();
            if let Some(moved) = old.under(&titles, &new) {
                (clocks[0].time, clocks[0].values) = (moved.time, vec![moved.columns.value]);
                (layout, titles) = (Some(moved), new);
            }
            continue;
        }
        for clock in &mut clocks {
            let date = titles[clock.time].date_column.map(|date| fields.get(date));
            let time = clock.parser.parse(fields.get(clock.time), date);
            let dated = date.map(|date| joined(&text(date), &text(fields.get(clock.time))));
            let time_text = dated.as_ref().map_or(fields.get(clock.time), String::as_bytes);
            let time =
                time.map_err(|trouble| input!("{name}: the time in line {} {}", line.number, ambiguity(&trouble)))?;
            let Value::Number(time) = time else { continue };
            for &index in &clock.values {
                let (series, unit) = layout.as_ref().map_or_else(
                    || (titles[index].text.clone(), titles[index].unit.clone()),
                    |layout| layout.series(&fields),
                );
                let ids: Vec<&[u8]> =
                    layout.iter().flat_map(|layout| &layout.ids).map(|&index| fields.get(index)).collect();
                let entry =
                    Entry { time, time_text, name: &series, unit, battery: ids.join(&b'/'), value: fields.get(index) };
                all.add(entry).map_err(|error| input!("{name}: {error}"))?;
            }
        }
    }

    let timeless = DataConfig { time_column: None, ..config.clone() };
    if let Verdict::Partial(_, lacks) = judge(&[all.titles(), vec![Title::new("time")]].concat(), &timeless, want) {
        return Err(input!("{name}: it has a reading in each row, and as a table by time {lacks}"));
    }
    let text = all.by_time(&time_title).map_err(|error| input!("{name}: {error}"))?;
    let is_header = |titles: &[Title]| judge(titles, config, want);
    let mut wide =
        Table::find(format!("{name}, as a table by time"), table.kind, Box::new(Cursor::new(text)), &is_header)?;
    wide.is_part = table.is_part;
    wide.passed_over = std::mem::take(&mut table.passed_over);
    wide.notes = std::mem::take(&mut table.notes);
    Ok(Some(wide))
}
