//! Runs a calibration, and builds its result: each log's errors, the parameters, the warnings and the saved model.

use std::collections::BTreeMap;

use super::folds::Jackknife;
use super::intervals::Intervals;
use super::options::Job;
use super::procedure::Fit;
use super::result::{Calibration, Dependence, LogScore};
use super::stretches::{Input, Logs};
use super::structure::OFFSET;
use super::user_terms::UserTerms;
use crate::error::{Code, Result, Warning};
use crate::model::open::terms::{AnyTerm, Hysteresis};
use crate::model::open::{Cell, Effect, Simulator};
use crate::numeric::{median, parallel_map};
use crate::progress::{Counter, Observer};
use crate::saved::{
    Calibrated, Coverage, Model, ModelErrors, ModelMetadata, Sample, StretchBlocks, StretchErrors, TheveninError,
};

/// A log whose error is above this share of the voltage is not described by the model.
const POOR_FIT_SHARE: f64 = 0.015;
/// The result's `dependences` lists these effects, whatever the model is.
static ALWAYS_REPORTED: [Effect; 4] =
    [Effect::SOC, Effect::TEMPERATURE, Effect::CURRENT, Effect::named(Hysteresis::NAME)];

/// The fitted model along one stretch, row by row.
struct Replay {
    /// The measured less the modelled voltage.
    error_v: Vec<f64>,
    samples: Vec<Sample>,
}

fn replays(fit: &Fit, cell: Cell) -> Vec<Replay> {
    let offsets_a = fit.offsets_a();
    parallel_map(fit.logs.stretches.iter().zip(&fit.starts).collect(), |(stretch, start)| {
        let mut simulator = Simulator::new(cell, start, offsets_a[stretch.log]);
        let mut replay = Replay { error_v: Vec::new(), samples: Vec::new() };
        for (row, measured_v) in stretch.rows.iter().zip(&stretch.voltage_v) {
            replay.error_v.push(measured_v - simulator.advance(std::slice::from_ref(row)));
            replay.samples.push(Sample {
                current_a: row.current_a,
                soc: simulator.soc(),
                temperature_c: row.temperature_c,
            });
        }
        replay
    })
}

/// The errors on each log, in the order of `logs.inputs`.
fn scores(fit: &Fit, replays: &[Replay], intervals: &Intervals) -> Vec<LogScore> {
    let mut scores = Vec::new();
    for (index, input) in fit.logs.inputs.iter().enumerate() {
        let mut error_v = vec![f64::NAN; input.aligned.log.len()];
        let mut socs = Vec::new();
        for (stretch, replay) in fit.logs.stretches.iter().zip(replays).filter(|(stretch, _)| stretch.log == index) {
            error_v[stretch.rows_in_log.clone()].copy_from_slice(&replay.error_v);
            socs.extend(replay.samples.iter().map(|sample| sample.soc));
        }
        let current_offset_a = fit.structure.offsets[index].map(|unknown| intervals.for_unknown(unknown));
        scores.push(LogScore { current_offset_a, ..LogScore::new(input.aligned.log.clone(), &socs, error_v) });
    }
    scores
}

fn log_warnings(score: &LogScore, voltage_v: f64) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if let Some(offset) = score.current_offset_a {
        let message = format!(
            "its current reads {:.3} A too far towards discharge ({:.3} to {:.3}); the fit allows for that, and a prediction from such a current drifts",
            offset.value, offset.ci95[0], offset.ci95[1]
        );
        warnings.push(Warning::new(Code::CurrentOffset, message).of_log(&score.name));
    }
    if score.rmse_v > POOR_FIT_SHARE * voltage_v.abs() {
        let message = format!(
            "the model's rms error is {:.0} mV; check this log's SOC and capacity, and that it is of the same battery",
            1e3 * score.rmse_v
        );
        warnings.push(Warning::new(Code::PoorFit, message).of_log(&score.name));
    }
    warnings
}

/// For each name of an effect, whether the model has it, and if not, why.
fn dependences(fit: &Fit) -> BTreeMap<String, Dependence> {
    let effects = ALWAYS_REPORTED.iter().chain(fit.structure.effects.keys()).chain(fit.left_out.keys());
    let term_effects = fit.proposals.terms.iter().filter_map(|proposal| proposal.effect.as_ref());
    let mut dependences = BTreeMap::new();
    for name in effects.chain(term_effects.clone()).map(|effect| effect.name).filter(|&name| name != OFFSET) {
        let is_kept = |effect: &Effect| effect.name == name && !fit.left_out.contains_key(effect);
        let used = fit.structure.effects.keys().chain(term_effects.clone()).any(is_kept);
        let reason = fit.left_out.iter().find(|(effect, _)| effect.name == name).map(|(_, reason)| reason.as_str());
        let note = (!used).then(|| reason.unwrap_or("the model that was asked for has none").to_owned());
        dependences.insert(name.to_owned(), Dependence { used, note });
    }
    dependences
}

/// `rmse_ratio` is the cross-validated rms error over the fit's.
fn saved_model(job: &Job, fit: &Fit, cell: Cell, replays: &[Replay], rmse_ratio: f64, warnings: Vec<Warning>) -> Model {
    let logs = fit.logs;
    let mut courses = Vec::new();
    for (stretch, start) in logs.stretches.iter().zip(&fit.starts) {
        courses.push(StretchBlocks { soc0: start[0], blocks: stretch.blocks().map(|(_, rows)| rows).collect() });
    }
    let coverage = Coverage::from_samples(replays.iter().flat_map(|replay| replay.samples.iter().copied()));
    let mut calibrated = Calibrated::new(
        cell.model.clone(),
        coverage,
        logs.has_temperature,
        TheveninError::over_stretches(cell, &courses),
    );
    let mut misfits = Vec::new();
    for (stretch, replay) in logs.stretches.iter().zip(replays) {
        let steps_s = stretch.rows.iter().map(|row| row.step_s).collect();
        misfits.push(StretchErrors { steps_s, samples: &replay.samples, error_v: &replay.error_v });
    }
    calibrated.errors = ModelErrors::from_stretches(&misfits, rmse_ratio.max(1.0));
    let circuits = cell.model.terms.iter().filter_map(|entry| match &entry.term {
        AnyTerm::Circuit(term) => Some(term.parsed()),
        _ => None,
    });
    let surroundings = ModelMetadata {
        relative_soc: fit.placement.is_relative,
        soc0: replays[0].samples[0].soc,
        step_s: logs.step_s,
        duration_s: logs.longest_s(),
        elements: circuits.flat_map(|circuit| circuit.formulas.clone()).collect(),
        settings: job.toml.to_string(),
        warnings,
    };
    Model::from_calibration(cell, calibrated, surroundings)
}

pub(crate) fn calibrate(job: &Job, inputs: Vec<Input>, observer: &Observer) -> Result<Calibration> {
    let logs = Logs::new(job, inputs)?;
    let user_terms = UserTerms::new(job, &logs)?;
    let counter = Counter::new(observer, None);
    let fit = Fit::run(job, &logs, &user_terms, &counter)?;

    let open_model = fit.model();
    let cell = fit.objective().cell(&open_model);
    let replays = replays(&fit, cell);
    let jackknife = Jackknife::new(&fit);
    let mut socs: Vec<f64> = replays.iter().flat_map(|replay| &replay.samples).map(|sample| sample.soc).collect();
    let temperature_c = median(&mut logs.at_fitted_rows(|stretch, row| stretch.rows[row].temperature_c));
    let intervals = Intervals::new(&fit, cell, &jackknife, median(&mut socs), temperature_c);
    let scores = scores(&fit, &replays, &intervals);
    let parameters = intervals.parameters();

    let mut warnings = logs.warnings.clone();
    if job.cell.ocv.is_none() {
        let message = "there is no OCV curve, so it comes from the logs, and may absorb some of the slow response; --ocv gives one";
        warnings.push(Warning::new(Code::OcvEstimated, message));
    }
    warnings.extend(scores.iter().flat_map(|score| log_warnings(score, cell.ocv.voltage_v(0.5))));
    warnings.extend(user_terms.parameter_warnings(&parameters));
    warnings.extend(user_terms.warnings.iter().chain(&fit.proposals.warnings).cloned());

    let samples: f64 = scores.iter().map(|score| score.samples as f64).sum();
    let sum_of_squares_v2: f64 = scores.iter().map(|score| score.samples as f64 * score.rmse_v.powi(2)).sum();
    let rmse_v = (sum_of_squares_v2 / samples).sqrt();
    let mut indexed_scores: Vec<_> = logs.inputs.iter().map(|input| input.original_index).zip(scores).collect();
    indexed_scores.sort_by_key(|&(original_index, _)| original_index);
    let hysteresis = intervals.hysteresis();
    let model = saved_model(job, &fit, cell, &replays, jackknife.optimism.sqrt(), warnings.clone());
    let summary = fit.summary();
    Ok(Calibration {
        circuit: model.circuit().to_owned(),
        logs: indexed_scores.into_iter().map(|(_, score)| score).collect(),
        validation: Vec::new(),
        rmse_v,
        cross_validated_rmse_v: rmse_v * jackknife.optimism.sqrt(),
        dependences: dependences(&fit),
        activation_kj_mol: intervals.activation_by_speed(),
        hysteresis_v: hysteresis.map(|estimate| estimate.half_gap_v),
        hysteresis_soc: hysteresis.map(|estimate| estimate.turning_soc),
        parameters,
        solver: job.solver.name(),
        converged: summary.termination.is_converged(),
        termination: summary.termination.as_str().to_owned(),
        passes: summary.evaluations,
        warnings,
        model,
        open_model,
    })
}
