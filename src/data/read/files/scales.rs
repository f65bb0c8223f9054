//! Checks the units of a log's voltages, power and SOC against the size of their first values, and corrects them.

use crate::data::DataConfig;
use crate::data::read::repair::sentinels::may_be_sentinel;
use crate::data::read::table::columns::{Column, Selection};
use crate::data::read::table::rows::Batch;
use crate::data::read::table::units::Role;
use crate::error::{Code, Result, Warning, require};
use crate::numeric::{median, range};

/// The largest batteries have 1,500 V, so a voltage above this is in millivolts.
const MAX_VOLTS: f64 = 1700.0;
/// A voltage above this beside a current in mA gets a warning. So large a battery's current is not logged in mA, and
/// the value may be a nickel cell's millivolts.
const HIGH_VOLTS: f64 = 900.0;
/// A battery with a voltage above this is expected to carry at least 1 A at times.
const LARGE_VOLTS: f64 = 20.0;
/// No battery's current exceeds this.
const MAX_AMPERES: f64 = 1e5;
/// A voltage below this is negated: the leads are swapped, or the positive pole is earthed. A half cell may be slightly
/// negative.
const NEGATIVE_VOLTS: f64 = -0.5;

/// The median of the first values that are neither 0 nor huge. It is NaN if that median looks like a placeholder.
pub(super) fn typical_value(values: &[f64]) -> f64 {
    let mut usable =
        values.iter().copied().filter(|value| value.abs() > 0.0 && value.abs() < 1e9).take(1001).collect::<Vec<_>>();
    let median_value = median(&mut usable);
    if may_be_sentinel(median_value) { f64::NAN } else { median_value }
}

/// Checks a power's unit against the current that it implies.
fn settle_power(power: &mut Column, values: &[f64], battery_v: f64) -> Option<Warning> {
    let (_, peak) =
        range(values.iter().map(|value| value.abs()).filter(|&value| value.is_finite() && !may_be_sentinel(value)));
    let peak_a = power.unit.to_si(peak) / battery_v;
    // A large battery's power is often in kW without saying so, and a title in lower case cannot tell mW from MW.
    let may_be_larger = !power.stated || power.title.contains("mw");
    let finding = if power.unit.name == "MW" && peak_a > MAX_AMPERES {
        power.unit = Role::Power.unit("mW")?;
        "is too large for MW, and was read in mW".to_owned()
    } else if may_be_larger && battery_v > LARGE_VOLTS && peak_a < 1.0 {
        format!("was read in {}, which makes it less than 1 A throughout", power.unit.name)
    } else {
        return None;
    };
    let message = format!("`{}` {finding}; --current-unit gives it another unit, such as kW", power.title);
    Some(Warning::new(Code::ColumnGuessed, message))
}

/// Sets the units of the SOC and the voltages. Returns which voltages are negative.
pub(super) fn settle(selection: &mut Selection, first: &Batch, config: &DataConfig) -> Result<Vec<bool>> {
    let places = selection.places();
    if let Some((soc, place)) = selection.soc.as_mut().zip(places.soc)
        && soc.role == Role::Soc
        && !soc.stated
        && range(first.values[place].iter().copied()).1 > 1.5
    {
        soc.unit = Role::Soc.si();
    }
    let typical_raw: Vec<f64> = first.values[places.voltages].iter().map(|values| typical_value(values)).collect();
    let in_volts = |selection: &Selection| -> Vec<f64> {
        typical_raw
            .iter()
            .zip(&selection.voltages)
            .map(|(&typical_raw, column)| column.unit.to_si(typical_raw))
            .collect()
    };
    let mut magnitudes_v: Vec<f64> =
        in_volts(selection).into_iter().map(f64::abs).filter(|volts| !volts.is_nan()).collect();
    let volts = median(&mut magnitudes_v);
    if config.voltage_unit.is_none()
        && let Some(column) = selection.voltages.first()
    {
        let title = column.title.clone();
        let is_in_volts = column.unit.name == "V";
        let current = &selection.current;
        require!(
            is_in_volts || !(0.0..0.01).contains(&volts),
            "`{title}` is near {volts} V, which no battery is; give --voltage-unit, or --decimal if its separator groups thousands"
        );
        if is_in_volts && volts > MAX_VOLTS {
            require!(
                current.stated,
                "`{title}` holds values near {volts}, too many for volts; give --voltage-unit, and --current-unit if that is not A"
            );
            let message = format!(
                "`{title}` holds values near {volts}, too many for volts; it was read as mV, which --voltage-unit overrides"
            );
            selection.notes.push(Warning::new(Code::VoltageUnit, message));
            let millivolts = Role::Voltage.unit("mV").expect("it is a unit of voltage");
            selection.voltages.iter_mut().for_each(|column| column.unit = millivolts);
        } else if is_in_volts && volts > HIGH_VOLTS && current.unit.name == "mA" {
            let message = format!(
                "`{title}` is near {volts}, beside a current in mA; it was read as V, which --voltage-unit overrides"
            );
            selection.notes.push(Warning::new(Code::VoltageUnit, message));
        }
    }
    if selection.current.role == Role::Power && config.current_unit.is_none() {
        let battery_v = in_volts(selection).iter().sum::<f64>().abs();
        let note = settle_power(&mut selection.current, &first.values[0], battery_v);
        selection.notes.extend(note);
    }
    Ok(in_volts(selection).into_iter().map(|volts| volts < NEGATIVE_VOLTS).collect())
}
