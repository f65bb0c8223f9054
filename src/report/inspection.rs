//! An inspection as text.

use std::fmt;

use super::format::{significant, write_facts};
use crate::data::{ColumnInfo, Extent, Inspection};

fn column(column: &ColumnInfo) -> String {
    format!(
        "`{}` (column {}), {}{}",
        column.name.escape_debug(),
        column.number,
        column.unit,
        if column.unit_stated { "" } else { " (not stated)" }
    )
}

impl fmt::Display for Inspection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut layout = vec![self.kind.clone()];
        if let Some(delimiter) = &self.delimiter {
            layout.push(format!("separated by {delimiter}"));
        }
        layout.push(if self.header_line == 0 {
            "no header".to_owned()
        } else {
            format!("header in line {}", self.header_line)
        });
        layout.extend(self.vendor.clone());
        let extent = |extent: Extent, unit: &str| {
            format!("{} to {} {unit}", significant(extent.min, 5), significant(extent.max, 5))
        };
        let voltage = match &self.columns.voltage[..] {
            [] => "none".to_owned(),
            [only] => format!("{}: {}", column(only), extent(self.voltage_v, "V")),
            [first, .., last] => format!(
                "{} cells, from {} to {}: {}",
                self.columns.voltage.len(),
                column(first),
                column(last),
                extent(self.voltage_v, "V")
            ),
        };
        let sign = if self.discharge == "undecided" {
            "undecided".to_owned()
        } else {
            format!("a {} current discharges, by {}", self.discharge, self.discharge_source)
        };
        let [min, median, max] =
            [self.sampling.min_s, self.sampling.median_s, self.sampling.max_s].map(|step| significant(step, 4));
        let sampling = if self.sampling.median_s.is_nan() {
            "none: every step is a gap".to_owned()
        } else {
            format!("every {median} s, from {min} to {max} s")
        };
        let mut gaps: Vec<String> =
            self.gaps_s.iter().take(5).map(|[from, to]| format!("{from:.0} to {to:.0} s")).collect();
        if self.gaps_s.len() > 5 {
            gaps.push(format!("{} more", self.gaps_s.len() - 5));
        }
        let mut facts = vec![
            ("file", format!("{}: {}", self.file, layout.join(", "))),
            (
                "rows",
                format!(
                    "{}, of which {} are used, over {} s",
                    self.rows,
                    self.samples,
                    significant(self.duration_s, 6)
                ),
            ),
            ("time", column(&self.columns.time)),
            ("current", format!("{}: {}", column(&self.columns.current), extent(self.current_a, "A"))),
            ("voltage", voltage),
        ];
        if let [first, .., last] = &self.parts[..] {
            facts.insert(1, ("parts", format!("{}, from {first} to {last}", self.parts.len())));
        }
        if !self.columns.cells.is_empty() {
            facts.push(("cells", format!("{} more columns, which `track` uses", self.columns.cells.len())));
        }
        if let Some(celsius) = self.temperature_c {
            let probes = match &self.columns.temperature[..] {
                [first, second] => format!("between {} and {}", column(first), column(second)),
                [first, .., last] => format!(
                    "the median of {} probes, from {} to {}",
                    self.columns.temperature.len(),
                    column(first),
                    column(last)
                ),
                probes => probes.iter().map(column).collect(),
            };
            facts.push(("temperature", format!("{probes}: {}", extent(celsius, "C"))));
        }
        if self.batteries.len() > 1 {
            let count = self.batteries.len();
            let ids: Vec<String> = self.batteries.iter().take(8).map(|id| format!("`{}`", id.escape_debug())).collect();
            let ellipsis = if count > ids.len() { ", ..." } else { "" };
            let scope = "shown is the one that --battery names, or else the first";
            facts.push(("batteries", format!("{count}: {}{ellipsis}; {scope}", ids.join(", "))));
        }
        facts.extend([
            ("sign", sign),
            ("sampling", sampling),
            ("gaps", if gaps.is_empty() { "none".to_owned() } else { gaps.join(", ") }),
        ]);
        let repairs: Vec<String> =
            self.repairs.iter().map(|repair| format!("{} {}", repair.count, repair.code.replace('_', " "))).collect();
        facts.push(("repairs", if repairs.is_empty() { "none".to_owned() } else { repairs.join(", ") }));
        write_facts(f, &facts)
    }
}
