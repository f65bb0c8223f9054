//! The model file: its fields, its checks, and its OCV.
//!
//! A model holds one circuit, with a set of parameter values for each *point* (range of SOC). It is *resolved* once its
//! circuit has been parsed and its values checked against that circuit.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::calibrated::Calibrated;
use crate::data::{self, OcvCurve, read_text};
use crate::error::{Code, Result, Warning, input, require};
use crate::model::open::{Cell, OpenModel};
use crate::model::{Circuit, Discretisation, Elements, Formulas, StateFormulas};

/// The first format, which a model of only a circuit still has, so that earlier releases open it.
pub(super) const FORMAT: u64 = 1;
/// The format of the calibrations of release 8e70ce9.
pub(super) const MAPPED_FORMAT: u64 = 2;
/// The format of a model with terms or states.
pub(super) const OPEN_FORMAT: u64 = 3;
/// The limit on any number in a file. It is far above any physical value in SI units, and small enough
/// for a product of three to be finite.
const LARGEST_NUMBER: f64 = 1e100;
/// The least capacity in a file, which is far below a thin-film cell's.
const MIN_CAPACITY_AH: f64 = 1e-30;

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
    /// The SOC at the fitted log's first sample.
    pub(crate) soc0: f64,
    /// The fitted log's sampling step, which bounds the model's band from above.
    pub(crate) step_s: f64,
    /// The fitted log's length, which bounds the model's band from below.
    pub(crate) duration_s: f64,
    /// In order of SOC.
    pub(crate) points: Vec<Point>,
    /// The curve that was given, or else the one that was estimated.
    pub(crate) ocv: OcvCurve,
    /// A correction that is added to `ocv`. It is constant beyond its ends.
    pub(crate) ocv_correction: Option<OcvCurve>,
    /// If this is present, `points` and `ocv_correction` only repeat its small-signal values at the reference
    /// temperature.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) calibrated: Option<Calibrated>,
    /// The config, as TOML.
    pub(crate) settings: String,
    #[serde(serialize_with = "without_levels")]
    pub(crate) warnings: Vec<Warning>,
}

/// Writes warnings without their levels, which the file's format lacks, and which follow from the codes.
fn without_levels<S: serde::Serializer>(warnings: &[Warning], serializer: S) -> std::result::Result<S::Ok, S::Error> {
    let to_json = |warning: &Warning| serde_json::json!({ "code": warning.code, "message": warning.message });
    serializer.collect_seq(warnings.iter().map(to_json))
}

/// The parameters over one range of SOC.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Point {
    pub soc_min: f64,
    pub soc_max: f64,
    pub parameters: BTreeMap<String, Stored>,
}

/// One parameter of a point.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Stored {
    pub value: f64,
    pub unit: String,
    pub std_error: Option<f64>,
    pub identified: bool,
}

impl Point {
    /// The middle of the range.
    pub fn soc(&self) -> f64 {
        0.5 * (self.soc_min + self.soc_max)
    }

    /// The values in the order of the circuit's parameters.
    fn checked_values(&self, circuit: &Circuit) -> Result<Vec<f64>> {
        let mut values = Vec::with_capacity(circuit.names.len());
        for name in &circuit.names {
            let stored = self.parameters.get(name).ok_or_else(|| input!("the model has no value for `{name}`"))?;
            values.push(stored.value);
        }
        circuit.check_values("parameters", &values)?;
        Ok(values)
    }
}

/// A model whose circuit is parsed, with each point's values in the circuit's order.
pub(crate) struct Resolved<'a> {
    pub model: &'a Model,
    pub circuit: Circuit,
    pub values: Vec<Vec<f64>>,
    /// The terms of a calibrated model, and `None` for any other.
    pub open: Option<OpenModel>,
}

impl Resolved<'_> {
    /// The cell of a calibrated model, and `None` for any other.
    pub fn cell(&self) -> Option<Cell<'_>> {
        self.open.as_ref().map(|open| self.model.cell(open))
    }

    /// Names the parameters of these points that the fit did not identify. `subject` starts the sentence.
    pub fn unidentified_warning(&self, subject: &str, points: &[usize]) -> Option<Warning> {
        let is_unidentified = |name: &&String| {
            points.iter().any(|&k| self.model.points[k].parameters.get(*name).is_some_and(|stored| !stored.identified))
        };
        let names: Vec<&str> = self.circuit.names.iter().filter(is_unidentified).map(String::as_str).collect();
        not_identified(subject, &names)
    }
}

fn not_identified(subject: &str, names: &[&str]) -> Option<Warning> {
    if names.is_empty() {
        return None;
    }
    let message = format!("{subject} values that were not identified: {}", names.join(", "));
    Some(Warning::new(Code::NotIdentified, message))
}

/// The parameters that a calibration's warnings call not identified.
///
/// The warnings are the only source that every stored calibration has. Its points hold no time constants, and the
/// points of earlier releases call every value identified.
pub(super) fn unidentified_names(warnings: &[Warning]) -> Vec<&str> {
    let mut names = Vec::new();
    for warning in warnings.iter().filter(|warning| warning.is(Code::NotIdentified)) {
        if let Some((name, _)) = warning.message.split_once(" is not identified") {
            names.push(name);
        }
    }
    names
}

/// The path of the first number that is too large to compute with. Standard errors are exempt, since they are only
/// reported.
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

    /// Reads a model from its file's text.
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
        model.check()?;
        Ok(model)
    }

    fn check(&self) -> Result<()> {
        require!(
            self.capacity_ah >= MIN_CAPACITY_AH,
            "`capacity_ah` must be above 0, and at least {MIN_CAPACITY_AH:e}"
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
        if let Some(calibrated) = &self.calibrated {
            calibrated.open_model()?;
        }
        Ok(())
    }

    /// Checks that the user replaces both or neither of the curve and the capacity, if the model's SOC is relative.
    pub(super) fn check_replacements(&self, cell: &data::Cell) -> Result<()> {
        require!(
            !self.relative_soc || cell.ocv.is_some() == cell.capacity_ah.is_some(),
            "this model was fitted without an SOC, so --ocv and --capacity can only replace its own together"
        );
        Ok(())
    }

    /// The user's OCV curve, if it differs from the model's. The model's correction does not apply to such a curve.
    pub(super) fn replacement_ocv<'a>(&self, cell: &'a data::Cell) -> Option<&'a OcvCurve> {
        cell.ocv.as_ref().filter(|&curve| *curve != self.ocv)
    }

    /// Names the parameters that its calibration did not identify. `subject` starts the sentence.
    pub(crate) fn unidentified_warning(&self, subject: &str) -> Option<Warning> {
        not_identified(subject, &unidentified_names(&self.warnings))
    }

    /// The cell with this model's curve and capacity, and with `open` as its resolved terms.
    pub(crate) fn cell<'a>(&'a self, open: &'a OpenModel) -> Cell<'a> {
        Cell { model: open, ocv: &self.ocv, capacity_ah: self.capacity_ah, rule: self.discretisation }
    }

    /// The circuit, in impedance.py's notation.
    pub fn circuit(&self) -> &str {
        &self.circuit
    }

    /// Parses the circuit and any terms, and checks the values against them.
    pub(crate) fn resolve(&self, elements: &Elements) -> Result<Resolved<'_>> {
        // A model that came through `Deserialize` has not been checked.
        self.check()?;
        let elements = elements.with_formulas(&self.elements)?.with_states(&self.states)?;
        let circuit = Circuit::parse(&self.circuit, &elements)?;
        let mut open = self.calibrated.as_ref().map(Calibrated::open_model).transpose()?;
        if let Some(open) = &mut open {
            open.resolve(&elements)?;
        }
        let values = self.points.iter().map(|point| point.checked_values(&circuit)).collect::<Result<_>>()?;
        Ok(Resolved { model: self, circuit, values, open })
    }

    /// The lowest and the highest frequency that the fitted log shows.
    pub(crate) fn band_hz(&self) -> [f64; 2] {
        data::band_hz(self.step_s, self.duration_s)
    }

    /// The open-circuit voltage at an SOC, with the fit's correction.
    pub fn ocv_v(&self, soc: f64) -> f64 {
        let correction_v = self.ocv_correction.as_ref().map_or(0.0, |correction| {
            let [low, high] = correction.soc_range();
            correction.voltage_v(soc.clamp(low, high))
        });
        self.ocv.voltage_v(soc) + correction_v
    }

    /// The OCV curve and its correction as one curve, with the knots of both.
    pub(crate) fn corrected_ocv(&self) -> Result<OcvCurve> {
        let Some(correction) = &self.ocv_correction else { return Ok(self.ocv.clone()) };
        let [low, high] = correction.soc_range();
        let mut socs: Vec<f64> = self.ocv.points().iter().chain(correction.points()).map(|point| point[0]).collect();
        socs.sort_by(f64::total_cmp);
        socs.dedup_by(|next, before| *next - *before < 1e-9);
        // A curve is extrapolated along its end segments, which must not have the correction's slope. So where the
        // correction reaches an end, one more knot is added beyond it.
        let [first, last] = self.ocv.soc_range();
        if low <= first {
            socs.push(low - 0.01);
        }
        if high >= last {
            socs.push(high + 0.01);
        }
        OcvCurve::try_from(socs.into_iter().map(|soc| [soc, self.ocv_v(soc)]).collect::<Vec<_>>())
    }

    /// The index of the point whose middle is nearest to `soc`.
    pub(crate) fn nearest_point(&self, soc: f64) -> Option<usize> {
        let distance = |k: &usize| (self.points[*k].soc() - soc).abs();
        (0..self.points.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    /// A point's weight at an SOC: its hat function, which is linear between neighbours and constant beyond the ends.
    pub(super) fn interpolation_weight(&self, point: usize, soc: f64) -> f64 {
        let point_soc = self.points[point].soc();
        let neighbour =
            if soc < point_soc { point.checked_sub(1).map(|k| &self.points[k]) } else { self.points.get(point + 1) };
        let Some(neighbour) = neighbour else { return 1.0 };
        ((neighbour.soc() - soc) / (neighbour.soc() - point_soc)).max(0.0)
    }
}
