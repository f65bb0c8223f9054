//! Repairs a current whose sign reverses within a log, as after a new firmware or a shunt that was rewired.
//!
//! Each block of rows in which the load moves gives a least-squares slope of the voltage's changes against the
//! current's. Where that slope changes its sign and keeps its size, the current is negated from there on, so the log
//! keeps its first convention. The row of the reversal is a change point, found by least absolute deviations.

use std::ops::Range;

use super::response::{Change, STRONG_CORRELATION, correlation, is_drift};
use crate::data::Log;
use crate::error::{Code, Result, Warning, require};
use crate::numeric::{median, range};

/// The rows in a block: enough for a correlation, and few enough to notice a reversal soon.
const BLOCK_ROWS: usize = 64;
/// Changes are taken over this many rows, so that they still correlate if one channel is a row late.
const LAG: usize = 4;
/// The number of blocks that establish a sign, if no block between them contradicts it.
const BLOCKS_TO_AGREE: usize = 3;
/// Two slopes are similar within this factor. Cold and age change a resistance by less, while noise that two sensors
/// share differs by more.
const MAX_SIMILAR_RATIO: f64 = 10.0;
/// After a block that agrees, up to this many rows are skipped to save time, and at most a fifth of those left.
const SKIPPED_ROWS: usize = 32 * BLOCK_ROWS;
/// The most reversals that are repaired. A sign that changes more often is not a matter of convention.
const MAX_REVERSALS: usize = 4;

/// The least-squares slope, through the origin, of the voltage's changes against the current's in one block.
#[derive(Clone, Copy)]
struct Slope {
    ohm: f64,
    /// The RMS of the current's changes.
    rms_change_a: f64,
}

impl Slope {
    fn of(changes: &[Change]) -> Self {
        let squares: f64 = changes.iter().map(|change| change.di * change.di).sum();
        let products: f64 = changes.iter().map(|change| change.di * change.dv).sum();
        Self { ohm: products / squares, rms_change_a: (squares / changes.len() as f64).sqrt() }
    }

    fn median(slopes: &[Self]) -> Self {
        let median_of = |value: fn(&Self) -> f64| median(&mut slopes.iter().map(value).collect::<Vec<_>>());
        Self { ohm: median_of(|slope| slope.ohm), rms_change_a: median_of(|slope| slope.rms_change_a) }
    }

    fn agrees_with(self, other: Self) -> bool {
        self.ohm * other.ohm > 0.0
    }

    /// Whether the slopes are similar in magnitude, and this one's load is not much smaller than the other's.
    fn is_similar_in_size(self, other: Self) -> bool {
        let is_near_one = |ratio: f64| (1.0 / MAX_SIMILAR_RATIO..MAX_SIMILAR_RATIO).contains(&ratio.abs());
        is_near_one(self.ohm / other.ohm) && is_near_one((self.rms_change_a / other.rms_change_a).min(1.0))
    }
}

/// The samples of a block that is not yet full.
#[derive(Default)]
struct Block {
    start_s: f64,
    current_a: Vec<f64>,
    voltage_v: Vec<f64>,
}

impl Block {
    fn clear(&mut self) {
        self.current_a.clear();
        self.voltage_v.clear();
    }

    fn changes(&self) -> Vec<Change> {
        (LAG..self.current_a.len()).map(|k| Change::between(&self.current_a, &self.voltage_v, k - LAG, k)).collect()
    }
}

/// Watches a log's batches, with the current as the file has it.
#[derive(Default)]
pub(crate) struct SignChanges {
    /// Whether the user or a column of the file gave the sign, so that a change is only reported.
    is_sign_stated: bool,
    origin_s: Option<f64>,
    block: Block,
    /// The slope under the log's first convention.
    reference: Option<Slope>,
    /// The start of the last block that had the reference's sign.
    last_agreeing_start_s: f64,
    /// The slopes of the blocks since then, which all have the other sign.
    contrary: Vec<Slope>,
    /// The end of the first of those blocks.
    first_contrary_end_s: f64,
    /// The range of the currents so far, with the file's sign.
    min_a: f64,
    max_a: f64,
    /// Whether the current is being negated at present.
    is_negated: bool,
    /// The time of each reversal since the first row.
    changes_s: Vec<f64>,
    /// Why the current was left as it is. Nothing more is looked for then.
    why_unmended: Option<&'static str>,
    /// Whether rows after a reversal had been returned before it was noticed.
    was_late: bool,
}

impl SignChanges {
    pub fn new(is_sign_stated: bool) -> Self {
        Self { is_sign_stated, ..Self::default() }
    }

    /// Brings the next batch to the convention of the log's start.
    pub fn mend(&mut self, log: &mut Log) -> Result<()> {
        if self.why_unmended.is_some() {
            return Ok(());
        }
        let Some(&first_s) = log.time_s.first() else { return Ok(()) };
        self.origin_s.get_or_insert(first_s);
        let (min_a, max_a) = range(log.current_a.iter().copied());
        self.min_a = self.min_a.min(min_a);
        self.max_a = self.max_a.max(max_a);
        if self.is_negated {
            log.negate_current();
        }
        let has_voltages = |voltage_v: &[f64]| voltage_v.iter().any(|volts| !volts.is_nan());
        let Some(channel) = log.channels.iter().position(|channel| has_voltages(&channel.voltage_v)) else {
            return Ok(());
        };
        let mut row = 0;
        while row < log.len() && self.why_unmended.is_none() {
            row = self.fill_block(log, channel, row);
            if self.block.current_a.len() < BLOCK_ROWS {
                break;
            }
            match self.judge_block(log.time_s[row - 1]) {
                Finding::Agrees => row += SKIPPED_ROWS.min((log.len() - row) / 5),
                Finding::Reversed(reference) => self.handle_reversal(log, channel, reference)?,
                Finding::Inconclusive => {}
            }
            self.block.clear();
        }
        Ok(())
    }

    /// Adds rows to the block from `row` on, and returns the first row that was not taken. No block spans a gap.
    fn fill_block(&mut self, log: &Log, channel: usize, mut row: usize) -> usize {
        let voltage_v = &log.channels[channel].voltage_v;
        let mut gaps = &log.gaps[log.gaps.partition_point(|&gap| gap < row)..];
        while row < log.len() && self.block.current_a.len() < BLOCK_ROWS {
            if gaps.first() == Some(&row) {
                gaps = &gaps[1..];
                self.block.clear();
            }
            if self.block.current_a.is_empty() {
                self.block.start_s = log.time_s[row];
            }
            if !voltage_v[row].is_nan() {
                self.block.current_a.push(log.current_a[row]);
                self.block.voltage_v.push(voltage_v[row]);
            }
            row += 1;
        }
        row
    }

    /// Compares a full block, which ends at `end_s`, with the reference.
    fn judge_block(&mut self, end_s: f64) -> Finding {
        let changes = self.block.changes();
        let is_correlated = correlation(&changes).r.abs() > STRONG_CORRELATION;
        if !is_correlated || is_drift(&changes, LAG) {
            return Finding::Inconclusive;
        }
        let slope = Slope::of(&changes);
        if self.reference.is_some_and(|reference| slope.agrees_with(reference)) {
            self.last_agreeing_start_s = self.block.start_s;
            self.contrary.clear();
            return Finding::Agrees;
        }
        self.contrary.retain(|earlier| earlier.agrees_with(slope));
        if self.contrary.is_empty() {
            self.first_contrary_end_s = end_s;
        }
        self.contrary.push(slope);
        if self.contrary.len() < BLOCKS_TO_AGREE {
            return Finding::Inconclusive;
        }
        let new_slope = Slope::median(&std::mem::take(&mut self.contrary));
        match self.reference {
            Some(reference) if new_slope.is_similar_in_size(reference) => return Finding::Reversed(reference),
            // Of two responses that differ in size, the one to the larger load is the battery's.
            Some(reference) if reference.rms_change_a >= new_slope.rms_change_a => {}
            _ => {
                self.reference = Some(new_slope);
                self.last_agreeing_start_s = self.block.start_s;
            }
        }
        Finding::Inconclusive
    }

    /// Locates a reversal and negates the current after it, unless the sign was stated or the current may have no sign.
    fn handle_reversal(&mut self, log: &mut Log, channel: usize, reference: Slope) -> Result<()> {
        let from = log.time_s.partition_point(|&time_s| time_s < self.last_agreeing_start_s);
        let until = log.time_s.partition_point(|&time_s| time_s <= self.first_contrary_end_s);
        let row = likeliest_change(log, channel, from..until, reference.ohm);
        let time_s = row.map_or(self.first_contrary_end_s, |row| log.time_s[row]);
        self.changes_s.push(time_s - self.origin_s.unwrap_or(0.0));
        self.last_agreeing_start_s = self.block.start_s;

        let peak_a = self.max_a.max(-self.min_a);
        if self.is_sign_stated {
            self.why_unmended =
                Some("the sign that was given was followed throughout; --from or --until reads one part");
        } else if self.max_a.min(-self.min_a) < 0.01 * peak_a {
            self.why_unmended =
                Some("it may have no sign at all; name the column that tells charge from discharge with --mode-column");
        } else {
            require!(
                self.changes_s.len() <= MAX_REVERSALS,
                "{}, and perhaps again; name the column that tells charge from discharge with --mode-column, or give --discharge, with --from and --until for one part",
                self.finding()
            );
            log.current_a[row.unwrap_or(0)..].iter_mut().for_each(|current| *current = -*current);
            self.is_negated = !self.is_negated;
            self.was_late |= row.is_none();
        }
        Ok(())
    }

    fn finding(&self) -> String {
        let places: Vec<String> = self.changes_s.iter().map(|time_s| format!("{time_s:.0} s")).collect();
        format!("by the voltage's response, the sign of the current turns round near {}", places.join(" and "))
    }

    pub fn warning(&self) -> Option<Warning> {
        let action = match self.why_unmended {
            Some(reason) => reason,
            None if self.was_late => {
                "it was turned back, but only some rows later, so a result that spans that time is in doubt; with --discharge it is left as it is"
            }
            None => "it was turned back from there on; with --discharge it is left as it is",
        };
        (!self.changes_s.is_empty()).then(|| Warning::new(Code::SignChanges, format!("{}; {action}", self.finding())))
    }
}

/// What a block adds to those before it.
enum Finding {
    Inconclusive,
    Agrees,
    /// The sign has changed from that of this slope.
    Reversed(Slope),
}

/// The row among `rows` from which negating the current best explains the voltage's changes as `ohm` times the
/// current's, by least absolute deviations. `None` if the change lies before the batch.
fn likeliest_change(log: &Log, channel: usize, rows: Range<usize>, ohm: f64) -> Option<usize> {
    let voltage_v = &log.channels[channel].voltage_v;
    let may_be_earlier = rows.start == 0;
    let present: Vec<usize> = rows.filter(|&row| !voltage_v[row].is_nan()).collect();
    // Each cost is relative to that of negating all rows.
    let mut cost_so_far = 0.0;
    let mut least_cost = f64::INFINITY;
    let mut best = None;
    for pair in present.windows(2) {
        let before = pair[0];
        let row = pair[1];
        let gap = log.gaps.get(log.gaps.partition_point(|&gap| gap <= before)).filter(|&&gap| gap <= row);
        let error = |di: f64| if gap.is_some() { 0.0 } else { (voltage_v[row] - voltage_v[before] - ohm * di).abs() };
        // The step from `before` to `row` has both currents negated, only the later one, or neither.
        let both_negated = error(log.current_a[before] - log.current_a[row]);
        let cost = cost_so_far + error(-log.current_a[row] - log.current_a[before]) - both_negated;
        if cost < least_cost {
            least_cost = cost;
            best = Some(gap.copied().unwrap_or(row));
        }
        cost_so_far += error(log.current_a[row] - log.current_a[before]) - both_negated;
    }
    if least_cost <= 0.0 || !may_be_earlier { best } else { None }
}
