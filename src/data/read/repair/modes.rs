//! What a column of modes (charge, discharge, anything else) says of the current's sign.

use crate::data::config::Discharge;

/// A current has no sign of its own while less than this share of it is negative.
const STRAY: f64 = 0.01;

/// Sums of the current over the rows so far that charge or discharge.
#[derive(Default)]
pub(crate) struct Modes {
    charging: f64,
    discharging: f64,
    negative: f64,
    size: f64,
    /// The sign that a discharge gets, once that is fixed.
    given: Option<Discharge>,
}

impl Modes {
    pub fn add(&mut self, current_a: &[f64], modes: &[f64]) {
        for (&current, &mode) in current_a.iter().zip(modes).filter(|(_, mode)| mode.abs() > 0.0) {
            *(if mode > 0.0 { &mut self.discharging } else { &mut self.charging }) += current;
            self.negative -= current.min(0.0);
            self.size += current.abs();
        }
    }

    /// Whether the current may be a magnitude. Rows of one direction cannot tell, and need not.
    pub fn may_be_unsigned(&self) -> bool {
        self.size > 0.0 && self.negative <= STRAY * self.size
    }

    /// Whether both directions are positive, so that the file's other rows do not show its sign.
    pub fn is_unsigned(&self) -> bool {
        self.may_be_unsigned() && self.charging.min(self.discharging) > STRAY * self.size
    }

    /// The sign that the file gives a discharge, if the modes show one.
    pub fn sign(&self) -> Option<Discharge> {
        let along = self.discharging - self.charging;
        let sign = if along > 0.0 { Discharge::Positive } else { Discharge::Negative };
        (along.abs() > 0.5 * self.size && !self.is_unsigned()).then_some(sign)
    }

    /// Gives magnitudes the sign of their mode, by the first `discharge` or else the file's own.
    /// Rows of other modes, such as those of a drive cycle, keep theirs.
    pub fn apply(&mut self, current_a: &mut [f64], modes: &[f64], discharge: Option<Discharge>) {
        if self.may_be_unsigned() {
            let given = self.given.or(discharge).or(self.sign()).unwrap_or(Discharge::Positive);
            let factor = if *self.given.insert(given) == Discharge::Positive { 1.0 } else { -1.0 };
            for (current, mode) in current_a.iter_mut().zip(modes).filter(|(_, mode)| mode.abs() > 0.0) {
                *current = current.abs() * mode * factor;
            }
        }
    }
}
