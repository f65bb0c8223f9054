//! The log in some files: one table, or several that are joined.

use std::rc::Rc;

use super::joined::plan::{Plan, plan};
use super::joined::whole::Joined;
use super::log_table::{LogTable, SAMPLED_ROWS};
use super::parts::batteries::{Unchosen, choose};
use super::parts::gather::{Files, Gathered, gather};
use super::stream::Stream;
use crate::data::read::table::columns::Want;
use crate::data::read::table::header::Table;
use crate::data::{DataConfig, Episodes, Log};
use crate::error::{Result, Warning, input, require};

pub(super) enum Tables {
    /// With the settings to read it by.
    One(Box<Table>, Rc<DataConfig>),
    Several(Box<Joined>),
}

/// A log that has been found, and is yet to be read.
pub(super) struct Found {
    pub tables: Tables,
    /// For errors.
    pub name: String,
    /// For reports.
    pub short_name: String,
    /// Of what was passed over.
    pub notes: Vec<Warning>,
    /// The ids in all parts, if there are several parts.
    pub batteries: Vec<String>,
}

impl Found {
    pub fn in_files(files: Files, config: &DataConfig, want: Want, unchosen: Unchosen) -> Result<Self> {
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
            choose(&mut list, unchosen)?;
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
    let found = Found::in_files(files.into(), config, want, Unchosen::Refuse)?;
    let mut log = match found.tables {
        Tables::One(table, config) => {
            let (mut stream, log) = Stream::whole(LogTable::new(*table, &config, want, SAMPLED_ROWS)?, &config, true)?;
            Log { episodes: Some(stream.episodes()), ..stream.averaged(log) }
        }
        Tables::Several(mut joined) => {
            let log = collect(&found.name, || joined.next())?;
            Log { warnings: joined.warnings(), episodes: Some(joined.episodes()), ..log }
        }
    };
    log.name = Some(found.short_name);
    log.warnings.extend(found.notes);
    let mut log = log.cut(&config.span()?).map_err(|error| input!("{}: {error}", found.name))?;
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

    /// As if it came through a pipe.
    #[cfg(test)]
    pub fn live<'a>(files: impl Into<Files<'a>>, config: &DataConfig, want: Want) -> Result<Self> {
        Self::open_as(files.into(), config, want, true)
    }

    fn open_as(files: Files, config: &DataConfig, want: Want, is_live: bool) -> Result<Self> {
        let found = Found::in_files(files, config, want, Unchosen::Refuse)?;
        let rows = match found.tables {
            Tables::One(table, config) => Rows::One(Box::new(Stream::of_table(*table, &config, want, is_live)?)),
            Tables::Several(joined) => Rows::Several(joined),
        };
        Ok(Self { rows, name: found.short_name, notes: found.notes })
    }

    /// The next rows, of which there may be none yet. A gap at 0 lies before them.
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
        let of_rows = match &self.rows {
            Rows::One(stream) => stream.warnings(),
            Rows::Several(joined) => joined.warnings(),
        };
        [of_rows, self.notes.clone()].concat()
    }
}
