//! The titles of a motor controller's log. Its input is the battery, and an unqualified current is the motor's.

use super::title::Title;
use super::units::Role;
use super::vocabulary::{DEVICES, is_among};

const MOTOR: &str = "motor rpm erpm axis stator";
const INPUT: &str = "input inp in bus supply";

/// Whether a title is just `current_in`, `Input Voltage (V)`, `vbus` or the like.
fn is_input(title: &Title, role: Role) -> bool {
    let quantities = if role == Role::Current { "current curr amps i" } else { "voltage volts v u" };
    let name = title.stem.trim_start_matches("avg");
    let mut rests = INPUT.split(' ').flat_map(|input| [name.strip_prefix(input), name.strip_suffix(input)]).flatten();
    rests.any(|rest| is_among(rest, quantities)) && (title.unit.is_none() || title.has_unit_of(role))
}

/// If some title is a motor's, renames the input current and voltage as the battery's, unless another column is that.
pub(super) fn name_inputs(titles: &mut [Title]) {
    let is_of_motor = |title: &Title| title.says("motor stator") || (title.says(MOTOR) && !title.says(DEVICES));
    if !titles.iter().any(is_of_motor) {
        return;
    }
    for (role, quantity) in [(Role::Current, "current"), (Role::Voltage, "voltage")] {
        let Some(input) = titles.iter().position(|title| is_input(title, role)) else { continue };
        // An unqualified voltage is the battery's even here. So is such a current, if another column has the motor's.
        let unqualified_means_battery =
            role == Role::Voltage || titles.iter().any(|title| title.says(MOTOR) && title.says(quantity));
        let is_rival = |title: &Title| title.is_sure(role) && (unqualified_means_battery || title.says_battery());
        if titles.iter().any(is_rival) {
            continue;
        }
        for title in titles.iter_mut().filter(|title| title.is_sure(role)) {
            title.rename(&["motor", quantity]);
        }
        titles[input].rename(&["battery", quantity]);
    }
}
