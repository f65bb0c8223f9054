//! The verdict of a track: a few sentences that sum it up without jargon.
//!
//! In order, they give any findings about the battery, the typical value of the main parameter and how far it can be
//! trusted, the significant trends, any change of logger, and the cells that are outliers.

use super::format::significant;
use crate::data::Alarm;
use crate::error::{Code, Warning};
use crate::health::{CAPACITY, RESISTANCE};
use crate::model::Role;
use crate::numeric::median;
use crate::track::{LoggerChange, Outlier, Status, Track, TrackRow, Trend};

/// A verdict lists at most this many findings, trends or cells, so that it stays short.
const MAX_LISTED: usize = 5;
/// The warnings that make the trends of the circuit's parameters unreliable.
const CIRCUIT_TREND_WARNINGS: [Code; 3] = [Code::TemperatureConfounded, Code::LoggerChanged, Code::RefitsDisagree];

/// Joins the items as `a, b and c`.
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

/// The rows that were fitted to the pack's voltage, if there is a pack and any of those rows has a value.
pub(super) fn leading_rows(track: &Track) -> Option<&[TrackRow]> {
    let rows = &track.pack.as_ref()?.rows;
    rows.iter().any(|row| !row.parameters.is_empty()).then_some(rows)
}

/// The pack's trends if there is a pack, and otherwise the cells' trends.
pub(super) fn leading_trends(track: &Track) -> &[Trend] {
    track.pack.as_ref().map_or(&track.trends, |pack| &pack.trends)
}

/// The medians, over some rows, of a parameter's value and of its standard error.
struct Medians {
    value: f64,
    std_error: f64,
}

fn median_over(rows: &[&TrackRow], quantity: impl Fn(&TrackRow) -> Option<f64>) -> f64 {
    let mut values: Vec<f64> = rows.iter().filter_map(|row| quantity(row)).collect();
    median(&mut values)
}

/// States the median of the series resistance, or else of the first fitted parameter that has a value.
///
/// The value is corrected to the reference temperature, unless that makes its relative error 1.5 times as large.
fn headline(track: &Track, rows: &[TrackRow]) -> Option<String> {
    let fitted = |name: &String| rows.iter().find_map(|row| row.parameter(name).filter(|parameter| !parameter.fixed));
    let parameter =
        track.parameters.iter().filter_map(fitted).min_by_key(|parameter| parameter.role != Role::SeriesResistance)?;
    let name = &parameter.name;
    let rows_with_value: Vec<&TrackRow> = rows.iter().filter(|row| row.parameter(name).is_some()).collect();
    let as_fitted = Medians {
        value: median_over(&rows_with_value, |row| Some(row.parameter(name)?.value)),
        std_error: median_over(&rows_with_value, |row| Some(row.parameter(name)?.std_error)),
    };
    let corrected = Medians {
        value: median_over(&rows_with_value, |row| Some(row.parameter_ref(name)?.value)),
        std_error: median_over(&rows_with_value, |row| Some(row.parameter_ref(name)?.std_error)),
    };
    let is_correction_precise = corrected.std_error / corrected.value < 1.5 * as_fitted.std_error / as_fitted.value;
    let (Medians { value, std_error }, celsius) = match track.reference_temperature_c {
        Some(reference_c) if is_correction_precise => (corrected, reference_c),
        _ => (as_fitted, median_over(&rows_with_value, |row| row.temperature_c)),
    };

    let value_with_unit = if parameter.dimension.is_resistance() && parameter.dimension.is_si() && value < 1.0 {
        format!("{} milliohm", significant(1e3 * value, 3))
    } else {
        format!("{} {}", significant(value, 3), super::format::unit(&parameter.unit)).trim_end().to_owned()
    };
    let at_temperature = if celsius.is_nan() { String::new() } else { format!(" at {celsius:.0} C") };
    // This is half of the 95 % interval: 1.96 standard errors, in percent.
    let margin_pct = significant(196.0 * std_error / value, 2);
    let mut text = format!("{name} is {value_with_unit}{at_temperature}, within {margin_pct} %");
    if rows.len() != 1 {
        let part = if rows.len() > track.slices().len() {
            "row"
        } else if track.by_soc {
            "bin"
        } else {
            "window"
        };
        text += &format!(" in a typical {part}; {} of {} {part}s gave a value", rows_with_value.len(), rows.len());
    }
    Some(text)
}

/// Gives the headline value, the parameters that are seldom identified, and whether the cells agree with the pack.
fn describe_values(track: &Track) -> String {
    let rows = leading_rows(track).unwrap_or(&track.rows);
    let Some(headline) = headline(track, rows) else {
        return "No parameter is identified; each row's status says why.".to_owned();
    };
    let whose = match leading_rows(track) {
        Some(_) => "The pack's ",
        None if track.cells.len() > 1 => "The median cell's ",
        None => "",
    };
    let mut text = format!("{whose}{headline}.");

    let count_values = |name: &String| rows.iter().filter(|row| row.parameter(name).is_some()).count();
    let largest_count = track.parameters.iter().map(count_values).max().unwrap_or(0);
    let seldom_identified: Vec<String> =
        track.parameters.iter().filter(|name| 2 * count_values(name) < largest_count).cloned().collect();
    if !seldom_identified.is_empty() {
        text += &format!(" The log seldom or never determines {}.", listed(seldom_identified));
    }
    if let Some(ratio) = track.pack.as_ref().and_then(|pack| pack.cells_over_pack) {
        text.push(' ');
        text += &describe_pack_check(track, 100.0 * ratio);
    }
    text
}

/// Says whether the cells' series resistances add up to the pack's. Their sum is `sum_pct` percent of the pack's.
fn describe_pack_check(track: &Track, sum_pct: f64) -> String {
    let disagreeing_rows = track.rows.iter().filter(|row| row.status() == Status::CellsDisagree).count();
    let rows_with_values = track.rows.iter().filter(|row| !row.parameters.is_empty()).count();
    if disagreeing_rows == 0 {
        format!("The cells' resistances add up to {sum_pct:.0} % of the pack's, which is close enough.")
    } else if disagreeing_rows == rows_with_values {
        "The cells' resistances do not add up to the pack's, so use them only to compare the cells.".to_owned()
    } else {
        format!(
            "In {disagreeing_rows} rows the cells' resistances do not add up to the pack's, so do not trust those rows."
        )
    }
}

/// Whether the trend's 95 % interval excludes zero.
fn is_significant(trend: &Trend) -> bool {
    trend.ci95[0] > 0.0 || trend.ci95[1] < 0.0
}

pub(super) fn with_interval(trend: &Trend) -> String {
    format!("{:+.1} % ({:+.1} to {:+.1})", trend.change_pct, trend.ci95[0], trend.ci95[1])
}

/// Whether a warning of the track makes this trend unreliable.
fn is_in_doubt(track: &Track, trend: &Trend) -> bool {
    let warns = |code| track.warnings.iter().any(|warning| warning.is(code));
    match &trend.parameter[..] {
        CAPACITY => warns(Code::EvidenceDisagrees),
        RESISTANCE => warns(Code::TemperatureConfounded),
        _ => track.circuit_is_in_doubt || CIRCUIT_TREND_WARNINGS.into_iter().any(warns),
    }
}

/// A trend's position in the verdict: the capacity, then the resistance, and then the circuit's parameters.
fn rank(trend: &Trend) -> usize {
    [CAPACITY, RESISTANCE].iter().position(|&name| name == trend.parameter).unwrap_or(2)
}

/// Lists the significant trends. Those that a warning makes unreliable follow in a separate sentence.
fn describe_trends(track: &Track) -> String {
    let mut trends: Vec<&Trend> = leading_trends(track).iter().collect();
    trends.sort_by_key(|trend| rank(trend));
    if track.rows.is_empty() || trends.is_empty() {
        return if track.warnings.iter().any(|warning| warning.is(Code::TrendsWithheld)) {
            "The trends are withheld, so nothing is known of ageing; a warning says why.".to_owned()
        } else {
            "The windows with values are too few for a trend, so nothing is known of ageing.".to_owned()
        };
    }
    let date_at = |time_s: f64| Some(track.epoch?.date_time(time_s)?.date());
    let first_day = date_at(track.rows[0].start_s);
    let last_day = date_at(track.rows[track.rows.len() - 1].end_s - 1.0);
    let span = match (first_day, last_day) {
        (Some(from), Some(to)) if from < to => format!("From {from} to {to}"),
        _ => "Over the log".to_owned(),
    };

    let has_separate_cells = track.pack.is_none() && track.cells.len() > 1;
    let describe = |trend: &Trend| {
        let whose = if has_separate_cells { format!(" of {}", trend.cell) } else { String::new() };
        format!("{}{whose} changed by {}", in_words(&trend.parameter), with_interval(trend))
    };
    let mut reliable = Vec::new();
    let mut unreliable = Vec::new();
    for trend in trends.iter().filter(|trend| is_significant(trend)) {
        let list = if is_in_doubt(track, trend) { &mut unreliable } else { &mut reliable };
        if list.len() < MAX_LISTED {
            list.push(describe(trend));
        }
    }
    let changes = if !reliable.is_empty() {
        listed(reliable)
    } else if unreliable.is_empty() {
        format!("there is no significant change: {}", describe(trends[0]))
    } else {
        "a change can be neither confirmed nor ruled out".to_owned()
    };
    let mut text = match track.reference_temperature_c {
        Some(celsius) => format!("{span}, at {celsius} C, {changes}."),
        None => format!("{span}, {changes}. The log has no temperature, so this includes any effect of temperature."),
    };
    if !unreliable.is_empty() {
        text += &format!(" The warnings put in doubt that {}.", listed(unreliable));
    }
    text
}

/// Whether a warning is about the battery itself, and not about its log or a fit.
fn is_finding(warning: &Warning) -> bool {
    Alarm::is_reported_by(warning) || warning.is(Code::HealthFinding)
}

/// A cell that differs from the median cell in one parameter.
pub(super) struct Deviation<'a> {
    pub outlier: &'a Outlier,
    /// Whether the cell differs in the parameter's change over the log, and not in its level.
    pub is_drift: bool,
}

/// The outliers and the drifting cells together, in descending order of their absolute scores.
pub(super) fn ranked_deviations(track: &Track) -> Vec<Deviation<'_>> {
    let levels = track.outliers.iter().map(|outlier| Deviation { outlier, is_drift: false });
    let drifts = track.drifting.iter().map(|outlier| Deviation { outlier, is_drift: true });
    let mut deviations: Vec<Deviation> = levels.chain(drifts).collect();
    deviations.sort_by(|a, b| b.outlier.score.abs().total_cmp(&a.outlier.score.abs()));
    deviations
}

/// Names the cells that stand out. If none does, says so, provided that the pack has enough cells and no findings.
fn describe_outliers(track: &Track) -> Option<String> {
    let deviations = ranked_deviations(track);
    if deviations.is_empty() {
        let has_findings = track.warnings.iter().any(is_finding);
        let can_compare = track.pack.is_some() && track.cells.len() >= Outlier::MIN_CELLS;
        return (can_compare && !has_findings).then(|| "No cell stands out.".to_owned());
    }
    let mut cells: Vec<&String> = Vec::new();
    for deviation in &deviations {
        if !cells.contains(&&deviation.outlier.cell) {
            cells.push(&deviation.outlier.cell);
        }
    }
    let mut items = Vec::new();
    for &cell in cells.iter().take(MAX_LISTED) {
        let mut reasons = Vec::new();
        for Deviation { outlier, is_drift } in deviations.iter().filter(|deviation| deviation.outlier.cell == *cell) {
            let verb = if *is_drift { " drifts by" } else { "" };
            reasons.push(format!("{}{verb} {}", outlier.parameter, outlier.deviation_text()));
        }
        items.push(format!("{cell} ({})", reasons.join(", ")));
    }
    if cells.len() > MAX_LISTED {
        items.push(format!("{} more", cells.len() - MAX_LISTED));
    }
    Some(format!("Look at {}; the figures are relative to the median cell.", listed(items)))
}

pub(crate) fn verdict(track: &Track) -> Vec<String> {
    let findings = track.warnings.iter().filter(|warning| is_finding(warning)).take(MAX_LISTED);
    let mut sentences: Vec<String> = findings.map(|warning| warning.message.clone()).collect();
    sentences.push(describe_values(track));
    if !track.by_soc && track.is_usable() {
        sentences.push(describe_trends(track));
    }
    if let Some(changes) = LoggerChange::summary(&track.logger_changes) {
        sentences.push(format!("The {changes}."));
    }
    if let Some(sentence) = describe_outliers(track) {
        sentences.push(sentence);
    }
    sentences
}
