//! The page of the SOC along a log.

use super::chart::{BLUE, Chart, GREEN, Mark, SKY, VERMILION, WIDE};
use super::page::{Html, Page};
use super::series::time_unit;
use crate::error::Result;
use crate::report::soc::facts;
use crate::soc::{SocEstimate, SocRow};

impl SocEstimate {
    /// The report: the SOC and its band beside the BMS's, and what remains of energy and power.
    pub fn html(&self) -> Result<Html> {
        let rows = &self.plotted;
        let (unit, seconds) = time_unit(rows[rows.len() - 1].time_s - rows[0].time_s);
        let series = |value: &dyn Fn(&SocRow) -> Option<f64>| -> Vec<(f64, f64)> {
            rows.iter().filter_map(|row| Some(((row.time_s - rows[0].time_s) / seconds, value(row)?))).collect()
        };
        let chart = |height: u32, label: &str| Chart::new((WIDE.0, height), &format!("Time ({unit})"), label);
        let band = |base: fn(&SocRow) -> f64| {
            let low = series(&|row| Some(100.0 * (row.soc_low - base(row))));
            low.into_iter().chain(series(&|row| Some(100.0 * (row.soc_high - base(row)))).into_iter().rev())
        };

        let mut page = Page::titled(format!("The SOC of {}", self.name));
        page.facts(&facts(self));
        page.warnings(&self.warnings);
        let soc = chart(340, "SOC (%)")
            .add("95 % band", Mark::Area, SKY, band(|_| 0.0))
            .add("estimate", Mark::Line, BLUE, series(&|row| Some(100.0 * row.soc)))
            .add("BMS", Mark::Hairline, VERMILION, series(&|row| Some(100.0 * row.bms_soc?)));
        let difference = chart(WIDE.1, "From the estimate (points)")
            .add("95 % band", Mark::Area, SKY, band(|row| row.soc))
            .add("BMS", Mark::Hairline, VERMILION, series(&|row| Some(100.0 * (row.bms_soc? - row.soc))));
        let note = "The estimate does not use the BMS's SOC, which may define full and empty differently.";
        page.section("State of charge", note, [soc.render(), difference.render()])?;

        if rows[0].discharge_power_w.or(rows[0].charge_power_w).is_some() {
            let power = chart(WIDE.1, "Power (W)")
                .add("can give", Mark::Hairline, BLUE, series(&|row| row.discharge_power_w))
                .add("can take", Mark::Hairline, GREEN, series(&|row| row.charge_power_w));
            let energy = chart(WIDE.1, "Energy (Wh)").add("", Mark::Line, BLUE, series(&|row| row.energy_wh));
            let mut plots = vec![power.render()];
            if rows[0].energy_wh.is_some() {
                plots.push(energy.render());
            }
            page.section(
                "What remains",
                "The power and the energy that are available within the voltage limits.",
                plots,
            )?;
        }
        let offset =
            chart(WIDE.1, "Current offset (A)").add("", Mark::Line, BLUE, series(&|row| Some(row.current_offset_a)));
        let error = chart(WIDE.1, "Voltage error (mV)").add(
            "",
            Mark::Hairline,
            BLUE,
            series(&|row| Some(1e3 * row.voltage_error_v)),
        );
        page.section("Sensor and model", "The error is measured minus modelled.", [offset.render(), error.render()])?;
        Ok(page.finish())
    }
}
