//! A health record in Prometheus' text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use super::file::write_file;
use crate::calibrate::Interval;
use crate::error::Result;
use crate::health::{CellHealth, FindingKind, Health, HealthStatus};

/// One line of a gauge: its labels other than `battery`, and its value.
type Sample = (String, f64);

/// Formats and escapes a label, with a leading comma.
fn label(name: &str, value: &str) -> String {
    format!(",{name}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

fn level(status: HealthStatus) -> f64 {
    match status {
        HealthStatus::Ok => 0.0,
        HealthStatus::Watch => 1.0,
        HealthStatus::Act => 2.0,
    }
}

struct Gauges {
    text: String,
    battery: String,
}

impl Gauges {
    /// Adds a gauge. A sample without a finite value is left out, as Prometheus advises.
    fn add(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = Sample>) {
        let mut lines = String::new();
        for (labels, value) in samples.into_iter().filter(|(_, value)| value.is_finite()) {
            writeln!(lines, "ecmfit_{name}{{{}{labels}}} {value}", &self.battery[1..]).expect("memory takes any text");
        }
        if !lines.is_empty() {
            self.text += &format!("# HELP ecmfit_{name} {help}\n# TYPE ecmfit_{name} gauge\n{lines}");
        }
    }

    fn add_one(&mut self, name: &str, help: &str, value: Option<f64>) {
        self.add(name, help, value.map(|value| (String::new(), value)));
    }

    fn add_cells(
        &mut self,
        name: &str,
        help: &str,
        cells: &[CellHealth],
        factor: f64,
        figure: fn(&CellHealth) -> Option<Interval>,
    ) {
        let by_name: BTreeMap<String, f64> =
            cells.iter().filter_map(|cell| Some((label("cell", &cell.cell), factor * figure(cell)?.value))).collect();
        self.add(name, help, by_name);
    }
}

impl Health {
    /// The status, the findings and the figures as gauges in Prometheus' text format, with the label `battery`.
    pub fn metrics(&self) -> String {
        let mut gauges = Gauges { text: String::new(), battery: label("battery", &self.name) };
        gauges.add_one("status", "The worst finding: 0 is ok, 1 is watch and 2 is act.", Some(level(self.status)));
        gauges.add_one(
            "assessed",
            "1 if the log shows a capacity or a resistance, and 0 if only its raw readings were checked.",
            Some(self.is_usable().into()),
        );
        let count = |kind: FindingKind| self.findings.iter().filter(|finding| finding.kind == kind).count() as f64;
        gauges.add(
            "findings",
            "How many findings there are of each kind.",
            FindingKind::ALL.map(|kind| (label("kind", kind.as_str()), count(kind))),
        );
        // The findings are sorted worst first. Inserting them in reverse leaves the worst for each kind and cell in the
        // map.
        let worst: BTreeMap<String, f64> = self
            .findings
            .iter()
            .rev()
            .map(|finding| {
                (
                    label("kind", finding.kind.as_str()) + &label("cell", finding.cell.as_deref().unwrap_or("")),
                    level(finding.status),
                )
            })
            .collect();
        gauges.add("finding_status", "Each finding: 1 is watch and 2 is act.", worst);
        let end_s = self.epoch.zip(self.end_s).map(|(epoch, end_s)| epoch.unix_s + end_s);
        gauges.add_one(
            "log_end_timestamp_seconds",
            "The time of the log's last row. A time without a zone counts as UTC.",
            end_s,
        );
        gauges.add_one(
            "state_of_health_ratio",
            "The capacity over the rated one, or over that at the log's start.",
            self.soh_pct.map(|pct| 0.01 * pct),
        );
        gauges.add_one("capacity_ah", "The charge from full to empty.", self.capacity_ah.value);
        gauges.add_one(
            "resistance_ohms",
            "The resistance at 25 C and mid SOC.",
            self.resistance_ohm.map(|ohms| ohms.value),
        );
        let imbalance = self.imbalance.as_ref();
        gauges.add_one(
            "imbalance_volts",
            "From the lowest cell to the highest, without their resistances' drops.",
            imbalance.map(|imbalance| imbalance.spread_v.value),
        );
        gauges.add_one(
            "recoverable_capacity_ah",
            "The capacity that balancing would recover.",
            imbalance.and_then(|imbalance| Some(imbalance.recoverable_ah?.value)),
        );
        let cells = &self.cells;
        gauges.add_cells("cell_offset_volts", "A cell's voltage above the median cell's.", cells, 1.0, |cell| {
            cell.offset_v
        });
        gauges.add_cells(
            "cell_excess_resistance_ratio",
            "The share by which a cell's resistance is above the median cell's.",
            cells,
            0.01,
            |cell| cell.resistance_pct,
        );
        gauges.add_cells(
            "cell_excess_capacity_ratio",
            "The share by which a cell's capacity is above the median cell's.",
            cells,
            0.01,
            |cell| cell.capacity_pct,
        );
        gauges.add_cells(
            "cell_self_discharge_amperes",
            "A cell's self-discharge current above the median cell's.",
            cells,
            1.0,
            |cell| cell.self_discharge_a,
        );
        gauges.text
    }

    /// Writes the [metrics](Self::metrics) atomically, as the node exporter's textfile collector requires.
    pub fn write_metrics(&self, path: impl AsRef<Path>) -> Result<()> {
        write_file(path.as_ref(), |out| out.write_all(self.metrics().as_bytes()))
    }
}
