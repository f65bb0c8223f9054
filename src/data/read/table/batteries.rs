//! Several batteries in one table, told apart by one or more id columns.

use std::collections::{HashMap, HashSet};

use super::blocks::Blocks;
use super::columns::{NONE, Selection};
use super::header::Table;
use super::ids::id_columns;
use super::names::named;
use super::sample::Sample;
use super::title::{Title, listed, quoted};
use crate::data::DataConfig;
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::error::{Result, input, require};

/// A column with more distinct values than this is a counter or a measurement, and not an id.
const MAX_BATTERIES: usize = 10_000;

/// Keeps the rows of one battery, and notes the others.
pub(crate) struct Batteries {
    pub columns: Vec<usize>,
    /// The id columns' titles, quoted for messages.
    titles: String,
    /// The id of the battery to keep: the user's choice, or else the first in the table.
    pub wanted: String,
    /// Whether the user chose `wanted`.
    is_chosen: bool,
    /// Whether several batteries are accepted although the user chose none.
    pub tolerates_others: bool,
    /// The ids, in the order of their first rows.
    pub seen: Vec<String>,
    /// Each id's index in `seen`.
    places: HashMap<Vec<u8>, usize>,
    /// The index of the last id that was read. It also applies to a row that has no id.
    place: Option<usize>,
    /// A buffer for the present row's id.
    id: Vec<u8>,
}

impl Batteries {
    /// `sample` is of the table's first rows. `None` if there is no id column.
    pub fn in_table(
        table: &mut Table,
        sample: &Sample,
        config: &DataConfig,
        selection: &Selection,
    ) -> Result<Option<Self>> {
        let others = [&selection.time].into_iter().chain(&selection.wall_clock).chain(&selection.mode);
        let used: HashSet<usize> = selection.values().chain(others).map(|column| column.index).collect();
        let free: Vec<usize> = (0..table.titles.len()).filter(|k| !used.contains(k)).collect();
        let mut columns = match &config.battery_column {
            Some(name) => named(&table.titles, name),
            None => id_columns(
                table,
                sample,
                &free,
                selection.time.index,
                selection.voltages.first().map(|column| column.index),
            )?,
        };
        if columns.is_empty() && config.battery_column.is_none() && config.battery.is_some() {
            columns.extend(Blocks::new(&table.titles, sample, free.into_iter()).only_candidate());
        }
        Self::by_columns(&table.titles, columns, config).map_err(|error| input!("{}: {error}", table.name))
    }

    fn by_columns(titles: &[Title], columns: Vec<usize>, config: &DataConfig) -> Result<Option<Self>> {
        if let Some(name) = &config.battery_column {
            require!(
                !columns.is_empty() || name == NONE,
                "it has no column `{name}` among {}, for --battery-column",
                listed(titles, 0..titles.len())
            );
        }
        require!(
            !columns.is_empty() || config.battery.is_none(),
            "--battery needs a column that tells batteries apart; name it with --battery-column"
        );
        if columns.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self {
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
            if k > 0 {
                self.id.push(b'/');
            }
            self.id.extend(fields.get(index));
        }
        self.place = self.places.get(&self.id).copied();
        if self.place.is_none() && self.seen.len() <= MAX_BATTERIES {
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

    /// Fails if the user must choose a battery, or if the table has `ended` without the chosen one.
    pub fn check(&self, ended: bool) -> Result<()> {
        let titles = &self.titles;
        let ids = quoted(self.seen.iter().map(String::as_str));
        let merge_advice = "if they are one battery, give --battery-column none";
        require!(
            self.seen.len() <= MAX_BATTERIES,
            "{titles} has more than the limit of {MAX_BATTERIES} ids; {merge_advice}"
        );
        require!(
            self.is_chosen || self.tolerates_others || self.seen.len() < 2,
            "{titles} tells several batteries apart ({ids}); choose one with --battery, or `track` the file for all; {merge_advice}"
        );
        require!(
            !(self.is_chosen && ended) || self.seen.contains(&self.wanted),
            "{titles} has no battery `{}`, only {ids}",
            self.wanted
        );
        Ok(())
    }
}
