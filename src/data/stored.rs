//! Serialises a log as JSON, to pass it to another process of the same release.

use serde::{Deserialize, Serialize};

use super::alarms::Episodes;
use super::epoch::Epoch;
use super::log::{Channel, Log};
use crate::error::{Result, Warning, input};

/// JSON has no NaN, so numbers go as their bits.
type Bits = Vec<u64>;

#[derive(Serialize, Deserialize)]
struct Stored {
    name: Option<String>,
    path: Option<std::path::PathBuf>,
    time_s: Bits,
    current_a: Bits,
    channels: Vec<(String, Bits)>,
    /// The SOC, the weight and the temperature.
    others: [Option<Bits>; 3],
    epoch: Option<Epoch>,
    #[serde(default)]
    episodes: Option<Episodes>,
    gaps: Vec<usize>,
    lead_in: Option<Box<Stored>>,
    sign_unknown: bool,
    warnings: Vec<Warning>,
}

impl From<&Log> for Stored {
    fn from(log: &Log) -> Self {
        let bits = |values: &Vec<f64>| values.iter().map(|value| value.to_bits()).collect();
        Self {
            name: log.name.clone(),
            path: log.path.clone().filter(|path| path.to_str().is_some()),
            time_s: bits(&log.time_s),
            current_a: bits(&log.current_a),
            channels: log.channels.iter().map(|channel| (channel.name.clone(), bits(&channel.voltage_v))).collect(),
            others: [&log.soc, &log.weight, &log.temperature_c].map(|column| column.as_ref().map(bits)),
            epoch: log.epoch,
            episodes: log.episodes.clone(),
            gaps: log.gaps.clone(),
            lead_in: log.lead_in.as_deref().map(|earlier| Box::new(earlier.into())),
            sign_unknown: log.sign_unknown,
            warnings: log.warnings.clone(),
        }
    }
}

impl From<Stored> for Log {
    fn from(stored: Stored) -> Self {
        let values = |bits: Bits| bits.into_iter().map(f64::from_bits).collect();
        let [soc, weight, temperature_c] = stored.others.map(|column| column.map(values));
        Self {
            name: stored.name,
            path: stored.path,
            time_s: values(stored.time_s),
            current_a: values(stored.current_a),
            channels: stored
                .channels
                .into_iter()
                .map(|(name, bits)| Channel { name, voltage_v: values(bits) })
                .collect(),
            // Only `track` and `health` read these, and no user gets those logs.
            pack: None,
            cell_readings: None,
            episodes: stored.episodes,
            epoch: stored.epoch,
            soc,
            weight,
            temperature_c,
            gaps: stored.gaps,
            lead_in: stored.lead_in.map(|earlier| Box::new((*earlier).into())),
            sign_unknown: stored.sign_unknown,
            warnings: stored.warnings,
        }
    }
}

impl Log {
    pub(crate) fn to_stored(&self) -> String {
        serde_json::to_string(&Stored::from(self)).expect("it has only text keys")
    }

    pub(crate) fn from_stored(text: &str) -> Result<Self> {
        serde_json::from_str::<Stored>(text).map(Self::from).map_err(|error| input!("this is no stored log: {error}"))
    }
}
