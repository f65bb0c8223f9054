//! The columns of a state's tables, in format 1.

use crate::health::blocks::{Block, RowReading};
use crate::health::result::Throughput;
use crate::health::slots::Slot;
use crate::health::steps::{RESPONSE_ROWS, StepResponse};

/// A block is stored as its start in an `f64`, and then this many `f32`. Blocks are most of a state, and no sensor has
/// seven digits.
const BLOCK_SINGLES: usize = 18;
pub(super) const BLOCK_BYTES: usize = size_of::<f64>() + BLOCK_SINGLES * size_of::<f32>();
const STEP_COLUMNS: usize = 9 + RESPONSE_ROWS;
const SLOT_COLUMNS: usize = 8;

pub(super) fn block_bytes(block: &Block, addition: u32) -> [u8; BLOCK_BYTES] {
    let singles: [f64; BLOCK_SINGLES] = [
        addition.into(),
        block.duration_s,
        block.follows_gap.into(),
        block.starts_idle.into(),
        block.charge_as,
        block.charge_range_as[0],
        block.charge_range_as[1],
        block.voltage_v,
        block.lowest.voltage_v,
        block.lowest.current_a,
        block.highest.voltage_v,
        block.highest.current_a,
        block.temperature_c,
        block.soc,
        block.throughput.charged_ah,
        block.throughput.discharged_ah,
        block.throughput.charged_wh,
        block.throughput.discharged_wh,
    ];
    let mut bytes = [0; BLOCK_BYTES];
    let (start, rest) = bytes.split_at_mut(size_of::<f64>());
    start.copy_from_slice(&block.start_s.to_le_bytes());
    for (field, single) in rest.as_chunks_mut().0.iter_mut().zip(singles) {
        *field = (single as f32).to_le_bytes();
    }
    bytes
}

/// Decodes a block and the number of its addition. `bytes` must be [`BLOCK_BYTES`] long.
pub(super) fn block_from_bytes(bytes: &[u8]) -> (Block, u32) {
    let (start, rest) = bytes.split_first_chunk().expect("a row has its start");
    let single = |column: usize| f64::from(f32::from_le_bytes(rest.as_chunks().0[column]));
    let block = Block {
        start_s: f64::from_le_bytes(*start),
        duration_s: single(1),
        follows_gap: single(2) > 0.0,
        starts_idle: single(3) > 0.0,
        charge_as: single(4),
        charge_range_as: [single(5), single(6)],
        voltage_v: single(7),
        lowest: RowReading { voltage_v: single(8), current_a: single(9) },
        highest: RowReading { voltage_v: single(10), current_a: single(11) },
        temperature_c: single(12),
        soc: single(13),
        throughput: Throughput {
            charged_ah: single(14),
            discharged_ah: single(15),
            charged_wh: single(16),
            discharged_wh: single(17),
        },
    };
    (block, single(0) as u32)
}

/// Rounds a block to the stored precision, so that this run sees what the next run will read.
pub(super) fn as_stored(block: &Block) -> Block {
    block_from_bytes(&block_bytes(block, 0)).0
}

pub(super) fn step_row(step: &StepResponse) -> [f64; STEP_COLUMNS] {
    let scalars = [
        step.time_s,
        step.row_s,
        step.resistance_ohm,
        step.error_ohm,
        step.excitation_a,
        step.current_a,
        step.square_current_a2,
        step.voltage_v,
        step.temperature_c,
    ];
    let mut row = [0.0; STEP_COLUMNS];
    row[..scalars.len()].copy_from_slice(&scalars);
    row[scalars.len()..].copy_from_slice(&step.by_row_ohm);
    row
}

pub(super) fn step_from_row(row: [f64; STEP_COLUMNS]) -> StepResponse {
    let [
        time_s,
        row_s,
        resistance_ohm,
        error_ohm,
        excitation_a,
        current_a,
        square_current_a2,
        voltage_v,
        temperature_c,
        by_row_ohm @ ..,
    ] = row;
    StepResponse {
        time_s,
        row_s,
        by_row_ohm,
        resistance_ohm,
        error_ohm,
        excitation_a,
        current_a,
        square_current_a2,
        voltage_v,
        temperature_c,
    }
}

pub(super) fn slot_row(slot: &Slot) -> [f64; SLOT_COLUMNS] {
    [
        slot.start_s,
        slot.end_s,
        slot.logged_s,
        slot.current_a,
        slot.abs_current_a,
        slot.voltage_v,
        slot.excitation_a2,
        slot.resistance_ohm,
    ]
}

/// Decodes a slot without its values for the cells, which are in a separate table.
pub(super) fn slot_from_row(row: [f64; SLOT_COLUMNS]) -> Slot {
    let [start_s, end_s, logged_s, current_a, abs_current_a, voltage_v, excitation_a2, resistance_ohm] = row;
    Slot {
        start_s,
        end_s,
        logged_s,
        current_a,
        abs_current_a,
        voltage_v,
        excitation_a2,
        resistance_ohm,
        offsets_v: Vec::new(),
        excess_resistances: Vec::new(),
    }
}
