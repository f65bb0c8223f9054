//! The pages of a comparison of solvers, on one log and on the suite.

use ecmfit_solver::Record;

use super::chart::{Chart, Mark, PALETTE};
use super::page::{Html, Page, html_table};
use crate::error::Result;
use crate::numeric::range;
use crate::report::study::{comparison_table, problems_table, suite_table};
use crate::study::{Comparison, Cost, Suite};

/// The smallest relative excess over the best sum of squares that is plotted. Anything smaller is round-off.
const MIN_EXCESS: f64 = 1e-10;

fn add_solver(chart: Chart, k: usize, name: &str, points: Vec<(f64, f64)>) -> Chart {
    chart.add(name, if k < PALETTE.len() { Mark::Line } else { Mark::Dashed }, PALETTE[k % PALETTE.len()], points)
}

impl Suite {
    /// The report: the table, the performance profiles, and each problem.
    pub fn html(&self) -> Result<Html> {
        let title = format!("Each solver on {} battery problems", self.problems.len());
        let mut page = Page::new(title, suite_table(self), &self.warnings, &Vec::new());
        page.section(
            "Performance profiles",
            "After Dolan and Moré: the share of the problems that a solver solves within a factor of the best solver's cost. Work counts one for the residuals, for each column of a Jacobian and for each entry of a Hessian.",
            [self.profile(Cost::Time, "Time / the best solver's"), self.profile(Cost::Work, "Work / the best solver's")],
        )?;
        page.section("Each problem", "Milliseconds in the solver.", [Ok(html_table(problems_table(self)))])?;
        Ok(page.finish())
    }

    fn profile(&self, cost: Cost, label: &str) -> Result<String> {
        let ratios: Vec<Vec<f64>> =
            (0..self.solvers.len()).map(|k| cost.performance_ratios(&self.problems, k)).collect();
        let end = 1.5 * range(ratios.iter().flatten().copied()).1.max(2.0);
        let share = |solved: usize| 100.0 * solved as f64 / self.problems.len() as f64;
        let mut chart = Chart::new((510, 380), label, "Problems solved (%)").logarithmic(true, false);
        for (k, (score, ratios)) in self.solvers.iter().zip(&ratios).enumerate() {
            let steps = ratios.iter().enumerate().flat_map(|(n, &ratio)| [(ratio, share(n)), (ratio, share(n + 1))]);
            let points = [(1.0, 0.0)].into_iter().chain(steps).chain([(end, share(ratios.len()))]).collect();
            chart = add_solver(chart, k, &score.name, points);
        }
        chart.render()
    }
}

impl Comparison {
    /// The report: the table, and how each solver converged.
    pub fn html(&self) -> Result<Html> {
        let mut facts = Vec::new();
        if self.runs > 0 {
            facts.push(("success", format!("over {} random starts", self.runs)));
        }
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
                // A record is kept only if it lowers the excess by a tenth, since less is invisible on this scale. The
                // running minimum is plotted, because a branch search starts afresh at each step.
                let mut points: Vec<(f64, f64)> = Vec::new();
                for (index, record) in solver.history.iter().enumerate() {
                    let excess = (record.sum_of_squares / best - 1.0).max(MIN_EXCESS);
                    let lowest = points.last().map_or(f64::INFINITY, |point| point.1);
                    if excess < 0.9 * lowest || (index + 1 == solver.history.len() && lowest > MIN_EXCESS) {
                        points.push((cost(record), excess.min(lowest)));
                    }
                }
                chart = add_solver(chart, k, &solver.name, points);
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
