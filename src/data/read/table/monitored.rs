//! The columns that no fit needs, and that are read for what they show of the cells and the probes.

use super::names::Extreme;
use super::title::Title;
use crate::data::alarms::SensorKind;

/// The index and the kind of each monitored column. `taken` are the columns that are read anyway.
///
/// The cells are many, so a fit of the whole battery reads them only if no columns have the highest and the lowest.
pub(super) fn choose(
    titles: &[Title],
    taken: &[usize],
    wants_cells: bool,
    wants_probes: bool,
) -> Vec<(usize, SensorKind)> {
    let free = |holds: &dyn Fn(&Title) -> bool| -> Vec<usize> {
        (0..titles.len()).filter(|k| !taken.contains(k) && holds(&titles[*k])).collect()
    };
    let mut monitored: Vec<(usize, SensorKind)> = Vec::new();
    let highest = free(&|title| title.extreme_cell() == Some(Extreme::Highest));
    let lowest = free(&|title| title.extreme_cell() == Some(Extreme::Lowest));
    if let (&[highest], &[lowest]) = (&highest[..], &lowest[..]) {
        monitored.extend([(highest, SensorKind::HighestCell), (lowest, SensorKind::LowestCell)]);
    }
    // `health` treats the cells that the user has picked as the whole battery. A fit still warns about the other cells.
    let has_cells = taken.iter().any(|&k| titles[k].is_cell_voltage());
    let cells = free(&Title::is_cell_voltage);
    let reads_cells = if wants_cells { !has_cells } else { monitored.is_empty() };
    if reads_cells && cells.len() > 1 {
        monitored.extend(cells.into_iter().map(|k| (k, SensorKind::Cell)));
    }
    if wants_probes {
        monitored.extend(free(&Title::is_numbered_probe).into_iter().map(|k| (k, SensorKind::OtherProbe)));
    }
    monitored
}
