//! Runs of bad readings. They are part of a battery's saved state.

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
    /// Beyond the limits of voltage.
    Low,
    High,
    /// Far from the other cells.
    Below,
    Above,
    Blank,
}

impl Fault {
    /// Whether it is against a fixed limit, and not against other readings.
    pub fn is_absolute(self) -> bool {
        matches!(self, Self::Hot | Self::Low | Self::High)
    }

    pub fn is_of_temperature(self) -> bool {
        matches!(self, Self::Hot | Self::Heating | Self::Hotter)
    }

    /// Whether both can be stages of one event.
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
    /// The limit, or the reading that it is held against.
    pub reference: f64,
    /// How far it is beyond the limit. From 1 on it is severe.
    pub excess: f64,
}

impl Breach {
    pub const BLANK: Self = Self { fault: Fault::Blank, value: 0.0, reference: 0.0, excess: 0.0 };

    /// Which of two describes an event better. A fixed limit is the plainer.
    pub fn worse(self, other: Self) -> Self {
        let rank = |breach: Self| (breach.fault.is_absolute(), breach.excess);
        if rank(other) > rank(self) { other } else { self }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Episode {
    /// Its column's title.
    pub channel: String,
    /// Whether that is one cell of a pack.
    pub is_cell: bool,
    pub start_s: f64,
    pub end_s: f64,
    pub readings: usize,
    pub worst: Breach,
    pub is_severe: bool,
    /// The channel had no normal reading before it in its file.
    pub is_from_start: bool,
    /// A unit that the file does not state could explain it.
    pub is_doubtful: bool,
    /// The time of its file's last row, if no normal reading ended it.
    pub open_at_s: Option<f64>,
}

impl Episode {
    /// Takes in one that starts no earlier.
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

/// Those of one log, on its clock.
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

    /// Those that reach into a span. One that goes on past its end is open there.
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

    /// Adds those of other rows of the same log, which may overlap these. The result does not depend on the order.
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

    /// Notes that these rows have no column for a cell that others have.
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
