//! Episodes: one channel's runs of bad or blank readings. They are part of a battery's saved state, so the episodes of
//! several files can be shifted to one clock and merged.

use serde::{Deserialize, Serialize};

use crate::values::SAME_TIME_S;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Fault {
    /// Above the limit of temperature.
    Hot,
    /// Far above what the probe read minutes ago.
    Heating,
    /// Far above the other probes.
    Hotter,
    /// Below the lower limit of voltage.
    Low,
    /// Above the upper limit of voltage.
    High,
    /// Far below the other cells.
    Below,
    /// Far above the other cells.
    Above,
    /// No reading.
    Blank,
}

impl Fault {
    /// Whether the fault breaks a fixed limit, rather than a comparison with other readings.
    pub fn is_absolute(self) -> bool {
        matches!(self, Self::Hot | Self::Low | Self::High)
    }

    pub fn is_of_temperature(self) -> bool {
        matches!(self, Self::Hot | Self::Heating | Self::Hotter)
    }

    /// Whether both faults can be stages of one event.
    pub fn is_like(self, other: Self) -> bool {
        let side = |fault: Self| match fault {
            Self::Hot | Self::Heating | Self::Hotter => Self::Hot,
            Self::Low | Self::Below => Self::Low,
            Self::High | Self::Above => Self::High,
            Self::Blank => Self::Blank,
        };
        side(self) == side(other)
    }
}

/// One bad reading.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Breach {
    pub fault: Fault,
    pub value: f64,
    /// The limit, or the other reading that the value was compared with.
    pub reference: f64,
    /// How far the value is beyond the limit, scaled so that 1 or more is severe.
    pub excess: f64,
}

impl Breach {
    pub const BLANK: Self = Self { fault: Fault::Blank, value: 0.0, reference: 0.0, excess: 0.0 };

    /// The breach that describes an event better: one of a fixed limit, which is easier to understand, or else the
    /// larger.
    pub fn worse(self, other: Self) -> Self {
        let rank = |breach: Self| (breach.fault.is_absolute(), breach.excess);
        if rank(other) > rank(self) { other } else { self }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Episode {
    /// The title of the channel's column.
    pub channel: String,
    /// Whether the channel is one cell of a pack.
    pub is_cell: bool,
    pub start_s: f64,
    pub end_s: f64,
    pub readings: usize,
    pub worst: Breach,
    pub is_severe: bool,
    /// Whether the channel had no normal reading before the episode in its file.
    pub is_from_start: bool,
    /// Whether a temperature unit that the file does not state could explain the episode.
    pub is_doubtful: bool,
    /// The time of the file's last row, if no normal reading ended the episode.
    pub open_at_s: Option<f64>,
}

impl Episode {
    /// Extends this episode by another that starts no earlier.
    pub fn absorb(&mut self, later: &Self) {
        let overlaps = later.start_s <= self.end_s + SAME_TIME_S;
        self.readings = if overlaps { self.readings.max(later.readings) } else { self.readings + later.readings };
        self.worst = self.worst.worse(later.worst);
        self.is_severe |= later.is_severe;
        self.is_doubtful &= later.is_doubtful;
        if later.end_s >= self.end_s {
            self.end_s = later.end_s;
            self.open_at_s = later.open_at_s;
        }
    }
}

/// The episodes of one log, on that log's clock.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Episodes {
    pub(super) list: Vec<Episode>,
    /// The times of the first and the last row that were looked at.
    pub(super) span_s: Option<[f64; 2]>,
}

impl Episodes {
    pub fn span_s(&self) -> Option<[f64; 2]> {
        self.span_s
    }

    pub fn shifted(mut self, shift_s: f64) -> Self {
        for episode in &mut self.list {
            episode.start_s += shift_s;
            episode.end_s += shift_s;
            episode.open_at_s = episode.open_at_s.map(|time_s| time_s + shift_s);
        }
        self.span_s = self.span_s.map(|span_s| span_s.map(|time_s| time_s + shift_s));
        self
    }

    /// The episodes that overlap a span. One that continues past the span's end is cut there, and counts as open.
    pub fn within(mut self, [from_s, until_s]: [f64; 2]) -> Self {
        self.list.retain(|episode| episode.end_s >= from_s && episode.start_s <= until_s);
        for episode in &mut self.list {
            if episode.open_at_s.unwrap_or(episode.end_s) > until_s {
                episode.end_s = episode.end_s.min(until_s);
                episode.open_at_s = Some(until_s);
            }
        }
        self.span_s = self.span_s.map(|[start_s, end_s]| [start_s.max(from_s), end_s.min(until_s)]);
        self
    }

    /// Adds the episodes of other rows of the same log, which may overlap these rows. The order of merges does not
    /// matter.
    pub fn merge(&mut self, other: Self) {
        self.list.extend(other.list);
        self.list.sort_by(|a, b| {
            let by_time = a.start_s.total_cmp(&b.start_s).then(a.end_s.total_cmp(&b.end_s));
            a.channel.cmp(&b.channel).then(by_time).then(a.worst.fault.cmp(&b.worst.fault))
        });
        self.list.dedup();
        self.span_s = match (self.span_s, other.span_s) {
            (Some(first), Some(second)) => Some([first[0].min(second[0]), first[1].max(second[1])]),
            (first, second) => first.or(second),
        };
    }

    /// Records a cell as blank throughout, because these rows lack a column that the log's other rows have.
    pub fn add_missing_cell(&mut self, cell: &str) {
        let Some([start_s, end_s]) = self.span_s else { return };
        self.list.push(Episode {
            channel: cell.to_owned(),
            is_cell: true,
            start_s,
            end_s,
            readings: 1,
            worst: Breach::BLANK,
            is_severe: false,
            is_from_start: true,
            is_doubtful: false,
            open_at_s: Some(end_s),
        });
    }
}
