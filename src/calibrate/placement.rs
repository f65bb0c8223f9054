//! A first guess of each stretch's starting SOC, and a rough OCV curve if none is given.
//!
//! A starting SOC that is not known is the one that lays the curve best over the stretch's *probes*: a sample of its
//! voltages, with the ohmic drop added back. A rough curve goes through the binned medians of the probes, first of the
//! stretches whose SOC is known, and then of all.

use super::stretches::{Logs, Stretch};
use crate::data::{Cell, OcvCurve};
use crate::error::{Result, input, require};
use crate::estimate::{Probe, find_soc0, soc_at_first_row, starts_at_rest};
use crate::numeric::{median, range};

/// The number of probes that place a stretch on the curve.
const PROBES_FOR_SOC: usize = 256;
/// The number of probes that a stretch contributes to a rough curve.
const PROBES_FOR_CURVE: usize = 2000;

#[derive(Clone, Copy)]
pub(super) struct StartingSoc {
    pub soc: f64,
    /// Whether the user or the log gave this SOC, or it defines the relative scale.
    pub is_known: bool,
}

pub(super) struct Placement {
    pub ocv: OcvCurve,
    pub capacity_ah: f64,
    /// Whether the SOC only runs from 0 to 1 over the charge that the logs moved.
    pub is_relative: bool,
    /// One for each stretch.
    pub starts: Vec<StartingSoc>,
    pub soc_range: [f64; 2],
}

/// A stretch with the charge that has been discharged up to each row.
struct CountedStretch<'a> {
    stretch: &'a Stretch,
    charge_as: Vec<f64>,
}

impl<'a> CountedStretch<'a> {
    fn new(logs: &Logs, stretch: &'a Stretch, offset_a: f64) -> Self {
        Self { stretch, charge_as: stretch.charge_as(logs.rule, offset_a) }
    }

    fn span_as(&self) -> f64 {
        let (min_as, max_as) = range(self.charge_as.iter().copied());
        max_as - min_as
    }

    /// Up to `count` evenly spaced voltages, with the ohmic drop roughly added back.
    fn probes(&self, resistance_ohm: f64, count: usize) -> Vec<Probe> {
        let probe = |row: usize| Probe {
            charge_as: self.charge_as[row],
            rested_v: self.stretch.voltage_v[row] + resistance_ohm * self.stretch.rows[row].current_a,
        };
        let stride = self.stretch.rows_with_voltage().count().div_ceil(count);
        self.stretch.rows_with_voltage().step_by(stride).map(probe).collect()
    }

    fn soc(&self, row: usize, soc0: f64, capacity_as: f64) -> f64 {
        self.stretch.rows[row].logged_soc.unwrap_or(soc0 - self.charge_as[row] / capacity_as)
    }
}

struct CurveSample {
    soc: f64,
    voltage_v: f64,
}

/// A monotone curve through the medians of equal groups of samples. The fitted OCV correction refines it.
fn rough_curve(mut samples: Vec<CurveSample>) -> Result<OcvCurve> {
    const POINTS: usize = 24;
    samples.sort_by(|a, b| a.soc.total_cmp(&b.soc));
    let mut medians = Vec::new();
    for group in samples.chunks(samples.len().div_ceil(POINTS).max(1)) {
        let mut socs: Vec<f64> = group.iter().map(|sample| sample.soc).collect();
        let mut voltages_v: Vec<f64> = group.iter().map(|sample| sample.voltage_v).collect();
        medians.push(CurveSample { soc: median(&mut socs), voltage_v: median(&mut voltages_v) });
    }
    medians.dedup_by(|next, previous| next.soc - previous.soc < 1e-6);
    // Sorting the voltages by themselves makes the curve monotone.
    let mut voltages_v: Vec<f64> = medians.iter().map(|point| point.voltage_v).collect();
    voltages_v.sort_by(f64::total_cmp);
    let points: Vec<[f64; 2]> =
        medians.iter().zip(voltages_v).map(|(point, voltage_v)| [point.soc, voltage_v]).collect();
    OcvCurve::try_from(points).map_err(|_| input!("the logs move too little charge to show an OCV curve; give --ocv"))
}

/// The SOC at a stretch's first row, if its log has a column for it or the user gave it.
fn known_soc(logs: &Logs, stretch: &Stretch, capacity_ah: Option<f64>) -> Option<f64> {
    if let Some(soc) = stretch.rows[0].logged_soc {
        return Some(soc);
    }
    // The user's SOC does not carry across a gap.
    if stretch.rows_in_log.start > 0 {
        return None;
    }
    let input = &logs.inputs[stretch.log];
    soc_at_first_row(&input.aligned.log, input.soc0?, 3600.0 * capacity_ah?, logs.rule)
}

impl Placement {
    /// `offsets_a` has the current sensor's offset for each log.
    pub fn new(logs: &Logs, cell: &Cell, offsets_a: &[f64]) -> Result<Self> {
        require!(cell.ocv.is_none() || cell.capacity_ah.is_some(), "an OCV table needs --capacity");
        let has_soc_column = logs.stretches.iter().any(|stretch| stretch.rows[0].logged_soc.is_some());
        require!(cell.capacity_ah.is_some() || !has_soc_column, "`data.soc_column` needs --capacity");

        let counted: Vec<CountedStretch> =
            logs.stretches.iter().map(|stretch| CountedStretch::new(logs, stretch, offsets_a[stretch.log])).collect();
        let widest = (0..counted.len()).max_by(|&a, &b| counted[a].span_as().total_cmp(&counted[b].span_as()));
        let widest = widest.unwrap_or(0);
        let capacity_as = cell.capacity_ah.map_or(counted[widest].span_as(), |capacity_ah| 3600.0 * capacity_ah);

        let mut socs: Vec<Option<f64>> =
            logs.stretches.iter().map(|stretch| known_soc(logs, stretch, cell.capacity_ah)).collect();
        let is_relative = cell.ocv.is_none() && socs.iter().all(Option::is_none);
        if is_relative {
            // The widest stretch reaches an SOC of 0 where it has discharged most.
            let (_, max_charge_as) = range(counted[widest].charge_as.iter().copied());
            socs[widest] = Some(max_charge_as / capacity_as);
        }
        // This gives the user's curve, or else a rough one from the stretches that have a starting SOC.
        let curve_for = |socs: &[Option<f64>]| {
            if let Some(curve) = &cell.ocv {
                return Ok(curve.clone());
            }
            let mut samples = Vec::new();
            for (stretch, soc0) in counted.iter().zip(socs) {
                let Some(soc0) = soc0 else { continue };
                for probe in stretch.probes(logs.resistance_ohm, PROBES_FOR_CURVE) {
                    samples.push(CurveSample { soc: soc0 - probe.charge_as / capacity_as, voltage_v: probe.rested_v });
                }
            }
            rough_curve(samples)
        };

        let first_curve = curve_for(&socs)?;
        let mut starts = Vec::new();
        let mut soc_ends = Vec::new();
        for (counted, known_soc) in counted.iter().zip(socs) {
            let stretch = counted.stretch;
            let soc = known_soc.unwrap_or_else(|| {
                let currents_a = stretch.rows.iter().map(|row| row.current_a);
                let at_rest = cell.ocv.is_some() && starts_at_rest(currents_a, logs.rms_current_a);
                find_soc0(&first_curve, capacity_as, &counted.probes(logs.resistance_ohm, PROBES_FOR_SOC), at_rest)
            });
            starts.push(StartingSoc { soc, is_known: known_soc.is_some() });
            let (low, high) = range(stretch.rows_with_voltage().map(|row| counted.soc(row, soc, capacity_as)));
            soc_ends.extend([low, high]);
        }
        let all_socs: Vec<Option<f64>> = starts.iter().map(|start| Some(start.soc)).collect();
        Ok(Self {
            ocv: curve_for(&all_socs)?,
            capacity_ah: capacity_as / 3600.0,
            is_relative,
            starts,
            soc_range: range(soc_ends).into(),
        })
    }
}
