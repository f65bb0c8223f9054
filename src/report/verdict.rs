//! A track in two or three lines: what can be trusted, what has changed, and which cells to look at.

use super::format::significant;
use crate::data::Alarm;
use crate::error::{Code, Warning};
use crate::health::{CAPACITY, RESISTANCE};
use crate::model::Role;
use crate::numeric::median;
use crate::track::{LoggerChange, Outlier, Status, Track, TrackRow, Trend};

const MOST_CELLS: usize = 5;
/// These warnings bear on the trends of the circuit's parameters.
const DOUBTS_OF_CIRCUIT: [Code; 3] = [Code::TemperatureConfounded, Code::LoggerChanged, Code::RefitsDisagree];

/// `a, b and c`.
fn listed(mut items: Vec<String>) -> String {
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}

fn in_words(name: &str) -> &str {
    match name {
        CAPACITY => "the capacity",
        RESISTANCE => "the resistance",
        parameter => parameter,
    }
}

/// The rows that stand for the battery: the pack's own, if they have values.
pub(super) fn leading_rows(track: &Track) -> Option<&[TrackRow]> {
    let rows = &track.pack.as_ref()?.rows;
    rows.iter().any(|row| !row.parameters.is_empty()).then_some(rows)
}

pub(super) fn leading_trends(track: &Track) -> &[Trend] {
    track.pack.as_ref().map_or(&track.trends, |pack| &pack.trends)
}

/// The median of the series resistance, or else of the first parameter that has any. It is at the reference
/// temperature, unless that is far more doubtful.
fn headline(track: &Track, rows: &[TrackRow]) -> Option<String> {
    let fitted = |name: &String| rows.iter().find_map(|row| row.parameter(name).filter(|parameter| !parameter.fixed));
    let first =
        track.parameters.iter().filter_map(fitted).min_by_key(|parameter| parameter.role != Role::SeriesResistance)?;
    let name = &first.name;
    let found = || rows.iter().filter(|row| row.parameter(&first.name).is_some());
    let middle = |of: &dyn Fn(&TrackRow) -> Option<f64>| median(&mut found().filter_map(of).collect::<Vec<_>>());
    let plain = [middle(&|row| Some(row.parameter(name)?.value)), middle(&|row| Some(row.parameter(name)?.std_error))];
    let referred =
        [middle(&|row| Some(row.parameter_ref(name)?.value)), middle(&|row| Some(row.parameter_ref(name)?.std_error))];
    let ([value, error], celsius) = match track.reference_temperature_c {
        Some(celsius) if referred[1] / referred[0] < 1.5 * plain[1] / plain[0] => (referred, celsius),
        _ => (plain, middle(&|row| row.temperature_c)),
    };
    let size = if first.dimension.is_resistance() && first.dimension.is_si() && value < 1.0 {
        format!("{} milliohm", significant(1e3 * value, 3))
    } else {
        format!("{} {}", significant(value, 3), super::format::unit(&first.unit)).trim_end().to_owned()
    };
    let at = if celsius.is_nan() { String::new() } else { format!(" at {celsius:.0} C") };
    let part = if rows.len() > track.slices().len() {
        "row"
    } else if track.by_soc {
        "bin"
    } else {
        "window"
    };
    let count = if rows.len() == 1 {
        String::new()
    } else {
        format!(" in a usual {part}; {} of {} {part}s gave a value", found().count(), rows.len())
    };
    Some(format!("{name} is {size}{at}, within {} %{count}", significant(196.0 * error / value, 2)))
}

fn trust(track: &Track) -> String {
    let rows = leading_rows(track).unwrap_or(&track.rows);
    let Some(headline) = headline(track, rows) else {
        return "No parameter is identified; each row's status says why.".to_owned();
    };
    let whose = match leading_rows(track) {
        Some(_) => "The pack's ",
        None if track.cells.len() > 1 => "The median cell's ",
        None => "",
    };
    let count = |name: &String| rows.iter().filter(|row| row.parameter(name).is_some()).count();
    let most = track.parameters.iter().map(count).max().unwrap_or(0);
    let seldom: Vec<String> = track.parameters.iter().filter(|name| 2 * count(name) < most).cloned().collect();
    let mut text = format!("{whose}{headline}.");
    text.extend((!seldom.is_empty()).then(|| format!(" The log says too little of {}.", listed(seldom))));
    let disagreeing = track.rows.iter().filter(|row| row.status() == Status::CellsDisagree).count();
    let has_values = track.rows.iter().filter(|row| !row.parameters.is_empty()).count();
    if let Some(pct) = track.pack.as_ref().and_then(|pack| pack.cells_over_pack).map(|ratio| 100.0 * ratio) {
        text += &match disagreeing {
            0 => format!(" Its cells add up to {pct:.0} % of it, as they should."),
            _ if disagreeing == has_values => {
                " Its cells do not add up to it, so their own values are good only for comparing them.".to_owned()
            }
            _ => format!(" In {disagreeing} rows its cells do not add up to it, so do not trust those."),
        };
    }
    text
}

fn is_significant(trend: &Trend) -> bool {
    trend.ci95[0] > 0.0 || trend.ci95[1] < 0.0
}

pub(super) fn with_interval(trend: &Trend) -> String {
    format!("{:+.1} % ({:+.1} to {:+.1})", trend.change_pct, trend.ci95[0], trend.ci95[1])
}

/// Whether a warning of the track bears on this trend.
fn is_in_doubt(track: &Track, trend: &Trend) -> bool {
    let warns = |code| track.warnings.iter().any(|warning| warning.is(code));
    match &trend.parameter[..] {
        CAPACITY => warns(Code::EvidenceDisagrees),
        RESISTANCE => warns(Code::TemperatureConfounded),
        _ => track.circuit_is_in_doubt || DOUBTS_OF_CIRCUIT.into_iter().any(warns),
    }
}

/// The capacity comes first, then the resistance, and then the circuit's parameters.
fn rank(trend: &Trend) -> usize {
    [CAPACITY, RESISTANCE].iter().position(|&name| name == trend.parameter).unwrap_or(2)
}

fn change(track: &Track) -> String {
    let mut trends: Vec<&Trend> = leading_trends(track).iter().collect();
    trends.sort_by_key(|trend| rank(trend));
    let Some(last) = track.rows.last().filter(|_| !trends.is_empty()) else {
        return if track.warnings.iter().any(|warning| warning.is(Code::TrendsWithheld)) {
            "The trends are withheld, so nothing is known of ageing; a warning says why.".to_owned()
        } else {
            "The windows with values are too few for a trend, so nothing is known of ageing.".to_owned()
        };
    };
    let day = |time_s: f64| Some(track.epoch?.date_time(time_s)?.date());
    let span = match day(track.rows[0].start_s).zip(day(last.end_s - 1.0)) {
        Some((from, to)) if from < to => format!("From {from} to {to}"),
        _ => "Over the log".to_owned(),
    };
    let is_of_several = track.pack.is_none() && track.cells.len() > 1;
    let told = |trend: &Trend| {
        let whose = if is_of_several { format!(" of {}", trend.cell) } else { String::new() };
        format!("{}{whose} changed by {}", in_words(&trend.parameter), with_interval(trend))
    };
    let significant = |in_doubt: bool| -> Vec<String> {
        let found = trends.iter().filter(|trend| is_significant(trend) && is_in_doubt(track, trend) == in_doubt);
        found.take(MOST_CELLS).map(|trend| told(trend)).collect()
    };
    let sound = significant(false);
    let doubtful = significant(true);
    let what = if !sound.is_empty() {
        listed(sound)
    } else if doubtful.is_empty() {
        format!("there is no significant change: {}", told(trends[0]))
    } else {
        "no change is certain".to_owned()
    };
    let mut text = match track.reference_temperature_c {
        Some(celsius) => format!("{span}, at {celsius} C, {what}."),
        None => format!("{span}, {what}. The log has no temperature, so the weather is in that too."),
    };
    if !doubtful.is_empty() {
        text += &format!(" The warnings put in doubt that {}.", listed(doubtful));
    }
    text
}

/// Whether a warning is of the battery, and not of its log or of a fit.
fn is_finding(warning: &Warning) -> bool {
    Alarm::is_reported_by(warning) || warning.is(Code::HealthFinding)
}

fn cells(track: &Track) -> Option<String> {
    let mut found: Vec<(&Outlier, &str)> = track.outliers.iter().map(|own| (own, "")).collect();
    found.extend(track.drifting.iter().map(|own| (own, " drifts by")));
    found.sort_by(|a, b| b.0.score.abs().total_cmp(&a.0.score.abs()));
    let mut names: Vec<&String> = Vec::new();
    for (own, _) in &found {
        names.extend((!names.contains(&&own.cell)).then_some(&own.cell));
    }
    let told = |&name: &&String| {
        let reasons = found.iter().filter(|(own, _)| own.cell == *name);
        let reasons: Vec<String> =
            reasons.map(|(own, verb)| format!("{}{verb} {}", own.parameter, own.deviation_text())).collect();
        format!("{name} ({})", reasons.join(", "))
    };
    let mut named: Vec<String> = names.iter().take(MOST_CELLS).map(told).collect();
    named.extend((names.len() > MOST_CELLS).then(|| format!("{} more", names.len() - MOST_CELLS)));
    if named.is_empty() {
        let has_findings = track.warnings.iter().any(is_finding);
        return (!has_findings && track.pack.is_some() && track.cells.len() >= Outlier::MIN_CELLS)
            .then(|| "No cell stands out.".to_owned());
    }
    Some(format!("Look at {}, against the median cell.", listed(named)))
}

pub(crate) fn verdict(track: &Track) -> Vec<String> {
    let change = (!track.by_soc && track.is_usable()).then(|| change(track));
    let logger = LoggerChange::summary(&track.logger_changes).map(|changes| format!("The {changes}."));
    let findings = track.warnings.iter().filter(|warning| is_finding(warning)).take(MOST_CELLS);
    let mut sentences: Vec<String> = findings.map(|warning| warning.message.clone()).collect();
    sentences.extend([Some(trust(track)), change, logger, cells(track)].into_iter().flatten());
    sentences
}
