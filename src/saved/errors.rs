//! A calibrated model's rms errors on its logs, by SOC, temperature and time scale. The SOC filter takes its noise from
//! them.
//!
//! Two centred moving averages split each error into a fast, a medium and a slow part, which add up to the error. Their
//! rms values are stored for each *tile* of a grid in SOC and temperature, and are looked up with a Gaussian kernel.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::coverage::Sample;

/// The window of the moving average that separates the fast errors from the medium ones.
const SHORT_WINDOW_S: f64 = 20.0;
/// The window of the moving average that separates the medium errors from the slow ones.
const LONG_WINDOW_S: f64 = 600.0;
/// A tile's width in SOC, which is also the kernel's.
const TILE_WIDTH_SOC: f64 = 0.1;
/// A tile's width in temperature, which is also the kernel's.
const TILE_WIDTH_K: f64 = 8.0;

/// The logs' current is averaged over these lengths, to record how far the load stays from its mean for so long.
const LOAD_LENGTHS_S: [f64; 3] = [300.0, 3000.0, 30_000.0];

/// The rms distance of the current's moving mean over one length from its overall mean.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct LoadSwing {
    length_s: f64,
    rms_a: f64,
}

/// The rms values of the three parts of an error.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ErrorLevels {
    /// The error less its mean over 20 s.
    pub fast_v: f64,
    /// The mean over 20 s less the mean over ten minutes.
    pub medium_v: f64,
    /// The mean over ten minutes.
    pub slow_v: f64,
}

impl ErrorLevels {
    pub fn times(self, factor: f64) -> Self {
        Self { fast_v: factor * self.fast_v, medium_v: factor * self.medium_v, slow_v: factor * self.slow_v }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tile {
    soc: f64,
    temperature_c: f64,
    samples: usize,
    #[serde(flatten)]
    levels: ErrorLevels,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ModelErrors {
    /// The mean current of the logs.
    pub mean_current_a: f64,
    /// The rms current of the logs.
    pub rms_current_a: f64,
    #[serde(default)]
    load_swings: Vec<LoadSwing>,
    tiles: Vec<Tile>,
}

/// One stretch of a log, with the model's error at each row.
pub(crate) struct StretchErrors<'a> {
    pub steps_s: Vec<f64>,
    pub samples: &'a [Sample],
    /// NaN where there is no voltage.
    pub error_v: &'a [f64],
}

/// Weighted sums of the squares of the three parts.
#[derive(Clone, Copy, Default)]
struct Squares {
    weight: f64,
    fast_v2: f64,
    medium_v2: f64,
    slow_v2: f64,
}

impl Squares {
    fn add(&mut self, weight: f64, ErrorLevels { fast_v, medium_v, slow_v }: ErrorLevels) {
        self.weight += weight;
        self.fast_v2 += weight * fast_v * fast_v;
        self.medium_v2 += weight * medium_v * medium_v;
        self.slow_v2 += weight * slow_v * slow_v;
    }

    fn rms(self) -> ErrorLevels {
        let rms = |sum_v2: f64| (sum_v2 / self.weight).sqrt();
        ErrorLevels { fast_v: rms(self.fast_v2), medium_v: rms(self.medium_v2), slow_v: rms(self.slow_v2) }
    }
}

/// A tile's place on the grid.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct TileIndex {
    soc: i64,
    temperature: i64,
}

/// The mean over a window of `length_s` that is centred on each sample.
fn moving_means(time_s: &[f64], values: &[f64], length_s: f64) -> Vec<f64> {
    let mut sums = vec![0.0];
    for value in values {
        sums.push(sums[sums.len() - 1] + value);
    }
    let mean = |&middle_s: &f64| {
        let first = time_s.partition_point(|&time| time < middle_s - 0.5 * length_s);
        let end = time_s.partition_point(|&time| time <= middle_s + 0.5 * length_s);
        (sums[end] - sums[first]) / (end - first) as f64
    };
    time_s.iter().map(mean).collect()
}

/// Splits a stretch's errors into their three parts, and adds the squares to the tiles.
fn add_stretch(stretch: &StretchErrors, by_tile: &mut BTreeMap<TileIndex, Squares>) {
    let mut clock_s = 0.0;
    let mut time_s = Vec::new();
    let mut errors_v = Vec::new();
    let mut indices = Vec::new();
    for ((step_s, sample), &error_v) in stretch.steps_s.iter().zip(stretch.samples).zip(stretch.error_v) {
        clock_s += step_s;
        if error_v.is_finite() {
            time_s.push(clock_s);
            errors_v.push(error_v);
            indices.push(TileIndex {
                soc: (sample.soc / TILE_WIDTH_SOC).floor() as i64,
                temperature: (sample.temperature_c / TILE_WIDTH_K).floor() as i64,
            });
        }
    }
    let short_means_v = moving_means(&time_s, &errors_v, SHORT_WINDOW_S);
    let long_means_v = moving_means(&time_s, &errors_v, LONG_WINDOW_S);
    for (k, index) in indices.into_iter().enumerate() {
        let parts = ErrorLevels {
            fast_v: errors_v[k] - short_means_v[k],
            medium_v: short_means_v[k] - long_means_v[k],
            slow_v: long_means_v[k],
        };
        by_tile.entry(index).or_default().add(1.0, parts);
    }
}

fn load_swing(stretches: &[StretchErrors], mean_current_a: f64, length_s: f64) -> LoadSwing {
    let mut sum_of_squares_a2 = 0.0;
    let mut count = 0.0;
    for stretch in stretches {
        let mut clock_s = 0.0;
        let mut time_s = Vec::new();
        for step_s in &stretch.steps_s {
            clock_s += step_s;
            time_s.push(clock_s);
        }
        let current_a: Vec<f64> = stretch.samples.iter().map(|sample| sample.current_a).collect();
        for mean_a in moving_means(&time_s, &current_a, length_s) {
            sum_of_squares_a2 += (mean_a - mean_current_a).powi(2);
            count += 1.0;
        }
    }
    LoadSwing { length_s, rms_a: (sum_of_squares_a2 / count).sqrt() }
}

impl ModelErrors {
    /// The recorded swing of the load over this length, or 0 if there is none.
    pub fn load_swing_a(&self, length_s: f64) -> f64 {
        let recorded = self.load_swings.iter().find(|swing| swing.length_s.total_cmp(&length_s).is_eq());
        recorded.map_or(0.0, |swing| swing.rms_a)
    }

    /// `optimism` is the ratio of the errors on other logs to those on the fitted logs. `None` if there is no voltage
    /// at all.
    pub fn from_stretches(stretches: &[StretchErrors], optimism: f64) -> Option<Self> {
        let mut by_tile = BTreeMap::new();
        for stretch in stretches {
            add_stretch(stretch, &mut by_tile);
        }
        if by_tile.is_empty() {
            return None;
        }
        let tile = |(index, squares): (&TileIndex, &Squares)| Tile {
            soc: (2.0 * index.soc as f64 + 1.0) / (2.0 / TILE_WIDTH_SOC),
            temperature_c: (index.temperature as f64 + 0.5) * TILE_WIDTH_K,
            samples: squares.weight as usize,
            levels: squares.rms().times(optimism),
        };
        let currents_a = || stretches.iter().flat_map(|stretch| stretch.samples).map(|sample| sample.current_a);
        let count = currents_a().count() as f64;
        let mean_current_a = currents_a().sum::<f64>() / count;
        Some(Self {
            mean_current_a,
            load_swings: LOAD_LENGTHS_S
                .iter()
                .map(|&length_s| load_swing(stretches, mean_current_a, length_s))
                .collect(),
            rms_current_a: (currents_a().map(|amperes| amperes * amperes).sum::<f64>() / count).sqrt(),
            tiles: by_tile.iter().map(tile).collect(),
        })
    }

    /// The errors at a point: the tiles' mean squares, weighted by their samples and by the kernel. Far from all tiles,
    /// that gives the nearest tile's errors. `None` if a file has no tile.
    pub fn at(&self, soc: f64, temperature_c: f64) -> Option<ErrorLevels> {
        let squared_distance = |tile: &Tile| {
            ((tile.soc - soc) / TILE_WIDTH_SOC).powi(2) + ((tile.temperature_c - temperature_c) / TILE_WIDTH_K).powi(2)
        };
        let nearest = self.tiles.iter().map(squared_distance).min_by(f64::total_cmp)?;
        let mut squares = Squares::default();
        for tile in &self.tiles {
            // The kernel is relative to the nearest tile's, so that it cannot underflow for all tiles.
            let kernel = (nearest - squared_distance(tile)).exp();
            squares.add(tile.samples.max(1) as f64 * kernel, tile.levels);
        }
        Some(squares.rms())
    }
}
