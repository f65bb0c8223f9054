//! Later headers with other columns or units. The rows below one are rearranged into the first header's order.

use std::ops::Range;

use super::header::titles_in;
use super::names::best;
use super::title::Title;
use super::units::{Role, is_unit, unit_in};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::{Fields, Splitter};
use crate::data::read::text::lines::Line;
use crate::data::read::text::number::is_data;

/// Where a later header has the columns of the first.
#[derive(Clone)]
struct Moved {
    /// For each column of the first header, its index in the later one.
    places: Vec<Option<usize>>,
    /// The unit that the later header gives each column of the first.
    units: Vec<Option<String>>,
}

pub(super) struct Sections {
    first: Vec<Title>,
    time: usize,
    splitter: Splitter,
    /// `None` while the columns are as in the first header.
    moved: Option<Moved>,
    ranges: Vec<Range<usize>>,
}

impl Sections {
    /// `time` is the place of the time among the `first` titles.
    pub fn new(first: &[Title], time: usize, delimiter: u8) -> Self {
        Self { first: first.to_vec(), time, splitter: Splitter::new(delimiter), moved: None, ranges: Vec::new() }
    }

    pub fn has_moved(&self) -> bool {
        self.moved.is_some()
    }

    /// The unit that the present header gives a column. `None` while the columns are as in the first header.
    pub fn unit(&self, index: usize) -> Option<&str> {
        self.moved.as_ref()?.units[index].as_deref()
    }

    /// A row's fields in the order of the first header. Those that it lacks are empty.
    #[inline]
    pub fn arrange<'a>(&'a mut self, fields: Fields<'a>) -> Fields<'a> {
        match &self.moved {
            Some(moved) => fields.reordered(&moved.places, &mut self.ranges),
            None => fields,
        }
    }

    /// Whether a line is a header. If so, the rows from here on are read by it.
    #[inline]
    pub fn starts_at(&mut self, fields: &Fields, line: &Line) -> bool {
        let time = self.moved.as_ref().and_then(|moved| moved.places[self.time]).unwrap_or(self.time);
        let field = fields.get(time);
        // A date may start with the name of a day.
        let is_time = is_data(field) || field.windows(2).any(|pair| pair[0].is_ascii_digit() && pair[1] == b':');
        !is_time && self.adopt(fields, line)
    }

    fn adopt(&mut self, fields: &Fields, line: &Line) -> bool {
        let data = fields.iter().filter(|field| is_data(field)).count();
        let words = fields.iter().filter(|field| !field.is_empty()).count() - data;
        if words < 2 || words <= 2 * data {
            return false;
        }
        // A row of units, such as `sec` and `V`, is not a header.
        let units = fields.iter().filter(|field| unit_in(&text(field)).is_some_and(|unit| is_unit(&unit))).count();
        let is_first_title = |field: &[u8]| field == self.first[self.time].text.as_bytes();
        if units >= 2 && !fields.iter().any(is_first_title) {
            return false;
        }
        // Between spaces, a title may be one word or several.
        let splits = [false, true].map(|narrow| {
            let titles = titles_in(&mut self.splitter, line, narrow);
            let places = self.places_in(&titles);
            (titles, places)
        });
        let count_matches = |places: &[Option<usize>]| places.iter().flatten().count();
        let Some((titles, places)) = splits.into_iter().max_by_key(|(_, places)| count_matches(places)) else {
            return false;
        };
        if places[self.time].is_none() || count_matches(&places) < 2 {
            return false;
        }
        let units: Vec<Option<String>> = places.iter().map(|&place| titles[place?].unit.clone()).collect();
        let is_kept = |k: usize| places[k] == Some(k) && (units[k].is_none() || units[k] == self.first[k].unit);
        let is_same = titles.len() == self.first.len() && (0..places.len()).all(is_kept);
        self.moved = (!is_same).then_some(Moved { places, units });
        true
    }

    /// The index in `titles` of each of the first header's titles. Each is sought at its old index, then by its text,
    /// then by its stem, and last by its role.
    fn places_in(&self, titles: &[Title]) -> Vec<Option<usize>> {
        // The first header may have had more titles above it.
        let stays = |k: usize| {
            titles.get(k).is_some_and(|title| {
                self.first[k].text == title.text
                    || self.first[k].text.ends_with(&format!(" {}", title.text))
                        && titles.iter().all(|other| other.text != self.first[k].text)
            })
        };
        let mut places: Vec<Option<usize>> = (0..self.first.len()).map(|k| stays(k).then_some(k)).collect();
        let mut is_taken: Vec<bool> = (0..titles.len()).map(|k| places.get(k).is_some_and(Option::is_some)).collect();
        let keys: [fn(&Title) -> &str; 2] = [|title| &title.text, |title| &title.stem];
        for key in keys {
            for (old, place) in self.first.iter().zip(&mut places).filter(|(_, place)| place.is_none()) {
                *place =
                    (0..titles.len()).find(|&k| !is_taken[k] && !key(old).is_empty() && key(old) == key(&titles[k]));
                if let Some(k) = *place {
                    is_taken[k] = true;
                }
            }
        }
        for role in [Role::Time, Role::Current, Role::Voltage] {
            if let (&[old], &[new]) = (&best(&self.first, role)[..], &best(titles, role)[..])
                && places[old].is_none()
                && !is_taken[new]
                && titles[new].is_sure(role)
            {
                places[old] = Some(new);
            }
        }
        places
    }
}
