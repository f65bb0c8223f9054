//! One channel's readings, sorted into normal ones, runs of bad ones and runs of blanks.

use super::episodes::{Breach, Episode};

/// A run of fewer bad readings is not kept. Whether two are a glitch shows only at the log's end.
const LEAST_READINGS: usize = 2;
/// A run of blanks counts from so many rows, and from so many times the channel's usual run. Some BMSs leave out a
/// channel in every other row, and some poll it seldom.
const LEAST_BLANKS: usize = 5;
const UNUSUAL: usize = 3;
/// It must also last for so long if the channel is still blank, or if it came back.
const STILL_BLANK_S: f64 = 60.0;
const WAS_BLANK_S: f64 = 3600.0;
/// A probe that starts above the limit, and moves by less than this, may be in Fahrenheit or have an offset.
const MOVED_K: f64 = 15.0;

/// A row's time as its file has it, and its place among the rows.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub time_s: f64,
    pub row: usize,
}

pub(super) enum Reading {
    Normal,
    Bad(Breach),
    Blank,
    /// It may be a reading or a placeholder, and shows nothing.
    Unclear,
}

#[derive(Clone)]
struct Run {
    first: Moment,
    last: Moment,
    readings: usize,
    first_value: f64,
    varies: bool,
    worst: Breach,
    is_severe: bool,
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
    bad: Option<Run>,
    blank: Option<Run>,
    past_bad: Vec<Run>,
    past_blank: Vec<Run>,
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
            bad: None,
            blank: None,
            past_bad: Vec::new(),
            past_blank: Vec::new(),
            longest_blanks: [0; 3],
        }
    }

    /// A blank does not end a run of bad readings: a sensor that fails after them has not recovered.
    #[inline]
    pub fn add(&mut self, moment: Moment, reading: Reading) {
        match reading {
            Reading::Normal => {
                if self.bad.is_some() || self.blank.is_some() {
                    self.end_blanks();
                    self.end_bad();
                }
                self.has_been_normal = true;
                self.has_had_reading = true;
            }
            Reading::Bad(breach) => {
                self.end_blanks();
                if self.bad.as_ref().is_some_and(|run| !run.worst.fault.is_like(breach.fault)) {
                    self.end_bad();
                }
                self.bad.get_or_insert(Run::new(moment, breach, !self.has_been_normal)).add(moment, breach);
                self.has_had_reading = true;
            }
            Reading::Blank => {
                let is_from_start = !self.has_had_reading;
                self.blank.get_or_insert(Run::new(moment, Breach::BLANK, is_from_start)).add(moment, Breach::BLANK);
            }
            Reading::Unclear => {}
        }
    }

    fn end_bad(&mut self) {
        self.past_bad.extend(self.bad.take().filter(|run| run.readings > LEAST_READINGS));
    }

    fn end_blanks(&mut self) {
        let Some(run) = self.blank.take() else { return };
        self.longest_blanks[2] = self.longest_blanks[2].max(run.readings);
        self.longest_blanks.sort_unstable_by(|a, b| b.cmp(a));
        if run.duration_s() >= WAS_BLANK_S {
            self.past_blank.push(run);
        }
    }

    /// `last` is the last row so far, and `clock` gives a moment's time in the log.
    pub fn episodes(&self, last: Moment, clock: &dyn Fn(Moment) -> f64) -> Vec<Episode> {
        let episode = |run: &Run, is_open: bool| Episode {
            channel: self.name.clone(),
            is_cell: self.is_cell,
            start_s: clock(run.first),
            end_s: clock(run.last),
            readings: run.readings,
            worst: run.worst,
            is_severe: run.is_severe,
            is_from_start: run.is_from_start,
            is_doubtful: run.worst.fault.is_of_temperature()
                && run.is_from_start
                && !self.is_unit_stated
                && run.worst.value - run.first_value < MOVED_K,
            open_at_s: is_open.then(|| clock(last)),
        };
        // An input that is not connected has one value from the start.
        let is_real = |run: &&Run| run.readings >= LEAST_READINGS && (run.varies || !run.is_from_start);
        let is_unusual = |run: &&Run| run.readings >= LEAST_BLANKS.max(UNUSUAL * self.longest_blanks[2]);
        let still_blank = self.blank.iter().filter(is_unusual).filter(|run| run.duration_s() >= STILL_BLANK_S);

        let past = self.past_bad.iter().filter(is_real).chain(self.past_blank.iter().filter(is_unusual));
        let mut episodes: Vec<Episode> = past.map(|run| episode(run, false)).collect();
        episodes.extend(self.bad.iter().filter(is_real).chain(still_blank).map(|run| episode(run, true)));
        episodes
    }
}
