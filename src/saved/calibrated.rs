//! What a calibration adds to a model's file: the open model, where it had data, and how far it is from a Thevenin circuit.

use serde::{Deserialize, Serialize};

use super::coverage::Coverage;
use super::errors::ModelErrors;
use super::format_2::Maps;
use crate::error::{Result, input};
use crate::model::open::{Cell, OpenModel, Row, Simulator, Term};
use crate::numeric::each;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Calibrated {
    /// Format 2 has these, and format 3 has `model`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    maps: Option<Maps>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    model: Option<OpenModel>,
    pub coverage: Coverage,
    /// Whether its logs had one.
    pub has_temperature: bool,
    /// How far a Thevenin circuit is from it on those logs.
    pub as_thevenin: Loss,
    /// Only `calibrate` knows them, and format 2 lacks them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub errors: Option<ModelErrors>,
}

impl Calibrated {
    pub fn new(model: OpenModel, coverage: Coverage, has_temperature: bool, as_thevenin: Loss) -> Self {
        Self { maps: None, model: Some(model), coverage, has_temperature, as_thevenin, errors: None }
    }

    /// Checked, but not yet [resolved](OpenModel::resolve).
    pub fn open_model(&self) -> Result<OpenModel> {
        let (key, model) = match (&self.model, &self.maps) {
            (Some(model), _) => ("model", Ok(model.clone())),
            (None, Some(maps)) => ("maps", maps.to_terms()),
            (None, None) => return Err(input!("`calibrated` needs a `model`")),
        };
        model.and_then(|model| model.check().map(|()| model)).map_err(|error| input!("`calibrated.{key}`: {error}"))
    }
}

/// A difference of voltages: over the logs, and the most that it can be.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Loss {
    pub rms_v: f64,
    pub max_v: f64,
}

/// A stretch of a log, in blocks of rows that share their parameters.
pub(crate) struct Course<'a> {
    pub soc0: f64,
    pub blocks: Vec<&'a [Row]>,
}

/// The model's voltage less its Thevenin circuit's, at the end of each block.
fn differences_v(cell: Cell, linear: &OpenModel, course: &Course) -> Vec<f64> {
    let mut whole = Simulator::new(cell, &[course.soc0], 0.0);
    let mut thevenin = Simulator::new(Cell { model: linear, ..cell }, &[course.soc0], 0.0);
    let mut branches_v: Vec<f64> = Vec::new();
    let difference_v = |block: &&[Row]| {
        let difference_v = whole.advance(block) - thevenin.advance(block);
        // A term that shifts the SOC is exported as the branches that it is for a small shift.
        let branches = cell.branches_of_shifts(whole.soc(), block[block.len() - 1].temperature_c);
        branches_v.resize(branches.len(), 0.0);
        for (drop_v, branch) in branches_v.iter_mut().zip(branches) {
            let mut lag = cell.rule.lag(branch.tau_s);
            for row in *block {
                let settled_v = [row.previous_current_a, row.current_a].map(|current_a| branch.ohms * current_a);
                *drop_v = lag.step(*drop_v, settled_v, row.step_s);
            }
        }
        difference_v + branches_v.iter().sum::<f64>()
    };
    course.blocks.iter().map(difference_v).collect()
}

impl Loss {
    /// Of taking a cell as a Thevenin circuit, over some stretches.
    pub fn as_thevenin(cell: Cell, courses: &[Course]) -> Self {
        let mut linear = cell.model.clone();
        linear.terms.retain(|entry| cell.is_thevenin(entry) && !entry.term.shifts_soc());
        if linear.terms.len() == cell.model.terms.len() {
            return Self::default();
        }
        let differences_v = each(courses.iter().collect(), |course| differences_v(cell, &linear, course)).concat();
        let mean_square_v2 = differences_v.iter().map(|volts| volts * volts).sum::<f64>() / differences_v.len() as f64;
        // Another log may take the hysteresis all of its way.
        let half_gaps_v = cell.model.half_gap().into_iter().flat_map(|map| &map.level.values);
        let max_v = differences_v.iter().chain(half_gaps_v).fold(0.0, |most: f64, volts| most.max(volts.abs()));
        Self { rms_v: mean_square_v2.sqrt(), max_v }
    }
}
