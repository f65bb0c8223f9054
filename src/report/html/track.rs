//! The page of a track.

use plotters::prelude::RGBColor;

use super::chart::{BLUE, Chart, GREEN, GREY, INK, Mark, PALETTE, VERMILION, WIDE};
use super::heat_map::heat_map;
use super::layout::Layout;
use super::page::{Html, Page};
use super::series::{prefixed, thin};
use crate::error::{Code, Result};
use crate::health::CAPACITY;
use crate::numeric::{median, range};
use crate::report::format::Table;
use crate::report::track::{track_facts, track_table};
use crate::report::verdict::{Deviation, leading_rows, ranked_deviations};
use crate::track::{Track, TrackRow};

/// Above this number of windows, dots would only thicken the line, so none are drawn.
const MAX_DOTS: usize = 80;

/// A row's value of a parameter or of the capacity, and its 95 % interval.
fn value_and_interval(row: &TrackRow, name: &str) -> Option<(f64, [f64; 2])> {
    if name == CAPACITY {
        let (value, error) = row.capacity_ah.zip(row.capacity_ah_se)?;
        return Some((value, [-1.96, 1.96].map(|z_score| value + z_score * error)));
    }
    row.parameter(name).map(|parameter| (parameter.value, parameter.ci95))
}

impl<'a> Layout<'a> {
    fn chart(&self, label: &str) -> Chart {
        Chart::over(WIDE, self.axis(10), label)
    }

    /// The names of the parameters, and of the capacity, that have a value in at least one row.
    fn names(&self) -> impl Iterator<Item = &'a str> {
        let has =
            |name: &&str| self.slices.iter().copied().flatten().any(|row| value_and_interval(row, name).is_some());
        self.track.parameters.iter().map(String::as_str).chain([CAPACITY]).filter(has)
    }

    /// Adds a line, with dots if its windows are few.
    fn with_line(&self, chart: Chart, label: &str, colour: RGBColor, points: Vec<(f64, f64)>) -> Chart {
        let dots = points.clone().into_iter().filter(|_| self.slices.len() <= MAX_DOTS);
        chart.add(label, Mark::Hairline, colour, points).add("", Mark::Dots, colour, dots)
    }

    /// Adds a line for the median of the rows' values after correction to the reference temperature.
    fn with_referred(&self, chart: Chart, name: &str, factor: f64) -> Chart {
        let middle = |rows: &[TrackRow]| {
            Some(median(
                &mut rows.iter().filter_map(|row| Some(factor * row.parameter_ref(name)?.value)).collect::<Vec<_>>(),
            ))
        };
        let points = self.line(middle);
        let celsius = self.track.reference_temperature_c.unwrap_or(f64::NAN);
        if points.iter().all(|point| point.0.is_nan()) {
            chart
        } else {
            self.with_line(chart, &format!("at {celsius} C"), GREEN, points)
        }
    }

    fn plot_temperature(&self) -> Option<Result<String>> {
        let points = self.line(|rows| rows.iter().find_map(|row| row.temperature_c));
        self.track
            .reference_temperature_c
            .map(|_| self.with_line(self.chart("Temperature (C)"), "", VERMILION, points).render())
    }

    /// The factor that scales a quantity to its plotted unit, and the label of its axis.
    fn scale(&self, name: &str) -> (f64, String) {
        if name == CAPACITY {
            return (1.0, "Capacity (Ah)".to_owned());
        }
        let estimates = || self.slices.iter().copied().flatten().filter_map(|row| row.parameter(name));
        prefixed(
            name,
            estimates().next().map_or("1", |parameter| &parameter.unit),
            estimates().map(|parameter| parameter.value),
        )
    }

    fn line(&self, value: impl Fn(&[TrackRow]) -> Option<f64>) -> Vec<(f64, f64)> {
        thin(self.slices.len(), &[], |k| (self.places[k], value(self.slices[k]).unwrap_or(f64::NAN)))
    }

    /// The outline of a band, broken where it has no value.
    fn band(&self, ends: impl Fn(&[TrackRow]) -> Option<[f64; 2]>) -> Vec<(f64, f64)> {
        let [low, high] = [0, 1].map(|end| self.line(|rows| ends(rows).map(|ends| ends[end])));
        let is_break = |point: &(f64, f64)| point.0.is_nan();
        let outline = |(low, high): (&[_], &[_])| {
            low.iter().chain(high.iter().rev()).copied().chain([(f64::NAN, f64::NAN)]).collect::<Vec<_>>()
        };
        low.split(is_break).zip(high.split(is_break)).flat_map(outline).collect()
    }

    /// Plots one quantity of a single cell or of the whole pack, with its 95 % interval.
    fn plot_single(&self, name: &str) -> Result<String> {
        let (factor, label) = self.scale(name);
        let interval = |rows: &[TrackRow]| Some(value_and_interval(&rows[0], name)?.1.map(|end| factor * end));
        let ends = self
            .slices
            .iter()
            .zip(&self.places)
            .filter_map(|(rows, &place)| Some(interval(rows)?.map(|end| (place, end))));
        let chart = self.chart(&label).add("95 % interval", Mark::Area, BLUE, self.band(interval)).add(
            "",
            Mark::Whiskers,
            BLUE,
            ends.flatten().filter(|_| self.slices.len() <= MAX_DOTS),
        );
        let values = self.line(|rows| Some(factor * value_and_interval(&rows[0], name)?.0));
        self.with_referred(self.with_line(chart, "as fitted", BLUE, values), name, factor).render()
    }

    /// Plots each cell's median offset from the median cell's voltage.
    fn plot_offsets(&self) -> Result<String> {
        let outliers: Vec<usize> = self.outliers("voltage").collect();
        let dot = |cell: usize| {
            let offsets_v = self.slices.iter().map(|rows| rows[cell].offset_v).filter(|volts| !volts.is_nan());
            (cell as f64 + 1.0, 1e3 * median(&mut offsets_v.collect::<Vec<_>>()))
        };
        let ordinary = (0..self.track.cells.len()).filter(|cell| !outliers.contains(cell));
        Chart::new(WIDE, "Cell", "Voltage offset (mV)")
            .add("", Mark::Dots, BLUE, ordinary.map(dot))
            .add("stands out", Mark::Dots, VERMILION, outliers.iter().copied().map(dot))
            .render()
    }

    /// The indices of the cells that stand out or drift in this parameter.
    fn outliers(&self, name: &'a str) -> impl Iterator<Item = usize> {
        let named =
            self.track.outliers.iter().chain(&self.track.drifting).filter(move |outlier| outlier.parameter == name);
        named.filter_map(|outlier| self.track.cells.iter().position(|cell| *cell == outlier.cell))
    }

    /// Plots one quantity of all cells. A single window is plotted against the cell's number. Otherwise the plot has
    /// the median and the range of the ordinary cells, and a line for each outlier.
    fn plot_cells(&self, name: &'a str) -> Result<String> {
        let (factor, label) = self.scale(name);
        let value = |row: &TrackRow| Some(factor * value_and_interval(row, name)?.0);
        let outliers: Vec<usize> = self.outliers(name).collect();
        if let [rows] = self.slices[..] {
            let dots = |is_outlier: bool| {
                (0..rows.len())
                    .filter(|k| outliers.contains(k) == is_outlier)
                    .filter_map(|k| Some((k as f64 + 1.0, value(&rows[k])?)))
                    .collect::<Vec<_>>()
            };
            let whiskers = rows
                .iter()
                .zip(1..)
                .filter_map(|(row, k)| Some(value_and_interval(row, name)?.1.map(|end| (f64::from(k), factor * end))))
                .flatten();
            let chart = Chart::new(WIDE, "Cell", &label).add("95 % interval", Mark::Whiskers, GREY, whiskers);
            return chart
                .add("", Mark::Dots, BLUE, dots(false))
                .add("stands out", Mark::Dots, VERMILION, dots(true))
                .render();
        }
        let ordinary = |rows: &[TrackRow]| {
            (0..rows.len()).filter(|k| !outliers.contains(k)).filter_map(|k| value(&rows[k])).collect::<Vec<f64>>()
        };
        let chart = self.chart(&label).add(
            "range of the cells",
            Mark::Area,
            BLUE,
            self.band(|rows| Some(range(ordinary(rows)).into()).filter(|[low, high]: &[f64; 2]| low <= high)),
        );
        let mut chart = self.with_line(chart, "median", INK, self.line(|rows| Some(median(&mut ordinary(rows)))));
        if leading_rows(self.track).is_none() {
            chart = self.with_referred(chart, name, factor);
        }
        let colours = PALETTE[2..].iter().filter(|&&colour| colour != GREEN);
        for (&cell, &colour) in outliers.iter().zip(colours) {
            chart = chart.add(&self.track.cells[cell], Mark::Line, colour, self.line(|rows| value(&rows[cell])));
        }
        chart.render()
    }
}

fn cells_to_look_at(track: &Track) -> Table {
    let mut table = Table::new(["cell", "in what", "against the median cell", "standard deviations"]);
    for Deviation { outlier, is_drift } in ranked_deviations(track) {
        let when = if is_drift { " over the log" } else { "" };
        table.push([
            outlier.cell.clone(),
            outlier.parameter.clone(),
            outlier.deviation_text() + when,
            format!("{:.1}", outlier.score.abs()),
        ]);
    }
    table
}

impl Track {
    /// The report: a verdict, each parameter against time or SOC, and for a pack how its cells compare.
    pub fn html(&self) -> Result<Html> {
        let mut facts = track_facts(self);
        if self.cells.len() == 1 {
            facts.push(("column", self.cells[0].clone()));
        }
        let title = format!("{} over {} in {}", self.circuit, if self.by_soc { "SOC" } else { "time" }, self.log_name);
        // The cells that stand out are listed in a separate table, so their warnings and facts are removed.
        let mut warnings = self.warnings.clone();
        warnings.retain(|warning| !warning.is(Code::Outlier) && !warning.is(Code::DriftingCell));
        facts.retain(|&(label, _)| label != "outlier");
        let mut page = Page::with_verdict(title, &self.verdict, track_table(self), &warnings, &facts);
        if !(self.outliers.is_empty() && self.drifting.is_empty()) {
            page.table("Cells to look at", cells_to_look_at(self));
        }
        let cells = Layout::new(self, &self.rows, self.cells.len());
        let mut temperature = cells.plot_temperature();
        let left_out = "A value that is not identified is left out.";
        if let Some(rows) = leading_rows(self) {
            let pack = Layout::new(self, rows, 1);
            let plots = temperature.take().into_iter().chain(pack.names().map(|name| pack.plot_single(name)));
            page.section("The pack", &format!("Fitted to the pack's voltage. {left_out}"), plots)?;
        }
        let plot = |name| if self.cells.len() == 1 { cells.plot_single(name) } else { cells.plot_cells(name) };
        let heading = if leading_rows(self).is_some() { "Its cells" } else { "Parameters" };
        page.section(heading, left_out, temperature.into_iter().chain(cells.names().map(plot)))?;
        if self.cells.len() > 1 {
            let note = "Each cell against the median one in the same window or bin. A tile that covers several shows the largest deviation, and a grey one has no value.";
            let names = cells.names().filter(|&name| name != CAPACITY);
            let maps = names.map(|name| heat_map(&cells, name, self.parameters.len()));
            page.section("Cell by cell", note, self.pack.iter().map(|_| cells.plot_offsets()).chain(maps))?;
        }
        Ok(page.finish())
    }
}
