//! Everything that decides an estimate, apart from the log, and the defaults that depend on other settings.

use std::sync::Arc;

use ecmfit_solver::Solver;

use super::sections::{
    Constraints, FitConfig, Guess, InitialState, LadderKind, LoggerConfig, Loss, ModelConfig, OcvCorrection,
    ValsaConfig, Weighting,
};
use crate::data::Cell;
use crate::error::Warning;
use crate::model::{Circuit, Discretisation, Fineness};

/// The number of starts for a circuit with time constants. A resistor and one CPE have one minimum, but time constants
/// bring more. This many starts found the lowest for each circuit of the tests.
const STARTS_WITH_TIME_CONSTANTS: usize = 8;
/// The factor, each way, within which a random start lies. A time constant that is a parameter is instead drawn from
/// the whole range that the log shows.
const USUAL_RANGE: f64 = 10.0;
/// The factor for a nested circuit. Its time constants are products of parameters, which must vary further to cover the
/// log's range.
const NESTED_RANGE: f64 = 30.0;
/// The factor for a test of a solver.
const BLIND_RANGE: f64 = 1000.0;

/// The config's sections, with the circuit parsed, the OCV curve read and the solver built.
#[derive(Clone)]
pub(crate) struct Settings {
    pub circuit: Arc<Circuit>,
    pub cell: Arc<Cell>,
    pub model: ModelConfig,
    pub valsa: ValsaConfig,
    pub logger: LoggerConfig,
    pub fit: FitConfig,
    pub constraints: Constraints,
    pub solver: Arc<dyn Solver>,
    /// The config as text, for a saved model.
    pub toml: Arc<str>,
    /// Warnings for the keys of the config that only another command uses.
    pub unused: Vec<Warning>,
    /// Whether an estimate keeps its last problem, for other solvers.
    pub keeps_problem: bool,
}

impl std::fmt::Debug for Settings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.toml)
    }
}

impl Settings {
    /// The default settings for a circuit, with the trust-region solver.
    pub fn for_circuit(circuit: Circuit) -> Self {
        Self {
            model: ModelConfig { circuit: circuit.text.clone(), ..ModelConfig::default() },
            circuit: Arc::new(circuit),
            cell: Arc::default(),
            valsa: ValsaConfig::default(),
            logger: LoggerConfig::default(),
            fit: FitConfig::default(),
            constraints: Constraints::default(),
            solver: Arc::new(ecmfit_trust_region::TrustRegion::default()),
            toml: "".into(),
            unused: Vec::new(),
            keeps_problem: false,
        }
    }

    /// The names that the constraints may use: the circuit's parameters, and its pairs' time constants.
    pub fn parameter_names(&self) -> Vec<String> {
        self.circuit.names_with_time_constants()
    }

    /// The same settings, with the random initial guess of one run of an experiment.
    pub fn with_random_start(&self, run: u64) -> Self {
        let seed = self.fit.seed.wrapping_add(run);
        Self { fit: FitConfig { guess: Guess::Random, seed, ..self.fit.clone() }, ..self.clone() }
    }

    /// The settings for one run of a solver's test: a random start from a wide range, with no help from `[start]` or
    /// from the automatic start.
    pub fn with_blind_start(&self, run: u64) -> Self {
        let mut settings = self.with_random_start(run);
        settings.fit.guess = Guess::Blind;
        settings.constraints.start = Default::default();
        settings.fit.start_range.get_or_insert(BLIND_RANGE);
        settings
    }

    pub fn start_range(&self) -> f64 {
        let is_nested = self.circuit.fineness == Fineness::Sampled;
        self.fit.start_range.unwrap_or(if is_nested { NESTED_RANGE } else { USUAL_RANGE })
    }

    pub fn is_on_grid(&self) -> bool {
        self.model.ladder == LadderKind::Grid
    }

    pub fn corrects_ocv(&self) -> bool {
        self.fit.ocv_correction != OcvCorrection::None
    }

    pub fn has_free_slope(&self) -> bool {
        self.fit.ocv_correction >= OcvCorrection::Linear
    }

    pub fn has_drift(&self) -> bool {
        self.fit.drift.unwrap_or(self.corrects_ocv())
    }

    /// Whether the voltage before the first sample is taken as known, so that switching on is a step.
    pub fn knows_the_start(&self) -> bool {
        self.fit.initial_state == InitialState::Rest && !self.corrects_ocv()
    }

    /// Whether the fit uses the paper's ladder or its ideal start. The defaults then follow the paper too, and take the
    /// log as it is.
    fn is_as_published(&self) -> bool {
        self.model.ladder == LadderKind::Valsa || self.knows_the_start()
    }

    pub fn finds_logger(&self) -> bool {
        self.logger.find.unwrap_or(!self.is_as_published())
    }

    pub fn weights_time_scales(&self) -> bool {
        match self.fit.weighting {
            Some(weighting) => weighting == Weighting::TimeScale,
            None => !self.is_as_published(),
        }
    }

    /// Whether the rows in the knees of the OCV are left out. A user who chooses plain least squares, or restricts the
    /// OCV's correction, is taken to want every row.
    pub fn leaves_out_knees(&self) -> bool {
        self.fit.ocv_correction == OcvCorrection::Piecewise && self.fit.loss != Loss::Squares
    }

    /// Whether profile likelihoods are computed.
    pub fn computes_profiles(&self) -> bool {
        self.fit.profile.unwrap_or(false)
    }

    /// The same settings without profile likelihoods, for a fit that is only a step of another.
    pub fn without_profiles(&self) -> Self {
        Self { fit: FitConfig { profile: None, ..self.fit.clone() }, ..self.clone() }
    }

    /// Whether the errors get the Birge-ratio inflation from jackknife fits.
    pub fn inflates_by_birge_ratio(&self) -> bool {
        self.fit.guard.unwrap_or(!self.is_as_published())
    }

    /// The discretisation that is assumed until the data favour another: what the current does between rows.
    pub fn discretisation(&self) -> Discretisation {
        self.model.discretisation.unwrap_or_default()
    }

    pub fn start_count(&self) -> usize {
        let has_several_minima = self.circuit.parts.len() > 2 || self.circuit.fineness > Fineness::Coarse;
        self.fit.starts.unwrap_or(if has_several_minima { STARTS_WITH_TIME_CONSTANTS } else { 1 })
    }
}
