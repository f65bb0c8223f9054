//! The model file, and checking it.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::calibrated::Calibrated;
use crate::data::{OcvCurve, read_text};
use crate::error::{Code, Result, Warning, input, require};
use crate::model::open::{Cell, OpenModel};
use crate::model::{Circuit, Discretisation, Elements, Formulas, StateFormulas};

pub(super) const FORMAT: u64 = 1;
/// Of the calibrations of release 8e70ce9.
pub(super) const MAPPED_FORMAT: u64 = 2;
/// Of a model with terms or states. The others keep the first, so that earlier releases open them.
pub(super) const OPEN_FORMAT: u64 = 3;
/// Far above any physical value in SI units, and small enough for a product of three to be finite.
const LARGEST_NUMBER: f64 = 1e100;
/// Far below a thin-film cell's.
const LEAST_CAPACITY_AH: f64 = 1e-30;

/// A circuit with its OCV curve, for one SOC or for several. `docs/models.md` describes the file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Model {
    pub(super) format: u64,
    pub(crate) circuit: String,
    /// The formulas of its elements that have one.
    #[serde(default, skip_serializing_if = "Formulas::is_empty")]
    pub(crate) elements: Formulas,
    /// The nonlinear states of a model from `fit`.
    #[serde(default, skip_serializing_if = "StateFormulas::is_empty")]
    pub(crate) states: StateFormulas,
    pub(crate) discretisation: Discretisation,
    pub(crate) capacity_ah: f64,
    /// Whether SOC only runs from 0 to 1 over the charge that the fitted log moved.
    pub(crate) relative_soc: bool,
    /// At the fitted log's first sample.
    pub(crate) soc0: f64,
    /// The step and the length of the fitted log, which bound what the model knows.
    pub(crate) step_s: f64,
    pub(crate) duration_s: f64,
    /// In order of SOC.
    pub(crate) points: Vec<Point>,
    /// The curve that was given, or else the one that was estimated.
    pub(crate) ocv: OcvCurve,
    /// Added to it, and constant beyond its ends.
    pub(crate) ocv_correction: Option<OcvCurve>,
    /// With it, `points` and `ocv_correction` only repeat what a small signal sees at the reference temperature.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) calibrated: Option<Calibrated>,
    /// The config, as TOML.
    pub(crate) settings: String,
    #[serde(serialize_with = "without_levels")]
    pub(crate) warnings: Vec<Warning>,
}

/// The file's format has none, and they follow from the codes.
fn without_levels<S: serde::Serializer>(warnings: &[Warning], serializer: S) -> std::result::Result<S::Ok, S::Error> {
    serializer.collect_seq(warnings.iter().map(|own| serde_json::json!({ "code": own.code, "message": own.message })))
}

/// The parameters over one range of SOC.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Point {
    pub soc_min: f64,
    pub soc_max: f64,
    pub parameters: BTreeMap<String, Stored>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Stored {
    pub value: f64,
    pub unit: String,
    pub std_error: Option<f64>,
    pub identified: bool,
}

impl Point {
    pub fn soc(&self) -> f64 {
        0.5 * (self.soc_min + self.soc_max)
    }
}

/// A model whose circuit is parsed, with each point's values in the circuit's order.
pub(crate) struct Resolved<'a> {
    pub model: &'a Model,
    pub circuit: Circuit,
    pub values: Vec<Vec<f64>>,
    /// Of a calibrated model.
    pub open: Option<OpenModel>,
}

impl Resolved<'_> {
    /// Of a calibrated model.
    pub fn cell(&self) -> Option<Cell<'_>> {
        self.open.as_ref().map(|open| self.model.cell(open))
    }

    /// Names the parameters of these points that the fit did not identify. `subject` starts the sentence.
    pub fn unidentified_warning(&self, subject: &str, points: &[usize]) -> Option<Warning> {
        let is_doubtful = |name: &&String| {
            points.iter().any(|&k| self.model.points[k].parameters.get(*name).is_some_and(|stored| !stored.identified))
        };
        let names: Vec<&str> = self.circuit.names.iter().filter(is_doubtful).map(String::as_str).collect();
        not_identified(subject, &names)
    }
}

fn not_identified(subject: &str, names: &[&str]) -> Option<Warning> {
    let message = format!("{subject} values that were not identified: {}", names.join(", "));
    (!names.is_empty()).then(|| Warning::new(Code::NotIdentified, message))
}

/// The parameters that a calibration's warnings call not identified. Every stored calibration has those, whereas
/// its points do not hold a time constant, and those of earlier releases call every value identified.
pub(super) fn unidentified_names(warnings: &[Warning]) -> Vec<&str> {
    let warnings = warnings.iter().filter(|warning| warning.is(Code::NotIdentified));
    warnings.filter_map(|warning| Some(warning.message.split_once(" is not identified")?.0)).collect()
}

/// The path of a number that is too large to compute with. A standard error may be, and is only passed on.
fn overlarge_number(value: &serde_json::Value) -> Option<String> {
    let within = |key: String, value| {
        let rest = overlarge_number(value)?;
        Some(if rest.is_empty() { key } else { format!("{key}.{rest}") })
    };
    match value {
        serde_json::Value::Object(fields) => {
            fields.iter().filter(|(key, _)| *key != "std_error").find_map(|(key, value)| within(key.clone(), value))
        }
        serde_json::Value::Array(values) => {
            values.iter().enumerate().find_map(|(k, value)| within(k.to_string(), value))
        }
        _ => value.as_f64().filter(|number| number.abs() > LARGEST_NUMBER).map(|_| String::new()),
    }
}

impl Model {
    /// Reads a file that [`save`](Self::save) wrote, in this or any earlier release.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_json(&read_text(path)?).map_err(|error| input!("{}: {error}", path.display()))
    }

    /// The same, from the file's text.
    pub fn from_json(text: &str) -> Result<Self> {
        let document: serde_json::Value =
            serde_json::from_str(text).map_err(|error| input!("it is not a model file: {error}"))?;
        let format = document["format"].as_u64().unwrap_or(FORMAT);
        require!(
            (FORMAT..=OPEN_FORMAT).contains(&format),
            "this model has format {format}, and this ecmfit reads formats {FORMAT} to {OPEN_FORMAT}; upgrade ecmfit"
        );
        require!(
            document.get("points").is_some(),
            "it is not a model file; `--save` writes one, and the output of --json is not one"
        );
        if let Some(path) = overlarge_number(&document) {
            return Err(input!("`{}` is larger than any model's value; the file is damaged", path.escape_debug()));
        }
        let model: Self = serde_path_to_error::deserialize(document)
            .map_err(|error| input!("`{}`: {}", error.path(), error.inner()))?;
        model.check().map(|()| model)
    }

    fn check(&self) -> Result<()> {
        require!(
            self.capacity_ah >= LEAST_CAPACITY_AH,
            "`capacity_ah` must be above 0, and at least {LEAST_CAPACITY_AH:e}"
        );
        require!(
            self.step_s >= 1e-9 && (self.step_s..=1e15).contains(&self.duration_s),
            "`step_s` must be above 0, and `duration_s` at least that"
        );
        require!(
            !self.points.is_empty() && self.points.is_sorted_by(|a, b| a.soc() < b.soc()),
            "`points` must be one or more, in order of SOC"
        );
        require!(self.format != MAPPED_FORMAT || self.calibrated.is_some(), "a model of format 2 needs `calibrated`");
        self.calibrated.as_ref().map_or(Ok(()), |calibrated| calibrated.open_model().map(drop))
    }

    /// Names the parameters that its calibration did not identify. `subject` starts the sentence.
    pub(crate) fn calibration_doubts(&self, subject: &str) -> Option<Warning> {
        not_identified(subject, &unidentified_names(&self.warnings))
    }

    /// With its own terms, once they are resolved.
    pub(crate) fn cell<'a>(&'a self, open: &'a OpenModel) -> Cell<'a> {
        Cell { model: open, ocv: &self.ocv, capacity_ah: self.capacity_ah, rule: self.discretisation }
    }

    /// The circuit, in impedance.py's notation.
    pub fn circuit(&self) -> &str {
        &self.circuit
    }

    pub(crate) fn resolve(&self, elements: &Elements) -> Result<Resolved<'_>> {
        // It may have come through `Deserialize`.
        self.check()?;
        let elements = elements.with_formulas(&self.elements)?.with_states(&self.states)?;
        let circuit = Circuit::parse(&self.circuit, &elements)?;
        let mut open = self.calibrated.as_ref().map(Calibrated::open_model).transpose()?;
        open.iter_mut().try_for_each(|open| open.resolve(&elements))?;
        let values_of = |point: &Point| {
            let value = |name: &String| {
                point
                    .parameters
                    .get(name)
                    .map(|stored| stored.value)
                    .ok_or_else(|| input!("the model has no value for `{name}`"))
            };
            let values = circuit.names.iter().map(value).collect::<Result<Vec<f64>>>()?;
            circuit.check_values("parameters", &values).map(|()| values)
        };
        let values = self.points.iter().map(values_of).collect::<Result<_>>()?;
        Ok(Resolved { model: self, circuit, values, open })
    }

    pub(crate) fn band_hz(&self) -> [f64; 2] {
        crate::data::band_hz(self.step_s, self.duration_s)
    }

    /// The open-circuit voltage at an SOC, with the fit's correction.
    pub fn ocv_v(&self, soc: f64) -> f64 {
        let correction_v = self.ocv_correction.as_ref().map_or(0.0, |correction| {
            let [low, high] = correction.soc_range();
            correction.voltage_v(soc.clamp(low, high))
        });
        self.ocv.voltage_v(soc) + correction_v
    }

    /// The curve with its correction.
    pub(crate) fn corrected_ocv(&self) -> Result<OcvCurve> {
        let Some(correction) = &self.ocv_correction else { return Ok(self.ocv.clone()) };
        let [low, high] = correction.soc_range();
        let mut socs: Vec<f64> = self.ocv.points().iter().chain(correction.points()).map(|point| point[0]).collect();
        socs.sort_by(f64::total_cmp);
        socs.dedup_by(|next, before| *next - *before < 1e-9);
        // Beyond the ends the curve goes on with the slope of its end segment, which must be its own.
        let [first, last] = self.ocv.soc_range();
        socs.extend(
            [(low <= first, low - 0.01), (high >= last, high + 0.01)]
                .into_iter()
                .filter_map(|(needed, soc)| needed.then_some(soc)),
        );
        OcvCurve::try_from(socs.into_iter().map(|soc| [soc, self.ocv_v(soc)]).collect::<Vec<_>>())
    }

    pub(crate) fn nearest_point(&self, soc: f64) -> Option<usize> {
        let distance = |k: &usize| (self.points[*k].soc() - soc).abs();
        (0..self.points.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    /// How much a point counts at an SOC: linear between neighbours, and constant beyond the ends.
    pub(crate) fn share(&self, point: usize, soc: f64) -> f64 {
        let here = self.points[point].soc();
        let neighbour =
            if soc < here { point.checked_sub(1).map(|k| &self.points[k]) } else { self.points.get(point + 1) };
        neighbour.map_or(1.0, |other| ((other.soc() - soc) / (other.soc() - here)).max(0.0))
    }
}
