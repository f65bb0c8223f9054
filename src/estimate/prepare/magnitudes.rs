//! The rough size of a cell's resistance, current and time constants, from which a fit starts.
//!
//! The current is its rms. The resistance is `sum |dv| |di| / sum di^2`, over intervals that cover the log.

use super::prepared_log::PreparedLog;
use crate::model::Magnitudes;

/// Intervals are taken to alias a periodic current if their `sum di^2` is below this share of that for intervals one
/// row longer.
const ALIASING_RATIO: f64 = 0.1;

/// Sums over about a hundred intervals of each stretch.
#[derive(Default)]
struct IntervalSums {
    /// `sum |dv| |di|`.
    change_products: f64,
    /// `sum di^2`.
    squared_steps: f64,
    /// `sum i^2`.
    squared_currents: f64,
    count: f64,
}

impl IntervalSums {
    fn new(log: &PreparedLog, voltage_v: &[f64], extra_stride: usize) -> Self {
        let mut sums = Self::default();
        for stretch in &log.stretches {
            let voltage_v = &voltage_v[stretch.rows.clone()];
            let stride = stretch.len().div_ceil(128) + extra_stride;
            let mut present = (0..stretch.len()).step_by(stride).filter(|&k| !voltage_v[k].is_nan());
            let Some(mut previous) = present.next() else { continue };
            for k in present {
                // Weighting by the step in current keeps spikes and noise from swamping a few pulses.
                let step_a = (stretch.current_a[k] - stretch.current_a[previous]).abs();
                sums.change_products += (voltage_v[k] - voltage_v[previous]).abs() * step_a;
                sums.squared_steps += step_a * step_a;
                sums.squared_currents += stretch.current_a[k].powi(2);
                sums.count += 1.0;
                previous = k;
            }
        }
        sums
    }
}

/// Orders of magnitude, from the changes over intervals that cover the log.
pub fn magnitudes(log: &PreparedLog, voltage_v: &[f64]) -> Magnitudes {
    let usual = IntervalSums::new(log, voltage_v, 0);
    let longer = IntervalSums::new(log, voltage_v, 1);
    let sums = if usual.squared_steps < ALIASING_RATIO * longer.squared_steps { longer } else { usual };
    let normal_or = |value: f64, fallback: f64| if value.is_normal() { value } else { fallback };
    let current_a = normal_or((sums.squared_currents / sums.count).sqrt(), 1.0);
    let resistance_ohm = normal_or(sums.change_products / sums.squared_steps, 0.02 / current_a);
    Magnitudes::of_logs(resistance_ohm, current_a, log.sampling.median_s, log.sampling.duration_s)
}
