//! Separates ageing from the effects of temperature and SOC, by one [`Regression`] over the windows for each parameter.
//!
//! A pack's cells share their temperature, so its effect is estimated once for the whole battery: from the fits of the
//! pack's voltage, or else from the median cell. The regressions give each row's parameters at the reference
//! temperature, and the changes that `trends` reports.

use super::config::Reference;
use super::quantity::{Quantity, Reading};
use super::regression::{Change, Conditions, EnergyPrior, Observation, Regression};
use super::result::{Referred, Track, TrackRow};
use crate::error::{Code, Warning};
use crate::estimate::ParameterEstimate;
use crate::model::Role;
use crate::model::arrhenius;
use crate::numeric::range;

/// The activation energy of an impedance in lithium-ion cells.
const IMPEDANCE_PRIOR: EnergyPrior = EnergyPrior { mean_kj_mol: 25.0, deviation_kj_mol: 20.0 };
/// The activation energy of a time constant or a capacitor, which may have either sign.
const WIDE_PRIOR: EnergyPrior = EnergyPrior { mean_kj_mol: 0.0, deviation_kj_mol: 30.0 };
/// The activation energy of an exponent, or of the ratio of two cells, which is small.
const NARROW_PRIOR: EnergyPrior = EnergyPrior { mean_kj_mol: 0.0, deviation_kj_mol: 3.0 };
/// From empty to full, a cell's voltage rises by about this share. That lets the voltage stand in for an unknown SOC.
const RELATIVE_VOLTAGE_SWING: f64 = 0.25;
/// An activation energy is undetermined if its posterior standard deviation is above this share of its prior one.
const UNDETERMINED_DEVIATION_RATIO: f64 = 0.4;
/// An undetermined energy gets a warning if its uncertainty moves a value at the reference temperature by this share.
const MIN_ERROR_FOR_WARNING: f64 = 0.02;

/// The regressions of the whole battery's parameters.
pub(super) struct Ageing {
    reference_c: f64,
    /// The start of the first window and the end of the last.
    span_s: [f64; 2],
    /// The number of windows that each row of the log is in.
    overlap: f64,
    /// Whether the rows are SOC bins.
    by_soc: bool,
    has_soc: bool,
    has_temperature: bool,
    /// One for each of the circuit's parameters. It is `None` for a parameter that is fixed or never identified.
    regressions: Vec<Option<Regression>>,
}

/// The sign of a parameter's Arrhenius term. It is -1 for Q and C, which fall as the impedance rises.
fn impedance_sign(parameter: &ParameterEstimate) -> f64 {
    if parameter.dimension.impedance_power() < 0.0 { -1.0 } else { 1.0 }
}

fn energy_prior(parameter: &ParameterEstimate, user_kj_mol: Option<f64>) -> EnergyPrior {
    if let Some(mean_kj_mol) = user_kj_mol {
        return EnergyPrior { mean_kj_mol, deviation_kj_mol: 0.0 };
    }
    match parameter.role {
        Role::SeriesResistance | Role::Polarisation => IMPEDANCE_PRIOR,
        Role::Exponent => NARROW_PRIOR,
        Role::Capacitance | Role::TimeConstant | Role::Other => WIDE_PRIOR,
    }
}

/// The first window's length over the step to the second, and at least 1.
fn window_overlap(track: &Track) -> f64 {
    let Some(second_window) = track.slices().nth(1) else { return 1.0 };
    let first = &track.rows[0];
    let length_s = first.end_s - first.start_s;
    let step_s = second_window[0].start_s - first.start_s;
    (length_s / step_s).max(1.0)
}

/// The fits of the pack's voltage. There are none if the log has no such column.
fn pack_rows(track: &Track) -> &[TrackRow] {
    track.pack.as_ref().map_or(&[], |pack| &pack.rows)
}

impl Ageing {
    /// Fits the regressions to the rows that the track has so far.
    pub fn fit(track: &Track, reference: &Reference) -> Self {
        let rows = &track.rows;
        let mut ageing = Self {
            reference_c: reference.temperature_c,
            span_s: range(rows.iter().flat_map(|row| [row.start_s, row.end_s])).into(),
            overlap: window_overlap(track),
            by_soc: track.by_soc,
            has_soc: rows.iter().filter(|row| !row.parameters.is_empty()).all(|row| row.soc_min.is_some()),
            has_temperature: rows.iter().any(|row| row.temperature_c.is_some()),
            regressions: Vec::new(),
        };
        for (index, name) in track.parameters.iter().enumerate() {
            let user_kj_mol = reference.activation_kj_mol.get(index).copied().flatten();
            let regression = ageing.fit_parameter(track, name, user_kj_mol);
            ageing.regressions.push(regression);
        }
        ageing
    }

    fn fit_parameter(&self, track: &Track, name: &str, user_kj_mol: Option<f64>) -> Option<Regression> {
        let parameter = pack_rows(track).iter().chain(&track.rows).find_map(|row| row.parameter(name))?;
        if parameter.fixed {
            return None;
        }
        let prior = energy_prior(parameter, user_kj_mol);
        if self.by_soc {
            // Bins differ by their SOC, so no energy is estimated from them. Only one that the user gives applies.
            return user_kj_mol.is_some().then(|| Regression::fit(&[], prior, 1.0));
        }
        let observations = self.battery_observations(track, Quantity::Parameter(name), impedance_sign(parameter));
        Some(Regression::fit(&observations, prior, self.overlap))
    }

    /// The quantity in each window, from the fit of the pack's voltage or, if no window has that, of the median cell.
    fn battery_observations(&self, track: &Track, quantity: Quantity, sign: f64) -> Vec<Observation> {
        let pack_observation = |row: &TrackRow| self.observation(row, quantity.read(row)?, sign);
        let observations: Vec<Observation> = pack_rows(track).iter().filter_map(pack_observation).collect();
        if !observations.is_empty() {
            return observations;
        }
        let median_observation = |rows: &[TrackRow]| {
            let fitted_row = rows.iter().find(|row| quantity.read(row).is_some())?;
            self.observation(fitted_row, quantity.read_median(rows)?, sign)
        };
        track.slices().filter_map(median_observation).collect()
    }

    /// A row's regressors, with `sign` on the Arrhenius term. `None` if only other rows have a temperature.
    fn conditions(&self, row: &TrackRow, sign: f64) -> Option<Conditions> {
        let temperature_c = match row.temperature_c {
            Some(temperature_c) => temperature_c,
            None if self.has_temperature => return None,
            None => self.reference_c,
        };
        let soc = if !self.has_soc {
            row.level_v.ln() / RELATIVE_VOLTAGE_SWING
        } else if let (Some(low), Some(high)) = (row.soc_min, row.soc_max) {
            0.5 * (low + high)
        } else {
            f64::NAN
        };
        let [start_s, end_s] = self.span_s;
        let age = (0.5 * (row.start_s + row.end_s) - start_s) / (end_s - start_s);
        Some(Conditions { age, arrhenius: sign * arrhenius(temperature_c, self.reference_c), soc })
    }

    fn observation(&self, row: &TrackRow, reading: Reading, sign: f64) -> Option<Observation> {
        Some(Observation {
            conditions: self.conditions(row, sign)?,
            ln_value: reading.ln_value,
            std_error: reading.error,
        })
    }

    /// A row's parameters at the reference temperature. Those of a window are also taken to the log's mean SOC.
    pub fn referred_parameters(&self, row: &TrackRow) -> Vec<Referred> {
        let mut referred = Vec::new();
        if row.temperature_c.is_none() {
            return referred;
        }
        for (name, regression) in row.circuit.names.iter().zip(&self.regressions) {
            let Some(regression) = regression else { continue };
            let Some(parameter) = row.parameter(name) else { continue };
            let Some(mut conditions) = self.conditions(row, impedance_sign(parameter)) else { continue };
            if self.by_soc {
                conditions.soc = f64::NAN;
            }
            let effect = regression.effect_of(conditions);
            let correction = (-effect.ln_factor).exp();
            let std_error = parameter.std_error.hypot(effect.std_error * parameter.value) * correction;
            referred.push(Referred { name: name.clone(), value: parameter.value * correction, std_error });
        }
        referred
    }

    /// The change of the whole battery's parameter with this index, by its regression alone.
    pub fn battery_change(&self, parameter: usize) -> Option<Change> {
        self.regressions[parameter].as_ref()?.change()
    }

    /// For each cell, the change of its ratio to the median cell.
    pub fn relative_changes(&self, track: &Track, quantity: Quantity) -> Vec<Option<Change>> {
        let medians: Vec<Option<Reading>> = track.slices().map(|rows| quantity.read_median(rows)).collect();
        let mut changes = Vec::new();
        for cell in 0..track.cells.len() {
            let mut observations = Vec::new();
            for (rows, median) in track.slices().zip(&medians) {
                let Some(median) = median else { continue };
                let Some(reading) = quantity.read(&rows[cell]) else { continue };
                let Some(conditions) = self.conditions(&rows[cell], 1.0) else { continue };
                let ln_value = reading.ln_value - median.ln_value;
                observations.push(Observation { conditions, ln_value, std_error: reading.unshared_error });
            }
            if observations.len() > 1 {
                changes.push(Regression::fit(&observations, NARROW_PRIOR, self.overlap).change());
            } else {
                changes.push(None);
            }
        }
        changes
    }

    /// Warns if the windows leave the activation energy undetermined, and that matters. It judges by the series
    /// resistance, or else by the first parameter with a regression.
    fn confounding_warning(&self, track: &Track) -> Option<Warning> {
        let series_index = track.rows.first()?.circuit.series_resistance();
        let series_regression = series_index.and_then(|index| self.regressions.get(index)?.as_ref());
        let regression = series_regression.or(self.regressions.iter().flatten().next())?;
        let is_undetermined = regression.energy_deviation_ratio() > UNDETERMINED_DEVIATION_RATIO;

        let (coldest_c, warmest_c) = range(track.rows.iter().filter_map(|row| row.temperature_c));
        let largest_arrhenius =
            f64::max(arrhenius(coldest_c, self.reference_c).abs(), arrhenius(warmest_c, self.reference_c).abs());
        let [low, high] = regression.activation_kj_mol().ci95;
        let matters = 0.5 * (high - low) * largest_arrhenius > MIN_ERROR_FOR_WARNING;
        if !(is_undetermined && matters) {
            return None;
        }
        let message = format!(
            "temperature and time cannot be told apart in these windows, from {coldest_c:.0} to {warmest_c:.0} C, so the values at {} C and the trends assume typical activation energies ({low:.0} to {high:.0} kJ/mol), and their intervals are wider; if you know the energies, give `track.activation_kj_mol` or `track.activation_from`",
            self.reference_c
        );
        Some(Warning::new(Code::TemperatureConfounded, message))
    }

    /// Writes the parameters at the reference temperature, and the activation energies, into a complete track.
    pub fn write_reference_values(&self, track: &mut Track) {
        let pack_rows = track.pack.iter_mut().flat_map(|pack| &mut pack.rows);
        for row in track.rows.iter_mut().chain(pack_rows) {
            row.parameters_ref = self.referred_parameters(row);
        }
        if !self.has_temperature {
            return;
        }
        track.reference_temperature_c = Some(self.reference_c);
        for (name, regression) in track.parameters.iter().zip(&self.regressions) {
            if let Some(regression) = regression {
                track.activation_kj_mol.insert(name.clone(), regression.activation_kj_mol());
            }
        }
        if let Some(warning) = self.confounding_warning(track) {
            track.warnings.push(warning);
        }
    }
}
