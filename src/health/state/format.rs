//! The layout of a state's file, format 1. `docs/monitoring.md` describes it. Every later release must read it.
//!
//! The file is a zip archive without compression, which gives each part a checksum. The tables are little-endian
//! numbers, row by row.

use std::io::{self, Read, Seek, Write};

use serde::{Deserialize, Serialize};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::history::{Facts, History};
use super::record::CachedFit;
use super::rows::{BLOCK_BYTES, block_bytes, block_from_bytes, slot_from_row, slot_row, step_from_row, step_row};

const FORMAT: u32 = 1;
const HEADER: &str = "ecmfit-state.json";
const RECORD: &str = "record.json";
const BLOCKS: &str = "blocks.bin";
const STEPS: &str = "steps.f64";
const SLOTS: &str = "slots.f64";
const CELLS: &str = "cells.f32";
const CHUNK_BYTES: usize = 1 << 16;

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    #[serde(flatten)]
    facts: Facts,
}

/// The header's format alone, which is read before the rest.
#[derive(Deserialize)]
struct Version {
    format: u32,
}

fn write_part<W: Write + Seek, const BYTES: usize>(
    zip: &mut ZipWriter<W>,
    name: &str,
    numbers: impl Iterator<Item = [u8; BYTES]>,
) -> io::Result<()> {
    zip.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored))?;
    let mut chunk = Vec::with_capacity(CHUNK_BYTES);
    for number in numbers {
        chunk.extend_from_slice(&number);
        if chunk.len() >= CHUNK_BYTES {
            zip.write_all(&chunk)?;
            chunk.clear();
        }
    }
    zip.write_all(&chunk)
}

pub(super) fn write(out: impl Write + Seek, history: &History, record: Option<&CachedFit>) -> io::Result<()> {
    let mut zip = ZipWriter::new(out);
    let header = serde_json::to_vec(&Header { format: FORMAT, facts: history.facts.clone() })?;
    write_part(&mut zip, HEADER, header.into_iter().map(|byte| [byte]))?;
    let blocks = history.blocks.iter().zip(&history.additions);
    write_part(&mut zip, BLOCKS, blocks.map(|(block, &addition)| block_bytes(block, addition)))?;
    write_part(&mut zip, STEPS, history.steps.iter().flat_map(step_row).map(f64::to_le_bytes))?;
    write_part(&mut zip, SLOTS, history.slots.iter().flat_map(slot_row).map(f64::to_le_bytes))?;
    let cell_values = history.slots.iter().flat_map(|slot| slot.offsets_v.iter().chain(&slot.excess_resistances));
    write_part(&mut zip, CELLS, cell_values.map(|value| value.to_le_bytes()))?;
    if let Some(record) = record {
        write_part(&mut zip, RECORD, record.to_json()?.into_iter().map(|byte| [byte]))?;
    }
    zip.finish()?.flush()
}

fn invalid(why: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.into())
}

/// Calls `take` with each row of a part. Reading to the end checks the part's checksum.
fn read_rows(
    zip: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    row_bytes: usize,
    mut take: impl FnMut(&[u8]),
) -> io::Result<()> {
    let mut part = zip.by_name(name)?;
    let mut chunk = Vec::new();
    loop {
        chunk.clear();
        (&mut part).take((CHUNK_BYTES.div_ceil(row_bytes) * row_bytes) as u64).read_to_end(&mut chunk)?;
        if chunk.is_empty() {
            return Ok(());
        } else if !chunk.len().is_multiple_of(row_bytes) {
            return Err(invalid(format!("`{name}` ends within a row")));
        }
        chunk.chunks_exact(row_bytes).for_each(&mut take);
    }
}

fn read_table<const COLUMNS: usize>(
    zip: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    mut take: impl FnMut([f64; COLUMNS]),
) -> io::Result<()> {
    read_rows(zip, name, COLUMNS * size_of::<f64>(), |row| {
        let numbers = row.as_chunks().0;
        take(std::array::from_fn(|k| f64::from_le_bytes(numbers[k])));
    })
}

fn read_text(zip: &mut ZipArchive<impl Read + Seek>, name: &str) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    zip.by_name(name)?.read_to_end(&mut text)?;
    Ok(text)
}

/// Fills in each slot's values for the cells: first the offsets, and then the excess resistances.
fn read_cells(zip: &mut ZipArchive<impl Read + Seek>, history: &mut History) -> io::Result<()> {
    let cells = history.facts.cell_names.len();
    let mut rows = 0;
    let numbers = |bytes: &[u8]| bytes.as_chunks().0.iter().map(|&number| f32::from_le_bytes(number)).collect();
    read_rows(zip, CELLS, 2 * cells.max(1) * size_of::<f32>(), |row| {
        if let Some(slot) = history.slots.get_mut(rows) {
            let (offsets, resistances) = row.split_at(row.len() / 2);
            slot.offsets_v = numbers(offsets);
            slot.excess_resistances = numbers(resistances);
        }
        rows += 1;
    })?;
    let is_consistent = rows == history.slots.len() && (rows == 0 || cells > 1);
    if is_consistent { Ok(()) } else { Err(invalid("it is damaged: its cell data do not match its hourly data")) }
}

/// The fit is only a cache, so it is no error if this release cannot read it.
pub(super) fn read(file: impl Read + Seek) -> io::Result<(History, Option<CachedFit>)> {
    let mut zip = ZipArchive::new(file).map_err(|_| invalid("it is no state of ecmfit, or is damaged"))?;
    if zip.index_for_name(HEADER).is_none() {
        return Err(invalid("it is no state of ecmfit"));
    }
    let header = read_text(&mut zip, HEADER)?;
    let Version { format } = serde_json::from_slice(&header)?;
    if format != FORMAT {
        return Err(invalid(format!("it has format {format}, which needs a later release of ecmfit")));
    }
    let mut history = History { facts: serde_json::from_slice::<Header>(&header)?.facts, ..History::default() };
    read_rows(&mut zip, BLOCKS, BLOCK_BYTES, |row| {
        let (block, addition) = block_from_bytes(row);
        history.blocks.push(block);
        history.additions.push(addition);
    })?;
    read_table(&mut zip, STEPS, |row| history.steps.push(step_from_row(row)))?;
    read_table(&mut zip, SLOTS, |row| history.slots.push(slot_from_row(row)))?;
    read_cells(&mut zip, &mut history)?;
    let record = read_text(&mut zip, RECORD).ok().and_then(|text| CachedFit::from_json(&text));
    Ok((history, record))
}
