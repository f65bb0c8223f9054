//! A calibration from top to bottom, and what it reports.

use std::collections::BTreeMap;

use num_dual::{Dual64, DualNum};

use super::pass::{FOLDS, simulate};
use super::priors::Effect;
use super::result::{Calibration, Dependence, Interval, LogScore};
use super::rounds::Fit;
use super::runs::{Run, Runs};
use super::start::first_maps;
use crate::data::Log;
use crate::error::{Code, Result, Warning};
use crate::estimate::Settings;
use crate::model::mapped::Maps;
use crate::model::seeded;
use crate::numeric::{each, median, student_975};
use crate::progress::{Counter, Observer};
use crate::saved::{Calibrated, Coverage, Model, Sample, Surroundings};

const EFFECTS: [(Effect, &str); 4] = [
    (Effect::Soc, "soc"),
    (Effect::Temperature, "temperature"),
    (Effect::Current, "current"),
    (Effect::Hysteresis, "hysteresis"),
];
/// A log whose error is above this share of the voltage is not described by the model.
const POOR: f64 = 0.015;

pub(crate) fn calibrate(settings: &Settings, logs: Vec<Log>, observer: &Observer) -> Result<Calibration> {
    let runs = Runs::new(settings, &logs)?;
    let (half_gap, counter) = (settings.cell.half_gap.as_ref(), Counter::new(observer, None));
    let maps = first_maps(&runs, half_gap);
    let mut fit = Fit::new(runs, maps, &*settings.solver, &counter);
    fit.run(half_gap.map(|_| Effect::Hysteresis).as_slice())?;

    let scores = scores(&fit, logs);
    let samples = scores.iter().map(|score| score.samples as f64).sum::<f64>();
    let rmse_v = (scores.iter().map(|score| score.samples as f64 * score.rmse_v.powi(2)).sum::<f64>() / samples).sqrt();
    let mut warnings = fit.runs.warnings.clone();
    for score in scores.iter().filter(|score| score.rmse_v > POOR * fit.runs.ocv.voltage_v(0.5).abs()) {
        let message = format!(
            "{}: the model is {:.0} mV rms off; check its SOC and capacity, and that it is of the same battery",
            score.name,
            1e3 * score.rmse_v
        );
        warnings.push(Warning::new(Code::PoorFit, message));
    }
    let why_not = |effect: Effect| fit.left_out.iter().find(|(own, _)| *own == effect).map(|(_, why)| why.clone());
    let dependence = |(effect, name): (Effect, &str)| {
        (name.to_owned(), Dependence { used: why_not(effect).is_none(), note: why_not(effect) })
    };
    let middle_soc = median(&mut fit.runs.runs.iter().flat_map(|run| &run.soc).step_by(7).copied().collect::<Vec<_>>());
    let [hysteresis_v, hysteresis_soc] =
        hysteresis(&fit, middle_soc).map(|found| fit.strengths.has(Effect::Hysteresis).then_some(found));
    let model = model(&fit, settings, warnings.clone());
    Ok(Calibration {
        circuit: model.circuit().to_owned(),
        logs: scores,
        validation: Vec::new(),
        rmse_v,
        cross_validated_rmse_v: rmse_v * fit.optimism().sqrt(),
        dependences: EFFECTS.map(dependence).into(),
        activation_kj_mol: if fit.strengths.has(Effect::Temperature) {
            activation(&fit, middle_soc)
        } else {
            BTreeMap::new()
        },
        hysteresis_v,
        hysteresis_soc,
        solver: settings.solver.name(),
        converged: fit.is_settled,
        passes: fit.passes,
        warnings,
        model,
    })
}

fn scores(fit: &Fit, logs: Vec<Log>) -> Vec<LogScore> {
    let (runs, maps, owns) = (&fit.runs, fit.maps(), fit.owns());
    each(logs.into_iter().enumerate().collect(), |(index, log): (usize, Log)| {
        let (mut error_v, own_runs) =
            (vec![f64::NAN; log.len()], runs.runs.iter().zip(owns).filter(|(run, _)| run.log == index));
        for (run, own) in own_runs.clone() {
            simulate(runs, run, maps, own, |k, volts, _| error_v[run.first_row + k] = run.voltage_v[k] - volts);
        }
        LogScore::new(log, own_runs.flat_map(|(run, _)| run.soc.iter().copied()), error_v)
    })
}

/// Of a function of the maps' values.
fn interval(fit: &Fit, of: impl Fn(&[Dual64]) -> Dual64) -> Interval {
    let values = fit.maps().values();
    let slopes: Vec<Dual64> = (0..values.len()).map(|k| of(&seeded(&values, k).collect::<Vec<_>>())).collect();
    let gradient = slopes.iter().map(|slope| slope.eps).collect();
    let reach =
        student_975(FOLDS as f64 - 1.0) * fit.cross_validated(|check| check.std_errors(&[gradient], &fit.strengths))[0];
    Interval { value: slopes[0].re, ci95: [slopes[0].re - reach, slopes[0].re + reach] }
}

fn at(maps: &Maps, values: &[Dual64], first: usize, soc: f64, is_fine: bool) -> Dual64 {
    let place = if is_fine { &maps.fine_knots } else { &maps.coarse_knots }.place(soc);
    values[first + place.first] * place.shares[0] + values[first + place.first + 1] * place.shares[1]
}

/// That of a sum of resistances is the mean of theirs, by their size.
fn activation(fit: &Fit, soc: f64) -> BTreeMap<String, Interval> {
    let (maps, layout) = (fit.maps(), fit.maps().layout());
    let of_group = |(name, members): (&str, Vec<usize>)| {
        let mean = |values: &[Dual64]| {
            let ohms = |k: usize| at(maps, values, layout.ln_ohm(k).start, soc, true).exp();
            let weighted: Dual64 =
                members.iter().map(|&k| ohms(k) * at(maps, values, layout.activation(k).start, soc, false)).sum();
            weighted / members.iter().map(|&k| ohms(k)).sum::<Dual64>()
        };
        (name.to_owned(), interval(fit, mean))
    };
    maps.groups().into_iter().map(of_group).collect()
}

fn hysteresis(fit: &Fit, soc: f64) -> [Interval; 2] {
    let layout = fit.maps().layout();
    let volts = interval(fit, |values| at(fit.maps(), values, layout.hysteresis().start, soc, false));
    let ln_soc = interval(fit, |values| -values[layout.hysteresis_rate()]);
    [
        Interval { ci95: volts.ci95.map(|end| end.max(0.0)), ..volts },
        Interval { value: ln_soc.value.exp(), ci95: ln_soc.ci95.map(f64::exp) },
    ]
}

fn model(fit: &Fit, settings: &Settings, warnings: Vec<Warning>) -> Model {
    let runs = &fit.runs;
    let samples = |run: &Run| -> Vec<Sample> {
        let sample = |k: usize| Sample {
            time_s: run.time_s[k],
            current_a: run.current_a[k],
            soc: run.soc[k],
            temperature_c: run.temperature_c[k],
        };
        (0..run.time_s.len()).map(sample).collect()
    };
    let surroundings = Surroundings {
        ocv: runs.ocv.clone(),
        capacity_ah: runs.capacity_ah,
        relative_soc: runs.relative_soc,
        discretisation: runs.rule,
        soc0: runs.runs[0].soc[0],
        step_s: runs.step_s,
        duration_s: runs.longest_s(),
        settings: settings.toml.to_string(),
        warnings,
    };
    let all: Vec<Vec<Sample>> = runs.runs.iter().map(samples).collect();
    let calibrated = Calibrated::new(fit.maps().clone(), Coverage::of(&all), runs.has_temperature);
    Model::of_calibration(calibrated, surroundings, &all)
}
