//! One-sided paired t-tests of whether an estimator has become worse in one parameter.
//!
//! The two runs of a pair have the same simulated log, so the noise cancels in their difference, and a small loss
//! shows. The bias, the size of the errors and the number of misses each have a test. A change of bias or of size must
//! be both significant and large enough to matter.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// The significance level: the chance that one test fails an estimator that is different but no worse.
const SIGNIFICANCE_LEVEL: f64 = 1e-3;
/// A loss counts as detectable if the test finds it with this probability, which is the conventional power.
const POWER: f64 = 0.8;
/// A change matters from this share of the baseline's rms error, within the two limits below.
const RELEVANT_SHARE: f64 = 0.02;
/// A smaller change never matters. This is above round-off and a solver's tolerance.
const MIN_RELEVANT_PCT: f64 = 1e-3;
/// A larger change always matters.
const MAX_RELEVANT_PCT: f64 = 0.25;

/// One parameter in one run.
#[derive(Clone, Copy)]
pub(super) struct Outcome {
    /// NaN if the value was withheld.
    pub error_pct: f64,
    /// Whether the run did not identify the parameter, or its interval did not hold the truth.
    pub is_miss: bool,
}

/// The same run in the baseline and in the new study.
#[derive(Clone, Copy)]
pub(super) struct Pair<T> {
    pub before: T,
    pub now: T,
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

fn rms(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    mean(values.map(|value| value * value)).sqrt()
}

fn std_error_of_mean(values: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let degrees_of_freedom = values.len() as f64 - 1.0;
    let sample_mean = mean(values.clone());
    (mean(values.map(|value| (value - sample_mean).powi(2))) / degrees_of_freedom).sqrt()
}

/// A quantile of Student's t distribution, for the mean of `count` values. NaN with fewer than two.
fn t_quantile(count: usize, probability: f64) -> f64 {
    StudentsT::new(0.0, 1.0, count as f64 - 1.0).map_or(f64::NAN, |t| t.inverse_cdf(probability))
}

/// The one-sided t-test of whether the mean is above zero.
pub(super) fn is_significantly_positive(values: impl ExactSizeIterator<Item = f64> + Clone) -> bool {
    mean(values.clone()) > t_quantile(values.len(), 1.0 - SIGNIFICANCE_LEVEL) * std_error_of_mean(values)
}

/// The errors of the pairs in which neither value was withheld. A withheld value counts only among the misses.
fn paired_errors_pct(pairs: &[Pair<Outcome>]) -> Vec<Pair<f64>> {
    let errors = pairs.iter().map(|pair| Pair { before: pair.before.error_pct, now: pair.now.error_pct });
    errors.filter(|pair| !pair.before.is_nan() && !pair.now.is_nan()).collect()
}

/// The smallest change that matters, for a baseline with this rms error.
fn relevant_change_pct(rms_pct: f64) -> f64 {
    (RELEVANT_SHARE * rms_pct).clamp(MIN_RELEVANT_PCT, MAX_RELEVANT_PCT)
}

/// The minimum detectable effect of the test for larger errors, as a percentage of the baseline's errors:
/// `(t(1 - alpha) + t(power))` standard errors of the mean paired difference. It is small where the two estimators
/// agree run by run, and large where they only agree on average.
pub(super) fn detectable_loss_pct(pairs: &[Pair<Outcome>]) -> f64 {
    let errors = paired_errors_pct(pairs);
    let increases = errors.iter().map(|pair| pair.now.abs() - pair.before.abs());
    let mean_absolute_before = mean(errors.iter().map(|pair| pair.before.abs()));
    let quantiles = t_quantile(errors.len(), 1.0 - SIGNIFICANCE_LEVEL) + t_quantile(errors.len(), POWER);
    let significant_share = quantiles * std_error_of_mean(increases) / mean_absolute_before;
    if significant_share.is_nan() {
        return f64::INFINITY;
    }
    let rms_before = rms(errors.iter().map(|pair| pair.before));
    let relevant_share = relevant_change_pct(rms_before) / rms_before;
    100.0 * significant_share.max(relevant_share)
}

/// A message for each respect in which the parameter `name` has become worse.
pub(super) fn regressions(name: &str, pairs: &[Pair<Outcome>]) -> Vec<String> {
    let errors = paired_errors_pct(pairs);
    let bias_before = mean(errors.iter().map(|pair| pair.before));
    let bias_now = mean(errors.iter().map(|pair| pair.now));
    let rms_before = rms(errors.iter().map(|pair| pair.before));
    let rms_now = rms(errors.iter().map(|pair| pair.now));
    let relevant_pct = relevant_change_pct(rms_before);
    let mut findings = Vec::new();

    // A shift of the bias barely moves the rms of noisy runs, so it has a separate test. A shift is an improvement only
    // if it reduces a significant bias, or comes with significantly smaller errors.
    let direction = (bias_now - bias_before).signum();
    let has_shifted = (bias_now - bias_before).abs() > relevant_pct
        && is_significantly_positive(errors.iter().map(|pair| direction * (pair.now - pair.before)));
    let reduces_bias = bias_now.abs() < bias_before.abs()
        && is_significantly_positive(errors.iter().map(|pair| -direction * pair.before));
    let has_smaller_errors = rms_now < (1.0 - 5.0 * RELEVANT_SHARE) * rms_before
        && is_significantly_positive(errors.iter().map(|pair| pair.before.abs() - pair.now.abs()));
    if has_shifted && !reduces_bias && !has_smaller_errors {
        findings.push(format!("its bias went from {bias_before:+.3} to {bias_now:+.3} %"));
    }

    let has_larger_errors = rms_now > rms_before + relevant_pct
        && is_significantly_positive(errors.iter().map(|pair| pair.now.abs() - pair.before.abs()));
    if has_larger_errors {
        findings.push(format!("its rms error went from {rms_before:.3} to {rms_now:.3} %"));
    }

    let added_misses = pairs.iter().map(|pair| f64::from(pair.now.is_miss) - f64::from(pair.before.is_miss));
    if is_significantly_positive(added_misses) {
        let misses_before = pairs.iter().filter(|pair| pair.before.is_miss).count();
        let misses_now = pairs.iter().filter(|pair| pair.now.is_miss).count();
        findings.push(format!("{misses_now} runs miss it or do not identify it, against {misses_before}"));
    }
    findings.iter().map(|finding| format!("{name} is worse than the baseline: {finding}")).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::numeric::{Stream, normal, random};

    fn pair_without_misses([before, now]: [f64; 2]) -> Pair<Outcome> {
        let outcome = |error_pct| Outcome { error_pct, is_miss: false };
        Pair { before: outcome(before), now: outcome(now) }
    }

    /// The stated loss is checked by simulating it: in new studies, the test must then fail four times in five.
    #[test]
    fn the_detectable_loss_is_found_with_the_stated_power() {
        let study = |seed: u64, factor: f64| -> Vec<Pair<Outcome>> {
            let mut rng = random(seed, Stream::Start, 0);
            let pair = |_| {
                let before = normal(&mut rng);
                let now = factor * (0.8 * before + 0.6 * normal(&mut rng));
                pair_without_misses([before, now])
            };
            (0..400).map(pair).collect()
        };
        let stated_pct = mean((0..20u32).map(|seed| detectable_loss_pct(&study(seed.into(), 1.15))));
        let power = |loss_pct: f64| {
            mean(
                (100..400u32)
                    .map(|seed| f64::from(!regressions("Q", &study(seed.into(), 1.0 + loss_pct / 100.0)).is_empty())),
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
                let pair = |_| pair_without_misses(change(6.0 * normal(&mut rng), normal(&mut rng)));
                !regressions("Q", &(0..100).map(pair).collect::<Vec<_>>()).is_empty()
            };
            prop_assert!(fails(|error, _| [error, error + 1.0]) && fails(|error, _| [error, error - 1.0]));
            prop_assert!(fails(|error, _| [error, 1.1 * error]) && fails(|error, noise| [error, error + 9.0 * noise]));
            prop_assert!(!fails(|error, noise| [error, error + 1e-6 * (1.0 + noise)]));
            prop_assert!(!fails(|error, _| [error, 0.5 * error]) && !fails(|error, _| [error + 5.0, error]));
        }
    }
}
