//! Builds a [`Track`] from the fits of its windows or SOC bins.
//!
//! Each slice (a window or a bin) becomes a row for each cell, and the fits' warnings are counted by code. At the end
//! of the log come the results that need all rows: capacities, values at the reference temperature, trends and
//! outliers.

use std::sync::Arc;

use super::ageing::Ageing;
use super::capacity::write_capacities;
use super::config::Reference;
use super::cross_check::CheckInputs;
use super::outliers;
use super::pack_check::{PackCheck, mark};
use super::result::{LoggerChange, Outlier, Pack, Status, Track, TrackRow};
use super::slice::{Fit, Slice, SliceKind, leading_fit, status};
use super::trends::write_trends;
use crate::data::{Log, OcvCurve};
use crate::error::{Code, Level, Result, Warning, input};
use crate::estimate::{Settings, unused};
use crate::health::{FindingKind, Health};
use crate::model::Circuit;
use crate::progress::Observer;

/// A callback that gets each row as soon as it is known. An error from it ends the track.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&TrackRow) -> Result<()>;

/// In a track of windows these warnings are only notes, since they affect no reported value: a parameter that is not
/// identified is left out, and nothing is predicted from windows.
const NOTE_CODES: [Code; 2] = [Code::NotIdentified, Code::OcvSlope];

/// These warnings say that the circuit leaves out something that the window shows.
const MISFIT_CODES: [Code; 2] = [Code::CorrelatedResiduals, Code::LocalMisfit];

/// When the rows are passed to the sink.
enum Delivery {
    /// Each row is passed on as it is, since it needs nothing from other rows.
    Immediate,
    /// The rows wait for the end of the file, since the activation energies and the capacity come from all of it.
    AtTheEnd,
    /// Each row of a live feed is passed on at once, referred to the reference temperature by the rows so far.
    Referred(Option<RunningAgeing>),
}

/// The regressions on the first rows of a live feed.
struct RunningAgeing {
    ageing: Ageing,
    row_count: usize,
}

impl RunningAgeing {
    /// Fitting again only after 5 % more rows keeps a long feed's cost in proportion to its length.
    fn is_up_to_date(&self, track: &Track) -> bool {
        20 * track.rows.len() <= 21 * self.row_count
    }
}

/// The fits that had one code of warning. The first warning, with its figures, stands for the others.
struct WarningTally {
    first: Warning,
    first_row: usize,
    count: usize,
}

impl WarningTally {
    fn has_code_in(&self, codes: &[Code]) -> bool {
        codes.iter().any(|&code| self.first.is(code))
    }

    fn into_warning(self, track: &Track) -> Warning {
        let Self { first, count, .. } = &self;
        let row = &track.rows[self.first_row];
        let rows = track.rows.len();
        let start = row.start_time.clone().unwrap_or_else(|| format!("{:.0} s", row.start_s));
        let place = if track.by_soc { String::new() } else { format!(" in the window from {start}") };
        let message = if *count == rows {
            format!("in every row: {}", first.message)
        } else {
            format!("in {count} of {rows} rows, first{place}: {}", first.message)
        };
        let is_note = self.has_code_in(&NOTE_CODES) && !track.by_soc;
        Warning { message, level: if is_note { Level::Note } else { first.level }, ..self.first }
    }
}

/// The inputs of a track, apart from its log.
pub(crate) struct Job<'a> {
    pub settings: &'a Settings,
    /// The settings by which readings are repaired for the health record.
    pub screening: &'a Settings,
    pub reference: &'a Reference,
    pub observer: &'a Observer,
}

/// Turns slices into rows, and gathers the warnings of their fits.
pub(super) struct Collector<'a> {
    pub track: Track,
    circuit: Arc<Circuit>,
    reference: &'a Reference,
    /// The OCV curve, if the rows are to get capacities.
    curve: Option<&'a OcvCurve>,
    has_temperature: bool,
    /// The title of the column with the pack's voltage.
    pack_name: Option<String>,
    pack_check: PackCheck,
    sink: Sink<'a>,
    delivery: Delivery,
    tallies: Vec<WarningTally>,
}

/// The warnings about the cell's description, and about settings that have no effect.
fn setting_warnings(job: &Job, log: &Log) -> Vec<Warning> {
    let settings = job.settings;
    let mut warnings = settings.cell.warnings.clone();
    warnings.extend(unused(settings, log.soc.is_some()));
    if settings.computes_profiles() {
        warnings.push(Warning::unused_setting("fit.profile", "a track has no profiles"));
    }
    if log.temperature_c.is_none() && job.reference.activation_kj_mol.iter().any(Option::is_some) {
        warnings.push(Warning::unused_setting("track.activation_kj_mol", "the log has no temperature"));
    }
    warnings
}

/// Warns of each cell that has no value in any row, if another cell has one.
fn add_dead_channel_warnings(track: &mut Track) {
    if !track.is_usable() {
        return;
    }
    for (index, cell) in track.cells.iter().enumerate() {
        let mut cell_rows = track.rows.iter().skip(index).step_by(track.cells.len());
        if cell_rows.all(|row| row.parameters.is_empty()) {
            track.warnings.push(Warning::new(Code::DeadChannel, format!("`{cell}` gave no result in any row")));
        }
    }
}

/// Warns of the health record's findings that the track does not report already. The track's outlier tests are over the
/// whole log, and so miss what is recent.
fn add_health_findings(track: &mut Track, health: &Health) {
    for finding in &health.findings {
        let is_new = match &finding.cell {
            Some(cell) => {
                let is_reported = track.outliers.iter().chain(&track.drifting).any(|outlier| &outlier.cell == cell);
                !finding.is_alarm() && (finding.start_s > 0.0 || !is_reported)
            }
            None => finding.kind == FindingKind::ResistanceStep,
        };
        if is_new {
            track.warnings.push(Warning::new(Code::HealthFinding, &finding.message));
        }
    }
}

impl<'a> Collector<'a> {
    pub fn new(job: &Job<'a>, log: &Log, kind: SliceKind, sink: Sink<'a>) -> Self {
        let settings = job.settings;
        let by_soc = kind == SliceKind::SocBin;
        let track = Track {
            verdict: Vec::new(),
            circuit: settings.circuit.text.clone(),
            parameters: settings.circuit.names.clone(),
            cells: log.cells().map(|(name, _)| name.to_owned()).collect(),
            by_soc,
            rows: Vec::new(),
            logger: Default::default(),
            logger_changes: Vec::new(),
            circuit_is_in_doubt: false,
            outliers: Vec::new(),
            drifting: Vec::new(),
            trends: Vec::new(),
            reference_temperature_c: None,
            activation_kj_mol: Default::default(),
            pack: (log.channels.len() > 1).then(Pack::default),
            warnings: setting_warnings(job, log),
            read_s: 0.0,
            log_name: log.name().to_owned(),
            epoch: None,
            model: Err(input!("only a track of one cell by SOC (--soc-step) gives a model")),
        };
        let curve = if by_soc { None } else { settings.cell.ocv.as_ref() };
        let has_temperature = log.temperature_c.is_some();
        Self {
            track,
            curve,
            has_temperature,
            circuit: settings.circuit.clone(),
            reference: job.reference,
            pack_name: log.pack.as_ref().map(|pack| pack.name.clone()),
            pack_check: PackCheck::default(),
            sink,
            delivery: if has_temperature || curve.is_some() { Delivery::AtTheEnd } else { Delivery::Immediate },
            tallies: Vec::new(),
        }
    }

    /// Makes no row wait for the end of the log, as a live feed requires.
    pub fn deliver_at_once(&mut self) {
        self.delivery = if self.has_temperature { Delivery::Referred(None) } else { Delivery::Immediate };
    }

    fn row(&self, name: &str, slice: &Slice, fit: Option<&Fit>) -> TrackRow {
        let mut row =
            TrackRow::empty(name, slice.span_s, self.circuit.clone(), fit.map_or(Status::TooFewSamples, status));
        row.start_time = self.track.epoch.and_then(|epoch| epoch.text(slice.span_s[0]));
        row.temperature_c = slice.temperature_c;
        row.level_v = slice.level_v;
        row.samples = slice.samples;
        let Some(Ok(estimate)) = fit else { return row };
        row.soc_min = estimate.ocv.soc_min;
        row.soc_max = estimate.ocv.soc_max;
        row.samples = estimate.fit.samples;
        row.rmse_v = Some(estimate.fit.rmse_v);
        if estimate.is_usable() {
            row.ocv_slope_v_per_ah = estimate.ocv.slope_v_per_ah;
            row.parameters = estimate.parameters.iter().filter(|parameter| parameter.identified).cloned().collect();
        }
        row
    }

    /// Adds the row of the pack's voltage, if the log has one. Returns the sum of the cells' series resistances over
    /// the pack's, if the two disagree.
    fn add_pack_row(&mut self, slice: &Slice) -> Option<f64> {
        let (fit, cells_in_series) = match &slice.fits.pack {
            Some((fit, cells_in_series)) => (Some(fit), Some(*cells_in_series)),
            None => (None, None),
        };
        let mut row = self.row(self.pack_name.as_ref()?, slice, fit);
        // The fit is of the pack's voltage for one cell.
        let scale = cells_in_series.unwrap_or(1.0);
        for parameter in &mut row.parameters {
            parameter.scale_impedance(scale);
        }
        row.rmse_v = row.rmse_v.map(|rmse_v| rmse_v * scale);
        row.ocv_slope_v_per_ah = row.ocv_slope_v_per_ah.map(|slope| slope * scale);
        let pack = self.track.pack.as_mut()?;
        pack.rows.push(row);
        pack.cells_in_series = pack.cells_in_series.or(cells_in_series);
        self.pack_check.add(&slice.fits.cells, fit?)
    }

    /// Counts the warnings of the fit behind the track's row with this index.
    fn tally_warnings(&mut self, fit: &Fit, row: usize) {
        let Ok(estimate) = fit else { return };
        let mut warnings: Vec<&Warning> = estimate.warnings.iter().collect();
        warnings.dedup_by_key(|warning| &warning.code);
        for warning in warnings {
            match self.tallies.iter_mut().find(|tally| tally.first.code == warning.code) {
                Some(tally) => tally.count += 1,
                None => self.tallies.push(WarningTally { first: warning.clone(), first_row: row, count: 1 }),
            }
        }
    }

    /// Adds the rows of one slice.
    pub fn add(&mut self, slice: &Slice) -> Result<()> {
        let first_row = self.track.rows.len();
        let wrong_ratio = self.add_pack_row(slice);
        self.track.circuit_is_in_doubt |=
            leading_fit(slice).is_some_and(|estimate| estimate.context.logger.is_assumed_ideal);
        for (cell, fit) in slice.fits.cells.iter().enumerate() {
            let mut row = self.row(&self.track.cells[cell], slice, Some(fit));
            row.offset_v = slice.offsets_v[cell];
            if let Some(ratio) = wrong_ratio {
                mark(&mut row, ratio);
            }
            self.track.rows.push(row);
            self.tally_warnings(fit, first_row + cell);
        }
        self.deliver_from(first_row)
    }

    /// Passes the rows from this one on to the sink, unless they wait for the end of the log.
    fn deliver_from(&mut self, first_row: usize) -> Result<()> {
        match &mut self.delivery {
            Delivery::AtTheEnd => return Ok(()),
            Delivery::Immediate => {}
            Delivery::Referred(latest) => {
                let running = match latest.take() {
                    Some(running) if running.is_up_to_date(&self.track) => running,
                    _ => RunningAgeing {
                        ageing: Ageing::fit(&self.track, self.reference),
                        row_count: self.track.rows.len(),
                    },
                };
                for row in &mut self.track.rows[first_row..] {
                    row.parameters_ref = running.ageing.referred_parameters(row);
                }
                *latest = Some(running);
            }
        }
        self.track.rows[first_row..].iter().try_for_each(&mut *self.sink)
    }

    /// Whether the rows so far have any use for a health record: for their capacities, or for their trends.
    pub fn needs_health(&self) -> bool {
        self.track.is_usable() && (self.curve.is_some() || self.track.has_windows_for_trends())
    }

    /// Whether more than half of the rows with values have the same warning of a misfit.
    fn most_rows_misfit(&self) -> bool {
        let with_values = self.track.rows.iter().filter(|row| !row.parameters.is_empty()).count();
        self.tallies.iter().any(|tally| tally.has_code_in(&MISFIT_CODES) && 2 * tally.count > with_values)
    }

    /// Writes the values at the reference temperature, and the trends.
    fn write_ageing(&mut self, health: Option<&Health>) {
        let ageing = Ageing::fit(&self.track, self.reference);
        ageing.write_reference_values(&mut self.track);
        if self.track.has_windows_for_trends() {
            let series_index = self.circuit.series_resistance();
            let user_energy = series_index.and_then(|index| *self.reference.activation_kj_mol.get(index)?);
            write_trends(&mut self.track, &ageing, CheckInputs { health, has_user_energy: user_energy.is_some() });
        }
    }

    /// Completes the track. `log_warnings` are about the log as a whole, and come first.
    pub fn finish(mut self, log_warnings: Vec<Warning>, health: Option<&Health>) -> Result<Track> {
        self.track.circuit_is_in_doubt |= self.most_rows_misfit();
        let track = &mut self.track;
        track.warnings.splice(..0, log_warnings);
        if let Some(changes) = LoggerChange::summary(&track.logger_changes) {
            let message = format!("the {changes}; the trends' intervals are wider to allow for that");
            track.warnings.push(Warning::new(Code::LoggerChanged, message));
        }
        if let Some(warning) = self.pack_check.finish(&mut track.rows) {
            track.warnings.push(warning);
        }
        if let Some(pack) = &mut track.pack {
            pack.cells_over_pack = self.pack_check.ratio();
        }
        if let Some(health) = health {
            if let Some(curve) = self.curve {
                write_capacities(track, health, curve);
            }
            let disagreements = health.warnings.iter().filter(|warning| warning.is(Code::EvidenceDisagrees));
            track.warnings.extend(disagreements.cloned());
        }
        self.write_ageing(health);

        let mut track = self.track;
        for tally in self.tallies {
            track.warnings.push(tally.into_warning(&track));
        }
        add_dead_channel_warnings(&mut track);
        track.outliers = outliers::find(&track);
        track.warnings.extend(track.outliers.iter().map(Outlier::warning));
        track.warnings.extend(track.drifting.iter().map(Outlier::drift_warning));
        if let Some(health) = health {
            add_health_findings(&mut track, health);
        }
        if let Delivery::AtTheEnd = self.delivery {
            track.rows.iter().try_for_each(self.sink)?;
        }
        Ok(track)
    }
}
