//! Derives the current of a log that has only a power and a voltage: `I = P / |V|`.

use std::ops::Range;

use super::sentinels::may_be_sentinel;
use crate::data::read::table::columns::Selection;
use crate::data::read::table::units::{Role, Unit};
use crate::error::{Code, Warning};

/// Divides the power by the battery's voltage.
pub(crate) struct PowerDivider {
    /// The places of the voltages that add up to the battery's.
    voltages: Range<usize>,
    /// The unit that those voltages are in when the power is divided.
    unit: Unit,
    /// The last valid voltage. A voltage moves little, so this serves for a row that has none.
    last_v: f64,
}

impl PowerDivider {
    /// Returns `None` if the log has a current, or has no voltage. For a log of power, it adds a note to the selection.
    pub fn new(selection: &mut Selection) -> Option<Self> {
        let power = &selection.current;
        if power.role != Role::Power {
            return None;
        }
        if selection.voltages.is_empty() {
            let message =
                format!("`{}`, in {}, is the load, and the model gives the current", power.name(), power.unit.name);
            selection.notes.push(Warning::new(Code::PowerProfile, message));
            return None;
        }
        let places = selection.places();
        let (voltages, unit) = match selection.pack.as_ref().zip(places.pack) {
            Some((pack, place)) => (place..place + 1, pack.unit),
            None => (places.voltages, Role::Voltage.si()),
        };
        let divisor = match (&selection.pack, &selection.voltages[..]) {
            (Some(voltage), _) | (None, [voltage]) => format!("`{}`", voltage.name()),
            _ => "the sum of the cells' voltages".to_owned(),
        };
        let advice = if power.stated { "" } else { "; --current-unit gives the power another unit" };
        let message = format!(
            "the current was derived: `{}`, in {}, divided by {divisor}{advice}",
            power.name(),
            power.unit.name
        );
        selection.notes.push(Warning::new(Code::DerivedCurrent, message));
        Some(Self { voltages, unit, last_v: f64::NAN })
    }

    /// Turns the first column from watts to amperes, from row `from` on.
    pub fn divide(&mut self, values: &mut [Vec<f64>], from: usize) {
        for row in from..values[0].len() {
            let sum: f64 = values[self.voltages.clone()].iter().map(|column| column[row]).sum();
            if sum.is_normal() && !may_be_sentinel(sum) {
                self.last_v = self.unit.to_si(sum).abs();
            }
            values[0][row] /= self.last_v;
        }
    }
}
