//! Which parts belong to which battery, where a column of ids tells several apart.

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

/// In the order of their first rows. Only a table with an id column is read through.
fn ids_in(table: Table, config: &DataConfig, want: Want) -> Result<Vec<String>> {
    let mut rows = rows_of(table, config, want)?;
    if rows.batteries.is_some() {
        rows.lines_by_battery(|_, _| Ok(()))?;
    }
    Ok(rows.batteries.map_or_else(Vec::new, |batteries| batteries.seen))
}

/// The ids in each part. One that cannot be read is left out, and it fails if none is left.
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
pub(crate) enum Unchosen {
    Refuse,
    TakeFirst,
}

/// Keeps the parts that have rows of the chosen battery.
pub(crate) fn choose(list: &mut PartList, unchosen: Unchosen) -> Result<()> {
    let ids = ids_by_part(list)?;
    let all = distinct(&ids);
    let Some(first) = all.first() else { return Ok(()) };
    let name = &list.name;
    let listed = quoted(all.iter().map(String::as_str));
    let given = list.parts[0].config.battery.clone();
    require!(
        given.is_some() || all.len() == 1 || unchosen == Unchosen::TakeFirst,
        "{name}: its parts are of several batteries ({listed}); choose one with --battery, or `track` them all; if \
         they are one battery, give --battery-column none"
    );
    let chosen = given.unwrap_or_else(|| first.clone());
    require!(all.contains(&chosen), "{name} has no battery `{chosen}`, only {listed}");
    for (part, ids) in std::mem::take(&mut list.parts).into_iter().zip(ids) {
        if ids.contains(&chosen) {
            list.parts.push(part.with(|config| config.battery = Some(chosen.clone())));
        } else if all.len() == 1 {
            list.parts.push(part.with(|config| config.battery = None));
        } else if ids.is_empty() {
            list.skipped.push(without_id(&part));
        }
    }
    list.batteries = all;
    Ok(())
}

/// The streams of a spool that have one battery's lines of a table, and their numbers in that table.
#[derive(Clone, Copy)]
struct Share {
    text: usize,
    line_numbers: usize,
}

impl Share {
    fn table(self, spool: &Rc<RefCell<Spool>>, heading: &Table) -> Result<Table> {
        let mut bytes = Vec::new();
        Reader::new(spool, self.line_numbers).read_to_end(&mut bytes).map_err(no_room)?;
        let numbers = bytes.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes)).collect();
        Ok(heading.with_lines(Box::new(Reader::new(spool, self.text)), numbers))
    }
}

fn no_room(error: io::Error) -> Error {
    input!("cannot sort the rows by battery in a temporary file: {error}; choose one with --battery")
}

/// Makes a part of each battery's lines, in one pass. `whole` says what the table is called and how it is read.
fn deal(whole: &Part, spool: &Rc<RefCell<Spool>>) -> Result<Vec<(String, Part)>> {
    let mut rows = rows_of(whole.table()?, &whole.config, whole.want)?;
    let mut shares: Vec<Share> = Vec::new();
    rows.lines_by_battery(|battery, line| {
        let mut spool = spool.borrow_mut();
        while shares.len() <= battery {
            shares.push(Share { text: spool.add_stream(), line_numbers: spool.add_stream() });
        }
        let share = shares[battery];
        spool.write(share.text, line.bytes).map_err(no_room)?;
        spool.write(share.text, if line.terminated { b"\n" } else { b"" }).map_err(no_room)?;
        spool.write(share.line_numbers, &line.number.to_le_bytes()).map_err(no_room)
    })?;
    let heading = Rc::new(rows.table.with_lines(Box::new(io::empty()), Vec::new()));
    let of_one = whole.with(|config| config.battery_column = Some("none".to_owned()));
    let part = |share: Share| {
        let spool = spool.clone();
        let heading = heading.clone();
        Part { open: Rc::new(move || share.table(&spool, &heading)), ..of_one.clone() }
    };
    let ids = rows.batteries.map_or_else(Vec::new, |batteries| batteries.seen);
    Ok(ids.into_iter().zip(shares.into_iter().map(part)).collect())
}

pub(crate) struct Battery {
    pub id: String,
    pub parts: PartList,
}

/// The batteries of a source that has several.
pub(crate) struct Fleet {
    /// In the order of their first rows.
    pub batteries: Vec<Battery>,
    /// Of the parts that are no battery's.
    pub warnings: Vec<Warning>,
}

/// `None` if there is one battery, or if one is chosen. A file is read twice, however many it has.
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
    let all = distinct(&ids);
    if all.len() < 2 {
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
            for (id, share) in deal(part, &spool)? {
                parts_by_id.entry(id).or_default().push(share);
            }
        }
    }
    let battery = |id: String| {
        let parts = parts_by_id.remove(&id)?;
        let parts =
            PartList { name: list.name.clone(), short_name: list.short_name.clone(), parts, ..PartList::default() };
        Some(Battery { id, parts })
    };
    Ok(Some(Fleet { batteries: all.into_iter().filter_map(battery).collect(), warnings: list.warnings() }))
}
