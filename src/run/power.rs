//! The current that gives a power at the end of a step.
//!
//! The voltage is nearly linear in that current. So each iteration takes the secant through the last two points,
//! `v = emf - R i`, and solves `(emf - R i) i = P` for its smaller root.

use crate::model::open::{Cell, Row, Stepper};

/// The relative tolerance on the power.
const TOLERANCE: f64 = 1e-9;
const MAX_ITERATIONS: usize = 50;

#[derive(Clone, Copy)]
pub(super) struct OperatingPoint {
    pub current_a: f64,
    pub voltage_v: f64,
}

/// Advances `states` by a step like `row`, whose current is only a first guess. If no current gives the power, the
/// result is `None` and the states are unchanged.
pub(super) fn step_by_power(
    stepper: &mut Stepper,
    cell: Cell,
    states: &mut [f64],
    row: Row,
    power_w: f64,
) -> Option<OperatingPoint> {
    let mut trial_states = states.to_vec();
    let mut try_current = |current_a: f64| {
        trial_states.copy_from_slice(states);
        let voltage_v = stepper.advance(cell, &mut trial_states, &[Row { current_a, ..row }], 0.0).terminal_v;
        OperatingPoint { current_a, voltage_v }
    };
    let gives_power =
        |point: &OperatingPoint| (point.current_a * point.voltage_v - power_w).abs() <= TOLERANCE * power_w.abs();
    let guess_a = if row.current_a * power_w > 0.0 { row.current_a } else { 0.0 };
    let mut last = try_current(guess_a);
    if last.voltage_v <= 0.0 {
        last = try_current(0.0);
    }
    let mut resistance_ohm = 0.0;
    for _ in 0..MAX_ITERATIONS {
        if last.voltage_v > 0.0 && gives_power(&last) {
            states.copy_from_slice(&trial_states);
            return Some(last);
        }
        let emf_v = last.voltage_v + resistance_ohm * last.current_a;
        let discriminant = emf_v * emf_v - 4.0 * resistance_ohm * power_w;
        // If the secant cannot give the power, try its point of maximum power: a saturating resistance may give more
        // there.
        let current_a = if discriminant >= 0.0 {
            2.0 * power_w / (emf_v + discriminant.sqrt())
        } else {
            0.5 * emf_v / resistance_ohm
        };
        let is_stuck = (current_a - last.current_a).abs() <= f64::EPSILON * current_a.abs();
        if emf_v <= 0.0 || is_stuck || !current_a.is_finite() {
            return None;
        }
        let next = try_current(current_a);
        resistance_ohm = ((last.voltage_v - next.voltage_v) / (next.current_a - last.current_a)).max(0.0);
        last = next;
    }
    None
}
