//! Making a model from a fit, or from the fits of SOC bins.

use super::model::{FORMAT, Model, OPEN_FORMAT, Point, Resolved, Stored};
use crate::data::OcvCurve;
use crate::error::{Error, Result, Warning};
use crate::estimate::{Estimate, PreparedLog};
use crate::model::Discretisation;
use crate::numeric::{Gaussian, range};

/// Knots of the OCV correction in each SOC bin, and in all.
const KNOTS_PER_BIN: f64 = 4.0;
const MAX_KNOTS: f64 = 200.0;

fn point(estimate: &Estimate, [soc_min, soc_max]: [f64; 2]) -> Point {
    let inductors = estimate.context.circuit.parts.iter().filter(|part| part.is_inductive);
    let left_out: Vec<usize> = inductors.flat_map(|part| part.parameters.clone()).collect();
    let kept = estimate.parameters.iter().enumerate().filter(|(k, _)| !left_out.contains(k));
    let stored = kept.map(|(_, parameter)| {
        let std_error = Some(parameter.std_error).filter(|error| error.is_finite());
        (
            parameter.name.clone(),
            Stored {
                value: parameter.value,
                unit: parameter.unit.clone(),
                std_error,
                identified: parameter.identified,
            },
        )
    });
    Point { soc_min, soc_max, parameters: stored.collect() }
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
            Some(given) if !self.ocv.estimated => (
                given.clone(),
                Some(curve(fitted.points.iter().map(|&[soc, volts]| [soc, volts - given.voltage_v(soc)]).collect())?),
            ),
            _ => (curve(fitted.points.clone())?, None),
        };
        Ok(Model {
            format: if context.circuit.states.is_some() { OPEN_FORMAT } else { FORMAT },
            circuit: context.circuit.text_without_inductors(),
            elements: context.circuit.formulas.clone(),
            states: context.circuit.states.as_ref().map(|states| states.formulas.clone()).unwrap_or_default(),
            // The model is the circuit itself, which needs no Euler step.
            discretisation: if context.rule == Discretisation::Euler { Discretisation::Hold } else { context.rule },
            capacity_ah: fitted.capacity_ah,
            relative_soc: self.ocv.soc_min.is_none(),
            soc0: self.ocv.soc0.unwrap_or(fitted.soc0),
            step_s: context.step_s,
            duration_s: context.duration_s,
            points: vec![point(self, range(fitted.points.iter().map(|point| point[0])).into())],
            ocv,
            ocv_correction,
            calibrated: None,
            settings: context.settings.to_string(),
            warnings: self.warnings.clone(),
        })
    }
}

/// The piecewise-linear function of SOC that is nearest to `(soc, volts)` samples.
fn smooth(samples: &[(f64, f64)], spacing: f64) -> Result<OcvCurve> {
    let (low, high) = range(samples.iter().map(|sample| sample.0));
    let segments = ((high - low) / spacing).ceil().clamp(1.0, MAX_KNOTS) as usize;
    let mut fit = Gaussian::new(segments + 1);
    for &(soc, volts) in samples {
        let place = (soc - low) / (high - low) * segments as f64;
        let k = (place as usize).min(segments - 1);
        let above = place - k as f64;
        fit.add_prior(&[(k, 1.0 - above), (k + 1, above)], volts, 1.0);
    }
    // A slight stiffness carries the function across an SOC that was never visited.
    const STIFFNESS: f64 = 1e-3;
    for k in 0..segments {
        fit.add_prior(&[(k, -1.0), (k + 1, 1.0)], 0.0, STIFFNESS);
    }
    let knots = fit.posterior().mean;
    OcvCurve::try_from(
        knots
            .iter()
            .enumerate()
            .map(|(k, &volts)| [low + (high - low) * k as f64 / segments as f64, volts])
            .collect::<Vec<_>>(),
    )
}

impl Model {
    /// From the usable fits of a log's SOC bins. `prepared` is that log, with its SOC.
    ///
    /// Each bin had an OCV correction of its own. The model gets one for all, fitted to what the
    /// blended circuits leave of the voltage.
    pub(crate) fn of_bins(
        prepared: &PreparedLog,
        fits: &[&Estimate],
        soc_step: f64,
        warnings: Vec<Warning>,
    ) -> Result<Self> {
        let log = prepared.whole;
        let cell = &prepared.settings.cell;
        let widest = fits.iter().max_by(|a, b| a.fit.samples.cmp(&b.fit.samples));
        let (Some(widest), Some(soc)) = (widest, &log.soc) else {
            return Err(Error::NoResult("no SOC bin has a usable fit".to_owned()));
        };
        let points = fits
            .iter()
            .filter_map(|estimate| Some(point(estimate, [estimate.ocv.soc_min?, estimate.ocv.soc_max?])))
            .collect();
        let mut model = Self { points, warnings, duration_s: prepared.sampling.duration_s, ..widest.model()? };
        model.capacity_ah = cell.capacity_ah.unwrap_or(model.capacity_ah);
        model.soc0 = soc.iter().copied().find(|soc| !soc.is_nan()).unwrap_or(model.soc0);

        let resolved = Resolved {
            model: &model,
            circuit: (*prepared.settings.circuit).clone(),
            values: fits.iter().map(|estimate| estimate.values()).collect(),
            open: None,
        };
        let drop_v = resolved.drops(log, soc);
        let given = |soc: f64| cell.ocv.as_ref().map_or(0.0, |curve| curve.voltage_v(soc));
        let counts =
            |k: usize| log.weight.as_ref().is_none_or(|weight| weight[k] > 0.0) && (-0.02..=1.02).contains(&soc[k]);
        let left = (0..log.len())
            .filter(|&k| counts(k))
            .map(|k| (soc[k], log.channels[0].voltage_v[k] + drop_v[k] - given(soc[k])));
        let curve = smooth(&left.filter(|(_, volts)| !volts.is_nan()).collect::<Vec<_>>(), soc_step / KNOTS_PER_BIN)?;
        let (ocv, ocv_correction) = match &cell.ocv {
            Some(given) => (given.clone(), prepared.settings.corrects_ocv().then_some(curve)),
            None => (curve, None),
        };
        Ok(Self { ocv, ocv_correction, ..model })
    }
}
