//! Screening a log for readings that cannot be true, before anything is fitted and with no model.
//!
//! A battery ties its voltage to its current, so each channel checks the other. A voltage that is found false is
//! taken as missing. A current that is found false is bridged if it is brief, and otherwise becomes a gap.

mod frozen;
mod glitches;
mod impossible;
mod scales;

use std::borrow::Cow;
use std::ops::Range;

use self::scales::{Scales, usual_change};
use super::response::reference_voltage;
use super::zeros::MAX_BRIDGED_ROWS;
use crate::data::{Channel, Log};
use crate::error::{Code, Warning};
use crate::estimate::settings::Settings;
use crate::numeric::parallel_map;

/// A log without its false readings.
pub(crate) struct Screened<'a> {
    pub log: Cow<'a, Log>,
    /// One for each kind of fault that was found.
    pub warnings: Vec<Warning>,
    /// The time from which a warning's times count.
    origin_s: f64,
}

/// The runs of rows in which one voltage is false.
#[derive(Default)]
struct VoltageFaults {
    impossible: Vec<Range<usize>>,
    frozen: Vec<Range<usize>>,
}

impl<'a> Screened<'a> {
    /// Screens the current, and then each voltage. Nothing is screened unless the settings ask to find the logger.
    pub fn new(settings: &Settings, log: &'a Log, origin_s: f64) -> Self {
        let mut screened = Self { log: Cow::Borrowed(log), warnings: Vec::new(), origin_s };
        if settings.finds_logger() {
            screened.screen_current();
            screened.screen_voltages();
        }
        screened
    }

    /// The screened current of some rows, with the one voltage that it was checked against.
    pub fn screened_current(settings: &Settings, log: &Log, rows: Range<usize>) -> Log {
        let mut part = log.current_only(rows.clone());
        if !settings.finds_logger() {
            return part;
        }
        let Some(reference_v) = reference_voltage(log) else { return part };
        part.channels.push(Channel { name: String::new(), voltage_v: reference_v[rows].to_vec() });
        let mut screened = Screened { log: Cow::Owned(part), warnings: Vec::new(), origin_s: 0.0 };
        screened.screen_current();
        screened.log.into_owned()
    }

    fn screen_current(&mut self) {
        if self.log.sign_unknown {
            return;
        }
        let Some(reference_v) = reference_voltage(&self.log) else { return };
        let glitches = glitches::find(&self.log, reference_v);
        self.drop_currents(&glitches, Code::CurrentGlitches, "the current jumps and the voltage does not follow");

        let Some(reference_v) = reference_voltage(&self.log) else { return };
        let frozen = frozen::currents(&self.log, reference_v);
        self.drop_currents(&frozen, Code::FrozenReadings, "the current is frozen");
    }

    /// Bridges each brief run of false currents, turns any other into a gap, and warns of the `fault`.
    fn drop_currents(&mut self, runs: &[Range<usize>], code: Code, fault: &str) {
        if runs.is_empty() {
            return;
        }
        self.warn(runs, code, fault);
        let log = self.log.to_mut();
        for run in runs {
            let has_gap = log.gaps.iter().any(|gap| (run.start..=run.end).contains(gap));
            let has_both_sides = run.start > 0 && run.end < log.len() && !has_gap;
            if has_both_sides && run.len() <= MAX_BRIDGED_ROWS {
                log.bridge_current(run.clone());
                log.leave_out(run.clone());
            } else {
                // With a gap before every row, each is a run of one row, which no fit uses.
                log.current_a[run.clone()].fill(0.0);
                log.gaps.extend(run.start.max(1)..=run.end.min(log.time_s.len() - 1));
            }
        }
        log.gaps.sort_unstable();
        log.gaps.dedup();
    }

    fn screen_voltages(&mut self) {
        let log = &*self.log;
        let usual_change_a = usual_change(&log.current_a);
        let find_faults = |voltage_v: &[f64]| {
            let Some(scales) = Scales::new(log, voltage_v, usual_change_a) else { return VoltageFaults::default() };
            let impossible = impossible::find(log, voltage_v, &scales);
            let mut frozen = frozen::voltages(log, voltage_v, &scales);
            frozen.retain(|run| !impossible.iter().any(|other| other.contains(&run.start)));
            VoltageFaults { impossible, frozen }
        };
        let channels = log.channels.iter().chain(&log.pack);
        let voltages_v = channels.map(|channel| channel.voltage_v.as_slice()).collect();
        let by_channel = parallel_map(voltages_v, find_faults);
        if by_channel.iter().all(|faults| faults.impossible.is_empty() && faults.frozen.is_empty()) {
            return;
        }
        let log = self.log.to_mut();
        for (channel, faults) in log.channels.iter_mut().chain(&mut log.pack).zip(&by_channel) {
            for run in faults.impossible.iter().chain(&faults.frozen) {
                channel.voltage_v[run.clone()].fill(f64::NAN);
            }
        }
        let impossible: Vec<&[Range<usize>]> = by_channel.iter().map(|faults| faults.impossible.as_slice()).collect();
        let frozen: Vec<&[Range<usize>]> = by_channel.iter().map(|faults| faults.frozen.as_slice()).collect();
        self.warn_of_voltages(&impossible, Code::ImpossibleVoltages, "is at a level that the current cannot explain");
        self.warn_of_voltages(&frozen, Code::FrozenReadings, "is frozen");
    }

    /// Warns once, of the first faulty channel. `by_channel` has the runs of each cell, and then those of the pack.
    fn warn_of_voltages(&mut self, by_channel: &[&[Range<usize>]], code: Code, fault: &str) {
        let channels = self.log.channels.iter().chain(&self.log.pack);
        let mut faulty = channels.zip(by_channel).filter(|(_, runs)| !runs.is_empty());
        let Some((channel, runs)) = faulty.next() else { return };
        let others = faulty.count();
        let subject = if by_channel.len() == 1 {
            "the voltage".to_owned()
        } else if others == 0 {
            format!("`{}`", channel.name)
        } else {
            format!("`{}`, like {others} more,", channel.name)
        };
        self.warn(runs, code, &format!("{subject} {fault}"));
    }

    fn warn(&mut self, runs: &[Range<usize>], code: Code, fault: &str) {
        let rows: usize = runs.iter().map(Range::len).sum();
        let first_s = self.log.time_s[runs[0].start] - self.origin_s;
        let count = if rows == 1 { "1 row, which was".to_owned() } else { format!("{rows} rows, which were") };
        let message = format!(
            "{fault} in {count} left out, first at {first_s:.0} s; `logger.find = false` takes every reading as it is"
        );
        self.warnings.push(Warning::new(code, message));
    }
}
