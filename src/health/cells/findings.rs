//! The findings of single cells, and their messages. A fault must be large enough to matter, and an outlier among the
//! pack's cells.

use super::charge::{CellCharge, DAY_S};
use super::gauge::Gauge;
use super::peers::{Measured, Peers};
use super::resistance::CellResistance;
use crate::data::Epoch;
use crate::health::finding::{Finding, FindingKind};

/// The thresholds for one quantity.
struct Thresholds {
    /// The standard deviation over the cells of a sound pack.
    typical_spread: f64,
    /// The smallest value that is a finding.
    watch: f64,
    /// The smallest value that is urgent.
    urgent: f64,
}

/// For the excess resistance. Cells of one batch are within 3 %, and twice the resistance makes twice the heat.
const RESISTANCE: Thresholds = Thresholds { typical_spread: 0.03, watch: 0.15, urgent: 1.0 };
/// For the capacity deficit. Cells of one batch are within 1 %, and a fifth less capacity is a cell's end of life.
const CAPACITY: Thresholds = Thresholds { typical_spread: 0.008, watch: 0.04, urgent: 0.25 };
/// For the difference of SOC. A BMS keeps its cells within about a point.
const OFFSET: Thresholds = Thresholds { typical_spread: 0.005, watch: 0.02, urgent: f64::INFINITY };
/// For the SOC that a cell has lost.
const LOSS: Thresholds = Thresholds { typical_spread: 0.001, watch: 0.005, urgent: 0.05 };
/// The smallest loss of SOC a day that is a finding. A sound cell loses up to 1 % a month.
const MIN_LOSS_PER_DAY: f64 = 0.01 / 30.0;
/// A cell that loses 1 % a day has an internal short.
const URGENT_LOSS_PER_DAY: f64 = 0.01;
/// A pack needs balancing if the SOC from its lowest cell to its highest is at least this.
const WIDE_SPREAD: f64 = 0.05;
/// The smallest loss that is a finding if only the highest and the lowest voltage are known. It is larger than for one
/// cell, because those may be different cells at each moment.
const MIN_WIDENING: f64 = 0.02;
/// A spread, or its widening, must also be this many standard errors.
const SIGNIFICANT_SIGMAS: f64 = 4.0;

/// The estimates for one cell.
pub(super) struct Cell {
    pub name: String,
    pub resistance: Option<CellResistance>,
    pub charge: Option<CellCharge>,
    /// The voltage offset at the log's end, without the drop across the cell's resistance.
    pub offset_v: Option<Measured>,
}

/// Decides on the findings and words them.
#[derive(Clone, Copy)]
pub(super) struct FindingWriter<'a> {
    pub gauge: &'a Gauge,
    pub epoch: Option<Epoch>,
}

impl FindingWriter<'_> {
    /// Words a difference of SOC in millivolts, and also in points if the capacity is known.
    fn size_in_words(&self, soc: f64, volts: f64) -> String {
        let points = if self.gauge.has_capacity {
            format!(", or {:.1} points of SOC,", 100.0 * soc.abs())
        } else {
            String::new()
        };
        format!("{:.0} mV{points}", 1e3 * volts.abs())
    }

    /// A fault that the first slot already shows is dated to the log's start.
    fn finding(&self, kind: FindingKind, size: f64, start_s: f64) -> Finding {
        let is_in_first_slot = self.gauge.conditions.first().is_none_or(|first| start_s <= first.time_s);
        Finding::new(kind, size, if is_in_first_slot { 0.0 } else { start_s }, self.epoch)
    }

    /// A sudden rise, or else a resistance that is an outlier.
    fn resistance(&self, name: &str, resistance: &CellResistance, peers: &Peers) -> Option<Finding> {
        let present = resistance.present;
        let finding = if let Some(rise) = resistance.rise
            && let Some(start_s) = resistance.rise_time_s()
        {
            let size_pct = 100.0 * rise.size / (1.0 + rise.level_before);
            let what = format!("The resistance of `{name}` is suddenly {size_pct:.0} % higher");
            let advice = "Check the cell's connections";
            self.finding(FindingKind::ResistanceStep, size_pct, start_s).with_message(&what, advice, self.epoch)
        } else if peers.is_outlier(present, RESISTANCE.watch) {
            let size_pct = 100.0 * present.value;
            let start_s = resistance.series.above_since_s(RESISTANCE.watch.min(0.5 * present.value));
            let what = format!("The resistance of `{name}` is {size_pct:.0} % above the median cell's");
            let advice = "Check the cell's connections and its temperature, and whether its voltage is measured across a bus bar, which would look the same";
            self.finding(FindingKind::HighResistance, size_pct, start_s).with_message(&what, advice, self.epoch)
        } else {
            return None;
        };
        Some(finding.urgent_if(present.value >= RESISTANCE.urgent))
    }

    fn low_capacity(&self, name: &str, charge: &CellCharge) -> Finding {
        let size_pct = 100.0 * ((1.0 + charge.capacity_deficit.value).recip() - 1.0);
        let what = format!("The capacity of `{name}` is {:.0} % below the median cell's", -size_pct);
        let advice = "This cell limits the pack's capacity; plan its replacement";
        let finding = self.finding(FindingKind::LowCapacity, size_pct, charge.capacity_deficit_since_s);
        finding.urgent_if(charge.capacity_deficit.value >= CAPACITY.urgent).with_message(&what, advice, self.epoch)
    }

    /// The mean rate of the loss since it began.
    fn mean_loss_per_day(&self, charge: &CellCharge) -> f64 {
        let end_s = self.gauge.conditions.last().map_or(0.0, |last| last.time_s);
        charge.loss.value * DAY_S / (end_s - charge.loss_since_s)
    }

    fn self_discharge(&self, subject: &str, reference: &str, charge: &CellCharge) -> Finding {
        let loss_v = charge.loss.value * self.gauge.slope_v;
        let is_urgent = charge.loss.value >= LOSS.urgent && charge.loss_per_day.value >= URGENT_LOSS_PER_DAY;
        let what = format!("{subject} has lost {} against {reference}", self.size_in_words(charge.loss.value, loss_v));
        let advice = if is_urgent {
            "So fast a loss suggests an internal short: take the battery out of service"
        } else {
            "Check its balancer, and replace the cell if the loss goes on"
        };
        let finding = self.finding(FindingKind::SelfDischarge, -loss_v, charge.loss_since_s);
        finding.urgent_if(is_urgent).with_message(&what, advice, self.epoch)
    }

    fn imbalance(&self, name: &str, charge: &CellCharge) -> Finding {
        let volts = charge.soc.value * self.gauge.slope_v;
        let side = if volts < 0.0 { "below" } else { "above" };
        let what = format!("`{name}` is {} {side} the median cell", self.size_in_words(charge.soc.value, volts));
        let advice = "Balance the pack, and check that it stays balanced";
        self.finding(FindingKind::Imbalance, volts, 0.0).with_message(&what, advice, self.epoch)
    }

    /// The findings of all cells. A cell gets no finding for an SOC offset that its other findings explain.
    pub fn cell_findings(&self, cells: &[Cell]) -> Vec<Finding> {
        let charges = || cells.iter().filter_map(|cell| cell.charge.as_ref());
        let resistances = cells.iter().filter_map(|cell| Some(cell.resistance.as_ref()?.present.value));
        let resistance_peers = Peers::new(resistances, RESISTANCE.typical_spread);
        let capacity_peers = Peers::new(charges().map(|charge| charge.capacity_deficit.value), CAPACITY.typical_spread);
        let loss_peers = Peers::new(charges().map(|charge| charge.loss.value), LOSS.typical_spread);
        let offset_peers = Peers::new(charges().map(|charge| charge.soc.value), OFFSET.typical_spread);

        let mut findings = Vec::new();
        for Cell { name, resistance, charge, .. } in cells {
            let for_this_cell = |finding: Finding| Finding { cell: Some(name.clone()), ..finding };
            if let Some(resistance) = resistance
                && let Some(finding) = self.resistance(name, resistance, &resistance_peers)
            {
                findings.push(for_this_cell(finding));
            }
            let Some(charge) = charge else { continue };

            let has_low_capacity = capacity_peers.is_outlier(charge.capacity_deficit, CAPACITY.watch);
            if has_low_capacity {
                findings.push(for_this_cell(self.low_capacity(name, charge)));
            }
            // A cell of low capacity that is balanced at full or at empty is off by this much at mid SOC.
            let explained_soc = if has_low_capacity { 0.5 * charge.capacity_deficit.value } else { 0.0 };
            let leaks = loss_peers.is_outlier(charge.loss, LOSS.watch + explained_soc)
                && self.mean_loss_per_day(charge) >= MIN_LOSS_PER_DAY;
            let abs_soc = charge.soc.times(charge.soc.value.signum());
            if leaks {
                findings.push(for_this_cell(self.self_discharge(&format!("`{name}`"), "the median cell", charge)));
            } else if offset_peers.is_outlier(abs_soc, OFFSET.watch + explained_soc) {
                findings.push(for_this_cell(self.imbalance(name, charge)));
            }
        }
        findings
    }

    /// `spread` is the SOC from the lowest cell to the highest, and `volts` the difference of their voltages.
    pub fn spread_finding(&self, spread: Measured, volts: f64) -> Option<Finding> {
        let what = format!("The cells are {} apart", self.size_in_words(spread.value, volts));
        let is_wide = spread.value >= WIDE_SPREAD.max(SIGNIFICANT_SIGMAS * spread.error);
        is_wide.then(|| {
            self.finding(FindingKind::Imbalance, volts, 0.0).with_message(&what, "Balance the pack", self.epoch)
        })
    }

    /// For a log with only the highest and the lowest voltage. `charge` is that of the lowest cell against the highest.
    pub fn extremes_finding(&self, charge: &CellCharge) -> Option<Finding> {
        let widens = charge.loss.value >= MIN_WIDENING.max(SIGNIFICANT_SIGMAS * charge.loss.error)
            && self.mean_loss_per_day(charge) >= MIN_LOSS_PER_DAY;
        if widens {
            Some(self.self_discharge("The lowest cell", "the highest", charge))
        } else {
            self.spread_finding(charge.soc.times(-1.0), -charge.soc.value * self.gauge.slope_v)
        }
    }
}
