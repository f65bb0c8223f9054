//! Holds each raw reading against its limits, against its own past, and against the other sensors of its kind.

use super::channel::{Channel, Moment, Reading};
use super::episodes::{Breach, Episodes, Fault};
use super::limits::{Limits, NOMINAL_V, VoltageLimits};
use crate::numeric::median;

/// A reading is severe from so far beyond its limit. A relative limit is severe at twice itself.
const SEVERE_K: f64 = 10.0;
const SEVERE_LOW_V: f64 = 0.5;
const SEVERE_HIGH_V: f64 = 0.1;
/// A cell under its heaviest load warms by less than this each second. A probe runs away once it is so far ahead of that,
/// and is above any weather.
const WARMING_K_PER_S: f64 = 3.0 / 60.0;
const AHEAD_K: f64 = 15.0;
const WARM_C: f64 = 45.0;
/// A probe with a scale of its own is held against the median of such probes. A pack's own gradient is half of this.
const HOTTER_K: f64 = 25.0;
/// Outside these, a probe is shorted or open.
const POSSIBLE_C: std::ops::RangeInclusive<f64> = -60.0..=200.0;
/// The ends of the usual CAN scales, and the power-on value of the commonest digital probe. They are readings only
/// within some kelvin of the reading before.
const PLACEHOLDERS_C: [f64; 5] = [-50.0, -40.0, 85.0, 127.0, 128.0];
const NEAR_K: f64 = 8.0;
/// So many sensors have a median that one of them cannot move. While fewer answer, the last one stands for so long.
const LEAST_PEERS: usize = 3;
const STALE_S: f64 = 3600.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SensorKind {
    Current,
    /// The battery's, which may be one cell.
    Voltage,
    /// One of a pack.
    Cell,
    HighestCell,
    LowestCell,
    /// One that gives the battery's temperature.
    Probe,
    /// Any other. Its zero is not known: some BMSs add 40.
    OtherProbe,
}

pub(crate) struct Sensor {
    pub name: String,
    pub kind: SensorKind,
    pub is_unit_stated: bool,
    /// Its usual reading in the first rows, or NaN.
    pub level: f64,
}

/// What a probe has read so far.
#[derive(Clone, Copy)]
struct ProbeHistory {
    last_c: f64,
    /// It follows the readings no faster than a cell warms.
    follower_c: f64,
    time_s: f64,
}

impl ProbeHistory {
    const NONE: Self = Self { last_c: f64::NAN, follower_c: f64::NAN, time_s: f64::NAN };

    /// `peers_c` is NaN for a probe that is held against `limit_c`.
    #[inline]
    fn judge(&mut self, time_s: f64, celsius: f64, limit_c: f64, peers_c: f64) -> Reading {
        let is_near = (celsius - self.last_c).abs() <= NEAR_K;
        if !POSSIBLE_C.contains(&celsius) || (!is_near && PLACEHOLDERS_C.contains(&celsius)) {
            return Reading::Blank;
        } else if !is_near && celsius.abs() <= 0.0 {
            return Reading::Unclear;
        }
        let reach_k = WARMING_K_PER_S * (time_s - self.time_s).abs();
        self.follower_c = celsius.min(self.follower_c + reach_k).max(self.follower_c - reach_k);
        self.last_c = celsius;
        self.time_s = time_s;

        let bad = |fault, reference, excess| Reading::Bad(Breach { fault, value: celsius, reference, excess });
        if celsius > limit_c {
            bad(Fault::Hot, limit_c, (celsius - limit_c) / SEVERE_K)
        } else if celsius - peers_c > HOTTER_K {
            bad(Fault::Hotter, peers_c, (celsius - peers_c) / HOTTER_K - 1.0)
        } else if limit_c.is_finite() && celsius > WARM_C && celsius - self.follower_c > AHEAD_K {
            bad(Fault::Heating, self.follower_c, (celsius - self.follower_c) / AHEAD_K - 1.0)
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

    /// `peers_v` may be NaN.
    #[inline]
    fn judge(&self, volts: f64, peers_v: f64) -> Reading {
        let apart = (volts - peers_v).abs() / self.deviation_v - 1.0;
        let bad = |fault, reference, excess: f64| {
            Reading::Bad(Breach { fault, value: volts, reference, excess: excess.max(apart) })
        };
        if !self.is_plausible(volts) {
            Reading::Blank
        } else if volts < self.low_v {
            bad(Fault::Low, self.low_v, (self.low_v - volts) / SEVERE_LOW_V)
        } else if volts > self.high_v {
            bad(Fault::High, self.high_v, (volts - self.high_v) / SEVERE_HIGH_V)
        } else if apart > 0.0 {
            bad(if volts < peers_v { Fault::Below } else { Fault::Above }, peers_v, apart)
        } else {
            Reading::Normal
        }
    }
}

/// The middle of some sensors that should read alike.
#[derive(Clone, Copy)]
struct Peers {
    last: f64,
    last_time_s: f64,
}

impl Peers {
    const NONE: Self = Self { last: f64::NAN, last_time_s: f64::NAN };

    /// For each row. It is the median only where the readings span more than `tolerance`, as nothing else depends on it.
    fn middles(&mut self, times_s: &[f64], columns: &[&[f64]], plausible: [f64; 2], tolerance: f64) -> Vec<f64> {
        if columns.len() < LEAST_PEERS {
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
        let mut middles = Vec::with_capacity(times_s.len());
        for (row, &time_s) in times_s.iter().enumerate() {
            if counts[row] >= LEAST_PEERS as f64 {
                self.last_time_s = time_s;
                self.last = 0.5 * (lowest[row] + highest[row]);
                if highest[row] - lowest[row] > tolerance {
                    self.last =
                        median(&mut columns.iter().map(|column| column[row]).filter(is_plausible).collect::<Vec<_>>());
                }
            }
            middles.push(if time_s - self.last_time_s <= STALE_S { self.last } else { f64::NAN });
        }
        middles
    }
}

pub(crate) struct Monitor {
    kinds: Vec<SensorKind>,
    channels: Vec<Channel>,
    probes: Vec<ProbeHistory>,
    max_temperature_c: f64,
    of_voltage: VoltageLimits,
    of_cells: VoltageLimits,
    cells: Peers,
    other_probes: Peers,
    first: Option<Moment>,
    last: Option<Moment>,
}

/// Columns that are mostly unlike each other are no cells: they may be taps along a string, or a device's phases.
fn limits_of_cells(limits: &Limits, sensors: &[Sensor]) -> VoltageLimits {
    let of_cells = sensors.iter().filter(|sensor| matches!(sensor.kind, SensorKind::Cell | SensorKind::HighestCell));
    let mut levels_v: Vec<f64> = of_cells.map(|sensor| sensor.level).filter(|volts| !volts.is_nan()).collect();
    if levels_v.is_empty() {
        return limits.of_cells(NOMINAL_V);
    }
    let level_v = median(&mut levels_v);
    let found = limits.of_cells(level_v);
    let alike = levels_v.iter().filter(|volts| (*volts - level_v).abs() < 0.1 * level_v).count();
    if 2 * alike > levels_v.len() { found } else { VoltageLimits::NONE }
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
            of_voltage: voltage.map_or(VoltageLimits::NONE, |sensor| limits.of_lone_voltage(sensor.level)),
            of_cells: limits_of_cells(limits, sensors),
            cells: Peers::NONE,
            other_probes: Peers::NONE,
            first: None,
            last: None,
        }
    }

    fn columns_of<'a>(&self, kind: SensorKind, columns: &[&'a [f64]]) -> Vec<&'a [f64]> {
        self.kinds.iter().zip(columns).filter(|(own, _)| **own == kind).map(|(_, column)| *column).collect()
    }

    /// There is a column for each sensor, in amperes, volts or Celsius. NaN is a blank. A row without a time is passed over.
    pub fn add(&mut self, first_row: usize, times_s: &[f64], columns: &[&[f64]]) {
        let moments = || {
            let all = times_s.iter().enumerate().map(|(row, &time_s)| (row, Moment { time_s, row: first_row + row }));
            all.filter(|(_, moment)| moment.time_s.is_finite())
        };
        self.first = self.first.or(moments().next().map(|(_, moment)| moment));
        self.last = moments().next_back().map(|(_, moment)| moment).or(self.last);

        let of_cells = self.of_cells;
        let cells = self.columns_of(SensorKind::Cell, columns);
        let cells_v = self.cells.middles(times_s, &cells, of_cells.plausible_v, of_cells.deviation_v);
        let other_probes = self.columns_of(SensorKind::OtherProbe, columns);
        let probes_c = self.other_probes.middles(times_s, &other_probes, [1.0, *POSSIBLE_C.end()], HOTTER_K);
        let highest = self.columns_of(SensorKind::HighestCell, columns).pop();
        let highest_v = |row: usize| highest.map(|volts| volts[row]).filter(|&volts| of_cells.is_plausible(volts));

        for (k, (channel, column)) in self.channels.iter_mut().zip(columns).enumerate() {
            let probe = &mut self.probes[k];
            let kind = self.kinds[k];
            for (row, moment) in moments() {
                let value = column[row];
                let reading = match kind {
                    SensorKind::Current if value.is_nan() => Reading::Blank,
                    SensorKind::Current => Reading::Normal,
                    SensorKind::Voltage => self.of_voltage.judge(value, f64::NAN),
                    SensorKind::Cell => of_cells.judge(value, cells_v[row]),
                    SensorKind::HighestCell => of_cells.judge(value, f64::NAN),
                    SensorKind::LowestCell => of_cells.judge(value, highest_v(row).unwrap_or(f64::NAN)),
                    SensorKind::Probe => probe.judge(moment.time_s, value, self.max_temperature_c, f64::NAN),
                    SensorKind::OtherProbe => probe.judge(moment.time_s, value, f64::INFINITY, probes_c[row]),
                };
                channel.add(moment, reading);
            }
        }
    }

    /// So far. `shift_s` gives what is added to the time of a row, after its file's clock was set back.
    pub fn episodes(&self, shift_s: impl Fn(usize) -> f64) -> Episodes {
        let Some((first, last)) = self.first.zip(self.last) else { return Episodes::default() };
        let clock = |moment: Moment| moment.time_s + shift_s(moment.row);
        Episodes {
            list: self.channels.iter().flat_map(|channel| channel.episodes(last, &clock)).collect(),
            span_s: Some([clock(first), clock(last)]),
        }
    }
}
