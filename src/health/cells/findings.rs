//! Which cells to name. A fault must be large enough to matter, and beyond what the pack's own spread explains.

use super::charge::{CellCharge, DAY_S};
use super::gauge::Gauge;
use super::peers::{Measured, Peers};
use super::resistance::CellResistance;
use crate::data::Epoch;
use crate::health::finding::{Finding, FindingKind};

/// How a quantity scatters over the cells of a sound pack, and from where on it is a finding, or an urgent one.
struct Scale {
    usual_spread: f64,
    least: f64,
    urgent: f64,
}

/// Cells of one batch are within 3 % in resistance and 1 % in capacity. Twice the resistance makes twice the heat, and a
/// fifth less capacity is a cell's end of life.
const RESISTANCE: Scale = Scale { usual_spread: 0.03, least: 0.15, urgent: 1.0 };
const CAPACITY: Scale = Scale { usual_spread: 0.008, least: 0.04, urgent: 0.25 };
/// In SOC. A BMS keeps its cells within about a point.
const OFFSET: Scale = Scale { usual_spread: 0.005, least: 0.02, urgent: f64::INFINITY };
const LOSS: Scale = Scale { usual_spread: 0.001, least: 0.005, urgent: 0.05 };
/// In SOC each day. A sound cell loses up to 1 % a month. One that loses 1 % a day has an internal short.
const LEAST_LOSS_PER_DAY: f64 = 0.01 / 30.0;
const URGENT_LOSS_PER_DAY: f64 = 0.01;
/// From the lowest cell to the highest, a pack needs balancing at this SOC. Where only those two are known, they may be
/// other cells at each moment, so a loss must be the second. Both must be so many standard errors.
const WIDE_SPREAD: f64 = 0.05;
const LEAST_WIDENING: f64 = 0.02;
const SIGNIFICANT: f64 = 4.0;

pub(super) struct Cell {
    pub name: String,
    pub resistance: Option<CellResistance>,
    pub charge: Option<CellCharge>,
    /// At the log's end, without the drop across its resistance.
    pub offset_v: Option<Measured>,
}

/// Writes findings.
#[derive(Clone, Copy)]
pub(super) struct FindingWriter<'a> {
    pub gauge: &'a Gauge,
    pub epoch: Option<Epoch>,
}

impl FindingWriter<'_> {
    /// Of a difference of SOC: in millivolts, and in points if the capacity is known.
    fn size_in_words(&self, soc: f64, volts: f64) -> String {
        let points = if self.gauge.is_capacity {
            format!(", or {:.1} points of SOC,", 100.0 * soc.abs())
        } else {
            String::new()
        };
        format!("{:.0} mV{points}", 1e3 * volts.abs())
    }

    /// A fault that the first slot shows was there from the start.
    fn finding(&self, kind: FindingKind, size: f64, start_s: f64) -> Finding {
        let is_first = self.gauge.conditions.first().is_none_or(|first| start_s <= first.time_s);
        Finding::new(kind, size, if is_first { 0.0 } else { start_s }, self.epoch)
    }

    fn resistance(&self, name: &str, resistance: &CellResistance, peers: &Peers) -> Option<Finding> {
        let present = resistance.present;
        let finding = if let Some((rise, start_s)) = resistance.rise.zip(resistance.rise_time_s()) {
            let size_pct = 100.0 * rise.size / (1.0 + rise.level_before);
            let what = format!("The resistance of `{name}` is suddenly {size_pct:.0} % higher");
            self.finding(FindingKind::ResistanceStep, size_pct, start_s).with_message(
                &what,
                "Check the cell's connections",
                self.epoch,
            )
        } else if peers.is_outlier(present, RESISTANCE.least) {
            let start_s = resistance.series.above_since_s(RESISTANCE.least.min(0.5 * present.value));
            let what = format!("The resistance of `{name}` is {:.0} % above the median cell's", 100.0 * present.value);
            let advice = "Check the cell's connections and its temperature; a bus bar in its reading looks the same";
            self.finding(FindingKind::HighResistance, 100.0 * present.value, start_s)
                .with_message(&what, advice, self.epoch)
        } else {
            return None;
        };
        Some(finding.urgent_if(present.value >= RESISTANCE.urgent))
    }

    fn low_capacity(&self, name: &str, charge: &CellCharge) -> Finding {
        let size_pct = 100.0 * ((1.0 + charge.capacity_deficit.value).recip() - 1.0);
        let what = format!("The capacity of `{name}` is {:.0} % below the median cell's", -size_pct);
        let finding = self.finding(FindingKind::LowCapacity, size_pct, charge.capacity_deficit_since_s);
        finding.urgent_if(charge.capacity_deficit.value >= CAPACITY.urgent).with_message(
            &what,
            "It limits the pack; plan its replacement",
            self.epoch,
        )
    }

    fn loss_per_day(&self, charge: &CellCharge) -> f64 {
        let end_s = self.gauge.conditions.last().map_or(0.0, |last| last.time_s);
        charge.loss.value * DAY_S / (end_s - charge.loss_since_s)
    }

    fn self_discharge(&self, subject: &str, others: &str, charge: &CellCharge) -> Finding {
        let loss_v = charge.loss.value * self.gauge.slope_v;
        let is_urgent = charge.loss.value >= LOSS.urgent && charge.loss_per_day.value >= URGENT_LOSS_PER_DAY;
        let what = format!("{subject} has lost {} against {others}", self.size_in_words(charge.loss.value, loss_v));
        let advice = if is_urgent {
            "So fast a loss suggests an internal short: take the battery out of service"
        } else {
            "Check its balancer, and replace the cell if the loss goes on"
        };
        self.finding(FindingKind::SelfDischarge, -loss_v, charge.loss_since_s)
            .urgent_if(is_urgent)
            .with_message(&what, advice, self.epoch)
    }

    fn imbalance(&self, name: &str, charge: &CellCharge) -> Finding {
        let volts = charge.soc.value * self.gauge.slope_v;
        let side = if volts < 0.0 { "below" } else { "above" };
        let what = format!("`{name}` is {} {side} the median cell", self.size_in_words(charge.soc.value, volts));
        self.finding(FindingKind::Imbalance, volts, 0.0).with_message(
            &what,
            "Balance the pack, and see whether it stays so",
            self.epoch,
        )
    }

    /// A cell is not also named for an offset that another of its findings explains.
    pub fn of_cells(&self, cells: &[Cell]) -> Vec<Finding> {
        let charges = || cells.iter().filter_map(|cell| cell.charge.as_ref());
        let resistances = cells.iter().filter_map(|cell| Some(cell.resistance.as_ref()?.present.value));
        let of_resistance = Peers::new(resistances, RESISTANCE.usual_spread);
        let of_capacity = Peers::new(charges().map(|charge| charge.capacity_deficit.value), CAPACITY.usual_spread);
        let of_loss = Peers::new(charges().map(|charge| charge.loss.value), LOSS.usual_spread);
        let of_offset = Peers::new(charges().map(|charge| charge.soc.value), OFFSET.usual_spread);

        let mut findings = Vec::new();
        for Cell { name, resistance, charge, .. } in cells {
            let mut found: Vec<Finding> = Vec::new();
            found.extend(resistance.as_ref().and_then(|resistance| self.resistance(name, resistance, &of_resistance)));
            if let Some(charge) = charge {
                let is_small = of_capacity.is_outlier(charge.capacity_deficit, CAPACITY.least);
                // A small cell that is balanced at full or at empty is off by this much at mid SOC.
                let explained = if is_small { 0.5 * charge.capacity_deficit.value } else { 0.0 };
                let leaks = of_loss.is_outlier(charge.loss, LOSS.least + explained)
                    && self.loss_per_day(charge) >= LEAST_LOSS_PER_DAY;
                let distance = charge.soc.times(charge.soc.value.signum());
                found.extend(is_small.then(|| self.low_capacity(name, charge)));
                if leaks {
                    found.push(self.self_discharge(&format!("`{name}`"), "the median cell", charge));
                } else if of_offset.is_outlier(distance, OFFSET.least + explained) {
                    found.push(self.imbalance(name, charge));
                }
            }
            findings.extend(found.into_iter().map(|finding| Finding { cell: Some(name.clone()), ..finding }));
        }
        findings
    }

    /// `spread` is the SOC from the lowest cell to the highest, and `volts` their voltages' distance.
    pub fn of_spread(&self, spread: Measured, volts: f64) -> Option<Finding> {
        let what = format!("The cells are {} apart", self.size_in_words(spread.value, volts));
        let is_wide = spread.value >= WIDE_SPREAD.max(SIGNIFICANT * spread.error);
        is_wide.then(|| {
            self.finding(FindingKind::Imbalance, volts, 0.0).with_message(&what, "Balance the pack", self.epoch)
        })
    }

    /// `charge` is of the lowest cell against the highest.
    pub fn of_extremes(&self, charge: &CellCharge) -> Option<Finding> {
        let widens = charge.loss.value >= LEAST_WIDENING.max(SIGNIFICANT * charge.loss.error)
            && self.loss_per_day(charge) >= LEAST_LOSS_PER_DAY;
        if widens {
            Some(self.self_discharge("The lowest cell", "the highest", charge))
        } else {
            self.of_spread(charge.soc.times(-1.0), -charge.soc.value * self.gauge.slope_v)
        }
    }
}
