//! Where a calibrated model had data, and whether another log needs it to extrapolate.
//!
//! The calibration's rows are binned into *tiles* of SOC and temperature. Each tile keeps its range of current, and the
//! exact extent of its rows.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::{Code, Warning};
use crate::numeric::range;

const TILE_WIDTH_SOC: f64 = 0.05;
const TILE_WIDTH_K: f64 = 5.0;
/// A log may go this far beyond the data's temperature. Towards cold, a resistance rises by several per cent within it.
const MARGIN_K: f64 = 2.0;
/// A log may go this far beyond the data's SOC. Towards empty, a resistance rises by several per cent within it.
const MARGIN_SOC: f64 = 0.01;
/// A current may be this many times the largest that the logs had at such a temperature.
const MAX_CURRENT_RATIO: f64 = 1.3;
/// Fewer rows outside the data get no warning, because they may be a probe's glitch.
const MIN_ROWS_OUTSIDE: usize = 5;

/// One row of a log, without its voltage.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub current_a: f64,
    pub soc: f64,
    pub temperature_c: f64,
}

/// The lowest and the highest SOC and temperature of some rows.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Extent {
    soc: [f64; 2],
    temperature_c: [f64; 2],
}

/// A tile of 0.05 in SOC by 5 K, with the SOC and the temperature of its middle.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Tile {
    pub soc: f64,
    pub temperature_c: f64,
    pub samples: usize,
    /// The lowest and the highest current.
    pub current_a: [f64; 2],
    /// Format 2 lacks the extent, and its rows are taken to fill the tile.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    extent: Option<Extent>,
}

fn widen(ends: &mut [f64; 2], value: f64) {
    *ends = [ends[0].min(value), ends[1].max(value)];
}

impl Tile {
    fn extent(&self) -> Extent {
        let around = |middle: f64, width: f64| [middle - 0.5 * width, middle + 0.5 * width];
        self.extent.unwrap_or(Extent {
            soc: around(self.soc, TILE_WIDTH_SOC),
            temperature_c: around(self.temperature_c, TILE_WIDTH_K),
        })
    }

    /// Whether this tile contains a temperature, or neighbours the one that does. Every tile is near `None`.
    fn is_near(&self, temperature_c: Option<f64>) -> bool {
        temperature_c.is_none_or(|celsius| (self.temperature_c - celsius).abs() <= 1.5 * TILE_WIDTH_K)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Coverage(pub Vec<Tile>);

impl Coverage {
    pub fn from_samples(samples: impl Iterator<Item = Sample>) -> Self {
        let mut tiles = BTreeMap::new();
        for Sample { current_a, soc, temperature_c } in samples {
            let place = [(soc / TILE_WIDTH_SOC).floor() as i64, (temperature_c / TILE_WIDTH_K).floor() as i64];
            let tile = tiles.entry(place).or_insert_with(|| Tile {
                soc: (2.0 * place[0] as f64 + 1.0) / (2.0 / TILE_WIDTH_SOC),
                temperature_c: (place[1] as f64 + 0.5) * TILE_WIDTH_K,
                samples: 0,
                current_a: [current_a; 2],
                extent: None,
            });
            tile.samples += 1;
            widen(&mut tile.current_a, current_a);
            let extent = tile.extent.get_or_insert(Extent { soc: [soc; 2], temperature_c: [temperature_c; 2] });
            widen(&mut extent.soc, soc);
            widen(&mut extent.temperature_c, temperature_c);
        }
        Self(tiles.into_values().collect())
    }

    /// Whether there are data nearby, and the point is not beyond all data.
    ///
    /// A cell changes fastest towards cold and empty. So some data must be both as cold and as empty as the point.
    pub fn contains(&self, soc: f64, temperature_c: Option<f64>) -> bool {
        let extents = || self.0.iter().map(Tile::extent);
        let is_as_cold = |data: Extent| temperature_c.is_none_or(|celsius| data.temperature_c[0] <= celsius + MARGIN_K);
        let is_as_warm = |data: Extent| temperature_c.is_none_or(|celsius| data.temperature_c[1] >= celsius - MARGIN_K);
        let is_as_empty = |data: Extent| data.soc[0] <= soc + MARGIN_SOC;
        let is_as_full = |data: Extent| data.soc[1] >= soc - MARGIN_SOC;
        let is_nearby = |tile: &Tile| (tile.soc - soc).abs() <= 1.5 * TILE_WIDTH_SOC && tile.is_near(temperature_c);
        self.0.iter().any(is_nearby)
            && extents().any(|data| is_as_cold(data) && is_as_empty(data))
            && extents().any(is_as_full)
            && extents().any(is_as_warm)
    }

    /// The lowest and the highest current of the logs near a temperature, or of all rows if none is near. The range
    /// includes 0.
    pub fn current_range_a(&self, temperature_c: Option<f64>) -> [f64; 2] {
        let near_tiles = self.0.iter().filter(|tile| tile.is_near(temperature_c));
        let (low, high) = range(near_tiles.flat_map(|tile| tile.current_a));
        let is_empty = low > high;
        if is_empty && temperature_c.is_some() { self.current_range_a(None) } else { [low.min(0.0), high.max(0.0)] }
    }

    /// Describes the rows whose SOC and temperature lie outside the data, if there are enough of them.
    fn describe_rows_outside(&self, samples: &[Sample], has_temperature: bool) -> Option<String> {
        // Neighbouring rows are at nearly the same point, so the answer is cached on a grid of a quarter of the
        // margins.
        let mut is_covered = BTreeMap::new();
        let mut outside: Vec<&Sample> = Vec::new();
        for sample in samples {
            let key = [(4.0 * (sample.soc / MARGIN_SOC)) as i64, (4.0 * (sample.temperature_c / MARGIN_K)) as i64];
            let temperature_c = has_temperature.then_some(sample.temperature_c);
            if !*is_covered.entry(key).or_insert_with(|| self.contains(sample.soc, temperature_c)) {
                outside.push(sample);
            }
        }
        if outside.len() < MIN_ROWS_OUTSIDE.min(samples.len()) {
            return None;
        }
        let (emptiest, fullest) = range(outside.iter().map(|sample| sample.soc));
        let (coldest, warmest) = range(outside.iter().map(|sample| sample.temperature_c));
        let mut place = format!("SOC {emptiest:.2} to {fullest:.2}");
        if has_temperature {
            place += &format!(" and {coldest:.1} to {warmest:.1} C");
        }
        let share_pct = 100.0 * outside.len() as f64 / samples.len() as f64;
        Some(format!("{} rows ({share_pct:.1} %) lie where the model had no data, within {place}", outside.len()))
    }

    /// Describes the largest current that is well beyond the data's at its temperature, if there is one.
    fn describe_excess_current(&self, samples: &[Sample], has_temperature: bool) -> Option<String> {
        let mut largest_a: Option<f64> = None;
        let mut data_range_a = [0.0; 2];
        for tile in Self::from_samples(samples.iter().copied()).0 {
            let [low_a, high_a] = self.current_range_a(has_temperature.then_some(tile.temperature_c));
            let margin_a = (MAX_CURRENT_RATIO - 1.0) * high_a.max(-low_a);
            for current_a in tile.current_a {
                let is_covered = (low_a - margin_a..=high_a + margin_a).contains(&current_a);
                if !is_covered && largest_a.is_none_or(|largest_a| current_a.abs() > largest_a.abs()) {
                    largest_a = Some(current_a);
                    data_range_a = [low_a, high_a];
                }
            }
        }
        let current_a = largest_a?;
        let [low_a, high_a] = data_range_a;
        Some(format!("the current reaches {current_a:.3} A where the model's logs had {low_a:.3} to {high_a:.3} A"))
    }

    /// A warning if the samples leave the data. `has_temperature` says whether both they and the calibration's logs
    /// have a measured temperature.
    pub fn extrapolation_warning(&self, samples: &[Sample], has_temperature: bool) -> Option<Warning> {
        let rows_outside = self.describe_rows_outside(samples, has_temperature);
        let excess_current = self.describe_excess_current(samples, has_temperature);
        let finding = match (rows_outside, excess_current) {
            (Some(rows), Some(current)) => format!("{rows}, and {current}"),
            (Some(finding), None) | (None, Some(finding)) => finding,
            (None, None) => return None,
        };
        Some(Warning::new(Code::Extrapolated, format!("{finding}; there it is extrapolated")))
    }
}
