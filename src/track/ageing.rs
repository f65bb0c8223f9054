//! Telling ageing from weather: each parameter at the reference temperature, and the trends of what is left.
//!
//! A pack's cells share their weather, so its effect is learnt once, from the whole. A cell's trend is the whole's, and
//! that of its own distance from the median cell. The whole's capacity and resistance are those of its health record.

use super::config::Reference;
use super::cross_check::{Grounds, cross_check};
use super::line::{Change, Energy, Line, Place, Point, TOGETHER};
use super::outliers;
use super::quantity::{Quantity, Reading};
use super::result::{Referred, Track, TrackRow, Trend};
use crate::error::{Code, Warning};
use crate::estimate::ParameterEstimate;
use crate::health::{CAPACITY, HealthTrend, RESISTANCE};
use crate::model::Role;
use crate::model::arrhenius;
use crate::numeric::{median, range};

/// What lithium-ion cells have: of an impedance; of a time constant or a capacitor; and of an exponent,
/// or of one cell beside another.
const OF_IMPEDANCE: Energy = Energy { mean: 25.0, deviation: 20.0 };
const UNKNOWN: Energy = Energy { mean: 0.0, deviation: 30.0 };
const SLIGHT: Energy = Energy { mean: 0.0, deviation: 3.0 };
/// From empty to full, a cell's voltage rises by about this share.
const SOC_BY_VOLTAGE: f64 = 0.25;
/// An energy is not learnt if this share of its doubt is left, which matters if it moves a value by this share.
const NOT_LEARNT: f64 = 0.4;
const MATTERS: f64 = 0.02;
/// A trend whose interval reaches further than this, in the logarithm, says nothing.
const WIDEST: f64 = 1.0;

/// The lines of the whole battery.
pub(super) struct Ageing {
    reference_c: f64,
    span_s: [f64; 2],
    overlap: f64,
    has_soc: bool,
    has_temperature: bool,
    /// For each parameter. One that no row has gets none.
    lines: Vec<Option<Line>>,
}

/// Q and C fall as the impedance rises.
fn side(parameter: &ParameterEstimate) -> f64 {
    if parameter.dimension.impedance_power() < 0.0 { -1.0 } else { 1.0 }
}

fn prior(parameter: &ParameterEstimate, given: Option<f64>) -> Energy {
    if let Some(mean) = given {
        return Energy { mean, deviation: 0.0 };
    }
    match parameter.role {
        Role::SeriesResistance | Role::Polarisation => OF_IMPEDANCE,
        Role::Exponent => SLIGHT,
        Role::Capacitance | Role::TimeConstant | Role::Other => UNKNOWN,
    }
}

/// A change of the logarithm and its interval, which may be lopsided.
#[derive(Clone, Copy)]
struct Claim {
    ln: f64,
    below: f64,
    above: f64,
}

impl Claim {
    fn of_line(change: Change) -> Self {
        Self { ln: change.ln, below: TOGETHER * change.reach, above: TOGETHER * change.reach }
    }

    fn of_health(trend: &HealthTrend) -> Self {
        let [ln, low, high] = [trend.change_pct, trend.ci95[0], trend.ci95[1]].map(|pct| (0.01 * pct).ln_1p());
        Self { ln, below: ln - low, above: high - ln }
    }

    /// The sum with another that is independent of it.
    fn and(self, other: Self) -> Self {
        Self { ln: self.ln + other.ln, below: self.below.hypot(other.below), above: self.above.hypot(other.above) }
    }

    fn trend(self, cell: &str, name: &str) -> Trend {
        let [change_pct, low, high] = [0.0, -self.below, self.above].map(|shift| 100.0 * (self.ln + shift).exp_m1());
        Trend { cell: cell.to_owned(), parameter: name.to_owned(), change_pct, ci95: [low, high] }
    }
}

/// Adds a trend of the whole battery, which is its one cell or its pack.
fn add_trend_of_whole(track: &mut Track, name: &str, claim: Claim) {
    match &mut track.pack {
        Some(pack) => {
            let title = pack.rows.first().map_or("pack", |row| &row.cell);
            pack.trends.push(claim.trend(title, name));
        }
        None => track.trends.push(claim.trend(&track.cells[0], name)),
    }
}

/// What not knowing the loggers may add to a change, if the logger has changed.
///
/// Windows with one logger share the error that it causes, so that does not average out. It is at most their
/// whole error, and comes in at both ends.
fn from_logger_changes(track: &Track, quantity: Quantity) -> Option<Change> {
    let changed_s = track.logger_changes.first()?.start_s;
    let usual_error = |is_later: bool| {
        let rows = track.rows.iter().filter(|row| (row.start_s >= changed_s) == is_later);
        let mut errors: Vec<f64> = rows.filter_map(|row| Some(quantity.of(row)?.error)).collect();
        if errors.is_empty() { 0.0 } else { median(&mut errors) }
    };
    let variance = 2.0 * usual_error(false).max(usual_error(true)).powi(2);
    Some(Change { ln: 0.0, variance, reach: 1.96 * variance.sqrt() })
}

impl Ageing {
    /// From the rows so far. Bins differ by their SOC, so only a given energy applies to them.
    pub fn learn(track: &Track, reference: &Reference) -> Self {
        let starts_s = track.slices().map(|rows| rows[0].start_s).collect::<Vec<_>>();
        let rows = &track.rows;
        let length_s = rows.first().map_or(0.0, |row| row.end_s - row.start_s);
        let mut ageing = Self {
            reference_c: reference.temperature_c,
            span_s: range(rows.iter().flat_map(|row| [row.start_s, row.end_s])).into(),
            overlap: starts_s.get(1).map_or(1.0, |second_s| (length_s / (second_s - starts_s[0])).max(1.0)),
            has_soc: rows.iter().filter(|row| !row.parameters.is_empty()).all(|row| row.soc_min.is_some()),
            has_temperature: rows.iter().any(|row| row.temperature_c.is_some()),
            lines: Vec::new(),
        };
        let of_pack = track.pack.as_ref().map_or(&[][..], |pack| &pack.rows);
        let line = |(k, name): (usize, &String)| {
            let given = reference.activation_kj_mol.get(k).copied().flatten();
            let any = of_pack.iter().chain(rows).find_map(|row| row.parameter(name)).filter(|own| !own.fixed)?;
            let quantity = Quantity::Parameter(name);
            let prior = prior(any, given);
            let side = side(any);
            if track.by_soc {
                return given.map(|_| Line::fit(&[], prior, 1.0));
            }
            let by_pack = of_pack.iter().filter_map(|row| ageing.point(row, quantity.of(row)?, side));
            let mut points: Vec<Point> = by_pack.collect();
            if points.is_empty() {
                let fitted = |rows: &'_ [TrackRow]| rows.iter().position(|row| quantity.of(row).is_some());
                points.extend(
                    track
                        .slices()
                        .filter_map(|rows| ageing.point(&rows[fitted(rows)?], quantity.of_median(rows)?, side)),
                );
            }
            Some(Line::fit(&points, prior, ageing.overlap))
        };
        let lines = track.parameters.iter().enumerate().map(line).collect();
        ageing.lines = lines;
        ageing
    }

    /// `None` if other rows have a temperature, and this has none.
    fn place(&self, row: &TrackRow, side: f64) -> Option<Place> {
        let temperature_c = row.temperature_c.or((!self.has_temperature).then_some(self.reference_c))?;
        let by_soc = row.soc_min.zip(row.soc_max).filter(|_| self.has_soc).map(|(low, high)| 0.5 * (low + high));
        Some(Place {
            age: (0.5 * (row.start_s + row.end_s) - self.span_s[0]) / (self.span_s[1] - self.span_s[0]),
            arrhenius: side * arrhenius(temperature_c, self.reference_c),
            soc: by_soc.unwrap_or(if self.has_soc { f64::NAN } else { row.level_v.ln() / SOC_BY_VOLTAGE }),
        })
    }

    fn point(&self, row: &TrackRow, reading: Reading, side: f64) -> Option<Point> {
        Some(Point { place: self.place(row, side)?, ln: reading.ln, error: reading.error })
    }

    /// Gives a row its parameters at the reference temperature.
    pub fn refer(&self, row: &mut TrackRow, is_bin: bool) {
        let referred = |(name, line): (&String, &Option<Line>)| {
            let parameter = row.parameter(name).filter(|_| row.temperature_c.is_some())?;
            let place = self.place(row, side(parameter))?;
            let [ln, error] = line.as_ref()?.weather(Place { soc: if is_bin { f64::NAN } else { place.soc }, ..place });
            let std_error = parameter.std_error.hypot(error * parameter.value) * (-ln).exp();
            Some(Referred { name: name.clone(), value: parameter.value * (-ln).exp(), std_error })
        };
        row.parameters_ref = row.circuit.names.iter().zip(&self.lines).filter_map(referred).collect();
    }

    /// Of each cell's distance from the median one.
    fn own_changes(&self, track: &Track, quantity: Quantity) -> Vec<Option<Change>> {
        let middles: Vec<Option<Reading>> = track.slices().map(|rows| quantity.of_median(rows)).collect();
        let of_cell = |cell: usize| {
            let point = |(rows, middle): (&[TrackRow], &Option<Reading>)| {
                let own = quantity.of(&rows[cell])?;
                self.point(&rows[cell], Reading { ln: own.ln - (*middle)?.ln, error: own.own_error, ..own }, 1.0)
            };
            let points: Vec<Point> = track.slices().zip(&middles).filter_map(point).collect();
            (points.len() > 1).then(|| Line::fit(&points, SLIGHT, self.overlap).change())?
        };
        (0..track.cells.len()).map(of_cell).collect()
    }

    fn warning(&self, track: &Track) -> Option<Warning> {
        let of_series = track.rows.first()?.circuit.series_resistance().and_then(|k| self.lines.get(k)?.as_ref());
        let leading = of_series.or(self.lines.iter().flatten().next()).filter(|line| line.doubt_left() > NOT_LEARNT)?;
        let (coldest_c, warmest_c) = range(track.rows.iter().filter_map(|row| row.temperature_c));
        let furthest = [coldest_c, warmest_c].map(|celsius| arrhenius(celsius, self.reference_c).abs());
        let [low, high] = leading.energy().ci95;
        let message = format!(
            "temperature and time cannot be told apart in these windows, from {coldest_c:.0} to {warmest_c:.0} C, so the values at {} C and the trends rest on typical activation energies ({low:.0} to {high:.0} kJ/mol), and are wide for it; `track.activation_kj_mol` or `track.activation_from` gives them",
            self.reference_c
        );
        (0.5 * (high - low) * furthest[0].max(furthest[1]) > MATTERS)
            .then(|| Warning::new(Code::TemperatureConfounded, message))
    }

    /// Of the whole battery's parameter, by its line alone.
    fn change(&self, track: &Track, place: usize) -> Option<Change> {
        let change = self.lines[place].as_ref()?.change()?;
        let of_loggers = from_logger_changes(track, Quantity::Parameter(&track.parameters[place]));
        Some(of_loggers.map_or(change, |more| change.and(more))).filter(|change| change.reach < WIDEST)
    }

    /// Adds the trends of the whole battery and of each of its cells, and names the cells that drift if `is_comparable`.
    fn add_trends(&self, track: &mut Track, quantity: Quantity, whole: Option<Claim>, is_comparable: bool) {
        if let Some(whole) = whole {
            add_trend_of_whole(track, quantity.name(), whole);
        }
        if track.cells.len() == 1 {
            return;
        }
        let distances = self.own_changes(track, quantity);
        if is_comparable {
            track.drifting.extend(outliers::drifting(track, quantity, &distances));
        }
        for (cell, distance) in track.cells.iter().zip(distances) {
            if let Some((whole, distance)) = whole.zip(distance) {
                track.trends.push(whole.and(Claim::of_line(distance)).trend(cell, quantity.name()));
            }
        }
    }

    fn add_all_trends(&self, track: &mut Track, grounds: Grounds) {
        let names = track.parameters.clone();
        let series = track.rows[0].circuit.series_resistance();
        let unchecked: Vec<Option<Change>> = (0..names.len()).map(|place| self.change(track, place)).collect();
        let mut checked = unchecked.clone();
        track.warnings.extend(cross_check(track, &mut checked, grounds));
        for (place, name) in names.iter().enumerate() {
            // Cells share their load, so their series resistances can be compared whatever that does to the whole's.
            let is_comparable = unchecked[place].is_some() && (Some(place) == series || !track.circuit_is_in_doubt);
            self.add_trends(track, Quantity::Parameter(name), checked[place].map(Claim::of_line), is_comparable);
        }
        let of_health = |name| grounds.health?.trend(name).map(Claim::of_health);
        self.add_trends(track, Quantity::Capacity, of_health(CAPACITY), true);
        self.add_trends(track, Quantity::Voltage, None, true);
        if let Some(resistance) = of_health(RESISTANCE) {
            add_trend_of_whole(track, RESISTANCE, resistance);
        }
    }

    /// Writes all that it knows into a track that is complete.
    pub fn conclude(&self, track: &mut Track, grounds: Grounds) {
        let of_pack = track.pack.iter_mut().flat_map(|pack| &mut pack.rows);
        track.rows.iter_mut().chain(of_pack).for_each(|row| self.refer(row, track.by_soc));
        if self.has_temperature {
            track.reference_temperature_c = Some(self.reference_c);
            let energy = |(name, line): (&String, &Option<Line>)| Some((name.clone(), line.as_ref()?.energy()));
            track.activation_kj_mol = track.parameters.iter().zip(&self.lines).filter_map(energy).collect();
            track.warnings.extend(self.warning(track));
        }
        if track.has_windows_for_trends() {
            self.add_all_trends(track, grounds);
        }
    }
}
