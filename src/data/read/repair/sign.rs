//! Which sign of the current discharges: by the user, a mode column, the format, or the physics.

use crate::data::config::Discharge;
use crate::data::{ASK_FOR_SIGN, Log};
use crate::error::{Code, Warning};
use crate::numeric::{median, quantile, range};

/// A correlation must be this many standard errors from zero.
const CONVINCING: f64 = 5.0;
/// One of this size is the cell's response, and no echo of it at the wrong delay.
const STRONG: f64 = 0.6;

/// The changes of current and voltage over every `lag`-th sample that has a voltage.
fn changes(log: &Log, voltage_v: &[f64], lag: usize) -> Vec<(f64, f64)> {
    let mut changes = Vec::new();
    for run in log.runs() {
        let rows: Vec<usize> = run.filter(|&k| !voltage_v[k].is_nan()).step_by(lag).collect();
        let change = |values: &[f64], pair: &[usize]| values[pair[1]] - values[pair[0]];
        changes.extend(rows.windows(2).map(|pair| (change(&log.current_a, pair), change(voltage_v, pair))));
    }
    changes
}

/// The correlation of two series about zero, and how many standard errors that is.
fn correlation(pairs: impl ExactSizeIterator<Item = (f64, f64)>) -> (f64, f64) {
    let (count, r) = (pairs.len() as f64, crate::numeric::correlation(pairs));
    (r, r * ((count - 4.0).max(0.0) / (1.0 - r * r).max(1e-3)).sqrt())
}

/// The changes with the few largest cut down to the next, so that no few rows decide.
fn clipped(changes: &[(f64, f64)]) -> Vec<(f64, f64)> {
    // A bad row makes two changes. Two such rows are allowed for, and more in a long log.
    let share = 1.0 - (4.5 + changes.len() as f64 / 1000.0) / changes.len() as f64;
    let limit =
        |size: fn(&(f64, f64)) -> f64| quantile(&mut changes.iter().map(size).collect::<Vec<_>>(), share.max(0.0));
    let (most_a, most_v) = (limit(|change| change.0.abs()), limit(|change| change.1.abs()));
    changes.iter().map(|&(di, dv)| (di.min(most_a).max(-most_a), dv.min(most_v).max(-most_v))).collect()
}

/// Without those that the next one takes back, as it does after a bad row. A lone pulse stays.
fn lasting(changes: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let undoes = |a: usize, b: usize| {
        changes.get(a).zip(changes.get(b)).is_some_and(|(a, b)| (a.0 + b.0).abs() < 0.5 * a.0.abs().min(b.0.abs()))
    };
    (0..changes.len()).filter(|&k| !undoes(k, k + 1) && !undoes(k.wrapping_sub(1), k)).map(|k| changes[k]).collect()
}

/// Voltage falls as the discharge current rises, and as charge is taken out.
fn of_channel(log: &Log, voltage_v: &[f64]) -> Option<Discharge> {
    let verdict = |r: f64| if r < 0.0 { Discharge::Positive } else { Discharge::Negative };
    let mut strongest: Option<f64> = None;
    // Where one channel is late, changes over a few rows correlate weakly and either way. Longer ones overrule them.
    for lag in [1, 10, 100] {
        let changes = changes(log, voltage_v, lag);
        // By the sign of the voltage's change alone, spikes count for little; by its size, a few pulses for much.
        let tame = clipped(&changes);
        let by_sign = tame.iter().map(|&(di, dv)| (di, f64::from(dv > 0.0) - f64::from(dv < 0.0)));
        let convincing = |(r, score): (f64, f64)| (score.abs() > CONVINCING).then_some(r);
        let found = convincing(correlation(tame.iter().copied()))
            .or_else(|| convincing(correlation(by_sign)))
            .or_else(|| convincing(correlation(lasting(&changes).into_iter())).filter(|_| lag == 1));
        let to_beat = strongest.map_or(if lag < 100 { 0.0 } else { 0.5 * STRONG }, |r| STRONG.min(2.0 * r.abs()));
        strongest = found.filter(|r| r.abs() > to_beat).or(strongest);
        if strongest.is_some_and(|r| r.abs() > STRONG) {
            break;
        }
    }
    if let Some(r) = strongest {
        return Some(verdict(r));
    }
    let run = log.runs().max_by_key(ExactSizeIterator::len)?;
    let present: Vec<usize> = run.clone().filter(|&k| !voltage_v[k].is_nan()).collect();
    let (sum, size) =
        log.current_a[run].iter().fold((0.0, 0.0), |(sum, size), current| (sum + current, size + current.abs()));
    let (first_v, last_v) = (voltage_v[*present.first()?], voltage_v[*present.last()?]);
    (f64::abs(sum) > 0.95 * size && (last_v - first_v).abs() > 0.02 * first_v.abs())
        .then(|| verdict((last_v - first_v) * sum))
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
        .map(|chunk| correlation(chunk.iter().copied()).1)
        .filter(|score| score.abs() > 4.0)
        .collect();
    let mut ohms: Vec<f64> = changes.iter().filter(|(di, _)| di.abs() > 0.05 * peak).map(|(di, dv)| dv / di).collect();
    let typical = median(&mut ohms.iter().map(|ohms| ohms.abs()).collect::<Vec<_>>());
    let noise_v = median(&mut changes.iter().map(|(_, dv)| dv.abs()).collect::<Vec<_>>());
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
