//! The page of fitted spectra.

use super::chart::{BLUE, Chart, Mark, THIRD, VERMILION};
use super::page::{Html, Page};
use super::profile::add_profiles;
use super::series::prefixed;
use crate::error::Result;
use crate::estimate::{SpectrumFit, SpectrumFits};
use crate::model::Complex64;
use crate::report::spectrum::{facts, table};

/// At most this many spectra are plotted. The table lists all of them.
const MAX_PLOTTED: usize = 30;
const CURVE_POINTS: i32 = 150;

fn nyquist(fit: &SpectrumFit, title: &str) -> Result<String> {
    let sizes = || fit.measured.iter().map(|point| point.impedance_ohm.norm());
    let (factor, real) = prefixed("Re Z", "ohm", sizes());
    let place = |impedance: Complex64| (factor * impedance.re, -factor * impedance.im);
    let [low_hz, high_hz] = fit.band_hz;
    let frequencies_hz =
        (0..=CURVE_POINTS).map(|k| low_hz * (high_hz / low_hz).powf(f64::from(k) / f64::from(CURVE_POINTS)));
    Chart::new(THIRD, &real, &prefixed("−Im Z", "ohm", sizes()).1)
        .square()
        .add(title, Mark::Dots, VERMILION, fit.measured.iter().map(|point| place(point.impedance_ohm)))
        .add("circuit", Mark::Line, BLUE, frequencies_hz.map(|hz| place(fit.impedance(hz))))
        .render()
}

fn residual_plot(fit: &SpectrumFit) -> Result<String> {
    let residuals_pct = |part: fn(Complex64) -> f64| {
        fit.measured.iter().map(move |point| {
            let error = point.impedance_ohm - fit.impedance(point.frequency_hz);
            (point.frequency_hz, 100.0 * part(error) / point.impedance_ohm.norm())
        })
    };
    Chart::new((2 * THIRD.0, THIRD.1), "Frequency (Hz)", "Residual (% of |Z|)")
        .logarithmic(true, false)
        .add("real", Mark::Line, BLUE, residuals_pct(|error| error.re))
        .add("imaginary", Mark::Line, VERMILION, residuals_pct(|error| error.im))
        .render()
}

/// Plots parameter `k` over the spectra in which it is identified.
fn parameter_plot(fits: &SpectrumFits, k: usize) -> Result<String> {
    let has_soc = fits.rows.iter().all(|row| row.soc.is_some());
    let place = |(number, row): (usize, &SpectrumFit)| row.soc.filter(|_| has_soc).unwrap_or(number as f64 + 1.0);
    let identified = || fits.rows.iter().enumerate().filter(|(_, row)| row.parameters[k].identified);
    let first = &fits.rows[0].parameters[k];
    let (factor, label) = prefixed(&first.name, &first.unit, identified().map(|(_, row)| row.parameters[k].value));
    let ends = identified().flat_map(|row| row.1.parameters[k].ci95.map(|end| (place(row), factor * end)));
    Chart::new(THIRD, if has_soc { "State of charge" } else { "Spectrum" }, &label)
        .add("", Mark::Whiskers, BLUE, ends)
        .add("", Mark::Dots, BLUE, identified().map(|row| (place(row), factor * row.1.parameters[k].value)))
        .render()
}

impl SpectrumFits {
    /// The report: the table, and each spectrum with its circuit.
    pub fn html(&self) -> Result<Html> {
        let title = format!("{} fitted to {}", self.circuit, self.name);
        let mut page = Page::new(title, table(self), &self.warnings, &facts(self));
        if let [only] = &self.rows[..] {
            page.section(
                "The spectrum and the circuit",
                "Residuals are measured minus modelled.",
                [nyquist(only, "measured"), residual_plot(only)],
            )?;
            add_profiles(&mut page, &only.parameters)?;
            return Ok(page.finish());
        }
        let parameter_plots = (0..self.rows[0].parameters.len()).map(|k| parameter_plot(self, k));
        page.section("Parameters", "With their 95 % intervals, where they are identified.", parameter_plots)?;
        let plot = |(place, fit): (usize, &SpectrumFit)| {
            nyquist(fit, &fit.soc.map_or(format!("spectrum {}", place + 1), |soc| format!("SOC {soc:.2}")))
        };
        let stride = self.rows.len().div_ceil(MAX_PLOTTED);
        let note = if stride > 1 { format!("One in {stride} is drawn.") } else { "Each with its circuit.".to_owned() };
        page.section("Spectra", &note, self.rows.iter().enumerate().step_by(stride).map(plot))?;
        Ok(page.finish())
    }
}
