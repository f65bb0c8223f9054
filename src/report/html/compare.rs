//! The page of a comparison of solvers.

use ecmfit_solver::Record;

use super::chart::{Chart, Mark, PALETTE};
use super::page::{Html, Page};
use crate::error::Result;
use crate::numeric::range;
use crate::report::study::comparison_table;
use crate::study::Comparison;

/// Smaller excesses are round-off, and are drawn at this.
const FLOOR: f64 = 1e-10;

impl Comparison {
    /// The report: the table, and how each solver converged.
    pub fn html(&self) -> Result<Html> {
        let facts = Vec::from_iter((self.runs > 0).then(|| ("success", format!("over {} random starts", self.runs))));
        let mut page = Page::new(
            format!("{} fitted to {} by each solver", self.circuit, self.log_name),
            comparison_table(self),
            &self.warnings,
            &facts,
        );
        let best = range(self.solvers.iter().flat_map(|solver| &solver.history).map(|record| record.sum_of_squares)).0;
        let plot = |label: &str, cost: fn(&Record) -> f64| {
            let mut chart = Chart::new((510, 380), label, "Sum of squares / best − 1").logarithmic(true, true);
            for (k, solver) in self.solvers.iter().enumerate() {
                // Only records that gain a tenth matter on this scale, and a branch search starts afresh at each step.
                let mut points: Vec<(f64, f64)> = Vec::new();
                for (index, record) in solver.history.iter().enumerate() {
                    let (excess, lowest) = (
                        (record.sum_of_squares / best - 1.0).max(FLOOR),
                        points.last().map_or(f64::INFINITY, |point| point.1),
                    );
                    if excess < 0.9 * lowest || (index + 1 == solver.history.len() && lowest > FLOOR) {
                        points.push((cost(record), excess.min(lowest)));
                    }
                }
                chart = chart.add(
                    &solver.name,
                    if k < PALETTE.len() { Mark::Line } else { Mark::Dashed },
                    PALETTE[k % PALETTE.len()],
                    points,
                );
            }
            chart.render()
        };
        let plots = [
            plot("Evaluations", |record| record.evaluations as f64),
            plot("Time in the solver (ms)", |record| 1e3 * record.seconds),
        ];
        page.section(
            "Convergence",
            "The lowest sum of squares so far, relative to the best of any solver, down to 1e-10.",
            plots,
        )?;
        Ok(page.finish())
    }
}
