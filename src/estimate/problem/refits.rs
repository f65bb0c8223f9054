//! Whether parts of the data give the same answer.
//!
//! The Haar details are split into groups, and the fit is repeated without each by one Gauss-Newton
//! step. If the model is right, each refit moves a parameter by a normal amount of known variance.

use super::linearised::Linearised;
use super::noise::{Band, pooled, variances};
use super::second_pass::derivatives_by_row;
use crate::estimate::compress::{haar, time_scale_at};
use crate::numeric::{Gaussian, Posterior, dot};

/// The first time scale of each group but the fastest. That one spans 8 rows, since a current that
/// changes every other row looks different at the very finest scales, with no fault.
const SCALE_GROUPS: [usize; 3] = [3, 5, 7];
const PARTS: usize = 12;
const CURRENT_LEVELS: usize = 4;
/// Chance is given the benefit of the doubt up to this normal quantile, which it passes once in 500 times.
const SIGMAS: f64 = 2.9;
/// The largest of four squared normal deviates passes this as seldom.
const LARGEST_BY_CHANCE: f64 = 12.0;
/// A group, or the rest, says nothing of a parameter with less than this share of the information on it.
const VOICELESS: f64 = 1e-3;

/// The Gauss-Newton step that these groups ask for together, and its covariance. Each is in units of the noise.
fn refit<'g>(unknowns: usize, groups: impl Iterator<Item = &'g Gaussian>) -> Posterior {
    let mut all = Gaussian::new(unknowns);
    groups.for_each(|group| all.add(1.0, group));
    all.posterior()
}

/// The normal equations of a band's details, with the residuals as the target.
fn normal_equations(band: &Band) -> Gaussian {
    let size = band.score.len();
    Gaussian::from_products(size, |i, j| match (i < size, j < size) {
        (true, _) => band.information[i * size + j],
        (false, true) => band.score[j],
        (false, false) => band.energy,
    })
}

/// One way to split the data.
pub struct Split {
    /// What its groups are, in the plural.
    pub name: &'static str,
    with_all: Posterior,
    without_each: Vec<Posterior>,
    /// Whether the groups are alike, so that the refits scatter. A fault in the fast changes shows in one refit only.
    are_alike: bool,
}

/// The inverse variance at each time scale.
fn precisions(bands: &[Band]) -> Vec<f64> {
    let only_noise = |band: &Band| Band { information: Vec::new(), score: Vec::new(), ..*band };
    variances(&pooled(bands.iter().map(only_noise).collect())).iter().map(|variance| variance.recip()).collect()
}

impl Split {
    fn new(name: &'static str, groups: &[Gaussian], are_alike: bool) -> Self {
        let size = groups[0].unknowns();
        let without = |k: usize| refit(size, groups[..k].iter().chain(&groups[k + 1..]));
        Self {
            name,
            with_all: refit(size, groups.iter()),
            without_each: (0..groups.len()).map(without).collect(),
            are_alike,
        }
    }

    /// `bands` are those of a model and its derivatives.
    pub fn by_time_scale(bands: &[Band]) -> Self {
        let mut groups = vec![Gaussian::new(bands[0].score.len()); SCALE_GROUPS.len() + 1];
        for (scale, (band, precision)) in bands.iter().zip(precisions(bands)).enumerate() {
            groups[SCALE_GROUPS.partition_point(|&first| first <= scale)].add(precision, &normal_equations(band));
        }
        Self::new("fast and slow changes", &groups, false)
    }

    /// By time and by current. It takes a pass over the log.
    pub fn by_row(model: &Linearised, bands: &[Band], residual_v: &[f64]) -> [Self; 2] {
        let [by_time, by_current] = groups_by_row(model, residual_v, &precisions(bands));
        [
            Self::new("earlier and later parts of the log", &by_time, true),
            Self::new("different levels of current", &by_current, true),
        ]
    }

    /// How many times its variance a function of the coordinates moves, less what chance may do. Above 1, they disagree.
    /// `noisier` multiplies the variance of the noise.
    pub fn excess(&self, gradient: &[f64], noisier: f64) -> f64 {
        let variance = self.with_all.variance_along(gradient);
        let step = dot(gradient, &self.with_all.mean);
        let mut groups = 0f64;
        let mut squares = 0.0;
        let mut largest = 0f64;
        for refit in &self.without_each {
            let without = refit.variance_along(gradient);
            let share = 1.0 - variance / without;
            // Without the one of its like that has most of the say, a refit only extrapolates from scraps.
            if share > VOICELESS && share < if self.are_alike { 0.5 } else { 1.0 - VOICELESS } {
                let square = (dot(gradient, &refit.mean) - step).powi(2) / (noisier * (without - variance));
                groups += 1.0;
                squares += square;
                largest = largest.max(square);
            }
        }
        if groups < 2.0 {
            return 0.0;
        }
        if !self.are_alike {
            return 1.0 + largest - LARGEST_BY_CHANCE;
        }
        // Wilson and Hilferty's quantile of chi-squared over its degrees of freedom.
        let spread = 2.0 / (9.0 * (groups - 1.0));
        let by_chance = (1.0 - spread + SIGMAS * spread.sqrt()).powi(3);
        1.0 + squares / groups - by_chance
    }

    /// Whether the refits disagree on any coordinate.
    pub fn disagrees(&self, noisier: f64) -> bool {
        let size = self.with_all.mean.len();
        (0..size).any(|k| self.excess(&(0..size).map(|j| f64::from(j == k)).collect::<Vec<_>>(), noisier) > 1.0)
    }
}

/// The details by the part of the log and by the mean current that they span. Each level has as many rows.
fn groups_by_row(model: &Linearised, residual_v: &[f64], precisions: &[f64]) -> [Vec<Gaussian>; 2] {
    let design = &model.compressed.design;
    let size = model.along.len();
    let mut by_time = vec![Gaussian::new(size); PARTS];
    let mut by_current = vec![Gaussian::new(size); CURRENT_LEVELS];
    let limits_a = current_limits_a(model);
    let mut rows_before = 0;
    for (k, stretch) in design.log.stretches.iter().enumerate() {
        let weights = design.weights(stretch);
        let counted: Vec<usize> =
            (0..stretch.len()).filter(|&sample| weights.is_none_or(|weights| weights[sample] > 0.0)).collect();
        let roots: Vec<f64> =
            counted.iter().map(|&sample| weights.map_or(1.0, |weights| weights[sample].sqrt())).collect();
        let root_precisions: Vec<f64> = precisions.iter().map(|precision| precision.sqrt()).collect();
        let details = |column: &[f64]| {
            let mut details: Vec<f64> =
                counted.iter().zip(&roots).map(|(&sample, root)| column[sample] * root).collect();
            haar(&mut details);
            let count = details.len();
            details
                .iter_mut()
                .enumerate()
                .for_each(|(place, detail)| *detail *= root_precisions[time_scale_at(place, count)]);
            details
        };
        let mut columns: Vec<Vec<f64>> = derivatives_by_row(model, k).iter().map(|column| details(column)).collect();
        columns.push(details(&residual_v[stretch.rows.clone()]));

        let first_of =
            |part: usize| (part * model.compressed.sums.rows / PARTS).saturating_sub(rows_before).min(counted.len());
        for (part, group) in by_time.iter_mut().enumerate() {
            group.add_columns(
                1.0,
                &columns.iter().map(|column| &column[first_of(part)..first_of(part + 1)]).collect::<Vec<_>>(),
            );
        }
        let currents_a: Vec<f64> = counted.iter().map(|&sample| stretch.current_a[sample]).collect();
        for (group, places) in by_current.iter_mut().zip(places_by_level(&currents_a, &limits_a)) {
            let picked: Vec<Vec<f64>> =
                columns.iter().map(|column| places.iter().map(|&place| column[place]).collect()).collect();
            group.add_columns(1.0, &picked);
        }
        rows_before += counted.len();
    }
    [by_time, by_current]
}

/// For each level, the places of the details whose rows have their mean current there.
fn places_by_level(currents_a: &[f64], limits_a: &[f64]) -> [Vec<usize>; CURRENT_LEVELS] {
    let count = currents_a.len();
    let mut sum_a = 0.0;
    let mut sums_a = vec![0.0];
    sums_a.extend(currents_a.iter().map(|current| {
        sum_a += current;
        sum_a
    }));
    let mut places: [Vec<usize>; CURRENT_LEVELS] = Default::default();
    for place in 1..count {
        let half = 1 << time_scale_at(place, count);
        let first = place - half;
        let end = count.min(place + half);
        let mean_a = (sums_a[end] - sums_a[first]) / (end - first) as f64;
        places[limits_a.iter().filter(|&&limit| limit < mean_a).count()].push(place);
    }
    places
}

/// The currents that part the levels, from some of the rows that count.
fn current_limits_a(model: &Linearised) -> Vec<f64> {
    let design = &model.compressed.design;
    let stride = model.compressed.sums.rows / 1000 + 1;
    let counted = design.log.stretches.iter().flat_map(|stretch| {
        let weights = design.weights(stretch);
        (0..stretch.len())
            .filter(move |&k| weights.is_none_or(|weights| weights[k] > 0.0))
            .map(|k| stretch.current_a[k])
    });
    let mut currents_a: Vec<f64> = counted.step_by(stride).collect();
    currents_a.sort_unstable_by(f64::total_cmp);
    (1..CURRENT_LEVELS).map(|level| currents_a[level * currents_a.len() / CURRENT_LEVELS]).collect()
}
