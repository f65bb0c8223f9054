//! What a log's first values show of their own scale, whatever the titles say.

use crate::data::DataConfig;
use crate::data::read::repair::sentinels::is_suspect;
use crate::data::read::table::columns::Selection;
use crate::data::read::table::rows::Batch;
use crate::data::read::table::units::Role;
use crate::error::{Code, Result, Warning, require};
use crate::numeric::{median, range};

/// The largest batteries have 1,500 V. Millivolts are above that.
const MAX_VOLTS: f64 = 1700.0;
/// From here up, a battery's current is not counted in milliamperes, and a nickel cell's millivolts may be meant.
const HIGH_VOLTS: f64 = 900.0;
/// A battery of more volts than this gives at least an ampere at times.
const LARGE_VOLTS: f64 = 20.0;
/// A half cell may be negative by a little. More is a battery whose leads are swapped, or whose positive pole is earthed.
const NEGATIVE_VOLTS: f64 = -0.5;

/// Of the values that are no placeholder by their size alone.
fn typical(values: &[f64]) -> f64 {
    let mut sound =
        values.iter().copied().filter(|value| value.abs() > 0.0 && value.abs() < 1e9).take(1001).collect::<Vec<_>>();
    let middle = median(&mut sound);
    if is_suspect(middle) { f64::NAN } else { middle }
}

/// A large battery's power is often in kW without a word of it. As watts, that is next to no current.
fn doubt_about_watts(selection: &Selection, first: &Batch, battery_v: f64) -> Option<Warning> {
    let power = &selection.current;
    // In lower case, `mw` may as well be megawatts.
    if power.role != Role::Power || (power.stated && !power.title.contains("mw")) {
        return None;
    }
    let (_, peak) = range(first.values[0].iter().map(|value| value.abs()).filter(|value| value.is_finite()));
    let message = format!(
        "`{}` was read in {}, which makes it less than 1 A throughout; --current-unit gives it another, such as kW",
        power.title, power.unit.name
    );
    (battery_v > LARGE_VOLTS && power.unit.to_si(peak) / battery_v < 1.0)
        .then(|| Warning::new(Code::ColumnGuessed, message))
}

/// Sets the units of the SOC and the voltages. Returns which voltages are negative.
pub(super) fn settle(selection: &mut Selection, first: &Batch, config: &DataConfig) -> Result<Vec<bool>> {
    let places = selection.places();
    if let Some((soc, place)) = selection.soc.as_mut().zip(places.soc)
        && !soc.stated
        && range(first.values[place].iter().copied()).1 > 1.5
    {
        soc.unit = Role::Soc.si();
    }
    let raw: Vec<f64> = first.values[places.voltages].iter().map(|values| typical(values)).collect();
    let in_volts = |selection: &Selection| -> Vec<f64> {
        raw.iter().zip(&selection.voltages).map(|(&raw, column)| column.unit.to_si(raw)).collect()
    };
    let volts =
        median(&mut in_volts(selection).into_iter().map(f64::abs).filter(|volts| !volts.is_nan()).collect::<Vec<_>>());
    if let Some(column) = selection.voltages.first().filter(|_| config.voltage_unit.is_none()) {
        let (title, is_in_volts, current) = (column.title.clone(), column.unit.name == "V", &selection.current);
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
    selection.notes.extend(doubt_about_watts(selection, first, in_volts(selection).iter().sum()));
    Ok(in_volts(selection).into_iter().map(|volts| volts < NEGATIVE_VOLTS).collect())
}
