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
    /// Doubles, in the machine's byte order.
    Numbers(PyBackedBytes),
    Words(Vec<String>),
}

#[derive(FromPyObject)]
pub enum Data {
    Log(Py<Log>),
    Path(PathBuf),
    /// Titles with their columns, which are equally long.
    Table(Vec<(String, Column)>),
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " "))
}

/// Every number reads back as exactly itself.
fn as_text(table: &[(String, Column)]) -> Vec<u8> {
    let titles: Vec<String> = table.iter().map(|(title, _)| quoted(title)).collect();
    let mut text = format!("{}\n", titles.join("\t")).into_bytes();
    let length = |column: &Column| match column {
        Column::Numbers(bytes) => bytes.len() / size_of::<f64>(),
        Column::Words(words) => words.len(),
    };
    for row in 0..table.iter().map(|(_, column)| length(column)).min().unwrap_or(0) {
        for (_, column) in table {
            let written = match column {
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
            Self::Table(table) => work(Source::bytes("the table", &as_text(table))),
        }
    }

    pub fn read(&self, estimator: &Estimator) -> ecmfit::Result<Arc<ecmfit::Log>> {
        self.with_source(|source| estimator.read(source)).map(Arc::new)
    }
}
