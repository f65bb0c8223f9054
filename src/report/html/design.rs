//! The page of a design.

use super::chart::{Chart, GREY, HALF, Mark, PALETTE};
use super::page::{Html, Page};
use super::series::time_unit;
use crate::design::Design;
use crate::error::Result;
use crate::report::design::{durations_table, remedies_table};
use crate::report::format::{Facts, significant};

fn errors_plot(design: &Design) -> Result<String> {
    let (unit, seconds) = time_unit(design.duration_s);
    let size = (2 * HALF.0, 360);
    let mut chart =
        Chart::new(size, &format!("Length of the log ({unit})"), "Standard error (%)").logarithmic(true, true);
    let ends = [0, design.durations.len() - 1].map(|k| design.durations[k].duration_s / seconds);
    for (name, colour) in design.parameters.iter().zip(PALETTE.into_iter().cycle()) {
        let points = || design.durations.iter().map(|row| (row.duration_s / seconds, row.error_pct[name]));
        chart = chart.add(name, Mark::Line, colour, points()).add("", Mark::Dots, colour, points());
        if let Some(&wanted) = design.want_pct.get(name) {
            chart = chart.add(&format!("{name}, wanted"), Mark::Dashed, colour, ends.map(|end| (end, wanted)));
        }
    }
    if let Some(needed_s) = design.needed_s.filter(|_| !design.needed_is_extrapolated) {
        let errors = design.durations.iter().flat_map(|row| row.error_pct.values().copied());
        let (low, high) = crate::numeric::range(errors.filter(|pct| pct.is_finite()));
        chart = chart.add("needed", Mark::Line, GREY, [low, high].map(|pct| (needed_s / seconds, pct)));
    }
    chart.render()
}

impl Design {
    /// The report: the verdict, and the errors against the log's length.
    pub fn html(&self) -> Result<Html> {
        let assumed = |name: &String| ("assumed", format!("{name} = {}", significant(self.truth[name], 5)));
        let facts: Facts = self.parameters.iter().map(assumed).collect();
        let title = format!("The errors to expect of {}", self.circuit);
        let mut page = Page::with_verdict(title, &self.verdict, durations_table(self), &self.warnings, &facts);
        let note = "The errors come from the Jacobian at the assumed values, with the initial state, the OCV and the current's offset unknown. They include the sensors' noise, but not a wrong circuit or a faulty logger.";
        page.section("Errors against the length of the log", note, [errors_plot(self)])?;
        page.table("What would help", remedies_table(self));
        Ok(page.finish())
    }
}
