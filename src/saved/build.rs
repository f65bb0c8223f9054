//! Making a model from a fit, or from the fits of SOC bins.

use std::collections::BTreeMap;

use super::model::{FORMAT, Model, OPEN_FORMAT, Point, Resolved, Stored};
use crate::data::OcvCurve;
use crate::error::{Error, Result, Warning};
use crate::estimate::{Estimate, PreparedLog};
use crate::model::Discretisation;
use crate::numeric::{Gaussian, range};

/// The number of knots of the OCV correction in each SOC bin.
const KNOTS_PER_BIN: f64 = 4.0;
/// The most segments of the OCV correction over all bins.
const MAX_SEGMENTS: f64 = 200.0;
/// The weight of a slight penalty on the differences between knots. It carries the correction across an SOC without
/// data.
const STIFFNESS: f64 = 1e-3;

/// A fit's parameters, without those of inductors, for a range of SOC.
fn point(estimate: &Estimate, [soc_min, soc_max]: [f64; 2]) -> Point {
    let inductors = estimate.context.circuit.parts.iter().filter(|part| part.is_inductive);
    let inductor_parameters: Vec<usize> = inductors.flat_map(|part| part.parameters.clone()).collect();
    let mut parameters = BTreeMap::new();
    for (k, parameter) in estimate.parameters.iter().enumerate() {
        if inductor_parameters.contains(&k) {
            continue;
        }
        let stored = Stored {
            value: parameter.value,
            unit: parameter.unit.clone(),
            std_error: parameter.std_error.is_finite().then_some(parameter.std_error),
            identified: parameter.identified,
        };
        parameters.insert(parameter.name.clone(), stored);
    }
    Point { soc_min, soc_max, parameters }
}

impl Estimate {
    /// The circuit with its OCV curve, to save or to predict with. It must be [usable](Self::is_usable).
    pub fn model(&self) -> Result<Model> {
        self.require_usable()?;
        let fitted = &self.ocv.fitted;
        let context = &self.context;
        let curve = |points: Vec<[f64; 2]>| {
            OcvCurve::try_from(points)
                .map_err(|_| Error::NoResult("the log moves too little charge for a model of its OCV".to_owned()))
        };
        let (ocv, ocv_correction) = match &context.cell.ocv {
            Some(user_ocv) if !self.ocv.estimated => {
                let correction = fitted.points.iter().map(|&[soc, volts]| [soc, volts - user_ocv.voltage_v(soc)]);
                (user_ocv.clone(), Some(curve(correction.collect())?))
            }
            _ => (curve(fitted.points.clone())?, None),
        };
        let (soc_min, soc_max) = range(fitted.points.iter().map(|point| point[0]));
        Ok(Model {
            format: if context.circuit.states.is_some() { OPEN_FORMAT } else { FORMAT },
            circuit: context.circuit.text_without_inductors(),
            elements: context.circuit.formulas.clone(),
            states: context.circuit.states.as_ref().map(|states| states.formulas.clone()).unwrap_or_default(),
            // A saved circuit is always stepped exactly, even if it was fitted with Euler's method.
            discretisation: if context.rule == Discretisation::Euler { Discretisation::Hold } else { context.rule },
            capacity_ah: fitted.capacity_ah,
            relative_soc: self.ocv.soc_min.is_none(),
            soc0: self.ocv.soc0.unwrap_or(fitted.soc0),
            step_s: context.step_s,
            duration_s: context.duration_s,
            points: vec![point(self, [soc_min, soc_max])],
            ocv,
            ocv_correction,
            calibrated: None,
            settings: context.settings.to_string(),
            warnings: self.warnings.clone(),
        })
    }
}

/// The least-squares fit of a piecewise-linear function to `(soc, volts)` samples, with evenly spaced knots.
fn fit_piecewise_linear(samples: &[(f64, f64)], knot_spacing: f64) -> Result<OcvCurve> {
    let (low, high) = range(samples.iter().map(|&(soc, _)| soc));
    let segments = ((high - low) / knot_spacing).ceil().clamp(1.0, MAX_SEGMENTS) as usize;
    let mut fit = Gaussian::new(segments + 1);
    for &(soc, volts) in samples {
        let position = (soc - low) / (high - low) * segments as f64;
        let k = (position as usize).min(segments - 1);
        let fraction = position - k as f64;
        fit.add_prior(&[(k, 1.0 - fraction), (k + 1, fraction)], volts, 1.0);
    }
    for k in 0..segments {
        fit.add_prior(&[(k, -1.0), (k + 1, 1.0)], 0.0, STIFFNESS);
    }
    let knot_soc = |k: usize| low + (high - low) * k as f64 / segments as f64;
    let knots_v = fit.posterior().mean;
    let points: Vec<[f64; 2]> = knots_v.iter().enumerate().map(|(k, &volts)| [knot_soc(k), volts]).collect();
    OcvCurve::try_from(points)
}

impl Model {
    /// A model from the usable fits of a log's SOC bins. `prepared` is that log, with its SOC.
    ///
    /// Each bin was fitted with a separate OCV correction. The model gets a single one, which is fitted to the
    /// residuals of the interpolated circuits.
    pub(crate) fn from_soc_bins(
        prepared: &PreparedLog,
        fits: &[&Estimate],
        soc_step: f64,
        warnings: Vec<Warning>,
    ) -> Result<Self> {
        let log = prepared.whole;
        let cell = &prepared.settings.cell;
        let largest_fit = fits.iter().max_by(|a, b| a.fit.samples.cmp(&b.fit.samples));
        let (Some(largest_fit), Some(soc)) = (largest_fit, &log.soc) else {
            return Err(Error::NoResult("no SOC bin has a usable fit".to_owned()));
        };
        let points = fits
            .iter()
            .filter_map(|estimate| Some(point(estimate, [estimate.ocv.soc_min?, estimate.ocv.soc_max?])))
            .collect();
        let mut model = Self { points, warnings, duration_s: prepared.sampling.duration_s, ..largest_fit.model()? };
        model.capacity_ah = cell.capacity_ah.unwrap_or(model.capacity_ah);
        model.soc0 = soc.iter().copied().find(|soc| !soc.is_nan()).unwrap_or(model.soc0);

        let resolved = Resolved {
            model: &model,
            circuit: (*prepared.settings.circuit).clone(),
            values: fits.iter().map(|estimate| estimate.values()).collect(),
            open: None,
        };
        let drop_v = resolved.blended_drop_v(log, soc);
        let mut residuals = Vec::new();
        for k in 0..log.len() {
            let has_weight = log.weight.as_ref().is_none_or(|weight| weight[k] > 0.0);
            if !has_weight || !(-0.02..=1.02).contains(&soc[k]) {
                continue;
            }
            let user_ocv_v = cell.ocv.as_ref().map_or(0.0, |curve| curve.voltage_v(soc[k]));
            let residual_v = log.channels[0].voltage_v[k] + drop_v[k] - user_ocv_v;
            if !residual_v.is_nan() {
                residuals.push((soc[k], residual_v));
            }
        }
        // Without a curve from the user, the residuals are the whole OCV.
        let curve = fit_piecewise_linear(&residuals, soc_step / KNOTS_PER_BIN)?;
        let (ocv, ocv_correction) = match &cell.ocv {
            Some(user_ocv) => (user_ocv.clone(), prepared.settings.corrects_ocv().then_some(curve)),
            None => (curve, None),
        };
        Ok(Self { ocv, ocv_correction, ..model })
    }
}
