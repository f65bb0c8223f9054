//! The frame of every report, and the escaping of the user's text.

use std::path::Path;

use crate::error::{Result, Warning};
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
    let unit = table.rows[0].iter().position(|title| title == "unit");
    table.rows.iter_mut().skip(1).filter_map(|row| row.get_mut(unit?)).for_each(|cell| *cell = pretty_unit(cell));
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

pub(super) struct Page {
    title: String,
    body: String,
}

impl Page {
    /// Starts with the answer: a table, the warnings, and the facts.
    pub fn new(title: String, table: Table, warnings: &[Warning], facts: &Facts) -> Self {
        let mut body = format!("<h1>{}</h1>\n{}", escape(&title), html_table(table));
        if !warnings.is_empty() {
            body += "<ul class=\"warnings\">\n";
            body.extend(
                warnings.iter().map(|warning| format!("<li><b>Warning:</b> {}</li>\n", escape(&warning.message))),
            );
            body += "</ul>\n";
        }
        body += "<dl>\n";
        body.extend(facts.iter().map(|(label, text)| format!("<dt>{label}</dt><dd>{}</dd>\n", escape(text))));
        Self { title, body: body + "</dl>\n" }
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
        let (title, style, body) = (escape(&self.title), include_str!("style.css"), self.body);
        Html(format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n{head}\n<title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n{body}<footer>{footer}</footer>\n</body>\n</html>\n"
        ))
    }
}
