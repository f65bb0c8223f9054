//! The rough size of a cell's resistance, current and time constants, from which a fit starts.

use super::prepared_log::PreparedLog;
use crate::model::Magnitudes;

/// Intervals that see less than this share of what those one row longer see are in step with a periodic current.
const ALIASED: f64 = 0.1;

/// Sums over about a hundred intervals of each stretch.
#[derive(Default)]
struct Changes {
    /// Of the voltage's change times the current's.
    product: f64,
    /// Of the current's change squared, and of the current squared.
    current: f64,
    level: f64,
    count: f64,
}

impl Changes {
    fn new(log: &PreparedLog, voltage_v: &[f64], more_rows: usize) -> Self {
        let mut sums = Self::default();
        for stretch in &log.stretches {
            let voltage_v = &voltage_v[stretch.rows.clone()];
            let stride = stretch.len().div_ceil(128) + more_rows;
            let mut present = (0..stretch.len()).step_by(stride).filter(|&k| !voltage_v[k].is_nan());
            let Some(mut before) = present.next() else { continue };
            for k in present {
                // Weighting by the step in current keeps spikes and noise from swamping a few pulses.
                let step_a = (stretch.current_a[k] - stretch.current_a[before]).abs();
                sums.product += (voltage_v[k] - voltage_v[before]).abs() * step_a;
                sums.current += step_a * step_a;
                sums.level += stretch.current_a[k].powi(2);
                sums.count += 1.0;
                before = k;
            }
        }
        sums
    }
}

/// Orders of magnitude, from the changes over intervals that cover the log.
pub fn magnitudes(log: &PreparedLog, voltage_v: &[f64]) -> Magnitudes {
    let usual = Changes::new(log, voltage_v, 0);
    let longer = Changes::new(log, voltage_v, 1);
    let sums = if usual.current < ALIASED * longer.current { longer } else { usual };
    let usable = |value: f64, otherwise: f64| if value.is_normal() { value } else { otherwise };
    let current_a = usable((sums.level / sums.count).sqrt(), 1.0);
    let resistance_ohm = usable(sums.product / sums.current, 0.02 / current_a);
    Magnitudes::of_logs(resistance_ohm, current_a, log.sampling.median_s, log.sampling.duration_s)
}
