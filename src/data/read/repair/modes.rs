//! Infers the current's sign from a column of modes, and signs a current that is logged as a magnitude.
//!
//! A mode is 1 for a discharge and -1 for a charge. Rows with any other mode are ignored.

use crate::data::config::Discharge;

/// A current may be a magnitude while at most this share of it is negative.
const NEGLIGIBLE_SHARE: f64 = 0.01;

/// Sums of the current over the rows so far that charge or discharge.
#[derive(Default)]
pub(crate) struct Modes {
    charging_a: f64,
    discharging_a: f64,
    /// The sum of the magnitudes of the negative currents.
    negative_a: f64,
    /// The sum of the magnitudes of all currents.
    magnitude_a: f64,
    /// The sign that a discharge gets, once that is fixed.
    applied_sign: Option<Discharge>,
}

impl Modes {
    pub fn add(&mut self, current_a: &[f64], modes: &[f64]) {
        for (&current, &mode) in current_a.iter().zip(modes).filter(|(_, mode)| mode.abs() > 0.0) {
            if mode > 0.0 {
                self.discharging_a += current;
            } else {
                self.charging_a += current;
            }
            self.negative_a -= current.min(0.0);
            self.magnitude_a += current.abs();
        }
    }

    /// Whether the current may be a magnitude. Rows of one direction cannot tell, and need not.
    pub fn may_be_unsigned(&self) -> bool {
        self.magnitude_a > 0.0 && self.negative_a <= NEGLIGIBLE_SHARE * self.magnitude_a
    }

    /// Whether the current is positive both in charge and in discharge, so that these rows do not show the file's sign.
    pub fn is_unsigned(&self) -> bool {
        self.may_be_unsigned() && self.charging_a.min(self.discharging_a) > NEGLIGIBLE_SHARE * self.magnitude_a
    }

    /// The sign that the file gives a discharge, if the modes show one.
    pub fn sign(&self) -> Option<Discharge> {
        let net_a = self.discharging_a - self.charging_a;
        let sign = if net_a > 0.0 { Discharge::Positive } else { Discharge::Negative };
        (net_a.abs() > 0.5 * self.magnitude_a && !self.is_unsigned()).then_some(sign)
    }

    /// Gives magnitudes the sign of their mode. The sign of a discharge is fixed on first use: `discharge`, or else the
    /// file's. Rows of other modes, such as those of a drive cycle, keep their sign.
    pub fn apply(&mut self, current_a: &mut [f64], modes: &[f64], discharge: Option<Discharge>) {
        if self.may_be_unsigned() {
            let applied_sign = self.applied_sign.or(discharge).or(self.sign()).unwrap_or(Discharge::Positive);
            self.applied_sign = Some(applied_sign);
            let factor = if applied_sign == Discharge::Positive { 1.0 } else { -1.0 };
            for (current, mode) in current_a.iter_mut().zip(modes).filter(|(_, mode)| mode.abs() > 0.0) {
                *current = current.abs() * mode * factor;
            }
        }
    }
}
