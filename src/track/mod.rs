//! Parameters over time or SOC, for every cell of a pack.

mod outliers;
mod soc_bins;
mod windows;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::data::{DataConfig, Log, Source};
use crate::error::{Result, Warning, input};
use crate::estimate::{Estimate, Frame, ParameterEstimate, Plan};
use crate::model::{Circuit, Complex64};
use crate::progress::Observer;
use crate::saved::Model;
use crate::values::{Seconds, by_name};

pub use outliers::Outlier;

/// The `[track]` section.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TrackConfig {
    pub window: Option<Seconds>,
    pub step: Option<Seconds>,
    pub soc_step: Option<f64>,
}

pub(crate) enum Slicing {
    Windows { window_s: f64, step_s: f64 },
    SocBins(f64),
}

impl TrackConfig {
    pub fn slicing(&self) -> Result<Slicing> {
        match (self.window, self.step, self.soc_step) {
            (Some(window), step, None) => Ok(Slicing::Windows { window_s: window.0, step_s: step.unwrap_or(window).0 }),
            (None, None, Some(soc_step)) if (0.005..=1.0).contains(&soc_step) => Ok(Slicing::SocBins(soc_step)),
            (None, None, Some(soc_step)) => Err(input!("--soc-step is {soc_step}; give a fraction from 0.005 to 1")),
            _ => Err(input!("a track needs either --window (with --step, if you like) or --soc-step")),
        }
    }
}

/// A row for each cell in each window or SOC bin.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Track {
    /// The circuit that was fitted.
    pub circuit: String,
    /// The names of its parameters.
    pub parameters: Vec<String>,
    /// The cells' names, which are their columns' titles.
    pub cells: Vec<String>,
    /// Whether the rows are SOC bins, and not windows of time.
    pub by_soc: bool,
    /// Window by window, and within each cell by cell.
    pub rows: Vec<TrackRow>,
    /// The cells that stand out from their pack.
    pub outliers: Vec<Outlier>,
    /// What to know before using it. The outliers are among them.
    pub warnings: Vec<Warning>,
    /// How much of the time went into reading the log.
    #[serde(skip)]
    pub read_s: f64,
    #[serde(skip)]
    pub(crate) model: Result<Model>,
    #[serde(skip)]
    pub(crate) log_name: String,
}

/// One cell in one window or SOC bin.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TrackRow {
    /// The title of its voltage column.
    pub cell: String,
    /// The window's start, or the bin's first visit, in seconds since the log's first sample.
    pub start_s: f64,
    /// Its end, or the bin's last visit.
    pub end_s: f64,
    /// The lowest SOC, if it is known.
    pub soc_min: Option<f64>,
    /// The highest.
    pub soc_max: Option<f64>,
    /// The samples that were used; with no fit, those that there were.
    pub samples: usize,
    /// `ok`; `partial` if only some parameters are identified; or why none is: `not_identified`,
    /// `not_converged`, `no_excitation`, `no_voltage`, `too_few_samples` or `sign_unknown`.
    pub status: String,
    /// The root mean square of the residuals.
    pub rmse_v: Option<f64>,
    /// The slope of the OCV curve and its correction.
    pub ocv_slope_v_per_ah: Option<f64>,
    /// The identified parameters only.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterEstimate>,
    #[serde(skip)]
    pub(crate) circuit: Arc<Circuit>,
}

impl TrackRow {
    /// The parameter with this name, if it is identified.
    pub fn parameter(&self, name: &str) -> Option<&ParameterEstimate> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    /// The circuit's impedance in ohms, without the slope of the OCV, if all parameters are identified.
    pub fn impedance(&self, frequency_hz: f64) -> Option<Complex64> {
        let values: Vec<f64> = self.parameters.iter().map(|parameter| parameter.value).collect();
        (values.len() == self.circuit.names.len()).then(|| self.circuit.impedance_at(&values, frequency_hz))
    }
}

impl Track {
    /// Whether any row has a value.
    pub fn is_usable(&self) -> bool {
        self.rows.iter().any(|row| !row.parameters.is_empty())
    }

    /// The SOC-dependent model, from a track of one cell by SOC.
    pub fn model(&self) -> Result<Model> {
        self.model.clone()
    }
}

/// Gets each row as soon as it is known. An error from it ends the track.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&TrackRow) -> Result<()>;

/// The fit of each cell in one window or bin, or the status that takes its place.
struct Slice {
    span_s: [f64; 2],
    samples: usize,
    fits: Vec<std::result::Result<Estimate, &'static str>>,
}

impl Slice {
    fn without_fits(span_s: [f64; 2], samples: usize, cells: usize, status: &'static str) -> Self {
        Self { span_s, samples, fits: vec![Err(status); cells] }
    }

    /// Only a mistake in the settings is an error.
    fn fit(span_s: [f64; 2], samples: usize, cells: usize, frame: Result<Frame>) -> Result<Self> {
        let Ok(frame) = frame else { return Ok(Self::without_fits(span_s, samples, cells, "too_few_samples")) };
        let fits = frame.fit(false)?.into_iter().map(|fit| fit.map_err(|unfit| unfit.status)).collect();
        Ok(Self { span_s, samples, fits })
    }
}

/// Turns slices into rows, and gathers what their fits warn of.
struct Collector<'a> {
    track: Track,
    circuit: Arc<Circuit>,
    sink: Sink<'a>,
    /// The first warning of each code, and how many fits had that code.
    seen: Vec<(Warning, usize)>,
}

impl<'a> Collector<'a> {
    fn new(plan: &Plan, by_soc: bool, sink: Sink<'a>) -> Self {
        let parameters = plan.circuit.names.clone();
        let model = Err(input!("only a track of one cell by SOC (--soc-step) gives a model"));
        let track = Track {
            circuit: plan.circuit.text.clone(),
            parameters,
            cells: Vec::new(),
            by_soc,
            rows: Vec::new(),
            outliers: Vec::new(),
            warnings: plan.cell.warnings.clone(),
            read_s: 0.0,
            log_name: String::new(),
            model,
        };
        Self { circuit: plan.circuit.clone(), track, sink, seen: Vec::new() }
    }

    fn name_cells(&mut self, log: &Log) {
        self.track.log_name = log.name().to_owned();
        self.track.cells = log.cells().map(|(name, _)| name.to_owned()).collect();
    }

    fn add(&mut self, slice: &Slice) -> Result<()> {
        for (cell, fit) in self.track.cells.iter().zip(&slice.fits) {
            let estimate = fit.as_ref().ok();
            let usable = estimate.filter(|estimate| estimate.is_usable());
            let status = match fit {
                Err(status) => status,
                Ok(estimate) if !estimate.solver.converged => "not_converged",
                Ok(estimate) if !estimate.is_usable() => "not_identified",
                Ok(estimate) if estimate.parameters.iter().all(|parameter| parameter.identified) => "ok",
                Ok(_) => "partial",
            };
            let row = TrackRow {
                cell: cell.clone(),
                start_s: slice.span_s[0],
                end_s: slice.span_s[1],
                soc_min: estimate.and_then(|estimate| estimate.ocv.soc_min),
                soc_max: estimate.and_then(|estimate| estimate.ocv.soc_max),
                samples: estimate.map_or(slice.samples, |estimate| estimate.fit.samples),
                status: status.to_owned(),
                rmse_v: estimate.map(|estimate| estimate.fit.rmse_v),
                ocv_slope_v_per_ah: usable.and_then(|estimate| estimate.ocv.slope_v_per_ah),
                parameters: usable
                    .iter()
                    .flat_map(|estimate| &estimate.parameters)
                    .filter(|parameter| parameter.identified)
                    .cloned()
                    .collect(),
                circuit: self.circuit.clone(),
            };
            (self.sink)(&row)?;
            self.track.rows.push(row);
            let mut warnings: Vec<&Warning> = estimate.iter().flat_map(|estimate| &estimate.warnings).collect();
            warnings.dedup_by_key(|warning| &warning.code);
            for warning in warnings {
                match self.seen.iter_mut().find(|(first, _)| first.code == warning.code) {
                    Some((_, count)) => *count += 1,
                    None => self.seen.push((warning.clone(), 1)),
                }
            }
        }
        Ok(())
    }

    /// `of_log` are the warnings that are not any one row's.
    fn finish(mut self, of_log: Vec<Warning>) -> Track {
        let (rows, track) = (self.track.rows.len(), &mut self.track);
        track.warnings.splice(..0, of_log);
        // The first of a kind, with its figures, stands for the others.
        let counted = |(first, count): (Warning, usize)| Warning {
            message: if count == rows {
                format!("in every row: {}", first.message)
            } else {
                format!("in {count} of {rows} rows, first: {}", first.message)
            },
            ..first
        };
        track.warnings.extend(self.seen.into_iter().map(counted));
        for (k, cell) in track.cells.iter().enumerate() {
            if track.rows.iter().skip(k).step_by(track.cells.len()).all(|row| row.parameters.is_empty())
                && track.is_usable()
            {
                track.warnings.push(Warning::new("dead_channel", format!("`{cell}` gave no result in any row")));
            }
        }
        track.outliers = outliers::find(track);
        track.warnings.extend(track.outliers.iter().map(Outlier::warning));
        self.track
    }
}

pub(crate) fn track(
    plan: &Plan,
    subject: (Source, &DataConfig),
    config: &TrackConfig,
    observer: &Observer,
    sink: Sink,
) -> Result<Track> {
    match config.slicing()? {
        Slicing::Windows { window_s, step_s } => windows::track(plan, subject, window_s, step_s, observer, sink),
        Slicing::SocBins(soc_step) => soc_bins::track(plan, subject, soc_step, observer, sink),
    }
}
