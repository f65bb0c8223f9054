//! Rows of a screened log that follow one another without a gap.

/// Two or more rows of one battery.
pub(super) struct Rows<'a> {
    pub time_s: &'a [f64],
    pub current_a: &'a [f64],
    /// NaN where the voltage is missing or was screened out.
    pub voltage_v: &'a [f64],
    pub temperature_c: Option<&'a [f64]>,
    /// The BMS's SOC.
    pub soc: Option<&'a [f64]>,
    /// Whether a gap lies before the first row. If not, that row is also the last of the previous rows.
    pub follows_gap: bool,
    /// The largest magnitude of the current in the chunk that these rows are from. It is the scale for what counts as a
    /// small change.
    pub largest_current_a: f64,
}

impl Rows<'_> {
    pub fn len(&self) -> usize {
        self.time_s.len()
    }

    /// NaN if the log has no temperature.
    pub fn temperature_at(&self, row: usize) -> f64 {
        self.temperature_c.map_or(f64::NAN, |celsius| celsius[row])
    }
}

/// Rows that were averaged to a lower rate.
#[derive(Default)]
pub(super) struct Averaged {
    time_s: Vec<f64>,
    current_a: Vec<f64>,
    voltage_v: Vec<f64>,
    temperature_c: Vec<f64>,
}

impl Averaged {
    /// Each mean is of the rows within `span_s` of its first row. Its voltage is NaN if that of any of those rows is.
    pub fn new(rows: &Rows, span_s: f64) -> Self {
        let mut averaged = Self::default();
        let mut first = 0;
        while first < rows.len() {
            let count =
                rows.time_s[first..].iter().take_while(|&&time_s| time_s - rows.time_s[first] < span_s).count().max(1);
            let mean = |values: &[f64]| values[first..first + count].iter().sum::<f64>() / count as f64;
            averaged.time_s.push(rows.time_s[first]);
            averaged.current_a.push(mean(rows.current_a));
            averaged.voltage_v.push(mean(rows.voltage_v));
            averaged.temperature_c.push(rows.temperature_at(first));
            first += count;
        }
        averaged
    }

    /// The averaged rows, to use in place of `original`.
    pub fn rows<'a>(&'a self, original: &Rows<'a>) -> Rows<'a> {
        Rows {
            time_s: &self.time_s,
            current_a: &self.current_a,
            voltage_v: &self.voltage_v,
            temperature_c: Some(&self.temperature_c),
            soc: None,
            ..*original
        }
    }
}
