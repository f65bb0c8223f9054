//! The page of a calibration.

use super::chart::{BLUE, Chart, GREY, HALF, INK, Mark, PALETTE, SKY, THIRD, VERMILION, WIDE};
use super::page::{Html, Page};
use super::series::{prefixed, thin, time_unit};
use crate::calibrate::{Calibration, LogScore};
use crate::error::Result;
use crate::model::open::{Cell, Speed};
use crate::report::calibration::{facts, parameter_facts, table};
use crate::saved::{Calibrated, Model};

impl Calibration {
    /// The report: the errors, the maps with the data's coverage, and each log.
    pub fn html(&self) -> Result<Html> {
        let title = format!(
            "A model calibrated on {}",
            self.logs.iter().map(|score| score.name.as_str()).collect::<Vec<_>>().join(", ")
        );
        let mut page = Page::new(title, table(self), &self.warnings, &[facts(self), parameter_facts(self)].concat());
        if let Some(calibrated) = &self.model.calibrated {
            let cell = self.model.cell(&self.open_model);
            page.section(
                "Resistances",
                "The small-signal resistances that act at once, within about a minute, and later. A line is dashed where the logs have no data.",
                cell.speeds().into_iter().map(|speed| resistance_plot(calibrated, cell, speed)),
            )?;
            let arrhenius = cell.model.depends_on_temperature().then(|| arrhenius_plot(cell));
            let others = [coverage_plot(calibrated), saturation_plot(calibrated, cell), ocv_plot(&self.model, cell)];
            page.section(
                "Temperature, current and OCV",
                "The Arrhenius plot and the current's effect are at the middle of the SOC range. The correction is added to the OCV curve.",
                arrhenius.into_iter().chain(others),
            )?;
        }
        for (role, scores) in [("Fitted", &self.logs), ("Validation", &self.validation)] {
            for score in scores {
                page.section(
                    &format!("{role}: {}", score.name),
                    "The error is measured minus modelled.",
                    time_plots(score),
                )?;
            }
        }
        Ok(page.finish())
    }
}

/// Evenly spaced values over an interval, for drawing a curve.
fn sweep([low, high]: [f64; 2]) -> impl Iterator<Item = f64> + Clone {
    (0..=80).map(move |k| low + (high - low) * f64::from(k) / 80.0)
}

fn ohms(cell: Cell, speed: Speed, soc: f64, temperature_c: f64, current_a: f64) -> f64 {
    cell.resistance_ohm(None, speed, [soc, temperature_c, current_a]).re
}

fn resistance_plot(calibrated: &Calibrated, cell: Cell, speed: Speed) -> Result<String> {
    let [coldest, warmest] = cell.model.temperature_range_c;
    let depends = cell.model.depends_on_temperature();
    let mut temperatures_c: Vec<f64> =
        [0.05, 0.35, 0.65, 0.95].map(|share| (coldest + share * (warmest - coldest)).round() + 0.0).into();
    temperatures_c.dedup();
    temperatures_c.truncate(if depends { 4 } else { 1 });
    let (factor, label) = prefixed(&format!("R, {}", speed.name()), "ohm", [ohms(cell, speed, 0.5, warmest, 0.0)]);
    let mut chart = Chart::new(THIRD, "SOC", &label).logarithmic(false, true);
    for (celsius, colour) in temperatures_c.into_iter().zip([BLUE, PALETTE[3], PALETTE[5], VERMILION]) {
        let points = sweep(cell.model.soc_range).map(|soc| (soc, factor * ohms(cell, speed, soc, celsius, 0.0)));
        let has_data = |soc: f64| calibrated.coverage.contains(soc, depends.then_some(celsius));
        let covered = points.clone().map(|(soc, ohms)| (soc, if has_data(soc) { ohms } else { f64::NAN }));
        let label = if depends { format!("{celsius} C") } else { String::new() };
        chart = chart.add("", Mark::Dashed, colour, points).add(&label, Mark::Line, colour, covered);
    }
    chart.render()
}

fn arrhenius_plot(cell: Cell) -> Result<String> {
    let [low, high] = cell.model.soc_range;
    let mut chart = Chart::new(HALF, "1000 / T (1/K)", "R (mΩ)").logarithmic(false, true);
    for (speed, colour) in cell.speeds().into_iter().zip(PALETTE) {
        let point =
            |celsius: f64| (1e3 / (celsius + 273.15), 1e3 * ohms(cell, speed, 0.5 * (low + high), celsius, 0.0));
        chart = chart.add(speed.name(), Mark::Line, colour, sweep(cell.model.temperature_range_c).map(point));
    }
    chart.render()
}

fn saturation_plot(calibrated: &Calibrated, cell: Cell) -> Result<String> {
    let [low, high] = cell.model.soc_range;
    let celsius = cell.model.reference_c;
    let mut chart = Chart::new(HALF, &format!("Current (A), at {celsius} C"), "R / R of a small signal (%)");
    for (speed, colour) in cell.speeds().into_iter().zip(PALETTE) {
        let at = |current_a: f64| ohms(cell, speed, 0.5 * (low + high), celsius, current_a);
        chart = chart.add(
            speed.name(),
            Mark::Line,
            colour,
            sweep(calibrated.coverage.current_range_a(None)).map(|amperes| (amperes, 100.0 * at(amperes) / at(0.0))),
        );
    }
    chart.render()
}

fn coverage_plot(calibrated: &Calibrated) -> Result<String> {
    let tiles = &calibrated.coverage.0;
    if !calibrated.has_temperature {
        return Chart::new(HALF, "SOC", "Rows")
            .add("the logs' coverage", Mark::Dots, BLUE, tiles.iter().map(|tile| (tile.soc, tile.samples as f64)))
            .render();
    }
    let mean_samples = tiles.iter().map(|tile| tile.samples).sum::<usize>() / tiles.len();
    let points = |is_well_covered: bool| {
        tiles
            .iter()
            .filter(move |tile| (4 * tile.samples >= mean_samples) == is_well_covered)
            .map(|tile| (tile.soc, tile.temperature_c))
    };
    Chart::new(HALF, "SOC", "Temperature (C)")
        .add("the logs have data", Mark::Dots, BLUE, points(true))
        .add("only a little", Mark::Dots, GREY, points(false))
        .render()
}

fn ocv_plot(model: &Model, cell: Cell) -> Result<String> {
    let edge = |side: f64| {
        let half_gap_v = move |soc: f64| cell.model.half_gap().map_or(0.0, |map| map.level.at(soc));
        let at = move |soc: f64| (soc, 1e3 * (model.ocv_v(soc) - cell.ocv.voltage_v(soc) + side * half_gap_v(soc)));
        sweep(cell.model.soc_range).map(at).collect::<Vec<_>>()
    };
    Chart::new(HALF, "SOC", "Correction of the OCV (mV)")
        .add("hysteresis", Mark::Area, SKY, edge(1.0).into_iter().chain(edge(-1.0).into_iter().rev()))
        .add("its middle", Mark::Line, INK, edge(0.0))
        .render()
}

fn time_plots(LogScore { log, error_v, .. }: &LogScore) -> [Result<String>; 2] {
    let voltage_v = &log.channels[0].voltage_v;
    let (unit, seconds) = time_unit(log.time_s[log.len() - 1] - log.origin_s());
    let series = |value: &dyn Fn(usize) -> f64| {
        thin(log.len(), &log.gaps, |k| ((log.time_s[k] - log.origin_s()) / seconds, value(k)))
    };
    let chart = |label: &str| Chart::new(WIDE, &format!("Time ({unit})"), label);
    [
        chart("Voltage (V)")
            .add("measured", Mark::Line, SKY, series(&|k| voltage_v[k]))
            .add("modelled", Mark::Hairline, VERMILION, series(&|k| voltage_v[k] - error_v[k]))
            .render(),
        chart("Error (mV)").add("", Mark::Hairline, BLUE, series(&|k| 1e3 * error_v[k])).render(),
    ]
}
