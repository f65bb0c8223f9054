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

/// A column with more values than this counts or measures something.
const MOST_BATTERIES: usize = 10_000;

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
        let titles = &self.titles;
        let ids = quoted(self.seen.iter().map(String::as_str));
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
