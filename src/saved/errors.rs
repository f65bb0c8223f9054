//! How far a calibrated model was from its logs, by SOC, temperature and time scale. A filter takes its noise from this.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::coverage::Sample;

/// The errors are split by moving means over these lengths.
const FAST_ERROR_S: f64 = 20.0;
const SLOW_ERROR_S: f64 = 600.0;
/// Of a tile. Neighbours count with a Gaussian weight that is as wide.
const SOC_WIDTH: f64 = 0.1;
const WIDTH_K: f64 = 8.0;

/// The logs' current is averaged over these lengths, to record how far the load stays from its mean for so long.
const LOAD_LENGTHS_S: [f64; 3] = [300.0, 3000.0, 30_000.0];

/// The rms distance of the current's moving mean over one length from its overall mean.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct LoadSwing {
    length_s: f64,
    rms_a: f64,
}

/// Root mean squares.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ErrorLevels {
    /// About the mean over 20 s.
    pub fast_v: f64,
    /// Of that mean, about the one over ten minutes.
    pub medium_v: f64,
    /// Of that one.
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
    /// Of the logs.
    pub mean_current_a: f64,
    pub rms_current_a: f64,
    #[serde(default)]
    load_swings: Vec<LoadSwing>,
    tiles: Vec<Tile>,
}

/// A stretch of a log beside its model.
pub(crate) struct Misfit<'a> {
    pub steps_s: Vec<f64>,
    pub samples: &'a [Sample],
    /// NaN where there is no voltage.
    pub error_v: &'a [f64],
}

/// A weighted mean of squares.
#[derive(Clone, Copy, Default)]
struct Squares {
    weight: f64,
    sums_v2: [f64; 3],
}

impl Squares {
    fn add(&mut self, weight: f64, ErrorLevels { fast_v, medium_v, slow_v }: ErrorLevels) {
        self.weight += weight;
        self.sums_v2.iter_mut().zip([fast_v, medium_v, slow_v]).for_each(|(sum, volts)| *sum += weight * volts * volts);
    }

    fn levels(self) -> ErrorLevels {
        let [fast_v, medium_v, slow_v] = self.sums_v2.map(|sum| (sum / self.weight).sqrt());
        ErrorLevels { fast_v, medium_v, slow_v }
    }
}

/// Centred on each value.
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

fn load_swing(misfits: &[Misfit], mean_current_a: f64, length_s: f64) -> LoadSwing {
    let mut sum_of_squares_a2 = 0.0;
    let mut count = 0.0;
    for misfit in misfits {
        let mut clock_s = 0.0;
        let mut time_s = Vec::new();
        for step_s in &misfit.steps_s {
            clock_s += step_s;
            time_s.push(clock_s);
        }
        let current_a: Vec<f64> = misfit.samples.iter().map(|sample| sample.current_a).collect();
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

    /// `optimism` is the factor by which errors on other logs are the larger. `None` if there is no voltage at all.
    pub fn of(misfits: &[Misfit], optimism: f64) -> Option<Self> {
        let mut by_tile: BTreeMap<[i64; 2], Squares> = BTreeMap::new();
        for Misfit { steps_s, samples, error_v } in misfits {
            let mut clock_s = 0.0;
            let mut time_s = Vec::new();
            let mut errors_v = Vec::new();
            let mut places = Vec::new();
            for ((step_s, sample), &error) in steps_s.iter().zip(*samples).zip(*error_v) {
                clock_s += step_s;
                if error.is_finite() {
                    time_s.push(clock_s);
                    errors_v.push(error);
                    places.push(
                        [sample.soc / SOC_WIDTH, sample.temperature_c / WIDTH_K].map(|place| place.floor() as i64),
                    );
                }
            }
            let short = moving_means(&time_s, &errors_v, FAST_ERROR_S);
            let long = moving_means(&time_s, &errors_v, SLOW_ERROR_S);
            for (k, place) in places.into_iter().enumerate() {
                let parts =
                    ErrorLevels { fast_v: errors_v[k] - short[k], medium_v: short[k] - long[k], slow_v: long[k] };
                by_tile.entry(place).or_default().add(1.0, parts);
            }
        }
        let tile = |(place, squares): (&[i64; 2], &Squares)| Tile {
            soc: (2.0 * place[0] as f64 + 1.0) / (2.0 / SOC_WIDTH),
            temperature_c: (place[1] as f64 + 0.5) * WIDTH_K,
            samples: squares.weight as usize,
            levels: squares.levels().times(optimism),
        };
        let currents_a = || misfits.iter().flat_map(|misfit| misfit.samples).map(|sample| sample.current_a);
        let count = currents_a().count() as f64;
        let mean_current_a = currents_a().sum::<f64>() / count;
        (!by_tile.is_empty()).then(|| Self {
            mean_current_a,
            load_swings: LOAD_LENGTHS_S.iter().map(|&length_s| load_swing(misfits, mean_current_a, length_s)).collect(),
            rms_current_a: (currents_a().map(|amperes| amperes * amperes).sum::<f64>() / count).sqrt(),
            tiles: by_tile.iter().map(tile).collect(),
        })
    }

    /// Far from all tiles, they are those of the nearest. `None` if a file has no tile.
    pub fn at(&self, soc: f64, temperature_c: f64) -> Option<ErrorLevels> {
        let distance = |tile: &Tile| {
            ((tile.soc - soc) / SOC_WIDTH).powi(2) + ((tile.temperature_c - temperature_c) / WIDTH_K).powi(2)
        };
        let nearest = self.tiles.iter().map(distance).min_by(f64::total_cmp)?;
        let mut squares = Squares::default();
        for tile in &self.tiles {
            squares.add(tile.samples.max(1) as f64 * (nearest - distance(tile)).exp(), tile.levels);
        }
        Some(squares.levels())
    }
}
