//! Reads the log in some files, whole or in batches. The log is one table, or several tables that are joined.

use std::rc::Rc;

use super::joined::plan::{Plan, plan};
use super::joined::whole::Joined;
use super::log_table::{LogTable, SAMPLED_ROWS};
use super::parts::batteries::{IfUnchosen, choose};
use super::parts::gather::{Files, Gathered, gather};
use super::stream::Stream;
use crate::data::read::table::columns::Want;
use crate::data::read::table::header::Table;
use crate::data::{DataConfig, Episodes, Log};
use crate::error::{Result, Warning, input, require};

pub(super) enum Tables {
    /// A single table, and the settings to read it with.
    One(Box<Table>, Rc<DataConfig>),
    Several(Box<Joined>),
}

/// A log that has been found, and is yet to be read.
pub(super) struct LocatedLog {
    pub tables: Tables,
    /// The name with its path, for errors.
    pub name: String,
    /// The name without folders, for reports.
    pub short_name: String,
    /// Warnings about the files and sheets that were skipped.
    pub notes: Vec<Warning>,
    /// The ids in all parts, if there are several parts.
    pub batteries: Vec<String>,
}

impl LocatedLog {
    pub fn in_files(files: Files, config: &DataConfig, want: Want, if_unchosen: IfUnchosen) -> Result<Self> {
        let mut list = match gather(files, config, want)? {
            Gathered::Parts(list) => list,
            Gathered::Table(input, table) => {
                return Ok(Self {
                    tables: Tables::One(table, Rc::new(config.clone())),
                    name: input.name(),
                    short_name: input.short_name(),
                    notes: Vec::new(),
                    batteries: Vec::new(),
                });
            }
        };
        let mut notes = Vec::new();
        if list.parts.len() > 1 {
            choose(&mut list, if_unchosen)?;
        }
        let plan = match &list.parts[..] {
            [only] => Plan::One(only.clone()),
            _ => plan(&mut list, config, &mut notes)?,
        };
        let tables = match plan {
            Plan::One(part) => Tables::One(Box::new(part.table()?), part.config),
            Plan::Several(joined) => Tables::Several(joined),
        };
        notes.extend(list.warnings());
        Ok(Self { tables, name: list.name, short_name: list.short_name, notes, batteries: list.batteries })
    }
}

/// All the batches that `next` gives, as one log. `name` is for messages.
pub(super) fn collect(name: &str, mut next: impl FnMut() -> Result<Option<Log>>) -> Result<Log> {
    let mut log = Log::default();
    while let Some(rows) = next()? {
        log.append(rows);
    }
    require!(log.len() >= 2, "{name}: too few rows: its parts have only {} between them", log.len());
    Ok(log)
}

/// A whole log, cut to `--from` and `--until`.
pub(crate) fn read_log<'a>(files: impl Into<Files<'a>>, config: &DataConfig, want: Want) -> Result<Log> {
    let located = LocatedLog::in_files(files.into(), config, want, IfUnchosen::Refuse)?;
    let mut log = match located.tables {
        Tables::One(table, config) => {
            let (mut stream, log) = Stream::whole(LogTable::new(*table, &config, want, SAMPLED_ROWS)?, &config, true)?;
            Log { episodes: Some(stream.episodes()), ..stream.averaged(log) }
        }
        Tables::Several(mut joined) => {
            let log = collect(&located.name, || joined.next())?;
            Log { warnings: joined.warnings(), episodes: Some(joined.episodes()), ..log }
        }
    };
    log.name = Some(located.short_name);
    log.warnings.extend(located.notes);
    let mut log = log.cut(&config.span()?).map_err(|error| input!("{}: {error}", located.name))?;
    log.warnings.splice(..0, log.alarm_warnings(log.episodes.clone().unwrap_or_default()));
    Ok(log)
}

enum Rows {
    One(Box<Stream>),
    Several(Box<Joined>),
}

/// A log in batches of bounded size, or a live feed row by row.
pub(crate) struct LogStream {
    rows: Rows,
    name: String,
    notes: Vec<Warning>,
}

impl LogStream {
    pub fn open(files: Files, config: &DataConfig, want: Want) -> Result<Self> {
        Self::open_as(files, config, want, files.is_live())
    }

    /// Opens the files as if they came through a pipe.
    #[cfg(test)]
    pub fn live<'a>(files: impl Into<Files<'a>>, config: &DataConfig, want: Want) -> Result<Self> {
        Self::open_as(files.into(), config, want, true)
    }

    fn open_as(files: Files, config: &DataConfig, want: Want, is_live: bool) -> Result<Self> {
        let located = LocatedLog::in_files(files, config, want, IfUnchosen::Refuse)?;
        let rows = match located.tables {
            Tables::One(table, config) => Rows::One(Box::new(Stream::from_table(*table, &config, want, is_live)?)),
            Tables::Several(joined) => Rows::Several(joined),
        };
        Ok(Self { rows, name: located.short_name, notes: located.notes })
    }

    /// Returns the next batch, which may be empty, or `None` at the end. A gap at index 0 lies before the batch.
    pub fn next(&mut self) -> Result<Option<Log>> {
        let rows = match &mut self.rows {
            Rows::One(stream) => stream.next()?,
            Rows::Several(joined) => joined.next()?,
        };
        Ok(rows.map(|rows| Log { name: Some(self.name.clone()), ..rows }))
    }

    pub fn episodes(&self) -> Episodes {
        match &self.rows {
            Rows::One(stream) => stream.episodes(),
            Rows::Several(joined) => joined.episodes(),
        }
    }

    /// What has been repaired or assumed so far.
    pub fn warnings(&self) -> Vec<Warning> {
        let row_warnings = match &self.rows {
            Rows::One(stream) => stream.warnings(),
            Rows::Several(joined) => joined.warnings(),
        };
        [row_warnings, self.notes.clone()].concat()
    }
}
