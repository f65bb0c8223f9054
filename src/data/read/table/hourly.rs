//! Home Assistant's hourly means, which a download of its history has in place of readings that it no longer keeps.

use crate::numeric::median;

const HOUR_S: f64 = 3600.0;
/// A sensor's usual interval is the median of this many steps.
const ENOUGH_STEPS: usize = 100;

/// The number of a series' first times that belong to hourly means. These are whole hours apart, to the millisecond.
pub(super) fn leading_means(time_s: &[f64]) -> usize {
    let is_hours_apart = |pair: &&[f64]| {
        let step_s = pair[1] - pair[0];
        step_s > 0.5 * HOUR_S && (step_s - HOUR_S * (step_s / HOUR_S).round()).abs() < 5e-4
    };
    let steps = time_s.windows(2).take_while(is_hours_apart).count();
    if steps == 0 {
        return 0;
    }
    // The last of these times is a real reading if the next reading follows it after the usual interval.
    let mut later_steps_s: Vec<f64> =
        time_s[steps..].windows(2).take(ENOUGH_STEPS).map(|pair| pair[1] - pair[0]).collect();
    let first_step_s = later_steps_s.first().copied().unwrap_or(f64::NAN);
    let is_reading = later_steps_s.len() > 1 && first_step_s < 1.5 * median(&mut later_steps_s);
    steps + usize::from(!is_reading)
}
