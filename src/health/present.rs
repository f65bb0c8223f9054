//! The fitted model at the log's end, with its SOC axis rescaled to run from empty to full. It gives the reported
//! parameters and OCV curve, and the model that is saved.

use super::blocks::WeightedMean;
use super::discharge_test::{DischargeResult, DischargeTest};
use super::life_fit::LifeFit;
use super::life_priors::Ageing;
use super::periods::PeriodWeights;
use crate::calibrate::{CalibratedParameter, Interval, ROOM_C};
use crate::data::OcvCurve;
use crate::error::Result;
use crate::model::Discretisation;
use crate::model::open::terms::AnyTerm;
use crate::model::open::{Cell, Link, OpenModel};
use crate::numeric::{Posterior, student_975};
use crate::saved::{Calibrated, Coverage, Model, ModelMetadata, Sample, StretchBlocks, TheveninError};

/// An affine change of the SOC axis, which leaves every voltage as it is.
#[derive(Clone, Copy)]
pub(super) struct Rescaling {
    /// A reference point on the fit's axis.
    pub fitted_soc: f64,
    /// The same point on the new axis.
    pub new_soc: f64,
    /// The charge of one unit of the new SOC.
    pub capacity_ah: f64,
}

impl Rescaling {
    /// The rescaling that maps the fit's mean SOC to the BMS's mean SOC.
    pub fn onto_bms(fit: &LifeFit, capacity_ah: f64) -> Self {
        let mut modelled = WeightedMean::default();
        let mut logged = WeightedMean::default();
        for (stretch, trace) in fit.objective.stretches.iter().zip(&fit.traces) {
            for (block, &soc) in stretch.blocks.iter().zip(&trace.socs) {
                if !block.soc.is_nan() {
                    modelled.add(soc, 1.0);
                    logged.add(block.soc, 1.0);
                }
            }
        }
        if logged.weight > 0.0 {
            Self { fitted_soc: modelled.value(), new_soc: logged.value(), capacity_ah }
        } else {
            Self { fitted_soc: 0.5, new_soc: 0.5, capacity_ah }
        }
    }
}

pub(super) struct PresentModel<'a> {
    fit: &'a LifeFit<'a>,
    age: PeriodWeights,
    rescaling: Rescaling,
    /// Units of the new SOC for each unit of the fit's SOC.
    soc_scale: f64,
    model: OpenModel,
    curve: OcvCurve,
}

impl<'a> PresentModel<'a> {
    pub fn new(fit: &'a LifeFit<'a>, age: PeriodWeights, rescaling: Rescaling) -> Result<Self> {
        let soc_scale = fit.capacity_ah(age) / rescaling.capacity_ah;
        let rescale = |soc: f64| rescaling.new_soc + soc_scale * (soc - rescaling.fitted_soc);
        let ln_capacity = fit.objective.life.ageing_at(fit.values(), Ageing::Capacity, age);
        let mut model = fit.model_at(age);
        model.soc_range = model.soc_range.map(rescale);
        for entry in &mut model.terms {
            for spline in entry.parameters.iter_mut().flat_map(|map| map.splines_mut()) {
                for knot in &mut spline.soc {
                    *knot = rescale(*knot);
                }
            }
            // The capacity factor, the surface's lead and the hysteresis' rate are relative to the model's stated
            // capacity, which becomes the present capacity.
            match entry.term {
                AnyTerm::Charge(_) => entry.parameters[0].level.values[0] = 0.0,
                AnyTerm::Surface(_) => entry.parameters[0].level.values[0] += ln_capacity,
                AnyTerm::Hysteresis(_) => {
                    entry.parameters[1].level.values[0] +=
                        (rescaling.capacity_ah / fit.objective.initial_guess.capacity_ah).ln();
                }
                _ => {}
            }
        }
        // The fitted curve already includes the correction.
        model.ocv_correction_mut().level.values.fill(0.0);
        let points: Vec<[f64; 2]> = fit.curve.points().iter().map(|&[soc, volts]| [rescale(soc), volts]).collect();
        let curve = OcvCurve::try_from(points)?;
        Ok(Self { fit, age, rescaling, soc_scale, model, curve })
    }

    /// Takes an SOC from the fit's axis to the new axis.
    fn rescale(&self, soc: f64) -> f64 {
        self.rescaling.new_soc + self.soc_scale * (soc - self.rescaling.fitted_soc)
    }

    /// The charge of one unit of the rescaled SOC.
    pub fn ah_per_soc(&self) -> f64 {
        self.rescaling.capacity_ah
    }

    fn cell(&self) -> Cell<'_> {
        let capacity_ah = self.rescaling.capacity_ah;
        Cell { model: &self.model, ocv: &self.curve, capacity_ah, rule: Discretisation::Hold }
    }

    /// The share of the range from empty to full that the log does not cover.
    pub fn unseen_share(&self) -> f64 {
        let [low, high] = self.fit.soc_range().map(|soc| self.rescale(soc).clamp(0.0, 1.0));
        1.0 - (high - low)
    }

    /// The OCV curve over the range that the log covers, cut to between empty and full if it overlaps that range.
    pub fn ocv(&self) -> Vec<[f64; 2]> {
        let [mut low, mut high] = self.fit.soc_range().map(|soc| self.rescale(soc));
        if low < 1.0 && high > 0.0 {
            low = low.max(0.0);
            high = high.min(1.0);
        }
        let mut socs = vec![low];
        for &[soc, _] in self.curve.points() {
            if (low + 1e-3..high - 1e-3).contains(&soc) {
                socs.push(soc);
            }
        }
        socs.push(high);
        socs.into_iter().map(|soc| [soc, self.curve.voltage_v(soc)]).collect()
    }

    /// Simulates a discharge from full to empty, with the current, temperature and voltage limit of `test`.
    pub fn discharge(&self, test: DischargeTest) -> DischargeResult {
        DischargeTest { full_soc: 1.0, empty_soc: 0.0, ..test }.run(self.cell(), self.rescaling.capacity_ah)
    }

    /// The fitted parameters at 25 C and mid SOC, with intervals from the fit's posterior.
    pub fn parameters(&self) -> Vec<CalibratedParameter> {
        let posterior = self.fit.evaluation.total.posterior();
        let mut parameters = Vec::new();
        // The first term is the charge and the last is the OCV, which are reported elsewhere.
        for term in 1..self.model.terms.len() - 1 {
            let entry = &self.model.terms[term];
            // A resistance's asymmetry and saturation are not fitted.
            let fitted_count = if matches!(entry.term, AnyTerm::Resistance(_)) { 1 } else { entry.parameters.len() };
            for index in 0..fitted_count {
                parameters.push(self.parameter(term, index, &posterior));
            }
        }
        parameters
    }

    /// Parameter `index` of a term. Its interval is by the delta method.
    fn parameter(&self, term: usize, index: usize, posterior: &Posterior) -> CalibratedParameter {
        let objective = &self.fit.objective;
        let map = &self.model.terms[term].parameters[index];
        let indicator =
            |other_term: usize, _: &AnyTerm, other_index: usize| f64::from(other_term == term && other_index == index);
        let fitted = objective.sum_of_parameters(self.fit.values(), self.age, indicator);
        let margin = student_975(f64::INFINITY) * posterior.variance_along(&fitted.gradient).sqrt();
        let value = map.value(self.rescale(objective.initial_guess.middle_soc()), self.model.thermal(ROOM_C));
        let ci95 = match map.link {
            Link::Logarithm => [value * (-margin / fitted.value).exp(), value * (margin / fitted.value).exp()],
            _ => [(value - margin).max(0.0), value + margin],
        };
        let activation_kj_mol = map.activation_kj_mol.as_ref().map(|spline| {
            let energy = spline.values[0];
            let margin =
                student_975(f64::INFINITY) * posterior.variance(objective.life.activation_unknown(term)).sqrt();
            Interval { value: energy, ci95: [energy - margin, energy + margin] }
        });
        CalibratedParameter {
            name: map.name.clone(),
            value,
            unit: map.unit.clone(),
            ci95,
            depends_on_soc: map.depends_on_soc(),
            activation_kj_mol,
        }
    }

    /// The model to save. Its coverage is that of all stretches, and its loss as a Thevenin circuit is measured on the
    /// stretches of the last two periods.
    pub fn to_saved_model(&self, surroundings: ModelMetadata) -> Model {
        let mut samples = Vec::new();
        let mut courses = Vec::new();
        let [(earlier_period, _), _] = self.age;
        for (stretch, trace) in self.fit.objective.stretches.iter().zip(&self.fit.traces) {
            for ((block, [_, row]), &soc) in stretch.blocks.iter().zip(&stretch.rows).zip(&trace.socs) {
                for current_a in [block.lowest.current_a, block.highest.current_a] {
                    samples.push(Sample { current_a, soc: self.rescale(soc), temperature_c: row.temperature_c });
                }
            }
            if stretch.period >= earlier_period {
                let blocks = stretch.rows.iter().map(|rows| rows.as_slice()).collect();
                courses.push(StretchBlocks { soc0: self.rescale(trace.socs[0]), blocks });
            }
        }
        let as_thevenin = if courses.is_empty() {
            TheveninError::default()
        } else {
            TheveninError::over_stretches(self.cell(), &courses)
        };
        let coverage = Coverage::from_samples(samples.iter().copied());
        let calibrated =
            Calibrated::new(self.model.clone(), coverage, self.model.depends_on_temperature(), as_thevenin);
        Model::from_calibration(self.cell(), calibrated, ModelMetadata { soc0: samples[0].soc, ..surroundings })
    }
}
