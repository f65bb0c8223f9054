//! Finds the cells that differ from their pack, or that drift away from it, by a robust outlier test.
//!
//! A cell's *deviation* is the logarithm of its ratio to the median cell, or the change of that over the log. Its score
//! is `(deviation - median) / sqrt(variance between cells + variance of the deviation)`. The variance between cells is
//! the deviations' trimmed variance, less the median variance of a deviation. The score is tested against Student's t,
//! with Bonferroni's correction for the number of cells and parameters.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::quantity::{Quantity, Reading};
use super::regression::Change;
use super::result::{Outlier, Track};
use crate::error::{Code, Warning};
use crate::numeric::{MAD_TO_SIGMA, median};

/// The probability that any cell of a healthy pack is reported.
const FALSE_ALARM_RATE: f64 = 0.01;
/// A lower score is not significant in a pack of any size, so Student's t need not be evaluated.
const MIN_SCORE: f64 = 3.0;
/// Cells further than this many robust standard deviations from the median are left out of the trimmed variance.
const TRIM_SIGMAS: f64 = 3.5;
/// The smallest relative deviation of a cell's voltage that is reported. It is 10 mV.
const MIN_VOLTAGE_DEVIATION: f64 = 0.0027;
/// The smallest relative drift of any other quantity that is reported.
const MIN_DRIFT: f64 = 0.02;

impl Outlier {
    /// With fewer cells, the median and the spread are too rough to judge any cell by.
    pub(crate) const MIN_CELLS: usize = 5;

    /// The deviation as text, with its sign and unit.
    pub(crate) fn deviation_text(&self) -> String {
        match self.deviation_v {
            Some(volts) => format!("{:+.0} mV", 1e3 * volts),
            None => format!("{:+.1} %", self.deviation_pct),
        }
    }

    pub(super) fn warning(&self) -> Warning {
        let Self { cell, parameter, .. } = self;
        let size = self.deviation_text();
        let score = self.score.abs();
        let message = format!(
            "`{cell}` stands out: its {parameter} is {size} from the pack's median ({score:.1} standard deviations)"
        );
        Warning::new(Code::Outlier, message)
    }

    pub(super) fn drift_warning(&self) -> Warning {
        let Self { cell, parameter, .. } = self;
        let size = self.deviation_text();
        Warning::new(
            Code::DriftingCell,
            format!("`{cell}` drifts away: over the log its {parameter} has moved by {size} from the pack's median"),
        )
    }
}

#[derive(Clone, Copy)]
struct Deviation {
    ln_ratio: f64,
    variance: f64,
}

/// The sums of an inverse-variance weighted mean.
#[derive(Clone, Default)]
struct WeightedSums {
    weight: f64,
    weighted_value: f64,
}

/// Each cell's deviation from the median cell of the same window, as a weighted mean over the windows. Comparing
/// within a window cancels what the cells share: SOC, temperature and the current sensor's errors.
fn mean_deviations(track: &Track, quantity: Quantity) -> Vec<Option<Deviation>> {
    let mut cell_sums = vec![WeightedSums::default(); track.cells.len()];
    let mut compared_windows = 0;
    for rows in track.slices() {
        let readings: Vec<Option<Reading>> = rows.iter().map(|row| quantity.read(row)).collect();
        let mut ln_values: Vec<f64> = readings.iter().flatten().map(|reading| reading.ln_value).collect();
        if ln_values.len() < Outlier::MIN_CELLS.max(rows.len() / 2) {
            continue;
        }
        compared_windows += 1;
        let ln_median = median(&mut ln_values);
        for (sums, reading) in cell_sums.iter_mut().zip(readings) {
            let Some(reading) = reading else { continue };
            let weight = reading.unshared_error.powi(-2);
            sums.weight += weight;
            sums.weighted_value += weight * (reading.ln_value - ln_median);
        }
    }
    // A quantity that is seldom identified is identified where its errors happen to look small, so it is not tested.
    let fitted_windows = track.slices().filter(|rows| rows.iter().any(|row| !row.parameters.is_empty())).count();
    if 2 * compared_windows < fitted_windows {
        return vec![None; track.cells.len()];
    }
    let mean =
        |sums: &WeightedSums| Deviation { ln_ratio: sums.weighted_value / sums.weight, variance: sums.weight.recip() };
    cell_sums.iter().map(|sums| (sums.weight > 0.0).then(|| mean(sums))).collect()
}

/// The degrees of freedom of the trimmed variance of this many cells.
///
/// They are fewer than `cells - 1`: the trim is set by a scale that is itself noisy, so in a small
/// pack it often cuts healthy cells and leaves the variance too small. The figures are empirical. They
/// keep the false alarms of healthy packs near [`FALSE_ALARM_RATE`] or below: 0.1 to 1.2 % from 5 cells to 96.
fn trimmed_dof(cells: f64) -> f64 {
    (0.9 * cells - 4.0).max(0.3 * cells)
}

/// The variance about `centre` of the values within [`TRIM_SIGMAS`] of it, by the median absolute deviation.
fn trimmed_variance(mut values: Vec<f64>, centre: f64) -> f64 {
    let mut distances: Vec<f64> = values.iter().map(|value| (value - centre).abs()).collect();
    let robust_sigma = MAD_TO_SIGMA * median(&mut distances);
    values.retain(|value| (value - centre).abs() <= TRIM_SIGMAS * robust_sigma);
    values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0)
}

/// A cell whose deviation is significant.
struct SignificantCell {
    cell: usize,
    /// The deviation, less the median deviation.
    ln_ratio: f64,
    score: f64,
}

/// Tests one quantity. The false-alarm rate is shared among both tails, all cells and all `tested_parameters`.
fn significant_cells(deviations: &[Option<Deviation>], tested_parameters: usize) -> Vec<SignificantCell> {
    let mut ln_ratios: Vec<f64> = deviations.iter().flatten().map(|deviation| deviation.ln_ratio).collect();
    let mut variances: Vec<f64> = deviations.iter().flatten().map(|deviation| deviation.variance).collect();
    let cells = ln_ratios.len() as f64;
    let centre = median(&mut ln_ratios);
    let between_cells = (trimmed_variance(ln_ratios, centre) - median(&mut variances)).max(0.0);
    let Ok(student) = StudentsT::new(0.0, 1.0, trimmed_dof(cells)) else { return Vec::new() };
    let tail_probability = FALSE_ALARM_RATE / (2.0 * cells * tested_parameters as f64);

    let mut significant = Vec::new();
    for (cell, deviation) in deviations.iter().enumerate() {
        let Some(deviation) = deviation else { continue };
        let ln_ratio = deviation.ln_ratio - centre;
        let score = ln_ratio / (between_cells + deviation.variance).sqrt();
        if score.abs() > MIN_SCORE && student.sf(score.abs()) < tail_probability {
            significant.push(SignificantCell { cell, ln_ratio, score });
        }
    }
    significant
}

/// The cells whose deviation is significant and at least `min_size`, or [`MIN_VOLTAGE_DEVIATION`] for the voltage.
fn outliers_among(track: &Track, quantity: Quantity, deviations: &[Option<Deviation>], min_size: f64) -> Vec<Outlier> {
    if deviations.iter().flatten().count() < Outlier::MIN_CELLS {
        return Vec::new();
    }
    let is_voltage = quantity == Quantity::Voltage;
    let min_size = if is_voltage { MIN_VOLTAGE_DEVIATION } else { min_size };
    let mut levels_v: Vec<f64> = track.slices().map(|rows| rows[0].level_v).filter(|volts| !volts.is_nan()).collect();
    let level_v = median(&mut levels_v);

    let mut outliers = Vec::new();
    for SignificantCell { cell, ln_ratio, score } in significant_cells(deviations, track.parameters.len()) {
        if ln_ratio.abs() >= min_size {
            outliers.push(Outlier {
                cell: track.cells[cell].clone(),
                parameter: quantity.name().to_owned(),
                deviation_pct: 100.0 * ln_ratio.exp_m1(),
                score,
                deviation_v: is_voltage.then(|| level_v * ln_ratio.exp_m1()),
            });
        }
    }
    outliers
}

/// The cells whose mean deviation is an outlier, in any quantity.
pub(super) fn find(track: &Track) -> Vec<Outlier> {
    if track.cells.len() < Outlier::MIN_CELLS {
        return Vec::new();
    }
    let mut outliers = Vec::new();
    for quantity in Quantity::all(&track.parameters) {
        outliers.extend(outliers_among(track, quantity, &mean_deviations(track, quantity), 0.0));
    }
    outliers
}

/// The cells that drift. `changes` has the change of each cell's ratio to the median cell.
pub(super) fn drifting(track: &Track, quantity: Quantity, changes: &[Option<Change>]) -> Vec<Outlier> {
    let to_deviation = |change: Change| {
        // With few windows the variance is itself uncertain, which the interval's half-width allows for.
        let variance = change.variance.max((0.5 * change.half_width).powi(2));
        Deviation { ln_ratio: change.ln_ratio, variance }
    };
    let deviations: Vec<Option<Deviation>> = changes.iter().map(|change| change.map(to_deviation)).collect();
    outliers_among(track, quantity, &deviations, MIN_DRIFT)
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
            let mut false_alarms = 0;
            for _ in 0..PACKS {
                let pack: Vec<_> =
                    (0..cells).map(|_| Some(Deviation { ln_ratio: 0.02 * normal(&mut rng), variance: 1e-8 })).collect();
                if !significant_cells(&pack, 1).is_empty() {
                    false_alarms += 1;
                }
            }
            let rate = f64::from(false_alarms) / f64::from(PACKS);
            // The margin is three standard errors of the rate.
            assert!(rate <= FALSE_ALARM_RATE + 0.003, "{cells} cells: {rate}");
        }
    }
}
