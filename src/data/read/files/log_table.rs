//! A log's table with its columns chosen, ready to give rows.

use crate::data::DataConfig;
use crate::data::config::Discharge;
use crate::data::read::table::batteries::Batteries;
use crate::data::read::table::columns::{Selection, Want};
use crate::data::read::table::header::Table;
use crate::data::read::table::long_form::by_time;
use crate::data::read::table::rows::{Rows, Wanted};
use crate::data::read::table::title::quoted;
use crate::data::read::table::vendors::format_of;
use crate::error::{Code, Result, Warning, input};

/// The number of first rows from which the format of a file's columns is inferred.
pub(super) const SAMPLED_ROWS: usize = 1000;

pub(super) struct LogTable {
    pub rows: Rows,
    pub selection: Selection,
    /// The name of the vendor's format and its sign of a discharge, if the format defines one.
    pub format: Option<(&'static str, Discharge)>,
}

/// Says which sheets or files were not read because they sum up the log.
pub(super) fn summary_note(names: &[String]) -> Option<Warning> {
    let listed = quoted(names.iter().map(String::as_str));
    let message = format!("{listed} was taken for a summary, and passed over; --sheet reads it");
    (!names.is_empty()).then(|| Warning::new(Code::OtherTables, message))
}

impl LogTable {
    /// Chooses the columns, from the titles and up to `sampled_rows` rows. A long-format table is pivoted first.
    pub fn new(mut table: Table, config: &DataConfig, want: Want, sampled_rows: usize) -> Result<Self> {
        let mut sample = table.sample(sampled_rows)?;
        if let Some(wide) = by_time(&mut table, &sample, config, want)? {
            table = wide;
            sample = table.sample(sampled_rows)?;
        }
        let named = |error| input!("{}: {error}", table.name);
        let mut selection = Selection::new(&table.titles, &sample, config, want).map_err(named)?;
        // A message with nothing but cells would become a row that a fit has no use for.
        if table.kind == "JSON" && want != Want::Health {
            selection.monitored.clear();
        }
        let batteries = Batteries::in_table(&mut table, &sample, config, &selection)?;

        if config.sheet.is_some() && !table.is_part {
            selection
                .notes
                .push(Warning::unused_setting("data.sheet", "the file is no workbook, archive or MATLAB file"));
        }
        selection.notes.extend(summary_note(&table.passed_over));
        let time = &selection.time;
        let wall_clock = selection.wall_clock.as_ref();
        let mode = selection.mode.as_ref();
        let wanted = Wanted { time, wall_clock, values: selection.values().cloned().collect(), mode, batteries };
        Ok(Self { format: format_of(&table.titles), rows: Rows::new(table, &sample, wanted, config), selection })
    }

    /// Reads the first battery, if there are several, and does not ask which.
    pub fn with_any_battery(mut self) -> Self {
        self.rows.batteries.iter_mut().for_each(|batteries| batteries.tolerates_others = true);
        self
    }
}
