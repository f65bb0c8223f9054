//! Where on the OCV curve each stretch starts, as a first guess; and a rough curve, if none is given.

use super::stretches::{Logs, Stretch};
use crate::data::{Cell, OcvCurve};
use crate::error::{Result, input, require};
use crate::estimate::{Probe, find_soc0, soc_at_first_row, starts_at_rest};
use crate::numeric::{median, range};

/// So many voltages of a stretch place it on the curve, and so many go into a rough curve.
const PROBES_FOR_SOC: usize = 256;
const PROBES_FOR_CURVE: usize = 2000;

#[derive(Clone, Copy)]
pub(super) struct Start {
    pub soc: f64,
    /// Whether the user gave it, or it defines the scale.
    pub is_known: bool,
}

pub(super) struct Placement {
    pub ocv: OcvCurve,
    pub capacity_ah: f64,
    /// Whether the SOC only runs from 0 to 1 over the charge that the logs moved.
    pub is_relative: bool,
    /// Of each stretch.
    pub starts: Vec<Start>,
    pub soc_range: [f64; 2],
}

/// A stretch with the charge that it has given at each row.
struct Counted<'a> {
    stretch: &'a Stretch,
    charge_as: Vec<f64>,
}

impl<'a> Counted<'a> {
    fn new(logs: &Logs, stretch: &'a Stretch, offset_a: f64) -> Self {
        Self { stretch, charge_as: stretch.charge_as(logs.rule, offset_a) }
    }

    fn span_as(&self) -> f64 {
        let (least_as, most_as) = range(self.charge_as.iter().copied());
        most_as - least_as
    }

    /// Voltages with the ohmic drop roughly added back.
    fn probes(&self, resistance_ohm: f64, count: usize) -> Vec<Probe> {
        let probe = |row: usize| Probe {
            charge_as: self.charge_as[row],
            rested_v: self.stretch.voltage_v[row] + resistance_ohm * self.stretch.rows[row].current_a,
        };
        let stride = self.stretch.counted_rows().count().div_ceil(count);
        self.stretch.counted_rows().step_by(stride).map(probe).collect()
    }

    fn soc(&self, row: usize, soc0: f64, capacity_as: f64) -> f64 {
        self.stretch.rows[row].logged_soc.unwrap_or(soc0 - self.charge_as[row] / capacity_as)
    }
}

/// A curve that rises, through the medians of `[soc, volts]` samples. The correction refines it.
fn rough_curve(mut samples: Vec<[f64; 2]>) -> Result<OcvCurve> {
    const POINTS: usize = 24;
    samples.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let middle =
        |group: &[[f64; 2]]| [0, 1].map(|k| median(&mut group.iter().map(|sample| sample[k]).collect::<Vec<_>>()));
    let mut points: Vec<[f64; 2]> = samples.chunks(samples.len().div_ceil(POINTS).max(1)).map(middle).collect();
    points.dedup_by(|next, before| next[0] - before[0] < 1e-6);
    let mut volts: Vec<f64> = points.iter().map(|point| point[1]).collect();
    volts.sort_by(f64::total_cmp);
    points.iter_mut().zip(volts).for_each(|(point, volts)| point[1] = volts);
    OcvCurve::try_from(points).map_err(|_| input!("the logs move too little charge to show an OCV curve; give --ocv"))
}

/// The SOC at a stretch's first row, if its log has a column for it or the user gave it.
fn known_soc(logs: &Logs, stretch: &Stretch, capacity_ah: Option<f64>) -> Option<f64> {
    let input = &logs.inputs[stretch.log];
    let counted = || soc_at_first_row(&input.aligned.log, input.soc0?, 3600.0 * capacity_ah?, logs.rule);
    stretch.rows[0].logged_soc.or_else(|| counted().filter(|_| stretch.place.start == 0))
}

impl Placement {
    /// `offsets_a` has the current sensor's offset for each log.
    pub fn new(logs: &Logs, cell: &Cell, offsets_a: &[f64]) -> Result<Self> {
        require!(cell.ocv.is_none() || cell.capacity_ah.is_some(), "an OCV table needs --capacity");
        let has_soc_column = logs.stretches.iter().any(|stretch| stretch.rows[0].logged_soc.is_some());
        require!(cell.capacity_ah.is_some() || !has_soc_column, "`data.soc_column` needs --capacity");

        let counted: Vec<Counted> =
            logs.stretches.iter().map(|stretch| Counted::new(logs, stretch, offsets_a[stretch.log])).collect();
        let widest = (0..counted.len()).max_by(|&a, &b| counted[a].span_as().total_cmp(&counted[b].span_as()));
        let widest = widest.unwrap_or(0);
        let capacity_as = cell.capacity_ah.map_or(counted[widest].span_as(), |capacity_ah| 3600.0 * capacity_ah);

        let mut socs: Vec<Option<f64>> =
            logs.stretches.iter().map(|stretch| known_soc(logs, stretch, cell.capacity_ah)).collect();
        let is_relative = cell.ocv.is_none() && socs.iter().all(Option::is_none);
        if is_relative {
            socs[widest] = Some(range(counted[widest].charge_as.iter().copied()).1 / capacity_as);
        }
        let curve_of = |socs: &[Option<f64>]| {
            if let Some(given) = &cell.ocv {
                return Ok(given.clone());
            }
            let mut samples = Vec::new();
            for (stretch, soc0) in counted.iter().zip(socs).filter_map(|(stretch, soc)| Some((stretch, (*soc)?))) {
                let probes = stretch.probes(logs.resistance_ohm, PROBES_FOR_CURVE);
                samples.extend(probes.iter().map(|probe| [soc0 - probe.charge_as / capacity_as, probe.rested_v]));
            }
            rough_curve(samples)
        };

        let first_curve = curve_of(&socs)?;
        let mut starts = Vec::new();
        let mut soc_ends = Vec::new();
        for (counted, known) in counted.iter().zip(&mut socs) {
            let stretch = counted.stretch;
            let found = || {
                let currents_a = stretch.rows.iter().map(|row| row.current_a);
                let at_rest = cell.ocv.is_some() && starts_at_rest(currents_a, logs.current_a);
                find_soc0(&first_curve, capacity_as, &counted.probes(logs.resistance_ohm, PROBES_FOR_SOC), at_rest)
            };
            let soc = known.unwrap_or_else(found);
            starts.push(Start { soc, is_known: known.is_some() });
            *known = Some(soc);
            let (low, high) = range(stretch.counted_rows().map(|row| counted.soc(row, soc, capacity_as)));
            soc_ends.extend([low, high]);
        }
        Ok(Self {
            ocv: curve_of(&socs)?,
            capacity_ah: capacity_as / 3600.0,
            is_relative,
            starts,
            soc_range: range(soc_ends).into(),
        })
    }
}
