//! From the fits of windows or bins to a track's rows and warnings.

use std::sync::Arc;

use super::outliers;
use super::result::{Outlier, Status, Track, TrackRow};
use crate::data::Log;
use crate::error::{FitError, Result, Warning, input};
use crate::estimate::{Estimate, PreparedLog, Settings, VoltageLogger, fit_cells, unused};
use crate::model::Circuit;

/// Gets each row as soon as it is known. An error from it ends the track.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&TrackRow) -> Result<()>;

/// The fit of each cell in one window or bin, or why it has none.
pub(super) struct Slice {
    span_s: [f64; 2],
    samples: usize,
    pub fits: Vec<std::result::Result<Estimate, FitError>>,
}

impl Slice {
    /// Only a mistake in the settings is an error.
    pub fn fit(
        span_s: [f64; 2],
        samples: usize,
        cells: usize,
        loggers: &[Option<VoltageLogger>],
        log: std::result::Result<PreparedLog, FitError>,
    ) -> Result<Self> {
        let fits = match log {
            Ok(log) => fit_cells(&log, loggers, false)?,
            Err(error) => vec![Err(error); cells],
        };
        Ok(Self { span_s, samples, fits })
    }
}

fn status(fit: &std::result::Result<Estimate, FitError>) -> Status {
    match fit {
        Ok(estimate) if !estimate.solver.converged => Status::NotConverged,
        Ok(estimate) if !estimate.is_usable() => Status::NotIdentified,
        Ok(estimate) if estimate.parameters.iter().all(|parameter| parameter.identified) => Status::Ok,
        Ok(_) => Status::Partial,
        Err(FitError::AtRest | FitError::ConstantCurrent { .. }) => Status::NoExcitation,
        Err(FitError::NoVoltage(_) | FitError::TooFewVoltages { .. }) => Status::NoVoltage,
        Err(FitError::TooFewSamples(_)) => Status::TooFewSamples,
        Err(FitError::SignUnknown(_)) => Status::SignUnknown,
        Err(FitError::Settings(_) | FitError::SeveralCells { .. }) => unreachable!("those end the whole track"),
    }
}

/// Turns slices into rows, and gathers what their fits warn of.
pub(super) struct Collector<'a> {
    pub track: Track,
    circuit: Arc<Circuit>,
    sink: Sink<'a>,
    /// The first warning of each code, and how many fits had that code.
    seen: Vec<(Warning, usize)>,
}

impl<'a> Collector<'a> {
    pub fn new(settings: &Settings, log: &Log, by_soc: bool, sink: Sink<'a>) -> Self {
        let parameters = settings.circuit.names.clone();
        let model = Err(input!("only a track of one cell by SOC (--soc-step) gives a model"));
        let track = Track {
            circuit: settings.circuit.text.clone(),
            parameters,
            cells: log.cells().map(|(name, _)| name.to_owned()).collect(),
            by_soc,
            rows: Vec::new(),
            logger: Default::default(),
            outliers: Vec::new(),
            warnings: [settings.cell.warnings.clone(), unused(settings, log.soc.is_some())].concat(),
            read_s: 0.0,
            log_name: log.name().to_owned(),
            model,
        };
        Self { circuit: settings.circuit.clone(), track, sink, seen: Vec::new() }
    }

    pub fn add(&mut self, slice: &Slice) -> Result<()> {
        for (cell, fit) in self.track.cells.iter().zip(&slice.fits) {
            let estimate = fit.as_ref().ok();
            let usable = estimate.filter(|estimate| estimate.is_usable());
            let status = status(fit);
            let row = TrackRow {
                cell: cell.clone(),
                start_s: slice.span_s[0],
                end_s: slice.span_s[1],
                soc_min: estimate.and_then(|estimate| estimate.ocv.soc_min),
                soc_max: estimate.and_then(|estimate| estimate.ocv.soc_max),
                samples: estimate.map_or(slice.samples, |estimate| estimate.fit.samples),
                status: status.to_string(),
                rmse_v: estimate.map(|estimate| estimate.fit.rmse_v),
                ocv_slope_v_per_ah: usable.and_then(|estimate| estimate.ocv.slope_v_per_ah),
                parameters: usable
                    .iter()
                    .flat_map(|estimate| &estimate.parameters)
                    .filter(|parameter| parameter.identified)
                    .cloned()
                    .collect(),
                circuit: self.circuit.clone(),
                outcome: status,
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
    pub fn finish(mut self, of_log: Vec<Warning>) -> Track {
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
