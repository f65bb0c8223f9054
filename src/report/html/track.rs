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
use crate::report::verdict::leading_rows;
use crate::track::{Track, TrackRow};

/// With more windows than this, dots would only thicken the line.
const MAX_DOTS: usize = 80;

/// A row's value of a parameter or of the capacity, and its 95 % interval.
fn reading(row: &TrackRow, name: &str) -> Option<(f64, [f64; 2])> {
    if name == CAPACITY {
        let (value, error) = row.capacity_ah.zip(row.capacity_ah_se)?;
        return Some((value, [-1.96, 1.96].map(|reach| value + reach * error)));
    }
    row.parameter(name).map(|parameter| (parameter.value, parameter.ci95))
}

impl<'a> Layout<'a> {
    fn chart(&self, label: &str) -> Chart {
        Chart::over(WIDE, self.axis(10), label)
    }

    /// Those that some row has.
    fn names(&self) -> impl Iterator<Item = &'a str> {
        let has = |name: &&str| self.slices.iter().copied().flatten().any(|row| reading(row, name).is_some());
        self.track.parameters.iter().map(String::as_str).chain([CAPACITY]).filter(has)
    }

    /// Adds a line, with dots if its windows are few.
    fn with_line(&self, chart: Chart, label: &str, colour: RGBColor, points: Vec<(f64, f64)>) -> Chart {
        let dots = points.clone().into_iter().filter(|_| self.slices.len() <= MAX_DOTS);
        chart.add(label, Mark::Hairline, colour, points).add("", Mark::Dots, colour, dots)
    }

    /// Adds the median of the rows at the reference temperature.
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

    fn temperature(&self) -> Option<Result<String>> {
        let points = self.line(|rows| rows.iter().find_map(|row| row.temperature_c));
        self.track
            .reference_temperature_c
            .map(|_| self.with_line(self.chart("Temperature (C)"), "", VERMILION, points).render())
    }

    fn scale(&self, name: &str) -> (f64, String) {
        if name == CAPACITY {
            return (1.0, "Capacity (Ah)".to_owned());
        }
        let found = || self.slices.iter().copied().flatten().filter_map(|row| row.parameter(name));
        prefixed(
            name,
            found().next().map_or("1", |parameter| &parameter.unit),
            found().map(|parameter| parameter.value),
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

    fn one_cell(&self, name: &str) -> Result<String> {
        let (factor, label) = self.scale(name);
        let interval = |rows: &[TrackRow]| Some(reading(&rows[0], name)?.1.map(|end| factor * end));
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
        let values = self.line(|rows| Some(factor * reading(&rows[0], name)?.0));
        self.with_referred(self.with_line(chart, "as fitted", BLUE, values), name, factor).render()
    }

    /// Each cell's usual distance from the median cell's voltage.
    fn offsets(&self) -> Result<String> {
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

    fn outliers(&self, name: &'a str) -> impl Iterator<Item = usize> {
        let named =
            self.track.outliers.iter().chain(&self.track.drifting).filter(move |outlier| outlier.parameter == name);
        named.filter_map(|outlier| self.track.cells.iter().position(|cell| *cell == outlier.cell))
    }

    fn pack(&self, name: &'a str) -> Result<String> {
        let (factor, label) = self.scale(name);
        let value = |row: &TrackRow| Some(factor * reading(row, name)?.0);
        let outliers: Vec<usize> = self.outliers(name).collect();
        if let [rows] = self.slices[..] {
            let dots = |wanted: bool| {
                (0..rows.len())
                    .filter(|k| outliers.contains(k) == wanted)
                    .filter_map(|k| Some((k as f64 + 1.0, value(&rows[k])?)))
                    .collect::<Vec<_>>()
            };
            let whiskers = rows
                .iter()
                .zip(1..)
                .filter_map(|(row, k)| Some(reading(row, name)?.1.map(|end| (f64::from(k), factor * end))))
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
        let chart = self.with_line(chart, "median", INK, self.line(|rows| Some(median(&mut ordinary(rows)))));
        let chart = if leading_rows(self.track).is_some() { chart } else { self.with_referred(chart, name, factor) };
        outliers
            .iter()
            .zip(PALETTE[2..].iter().filter(|&&colour| colour != GREEN))
            .fold(chart, |chart, (&k, &colour)| {
                chart.add(&self.track.cells[k], Mark::Line, colour, self.line(|rows| value(&rows[k])))
            })
            .render()
    }
}

fn cells_to_look_at(track: &Track) -> Table {
    let mut table = Table::new(["cell", "in what", "against the median cell", "standard deviations"]);
    let mut found: Vec<_> = track
        .outliers
        .iter()
        .map(|own| (own, ""))
        .chain(track.drifting.iter().map(|own| (own, " over the log")))
        .collect();
    found.sort_by(|a, b| b.0.score.abs().total_cmp(&a.0.score.abs()));
    for (own, when) in found {
        table.push([
            own.cell.clone(),
            own.parameter.clone(),
            own.deviation_text() + when,
            format!("{:.1}", own.score.abs()),
        ]);
    }
    table
}

impl Track {
    /// The report: a verdict, each parameter against time or SOC, and for a pack how its cells compare.
    pub fn html(&self) -> Result<Html> {
        let mut facts = track_facts(self);
        facts.extend((self.cells.len() == 1).then(|| ("column", self.cells[0].clone())));
        let title = format!("{} over {} in {}", self.circuit, if self.by_soc { "SOC" } else { "time" }, self.log_name);
        // The cells that stand out have a table of their own.
        let mut warnings = self.warnings.clone();
        warnings.retain(|warning| !warning.is(Code::Outlier) && !warning.is(Code::DriftingCell));
        facts.retain(|&(label, _)| label != "outlier");
        let mut page = Page::with_verdict(title, &self.verdict, track_table(self), &warnings, &facts);
        if !(self.outliers.is_empty() && self.drifting.is_empty()) {
            page.table("Cells to look at", cells_to_look_at(self));
        }
        let cells = Layout::new(self, &self.rows, self.cells.len());
        let mut temperature = cells.temperature();
        let left_out = "A value that is not identified is left out.";
        if let Some(rows) = leading_rows(self) {
            let pack = Layout::new(self, rows, 1);
            let plots = temperature.take().into_iter().chain(pack.names().map(|name| pack.one_cell(name)));
            page.section("The pack", &format!("From its own voltage. {left_out}"), plots)?;
        }
        let plot = |name| if self.cells.len() == 1 { cells.one_cell(name) } else { cells.pack(name) };
        let heading = if leading_rows(self).is_some() { "Its cells" } else { "Parameters" };
        page.section(heading, left_out, temperature.into_iter().chain(cells.names().map(plot)))?;
        if self.cells.len() > 1 {
            let note = "Each cell against the median one in the same window or bin. A tile that covers several shows the furthest, and a grey one has no value.";
            let names = cells.names().filter(|&name| name != CAPACITY);
            let maps = names.map(|name| heat_map(&cells, name, self.parameters.len()));
            page.section("Cell by cell", note, self.pack.iter().map(|_| cells.offsets()).chain(maps))?;
        }
        Ok(page.finish())
    }
}
