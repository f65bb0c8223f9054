//! What a calibration adds to a model's file: the open model, where it had data, and how far it is from a Thevenin
//! circuit.

use serde::{Deserialize, Serialize};

use super::coverage::Coverage;
use super::errors::ModelErrors;
use super::format_2::Maps;
use crate::error::{Result, input};
use crate::model::open::{Cell, OpenModel, Row, Simulator, Term};
use crate::numeric::parallel_map;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Calibrated {
    /// The model in a file of format 2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    maps: Option<Maps>,
    /// The model in a file of format 3.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    model: Option<OpenModel>,
    pub coverage: Coverage,
    /// Whether the calibration's logs had a temperature.
    pub has_temperature: bool,
    /// The error of the model's Thevenin approximation on those logs.
    pub as_thevenin: TheveninError,
    /// The model's errors on those logs. Only `calibrate` records them, and format 2 lacks them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub errors: Option<ModelErrors>,
}

impl Calibrated {
    pub fn new(model: OpenModel, coverage: Coverage, has_temperature: bool, as_thevenin: TheveninError) -> Self {
        Self { maps: None, model: Some(model), coverage, has_temperature, as_thevenin, errors: None }
    }

    /// The model's terms, checked but not yet [resolved](OpenModel::resolve).
    pub fn open_model(&self) -> Result<OpenModel> {
        let (key, model) = match (&self.model, &self.maps) {
            (Some(model), _) => ("model", Ok(model.clone())),
            (None, Some(maps)) => ("maps", maps.to_terms()),
            (None, None) => return Err(input!("`calibrated` needs a `model`")),
        };
        let with_key = |error| input!("`calibrated.{key}`: {error}");
        let model = model.map_err(with_key)?;
        model.check().map_err(with_key)?;
        Ok(model)
    }
}

/// The voltage error of approximating a calibrated model by a Thevenin circuit.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct TheveninError {
    /// The root mean square over the logs.
    pub rms_v: f64,
    /// The largest error on the logs, or the hysteresis's half gap if that is larger.
    pub max_v: f64,
}

/// A stretch of a log, in blocks of rows that share their parameters.
pub(crate) struct StretchBlocks<'a> {
    pub soc0: f64,
    pub blocks: Vec<&'a [Row]>,
}

/// The model's voltage less its Thevenin circuit's, at the end of each block.
fn differences_v(cell: Cell, linear: &OpenModel, stretch: &StretchBlocks) -> Vec<f64> {
    let mut full = Simulator::new(cell, &[stretch.soc0], 0.0);
    let mut thevenin = Simulator::new(Cell { model: linear, ..cell }, &[stretch.soc0], 0.0);
    let mut branches_v: Vec<f64> = Vec::new();
    let mut differences_v = Vec::with_capacity(stretch.blocks.len());
    for &block in &stretch.blocks {
        let difference_v = full.advance(block) - thevenin.advance(block);
        // A term that shifts the SOC is exported as the RC branches that are its linearisation.
        let branches = cell.soc_shift_branches(full.soc(), block[block.len() - 1].temperature_c);
        branches_v.resize(branches.len(), 0.0);
        for (drop_v, branch) in branches_v.iter_mut().zip(branches) {
            let mut lag = cell.rule.lag(branch.tau_s);
            for row in block {
                let settled_v = [branch.ohms * row.previous_current_a, branch.ohms * row.current_a];
                *drop_v = lag.step(*drop_v, settled_v, row.step_s);
            }
        }
        differences_v.push(difference_v + branches_v.iter().sum::<f64>());
    }
    differences_v
}

impl TheveninError {
    /// The error over some stretches of leaving out the terms that a Thevenin circuit cannot hold.
    pub fn over_stretches(cell: Cell, stretches: &[StretchBlocks]) -> Self {
        let mut linear = cell.model.clone();
        linear.terms.retain(|entry| cell.is_thevenin(entry) && !entry.term.shifts_soc());
        if linear.terms.len() == cell.model.terms.len() {
            return Self::default();
        }
        let differences_v =
            parallel_map(stretches.iter().collect(), |stretch| differences_v(cell, &linear, stretch)).concat();
        let mean_square_v2 = differences_v.iter().map(|volts| volts * volts).sum::<f64>() / differences_v.len() as f64;
        // Another log may drive the hysteresis to its full half gap.
        let half_gaps_v = cell.model.half_gap().into_iter().flat_map(|map| &map.level.values);
        let max_v = differences_v.iter().chain(half_gaps_v).fold(0.0, |max_v: f64, volts| max_v.max(volts.abs()));
        Self { rms_v: mean_square_v2.sqrt(), max_v }
    }
}
