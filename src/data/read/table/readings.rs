//! Readings that each have their own time, gathered and written as a table by time.

use std::collections::BTreeMap;
use std::ops::Range;

use super::title::Title;
use super::units::{Role, is_unit};
use crate::data::DataConfig;
use crate::data::read::formats::guards::MAX_HELD_BYTES;
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::{MAX_COLUMNS, write_line, write_text_field};
use crate::error::{Result, require};

struct Reading {
    time: f64,
    battery: usize,
    /// How many of its series came before it at the same time.
    repeat: u32,
    series: usize,
    /// Of its time and its value, in the texts.
    time_text: Range<usize>,
    value_text: Range<usize>,
}

struct Series {
    title: Title,
    /// Its column in the new table, if it could be of use.
    place: Option<usize>,
    /// The last reading of each battery.
    last: BTreeMap<usize, (f64, u32)>,
}

pub(super) struct Readings<'a> {
    config: &'a DataConfig,
    series: Vec<Series>,
    by_name: BTreeMap<String, usize>,
    batteries: BTreeMap<Vec<u8>, usize>,
    readings: Vec<Reading>,
    texts: Vec<u8>,
    used: usize,
}

/// One reading as a row has it.
pub(super) struct Entry<'r> {
    pub time: f64,
    pub time_text: &'r [u8],
    pub name: &'r str,
    pub unit: Option<String>,
    pub battery: Vec<u8>,
    pub value: &'r [u8],
}

impl<'a> Readings<'a> {
    pub fn new(config: &'a DataConfig) -> Self {
        Self {
            config,
            series: Vec::new(),
            by_name: BTreeMap::new(),
            batteries: BTreeMap::new(),
            readings: Vec::new(),
            texts: Vec::new(),
            used: 0,
        }
    }

    /// Of every series, also those that are of no use.
    pub fn titles(&self) -> Vec<Title> {
        self.series.iter().map(|series| series.title.clone()).collect()
    }

    fn could_serve(&self, title: &Title) -> bool {
        let config = self.config;
        let given = [
            &config.current_column,
            &config.voltage_column,
            &config.temperature_column,
            &config.mode_column,
            &config.soc_column,
            &config.weight_column,
        ];
        [Role::Current, Role::Voltage, Role::Mode].iter().any(|&role| title.rank(role).is_some())
            || title.is_cell_voltage()
            || title.electrode() != 0
            || title.probe().is_some()
            || given.into_iter().flatten().any(|pattern| title.matches(pattern))
    }

    fn keep(&mut self, field: &[u8]) -> Range<usize> {
        let start = self.texts.len();
        write_text_field(&mut self.texts, &text(field));
        start..self.texts.len()
    }

    pub fn add(&mut self, entry: Entry) -> Result<()> {
        if !self.by_name.contains_key(entry.name) {
            require!(self.series.len() < MAX_COLUMNS, "it has more than the limit of {MAX_COLUMNS} series");
            let mut title = Title::new(entry.name);
            title.unit = entry.unit.clone().or(title.unit);
            let place = self.could_serve(&title).then_some(self.used);
            self.used += usize::from(place.is_some());
            self.by_name.insert(entry.name.to_owned(), self.series.len());
            self.series.push(Series { title, place, last: BTreeMap::new() });
        }
        let series = &mut self.series[self.by_name[entry.name]];
        let Some(place) = series.place.filter(|_| !entry.value.is_empty()) else { return Ok(()) };
        let count = self.batteries.len();
        let battery = *self.batteries.entry(entry.battery).or_insert(count);
        let same_time = series.last.get(&battery).filter(|(time, _)| time.total_cmp(&entry.time).is_eq());
        let repeat = same_time.map_or(0, |(_, repeat)| repeat.saturating_add(1));
        series.last.insert(battery, (entry.time, repeat));
        let other_unit = entry.unit.filter(|unit| Some(unit) != series.title.unit.as_ref()).unwrap_or_default();
        let (time_text, value_text) =
            (self.keep(entry.time_text), self.keep(&[entry.value, other_unit.as_bytes()].concat()));
        self.readings.push(Reading { time: entry.time, battery, repeat, series: place, time_text, value_text });
        let bytes = self.texts.len() + self.readings.len() * size_of::<Reading>();
        require!(
            bytes as u64 <= MAX_HELD_BYTES,
            "its readings pass the limit of {} GiB; export a shorter time",
            MAX_HELD_BYTES >> 30
        );
        Ok(())
    }

    /// A header, a row of units, and a row for each time and battery.
    pub fn by_time(mut self, time: &Title) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        let used = || self.series.iter().filter(|series| series.place.is_some()).map(|series| &series.title);
        let (id, has_ids) = (
            self.config.battery_column.as_deref().unwrap_or("battery_id"),
            self.batteries.keys().any(|id| !id.is_empty()),
        );
        let names = used().map(|title| title.text.as_str()).chain(has_ids.then_some(id));
        write_line(&mut out, std::iter::once(time.text.as_str()).chain(names));
        let units = || {
            std::iter::once(time)
                .chain(used())
                .map(|title| title.unit.as_deref().filter(|unit| is_unit(unit)).unwrap_or(""))
        };
        write_line(&mut out, units());
        let mut ids = vec![Vec::new(); self.batteries.len()];
        self.batteries.iter().for_each(|(id, &battery)| write_text_field(&mut ids[battery], &text(id)));

        self.readings.sort_by(|a, b| {
            a.time.total_cmp(&b.time).then((a.battery, a.repeat, a.series).cmp(&(b.battery, b.repeat, b.series)))
        });
        for row in self.readings.chunk_by(|a, b| {
            a.time.total_cmp(&b.time).is_eq() && (a.battery, a.repeat) == (b.battery, b.repeat) && a.series < b.series
        }) {
            out.extend(&self.texts[row[0].time_text.clone()]);
            let mut column = 0;
            for reading in row {
                out.extend(std::iter::repeat_n(b'\t', reading.series + 1 - column));
                out.extend(&self.texts[reading.value_text.clone()]);
                column = reading.series + 1;
            }
            out.extend(std::iter::repeat_n(b'\t', self.used - column + usize::from(has_ids)));
            out.extend(ids[row[0].battery].iter().chain(b"\n"));
            require!(
                out.len() as u64 <= MAX_HELD_BYTES,
                "as a table it passes the limit of {} GiB; export fewer series",
                MAX_HELD_BYTES >> 30
            );
        }
        Ok(out)
    }
}
