//! The rough size of a cell's resistance, current and time constants, from which a fit starts.

use super::prepared_log::PreparedLog;
use crate::model::Magnitudes;

/// Orders of magnitude, from the changes over about a hundred intervals that cover the log.
pub fn magnitudes(log: &PreparedLog, voltage_v: &[f64]) -> Magnitudes {
    let (mut voltage, mut current, mut level, mut count) = (0.0, 0.0, 0.0, 0.0);
    for stretch in &log.stretches {
        let (voltage_v, stride) = (&voltage_v[stretch.rows.clone()], stretch.len().div_ceil(128));
        let mut present = (0..stretch.len()).step_by(stride).filter(|&k| !voltage_v[k].is_nan());
        let Some(mut before) = present.next() else { continue };
        for k in present {
            // Weighting by the step in current keeps spikes and noise from swamping a few pulses.
            let step_a = (stretch.current_a[k] - stretch.current_a[before]).abs();
            voltage += (voltage_v[k] - voltage_v[before]).abs() * step_a;
            current += step_a * step_a;
            level += stretch.current_a[k].powi(2);
            count += 1.0;
            before = k;
        }
    }
    let usable = |value: f64, otherwise: f64| if value.is_normal() { value } else { otherwise };
    let current_a = usable((level / count).sqrt(), 1.0);
    let resistance_ohm = usable(voltage / current, 0.02 / current_a);
    Magnitudes::of_logs(resistance_ohm, current_a, log.sampling.median_s, log.sampling.duration_s)
}
