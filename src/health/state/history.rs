//! The history: the merged digests of all of a battery's logs. Each digest that is merged is an *addition*. Stored
//! blocks do not change when more are added, so the order of the additions does not matter.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::rows::as_stored;
use crate::data::{Episodes, Epoch};
use crate::error::{Level, Result, Warning, require};
use crate::health::blocks::Block;
use crate::health::digest::Digest;
use crate::health::slots::Slot;
use crate::health::steps::StepResponse;
use crate::numeric::finite_median;

/// Two additions follow each other without a gap if they are no more than this many rows apart.
const SEAM_ROWS: f64 = 2.5;
/// No battery's voltage changes by this factor between full and empty, so a larger ratio means another battery.
const MAX_VOLTAGE_RATIO: f64 = 2.0;

/// A file's size and modification time, which tell whether it has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::health) struct Stamp {
    pub bytes: u64,
    pub modified_ns: u64,
}

/// The part of a history that is stored as JSON.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(in crate::health) struct Facts {
    /// The calendar with its origin at Unix time 0, if the logs have dates.
    pub epoch: Option<Epoch>,
    /// How many voltage columns were added up to give the battery's voltage.
    pub added_voltages: usize,
    pub cell_names: Vec<String>,
    pub has_only_extremes: bool,
    /// The median time between rows of each chunk, sorted.
    pub rows_s: Vec<f64>,
    /// How many digests have been added.
    pub additions: u32,
    pub episodes: Episodes,
    /// The last warning of each code, and the notes of the last addition.
    pub warnings: Vec<Warning>,
    /// The files that were read whole, by their canonical paths.
    pub files: BTreeMap<String, Stamp>,
}

/// Its times are Unix times if the logs have dates, and otherwise as the logs have them. Each block's charges count
/// from the start of that block.
#[derive(Clone, Default)]
pub(in crate::health) struct History {
    pub facts: Facts,
    pub blocks: Vec<Block>,
    /// For each block, the number of the addition that it came with.
    pub additions: Vec<u32>,
    pub steps: Vec<StepResponse>,
    pub slots: Vec<Slot>,
}

fn shift_charge(block: &mut Block, shift_as: f64) {
    block.charge_as += shift_as;
    block.charge_range_as = block.charge_range_as.map(|charge_as| charge_as + shift_as);
}

/// The median voltage of a sample of the blocks.
fn median_voltage_v(blocks: &[Block]) -> f64 {
    const SAMPLED: usize = 500;
    let sampled = blocks.iter().step_by(blocks.len() / SAMPLED + 1);
    finite_median(sampled.map(|block| block.voltage_v))
}

/// Reorders each slot's values from the order of `old_names` to that of `names`. A cell that a slot lacks gets NaN.
fn reorder_cells(slots: &mut [Slot], old_names: &[String], names: &[String]) {
    if old_names == names {
        return;
    }
    let old_indices: Vec<Option<usize>> =
        names.iter().map(|name| old_names.iter().position(|old| old == name)).collect();
    let reorder =
        |values: &[f32]| old_indices.iter().map(|index| index.map_or(f32::NAN, |index| values[index])).collect();
    for slot in slots {
        slot.offsets_v = reorder(&slot.offsets_v);
        slot.excess_resistances = reorder(&slot.excess_resistances);
    }
}

impl History {
    pub fn is_empty(&self) -> bool {
        self.facts.additions == 0
    }

    /// Fails if the digest cannot be of the same battery, or cannot be put on the same clock.
    fn check(&self, digest: &Digest) -> Result<()> {
        let facts = &self.facts;
        require!(
            self.is_empty() || facts.epoch.is_some() == digest.epoch.is_some(),
            "either the state or this log has dates, but not both, so they cannot be put in order"
        );
        let known_v = median_voltage_v(&self.blocks).abs();
        let new_v = median_voltage_v(&digest.blocks).abs();
        let is_other_battery = known_v > MAX_VOLTAGE_RATIO * new_v || new_v > MAX_VOLTAGE_RATIO * known_v;
        require!(
            !is_other_battery,
            "the state is of a battery near {known_v:.1} V, and this log is near {new_v:.1} V; give each battery a state of its own"
        );
        require!(
            facts.cell_names.is_empty()
                || digest.cell_names.is_empty()
                || digest.cell_names.iter().any(|name| facts.cell_names.contains(name)),
            "the state has cells such as `{}`, and this log has none of them; give each battery a state of its own",
            facts.cell_names[0]
        );
        Ok(())
    }

    /// Takes the union of the cells' names, and moves the digest's slots into the history.
    fn add_cells(&mut self, digest: &mut Digest) {
        let mut names = self.facts.cell_names.clone();
        names.extend(digest.cell_names.iter().filter(|name| !self.facts.cell_names.contains(name)).cloned());
        if !self.facts.has_only_extremes {
            for missing in names.iter().filter(|name| !digest.cell_names.contains(name)) {
                digest.episodes.add_missing_cell(missing);
            }
        }
        reorder_cells(&mut self.slots, &self.facts.cell_names, &names);
        reorder_cells(&mut digest.slots, &digest.cell_names, &names);
        self.facts.cell_names = names;
        self.facts.has_only_extremes |= digest.has_only_extremes;
        for slot in &mut digest.slots {
            slot.start_s += digest.origin_s;
            slot.end_s += digest.origin_s;
        }
        self.slots.append(&mut digest.slots);
        self.slots.sort_by(|a, b| a.start_s.total_cmp(&b.start_s));
    }

    fn add_blocks(&mut self, blocks: Vec<Block>, origin_s: f64) {
        let mut start_as = 0.0;
        for mut block in blocks {
            block.start_s += origin_s;
            shift_charge(&mut block, -start_as);
            start_as += block.current_a() * block.duration_s;
            self.blocks.push(as_stored(&block));
            self.additions.push(self.facts.additions);
        }
        if !self.blocks.is_sorted_by(|a, b| a.start_s <= b.start_s) {
            let mut numbered: Vec<(Block, u32)> =
                self.blocks.iter().copied().zip(self.additions.iter().copied()).collect();
            numbered.sort_by(|a, b| a.0.start_s.total_cmp(&b.0.start_s));
            (self.blocks, self.additions) = numbered.into_iter().unzip();
        }
    }

    /// Adds a digest of rows that the history does not hold. Returns whether it had anything new.
    pub fn add(&mut self, mut digest: Digest) -> Result<bool> {
        if digest.episodes.span_s().is_none() {
            return Ok(false);
        }
        self.check(&digest)?;
        if digest.blocks.is_empty() {
            // Without blocks, the next run cannot tell that it has seen these rows, and could add their slots again.
            digest.slots.clear();
        }
        self.add_cells(&mut digest);
        let earlier_episodes = self.facts.episodes.clone();
        self.facts.episodes.merge(digest.episodes.shifted(digest.origin_s));
        if digest.blocks.is_empty() && earlier_episodes == self.facts.episodes {
            return Ok(false);
        }

        self.add_blocks(digest.blocks, digest.origin_s);
        self.steps
            .extend(digest.steps.iter().map(|step| StepResponse { time_s: step.time_s + digest.origin_s, ..*step }));
        self.steps.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        let facts = &mut self.facts;
        facts.epoch = facts.epoch.or(digest.epoch.map(|epoch| Epoch { unix_s: 0.0, ..epoch }));
        facts.added_voltages = facts.added_voltages.max(digest.summed_voltages);
        facts.rows_s.extend(digest.rows_s);
        facts.rows_s.sort_by(f64::total_cmp);
        let is_repeated = |earlier: &Warning| digest.warnings.iter().any(|warning| warning.code == earlier.code);
        facts.warnings.retain(|earlier| earlier.level == Level::Warning && !is_repeated(earlier));
        facts.warnings.extend(digest.warnings);
        facts.additions += 1;
        Ok(true)
    }

    /// The whole history as one digest. If two additions follow each other without a gap, the last block of the first
    /// is extended over the time between them.
    pub fn digest(&self, name: &str) -> Digest {
        let facts = &self.facts;
        let first_row_s = facts.episodes.span_s().map_or(0.0, |[first_s, _]| first_s);
        let origin_s = self.blocks.first().map_or(first_row_s, |first| first.start_s.min(first_row_s));
        let median_row_s = facts.rows_s.get(facts.rows_s.len() / 2).copied().unwrap_or(0.0);
        let seam_s = SEAM_ROWS * median_row_s;
        let mut blocks = self.blocks.clone();
        let mut start_as = 0.0;
        for k in 0..blocks.len() {
            let between_s = blocks.get(k + 1).map_or(f64::INFINITY, |next| next.start_s - blocks[k].end_s());
            if between_s <= seam_s && self.additions[k] != self.additions[k + 1] {
                blocks[k].lengthen(between_s);
                blocks[k + 1].follows_gap = false;
            }
            blocks[k].start_s -= origin_s;
            shift_charge(&mut blocks[k], start_as);
            start_as += blocks[k].current_a() * blocks[k].duration_s;
        }
        Digest {
            name: name.to_owned(),
            origin_s,
            epoch: facts.epoch.map(|epoch| epoch.later(origin_s)),
            summed_voltages: facts.added_voltages,
            blocks,
            steps: self.steps.iter().map(|step| StepResponse { time_s: step.time_s - origin_s, ..*step }).collect(),
            rows_s: facts.rows_s.clone(),
            cell_names: facts.cell_names.clone(),
            has_only_extremes: facts.has_only_extremes,
            slots: self
                .slots
                .iter()
                .map(|slot| Slot { start_s: slot.start_s - origin_s, end_s: slot.end_s - origin_s, ..slot.clone() })
                .collect(),
            episodes: facts.episodes.clone().shifted(-origin_s),
            warnings: facts.warnings.clone(),
            lacks_sign: false,
        }
    }
}
