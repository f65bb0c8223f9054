//! A clock that starts again in each test or step, made to run on by the dates beside it.

use crate::data::read::table::calendar::Pace;
use crate::data::read::table::rows::DatedRow;

/// A date with a longer tick cannot tell a step that follows at once from one after a gap.
const COARSE_S: f64 = 10.0;
/// By a clock of hours or days, a pause longer than this is nearer the truth than none.
const LONG_PAUSE_S: f64 = 100.0;
/// A pause of so many steps is a gap to the timeline.
const GAP_STEPS: f64 = 10.0;
/// A cycler's clock and its computer's differ by less than this share.
const DRIFT: f64 = 1e-3;
/// A test follows soon if the pause before it is less than this share of the last test.
const SOON: f64 = 0.5;
/// A row is a stray if the next is back within this share of its distance from where the clock was.
const RETURN: f64 = 0.2;

/// What is added to the clock, in seconds.
#[derive(Clone, Copy, Default)]
struct Offsets {
    /// Here, for the restarts that have a date.
    dated_s: f64,
    /// By the timeline later, for those that it will take for resets.
    undated_s: f64,
    /// The date at which the clock, with both, is 0.
    origin_s: Option<f64>,
    /// How many restarts had a date.
    count: usize,
    /// How many of them came soon after the clock's last row.
    prompt: usize,
}

/// How things stood before the last row, if that was a restart.
#[derive(Clone, Copy)]
struct BeforeRestart {
    offsets: Offsets,
    clock_s: f64,
}

pub(crate) struct Restarts {
    pace: Pace,
    offsets: Offsets,
    first_origin_s: Option<f64>,
    before_restart: Option<BeforeRestart>,
    /// The clock in the last row, and in the one before it.
    last_s: f64,
    second_last_s: f64,
}

impl Restarts {
    pub fn new(pace: Pace) -> Self {
        Self {
            pace,
            offsets: Offsets::default(),
            first_origin_s: None,
            before_restart: None,
            last_s: f64::NAN,
            second_last_s: f64::NAN,
        }
    }

    /// How many were placed by their dates.
    pub fn count(&self) -> usize {
        self.offsets.count
    }

    /// Whether the clock mostly fills the time between its dates, as it can only in the right unit.
    pub fn confirms_unit(&self) -> bool {
        2 * self.offsets.prompt > self.offsets.count
    }

    /// The date at which the mended time is 0.
    pub fn origin_s(&self) -> Option<f64> {
        self.first_origin_s
    }

    /// Mends the times from row `from` on, which are in units of `unit_s`.
    pub fn mend(&mut self, time: &mut [f64], from: usize, dates: &[DatedRow], unit_s: f64) {
        let mut dates = dates.iter().peekable();
        for (row, time) in time.iter_mut().enumerate().skip(from) {
            let date_s = dates.next_if(|dated| dated.row == row).map(|dated| dated.date_s);
            if time.is_finite() {
                self.follow(*time * unit_s, date_s);
                *time += self.offsets.dated_s / unit_s;
            }
        }
    }

    fn follow(&mut self, clock_s: f64, date_s: Option<f64>) {
        // The date at which this row's clock was 0.
        let zero_s = date_s.map(|date_s| if self.pace.is_running { date_s - clock_s } else { date_s });
        if let Some(before) = self.before_restart.take()
            && clock_s > before.clock_s
            && clock_s - before.clock_s < RETURN * (clock_s - self.last_s)
        {
            self.offsets = before.offsets;
        }
        // A row that is only behind the last is late, or follows one that was far ahead.
        if clock_s < self.last_s && clock_s <= self.second_last_s {
            self.before_restart = Some(BeforeRestart { offsets: self.offsets, clock_s: self.last_s });
            self.restart(clock_s, zero_s);
        }
        let added_s = self.offsets.dated_s + self.offsets.undated_s;
        self.offsets.origin_s = self.offsets.origin_s.or(zero_s.map(|zero_s| zero_s - added_s));
        self.first_origin_s = self.first_origin_s.or(self.offsets.origin_s);
        self.second_last_s = self.last_s;
        self.last_s = clock_s;
    }

    fn restart(&mut self, clock_s: f64, zero_s: Option<f64>) {
        let Pace { is_running, tick_s } = self.pace;
        let offsets = &mut self.offsets;
        let added_s = offsets.dated_s + offsets.undated_s;
        let step_s = (self.last_s - self.second_last_s).max(0.0);
        // Four times on the mended clock: the last row's; and this row's as it stands, by its date, and with no pause.
        let last_s = self.last_s + added_s;
        let unmended_s = clock_s + added_s;
        let by_date_s = zero_s.zip(offsets.origin_s).map_or(f64::NAN, |(zero_s, origin_s)| zero_s - origin_s + clock_s);
        let unpaused_s = last_s + if clock_s > 0.0 { clock_s } else { step_s };

        let pause_s = by_date_s - last_s;
        if is_running && pause_s < -tick_s && (by_date_s - unmended_s).abs() <= tick_s {
            // The date has gone back too, as where two exports overlap.
            return;
        }
        let is_coarse = tick_s > COARSE_S;
        // Even a day's date shows no pause where the clock counts from midnight.
        let tolerance_s = if is_coarse { step_s } else { tick_s };
        let placed_s = if (unpaused_s - by_date_s).abs() < tolerance_s {
            Some(unpaused_s)
        } else if is_coarse {
            // A pause that may be none is left to become a gap, as a reset does.
            (pause_s > tick_s.min(LONG_PAUSE_S) + GAP_STEPS * step_s).then_some(by_date_s)
        } else if pause_s >= -tick_s {
            Some(by_date_s.max(last_s))
        } else {
            (is_running && pause_s > -tick_s - DRIFT * self.last_s).then_some(unpaused_s)
        };
        match placed_s {
            Some(placed_s) => {
                offsets.dated_s += placed_s - unmended_s;
                offsets.count += 1;
                offsets.prompt += usize::from(pause_s < SOON * self.last_s);
            }
            None => offsets.undated_s += last_s + step_s - unmended_s,
        }
        // A wall clock that has fallen behind, as at the end of summer time, stays behind.
        if is_running && pause_s < -tick_s {
            offsets.origin_s = zero_s.map(|zero_s| zero_s - offsets.dated_s - offsets.undated_s);
        }
    }
}
