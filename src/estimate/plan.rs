//! The checked settings of an estimation.

use std::ops::Range;
use std::sync::Arc;

use ecmfit_solver::Solver;

use super::compress::MAX_LEVEL;
use super::config::{Constraints, FitConfig, Guess, InitialState, LadderKind, ModelConfig, OcvCorrection, ValsaConfig};
use crate::data::{Cell, Sampling};
use crate::error::{Result, input, require};
use crate::model::{Circuit, Discretisation, Elements, Grid, Kind, Parameter, Scales, Valsa};

const MAX_STARTS: usize = 10_000;

#[derive(Clone)]
pub(crate) struct Plan {
    pub circuit: Arc<Circuit>,
    has_moving_branches: bool,
    pub cell: Cell,
    pub model: ModelConfig,
    pub valsa: ValsaConfig,
    pub fit: FitConfig,
    pub constraints: Constraints,
    pub solver: Arc<dyn Solver>,
    /// The config as TOML, for a saved model.
    pub settings: String,
}

impl Plan {
    pub fn new(
        elements: &Elements,
        cell: Cell,
        (model, valsa, fit): (ModelConfig, ValsaConfig, FitConfig),
        constraints: Constraints,
        solver: Arc<dyn Solver>,
        settings: String,
    ) -> Result<Self> {
        let circuit = Arc::new(Circuit::parse(&model.circuit, elements)?);
        let plan = Self {
            has_moving_branches: circuit.has_moving_branches(),
            circuit,
            cell,
            model,
            valsa,
            fit,
            constraints,
            solver,
            settings,
        };
        plan.check_model()?;
        plan.check_fit()?;
        plan.check_constraints()?;
        Ok(plan)
    }

    fn check_model(&self) -> Result<()> {
        let (model, valsa) = (&self.model, &self.valsa);
        let [least, most] =
            [model.tau_min_s.map_or(f64::MIN_POSITIVE, |tau| tau.0), model.tau_max_s.map_or(f64::MAX, |tau| tau.0)];
        require!(
            least > 0.0 && least <= most,
            "crossed bounds: `model.tau_min_s` must be above 0 and at most `model.tau_max_s`"
        );
        if model.ladder == LadderKind::Grid {
            require!(
                model.discretisation != Discretisation::Euler,
                "the grid ladder has branches faster than any step, past forward Euler's stability limit; set `model.ladder` to \"valsa\", or `model.discretisation` to \"hold\""
            );
            return Ok(());
        }
        require!(
            self.circuit.is_resistor_and_cpe(),
            "Valsa's ladder fits only R0-CPE1, not {}; set `model.ladder` to \"grid\"",
            self.circuit.text
        );
        Valsa::new(valsa.ripple_rad, valsa.branches.unwrap_or(valsa.max_branches))?;
        require!(valsa.tolerance >= 0.0, "`valsa.tolerance` is {}; it must be 0 or more", valsa.tolerance);
        if let Some([low, high]) = valsa.f_max_hz {
            require!(
                low > 0.0 && low <= high && high.is_finite(),
                "crossed bounds: `valsa.f_max_hz` is [{low}, {high}]; give [lower, upper], both above 0"
            );
        }
        Ok(())
    }

    fn check_fit(&self) -> Result<()> {
        if let Some(segments) = self.fit.ocv_segments {
            require!(
                segments.is_power_of_two() && segments <= 1 << MAX_LEVEL,
                "`fit.ocv_segments` is {segments}; it must be 1, 2, 4, ... or {}",
                1 << MAX_LEVEL
            );
            require!(
                self.fit.ocv_correction == OcvCorrection::Piecewise,
                "`fit.ocv_segments` needs `fit.ocv_correction` to be \"piecewise\""
            );
        }
        require!((1..=MAX_STARTS).contains(&self.starts()), "`fit.starts` must be from 1 to {MAX_STARTS}");
        Ok(())
    }

    fn check_constraints(&self) -> Result<()> {
        let mut known: Vec<(String, Kind)> = self
            .circuit
            .names
            .iter()
            .cloned()
            .zip(self.parameters(&Scales::NOMINAL).iter().map(|parameter| parameter.kind))
            .collect();
        known
            .extend(self.circuit.parts.iter().filter_map(|part| Some((part.derived_tau.clone()?, Kind::TimeConstant))));
        let names: Vec<String> = known.iter().map(|(name, _)| name.clone()).collect();
        let Constraints { bounds, fixed, start } = &self.constraints;
        bounds.check_names("bounds", &names)?;
        for (section, table) in [("fixed", fixed), ("start", start)] {
            table.check_names(section, &names)?;
            for (name, kind) in &known {
                let Some(value) = table.get(name) else { continue };
                if let Some(rule) = kind.objection(value) {
                    return Err(input!("`{section}.{name}` is {value}; it {rule}"));
                }
                let [low, high] = bounds.get(name).filter(|[low, high]| low <= high).unwrap_or([value; 2]);
                require!(
                    (low..=high).contains(&value),
                    "`{section}.{name}` is {value}, outside its bounds of {low} and {high}"
                );
            }
        }
        for (name, kind) in &known {
            let Some([low, high]) = bounds.get(name) else { continue };
            require!(low <= high, "crossed bounds: `bounds.{name}` is [{low}, {high}]; give [lower, upper]");
            let open = |bound: f64| bound.is_infinite() || (bound == 0.0 && high > 0.0);
            if let Some(rule) =
                [low, high].into_iter().filter(|&bound| !open(bound)).find_map(|bound| kind.objection(bound))
            {
                return Err(input!("`bounds.{name}` is [{low}, {high}]; each bound {rule}"));
            }
        }
        Ok(())
    }

    /// The same plan, with the random initial guess of one run of an experiment.
    pub fn guessing(&self, run: u64) -> Self {
        let seed = self.fit.seed.wrapping_add(run);
        Self { fit: FitConfig { guess: Guess::Random, seed, ..self.fit.clone() }, ..self.clone() }
    }

    /// The same plan with the defaults of a SOC bin, which is too narrow to reshape a known curve.
    pub fn for_soc_bin(&self, one_steady_pass: bool) -> Self {
        let mut plan = self.clone();
        if self.cell.ocv.is_some() && self.fit.ocv_correction == OcvCorrection::Piecewise {
            plan.fit.ocv_segments.get_or_insert(1);
        }
        plan.fit.drift = self.fit.drift.or(one_steady_pass.then_some(false));
        plan
    }

    pub fn parameters(&self, scales: &Scales) -> Vec<Parameter> {
        self.circuit.parameters(scales)
    }

    /// The parameters of the element that has parameter `k`.
    pub(super) fn element_of(&self, k: usize) -> Range<usize> {
        let mut ranges = self.circuit.parts.iter().map(|part| part.parameters.clone());
        ranges.find(|range| range.contains(&k)).unwrap_or_default()
    }

    pub fn corrects_ocv(&self) -> bool {
        self.fit.ocv_correction != OcvCorrection::None
    }

    pub(super) fn drift(&self) -> bool {
        self.fit.drift.unwrap_or(self.corrects_ocv())
    }

    /// Whether the voltage before the first sample is taken as known, so that switching on is a step.
    pub(super) fn knows_the_start(&self) -> bool {
        self.fit.initial_state == InitialState::Rest && self.fit.ocv_correction == OcvCorrection::None
    }

    /// A resistor and one CPE have one minimum. Time constants bring more.
    pub(super) fn starts(&self) -> usize {
        self.fit.starts.unwrap_or(if self.circuit.parts.len() > 2 || self.has_moving_branches { 8 } else { 1 })
    }

    /// Whether nothing can be compressed. Euler's branches are combinations of fixed ones only if every step is the same.
    pub(super) fn is_direct(&self, sampling: &Sampling, grid: &Grid) -> bool {
        !self.circuit.is_linear()
            || (self.model.discretisation == Discretisation::Euler && !grid.is_euler_for(sampling.even_s))
    }

    pub fn grid(&self, sampling: &Sampling) -> Arc<Grid> {
        Arc::new(match sampling.even_s {
            Some(step_s) if self.model.discretisation == Discretisation::Euler => {
                Grid::euler(step_s, sampling.duration_s)
            }
            _ => Grid::new(
                sampling.resolved_s(),
                sampling.duration_s,
                self.model.ladder == LadderKind::Valsa || self.has_moving_branches,
            ),
        })
    }
}
