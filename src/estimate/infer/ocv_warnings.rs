//! What a fitted OCV says about the user's curve, and about the circuit.

use super::fitted_ocv::FoundOcv;
use crate::data::{Cell, OcvCurve};
use crate::error::{Code, Warning};

/// A log that starts full passes the table's end by about this much, from the error of its SOC alone.
const PAST_THE_TABLE: f64 = 0.005;
/// As shares of the voltage: about 0.1 V and 0.07 V for one cell, which is more than hysteresis or ageing explain.
const MISMATCH: f64 = 0.03;
const RESHAPED: f64 = 0.02;
/// An OCV that rises by less than this share as the cell discharges is flat.
const RISING: f64 = 1e-3;
/// A log is wide if it covers this much SOC or, where that is unknown, this share of the voltage.
const WIDE_SOC: f64 = 0.3;
const WIDE_SWING: f64 = 0.1;

pub fn ocv_warnings(found: &FoundOcv, cell: &Cell) -> Vec<Warning> {
    let mut warnings = match found.voltage.curve {
        Some(curve) => of_curve(found, curve),
        None => {
            let missing = match cell.ocv {
                Some(_) => "the OCV curve cannot be used without --capacity",
                None => "no OCV curve was given (--ocv)",
            };
            let message = format!("{missing}, so it was estimated against charge from the log itself");
            vec![Warning::new(Code::OcvEstimated, message)]
        }
    };
    let swing = found.fall_v / found.voltage.typical_v.abs();
    if swing < -RISING {
        let message = "the fitted OCV rises as the cell discharges, which no cell does: the circuit's slow response takes too much (a CPE never saturates), so do not predict a long discharge with it";
        warnings.push(Warning::new(Code::OcvSlope, message));
    }
    let socs = found.summary.soc_min.zip(found.summary.soc_max);
    if socs.map_or(swing > WIDE_SWING, |(least, most)| most - least > WIDE_SOC) {
        let message = "the log covers much of the cell's charge, and parameters change with SOC: these are an average, and `ecmfit track --soc-step 0.1` resolves them";
        warnings.push(Warning::new(Code::WideSocRange, message));
    }
    warnings
}

/// Whether a tenth of the measured voltages get from the curve halfway to where the fit moved it. If not, the curve is not to blame.
fn comes_halfway(found: &FoundOcv, shift_v: f64) -> bool {
    let stretch = found.voltage.stretch;
    let mut drops_v = vec![0.0; stretch.len()];
    found.voltage.write_drops(0..stretch.len(), &mut drops_v);
    let counted = (0..stretch.len()).filter(|&k| stretch.weight_of(k) > 0.0);
    10 * counted.clone().filter(|&k| -drops_v[k] / shift_v > 0.5).count() > counted.count()
}

fn of_curve(found: &FoundOcv, curve: &OcvCurve) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let [low, high] = curve.soc_range();
    if let (Some(least), Some(most)) = (found.summary.soc_min, found.summary.soc_max)
        && (least < low - PAST_THE_TABLE || most > high + PAST_THE_TABLE)
    {
        let message = format!(
            "the SOC runs from {least:.3} to {most:.3}, outside the OCV table ({low:.3} to {high:.3}), whose ends were extended; check --soc0, --capacity and --discharge"
        );
        warnings.push(Warning::new(Code::OcvRange, message));
    }
    let (least_v, most_v) = found.correction_v;
    let typical_v = found.voltage.typical_v.abs();
    let shift_v = least_v.max(0.0).min(most_v);
    let is_moved = shift_v.abs() > MISMATCH * typical_v;
    if is_moved && !comes_halfway(found, shift_v) {
        let message = format!(
            "the OCV curve had to be moved by {shift_v:.3} V, away from the measured voltage: the circuit does not hold over hours (a CPE never saturates); do not predict a long discharge with it"
        );
        warnings.push(Warning::new(Code::OcvReshaped, message));
    } else if is_moved {
        let message =
            format!("the OCV curve had to be moved by {shift_v:.3} V; check that it and --soc0 belong to this battery");
        warnings.push(Warning::new(Code::OcvMismatch, message));
    } else if most_v - least_v > RESHAPED * typical_v {
        let message = format!(
            "the OCV correction changes by {:.3} V over the log: the curve or the capacity is wrong, or the circuit does not hold over hours (a CPE never saturates); do not predict a long discharge with it",
            most_v - least_v
        );
        warnings.push(Warning::new(Code::OcvReshaped, message));
    }
    warnings
}
