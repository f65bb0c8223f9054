//! Which sign of the current discharges: by the user, a mode column, the format, or the physics.

use super::response::{Change, STRONG, correlation, driven, is_drift, response};
use crate::data::config::Discharge;
use crate::data::{ASK_FOR_SIGN, Log};
use crate::error::{Code, Warning};
use crate::numeric::{median, range};

/// Changes are taken over so many rows.
const LAGS: [usize; 3] = [1, 10, 100];
/// The voltage must move by this share of itself to show which way the charge went.
const LEAST_TREND: f64 = 0.02;
/// No load takes this share of a battery's voltage: there it has passed its maximum power.
const MOST_DROP: f64 = 0.5;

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
fn verdict(correlation: f64) -> Discharge {
    if correlation < 0.0 { Discharge::Positive } else { Discharge::Negative }
}

/// A convincing correlation between the changes of current and of voltage.
struct Correlated {
    r: f64,
    changes: Vec<Change>,
}

/// Where one channel is late, changes over a few rows correlate weakly and either way. Longer ones overrule them.
fn strongest_correlation(log: &Log, voltage_v: &[f64]) -> Option<Correlated> {
    let mut strongest: Option<Correlated> = None;
    for lag in LAGS {
        let changes = changes(log, voltage_v, lag);
        let to_beat = match &strongest {
            Some(found) => STRONG.min(2.0 * found.r.abs()),
            None if lag < 100 => 0.0,
            None => 0.5 * STRONG,
        };
        if let Some(r) = response(&changes, lag).filter(|r| r.abs() > to_beat) {
            strongest = Some(Correlated { r, changes });
            if r.abs() > STRONG {
                break;
            }
        }
    }
    strongest
}

/// By the voltage's response to what the load did, without the drift of both.
fn by_steps(log: &Log, voltage_v: &[f64]) -> Option<Discharge> {
    let strong = |lag: usize| response(&driven(&changes(log, voltage_v, lag), 1), lag).filter(|r| r.abs() > STRONG);
    LAGS.into_iter().find_map(strong).map(verdict)
}

/// By where the voltage goes under a current too steady to have moved it through the battery's resistance.
fn by_steady_current(log: &Log, voltage_v: &[f64]) -> Option<Discharge> {
    let peak_a = log.current_a.iter().fold(0.0, |peak, current| current.abs().max(peak));
    let mut net = 0.0;
    let mut total = 0.0;
    for change in coarse_changes(log, voltage_v) {
        if change.elasticity().abs() > MOST_DROP {
            let share = change.dv / change.voltage_v.abs() * change.current_a / peak_a;
            net += share;
            total += share.abs();
        }
    }
    (net.abs() > LEAST_TREND.max(0.8 * total)).then(|| verdict(net))
}

/// Whether the current does nothing but die away. A load that eases off and a charger that tapers look alike.
fn only_sinks(log: &Log, voltage_v: &[f64]) -> bool {
    let changes = coarse_changes(log, voltage_v);
    let fall_a: f64 = changes.iter().map(|change| -change.di * change.current_a.signum()).sum();
    let total_a: f64 = changes.iter().map(|change| change.di.abs()).sum();
    fall_a > 0.8 * total_a
}

/// By the voltages at the ends of the longest run, if its current flows one way.
fn by_ends(log: &Log, voltage_v: &[f64]) -> Option<Discharge> {
    let run = log.runs().max_by_key(ExactSizeIterator::len)?;
    let mut present = voltage_v[run.clone()].iter().filter(|volts| !volts.is_nan());
    let first_v = present.next()?;
    let rise_v = present.next_back()? - first_v;
    let net_a: f64 = log.current_a[run.clone()].iter().sum();
    let total_a: f64 = log.current_a[run].iter().map(|current| current.abs()).sum();
    (net_a.abs() > 0.95 * total_a && rise_v.abs() > LEAST_TREND * first_v.abs()).then(|| verdict(rise_v * net_a))
}

/// Voltage falls as the discharge current rises, and as charge is taken out.
fn of_channel(log: &Log, voltage_v: &[f64]) -> Option<Discharge> {
    let Some(Correlated { r, changes }) = strongest_correlation(log, voltage_v) else { return by_ends(log, voltage_v) };
    // In a busy log the first changes show that the load drives them, which spares the test of all.
    const EARLY: usize = 500;
    let early = response(&driven(&changes[..changes.len().min(EARLY)], 1), 1);
    let is_driven = changes.len() > 2 * EARLY && early.is_some_and(|early| early * r > 0.0);
    if is_driven || !is_drift(&changes, 1) {
        return Some(verdict(r));
    }
    // The current may have followed the voltage, as into a resistor, so the correlation counts last.
    let is_one_load = 2 * changes.iter().filter(|change| change.is_on_load_line()).count() > changes.len();
    let by_steps = if is_one_load { None } else { by_steps(log, voltage_v) };
    if let Some(discharge) = by_steps.or_else(|| by_steady_current(log, voltage_v)) {
        return Some(discharge);
    }
    let is_contradicted = by_ends(log, voltage_v).is_some_and(|by_ends| by_ends != verdict(r));
    (!is_contradicted && !only_sinks(log, voltage_v)).then(|| verdict(r))
}

/// Whether a current of one sign moves the voltage both ways, as if it had lost its sign.
fn lacks_its_sign(log: &Log, voltage_v: &[f64]) -> bool {
    let (least, most) = range(log.current_a.iter().copied());
    let peak = most.max(-least);
    if least < -0.01 * peak && most > 0.01 * peak {
        return false;
    }
    let changes = changes(log, voltage_v, 1);
    let scores: Vec<f64> = changes
        .chunks(100)
        .map(|chunk| (chunk, correlation(chunk).score))
        .filter(|(chunk, score)| score.abs() > 4.0 && !is_drift(chunk, 1))
        .map(|(_, score)| score)
        .collect();
    let steps = changes.iter().filter(|change| change.di.abs() > 0.05 * peak && !change.is_on_load_line());
    let mut ohms: Vec<f64> = steps.map(|change| change.dv / change.di).collect();
    let typical = median(&mut ohms.iter().map(|ohms| ohms.abs()).collect::<Vec<_>>());
    let noise_v = median(&mut changes.iter().map(|change| change.dv.abs()).collect::<Vec<_>>());
    ohms.retain(|ohms| ohms.abs() > 0.5 * typical);
    let both_ways = |values: &[f64]| {
        let rising = values.iter().filter(|&&value| value > 0.0).count();
        let fewer = rising.min(values.len() - rising);
        fewer >= 2 && 10 * fewer > values.len()
    };
    // A busy current shows it stretch by stretch, and a cycler's step by step.
    if scores.len() >= 10 { both_ways(&scores) } else { both_ways(&ohms) && 0.05 * peak * typical > noise_v }
}

/// The start of a long log, and a few cells of a pack, are evidence enough.
fn sample(log: &Log) -> impl Iterator<Item = &[f64]> {
    log.channels
        .iter()
        .map(|channel| channel.voltage_v.as_slice())
        .filter(|voltage_v| voltage_v.iter().any(|v| !v.is_nan()))
        .take(5)
}

/// The sign that discharges in a log whose current is as the file has it.
pub(crate) fn sign_from_physics(log: &Log) -> Option<Discharge> {
    const ENOUGH: usize = 20_000;
    let early = (log.len() > ENOUGH).then(|| Log {
        channels: log.channels.iter().take(8).map(|channel| channel.slice(0..ENOUGH)).collect(),
        ..log.current_only(0..ENOUGH)
    });
    early.iter().chain([log]).find_map(|log| {
        let mut verdicts = sample(log)
            .filter(|voltage_v| !lacks_its_sign(log, voltage_v))
            .filter_map(|voltage_v| of_channel(log, voltage_v));
        let first = verdicts.next()?;
        verdicts.all(|verdict| verdict == first).then_some(first)
    })
}

pub(crate) struct Decision {
    pub discharge: Option<Discharge>,
    /// Where it came from.
    pub source: String,
    pub warning: Option<Warning>,
}

/// What a file says of its sign.
pub(crate) struct Defined {
    pub discharge: Discharge,
    pub source: String,
    /// A mode column says so in every row, and outweighs the voltage. A format may only have been imitated.
    pub is_explicit: bool,
}

pub(crate) fn decide(log: &Log, flag: Option<Discharge>, defined: Option<Defined>) -> Decision {
    let physics = sign_from_physics(log);
    let against = |claim: Discharge| physics.filter(|&found| found != claim);
    let conflict = |message: String| Some(Warning::new(Code::SignConflict, message));
    let from_physics = "the voltage's response".to_owned();
    match (flag, defined) {
        (Some(flag), _) => {
            let warning = against(flag).and_then(|found| conflict(format!("--discharge {flag} contradicts the data, in which the voltage falls with a {found} current; the flag was followed")));
            Decision { discharge: Some(flag), source: "--discharge".to_owned(), warning }
        }
        (None, Some(Defined { discharge, source, is_explicit })) if is_explicit || against(discharge).is_none() => {
            let warning = against(discharge).and_then(|_| conflict(format!("by {source} a {discharge} current discharges, which was followed, but the voltage seems to show the opposite; --discharge overrides")));
            Decision { discharge: Some(discharge), source, warning }
        }
        (None, Some(Defined { discharge: defined, source, .. })) => {
            let warning = conflict(format!(
                "by {source} a {defined} current discharges, but the voltage shows the opposite, which was followed; --discharge overrides"
            ));
            Decision { discharge: physics, source: from_physics, warning }
        }
        (None, None) if physics.is_some() => Decision { discharge: physics, source: from_physics, warning: None },
        (None, None) => {
            let unsigned = sample(log).any(|voltage_v| lacks_its_sign(log, voltage_v));
            let message = if unsigned {
                "the current seems to have no sign: the voltage moves both ways with it; name the column that tells charge from discharge with --mode-column"
            } else {
                ASK_FOR_SIGN
            };
            Decision {
                discharge: None,
                source: "undecided".to_owned(),
                warning: Some(Warning::new(Code::SignUndecided, message)),
            }
        }
    }
}
