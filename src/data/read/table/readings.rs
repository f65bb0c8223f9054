//! Readings that each have a separate time, gathered and written as a table by time.
//!
//! A *series* is a named quantity. A [`Source`] is the part of a series that has one battery and one set of tags.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

use super::columns::{Want, current_candidates};
use super::hourly::leading_means;
use super::soc_title::names_soc;
use super::sources::{Source, Tag, alternates_by_tag, differing_tags, number_tables};
use super::title::Title;
use super::units::{Role, is_unit, role_of};
use crate::data::DataConfig;
use crate::data::read::formats::guards::MAX_HELD_BYTES;
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::{MAX_COLUMNS, write_line, write_text_field};
use crate::error::{Result, require};

/// Ten thousand batteries may have a hundred series each.
const MAX_SOURCES: usize = 1_000_000;

struct Reading {
    time: f64,
    source: usize,
    /// The number of earlier readings from its source that have the same time.
    repeat: u32,
    /// The ranges of its time and its value in `Readings::texts`.
    time_text: Range<usize>,
    value_text: Range<usize>,
}

struct Series {
    title: Title,
    /// Whether the series could be a column of the log. The readings of any other series are not kept.
    is_useful: bool,
}

pub(super) struct Readings<'a> {
    config: &'a DataConfig,
    want: Want,
    series: Vec<Series>,
    by_name: HashMap<String, usize>,
    sources: Vec<Source>,
    /// The index of each source, by series, battery and [`Entry::source`].
    by_key: HashMap<(usize, Vec<u8>, Vec<u8>), usize>,
    readings: Vec<Reading>,
    texts: Vec<u8>,
}

/// One reading as a row has it.
pub(super) struct Entry<'r> {
    pub time: f64,
    pub time_text: &'r [u8],
    pub name: &'r str,
    pub unit: Option<String>,
    pub battery: Vec<u8>,
    /// A key that is the same for readings with the same tags.
    pub source: Vec<u8>,
    pub value: &'r [u8],
}

/// The hourly means that were left out.
pub(super) struct HourlyMeans {
    pub count: usize,
    /// The series that had nothing else.
    pub emptied: Vec<String>,
}

/// Where a source's readings go in the table by time.
#[derive(Clone, Copy)]
struct Place {
    battery: usize,
    column: usize,
}

/// The columns and the batteries of the table by time.
struct Plan {
    titles: Vec<Title>,
    batteries: Vec<Vec<u8>>,
    /// The place of each source.
    places: Vec<Place>,
}

impl<'a> Readings<'a> {
    pub fn new(config: &'a DataConfig, want: Want) -> Self {
        Self {
            config,
            want,
            series: Vec::new(),
            by_name: HashMap::new(),
            sources: Vec::new(),
            by_key: HashMap::new(),
            readings: Vec::new(),
            texts: Vec::new(),
        }
    }

    /// The titles of all series, including those that are not kept.
    pub fn titles(&self) -> Vec<Title> {
        self.series.iter().map(|series| series.title.clone()).collect()
    }

    fn is_useful(&self, title: &Title) -> bool {
        [Role::Current, Role::Power, Role::Voltage, Role::Mode].iter().any(|&role| title.rank(role).is_some())
            || title.is_cell_voltage()
            || (self.want == Want::Health && title.extreme_cell().is_some())
            || title.electrode() != 0
            || title.probe().is_some()
            || (self.want == Want::Health && self.config.soc_column.is_none() && names_soc(title))
            || is_named_by_flag(title, self.config)
    }

    /// Appends a field to `texts`, and returns its range there.
    fn store_text(&mut self, field: &[u8]) -> Range<usize> {
        let start = self.texts.len();
        write_text_field(&mut self.texts, &text(field));
        start..self.texts.len()
    }

    /// The index of a name's series, which is added if it is new. A meter may give its volts and its amperes the same
    /// name, or none, so the name is then extended by the quantity.
    fn series_of(&mut self, name: &str, unit: Option<&String>) -> Result<usize> {
        let quantity = unit.and_then(|unit| role_of(unit));
        let known = self.by_name.get(name).copied();
        let known_quantity = known.and_then(|k| role_of(self.series[k].title.unit.as_deref()?));
        let word = match quantity {
            Some(Role::Current) => "current",
            Some(Role::Voltage) => "voltage",
            Some(Role::Power) => "power",
            Some(Role::Temperature) => "temperature",
            _ => "other",
        };
        let is_other =
            name.is_empty() || (quantity.is_some() && known_quantity.is_some() && quantity != known_quantity);
        if let Some(known) = known.filter(|_| !is_other) {
            return Ok(known);
        }
        let name = if is_other { format!("{name} {word}") } else { name.to_owned() };
        if let Some(&known) = self.by_name.get(&name) {
            return Ok(known);
        }
        require!(self.series.len() < MAX_COLUMNS, "it has more than the limit of {MAX_COLUMNS} series");
        let mut title = Title::new(&name);
        title.unit = unit.cloned().or(title.unit);
        self.by_name.insert(name, self.series.len());
        self.series.push(Series { is_useful: self.is_useful(&title), title });
        Ok(self.series.len() - 1)
    }

    /// Adds a reading. `tags` returns the entry's tags, and is called only if its source is new.
    pub fn add(&mut self, entry: Entry, tags: impl FnOnce() -> Vec<Tag>) -> Result<()> {
        let series = self.series_of(entry.name, entry.unit.as_ref())?;
        if !self.series[series].is_useful || entry.value.is_empty() {
            return Ok(());
        }
        let time = entry.time;
        let source = *self.by_key.entry((series, entry.battery, entry.source)).or_insert_with_key(|(_, battery, _)| {
            let battery = battery.clone();
            self.sources.push(Source {
                series,
                battery,
                tags: tags(),
                start: time,
                end: time,
                last_time: f64::NAN,
                last_repeat: 0,
            });
            self.sources.len() - 1
        });
        require!(
            self.sources.len() <= MAX_SOURCES,
            "its tags make more than the limit of {MAX_SOURCES} series; name the id with --battery-column, or give none"
        );
        let repeat = self.sources[source].record_time(time);
        let other_unit = entry.unit.filter(|unit| Some(unit) != self.series[series].title.unit.as_ref());
        let time_text = self.store_text(entry.time_text);
        let value_text = self.store_text(&[entry.value, other_unit.unwrap_or_default().as_bytes()].concat());
        self.readings.push(Reading { time, source, repeat, time_text, value_text });
        let bytes = self.texts.len() + self.readings.len() * size_of::<Reading>();
        require!(
            bytes as u64 <= MAX_HELD_BYTES,
            "its readings pass the limit of {} GiB; export a shorter time",
            MAX_HELD_BYTES >> 30
        );
        Ok(())
    }

    /// Puts the readings in the order of time, and drops the powers if there is a current.
    pub fn finish(&mut self) {
        let titles = self.titles();
        if current_candidates(&titles, self.config).0 == Role::Current {
            for (series, title) in self.series.iter_mut().zip(&titles) {
                let is_power = title.rank(Role::Power).is_some() && title.rank(Role::Voltage).is_none();
                series.is_useful &= !is_power || title.is_sure(Role::Current) || is_named_by_flag(title, self.config);
            }
            self.readings.retain(|reading| self.series[self.sources[reading.source].series].is_useful);
        }
        self.readings.sort_by(|a, b| a.time.total_cmp(&b.time));
    }

    /// Leaves out the hourly means at the start of each source.
    pub fn drop_hourly_means(&mut self) -> HourlyMeans {
        let mut times_s = vec![Vec::new(); self.sources.len()];
        for reading in &self.readings {
            times_s[reading.source].push(reading.time);
        }
        let mut means: Vec<usize> = times_s.iter().map(|time_s| leading_means(time_s)).collect();
        let is_emptied = |&k: &usize| means[k] > 0 && means[k] == times_s[k].len();
        let title_of = |k: usize| self.series[self.sources[k].series].title.text.clone();
        let dropped = HourlyMeans {
            count: means.iter().sum(),
            emptied: (0..means.len()).filter(is_emptied).map(title_of).collect(),
        };
        self.readings.retain(|reading| {
            let is_mean = means[reading.source] > 0;
            means[reading.source] -= usize::from(is_mean);
            !is_mean
        });
        dropped
    }

    /// With `has_true_tags`, each tag marks a separate series, as in InfluxDB. Otherwise a tag counts only if the
    /// readings alternate between its values.
    fn plan(&mut self, has_true_tags: bool) -> Plan {
        number_tables(&mut self.sources);
        let mut differing = differing_tags(&self.sources);
        if !has_true_tags {
            for (&series, tags) in &mut differing {
                let order = || self.readings.iter().map(|reading| reading.source);
                tags.retain(|tag| alternates_by_tag(&self.sources, order(), series, tag));
            }
        }
        let titles = self.titles();
        let (_, currents) = current_candidates(&titles, self.config);
        // Tags that split the current identify batteries. Any other tag that differs becomes part of a series' name.
        let id_tags: BTreeSet<String> =
            currents.iter().filter_map(|series| differing.get(series)).flatten().cloned().collect();

        let mut plan = Plan { titles: Vec::new(), batteries: Vec::new(), places: Vec::new() };
        let mut columns: BTreeMap<(usize, String), usize> = BTreeMap::new();
        let mut batteries: HashMap<Vec<u8>, usize> = HashMap::new();
        let mut names = Vec::new();
        for source in &self.sources {
            let naming_tags = differing.get(&source.series).into_iter().flatten().filter(|tag| !id_tags.contains(*tag));
            let suffix: String = naming_tags.map(|tag| format!(" {}", source.tag(tag))).collect();
            names.push((source.series, suffix));
        }
        // A series with no reading keeps its column, so that a message can name it.
        let with_sources: BTreeSet<usize> = names.iter().map(|(series, _)| *series).collect();
        let unread = (0..titles.len()).filter(|k| !with_sources.contains(k)).map(|k| (k, String::new()));
        for (series, suffix) in names.iter().cloned().chain(unread).collect::<BTreeSet<_>>() {
            if self.series[series].is_useful {
                let title = &titles[series];
                plan.titles.push(Title { text: format!("{}{suffix}", title.text), ..title.clone() });
                columns.insert((series, suffix), plan.titles.len() - 1);
            }
        }
        for (source, name) in self.sources.iter().zip(&names) {
            let parts =
                std::iter::once(&source.battery[..]).chain(id_tags.iter().map(|tag| source.tag(tag).as_bytes()));
            let id = parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(&b'/');
            let battery = *batteries.entry(id).or_insert_with_key(|id| {
                plan.batteries.push(id.clone());
                plan.batteries.len() - 1
            });
            plan.places.push(Place { battery, column: columns.get(name).copied().unwrap_or(0) });
        }
        plan
    }

    /// Writes the table as tab-separated text: a header, a row of units, and a row for each time and battery.
    pub fn by_time(mut self, time: &Title, has_true_tags: bool) -> Result<Vec<u8>> {
        let Plan { titles, batteries, places } = self.plan(has_true_tags);
        let has_ids = batteries.iter().any(|id| !id.is_empty());
        let id_title = has_ids.then(|| self.config.battery_column.as_deref().unwrap_or("battery_id"));
        let all_titles = || std::iter::once(time).chain(&titles);
        let mut out = Vec::new();
        write_line(&mut out, all_titles().map(|title| title.text.as_str()).chain(id_title));
        write_line(
            &mut out,
            all_titles().map(|title| title.unit.as_deref().filter(|unit| is_unit(unit)).unwrap_or("")),
        );
        let mut ids = vec![Vec::new(); batteries.len()];
        for (field, id) in ids.iter_mut().zip(&batteries) {
            write_text_field(field, &text(id));
        }

        let row_of = |reading: &Reading| (places[reading.source].battery, reading.repeat);
        let column_of = |reading: &Reading| places[reading.source].column;
        self.readings
            .sort_by(|a, b| a.time.total_cmp(&b.time).then((row_of(a), column_of(a)).cmp(&(row_of(b), column_of(b)))));
        let share_a_row = |a: &Reading, b: &Reading| {
            a.time.total_cmp(&b.time).is_eq() && row_of(a) == row_of(b) && column_of(a) < column_of(b)
        };
        for row in self.readings.chunk_by(share_a_row) {
            out.extend(&self.texts[row[0].time_text.clone()]);
            let mut column = 0;
            for reading in row {
                out.extend(std::iter::repeat_n(b'\t', column_of(reading) + 1 - column));
                out.extend(&self.texts[reading.value_text.clone()]);
                column = column_of(reading) + 1;
            }
            out.extend(std::iter::repeat_n(b'\t', titles.len() - column + usize::from(has_ids)));
            out.extend(ids[places[row[0].source].battery].iter().chain(b"\n"));
            require!(
                out.len() as u64 <= MAX_HELD_BYTES,
                "as a table it passes the limit of {} GiB; export fewer series",
                MAX_HELD_BYTES >> 30
            );
        }
        Ok(out)
    }
}

/// Whether a flag names the series.
fn is_named_by_flag(title: &Title, config: &DataConfig) -> bool {
    let patterns = [
        &config.current_column,
        &config.voltage_column,
        &config.temperature_column,
        &config.mode_column,
        &config.soc_column,
        &config.weight_column,
    ];
    patterns.into_iter().flatten().any(|pattern| title.matches(pattern))
}
