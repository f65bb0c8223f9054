//! The cache of the last fit of the whole battery. A fit takes seconds, and one more day hardly changes the fit of a
//! year, so it is reused until the log has grown.
//!
//! Findings are never cached: they are worked out from all the rows at every run.

use serde::{Deserialize, Serialize};

use crate::calibrate::{CalibratedParameter, Interval};
use crate::data::moment_in_words;
use crate::error::{Code, Error, Warning};
use crate::health::blocks::Block;
use crate::health::digest::Digest;
use crate::health::result::{Health, Period, Throughput};
use crate::saved::Model;
use crate::values::SAME_TIME_S;

/// The fit is repeated once the log has grown by this share, in time or in throughput. The battery has then aged by
/// that share of its ageing so far, which is within the intervals.
const MAX_GROWTH: f64 = 0.03;
/// A log shorter than this is fitted again at every run, so that it gives exactly what one run on all of its files
/// would.
const LONG_LOG_S: f64 = 90.0 * 86_400.0;

/// When a result is asked for. That decides how far a cached fit may lag behind the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::health) enum RunPhase {
    /// At the end of a run. A short log, or one with late rows, needs a fit of all its rows.
    Final,
    /// At a checkpoint of a live feed. More rows will come, so the fit may lag.
    Live,
}

/// How much of a log a fit covers.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Extent {
    /// The log's start. This and `end_s` are on the history's clock.
    origin_s: f64,
    end_s: f64,
    blocks: usize,
    logged_s: f64,
    cycled_ah: f64,
}

impl Extent {
    fn from_digest(digest: &Digest) -> Self {
        Self {
            origin_s: digest.origin_s,
            end_s: digest.origin_s + digest.blocks.last().map_or(0.0, Block::end_s),
            blocks: digest.blocks.len(),
            logged_s: digest.blocks.iter().map(|block| block.duration_s).sum(),
            cycled_ah: digest.blocks.iter().map(Block::cycled_ah).sum(),
        }
    }
}

#[derive(Clone)]
pub(in crate::health) struct CachedFit {
    /// The release and the settings that the fit was made with.
    key: String,
    extent: Extent,
    /// The result, without findings.
    health: Health,
}

/// The stored form of a cached fit. It adds the fields that the JSON of a [`Health`] leaves out or cannot read back.
#[derive(Serialize, Deserialize)]
struct Stored {
    key: String,
    extent: Extent,
    health: Health,
    parameters: Vec<(String, CalibratedParameter)>,
    model: Result<String, String>,
    ocv_unit_ah: Option<f64>,
    given_capacity_ah: Option<f64>,
}

impl CachedFit {
    pub fn new(key: &str, digest: &Digest, health: Health) -> Self {
        Self { key: key.to_owned(), extent: Extent::from_digest(digest), health }
    }

    pub fn to_json(&self) -> serde_json::Result<Vec<u8>> {
        let health = &self.health;
        serde_json::to_vec(&Stored {
            key: self.key.clone(),
            extent: self.extent,
            health: health.clone(),
            parameters: health.parameters.iter().map(|parameter| (parameter.name.clone(), parameter.clone())).collect(),
            model: health.model.as_ref().map(Model::to_json).map_err(Error::to_string),
            ocv_unit_ah: health.ocv_unit_ah,
            given_capacity_ah: health.given_capacity_ah,
        })
    }

    pub fn from_json(text: &[u8]) -> Option<Self> {
        let stored: Stored = serde_json::from_slice(text).ok()?;
        let model = match stored.model {
            Ok(text) => Ok(Model::from_json(&text).ok()?),
            Err(reason) => Err(Error::NoResult(reason)),
        };
        let health = Health {
            parameters: stored
                .parameters
                .into_iter()
                .map(|(name, parameter)| CalibratedParameter { name, ..parameter })
                .collect(),
            model,
            ocv_unit_ah: stored.ocv_unit_ah,
            given_capacity_ah: stored.given_capacity_ah,
            ..stored.health
        };
        Some(Self { key: stored.key, extent: stored.extent, health })
    }

    /// The end of the fitted rows, on the digest's clock.
    pub fn end_s(&self, digest: &Digest) -> f64 {
        self.extent.end_s - digest.origin_s
    }

    pub fn covers_all_rows(&self, digest: &Digest) -> bool {
        self.extent.blocks == digest.blocks.len()
            && (self.extent.end_s - Extent::from_digest(digest).end_s).abs() < SAME_TIME_S
    }

    /// Whether the digest has rows from before this fit's end that the fit did not include.
    fn has_missed_rows(&self, digest: &Digest) -> bool {
        let end_s = self.end_s(digest);
        digest.blocks.partition_point(|block| block.start_s < end_s - SAME_TIME_S) != self.extent.blocks
    }

    /// Whether the log has grown, or time has passed, by enough to need a new fit.
    fn is_outgrown(&self, now: Extent) -> bool {
        let fitted = self.extent;
        let has_grown = now.logged_s > (1.0 + MAX_GROWTH) * fitted.logged_s
            || now.cycled_ah > (1.0 + MAX_GROWTH) * fitted.cycled_ah;
        // A pause ages a battery too.
        let has_waited = now.end_s - fitted.end_s > MAX_GROWTH * (fitted.end_s - fitted.origin_s);
        has_grown || has_waited
    }

    /// The cached result, with its counts brought up to date for `digest`. `None` if the fit must be repeated.
    pub fn reuse_for(&self, key: &str, digest: &Digest, phase: RunPhase) -> Option<Health> {
        let now = Extent::from_digest(digest);
        if self.key != key || (self.extent.origin_s - now.origin_s).abs() > SAME_TIME_S {
            return None;
        }
        let mut health = Health { name: digest.name.clone(), epoch: digest.epoch, ..self.health.clone() };
        if self.covers_all_rows(digest) {
            return Some(health);
        }
        let must_be_exact =
            phase == RunPhase::Final && (now.end_s - now.origin_s < LONG_LOG_S || self.has_missed_rows(digest));
        if self.is_outgrown(now) || must_be_exact {
            return None;
        }

        health.periods.last_mut()?.end_s = now.end_s - now.origin_s;
        health.throughput = Throughput::total(&digest.blocks);
        if let Some(cycles) = &mut health.equivalent_full_cycles {
            let factor = now.cycled_ah / self.extent.cycled_ah;
            *cycles = Interval { value: factor * cycles.value, ci95: cycles.ci95.map(|end| factor * end) };
        }
        // The fit's warnings stay, and those of the rows are replaced.
        health.warnings.retain(|warning| warning.is(Code::PoorFit) || warning.is(Code::EvidenceDisagrees));
        health.warnings.splice(..0, digest.warnings.iter().cloned());
        let message = format!(
            "the capacity and the resistance come from a fit of the rows up to {}, and are fitted again once the log has grown by {:.0} %; the findings cover all rows",
            moment_in_words(digest.epoch, self.end_s(digest)),
            100.0 * MAX_GROWTH
        );
        health.warnings.push(Warning::new(Code::RecordKept, message));
        Some(health)
    }

    /// A warning if rows came late, or if a later fit has moved any of this fit's periods out of their intervals.
    pub fn revision_warning(&self, key: &str, digest: &Digest, later: &Health) -> Option<Warning> {
        if self.key != key {
            return None;
        }
        let shift_s = self.extent.origin_s - digest.origin_s;
        let mut revised = Vec::new();
        for period in &self.health.periods {
            let middle_s = 0.5 * (period.start_s + period.end_s) + shift_s;
            let capacity_ah = value_at(&later.periods, middle_s, |period| period.capacity_ah);
            let resistance_ohm = value_at(&later.periods, middle_s, |period| period.resistance_ohm);
            if is_outside(capacity_ah, period.capacity_low_ah, period.capacity_high_ah) {
                revised.push((period.start_s + shift_s, "capacity"));
            } else if is_outside(resistance_ohm, period.resistance_low_ohm, period.resistance_high_ohm) {
                revised.push((period.start_s + shift_s, "resistance"));
            }
        }
        let mut causes = Vec::new();
        if self.has_missed_rows(digest) {
            causes.push("rows came late and were put in their place, so the earlier periods were revised".to_owned());
        }
        if let Some(&(start_s, name)) = revised.first() {
            let from = moment_in_words(digest.epoch, start_s);
            let count = revised.len();
            causes.push(format!("the new rows have revised {count} of the earlier periods beyond their intervals, first the {name} from {from}"));
        }
        (!causes.is_empty()).then(|| Warning::new(Code::PeriodsRevised, causes.join("; ")))
    }
}

/// False if the value or either end is missing.
fn is_outside(value: Option<f64>, low: Option<f64>, high: Option<f64>) -> bool {
    let (Some(value), Some(low), Some(high)) = (value, low, high) else { return false };
    !(low..=high).contains(&value)
}

/// Interpolates one quantity linearly between the periods' middles.
fn value_at(periods: &[Period], time_s: f64, quantity: fn(&Period) -> Option<f64>) -> Option<f64> {
    if periods.len() < 2 {
        return quantity(periods.first()?);
    }
    let middle_s = |period: &Period| 0.5 * (period.start_s + period.end_s);
    let later = periods.partition_point(|period| middle_s(period) <= time_s).clamp(1, periods.len() - 1);
    let before = &periods[later - 1];
    let after = &periods[later];
    let share = (time_s - middle_s(before)) / (middle_s(after) - middle_s(before));
    Some(quantity(before)? + share * (quantity(after)? - quantity(before)?))
}
