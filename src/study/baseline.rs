//! A study against a stored one with the same seeds. Run by run the noise cancels, so a small loss shows.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::result::{Experiment, FailedRun, Study, StudyCommand};
use crate::data::read_text;
use crate::error::{Code, Result, Warning, input, require};

/// The chance that one test fails an estimator that is different, and no worse.
const FALSE_ALARM: f64 = 1e-3;
/// A loss counts as detectable if the test finds it with this chance, which is the usual one.
const POWER: f64 = 0.8;
/// With fewer pairs, no loss could be that clear.
const LEAST_RUNS: usize = 5;
/// A change matters from this share of the baseline's rms error, but always from the larger percentage and never
/// below the smaller. That is above round-off and a solver's tolerance.
const MATTERS: f64 = 0.02;
const MATTERS_PCT: [f64; 2] = [1e-3, 0.25];

#[derive(Deserialize)]
pub(crate) struct Baseline {
    #[serde(default)]
    pub command: StudyCommand,
    pub runs: usize,
    pub experiment: Experiment,
    failures: Vec<FailedRun>,
    parameters: BTreeMap<String, Stored>,
}

#[derive(Deserialize)]
struct Stored {
    /// `None` where the value was withheld.
    errors_pct: Vec<Option<f64>>,
    misses: Vec<usize>,
}

/// One parameter in one run.
#[derive(Clone, Copy)]
struct Outcome {
    /// NaN if the value was withheld.
    error_pct: f64,
    is_miss: bool,
}

/// By the number of the run, without those that failed.
fn outcomes(failures: &[FailedRun], errors_pct: &[f64], misses: &[usize]) -> BTreeMap<usize, Outcome> {
    let runs = (0..).filter(|run| failures.binary_search_by_key(run, |failure| failure.run).is_err());
    let outcome = |(place, &error_pct)| Outcome { error_pct, is_miss: misses.binary_search(&place).is_ok() };
    runs.zip(errors_pct.iter().enumerate().map(outcome)).collect()
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

fn std_error_of_mean(values: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let freedom = values.len() as f64 - 1.0;
    let middle = mean(values.clone());
    (mean(values.map(|value| (value - middle).powi(2))) / freedom).sqrt()
}

/// Of Student's distribution, for the mean of so many values. NaN with fewer than two.
fn t_quantile(count: usize, chance: f64) -> f64 {
    StudentsT::new(0.0, 1.0, count as f64 - 1.0).map_or(f64::NAN, |t| t.inverse_cdf(chance))
}

/// Student's one-sided test of whether the mean is above zero.
fn is_clearly_positive(values: impl ExactSizeIterator<Item = f64> + Clone) -> bool {
    mean(values.clone()) > t_quantile(values.len(), 1.0 - FALSE_ALARM) * std_error_of_mean(values)
}

/// The errors before and now. A withheld value has none to compare, and counts among the misses.
fn comparable_errors(pairs: &[[Outcome; 2]]) -> Vec<[f64; 2]> {
    let errors = pairs.iter().map(|pair| pair.map(|outcome| outcome.error_pct));
    errors.filter(|pair| !pair.iter().any(|error| error.is_nan())).collect()
}

fn least_change_pct(rms_pct: f64) -> f64 {
    (MATTERS * rms_pct).clamp(MATTERS_PCT[0], MATTERS_PCT[1])
}

/// The minimum detectable effect of the test for larger errors, as a percentage of the baseline's errors:
/// `(t(1 - alpha) + t(power))` standard errors of the mean paired difference. It is small where the two estimators agree run
/// by run, and large where they only agree on average.
fn detectable_loss_pct(pairs: &[[Outcome; 2]]) -> f64 {
    let errors = comparable_errors(pairs);
    let growths = errors.iter().map(|[before, now]| now.abs() - before.abs());
    let quantiles = t_quantile(errors.len(), 1.0 - FALSE_ALARM) + t_quantile(errors.len(), POWER);
    let by_test = quantiles * std_error_of_mean(growths) / mean(errors.iter().map(|[before, _]| before.abs()));
    let rms_pct = mean(errors.iter().map(|[before, _]| before * before)).sqrt();
    let by_size = least_change_pct(rms_pct) / rms_pct;
    if by_test.is_nan() { f64::INFINITY } else { 100.0 * by_test.max(by_size) }
}

/// What is worse in one parameter, from its outcomes before and now.
fn losses(name: &str, pairs: &[[Outcome; 2]]) -> Vec<String> {
    let comparable = comparable_errors(pairs);
    let errors = || comparable.iter().copied();
    let [bias_before, bias] = [0, 1].map(|k| mean(errors().map(|pair| pair[k])));
    let [rms_before, rms] = [0, 1].map(|k| mean(errors().map(|pair| pair[k].powi(2))).sqrt());
    let matters = least_change_pct(rms_before);
    let way = (bias - bias_before).signum();
    let clearly = |of: &dyn Fn([f64; 2]) -> f64| is_clearly_positive(errors().map(of));

    // A shift barely moves the rms of noisy runs, so it has a test of its own. It is a gain only if it
    // takes away a bias that was more than chance, or comes with clearly smaller errors.
    let has_shifted = (bias - bias_before).abs() > matters && clearly(&|[before, now]| way * (now - before));
    let mends_bias = bias.abs() < bias_before.abs() && clearly(&|[before, _]| -way * before);
    let is_closer = rms < (1.0 - 5.0 * MATTERS) * rms_before && clearly(&|[before, now]| before.abs() - now.abs());
    let is_further = rms > rms_before + matters && clearly(&|[before, now]| now.abs() - before.abs());
    let misses = pairs.iter().map(|[before, now]| f64::from(now.is_miss) - f64::from(before.is_miss));
    let [missed_before, missed] = [0, 1].map(|k| pairs.iter().filter(|pair| pair[k].is_miss).count());
    let findings = [
        (has_shifted && !mends_bias && !is_closer, format!("its bias went from {bias_before:+.3} to {bias:+.3} %")),
        (is_further, format!("its rms error went from {rms_before:.3} to {rms:.3} %")),
        (is_clearly_positive(misses), format!("{missed} runs miss it or do not identify it, against {missed_before}")),
    ];
    let found = findings.into_iter().filter(|(is_found, _)| *is_found);
    found.map(|(_, finding)| format!("{name} is worse than the baseline: {finding}")).collect()
}

impl Baseline {
    pub fn load(path: &Path) -> Result<Self> {
        let refusal = |why: String| input!("{}: {why}; store one with `ecmfit study --json`", path.display());
        let document: serde_json::Value =
            serde_json::from_str(&read_text(path)?).map_err(|error| refusal(format!("it is not JSON: {error}")))?;
        if document.get("experiment").is_none() {
            return Err(refusal("it is no study, or one of a release that did not keep each run".to_owned()));
        }
        let baseline: Self = serde_path_to_error::deserialize(document)
            .map_err(|error| refusal(format!("`{}`: {}", error.path(), error.inner())))?;
        if baseline.parameters.values().any(|own| own.errors_pct.len() + baseline.failures.len() != baseline.runs) {
            return Err(refusal("`errors_pct` does not have each of its runs".to_owned()));
        }
        Ok(baseline)
    }

    /// Adds what is worse to the study's violations, and to each parameter the least loss that could have been found.
    pub fn judge(&self, study: &mut Study) -> Result<()> {
        let runs = self.runs.min(study.runs);
        require!(runs >= LEAST_RUNS, "a baseline needs at least {LEAST_RUNS} runs in common, and this has {runs}");
        let mut found = Vec::new();
        let fails = |failures: &[FailedRun], run| f64::from(failures.iter().any(|failure| failure.run == run));
        if is_clearly_positive((0..runs).map(|run| fails(&study.failures, run) - fails(&self.failures, run))) {
            found.push(format!("{} runs failed, against {} in the baseline", study.failed, self.failures.len()));
        }
        for (name, stored) in &self.parameters {
            let parameter = study.parameters.iter_mut().find(|parameter| &parameter.name == name);
            let parameter = parameter.ok_or_else(|| input!("the baseline has `{name}`, and this study does not"))?;
            let now = outcomes(&study.failures, &parameter.errors_pct, &parameter.misses);
            let stored_pct: Vec<f64> = stored.errors_pct.iter().map(|error| error.unwrap_or(f64::NAN)).collect();
            let before = outcomes(&self.failures, &stored_pct, &stored.misses);
            let pairs: Vec<_> =
                before.into_iter().filter_map(|(run, before)| Some([before, *now.get(&run)?])).collect();
            found.extend(losses(name, &pairs));
            parameter.detectable_loss_pct = Some(detectable_loss_pct(&pairs));
        }
        study.violations.get_or_insert_default().extend(found);

        let stored = self.experiment.synth.as_object().into_iter().flatten();
        let differing = stored.filter(|&(key, value)| study.experiment.synth.get(key).is_some_and(|own| own != value));
        let keys: Vec<String> = differing.map(|(key, _)| format!("`synth.{key}`")).collect();
        let message = format!("the baseline was simulated with another {}, so its logs are not these", keys.join(", "));
        study.warnings.extend((!keys.is_empty()).then(|| Warning::new(Code::BaselineDiffers, message)));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::numeric::{Stream, normal, random};

    /// The stated loss is checked by making it: in new studies, the test must then fail four times in five.
    #[test]
    fn the_detectable_loss_is_found_with_the_stated_power() {
        let study = |seed: u64, factor: f64| -> Vec<[Outcome; 2]> {
            let mut rng = random(seed, Stream::Start, 0);
            let pair = |_| {
                let before = normal(&mut rng);
                let now = factor * (0.8 * before + 0.6 * normal(&mut rng));
                [before, now].map(|error_pct| Outcome { error_pct, is_miss: false })
            };
            (0..400).map(pair).collect()
        };
        let stated_pct = mean((0..20u32).map(|seed| detectable_loss_pct(&study(seed.into(), 1.15))));
        let power = |loss_pct: f64| {
            mean(
                (100..400u32)
                    .map(|seed| f64::from(!losses("Q", &study(seed.into(), 1.0 + loss_pct / 100.0)).is_empty())),
            )
        };
        assert!((power(stated_pct) - POWER).abs() < 0.08 && power(0.5 * stated_pct) < 0.3, "{stated_pct}");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(20))]

        #[test]
        fn only_a_real_loss_fails(seed: u64) {
            let fails = |change: fn(f64, f64) -> [f64; 2]| {
                let mut rng = random(seed, Stream::Start, 0);
                let pair = |_| change(6.0 * normal(&mut rng), normal(&mut rng)).map(|error_pct| Outcome { error_pct, is_miss: false });
                !losses("Q", &(0..100).map(pair).collect::<Vec<_>>()).is_empty()
            };
            prop_assert!(fails(|error, _| [error, error + 1.0]) && fails(|error, _| [error, error - 1.0]));
            prop_assert!(fails(|error, _| [error, 1.1 * error]) && fails(|error, more| [error, error + 9.0 * more]));
            prop_assert!(!fails(|error, more| [error, error + 1e-6 * (1.0 + more)]));
            prop_assert!(!fails(|error, _| [error, 0.5 * error]) && !fails(|error, _| [error + 5.0, error]));
        }
    }
}
