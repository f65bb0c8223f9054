//! The last fit of the whole battery. It takes seconds, and one more day changes nothing in a year's, so it is kept.
//!
//! Findings are never kept: they are worked out from all the rows at every run.

use serde::{Deserialize, Serialize};

use crate::calibrate::{CalibratedParameter, Interval};
use crate::data::moment_in_words;
use crate::error::{Code, Error, Warning};
use crate::health::blocks::Block;
use crate::health::digest::Digest;
use crate::health::result::{Health, Period, Throughput};
use crate::saved::Model;
use crate::values::SAME_TIME_S;

/// The fit is repeated once the log has grown by this share, in time or in throughput. A battery has then aged by that share
/// of all that it has aged so far, which is within the intervals.
const GROWTH: f64 = 0.03;
/// A shorter log is fitted again at every run, so that it gives just what one run on all of its files would.
const LONG_S: f64 = 90.0 * 86_400.0;

/// Whether a record must be that of all the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::health) enum RunPhase {
    /// Only in a short log.
    Final,
    /// No: more rows will come.
    Live,
}

/// How much of a log a record was fitted to.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Extent {
    /// On the history's clock.
    origin_s: f64,
    end_s: f64,
    blocks: usize,
    logged_s: f64,
    cycled_ah: f64,
}

impl Extent {
    fn of(digest: &Digest) -> Self {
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
    /// The release and the settings that it was made with.
    key: String,
    extent: Extent,
    /// Without findings.
    health: Health,
}

/// What the JSON of a [`Health`] leaves out.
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
        Self { key: key.to_owned(), extent: Extent::of(digest), health }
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

    /// On the digest's clock.
    pub fn end_s(&self, digest: &Digest) -> f64 {
        self.extent.end_s - digest.origin_s
    }

    pub fn covers_all_rows(&self, digest: &Digest) -> bool {
        self.extent.blocks == digest.blocks.len() && (self.extent.end_s - Extent::of(digest).end_s).abs() < SAME_TIME_S
    }

    /// Whether the digest has rows from before this record's end that this record has not seen.
    fn has_missed_rows(&self, digest: &Digest) -> bool {
        let end_s = self.end_s(digest);
        digest.blocks.partition_point(|block| block.start_s < end_s - SAME_TIME_S) != self.extent.blocks
    }

    /// The record as it stands for a digest, if it need not be fitted again.
    pub fn reuse_for(&self, key: &str, digest: &Digest, phase: RunPhase) -> Option<Health> {
        let then = self.extent;
        let now = Extent::of(digest);
        if self.key != key || (then.origin_s - now.origin_s).abs() > SAME_TIME_S {
            return None;
        }
        let mut health = Health { name: digest.name.clone(), epoch: digest.epoch, ..self.health.clone() };
        if self.covers_all_rows(digest) {
            return Some(health);
        }
        let has_grown =
            now.logged_s > (1.0 + GROWTH) * then.logged_s || now.cycled_ah > (1.0 + GROWTH) * then.cycled_ah;
        // A pause ages a battery too.
        let has_waited = now.end_s - then.end_s > GROWTH * (then.end_s - then.origin_s);
        let must_be_exact =
            phase == RunPhase::Final && (now.end_s - now.origin_s < LONG_S || self.has_missed_rows(digest));
        if has_grown || has_waited || must_be_exact {
            return None;
        }
        health.periods.last_mut()?.end_s = now.end_s - now.origin_s;
        health.throughput = Throughput::total(&digest.blocks);
        let factor = now.cycled_ah / then.cycled_ah;
        let scaled =
            |cycles: Interval| Interval { value: factor * cycles.value, ci95: cycles.ci95.map(|end| factor * end) };
        health.equivalent_full_cycles = health.equivalent_full_cycles.map(scaled);
        health.warnings.retain(|warning| warning.is(Code::PoorFit) || warning.is(Code::EvidenceDisagrees));
        health.warnings.splice(..0, digest.warnings.iter().cloned());
        let message = format!(
            "the capacity and the resistance are as they were fitted up to {}, and are fitted again once the log has grown by {:.0} %; the findings are of all rows",
            moment_in_words(digest.epoch, self.end_s(digest)),
            100.0 * GROWTH
        );
        health.warnings.push(Warning::new(Code::RecordKept, message));
        Some(health)
    }

    /// What a later fit has changed of this record's periods, by more than their intervals.
    pub fn revision_warning(&self, key: &str, digest: &Digest, later: &Health) -> Option<Warning> {
        if self.key != key {
            return None;
        }
        let shift_s = self.extent.origin_s - digest.origin_s;
        let mut revised = Vec::new();
        for period in &self.health.periods {
            let middle_s = 0.5 * (period.start_s + period.end_s) + shift_s;
            let is_outside = |low: Option<f64>, high: Option<f64>, of: fn(&Period) -> Option<f64>| {
                let now = value_at(&later.periods, middle_s, of);
                low.zip(high).zip(now).is_some_and(|((low, high), now)| !(low..=high).contains(&now))
            };
            if is_outside(period.capacity_low_ah, period.capacity_high_ah, |period| period.capacity_ah) {
                revised.push((period.start_s + shift_s, "capacity"));
            } else if is_outside(period.resistance_low_ohm, period.resistance_high_ohm, |period| period.resistance_ohm)
            {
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

/// On the line between the middles of the periods around a time.
fn value_at(periods: &[Period], time_s: f64, of: fn(&Period) -> Option<f64>) -> Option<f64> {
    let middle_s = |period: &Period| 0.5 * (period.start_s + period.end_s);
    let [_, _, ..] = periods else { return of(periods.first()?) };
    let later = periods.partition_point(|period| middle_s(period) <= time_s).clamp(1, periods.len() - 1);
    let before = &periods[later - 1];
    let after = &periods[later];
    let share = (time_s - middle_s(before)) / (middle_s(after) - middle_s(before));
    Some(of(before)? + share * (of(after)? - of(before)?))
}
