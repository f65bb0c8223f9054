//! From episodes to alarms: one for each channel and kind, with how urgent it is and what to do.

use super::episodes::{Episode, Episodes, Fault};
use crate::data::epoch::{Epoch, moment_in_words};
use crate::error::{Code, Warning};
use crate::values::{SAME_TIME_S, duration_in_words};

/// Fewer bad readings, or a shorter run of them, are a glitch if normal ones follow.
const LEAST_READINGS: usize = 3;
const LEAST_S: f64 = 10.0;
/// A limit that was passed within this time of the log's end still needs action: a daily check must not miss it.
const RECENT_S: f64 = 86_400.0;
/// More channels than this that fail alike and together are one alarm, of the whole battery.
const MOST_NAMED: usize = 3;
const TOGETHER_S: f64 = 3600.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AlarmKind {
    OverTemperature,
    CellVoltage,
    ChannelLost,
}

impl AlarmKind {
    const ALL: [Self; 3] = [Self::OverTemperature, Self::CellVoltage, Self::ChannelLost];

    fn of(fault: Fault) -> Self {
        match fault {
            Fault::Blank => Self::ChannelLost,
            _ if fault.is_of_temperature() => Self::OverTemperature,
            _ => Self::CellVoltage,
        }
    }

    fn code(self) -> Code {
        match self {
            Self::OverTemperature => Code::OverTemperature,
            Self::CellVoltage => Code::CellVoltage,
            Self::ChannelLost => Code::ChannelLost,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Alarm {
    pub kind: AlarmKind,
    /// If it is of one cell of a pack.
    pub cell: Option<String>,
    pub start_s: f64,
    pub is_urgent: bool,
    /// The worst reading, in Celsius or volts; or for how many seconds a channel is blank.
    pub size: f64,
    /// What happened and when, and what to do.
    pub message: String,
}

impl Alarm {
    pub fn is_told_by(warning: &Warning) -> bool {
        AlarmKind::ALL.iter().any(|kind| warning.is(kind.code()))
    }
}

/// The worst episode of one channel and kind.
struct Judged {
    episode: Episode,
    is_ongoing: bool,
    is_urgent: bool,
    /// How many more episodes the channel has had.
    repeats: usize,
    /// How many more channels it stands for.
    others: usize,
}

impl Judged {
    fn kind(&self) -> AlarmKind {
        AlarmKind::of(self.episode.worst.fault)
    }

    fn goes_with(&self, other: &Self) -> bool {
        self.episode.worst.fault.is_like(other.episode.worst.fault)
            && self.is_ongoing == other.is_ongoing
            && (self.episode.start_s - other.episode.start_s).abs() <= TOGETHER_S
    }

    fn what(&self) -> String {
        let worst = self.episode.worst;
        let value = worst.value;
        let reference = worst.reference;
        match worst.fault {
            Fault::Hot => format!("reached {value:.0} C, above the limit of {reference} C"),
            Fault::Heating => format!("rose to {value:.0} C, faster than a load can heat a cell"),
            Fault::Hotter => format!("reached {value:.0}, where the other probes read {reference:.0}"),
            Fault::Low => format!("fell to {value:.2} V, below the limit of {reference} V"),
            Fault::High => format!("rose to {value:.2} V, above the limit of {reference} V"),
            Fault::Below => format!("fell to {value:.2} V, where other cells read {reference:.2} V"),
            Fault::Above => format!("rose to {value:.2} V, where other cells read {reference:.2} V"),
            Fault::Blank => "gave no readings".to_owned(),
        }
    }

    fn advice(&self) -> &'static str {
        match self.kind() {
            AlarmKind::ChannelLost => "Check the sensor and its wiring: what it measures is not being watched",
            _ if self.episode.is_doubtful => {
                "If the file is not in Celsius, give --temperature-unit; if it is, act now"
            }
            _ if self.is_urgent => "Take the battery out of service, and have it inspected",
            AlarmKind::OverTemperature => "Check the cooling and the load",
            AlarmKind::CellVoltage => "Check the cell, its sense wire and the BMS's limits",
        }
    }

    fn alarm(&self, epoch: Option<Epoch>) -> Alarm {
        let episode = &self.episode;
        let duration_s = episode.end_s - episode.start_s;
        let others = if self.others > 0 { format!(", like {} more channels,", self.others) } else { String::new() };
        let until = if self.is_ongoing {
            "to the log's end".to_owned()
        } else {
            format!("for {}", duration_in_words(duration_s))
        };
        let repeats = match self.repeats {
            0 => String::new(),
            1 => ", and at one other time".to_owned(),
            repeats => format!(", and at {repeats} other times"),
        };
        let from = moment_in_words(epoch, episode.start_s);
        Alarm {
            kind: self.kind(),
            cell: (episode.is_cell && self.others == 0).then(|| episode.channel.clone()),
            start_s: episode.start_s,
            is_urgent: self.is_urgent,
            size: if self.kind() == AlarmKind::ChannelLost { duration_s } else { episode.worst.value },
            message: format!(
                "`{}`{others} {}, from {from} {until}{repeats}. {}.",
                episode.channel,
                self.what(),
                self.advice()
            ),
        }
    }
}

/// One episode for each event, where several files each have a part of it.
fn joined(mut episodes: Vec<Episode>) -> Vec<Episode> {
    episodes.sort_by(|a, b| a.start_s.total_cmp(&b.start_s));
    let mut events: Vec<Episode> = Vec::new();
    for episode in episodes {
        let goes_on = |last: &&mut Episode| {
            episode.start_s <= last.end_s + SAME_TIME_S || (last.open_at_s.is_some() && episode.is_from_start)
        };
        match events.last_mut().filter(goes_on) {
            Some(last) => last.absorb(&episode),
            None => events.push(episode),
        }
    }
    events
}

/// The most urgent of one channel's episodes of one kind, and of those the last.
fn worst_of(episodes: Vec<Episode>, [first_s, last_s]: [f64; 2], has_ended: bool) -> Option<Judged> {
    let mut judged = Vec::new();
    for episode in joined(episodes) {
        let is_ongoing = episode.open_at_s.is_some_and(|time_s| time_s >= last_s - SAME_TIME_S);
        let fault = episode.worst.fault;
        let counts = if fault == Fault::Blank {
            // A channel that never had a reading is not fitted.
            !(episode.is_from_start && episode.start_s <= first_s + SAME_TIME_S)
        } else {
            let lasts = episode.readings >= LEAST_READINGS && episode.end_s - episode.start_s >= LEAST_S;
            lasts || (is_ongoing && has_ended)
        };
        let is_recent = fault.is_absolute() && last_s - episode.end_s <= RECENT_S;
        let is_urgent = fault != Fault::Blank && !episode.is_doubtful && (episode.is_severe || is_ongoing || is_recent);
        judged.extend(counts.then_some(Judged { episode, is_ongoing, is_urgent, repeats: 0, others: 0 }));
    }
    let repeats = judged.len().saturating_sub(1);
    judged.into_iter().max_by_key(|judged| judged.is_urgent).map(|worst| Judged { repeats, ..worst })
}

/// Puts the first in the place of many that fail together.
fn grouped(mut judged: Vec<Judged>) -> Vec<Judged> {
    let mut groups = Vec::new();
    while !judged.is_empty() {
        let mut first = judged.remove(0);
        let together = judged.iter().filter(|other| first.goes_with(other)).count();
        if together >= MOST_NAMED {
            judged.retain(|other| !first.goes_with(other));
            first.others = together;
        }
        groups.push(first);
    }
    groups
}

impl Episodes {
    /// One for each alarm of a log that has ended.
    pub fn warnings(&self, epoch: Option<Epoch>) -> Vec<Warning> {
        self.alarms(epoch, true).iter().map(|alarm| Warning::new(alarm.kind.code(), &alarm.message)).collect()
    }

    /// From the most urgent. `has_ended` says that no more rows will come.
    pub fn alarms(&self, epoch: Option<Epoch>, has_ended: bool) -> Vec<Alarm> {
        let Some(span_s) = self.span_s else { return Vec::new() };
        let mut episodes: Vec<&Episode> = self.list.iter().collect();
        episodes.sort_by(|a, b| a.channel.cmp(&b.channel));
        let mut judged = Vec::new();
        for kind in AlarmKind::ALL {
            for of_channel in episodes.chunk_by(|a, b| a.channel == b.channel) {
                let of_kind = of_channel.iter().filter(|episode| AlarmKind::of(episode.worst.fault) == kind);
                judged.extend(worst_of(of_kind.map(|&episode| episode.clone()).collect(), span_s, has_ended));
            }
        }
        // A column of the lowest or the highest cell only repeats what that cell's own column shows.
        let names_cell = |judged: &Judged| judged.kind() == AlarmKind::CellVoltage && judged.episode.is_cell;
        let (mut kept, others): (Vec<Judged>, Vec<Judged>) = judged.into_iter().partition(names_cell);
        let others: Vec<Judged> =
            others.into_iter().filter(|other| !kept.iter().any(|cell| cell.goes_with(other))).collect();
        kept.extend(others);
        kept.sort_by(|a, b| {
            b.is_urgent.cmp(&a.is_urgent).then(b.episode.worst.excess.total_cmp(&a.episode.worst.excess))
        });
        grouped(kept).iter().map(|judged| judged.alarm(epoch)).collect()
    }
}
