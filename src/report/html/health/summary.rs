//! The top of the page: the verdict, and the figures in large type.

use crate::error::Level;
use crate::health::Health;
use crate::report::health::{Figure, other_figures, state_of_health};
use crate::report::html::page::{Page, escape, pretty_unit};
use crate::report::html::series::time_unit;

/// A sentence on the length and the dates of the log.
fn coverage(health: &Health) -> Option<String> {
    let start_s = health.periods.first()?.start_s;
    let end_s = health.periods.last()?.end_s;
    let (unit, unit_s) = time_unit(end_s - start_s);
    let length = format!("{:.0} {}", (end_s - start_s) / unit_s, if unit == "d" { "days" } else { unit });
    let date = |time_s: f64| Some(health.epoch?.date_time(time_s)?.strftime("%-d %B %Y").to_string());
    Some(match date(start_s).zip(date(end_s)) {
        Some((first, last)) => format!("From a log of {length}, {first} to {last}."),
        None => format!("From a log of {length}."),
    })
}

/// A figure's value and its interval, as they are shown.
struct Numbers {
    value: String,
    interval: Option<String>,
}

fn tile(figure: &Figure, numbers: Option<Numbers>, class: &str) -> String {
    let name = figure.name;
    let Some(Numbers { value, interval }) = numbers else {
        return format!("<div class=\"{class} unknown\"><h3>{name}</h3><b>not known</b></div>\n");
    };
    let unit = pretty_unit(figure.scale.unit);
    let likely = interval.map(|interval| format!("<p>likely {interval}</p>")).unwrap_or_default();
    let meaning = escape(&figure.meaning).replace("25 C", "25 °C");
    format!(
        "<div class=\"{class}\"><h3>{name}</h3><b>{value} <small>{unit}</small></b>\
         <p>{meaning}</p>{likely}</div>\n"
    )
}

/// The tile of the state of health, in whole percent as in the verdict.
fn main_tile(figure: &Figure) -> String {
    let numbers = figure.estimate.map(|estimate| Numbers {
        value: format!("{:.0}", estimate.value),
        interval: Some(format!("{:.0} to {:.0}", estimate.ci95[0], estimate.ci95[1])),
    });
    tile(figure, numbers, "tile main")
}

fn small_tile(figure: &Figure) -> String {
    let scale = figure.scale;
    let numbers = figure
        .estimate
        .map(|estimate| Numbers { value: scale.number(estimate.value), interval: scale.interval(estimate) });
    tile(figure, numbers, "tile")
}

fn pointer_to_warnings(health: &Health) -> String {
    let link = match health.warnings.iter().filter(|warning| warning.level == Level::Warning).count() {
        0 => return String::new(),
        1 => "the warning".to_owned(),
        count => format!("the {count} warnings"),
    };
    format!(" Read <a href=\"#warnings\">{link}</a> before you rely on these figures.")
}

pub(super) fn add(page: &mut Page, health: &Health) {
    if let Some(coverage) = coverage(health) {
        page.paragraph(&coverage);
    }
    page.verdict(&health.verdict, !health.fits || !health.is_usable() || !health.findings.is_empty());
    let others = other_figures(health);
    if !health.is_usable() && others.iter().all(|figure| figure.estimate.is_none()) {
        return;
    }
    let mut tiles = main_tile(&state_of_health(health));
    tiles.extend(others.iter().map(small_tile));
    page.markup(&format!("<div class=\"tiles\">\n{tiles}</div>\n"));
    if health.soh_pct.is_some() && health.rated_capacity_ah.is_none() {
        page.paragraph(
            "This state of health compares the end of the log with its start. It does not include any capacity that the \
             battery had lost before then.",
        );
    }
    page.markup(&format!(
        "<p>A “likely” range holds the true value 95 times in 100.{}</p>\n",
        pointer_to_warnings(health)
    ));
}
