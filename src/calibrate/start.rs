//! The knots and time constants that suit some logs, and the values that a calibration starts from.

use super::runs::{Run, Runs};
use crate::data::OcvCurve;
use crate::model::mapped::{Hysteresis, Knots, Maps, Resistance};
use crate::numeric::median;

/// Closer together near empty and full, where a cell changes fastest.
const FINE: [f64; 15] = [0.0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0];
const COARSE: [f64; 5] = [0.0, 0.12, 0.3, 0.65, 1.0];
const OCV_SPACING: f64 = 0.04;
/// From one branch's time constant to the next. With it, positive branches follow a CPE to about 0.2 %.
const RATIO: f64 = 4.0;
/// In a few discharges, a slower branch cannot be told from the OCV's correction. Those have to earn their place.
const USUALLY_SLOWEST_S: f64 = 1024.0;
/// The slowest of all, in lengths of the longest run. It stands for the rest of a diffusion's tail.
const SLOWEST: f64 = 2.0;
/// Of a cell's two electrodes together, `4 R T / F`, over its voltage.
const SATURATION_SHARE: f64 = 0.1 / 3.7;
/// Typical activation energies in kJ/mol: of the electrolyte, of the charge transfer, and of diffusion.
pub(super) const ACTIVATION: [f64; 3] = [10.0, 45.0, 30.0];
/// The hysteresis changes sides within about 3 % of SOC.
pub(super) const HYSTERESIS_RATE: f64 = 30.0;

/// The ends of the range, and the usual knots that lie well within it.
fn knots(usual: &[f64], [low, high]: [f64; 2]) -> Knots {
    let is_inside =
        |pair: &&[f64]| pair[1] - low > 0.4 * (pair[1] - pair[0]) && high - pair[1] > 0.4 * (pair[2] - pair[1]);
    let inner = usual.windows(3).filter(is_inside).map(|pair| pair[1]);
    Knots([low].into_iter().chain(inner).chain([high.max(low + 1e-6)]).collect())
}

/// Which of [`ACTIVATION`] a resistance has, by its place. The first two follow the current at once.
pub(super) fn kind(resistance: usize) -> usize {
    [0, 1, 1].get(resistance).copied().unwrap_or(2)
}

/// How many of the first maps' resistances a calibration starts with.
pub(super) fn usual_resistances(maps: &Maps, runs: &Runs) -> usize {
    let slowest_s = (runs.longest_s() / 4.0).min(USUALLY_SLOWEST_S);
    maps.resistances.partition_point(|own| own.tau_s <= slowest_s).max(3)
}

/// With every branch that the logs might show. `half_gap` is that between a charge and a discharge branch of the OCV.
pub(super) fn first_maps(runs: &Runs, half_gap: Option<&OcvCurve>) -> Maps {
    let socs = runs.range_of(|run| &run.soc);
    let mut ocv_knots: Vec<f64> =
        (0..=(1.0 / OCV_SPACING) as u32).map(|k| f64::from(k) * OCV_SPACING).chain([0.02, 0.06, 0.98]).collect();
    ocv_knots.sort_by(f64::total_cmp);
    let (fine_knots, coarse_knots, ocv_knots) = (knots(&FINE, socs), knots(&COARSE, socs), knots(&ocv_knots, socs));
    let slowest_s = SLOWEST * runs.longest_s();
    let mut taus_s = (-1..11).map(|power| RATIO.powi(power)).filter(|&tau_s| tau_s > 0.4 * runs.step_s);
    let taus_s: Vec<f64> = taus_s.next().into_iter().chain(taus_s.take_while(|&tau_s| tau_s <= slowest_s)).collect();

    let resistance = |(k, &tau_s): (usize, &f64)| Resistance {
        tau_s,
        ln_ohm: vec![(runs.resistance_ohm * if k < 2 { 0.35 } else { 0.15 }).ln(); fine_knots.len()],
        activation_kj_mol: vec![ACTIVATION[kind(k)]; coarse_knots.len()],
        asymmetry: vec![0.0; coarse_knots.len()],
        bend: 0.0,
        saturation: f64::from(kind(k) == 1),
    };
    let middle = |of: fn(&Run) -> &[f64]| {
        median(
            &mut runs.runs.iter().flat_map(of).step_by(7).copied().filter(|value| !value.is_nan()).collect::<Vec<_>>(),
        )
    };
    let saturation_v = SATURATION_SHARE * middle(|run| &run.voltage_v).abs().max(1.0);
    let volts = coarse_knots
        .0
        .iter()
        .map(|&soc| half_gap.map_or(0.03 * saturation_v, |gap| gap.voltage_v(soc).max(0.0)))
        .collect();
    Maps {
        reference_c: middle(|run| &run.temperature_c).round(),
        temperature_range_c: runs.range_of(|run| &run.temperature_c),
        saturation_v,
        turning_a: runs.current_a,
        resistances: [0.0, 0.0].iter().chain(&taus_s).enumerate().map(resistance).collect(),
        hysteresis: Hysteresis { volts, ln_rate: HYSTERESIS_RATE.ln() },
        ocv_correction_v: vec![0.0; ocv_knots.len()],
        fine_knots,
        coarse_knots,
        ocv_knots,
    }
}
