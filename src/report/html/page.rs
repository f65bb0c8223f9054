//! The frame of every report, and the escaping of the user's text.

use std::path::Path;

use crate::error::{Level, Result, Warning};
use crate::report::file::write_file;
use crate::report::format::{Facts, Table};

/// A report: one page that works offline.
#[derive(Clone, Debug)]
pub struct Html(String);

impl Html {
    /// The page's text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Writes the page.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), |out| out.write_all(self.0.as_bytes()))
    }
}

pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// A unit as it is typeset.
pub(super) fn pretty_unit(unit: &str) -> String {
    if unit == "1" {
        String::new()
    } else {
        unit.replace("ohm", "Ω").replace("^phi", "ᵠ").replace("^-0.5", "⁻¹ᐟ²").replace('*', "·")
    }
}

pub(super) fn html_table(mut table: Table) -> String {
    if let Some(unit_column) = table.rows[0].iter().position(|title| title == "unit") {
        for row in &mut table.rows[1..] {
            if let Some(cell) = row.get_mut(unit_column) {
                *cell = pretty_unit(cell);
            }
        }
    }
    let mut html = "<div class=\"scroll\"><table>\n".to_owned();
    for (k, row) in table.rows.iter().enumerate() {
        let tag = if k == 0 { "th" } else { "td" };
        let is_doubtful = row.iter().any(|cell| cell.starts_with("NOT ") || cell.starts_with("FAILED"));
        html += if is_doubtful { "<tr class=\"doubt\">" } else { "<tr>" };
        html.extend(row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))));
        html += "</tr>\n";
    }
    html + "</table></div>\n"
}

fn items(warnings: &[Warning], level: Level, label: &str) -> String {
    let of_level = warnings.iter().filter(|warning| warning.level == level);
    of_level.map(|warning| format!("<li>{label}{}</li>\n", escape(&warning.message))).collect()
}

fn warning_list(warnings: &[Warning]) -> String {
    let items = items(warnings, Level::Warning, "<b>Warning:</b> ");
    if items.is_empty() { items } else { format!("<ul class=\"warnings\">\n{items}</ul>\n") }
}

fn fact_list(facts: &Facts) -> String {
    let entries: String =
        facts.iter().map(|(label, text)| format!("<dt>{label}</dt><dd>{}</dd>\n", escape(text))).collect();
    format!("<dl>\n{entries}</dl>\n")
}

/// The notes in a collapsed section, after `leading_html`.
fn folded_notes(warnings: &[Warning], leading_html: &str) -> String {
    let items = items(warnings, Level::Note, "");
    if items.is_empty() && leading_html.is_empty() {
        return items;
    }
    format!("<details><summary>Notes on what was done</summary>\n{leading_html}<ul>\n{items}</ul></details>\n")
}

pub(super) struct Page {
    title: String,
    body: String,
}

impl Page {
    /// Starts with the answer: a table, the warnings, and the facts.
    pub fn new(title: String, table: Table, warnings: &[Warning], facts: &Facts) -> Self {
        let mut page = Self::titled(title);
        page.body.extend([html_table(table), warning_list(warnings), fact_list(facts), folded_notes(warnings, "")]);
        page
    }

    /// Starts a page for an operator: the verdict, the warnings and the table. The facts are collapsed with the notes.
    pub fn with_verdict(title: String, verdict: &[String], table: Table, warnings: &[Warning], facts: &Facts) -> Self {
        let mut page = Self::titled(title);
        page.verdict(verdict, false);
        page.body.extend([warning_list(warnings), html_table(table), folded_notes(warnings, &fact_list(facts))]);
        page
    }

    /// Starts a page with only its heading.
    pub fn titled(title: String) -> Self {
        Self { body: format!("<h1>{}</h1>\n", escape(&title)), title }
    }

    pub fn verdict(&mut self, sentences: &[String], is_doubtful: bool) {
        let items: String = sentences.iter().map(|sentence| format!("<li>{}</li>\n", escape(sentence))).collect();
        let class = if is_doubtful { "verdict doubtful" } else { "verdict" };
        self.body += &format!("<ul class=\"{class}\">\n{items}</ul>\n");
    }

    pub fn paragraph(&mut self, text: &str) {
        self.body += &format!("<p>{}</p>\n", escape(text));
    }

    /// Adds raw HTML. The caller must have escaped any of the user's text.
    pub fn markup(&mut self, html: &str) {
        self.body += html;
    }

    pub fn facts(&mut self, facts: &Facts) {
        self.body += &fact_list(facts);
    }

    /// Adds the warnings and the collapsed notes, under a heading with the anchor `#warnings`.
    pub fn warnings(&mut self, warnings: &[Warning]) {
        if !warnings.is_empty() {
            self.body += "<h2 id=\"warnings\">Warnings and notes</h2>\n";
            self.body.extend([warning_list(warnings), folded_notes(warnings, "")]);
        }
    }

    /// Adds a collapsed table, for one that may be long.
    pub fn folded_table(&mut self, heading: &str, table: Table) {
        let summary = format!("<summary>Show all {}</summary>", table.rows.len() - 1);
        self.body += &format!("<h2>{}</h2>\n<details>{summary}\n{}</details>\n", escape(heading), html_table(table));
    }

    pub fn table(&mut self, heading: &str, table: Table) {
        self.body += &format!("<h2>{}</h2>\n{}", escape(heading), html_table(table));
    }

    pub fn section(
        &mut self,
        heading: &str,
        note: &str,
        figures: impl IntoIterator<Item = Result<String>>,
    ) -> Result<()> {
        let figures: String = figures.into_iter().collect::<Result<_>>()?;
        self.body += &format!(
            "<h2>{}</h2>\n<p>{}</p>\n<div class=\"figures\">\n{figures}</div>\n",
            escape(heading),
            escape(note)
        );
        Ok(())
    }

    pub fn finish(self) -> Html {
        let head = "<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
            <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n\
            <link rel=\"icon\" href=\"data:,\">";
        let footer = format!(
            "ecmfit {}, after Sovljanski and Paolone, “Identifiability of Low Frequency Li-ion Battery Parameters in Time Domain”.",
            env!("CARGO_PKG_VERSION")
        );
        let title = escape(&self.title);
        let style = include_str!("style.css");
        let body = self.body;
        Html(format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n{head}\n<title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n{body}<footer>{footer}</footer>\n</body>\n</html>\n"
        ))
    }
}
