//! A calibrated model as a look-up table, and what each kind of export leaves out of it.

use super::reduction::LeftOut;
use crate::error::{Code, Warning};
use crate::model::open::terms::Hysteresis;
use crate::model::open::{Cell, Speed, Term};
use crate::saved::{Calibrated, Model, SmallSignalCircuit};

const SOC_STEP: f64 = 0.025;
const STEP_K: f64 = 5.0;
/// The table's currents, as shares of the logs' largest current in either direction. They are denser near zero, where
/// the saturation sets in.
const CURRENT_SHARES: [f64; 4] = [0.1, 0.25, 0.5, 1.0];

/// Describes the effects of the model that a Thevenin circuit cannot represent.
fn nonlinear_effects(cell: Cell) -> Vec<String> {
    let mut effects = Vec::new();
    for entry in &cell.model.terms {
        if !cell.is_thevenin(entry) {
            effects.push(entry.term.description());
        } else if entry.term.shifts_soc() {
            effects.push(format!("what the OCV's curvature makes of {}", entry.term.description()));
        }
    }
    effects
}

pub(super) fn as_thevenin(calibrated: &Calibrated, cell: Cell) -> LeftOut {
    LeftOut {
        effects: nonlinear_effects(cell),
        rms_error_v: Some(calibrated.as_thevenin.rms_v),
        max_error_v: calibrated.as_thevenin.max_v,
    }
}

fn total_ohm(cell: Cell, soc: f64, temperature_c: f64, current_a: f64) -> f64 {
    cell.branches_by_term(soc, temperature_c, current_a).iter().flatten().map(|branch| branch.ohms).sum()
}

/// The largest error of the steady-state drop, over the logs' currents, if the small-signal resistance is used for all
/// currents.
fn saturation_error_v(calibrated: &Calibrated, cell: Cell, soc: f64, temperature_c: f64) -> f64 {
    let currents_a = calibrated.coverage.current_range_a(calibrated.has_temperature.then_some(temperature_c));
    let ohms = |current_a: f64| total_ohm(cell, soc, temperature_c, current_a);
    currents_a.iter().map(|&current_a| (current_a * (ohms(0.0) - ohms(current_a))).abs()).fold(0.0, f64::max)
}

fn half_gap_v(cell: Cell, soc: f64, temperature_c: f64) -> f64 {
    cell.model.half_gap().map_or(0.0, |map| map.value(soc, cell.model.thermal(temperature_c)))
}

pub(super) fn as_small_signal(calibrated: &Calibrated, cell: Cell, soc: f64, temperature_c: f64) -> LeftOut {
    let saturation_error_v = saturation_error_v(calibrated, cell, soc, temperature_c);
    let mut effects = nonlinear_effects(cell);
    // The size of the hysteresis is known at each SOC. For any other term, only the largest error over the logs is
    // known.
    let is_only_hysteresis = effects.iter().all(|effect| *effect == Hysteresis {}.description());
    let nonlinear_v =
        if is_only_hysteresis { half_gap_v(cell, soc, temperature_c) } else { calibrated.as_thevenin.max_v };
    if saturation_error_v > 0.0 {
        effects.insert(0, "the dependence on the current".to_owned());
    }
    LeftOut { effects, rms_error_v: None, max_error_v: saturation_error_v + nonlinear_v }
}

pub(super) fn place_warning(calibrated: &Calibrated, soc: f64, temperature_c: f64) -> Option<Warning> {
    let message = format!("the model had no data near SOC {soc} and {temperature_c} C; there it is extrapolated");
    (!calibrated.coverage.contains(soc, calibrated.has_temperature.then_some(temperature_c)))
        .then(|| Warning::new(Code::Extrapolated, message))
}

/// Whole multiples of a step that span a range.
fn grid([low, high]: [f64; 2], step: f64) -> Vec<f64> {
    ((low / step).floor() as i32..=(high / step).ceil() as i32).take(200).map(|k| f64::from(k) / step.recip()).collect()
}

/// The table's SOCs, temperatures and currents.
fn axes(calibrated: &Calibrated, cell: Cell) -> [Vec<f64>; 3] {
    let model = cell.model;
    let temperatures_c =
        if model.depends_on_temperature() { grid(model.temperature_range_c, STEP_K) } else { vec![model.reference_c] };
    let mut currents_a = vec![0.0];
    if model.soc_knots().iter().any(|&soc| saturation_error_v(calibrated, cell, soc, model.reference_c) > 0.0) {
        let [low_a, high_a] = calibrated.coverage.current_range_a(None);
        currents_a
            .extend(CURRENT_SHARES.iter().flat_map(|share| [-share, *share]).map(|share| share * high_a.max(-low_a)));
        currents_a.sort_by(f64::total_cmp);
    }
    [grid([model.soc_range[0].min(0.0), model.soc_range[1].max(1.0)], SOC_STEP), temperatures_c, currents_a]
}

/// The error of linear interpolation at the centre of a box of the grid, where it is largest. A point is `[soc,
/// temperature_c, current_a]`. Bit `k` of the argument of `corner` picks the low or the high end of axis `k`.
fn interpolation_error_v(model: &Model, cell: Cell, corner: impl Fn(usize) -> [f64; 3], middle: [f64; 3]) -> f64 {
    let error = |function: &dyn Fn([f64; 3]) -> f64| {
        (0..8).map(|bits| function(corner(bits))).sum::<f64>() / 8.0 - function(middle)
    };
    error(&|point| model.ocv_v(point[0]))
        - middle[2] * error(&|point| cell.resistance_ohm(None, Speed::Instant, point).re)
}

/// The look-up table as CSV, with a row for each point of a full grid, and what the table leaves out of the model.
pub(super) fn table(model: &Model, calibrated: &Calibrated, cell: Cell) -> (String, LeftOut) {
    let axes = axes(calibrated, cell);
    let names =
        SmallSignalCircuit::new(cell, 0.5, cell.model.reference_c, 0.0).values.into_iter().map(|value| value.name);
    let mut text =
        format!("soc,temperature_c,current_a,has_data,ocv_v,hysteresis_v,{}\n", names.collect::<Vec<_>>().join(","));
    let mut errors_v = Vec::new();
    for row in 0..axes.iter().map(Vec::len).product() {
        let indices = [row / axes[2].len() / axes[1].len(), row / axes[2].len() % axes[1].len(), row % axes[2].len()];
        let [soc, celsius, current_a] = [0, 1, 2].map(|k| axes[k][indices[k]]);
        let known_c = calibrated.has_temperature.then_some(celsius);
        let [min_a, max_a] = calibrated.coverage.current_range_a(known_c);
        let has_data = calibrated.coverage.contains(soc, known_c) && (min_a..=max_a).contains(&current_a);
        let half_gap_v = half_gap_v(cell, soc, celsius);
        text +=
            &format!("{soc},{celsius},{current_a:.5},{},{:.6},{half_gap_v:.6}", u8::from(has_data), model.ocv_v(soc));
        for value in SmallSignalCircuit::new(cell, soc, celsius, current_a).values {
            text += &format!(",{:.6e}", value.value);
        }
        text.push('\n');

        let corner = |bits: usize| [0, 1, 2].map(|k| axes[k][(indices[k] + (bits >> k & 1)).min(axes[k].len() - 1)]);
        let middle = [0, 1, 2].map(|k| 0.5 * (corner(0)[k] + corner(7)[k]));
        if has_data && (cell.model.soc_range[0]..cell.model.soc_range[1]).contains(&middle[0]) {
            errors_v.push(interpolation_error_v(model, cell, corner, middle));
        }
    }
    let mean_square_v2 = errors_v.iter().map(|volts| volts * volts).sum::<f64>() / errors_v.len().max(1) as f64;
    let mut left_out = as_thevenin(calibrated, cell);
    left_out.effects.push("what lies between the table's points".to_owned());
    left_out.rms_error_v = left_out.rms_error_v.map(|rms_v| rms_v.hypot(mean_square_v2.sqrt()));
    left_out.max_error_v += errors_v.iter().fold(0.0, |largest: f64, volts| largest.max(volts.abs()));
    (text, left_out)
}
