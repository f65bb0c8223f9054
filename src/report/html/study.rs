//! The page of a study.

use super::chart::{Chart, INK, Mark, SKY, THIRD};
use super::page::{Html, Page};
use super::series::{histogram, normal_density};
use crate::error::Result;
use crate::report::study::{study_facts, study_subject, study_table};
use crate::study::{ParameterStudy, Study, StudyCommand};

fn distribution(parameter: &ParameterStudy) -> Result<String> {
    let bound_pct = 100.0 * parameter.cramer_rao / parameter.truth.abs();
    let half_width_pct = parameter.max_error_pct.max(3.5 * bound_pct).max(1e-6);
    let ends = [-half_width_pct, half_width_pct];
    // An odd number of bins puts one of them at zero error.
    let bins = ((parameter.errors_pct.len() as f64).sqrt() as usize).clamp(7, 41) | 1;
    let bound = if bound_pct.is_nan() { Vec::new() } else { normal_density(0.0, bound_pct, ends) };
    Chart::new(THIRD, &format!("Error of {} (%)", parameter.name), "Density (1/%)")
        .add("runs", Mark::Bars, SKY, histogram(parameter.errors_pct.iter().copied(), ends, bins))
        .add("Cramér-Rao bound", Mark::Line, INK, bound)
        .render()
}

impl Study {
    /// The report: the table, and the distribution of each error.
    pub fn html(&self) -> Result<Html> {
        let mut page = Page::new(
            format!("Accuracy of {} over {} simulated logs", study_subject(self), self.runs),
            study_table(self),
            &self.warnings,
            &study_facts(self),
        );
        let note = match self.command {
            StudyCommand::Fit => {
                "The curve is the narrowest that an unbiased estimator could have if the voltage noise were white, and the only noise."
            }
            StudyCommand::Health => {
                "The capacity and the resistance are those at the log's end, and a trend is the ratio of end to start. Values that were withheld are left out."
            }
        };
        page.section("Errors", note, self.parameters.iter().map(distribution))?;
        Ok(page.finish())
    }
}
