//! Cells that stand out from their pack.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::line::Change;
use super::quantity::{Quantity, Reading};
use super::result::{Outlier, Track};
use crate::error::{Code, Warning};
use crate::numeric::{MAD_TO_SIGMA, median};

/// The chance that a healthy pack has any cell named.
const FALSE_ALARM: f64 = 0.01;
/// No lower score is beyond chance in any pack, so Student's t need not be asked.
const LEAST_SCORE: f64 = 3.0;
/// Cells further than this many robust deviations from the median do not count towards the spread.
const TRIM: f64 = 3.5;
/// A cell's voltage is worth naming from this share on, which is 10 mV. So is a drift of anything else from this.
const LEAST_VOLTAGE: f64 = 0.0027;
const LEAST_DRIFT: f64 = 0.02;

impl Outlier {
    /// With fewer, the median and the spread are too rough to judge any cell by.
    pub(crate) const MIN_CELLS: usize = 5;

    /// With its unit and sign.
    pub(crate) fn size(&self) -> String {
        self.deviation_v
            .map_or_else(|| format!("{:+.1} %", self.deviation_pct), |volts| format!("{:+.0} mV", 1e3 * volts))
    }

    pub(super) fn warning(&self) -> Warning {
        let Self { cell, parameter, .. } = self;
        let size = self.size();
        let score = self.score.abs();
        let message = format!(
            "`{cell}` stands out: its {parameter} is {size} from the pack's median ({score:.1} standard deviations)"
        );
        Warning::new(Code::Outlier, message)
    }

    pub(super) fn drift_warning(&self) -> Warning {
        let Self { cell, parameter, .. } = self;
        let size = self.size();
        Warning::new(
            Code::DriftingCell,
            format!("`{cell}` drifts away: over the log its {parameter} has moved by {size} from the pack's median"),
        )
    }
}

/// Each cell's mean log ratio to the pack's median in the same row, and its variance. Comparing row
/// by row cancels what the cells share: SOC, temperature and the current sensor's errors.
fn deviations(track: &Track, quantity: Quantity) -> Vec<Option<(f64, f64)>> {
    let mut sums = vec![(0.0, 0.0); track.cells.len()];
    let mut compared = 0;
    for rows in track.slices() {
        let readings: Vec<Option<Reading>> = rows.iter().map(|row| quantity.of(row)).collect();
        let mut logs: Vec<f64> = readings.iter().flatten().map(|reading| reading.ln).collect();
        if logs.len() >= Outlier::MIN_CELLS.max(rows.len() / 2) {
            compared += 1;
            let middle = median(&mut logs);
            for ((weights, weighted), reading) in
                sums.iter_mut().zip(readings).filter_map(|(sums, own)| Some((sums, own?)))
            {
                *weights += reading.own_error.powi(-2);
                *weighted += reading.own_error.powi(-2) * (reading.ln - middle);
            }
        }
    }
    // What is identified only now and then, is so where its errors happen to look small.
    let is_usual =
        2 * compared >= track.slices().filter(|rows| rows.iter().any(|row| !row.parameters.is_empty())).count();
    sums.into_iter()
        .map(|(weights, weighted)| (is_usual && weights > 0.0).then(|| (weighted / weights, weights.recip())))
        .collect()
}

/// The degrees of freedom of the trimmed spread of so many cells.
///
/// It has fewer than `count - 1`: the trim is set by a scale that is itself noisy, so in a small
/// pack it often cuts healthy cells and leaves the spread too narrow. The figures are empirical. They
/// keep the false alarms of healthy packs near [`FALSE_ALARM`] or below: 0.1 to 1.2 % from 5 cells to 96.
fn freedom(count: f64) -> f64 {
    (0.9 * count - 4.0).max(0.3 * count)
}

/// The cells whose deviation in one parameter is beyond chance, as `(cell, deviation, score)`. The
/// chance is shared among all `parameters` that are tested.
fn beyond_chance(deviations: &[Option<(f64, f64)>], parameters: usize) -> Vec<(usize, f64, f64)> {
    let (mut values, mut variances): (Vec<f64>, Vec<f64>) = deviations.iter().flatten().copied().unzip();
    let count = values.len() as f64;
    let middle = median(&mut values);
    let robust = MAD_TO_SIGMA * median(&mut values.iter().map(|value| (value - middle).abs()).collect::<Vec<_>>());
    values.retain(|value| (value - middle).abs() <= TRIM * robust);
    let spread = values.iter().map(|value| (value - middle).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0);
    let between_cells = (spread - median(&mut variances)).max(0.0);
    let Ok(student) = StudentsT::new(0.0, 1.0, freedom(count)) else { return Vec::new() };
    let chance = FALSE_ALARM / (2.0 * count * parameters as f64);
    let judge = |(cell, deviation): (usize, &Option<(f64, f64)>)| {
        let (value, variance) = (*deviation)?;
        let score = (value - middle) / (between_cells + variance).sqrt();
        (score.abs() > LEAST_SCORE && student.sf(score.abs()) < chance).then_some((cell, value - middle, score))
    };
    deviations.iter().enumerate().filter_map(judge).collect()
}

/// Those of some deviations that are beyond chance, and at least `least`.
fn named(track: &Track, quantity: Quantity, deviations: &[Option<(f64, f64)>], least: f64) -> Vec<Outlier> {
    if deviations.iter().flatten().count() < Outlier::MIN_CELLS {
        return Vec::new();
    }
    let is_voltage = quantity == Quantity::Voltage;
    let level_v =
        median(&mut track.slices().map(|rows| rows[0].level_v).filter(|volts| !volts.is_nan()).collect::<Vec<_>>());
    let outlier = |(cell, deviation, score): (usize, f64, f64)| Outlier {
        cell: track.cells[cell].clone(),
        parameter: quantity.name().to_owned(),
        deviation_pct: 100.0 * deviation.exp_m1(),
        score,
        deviation_v: is_voltage.then(|| level_v * deviation.exp_m1()),
    };
    let least = if is_voltage { LEAST_VOLTAGE } else { least };
    let found = beyond_chance(deviations, track.parameters.len());
    found.into_iter().filter(|(_, deviation, _)| deviation.abs() >= least).map(outlier).collect()
}

pub(super) fn find(track: &Track) -> Vec<Outlier> {
    let quantities = Quantity::all(&track.parameters).filter(|_| track.cells.len() >= Outlier::MIN_CELLS);
    quantities.flat_map(|quantity| named(track, quantity, &deviations(track, quantity), 0.0)).collect()
}

/// From the change of each cell's distance from the median one.
pub(super) fn drifting(track: &Track, quantity: Quantity, changes: &[Option<Change>]) -> Vec<Outlier> {
    // With few windows a variance is itself in doubt, which the interval's reach allows for.
    let deviation = |change: &Option<Change>| change.map(|own| (own.ln, own.variance.max((0.5 * own.reach).powi(2))));
    named(track, quantity, &changes.iter().map(deviation).collect::<Vec<_>>(), LEAST_DRIFT)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{Stream, normal, random};

    #[test]
    fn healthy_packs_of_any_size_seldom_have_a_cell_named() {
        const PACKS: u32 = 10_000;
        let mut rng = random(1, Stream::Spread, 0);
        for cells in [5, 6, 8, 12, 16, 24, 48, 96] {
            let mut is_named = || {
                let pack: Vec<_> = (0..cells).map(|_| Some((0.02 * normal(&mut rng), 1e-8))).collect();
                !beyond_chance(&pack, 1).is_empty()
            };
            let rate = (0..PACKS).filter(|_| is_named()).count() as f64 / f64::from(PACKS);
            // Three standard errors of the rate.
            assert!(rate <= FALSE_ALARM + 0.003, "{cells} cells: {rate}");
        }
    }
}
