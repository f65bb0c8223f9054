//! Which column each key of each topic goes to, and which battery a topic belongs to.
//!
//! An MQTT topic such as `site/rack1/bms` consists of *levels*. A key's *path* is its place in the payload, such as
//! `cells.0.v`. A column's title is the key's path. The topic is added to it if the path names no quantity, as `value`
//! does, or if another topic has the same path.

use std::collections::{BTreeMap, BTreeSet};

use super::survey::{Key, Survey, is_named_as_time};

/// A time in the payload is used instead of the time of arrival if this share of the messages has it.
const MIN_CLOCK_SHARE: f64 = 0.9;

/// Where a topic's values go.
#[derive(Default)]
pub(super) struct Route {
    /// The battery's name. It is empty if the topic does not name one.
    pub battery: String,
    /// The column of each key's path, or `None` for a key that is skipped.
    pub columns: BTreeMap<String, Option<usize>>,
}

pub(super) struct Layout {
    pub titles: Vec<String>,
    pub routes: BTreeMap<String, Route>,
    /// The columns for the time of arrival and for the battery.
    pub arrival: Option<usize>,
    pub battery: Option<usize>,
}

fn levels(topic: &str) -> Vec<&str> {
    topic.split('/').filter(|level| !level.is_empty()).collect()
}

/// Removes the leading levels that all topics share and, if `at_both_ends`, the trailing ones too.
fn without_common_levels<'a>(topics: &[&[&'a str]], at_both_ends: bool) -> Vec<Vec<&'a str>> {
    let mut topics: Vec<&[&str]> = topics.to_vec();
    while topics.iter().all(|topic| topic.len() > 1 && topic[0] == topics[0][0]) && !topics.is_empty() {
        for topic in &mut topics {
            *topic = &topic[1..];
        }
    }
    let ends_alike =
        |topics: &[&[&str]]| topics.iter().all(|topic| topic.len() > 1 && topic.last() == topics[0].last());
    while at_both_ends && !topics.is_empty() && ends_alike(&topics) {
        for topic in &mut topics {
            *topic = &topic[..topic.len() - 1];
        }
    }
    topics.into_iter().map(<[&str]>::to_vec).collect()
}

fn may_be_current(path: &str) -> bool {
    let path = path.to_lowercase();
    ["cur", "amp", "strom", "ibat"].iter().any(|word| path.contains(word))
        || path.split(['.', '_']).any(|word| word == "i")
}

/// The levels that name batteries. Topics are of different batteries if they have the same keys, including a current,
/// and differ in one level.
fn battery_levels(survey: &Survey) -> BTreeSet<&str> {
    let mut alike: BTreeMap<BTreeSet<&str>, Vec<Vec<&str>>> = BTreeMap::new();
    for (name, topic) in survey.topics.iter().filter(|(name, _)| !name.is_empty()) {
        alike.entry(topic.measurements()).or_default().push(levels(name));
    }
    let mut found = BTreeSet::new();
    for (keys, topics) in &alike {
        if topics.len() > 1 && keys.len() > 1 && keys.iter().any(|path| may_be_current(path)) {
            let names = without_common_levels(&topics.iter().map(Vec::as_slice).collect::<Vec<_>>(), true);
            if names.iter().all(|name| name.len() == 1) {
                found.extend(names.into_iter().flatten());
            }
        }
    }
    found
}

/// One key of one topic.
struct Entry<'a> {
    topic: &'a str,
    /// The topic's levels, without that of its battery.
    family: Vec<&'a str>,
    path: &'a str,
    key: &'a Key,
}

impl Entry<'_> {
    /// The path without a leading `value`, if the rest is empty or an index. The topic must then name the quantity.
    fn bare_path(&self) -> Option<&str> {
        let path = if self.path == "value" { "" } else { self.path.strip_prefix("value.").unwrap_or(self.path) };
        let is_bare = path.is_empty() || path.starts_with(|c: char| c.is_ascii_digit());
        (is_bare && !self.topic.is_empty()).then_some(path)
    }

    fn is_time(&self) -> bool {
        match self.bare_path() {
            Some(_) => without_value_level(&self.family).last().is_some_and(|level| is_named_as_time(level)),
            None => is_named_as_time(self.path),
        }
    }
}

/// ESPHome and Home Assistant publish a sensor's value under one more level.
fn without_value_level<'a, 'b>(levels: &'b [&'a str]) -> &'b [&'a str] {
    match levels {
        [named @ .., "state" | "value"] if !named.is_empty() => named,
        _ => levels,
    }
}

fn joined(levels: &[&str], path: &str) -> String {
    levels.iter().copied().chain([path]).filter(|part| !part.is_empty()).collect::<Vec<_>>().join(".")
}

/// The title of each entry. Entries with the same title share a column.
fn titles(entries: &[Entry]) -> Vec<String> {
    let mut titles: Vec<String> = entries.iter().map(|entry| entry.path.to_owned()).collect();
    let mut bare = Vec::new();
    let mut by_path: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (k, entry) in entries.iter().enumerate() {
        match entry.bare_path() {
            Some(_) if entry.key.has_numbers => bare.push(k),
            Some(path) => titles[k] = joined(&entry.family, path),
            None if entry.is_time() => {}
            None => by_path.entry(entry.path).or_default().push(k),
        }
    }
    let families = |places: &[usize]| places.iter().map(|&k| entries[k].family.as_slice()).collect::<Vec<_>>();
    let sensors: Vec<&[&str]> = families(&bare).into_iter().map(without_value_level).collect();
    for (&k, name) in bare.iter().zip(without_common_levels(&sensors, false)) {
        titles[k] = joined(&name, entries[k].bare_path().unwrap_or(""));
    }
    for (path, places) in by_path {
        let families = families(&places);
        if families.iter().any(|family| *family != families[0]) {
            for (&k, name) in places.iter().zip(without_common_levels(&families, true)) {
                titles[k] = joined(&name, path);
            }
        }
    }
    titles
}

/// The titles that look like the log's time, but whose values do not advance or are in too few messages.
fn unusable_clocks<'a>(entries: &[Entry], titles: &'a [String], messages: usize) -> BTreeSet<&'a str> {
    let mut dated: BTreeMap<&str, usize> = BTreeMap::new();
    for (entry, title) in entries.iter().zip(titles).filter(|(entry, _)| entry.is_time()) {
        *dated.entry(title).or_default() += if entry.key.advances() { entry.key.count } else { 0 };
    }
    dated.retain(|_, count| (*count as f64) < MIN_CLOCK_SHARE * messages as f64);
    dated.into_keys().collect()
}

impl Layout {
    pub fn of(survey: &Survey) -> Self {
        let batteries = battery_levels(survey);
        let mut layout = Self { titles: Vec::new(), routes: BTreeMap::new(), arrival: None, battery: None };
        layout.arrival = survey.has_arrival_times.then(|| layout.add_column("tst"));
        layout.battery = (!batteries.is_empty()).then(|| layout.add_column("battery_id"));

        let mut entries = Vec::new();
        for (name, topic) in &survey.topics {
            let mut family = levels(name);
            let battery = family.iter().position(|level| batteries.contains(level)).map_or("", |k| family.remove(k));
            layout.routes.insert(name.clone(), Route { battery: battery.to_owned(), ..Route::default() });
            entries.extend(topic.keys.iter().map(|(path, key)| Entry {
                topic: name,
                family: family.clone(),
                path,
                key,
            }));
        }
        entries.sort_by_key(|entry| entry.key.order);

        let titles = titles(&entries);
        let skipped_titles = if survey.has_arrival_times {
            unusable_clocks(&entries, &titles, survey.messages)
        } else {
            BTreeSet::new()
        };
        let mut columns: BTreeMap<&str, usize> = BTreeMap::new();
        for (entry, title) in entries.iter().zip(&titles) {
            let is_read = !skipped_titles.contains(title.as_str());
            let column = is_read.then(|| *columns.entry(title).or_insert_with(|| layout.add_column(title)));
            layout.routes.entry(entry.topic.to_owned()).or_default().columns.insert(entry.path.to_owned(), column);
        }
        layout
    }

    fn add_column(&mut self, title: &str) -> usize {
        self.titles.push(title.to_owned());
        self.titles.len() - 1
    }
}
