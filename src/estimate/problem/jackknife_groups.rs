//! The normal equations of the [jackknife](super::jackknife)'s groups by time and by current.
//!
//! The Jacobian and the residuals of each stretch are turned into Haar details, and each detail is divided by the
//! standard deviation of its time scale. A detail belongs to the part of the log in which its two halves meet, and to
//! the level of the mean current over its rows.

use super::linearised::Linearised;
use super::second_pass::derivatives_by_row;
use crate::estimate::compress::{haar, time_scale_at};
use crate::numeric::Gaussian;

/// The number of parts of the log. They have equal numbers of rows.
const TIME_PARTS: usize = 12;
/// The number of levels of current. They have about equal numbers of rows.
const CURRENT_LEVELS: usize = 4;
/// The quantiles of the current are taken from at most about this many rows.
const QUANTILE_ROWS: usize = 1000;

pub struct RowGroups {
    pub by_time: Vec<Gaussian>,
    pub by_current: Vec<Gaussian>,
}

/// `residual_v` has a value for each row of the log, and `precisions` the inverse variance of each time scale.
pub fn groups_by_row(model: &Linearised, residual_v: &[f64], precisions: &[f64]) -> RowGroups {
    let design = &model.compressed.design;
    let total_rows = model.compressed.sums.rows;
    let coordinates = model.along.len();
    let mut by_time = vec![Gaussian::new(coordinates); TIME_PARTS];
    let mut by_current = vec![Gaussian::new(coordinates); CURRENT_LEVELS];
    let quantiles_a = current_quantiles_a(model);
    let root_precisions: Vec<f64> = precisions.iter().map(|precision| precision.sqrt()).collect();
    let mut rows_before = 0;
    for (k, stretch) in design.log.stretches.iter().enumerate() {
        let weights = design.weights(stretch);
        let samples: Vec<usize> = used_samples(stretch.len(), weights).collect();
        let root_weights: Vec<f64> =
            samples.iter().map(|&sample| weights.map_or(1.0, |weights| weights[sample].sqrt())).collect();
        let whiten = |column: &[f64]| whitened_details(column, &samples, &root_weights, &root_precisions);
        let mut columns: Vec<Vec<f64>> = derivatives_by_row(model, k).iter().map(|column| whiten(column)).collect();
        columns.push(whiten(&residual_v[stretch.rows.clone()]));

        let start_of = |part: usize| (part * total_rows / TIME_PARTS).saturating_sub(rows_before).min(samples.len());
        for (part, group) in by_time.iter_mut().enumerate() {
            let in_part: Vec<&[f64]> =
                columns.iter().map(|column| &column[start_of(part)..start_of(part + 1)]).collect();
            group.add_columns(1.0, &in_part);
        }

        let currents_a: Vec<f64> = samples.iter().map(|&sample| stretch.current_a[sample]).collect();
        for (group, places) in by_current.iter_mut().zip(places_by_level(&currents_a, &quantiles_a)) {
            let at_level: Vec<Vec<f64>> =
                columns.iter().map(|column| places.iter().map(|&place| column[place]).collect()).collect();
            group.add_columns(1.0, &at_level);
        }
        rows_before += samples.len();
    }
    RowGroups { by_time, by_current }
}

/// The samples of a stretch whose weight is positive.
fn used_samples(length: usize, weights: Option<&[f64]>) -> impl Iterator<Item = usize> {
    (0..length).filter(move |&sample| weights.is_none_or(|weights| weights[sample] > 0.0))
}

/// The Haar details of a column's weighted `samples`, each over the standard deviation of its time scale.
fn whitened_details(column: &[f64], samples: &[usize], root_weights: &[f64], root_precisions: &[f64]) -> Vec<f64> {
    let mut details: Vec<f64> = samples.iter().zip(root_weights).map(|(&sample, root)| column[sample] * root).collect();
    haar(&mut details);
    let count = details.len();
    for (place, detail) in details.iter_mut().enumerate() {
        *detail *= root_precisions[time_scale_at(place, count)];
    }
    details
}

/// For each level, the places of the details whose rows have their mean current at that level.
fn places_by_level(currents_a: &[f64], quantiles_a: &[f64]) -> [Vec<usize>; CURRENT_LEVELS] {
    let count = currents_a.len();
    let mut cumulative_a = Vec::with_capacity(count + 1);
    let mut sum_a = 0.0;
    cumulative_a.push(sum_a);
    for current_a in currents_a {
        sum_a += current_a;
        cumulative_a.push(sum_a);
    }
    let mut places: [Vec<usize>; CURRENT_LEVELS] = Default::default();
    // Place 0 holds the mean, which is no detail.
    for place in 1..count {
        let half_width = 1 << time_scale_at(place, count);
        let start = place - half_width;
        let end = count.min(place + half_width);
        let mean_a = (cumulative_a[end] - cumulative_a[start]) / (end - start) as f64;
        let level = quantiles_a.iter().filter(|&&quantile_a| quantile_a < mean_a).count();
        places[level].push(place);
    }
    places
}

/// The quantiles of the current that separate the levels, from an even subsample of the rows that are used.
fn current_quantiles_a(model: &Linearised) -> Vec<f64> {
    let design = &model.compressed.design;
    let stride = model.compressed.sums.rows / QUANTILE_ROWS + 1;
    let used_currents_a = design.log.stretches.iter().flat_map(|stretch| {
        used_samples(stretch.len(), design.weights(stretch)).map(|sample| stretch.current_a[sample])
    });
    let mut currents_a: Vec<f64> = used_currents_a.step_by(stride).collect();
    currents_a.sort_unstable_by(f64::total_cmp);
    (1..CURRENT_LEVELS).map(|level| currents_a[level * currents_a.len() / CURRENT_LEVELS]).collect()
}
