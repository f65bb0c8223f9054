//! The command that says what errors to expect from a planned log.

use std::sync::OnceLock;

use serde::Serialize;

use super::Estimator;
use crate::config::Config;
use crate::design::{Design, Planner};
use crate::error::{Result, Warning, input};
use crate::saved::Model;
use crate::synth::SynthConfig;

/// The keys of `[synth]` whose errors are not stationary noise, and which a design therefore ignores.
const NOT_COUNTED: [&str; 5] = ["spike_rate", "jitter_s", "switching", "converter_lag_s", "logger"];
/// A model that was fitted without an SOC knows its OCV over only a small part of the SOC range. That part is assumed
/// to be this share of the range.
const SEEN_SHARE: f64 = 0.05;

fn set(config: &mut Config, key: &str, value: impl Serialize) -> Result<()> {
    config.set(key, &toml::Value::try_from(value).map_err(|error| input!("`{key}`: {error}"))?.to_string())
}

/// The points of a model's OCV curve over the whole SOC range, and the capacity in Ah that goes with them.
///
/// A model with a relative SOC has its curve extended as a straight line, and its capacity scaled to match.
fn full_range_ocv_and_capacity(model: &Model) -> Result<(Vec<[f64; 2]>, f64)> {
    if !model.relative_soc {
        return Ok((model.corrected_ocv()?.points().to_vec(), model.capacity_ah));
    }
    let low_v = model.ocv_v(0.0);
    let high_v = model.ocv_v(1.0);
    let middle_v = 0.5 * (low_v + high_v);
    let half_range_v = (0.5 * (high_v - low_v) / SEEN_SHARE).clamp(1e-6, 0.25 * middle_v.abs().max(1.0));
    let seen_share = (0.5 * (high_v - low_v) / half_range_v).clamp(SEEN_SHARE, 1.0);
    Ok((vec![[0.0, middle_v - half_range_v], [1.0, middle_v + half_range_v]], model.capacity_ah / seen_share))
}

impl Estimator {
    /// The errors that a fit would have on the log that `[synth]` describes, against its length. With `design.model`, the
    /// cell is that of the saved model.
    pub fn design(&self) -> Result<Design> {
        match &self.config.sections.design.model {
            Some(path) => self.design_for(&Model::load(path)?),
            None => self.design_from_config(),
        }
    }

    /// As [`design`](Self::design), for the cell of a model. The SOC is `cell.soc0`, or else the middle of the model's
    /// SOC range.
    pub fn design_for(&self, model: &Model) -> Result<Design> {
        let estimator = Self { cell: OnceLock::new(), ..self.with_config(self.config_with_model(model)?) };
        let mut design = estimator.design_from_config()?;
        if self.config.gives("synth", "truth") {
            design.warnings.push(Warning::unused_setting("synth.truth", "the values are the model's"));
        }
        Ok(design)
    }

    /// The config with a model's circuit, values, curve and capacity.
    fn config_with_model(&self, model: &Model) -> Result<Config> {
        let mut config = self.config.clone();
        let sections = &self.config.sections;
        let middle_soc = 0.5 * (model.points[0].soc_min + model.points[model.points.len() - 1].soc_max);
        let soc0 = sections.synth.soc0.or(sections.cell.soc0).unwrap_or(middle_soc).clamp(0.0, 1.0);
        let resolved = model.resolve(&self.elements)?;
        let values = &resolved.values[model.nearest_point(soc0).unwrap_or(0)];
        set(&mut config, "elements", &model.elements)?;
        set(&mut config, "states", &model.states)?;
        set(&mut config, "synth.circuit", &model.circuit)?;
        config.unset("synth.truth")?;
        for (name, value) in resolved.circuit.names.iter().zip(values) {
            set(&mut config, &format!("synth.truth.{name}"), value)?;
        }
        // A calibrated model's circuit is a dozen fixed branches, which is not a circuit that anyone would fit.
        if !self.config.gives("model", "circuit") && model.calibrated.is_none() {
            set(&mut config, "model.circuit", &model.circuit)?;
        }

        let (ocv, capacity_ah) = full_range_ocv_and_capacity(model)?;
        if sections.cell.ocv.is_none() {
            set(&mut config, "cell.ocv", ocv)?;
        }
        set(&mut config, "cell.capacity_ah", sections.cell.capacity_ah.unwrap_or(capacity_ah))?;
        set(&mut config, "cell.soc0", soc0)?;
        if !self.config.gives("synth", "droop_w_per_hz") && sections.synth.current.is_none() {
            let energy_wh = sections.cell.capacity_ah.unwrap_or(capacity_ah) * model.ocv_v(soc0).abs();
            set(&mut config, "synth.droop_w_per_hz", SynthConfig::usual_droop_w_per_hz(energy_wh))?;
        }
        Ok(config)
    }

    fn design_from_config(&self) -> Result<Design> {
        let sections = &self.config.sections;
        let defaults = SynthConfig::default();
        let synth = SynthConfig {
            switching: defaults.switching,
            converter_lag_s: defaults.converter_lag_s,
            logger: defaults.logger,
            ..self.synth_config()?
        };
        let planner = Planner {
            settings: &self.settings()?,
            synth: &synth,
            data: &sections.data,
            options: &sections.design,
            simulate: &|synth| self.plant(synth, 1, 0),
        };
        let mut design = planner.design()?;
        let set_values = serde_json::json!(sections.synth);
        let default_values = serde_json::json!(SynthConfig::default());
        for key in NOT_COUNTED.into_iter().filter(|&key| set_values[key] != default_values[key]) {
            let reason = "a design counts only the sensors' noise and steps; `study` shows the effect of this setting";
            design.warnings.push(Warning::unused_setting(&format!("synth.{key}"), reason));
        }
        Ok(design)
    }
}
