//! Everything that decides an estimate, apart from the log.

use std::sync::Arc;

use ecmfit_solver::Solver;

use super::sections::{
    Constraints, FitConfig, Guess, InitialState, LadderKind, LoggerConfig, Loss, ModelConfig, OcvCorrection,
    ValsaConfig, Weighting,
};
use crate::data::Cell;
use crate::error::Warning;
use crate::model::{Circuit, Discretisation, Fineness};

/// A resistor and one CPE have one minimum. Time constants bring more, and this many starts found
/// the lowest for each circuit of the tests.
const STARTS_WITH_TIME_CONSTANTS: usize = 8;
/// Factors each way, within which a random start lies. A time constant of its own is drawn from all that the log
/// shows; in a nesting it is a product of parameters, which must range further to do the same.
const USUAL_RANGE: f64 = 10.0;
const NESTED_RANGE: f64 = 30.0;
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
    /// For what the config says to another command.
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
    /// The defaults, with the trust region.
    pub fn of_circuit(circuit: Circuit) -> Self {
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

    /// Those that the constraints may name: the circuit's, and its pairs' time constants.
    pub fn parameter_names(&self) -> Vec<String> {
        self.circuit.names_with_time_constants()
    }

    /// The same settings, with the random initial guess of one run of an experiment.
    pub fn guessing(&self, run: u64) -> Self {
        let seed = self.fit.seed.wrapping_add(run);
        Self { fit: FitConfig { guess: Guess::Random, seed, ..self.fit.clone() }, ..self.clone() }
    }

    /// The same for a test of a solver: neither `[start]` nor the automatic start helps, and the range is wide.
    pub fn guessing_blindly(&self, run: u64) -> Self {
        let mut settings = self.guessing(run);
        settings.fit.guess = Guess::Blind;
        settings.constraints.start = Default::default();
        settings.fit.start_range.get_or_insert(BLIND_RANGE);
        settings
    }

    pub fn start_range(&self) -> f64 {
        self.fit.start_range.unwrap_or(if self.circuit.fineness == Fineness::Sampled {
            NESTED_RANGE
        } else {
            USUAL_RANGE
        })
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

    /// Whether the fit takes the paper's ladder or its ideal start. Then it also takes the log at its
    /// word, as the paper does, unless it is told otherwise.
    fn is_as_published(&self) -> bool {
        self.model.ladder == LadderKind::Valsa || self.knows_the_start()
    }

    pub fn finds_logger(&self) -> bool {
        self.logger.find.unwrap_or(!self.is_as_published())
    }

    pub fn weights_time_scales(&self) -> bool {
        self.fit.weighting.map_or(!self.is_as_published(), |weighting| weighting == Weighting::TimeScale)
    }

    /// A user who asks for plain least squares, or restricts the OCV's correction, means every row.
    pub fn leaves_out_knees(&self) -> bool {
        self.fit.ocv_correction == OcvCorrection::Piecewise && self.fit.loss != Loss::Squares
    }

    pub fn profiles(&self) -> bool {
        self.fit.profile.unwrap_or(false)
    }

    /// For a fit that only serves another.
    pub fn without_profiles(&self) -> Self {
        Self { fit: FitConfig { profile: None, ..self.fit.clone() }, ..self.clone() }
    }

    pub fn has_guard(&self) -> bool {
        self.fit.guard.unwrap_or(!self.is_as_published())
    }

    /// What the current does between rows, until the data say otherwise.
    pub fn rule(&self) -> Discretisation {
        self.model.discretisation.unwrap_or_default()
    }

    pub fn starts(&self) -> usize {
        let has_several_minima = self.circuit.parts.len() > 2 || self.circuit.fineness > Fineness::Coarse;
        self.fit.starts.unwrap_or(if has_several_minima { STARTS_WITH_TIME_CONSTANTS } else { 1 })
    }
}
