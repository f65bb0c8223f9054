//! The titles of a motor controller's log, in which the input is the battery and a plain current is the motor's.

use super::title::Title;
use super::units::Role;
use super::vocabulary::{DEVICES, is_among};

const MOTOR: &str = "motor rpm erpm axis stator";
const INPUT: &str = "input inp in bus supply";

/// Whether it is just `current_in`, `Input Voltage (V)`, `vbus` or the like.
fn is_input(title: &Title, role: Role) -> bool {
    let quantities = if role == Role::Current { "current curr amps i" } else { "voltage volts v u" };
    let name = title.stem.trim_start_matches("avg");
    let mut rests = INPUT.split(' ').flat_map(|input| [name.strip_prefix(input), name.strip_suffix(input)]).flatten();
    rests.any(|rest| is_among(rest, quantities)) && (title.unit.is_none() || title.has_unit_of(role))
}

/// Where some title is of a motor, calls the input current and voltage the battery's, unless another column is.
pub(super) fn name_inputs(titles: &mut [Title]) {
    let is_of_motor = |title: &Title| title.says("motor stator") || (title.says(MOTOR) && !title.says(DEVICES));
    if !titles.iter().any(is_of_motor) {
        return;
    }
    for (role, quantity) in [(Role::Current, "current"), (Role::Voltage, "voltage")] {
        let Some(input) = titles.iter().position(|title| is_input(title, role)) else { continue };
        // A plain voltage is the battery's even here, and so is a plain current if the motor's has a column of its own.
        let is_plain_batterys =
            role == Role::Voltage || titles.iter().any(|title| title.says(MOTOR) && title.says(quantity));
        let is_rival = |title: &Title| title.is_sure(role) && (is_plain_batterys || title.says_battery());
        if titles.iter().any(is_rival) {
            continue;
        }
        for title in titles.iter_mut().filter(|title| title.is_sure(role)) {
            title.rename(&["motor", quantity]);
        }
        titles[input].rename(&["battery", quantity]);
    }
}
