//! The steps of a calibration: a few solves, between which the noise, the priors and the effects are chosen again.

use std::collections::BTreeMap;

use ecmfit_solver::Summary;

use super::evidence::{best_strengths, effects_to_leave_out, within_bounds};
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
use crate::numeric::{each, range};
use crate::progress::Counter;

/// The shares of the sum of squares that are negligible: while the weights are still rough, where the effects are judged,
/// and in the last solve. The first two only lead there, and a real cell's predictions hardly depend on them.
const ROUGH: f64 = 2e-2;
const FAIR: f64 = 2e-3;
const FINAL: f64 = 5e-4;
/// The rows are in standard deviations, so this much of the sum of squares is one standard error of one unknown.
const ONE_STANDARD_ERROR: f64 = 1.0;
/// Another rule for the current between rows must gain this much: 4 standard errors. RC pairs fit alike under every rule.
const CLEARLY_BETTER: f64 = 16.0;
/// A solve that leaves less than this share of its sum of squares had the weights of a much worse fit, and is repeated.
const SETTLED_WEIGHTS: f64 = 0.8;
const MOST_ROUNDS: usize = 4;
/// Over a smaller range, an effect could only stand in for something else.
const LEAST_RANGE_K: f64 = 1.0;
const LEAST_RANGE_SOC: f64 = 0.05;
/// The knots are laid again if an end of the SOC's range has moved by this share of it, but only so often.
const MOVED_RANGE: f64 = 0.1;
const MOST_LAYOUTS: usize = 3;

/// A calibration as far as it has come.
pub(super) struct Fit<'a> {
    job: &'a Job,
    pub logs: &'a Logs,
    counter: &'a Counter<'a>,
    offsets: Offsets,
    rule: Discretisation,
    pub placement: Placement,
    pub proposals: Proposals,
    /// With the reason for each.
    pub left_out: BTreeMap<Effect, String>,
    pub structure: Structure,
    pub weights: Weights,
    pub values: Vec<f64>,
    /// Of each stretch: the SOC, and how far each other state is from rest.
    pub starts: Vec<Vec<f64>>,
    /// Of the last solve, with the work of all.
    solved: Option<(Summary, Evaluation)>,
}

/// The dependences that the logs' range cannot show, with the reason.
fn out_of_range(logs: &Logs, survey: &Survey, proposals: &Proposals) -> BTreeMap<Effect, String> {
    let span_k = survey.temperature_range_c[1] - survey.temperature_range_c[0];
    let span_soc = survey.soc_range[1] - survey.soc_range[0];
    let temperature_reason = match logs.has_temperature {
        false => Some("the logs have no temperature".to_owned()),
        true => (span_k < LEAST_RANGE_K).then(|| format!("the logs span only {span_k:.1} K")),
    };
    let soc_reason = (span_soc < LEAST_RANGE_SOC).then(|| format!("the logs span only {span_soc:.3} of the SOC"));
    let mut left_out = BTreeMap::new();
    for parameter in proposals.terms.iter().flat_map(|proposal| &proposal.parameters) {
        left_out.extend(parameter.temperature_effect.clone().zip(temperature_reason.clone()));
        left_out.extend(parameter.soc_effect.clone().zip(soc_reason.clone()));
    }
    left_out
}

/// A model with no terms yet. A user's parameters hold at 25 C, and the built-in ones amid the logs' temperatures.
fn frame(job: &Job, survey: &Survey) -> OpenModel {
    let is_users = job.options.calibrate.circuit.is_some() || !job.options.states.is_empty();
    OpenModel {
        reference_c: if is_users { ROOM_C } else { survey.middle_c },
        temperature_range_c: survey.temperature_range_c,
        soc_range: survey.soc_range,
        terms: Vec::new(),
    }
}

/// The unknowns of the proposed terms and of the logs' offsets, without what is left out.
fn structure(
    frame: OpenModel,
    placement: &Placement,
    proposals: &Proposals,
    offsets: &Offsets,
    left_out: &BTreeMap<Effect, String>,
) -> Structure {
    let mut structure = Structure::new(frame, &proposals.terms, &left_out.keys().cloned().collect(), &placement.ocv);
    for (log, &is_sought) in offsets.is_sought.iter().enumerate() {
        let effect = Effect::named(OFFSET).of(&log.to_string());
        let has_offset = is_sought && !left_out.contains_key(&effect);
        structure.add_offset(effect, has_offset.then(|| offsets.deviation_a(placement.capacity_ah)));
    }
    structure
}

impl<'a> Fit<'a> {
    /// Lays the logs on the OCV curve, with these offsets of their currents, and the knots over their range.
    fn new(
        job: &'a Job,
        logs: &'a Logs,
        user_terms: &UserTerms,
        offsets: Offsets,
        counter: &'a Counter<'a>,
    ) -> Result<Self> {
        let placement = Placement::new(logs, &job.cell, &offsets.first_a)?;
        let survey = survey(job, logs, placement.soc_range);
        let proposals = Proposals::new(job, &survey, user_terms)?;
        let left_out = out_of_range(logs, &survey, &proposals);
        let structure = structure(frame(job, &survey), &placement, &proposals, &offsets, &left_out);
        Ok(Self {
            values: structure.values_like(&structure.model, &offsets.first_a),
            starts: placement.starts.iter().map(|start| at_rest(&structure.model, start.soc)).collect(),
            weights: Weights::default(),
            solved: None,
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

    pub fn run(job: &'a Job, logs: &'a Logs, user_terms: &UserTerms, counter: &'a Counter<'a>) -> Result<Self> {
        let mut fit = Self::new(job, logs, user_terms, Offsets::new(job, logs), counter)?;
        fit.reweigh();
        fit.solve(ROUGH)?;
        for _ in 1..MOST_LAYOUTS {
            if !fit.has_left_its_knots() {
                break;
            }
            let offsets = Offsets { first_a: fit.offsets_a(), ..fit.offsets };
            fit = Self { solved: fit.solved, ..Self::new(job, logs, user_terms, offsets, counter)? };
            fit.reweigh();
            fit.solve(ROUGH)?;
        }

        for _ in 0..MOST_ROUNDS {
            fit.choose_strengths();
            fit.reweigh();
            fit.solve(FAIR)?;
            let summary = fit.summary();
            if summary
                .history
                .first()
                .is_none_or(|first| summary.sum_of_squares > SETTLED_WEIGHTS * first.sum_of_squares)
            {
                break;
            }
        }

        if logs.is_rule_open {
            fit.choose_rule()?;
        }

        let unseen =
            effects_to_leave_out(&fit.structure, fit.evaluation(), &fit.weights.strengths, &fit.proposals.stated);
        fit.choose_strengths();
        fit.reweigh();
        fit.leave_out(unseen);
        fit.solve(FINAL.min(ONE_STANDARD_ERROR / fit.summary().sum_of_squares))?;
        Ok(fit)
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

    pub fn summary(&self) -> &Summary {
        &self.solved.as_ref().expect("a fit is solved before it is read").0
    }

    pub fn evaluation(&self) -> &Evaluation {
        &self.solved.as_ref().expect("a fit is solved before it is read").1
    }

    fn traces(&self) -> Vec<Trace> {
        let model = self.model();
        let cell = self.objective().cell(&model);
        let offsets_a = self.offsets_a();
        let stretches = self.logs.stretches.iter().zip(&self.starts).collect();
        each(stretches, |(stretch, start)| Trace::new(cell, stretch, start, offsets_a[stretch.log]))
    }

    /// Whether the sensors' offsets and the starting SOCs have taken the logs away from the range of the knots.
    fn has_left_its_knots(&self) -> bool {
        let (low, high) = range(self.traces().iter().flat_map(|trace| trace.soc_range));
        let [first, last] = self.placement.soc_range;
        (low - first).abs().max((high - last).abs()) > MOVED_RANGE * (last - first)
    }

    /// Takes the weights from the present residuals and states.
    fn reweigh(&mut self) {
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
        if let Some((earlier, _)) = &self.solved {
            summary.add_work(earlier.counts);
        }
        self.values.clone_from(&evaluation.values);
        self.starts = evaluation.starts_at(&self.values);
        self.solved = Some((summary, evaluation));
        Ok(())
    }

    /// Takes the rule for the current between rows under which the linearised model fits best.
    fn choose_rule(&mut self) -> Result<()> {
        let least_squares = |evaluation: &Evaluation| {
            let total = within_bounds(&self.structure, evaluation);
            total.squares_at(&total.posterior().mean)
        };
        let mut to_beat = least_squares(self.evaluation()) - CLEARLY_BETTER;
        let mut best = self.rule;
        for rule in [Discretisation::Linear, Discretisation::Mean] {
            let evaluation = evaluate(&Objective { rule, ..self.objective() }, &self.values, &self.starts, FAIR);
            let squares = evaluation.as_ref().map_or(f64::INFINITY, least_squares);
            if squares < to_beat {
                to_beat = squares;
                best = rule;
            }
        }
        if best != self.rule {
            self.rule = best;
            self.solve(FAIR)?;
        }
        Ok(())
    }

    fn choose_strengths(&mut self) {
        self.weights.strengths = best_strengths(&self.structure, self.evaluation(), self.weights.strengths.clone());
    }

    /// The noise stays that of the larger model, which is fitted, until the smaller one is too.
    fn leave_out(&mut self, effects: Vec<Effect>) {
        let reason = "the logs are fitted as well without it";
        self.left_out.extend(effects.into_iter().map(|effect| (effect, reason.to_owned())));
        let larger = self.model();
        let frame = OpenModel { terms: Vec::new(), ..larger.clone() };
        let smaller = structure(frame, &self.placement, &self.proposals, &self.offsets, &self.left_out);
        self.values = smaller.values_like(&larger, &self.offsets_a());

        let mut stays = Vec::new();
        for entry in &larger.terms {
            let is_kept = entry.parameters.iter().all(|map| smaller.model.map(&map.name).is_some());
            stays.extend(entry.term.states().iter().map(|_| is_kept));
        }
        let priors = self.weights.start_priors.iter_mut().flat_map(|prior| [&mut prior.means, &mut prior.deviations]);
        for of_states in priors.chain(&mut self.starts) {
            let mut stays = stays.iter();
            of_states.retain(|_| stays.next() == Some(&true));
        }
        self.structure = smaller;
    }
}
