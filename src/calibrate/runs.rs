//! The logs as runs without a gap, each with its SOC and its temperature.

use crate::data::{Cell, Log, OcvCurve};
use crate::error::{Code, Result, Warning, input, require};
use crate::estimate::{MIN_SAMPLES, Probe, Settings, find_soc0, realigned};
use crate::model::Discretisation;
use crate::numeric::{each, median, range};

pub(super) struct Run {
    /// Which log it is of, and its first row there.
    pub log: usize,
    pub first_row: usize,
    pub time_s: Vec<f64>,
    pub current_a: Vec<f64>,
    /// NaN where it does not count.
    pub voltage_v: Vec<f64>,
    pub temperature_c: Vec<f64>,
    pub soc: Vec<f64>,
    pub weight: Option<Vec<f64>>,
    /// Whether the user gave its SOC.
    pub is_soc_known: bool,
}

pub(super) struct Runs {
    pub runs: Vec<Run>,
    pub logs: usize,
    /// Of each log, one row in so many is fitted. All drive the model.
    pub strides: Vec<usize>,
    pub rule: Discretisation,
    pub ocv: OcvCurve,
    pub capacity_ah: f64,
    pub relative_soc: bool,
    pub has_temperature: bool,
    /// The voltage's change over ten rows, for each ampere of the current's.
    pub resistance_ohm: f64,
    pub current_a: f64,
    pub step_s: f64,
    pub warnings: Vec<Warning>,
}

/// The temperature of a log that has none, beside others that do.
pub(super) const ROOM_C: f64 = 25.0;

/// Neighbouring rows have nearly the same misfit, so a long log loses little if only some of them are fitted.
const ENOUGH_ROWS: usize = 3000;
const LONGEST_STRIDE: usize = 5;

impl Run {
    pub fn duration_s(&self) -> f64 {
        self.time_s[self.time_s.len() - 1] - self.time_s[0]
    }

    /// `(charge, volts)` with the ohmic drop roughly added back.
    fn probes(&self, charge_as: &[f64], resistance_ohm: f64, count: usize) -> Vec<Probe> {
        let probe = |k: usize| Probe {
            charge_as: charge_as[k],
            rested_v: self.voltage_v[k] + resistance_ohm * self.current_a[k],
        };
        let present: Vec<usize> = (0..charge_as.len()).filter(|&k| !self.voltage_v[k].is_nan()).collect();
        present.iter().step_by(present.len().div_ceil(count)).map(|&k| probe(k)).collect()
    }
}

fn runs_of(index: usize, log: &Log) -> impl Iterator<Item = Run> {
    let temperature_c = log.filled_temperature_c().unwrap_or_else(|| vec![ROOM_C; log.len()]);
    let counts = |k: usize| log.weight.as_ref().is_none_or(|weight| weight[k] > 0.0);
    let run = move |rows: std::ops::Range<usize>| Run {
        log: index,
        first_row: rows.start,
        time_s: log.time_s[rows.clone()].to_vec(),
        current_a: log.current_a[rows.clone()].to_vec(),
        voltage_v: rows.clone().map(|k| if counts(k) { log.channels[0].voltage_v[k] } else { f64::NAN }).collect(),
        temperature_c: temperature_c[rows.clone()].to_vec(),
        soc: log.soc.as_ref().map_or_else(Vec::new, |soc| soc[rows.clone()].to_vec()),
        weight: log.weight.as_ref().map(|weight| weight[rows].to_vec()),
        is_soc_known: log.soc.is_some(),
    };
    log.runs().map(run).filter(|run| run.voltage_v.iter().filter(|volts| !volts.is_nan()).count() >= MIN_SAMPLES)
}

fn rough_resistance_ohm(runs: &[Run]) -> f64 {
    let (mut product, mut square) = (0.0, 0.0);
    for run in runs {
        let present: Vec<usize> = (0..run.time_s.len()).filter(|&k| !run.voltage_v[k].is_nan()).step_by(10).collect();
        for pair in present.windows(2) {
            let rise_a = run.current_a[pair[1]] - run.current_a[pair[0]];
            (product, square) =
                (product - rise_a * (run.voltage_v[pair[1]] - run.voltage_v[pair[0]]), square + rise_a * rise_a);
        }
    }
    product / square
}

/// A curve that rises, through the medians of `[soc, volts]` samples. The correction refines it.
fn rough_curve(mut samples: Vec<[f64; 2]>) -> Result<OcvCurve> {
    const POINTS: usize = 24;
    samples.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let middle =
        |group: &[[f64; 2]]| [0, 1].map(|k| median(&mut group.iter().map(|sample| sample[k]).collect::<Vec<_>>()));
    let mut points: Vec<[f64; 2]> = samples.chunks(samples.len().div_ceil(POINTS).max(1)).map(middle).collect();
    points.dedup_by(|next, before| next[0] - before[0] < 1e-6);
    let mut volts: Vec<f64> = points.iter().map(|point| point[1]).collect();
    volts.sort_by(f64::total_cmp);
    points.iter_mut().zip(volts).for_each(|(point, volts)| point[1] = volts);
    OcvCurve::try_from(points).map_err(|_| input!("the logs move too little charge to show an OCV curve; give --ocv"))
}

impl Runs {
    pub fn new(settings: &Settings, logs: &[Log]) -> Result<Self> {
        require!(!logs.is_empty(), "a calibration needs at least one log");
        for log in logs {
            let named = |error| input!("{}: {error}", log.name());
            require!(
                log.channels.len() == 1,
                "{}: it has {} voltage columns; pick one with --voltage-column",
                log.name(),
                log.channels.len()
            );
            log.require_sign().map_err(named)?;
        }
        let aligned = each(logs.iter().collect(), |log| realigned(settings, log));
        let rows_under = |rule| aligned.iter().filter(|(_, own)| *own == rule).map(|(log, _)| log.len()).sum::<usize>();
        let rules = [Discretisation::Mean, Discretisation::Linear, Discretisation::Hold];
        let rule = rules.into_iter().max_by_key(|&rule| rows_under(rule)).unwrap_or_default();
        let mut runs: Vec<Run> = aligned.iter().enumerate().flat_map(|(k, (log, _))| runs_of(k, log)).collect();
        let mut warnings = settings.cell.warnings.clone();
        for (k, (log, _)) in aligned.iter().enumerate() {
            require!(
                runs.iter().any(|run| run.log == k),
                "{}: too few rows: it has no {MIN_SAMPLES} voltages without a gap",
                log.name()
            );
            let named = |warning: &Warning| warning.of_log(log.name());
            warnings.extend(log.warnings.iter().map(named));
        }
        let without: Vec<&str> =
            logs.iter().filter(|log| log.filled_temperature_c().is_none()).map(Log::name).collect();
        if !without.is_empty() && without.len() < logs.len() {
            let message = format!("{} has no temperature, and was taken to be at {ROOM_C} C", without.join(", "));
            warnings.push(Warning::new(Code::TemperatureAssumed, message));
        }
        let resistance_ohm = rough_resistance_ohm(&runs);
        if !(resistance_ohm > 0.0 && resistance_ohm.is_finite()) {
            let reason = "the voltage does not fall as the current rises; a calibration needs a current that changes, with the right sign (--discharge)";
            return Err(crate::Error::NoResult(reason.to_owned()));
        }
        let (ocv, capacity_ah, relative_soc) = place_on_curve(&mut runs, logs, &settings.cell, rule, resistance_ohm)?;
        if settings.cell.ocv.is_none() {
            let message = "there is no OCV curve, so it comes from the logs, and may take up some of the slow response; --ocv gives one";
            warnings.push(Warning::new(Code::OcvEstimated, message));
        }
        let currents = runs.iter().flat_map(|run| &run.current_a);
        let current_a =
            (currents.clone().map(|current| current * current).sum::<f64>() / currents.count() as f64).sqrt();
        let step_s = range(logs.iter().map(|log| log.sampling().median_s)).0;
        let voltages = |k: usize| {
            runs.iter()
                .filter(|run| run.log == k)
                .flat_map(|run| &run.voltage_v)
                .filter(|volts| !volts.is_nan())
                .count()
        };
        let strides = (0..logs.len()).map(|k| (voltages(k) / ENOUGH_ROWS).clamp(1, LONGEST_STRIDE)).collect();
        let has_temperature = without.len() < logs.len();
        Ok(Self {
            runs,
            logs: logs.len(),
            strides,
            rule,
            ocv,
            capacity_ah,
            relative_soc,
            has_temperature,
            resistance_ohm,
            current_a,
            step_s,
            warnings,
        })
    }

    pub fn longest_s(&self) -> f64 {
        range(self.runs.iter().map(Run::duration_s)).1
    }

    /// Of the rows that count.
    pub fn range_of(&self, of: fn(&Run) -> &[f64]) -> [f64; 2] {
        let counted =
            self.runs.iter().flat_map(|run| of(run).iter().zip(&run.voltage_v).filter(|(_, volts)| !volts.is_nan()));
        range(counted.map(|(&value, _)| value)).into()
    }
}

/// Gives each run its SOC. Returns the curve, the capacity, and whether the SOC is only relative.
fn place_on_curve(
    runs: &mut [Run],
    logs: &[Log],
    cell: &Cell,
    rule: Discretisation,
    ohms: f64,
) -> Result<(OcvCurve, f64, bool)> {
    require!(cell.ocv.is_none() || cell.capacity_ah.is_some(), "an OCV table needs --capacity");
    require!(
        cell.capacity_ah.is_some() || !runs.iter().any(|run| run.is_soc_known),
        "`data.soc_column` needs --capacity"
    );
    let charges_as: Vec<Vec<f64>> = runs.iter().map(|run| rule.charge_as(&run.time_s, &run.current_a, 0.0)).collect();
    let spans: Vec<(f64, f64)> = charges_as.iter().map(|charge_as| range(charge_as.iter().copied())).collect();
    let widest =
        (0..runs.len()).max_by(|&a, &b| (spans[a].1 - spans[a].0).total_cmp(&(spans[b].1 - spans[b].0))).unwrap_or(0);
    let capacity_as = cell.capacity_ah.map_or(spans[widest].1 - spans[widest].0, |capacity| 3600.0 * capacity);
    let counted =
        |k: usize, soc0: f64| charges_as[k].iter().map(|charge| soc0 - charge / capacity_as).collect::<Vec<f64>>();

    for (k, run) in runs.iter_mut().enumerate().filter(|(_, run)| run.first_row == 0 && !run.is_soc_known) {
        let before = logs[run.log].lead_in.as_deref();
        if let (Some(soc0), Some(_), true) = (cell.soc0, cell.capacity_ah, before.is_none_or(|log| log.gaps.is_empty()))
        {
            let taken_as = before.map_or(0.0, |log| rule.charge_as(&log.time_s, &log.current_a, 0.0)[log.len() - 1]);
            (run.soc, run.is_soc_known) = (counted(k, soc0 - taken_as / capacity_as), true);
        }
    }
    let relative_soc = cell.ocv.is_none() && !runs.iter().any(|run| run.is_soc_known);
    if relative_soc {
        runs[widest].soc = counted(widest, spans[widest].1 / capacity_as);
    }
    let from_runs = |runs: &[Run]| {
        let placed = runs.iter().zip(&charges_as).filter(|(run, _)| !run.soc.is_empty());
        let samples = placed.flat_map(|(run, charge_as)| {
            let probes = run.probes(charge_as, ohms, 2000);
            probes.into_iter().map(|probe| [run.soc[0] - probe.charge_as / capacity_as, probe.rested_v])
        });
        rough_curve(samples.collect())
    };
    let curve = cell.ocv.clone().map_or_else(|| from_runs(runs), Ok)?;
    for (k, run) in runs.iter_mut().enumerate().filter(|(_, run)| run.soc.is_empty()) {
        run.soc = counted(k, find_soc0(&curve, capacity_as, &run.probes(&charges_as[k], ohms, 256), false));
    }
    Ok((cell.ocv.clone().map_or_else(|| from_runs(runs), Ok)?, capacity_as / 3600.0, relative_soc))
}
