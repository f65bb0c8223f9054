//! Warnings from the fitted OCV. A large correction shows a wrong curve, or a circuit that does not hold over hours.

use super::fitted_ocv::StretchOcv;
use crate::data::{Cell, OcvCurve};
use crate::error::{Code, Warning};

/// How far the SOC may pass an end of the OCV table. A log that starts full passes it by about this much, from the
/// error of its SOC alone.
const SOC_TOLERANCE: f64 = 0.005;
/// The largest shift of the curve that gets no warning, as a share of the voltage. It is about 0.1 V for one cell,
/// which is more than hysteresis or ageing explain.
const MAX_SHIFT_SHARE: f64 = 0.03;
/// The largest range of the correction that gets no warning, as a share of the voltage. It is about 0.07 V for one
/// cell, which is also more than hysteresis or ageing explain.
const MAX_RESHAPING_SHARE: f64 = 0.02;
/// An OCV that rises by less than this share of the voltage as the cell discharges counts as flat.
const MAX_RISE_SHARE: f64 = 1e-3;
/// A log that covers more SOC than this is wide.
const WIDE_SOC_RANGE: f64 = 0.3;
/// If the SOC is unknown, a log is wide if its OCV falls by more than this share of the voltage.
const WIDE_FALL_SHARE: f64 = 0.1;

pub fn ocv_warnings(ocv: &StretchOcv, cell: &Cell) -> Vec<Warning> {
    let mut warnings = match ocv.voltage.curve {
        Some(curve) => curve_warnings(ocv, curve),
        None => {
            let missing = match cell.ocv {
                Some(_) => "the OCV curve cannot be used without --capacity",
                None => "no OCV curve was given (--ocv)",
            };
            let message = format!("{missing}, so it was estimated against charge from the log itself");
            vec![Warning::new(Code::OcvEstimated, message)]
        }
    };
    let fall_share = ocv.fall_v / ocv.voltage.typical_v.abs();
    if fall_share < -MAX_RISE_SHARE {
        let message = "the fitted OCV rises as the cell discharges, which no cell does: the circuit's slow response takes too much (a CPE never saturates), so do not predict a long discharge with it";
        warnings.push(Warning::new(Code::OcvSlope, message));
    }
    let is_wide = match (ocv.summary.soc_min, ocv.summary.soc_max) {
        (Some(soc_min), Some(soc_max)) => soc_max - soc_min > WIDE_SOC_RANGE,
        _ => fall_share > WIDE_FALL_SHARE,
    };
    if is_wide {
        let message = "the log covers much of the cell's charge, and parameters change with SOC: these are an average, and `ecmfit track --soc-step 0.1` resolves them";
        warnings.push(Warning::new(Code::WideSocRange, message));
    }
    warnings
}

/// Whether over a tenth of the measured voltages lie more than half of `shift_v` from the user's curve, on the side of
/// the shift. If not, the circuit has caused the shift, and the curve is not to blame.
fn measurements_follow_shift(ocv: &StretchOcv, shift_v: f64) -> bool {
    let stretch = ocv.voltage.stretch;
    let mut drops_v = vec![0.0; stretch.len()];
    ocv.voltage.write_drops(0..stretch.len(), &mut drops_v);
    let used_samples = (0..stretch.len()).filter(|&k| stretch.weight_of(k) > 0.0);
    let past_halfway = used_samples.clone().filter(|&k| -drops_v[k] / shift_v > 0.5);
    10 * past_halfway.count() > used_samples.count()
}

/// The warnings of a fit that had the user's `curve`.
fn curve_warnings(ocv: &StretchOcv, curve: &OcvCurve) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let [low, high] = curve.soc_range();
    if let (Some(soc_min), Some(soc_max)) = (ocv.summary.soc_min, ocv.summary.soc_max)
        && (soc_min < low - SOC_TOLERANCE || soc_max > high + SOC_TOLERANCE)
    {
        let message = format!(
            "the SOC runs from {soc_min:.3} to {soc_max:.3}, outside the OCV table ({low:.3} to {high:.3}), whose ends were extended; check --soc0, --capacity and --discharge"
        );
        warnings.push(Warning::new(Code::OcvRange, message));
    }
    let correction_range_v = ocv.max_correction_v - ocv.min_correction_v;
    let typical_v = ocv.voltage.typical_v.abs();
    // The shift that the whole curve has undergone is the value of the correction that is nearest to 0.
    let shift_v = ocv.min_correction_v.max(0.0).min(ocv.max_correction_v);
    let is_shifted = shift_v.abs() > MAX_SHIFT_SHARE * typical_v;
    if is_shifted && !measurements_follow_shift(ocv, shift_v) {
        let message = format!(
            "the OCV curve had to be moved by {shift_v:.3} V, away from the measured voltage: the circuit does not hold over hours (a CPE never saturates); do not predict a long discharge with it"
        );
        warnings.push(Warning::new(Code::OcvReshaped, message));
    } else if is_shifted {
        let message =
            format!("the OCV curve had to be moved by {shift_v:.3} V; check that it and --soc0 belong to this battery");
        warnings.push(Warning::new(Code::OcvMismatch, message));
    } else if correction_range_v > MAX_RESHAPING_SHARE * typical_v {
        let message = format!(
            "the OCV correction changes by {correction_range_v:.3} V over the log: the curve or the capacity is wrong, or the circuit does not hold over hours (a CPE never saturates); do not predict a long discharge with it"
        );
        warnings.push(Warning::new(Code::OcvReshaped, message));
    }
    warnings
}
