//! The runs of readings in a long table that share a series and its tags, and what their tags mean.
//!
//! A tag by which a current comes twice tells batteries apart. One by which only another series does, such as the
//! number of a probe, is part of that series' name.

use std::collections::{BTreeMap, BTreeSet, HashMap};

/// A tag's title and value.
pub(super) type Tag = (String, String);

/// InfluxDB's number of a series. It counts as a tag only where the file has no others.
pub(super) const TABLE: &str = "table";

pub(super) struct Source {
    pub series: usize,
    /// From the columns that are known to be ids.
    pub battery: Vec<u8>,
    pub tags: Vec<Tag>,
    /// Its earliest and its latest time.
    pub span: (f64, f64),
    /// Its last time, and how many readings before that one had the same.
    pub last: (f64, u32),
}

impl Source {
    pub fn tag(&self, title: &str) -> &str {
        self.tags.iter().find(|(known, _)| known == title).map_or("", |(_, value)| value)
    }
}

/// The sources of each series and battery, in the order of the file.
fn rivals(sources: &[Source]) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<(usize, &[u8]), Vec<usize>> = BTreeMap::new();
    for (k, source) in sources.iter().enumerate() {
        groups.entry((source.series, &source.battery)).or_default().push(k);
    }
    groups.into_values().filter(|group| group.len() > 1).collect()
}

/// Tables of one series that cover the same time are numbered from 1, alike in each series. Others lose the tag.
pub(super) fn number_tables(sources: &mut [Source]) {
    let mut numbers: Vec<Option<usize>> = vec![None; sources.len()];
    for group in rivals(sources) {
        let overlap = |pair: &[usize]| {
            let first = sources[pair[0]].span;
            let second = sources[pair[1]].span;
            first.0.max(second.0) < first.1.min(second.1)
        };
        if group.windows(2).any(overlap) {
            group.iter().zip(1..).for_each(|(&k, number)| numbers[k] = Some(number));
        }
    }
    for (source, number) in sources.iter_mut().zip(numbers) {
        source.tags.retain(|(title, _)| title != TABLE);
        if let Some(number) = number.filter(|_| source.tags.is_empty()) {
            source.tags.push((TABLE.to_owned(), number.to_string()));
        }
    }
}

/// For each series, the titles of the tags that differ within it. A tag that a source lacks does not differ.
pub(super) fn differing_tags(sources: &[Source]) -> BTreeMap<usize, BTreeSet<String>> {
    let mut differing: BTreeMap<usize, BTreeSet<String>> = BTreeMap::new();
    for group in rivals(sources) {
        let mut first_values: HashMap<&str, &str> = HashMap::new();
        for (title, value) in group.iter().flat_map(|&k| &sources[k].tags) {
            if *first_values.entry(title).or_insert(value) != value {
                differing.entry(sources[group[0]].series).or_default().insert(title.clone());
            }
        }
    }
    differing
}

/// Whether a series' readings take turns by a tag, which a state or a quality does not do. `order` has the source of
/// each reading, by time.
pub(super) fn takes_turns(sources: &[Source], order: impl Iterator<Item = usize>, series: usize, title: &str) -> bool {
    let values: Vec<&str> =
        order.map(|k| &sources[k]).filter(|source| source.series == series).map(|source| source.tag(title)).collect();
    let turns = values.windows(2).filter(|pair| pair[0] != pair[1]).count();
    2 * turns >= values.len()
}
