//! Prepares the logs, sorts them by their content, and cuts them into stretches without a gap.
//!
//! A stretch is divided into *blocks* of a few rows. The model's parameters are held over a block, and only its last
//! row is fitted, since neighbouring rows have nearly the same misfit.

use std::cmp::Ordering;
use std::ops::Range;

use super::options::Job;
use crate::data::Log;
use crate::error::{Code, Error, Result, Warning, input, require};
use crate::estimate::{Aligned, MIN_SAMPLES};
use crate::model::Discretisation;
use crate::model::open::Row;
use crate::numeric::{parallel_map, range};

/// The temperature of a log that has none, beside others that do.
pub(crate) const ROOM_C: f64 = 25.0;

/// Blocks grow towards [`USUAL_BLOCK_ROWS`] as long as the log keeps this many of them.
const ENOUGH_BLOCKS: usize = 3000;
const USUAL_BLOCK_ROWS: usize = 5;
/// Blocks grow beyond the usual length only as long as the log keeps this many of them.
const MANY_BLOCKS: usize = 20_000;
/// The parameters are held over a block, so it must stay short against the SOC's and the temperature's changes.
const MAX_BLOCK_ROWS: usize = 16;

/// A log to calibrate on, with its starting SOC if that is known.
pub(crate) struct Input {
    pub log: Log,
    pub soc0: Option<f64>,
}

pub(super) struct Stretch {
    /// The index of the stretch's log.
    pub log: usize,
    pub rows_in_log: Range<usize>,
    pub rows: Vec<Row>,
    /// The measured voltage. It is NaN where it is missing or has no weight.
    pub voltage_v: Vec<f64>,
    /// The user's weight of each row.
    pub weights: Vec<f64>,
    /// The last row of each block.
    pub block_ends: Vec<usize>,
}

impl Stretch {
    pub fn duration_s(&self) -> f64 {
        self.rows.iter().map(|row| row.step_s).sum()
    }

    /// The charge that has been discharged up to each row, if the current sensor has this offset.
    pub fn charge_as(&self, rule: Discretisation, offset_a: f64) -> Vec<f64> {
        let mut total_as = 0.0;
        let mut charge_as = Vec::with_capacity(self.rows.len());
        for row in &self.rows {
            total_as += row.mean_current_a(rule, offset_a) * row.step_s;
            charge_as.push(total_as);
        }
        charge_as
    }

    /// Each block's last row, and all of its rows.
    pub fn blocks(&self) -> impl Iterator<Item = (usize, &[Row])> {
        let firsts = std::iter::once(0).chain(self.block_ends.iter().map(|last| last + 1));
        firsts.zip(&self.block_ends).map(|(first, &last)| (last, &self.rows[first..=last]))
    }

    /// The rows whose voltage is present and has a weight.
    pub fn rows_with_voltage(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&k| !self.voltage_v[k].is_nan())
    }
}

pub(super) struct PreparedInput {
    /// The log's index in the order in which the logs were given.
    pub original_index: usize,
    pub aligned: Aligned,
    pub soc0: Option<f64>,
}

pub(super) struct Logs {
    pub inputs: Vec<PreparedInput>,
    pub stretches: Vec<Stretch>,
    /// What the current does between rows.
    pub rule: Discretisation,
    /// Whether `rule` is only the default, so that the calibration may choose a better one.
    pub is_rule_undecided: bool,
    pub has_temperature: bool,
    /// A rough resistance, from the changes of the voltage and the current over ten rows.
    pub resistance_ohm: f64,
    pub rms_current_a: f64,
    /// The shortest of the logs' median sampling steps.
    pub step_s: f64,
    pub warnings: Vec<Warning>,
}

/// Any fixed order makes the sums, and so the model, the same to the bit for every order of the files.
fn compare_by_content(a: &Input, b: &Input) -> Ordering {
    fn content(input: &Input) -> impl Iterator<Item = u64> {
        let log = &input.log;
        let columns = [&log.channels[0].voltage_v, &log.current_a, &log.time_s].into_iter().chain(&log.temperature_c);
        columns.flatten().chain(&input.soc0).map(|value| value.to_bits())
    }
    content(a).cmp(content(b)).then(a.log.name().cmp(b.log.name()))
}

/// The last row of each block. One is chosen from each run of `block_rows` rows, with a voltage if possible. Its
/// position in the run comes from a multiplicative hash, so that the fitted rows do not alias with a periodic load.
fn block_ends(voltage_v: &[f64], block_rows: usize) -> Vec<usize> {
    // The first row is a block of its own, as the states start there.
    let mut ends = vec![0];
    for first in (1..voltage_v.len()).step_by(block_rows) {
        let length = block_rows.min(voltage_v.len() - first);
        let hash = ((first / block_rows) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
        let mut candidates = (0..length).map(|k| first + (hash as usize + k) % length);
        ends.push(candidates.find(|&row| !voltage_v[row].is_nan()).unwrap_or(first + length - 1));
    }
    ends
}

fn split_at_gaps(index: usize, aligned: &Aligned) -> Vec<Stretch> {
    let log = &aligned.log;
    let rows = Row::of_log(log, &aligned.driving_current_a(), ROOM_C);
    let weights = log.weight.clone().unwrap_or_else(|| vec![1.0; log.len()]);
    let logged_v = aligned.imputed_v.as_deref().unwrap_or(&log.channels[0].voltage_v);
    let unless_weightless = |(&volts, &weight): (&f64, &f64)| if weight > 0.0 { volts } else { f64::NAN };
    let voltage_v: Vec<f64> = logged_v.iter().zip(&weights).map(unless_weightless).collect();
    let voltage_count =
        |rows_in_log: Range<usize>| voltage_v[rows_in_log].iter().filter(|volts| !volts.is_nan()).count();

    let total = voltage_count(0..log.len());
    let block_rows = (total / ENOUGH_BLOCKS).clamp(1, USUAL_BLOCK_ROWS).max(total / MANY_BLOCKS).min(MAX_BLOCK_ROWS);
    let stretch = |rows_in_log: Range<usize>| Stretch {
        log: index,
        rows: rows[rows_in_log.clone()].to_vec(),
        voltage_v: voltage_v[rows_in_log.clone()].to_vec(),
        weights: weights[rows_in_log.clone()].to_vec(),
        block_ends: block_ends(&voltage_v[rows_in_log.clone()], block_rows),
        rows_in_log,
    };
    log.runs().filter(|rows_in_log| voltage_count(rows_in_log.clone()) >= MIN_SAMPLES).map(stretch).collect()
}

/// The least-squares slope of the voltage's fall against the current's rise, between every tenth row.
fn rough_resistance_ohm(stretches: &[Stretch]) -> f64 {
    let mut product = 0.0;
    let mut square = 0.0;
    for stretch in stretches {
        let tenth_rows: Vec<usize> = stretch.rows_with_voltage().step_by(10).collect();
        for pair in tenth_rows.windows(2) {
            let rise_a = stretch.rows[pair[1]].current_a - stretch.rows[pair[0]].current_a;
            product -= rise_a * (stretch.voltage_v[pair[1]] - stretch.voltage_v[pair[0]]);
            square += rise_a * rise_a;
        }
    }
    product / square
}

fn check_log(log: &Log) -> Result<()> {
    require!(log.channels.len() == 1, "it has {} voltage columns; pick one with --voltage-column", log.channels.len());
    log.require_sign()
}

/// The discretisation that most rows follow, since a model has only one for all logs.
fn commonest_discretisation(inputs: &[PreparedInput]) -> Discretisation {
    let rows_under = |&rule: &Discretisation| -> usize {
        inputs.iter().filter(|input| input.aligned.discretisation == rule).map(|input| input.aligned.log.len()).sum()
    };
    [Discretisation::Mean, Discretisation::Linear, Discretisation::Hold]
        .into_iter()
        .max_by_key(rows_under)
        .unwrap_or_default()
}

/// Checks and sorts the logs, and aligns each one's current with its voltage.
fn prepare_inputs(job: &Job, inputs: Vec<Input>) -> Result<Vec<PreparedInput>> {
    require!(!inputs.is_empty(), "a calibration needs at least one log");
    for Input { log, .. } in &inputs {
        check_log(log).map_err(|error| input!("{}: {error}", log.name()))?;
    }
    let mut numbered: Vec<(usize, Input)> = inputs.into_iter().enumerate().collect();
    numbered.sort_by(|(_, a), (_, b)| compare_by_content(a, b));
    let prepare = |(original_index, Input { log, soc0 }): (usize, Input)| {
        let aligned = Aligned::new(&job.preparation, &log).map_err(|error| input!("{}: {error}", log.name()))?;
        Ok(PreparedInput { original_index, aligned, soc0 })
    };
    parallel_map(numbered, prepare).into_iter().collect()
}

impl Logs {
    pub fn new(job: &Job, inputs: Vec<Input>) -> Result<Self> {
        let inputs = prepare_inputs(job, inputs)?;
        let mut warnings = job.cell.warnings.clone();
        let mut stretches = Vec::new();
        let mut without_temperature = Vec::new();
        for (index, PreparedInput { aligned, .. }) in inputs.iter().enumerate() {
            let name = aligned.log.name();
            let log_stretches = split_at_gaps(index, aligned);
            require!(!log_stretches.is_empty(), "{name}: too few rows: it has no {MIN_SAMPLES} voltages without a gap");
            stretches.extend(log_stretches);
            warnings.extend(aligned.log.warnings.iter().map(|warning| warning.of_log(name)));
            if aligned.log.filled_temperature_c().is_none() {
                without_temperature.push(name);
            }
        }
        let has_temperature = without_temperature.len() < inputs.len();
        if has_temperature && !without_temperature.is_empty() {
            let names = without_temperature.join(", ");
            let message = format!("{names} has no temperature, and was taken to be at {ROOM_C} C");
            warnings.push(Warning::new(Code::TemperatureAssumed, message));
        }

        let resistance_ohm = rough_resistance_ohm(&stretches);
        if !(resistance_ohm > 0.0 && resistance_ohm.is_finite()) {
            let reason = "the voltage does not fall as the current rises; a calibration needs a current that changes, with the right sign (--discharge)";
            return Err(Error::NoResult(reason.to_owned()));
        }
        let rows = stretches.iter().flat_map(|stretch| &stretch.rows);
        let mean_square_a2 = rows.clone().map(|row| row.current_a.powi(2)).sum::<f64>() / rows.count() as f64;
        // The preparation infers the discretisation from the shape of a CPE's response, which a user's circuit need not
        // have.
        let is_rule_undecided = job.options.calibrate.circuit.is_some()
            && job.options.model.discretisation.is_none()
            && !inputs.iter().any(|input| input.aligned.has_filter());
        Ok(Self {
            rule: if is_rule_undecided { Discretisation::Hold } else { commonest_discretisation(&inputs) },
            is_rule_undecided,
            has_temperature,
            resistance_ohm,
            rms_current_a: mean_square_a2.sqrt(),
            step_s: range(inputs.iter().map(|input| input.aligned.log.sampling().median_s)).0,
            warnings,
            inputs,
            stretches,
        })
    }

    /// The duration of the longest stretch.
    pub fn longest_s(&self) -> f64 {
        range(self.stretches.iter().map(Stretch::duration_s)).1
    }

    /// Evaluates a function of a stretch and a row at each fitted row.
    pub fn at_fitted_rows(&self, value: impl Fn(&Stretch, usize) -> f64) -> Vec<f64> {
        let mut values = Vec::new();
        for stretch in &self.stretches {
            let fitted = stretch.block_ends.iter().filter(|&&row| !stretch.voltage_v[row].is_nan());
            values.extend(fitted.map(|&row| value(stretch, row)));
        }
        values
    }
}
