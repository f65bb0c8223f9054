//! Readings that each have their own time, gathered and written as a table by time.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

use super::columns::{Want, current_candidates};
use super::hourly::leading_means;
use super::soc_title::names_soc;
use super::sources::{Source, Tag, differing_tags, number_tables, takes_turns};
use super::title::Title;
use super::units::{Role, is_unit, role_of};
use crate::data::DataConfig;
use crate::data::read::formats::guards::MAX_HELD_BYTES;
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::{MAX_COLUMNS, write_line, write_text_field};
use crate::error::{Result, require};

/// Ten thousand batteries may have a hundred series each.
const MOST_SOURCES: usize = 1_000_000;

struct Reading {
    time: f64,
    source: usize,
    /// How many of its source came before it at the same time.
    repeat: u32,
    /// Of its time and its value, in the texts.
    time_text: Range<usize>,
    value_text: Range<usize>,
}

struct Series {
    title: Title,
    could_serve: bool,
}

pub(super) struct Readings<'a> {
    config: &'a DataConfig,
    want: Want,
    series: Vec<Series>,
    by_name: HashMap<String, usize>,
    sources: Vec<Source>,
    /// By series, battery and [`Entry::source`].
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
    /// It is the same for readings that have the same tags.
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
    /// For each source.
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

    /// Of every series, also those that are of no use.
    pub fn titles(&self) -> Vec<Title> {
        self.series.iter().map(|series| series.title.clone()).collect()
    }

    fn could_serve(&self, title: &Title) -> bool {
        [Role::Current, Role::Power, Role::Voltage, Role::Mode].iter().any(|&role| title.rank(role).is_some())
            || title.is_cell_voltage()
            || (self.want == Want::Health && title.extreme_cell().is_some())
            || title.electrode() != 0
            || title.probe().is_some()
            || (self.want == Want::Health && self.config.soc_column.is_none() && names_soc(title))
            || is_asked_for(title, self.config)
    }

    fn keep(&mut self, field: &[u8]) -> Range<usize> {
        let start = self.texts.len();
        write_text_field(&mut self.texts, &text(field));
        start..self.texts.len()
    }

    /// The series of a name. A meter may give its volts and its amperes the same one, or none.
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
        self.series.push(Series { could_serve: self.could_serve(&title), title });
        Ok(self.series.len() - 1)
    }

    /// `tags` gives those of the entry, if its source is new.
    pub fn add(&mut self, entry: Entry, tags: impl FnOnce() -> Vec<Tag>) -> Result<()> {
        let series = self.series_of(entry.name, entry.unit.as_ref())?;
        if !self.series[series].could_serve || entry.value.is_empty() {
            return Ok(());
        }
        let time = entry.time;
        let source = *self.by_key.entry((series, entry.battery, entry.source)).or_insert_with_key(|(_, battery, _)| {
            let battery = battery.clone();
            self.sources.push(Source { series, battery, tags: tags(), span: (time, time), last: (f64::NAN, 0) });
            self.sources.len() - 1
        });
        require!(
            self.sources.len() <= MOST_SOURCES,
            "its tags make more than the limit of {MOST_SOURCES} series; name the id with --battery-column, or give none"
        );
        let Source { span, last, .. } = &mut self.sources[source];
        let repeat = if last.0.total_cmp(&time).is_eq() { last.1.saturating_add(1) } else { 0 };
        *last = (time, repeat);
        *span = (span.0.min(time), span.1.max(time));
        let other_unit = entry.unit.filter(|unit| Some(unit) != self.series[series].title.unit.as_ref());
        let time_text = self.keep(entry.time_text);
        let value_text = self.keep(&[entry.value, other_unit.unwrap_or_default().as_bytes()].concat());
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
                series.could_serve &= !is_power || title.is_sure(Role::Current) || is_asked_for(title, self.config);
            }
            self.readings.retain(|reading| self.series[self.sources[reading.source].series].could_serve);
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

    /// `has_true_tags` says that each tag marks a series of its own, as in InfluxDB. Else they must take turns.
    fn plan(&mut self, has_true_tags: bool) -> Plan {
        number_tables(&mut self.sources);
        let mut differing = differing_tags(&self.sources);
        for (&series, tags) in differing.iter_mut().filter(|_| !has_true_tags) {
            let order = || self.readings.iter().map(|reading| reading.source);
            tags.retain(|tag| takes_turns(&self.sources, order(), series, tag));
        }
        let titles = self.titles();
        let (_, currents) = current_candidates(&titles, self.config);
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
            if self.series[series].could_serve {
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

    /// A header, a row of units, and a row for each time and battery.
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
fn is_asked_for(title: &Title, config: &DataConfig) -> bool {
    let given = [
        &config.current_column,
        &config.voltage_column,
        &config.temperature_column,
        &config.mode_column,
        &config.soc_column,
        &config.weight_column,
    ];
    given.into_iter().flatten().any(|pattern| title.matches(pattern))
}
