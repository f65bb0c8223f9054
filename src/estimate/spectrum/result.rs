//! What a fit of measured spectra returns. The field names are the keys of the JSON output.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde::ser::SerializeMap;

use crate::data::SpectrumPoint;
use crate::error::Warning;
use crate::estimate::infer::{ParameterEstimate, SolverOutcome};
use crate::model::{Circuit, Complex64};
use crate::values::by_name;

/// A circuit fitted to each spectrum of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SpectrumFits {
    /// The circuit, in impedance.py's notation.
    pub circuit: String,
    /// One fit for each spectrum, from the lowest SOC, and otherwise in the order of the file.
    pub rows: Vec<SpectrumFit>,
    /// What to know before using the result.
    pub warnings: Vec<Warning>,
    pub(crate) name: String,
}

/// The fit of one spectrum.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SpectrumFit {
    /// The spectrum's SOC, if its file has one.
    pub soc: Option<f64>,
    /// The number of measured points.
    pub points: usize,
    /// The lowest and the highest measured frequency.
    pub band_hz: [f64; 2],
    /// The root mean square of the error, as a percentage of each point's modulus.
    pub rms_pct: f64,
    /// The largest error of a point, as a percentage of its modulus.
    pub max_error_pct: f64,
    /// The parameters, in the circuit's order.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterEstimate>,
    /// The correlation of each pair of parameters, in the same order. NaN for a fixed one.
    pub correlations: Vec<Vec<f64>>,
    /// The time constant of each parallel pair.
    pub time_constants_s: BTreeMap<String, f64>,
    /// How the solver ended.
    pub solver: SolverOutcome,
    #[serde(skip)]
    pub(crate) measured: Vec<SpectrumPoint>,
    #[serde(skip)]
    pub(crate) parsed_circuit: Arc<Circuit>,
}

impl SpectrumFit {
    /// The parameter with this name, such as `R0` or `CPE1.phi`.
    pub fn parameter(&self, name: &str) -> Option<&ParameterEstimate> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    /// The circuit's impedance in ohms.
    pub fn impedance(&self, frequency_hz: f64) -> Complex64 {
        let values: Vec<f64> = self.parameters.iter().map(|parameter| parameter.value).collect();
        self.parsed_circuit.impedance_at(&values, frequency_hz)
    }
}

impl SpectrumFits {
    /// Whether some spectrum has a parameter that is identified.
    pub fn is_usable(&self) -> bool {
        self.rows.iter().flat_map(|row| &row.parameters).any(|parameter| parameter.identified)
    }
}

/// A lone spectrum also has its parameters and its error at the top, where the fit of a log has them.
impl Serialize for SpectrumFits {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Parameters<'a>(#[serde(serialize_with = "by_name")] &'a [ParameterEstimate]);

        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("circuit", &self.circuit)?;
        if let [only] = &self.rows[..] {
            map.serialize_entry("parameters", &Parameters(&only.parameters))?;
            map.serialize_entry("rms_pct", &only.rms_pct)?;
        }
        map.serialize_entry("rows", &self.rows)?;
        map.serialize_entry("warnings", &self.warnings)?;
        map.end()
    }
}
