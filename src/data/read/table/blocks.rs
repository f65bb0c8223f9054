//! Batteries that follow each other in blocks of rows, under an id column whose title is not a known one.
//!
//! Such an id keeps its first value until exactly the row in which the time goes back into the span already covered.
//! A *label* is a column that has been constant so far. When one changes in that way, the user is asked about it.

use super::sample::Sample;
use super::title::{Title, quoted};
use super::units::Role;
use super::vendors::direction;
use super::vocabulary::{AMBIENT, QUANTITIES};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::number::{Numbers, Value};
use crate::numeric::range;

/// Words for columns that count the tests or the steps of one battery.
const CYCLES: &str = "cycle cycles cyc zyklus ciclo loop repeat repetition iteration pulse rpt checkup step schritt paso passo étape etape ns";
/// Words for columns that change within the log of one battery.
const PARTS: &str = "segment phase stage mode state status type trip session boot reboot day week date time start end stop zone timezone tz dst offset result";
/// The fewest rows in a block.
const MIN_ROWS: usize = 5;
/// A new block must go back by more than this fraction of the time covered.
const MIN_OVERLAP: f64 = 0.1;
/// A new block must also go back by more than this many mean steps, which a row that is merely late does not.
const LATE_STEPS: f64 = 2.5;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Meaning {
    /// The column may be an id.
    Unknown,
    Cycle,
    /// InfluxDB's number of a series, which changes when a tag does.
    Series,
}

/// A column that has had one value so far.
pub(super) struct Label {
    pub index: usize,
    pub first: Vec<u8>,
    title: String,
    meaning: Meaning,
}

impl Label {
    /// `None` if the column changes within its first rows, or is evidently not an id.
    fn of(titles: &[Title], sample: &Sample, index: usize) -> Option<Self> {
        let title = &titles[index];
        let first = sample.column(index).next().filter(|first| !first.is_empty())?;
        if !sample.column(index).take(MIN_ROWS).all(|field| field == first || field.is_empty()) {
            return None;
        }
        let meaning = if title.says(CYCLES) {
            Meaning::Cycle
        } else if title.text == "table" && titles.iter().any(|title| title.text == "_time") {
            Meaning::Series
        } else {
            let has_fraction = matches!(Numbers { decimal: None }.parse(first), Value::Number(n) if n.fract() != 0.0);
            let quantities = [Role::Current, Role::Voltage, Role::Temperature];
            let is_measured = has_fraction
                || title.says(QUANTITIES)
                || title.says(AMBIENT)
                || quantities.iter().any(|&role| title.names_quantity(role));
            let is_part = title.says(PARTS) && !(title.says("type") && title.says_battery());
            if is_measured || is_part || title.holds_dates || title.is_companion {
                return None;
            }
            Meaning::Unknown
        };
        Some(Self { index, first: first.to_vec(), title: title.text.clone(), meaning })
    }
}

/// Watches the labels while a table is read.
#[derive(Default)]
pub(super) struct Blocks {
    pub labels: Vec<Label>,
    first_time: Option<f64>,
    /// The earliest and the latest time so far.
    covered: (f64, f64),
    rows: usize,
}

impl Blocks {
    /// `free` are the columns that have no other use.
    pub fn new(titles: &[Title], sample: &Sample, free: impl Iterator<Item = usize>) -> Self {
        let mut labels: Vec<Label> = free.filter_map(|index| Label::of(titles, sample, index)).collect();
        if labels.iter().all(|label| label.meaning == Meaning::Cycle) {
            labels.clear();
        }
        Self { labels, first_time: None, covered: range([]), rows: 0 }
    }

    /// The column that could be an id, if there is just one.
    pub fn only_candidate(&self) -> Option<usize> {
        let candidates: Vec<&Label> = self.labels.iter().filter(|label| label.meaning == Meaning::Unknown).collect();
        if let [label] = candidates[..] { Some(label.index) } else { None }
    }

    /// Notes the times of rows that have been read.
    pub fn cover(&mut self, times: &[f64]) {
        if self.labels.is_empty() {
            return;
        }
        self.first_time = self.first_time.or_else(|| times.iter().copied().find(|time| time.is_finite()));
        let (earliest, latest) = range(times.iter().copied());
        self.covered = (self.covered.0.min(earliest), self.covered.1.max(latest));
        self.rows += times.len();
    }

    /// The length of time that is covered.
    pub fn span(&self) -> f64 {
        self.covered.1 - self.covered.0
    }

    /// Removes and returns the labels that change in this row.
    pub fn take_changed(&mut self, fields: &Fields) -> Vec<Label> {
        let has_changed = |label: &mut Label| {
            let field = fields.get(label.index);
            !field.is_empty() && field != label.first
        };
        self.labels.extract_if(.., has_changed).collect()
    }

    fn goes_back(&self, time: f64) -> bool {
        let (earliest, latest) = self.covered;
        let is_newest_first = self.first_time.is_some_and(|first| latest - first < first - earliest);
        let distance = if is_newest_first { time - earliest } else { latest - time };
        self.rows >= MIN_ROWS && distance > self.span() * MIN_OVERLAP.max(LATE_STEPS / self.rows as f64)
    }

    /// The message for the user, if the labels that `changed` in a row suggest another battery. `is_later` says that
    /// the row's date puts it after the earlier rows, whatever its time.
    pub fn question(&self, changed: &[Label], fields: &Fields, time: f64, is_later: bool) -> Option<String> {
        // A change of direction means a mode column, unless it holds a single letter, which may name a channel.
        let is_mode =
            |label: &Label| label.first.len() > 1 && direction(&label.first) != direction(fields.get(label.index));
        let changed_label =
            |meaning: Meaning| changed.iter().rfind(|label| label.meaning == meaning && !is_mode(label));
        let id = changed_label(Meaning::Unknown);
        let series = changed_label(Meaning::Series);
        let has_new_tag = id.is_some() && series.is_some();
        let overlaps = self.goes_back(time) && !is_later && changed_label(Meaning::Cycle).is_none();
        if !has_new_tag && !overlaps {
            return None;
        }
        let label = id.or(series)?;
        let title = quoted([label.title.as_str()]);
        let ids = quoted([text(&label.first).as_str(), text(fields.get(label.index)).as_str()]);
        let event = if overlaps { "the time starts again" } else { "another series starts" };
        Some(format!(
            "{title} changes ({ids}) where {event}, so it may tell several batteries apart; give --battery-column {} and choose one with --battery, or `track` the file for all; if they are one battery, give --battery-column none",
            label.index + 1
        ))
    }
}
