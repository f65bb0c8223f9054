//! A calibrated model as a look-up table, and what each kind of export leaves out of it.

use super::reduction::LeftOut;
use crate::error::{Code, Warning};
use crate::saved::{Calibrated, MappedCell, Model};

const SOC_STEP: f64 = 0.025;
const STEP_K: f64 = 5.0;
/// Shares of the logs' largest current, each way. They crowd near zero, where the saturation sets in.
const CURRENTS: [f64; 4] = [0.1, 0.25, 0.5, 1.0];

fn effects(candidates: impl IntoIterator<Item = (bool, &'static str)>) -> Vec<String> {
    candidates.into_iter().filter(|&(is_lost, _)| is_lost).map(|(_, words)| words.to_owned()).collect()
}

fn has_hysteresis(calibrated: &Calibrated) -> bool {
    calibrated.maps.hysteresis.volts.iter().any(|&volts| volts > 0.0)
}

pub(super) fn as_thevenin(calibrated: &Calibrated) -> LeftOut {
    LeftOut {
        effects: effects([(has_hysteresis(calibrated), "the hysteresis")]),
        rms_error_v: Some(calibrated.as_thevenin.rms_v),
        max_error_v: calibrated.as_thevenin.max_v,
    }
}

fn total_ohm(cell: MappedCell, [soc, temperature_c, current_a]: [f64; 3]) -> f64 {
    cell.branches(soc, temperature_c, current_a).iter().map(|branch| branch.ohms).sum()
}

pub(super) fn as_small_signal(calibrated: &Calibrated, cell: MappedCell, soc: f64, temperature_c: f64) -> LeftOut {
    let [low_a, high_a] = calibrated.coverage.currents_a(calibrated.has_temperature.then_some(temperature_c));
    let at = |current_a: f64| total_ohm(cell, [soc, temperature_c, current_a]);
    let saturated_v =
        [low_a, high_a].iter().map(|&current_a| (current_a * (at(0.0) - at(current_a))).abs()).fold(0.0, f64::max);
    LeftOut {
        effects: effects([
            (saturated_v > 0.0, "the dependence on the current"),
            (has_hysteresis(calibrated), "the hysteresis"),
        ]),
        rms_error_v: None,
        max_error_v: saturated_v + cell.maps.coarse_knots.place(soc).of(&cell.maps.hysteresis.volts),
    }
}

pub(super) fn place_warning(calibrated: &Calibrated, soc: f64, temperature_c: f64) -> Option<Warning> {
    let message = format!("the model had no data near SOC {soc} and {temperature_c} C; there it is extrapolated");
    (!calibrated.coverage.has(soc, calibrated.has_temperature.then_some(temperature_c)))
        .then(|| Warning::new(Code::Extrapolated, message))
}

/// Whole multiples of a step that span a range.
fn grid([low, high]: [f64; 2], step: f64) -> Vec<f64> {
    ((low / step).floor() as i32..=(high / step).ceil() as i32).take(200).map(|k| f64::from(k) / step.recip()).collect()
}

/// A row for each point of a full grid, and what is lost.
pub(super) fn table(model: &Model, calibrated: &Calibrated, cell: MappedCell) -> (String, LeftOut) {
    let (maps, [low_a, high_a]) = (cell.maps, calibrated.coverage.currents_a(None));
    let temperatures_c =
        if maps.depends_on_temperature() { grid(maps.temperature_range_c, STEP_K) } else { vec![maps.reference_c] };
    let mut currents_a = vec![0.0];
    if maps.depends_on_current() {
        currents_a.extend(CURRENTS.iter().flat_map(|share| [-share, *share]).map(|share| share * high_a.max(-low_a)));
        currents_a.sort_by(f64::total_cmp);
    }
    let knots = &maps.fine_knots.0;
    let axes = [grid([knots[0].min(0.0), knots[knots.len() - 1].max(1.0)], SOC_STEP), temperatures_c, currents_a];
    let pairs = (1..cell.branches(0.5, maps.reference_c, 0.0).len()).map(|k| format!(",R{k},C{k}"));
    let mut text = format!("soc,temperature_c,current_a,has_data,ocv_v,hysteresis_v,R0{}\n", pairs.collect::<String>());
    let (mut squares, mut count, mut most_v) = (0.0, 0.0, 0f64);
    for place in 0..axes.iter().map(Vec::len).product() {
        let places =
            [place / axes[2].len() / axes[1].len(), place / axes[2].len() % axes[1].len(), place % axes[2].len()];
        let [soc, celsius, current_a] = [0, 1, 2].map(|k| axes[k][places[k]]);
        let known_c = calibrated.has_temperature.then_some(celsius);
        let [least_a, most_a] = calibrated.coverage.currents_a(known_c);
        let has_data = calibrated.coverage.has(soc, known_c) && (least_a..=most_a).contains(&current_a);
        let half_gap_v = maps.coarse_knots.place(soc).of(&maps.hysteresis.volts);
        text +=
            &format!("{soc},{celsius},{current_a:.5},{},{:.6},{half_gap_v:.6}", u8::from(has_data), model.ocv_v(soc));
        for (k, branch) in cell.branches(soc, celsius, current_a).iter().enumerate() {
            text += &format!(",{:.6e}", branch.ohms);
            text.extend((k > 0).then(|| format!(",{:.6e}", branch.tau_s / branch.ohms)));
        }
        text.push('\n');

        // Linear interpolation is worst in the middle of the box that starts here.
        let corner = |bits: usize| [0, 1, 2].map(|k| axes[k][(places[k] + (bits >> k & 1)).min(axes[k].len() - 1)]);
        let middle = [0, 1, 2].map(|k| 0.5 * (corner(0)[k] + corner(7)[k]));
        if has_data && (knots[0]..knots[knots.len() - 1]).contains(&middle[0]) {
            let mean =
                |of: &dyn Fn([f64; 3]) -> f64| (0..8).map(|bits| of(corner(bits))).sum::<f64>() / 8.0 - of(middle);
            let error_v = mean(&|point| model.ocv_v(point[0]))
                - middle[2] * mean(&|point| cell.branches(point[0], point[1], point[2])[0].ohms);
            (squares, count, most_v) = (squares + error_v * error_v, count + 1.0, most_v.max(error_v.abs()));
        }
    }
    let mut left_out = as_thevenin(calibrated);
    left_out.effects.push("what lies between the table's points".to_owned());
    left_out.rms_error_v = left_out.rms_error_v.map(|rms_v| rms_v.hypot((squares / f64::max(count, 1.0)).sqrt()));
    left_out.max_error_v += most_v;
    (text, left_out)
}
