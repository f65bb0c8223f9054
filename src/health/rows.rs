//! Rows of a screened log that follow one another without a gap.

/// Two or more rows of one battery.
pub(super) struct Rows<'a> {
    pub time_s: &'a [f64],
    pub current_a: &'a [f64],
    /// NaN where it does not count.
    pub voltage_v: &'a [f64],
    pub temperature_c: Option<&'a [f64]>,
    /// The BMS's.
    pub soc: Option<&'a [f64]>,
    /// If not, the first row is also the last of the rows before.
    pub follows_gap: bool,
    /// In size, of these rows and their neighbours. It says what a small change of the current is.
    pub largest_current_a: f64,
}

impl Rows<'_> {
    pub fn len(&self) -> usize {
        self.time_s.len()
    }

    /// NaN if there is none.
    pub fn temperature_at(&self, row: usize) -> f64 {
        self.temperature_c.map_or(f64::NAN, |celsius| celsius[row])
    }
}
