//! What Python passes for a log. Arrays go through the same reader as files, for the same names,
//! units, signs and repairs.

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use ecmfit::{Estimator, Source};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::results::Log;

#[derive(FromPyObject)]
pub enum Column {
    /// In the machine's byte order.
    Numbers(PyBackedBytes),
    Words(Vec<String>),
}

#[derive(FromPyObject)]
pub enum Data {
    Log(Py<Log>),
    Path(PathBuf),
    /// Its columns are equally long.
    Table(Vec<Titled>),
    /// The parts of one log.
    Paths(Vec<PathBuf>),
}

/// A title, a kind and a column. Numbers of the kinds `seconds` and `singles` are lengths of time, and in single precision.
#[derive(FromPyObject)]
pub struct Titled(String, String, Column);

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " "))
}

/// Every number reads back as exactly itself.
fn as_text(table: &[Titled]) -> Vec<u8> {
    let titles: Vec<String> = table.iter().map(|Titled(title, ..)| quoted(title)).collect();
    let mut text = format!("{}\n", titles.join("\t")).into_bytes();
    // A row of units outweighs the titles.
    let units: Vec<&str> = table.iter().map(|Titled(_, kind, _)| if kind == "seconds" { "s" } else { "" }).collect();
    if units.contains(&"s") {
        text.extend(format!("{}\n", units.join("\t")).bytes());
    }
    let length = |Titled(_, kind, column): &Titled| match column {
        Column::Numbers(bytes) => bytes.len() / if kind == "singles" { size_of::<f32>() } else { size_of::<f64>() },
        Column::Words(words) => words.len(),
    };
    for row in 0..table.iter().map(length).min().unwrap_or(0) {
        for Titled(_, kind, column) in table {
            let written = match column {
                Column::Numbers(bytes) if kind == "singles" => {
                    write!(text, "{:?}\t", f32::from_ne_bytes(bytes.as_chunks().0[row]))
                }
                Column::Numbers(bytes) => write!(text, "{:?}\t", f64::from_ne_bytes(bytes.as_chunks().0[row])),
                Column::Words(words) => write!(text, "{}\t", quoted(&words[row])),
            };
            written.expect("memory takes any text");
        }
        text.pop();
        text.push(b'\n');
    }
    text
}

impl Data {
    pub fn with_source<T>(&self, work: impl FnOnce(Source) -> T) -> T {
        match self {
            Self::Log(log) => work((&*log.get().0).into()),
            Self::Path(path) => work(path.into()),
            Self::Paths(paths) => work(Source::paths(paths)),
            Self::Table(table) => work(Source::bytes("the table", &as_text(table))),
        }
    }

    pub fn read(&self, estimator: &Estimator) -> ecmfit::Result<Arc<ecmfit::Log>> {
        self.with_source(|source| estimator.read(source)).map(Arc::new)
    }
}
