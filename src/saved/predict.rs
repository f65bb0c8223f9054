//! Running a saved model on a current.

use std::ops::Range;

use serde::Serialize;

use super::{Model, Resolved};
use crate::data::{Cell, Log, OcvCurve};
use crate::error::{Result, Warning, input, require};
use crate::estimate::{Probe, find_soc0};
use crate::model::{Drive, Elements, simulate};
use crate::numeric::range;

/// A model's voltage for a log's current.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The model's circuit.
    pub circuit: String,
    /// The number of rows.
    pub samples: usize,
    /// The SOC at the first of them.
    pub soc0: f64,
    /// The root mean square of the error, if the log has a voltage.
    pub rmse_v: Option<f64>,
    /// The mean of measured minus predicted voltage.
    pub mean_error_v: Option<f64>,
    /// The largest error in size.
    pub max_error_v: Option<f64>,
    /// What to know before using it.
    pub warnings: Vec<Warning>,
    /// What was predicted for.
    #[serde(skip)]
    pub log: Log,
    /// At each sample.
    #[serde(skip)]
    pub soc: Vec<f64>,
    /// At each sample.
    #[serde(skip)]
    pub predicted_v: Vec<f64>,
}

impl Resolved<'_> {
    /// The drop across one point's circuit over some rows without a gap, from rest.
    fn drop_of(&self, point: usize, log: &Log, rows: Range<usize>) -> Vec<f64> {
        let (sampling, values) = (log.sampling(), &self.values[point]);
        let ladder = self.circuit.ladder_for(
            values,
            sampling.resolved_s.min(self.model.step_s),
            sampling.duration_s.max(self.model.step_s),
        );
        let drive = Drive {
            rule: self.model.discretisation,
            time_s: &log.time_s[rows.clone()],
            current_a: &log.current_a[rows.clone()],
        };
        let mut drop_v = vec![0.0; rows.len()];
        simulate(&ladder, drive, &mut drop_v);
        self.circuit.add_nonlinear(values, drive, &mut drop_v);
        drop_v
    }

    /// Each point's circuit sees all of the current, and their drops are blended by SOC.
    pub(super) fn drops(&self, log: &Log, soc: &[f64]) -> Vec<f64> {
        let mut drop_v = vec![0.0; log.len()];
        for (run, point) in log.runs().flat_map(|run| (0..self.values.len()).map(move |point| (run.clone(), point))) {
            let Some(last) = run.clone().rfind(|&k| self.model.share(point, soc[k]) > 0.0) else { continue };
            for (k, drop) in run.clone().zip(self.drop_of(point, log, run.start..last + 1)) {
                drop_v[k] += self.model.share(point, soc[k]) * drop;
            }
        }
        drop_v
    }

    /// The SOC at a run's first sample that suits its voltage, if it has any.
    fn soc_from_voltage(
        &self,
        log: &Log,
        run: Range<usize>,
        charge_as: &[f64],
        ocv: &OcvCurve,
        capacity_as: f64,
    ) -> Option<f64> {
        let voltage_v = &log.channels.first()?.voltage_v[run.clone()];
        let drop_v = self.drop_of(self.values.len() / 2, log, run.clone());
        let present = (0..run.len()).filter(|&k| !voltage_v[k].is_nan()).step_by(run.len().div_ceil(256));
        let probes: Vec<Probe> =
            present.map(|k| Probe { charge_as: charge_as[k], rested_v: voltage_v[k] + drop_v[k] }).collect();
        (!probes.is_empty()).then(|| find_soc0(ocv, capacity_as, &probes, false))
    }

    fn soc(
        &self,
        log: &Log,
        soc0: Option<f64>,
        ocv: &OcvCurve,
        capacity_as: f64,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<f64>> {
        let rule = self.model.discretisation;
        let before = log.lead_in.as_deref().filter(|lead_in| lead_in.gaps.is_empty());
        let taken_as =
            before.map_or(0.0, |lead_in| rule.charge_as(&lead_in.time_s, &lead_in.current_a, 0.0)[lead_in.len() - 1]);
        let mut given =
            soc0.filter(|_| before.is_some() == log.lead_in.is_some()).map(|soc0| soc0 - taken_as / capacity_as);
        let mut soc: Vec<f64> = Vec::with_capacity(log.len());
        if given.is_none() || !log.gaps.is_empty() {
            let place = if given.is_none() { "at the start, and after any gap," } else { "after each gap" };
            let source = if log.channels.is_empty() {
                "carried on as if no charge had moved"
            } else {
                "taken from the measured voltage"
            };
            warnings.push(Warning::new("soc_assumed", format!("the SOC {place} was {source}")));
        }
        for run in log.runs() {
            let charge_as = rule.charge_as(&log.time_s[run.clone()], &log.current_a[run.clone()], 0.0);
            let first = given
                .take()
                .or_else(|| self.soc_from_voltage(log, run, &charge_as, ocv, capacity_as))
                .or(soc.last().copied());
            let first = first.ok_or_else(|| {
                input!(
                    "with no voltage to find it from, the starting SOC needs --soc0; the fitted log began at {:.4}",
                    self.model.soc0
                )
            })?;
            soc.extend(charge_as.iter().map(|charge| first - charge / capacity_as));
        }
        Ok(soc)
    }
}

/// `cell` gives the starting SOC, and may replace the model's curve and capacity.
pub(crate) fn predict(model: &Model, elements: &Elements, log: Log, cell: &Cell) -> Result<Prediction> {
    require!(
        log.channels.len() <= 1,
        "the log has {} voltage columns; pick one with --voltage-column",
        log.channels.len()
    );
    if log.current_a.iter().any(|&current| current != 0.0) {
        log.require_sign()?;
    }
    let mut warnings = [log.warnings.as_slice(), &cell.warnings].concat();
    let resolved = model.resolve(elements)?;
    let replaced = cell.ocv.is_some() || cell.capacity_ah.is_some();
    require!(
        !model.relative_soc || !replaced || (cell.ocv.is_some() && cell.capacity_ah.is_some()),
        "this model was fitted without an SOC, so --ocv and --capacity can only replace its own together"
    );
    let ocv = match &cell.ocv {
        Some(curve) if *curve != model.ocv => curve.clone(),
        _ => model.corrected_ocv()?,
    };
    if model.relative_soc && !replaced {
        let message = format!(
            "this model was fitted without an SOC: its own runs from 0 to 1 over the {:.4} Ah that the fitted log moved, and so does --soc0",
            model.capacity_ah
        );
        warnings.push(Warning::new("relative_soc", message));
    }
    let soc = match &log.soc {
        Some(soc) => {
            let reason = "the SOC comes from `data.soc_column`";
            warnings.extend(cell.soc0.map(|_| Warning::unused_setting("cell.soc0", reason)));
            soc.clone()
        }
        None => resolved.soc(
            &log,
            cell.soc0,
            &ocv,
            3600.0 * cell.capacity_ah.unwrap_or(model.capacity_ah),
            &mut warnings,
        )?,
    };
    let ((least, most), (low, high)) =
        (range(soc.iter().copied()), (model.points[0].soc_min, model.points[model.points.len() - 1].soc_max));
    if (least < low - 0.02 || most > high + 0.02) && !(model.relative_soc && replaced) {
        let message = format!(
            "the SOC runs from {least:.3} to {most:.3}, and the model was fitted from {low:.3} to {high:.3}; beyond that it is extrapolated"
        );
        warnings.push(Warning::new("extrapolated", message));
    }
    let is_used = |&k: &usize| model.share(k, model.points[k].soc().max(least).min(most)) > 0.0;
    let used: Vec<usize> = (0..model.points.len()).filter(is_used).collect();
    warnings.extend(resolved.unidentified_warning("the prediction rests on", &used));
    let mut ocv_v = ocv.walk();
    let predicted_v: Vec<f64> =
        soc.iter().zip(resolved.drops(&log, &soc)).map(|(&soc, drop)| ocv_v(soc) - drop).collect();
    let errors = log.channels.iter().flat_map(|channel| {
        channel.voltage_v.iter().zip(&predicted_v).map(|(measured, predicted)| measured - predicted)
    });
    let errors: Vec<f64> = errors.filter(|error| !error.is_nan()).collect();
    let mean = |of: fn(f64) -> f64| {
        (!errors.is_empty()).then(|| errors.iter().copied().map(of).sum::<f64>() / errors.len() as f64)
    };
    Ok(Prediction {
        circuit: model.circuit.clone(),
        samples: log.len(),
        soc0: soc[0],
        rmse_v: mean(|error| error * error).map(f64::sqrt),
        mean_error_v: mean(|error| error),
        max_error_v: errors.iter().map(|error| error.abs()).max_by(f64::total_cmp),
        warnings,
        log,
        soc,
        predicted_v,
    })
}
