//! The parts that all studies share: running the trials in parallel, and the statistics of their estimates against the
//! truth.

use rayon::prelude::*;

use super::result::{FailedRun, ParameterStudy};
use crate::error::{Code, Result, Warning};
use crate::numeric::range;
use crate::progress::{Counter, Observer};

/// One run's estimate of one quantity.
#[derive(Clone, Copy)]
pub(super) struct RunEstimate {
    pub value: f64,
    pub ci95: [f64; 2],
    pub identified: bool,
}

/// A quantity that is scored.
pub(super) struct Target<'a> {
    pub name: &'a str,
    pub unit: &'a str,
    pub truth: f64,
    /// The Cramér-Rao bound on the standard deviation, or NaN where there is none.
    pub cramer_rao: f64,
}

impl Target<'_> {
    /// There is an estimate for each run that did not fail. One that is withheld is `None`: it is a miss and is not
    /// identified, and the other statistics leave it out.
    pub fn score(&self, estimates: &[Option<RunEstimate>]) -> ParameterStudy {
        let error_pct = |estimate: &RunEstimate| 100.0 * (estimate.value / self.truth - 1.0);
        let covers = |estimate: &RunEstimate| (estimate.ci95[0]..=estimate.ci95[1]).contains(&self.truth);
        let is_hit = |index: usize| estimates[index].is_some_and(|estimate| estimate.identified && covers(&estimate));

        let reported: Vec<RunEstimate> = estimates.iter().flatten().copied().collect();
        let count = reported.len() as f64;
        let mean = reported.iter().map(|estimate| estimate.value).sum::<f64>() / count;
        let sum_of_squares: f64 = reported.iter().map(|estimate| (estimate.value - mean).powi(2)).sum();
        let absolute_errors_pct = || reported.iter().map(|estimate| error_pct(estimate).abs());
        let (min_error_pct, max_error_pct) =
            if reported.is_empty() { (f64::NAN, f64::NAN) } else { range(absolute_errors_pct()) };
        ParameterStudy {
            name: self.name.to_owned(),
            unit: self.unit.to_owned(),
            truth: self.truth,
            mean,
            std: if count > 1.0 { (sum_of_squares / (count - 1.0)).sqrt() } else { f64::NAN },
            mean_error_pct: absolute_errors_pct().sum::<f64>() / count,
            min_error_pct,
            max_error_pct,
            cramer_rao: self.cramer_rao,
            coverage95: reported.iter().filter(|estimate| covers(estimate)).count() as f64 / count,
            profile_coverage95: None,
            unidentified: estimates.len() - reported.iter().filter(|estimate| estimate.identified).count(),
            errors_pct: estimates.iter().map(|estimate| estimate.as_ref().map_or(f64::NAN, error_pct)).collect(),
            detectable_loss_pct: None,
            misses: (0..estimates.len()).filter(|&index| !is_hit(index)).collect(),
        }
    }
}

/// The result of each run, in their order.
pub(super) struct Runs<T>(pub Vec<Result<T>>);

impl<T: Send> Runs<T> {
    /// Executes `count` runs in parallel. A run's error is recorded; the result is an error only if the observer
    /// interrupts.
    pub fn execute(count: usize, observer: &Observer, run: impl Fn(u64) -> Result<T> + Sync) -> Result<Self> {
        let counter = Counter::new(observer, Some(count));
        let counted_run = |number: usize| {
            let outcome = run(number as u64);
            counter.tick()?;
            Ok(outcome)
        };
        (0..count).into_par_iter().map(counted_run).collect::<Result<_>>().map(Self)
    }

    pub fn successes(&self) -> impl Iterator<Item = &T> {
        self.0.iter().flatten()
    }

    pub fn failures(&self) -> Vec<FailedRun> {
        let mut failures = Vec::new();
        for (run, outcome) in self.0.iter().enumerate() {
            if let Err(error) = outcome {
                failures.push(FailedRun { run, reason: error.to_string() });
            }
        }
        failures
    }

    /// A warning if any run failed.
    pub fn warning(&self) -> Option<Warning> {
        let failures = self.failures();
        let FailedRun { run, reason } = failures.first()?;
        let failed = failures.len();
        let runs = self.0.len();
        let message = format!("{failed} of {runs} runs failed, and are not in the statistics; run {run}: {reason}");
        Some(Warning::new(Code::FailedRuns, message))
    }
}
