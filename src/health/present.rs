//! The battery as it is at the log's end: a model to save, on an SOC that runs from empty to full.

use super::blocks::WeightedMean;
use super::discharge_test::{DischargeResult, DischargeTest};
use super::life_fit::LifeFit;
use super::life_model::Ageing;
use super::periods::PeriodWeights;
use crate::calibrate::{CalibratedParameter, Interval, ROOM_C};
use crate::data::OcvCurve;
use crate::error::Result;
use crate::model::Discretisation;
use crate::model::open::terms::AnyTerm;
use crate::model::open::{Cell, Link, OpenModel};
use crate::numeric::student_975;
use crate::saved::{Calibrated, Course, Coverage, Loss, Model, Sample, Surroundings};

/// A change of the SOC's axis, which leaves every voltage as it is.
#[derive(Clone, Copy)]
pub(super) struct Rescaling {
    /// One point, on the fit's axis and on the new one.
    pub from: f64,
    pub to: f64,
    /// The charge of one unit of the new SOC.
    pub capacity_ah: f64,
}

impl Rescaling {
    /// The one that puts the fit's mean SOC on the BMS's.
    pub fn onto_bms(fit: &LifeFit, capacity_ah: f64) -> Self {
        let mut modelled = WeightedMean::default();
        let mut logged = WeightedMean::default();
        for (stretch, trace) in fit.objective.stretches.iter().zip(&fit.traces) {
            for (block, &soc) in stretch.blocks.iter().zip(&trace.socs).filter(|(block, _)| !block.soc.is_nan()) {
                modelled.add(soc, 1.0);
                logged.add(block.soc, 1.0);
            }
        }
        if logged.weight > 0.0 {
            Self { from: modelled.value(), to: logged.value(), capacity_ah }
        } else {
            Self { from: 0.5, to: 0.5, capacity_ah }
        }
    }
}

pub(super) struct PresentModel<'a> {
    fit: &'a LifeFit<'a>,
    age: PeriodWeights,
    rescaling: Rescaling,
    /// Units of the new SOC for each of the fit's.
    stretch: f64,
    model: OpenModel,
    curve: OcvCurve,
}

impl<'a> PresentModel<'a> {
    pub fn new(fit: &'a LifeFit<'a>, age: PeriodWeights, rescaling: Rescaling) -> Result<Self> {
        let stretch = fit.capacity_ah(age) / rescaling.capacity_ah;
        let soc = |fitted: f64| rescaling.to + stretch * (fitted - rescaling.from);
        let ln_capacity = fit.objective.life.ageing_at(fit.values(), Ageing::Capacity, age);
        let mut model = fit.model_at(age);
        model.soc_range = model.soc_range.map(soc);
        for entry in &mut model.terms {
            for spline in entry.parameters.iter_mut().flat_map(|map| map.splines_mut()) {
                spline.soc.iter_mut().for_each(|knot| *knot = soc(*knot));
            }
            // These three count in the stated capacity, which is now the present one.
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
        model.ocv_correction_mut().level.values.fill(0.0);
        let curve =
            OcvCurve::try_from(fit.curve.points().iter().map(|&[at, volts]| [soc(at), volts]).collect::<Vec<_>>())?;
        Ok(Self { fit, age, rescaling, stretch, model, curve })
    }

    fn soc(&self, fitted: f64) -> f64 {
        self.rescaling.to + self.stretch * (fitted - self.rescaling.from)
    }

    /// The charge of one unit of its SOC.
    pub fn ah_per_soc(&self) -> f64 {
        self.rescaling.capacity_ah
    }

    fn cell(&self) -> Cell<'_> {
        let capacity_ah = self.rescaling.capacity_ah;
        Cell { model: &self.model, ocv: &self.curve, capacity_ah, rule: Discretisation::Hold }
    }

    /// The share of the range from empty to full that the log has not seen.
    pub fn unseen_share(&self) -> f64 {
        let [low, high] = self.fit.soc_range().map(|soc| self.soc(soc).clamp(0.0, 1.0));
        1.0 - (high - low)
    }

    /// The curve over the range that the log has seen, between empty and full.
    pub fn ocv(&self) -> Vec<[f64; 2]> {
        let [low, high] = self.fit.soc_range().map(|soc| self.soc(soc));
        let [low, high] = if low < 1.0 && high > 0.0 { [low.max(0.0), high.min(1.0)] } else { [low, high] };
        let inner =
            self.curve.points().iter().map(|point| point[0]).filter(|soc| (low + 1e-3..high - 1e-3).contains(soc));
        [low].into_iter().chain(inner).chain([high]).map(|soc| [soc, self.curve.voltage_v(soc)]).collect()
    }

    /// From full to empty, under the conditions of a test.
    pub fn discharge(&self, test: DischargeTest) -> DischargeResult {
        DischargeTest { full_soc: 1.0, empty_soc: 0.0, ..test }.run(self.cell(), self.rescaling.capacity_ah)
    }

    /// Those that were fitted, at 25 C and mid SOC. The intervals are those of the fit's posterior.
    pub fn parameters(&self) -> Vec<CalibratedParameter> {
        let objective = &self.fit.objective;
        let posterior = self.fit.evaluation.total.posterior();
        let middle_soc = self.soc(objective.initial_guess.middle_soc());
        let mut parameters = Vec::new();
        for (term, entry) in self.model.terms.iter().enumerate().take(self.model.terms.len() - 1).skip(1) {
            let count = if matches!(entry.term, AnyTerm::Resistance(_)) { 1 } else { entry.parameters.len() };
            for (place, map) in entry.parameters.iter().enumerate().take(count) {
                let is_this =
                    |other: usize, _: &AnyTerm, parameter: usize| f64::from((other, parameter) == (term, place));
                let fitted = objective.sum_of_parameters(self.fit.values(), self.age, is_this);
                let reach = student_975(f64::INFINITY) * posterior.variance_along(&fitted.gradient).sqrt();
                let value = map.value(middle_soc, self.model.thermal(ROOM_C));
                let ci95 = match map.link {
                    Link::Logarithm => [-reach, reach].map(|reach| value * (reach / fitted.value).exp()),
                    _ => [(value - reach).max(0.0), value + reach],
                };
                parameters.push(CalibratedParameter {
                    name: map.name.clone(),
                    value,
                    unit: map.unit.clone(),
                    ci95,
                    depends_on_soc: map.depends_on_soc(),
                    activation_kj_mol: map.activation_kj_mol.as_ref().map(|energy| {
                        let reach = student_975(f64::INFINITY)
                            * posterior.variance(objective.life.activation_unknown(term)).sqrt();
                        Interval { value: energy.values[0], ci95: [energy.values[0] - reach, energy.values[0] + reach] }
                    }),
                });
            }
        }
        parameters
    }

    pub fn saved(&self, surroundings: Surroundings) -> Model {
        let mut samples = Vec::new();
        let mut courses = Vec::new();
        for (stretch, trace) in self.fit.objective.stretches.iter().zip(&self.fit.traces) {
            for ((block, [_, row]), &soc) in stretch.blocks.iter().zip(&stretch.rows).zip(&trace.socs) {
                for current_a in [block.lowest.current_a, block.highest.current_a] {
                    samples.push(Sample { current_a, soc: self.soc(soc), temperature_c: row.temperature_c });
                }
            }
            if stretch.period >= self.age[0].0 {
                let blocks = stretch.rows.iter().map(|rows| rows.as_slice()).collect();
                courses.push(Course { soc0: self.soc(trace.socs[0]), blocks });
            }
        }
        let as_thevenin = if courses.is_empty() { Loss::default() } else { Loss::as_thevenin(self.cell(), &courses) };
        let coverage = Coverage::of(samples.iter().copied());
        let calibrated =
            Calibrated::new(self.model.clone(), coverage, self.model.depends_on_temperature(), as_thevenin);
        Model::of_calibration(self.cell(), calibrated, Surroundings { soc0: samples[0].soc, ..surroundings })
    }
}
