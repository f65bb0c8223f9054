//! Several batteries in one table, told apart by one or more id columns.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::columns::NONE;
use super::names::named;
use super::sample::Sample;
use super::title::{Title, listed, quoted};
use super::vocabulary::is_among;
use crate::data::DataConfig;
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::error::{Result, require};

const THINGS: &str = "battery batt bat pack cell module string rack bank device unit bms vehicle car asset system site dut node container";
const LABELS: &str = "id name no nr number num index idx tag key code label";
/// These are ids on their own.
const IDS: &str = "serial sn vin barcode channel chan inst instance host hostname uuid mac imei";
/// A column with more values than this counts or measures something.
const MOST_BATTERIES: usize = 10_000;
/// An id column with any name shows by making the voltage this much steadier.
const STEADIER: f64 = 0.7;

/// Whether a column is an id by its title, and by its first values.
pub(super) fn is_id(title: &Title, sample: &Sample, index: usize) -> bool {
    let is_known = |word: &String| [THINGS, LABELS, IDS].iter().any(|list| is_among(word, list));
    let is_named = title.says(THINGS) || title.says(IDS) || is_among(&title.stem, "id name");
    let glued = THINGS.split(' ').filter_map(|thing| title.stem.strip_prefix(thing)).any(|rest| is_among(rest, LABELS));
    if title.unit.is_some() || title.is_companion || !(glued || (is_named && title.words.iter().all(is_known))) {
        return false;
    }
    let values = sample.values(index);
    let distinct = sample.column(index).collect::<BTreeSet<_>>().len();
    // `battery` alone may be a state of charge, or a voltage. Ids that are numbers start low.
    let is_label = glued || title.says(LABELS) || title.says(IDS) || !values.first().is_some_and(|&first| first > 2.0);
    is_label && values.iter().all(|value| value.is_nan() || value.fract().abs() <= 0.0) && 2 * distinct <= values.len()
}

/// Whether the rows take turns by a column, and the voltage follows it better than it does the row before.
fn takes_turns(sample: &Sample, index: usize, voltage_v: &[f64]) -> bool {
    let ids: Vec<&[u8]> = sample.column(index).collect();
    let turns = ids.windows(2).filter(|pair| pair[0] != pair[1]).count();
    // Numbers with a fraction are measured.
    if 10 * turns < 9 * ids.len() || sample.mostly(index, |id| id.contains(&b'.') || id.contains(&b',')) {
        return false;
    }
    let mut last_v: BTreeMap<&[u8], f64> = BTreeMap::new();
    let own: Vec<f64> =
        ids.iter().zip(voltage_v).filter_map(|(id, &volts)| Some(volts - last_v.insert(id, volts)?)).collect();
    let mean_size = |changes: &[f64]| {
        let sizes = changes.iter().filter(|change| !change.is_nan()).map(|change| change.abs());
        sizes.clone().sum::<f64>() / sizes.count() as f64
    };
    let any: Vec<f64> = voltage_v.windows(2).map(|pair| pair[1] - pair[0]).collect();
    // Each comes again after the same wait, as the levels of a coarse power do not.
    let is_regular = ids.iter().zip(&ids[last_v.len()..]).filter(|(a, b)| a == b).count() * 2 > own.len();
    5 * last_v.len() <= ids.len() && is_regular && mean_size(&own) < STEADIER * mean_size(&any)
}

/// Keeps the rows of one battery, and notes the others.
pub(crate) struct Batteries {
    pub columns: Vec<usize>,
    titles: String,
    /// The user's, or else the first.
    pub wanted: String,
    is_chosen: bool,
    /// Whether other batteries may pass without that choice.
    pub tolerates_others: bool,
    /// In the order of their first rows.
    pub seen: Vec<String>,
    /// Each id's place in `seen`.
    places: HashMap<Vec<u8>, usize>,
    /// That of the last row's id, which holds for a row that has none.
    place: Option<usize>,
    id: Vec<u8>,
}

impl Batteries {
    /// `used` are the columns that hold something else, and `voltage` is one of them. `None` if there is no id column.
    pub fn find(
        titles: &[Title],
        sample: &Sample,
        config: &DataConfig,
        used: &[usize],
        voltage: Option<usize>,
    ) -> Result<Option<Self>> {
        let free = || (0..titles.len()).filter(|k| !used.contains(k));
        let mut columns: Vec<usize> = match &config.battery_column {
            Some(name) => named(titles, name),
            None => free().filter(|&k| is_id(&titles[k], sample, k)).collect(),
        };
        match (&config.battery_column, voltage) {
            (Some(name), _) => {
                require!(
                    !columns.is_empty() || name == NONE,
                    "it has no column `{name}` among {}, for --battery-column",
                    listed(titles, 0..titles.len())
                );
            }
            (None, Some(voltage)) if free().next().is_some() && !columns.iter().any(|&k| varies(sample, k)) => {
                let voltage_v = sample.values(voltage);
                columns.extend(free().find(|&k| takes_turns(sample, k, &voltage_v)));
            }
            _ => {}
        }
        require!(
            !columns.is_empty() || config.battery.is_none(),
            "--battery needs a column that tells batteries apart; name it with --battery-column"
        );
        Ok((!columns.is_empty()).then(|| Self {
            titles: listed(titles, columns.iter().copied()),
            columns,
            wanted: config.battery.clone().unwrap_or_default(),
            is_chosen: config.battery.is_some(),
            tolerates_others: false,
            seen: Vec::new(),
            places: HashMap::new(),
            place: None,
            id: Vec::new(),
        }))
    }

    /// The place in `seen` of the battery of a row of data. `None` until a row has had an id, and past the limit.
    pub fn place_of(&mut self, fields: &Fields) -> Option<usize> {
        if self.columns.iter().all(|&index| fields.get(index).is_empty()) {
            return self.place;
        }
        self.id.clear();
        for (k, &index) in self.columns.iter().enumerate() {
            self.id.extend((k > 0).then_some(b'/'));
            self.id.extend(fields.get(index));
        }
        self.place = self.places.get(&self.id).copied();
        if self.place.is_none() && self.seen.len() <= MOST_BATTERIES {
            self.place = Some(self.seen.len());
            self.places.insert(self.id.clone(), self.seen.len());
            self.seen.push(text(&self.id));
            if !self.is_chosen && self.seen.len() == 1 {
                self.wanted = text(&self.id);
            }
        }
        self.place
    }

    /// Whether a row of data is the wanted battery's.
    pub fn keeps(&mut self, fields: &Fields) -> bool {
        match self.place_of(fields) {
            Some(place) => self.seen[place] == self.wanted,
            None => self.wanted.is_empty(),
        }
    }

    /// Fails if a choice is needed or, once the table has `ended`, was not there.
    pub fn check(&self, ended: bool) -> Result<()> {
        let (titles, ids) = (&self.titles, quoted(self.seen.iter().map(String::as_str)));
        let off = "if they are one battery, give --battery-column none";
        require!(self.seen.len() <= MOST_BATTERIES, "{titles} has more than the limit of {MOST_BATTERIES} ids; {off}");
        require!(
            self.is_chosen || self.tolerates_others || self.seen.len() < 2,
            "{titles} tells several batteries apart ({ids}); choose one with --battery, or `track` the file for all; {off}"
        );
        require!(
            !(self.is_chosen && ended) || self.seen.contains(&self.wanted),
            "{titles} has no battery `{}`, only {ids}",
            self.wanted
        );
        Ok(())
    }
}

fn varies(sample: &Sample, index: usize) -> bool {
    sample.column(index).zip(sample.column(index).skip(1)).any(|(a, b)| a != b)
}
