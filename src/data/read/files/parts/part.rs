//! A *part* is one table of a log, from a file or a sheet, which can be opened any number of times.

use std::rc::Rc;

use crate::data::DataConfig;
use crate::data::read::files::stream::Stream;
use crate::data::read::table::columns::Want;
use crate::data::read::table::header::Table;
use crate::data::read::table::open::MINOR;
use crate::error::{Code, Error, Result, Warning};

/// The number of skipped parts that get a warning each. The others are only counted.
const MAX_WARNINGS: usize = 20;

/// What a part is called.
#[derive(Clone)]
pub(crate) struct Name {
    /// The name with its path, for errors.
    pub full: String,
    /// The name without the folders that all parts share. Warnings use it, because they get passed on to other people.
    pub short: String,
    /// The name of the file or the sheet alone.
    pub base: String,
}

/// One table of a log. It holds no open file.
#[derive(Clone)]
pub(crate) struct Part {
    pub name: Name,
    pub is_sheet: bool,
    /// The stored size in bytes.
    pub size: u64,
    /// How to read it.
    pub config: Rc<DataConfig>,
    pub want: Want,
    pub open: Rc<dyn Fn() -> Result<Table>>,
}

impl Part {
    pub fn table(&self) -> Result<Table> {
        (self.open)()
    }

    pub fn stream(&self) -> Result<Stream> {
        Stream::from_table(self.table()?, &self.config, self.want, false)
    }

    /// The same table, read with other settings.
    pub fn with(&self, change: impl FnOnce(&mut DataConfig)) -> Self {
        let mut config = DataConfig::clone(&self.config);
        change(&mut config);
        Self { config: Rc::new(config), ..self.clone() }
    }

    pub fn skipped(&self, cause: Error) -> Skipped {
        Skipped { name: self.name.clone(), is_sheet: self.is_sheet, size: self.size, cause }
    }
}

/// A file or a sheet that is not read.
#[derive(Clone)]
pub(crate) struct Skipped {
    pub name: Name,
    pub is_sheet: bool,
    pub size: u64,
    pub cause: Error,
}

/// The tables of a source, in the order of their names.
#[derive(Clone, Default)]
pub(crate) struct PartList {
    /// The name of the whole source, for errors.
    pub name: String,
    /// That name without folders.
    pub short_name: String,
    pub parts: Vec<Part>,
    pub skipped: Vec<Skipped>,
    /// The ids of all batteries in the source, once one has been chosen.
    pub batteries: Vec<String>,
}

impl PartList {
    /// The error to report if every part was skipped. It is the largest part's, which was most likely meant to be the
    /// log.
    pub fn failure(&self) -> Error {
        let largest = self.skipped.iter().min_by_key(|skipped| std::cmp::Reverse(skipped.size));
        let nothing = || Error::Input(format!("{} has no file that could be a table", self.name));
        largest.map_or_else(nothing, |skipped| skipped.cause.clone())
    }

    /// A warning for each part that was skipped, up to `MAX_WARNINGS`.
    pub fn warnings(&self) -> Vec<Warning> {
        let largest = self.parts.iter().map(|part| part.size).max().unwrap_or(0);
        let warning = |skipped: &Skipped| {
            let Name { full, short, .. } = &skipped.name;
            let cause = skipped.cause.to_string();
            let cause = cause.split_once(&format!("{full}: ")).map_or(cause.as_str(), |(_, cause)| cause);
            // Most workbooks have a sheet of remarks or settings.
            if skipped.is_sheet && MINOR * skipped.size <= largest {
                return Warning::new(Code::OtherTables, format!("{short} has no log, and was passed over"));
            }
            Warning::new(Code::FileSkipped, format!("{short} was left out: {}", cause.replace(full, short)))
        };
        let mut warnings: Vec<Warning> = self.skipped.iter().take(MAX_WARNINGS).map(warning).collect();
        if let Some(next) = self.skipped.get(MAX_WARNINGS) {
            let count = self.skipped.len() - MAX_WARNINGS;
            let message = format!("{count} more parts were left out, from {} on", next.name.short);
            warnings.push(Warning::new(Code::FileSkipped, message));
        }
        warnings
    }
}
