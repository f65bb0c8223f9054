//! The page of a track.

use super::chart::{BLUE, Chart, GREY, INK, Mark, PALETTE, VERMILION, WIDE};
use super::heat_map::heat_map;
use super::layout::Layout;
use super::page::{Html, Page};
use super::series::{prefixed, thin};
use crate::error::Result;
use crate::numeric::{median, range};
use crate::report::track::{track_facts, track_table};
use crate::track::{Track, TrackRow};

/// With more windows than this, dots would only thicken the line.
const MAX_DOTS: usize = 80;

impl<'a> Layout<'a> {
    fn scale(&self, name: &str) -> (f64, String) {
        let found = || self.track.rows.iter().filter_map(|row| row.parameter(name));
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
        let interval =
            |rows: &[TrackRow]| rows[0].parameter(name).map(|parameter| parameter.ci95.map(|end| factor * end));
        let values = self.line(|rows| rows[0].parameter(name).map(|parameter| factor * parameter.value));
        let chart = Chart::new(WIDE, &self.label, &label).add("95 % interval", Mark::Area, BLUE, self.band(interval));
        if self.slices.len() > MAX_DOTS {
            return chart.add("", Mark::Hairline, BLUE, values).render();
        }
        let whiskers = self
            .slices
            .iter()
            .zip(&self.places)
            .filter_map(|(rows, &place)| Some(interval(rows)?.map(|end| (place, end))))
            .flatten();
        chart
            .add("", Mark::Whiskers, BLUE, whiskers)
            .add("", Mark::Hairline, BLUE, values.clone())
            .add("", Mark::Dots, BLUE, values)
            .render()
    }

    fn outliers(&self, name: &'a str) -> impl Iterator<Item = usize> {
        let named = self.track.outliers.iter().filter(move |outlier| outlier.parameter == name);
        named.filter_map(|outlier| self.track.cells.iter().position(|cell| *cell == outlier.cell))
    }

    fn pack(&self, name: &'a str) -> Result<String> {
        let (factor, label) = self.scale(name);
        let value = |row: &TrackRow| row.parameter(name).map(|parameter| factor * parameter.value);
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
                .filter_map(|(row, k)| Some(row.parameter(name)?.ci95.map(|end| (f64::from(k), factor * end))))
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
        let chart = Chart::new(WIDE, &self.label, &label)
            .add(
                "range of the cells",
                Mark::Area,
                BLUE,
                self.band(|rows| Some(range(ordinary(rows)).into()).filter(|[low, high]: &[f64; 2]| low <= high)),
            )
            .add("median", Mark::Line, INK, self.line(|rows| Some(median(&mut ordinary(rows)))));
        outliers
            .iter()
            .zip(&PALETTE[2..])
            .fold(chart, |chart, (&k, &colour)| {
                chart.add(&self.track.cells[k], Mark::Line, colour, self.line(|rows| value(&rows[k])))
            })
            .render()
    }
}

impl Track {
    /// The report: each parameter against time or SOC, and for a pack a heat map.
    pub fn html(&self) -> Result<Html> {
        let mut facts = track_facts(self);
        facts.extend((self.cells.len() == 1).then(|| ("column", self.cells[0].clone())));
        let title = format!("{} over {} in {}", self.circuit, if self.by_soc { "SOC" } else { "time" }, self.log_name);
        let (mut page, layout) = (Page::new(title, track_table(self), &self.warnings, &facts), Layout::new(self));
        let plot = |name| if self.cells.len() == 1 { layout.one_cell(name) } else { layout.pack(name) };
        page.section(
            "Parameters",
            "A value that is not identified is left out.",
            self.parameters.iter().map(|name| plot(name)),
        )?;
        if self.cells.len() > 1 {
            let note = "Each cell against the pack's median in the same window or bin. A tile that covers several shows the furthest, and a grey one has no value.";
            page.section(
                "The pack",
                note,
                self.parameters.iter().map(|name| heat_map(&layout, name, self.parameters.len())),
            )?;
        }
        Ok(page.finish())
    }
}
