//! The *sources* of a table in long format: the sets of readings that share a series, a battery and their tags.
//!
//! A tag that splits the current into several sources tells batteries apart. A tag that only splits another series,
//! such as the number of a probe, is part of that series' name.

use std::collections::{BTreeMap, BTreeSet, HashMap};

/// A tag's title and value.
pub(super) type Tag = (String, String);

/// InfluxDB's number of a series. It counts as a tag only where the file has no others.
pub(super) const TABLE: &str = "table";

pub(super) struct Source {
    pub series: usize,
    /// The battery's id, from the columns that are known to be ids.
    pub battery: Vec<u8>,
    pub tags: Vec<Tag>,
    /// The earliest time of a reading.
    pub start: f64,
    /// The latest time of a reading.
    pub end: f64,
    /// The time of the last reading in the file so far.
    pub last_time: f64,
    /// The number of readings just before the last that had the same time.
    pub last_repeat: u32,
}

impl Source {
    /// Records a reading's time, and returns the number of readings just before it that had the same time.
    pub fn record_time(&mut self, time: f64) -> u32 {
        self.last_repeat = if self.last_time.total_cmp(&time).is_eq() { self.last_repeat.saturating_add(1) } else { 0 };
        self.last_time = time;
        self.start = self.start.min(time);
        self.end = self.end.max(time);
        self.last_repeat
    }

    /// The value of the tag with this title, which is empty if the source lacks the tag.
    pub fn tag(&self, title: &str) -> &str {
        self.tags.iter().find(|(known, _)| known == title).map_or("", |(_, value)| value)
    }
}

/// The groups of two or more sources that share a series and a battery, each in the order of the file.
fn groups_by_series(sources: &[Source]) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<(usize, &[u8]), Vec<usize>> = BTreeMap::new();
    for (k, source) in sources.iter().enumerate() {
        groups.entry((source.series, &source.battery)).or_default().push(k);
    }
    groups.into_values().filter(|group| group.len() > 1).collect()
}

/// Renumbers InfluxDB's tables from 1 within each series in which they overlap in time, so that the numbers agree
/// between series. Every other source loses its `table` tag.
pub(super) fn number_tables(sources: &mut [Source]) {
    let mut numbers: Vec<Option<usize>> = vec![None; sources.len()];
    for group in groups_by_series(sources) {
        let overlap = |pair: &[usize]| {
            let first = &sources[pair[0]];
            let second = &sources[pair[1]];
            first.start.max(second.start) < first.end.min(second.end)
        };
        if group.windows(2).any(overlap) {
            for (position, &k) in group.iter().enumerate() {
                numbers[k] = Some(position + 1);
            }
        }
    }
    for (source, number) in sources.iter_mut().zip(numbers) {
        source.tags.retain(|(title, _)| title != TABLE);
        if let Some(number) = number
            && source.tags.is_empty()
        {
            source.tags.push((TABLE.to_owned(), number.to_string()));
        }
    }
}

/// For each series, the titles of the tags that differ within it. A tag that a source lacks does not differ.
pub(super) fn differing_tags(sources: &[Source]) -> BTreeMap<usize, BTreeSet<String>> {
    let mut differing: BTreeMap<usize, BTreeSet<String>> = BTreeMap::new();
    for group in groups_by_series(sources) {
        let mut first_values: HashMap<&str, &str> = HashMap::new();
        for (title, value) in group.iter().flat_map(|&k| &sources[k].tags) {
            if *first_values.entry(title).or_insert(value) != value {
                differing.entry(sources[group[0]].series).or_default().insert(title.clone());
            }
        }
    }
    differing
}

/// Whether a series' readings alternate between the values of a tag. They do not for a state or a quality flag.
/// `order` has the source of each reading, in the order of time.
pub(super) fn alternates_by_tag(
    sources: &[Source],
    order: impl Iterator<Item = usize>,
    series: usize,
    title: &str,
) -> bool {
    let values: Vec<&str> =
        order.map(|k| &sources[k]).filter(|source| source.series == series).map(|source| source.tag(title)).collect();
    let turns = values.windows(2).filter(|pair| pair[0] != pair[1]).count();
    2 * turns >= values.len()
}
