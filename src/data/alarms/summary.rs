//! From episodes to alarms, each with its urgency and its advice.
//!
//! 1. Episodes that continue from one file into the next are joined, and glitches are dropped.
//! 2. Each channel keeps its most urgent episode of each kind, as a *finding*.
//! 3. Findings that repeat another are dropped, and those of many channels that fail together become one alarm.

use super::episodes::{Episode, Episodes, Fault};
use crate::data::epoch::{Epoch, moment_in_words};
use crate::error::{Code, Warning};
use crate::values::{SAME_TIME_S, duration_in_words};

/// An episode with fewer bad readings is a glitch, if normal readings follow.
const MIN_READINGS: usize = 3;
/// A shorter episode is a glitch too, if normal readings follow.
const MIN_DURATION_S: f64 = 10.0;
/// A limit that was passed within this time of the log's end still needs action: a daily check must not miss it.
const RECENT_S: f64 = 86_400.0;
/// If more channels than this fail alike and together, they get one alarm, for the whole battery.
const MAX_SEPARATE_ALARMS: usize = 3;
/// Two episodes happen together if they start within this time.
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
    /// The cell's name, if the alarm is about one cell of a pack.
    pub cell: Option<String>,
    pub start_s: f64,
    pub is_urgent: bool,
    /// The worst reading, in Celsius or volts; or for how many seconds a channel is blank.
    pub size: f64,
    /// What happened and when, and what to do.
    pub message: String,
}

impl Alarm {
    /// Whether a warning reports an alarm.
    pub fn is_reported_by(warning: &Warning) -> bool {
        AlarmKind::ALL.iter().any(|kind| warning.is(kind.code()))
    }
}

/// The worst episode of one channel and kind.
struct Finding {
    episode: Episode,
    /// Whether the episode lasts to the log's end.
    is_ongoing: bool,
    is_urgent: bool,
    /// How many more episodes the channel has had.
    repeats: usize,
    /// How many other channels failed together with this one, and share its alarm.
    other_channels: usize,
}

impl Finding {
    fn kind(&self) -> AlarmKind {
        AlarmKind::of(self.episode.worst.fault)
    }

    /// Whether both findings can be one event.
    fn is_same_event(&self, other: &Self) -> bool {
        self.episode.worst.fault.is_like(other.episode.worst.fault)
            && self.is_ongoing == other.is_ongoing
            && (self.episode.start_s - other.episode.start_s).abs() <= TOGETHER_S
    }

    fn description(&self) -> String {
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

    fn to_alarm(&self, epoch: Option<Epoch>) -> Alarm {
        let episode = &self.episode;
        let duration_s = episode.end_s - episode.start_s;
        let others = if self.other_channels > 0 {
            format!(", like {} more channels,", self.other_channels)
        } else {
            String::new()
        };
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
            cell: (episode.is_cell && self.other_channels == 0).then(|| episode.channel.clone()),
            start_s: episode.start_s,
            is_urgent: self.is_urgent,
            size: if self.kind() == AlarmKind::ChannelLost { duration_s } else { episode.worst.value },
            message: format!(
                "`{}`{others} {}, from {from} {until}{repeats}. {}.",
                episode.channel,
                self.description(),
                self.advice()
            ),
        }
    }
}

/// Joins the parts of an event that several files have recorded. The episodes are of one channel and kind.
fn join_across_files(mut episodes: Vec<Episode>) -> Vec<Episode> {
    episodes.sort_by(|a, b| a.start_s.total_cmp(&b.start_s));
    let mut events: Vec<Episode> = Vec::new();
    for episode in episodes {
        if let Some(last) = events.last_mut() {
            let overlaps = episode.start_s <= last.end_s + SAME_TIME_S;
            let continues_in_next_file = last.open_at_s.is_some() && episode.is_from_start;
            if overlaps || continues_in_next_file {
                last.absorb(&episode);
                continue;
            }
        }
        events.push(episode);
    }
    events
}

/// `None` if an episode deserves no alarm. `[first_s, last_s]` is the log's span.
fn assess(episode: Episode, [first_s, last_s]: [f64; 2], has_ended: bool) -> Option<Finding> {
    let is_ongoing = episode.open_at_s.is_some_and(|time_s| time_s >= last_s - SAME_TIME_S);
    let fault = episode.worst.fault;
    let is_urgent = if fault == Fault::Blank {
        // A channel that never had a reading has no sensor installed.
        if episode.is_from_start && episode.start_s <= first_s + SAME_TIME_S {
            return None;
        }
        false
    } else {
        let is_sustained = episode.readings >= MIN_READINGS && episode.end_s - episode.start_s >= MIN_DURATION_S;
        let ends_the_log = is_ongoing && has_ended;
        if !is_sustained && !ends_the_log {
            return None;
        }
        let is_recent = fault.is_absolute() && last_s - episode.end_s <= RECENT_S;
        !episode.is_doubtful && (episode.is_severe || is_ongoing || is_recent)
    };
    Some(Finding { episode, is_ongoing, is_urgent, repeats: 0, other_channels: 0 })
}

/// The last urgent one of a channel's episodes of one kind, or the last of all if none is urgent.
fn worst_finding(episodes: Vec<Episode>, span_s: [f64; 2], has_ended: bool) -> Option<Finding> {
    let events = join_across_files(episodes);
    let findings: Vec<Finding> = events.into_iter().filter_map(|event| assess(event, span_s, has_ended)).collect();
    let count = findings.len();
    let worst = findings.into_iter().max_by_key(|finding| finding.is_urgent)?;
    Some(Finding { repeats: count - 1, ..worst })
}

/// Drops a finding that only repeats a named cell's, as a column of the lowest or the highest cell does.
fn without_repeats_of_cells(findings: Vec<Finding>) -> Vec<Finding> {
    let names_cell = |finding: &Finding| finding.kind() == AlarmKind::CellVoltage && finding.episode.is_cell;
    let (mut kept, mut others): (Vec<Finding>, Vec<Finding>) = findings.into_iter().partition(names_cell);
    others.retain(|other| !kept.iter().any(|cell| cell.is_same_event(other)));
    kept.extend(others);
    kept
}

/// Where many channels fail together, keeps only the first, with a count of the others.
fn group_simultaneous(mut findings: Vec<Finding>) -> Vec<Finding> {
    let mut groups = Vec::new();
    while !findings.is_empty() {
        let mut first = findings.remove(0);
        let companions = findings.iter().filter(|other| first.is_same_event(other)).count();
        if companions >= MAX_SEPARATE_ALARMS {
            findings.retain(|other| !first.is_same_event(other));
            first.other_channels = companions;
        }
        groups.push(first);
    }
    groups
}

impl Episodes {
    /// One warning for each alarm of a log that has ended.
    pub fn warnings(&self, epoch: Option<Epoch>) -> Vec<Warning> {
        self.alarms(epoch, true).iter().map(|alarm| Warning::new(alarm.kind.code(), &alarm.message)).collect()
    }

    /// The alarms, from the most urgent. `has_ended` says that no more rows will come.
    pub fn alarms(&self, epoch: Option<Epoch>, has_ended: bool) -> Vec<Alarm> {
        let Some(span_s) = self.span_s else { return Vec::new() };
        let mut episodes: Vec<&Episode> = self.list.iter().collect();
        episodes.sort_by(|a, b| a.channel.cmp(&b.channel));
        let mut findings = Vec::new();
        for kind in AlarmKind::ALL {
            for channel_episodes in episodes.chunk_by(|a, b| a.channel == b.channel) {
                let matching = channel_episodes.iter().filter(|episode| AlarmKind::of(episode.worst.fault) == kind);
                let matching = matching.map(|&episode| episode.clone()).collect();
                if let Some(finding) = worst_finding(matching, span_s, has_ended) {
                    findings.push(finding);
                }
            }
        }
        let mut findings = without_repeats_of_cells(findings);
        findings.sort_by(|a, b| {
            b.is_urgent.cmp(&a.is_urgent).then(b.episode.worst.excess.total_cmp(&a.episode.worst.excess))
        });
        group_simultaneous(findings).iter().map(|finding| finding.to_alarm(epoch)).collect()
    }
}
