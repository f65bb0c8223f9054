//! Batteries that stand one after the other, under an id whose title is not known.
//!
//! Such an id keeps its first value until the very row in which the time goes back over what it has covered.

use super::sample::Sample;
use super::title::{Title, quoted};
use super::units::Role;
use super::vendors::direction;
use super::vocabulary::{AMBIENT, QUANTITIES};
use crate::data::read::text::encoding::text;
use crate::data::read::text::fields::Fields;
use crate::data::read::text::number::{Numbers, Value};
use crate::numeric::range;

/// These count the tests or the steps of one battery.
const CYCLES: &str = "cycle cycles cyc zyklus ciclo loop repeat repetition iteration pulse rpt checkup step schritt paso passo étape etape ns";
/// These change within the log of one battery.
const PARTS: &str = "segment phase stage mode state status type trip session boot reboot day week date time start end stop zone timezone tz dst offset result";
/// A block has at least so many rows.
const LEAST_ROWS: usize = 5;
/// The next block goes back over more than this share of it, and by more steps than a late row does.
const OVERLAP: f64 = 0.1;
const LATE_STEPS: f64 = 2.5;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Meaning {
    /// It may be an id.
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
    fn of(titles: &[Title], sample: &Sample, index: usize) -> Option<Self> {
        let title = &titles[index];
        let first = sample.column(index).next().filter(|first| !first.is_empty())?;
        if !sample.column(index).take(LEAST_ROWS).all(|field| field == first || field.is_empty()) {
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
        let (least, most) = range(times.iter().copied());
        self.covered = (self.covered.0.min(least), self.covered.1.max(most));
        self.rows += times.len();
    }

    /// The length of time that is covered.
    pub fn span(&self) -> f64 {
        self.covered.1 - self.covered.0
    }

    /// Takes out the labels that change in this row.
    pub fn take_changed(&mut self, fields: &Fields) -> Vec<Label> {
        let has_changed = |label: &mut Label| {
            let field = fields.get(label.index);
            !field.is_empty() && field != label.first
        };
        self.labels.extract_if(.., has_changed).collect()
    }

    fn goes_back(&self, time: f64) -> bool {
        let (least, most) = self.covered;
        let is_newest_first = self.first_time.is_some_and(|first| most - first < first - least);
        let distance = if is_newest_first { time - least } else { most - time };
        self.rows >= LEAST_ROWS && distance > self.span() * OVERLAP.max(LATE_STEPS / self.rows as f64)
    }

    /// What to ask, if labels that have changed in a row show another battery. `is_later` says that the row's date
    /// puts it after the others, whatever its time.
    pub fn question(&self, changed: &[Label], fields: &Fields, time: f64, is_later: bool) -> Option<String> {
        // A single letter may as well name a channel.
        let is_mode =
            |label: &Label| label.first.len() > 1 && direction(&label.first) != direction(fields.get(label.index));
        let with = |meaning: Meaning| changed.iter().rfind(|label| label.meaning == meaning && !is_mode(label));
        let id = with(Meaning::Unknown);
        let series = with(Meaning::Series);
        let has_new_tag = id.is_some() && series.is_some();
        let overlaps = self.goes_back(time) && !is_later && with(Meaning::Cycle).is_none();
        let label = id.or(series).filter(|_| has_new_tag || overlaps)?;
        let title = quoted([label.title.as_str()]);
        let ids = quoted([text(&label.first).as_str(), text(fields.get(label.index)).as_str()]);
        let event = if overlaps { "the time starts again" } else { "another series starts" };
        Some(format!(
            "{title} changes ({ids}) where {event}, so it may tell several batteries apart; give --battery-column {} and choose one with --battery, or `track` the file for all; if they are one battery, give --battery-column none",
            label.index + 1
        ))
    }
}
