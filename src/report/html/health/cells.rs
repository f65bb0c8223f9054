//! The findings, and each cell against the others.

use crate::error::Result;
use crate::health::Health;
use crate::report::health::{cells_table, findings_table, imbalance_in_words};
use crate::report::html::axis::Axis;
use crate::report::html::chart::{Chart, GREY, Mark, PALETTE};
use crate::report::html::dates::put_dates;
use crate::report::html::page::Page;
use crate::report::html::series::time_unit;

const SIZE: (u32, u32) = (1020, 300);
const TICKS: u32 = 10;
/// The plot covers at least this many millivolts each way, so that the last digit of the readings does not look like a
/// fault.
const MIN_HALF_SPAN_MV: f64 = 10.0;

/// Plots each cell's voltage offset over time. The cells that have a finding are drawn in colour, on top of the others.
fn offsets(health: &Health) -> Result<String> {
    let history = &health.offsets;
    let end_s = history.times_s.last().copied().unwrap_or(0.0);
    let (unit, unit_s) = time_unit(end_s);
    let mut axis = Axis { label: format!("Time since the log's start ({unit})"), ..Axis::default() };
    axis.cover([0.0, end_s / unit_s], 0.01);
    axis.choose_ticks(TICKS);
    if let Some(epoch) = health.epoch {
        put_dates(&mut axis, epoch, unit_s, TICKS);
    }
    let points = |index: usize| -> Vec<(f64, f64)> {
        let all = history.times_s.iter().zip(&history.offsets_v[index]).filter(|(_, volts)| volts.is_finite());
        all.map(|(time_s, volts)| (time_s / unit_s, 1e3 * volts)).collect()
    };
    let mut highlighted: Vec<usize> = if history.names.len() == 1 { vec![0] } else { Vec::new() };
    for cell in health.findings.iter().filter_map(|finding| finding.cell.as_ref()) {
        if let Some(index) = history.names.iter().position(|name| name == cell)
            && !highlighted.contains(&index)
        {
            highlighted.push(index);
        }
    }
    let colours = &PALETTE[1..];
    highlighted.truncate(colours.len());

    let mut chart = Chart::over(SIZE, axis, "Offset (mV)").spanning([-MIN_HALF_SPAN_MV, MIN_HALF_SPAN_MV]);
    for index in (0..history.names.len()).filter(|index| !highlighted.contains(index)) {
        chart = chart.add("", Mark::Hairline, GREY, points(index));
    }
    for (&index, &colour) in highlighted.iter().zip(colours) {
        chart = chart.add(&history.names[index], Mark::Line, colour, points(index));
    }
    chart.render()
}

pub(super) fn add(page: &mut Page, health: &Health) -> Result<()> {
    if !health.findings.is_empty() {
        page.table("Findings", findings_table(health));
    }
    if !health.offsets.names.is_empty() {
        let meaning = match health.cells.is_empty() {
            true => "The lowest cell's voltage below the highest's.",
            false => {
                "Each cell's voltage against the median cell's, without the drop across its resistance. A cell whose line falls is losing charge, and one whose line swings with the cycles has a different capacity."
            }
        };
        page.section(
            "The cells over time",
            &format!("{meaning} {}", imbalance_in_words(health).unwrap_or_default()),
            [offsets(health)],
        )?;
    }
    if !health.cells.is_empty() {
        page.folded_table("Each cell against the median cell", cells_table(health));
    }
    Ok(())
}
