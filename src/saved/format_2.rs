//! The calibrated model in a file of format 2, and its conversion to terms of the open model.
//!
//! Its *maps* give each parameter on knots of SOC. They are kept as they were read, so that such a file is saved again
//! unchanged.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::model::open::terms::{Charge, Hysteresis, Ocv, Resistance};
use crate::model::open::{Entry, Link, Map, OpenModel, Proposal, Spline};

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredResistance {
    tau_s: f64,
    /// One value for each fine knot.
    ln_ohm: Vec<f64>,
    /// One value for each coarse knot.
    activation_kj_mol: Vec<f64>,
    /// One value for each coarse knot.
    asymmetry: Vec<f64>,
    bend: f64,
    saturation: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredHysteresis {
    /// The half gap, with one value for each coarse knot.
    volts: Vec<f64>,
    ln_rate: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Maps {
    reference_c: f64,
    temperature_range_c: [f64; 2],
    saturation_v: f64,
    turning_a: f64,
    fine_knots: Vec<f64>,
    coarse_knots: Vec<f64>,
    ocv_knots: Vec<f64>,
    resistances: Vec<StoredResistance>,
    hysteresis: StoredHysteresis,
    ocv_correction_v: Vec<f64>,
}

fn spline(knots: &[f64], values: &[f64]) -> Spline {
    Spline { soc: knots.to_vec(), values: values.to_vec() }
}

impl Maps {
    fn resistance(&self, index: usize, stored: &StoredResistance) -> Entry {
        let name = |parameter: &str| format!("{}.{parameter}", Resistance::label(index));
        let ohms = Map {
            activation_kj_mol: Some(spline(&self.coarse_knots, &stored.activation_kj_mol)),
            bend: Some(Spline::constant(stored.bend)),
            ..Map::new(&name("R"), "ohm", Link::Logarithm, spline(&self.fine_knots, &stored.ln_ohm))
        };
        let asymmetry =
            Map::new(&name("asymmetry"), "1", Link::Identity, spline(&self.coarse_knots, &stored.asymmetry));
        let saturation = Map::new(&name("saturation"), "1", Link::Identity, Spline::constant(stored.saturation));
        let term = Resistance { tau_s: stored.tau_s, saturation_v: self.saturation_v, turning_a: self.turning_a };
        Entry { term: term.into(), parameters: vec![ohms, asymmetry, saturation] }
    }

    fn hysteresis(&self) -> Entry {
        let half_gap = spline(&self.coarse_knots, &self.hysteresis.volts);
        let parameters = vec![
            Map::new(Hysteresis::HALF_GAP, "V", Link::Identity, half_gap),
            Map::new(Hysteresis::RATE, "1", Link::Logarithm, Spline::constant(self.hysteresis.ln_rate)),
        ];
        Entry { term: Hysteresis {}.into(), parameters }
    }

    pub fn to_terms(&self) -> Result<OpenModel> {
        let knots = [&self.fine_knots, &self.coarse_knots, &self.ocv_knots];
        require!(knots.iter().all(|knots| knots.len() >= 2), "knots must be two or more, rising");
        require!((1..=16).contains(&self.resistances.len()), "there must be from 1 to 16 resistances");
        require!(self.resistances.iter().all(|stored| stored.saturation >= 0.0), "no `saturation` may be below 0");
        require!(
            self.hysteresis.volts.len() == self.coarse_knots.len(),
            "each list must have a value for each of its knots"
        );
        let charge: Proposal = Charge::propose();
        let mut terms = vec![Entry { term: charge.term, parameters: vec![charge.parameters[0].map.clone()] }];
        terms.extend(self.resistances.iter().enumerate().map(|(index, stored)| self.resistance(index, stored)));
        if self.hysteresis.volts.iter().any(|volts| volts.abs() > 0.0) {
            terms.push(self.hysteresis());
        }
        let correction =
            Map::new(Ocv::CORRECTION, "V", Link::Identity, spline(&self.ocv_knots, &self.ocv_correction_v));
        terms.push(Entry { term: Ocv {}.into(), parameters: vec![correction] });
        Ok(OpenModel {
            reference_c: self.reference_c,
            temperature_range_c: self.temperature_range_c,
            soc_range: [self.fine_knots[0], self.fine_knots[self.fine_knots.len() - 1]],
            terms,
        })
    }
}
