//! Assigns parts and rows to batteries, where a column of ids tells several apart.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::rc::Rc;

use super::gather::{Files, Gathered, gather, gather_parts};
use super::part::{Part, PartList, Skipped};
use super::spool::{Reader, Spool};
use crate::data::DataConfig;
use crate::data::read::files::log_table::{LogTable, SAMPLED_ROWS};
use crate::data::read::table::columns::Want;
use crate::data::read::table::header::Table;
use crate::data::read::table::rows::Rows;
use crate::data::read::table::title::quoted;
use crate::error::{Error, Result, Warning, input, require};

fn rows_of(table: Table, config: &DataConfig, want: Want) -> Result<Rows> {
    Ok(LogTable::new(table, config, want, SAMPLED_ROWS)?.with_any_battery().rows)
}

/// The batteries' ids in a table, in the order of their first rows. Only a table with an id column is read through.
fn ids_in(table: Table, config: &DataConfig, want: Want) -> Result<Vec<String>> {
    let mut rows = rows_of(table, config, want)?;
    if rows.batteries.is_some() {
        rows.lines_by_battery(|_, _| Ok(()))?;
    }
    Ok(rows.batteries.map_or_else(Vec::new, |batteries| batteries.seen))
}

/// The ids in each part. A part that cannot be read is skipped. Fails if no part is left.
fn ids_by_part(list: &mut PartList) -> Result<Vec<Vec<String>>> {
    let mut ids_by_part = Vec::new();
    for part in std::mem::take(&mut list.parts) {
        let config = part.with(|config| config.battery = None).config;
        match part.table().and_then(|table| ids_in(table, &config, part.want)) {
            Ok(ids) => {
                ids_by_part.push(ids);
                list.parts.push(part);
            }
            Err(cause) => list.skipped.push(part.skipped(cause)),
        }
    }
    if list.parts.is_empty() { Err(list.failure()) } else { Ok(ids_by_part) }
}

/// Each id once, in the order in which they come.
fn distinct(ids_by_part: &[Vec<String>]) -> Vec<String> {
    let mut seen = BTreeSet::new();
    ids_by_part.iter().flatten().filter(|id| seen.insert(*id)).cloned().collect()
}

fn without_id(part: &Part) -> Skipped {
    part.skipped(input!("{}: it does not say which of the batteries it is of", part.name.full))
}

/// What to do with several batteries if `--battery` chooses none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfUnchosen {
    Refuse,
    TakeFirst,
}

/// Keeps the parts that have rows of the chosen battery.
pub(crate) fn choose(list: &mut PartList, if_unchosen: IfUnchosen) -> Result<()> {
    let ids = ids_by_part(list)?;
    let all_ids = distinct(&ids);
    let Some(first) = all_ids.first() else { return Ok(()) };
    let name = &list.name;
    let listed = quoted(all_ids.iter().map(String::as_str));
    let requested = list.parts[0].config.battery.clone();
    require!(
        requested.is_some() || all_ids.len() == 1 || if_unchosen == IfUnchosen::TakeFirst,
        "{name}: its parts are of several batteries ({listed}); choose one with --battery, or `track` them all; if \
         they are one battery, give --battery-column none"
    );
    let chosen = requested.unwrap_or_else(|| first.clone());
    require!(all_ids.contains(&chosen), "{name} has no battery `{chosen}`, only {listed}");
    for (part, ids) in std::mem::take(&mut list.parts).into_iter().zip(ids) {
        if ids.contains(&chosen) {
            list.parts.push(part.with(|config| config.battery = Some(chosen.clone())));
        } else if all_ids.len() == 1 {
            list.parts.push(part.with(|config| config.battery = None));
        } else if ids.is_empty() {
            list.skipped.push(without_id(&part));
        }
    }
    list.batteries = all_ids;
    Ok(())
}

/// The two streams of a spool that hold one battery's lines of a table, and the numbers of those lines.
#[derive(Clone, Copy)]
struct BatteryLines {
    text: usize,
    line_numbers: usize,
}

impl BatteryLines {
    fn table(self, spool: &Rc<RefCell<Spool>>, heading: &Table) -> Result<Table> {
        let mut bytes = Vec::new();
        Reader::new(spool, self.line_numbers).read_to_end(&mut bytes).map_err(spool_error)?;
        let numbers = bytes.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes)).collect();
        Ok(heading.with_lines(Box::new(Reader::new(spool, self.text)), numbers))
    }
}

fn spool_error(error: io::Error) -> Error {
    input!("cannot sort the rows by battery in a temporary file: {error}; choose one with --battery")
}

/// Splits the table of `whole` in one pass, and returns each battery's id with a part that has its lines.
fn split_by_battery(whole: &Part, spool: &Rc<RefCell<Spool>>) -> Result<Vec<(String, Part)>> {
    let mut rows = rows_of(whole.table()?, &whole.config, whole.want)?;
    let mut lines_by_index: Vec<BatteryLines> = Vec::new();
    rows.lines_by_battery(|battery, line| {
        let mut spool = spool.borrow_mut();
        while lines_by_index.len() <= battery {
            lines_by_index.push(BatteryLines { text: spool.add_stream(), line_numbers: spool.add_stream() });
        }
        let lines = lines_by_index[battery];
        spool.write(lines.text, line.bytes).map_err(spool_error)?;
        spool.write(lines.text, if line.terminated { b"\n" } else { b"" }).map_err(spool_error)?;
        spool.write(lines.line_numbers, &line.number.to_le_bytes()).map_err(spool_error)
    })?;
    let heading = Rc::new(rows.table.with_lines(Box::new(io::empty()), Vec::new()));
    let single_battery = whole.with(|config| config.battery_column = Some("none".to_owned()));
    let part = |lines: BatteryLines| {
        let spool = spool.clone();
        let heading = heading.clone();
        Part { open: Rc::new(move || lines.table(&spool, &heading)), ..single_battery.clone() }
    };
    let ids = rows.batteries.map_or_else(Vec::new, |batteries| batteries.seen);
    Ok(ids.into_iter().zip(lines_by_index.into_iter().map(part)).collect())
}

pub(crate) struct Battery {
    pub id: String,
    pub parts: PartList,
}

/// The batteries of a source that has several.
pub(crate) struct Fleet {
    /// The batteries, in the order of their first rows.
    pub batteries: Vec<Battery>,
    /// Warnings about the parts that belong to no battery.
    pub warnings: Vec<Warning>,
}

/// Splits a source by battery. Returns `None` if there is one battery, if one is chosen, or if the source has a pipe. A
/// file is read twice, however many batteries it has.
pub(crate) fn fleet(files: Files, config: &DataConfig) -> Result<Option<Fleet>> {
    if config.battery.is_some() || files.has_pipe() {
        return Ok(None);
    }
    let (mut list, ids) = match gather(files, config, Want::Cells)? {
        Gathered::Table(_, table) => {
            let ids = ids_in(*table, config, Want::Cells)?;
            if ids.len() < 2 {
                return Ok(None);
            }
            (gather_parts(files, config, Want::Cells)?, vec![ids])
        }
        Gathered::Parts(mut list) => {
            let ids = ids_by_part(&mut list)?;
            (list, ids)
        }
    };
    let all_ids = distinct(&ids);
    if all_ids.len() < 2 {
        return Ok(None);
    }
    let spool = Rc::default();
    let mut parts_by_id: BTreeMap<String, Vec<Part>> = BTreeMap::new();
    for (part, ids) in list.parts.iter().zip(ids) {
        if ids.is_empty() {
            list.skipped.push(without_id(part));
        } else if let [id] = &ids[..] {
            parts_by_id.entry(id.clone()).or_default().push(part.clone());
        } else {
            for (id, lines) in split_by_battery(part, &spool)? {
                parts_by_id.entry(id).or_default().push(lines);
            }
        }
    }
    let battery = |id: String| {
        let parts = parts_by_id.remove(&id)?;
        let parts =
            PartList { name: list.name.clone(), short_name: list.short_name.clone(), parts, ..PartList::default() };
        Some(Battery { id, parts })
    };
    Ok(Some(Fleet { batteries: all_ids.into_iter().filter_map(battery).collect(), warnings: list.warnings() }))
}
