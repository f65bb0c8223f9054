//! Several batteries of one source, each tracked on its own, as one table.

use std::collections::{BTreeMap, BTreeSet};

use super::config::Slicing;
use super::result::{Status, Track, TrackRow};
use crate::data::{Battery, Fleet};
use crate::error::{Code, Error, Level, Result, Warning, input};

/// A note that more batteries than this have is given once. Every warning stays.
const MOST_LIKE_NOTES: usize = 20;

/// The place in the table of each of a battery's windows or bins. They increase strictly, so that no row takes
/// another's.
///
/// Windows count from the battery's own first one, since batteries need not start together. A bin in which no cell
/// has a fit does not say where it lies, and goes beside its neighbours.
fn places(track: &Track, slicing: &Slicing) -> Vec<i64> {
    let first_s = track.rows.first().map_or(0.0, |row| row.start_s);
    let own_place = |slice: &[TrackRow]| match *slicing {
        Slicing::Windows(spacing) => Some(((slice[0].start_s - first_s) / spacing.step_s).round() as i64),
        Slicing::SocBins(step) => {
            slice.iter().find_map(|row| Some((0.5 * (row.soc_min? + row.soc_max?) / step).floor() as i64))
        }
    };
    let own_places: Vec<Option<i64>> = track.slices().map(own_place).collect();
    let first = own_places.iter().zip(0..).find_map(|(place, before)| Some((*place)? - before));
    let mut least = first.unwrap_or(0);
    let mut places = Vec::new();
    for own in own_places {
        let place = own.map_or(least, |own| own.max(least));
        places.push(place);
        least = place + 1;
    }
    places
}

/// The row of a battery whose log does not reach a window or a bin.
fn absent(cell: &str, beside: &TrackRow) -> TrackRow {
    TrackRow::empty(cell, [beside.start_s, beside.end_s], beside.circuit.clone(), Status::TooFewSamples)
}

/// Names a battery's cells and warnings by its id.
fn labelled(id: &str, mut track: Track) -> Track {
    let is_alone = track.cells.len() == 1;
    let label = |cell: &String| if is_alone { id.to_owned() } else { format!("{id}/{cell}") };
    let named = track
        .rows
        .iter_mut()
        .map(|row| &mut row.cell)
        .chain(track.outliers.iter_mut().chain(&mut track.drifting).map(|outlier| &mut outlier.cell))
        .chain(track.trends.iter_mut().map(|trend| &mut trend.cell));
    named.chain(&mut track.cells).for_each(|cell| *cell = label(cell));
    track.logger = track.logger.iter().map(|(cell, logger)| (label(cell), logger.clone())).collect();
    track.warnings.iter_mut().for_each(|warning| warning.message = format!("battery `{id}`: {}", warning.message));
    track
}

/// Window by window, or bin by bin, with a row for every cell of every battery.
fn merged_rows(tracks: &[Track], slicing: &Slicing) -> Vec<TrackRow> {
    let mut slices: BTreeMap<i64, BTreeMap<usize, &[TrackRow]>> = BTreeMap::new();
    for (battery, track) in tracks.iter().enumerate() {
        for (place, slice) in places(track, slicing).into_iter().zip(track.slices()) {
            slices.entry(place).or_default().insert(battery, slice);
        }
    }
    let mut rows = Vec::new();
    for slice in slices.values() {
        let any = &slice.values().next().expect("a slice has the rows that made it")[0];
        for (battery, track) in tracks.iter().enumerate() {
            match slice.get(&battery) {
                Some(own) => rows.extend_from_slice(own),
                None => rows.extend(track.cells.iter().map(|cell| absent(cell, any))),
            }
        }
    }
    rows
}

/// Keeps the first of the notes of a kind that there are many of, with their number.
fn condense_notes(warnings: &mut Vec<Warning>) {
    let mut counts: BTreeMap<String, usize> = BTreeMap::new();
    for note in warnings.iter().filter(|warning| warning.level == Level::Note) {
        *counts.entry(note.code.clone()).or_default() += 1;
    }
    counts.retain(|_, count| *count > MOST_LIKE_NOTES);
    let mut given = BTreeSet::new();
    warnings.retain_mut(|warning| {
        let Some(count) = counts.get(&warning.code).filter(|_| warning.level == Level::Note) else { return true };
        warning.message += &format!(" (and {} such notes of other batteries)", count - 1);
        given.insert(warning.code.clone())
    });
}

/// `track` gives that of one battery. One that fails is left out with a warning, unless all do.
pub(crate) fn track_batteries(
    fleet: Fleet,
    slicing: &Slicing,
    track: impl Fn(&Battery) -> Result<Track>,
) -> Result<Track> {
    let mut tracks = Vec::new();
    let mut failures = Vec::new();
    for battery in &fleet.batteries {
        match track(battery) {
            Ok(track) => tracks.push(labelled(&battery.id, track)),
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(cause) => failures.push(format!("battery `{}` has no rows: {cause}", battery.id)),
        }
    }
    let rows = merged_rows(&tracks, slicing);
    let mut tracks = tracks.into_iter();
    let mut all = tracks.next().ok_or_else(|| input!("{}", failures.first().map_or("", String::as_str)))?;
    all.rows = rows;
    for track in tracks {
        all.cells.extend(track.cells);
        all.logger.extend(track.logger);
        all.outliers.extend(track.outliers);
        all.drifting.extend(track.drifting);
        all.trends.extend(track.trends);
        all.warnings.extend(track.warnings);
        all.reference_temperature_c = all.reference_temperature_c.or(track.reference_temperature_c);
        all.circuit_is_in_doubt |= track.circuit_is_in_doubt;
        all.read_s += track.read_s;
    }
    condense_notes(&mut all.warnings);
    all.warnings.extend(failures.into_iter().map(|failure| Warning::new(Code::BatteryFailed, failure)));
    all.warnings.extend(fleet.warnings);
    // Each battery's are in its warnings, which name it.
    all.logger_changes.clear();
    // Each has its own start, its own energies and its own whole.
    all.epoch = None;
    all.pack = None;
    all.activation_kj_mol = BTreeMap::new();
    all.model = Err(input!("a model is of one battery; choose it with --battery"));
    Ok(all)
}
