//! The columns that no fit needs, and that are read for what they show of the cells and the probes.

use super::names::Extreme;
use super::title::Title;
use crate::data::alarms::SensorKind;

/// The place and the kind of each. `taken` are the columns that are read anyway.
///
/// A fit of the whole battery reads its cells only where no columns have the highest and the lowest, as they are many.
pub(super) fn choose(
    titles: &[Title],
    taken: &[usize],
    wants_cells: bool,
    wants_probes: bool,
) -> Vec<(usize, SensorKind)> {
    let free = |holds: &dyn Fn(&Title) -> bool| -> Vec<usize> {
        (0..titles.len()).filter(|k| !taken.contains(k) && holds(&titles[*k])).collect()
    };
    let mut found: Vec<(usize, SensorKind)> = Vec::new();
    let highest = free(&|title| title.extreme_cell() == Some(Extreme::Highest));
    let lowest = free(&|title| title.extreme_cell() == Some(Extreme::Lowest));
    if let (&[highest], &[lowest]) = (&highest[..], &lowest[..]) {
        found.extend([(highest, SensorKind::HighestCell), (lowest, SensorKind::LowestCell)]);
    }
    // Cells that the user has picked are the whole battery to `health`. A fit of them still warns of the others.
    let has_cells = taken.iter().any(|&k| titles[k].is_cell_voltage());
    let cells = free(&Title::is_cell_voltage);
    let reads_cells = if wants_cells { !has_cells } else { found.is_empty() };
    if reads_cells && cells.len() > 1 {
        found.extend(cells.into_iter().map(|k| (k, SensorKind::Cell)));
    }
    if wants_probes {
        found.extend(free(&Title::is_numbered_probe).into_iter().map(|k| (k, SensorKind::OtherProbe)));
    }
    found
}
