//! One cell's measured voltage along each stretch, with its SOC and its *drop*: the OCV less the terminal voltage.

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
    /// The OCV curve. It is `None` also if the SOC is unknown.
    pub curve: Option<&'a OcvCurve>,
    /// The middle of the range of the probes' voltages. It stands in for the OCV if there is no curve.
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
            for ((out, voltage), sample) in voltages.zip(samples) {
                let soc = self.soc(sample).unwrap_or(f64::NAN);
                update(out, ocv_v(soc) - voltage);
            }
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
    /// The cell's index among the log's channels.
    pub cell: usize,
    pub stretches: Vec<StretchVoltage<'a>>,
    pub magnitudes: Magnitudes,
    /// The widest range of the probes' voltages within a stretch, as a share of the voltage.
    pub relative_ocv_range: f64,
    /// Whether the voltages are imputed in place of readings with a deadband. A row's weight then depends on the noise
    /// before it, and that dependence cancels only in the sum over all time scales.
    pub is_imputed: bool,
    /// The number of voltages that were left out for being in a knee of the OCV.
    pub knee_samples: usize,
}

impl<'a> CellVoltage<'a> {
    pub fn new(log: &'a PreparedLog<'a>, cell: usize, logger: &VoltageLogger) -> Result<Self, FitError> {
        let channel = &log.whole.channels[cell];
        let mut by_row_v = logger.aligned_voltages(log, cell);
        let knee_samples = if log.leaves_out_knees { blank_knees(log, &mut by_row_v) } else { 0 };
        let voltage_of = |stretch: &Stretch| &by_row_v[stretch.rows.clone()];
        let readings_v = log.stretches.iter().flat_map(voltage_of).filter(|volts| !volts.is_nan());
        let reading_count = readings_v.take(MIN_SAMPLES).count();
        if reading_count < MIN_SAMPLES {
            return Err(FitError::TooFewVoltages { cell: channel.name.clone(), found: reading_count });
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
            let curve = match soc {
                Soc::Unknown => None,
                _ => log.settings.cell.ocv.as_ref(),
            };
            let voltage_v = match by_row_v {
                Cow::Borrowed(logged_v) => Cow::Borrowed(&logged_v[stretch.rows.clone()]),
                Cow::Owned(_) => Cow::Owned(voltage_v.to_vec()),
            };
            stretches.push(StretchVoltage { stretch, voltage_v, soc, curve, typical_v, arch: log.arch });
        }
        Ok(Self { log, cell, stretches, magnitudes, relative_ocv_range: swing, is_imputed: false, knee_samples })
    }

    /// A copy with imputed voltages. `by_row_v` has one for each row of the log.
    pub fn imputed(&self, by_row_v: &[f64]) -> Self {
        let mut imputed = Self { is_imputed: true, ..self.clone() };
        for voltage in &mut imputed.stretches {
            voltage.voltage_v = Cow::Owned(by_row_v[voltage.stretch.rows.clone()].to_vec());
        }
        imputed
    }
}

/// The SOC along a stretch. The first that is available is taken: the logged SOC, a count from the stated `soc0`, or
/// a count from the `soc0` that fits the probes.
fn soc_along<'a>(log: &PreparedLog<'a>, stretch: &Stretch, probes: &[Probe], magnitudes: &Magnitudes) -> Soc<'a> {
    if let Some(soc) = &log.whole.soc {
        return Soc::Logged(&soc[stretch.rows.clone()]);
    }
    let cell = &log.settings.cell;
    let Some(capacity_ah) = cell.capacity_ah else { return Soc::Unknown };
    let capacity_as = 3600.0 * capacity_ah;
    if let Some(soc0) = cell.soc0
        && !stretch.history.after_gap
    {
        return Soc::Counted { soc0, capacity_as };
    }
    let Some(curve) = &cell.ocv else { return Soc::Unknown };
    let at_rest =
        stretch.history.known_for_s <= 0.0 && starts_at_rest(stretch.current_a.iter().copied(), magnitudes.current_a);
    Soc::Counted { soc0: find_soc0(curve, capacity_as, probes, at_rest), capacity_as }
}

/// The SOC at each row of the log, or NaN where it is unknown. In each stretch it is that of the cell which starts
/// with the median SOC.
pub(crate) fn common_soc(log: &PreparedLog) -> Vec<f64> {
    let cell_voltage = |cell: usize| {
        let logger = VoltageLogger::before_fit(log, cell).ok()?;
        CellVoltage::new(log, cell, &logger).ok()
    };
    let cells: Vec<CellVoltage> = (0..log.whole.channels.len()).filter_map(cell_voltage).collect();
    let mut soc = vec![f64::NAN; log.whole.len()];
    for (k, stretch) in log.stretches.iter().enumerate() {
        let mut by_first_soc: Vec<(f64, &StretchVoltage)> = Vec::new();
        for cell in &cells {
            if let Some(first_soc) = cell.stretches[k].soc(0) {
                by_first_soc.push((first_soc, &cell.stretches[k]));
            }
        }
        by_first_soc.sort_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, median_cell)) = by_first_soc.get(by_first_soc.len() / 2) else { continue };
        for (sample, soc) in soc[stretch.rows.clone()].iter_mut().enumerate() {
            *soc = median_cell.soc(sample).unwrap_or(f64::NAN);
        }
    }
    soc
}
