//! The steps of a design.
//!
//! The planned log is simulated without noise, and the standard errors follow from the Jacobian at the assumed values.
//! That is repeated for shorter parts of the log, for longer logs if the targets need them, and for each *remedy*: a
//! log twice as long, a logger twice as fast, or a sensor twice as good.

use std::collections::BTreeMap;

use super::confounding::confounded_groups;
use super::experiment::{AVERAGING_POWER, Experiment, Precision, Targets};
use super::options::DesignConfig;
use super::result::{Change, Design, DurationErrors, Remedy};
use super::verdict::verdict;
use crate::data::{DataConfig, Log, as_if_read};
use crate::error::{Code, Result, Warning, require};
use crate::estimate::{ExpectedErrors, SensorNoise, Settings, expected_errors, fit, unused};
use crate::numeric::parallel_map;
use crate::synth::{Plant, Sensors, SynthConfig};
use crate::values::{Seconds, duration_in_words};

/// The most rows of a log that is simulated to meet the targets, so that the answer comes within a second.
const MAX_ROWS: f64 = 345_600.0;
/// The next log to try is this many times the extrapolated length, because its load is random.
const LENGTH_MARGIN: f64 = 1.5;
/// The next log to try is at most this many times as long as the last.
const MAX_GROWTH: f64 = 8.0;

pub(crate) struct Planner<'a> {
    pub settings: &'a Settings,
    pub synth: &'a SynthConfig,
    pub data: &'a DataConfig,
    pub options: &'a DesignConfig,
    pub simulate: &'a (dyn Fn(&SynthConfig) -> Result<Plant> + Sync),
}

impl Planner<'_> {
    fn noise(&self) -> SensorNoise {
        let synth = self.synth;
        let if_noisy = |size: f64| if synth.noise { size } else { 0.0 };
        SensorNoise {
            voltage_v: if_noisy(synth.voltage_noise_v),
            voltage_correlation: synth.noise_correlation,
            voltage_step_v: if_noisy(synth.voltage_step_v),
            current_a: if_noisy(synth.current_noise_a),
            current_step_a: if_noisy(synth.current_step_a),
        }
    }

    fn noiseless_log(&self, plant: &Plant) -> Result<Log> {
        as_if_read(plant.measure(Sensors::Noiseless { run: 0 }), self.data)
    }

    /// The simulated cell's parameters. If that cell has another circuit, they come from a fit to its noise-free log.
    fn assumed_values(&self, plant: &Plant, log: &Log) -> Result<Vec<f64>> {
        let circuit = &self.settings.circuit;
        let truth = &plant.truth()[0];
        let values = circuit.values_in_order(truth);
        if truth.len() == values.len() && !values.iter().any(|value| value.is_nan()) {
            return Ok(values);
        }
        Ok(fit(&self.settings.without_profiles(), log)?.values())
    }

    /// The planned experiment with another simulated log. `None` if the cell cannot follow that load, as when a whole
    /// discharge would be repeated.
    fn variant<'b>(&self, planned: &Experiment<'b>, synth: SynthConfig) -> Option<Experiment<'b>> {
        let plant = (self.simulate)(&synth).ok()?;
        let log = self.noiseless_log(&plant).ok()?;
        Some(Experiment { log, ..*planned })
    }

    /// `None` if the log cannot be made longer.
    fn lengthened<'b>(&self, planned: &Experiment<'b>, duration_s: f64) -> Option<Experiment<'b>> {
        let longer = self.variant(planned, SynthConfig { duration: Seconds(duration_s), ..self.synth.clone() })?;
        (longer.log.len() > planned.log.len()).then_some(longer)
    }

    /// The errors of a log twice as long. If the log cannot be made longer, it is taken to be repeated.
    fn errors_with_longer_log(&self, planned: &Experiment, planned_precision: &Precision) -> Vec<f64> {
        match self.lengthened(planned, 2.0 * self.synth.duration.0) {
            Some(longer) => longer.precision_at(longer.duration_s()).errors_pct,
            None => planned_precision.errors_pct.iter().map(|pct| pct / 2f64.powf(AVERAGING_POWER)).collect(),
        }
    }

    /// The errors of a logger twice as fast, whose noise has the same correlation time.
    fn errors_with_faster_logger(&self, planned: &Experiment) -> Option<Vec<f64>> {
        let step_s = Seconds(0.5 * self.synth.step_s.0);
        let mut faster = self.variant(planned, SynthConfig { step_s, ..self.synth.clone() })?;
        faster.noise.voltage_correlation = faster.noise.voltage_correlation.max(0.0).sqrt();
        Some(faster.precision_at(faster.duration_s()).errors_pct)
    }

    /// The two remedies that need another simulated log, as far as those can be simulated.
    fn logging_remedies(&self, planned: &Experiment, planned_precision: &Precision, names: &[String]) -> Vec<Remedy> {
        let remedies = parallel_map(vec![Change::LongerLog, Change::FasterLogger], |change| {
            let errors_pct = if change == Change::LongerLog {
                self.errors_with_longer_log(planned, planned_precision)
            } else {
                self.errors_with_faster_logger(planned)?
            };
            Some(Remedy { change, error_pct: by_name(names, &errors_pct) })
        });
        remedies.into_iter().flatten().collect()
    }

    /// The length that meets the targets. Longer logs are simulated as necessary, and their errors are added to
    /// `table`.
    fn needed_length(&self, planned: &Experiment, targets: &Targets, table: &mut Vec<Precision>) -> NeededLength {
        let step_s = self.synth.step_s.0;
        let mut longest = None;
        loop {
            let last = table[table.len() - 1].clone();
            if targets.worst_ratio(&last) <= 1.0 {
                let duration_s = longest.as_ref().unwrap_or(planned).needed_s(table, targets);
                return NeededLength { duration_s, is_extrapolated: false };
            }
            let extrapolated_s = targets.extrapolated_s(&last);
            let aim_s = (LENGTH_MARGIN * extrapolated_s).min(MAX_GROWTH * last.duration_s);
            let longer_s = (aim_s / step_s).ceil().min(MAX_ROWS) * step_s;
            let longer = if longer_s > last.duration_s + step_s { self.lengthened(planned, longer_s) } else { None };
            let Some(longer) = longer.filter(|longer| longer.duration_s() > last.duration_s) else {
                return NeededLength { duration_s: extrapolated_s, is_extrapolated: true };
            };
            table.extend(longer.precision_at_round_lengths(last.duration_s));
            table.push(longer.precision_at(longer.duration_s()));
            longest = Some(longer);
        }
    }

    /// The checked targets of `design.want`, for the free parameters with these names.
    fn targets(&self, names: &[String]) -> Result<Targets> {
        let want = &self.options.want;
        want.check_names("design.want", &self.settings.circuit.names)?;
        for name in want.0.keys() {
            require!(names.contains(name), "`design.want.{name}` is of a parameter that is fixed");
        }
        let target_pct = |name: &String| want.get(name).map_or(f64::INFINITY, |percent| percent.0);
        Ok(Targets { errors_pct: names.iter().map(target_pct).collect() })
    }

    pub fn design(&self) -> Result<Design> {
        let settings = self.settings;
        require!(self.synth.cells == 1, "a design is for one cell; leave out --cells");
        let is_free = |&k: &usize| settings.constraints.fixed.get(&settings.circuit.names[k]).is_none();
        let free: Vec<usize> = (0..settings.circuit.names.len()).filter(is_free).collect();
        require!(!free.is_empty(), "every parameter is fixed, so there is nothing to design for");
        let names: Vec<String> = free.iter().map(|&k| settings.circuit.names[k].clone()).collect();
        let targets = self.targets(&names)?;

        let plant = (self.simulate)(self.synth)?;
        let log = self.noiseless_log(&plant)?;
        let values = self.assumed_values(&plant, &log)?;
        let planned = Experiment { settings, log, values: &values, free: &free, noise: self.noise() };
        let expected = ErrorsBySensors::new(&planned)?;
        let errors_pct = planned.relative_errors_pct(&expected.as_planned);
        let precision = Precision { duration_s: planned.duration_s(), errors_pct };

        let mut remedies = self.logging_remedies(&planned, &precision, &names);
        remedies.extend(expected.sensor_remedies(&planned, &names));
        let worst = targets.worst_parameter(&precision);
        remedies.sort_by(|a, b| a.error_pct[&names[worst]].total_cmp(&b.error_pct[&names[worst]]));

        let mut table = planned.precision_at_round_lengths(0.0);
        table.push(precision.clone());
        let needed = targets.has_any().then(|| self.needed_length(&planned, &targets, &mut table));
        let mut warnings =
            [planned.log.warnings.clone(), settings.cell.warnings.clone(), unused(settings, false)].concat();
        if let Some(needed) = needed
            && needed.is_extrapolated
            && needed.duration_s.is_finite()
        {
            let message = format!(
                "{} is extrapolated from {}, as if errors fell with the square root of the length; it may take repeated logs",
                duration_in_words(needed.duration_s),
                duration_in_words(table[table.len() - 1].duration_s)
            );
            warnings.push(Warning::new(Code::Extrapolated, message));
        }

        let select_free = |all: &[f64]| free.iter().map(|&k| all[k]).collect::<Vec<f64>>();
        let correlations: Vec<Vec<f64>> =
            free.iter().map(|&k| select_free(&expected.as_planned.correlations[k])).collect();
        let named_errors = |entry: &Precision| DurationErrors {
            duration_s: entry.duration_s,
            error_pct: by_name(&names, &entry.errors_pct),
        };
        let mut design = Design {
            circuit: settings.circuit.text.clone(),
            verdict: Vec::new(),
            truth: by_name(&names, &select_free(&values)),
            duration_s: precision.duration_s,
            durations: table.iter().map(named_errors).collect(),
            want_pct: self.options.want.0.iter().map(|(name, want)| (name.clone(), want.0)).collect(),
            needed_s: needed.map(|needed| needed.duration_s).filter(|needed_s| needed_s.is_finite()),
            needed_is_extrapolated: needed
                .is_some_and(|needed| needed.is_extrapolated && needed.duration_s.is_finite()),
            confounded: confounded_groups(&names, &precision.errors_pct, &correlations),
            correlations,
            remedies,
            warnings,
            parameters: names,
        };
        design.verdict = verdict(&design, &precision.errors_pct, worst);
        Ok(design)
    }
}

fn by_name(names: &[String], values: &[f64]) -> BTreeMap<String, f64> {
    names.iter().cloned().zip(values.iter().copied()).collect()
}

/// The length of log that meets the targets.
#[derive(Clone, Copy)]
struct NeededLength {
    /// Infinite if no length does.
    duration_s: f64,
    is_extrapolated: bool,
}

/// The planned log's errors with the planned sensors, and with half the noise and half the step in each sensor.
struct ErrorsBySensors {
    as_planned: ExpectedErrors,
    better_voltage: ExpectedErrors,
    better_current: ExpectedErrors,
}

impl ErrorsBySensors {
    fn new(planned: &Experiment) -> Result<Self> {
        let noise = planned.noise;
        let sensors = [
            noise,
            SensorNoise { voltage_v: 0.5 * noise.voltage_v, voltage_step_v: 0.5 * noise.voltage_step_v, ..noise },
            SensorNoise { current_a: 0.5 * noise.current_a, current_step_a: 0.5 * noise.current_step_a, ..noise },
        ];
        let expected = expected_errors(planned.settings, &planned.log, planned.values, &sensors)?;
        let Ok([as_planned, better_voltage, better_current]) = <[_; 3]>::try_from(expected) else {
            unreachable!("there are errors for each set of sensors")
        };
        Ok(Self { as_planned, better_voltage, better_current })
    }

    fn sensor_remedies(&self, planned: &Experiment, names: &[String]) -> [Remedy; 2] {
        let remedy =
            |change, expected| Remedy { change, error_pct: by_name(names, &planned.relative_errors_pct(expected)) };
        [
            remedy(Change::BetterVoltageSensor, &self.better_voltage),
            remedy(Change::BetterCurrentSensor, &self.better_current),
        ]
    }
}
