//! The logs as stretches without a gap, in an order that depends only on what they hold.

use std::cmp::Ordering;
use std::ops::Range;

use super::options::Job;
use crate::data::Log;
use crate::error::{Code, Error, Result, Warning, input, require};
use crate::estimate::{Aligned, MIN_SAMPLES};
use crate::model::Discretisation;
use crate::model::open::Row;
use crate::numeric::{each, range};

/// The temperature of a log that has none, beside others that do.
pub(crate) const ROOM_C: f64 = 25.0;

/// Neighbouring rows have nearly the same misfit, so only one row of each block is fitted. Blocks grow to the usual
/// length while a log keeps enough of them, and beyond that only for a log that would still have many.
const ENOUGH_BLOCKS: usize = 3000;
const USUAL_BLOCK: usize = 5;
const MANY_BLOCKS: usize = 20_000;
/// The parameters are held over a block, so it must stay short against the SOC's and the temperature's changes.
const LONGEST_BLOCK: usize = 16;

/// A log to calibrate on, with its own starting SOC if that is known.
pub(crate) struct Input {
    pub log: Log,
    pub soc0: Option<f64>,
}

pub(super) struct Stretch {
    /// Which log it is of, and its place there.
    pub log: usize,
    pub place: Range<usize>,
    pub rows: Vec<Row>,
    /// NaN where it does not count.
    pub voltage_v: Vec<f64>,
    /// The user's, of each row.
    pub weights: Vec<f64>,
    /// The last row of each block.
    pub block_ends: Vec<usize>,
}

impl Stretch {
    pub fn duration_s(&self) -> f64 {
        self.rows.iter().map(|row| row.step_s).sum()
    }

    /// The charge that it has given at each row, if its current sensor has this offset.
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

    /// Those with a voltage that counts.
    pub fn counted_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&k| !self.voltage_v[k].is_nan())
    }
}

pub(super) struct PreparedInput {
    /// Its place among the logs as they were given.
    pub given_as: usize,
    pub aligned: Aligned,
    pub soc0: Option<f64>,
}

pub(super) struct Logs {
    pub inputs: Vec<PreparedInput>,
    pub stretches: Vec<Stretch>,
    pub rule: Discretisation,
    /// The rule is only the default, and the calibration may find a better one.
    pub is_rule_open: bool,
    pub has_temperature: bool,
    /// The voltage's change over ten rows, for each ampere of the current's.
    pub resistance_ohm: f64,
    /// The root mean square.
    pub current_a: f64,
    pub step_s: f64,
    pub warnings: Vec<Warning>,
}

/// Any fixed order makes the sums, and so the model, the same to the bit for every order of the files.
fn by_content(a: &Input, b: &Input) -> Ordering {
    fn content(input: &Input) -> impl Iterator<Item = u64> {
        let log = &input.log;
        let columns = [&log.channels[0].voltage_v, &log.current_a, &log.time_s].into_iter().chain(&log.temperature_c);
        columns.flatten().chain(&input.soc0).map(|value| value.to_bits())
    }
    content(a).cmp(content(b)).then(a.log.name().cmp(b.log.name()))
}

/// Each block of `stride` rows ends on a row with a voltage, at a place that wanders so that no periodic load is missed.
fn block_ends(voltage_v: &[f64], stride: usize) -> Vec<usize> {
    // The first row is a block of its own, as the states start there.
    let mut ends = vec![0];
    for first in (1..voltage_v.len()).step_by(stride) {
        let length = stride.min(voltage_v.len() - first);
        let scrambled = ((first / stride) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
        let mut candidates = (0..length).map(|k| first + (scrambled as usize + k) % length);
        ends.push(candidates.find(|&row| !voltage_v[row].is_nan()).unwrap_or(first + length - 1));
    }
    ends
}

fn stretches_of(index: usize, aligned: &Aligned) -> Vec<Stretch> {
    let log = &aligned.log;
    let rows = Row::of_log(log, &aligned.driving_current_a(), ROOM_C);
    let weights = log.weight.clone().unwrap_or_else(|| vec![1.0; log.len()]);
    let logged_v = aligned.imputed_v.as_deref().unwrap_or(&log.channels[0].voltage_v);
    let counted = |(&volts, &weight): (&f64, &f64)| if weight > 0.0 { volts } else { f64::NAN };
    let voltage_v: Vec<f64> = logged_v.iter().zip(&weights).map(counted).collect();
    let count = |place: Range<usize>| voltage_v[place].iter().filter(|volts| !volts.is_nan()).count();

    let total = count(0..log.len());
    let stride = (total / ENOUGH_BLOCKS).clamp(1, USUAL_BLOCK).max(total / MANY_BLOCKS).min(LONGEST_BLOCK);
    let stretch = |place: Range<usize>| Stretch {
        log: index,
        rows: rows[place.clone()].to_vec(),
        voltage_v: voltage_v[place.clone()].to_vec(),
        weights: weights[place.clone()].to_vec(),
        block_ends: block_ends(&voltage_v[place.clone()], stride),
        place,
    };
    log.runs().filter(|place| count(place.clone()) >= MIN_SAMPLES).map(stretch).collect()
}

fn rough_resistance_ohm(stretches: &[Stretch]) -> f64 {
    let mut product = 0.0;
    let mut square = 0.0;
    for stretch in stretches {
        let tenth_rows: Vec<usize> = stretch.counted_rows().step_by(10).collect();
        for pair in tenth_rows.windows(2) {
            let rise_a = stretch.rows[pair[1]].current_a - stretch.rows[pair[0]].current_a;
            product -= rise_a * (stretch.voltage_v[pair[1]] - stretch.voltage_v[pair[0]]);
            square += rise_a * rise_a;
        }
    }
    product / square
}

fn check(log: &Log) -> Result<()> {
    require!(log.channels.len() == 1, "it has {} voltage columns; pick one with --voltage-column", log.channels.len());
    log.require_sign()
}

/// What most rows follow. A model has one.
fn commonest_rule(inputs: &[PreparedInput]) -> Discretisation {
    let rows_under = |&rule: &Discretisation| -> usize {
        inputs.iter().filter(|input| input.aligned.rule == rule).map(|input| input.aligned.log.len()).sum()
    };
    [Discretisation::Mean, Discretisation::Linear, Discretisation::Hold]
        .into_iter()
        .max_by_key(rows_under)
        .unwrap_or_default()
}

impl Logs {
    pub fn new(job: &Job, inputs: Vec<Input>) -> Result<Self> {
        require!(!inputs.is_empty(), "a calibration needs at least one log");
        for Input { log, .. } in &inputs {
            check(log).map_err(|error| input!("{}: {error}", log.name()))?;
        }
        let mut numbered: Vec<(usize, Input)> = inputs.into_iter().enumerate().collect();
        numbered.sort_by(|a, b| by_content(&a.1, &b.1));
        let prepare = |(given_as, Input { log, soc0 }): (usize, Input)| {
            let aligned = Aligned::new(&job.preparation, &log).map_err(|error| input!("{}: {error}", log.name()))?;
            Ok(PreparedInput { given_as, aligned, soc0 })
        };
        let inputs: Vec<PreparedInput> = each(numbered, prepare).into_iter().collect::<Result<_>>()?;

        let mut warnings = job.cell.warnings.clone();
        let mut stretches = Vec::new();
        let mut without_temperature = Vec::new();
        for (index, PreparedInput { aligned, .. }) in inputs.iter().enumerate() {
            let name = aligned.log.name();
            let of_log = stretches_of(index, aligned);
            require!(!of_log.is_empty(), "{name}: too few rows: it has no {MIN_SAMPLES} voltages without a gap");
            stretches.extend(of_log);
            warnings.extend(aligned.log.warnings.iter().map(|warning| warning.of_log(name)));
            without_temperature.extend(aligned.log.filled_temperature_c().is_none().then_some(name));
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
        // The preparation tells the rule by the shape of a CPE's response, which a user's circuit need not have.
        let is_rule_open = job.options.calibrate.circuit.is_some()
            && job.options.model.discretisation.is_none()
            && !inputs.iter().any(|input| input.aligned.has_filter());
        Ok(Self {
            rule: if is_rule_open { Discretisation::Hold } else { commonest_rule(&inputs) },
            is_rule_open,
            has_temperature,
            resistance_ohm,
            current_a: mean_square_a2.sqrt(),
            step_s: range(inputs.iter().map(|input| input.aligned.log.sampling().median_s)).0,
            warnings,
            inputs,
            stretches,
        })
    }

    pub fn longest_s(&self) -> f64 {
        range(self.stretches.iter().map(Stretch::duration_s)).1
    }

    /// A value at each fitted row.
    pub fn sample(&self, value: impl Fn(&Stretch, usize) -> f64) -> Vec<f64> {
        let mut values = Vec::new();
        for stretch in &self.stretches {
            let fitted = stretch.block_ends.iter().filter(|&&row| !stretch.voltage_v[row].is_nan());
            values.extend(fitted.map(|&row| value(stretch, row)));
        }
        values
    }
}
