//! The count of everything that the reader changed or left out.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::error::Warning;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    TextRows,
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
    Gaps,
}

impl Kind {
    fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::TextRows => ("text_rows", "lines of text among the data, skipped"),
            Self::SummaryRows => ("summary_rows", "rows that sum up a step or a cycle, skipped"),
            Self::RaggedRows => ("ragged_rows", "rows with more fields than the header, read from their start"),
            Self::CutLastLine => ("cut_last_line", "last lines that look cut short, left out"),
            Self::UnreadableValues => ("unreadable_values", "values that are no number, taken as missing"),
            Self::MissingRows => ("missing_rows", "rows without a time or a current, left out"),
            Self::MissingVoltages => {
                ("missing_voltages", "missing voltages, left out while their current still counts")
            }
            Self::Sentinels => ("sentinels", "placeholders such as 0 V or 65535, taken as missing"),
            Self::JoinedRows => ("joined_rows", "rows with a part of one moment's readings, joined to the rest"),
            Self::HeldValues => ("held_values", "values that were written only after a change, held until the next"),
            Self::BridgedCurrents => (
                "bridged_currents",
                "currents put on the line between two readings, for a voltage that has its own time",
            ),
            Self::WrappedCurrents => (
                "wrapped_currents",
                "negative currents that had wrapped to the top of an unsigned 16-bit register, unwrapped",
            ),
            Self::NegativeVoltages => {
                ("negative_voltages", "columns of negative voltages, as from swapped leads, negated")
            }
            Self::NewestFirst => ("newest_first", "rows that came newest first, reversed"),
            Self::CoarseClock => ("coarse_clock", "rows that share a tick of a coarse clock, spread evenly over it"),
            Self::RepeatedTimes => {
                ("repeated_times", "rows whose time is repeated, left out for another with that time")
            }
            Self::ReorderedRows => ("reordered_rows", "rows that came late, put in their place"),
            Self::StrayTimes => ("stray_times", "rows whose time jumps back or far ahead, left out"),
            Self::ClockResets => {
                ("clock_resets", "places where the clock is set back, taken as gaps with the time running on")
            }
            Self::Gaps => {
                ("gaps", "gaps, across which the current is unknown and is not integrated (see `data.gap_s`)")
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
    /// How often.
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

    #[cold]
    pub fn note(&mut self, kind: Kind, example: impl FnOnce() -> String) {
        self.add(kind, 1);
        self.examples.entry(kind).or_insert_with(example);
    }

    pub fn count(&self, kind: Kind) -> usize {
        self.counts.get(&kind).copied().unwrap_or(0)
    }

    pub fn example(&self, kind: Kind) -> &str {
        self.examples.get(&kind).map_or("", String::as_str)
    }

    pub fn list(&self) -> Vec<Repair> {
        let repair = |(&kind, &count): (&Kind, &usize)| {
            let (code, what) = kind.describe();
            let first = self.examples.get(&kind).map_or_else(String::new, |example| format!(" (first: {example})"));
            Repair { code: code.to_owned(), count, message: format!("{what}: {count}{first}") }
        };
        self.counts.iter().map(repair).collect()
    }

    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.list().into_iter().map(|repair| Warning::new(&repair.code, repair.message))
    }
}
