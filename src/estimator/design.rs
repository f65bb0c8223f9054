//! The command that says what errors to expect from a planned log.

use std::sync::OnceLock;

use serde::Serialize;

use super::Estimator;
use crate::config::Config;
use crate::design::{Design, Planner};
use crate::error::{Result, Warning, input};
use crate::saved::Model;
use crate::synth::SynthConfig;

/// The keys of `[synth]` whose faults are no stationary noise.
const NOT_COUNTED: [&str; 5] = ["spike_rate", "jitter_s", "switching", "converter_lag_s", "logger"];
/// A model that was fitted without an SOC knows its OCV over a small part of its range. That is taken to be this share.
const SEEN_SHARE: f64 = 0.05;

fn set(config: &mut Config, key: &str, value: impl Serialize) -> Result<()> {
    config.set(key, &toml::Value::try_from(value).map_err(|error| input!("`{key}`: {error}"))?.to_string())
}

impl Estimator {
    /// The errors that a fit would have on the log that `[synth]` describes, against its length. With `design.model`, the
    /// cell is that of the saved model.
    pub fn design(&self) -> Result<Design> {
        match &self.config.sections.design.model {
            Some(path) => self.design_for(&Model::load(path)?),
            None => self.design_as_set(),
        }
    }

    /// The same for the cell of a model, at `cell.soc0` or else at the middle of what it was fitted over.
    pub fn design_for(&self, model: &Model) -> Result<Design> {
        let mut design = Self { cell: OnceLock::new(), ..self.with_config(self.assuming(model)?) }.design_as_set()?;
        if self.config.gives("synth", "truth") {
            design.warnings.push(Warning::unused_setting("synth.truth", "the values are the model's"));
        }
        Ok(design)
    }

    /// The config with a model's circuit, values, curve and capacity.
    fn assuming(&self, model: &Model) -> Result<Config> {
        let mut config = self.config.clone();
        let given = &self.config.sections;
        let middle_soc = 0.5 * (model.points[0].soc_min + model.points[model.points.len() - 1].soc_max);
        let soc0 = given.synth.soc0.or(given.cell.soc0).unwrap_or(middle_soc).clamp(0.0, 1.0);
        let resolved = model.resolve(&self.elements)?;
        let values = &resolved.values[model.nearest_point(soc0).unwrap_or(0)];
        set(&mut config, "elements", &model.elements)?;
        set(&mut config, "states", &model.states)?;
        set(&mut config, "synth.circuit", &model.circuit)?;
        config.unset("synth.truth")?;
        for (name, value) in resolved.circuit.names.iter().zip(values) {
            set(&mut config, &format!("synth.truth.{name}"), value)?;
        }
        // A calibration's dozen fixed branches are no circuit to fit.
        if !self.config.gives("model", "circuit") && model.calibrated.is_none() {
            set(&mut config, "model.circuit", &model.circuit)?;
        }

        let (ocv, capacity_ah) = if model.relative_soc {
            let [low_v, high_v] = [0.0, 1.0].map(|soc| model.ocv_v(soc));
            let middle_v = 0.5 * (low_v + high_v);
            let reach_v = (0.5 * (high_v - low_v) / SEEN_SHARE).clamp(1e-6, 0.25 * middle_v.abs().max(1.0));
            let share = (0.5 * (high_v - low_v) / reach_v).clamp(SEEN_SHARE, 1.0);
            (vec![[0.0, middle_v - reach_v], [1.0, middle_v + reach_v]], model.capacity_ah / share)
        } else {
            (model.corrected_ocv()?.points().to_vec(), model.capacity_ah)
        };
        if given.cell.ocv.is_none() {
            set(&mut config, "cell.ocv", ocv)?;
        }
        set(&mut config, "cell.capacity_ah", given.cell.capacity_ah.unwrap_or(capacity_ah))?;
        set(&mut config, "cell.soc0", soc0)?;
        if !self.config.gives("synth", "droop_w_per_hz") && given.synth.current.is_none() {
            let energy_wh = given.cell.capacity_ah.unwrap_or(capacity_ah) * model.ocv_v(soc0).abs();
            set(&mut config, "synth.droop_w_per_hz", SynthConfig::usual_droop_w_per_hz(energy_wh))?;
        }
        Ok(config)
    }

    fn design_as_set(&self) -> Result<Design> {
        let sections = &self.config.sections;
        let given = self.synth_config()?;
        let usual = SynthConfig::default();
        let synth = SynthConfig {
            switching: usual.switching,
            converter_lag_s: usual.converter_lag_s,
            logger: usual.logger,
            ..given
        };
        let planner = Planner {
            settings: &self.settings()?,
            synth: &synth,
            data: &sections.data,
            options: &sections.design,
            simulate: &|synth| self.plant(synth, 1, 0),
        };
        let mut design = planner.design()?;
        let [set, unset] = [&sections.synth, &SynthConfig::default()].map(|synth| serde_json::json!(synth));
        for key in NOT_COUNTED.into_iter().filter(|&key| set[key] != unset[key]) {
            let reason = "a design counts only the sensors' noise and steps; `study` shows what else it does";
            design.warnings.push(Warning::unused_setting(&format!("synth.{key}"), reason));
        }
        Ok(design)
    }
}
