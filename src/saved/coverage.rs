//! Where a calibrated model had data, and whether another log stays there.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::{Code, Warning};
use crate::numeric::range;

const SOC_WIDTH: f64 = 0.05;
const WIDTH_K: f64 = 5.0;
/// A current may be this many times the largest that the logs had at such a temperature.
const MORE_CURRENT: f64 = 1.3;
/// A smaller share of the rows outside gets no warning.
const FEW: f64 = 0.002;

/// One row of a log, without its voltage.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub time_s: f64,
    pub current_a: f64,
    pub soc: f64,
    pub temperature_c: f64,
}

/// A tile of 0.05 in SOC by 5 K, by its middle.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Tile {
    pub soc: f64,
    pub temperature_c: f64,
    pub samples: usize,
    /// The lowest and the highest.
    pub current_a: [f64; 2],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Coverage(pub Vec<Tile>);

fn place(soc: f64, temperature_c: f64) -> [i64; 2] {
    [(soc / SOC_WIDTH).floor() as i64, (temperature_c / WIDTH_K).floor() as i64]
}

impl Coverage {
    pub fn of(runs: &[Vec<Sample>]) -> Self {
        let mut tiles = BTreeMap::new();
        for &Sample { current_a, soc, temperature_c, .. } in runs.iter().flatten() {
            let tile = tiles.entry(place(soc, temperature_c)).or_insert_with_key(|&[soc, celsius]| Tile {
                soc: (2 * soc + 1) as f64 / (2.0 / SOC_WIDTH),
                temperature_c: (celsius as f64 + 0.5) * WIDTH_K,
                samples: 0,
                current_a: [current_a; 2],
            });
            (tile.samples, tile.current_a) =
                (tile.samples + 1, [tile.current_a[0].min(current_a), tile.current_a[1].max(current_a)]);
        }
        Self(tiles.into_values().collect())
    }

    /// Within a tile of one that has data. Without a temperature, any will do.
    pub fn has(&self, soc: f64, temperature_c: Option<f64>) -> bool {
        self.0.iter().any(|tile| (tile.soc - soc).abs() <= 1.5 * SOC_WIDTH && is_near(tile, temperature_c))
    }

    /// The lowest and the highest current of the logs near a temperature, or of all if they have none there.
    pub fn currents_a(&self, temperature_c: Option<f64>) -> [f64; 2] {
        let (low, high) =
            range(self.0.iter().filter(|tile| is_near(tile, temperature_c)).flat_map(|tile| tile.current_a));
        if low > high && temperature_c.is_some() { self.currents_a(None) } else { [low.min(0.0), high.max(0.0)] }
    }

    /// `has_temperature` says whether both the logs and these samples have a real one.
    pub fn warning(&self, samples: &[Sample], has_temperature: bool) -> Option<Warning> {
        let own = Self::of(&[samples.to_vec()]).0;
        let celsius = |tile: &Tile| has_temperature.then_some(tile.temperature_c);
        let outside: Vec<&Tile> = own.iter().filter(|tile| !self.has(tile.soc, celsius(tile))).collect();
        let share = outside.iter().map(|tile| tile.samples).sum::<usize>() as f64 / samples.len() as f64;
        let mut findings = Vec::new();
        if share > FEW {
            let ((emptiest, fullest), (coldest, warmest)) =
                (range(outside.iter().map(|tile| tile.soc)), range(outside.iter().map(|tile| tile.temperature_c)));
            let mut place = format!("SOC {:.2} to {:.2}", emptiest - 0.5 * SOC_WIDTH, fullest + 0.5 * SOC_WIDTH);
            if has_temperature {
                place += &format!(" and {} to {} C", coldest - 0.5 * WIDTH_K, warmest + 0.5 * WIDTH_K);
            }
            findings
                .push(format!("{:.1} % of the rows lie where the model had no data, within {place}", 100.0 * share));
        }
        let beyond = |tile: &Tile| {
            let [low, high] = self.currents_a(celsius(tile));
            let slack = (MORE_CURRENT - 1.0) * high.max(-low);
            tile.current_a
                .into_iter()
                .find(|current| !(low - slack..=high + slack).contains(current))
                .map(|current| (current, low, high))
        };
        if let Some((current, low, high)) = own.iter().filter_map(beyond).max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()))
        {
            findings
                .push(format!("the current reaches {current:.3} A where the model's logs had {low:.3} to {high:.3} A"));
        }
        (!findings.is_empty())
            .then(|| Warning::new(Code::Extrapolated, format!("{}; there it is extrapolated", findings.join(", and "))))
    }
}

fn is_near(tile: &Tile, temperature_c: Option<f64>) -> bool {
    temperature_c.is_none_or(|celsius| (tile.temperature_c - celsius).abs() <= 1.5 * WIDTH_K)
}
