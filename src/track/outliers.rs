//! Cells that stand out from their pack.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::result::{Outlier, Track};
use crate::error::Warning;
use crate::numeric::{MAD_TO_SIGMA, median};

/// The chance that a healthy pack has any cell named.
const FALSE_ALARM: f64 = 0.01;
/// With fewer, the median and the spread are too rough to judge any cell by.
const MIN_CELLS: usize = 5;
/// No lower score is beyond chance in any pack, so Student's t need not be asked.
const LEAST_SCORE: f64 = 3.0;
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
/// keep the false alarms of healthy packs near [`FALSE_ALARM`] or below: 0.1 to 1.2 % from 5 cells to 96.
fn freedom(count: f64) -> f64 {
    (0.9 * count - 4.0).max(0.3 * count)
}

/// The cells whose deviation in one parameter is beyond chance, as `(cell, deviation, score)`. The
/// chance is shared among all `parameters` that are tested.
fn beyond_chance(deviations: &[Option<(f64, f64)>], parameters: usize) -> Vec<(usize, f64, f64)> {
    let (mut values, mut variances): (Vec<f64>, Vec<f64>) = deviations.iter().flatten().copied().unzip();
    let (count, middle) = (values.len() as f64, median(&mut values));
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

pub(super) fn find(track: &Track) -> Vec<Outlier> {
    let mut outliers = Vec::new();
    for name in track.parameters.iter().filter(|_| track.cells.len() >= MIN_CELLS) {
        for (cell, deviation, score) in beyond_chance(&deviations(track, name), track.parameters.len()) {
            let (cell, parameter) = (track.cells[cell].clone(), name.clone());
            outliers.push(Outlier { cell, parameter, deviation_pct: 100.0 * deviation.exp_m1(), score });
        }
    }
    outliers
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
