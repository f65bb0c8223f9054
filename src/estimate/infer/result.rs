//! What a fit returns. The field names are the keys of the JSON output.

use std::collections::BTreeMap;
use std::sync::Arc;

use ecmfit_solver::{Counts, Record, Summary, Termination};
use serde::Serialize;

use super::additions::{CircuitCandidate, CostScale, JointSpectrum, ProfilePoint};
use super::logger::Logger;
use crate::data::Cell;
use crate::error::{Code, Error, Result, Warning};
use crate::estimate::prepare::VoltageLogger;
use crate::estimate::select::{BranchSearch, FrozenFit, Reweighting};
use crate::estimate::settings::Settings;
use crate::model::{Circuit, Complex64, Dimension, Discretisation, Ladder, Parameter, Role};
use crate::numeric::finite_median;
use crate::values::{Named, by_name};

/// The parameters of one cell, and how far to trust them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The circuit, in impedance.py's notation.
    pub circuit: String,
    /// In the circuit's order.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterEstimate>,
    /// The correlation of each pair of parameters, in the same order. NaN for a fixed one.
    pub correlations: Vec<Vec<f64>>,
    /// The time constant of each parallel pair, such as `C1.tau` for `p(R1,C1)`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub time_constants_s: BTreeMap<String, f64>,
    /// How well the model follows the voltage.
    pub fit: FitQuality,
    /// The open-circuit voltage that goes with the circuit.
    pub ocv: OcvSummary,
    /// The capacity, if an OCV curve was given and the log moves far enough along it.
    pub capacity_ah: Option<f64>,
    /// Its standard error, which allows for a curve that is a few millivolts off.
    pub capacity_ah_se: Option<f64>,
    /// How the log was recorded.
    pub logger: Logger,
    /// How the solver ended.
    pub solver: SolverOutcome,
    /// The search over Valsa's branches, if there was one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub branches: Option<BranchSearch>,
    /// With the circuit `auto`: all that were tried, from the best criterion to the worst.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub candidates: Vec<CircuitCandidate>,
    /// How well the spectrum agrees, in a joint fit with one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spectrum: Option<JointSpectrum>,
    /// What to know before using the result.
    pub warnings: Vec<Warning>,
    /// Measured minus modelled voltage at each row of the log. Empty in a track.
    #[serde(skip)]
    pub(crate) residual_v: Vec<f64>,
    #[serde(skip)]
    pub(crate) context: Context,
}

/// How well a fit describes its log.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Diagnostics {
    /// The logarithm of the residuals' variance at each time scale, averaged over the samples.
    pub ln_variance: f64,
    /// The number of fitted unknowns: the circuit's, the nuisance parameters and the logger's.
    pub unknowns: usize,
    /// Whether the rows are so evenly spaced that a filter over them means a delay or a smoothing.
    pub has_even_rows: bool,
    /// The largest Birge-ratio inflation of any parameter's variance.
    pub max_inflation: f64,
    /// Whether the jackknife fits agree, and the current's steps are fitted about as well as the rest.
    pub is_adequate: bool,
    /// Whether the residuals are white over the time scales where a logger shows.
    pub is_white: bool,
}

/// What a fit was given, as far as a saved model or a report needs it.
#[derive(Clone, Debug)]
pub(crate) struct Context {
    pub circuit: Arc<Circuit>,
    pub rule: Discretisation,
    /// The fitted logger, for later windows of the same cell.
    pub logger: VoltageLogger,
    /// For a cell that was fitted against its pack: how far it departs from the pack, as a share of the load's effect.
    pub unexplained: f64,
    pub diagnostics: Diagnostics,
    pub cell: Arc<Cell>,
    pub step_s: f64,
    pub duration_s: f64,
    /// The config, as TOML.
    pub settings: Arc<str>,
    /// The settings, to fit the same log again. A track's rows do not keep them.
    pub all_settings: Option<Arc<Settings>>,
    /// The spikes that were left out, or the voltages that were imputed under a deadband. A track's rows do not keep
    /// them.
    pub rows: Option<Reweighting>,
    /// The solver's problem, if the settings ask to keep it.
    pub problem: Option<Arc<FrozenFit>>,
}

impl Context {
    pub fn band_hz(&self) -> [f64; 2] {
        crate::data::band_hz(self.step_s, self.duration_s)
    }
}

impl Estimate {
    /// The parameter with this name, such as `R0` or `CPE1.phi`.
    pub fn parameter(&self, name: &str) -> Option<&ParameterEstimate> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    /// Whether the solver converged, and the data determine at least one of the free parameters.
    pub fn is_usable(&self) -> bool {
        let mut free = self.parameters.iter().filter(|parameter| !parameter.fixed).peekable();
        self.solver.converged && (free.peek().is_none() || free.any(|parameter| parameter.identified))
    }

    /// Fails with the reason, unless the estimate [is usable](Self::is_usable).
    pub fn require_usable(&self) -> Result<()> {
        if self.is_usable() {
            return Ok(());
        }
        let noted = |parameter: &ParameterEstimate| Some(format!("{}: {}", parameter.name, parameter.note.as_ref()?));
        let reason = self.parameters.iter().find_map(noted).unwrap_or_else(|| self.solver.termination.clone());
        Err(Error::NoResult(format!("no parameter is identified. {reason}")))
    }

    /// The circuit's impedance in ohms, without the slope of the OCV.
    pub fn impedance(&self, frequency_hz: f64) -> Complex64 {
        self.context.circuit.impedance_at(&self.values(), frequency_hz)
    }

    /// Measured minus modelled voltage at each sample of the log, NaN where there is none.
    pub fn residuals_v(&self) -> &[f64] {
        &self.residual_v
    }

    /// The ladder that stood for the circuit in the fit.
    pub(crate) fn ladder(&self) -> Ladder<f64> {
        let values = self.values();
        let context = &self.context;
        match &self.branches {
            Some(search) => search.valsa.in_series_with(values[0], values[1], values[2], search.f_max_hz),
            None => context.circuit.ladder_for(&values, context.step_s, context.duration_s),
        }
    }

    /// The variance of white noise that would give the parameters about the errors that they have. A change of the sum
    /// of squares, divided by this variance, is a chi-square (Rao and Scott's first-order correction).
    pub(crate) fn dispersion(&self) -> f64 {
        let free = self.parameters.iter().filter(|parameter| !parameter.fixed);
        let median = finite_median(free.map(|parameter| parameter.cost_scale.noise_variance));
        if median > 0.0 { median } else { self.fit.rmse_v.powi(2).max(f64::MIN_POSITIVE) }
    }

    pub(crate) fn values(&self) -> Vec<f64> {
        self.parameters.iter().map(|parameter| parameter.value).collect()
    }
}

/// One parameter.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ParameterEstimate {
    /// Such as `R0` or `CPE1.phi`.
    #[serde(skip)]
    pub name: String,
    /// In SI units.
    pub value: f64,
    /// The unit; `1` for a pure number.
    pub unit: String,
    /// The standard error. Infinite (`null` in JSON) if the data say nothing.
    pub std_error: f64,
    /// The 95 % confidence interval.
    pub ci95: [f64; 2],
    /// Whether the value can be used. If not, `note` says why.
    pub identified: bool,
    /// Whether the user gave the value.
    pub fixed: bool,
    /// Why it is not identified, and what would help.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// With `fit.profile`: the 95 % profile-likelihood interval. An end that the data do not bound is infinite
    /// (`null` in JSON).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile_ci95: Option<[f64; 2]>,
    /// The fits that gave that interval, from the lowest value.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub profile: Vec<ProfilePoint>,
    #[serde(skip)]
    pub(crate) cost_scale: CostScale,
    /// The standard error under white voltage noise of 1 V.
    #[serde(skip)]
    pub(crate) unit_error: f64,
    /// The part of the standard error that the other cells of its pack do not share.
    #[serde(skip)]
    pub(crate) unshared_error: f64,
    /// The part of the standard error that comes from the logger's uncertainty.
    #[serde(skip)]
    pub(crate) logger_error: f64,
    #[serde(skip)]
    pub(crate) dimension: Dimension,
    #[serde(skip)]
    pub(crate) role: Role,
}

impl ParameterEstimate {
    /// Parameter `k` of a circuit, marked as identified. `margins` are the ends of its 95 % interval less the value, to
    /// first order. The interval of a positive parameter is formed in the logarithm.
    pub(crate) fn new(
        circuit: &Circuit,
        k: usize,
        definition: &Parameter,
        role: Role,
        value: f64,
        margins: [f64; 2],
    ) -> Self {
        let end = |margin: f64| {
            if definition.kind.is_logarithmic() { value * (margin / value).exp() } else { value + margin }
        };
        let [lowest, highest] = definition.kind.domain();
        Self {
            name: circuit.names[k].clone(),
            value,
            unit: definition.unit.to_owned(),
            std_error: 0.0,
            ci95: margins.map(|margin| end(margin).clamp(lowest, highest)),
            identified: true,
            fixed: false,
            note: None,
            profile_ci95: None,
            profile: Vec::new(),
            cost_scale: CostScale::default(),
            unit_error: 0.0,
            unshared_error: 0.0,
            logger_error: 0.0,
            dimension: definition.dimension(),
            role,
        }
    }

    /// A warning, if the parameter is not identified.
    pub(crate) fn warning(&self) -> Option<Warning> {
        let note = self.note.as_ref()?;
        Some(Warning::new(Code::NotIdentified, format!("{} is not identified: {note}", self.name)))
    }

    /// Rescales the parameter for an impedance that is `times` as large.
    pub(crate) fn scale_impedance(&mut self, times: f64) {
        let factor = times.powf(self.dimension.impedance_power());
        self.value *= factor;
        self.std_error *= factor;
        self.unshared_error *= factor;
        self.logger_error *= factor;
        self.ci95 = self.ci95.map(|end| end * factor);
    }

    /// Adds an independent error in quadrature. The lower end of the interval stops at 0, and stays put if it is below
    /// 0.
    pub(crate) fn widen(&mut self, error: f64) {
        let std_error = self.std_error.hypot(error);
        let added_margin = 1.96 * (std_error - self.std_error);
        let [low, high] = self.ci95;
        self.ci95 = [(low - added_margin).max(low.min(0.0)), high + added_margin];
        self.std_error = std_error;
    }
}

impl Named for ParameterEstimate {
    fn name(&self) -> &str {
        &self.name
    }
}

/// How well the model follows the voltage.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FitQuality {
    /// The samples that were used.
    pub samples: usize,
    /// The root mean square of their residuals.
    pub rmse_v: f64,
    /// The weighted sum of their squares, in V².
    pub sum_of_squares: f64,
    /// Akaike's information criterion, for white residuals. Lower is better.
    pub aic: f64,
    /// The Bayesian information criterion, for white residuals. Lower is better.
    pub bic: f64,
    /// The shape of the residuals.
    pub residuals: ResidualStatistics,
}

/// The shape of the residuals, measured minus modelled.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ResidualStatistics {
    /// Their mean.
    pub mean_v: f64,
    /// Their standard deviation.
    pub std_v: f64,
    /// Their skewness: 0 for a normal distribution.
    pub skewness: f64,
    /// Their kurtosis less 3: 0 for a normal distribution.
    pub excess_kurtosis: f64,
    /// The p-value of the Jarque-Bera test; a small one says that they are not normal.
    pub normality_p: f64,
    /// Their correlation from one sample to the next.
    pub autocorrelation: f64,
}

/// The open-circuit voltage that goes with the circuit.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct OcvSummary {
    /// Whether it came from the log alone, with no curve.
    pub estimated: bool,
    /// The SOC at the first sample, as given or as found from the voltage.
    pub soc0: Option<f64>,
    /// The lowest SOC, if it is known.
    pub soc_min: Option<f64>,
    /// The highest SOC, if it is known.
    pub soc_max: Option<f64>,
    /// The mean slope of the curve and its correction; positive for a real cell.
    pub slope_v_per_ah: Option<f64>,
    /// The number of straight pieces of the correction.
    pub segments: usize,
    #[serde(skip)]
    pub(crate) fitted: FittedOcv,
}

impl OcvSummary {
    pub(crate) fn middle_soc(&self) -> Option<f64> {
        Some(0.5 * (self.soc_min? + self.soc_max?))
    }
}

/// The corrected OCV over the charge that the log moved. Where the SOC is unknown, it runs from 0
/// to 1 over that charge.
#[derive(Clone, Debug)]
pub(crate) struct FittedOcv {
    /// `[soc, volts]`.
    pub points: Vec<[f64; 2]>,
    /// The SOC is `soc0` less the charge taken out over this capacity.
    pub capacity_ah: f64,
    pub soc0: f64,
}

/// How the solver ended.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SolverOutcome {
    /// Its name, with the algorithm if it has several.
    pub name: String,
    /// Why it stopped.
    pub termination: String,
    /// Whether that reason means that it found a minimum.
    pub converged: bool,
    /// How often the model was evaluated, over all starts and steps.
    pub evaluations: usize,
    /// The evaluations by kind, and the number of Hessians.
    pub counts: Counts,
    /// The solver's message on why it stopped. May be empty.
    pub message: String,
    /// Each improvement of the best point, from the start that won.
    #[serde(skip)]
    pub history: Vec<Record>,
    #[serde(skip)]
    pub(crate) reason: Termination,
}

impl SolverOutcome {
    pub(crate) fn new(name: String, summary: Summary) -> Self {
        Self {
            name,
            termination: summary.termination.as_str().to_owned(),
            converged: summary.termination.is_converged(),
            evaluations: summary.evaluations,
            counts: summary.counts,
            message: summary.message,
            history: summary.history,
            reason: summary.termination,
        }
    }

    /// Why it stopped, as a value to match on.
    pub fn termination(&self) -> Termination {
        self.reason
    }
}
