//! Decides which sign of the current discharges: by the user, a mode column, the format, or the physics.
//!
//! The physics is that the voltage falls as the discharge current rises, and as charge is taken out. The main test is
//! the correlation of the changes of current and voltage. If that comes from a drift of both, the detrended changes
//! decide, or else the voltage's trend under a steady current. Without a correlation, the voltages at the ends of the
//! longest run decide.

use super::response::{Change, STRONG_CORRELATION, correlation, detrended, is_drift, significant_correlation};
use crate::data::config::Discharge;
use crate::data::{ASK_FOR_SIGN, Log};
use crate::error::{Code, Warning};
use crate::numeric::{median, range};

/// The numbers of rows over which changes are taken.
const LAGS: [usize; 3] = [1, 10, 100];
/// The voltage must move by this share of itself to show which way the charge went.
const MIN_TREND: f64 = 0.02;
/// The largest share of a battery's voltage that a load can drop. Beyond it the battery has passed its maximum power.
const MAX_DROP: f64 = 0.5;

/// The changes of current and voltage over every `lag`-th sample that has a voltage.
fn changes(log: &Log, voltage_v: &[f64], lag: usize) -> Vec<Change> {
    let mut changes = Vec::new();
    for run in log.runs() {
        let rows: Vec<usize> = run.filter(|&k| !voltage_v[k].is_nan()).step_by(lag).collect();
        changes.extend(rows.windows(2).map(|pair| Change::between(&log.current_a, voltage_v, pair[0], pair[1])));
    }
    changes
}

/// Some tens of changes, each large against the noise.
fn coarse_changes(log: &Log, voltage_v: &[f64]) -> Vec<Change> {
    let longest = log.runs().map(|run| run.len()).max().unwrap_or(0);
    changes(log, voltage_v, (longest / 30).max(1))
}

/// The voltage falls with the current that discharges.
fn sign_from_correlation(correlation: f64) -> Discharge {
    if correlation < 0.0 { Discharge::Positive } else { Discharge::Negative }
}

/// A significant correlation between the changes of current and of voltage.
struct Correlated {
    r: f64,
    changes: Vec<Change>,
}

/// The correlation at the lag that shows it best. If one channel is late, changes over a few rows correlate weakly and
/// with either sign, so a clearly stronger correlation at a longer lag overrules them.
fn strongest_correlation(log: &Log, voltage_v: &[f64]) -> Option<Correlated> {
    let mut strongest: Option<Correlated> = None;
    for lag in LAGS {
        let changes = changes(log, voltage_v, lag);
        let to_beat = match &strongest {
            Some(previous) => STRONG_CORRELATION.min(2.0 * previous.r.abs()),
            None if lag < 100 => 0.0,
            None => 0.5 * STRONG_CORRELATION,
        };
        if let Some(r) = significant_correlation(&changes, lag).filter(|r| r.abs() > to_beat) {
            strongest = Some(Correlated { r, changes });
            if r.abs() > STRONG_CORRELATION {
                break;
            }
        }
    }
    strongest
}

/// The sign by the voltage's response to the load's changes, after the drift of both channels is removed.
fn by_detrended_changes(log: &Log, voltage_v: &[f64]) -> Option<Discharge> {
    let strong = |lag: usize| {
        significant_correlation(&detrended(&changes(log, voltage_v, lag), 1), lag)
            .filter(|r| r.abs() > STRONG_CORRELATION)
    };
    LAGS.into_iter().find_map(strong).map(sign_from_correlation)
}

/// The sign by the voltage's trend, where the current is too steady to have moved it through the battery's resistance.
fn by_steady_current(log: &Log, voltage_v: &[f64]) -> Option<Discharge> {
    let peak_a = log.current_a.iter().fold(0.0, |peak_a, current| current.abs().max(peak_a));
    let mut net = 0.0;
    let mut total = 0.0;
    for change in coarse_changes(log, voltage_v) {
        if change.elasticity().abs() > MAX_DROP {
            let share = change.dv / change.voltage_v.abs() * change.current_a / peak_a;
            net += share;
            total += share.abs();
        }
    }
    (net.abs() > MIN_TREND.max(0.8 * total)).then(|| sign_from_correlation(net))
}

/// Whether the current does nothing but die away. A load that eases off and a charger that tapers look alike.
fn only_decays(log: &Log, voltage_v: &[f64]) -> bool {
    let changes = coarse_changes(log, voltage_v);
    let fall_a: f64 = changes.iter().map(|change| -change.di * change.current_a.signum()).sum();
    let total_a: f64 = changes.iter().map(|change| change.di.abs()).sum();
    fall_a > 0.8 * total_a
}

/// The sign by the voltages at the ends of the longest run, if its current flows one way.
fn by_ends(log: &Log, voltage_v: &[f64]) -> Option<Discharge> {
    let run = log.runs().max_by_key(ExactSizeIterator::len)?;
    let mut present = voltage_v[run.clone()].iter().filter(|volts| !volts.is_nan());
    let first_v = present.next()?;
    let rise_v = present.next_back()? - first_v;
    let net_a: f64 = log.current_a[run.clone()].iter().sum();
    let total_a: f64 = log.current_a[run].iter().map(|current| current.abs()).sum();
    (net_a.abs() > 0.95 * total_a && rise_v.abs() > MIN_TREND * first_v.abs())
        .then(|| sign_from_correlation(rise_v * net_a))
}

/// The sign that one voltage shows, by the tests in the module's header.
fn sign_from_channel(log: &Log, voltage_v: &[f64]) -> Option<Discharge> {
    let Some(Correlated { r, changes }) = strongest_correlation(log, voltage_v) else { return by_ends(log, voltage_v) };
    // In a busy log the first changes already show that the load drives them, which saves testing all of them for
    // drift.
    const EARLY_CHANGES: usize = 500;
    let early = significant_correlation(&detrended(&changes[..changes.len().min(EARLY_CHANGES)], 1), 1);
    let is_driven = changes.len() > 2 * EARLY_CHANGES && early.is_some_and(|early| early * r > 0.0);
    if is_driven || !is_drift(&changes, 1) {
        return Some(sign_from_correlation(r));
    }
    // The current may have followed the voltage, as into a resistor, so the correlation counts last.
    let is_one_load = 2 * changes.iter().filter(|change| change.is_on_load_line()).count() > changes.len();
    let detrended_sign = if is_one_load { None } else { by_detrended_changes(log, voltage_v) };
    if let Some(discharge) = detrended_sign.or_else(|| by_steady_current(log, voltage_v)) {
        return Some(discharge);
    }
    let is_contradicted = by_ends(log, voltage_v).is_some_and(|sign| sign != sign_from_correlation(r));
    (!is_contradicted && !only_decays(log, voltage_v)).then(|| sign_from_correlation(r))
}

/// Whether a current of one sign moves the voltage both ways, as if it had lost its sign.
fn seems_unsigned(log: &Log, voltage_v: &[f64]) -> bool {
    let (min_a, max_a) = range(log.current_a.iter().copied());
    let peak_a = max_a.max(-min_a);
    if min_a < -0.01 * peak_a && max_a > 0.01 * peak_a {
        return false;
    }
    let changes = changes(log, voltage_v, 1);
    let scores: Vec<f64> = changes
        .chunks(100)
        .map(|chunk| (chunk, correlation(chunk).score))
        .filter(|(chunk, score)| score.abs() > 4.0 && !is_drift(chunk, 1))
        .map(|(_, score)| score)
        .collect();
    let steps = changes.iter().filter(|change| change.di.abs() > 0.05 * peak_a && !change.is_on_load_line());
    let mut ohms: Vec<f64> = steps.map(|change| change.dv / change.di).collect();
    let typical_ohm = median(&mut ohms.iter().map(|ohms| ohms.abs()).collect::<Vec<_>>());
    let noise_v = median(&mut changes.iter().map(|change| change.dv.abs()).collect::<Vec<_>>());
    ohms.retain(|ohms| ohms.abs() > 0.5 * typical_ohm);
    let has_both_signs = |values: &[f64]| {
        let rising = values.iter().filter(|&&value| value > 0.0).count();
        let fewer = rising.min(values.len() - rising);
        fewer >= 2 && 10 * fewer > values.len()
    };
    // A busy current is judged by the correlation in each chunk, and a cycler's by the resistance at each step.
    if scores.len() >= 10 {
        has_both_signs(&scores)
    } else {
        has_both_signs(&ohms) && 0.05 * peak_a * typical_ohm > noise_v
    }
}

/// The first five channels that have a voltage. A few cells of a pack are evidence enough.
fn sampled_voltages(log: &Log) -> impl Iterator<Item = &[f64]> {
    log.channels
        .iter()
        .map(|channel| channel.voltage_v.as_slice())
        .filter(|voltage_v| voltage_v.iter().any(|v| !v.is_nan()))
        .take(5)
}

/// The sign that discharges in a log whose current is as the file has it, if the sampled cells agree on one. The start
/// of a long log is tried first.
pub(crate) fn sign_from_physics(log: &Log) -> Option<Discharge> {
    const EARLY_ROWS: usize = 20_000;
    if log.len() > EARLY_ROWS {
        let channels = log.channels.iter().take(8).map(|channel| channel.slice(0..EARLY_ROWS)).collect();
        let early = Log { channels, ..log.current_only(0..EARLY_ROWS) };
        if let Some(sign) = unanimous_sign(&early) {
            return Some(sign);
        }
    }
    unanimous_sign(log)
}

/// The sign on which all the sampled voltages that show one agree.
fn unanimous_sign(log: &Log) -> Option<Discharge> {
    let mut signs = sampled_voltages(log)
        .filter(|voltage_v| !seems_unsigned(log, voltage_v))
        .filter_map(|voltage_v| sign_from_channel(log, voltage_v));
    let first = signs.next()?;
    signs.all(|sign| sign == first).then_some(first)
}

pub(crate) struct SignDecision {
    pub discharge: Option<Discharge>,
    /// What decided the sign, in words.
    pub source: String,
    pub warning: Option<Warning>,
}

/// What a file says of its sign.
pub(crate) struct DefinedSign {
    pub discharge: Discharge,
    pub source: String,
    /// Whether the sign outweighs the voltage's response. A column does, since it states the sign in every row. A
    /// format does not, since it may only have been imitated.
    pub is_explicit: bool,
}

/// Decides the sign from `--discharge`, the file's definition and the physics, and warns if they disagree.
pub(crate) fn decide(log: &Log, flag: Option<Discharge>, defined: Option<DefinedSign>) -> SignDecision {
    let physics = sign_from_physics(log);
    let contradiction = |claim: Discharge| physics.filter(|&inferred| inferred != claim);
    let conflict = |message: String| Some(Warning::new(Code::SignConflict, message));
    let from_physics = "the voltage's response".to_owned();
    match (flag, defined) {
        (Some(flag), _) => {
            let warning = contradiction(flag).and_then(|inferred| {
                conflict(format!(
                    "--discharge {flag} contradicts the data, in which the voltage falls with a {inferred} current; \
                     the flag was followed"
                ))
            });
            SignDecision { discharge: Some(flag), source: "--discharge".to_owned(), warning }
        }
        (None, Some(DefinedSign { discharge, source, is_explicit }))
            if is_explicit || contradiction(discharge).is_none() =>
        {
            let warning = contradiction(discharge).and_then(|_| {
                conflict(format!(
                    "by {source} a {discharge} current discharges, which was followed, but the voltage seems to show \
                     the opposite; --discharge overrides"
                ))
            });
            SignDecision { discharge: Some(discharge), source, warning }
        }
        (None, Some(DefinedSign { discharge: defined, source, .. })) => {
            let warning = conflict(format!(
                "by {source} a {defined} current discharges, but the voltage shows the opposite, which was followed; --discharge overrides"
            ));
            SignDecision { discharge: physics, source: from_physics, warning }
        }
        (None, None) if physics.is_some() => SignDecision { discharge: physics, source: from_physics, warning: None },
        (None, None) => {
            let unsigned = sampled_voltages(log).any(|voltage_v| seems_unsigned(log, voltage_v));
            let message = if unsigned {
                "the current seems to have no sign: the voltage moves both ways with it; name the column that tells charge from discharge with --mode-column"
            } else {
                ASK_FOR_SIGN
            };
            SignDecision {
                discharge: None,
                source: "undecided".to_owned(),
                warning: Some(Warning::new(Code::SignUndecided, message)),
            }
        }
    }
}
