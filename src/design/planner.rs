//! The steps of a design: simulate the log without noise, and work out the errors of its parts and of its variants.

use std::collections::BTreeMap;

use super::confounding::confounded;
use super::experiment::{AVERAGING_POWER, Experiment, Row, Wanted};
use super::options::DesignConfig;
use super::result::{Change, Design, DurationErrors, Remedy};
use super::verdict::verdict;
use crate::data::{DataConfig, Log, as_if_read};
use crate::error::{Code, Result, Warning, require};
use crate::estimate::{SensorNoise, Settings, expected_errors, fit, unused};
use crate::numeric::each;
use crate::synth::{Plant, Sensors, SynthConfig};
use crate::values::{Seconds, duration_in_words};

/// No longer log is simulated for what is wanted, so that the answer comes within a second.
const MOST_ROWS: f64 = 345_600.0;
/// The next longer log has this margin for the luck of its load, and is at most so many times the last.
const MARGIN: f64 = 1.5;
const MOST_GROWTH: f64 = 8.0;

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

    fn log_of(&self, plant: &Plant) -> Result<Log> {
        as_if_read(plant.measure(Sensors::Noiseless { run: 0 }), self.data)
    }

    /// The simulated cell's, or else those that suit it best, if it has another circuit.
    fn assumed_values(&self, plant: &Plant, log: &Log) -> Result<Vec<f64>> {
        let circuit = &self.settings.circuit;
        let values = circuit.in_order(&plant.truth()[0]);
        if plant.truth()[0].len() == values.len() && !values.iter().any(|value| value.is_nan()) {
            return Ok(values);
        }
        Ok(fit(&self.settings.without_profiles(), log)?.values())
    }

    /// `None` if the cell cannot go on so, as when the same discharge would be repeated.
    fn variant<'b>(&self, planned: &Experiment<'b>, synth: SynthConfig) -> Option<Experiment<'b>> {
        let log = self.log_of(&(self.simulate)(&synth).ok()?).ok()?;
        Some(Experiment { log, ..*planned })
    }

    fn lengthened<'b>(&self, planned: &Experiment<'b>, duration_s: f64) -> Option<Experiment<'b>> {
        let longer = self.variant(planned, SynthConfig { duration: Seconds(duration_s), ..self.synth.clone() })?;
        (longer.log.len() > planned.log.len()).then_some(longer)
    }

    /// With a log of its own. One that cannot be made longer can be made again.
    fn errors_after(&self, change: Change, planned: &Experiment, whole: &Row) -> Option<Vec<f64>> {
        let changed = if change == Change::LongerLog {
            let Some(longer) = self.lengthened(planned, 2.0 * self.synth.duration.0) else {
                return Some(whole.errors_pct.iter().map(|pct| pct / 2f64.powf(AVERAGING_POWER)).collect());
            };
            longer
        } else {
            let step_s = Seconds(0.5 * self.synth.step_s.0);
            let mut faster = self.variant(planned, SynthConfig { step_s, ..self.synth.clone() })?;
            faster.noise.voltage_correlation = faster.noise.voltage_correlation.max(0.0).sqrt();
            faster
        };
        Some(changed.row(changed.duration_s()).errors_pct)
    }

    /// Adds longer logs to the rows if what is wanted needs them.
    fn need(&self, planned: &Experiment, wanted: &Wanted, rows: &mut Vec<Row>) -> Need {
        let step_s = self.synth.step_s.0;
        let mut longest = None;
        loop {
            let last = rows[rows.len() - 1].clone();
            if wanted.excess(&last) <= 1.0 {
                return Need::Found(longest.as_ref().unwrap_or(planned).needed_s(rows, wanted));
            }
            let hoped_s = (MARGIN * wanted.extrapolated_s(&last)).min(MOST_GROWTH * last.duration_s);
            let longer_s = (hoped_s / step_s).ceil().min(MOST_ROWS) * step_s;
            let longer = (longer_s > last.duration_s + step_s).then(|| self.lengthened(planned, longer_s)).flatten();
            let Some(longer) = longer.filter(|longer| longer.duration_s() > last.duration_s) else {
                return Need::Extrapolated(wanted.extrapolated_s(&last));
            };
            rows.extend(longer.rows_after(last.duration_s));
            rows.push(longer.row(longer.duration_s()));
            longest = Some(longer);
        }
    }

    fn wanted(&self, names: &[String]) -> Result<Wanted> {
        self.options.want.check_names("design.want", &self.settings.circuit.names)?;
        for name in self.options.want.0.keys() {
            require!(names.contains(name), "`design.want.{name}` is of a parameter that is fixed");
        }
        Ok(Wanted(names.iter().map(|name| self.options.want.get(name).map_or(f64::INFINITY, |want| want.0)).collect()))
    }

    pub fn design(&self) -> Result<Design> {
        let settings = self.settings;
        require!(self.synth.cells == 1, "a design is for one cell; leave out --cells");
        let is_free = |&k: &usize| settings.constraints.fixed.get(&settings.circuit.names[k]).is_none();
        let free: Vec<usize> = (0..settings.circuit.names.len()).filter(is_free).collect();
        require!(!free.is_empty(), "every parameter is fixed, so there is nothing to design for");
        let names: Vec<String> = free.iter().map(|&k| settings.circuit.names[k].clone()).collect();
        let by_name = |values: &[f64]| names.iter().cloned().zip(values.iter().copied()).collect::<BTreeMap<_, _>>();
        let wanted = self.wanted(&names)?;

        let plant = (self.simulate)(self.synth)?;
        let log = self.log_of(&plant)?;
        let values = self.assumed_values(&plant, &log)?;
        let noise = self.noise();
        let planned = Experiment { settings, log, values: &values, free: &free, noise };
        let sensors = [
            noise,
            SensorNoise { voltage_v: 0.5 * noise.voltage_v, voltage_step_v: 0.5 * noise.voltage_step_v, ..noise },
            SensorNoise { current_a: 0.5 * noise.current_a, current_step_a: 0.5 * noise.current_step_a, ..noise },
        ];
        let expected = expected_errors(settings, &planned.log, &values, &sensors)?;
        let whole = Row { duration_s: planned.duration_s(), errors_pct: planned.relative(&expected[0]) };

        let mut remedies = each(vec![Change::LongerLog, Change::FasterLogger], |change| {
            Some(Remedy { change, error_pct: by_name(&self.errors_after(change, &planned, &whole)?) })
        });
        for (change, expected) in
            [Change::BetterVoltageSensor, Change::BetterCurrentSensor].into_iter().zip(&expected[1..])
        {
            remedies.push(Some(Remedy { change, error_pct: by_name(&planned.relative(expected)) }));
        }
        let mut remedies: Vec<Remedy> = remedies.into_iter().flatten().collect();
        let worst = wanted.worst(&whole);
        remedies.sort_by(|a, b| a.error_pct[&names[worst]].total_cmp(&b.error_pct[&names[worst]]));

        let mut rows = planned.rows_after(0.0);
        rows.push(whole.clone());
        let need = wanted.is_anything().then(|| self.need(&planned, &wanted, &mut rows));
        let mut warnings =
            [planned.log.warnings.clone(), settings.cell.warnings.clone(), unused(settings, false)].concat();
        if let Some(Need::Extrapolated(needed_s)) = need.filter(|need| need.duration_s().is_finite()) {
            let message = format!(
                "{} is extrapolated from {}, as if errors fell with the root of the length; it may take repeated logs",
                duration_in_words(needed_s),
                duration_in_words(rows[rows.len() - 1].duration_s)
            );
            warnings.push(Warning::new(Code::Extrapolated, message));
        }
        let of_free = |all: &[f64]| free.iter().map(|&k| all[k]).collect::<Vec<f64>>();
        let correlations: Vec<Vec<f64>> = free.iter().map(|&k| of_free(&expected[0].correlations[k])).collect();
        let mut design = Design {
            circuit: settings.circuit.text.clone(),
            verdict: Vec::new(),
            truth: by_name(&of_free(&values)),
            duration_s: whole.duration_s,
            durations: rows
                .iter()
                .map(|row| DurationErrors { duration_s: row.duration_s, error_pct: by_name(&row.errors_pct) })
                .collect(),
            want_pct: self.options.want.0.iter().map(|(name, want)| (name.clone(), want.0)).collect(),
            needed_s: need.map(Need::duration_s).filter(|needed_s| needed_s.is_finite()),
            needed_is_extrapolated: matches!(need, Some(Need::Extrapolated(_))),
            confounded: confounded(&names, &whole.errors_pct, &correlations),
            correlations,
            remedies,
            warnings,
            parameters: names.clone(),
        };
        design.verdict = verdict(&design, &whole.errors_pct, worst);
        Ok(design)
    }
}

/// The length that gives what is wanted.
#[derive(Clone, Copy)]
enum Need {
    Found(f64),
    Extrapolated(f64),
}

impl Need {
    fn duration_s(self) -> f64 {
        let (Self::Found(duration_s) | Self::Extrapolated(duration_s)) = self;
        duration_s
    }
}
