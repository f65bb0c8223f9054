//! The command that follows a circuit over windows of time or bins of SOC.

use std::time::Instant;

use super::Estimator;
use super::models::preparation;
use crate::data::{Battery, Origin, Source, fleet};
use crate::error::Result;
use crate::estimate::{LoggerConfig, Loss, Settings};
use crate::model::Discretisation;
use crate::report::verdict;
use crate::track::{Job, Slicing, Track, TrackRow, track_batteries, track_soc_bins, track_windows};

/// The settings by which readings are repaired for a health record. The repairs do not depend on the discretisation, so
/// it is fixed.
pub(super) fn screening(logger: &LoggerConfig) -> Result<Settings> {
    preparation(logger, Loss::default(), Some(Discretisation::Hold))
}

impl Estimator {
    /// Fits every cell in each window of `track.window`, or in each SOC bin of `track.soc_step`.
    pub fn track<'a>(&self, source: impl Into<Source<'a>>) -> Result<Track> {
        self.track_each(source, |_| Ok(()))
    }

    /// Fails if the settings could not [`track`](Self::track) any log. It reads the OCV file.
    pub fn check_track(&self) -> Result<()> {
        self.config.sections.track.reference(&self.settings()?.circuit, &self.elements)?;
        self.config.sections.data.span()?;
        self.config.sections.track.slicing().map(drop)
    }

    /// As [`track`](Self::track), and calls `each` with every row as soon as its window has closed. An error from
    /// `each` ends the track. For a file with a temperature, an OCV curve or several batteries, all rows come at the
    /// end.
    pub fn track_each<'a>(
        &self,
        source: impl Into<Source<'a>>,
        mut each: impl FnMut(&TrackRow) -> Result<()>,
    ) -> Result<Track> {
        let config = &self.config.sections.data;
        let source = source.into();
        let settings = self.settings()?;
        let slicing = self.config.sections.track.slicing()?;
        let reference = &self.config.sections.track.reference(&settings.circuit, &self.elements)?;
        let screening = screening(&settings.logger)?;
        let job = Job { settings: &settings, screening: &screening, reference, observer: &self.observer };
        let track_one = |source: Source, each: &mut dyn FnMut(&TrackRow) -> Result<()>| match slicing {
            Slicing::Windows(spacing) => track_windows(&job, (source, config), spacing, each),
            Slicing::SocBins(soc_step) => track_soc_bins(&job, (source, config), soc_step, each),
        };
        let clock = Instant::now();
        let fleet = match source.0 {
            Origin::Files(files) => fleet(files, config)?,
            Origin::Log(_) => None,
        };
        let read_s = clock.elapsed().as_secs_f64();
        let track = match fleet {
            Some(fleet) => {
                let track_battery = |battery: &Battery| track_one(Source::battery(battery), &mut |_| Ok(()));
                let track = track_batteries(fleet, &slicing, track_battery)?;
                track.rows.iter().try_for_each(each)?;
                track
            }
            None => track_one(source, &mut each)?,
        };
        Ok(Track { read_s: read_s + track.read_s, verdict: verdict(&track), ..track })
    }
}
