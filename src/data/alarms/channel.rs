//! Grouping one channel's classified readings into runs of bad readings and runs of blanks, and choosing the runs that
//! count as episodes. A channel is one column of the log.

use super::episodes::{Breach, Episode};

/// The fewest bad readings in a run that is still open. Only the log's end shows whether those are a glitch.
const MIN_OPEN_READINGS: usize = 2;
/// The fewest bad readings in a run that has ended.
const MIN_ENDED_READINGS: usize = 3;
/// The fewest rows in a run of blanks that counts.
const MIN_BLANK_ROWS: usize = 5;
/// A run of blanks must also be this many times as long as the channel's usual one, which is its third longest. Some
/// BMSs leave out a channel in every other row, and some poll it seldom.
const UNUSUAL_BLANK_FACTOR: usize = 3;
/// The least duration of a run of blanks that is still open.
const MIN_OPEN_BLANK_S: f64 = 60.0;
/// The least duration of a run of blanks that has ended.
const MIN_ENDED_BLANK_S: f64 = 3600.0;
/// A probe that starts above the limit, and rises by less than this, may be in Fahrenheit or have an offset.
const MIN_CONVINCING_RISE_K: f64 = 15.0;

/// A row's time as its file has it, and its index among the rows.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub time_s: f64,
    pub row: usize,
}

/// The class of one reading.
pub(super) enum Reading {
    Normal,
    Bad(Breach),
    /// The value is missing, impossible, or a known placeholder.
    Blank,
    /// The value could be a reading or a placeholder, and is ignored.
    Unclear,
}

/// Consecutive bad readings of one kind, or consecutive blanks.
#[derive(Clone)]
struct Run {
    first: Moment,
    last: Moment,
    readings: usize,
    first_value: f64,
    /// Whether any value differs from the first.
    varies: bool,
    worst: Breach,
    is_severe: bool,
    /// Whether the channel had no normal reading before the run; for blanks, no reading at all.
    is_from_start: bool,
}

impl Run {
    fn new(moment: Moment, breach: Breach, is_from_start: bool) -> Self {
        Self {
            first: moment,
            last: moment,
            readings: 0,
            first_value: breach.value,
            varies: false,
            worst: breach,
            is_severe: false,
            is_from_start,
        }
    }

    fn add(&mut self, moment: Moment, breach: Breach) {
        self.last = moment;
        self.readings += 1;
        self.varies |= breach.value.to_bits() != self.first_value.to_bits();
        self.worst = self.worst.worse(breach);
        self.is_severe |= breach.excess >= 1.0;
    }

    fn duration_s(&self) -> f64 {
        self.last.time_s - self.first.time_s
    }
}

pub(super) struct Channel {
    name: String,
    is_cell: bool,
    is_unit_stated: bool,
    has_been_normal: bool,
    has_had_reading: bool,
    open_bad: Option<Run>,
    open_blank: Option<Run>,
    ended_bad: Vec<Run>,
    ended_blank: Vec<Run>,
    /// The lengths of the three longest runs of blanks that have ended, from the longest.
    longest_blanks: [usize; 3],
}

impl Channel {
    pub fn new(name: &str, is_cell: bool, is_unit_stated: bool) -> Self {
        Self {
            name: name.to_owned(),
            is_cell,
            is_unit_stated,
            has_been_normal: false,
            has_had_reading: false,
            open_bad: None,
            open_blank: None,
            ended_bad: Vec::new(),
            ended_blank: Vec::new(),
            longest_blanks: [0; 3],
        }
    }

    /// A blank does not end a run of bad readings: a sensor that fails after them has not recovered.
    #[inline]
    pub fn add(&mut self, moment: Moment, reading: Reading) {
        match reading {
            Reading::Normal => {
                if self.open_bad.is_some() || self.open_blank.is_some() {
                    self.end_blank_run();
                    self.end_bad_run();
                }
                self.has_been_normal = true;
                self.has_had_reading = true;
            }
            Reading::Bad(breach) => {
                self.end_blank_run();
                if self.open_bad.as_ref().is_some_and(|run| !run.worst.fault.is_like(breach.fault)) {
                    self.end_bad_run();
                }
                let is_from_start = !self.has_been_normal;
                let run = self.open_bad.get_or_insert(Run::new(moment, breach, is_from_start));
                run.add(moment, breach);
                self.has_had_reading = true;
            }
            Reading::Blank => {
                let is_from_start = !self.has_had_reading;
                let run = self.open_blank.get_or_insert(Run::new(moment, Breach::BLANK, is_from_start));
                run.add(moment, Breach::BLANK);
            }
            Reading::Unclear => {}
        }
    }

    fn end_bad_run(&mut self) {
        if let Some(run) = self.open_bad.take()
            && run.readings >= MIN_ENDED_READINGS
        {
            self.ended_bad.push(run);
        }
    }

    fn end_blank_run(&mut self) {
        let Some(run) = self.open_blank.take() else { return };
        self.longest_blanks[2] = self.longest_blanks[2].max(run.readings);
        self.longest_blanks.sort_unstable_by(|a, b| b.cmp(a));
        if run.duration_s() >= MIN_ENDED_BLANK_S {
            self.ended_blank.push(run);
        }
    }

    /// Whether a wrong unit or an offset could explain a run of high temperatures.
    fn may_be_wrong_unit(&self, run: &Run) -> bool {
        run.worst.fault.is_of_temperature()
            && run.is_from_start
            && !self.is_unit_stated
            && run.worst.value - run.first_value < MIN_CONVINCING_RISE_K
    }

    /// The runs so far that count. `last_row` is the last row so far, and `clock` gives a moment's time in the log.
    pub fn episodes(&self, last_row: Moment, clock: &dyn Fn(Moment) -> f64) -> Vec<Episode> {
        let episode = |run: &Run, open_at_s: Option<f64>| Episode {
            channel: self.name.clone(),
            is_cell: self.is_cell,
            start_s: clock(run.first),
            end_s: clock(run.last),
            readings: run.readings,
            worst: run.worst,
            is_severe: run.is_severe,
            is_from_start: run.is_from_start,
            is_doubtful: self.may_be_wrong_unit(run),
            open_at_s,
        };
        // An input that is not connected has one constant value from the start.
        let is_connected = |run: &Run| run.varies || !run.is_from_start;
        let min_blank_rows = MIN_BLANK_ROWS.max(UNUSUAL_BLANK_FACTOR * self.longest_blanks[2]);

        let mut episodes = Vec::new();
        for run in self.ended_bad.iter().filter(|run| is_connected(run)) {
            episodes.push(episode(run, None));
        }
        for run in self.ended_blank.iter().filter(|run| run.readings >= min_blank_rows) {
            episodes.push(episode(run, None));
        }
        if let Some(run) = &self.open_bad
            && run.readings >= MIN_OPEN_READINGS
            && is_connected(run)
        {
            episodes.push(episode(run, Some(clock(last_row))));
        }
        if let Some(run) = &self.open_blank
            && run.readings >= min_blank_rows
            && run.duration_s() >= MIN_OPEN_BLANK_S
        {
            episodes.push(episode(run, Some(clock(last_row))));
        }
        episodes
    }
}
