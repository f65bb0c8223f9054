//! *Companions*: columns that complete another column, with the date of its time of day or the unit of its readings.
//! They are found by their values.

use std::collections::BTreeSet;

use super::ids::has_title_of_id;
use super::sample::Sample;
use super::title::Title;
use super::units::{Role, role_of, unit_in};
use super::vocabulary::{UNITS, is_among};
use crate::data::read::text::clock::{is_bare_date, is_time_of_day};
use crate::data::read::text::encoding::text;
use crate::data::read::text::number::is_data;

/// An `h:mm:ss` with such a title is a length of time.
const DURATIONS: &str =
    "elapsed duration total test step run runtime uptime prog program relative cumulative cycle remaining dauer";

/// Each column of times of day is compared with every other column, so only this many are tried.
const MAX_CLOCKS: usize = 8;

/// Records in the titles which columns are companions, and of which columns.
pub(super) fn link(titles: &mut [Title], sample: &Sample) {
    link_date(titles, sample);
    link_units(titles, sample);
}

/// Links one column of times of day to a column of dates. The best [`Pair`] is chosen.
fn link_date(titles: &mut [Title], sample: &Sample) {
    let distinct = |k: usize| sample.column(k).collect::<BTreeSet<_>>().len();
    let is_clock = |&k: &usize| !titles[k].says(DURATIONS) && sample.mostly(k, |field| is_time_of_day(&text(field)));
    let mut pairs = Vec::new();
    for clock in (0..titles.len()).filter(is_clock).take(MAX_CLOCKS) {
        // `08.01.05` could be a date or a time of day. The time of day is the column with more distinct values.
        let has_colons = sample.mostly(clock, |field| field.contains(&b':'));
        let is_date = |&k: &usize| {
            k != clock
                && sample.mostly(k, |field| is_bare_date(&text(field)))
                && (has_colons || distinct(k) < distinct(clock))
        };
        // A constant time of day is the test's start, so a running clock is preferred to it.
        let stands_still = distinct(clock) == 1;
        for date in (0..titles.len()).filter(is_date) {
            pairs.push(Pair { stands_still, distance: date.abs_diff(clock), is_date_last: date > clock, clock, date });
        }
    }
    let Some(Pair { clock, date, .. }) = pairs.into_iter().min() else { return };
    titles[clock].date_column = Some(date);
    titles[clock].holds_dates = true;
    titles[date].is_companion = true;
}

/// A column of times of day and a column of dates. The least pair is the best, comparing the fields in order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Pair {
    stands_still: bool,
    distance: usize,
    is_date_last: bool,
    clock: usize,
    date: usize,
}

/// The quantity of which nearly all of a column's fields are units.
fn role_of_units(sample: &Sample, index: usize) -> Option<Role> {
    let fields = sample.column(index).filter(|field| !field.is_empty());
    let role_in = |field: &[u8]| role_of(&unit_in(&text(field))?).filter(|&role| role != Role::Soc);
    let role = fields.clone().take_while(|field| !is_data(field)).find_map(role_in)?;
    let others = fields.clone().filter(|field| role_in(field) != Some(role)).count();
    (10 * others <= fields.count()).then_some(role)
}

/// The column whose unit is in column `index`: the one of the same name, or the nearest that could have that unit.
fn owner(titles: &[Title], sample: &Sample, index: usize, role: Role) -> Option<usize> {
    let title = &titles[index];
    let says_unit = title.says(UNITS) || title.says("range") || title.text.is_empty();
    let is_free = |&k: &usize| titles[k].unit_column.is_none() && sample.mostly(k, is_data);
    let fits = |&k: &usize| titles[k].names_quantity(role);
    let before = index.checked_sub(1).filter(is_free);
    if !says_unit {
        // `A` may be a battery, and `C` a mode.
        let is_electrical = matches!(role, Role::Current | Role::Voltage | Role::Power);
        return before.filter(|k| is_electrical && !has_title_of_id(title) && fits(k));
    }
    let name: String = title.words.iter().filter(|word| !is_among(word, UNITS)).map(String::as_str).collect();
    let by_name = (0..titles.len()).find(|&k| !name.is_empty() && titles[k].stem == name && is_free(&k));
    let mut by_distance = (0..index).rev().chain(index + 1..titles.len());
    if let Some(owner) = by_name.or_else(|| by_distance.find(|k| fits(k) && is_free(k))) {
        return Some(owner);
    }
    // A table with a single column of units is in long format, where that column belongs to no one quantity.
    let unit_columns = titles.iter().filter(|title| title.says(UNITS)).count();
    if unit_columns > 1 { before } else { None }
}

fn link_units(titles: &mut [Title], sample: &Sample) {
    for index in 0..titles.len() {
        let Some(role) = role_of_units(sample, index) else { continue };
        let Some(owner) = owner(titles, sample, index, role) else { continue };
        titles[owner].unit_column = Some(index);
        titles[owner].unit.get_or_insert_with(|| role.si().name.to_owned());
        titles[index].is_companion = true;
    }
}
