//! Classifying each raw reading as normal, bad or blank.
//!
//! A reading is compared with fixed limits and with its *peers*, which are the other sensors of its kind. A temperature
//! is also compared with a rate-limited copy of itself, which shows a thermal runaway before it reaches the limit.

use super::channel::{Channel, Moment, Reading};
use super::episodes::{Breach, Episodes, Fault};
use super::limits::{Limits, NOMINAL_V, VoltageLimits};
use crate::numeric::median;

/// A temperature is severe from this far above its limit. (A limit on a difference is severe at twice its size.)
const SEVERE_K: f64 = 10.0;
/// A voltage is severe from this far below its lower limit.
const SEVERE_LOW_V: f64 = 0.5;
/// A voltage is severe from this far above its upper limit.
const SEVERE_HIGH_V: f64 = 0.1;
/// The rate limit. A cell under its heaviest load warms more slowly than this.
const MAX_WARMING_K_PER_S: f64 = 3.0 / 60.0;
/// A probe is running away if it is this far above its rate-limited temperature.
const RUNAWAY_LEAD_K: f64 = 15.0;
/// A runaway must also exceed this temperature, which is above any weather.
const RUNAWAY_MIN_C: f64 = 45.0;
/// The most that a probe with an unknown zero may exceed the median of such probes. A pack's gradient is half of this.
const MAX_ABOVE_PEERS_K: f64 = 25.0;
/// Outside this range, a probe is shorted or open.
const POSSIBLE_C: std::ops::RangeInclusive<f64> = -60.0..=200.0;
/// Likely placeholders: the ends of the usual CAN scales, and the power-on value of the commonest digital probe.
const PLACEHOLDERS_C: [f64; 5] = [-50.0, -40.0, 85.0, 127.0, 128.0];
/// A likely placeholder, or 0, counts as a reading only if it is within this of the reading before.
const MAX_JUMP_TO_PLACEHOLDER_K: f64 = 8.0;
/// The fewest sensors whose median one faulty sensor cannot move.
const MIN_PEERS: usize = 3;
/// While fewer peers have a reading, their last median stays valid for this long.
const PEERS_VALID_S: f64 = 3600.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SensorKind {
    Current,
    /// The voltage of the battery, which may be a single cell.
    Voltage,
    /// The voltage of one cell of a pack.
    Cell,
    HighestCell,
    LowestCell,
    /// A probe that gives the battery's temperature.
    Probe,
    /// Any other probe. Its zero is not known: some BMSs add 40.
    OtherProbe,
}

pub(crate) struct Sensor {
    pub name: String,
    pub kind: SensorKind,
    /// Whether the file or the user stated the unit.
    pub is_unit_stated: bool,
    /// The sensor's typical reading in the first rows, or NaN.
    pub typical_value: f64,
}

/// What a probe has read so far.
#[derive(Clone, Copy)]
struct ProbeHistory {
    last_c: f64,
    /// A temperature that follows the readings no faster than [`MAX_WARMING_K_PER_S`].
    rate_limited_c: f64,
    time_s: f64,
}

impl ProbeHistory {
    const NONE: Self = Self { last_c: f64::NAN, rate_limited_c: f64::NAN, time_s: f64::NAN };

    /// A probe is compared either with `limit_c`, and then `peers_c` is NaN; or with `peers_c`, and then the limit is
    /// infinite.
    #[inline]
    fn classify(&mut self, time_s: f64, celsius: f64, limit_c: f64, peers_c: f64) -> Reading {
        let is_near_last = (celsius - self.last_c).abs() <= MAX_JUMP_TO_PLACEHOLDER_K;
        if !POSSIBLE_C.contains(&celsius) || (!is_near_last && PLACEHOLDERS_C.contains(&celsius)) {
            return Reading::Blank;
        }
        let is_zero = celsius.abs() <= 0.0;
        if !is_near_last && is_zero {
            return Reading::Unclear;
        }
        let max_change_k = MAX_WARMING_K_PER_S * (time_s - self.time_s).abs();
        self.rate_limited_c = celsius.min(self.rate_limited_c + max_change_k).max(self.rate_limited_c - max_change_k);
        self.last_c = celsius;
        self.time_s = time_s;

        let bad = |fault, reference, excess| Reading::Bad(Breach { fault, value: celsius, reference, excess });
        if celsius > limit_c {
            bad(Fault::Hot, limit_c, (celsius - limit_c) / SEVERE_K)
        } else if celsius - peers_c > MAX_ABOVE_PEERS_K {
            bad(Fault::Hotter, peers_c, (celsius - peers_c) / MAX_ABOVE_PEERS_K - 1.0)
        } else if limit_c.is_finite() && celsius > RUNAWAY_MIN_C && celsius - self.rate_limited_c > RUNAWAY_LEAD_K {
            bad(Fault::Heating, self.rate_limited_c, (celsius - self.rate_limited_c) / RUNAWAY_LEAD_K - 1.0)
        } else {
            Reading::Normal
        }
    }
}

impl VoltageLimits {
    #[inline]
    fn is_plausible(&self, volts: f64) -> bool {
        self.plausible_v[0] <= volts && volts <= self.plausible_v[1]
    }

    /// `peers_v` is NaN if there is nothing to compare the voltage with.
    #[inline]
    fn classify(&self, volts: f64, peers_v: f64) -> Reading {
        // The excess over the allowed distance from the peers also counts towards the severity of a fixed limit.
        let peer_excess = (volts - peers_v).abs() / self.deviation_v - 1.0;
        let bad = |fault, reference, excess: f64| {
            Reading::Bad(Breach { fault, value: volts, reference, excess: excess.max(peer_excess) })
        };
        if !self.is_plausible(volts) {
            Reading::Blank
        } else if volts < self.low_v {
            bad(Fault::Low, self.low_v, (self.low_v - volts) / SEVERE_LOW_V)
        } else if volts > self.high_v {
            bad(Fault::High, self.high_v, (volts - self.high_v) / SEVERE_HIGH_V)
        } else if peer_excess > 0.0 {
            bad(if volts < peers_v { Fault::Below } else { Fault::Above }, peers_v, peer_excess)
        } else {
            Reading::Normal
        }
    }
}

/// The last central value of some sensors that should read alike.
#[derive(Clone, Copy)]
struct Peers {
    last: f64,
    last_time_s: f64,
}

impl Peers {
    const NONE: Self = Self { last: f64::NAN, last_time_s: f64::NAN };

    /// The central value of the plausible readings in each row, or NaN if too few sensors have had one for too long.
    ///
    /// It is the median where the readings span more than `tolerance`. Elsewhere no reading can be too far from the
    /// centre, so the cheaper midrange is enough.
    fn centres(&mut self, times_s: &[f64], columns: &[&[f64]], plausible: [f64; 2], tolerance: f64) -> Vec<f64> {
        if columns.len() < MIN_PEERS {
            return vec![f64::NAN; times_s.len()];
        }
        let is_plausible = |value: &f64| (plausible[0] <= *value) & (*value <= plausible[1]);
        let mut lowest = vec![f64::INFINITY; times_s.len()];
        let mut highest = vec![f64::NEG_INFINITY; times_s.len()];
        let mut counts = vec![0.0; times_s.len()];
        for column in columns {
            for (((low, high), count), value) in lowest.iter_mut().zip(&mut highest).zip(&mut counts).zip(*column) {
                let is_present = is_plausible(value);
                *low = if is_present & (*value < *low) { *value } else { *low };
                *high = if is_present & (*value > *high) { *value } else { *high };
                *count += f64::from(is_present);
            }
        }
        let mut centres = Vec::with_capacity(times_s.len());
        for (row, &time_s) in times_s.iter().enumerate() {
            if counts[row] >= MIN_PEERS as f64 {
                self.last_time_s = time_s;
                self.last = 0.5 * (lowest[row] + highest[row]);
                if highest[row] - lowest[row] > tolerance {
                    let mut values: Vec<f64> = columns.iter().map(|column| column[row]).filter(is_plausible).collect();
                    self.last = median(&mut values);
                }
            }
            centres.push(if time_s - self.last_time_s <= PEERS_VALID_S { self.last } else { f64::NAN });
        }
        centres
    }
}

/// Watches all sensors of a log as its rows are read. The first three lists have an entry for each sensor.
pub(crate) struct Monitor {
    kinds: Vec<SensorKind>,
    channels: Vec<Channel>,
    probes: Vec<ProbeHistory>,
    max_temperature_c: f64,
    voltage_limits: VoltageLimits,
    cell_limits: VoltageLimits,
    cells: Peers,
    other_probes: Peers,
    first: Option<Moment>,
    last: Option<Moment>,
}

/// The limits for a pack's cells. There are none unless most columns are within 10 % of their median, because other
/// columns are not cells: they may be taps along a string, or a device's phases.
fn pack_cell_limits(limits: &Limits, sensors: &[Sensor]) -> VoltageLimits {
    let cells = sensors.iter().filter(|sensor| matches!(sensor.kind, SensorKind::Cell | SensorKind::HighestCell));
    let mut levels_v: Vec<f64> = cells.map(|sensor| sensor.typical_value).filter(|volts| !volts.is_nan()).collect();
    if levels_v.is_empty() {
        return limits.for_cells(NOMINAL_V);
    }
    let level_v = median(&mut levels_v);
    let alike = levels_v.iter().filter(|volts| (*volts - level_v).abs() < 0.1 * level_v).count();
    if 2 * alike > levels_v.len() { limits.for_cells(level_v) } else { VoltageLimits::NONE }
}

impl Monitor {
    pub fn new(limits: &Limits, sensors: &[Sensor]) -> Self {
        let channel =
            |sensor: &Sensor| Channel::new(&sensor.name, sensor.kind == SensorKind::Cell, sensor.is_unit_stated);
        let voltage = sensors.iter().find(|sensor| sensor.kind == SensorKind::Voltage);
        Self {
            kinds: sensors.iter().map(|sensor| sensor.kind).collect(),
            channels: sensors.iter().map(channel).collect(),
            probes: vec![ProbeHistory::NONE; sensors.len()],
            max_temperature_c: limits.max_temperature_c,
            voltage_limits: voltage.map_or(VoltageLimits::NONE, |sensor| limits.for_only_voltage(sensor.typical_value)),
            cell_limits: pack_cell_limits(limits, sensors),
            cells: Peers::NONE,
            other_probes: Peers::NONE,
            first: None,
            last: None,
        }
    }

    fn columns_of<'a>(&self, kind: SensorKind, columns: &[&'a [f64]]) -> Vec<&'a [f64]> {
        let matching = self.kinds.iter().zip(columns).filter(|(sensor_kind, _)| **sensor_kind == kind);
        matching.map(|(_, column)| *column).collect()
    }

    /// Adds rows, of which the first has the index `first_row`. There is a column for each sensor, in amperes, volts or
    /// Celsius. NaN is a blank. A row without a time is skipped.
    pub fn add(&mut self, first_row: usize, times_s: &[f64], columns: &[&[f64]]) {
        let moments = || {
            let all = times_s.iter().enumerate().map(|(row, &time_s)| (row, Moment { time_s, row: first_row + row }));
            all.filter(|(_, moment)| moment.time_s.is_finite())
        };
        if self.first.is_none() {
            self.first = moments().next().map(|(_, moment)| moment);
        }
        if let Some((_, moment)) = moments().next_back() {
            self.last = Some(moment);
        }

        let cell_limits = self.cell_limits;
        let cells = self.columns_of(SensorKind::Cell, columns);
        let cell_centres_v = self.cells.centres(times_s, &cells, cell_limits.plausible_v, cell_limits.deviation_v);
        let other_probes = self.columns_of(SensorKind::OtherProbe, columns);
        let probe_centres_c =
            self.other_probes.centres(times_s, &other_probes, [1.0, *POSSIBLE_C.end()], MAX_ABOVE_PEERS_K);
        let highest = self.columns_of(SensorKind::HighestCell, columns).pop();
        let highest_v = |row: usize| match highest {
            Some(volts) if cell_limits.is_plausible(volts[row]) => volts[row],
            _ => f64::NAN,
        };

        for (k, (channel, column)) in self.channels.iter_mut().zip(columns).enumerate() {
            let probe = &mut self.probes[k];
            let kind = self.kinds[k];
            for (row, moment) in moments() {
                let value = column[row];
                let reading = match kind {
                    SensorKind::Current if value.is_nan() => Reading::Blank,
                    SensorKind::Current => Reading::Normal,
                    SensorKind::Voltage => self.voltage_limits.classify(value, f64::NAN),
                    SensorKind::Cell => cell_limits.classify(value, cell_centres_v[row]),
                    SensorKind::HighestCell => cell_limits.classify(value, f64::NAN),
                    SensorKind::LowestCell => cell_limits.classify(value, highest_v(row)),
                    SensorKind::Probe => probe.classify(moment.time_s, value, self.max_temperature_c, f64::NAN),
                    SensorKind::OtherProbe => probe.classify(moment.time_s, value, f64::INFINITY, probe_centres_c[row]),
                };
                channel.add(moment, reading);
            }
        }
    }

    /// The episodes so far. `shift_s` gives the correction to a row's time, for a file whose clock was set back.
    pub fn episodes(&self, shift_s: impl Fn(usize) -> f64) -> Episodes {
        let (Some(first), Some(last)) = (self.first, self.last) else { return Episodes::default() };
        let clock = |moment: Moment| moment.time_s + shift_s(moment.row);
        Episodes {
            list: self.channels.iter().flat_map(|channel| channel.episodes(last, &clock)).collect(),
            span_s: Some([clock(first), clock(last)]),
        }
    }
}
