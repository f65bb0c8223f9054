//! Several batteries of one file, each tracked on its own, as one table.

use std::collections::BTreeMap;

use super::result::{Status, Track, TrackRow};
use crate::error::{Code, Error, Result, Warning, input};

/// A place in the table: the start of a window in milliseconds, or the number of an SOC bin.
fn place(row: &TrackRow, soc_step: Option<f64>) -> Option<i64> {
    match soc_step {
        None => Some((1e3 * row.start_s).round() as i64),
        Some(step) => Some((0.5 * (row.soc_min? + row.soc_max?) / step).floor() as i64),
    }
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

/// `track` gives that of one battery. One that fails is left out with a warning, unless all do.
pub(crate) fn track_batteries(
    ids: &[String],
    soc_step: Option<f64>,
    track: impl Fn(&str) -> Result<Track>,
) -> Result<Track> {
    let (mut tracks, mut failures) = (Vec::new(), Vec::new());
    for id in ids {
        match track(id) {
            Ok(track) => tracks.push(labelled(id, track)),
            Err(Error::Input(cause)) => failures.push(format!("battery `{id}` has no rows: {cause}")),
            Err(other) => return Err(other),
        }
    }
    let mut tracks = tracks.into_iter();
    let mut all = tracks.next().ok_or_else(|| input!("{}", failures.first().map_or("", String::as_str)))?;
    for track in tracks {
        all.cells.extend(track.cells);
        all.rows.extend(track.rows);
        all.logger.extend(track.logger);
        all.outliers.extend(track.outliers);
        all.drifting.extend(track.drifting);
        all.trends.extend(track.trends);
        all.warnings.extend(track.warnings);
        all.read_s += track.read_s;
    }
    all.warnings.extend(failures.into_iter().map(|failure| Warning::new(Code::BatteryFailed, failure)));
    // Each has its own start, its own energies and its own whole.
    (all.epoch, all.pack, all.activation_kj_mol) = (None, None, BTreeMap::new());
    all.model = Err(input!("a model is of one battery; choose it with --battery"));

    let mut slices: BTreeMap<i64, BTreeMap<String, TrackRow>> = BTreeMap::new();
    for row in std::mem::take(&mut all.rows) {
        if let Some(place) = place(&row, soc_step) {
            slices.entry(place).or_default().insert(row.cell.clone(), row);
        }
    }
    for slice in slices.values() {
        let any = slice.values().next().expect("a slice has the row that made it");
        all.rows.extend(all.cells.iter().map(|cell| slice.get(cell).cloned().unwrap_or_else(|| absent(cell, any))));
    }
    Ok(all)
}
