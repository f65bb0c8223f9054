//! The `soc` command from start to end: it reads a log in parts, repairs each part, runs the filter over the rows, and
//! passes the finished rows to the caller. Consecutive parts overlap by one row, which gives the next row its step.

use std::borrow::Cow;
use std::sync::Arc;

use super::filter::{Filter, Reading};
use super::options::SocConfig;
use super::prior::Prior;
use super::result::{SocEstimate, SocRow};
use super::rows::{LoggedRow, RowBuilder};
use crate::data::{Batches, DataConfig, Log, Source, Want};
use crate::error::{Code, Error, Result, Warning, input, require};
use crate::estimate::{Settings, screen_and_repair};
use crate::model::open::Row;
use crate::numeric::finite_median;
use crate::progress::{Counter, Observer};
use crate::run::{LimitsConfig, ReserveEstimator};
use crate::saved::{Model, Runnable};

/// A file is repaired in parts of this many rows, whatever the size of its reader's batches.
const PART_ROWS: usize = 1 << 15;
/// A voltage that is outside the model's OCV range by this factor is of another battery, or in another unit.
const VOLTAGE_MISMATCH_FACTOR: f64 = 1.5;
/// A power limit is extrapolated if its current exceeds that of the calibration's logs by this factor.
const MAX_CURRENT_RATIO: f64 = 1.3;

pub(crate) struct Job<'a> {
    /// The model as it was saved.
    pub saved: &'a Model,
    /// The same model, ready to be stepped.
    pub model: Arc<Runnable>,
    pub options: SocConfig,
    pub limits: LimitsConfig,
    /// The settings for the repair of the readings.
    pub screening: &'a Settings,
    pub observer: &'a Observer,
}

/// The callback that takes each batch of finished rows.
type Sink<'a> = &'a mut dyn FnMut(&[SocRow]) -> Result<()>;

/// The state of one pass over a log.
struct Pass<'a> {
    job: &'a Job<'a>,
    /// The times between which rows are used, on the log's clock.
    span_s: [f64; 2],
    is_live: bool,
    /// The number of rows at the start of the next part that were already in the part before: 0 at first, and then 1.
    overlap_rows: usize,
    /// `None` until the first row within the span.
    builder: Option<RowBuilder>,
    /// The last temperature that was not blank.
    temperature_c: Option<f64>,
    /// The first warning with each code from the repairs of the parts.
    repair_warnings: Vec<Warning>,
}

impl Pass<'_> {
    fn start_filter(&self, part: &Log, first_row: &Row) -> Result<RowBuilder> {
        let Job { saved, model, options, limits, .. } = self.job;
        let voltage_v = finite_median(part.channels[0].voltage_v.iter().copied());
        let empty_v = model.ocv_v(0.0);
        let full_v = model.ocv_v(1.0);
        let plausible_v = empty_v / VOLTAGE_MISMATCH_FACTOR..=full_v * VOLTAGE_MISMATCH_FACTOR;
        require!(
            voltage_v.is_nan() || plausible_v.contains(&voltage_v),
            "the log's voltage is about {voltage_v:.2} V, and the model's OCV runs from {empty_v:.2} to {full_v:.2} V; check --voltage-column and --voltage-unit"
        );
        let prior = Prior::new(saved, model.clone(), part.temperature_c.is_some());
        let median_step_s = part.sampling().median_s;
        let step_s = if median_step_s.is_normal() { median_step_s } else { saved.step_s };
        let reserves = limits.has_any().then(|| ReserveEstimator::new(model, limits, options.horizon.0));
        let filter = Filter::new(prior, first_row, step_s, options.smooth);
        Ok(RowBuilder::new(filter, reserves, options.smooth))
    }

    /// Repairs a part and filters its rows. A live feed gets no repair beyond its reader's.
    fn add_part(&mut self, part: &Log, sink: Sink) -> Result<()> {
        require!(
            part.channels.len() == 1,
            "the log has {} voltage columns; pick one with --voltage-column",
            part.channels.len()
        );
        if part.current_a.iter().any(|&current| current != 0.0) {
            part.require_sign()?;
        }
        let log = if self.is_live { Cow::Borrowed(part) } else { screen_and_repair(self.job.screening, part).1 };
        for warning in &log.warnings {
            if self.repair_warnings.iter().all(|earlier| earlier.code != warning.code) {
                self.repair_warnings.push(warning.clone());
            }
        }
        for k in self.overlap_rows..log.len() {
            self.add_row(&log, k)?;
        }
        self.overlap_rows = 1;
        self.flush(sink)
    }

    fn add_row(&mut self, log: &Log, k: usize) -> Result<()> {
        if let Some(temperatures_c) = &log.temperature_c
            && !temperatures_c[k].is_nan()
        {
            self.temperature_c = Some(temperatures_c[k]);
        }
        if !(self.span_s[0]..=self.span_s[1]).contains(&log.time_s[k]) {
            return Ok(());
        }
        let mut row =
            Row::without_step(log.current_a[k], self.temperature_c.unwrap_or(self.job.model.open.reference_c));
        let builder = match &mut self.builder {
            Some(builder) => {
                row.step_s = log.time_s[k] - log.time_s[k - 1];
                row.previous_current_a = log.current_a[k - 1];
                builder
            }
            None => self.builder.insert(self.start_filter(log, &row)?),
        };
        let has_weight = log.weight.as_ref().is_none_or(|weight| weight[k] > 0.0);
        let voltage_v = if has_weight { log.channels[0].voltage_v[k] } else { f64::NAN };
        builder.add(LoggedRow {
            time_s: log.time_s[k],
            reading: Reading { row, voltage_v },
            follows_gap: row.step_s > 0.0 && log.gaps.binary_search(&k).is_ok(),
            bms_soc: log.soc.as_ref().map(|soc| soc[k]),
        })
    }

    /// Whether enough rows are waiting to make a part. A live feed makes one as soon as it has a new row.
    fn is_part_ready(&self, waiting_rows: usize) -> bool {
        if self.is_live { waiting_rows > self.overlap_rows } else { waiting_rows > PART_ROWS }
    }

    /// Passes the finished rows to the sink.
    fn flush(&mut self, sink: Sink) -> Result<()> {
        let Some(builder) = &mut self.builder else { return Ok(()) };
        let finished = std::mem::take(&mut builder.finished);
        if finished.is_empty() { Ok(()) } else { sink(&finished) }
    }
}

impl Job<'_> {
    /// The warnings about the model, and about power limits beyond its data.
    fn model_warnings(&self, builder: &RowBuilder, has_temperature: bool) -> Vec<Warning> {
        let mut warnings = Vec::from_iter(self.saved.unidentified_warning("the SOC rests on"));
        if self.saved.relative_soc && self.model.capacity_ah.total_cmp(&self.saved.capacity_ah).is_eq() {
            let message = format!(
                "this model was fitted without an SOC: its SOC runs from 0 to 1 over the {:.4} Ah that the fitted log moved",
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
        if let Some(reserves) = &builder.reserves
            && let Some(calibrated) = &self.saved.calibrated
        {
            let [charge_a, discharge_a] = reserves.current_range_a();
            let [low_a, high_a] = calibrated.coverage.current_range_a(None);
            if charge_a < MAX_CURRENT_RATIO * low_a || discharge_a > MAX_CURRENT_RATIO * high_a {
                let message = format!(
                    "the power limits need currents from {charge_a:.1} to {discharge_a:.1} A, and the model's logs had {low_a:.1} to {high_a:.1} A; they are extrapolated, and ignore any limit of current or temperature"
                );
                warnings.push(Warning::new(Code::Extrapolated, message));
            }
        }
        warnings
    }

    /// Estimates the SOC along a log. The rows go to `sink`, and the result has none.
    pub fn run(&self, source: Source, data: &DataConfig, sink: Sink) -> Result<SocEstimate> {
        self.limits.check()?;
        require!(self.options.horizon.0 > 0.0, "--horizon (`soc.horizon`) must be above 0");
        let mut batches = Batches::open(source, data, Want::Health)?;
        let mut pass = Pass {
            job: self,
            span_s: [0.0; 2],
            is_live: batches.is_live(),
            overlap_rows: 0,
            builder: None,
            temperature_c: None,
            repair_warnings: Vec::new(),
        };
        let counter = Counter::new(self.observer, None);
        let mut pending = Log::default();
        let mut origin_s = 0.0;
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
            while pass.is_part_ready(pending.len() - first) {
                let end = pending.len().min(first + PART_ROWS);
                pass.add_part(&pending.slice(first..end), sink)?;
                first = end - 1;
                counter.tick()?;
            }
            pending.remove_first(first);
            if pending.time_s[0] > pass.span_s[1] {
                break;
            }
        }
        if pending.len() > pass.overlap_rows {
            pass.add_part(&pending, sink)?;
        }
        if let Some(builder) = &mut pass.builder {
            builder.end_stretch()?;
        }
        pass.flush(sink)?;

        let no_rows = || input!("too few rows: --from and --until leave nothing of the log");
        let builder = pass.builder.ok_or_else(no_rows)?;
        if !builder.tally.has_voltages() {
            return Err(Error::NoResult("the log has no usable voltage, so nothing shows its SOC".to_owned()));
        }
        let model_warnings = self.model_warnings(&builder, pass.temperature_c.is_some());
        let RowBuilder { tally, filter, .. } = builder;
        let name = pending.name().to_owned();
        let mut estimate = tally.into_estimate(&filter, self.options.smooth, name).ok_or_else(no_rows)?;
        let episodes = batches.episodes().within(pass.span_s).shifted(-origin_s);
        let alarms = episodes.warnings(pending.epoch.map(|epoch| epoch.later(origin_s)));
        estimate.warnings =
            [alarms, batches.warnings(), pass.repair_warnings, model_warnings, estimate.warnings].concat();
        Ok(estimate)
    }
}
