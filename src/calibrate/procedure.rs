//! The steps of a calibration: a few solves, between which the weights, the priors and the effects are chosen again.
//!
//! 1. Solve roughly. If the range of SOC has moved, lay the splines' knots again and repeat.
//! 2. Choose the priors' strengths, update the weights and solve, until the weights settle.
//! 3. Choose the discretisation of the current between rows, if that is undecided.
//! 4. Leave out the effects with too little evidence, and solve to the final tolerance.
//!
//! A tolerance is the share of the sum of squares that the solver may treat as negligible.

use std::collections::BTreeMap;

use ecmfit_solver::Summary;

use super::evidence::{best_strengths, effects_to_leave_out, with_active_bounds};
use super::offsets::Offsets;
use super::options::Job;
use super::placement::Placement;
use super::problem::Objective;
use super::projection::{Evaluation, Solve, evaluate};
use super::proposals::{Proposals, survey};
use super::stretches::{Logs, ROOM_C};
use super::structure::{OFFSET, Structure};
use super::user_terms::UserTerms;
use super::weights::{Trace, Weights, at_rest};
use crate::error::Result;
use crate::model::Discretisation;
use crate::model::open::{Effect, OpenModel, Survey, Term};
use crate::numeric::{parallel_map, range};
use crate::progress::Counter;

/// The tolerance while the weights are still rough. These solves only lead to the last one, and a real cell's
/// predictions hardly depend on their tolerance.
const ROUGH_TOLERANCE: f64 = 2e-2;
/// The tolerance of the solves from which the effects are judged. The predictions hardly depend on it either.
const MEDIUM_TOLERANCE: f64 = 2e-3;
/// The largest tolerance of the last solve.
const FINAL_TOLERANCE: f64 = 5e-4;
/// The rows are in standard deviations, so this much of the sum of squares is one standard error of one unknown.
const ONE_STANDARD_ERROR: f64 = 1.0;
/// Another discretisation must lower the sum of squares by this much, which is 4 standard errors. RC pairs fit alike
/// under every discretisation.
const MIN_DISCRETISATION_GAIN: f64 = 16.0;
/// The weights have settled if a solve leaves more than this share of its sum of squares. Otherwise they came from a
/// much worse fit, and the solve is repeated.
const SETTLED_WEIGHTS: f64 = 0.8;
const MAX_REWEIGHTINGS: usize = 4;
/// Over a smaller range of temperature, a dependence on it could only stand in for something else.
const MIN_RANGE_K: f64 = 1.0;
/// Over a smaller range of SOC, a dependence on it could only stand in for something else.
const MIN_RANGE_SOC: f64 = 0.05;
/// The knots are laid again if an end of the SOC's range has moved by more than this share of the range.
const MAX_RANGE_SHIFT: f64 = 0.1;
const MAX_KNOT_LAYOUTS: usize = 3;

struct LastSolve {
    /// Its counts of work include those of the earlier solves.
    summary: Summary,
    evaluation: Evaluation,
}

/// The state of a calibration between solves.
pub(super) struct Fit<'a> {
    job: &'a Job,
    pub logs: &'a Logs,
    counter: &'a Counter<'a>,
    offsets: Offsets,
    rule: Discretisation,
    pub placement: Placement,
    pub proposals: Proposals,
    /// The effects that the model does not have, each with the reason.
    pub left_out: BTreeMap<Effect, String>,
    pub structure: Structure,
    pub weights: Weights,
    /// The unknowns of `structure`.
    pub values: Vec<f64>,
    /// Each stretch's initial states: the SOC, and how far each other state is from rest.
    pub starts: Vec<Vec<f64>>,
    last_solve: Option<LastSolve>,
}

/// The dependences that the logs' range cannot show, with the reason.
fn effects_with_too_little_range(logs: &Logs, survey: &Survey, proposals: &Proposals) -> BTreeMap<Effect, String> {
    let span_k = survey.temperature_range_c[1] - survey.temperature_range_c[0];
    let span_soc = survey.soc_range[1] - survey.soc_range[0];
    let temperature_reason = if !logs.has_temperature {
        Some("the logs have no temperature".to_owned())
    } else if span_k < MIN_RANGE_K {
        Some(format!("the logs span only {span_k:.1} K"))
    } else {
        None
    };
    let soc_reason = (span_soc < MIN_RANGE_SOC).then(|| format!("the logs span only {span_soc:.3} of the SOC"));
    let mut left_out = BTreeMap::new();
    for parameter in proposals.terms.iter().flat_map(|proposal| &proposal.parameters) {
        if let (Some(effect), Some(reason)) = (&parameter.temperature_effect, &temperature_reason) {
            left_out.insert(effect.clone(), reason.clone());
        }
        if let (Some(effect), Some(reason)) = (&parameter.soc_effect, &soc_reason) {
            left_out.insert(effect.clone(), reason.clone());
        }
    }
    left_out
}

/// A model with no terms yet. A user's parameters hold at 25 C, and the built-in ones at the logs' median temperature.
fn empty_model(job: &Job, survey: &Survey) -> OpenModel {
    let has_user_terms = job.options.calibrate.circuit.is_some() || !job.options.states.is_empty();
    OpenModel {
        reference_c: if has_user_terms { ROOM_C } else { survey.median_temperature_c },
        temperature_range_c: survey.temperature_range_c,
        soc_range: survey.soc_range,
        terms: Vec::new(),
    }
}

/// The unknowns of the proposed terms and of the logs' offsets, without what is left out.
fn build_structure(
    frame: OpenModel,
    placement: &Placement,
    proposals: &Proposals,
    offsets: &Offsets,
    left_out: &BTreeMap<Effect, String>,
) -> Structure {
    let mut structure = Structure::new(frame, &proposals.terms, &left_out.keys().cloned().collect(), &placement.ocv);
    for (log, &is_estimated) in offsets.is_estimated.iter().enumerate() {
        let effect = Effect::named(OFFSET).of(&log.to_string());
        let has_offset = is_estimated && !left_out.contains_key(&effect);
        structure.add_offset(effect, has_offset.then(|| offsets.prior_deviation_a(placement.capacity_ah)));
    }
    structure
}

impl<'a> Fit<'a> {
    /// Places the logs on the OCV curve, with these offsets of their currents, and lays the knots over their range of
    /// SOC.
    fn new(
        job: &'a Job,
        logs: &'a Logs,
        user_terms: &UserTerms,
        offsets: Offsets,
        counter: &'a Counter<'a>,
    ) -> Result<Self> {
        let placement = Placement::new(logs, &job.cell, &offsets.initial_a)?;
        let survey = survey(job, logs, placement.soc_range);
        let proposals = Proposals::new(job, &survey, user_terms)?;
        let left_out = effects_with_too_little_range(logs, &survey, &proposals);
        let structure = build_structure(empty_model(job, &survey), &placement, &proposals, &offsets, &left_out);
        Ok(Self {
            values: structure.values_nearest_to(&structure.model, &offsets.initial_a),
            starts: placement.starts.iter().map(|start| at_rest(&structure.model, start.soc)).collect(),
            weights: Weights::default(),
            last_solve: None,
            job,
            logs,
            counter,
            offsets,
            rule: logs.rule,
            placement,
            proposals,
            left_out,
            structure,
        })
    }

    /// Runs all steps of the calibration.
    pub fn run(job: &'a Job, logs: &'a Logs, user_terms: &UserTerms, counter: &'a Counter<'a>) -> Result<Self> {
        let mut fit = Self::rough(job, logs, user_terms, counter)?;
        fit.solve_until_weights_settle()?;
        if logs.is_rule_undecided {
            fit.choose_discretisation()?;
        }

        let required = &fit.proposals.required_effects;
        let insignificant = effects_to_leave_out(&fit.structure, fit.evaluation(), &fit.weights.strengths, required);
        fit.choose_strengths();
        fit.update_weights();
        fit.leave_out(insignificant);
        fit.solve(FINAL_TOLERANCE.min(ONE_STANDARD_ERROR / fit.summary().sum_of_squares))?;
        Ok(fit)
    }

    /// Solves roughly, and starts again with the fitted current offsets while the range of SOC moves away from the
    /// knots.
    fn rough(job: &'a Job, logs: &'a Logs, user_terms: &UserTerms, counter: &'a Counter<'a>) -> Result<Self> {
        let mut fit = Self::new(job, logs, user_terms, Offsets::new(job, logs), counter)?;
        fit.update_weights();
        fit.solve(ROUGH_TOLERANCE)?;
        for _ in 1..MAX_KNOT_LAYOUTS {
            if !fit.has_soc_range_moved() {
                break;
            }
            let offsets = Offsets { initial_a: fit.offsets_a(), ..fit.offsets };
            fit = Self { last_solve: fit.last_solve, ..Self::new(job, logs, user_terms, offsets, counter)? };
            fit.update_weights();
            fit.solve(ROUGH_TOLERANCE)?;
        }
        Ok(fit)
    }

    fn solve_until_weights_settle(&mut self) -> Result<()> {
        for _ in 0..MAX_REWEIGHTINGS {
            self.choose_strengths();
            self.update_weights();
            self.solve(MEDIUM_TOLERANCE)?;
            let summary = self.summary();
            let Some(first_iteration) = summary.history.first() else { break };
            if summary.sum_of_squares > SETTLED_WEIGHTS * first_iteration.sum_of_squares {
                break;
            }
        }
        Ok(())
    }

    pub fn objective(&self) -> Objective<'_> {
        Objective {
            logs: self.logs,
            placement: &self.placement,
            structure: &self.structure,
            weights: &self.weights,
            rule: self.rule,
        }
    }

    pub fn model(&self) -> OpenModel {
        self.structure.model_at(&self.values)
    }

    pub fn offsets_a(&self) -> Vec<f64> {
        self.structure.offsets_a(&self.values)
    }

    fn last_solve(&self) -> &LastSolve {
        self.last_solve.as_ref().expect("a fit is solved before it is read")
    }

    pub fn summary(&self) -> &Summary {
        &self.last_solve().summary
    }

    pub fn evaluation(&self) -> &Evaluation {
        &self.last_solve().evaluation
    }

    fn traces(&self) -> Vec<Trace> {
        let model = self.model();
        let cell = self.objective().cell(&model);
        let offsets_a = self.offsets_a();
        let stretches = self.logs.stretches.iter().zip(&self.starts).collect();
        parallel_map(stretches, |(stretch, start)| Trace::new(cell, stretch, start, offsets_a[stretch.log]))
    }

    /// Whether the sensors' offsets and the starting SOCs have taken the logs away from the range of the knots.
    fn has_soc_range_moved(&self) -> bool {
        let (low, high) = range(self.traces().iter().flat_map(|trace| trace.soc_range));
        let [first, last] = self.placement.soc_range;
        (low - first).abs().max((high - last).abs()) > MAX_RANGE_SHIFT * (last - first)
    }

    /// Estimates the weights from the present residuals and states.
    fn update_weights(&mut self) {
        let strengths = self.weights.strengths.clone();
        let weights =
            Weights::new(&self.job.options.fit, self.logs, &self.placement, &self.structure.model, &self.traces());
        self.weights = Weights { strengths, ..weights };
    }

    /// Hands the problem to the solver. `tolerance` is the share of the sum of squares that is negligible.
    fn solve(&mut self, tolerance: f64) -> Result<()> {
        let solve = Solve {
            solver: &*self.job.solver,
            values: &self.values,
            starts: &self.starts,
            tolerance,
            counter: self.counter,
        };
        let (mut summary, evaluation) = solve.run(&self.objective())?;
        if let Some(earlier) = &self.last_solve {
            summary.add_work(earlier.summary.counts);
        }
        self.values.clone_from(&evaluation.values);
        self.starts = evaluation.starts_at(&self.values);
        self.last_solve = Some(LastSolve { summary, evaluation });
        Ok(())
    }

    /// Chooses the discretisation of the current between rows under which the linearised model fits best.
    fn choose_discretisation(&mut self) -> Result<()> {
        let least_squares = |evaluation: &Evaluation| {
            let total = with_active_bounds(&self.structure, evaluation);
            total.squares_at(&total.posterior().mean)
        };
        let mut to_beat = least_squares(self.evaluation()) - MIN_DISCRETISATION_GAIN;
        let mut best = self.rule;
        for rule in [Discretisation::Linear, Discretisation::Mean] {
            let evaluation =
                evaluate(&Objective { rule, ..self.objective() }, &self.values, &self.starts, MEDIUM_TOLERANCE);
            let squares = evaluation.as_ref().map_or(f64::INFINITY, least_squares);
            if squares < to_beat {
                to_beat = squares;
                best = rule;
            }
        }
        if best != self.rule {
            self.rule = best;
            self.solve(MEDIUM_TOLERANCE)?;
        }
        Ok(())
    }

    fn choose_strengths(&mut self) {
        self.weights.strengths = best_strengths(&self.structure, self.evaluation(), self.weights.strengths.clone());
    }

    /// Removes these effects from the model. The weights remain those of the larger model, since the smaller one has
    /// not been fitted yet.
    fn leave_out(&mut self, effects: Vec<Effect>) {
        let reason = "the logs are fitted as well without it";
        self.left_out.extend(effects.into_iter().map(|effect| (effect, reason.to_owned())));
        let larger = self.model();
        let frame = OpenModel { terms: Vec::new(), ..larger.clone() };
        let smaller = build_structure(frame, &self.placement, &self.proposals, &self.offsets, &self.left_out);
        self.values = smaller.values_nearest_to(&larger, &self.offsets_a());

        let mut is_state_kept = Vec::new();
        for entry in &larger.terms {
            let is_term_kept = entry.parameters.iter().all(|map| smaller.model.map(&map.name).is_some());
            is_state_kept.extend(entry.term.states().iter().map(|_| is_term_kept));
        }
        for prior in &mut self.weights.start_priors {
            prior.means = kept_entries(&prior.means, &is_state_kept);
            prior.deviations = kept_entries(&prior.deviations, &is_state_kept);
        }
        for start in &mut self.starts {
            *start = kept_entries(start, &is_state_kept);
        }
        self.structure = smaller;
    }
}

fn kept_entries(values: &[f64], is_kept: &[bool]) -> Vec<f64> {
    values.iter().zip(is_kept).filter(|&(_, &is_kept)| is_kept).map(|(&value, _)| value).collect()
}
