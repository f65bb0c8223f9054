//! The SOC of a log from top to bottom: reading it in parts, repairing each, and handing on its rows.

use std::borrow::Cow;
use std::sync::Arc;

use super::course::{Course, Logged};
use super::filter::{Filter, Reading};
use super::options::SocConfig;
use super::prior::Prior;
use super::result::{SocEstimate, SocRow};
use crate::data::{Batches, DataConfig, Log, Source, Want};
use crate::error::{Code, Error, Result, Warning, input, require};
use crate::estimate::{Settings, repaired};
use crate::model::open::Row;
use crate::numeric::finite_median;
use crate::progress::{Counter, Observer};
use crate::run::{LimitsConfig, Reserves};
use crate::saved::{Model, Runnable};

/// A file is repaired in parts of so many rows, however its reader cuts it.
const PART_ROWS: usize = 1 << 15;
/// A voltage that is this factor from all of the model's OCVs is of another battery, or in another unit.
const OTHER_BATTERY: f64 = 1.5;
/// Of a pulse's current, beyond that of the calibration's logs.
const MORE_CURRENT: f64 = 1.3;

pub(crate) struct Job<'a> {
    pub saved: &'a Model,
    pub model: Arc<Runnable>,
    pub options: SocConfig,
    pub limits: LimitsConfig,
    /// How readings are repaired.
    pub screening: &'a Settings,
    pub observer: &'a Observer,
}

/// Takes each batch of finished rows.
type Sink<'a> = &'a mut dyn FnMut(&[SocRow]) -> Result<()>;

/// A log as far as it has been read.
struct Pass<'a> {
    job: &'a Job<'a>,
    /// On the log's own clock.
    span_s: [f64; 2],
    is_live: bool,
    course: Option<Course>,
    last_c: Option<f64>,
    /// The first of each kind from the parts' repairs.
    warnings: Vec<Warning>,
}

impl Pass<'_> {
    fn begin(&self, part: &Log, first: &Row) -> Result<Course> {
        let Job { saved, model, options, limits, .. } = self.job;
        let voltage_v = finite_median(part.channels[0].voltage_v.iter().copied());
        let [empty_v, full_v] = [0.0, 1.0].map(|soc| model.ocv_v(soc));
        require!(
            voltage_v.is_nan() || (empty_v / OTHER_BATTERY..=full_v * OTHER_BATTERY).contains(&voltage_v),
            "the log's voltage is about {voltage_v:.2} V, and the model's OCV runs from {empty_v:.2} to {full_v:.2} V; check --voltage-column and --voltage-unit"
        );
        let prior = Prior::new(saved, model.clone(), part.temperature_c.is_some());
        let step_s = Some(part.sampling().median_s).filter(|step_s| step_s.is_normal()).unwrap_or(saved.step_s);
        let reserves = limits.is_given().then(|| Reserves::new(model, limits, options.horizon.0));
        Ok(Course::new(Filter::new(prior, first, step_s, options.smooth), reserves, options.smooth))
    }

    /// Its first row is the last of the part before, if `overlaps`. A live feed is taken as its reader leaves it.
    fn add(&mut self, part: &Log, overlaps: bool, each: Sink) -> Result<()> {
        require!(
            part.channels.len() == 1,
            "the log has {} voltage columns; pick one with --voltage-column",
            part.channels.len()
        );
        if part.current_a.iter().any(|&current| current != 0.0) {
            part.require_sign()?;
        }
        let log = if self.is_live { Cow::Borrowed(part) } else { repaired(self.job.screening, part).1 };
        for warning in &log.warnings {
            if self.warnings.iter().all(|earlier| earlier.code != warning.code) {
                self.warnings.push(warning.clone());
            }
        }
        for k in usize::from(overlaps)..log.len() {
            self.last_c = log
                .temperature_c
                .as_ref()
                .map(|celsius| celsius[k])
                .filter(|celsius| !celsius.is_nan())
                .or(self.last_c);
            if !(self.span_s[0]..=self.span_s[1]).contains(&log.time_s[k]) {
                continue;
            }
            let mut row = Row::at_once(log.current_a[k], self.last_c.unwrap_or(self.job.model.open.reference_c));
            let course = match &mut self.course {
                Some(course) => {
                    row.step_s = log.time_s[k] - log.time_s[k - 1];
                    row.previous_current_a = log.current_a[k - 1];
                    course
                }
                None => self.course.insert(self.begin(&log, &row)?),
            };
            let counts = log.weight.as_ref().is_none_or(|weight| weight[k] > 0.0);
            course.add(Logged {
                time_s: log.time_s[k],
                reading: Reading { row, voltage_v: if counts { log.channels[0].voltage_v[k] } else { f64::NAN } },
                follows_gap: row.step_s > 0.0 && log.gaps.binary_search(&k).is_ok(),
                bms_soc: log.soc.as_ref().map(|soc| soc[k]),
            })?;
        }
        self.hand_on(each)
    }

    fn hand_on(&mut self, each: Sink) -> Result<()> {
        let finished = self.course.as_mut().map(|course| std::mem::take(&mut course.finished)).unwrap_or_default();
        if finished.is_empty() { Ok(()) } else { each(&finished) }
    }
}

impl Job<'_> {
    /// Those that the model and the pulses give.
    fn warnings(&self, course: &Course, has_temperature: bool) -> Vec<Warning> {
        let mut warnings = Vec::from_iter(self.saved.calibration_doubts("the SOC rests on"));
        if self.saved.relative_soc && self.model.capacity_ah.total_cmp(&self.saved.capacity_ah).is_eq() {
            let message = format!(
                "this model was fitted without an SOC: its own runs from 0 to 1 over the {:.4} Ah that the fitted log moved",
                self.saved.capacity_ah
            );
            warnings.push(Warning::new(Code::RelativeSoc, message));
        }
        if self.saved.warnings.iter().any(|warning| warning.is(Code::OcvEstimated)) {
            let message = "this model's OCV curve was estimated from its logs, so its scale of SOC may be a point or more off, which the band does not include; give `calibrate` a measured curve with --ocv";
            warnings.push(Warning::new(Code::OcvEstimated, message));
        }
        if !has_temperature && self.model.needs_temperature() {
            let message = format!(
                "the log has no temperature, and was taken to be at {} C; give --temperature",
                self.model.open.reference_c
            );
            warnings.push(Warning::new(Code::TemperatureAssumed, message));
        }
        if let Some((reserves, calibrated)) = course.reserves.as_ref().zip(self.saved.calibrated.as_ref()) {
            let [charge_a, discharge_a] = reserves.largest_currents_a();
            let [low_a, high_a] = calibrated.coverage.currents_a(None);
            if charge_a < MORE_CURRENT * low_a || discharge_a > MORE_CURRENT * high_a {
                let message = format!(
                    "the power limits need currents from {charge_a:.1} to {discharge_a:.1} A, and the model's logs had {low_a:.1} to {high_a:.1} A; they are extrapolated, and know no limit of current or temperature"
                );
                warnings.push(Warning::new(Code::Extrapolated, message));
            }
        }
        warnings
    }

    /// The result has no rows: `each` gets them.
    pub fn run(&self, source: Source, data: &DataConfig, each: Sink) -> Result<SocEstimate> {
        self.limits.check()?;
        require!(self.options.horizon.0 > 0.0, "--horizon (`soc.horizon`) must be above 0");
        let mut batches = Batches::open(source, data, Want::Health)?;
        let is_live = batches.is_live();
        let mut pass = Pass { job: self, span_s: [0.0; 2], is_live, course: None, last_c: None, warnings: Vec::new() };
        let counter = Counter::new(self.observer, None);
        let mut pending = Log::default();
        let mut origin_s = 0.0;
        let mut overlaps = false;
        while let Some(batch) = batches.next()? {
            if batch.time_s.is_empty() {
                continue;
            }
            if pending.time_s.is_empty() {
                origin_s = batch.origin_s();
                pass.span_s = batches.span_s(&batch)?.map(|time_s| origin_s + time_s);
            }
            pending.append(Log { cell_readings: None, warnings: Vec::new(), ..batch });
            let mut first = 0;
            while pending.len() - first > if is_live { usize::from(overlaps) } else { PART_ROWS } {
                let end = pending.len().min(first + PART_ROWS);
                pass.add(&pending.slice(first..end), overlaps, each)?;
                first = end - 1;
                overlaps = true;
                counter.tick()?;
            }
            pending.remove_first(first);
            if pending.time_s[0] > pass.span_s[1] {
                break;
            }
        }
        if pending.len() > usize::from(overlaps) {
            pass.add(&pending, overlaps, each)?;
        }
        pass.course.iter_mut().try_for_each(Course::end_stretch)?;
        pass.hand_on(each)?;

        let nothing = || input!("too few rows: --from and --until leave nothing of the log");
        let course = pass.course.ok_or_else(nothing)?;
        if !course.tally.has_voltages() {
            return Err(Error::NoResult("the log has no usable voltage, so nothing shows its SOC".to_owned()));
        }
        let of_job = self.warnings(&course, pass.last_c.is_some());
        let Course { tally, filter, .. } = course;
        let mut estimate =
            tally.conclude(&filter, self.options.smooth, pending.name().to_owned()).ok_or_else(nothing)?;
        let episodes = batches.episodes().within(pass.span_s).shifted(-origin_s);
        let alarms = episodes.warnings(pending.epoch.map(|epoch| epoch.later(origin_s)));
        estimate.warnings = [alarms, batches.warnings(), pass.warnings, of_job, estimate.warnings].concat();
        Ok(estimate)
    }
}
