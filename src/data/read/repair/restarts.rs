//! Makes a clock that restarts in each test or step run on, by the dates in a column beside it.
//!
//! At each restart, an offset is added that puts the row at its date. The clock with that offset is the *mended* clock.
//! A restart that its date cannot place is left to the timeline, which takes it for a reset and inserts a gap.

use crate::data::read::table::calendar::Pace;
use crate::data::read::table::rows::DatedRow;

/// A date with a longer tick cannot tell a step that follows at once from one after a gap.
const COARSE_TICK_S: f64 = 10.0;
/// With dates that tick in hours or days, a pause that they show is believed if it is longer than this.
const LONG_PAUSE_S: f64 = 100.0;
/// The timeline takes a pause of this many steps for a gap.
const GAP_STEPS: f64 = 10.0;
/// A cycler's clock and its computer's differ by less than this share.
const MAX_CLOCK_DRIFT: f64 = 1e-3;
/// A pause before a test is short if it is less than this share of the previous test's length.
const SHORT_PAUSE_SHARE: f64 = 0.5;
/// A restart was only a stray row if the next row returns to the old clock, to within this share of the jump.
const STRAY_RETURN_SHARE: f64 = 0.2;

/// What is added to the clock, in seconds.
#[derive(Clone, Copy, Default)]
struct Offsets {
    /// The offset that is added here, for the restarts that were placed by their dates.
    dated_s: f64,
    /// The offset that the timeline will add later, for the restarts that it takes for resets.
    undated_s: f64,
    /// The date at which the clock, with both offsets, is 0.
    origin_s: Option<f64>,
    /// The number of restarts that were placed by their dates.
    count: usize,
    /// The number of those that followed a short pause.
    short_pauses: usize,
}

/// The state before the last row, if that row was a restart. It is restored if the row proves to be a stray.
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

    /// The number of restarts that were placed by their dates.
    pub fn count(&self) -> usize {
        self.offsets.count
    }

    /// Whether most restarts followed a short pause. The clock then fills the time between its dates, which it can do
    /// only in the right unit.
    pub fn confirms_unit(&self) -> bool {
        2 * self.offsets.short_pauses > self.offsets.count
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
                self.observe(*time * unit_s, date_s);
                *time += self.offsets.dated_s / unit_s;
            }
        }
    }

    /// Updates the offsets for the next row, whose clock reads `clock_s`.
    fn observe(&mut self, clock_s: f64, date_s: Option<f64>) {
        // The date at which this row's clock was 0.
        let zero_s = date_s.map(|date_s| if self.pace.is_running { date_s - clock_s } else { date_s });
        if let Some(before) = self.before_restart.take()
            && clock_s > before.clock_s
            && clock_s - before.clock_s < STRAY_RETURN_SHARE * (clock_s - self.last_s)
        {
            self.offsets = before.offsets;
        }
        // A restart goes back behind both previous rows. A row that is behind only the last one is late, or follows a
        // row that was far ahead.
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

    /// Updates the offsets for a row at which the clock has restarted. `zero_s` is the date at which its clock was 0.
    fn restart(&mut self, clock_s: f64, zero_s: Option<f64>) {
        let Pace { is_running, tick_s } = self.pace;
        let offsets = &mut self.offsets;
        let added_s = offsets.dated_s + offsets.undated_s;
        let step_s = (self.last_s - self.second_last_s).max(0.0);
        // Four times on the mended clock: that of the last row, and that of this row with the old offsets, by its date,
        // and if it followed without a pause.
        let last_s = self.last_s + added_s;
        let unmended_s = clock_s + added_s;
        let by_date_s = zero_s.zip(offsets.origin_s).map_or(f64::NAN, |(zero_s, origin_s)| zero_s - origin_s + clock_s);
        let unpaused_s = last_s + if clock_s > 0.0 { clock_s } else { step_s };

        let pause_s = by_date_s - last_s;
        if is_running && pause_s < -tick_s && (by_date_s - unmended_s).abs() <= tick_s {
            // The date has gone back too, as where two exports overlap.
            return;
        }
        let is_coarse = tick_s > COARSE_TICK_S;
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
            (is_running && pause_s > -tick_s - MAX_CLOCK_DRIFT * self.last_s).then_some(unpaused_s)
        };
        match placed_s {
            Some(placed_s) => {
                offsets.dated_s += placed_s - unmended_s;
                offsets.count += 1;
                offsets.short_pauses += usize::from(pause_s < SHORT_PAUSE_SHARE * self.last_s);
            }
            None => offsets.undated_s += last_s + step_s - unmended_s,
        }
        // A wall clock that has fallen behind, as at the end of summer time, stays behind.
        if is_running && pause_s < -tick_s {
            offsets.origin_s = zero_s.map(|zero_s| zero_s - offsets.dated_s - offsets.undated_s);
        }
    }
}
