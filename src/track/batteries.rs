//! Tracks each battery of a source separately, and merges the results into one table.

use std::collections::{BTreeMap, BTreeSet};

use super::config::Slicing;
use super::result::{Status, Track, TrackRow};
use crate::data::{Battery, Fleet};
use crate::error::{Code, Error, Level, Result, Warning, input};

/// If more batteries than this have the same note, it is reported once. Warnings are never merged.
const MAX_REPEATED_NOTES: usize = 20;

/// The number of a window, counted from the battery's first one, since batteries need not start together; or the number
/// of a bin. `None` for a bin in which no cell has a fit, as its rows then have no SOC.
fn slice_number(track: &Track, slice: &[TrackRow], slicing: &Slicing) -> Option<i64> {
    match *slicing {
        Slicing::Windows(spacing) => Some(((slice[0].start_s - track.rows[0].start_s) / spacing.step_s).round() as i64),
        Slicing::SocBins(soc_step) => {
            let middle_soc = slice.iter().find_map(|row| Some(0.5 * (row.soc_min? + row.soc_max?)))?;
            Some((middle_soc / soc_step).floor() as i64)
        }
    }
}

/// The position in the merged table of each of a battery's windows or bins. The positions increase strictly, so that no
/// row replaces another. A bin without a number goes beside its neighbours.
fn table_positions(track: &Track, slicing: &Slicing) -> Vec<i64> {
    let numbers: Vec<Option<i64>> = track.slices().map(|slice| slice_number(track, slice, slicing)).collect();
    // Leading bins without a number go just before the first bin that has one.
    let leading_unnumbered = numbers.iter().take_while(|number| number.is_none()).count() as i64;
    let mut next_free = numbers.iter().flatten().next().map_or(0, |first| first - leading_unnumbered);
    let mut positions = Vec::new();
    for number in numbers {
        let position = number.unwrap_or(next_free).max(next_free);
        positions.push(position);
        next_free = position + 1;
    }
    positions
}

/// The row of a cell whose log does not cover a window or a bin. Its times are those of `template`.
fn absent_row(cell: &str, template: &TrackRow) -> TrackRow {
    TrackRow::empty(cell, [template.start_s, template.end_s], template.circuit.clone(), Status::TooFewSamples)
}

/// Puts a battery's id into the names of its cells, and into its warnings.
fn labelled(id: &str, mut track: Track) -> Track {
    let has_one_cell = track.cells.len() == 1;
    let label = |cell: &str| if has_one_cell { id.to_owned() } else { format!("{id}/{cell}") };
    for cell in &mut track.cells {
        *cell = label(cell);
    }
    for row in &mut track.rows {
        row.cell = label(&row.cell);
    }
    for outlier in track.outliers.iter_mut().chain(&mut track.drifting) {
        outlier.cell = label(&outlier.cell);
    }
    for trend in &mut track.trends {
        trend.cell = label(&trend.cell);
    }
    track.logger = track.logger.iter().map(|(cell, logger)| (label(cell), logger.clone())).collect();
    for warning in &mut track.warnings {
        warning.message = format!("battery `{id}`: {}", warning.message);
    }
    track
}

/// The merged table. Each window or bin has a row for every cell of every battery.
fn merged_rows(tracks: &[Track], slicing: &Slicing) -> Vec<TrackRow> {
    let mut by_position: BTreeMap<i64, BTreeMap<usize, &[TrackRow]>> = BTreeMap::new();
    for (battery, track) in tracks.iter().enumerate() {
        for (position, slice) in table_positions(track, slicing).into_iter().zip(track.slices()) {
            by_position.entry(position).or_default().insert(battery, slice);
        }
    }
    let mut rows = Vec::new();
    for by_battery in by_position.values() {
        let template = &by_battery.values().next().expect("a slice has the rows that made it")[0];
        for (battery, track) in tracks.iter().enumerate() {
            match by_battery.get(&battery) {
                Some(battery_rows) => rows.extend_from_slice(battery_rows),
                None => rows.extend(track.cells.iter().map(|cell| absent_row(cell, template))),
            }
        }
    }
    rows
}

/// Where many notes have the same code, keeps only the first and adds their number to it.
fn condense_notes(warnings: &mut Vec<Warning>) {
    let mut counts: BTreeMap<String, usize> = BTreeMap::new();
    for note in warnings.iter().filter(|warning| warning.level == Level::Note) {
        *counts.entry(note.code.clone()).or_default() += 1;
    }
    let mut condensed_codes = BTreeSet::new();
    for mut warning in std::mem::take(warnings) {
        let is_repeated_note = warning.level == Level::Note && counts[&warning.code] > MAX_REPEATED_NOTES;
        if !is_repeated_note {
            warnings.push(warning);
        } else if !condensed_codes.contains(&warning.code) {
            condensed_codes.insert(warning.code.clone());
            warning.message += &format!(" (and {} such notes of other batteries)", counts[&warning.code] - 1);
            warnings.push(warning);
        }
    }
}

/// Calls `track_one` for each battery. A battery that fails is left out with a warning. It is an error if all fail.
pub(crate) fn track_batteries(
    fleet: Fleet,
    slicing: &Slicing,
    track_one: impl Fn(&Battery) -> Result<Track>,
) -> Result<Track> {
    let mut tracks = Vec::new();
    let mut failures = Vec::new();
    for battery in &fleet.batteries {
        match track_one(battery) {
            Ok(track) => tracks.push(labelled(&battery.id, track)),
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(cause) => failures.push(format!("battery `{}` has no rows: {cause}", battery.id)),
        }
    }
    let rows = merged_rows(&tracks, slicing);
    let mut tracks = tracks.into_iter();
    let mut merged = tracks.next().ok_or_else(|| input!("{}", failures.first().map_or("", String::as_str)))?;
    merged.rows = rows;
    for track in tracks {
        merged.cells.extend(track.cells);
        merged.logger.extend(track.logger);
        merged.outliers.extend(track.outliers);
        merged.drifting.extend(track.drifting);
        merged.trends.extend(track.trends);
        merged.warnings.extend(track.warnings);
        merged.reference_temperature_c = merged.reference_temperature_c.or(track.reference_temperature_c);
        merged.circuit_is_in_doubt |= track.circuit_is_in_doubt;
        merged.read_s += track.read_s;
    }
    condense_notes(&mut merged.warnings);
    merged.warnings.extend(failures.into_iter().map(|failure| Warning::new(Code::BatteryFailed, failure)));
    merged.warnings.extend(fleet.warnings);
    // Each battery's changes of logger remain in its warnings, which name the battery.
    merged.logger_changes.clear();
    // The start time, the pack and the activation energies differ from battery to battery.
    merged.epoch = None;
    merged.pack = None;
    merged.activation_kj_mol = BTreeMap::new();
    merged.model = Err(input!("a model is of one battery; choose it with --battery"));
    Ok(merged)
}
