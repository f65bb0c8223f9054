//! One cell's measured voltage, as a drop below its open-circuit voltage.

use std::borrow::Cow;
use std::ops::Range;

use super::knee::blank_knees;
use super::magnitudes::magnitudes;
use super::prepared_log::PreparedLog;
use super::soc::{Probe, Soc, find_soc0, probes, starts_at_rest};
use super::stretch::{MIN_SAMPLES, Stretch};
use super::voltage_logger::VoltageLogger;
use crate::data::OcvCurve;
use crate::error::FitError;
use crate::model::Magnitudes;
use crate::numeric::range;

/// One cell's voltage over one stretch.
#[derive(Clone)]
pub(crate) struct StretchVoltage<'a> {
    pub stretch: &'a Stretch<'a>,
    pub voltage_v: Cow<'a, [f64]>,
    pub soc: Soc<'a>,
    /// The OCV curve, where the SOC is known to look it up with.
    pub curve: Option<&'a OcvCurve>,
    /// The middle of its range at rest, which stands in for the OCV without a curve.
    pub typical_v: f64,
    arch: pulp::Arch,
}

impl StretchVoltage<'_> {
    pub fn soc(&self, sample: usize) -> Option<f64> {
        match self.soc {
            Soc::Unknown => None,
            Soc::Counted { soc0, capacity_as } => Some(soc0 - self.stretch.charge_as[sample] / capacity_as),
            Soc::Logged(soc) => Some(soc[sample]),
        }
    }

    /// Writes `OCV - v` of each sample; NaN where there is no voltage.
    pub fn write_drops(&self, samples: Range<usize>, out: &mut [f64]) {
        self.with_drops(samples, out, |out, drop| *out = drop);
    }

    /// Calls `update` with each entry of `out`, and the drop of its sample.
    #[inline]
    pub fn with_drops(&self, samples: Range<usize>, out: &mut [f64], update: impl Fn(&mut f64, f64)) {
        let voltages = out.iter_mut().zip(&self.voltage_v[samples.clone()]);
        if let Some(curve) = self.curve {
            let mut ocv_v = curve.walk();
            voltages
                .zip(samples)
                .for_each(|((out, voltage), k)| update(out, ocv_v(self.soc(k).unwrap_or(f64::NAN)) - voltage));
        } else {
            let typical_v = self.typical_v;
            self.arch.dispatch(
                #[inline(always)]
                || voltages.for_each(|(out, voltage)| update(out, typical_v - voltage)),
            );
        }
    }
}

/// One cell's voltage over a whole log.
#[derive(Clone)]
pub(crate) struct CellVoltage<'a> {
    pub log: &'a PreparedLog<'a>,
    /// Its place among the log's cells.
    pub cell: usize,
    pub stretches: Vec<StretchVoltage<'a>>,
    pub magnitudes: Magnitudes,
    /// The widest range of the voltage at rest within a stretch, as a share of the voltage.
    pub swing: f64,
    /// Whether the voltages stand in for a deadband's. A row's weight then depends on the noise before it,
    /// which cancels only over all time scales.
    pub is_imputed: bool,
    /// How many of its voltages were left out for being in a knee of the OCV.
    pub knee_samples: usize,
}

impl<'a> CellVoltage<'a> {
    pub fn new(log: &'a PreparedLog<'a>, cell: usize, logger: &VoltageLogger) -> Result<Self, FitError> {
        let channel = &log.whole.channels[cell];
        let mut by_row_v = logger.aligned(log, cell);
        let knee_samples = if log.leaves_out_knees { blank_knees(log, &mut by_row_v) } else { 0 };
        let voltage_of = |stretch: &Stretch| &by_row_v[stretch.rows.clone()];
        let found = log.stretches.iter().flat_map(voltage_of).filter(|v| !v.is_nan()).take(MIN_SAMPLES).count();
        if found < MIN_SAMPLES {
            return Err(FitError::TooFewVoltages { cell: channel.name.clone(), found });
        }
        let magnitudes = magnitudes(log, &by_row_v);
        let mut stretches = Vec::with_capacity(log.stretches.len());
        let mut swing = 0f64;
        for stretch in &log.stretches {
            let voltage_v = voltage_of(stretch);
            let probes = probes(stretch, voltage_v, magnitudes.resistance_ohm);
            let (low, high) = range(probes.iter().map(|probe| probe.rested_v));
            let typical_v = if probes.is_empty() { 0.0 } else { 0.5 * (low + high) };
            swing = swing.max((high - low) / typical_v.abs());
            let soc = soc_along(log, stretch, &probes, &magnitudes);
            let curve = log.settings.cell.ocv.as_ref().filter(|_| !matches!(soc, Soc::Unknown));
            let voltage_v = match by_row_v {
                Cow::Borrowed(logged_v) => Cow::Borrowed(&logged_v[stretch.rows.clone()]),
                Cow::Owned(_) => Cow::Owned(voltage_v.to_vec()),
            };
            stretches.push(StretchVoltage { stretch, voltage_v, soc, curve, typical_v, arch: log.arch });
        }
        Ok(Self { log, cell, stretches, magnitudes, swing, is_imputed: false, knee_samples })
    }

    /// The same cell, with another voltage at each row of the log.
    pub fn imputed(&self, by_row_v: &[f64]) -> Self {
        let mut other = Self { is_imputed: true, ..self.clone() };
        for voltage in &mut other.stretches {
            voltage.voltage_v = Cow::Owned(by_row_v[voltage.stretch.rows.clone()].to_vec());
        }
        other
    }
}

/// The log's own SOC; or else counted from the given one, or from the one that suits the voltage.
fn soc_along<'a>(log: &PreparedLog<'a>, stretch: &Stretch, probes: &[Probe], magnitudes: &Magnitudes) -> Soc<'a> {
    if let Some(soc) = &log.whole.soc {
        return Soc::Logged(&soc[stretch.rows.clone()]);
    }
    let cell = &log.settings.cell;
    let Some(capacity_as) = cell.capacity_ah.map(|capacity| 3600.0 * capacity) else { return Soc::Unknown };
    let at_rest =
        stretch.history.known_for_s <= 0.0 && starts_at_rest(stretch.current_a.iter().copied(), magnitudes.current_a);
    let given = cell.soc0.filter(|_| !stretch.history.after_gap);
    let found = || cell.ocv.as_ref().map(|curve| find_soc0(curve, capacity_as, probes, at_rest));
    given.or_else(found).map_or(Soc::Unknown, |soc0| Soc::Counted { soc0, capacity_as })
}

/// The SOC at each row of the log, as the middle one of its cells has it. NaN where it is unknown.
pub(crate) fn common_soc(log: &PreparedLog) -> Vec<f64> {
    let voltage = |cell: usize| CellVoltage::new(log, cell, &VoltageLogger::at_first_sight(log, cell).ok()?).ok();
    let cells: Vec<CellVoltage> = (0..log.whole.channels.len()).filter_map(voltage).collect();
    let mut soc = vec![f64::NAN; log.whole.len()];
    for (k, stretch) in log.stretches.iter().enumerate() {
        let mut by_soc: Vec<(f64, &StretchVoltage)> =
            cells.iter().filter_map(|cell| Some((cell.stretches[k].soc(0)?, &cell.stretches[k]))).collect();
        by_soc.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let Some((_, middle)) = by_soc.get(by_soc.len() / 2) {
            for (sample, soc) in soc[stretch.rows.clone()].iter_mut().enumerate() {
                *soc = middle.soc(sample).unwrap_or(f64::NAN);
            }
        }
    }
    soc
}
