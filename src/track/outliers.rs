//! Cells that stand out from their pack.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::result::{Outlier, Track};
use crate::error::Warning;
use crate::numeric::{MAD_TO_SIGMA, median};

/// The chance that a healthy pack has any cell named.
const FALSE_ALARM: f64 = 0.01;
const MIN_CELLS: usize = 5;
/// Cells further than this many robust deviations from the median do not count towards the spread.
const TRIM: f64 = 3.5;
/// Without noise or spread, a difference below this is round-off.
const RESOLUTION: f64 = 1e-4;

impl Outlier {
    pub(super) fn warning(&self) -> Warning {
        let Self { cell, parameter, deviation_pct, score } = self;
        Warning::new(
            "outlier",
            format!(
                "`{cell}` stands out: its {parameter} is {deviation_pct:+.1} % from the pack's median ({:.1} standard deviations)",
                score.abs()
            ),
        )
    }
}

/// Each cell's mean log ratio to the pack's median in the same row, and its variance. Comparing row
/// by row cancels what the cells share: SOC, temperature and the current sensor's errors.
fn deviations(track: &Track, name: &str) -> Vec<Option<(f64, f64)>> {
    let mut sums = vec![(0.0, 0.0); track.cells.len()];
    for rows in track.rows.chunks(track.cells.len()) {
        let free =
            rows.iter().map(|row| row.parameter(name).filter(|parameter| !parameter.fixed && parameter.value > 0.0));
        let mut logs: Vec<f64> = free.clone().flatten().map(|parameter| parameter.value.ln()).collect();
        if logs.len() >= MIN_CELLS {
            let middle = median(&mut logs);
            for ((weights, weighted), parameter) in
                sums.iter_mut().zip(free).filter_map(|(sums, parameter)| Some((sums, parameter?)))
            {
                let weight = (parameter.std_error / parameter.value).max(RESOLUTION).powi(-2);
                *weights += weight;
                *weighted += weight * (parameter.value.ln() - middle);
            }
        }
    }
    sums.into_iter().map(|(weights, weighted)| (weights > 0.0).then(|| (weighted / weights, weights.recip()))).collect()
}

/// The degrees of freedom of the trimmed spread of so many cells.
///
/// It has fewer than `count - 1`: the trim is set by a scale that is itself noisy, so in a small
/// pack it often cuts healthy cells and leaves the spread too narrow. The figures are empirical. They
/// keep the false alarms of healthy packs within [`FALSE_ALARM`], which a test checks from 5 cells to 96.
fn freedom(count: f64) -> f64 {
    (0.9 * count - 4.0).max(0.3 * count)
}

pub(super) fn find(track: &Track) -> Vec<Outlier> {
    let mut outliers = Vec::new();
    for name in track.parameters.iter().filter(|_| track.cells.len() >= MIN_CELLS) {
        let deviations = deviations(track, name);
        let (mut values, mut variances): (Vec<f64>, Vec<f64>) = deviations.iter().flatten().copied().unzip();
        let (count, middle) = (values.len() as f64, median(&mut values));
        let robust = MAD_TO_SIGMA * median(&mut values.iter().map(|value| (value - middle).abs()).collect::<Vec<_>>());
        values.retain(|value| (value - middle).abs() <= TRIM * robust);
        let spread = values.iter().map(|value| (value - middle).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0);
        let between_cells = (spread - median(&mut variances)).max(0.0);
        let Ok(student) = StudentsT::new(0.0, 1.0, freedom(count)) else { continue };
        let chance = FALSE_ALARM / (2.0 * count * track.parameters.len() as f64);
        for (cell, &(value, variance)) in
            track.cells.iter().zip(&deviations).filter_map(|(cell, deviation)| Some((cell, deviation.as_ref()?)))
        {
            let score = (value - middle) / (between_cells + variance).sqrt();
            if student.sf(score.abs()) < chance {
                outliers.push(Outlier {
                    cell: cell.clone(),
                    parameter: name.clone(),
                    deviation_pct: 100.0 * (value - middle).exp_m1(),
                    score,
                });
            }
        }
    }
    outliers
}
