//! Where a calibrated model had data, and whether another log stays there.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::{Code, Warning};
use crate::numeric::range;

const SOC_WIDTH: f64 = 0.05;
const WIDTH_K: f64 = 5.0;
/// A log may go so far beyond the data. Towards cold and empty, a resistance rises by several per cent within these.
const MARGIN_K: f64 = 2.0;
const MARGIN_SOC: f64 = 0.01;
/// A current may be this many times the largest that the logs had at such a temperature.
const MORE_CURRENT: f64 = 1.3;
/// Fewer rows outside the data get no warning, as they may be a probe's glitch.
const FEW_ROWS: usize = 5;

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

/// A tile of 0.05 in SOC by 5 K, by its middle.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Tile {
    pub soc: f64,
    pub temperature_c: f64,
    pub samples: usize,
    /// The lowest and the highest.
    pub current_a: [f64; 2],
    /// Format 2 lacks it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    extent: Option<Extent>,
}

fn widen(ends: &mut [f64; 2], value: f64) {
    *ends = [ends[0].min(value), ends[1].max(value)];
}

impl Tile {
    fn extent(&self) -> Extent {
        let around = |middle: f64, width: f64| [middle - 0.5 * width, middle + 0.5 * width];
        self.extent
            .unwrap_or(Extent { soc: around(self.soc, SOC_WIDTH), temperature_c: around(self.temperature_c, WIDTH_K) })
    }

    /// Within a tile of that temperature. Without one, any will do.
    fn is_near(&self, temperature_c: Option<f64>) -> bool {
        temperature_c.is_none_or(|celsius| (self.temperature_c - celsius).abs() <= 1.5 * WIDTH_K)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Coverage(pub Vec<Tile>);

impl Coverage {
    pub fn of(samples: impl Iterator<Item = Sample>) -> Self {
        let mut tiles = BTreeMap::new();
        for Sample { current_a, soc, temperature_c } in samples {
            let place = [(soc / SOC_WIDTH).floor() as i64, (temperature_c / WIDTH_K).floor() as i64];
            let tile = tiles.entry(place).or_insert_with(|| Tile {
                soc: (2.0 * place[0] as f64 + 1.0) / (2.0 / SOC_WIDTH),
                temperature_c: (place[1] as f64 + 0.5) * WIDTH_K,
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
    pub fn has(&self, soc: f64, temperature_c: Option<f64>) -> bool {
        let any = |holds: &dyn Fn(Extent) -> bool| self.0.iter().any(|tile| holds(tile.extent()));
        let is_as_cold = |data: Extent| temperature_c.is_none_or(|celsius| data.temperature_c[0] <= celsius + MARGIN_K);
        let is_as_warm = |data: Extent| temperature_c.is_none_or(|celsius| data.temperature_c[1] >= celsius - MARGIN_K);
        self.0.iter().any(|tile| (tile.soc - soc).abs() <= 1.5 * SOC_WIDTH && tile.is_near(temperature_c))
            && any(&|data| is_as_cold(data) && data.soc[0] <= soc + MARGIN_SOC)
            && any(&|data| data.soc[1] >= soc - MARGIN_SOC)
            && any(&is_as_warm)
    }

    /// The lowest and the highest current of the logs near a temperature, or of all if they have none there.
    pub fn currents_a(&self, temperature_c: Option<f64>) -> [f64; 2] {
        let (low, high) =
            range(self.0.iter().filter(|tile| tile.is_near(temperature_c)).flat_map(|tile| tile.current_a));
        if low > high && temperature_c.is_some() { self.currents_a(None) } else { [low.min(0.0), high.max(0.0)] }
    }

    fn place_finding(&self, samples: &[Sample], has_temperature: bool) -> Option<String> {
        // Neighbouring rows are at nearly the same point, which is judged once.
        let mut judged = BTreeMap::new();
        let mut is_outside = |sample: &&Sample| {
            let cell = [sample.soc / MARGIN_SOC, sample.temperature_c / MARGIN_K].map(|margins| (4.0 * margins) as i64);
            *judged
                .entry(cell)
                .or_insert_with(|| !self.has(sample.soc, has_temperature.then_some(sample.temperature_c)))
        };
        let outside: Vec<&Sample> = samples.iter().filter(&mut is_outside).collect();
        if outside.len() < FEW_ROWS.min(samples.len()) {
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

    fn current_finding(&self, samples: &[Sample], has_temperature: bool) -> Option<String> {
        let mut largest: Option<(f64, [f64; 2])> = None;
        for tile in Self::of(samples.iter().copied()).0 {
            let [low, high] = self.currents_a(has_temperature.then_some(tile.temperature_c));
            let slack = (MORE_CURRENT - 1.0) * high.max(-low);
            for current in tile.current_a.into_iter().filter(|current| !(low - slack..=high + slack).contains(current))
            {
                if largest.is_none_or(|(earlier, _)| current.abs() > earlier.abs()) {
                    largest = Some((current, [low, high]));
                }
            }
        }
        let (current, [low, high]) = largest?;
        Some(format!("the current reaches {current:.3} A where the model's logs had {low:.3} to {high:.3} A"))
    }

    /// `has_temperature` says whether both the logs and these samples have a real one.
    pub fn warning(&self, samples: &[Sample], has_temperature: bool) -> Option<Warning> {
        let findings = [self.place_finding(samples, has_temperature), self.current_finding(samples, has_temperature)];
        let findings: Vec<String> = findings.into_iter().flatten().collect();
        let message = format!("{}; there it is extrapolated", findings.join(", and "));
        (!findings.is_empty()).then(|| Warning::new(Code::Extrapolated, message))
    }
}
