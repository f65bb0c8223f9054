//! One window of a track, and its fit: through the settled loggers, or through its own.

use std::ops::Range;
use std::sync::Arc;

use super::past::Past;
use super::slice::Slice;
use crate::data::Log;
use crate::error::Result;
use crate::estimate::{
    FoundLogger, Screened, Settings, VoltageLogger, adopt_assumed_rule, find_loggers, from_pack, repaired,
};

/// A window that has closed.
#[derive(Clone)]
pub(super) struct Window<'a> {
    /// Its place in the sequence of windows.
    pub number: f64,
    /// From the time of the log's first row, which is `origin_s`.
    pub span_s: [f64; 2],
    pub origin_s: f64,
    /// In the buffer.
    pub rows: Range<usize>,
    /// At its first row.
    pub past: Past<'a>,
    pub loggers: Arc<[Option<VoltageLogger>]>,
}

/// A window's fit through the loggers that its own rows show.
pub(super) struct OwnFit<'a> {
    pub slice: Slice,
    pub loggers: Vec<Option<FoundLogger>>,
    /// With the current's logger that goes with them.
    pub past: Past<'a>,
}

impl<'a> Window<'a> {
    pub fn fit(&self, settings: &Settings, buffer: &Log) -> Result<Slice> {
        let part = buffer.part(self.rows.clone());
        let Screened { log, warnings, .. } = Screened::new(settings, &part, self.origin_s);
        let mut current = self.past.current;
        let log = current.repair(&log);
        let mut prepared = self.past.prepare(&log, current);
        if let Ok(prepared) = &mut prepared {
            prepared.warnings.extend(warnings);
        }
        Slice::fit(self.span_s, (&log, None), &self.loggers, prepared)
    }

    /// The fit of the pack's voltage alone, through a logger of its own. It costs a fraction of that of all cells.
    /// `None` if the log has no such voltage.
    pub fn fit_pack_with_own_logger(&self, settings: &Settings, buffer: &Log) -> Option<Result<OwnFit<'a>>> {
        let (channel, _) = from_pack(&buffer.part(self.rows.clone()))?;
        let alone = Log { channels: vec![channel], ..buffer.current_only(self.rows.clone()) };
        let window = Self { rows: 0..alone.len(), ..self.clone() };
        Some(window.fit_with_own_loggers(settings, &alone))
    }

    pub fn fit_with_own_loggers(&self, settings: &Settings, buffer: &Log) -> Result<OwnFit<'a>> {
        let part = buffer.part(self.rows.clone());
        let (mut current, repaired) = repaired(settings, &part);
        // A linear circuit finds its loggers as it is fitted. Any other needs them beforehand.
        let needs_stand_in = settings.finds_logger() && !settings.circuit.is_linear();
        let mut loggers = if needs_stand_in { find_loggers(settings, &repaired, &mut current) } else { Vec::new() };
        let mut window = self.clone();
        window.past.adopt(current);
        window.loggers = loggers.iter().map(|found| Some(found.as_ref()?.for_fits.clone())).collect();
        let slice = window.fit(settings, buffer)?;
        if !needs_stand_in {
            loggers = slice.fits.cells.iter().map(FoundLogger::of).collect();
            adopt_assumed_rule(&loggers, &mut current);
            window.past.adopt(current);
        }
        Ok(OwnFit { slice, loggers, past: window.past })
    }
}
