//! A log from arrays in memory.

use super::config::STATED_C;
use super::log::{Channel, Log};
use crate::error::{Error, Result};

/// Why arrays make no [`Log`], in a form to match on. It converts to [`Error::Input`].
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LogError {
    /// The arrays are not all as long.
    #[error("the arrays differ in length: {times} times, {currents} currents and {voltages} voltages")]
    #[non_exhaustive]
    UnequalLengths {
        /// The number of times.
        times: usize,
        /// The number of currents.
        currents: usize,
        /// The number of voltages, in the first cell where it is wrong, if any.
        voltages: usize,
    },
    /// There are fewer than two samples. The value is their number.
    #[error("a log needs at least 2 samples, and this has {0}")]
    TooShort(usize),
    /// The time or the current of this sample is not finite, or a voltage is infinite.
    #[error("sample {0} is not finite")]
    NotFinite(usize),
    /// A sample is not later than the one before.
    #[error("time does not increase at sample {sample}: {time_s} s follows {before_s} s")]
    #[non_exhaustive]
    TimeNotIncreasing {
        /// Its index.
        sample: usize,
        /// Its time.
        time_s: f64,
        /// The time of the sample before.
        before_s: f64,
    },
    /// Two cells have this name.
    #[error("two cells are named `{0}`")]
    SameName(String),
    /// There is not one temperature for each sample.
    #[error("the log has {samples} samples, and there are {temperatures} temperatures")]
    #[non_exhaustive]
    UnequalTemperatures {
        /// The number of samples.
        samples: usize,
        /// The number of temperatures.
        temperatures: usize,
    },
    /// A temperature is impossible for a battery, in degrees Celsius.
    #[error("the temperature of sample {sample} is {temperature_c}; it must be in Celsius, or NaN where there is none")]
    #[non_exhaustive]
    ImpossibleTemperature {
        /// Its index.
        sample: usize,
        /// Its value.
        temperature_c: f64,
    },
}

impl From<LogError> for Error {
    fn from(error: LogError) -> Self {
        Self::Input(error.to_string())
    }
}

fn check_arrays(time_s: &[f64], current_a: &[f64], cells: &[Channel]) -> std::result::Result<(), LogError> {
    let times = time_s.len();
    let currents = current_a.len();
    let voltages = cells.iter().map(|cell| cell.voltage_v.len()).find(|&length| length != times).unwrap_or(times);
    if currents != times || voltages != times {
        return Err(LogError::UnequalLengths { times, currents, voltages });
    }
    if times < 2 {
        return Err(LogError::TooShort(times));
    }
    let is_valid = |k: usize| {
        time_s[k].is_finite() && current_a[k].is_finite() && cells.iter().all(|cell| !cell.voltage_v[k].is_infinite())
    };
    if let Some(sample) = (0..times).find(|&k| !is_valid(k)) {
        return Err(LogError::NotFinite(sample));
    }
    if let Some(sample) = (1..times).find(|&k| time_s[k] <= time_s[k - 1]) {
        return Err(LogError::TimeNotIncreasing { sample, time_s: time_s[sample], before_s: time_s[sample - 1] });
    }
    let mut names = std::collections::BTreeSet::new();
    for cell in cells {
        if !names.insert(&cell.name) {
            return Err(LogError::SameName(cell.name.clone()));
        }
    }
    Ok(())
}

impl Log {
    /// A log of one cell, from clean arrays. A NaN voltage marks a sample that has none.
    pub fn new(time_s: Vec<f64>, current_a: Vec<f64>, voltage_v: Vec<f64>) -> Result<Self> {
        Ok(Self::with_cells(time_s, current_a, [("voltage_v", voltage_v)])?)
    }

    /// A log of any number of cells in series, each with a name. Without cells, it is a current to predict for.
    ///
    /// ```
    /// let cells = [("top", vec![3.7, 3.6]), ("bottom", vec![3.8, f64::NAN])];
    /// let log = ecmfit::Log::with_cells(vec![0.0, 1.0], vec![0.0, 50.0], cells)?;
    /// # Ok::<(), ecmfit::Error>(())
    /// ```
    pub fn with_cells(
        time_s: Vec<f64>,
        current_a: Vec<f64>,
        cells: impl IntoIterator<Item = (impl Into<String>, Vec<f64>)>,
    ) -> std::result::Result<Self, LogError> {
        let channels: Vec<Channel> =
            cells.into_iter().map(|(name, voltage_v)| Channel { name: name.into(), voltage_v }).collect();
        check_arrays(&time_s, &current_a, &channels)?;
        let mut log = Self { time_s, current_a, channels, ..Self::default() };
        log.find_gaps(None);
        Ok(log)
    }

    /// The same log with the battery's temperature at each sample. NaN marks a sample that has none.
    ///
    /// ```
    /// let log = ecmfit::Log::new(vec![0.0, 1.0], vec![0.0, 50.0], vec![3.7, 3.6])?.with_temperature(vec![21.0, 21.5])?;
    /// assert_eq!(log.temperature_c(), Some(&[21.0, 21.5][..]));
    /// # Ok::<(), ecmfit::Error>(())
    /// ```
    pub fn with_temperature(self, temperature_c: Vec<f64>) -> std::result::Result<Self, LogError> {
        if temperature_c.len() != self.len() {
            return Err(LogError::UnequalTemperatures { samples: self.len(), temperatures: temperature_c.len() });
        }
        let is_impossible = |celsius: &f64| !celsius.is_nan() && !STATED_C.contains(celsius);
        if let Some(sample) = temperature_c.iter().position(is_impossible) {
            return Err(LogError::ImpossibleTemperature { sample, temperature_c: temperature_c[sample] });
        }
        let has_any = temperature_c.iter().any(|celsius| !celsius.is_nan());
        Ok(Self { temperature_c: has_any.then_some(temperature_c), ..self })
    }
}
