//! The page of a fit.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use plotters::style::RGBColor;

use super::chart::{BLUE, Chart, GREEN, GREY, HALF, INK, Mark, SKY, THIRD, VERMILION, WIDE};
use super::page::{Html, Page};
use super::profile::add_profiles;
use super::series::{autocorrelation, histogram, normal_density, prefixed, thin, time_unit};
use crate::data::{Log, Spectrum};
use crate::error::{Result, require};
use crate::estimate::{BranchSearch, BranchStep, Estimate, Relaxation};
use crate::model::Complex64;
use crate::report::estimate::{candidates_table, facts, table};
use crate::report::format::significant;
use crate::synth::Demo;

const LAGS: usize = 60;
/// The autocorrelation is computed from at most this many of the first residuals, which is enough for a plot.
const MAX_AUTOCORRELATION_SAMPLES: usize = 200_000;

impl Estimate {
    /// The report of this fit of `log`, with a measured spectrum on top of the circuit's if there is one.
    pub fn html(&self, log: &Log, measured: Option<&Spectrum>) -> Result<Html> {
        page(self, log, None, measured)
    }
}

impl Demo {
    /// The report of the fit, with the truth.
    pub fn html(&self, measured: Option<&Spectrum>) -> Result<Html> {
        page(&self.estimate, &self.log, Some(&self.truth), measured)
    }
}

fn page(
    estimate: &Estimate,
    log: &Log,
    truth: Option<&BTreeMap<String, f64>>,
    measured: Option<&Spectrum>,
) -> Result<Html> {
    require!(
        log.len() == estimate.residual_v.len() && log.channels.len() == 1,
        "a report needs the log that was fitted"
    );
    let mut facts = facts(estimate);
    facts.insert(0, ("column", log.channels[0].name.clone()));
    let mut page = Page::new(
        format!("{} fitted to {}", estimate.circuit, log.name()),
        table(&estimate.parameters, truth),
        &estimate.warnings,
        &facts,
    );
    if !estimate.candidates.is_empty() {
        page.table("The circuits that were tried", candidates_table(&estimate.candidates));
    }
    add_profiles(&mut page, &estimate.parameters)?;
    page.section(
        "The log and the model",
        "A positive current discharges. Each pixel shows the lowest and the highest sample in it.",
        time_plots(estimate, log),
    )?;
    page.section(
        "Residuals",
        "Measured minus modelled voltage. If the model is right, they look like the sensor's noise.",
        residual_plots(estimate),
    )?;
    let (note, plots) = impedance_plots(estimate, measured);
    page.section("Impedance", &note, plots)?;
    // A log that is too short for a distribution of relaxation times still gets the rest of its report.
    if let Ok(relaxation) = estimate.relaxation(log) {
        page.section(
            "What the log supports without a circuit",
            "The log's distribution of relaxation times: the smoothest that is nowhere negative and fits as well as any. A peak that the circuit lacks suggests adding an RC pair or a Zarc there. A rise towards the slow end suggests diffusion or a CPE.",
            relaxation_plots(estimate, &relaxation),
        )?;
    }
    if let Some(search) = &estimate.branches {
        page.section(
            "Branch search",
            "The estimate with each number of branches in Valsa's ladder.",
            search_plots(search),
        )?;
    }
    Ok(page.finish())
}

fn time_plots(estimate: &Estimate, log: &Log) -> [Result<String>; 3] {
    let voltage_v = &log.channels[0].voltage_v;
    let residual_v = &estimate.residual_v;
    let (unit, seconds) = time_unit(log.time_s[log.len() - 1] - log.origin_s());
    let series = |value: &dyn Fn(usize) -> f64| {
        thin(log.len(), &log.gaps, |k| ((log.time_s[k] - log.origin_s()) / seconds, value(k)))
    };
    let chart = |label: &str| Chart::new(WIDE, &format!("Time ({unit})"), label);
    let (factor, current) = prefixed("Current", "A", log.current_a.iter().copied());
    [
        chart(&current).add("", Mark::Hairline, INK, series(&|k| factor * log.current_a[k])).render(),
        chart("Voltage (V)")
            .add("measured", Mark::Line, SKY, series(&|k| voltage_v[k]))
            .add("modelled", Mark::Hairline, VERMILION, series(&|k| voltage_v[k] - residual_v[k]))
            .render(),
        chart("Residual (mV)").add("", Mark::Hairline, BLUE, series(&|k| 1e3 * residual_v[k])).render(),
    ]
}

fn residual_plots(estimate: &Estimate) -> [Result<String>; 2] {
    let statistics = &estimate.fit.residuals;
    let residual_v = &estimate.residual_v;
    let mean = 1e3 * statistics.mean_v;
    let deviation = (1e3 * statistics.std_v).max(1e-6);
    let ends = [mean - 4.5 * deviation, mean + 4.5 * deviation];
    let first_residuals_v = &residual_v[..residual_v.len().min(MAX_AUTOCORRELATION_SAMPLES)];
    let correlations = autocorrelation(first_residuals_v, statistics.mean_v, LAGS);
    let white_noise_limit = 1.96 / (first_residuals_v.len() as f64).sqrt();
    let last = correlations.len() as f64 + 0.5;
    [
        Chart::new(HALF, "Residual (mV)", "Density (1/mV)")
            .add("residuals", Mark::Bars, SKY, histogram(residual_v.iter().map(|residual| 1e3 * residual), ends, 45))
            .add("normal", Mark::Line, INK, normal_density(mean, deviation, ends))
            .render(),
        Chart::new(HALF, "Lag (samples)", "Autocorrelation")
            .add(
                "95 % range of white noise",
                Mark::Area,
                GREY,
                [
                    (0.5, white_noise_limit),
                    (last, white_noise_limit),
                    (last, -white_noise_limit),
                    (0.5, -white_noise_limit),
                ],
            )
            .add("", Mark::Bars, BLUE, correlations)
            .render(),
    ]
}

/// One series of the impedance plots.
struct ImpedanceCurve {
    label: &'static str,
    mark: Mark,
    colour: RGBColor,
    /// Each point is a frequency in Hz and the impedance there.
    points: Vec<(f64, Complex64)>,
}

/// The note of the impedance section, and its Nyquist plot and two Bode plots.
fn impedance_plots(estimate: &Estimate, measured: Option<&Spectrum>) -> (String, [Result<String>; 3]) {
    let band_hz = estimate.context.band_hz();
    let nearest = measured.map(|spectrum| {
        spectrum.nearest(estimate.spectrum.as_ref().map_or(estimate.ocv.middle_soc(), |joint| joint.soc))
    });
    // If the spectrum was part of the fit, the plot extends to its highest frequency.
    let fitted_hz =
        nearest.filter(|_| estimate.spectrum.is_some()).and_then(|sweep| Some(sweep.points.last()?.frequency_hz));
    let plotted_hz = [band_hz[0] / 3.0, fitted_hz.unwrap_or(0.0).max(band_hz[1] * 10.0)];
    let sweep = |[low, high]: [f64; 2], impedance: &dyn Fn(f64) -> Complex64| -> Vec<(f64, Complex64)> {
        (0..=120).map(|k| low * (high / low).powf(f64::from(k) / 120.0)).map(|hz| (hz, impedance(hz))).collect()
    };
    let ladder = estimate.ladder();
    let circuit_impedance = |hz: f64| estimate.impedance(hz);
    let ladder_impedance = |hz: f64| ladder.impedance(Complex64::new(0.0, TAU * hz)).value();
    let mut curves = vec![
        ImpedanceCurve {
            label: "observable",
            mark: Mark::Highlight,
            colour: SKY,
            points: sweep(band_hz, &circuit_impedance),
        },
        ImpedanceCurve {
            label: "circuit",
            mark: Mark::Line,
            colour: BLUE,
            points: sweep(plotted_hz, &circuit_impedance),
        },
        ImpedanceCurve {
            label: "ladder",
            mark: Mark::Dashed,
            colour: INK,
            points: sweep([plotted_hz[0], band_hz[1] * 10.0], &ladder_impedance),
        },
    ];
    let mut note = format!(
        "The log can show {} to {} Hz, which is shaded. The ladder is what the fit simulates.",
        significant(band_hz[0], 2),
        significant(band_hz[1], 2)
    );
    if let Some((spectrum, nearest)) = measured.zip(nearest) {
        let points = nearest.points.iter().map(|point| (point.frequency_hz, point.impedance_ohm));
        let points: Vec<_> = points.filter(|&(hz, _)| hz <= plotted_hz[1]).collect();
        let at_soc = nearest.soc.map_or_else(String::new, |soc| format!(" at SOC {soc:.2}"));
        note += &format!(
            " Measured: the {} points of {}{at_soc} below {} Hz. A measurement includes the OCV's slope, as a capacitor.",
            points.len(),
            spectrum.name,
            significant(plotted_hz[1], 2)
        );
        let lowest_hz = points.iter().map(|point| point.0).fold(band_hz[1], f64::min) / 2.0;
        let elastance = estimate.ocv.slope_v_per_ah.unwrap_or(0.0) / 3600.0;
        if !points.is_empty() {
            for curve in &mut curves {
                curve.points.retain(|&(hz, _)| hz >= lowest_hz);
            }
        }
        let with_ocv_slope = |hz: f64| estimate.impedance(hz) + elastance / Complex64::new(0.0, TAU * hz);
        curves.push(ImpedanceCurve {
            label: "with OCV slope",
            mark: Mark::Line,
            colour: GREEN,
            points: sweep([lowest_hz, plotted_hz[1]], &with_ocv_slope),
        });
        curves.push(ImpedanceCurve { label: "measured", mark: Mark::Dots, colour: VERMILION, points });
    }
    let label = |name: &str| prefixed(name, "ohm", [estimate.impedance(band_hz[1]).norm()]);
    let factor = label("").0;
    let plot = |mut chart: Chart, has_legend: bool, point: &dyn Fn(f64, Complex64) -> (f64, f64)| {
        for curve in &curves {
            let label = if has_legend { curve.label } else { "" };
            chart = chart.add(label, curve.mark, curve.colour, curve.points.iter().map(|&(hz, z)| point(hz, z)));
        }
        chart.render()
    };
    let from_hz = crate::numeric::range(curves.iter().flat_map(|curve| &curve.points).map(|point| point.0)).0;
    let bode = |y: &str| {
        Chart::new(THIRD, "Frequency (Hz)", y).logarithmic(true, false).shade([band_hz[0].max(from_hz), band_hz[1]])
    };
    let plots = [
        plot(Chart::new(THIRD, &label("Re Z").1, &label("−Im Z").1).square(), true, &|_, z| {
            (factor * z.re, -factor * z.im)
        }),
        plot(bode(&label("|Z|").1), false, &|hz, z| (hz, factor * z.norm())),
        plot(bode("−Phase (°)"), false, &|hz, z| (hz, -z.arg().to_degrees())),
    ];
    (note, plots)
}

fn relaxation_plots(estimate: &Estimate, relaxation: &Relaxation) -> [Result<String>; 2] {
    let Relaxation { tau_s, density_ohm, low_ohm, high_ohm, circuit_ohm, .. } = relaxation;
    let (factor, label) = prefixed("Resistance per ln τ", "ohm", density_ohm.iter().copied());
    // The plot is cut off at this height, because the band would dwarf the curves where the log has little information.
    let top = 1.6 * crate::numeric::range(density_ohm.iter().chain(circuit_ohm).copied()).1;
    let line =
        |ohms: &[f64]| -> Vec<_> { tau_s.iter().zip(ohms).map(|(&tau, ohms)| (tau, factor * ohms.min(top))).collect() };
    let band = line(low_ohm).into_iter().chain(line(high_ohm).into_iter().rev());
    let [low_hz, high_hz] = [tau_s.last(), tau_s.first()].map(|tau_s| 1.0 / (TAU * tau_s.unwrap_or(&1.0)));
    let (z_factor, z_label) = prefixed("Re Z", "ohm", [estimate.impedance(low_hz).re]);
    let resistance = |ohms: &dyn Fn(f64) -> f64| -> Vec<_> {
        let frequencies = (0..=80).map(|k| low_hz * (high_hz / low_hz).powf(f64::from(k) / 80.0));
        frequencies.map(|hz| (hz, z_factor * ohms(hz))).collect()
    };
    [
        Chart::new(HALF, "Time constant τ (s)", &label)
            .logarithmic(true, false)
            .add("95 % band", Mark::Area, SKY, band)
            .add("the log", Mark::Line, BLUE, line(density_ohm))
            .add("the circuit", Mark::Dashed, VERMILION, line(circuit_ohm))
            .render(),
        Chart::new(HALF, "Frequency (Hz)", &z_label)
            .logarithmic(true, false)
            .add("the log", Mark::Line, BLUE, resistance(&|hz| relaxation.resistance_ohm(hz)))
            .add("the circuit", Mark::Dashed, VERMILION, resistance(&|hz| estimate.impedance(hz).re))
            .render(),
    ]
}

fn search_plots(search: &BranchSearch) -> [Result<String>; 5] {
    let plot = |label: &str, logarithmic: bool, value: &dyn Fn(&BranchStep) -> f64| {
        let points = || search.steps.iter().map(|step| (step.n as f64, value(step)));
        Chart::new(THIRD, "Branches n", label)
            .logarithmic(false, logarithmic)
            .add("", Mark::Hairline, BLUE, points())
            .add("", Mark::Dots, BLUE, points())
            .render()
    };
    let (factor, r0) = prefixed("R0", "ohm", search.steps.iter().map(|step| step.r0));
    [
        plot(&r0, false, &|step| factor * step.r0),
        plot("Q (S·sᵠ)", false, &|step| step.q),
        plot("phi", false, &|step| step.phi),
        plot("f_max (Hz)", true, &|step| step.f_max_hz),
        plot("Sum of squares (V²)", true, &|step| step.sum_of_squares),
    ]
}
