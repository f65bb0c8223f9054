//! From the fits of windows or bins to a track's rows and warnings.

use std::sync::Arc;

use super::ageing::Ageing;
use super::capacity::write_capacities;
use super::config::Reference;
use super::cross_check::Grounds;
use super::outliers;
use super::pack_check::{PackCheck, mark};
use super::result::{LoggerChange, Outlier, Pack, Status, Track, TrackRow};
use super::slice::{Fit, Slice, leading_fit, status};
use crate::data::{Log, OcvCurve};
use crate::error::{Code, Level, Result, Warning, input};
use crate::estimate::{Settings, unused};
use crate::health::{Finding, FindingKind, Health};
use crate::model::Circuit;
use crate::progress::Observer;

/// Gets each row as soon as it is known. An error from it ends the track.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&TrackRow) -> Result<()>;

/// These put no value in doubt: what is not identified is left out, and nothing is predicted from windows.
const NOTES_OF_WINDOWS: [Code; 2] = [Code::NotIdentified, Code::OcvSlope];

/// These say that the circuit leaves out something that the window shows.
const MISFITS: [Code; 2] = [Code::CorrelatedResiduals, Code::LocalMisfit];

/// When the rows of a log with a temperature or an OCV curve are given out.
enum Delivery {
    /// A file's wait for its end, since the activation energies and the capacity come from all of it.
    AtTheEnd,
    /// A feed's are referred by what was learnt from so many rows.
    Running(Option<(Ageing, usize)>),
}

/// Turns slices into rows, and gathers what their fits warn of.
pub(super) struct Collector<'a> {
    pub track: Track,
    circuit: Arc<Circuit>,
    reference: &'a Reference,
    curve: Option<&'a OcvCurve>,
    has_temperature: bool,
    /// The title of the pack's own voltage.
    pack_name: Option<String>,
    check: PackCheck,
    sink: Sink<'a>,
    delivery: Option<Delivery>,
    seen: Vec<Seen>,
}

/// The fits that had one code of warning. The first, with its figures, stands for the others.
struct Seen {
    first: Warning,
    first_row: usize,
    count: usize,
}

impl Seen {
    fn warning(self, track: &Track) -> Warning {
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
        let is_note = NOTES_OF_WINDOWS.iter().any(|&code| first.is(code)) && !track.by_soc;
        Warning { message, level: if is_note { Level::Note } else { first.level }, ..self.first }
    }
}

/// What a track is given beside its log.
pub(crate) struct Job<'a> {
    pub settings: &'a Settings,
    /// How readings are repaired for the health record.
    pub screening: &'a Settings,
    pub reference: &'a Reference,
    pub observer: &'a Observer,
}

impl<'a> Collector<'a> {
    pub fn new(job: &Job<'a>, log: &Log, by_soc: bool, sink: Sink<'a>) -> Self {
        let settings = job.settings;
        let model = Err(input!("only a track of one cell by SOC (--soc-step) gives a model"));
        let mut warnings = [settings.cell.warnings.clone(), unused(settings, log.soc.is_some())].concat();
        warnings.extend(settings.profiles().then(|| Warning::unused_setting("fit.profile", "a track has no profiles")));
        if log.temperature_c.is_none() && job.reference.activation_kj_mol.iter().any(Option::is_some) {
            warnings.push(Warning::unused_setting("track.activation_kj_mol", "the log has no temperature"));
        }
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
            warnings,
            read_s: 0.0,
            log_name: log.name().to_owned(),
            epoch: None,
            model,
        };
        let curve = settings.cell.ocv.as_ref().filter(|_| !by_soc);
        let has_temperature = log.temperature_c.is_some();
        Self {
            track,
            curve,
            has_temperature,
            circuit: settings.circuit.clone(),
            reference: job.reference,
            pack_name: log.pack.as_ref().map(|pack| pack.name.clone()),
            check: PackCheck::default(),
            sink,
            delivery: (has_temperature || curve.is_some()).then_some(Delivery::AtTheEnd),
            seen: Vec::new(),
        }
    }

    /// For a log that does not end.
    pub fn deliver_at_once(&mut self) {
        self.delivery = self.has_temperature.then_some(Delivery::Running(None));
    }

    fn row(&self, name: &str, slice: &Slice, fit: Option<&Fit>) -> TrackRow {
        let estimate = fit.and_then(|fit| fit.as_ref().ok());
        let usable = estimate.filter(|estimate| estimate.is_usable());
        let identified =
            usable.iter().flat_map(|estimate| &estimate.parameters).filter(|parameter| parameter.identified);
        TrackRow {
            soc_min: estimate.and_then(|estimate| estimate.ocv.soc_min),
            soc_max: estimate.and_then(|estimate| estimate.ocv.soc_max),
            samples: estimate.map_or(slice.samples, |estimate| estimate.fit.samples),
            rmse_v: estimate.map(|estimate| estimate.fit.rmse_v),
            ocv_slope_v_per_ah: usable.and_then(|estimate| estimate.ocv.slope_v_per_ah),
            parameters: identified.cloned().collect(),
            start_time: self.track.epoch.and_then(|epoch| epoch.text(slice.span_s[0])),
            temperature_c: slice.temperature_c,
            level_v: slice.level_v,
            ..TrackRow::empty(name, slice.span_s, self.circuit.clone(), fit.map_or(Status::TooFewSamples, status))
        }
    }

    /// Returns the cells' sum over the pack's, if that is wrong.
    fn add_pack(&mut self, slice: &Slice) -> Option<f64> {
        let (fit, in_series) = slice.fits.pack.as_ref().map(|(fit, in_series)| (fit, *in_series)).unzip();
        let mut row = self.row(self.pack_name.as_ref()?, slice, fit);
        let times = in_series.unwrap_or(1.0);
        row.parameters.iter_mut().for_each(|parameter| parameter.scale_impedance(times));
        [&mut row.rmse_v, &mut row.ocv_slope_v_per_ah].into_iter().flatten().for_each(|volts| *volts *= times);
        let pack = self.track.pack.as_mut()?;
        pack.rows.push(row);
        pack.cells_in_series = pack.cells_in_series.or(in_series);
        self.check.add(&slice.fits.cells, fit?)
    }

    pub fn add(&mut self, slice: &Slice) -> Result<()> {
        let first = self.track.rows.len();
        let wrong_ratio = self.add_pack(slice);
        self.track.circuit_is_in_doubt |= leading_fit(slice).is_some_and(|estimate| estimate.context.logger.is_assumed);
        for (k, fit) in slice.fits.cells.iter().enumerate() {
            let mut row = TrackRow { offset_v: slice.offsets_v[k], ..self.row(&self.track.cells[k], slice, Some(fit)) };
            wrong_ratio.into_iter().for_each(|ratio| mark(&mut row, ratio));
            self.track.rows.push(row);
            let mut warnings: Vec<&Warning> = fit.iter().flat_map(|estimate| &estimate.warnings).collect();
            warnings.dedup_by_key(|warning| &warning.code);
            for warning in warnings {
                match self.seen.iter_mut().find(|seen| seen.first.code == warning.code) {
                    Some(seen) => seen.count += 1,
                    None => self.seen.push(Seen { first: warning.clone(), first_row: first + k, count: 1 }),
                }
            }
        }
        match &mut self.delivery {
            Some(Delivery::AtTheEnd) => return Ok(()),
            Some(Delivery::Running(learnt)) => {
                // Learning anew only after 5 % more rows keeps a long feed's cost in proportion to its length.
                let rows = self.track.rows.len();
                let fresh = learnt.take().filter(|(_, from_rows)| 20 * rows <= 21 * from_rows);
                let (ageing, _) =
                    learnt.insert(fresh.unwrap_or_else(|| (Ageing::learn(&self.track, self.reference), rows)));
                self.track.rows[first..].iter_mut().for_each(|row| ageing.refer(row, false));
            }
            None => {}
        }
        self.track.rows[first..].iter().try_for_each(&mut *self.sink)
    }

    /// Whether the rows so far have any use for a health record: for their capacities, or for their trends.
    pub fn needs_health(&self) -> bool {
        self.track.is_usable() && (self.curve.is_some() || self.track.has_windows_for_trends())
    }

    /// Whether more than half of the rows with values have the same warning of a misfit.
    fn mostly_misfits(&self) -> bool {
        let with_values = self.track.rows.iter().filter(|row| !row.parameters.is_empty()).count();
        self.seen.iter().any(|seen| MISFITS.iter().any(|&code| seen.first.is(code)) && 2 * seen.count > with_values)
    }

    /// `of_log` are the warnings that are not any one row's.
    pub fn finish(mut self, of_log: Vec<Warning>, health: Option<&Health>) -> Result<Track> {
        self.track.circuit_is_in_doubt |= self.mostly_misfits();
        let track = &mut self.track;
        track.warnings.splice(..0, of_log);
        if let Some(changes) = LoggerChange::summary(&track.logger_changes) {
            let message = format!("the {changes}; the trends are wider for that");
            track.warnings.push(Warning::new(Code::LoggerChanged, message));
        }
        track.warnings.extend(self.check.finish(&mut track.rows));
        track.pack.iter_mut().for_each(|pack| pack.cells_over_pack = self.check.ratio());
        if let Some((health, curve)) = health.zip(self.curve) {
            write_capacities(track, health, curve);
        }
        let of_health = health.iter().flat_map(|health| &health.warnings);
        track.warnings.extend(of_health.filter(|warning| warning.is(Code::EvidenceDisagrees)).cloned());
        let series = self.circuit.series_resistance();
        let given_energy = series.and_then(|place| *self.reference.activation_kj_mol.get(place)?);
        let grounds = Grounds { health, is_energy_given: given_energy.is_some() };
        Ageing::learn(track, self.reference).conclude(track, grounds);
        for seen in self.seen {
            track.warnings.push(seen.warning(track));
        }
        for (k, cell) in track.cells.iter().enumerate() {
            if track.rows.iter().skip(k).step_by(track.cells.len()).all(|row| row.parameters.is_empty())
                && track.is_usable()
            {
                track.warnings.push(Warning::new(Code::DeadChannel, format!("`{cell}` gave no result in any row")));
            }
        }
        track.outliers = outliers::find(track);
        track.warnings.extend(track.outliers.iter().map(Outlier::warning));
        track.warnings.extend(track.drifting.iter().map(Outlier::drift_warning));
        // The windows' own tests are of the whole log, and miss what is recent.
        let is_named =
            |cell: &String| track.outliers.iter().chain(&track.drifting).any(|outlier| &outlier.cell == cell);
        let is_news = |finding: &&Finding| match &finding.cell {
            Some(cell) => !finding.is_alarm() && (finding.start_s > 0.0 || !is_named(cell)),
            None => finding.kind == FindingKind::ResistanceStep,
        };
        let news = health.iter().flat_map(|health| &health.findings).filter(is_news);
        let news: Vec<Warning> = news.map(|finding| Warning::new(Code::HealthFinding, &finding.message)).collect();
        track.warnings.extend(news);
        if let Some(Delivery::AtTheEnd) = self.delivery {
            track.rows.iter().try_for_each(self.sink)?;
        }
        Ok(self.track)
    }
}
