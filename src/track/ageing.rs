//! Telling ageing from weather: each parameter at the reference temperature, and the trends of what is left.
//!
//! A pack's cells share their weather, so its effect is learnt once, from the whole. A cell's trend is the whole's, and
//! that of its own distance from the median cell.

use super::config::Reference;
use super::line::{Change, Energy, Line, Place, Point};
use super::outliers;
use super::quantity::{Quantity, Reading};
use super::result::{Referred, Track, TrackRow, Trend};
use crate::error::{Code, Warning};
use crate::estimate::ParameterEstimate;
use crate::model::Role;
use crate::model::arrhenius;
use crate::numeric::{median, range};

/// What lithium-ion cells have: of an impedance; of a time constant or a capacitor; and of an exponent, of the
/// capacity, or of one cell beside another.
const OF_IMPEDANCE: Energy = Energy { mean: 25.0, deviation: 20.0 };
const UNKNOWN: Energy = Energy { mean: 0.0, deviation: 30.0 };
const SLIGHT: Energy = Energy { mean: 0.0, deviation: 3.0 };
/// From empty to full, a cell's voltage rises by about this share.
const SOC_BY_VOLTAGE: f64 = 0.25;
/// An energy is not learnt if this share of its doubt is left, which matters if it moves a value by this share.
const NOT_LEARNT: f64 = 0.4;
const MATTERS: f64 = 0.02;
/// A cell has about four trends, and one of them is soon outside its own 95 % interval. Intervals that are this much wider
/// hold together, by Bonferroni's rule for Student's t with some ten degrees of freedom.
const TOGETHER: f64 = 1.36;
/// A trend whose interval reaches further than this, in the logarithm, says nothing.
const WIDEST: f64 = 1.0;

/// The lines of the whole battery.
pub(super) struct Ageing {
    reference_c: f64,
    span_s: [f64; 2],
    overlap: f64,
    has_soc: bool,
    has_temperature: bool,
    /// For each parameter, and then the capacity. A parameter that no row has gets none.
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

fn trend(cell: &str, quantity: Quantity, changes: &[Change]) -> Trend {
    let ln: f64 = changes.iter().map(|change| change.ln).sum();
    let reach = TOGETHER * changes.iter().map(|change| change.reach.powi(2)).sum::<f64>().sqrt();
    let [change_pct, low, high] = [ln, ln - reach, ln + reach].map(|ln| 100.0 * ln.exp_m1());
    Trend { cell: cell.to_owned(), parameter: quantity.name().to_owned(), change_pct, ci95: [low, high] }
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

/// Under a logger that is only assumed, the series resistance keeps its meaning. The circuit's other parameters take up
/// what the logger does, and so move with the load.
fn hangs_on_assumed_logger(track: &Track, parameter: usize) -> bool {
    let series = track.rows.first().and_then(|row| row.circuit.series_resistance());
    track.assumes_logger && parameter < track.parameters.len() && Some(parameter) != series
}

impl Ageing {
    /// From the rows so far. Bins differ by their SOC, so only a given energy applies to them.
    pub fn learn(track: &Track, reference: &Reference) -> Self {
        let (starts_s, rows) = (track.slices().map(|rows| rows[0].start_s).collect::<Vec<_>>(), &track.rows);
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
        let line = |(k, quantity): (usize, Quantity)| {
            let given = reference.activation_kj_mol.get(k).copied().flatten();
            let (prior, side) = match quantity {
                Quantity::Parameter(name) => {
                    let any =
                        of_pack.iter().chain(rows).find_map(|row| row.parameter(name)).filter(|own| !own.fixed)?;
                    (prior(any, given), side(any))
                }
                _ => (SLIGHT, 1.0),
            };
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
        let lines =
            Quantity::all(&track.parameters).filter(|&own| own != Quantity::Voltage).enumerate().map(line).collect();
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

    /// Writes all that it knows into a track that is complete.
    pub fn conclude(&self, track: &mut Track) {
        let of_pack = track.pack.iter_mut().flat_map(|pack| &mut pack.rows);
        track.rows.iter_mut().chain(of_pack).for_each(|row| self.refer(row, track.by_soc));
        if self.has_temperature {
            track.reference_temperature_c = Some(self.reference_c);
            let energy = |(name, line): (&String, &Option<Line>)| Some((name.clone(), line.as_ref()?.energy()));
            track.activation_kj_mol = track.parameters.iter().zip(&self.lines).filter_map(energy).collect();
            track.warnings.extend(self.warning(track));
        }
        let names = track.parameters.clone();
        let has_trends = !track.by_soc && track.slices().len() > 2;
        for (k, quantity) in Quantity::all(&names).enumerate().filter(|_| has_trends) {
            let whole = self.lines.get(k).and_then(|line| line.as_ref()?.change());
            let whole = whole.map(|whole| from_logger_changes(track, quantity).map_or(whole, |more| whole.and(more)));
            let whole = whole.filter(|whole| whole.reach < WIDEST && !hangs_on_assumed_logger(track, k));
            if let [cell] = &track.cells[..] {
                track.trends.extend(whole.map(|whole| trend(cell, quantity, &[whole])));
                continue;
            }
            let own = self.own_changes(track, quantity);
            if whole.is_some() || quantity == Quantity::Voltage {
                track.drifting.extend(outliers::drifting(track, quantity, &own));
            }
            let of_cell = |(cell, own): (&String, Option<Change>)| Some(trend(cell, quantity, &[whole?, own?]));
            track.trends.extend(track.cells.iter().zip(own).filter_map(of_cell));
            if let Some(pack) = &mut track.pack {
                let name = pack.rows.first().map_or("pack", |row| &row.cell);
                pack.trends.extend(whole.map(|whole| trend(name, quantity, &[whole])));
            }
        }
    }
}
