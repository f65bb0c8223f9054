//! The engineer's part of the health report: the evidence, trends, OCV curve, model and periods behind the figures.

use crate::calibrate::Interval;
use crate::error::Result;
use crate::health::{Basis, EvidenceKind, Health, Period};
use crate::report::format::{Facts, Table, millivolts, significant};
use crate::report::health::{Scale, change};
use crate::report::html::chart::{BLUE, Chart, HALF, Mark};
use crate::report::html::page::{Page, pretty_unit};
use crate::report::html::series::time_unit;

fn or_dash(text: Option<String>) -> String {
    text.unwrap_or_else(|| "–".to_owned())
}

fn with_interval(scale: Scale, estimate: Interval) -> String {
    let interval = scale.interval(estimate).map(|interval| format!(" ({interval})")).unwrap_or_default();
    pretty_unit(&scale.with_unit(estimate.value)) + &interval
}

fn facts(health: &Health) -> Facts {
    let basis = match health.capacity_ah.basis {
        Basis::Voltage => "the voltage: the log reaches both",
        Basis::Ocv => "the given OCV curve",
        Basis::BmsSoc => "the BMS's SOC column, so the capacity is as right as that is",
        Basis::Relative => "nothing, so the capacity in ampere-hours is not known",
    };
    let moved =
        |ah: f64, wh: f64| format!("{}, {}", Scale::for_charge(ah).with_unit(ah), Scale::for_energy(wh).with_unit(wh));
    let throughput = health.throughput;
    let mut facts = vec![
        ("full and empty set by", basis.to_owned()),
        ("charged", moved(throughput.charged_ah, throughput.charged_wh)),
        ("discharged", moved(throughput.discharged_ah, throughput.discharged_wh)),
        ("usual discharge", format!("{} A", significant(health.usual_current_a, 3))),
    ];
    if let Some(rmse_v) = health.rmse_v {
        let finding = if health.fits { "" } else { "; the model does not describe this log" };
        facts.push(("model's error", format!("{} rms{finding}", millivolts(rmse_v))));
    }
    facts
}

fn evidence(health: &Health) -> Table {
    let mut table = Table::new(["evidence", "count", "mean capacity", "change along its trend"]);
    for evidence in &health.evidence {
        let kind = match evidence.kind {
            EvidenceKind::FullDischarges => "discharges from full to empty",
            EvidenceKind::VoltageCurve => "the voltage's course along the OCV curve",
            EvidenceKind::BmsSoc => "charge over the change of the BMS's SOC",
        };
        table.push([
            kind.to_owned(),
            evidence.count.to_string(),
            or_dash(evidence.capacity_ah.map(|estimate| with_interval(Scale::for_charge(estimate.value), estimate))),
            or_dash(evidence.change_pct.map(|estimate| change(estimate.value, estimate.ci95))),
        ]);
    }
    table
}

fn trends(health: &Health) -> Table {
    let mut table = Table::new(["quantity", "change along the trend", "significant"]);
    for trend in &health.trends {
        let quantity = trend.parameter.trim_end_matches("_ah").trim_end_matches("_ohm");
        let is_significant = if trend.is_significant() { "yes" } else { "no" };
        table.push([quantity.to_owned(), change(trend.change_pct, trend.ci95), is_significant.to_owned()]);
    }
    table
}

fn parameters(health: &Health) -> Table {
    let mut table = Table::new(["parameter", "value", "unit", "95 % interval", "varies with SOC", "activation energy"]);
    for parameter in &health.parameters {
        let [low, high] = parameter.ci95.map(|end| significant(end, 3));
        table.push([
            parameter.name.clone(),
            significant(parameter.value, 3),
            parameter.unit.clone(),
            format!("{low} to {high}"),
            if parameter.depends_on_soc { "yes" } else { "no" }.to_owned(),
            or_dash(parameter.activation_kj_mol.map(|estimate| with_interval(Scale::unscaled("kJ/mol"), estimate))),
        ]);
    }
    table
}

fn period_row(period: &Period, (time_unit, unit_s): (&str, f64)) -> [String; 7] {
    let format_estimate = |scale: fn(f64) -> Scale, value: Option<f64>, low: Option<f64>, high: Option<f64>| {
        let estimate = Interval { value: value?, ci95: [low?, high?] };
        Some(with_interval(scale(estimate.value), estimate))
    };
    let start = match &period.start_time {
        Some(time) => time.replace('T', " ").replace('Z', " UTC"),
        None => format!("{:.1} {time_unit}", period.start_s / unit_s),
    };
    let resistance = format_estimate(
        Scale::for_resistance,
        period.resistance_ohm,
        period.resistance_low_ohm,
        period.resistance_high_ohm,
    );
    [
        start,
        or_dash(period.cycles.map(|cycles| format!("{cycles:.1}"))),
        or_dash(format_estimate(
            Scale::for_charge,
            period.capacity_ah,
            period.capacity_low_ah,
            period.capacity_high_ah,
        )),
        or_dash(format_estimate(|_| Scale::PERCENT, period.soh_pct, period.soh_low_pct, period.soh_high_pct)),
        or_dash(resistance),
        or_dash(period.temperature_c.map(|celsius| format!("{celsius:.1} °C"))),
        or_dash(period.rmse_v.map(millivolts)),
    ]
}

fn periods(health: &Health) -> Table {
    let mut table =
        Table::new(["start", "cycles", "capacity", "state of health", "resistance", "temperature", "rms error"]);
    let unit = time_unit(health.periods.last().map_or(0.0, |period| period.end_s));
    for period in &health.periods {
        table.push(period_row(period, unit));
    }
    table
}

fn add_ocv(page: &mut Page, health: &Health) -> Result<()> {
    if health.ocv.len() < 2 {
        return Ok(());
    }
    let mut note = "The voltage at rest, over the range that the log has seen.".to_owned();
    if health.capacity_ah.basis == Basis::Relative {
        note += " Nothing sets full and empty, so the state of charge is only relative.";
    }
    let curve = health.ocv.iter().map(|&[soc, ocv_v]| (100.0 * soc, ocv_v));
    let chart = Chart::new(HALF, "State of charge (%)", "OCV (V)").add("", Mark::Line, BLUE, curve);
    page.section("Open-circuit voltage", &note, [chart.render()])
}

pub(super) fn add(page: &mut Page, health: &Health) -> Result<()> {
    page.markup("<h2 class=\"part\">For the engineer</h2>\n");
    page.paragraph("Any range in brackets is a 95 % interval.");
    page.facts(&facts(health));
    if !health.evidence.is_empty() {
        page.table("Evidence of the capacity", evidence(health));
    }
    if !health.trends.is_empty() {
        page.table("Trends", trends(health));
        page.paragraph(
            "A trend is a straight line in the logarithm, so it need not pass through the first period or the last.",
        );
    }
    add_ocv(page, health)?;
    if !health.parameters.is_empty() {
        page.folded_table("The model at the log's end, at 25 °C and mid SOC", parameters(health));
    }
    if !health.periods.is_empty() {
        page.folded_table("Periods", periods(health));
    }
    page.warnings(&health.warnings);
    Ok(())
}
