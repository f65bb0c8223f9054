//! Counts everything that the reader changed or left out, by kind, and words a warning for each kind.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::error::{Code, Warning};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    TextRows,
    OtherMessages,
    SummaryRows,
    RaggedRows,
    CutLastLine,
    UnreadableValues,
    MissingRows,
    MissingVoltages,
    Sentinels,
    JoinedRows,
    HeldValues,
    BridgedCurrents,
    WrappedCurrents,
    NegativeVoltages,
    NewestFirst,
    CoarseClock,
    RepeatedTimes,
    ReorderedRows,
    StrayTimes,
    ClockResets,
    DatedRestarts,
    Gaps,
}

impl Kind {
    fn describe(self) -> (Code, &'static str) {
        match self {
            Self::TextRows => (Code::TextRows, "lines of text among the data, skipped"),
            Self::OtherMessages => (Code::TextRows, "messages with none of the readings that are used, skipped"),
            Self::SummaryRows => (Code::SummaryRows, "rows that sum up a step or a cycle, skipped"),
            Self::RaggedRows => (Code::RaggedRows, "rows with more fields than the header, read from their start"),
            Self::CutLastLine => (Code::CutLastLine, "last lines that look cut short, left out"),
            Self::UnreadableValues => (Code::UnreadableValues, "values that are no number, taken as missing"),
            Self::MissingRows => (Code::MissingRows, "rows without a time or a current, left out"),
            Self::MissingVoltages => {
                (Code::MissingVoltages, "missing voltages, left out while their current still counts")
            }
            Self::Sentinels => (Code::Sentinels, "placeholders such as 0 V or 65535, taken as missing"),
            Self::JoinedRows => (Code::JoinedRows, "rows with a part of one moment's readings, joined to the rest"),
            Self::HeldValues => (Code::HeldValues, "values that were written only after a change, held until the next"),
            Self::BridgedCurrents => (
                Code::BridgedCurrents,
                "currents put on the line between two readings, for a voltage that has its own time",
            ),
            Self::WrappedCurrents => (
                Code::WrappedCurrents,
                "negative currents that had wrapped to the top of an unsigned 16-bit register, unwrapped",
            ),
            Self::NegativeVoltages => {
                (Code::NegativeVoltages, "columns of negative voltages, as from swapped leads, negated")
            }
            Self::NewestFirst => (Code::NewestFirst, "rows that came newest first, reversed"),
            Self::CoarseClock => (Code::CoarseClock, "rows that share a tick of a coarse clock, spread evenly over it"),
            Self::RepeatedTimes => {
                (Code::RepeatedTimes, "rows whose time is repeated, left out for another with that time")
            }
            Self::ReorderedRows => (Code::ReorderedRows, "rows that came late, put in their place"),
            Self::StrayTimes => (Code::StrayTimes, "rows whose time jumps back or far ahead, left out"),
            Self::ClockResets => {
                (Code::ClockResets, "places where the clock is set back, taken as gaps with the time running on")
            }
            Self::DatedRestarts => {
                (Code::DatedRestarts, "places where the clock starts again, put where their dates say")
            }
            Self::Gaps => {
                (Code::Gaps, "gaps, across which the current is unknown and is not integrated (see `data.gap_s`)")
            }
        }
    }
}

/// One kind of repair, and how often it was made.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Repair {
    /// A stable name, which is also the code of its warning.
    pub code: String,
    /// How often the repair was made.
    pub count: usize,
    /// What was found, and what was done.
    pub message: String,
}

#[derive(Default)]
pub(crate) struct Repairs {
    counts: BTreeMap<Kind, usize>,
    /// Where a kind was first seen.
    examples: BTreeMap<Kind, String>,
}

impl Repairs {
    pub fn add(&mut self, kind: Kind, count: usize) {
        if count > 0 {
            *self.counts.entry(kind).or_default() += count;
        }
    }

    /// Counts one repair. If it is the first of its kind with an example, `example` says where it was made.
    #[cold]
    pub fn note(&mut self, kind: Kind, example: impl FnOnce() -> String) {
        self.add(kind, 1);
        self.examples.entry(kind).or_insert_with(example);
    }

    /// Adds the repairs of another part of the log, which `place` names.
    pub fn absorb(&mut self, other: &Self, place: &str) {
        for (&kind, &count) in &other.counts {
            self.add(kind, count);
        }
        for (&kind, example) in &other.examples {
            self.examples.entry(kind).or_insert_with(|| format!("{place}, {example}"));
        }
    }

    /// Removes the count and the example of one kind.
    pub fn forget(&mut self, kind: Kind) {
        self.counts.remove(&kind);
        self.examples.remove(&kind);
    }

    pub fn count(&self, kind: Kind) -> usize {
        self.counts.get(&kind).copied().unwrap_or(0)
    }

    pub fn example(&self, kind: Kind) -> &str {
        self.examples.get(&kind).map_or("", String::as_str)
    }

    fn warning(&self, kind: Kind) -> Warning {
        let (code, what) = kind.describe();
        let first = self.examples.get(&kind).map_or_else(String::new, |example| format!(" (first: {example})"));
        Warning::new(code, format!("{what}: {}{first}", self.count(kind)))
    }

    pub fn list(&self) -> Vec<Repair> {
        let repair = |(&kind, &count): (&Kind, &usize)| {
            let Warning { code, message, .. } = self.warning(kind);
            Repair { code, count, message }
        };
        self.counts.iter().map(repair).collect()
    }

    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.counts.keys().map(|&kind| self.warning(kind))
    }
}
