//! The values of a mapped cell, as a model file has them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::terms::{arrhenius, saturation};

/// In units of this, the Arrhenius factor's argument is about 1 at 20 K from the reference.
const BEND_UNIT: f64 = 0.03;

/// Two or more SOCs, rising. A function is linear between them, and constant beyond.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Knots(pub Vec<f64>);

/// A knot, and the shares of it and of the next.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub first: usize,
    pub shares: [f64; 2],
}

impl Knots {
    #[inline]
    pub fn place(&self, soc: f64) -> Place {
        let first = self.0.partition_point(|&knot| knot <= soc).clamp(1, self.0.len() - 1) - 1;
        let share = ((soc - self.0[first]) / (self.0[first + 1] - self.0[first])).clamp(0.0, 1.0);
        Place { first, shares: [1.0 - share, share] }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

impl Place {
    pub fn of(self, values: &[f64]) -> f64 {
        self.shares[0] * values[self.first] + self.shares[1] * values[self.first + 1]
    }
}

/// `tau dv/dt = asinh(c R i) / c - v`. With a `tau_s` of 0 it follows the current at once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Resistance {
    pub tau_s: f64,
    /// Of R at the reference temperature, on the fine knots.
    pub ln_ohm: Vec<f64>,
    /// On the coarse knots.
    pub activation_kj_mol: Vec<f64>,
    /// On the same: how much higher `ln R` is for a discharge than the mean, and lower for a charge.
    pub asymmetry: Vec<f64>,
    /// How the Arrhenius line bends.
    pub bend: f64,
    /// `c^2`, in units of `1 / saturation_v^2`.
    pub saturation: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Hysteresis {
    /// Half of the gap, on the coarse knots.
    pub volts: Vec<f64>,
    /// Of the rate for each unit of SOC.
    pub ln_rate: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Maps {
    pub reference_c: f64,
    /// Of the logs. Beyond it the Arrhenius lines go on straight.
    pub temperature_range_c: [f64; 2],
    pub saturation_v: f64,
    /// Within about this current, a charge turns into a discharge.
    pub turning_a: f64,
    pub fine_knots: Knots,
    pub coarse_knots: Knots,
    pub ocv_knots: Knots,
    /// From the fastest.
    pub resistances: Vec<Resistance>,
    pub hysteresis: Hysteresis,
    /// On the OCV's knots.
    pub ocv_correction_v: Vec<f64>,
}

/// What `ln R` is linear in, at one SOC, temperature and current.
#[derive(Clone, Copy)]
pub(crate) struct Basis {
    pub fine: Place,
    pub coarse: Place,
    pub arrhenius: f64,
    pub bend: f64,
    /// From -1 for a charge to 1 for a discharge.
    pub side: f64,
}

impl Resistance {
    pub fn ln_ohm(&self, basis: &Basis) -> f64 {
        basis.fine.of(&self.ln_ohm)
            + basis.arrhenius * basis.coarse.of(&self.activation_kj_mol)
            + basis.bend * self.bend
            + basis.side * basis.coarse.of(&self.asymmetry)
    }
}

/// Where each value is among [`Maps::values`].
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    fine: usize,
    coarse: usize,
    resistances: usize,
    ocv: usize,
}

impl Layout {
    /// All of one resistance's.
    pub fn resistance(self, k: usize) -> Range<usize> {
        let width = self.fine + 2 * self.coarse + 2;
        k * width..(k + 1) * width
    }

    pub fn ln_ohm(self, k: usize) -> Range<usize> {
        self.resistance(k).start..self.resistance(k).start + self.fine
    }

    pub fn activation(self, k: usize) -> Range<usize> {
        self.ln_ohm(k).end..self.asymmetry(k).start
    }

    pub fn asymmetry(self, k: usize) -> Range<usize> {
        self.bend(k) - self.coarse..self.bend(k)
    }

    pub fn bend(self, k: usize) -> usize {
        self.resistance(k).end - 2
    }

    pub fn saturation(self, k: usize) -> usize {
        self.resistance(k).end - 1
    }

    pub fn hysteresis(self) -> Range<usize> {
        let first = self.resistance(self.resistances).start;
        first..first + self.coarse
    }

    pub fn hysteresis_rate(self) -> usize {
        self.hysteresis().end
    }

    pub fn ocv(self) -> Range<usize> {
        self.hysteresis_rate() + 1..self.count()
    }

    pub fn count(self) -> usize {
        self.hysteresis_rate() + 1 + self.ocv
    }
}

impl Maps {
    pub fn layout(&self) -> Layout {
        Layout {
            fine: self.fine_knots.len(),
            coarse: self.coarse_knots.len(),
            resistances: self.resistances.len(),
            ocv: self.ocv_knots.len(),
        }
    }

    pub fn values_mut(&mut self) -> Vec<&mut f64> {
        let mut values = Vec::new();
        for own in &mut self.resistances {
            values.extend(
                own.ln_ohm
                    .iter_mut()
                    .chain(&mut own.activation_kj_mol)
                    .chain(&mut own.asymmetry)
                    .chain([&mut own.bend, &mut own.saturation]),
            );
        }
        values.extend(self.hysteresis.volts.iter_mut().chain([&mut self.hysteresis.ln_rate]));
        values.extend(&mut self.ocv_correction_v);
        values
    }

    pub fn values(&self) -> Vec<f64> {
        self.clone().values_mut().into_iter().map(|value| *value).collect()
    }

    pub fn basis(&self, soc: f64, temperature_c: f64, current_a: f64) -> Basis {
        let [coldest_c, warmest_c] = self.temperature_range_c;
        let within = arrhenius(temperature_c.clamp(coldest_c, warmest_c), self.reference_c);
        Basis {
            fine: self.fine_knots.place(soc),
            coarse: self.coarse_knots.place(soc),
            arrhenius: arrhenius(temperature_c, self.reference_c),
            bend: (within / BEND_UNIT).powi(2),
            side: current_a / (current_a * current_a + self.turning_a * self.turning_a).sqrt(),
        }
    }

    /// The settled drop of one resistance over the current. At no current, that is what a small signal sees.
    pub fn ohms(&self, resistance: &Resistance, basis: &Basis, current_a: f64) -> f64 {
        let ohms = resistance.ln_ohm(basis).exp();
        ohms * saturation(resistance.saturation * (ohms * current_a / self.saturation_v).powi(2))
    }

    /// The resistances that follow the current at once, within about a minute, and later. No group is empty.
    pub fn groups(&self) -> Vec<(&'static str, Vec<usize>)> {
        let group = |(name, above_s, most_s): (&'static str, f64, f64)| {
            let is_member = |&k: &usize| self.resistances[k].tau_s > above_s && self.resistances[k].tau_s <= most_s;
            (name, (0..self.resistances.len()).filter(is_member).collect::<Vec<_>>())
        };
        let groups = [("instant", -1.0, 0.0), ("fast", 0.0, 100.0), ("slow", 100.0, f64::INFINITY)].map(group);
        groups.into_iter().filter(|(_, members)| !members.is_empty()).collect()
    }

    /// Of the sum of some resistances, over 5 K each way from a temperature, in the middle of the SOCs.
    pub fn activation_kj_mol(&self, members: &[usize], temperature_c: f64) -> f64 {
        let soc = 0.5 * (self.fine_knots.0[0] + self.fine_knots.0[self.fine_knots.len() - 1]);
        let ohms = |celsius: f64| -> f64 {
            members.iter().map(|&k| self.resistances[k].ln_ohm(&self.basis(soc, celsius, 0.0)).exp()).sum()
        };
        let (colder_c, warmer_c) = (temperature_c - 5.0, temperature_c + 5.0);
        (ohms(colder_c) / ohms(warmer_c)).ln() / arrhenius(colder_c, warmer_c)
    }

    pub fn depends_on_current(&self) -> bool {
        self.resistances
            .iter()
            .flat_map(|own| own.asymmetry.iter().chain([&own.saturation]))
            .any(|value| value.abs() > 0.0)
    }

    pub fn depends_on_temperature(&self) -> bool {
        self.resistances.iter().flat_map(|own| &own.activation_kj_mol).any(|energy| energy.abs() > 0.0)
    }

    /// What is wrong with maps that come from a file.
    pub fn objection(&self) -> Option<&'static str> {
        let is_sound = |knots: &Knots| knots.len() >= 2 && knots.0.is_sorted_by(|a, b| a < b);
        let (fine, coarse) = (self.fine_knots.len(), self.coarse_knots.len());
        let has_lengths =
            self.resistances.iter().all(|own| {
                [own.ln_ohm.len(), own.activation_kj_mol.len(), own.asymmetry.len()] == [fine, coarse, coarse]
            }) && (self.hysteresis.volts.len(), self.ocv_correction_v.len()) == (coarse, self.ocv_knots.len());
        let [coldest_c, warmest_c] = self.temperature_range_c;
        let rules = [
            (
                [&self.fine_knots, &self.coarse_knots, &self.ocv_knots].into_iter().all(is_sound),
                "knots must be two or more, rising",
            ),
            (has_lengths, "each list must have a value for each of its knots"),
            ((1..=16).contains(&self.resistances.len()), "there must be from 1 to 16 resistances"),
            (
                self.resistances.iter().all(|own| own.tau_s >= 0.0 && own.saturation >= 0.0),
                "no `tau_s` or `saturation` may be below 0",
            ),
            (self.saturation_v > 0.0 && self.turning_a > 0.0, "`saturation_v` and `turning_a` must be above 0"),
            (
                coldest_c.min(self.reference_c) > -273.0 && coldest_c <= warmest_c,
                "the temperatures must be in order, and above -273 C",
            ),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map(|(_, objection)| objection)
    }
}
