//! Reads measured impedance spectra, and splits their points into sweeps: by SOC, and where the frequency starts over.

use std::path::Path;

use num_complex::Complex64;

use super::log_table::SAMPLED_ROWS;
use crate::data::read::formats::source::Input;
use crate::data::read::table::header::Verdict;
use crate::data::read::table::names::best;
use crate::data::read::table::open::open;
use crate::data::read::table::title::{Title, listed};
use crate::data::read::table::units::Role;
use crate::data::read::text::number::Value;
use crate::error::{Code, Result, Warning, input, require};
use crate::numeric::range;

const REAL: [&str; 5] = ["real", "re", "zre", "zreal", "z'"];
const IMAGINARY: [&str; 8] = ["imaginary", "imag", "im", "zim", "zimag", "zimg", "z''", "z\""];

/// Points whose SOCs differ by less than this are at the same SOC.
const SAME_SOC: f64 = 1e-3;
/// The fewest points in a sweep. A shorter run of rising or falling frequencies shows that the rows are unordered.
const MIN_SWEEP_POINTS: usize = 5;

/// Impedances measured at one SOC, or at several.
#[derive(Clone, Debug)]
pub struct Spectrum {
    pub(crate) name: String,
    /// The sweeps in order of SOC, and otherwise in the file's order.
    pub(crate) sweeps: Vec<Sweep>,
    pub(crate) warnings: Vec<Warning>,
}

/// One spectrum.
#[derive(Clone, Debug)]
pub(crate) struct Sweep {
    pub soc: Option<f64>,
    /// The points in order of frequency.
    pub points: Vec<SpectrumPoint>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct SpectrumPoint {
    pub frequency_hz: f64,
    pub impedance_ohm: Complex64,
}

impl SpectrumPoint {
    fn is_usable(&self) -> bool {
        self.frequency_hz > 0.0 && self.frequency_hz.is_normal() && self.impedance_ohm.norm_sqr().is_normal()
    }
}

/// Splits the points of one SOC where the frequency starts over, in the same direction or the other.
fn split_into_sweeps(points: Vec<SpectrumPoint>) -> Vec<Vec<SpectrumPoint>> {
    let mut sweeps: Vec<Vec<SpectrumPoint>> = vec![Vec::new()];
    for &point in &points {
        let sweep = &sweeps[sweeps.len() - 1];
        if let [first, .., last] = &sweep[..]
            && (last.frequency_hz - first.frequency_hz) * (point.frequency_hz - last.frequency_hz) < 0.0
        {
            sweeps.push(Vec::new());
        }
        sweeps.last_mut().expect("there is always one").push(point);
    }
    // Sweeps that share no band are the pieces of one spectrum.
    let band_hz = |sweep: &[SpectrumPoint]| range(sweep.iter().map(|point| point.frequency_hz));
    let overlap = |pair: &[Vec<SpectrumPoint>]| {
        let first = band_hz(&pair[0]);
        let second = band_hz(&pair[1]);
        first.0.max(second.0) < first.1.min(second.1)
    };
    let are_sweeps = sweeps.iter().all(|sweep| sweep.len() >= MIN_SWEEP_POINTS) && sweeps.windows(2).all(overlap);
    if are_sweeps { sweeps } else { vec![points] }
}

/// Groups points into sweeps. Each point is paired with its SOC, which is NaN if there is none.
fn sweeps(mut points: Vec<(f64, SpectrumPoint)>) -> Vec<Sweep> {
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut sweeps = Vec::new();
    for at_one_soc in points.chunk_by(|a, b| b.0 - a.0 < SAME_SOC || a.0.is_nan()) {
        let soc = Some(at_one_soc[0].0).filter(|soc| !soc.is_nan());
        for mut points in split_into_sweeps(at_one_soc.iter().map(|&(_, point)| point).collect()) {
            let key = |point: &SpectrumPoint| (point.frequency_hz, point.impedance_ohm.re, point.impedance_ohm.im);
            points.sort_by(|a, b| key(a).partial_cmp(&key(b)).expect("usable points are finite"));
            sweeps.push(Sweep { soc, points });
        }
    }
    sweeps
}

/// A column of the file, and the factor that converts its values to SI units.
struct ScaledColumn {
    index: usize,
    factor: f64,
}

/// Finds the column of the real or the imaginary part of the impedance, by the names that it may have.
fn impedance_column(titles: &[Title], names: &[&str]) -> Option<ScaledColumn> {
    titles.iter().enumerate().find_map(|(index, title)| {
        let text = title.text.to_lowercase().replace("z_", "z");
        let name =
            text.trim_start_matches('-').split(|c: char| !c.is_ascii_alphabetic() && !"'\"".contains(c)).next()?;
        let factor = if text.contains("mohm") || text.contains("mω") { 1e-3 } else { 1.0 };
        let factor = if text.starts_with('-') { -factor } else { factor };
        names.contains(&name).then_some(ScaledColumn { index, factor })
    })
}

/// The columns of the frequency, the real part and the imaginary part, in that order.
fn columns(titles: &[Title]) -> Option<[ScaledColumn; 3]> {
    if matches!(titles, [first, _, _] if first.text == "1") {
        return Some([0, 1, 2].map(|index| ScaledColumn { index, factor: 1.0 }));
    }
    let frequency = *best(titles, Role::Frequency).first()?;
    let unit =
        titles[frequency].unit.as_deref().map_or(Some(Role::Frequency.si()), |unit| Role::Frequency.unit(unit))?;
    Some([
        ScaledColumn { index: frequency, factor: unit.to_si(1.0) },
        impedance_column(titles, &REAL)?,
        impedance_column(titles, &IMAGINARY)?,
    ])
}

impl Spectrum {
    /// Reads columns of frequency and of the real and the imaginary part, by name or, with no
    /// header, in that order. A column `soc` tells several spectra apart, and so does a frequency that starts over.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let judge = |titles: &[Title]| match columns(titles) {
            Some(_) => Verdict::Complete,
            None => Verdict::Partial(
                best(titles, Role::Frequency).len(),
                format!(
                    "has {}, where a spectrum needs `frequency_hz`, `real_ohm` and `imaginary_ohm`",
                    listed(titles, 0..titles.len())
                ),
            ),
        };
        let mut table = open(Input::Path(path.as_ref()), None, &judge)?;
        let name = table.name.clone();
        let soc = best(&table.titles, Role::Soc).first().map(|&index| ScaledColumn { index, factor: 1.0 });
        let wanted: Vec<ScaledColumn> = columns(&table.titles).into_iter().flatten().chain(soc).collect();
        let mut numbers =
            table.sample(SAMPLED_ROWS)?.numbers(&wanted.iter().map(|column| column.index).collect::<Vec<_>>(), None);
        let mut points = Vec::new();
        let mut left_out = 0;
        while let Some((fields, line)) = table.next_row()? {
            let mut row = Vec::with_capacity(wanted.len());
            for (parser, column) in numbers.iter_mut().zip(&wanted) {
                row.push(match parser.parse(fields.get(column.index)) {
                    Value::Number(number) => column.factor * number,
                    Value::Missing | Value::Lost => f64::NAN,
                    Value::Unreadable => {
                        return Err(input!(
                            "{name}: line {}, column {} is not a number",
                            line.number,
                            column.index + 1
                        ));
                    }
                });
            }
            let point = SpectrumPoint { frequency_hz: row[0], impedance_ohm: Complex64::new(row[1], row[2]) };
            if point.is_usable() && row.iter().all(|value| value.is_finite()) {
                points.push((row.get(3).copied().unwrap_or(f64::NAN), point));
            } else {
                left_out += 1;
            }
        }
        require!(!points.is_empty(), "{name}: no row has a frequency and an impedance");
        if points.iter().any(|point| point.0 > 1.5) {
            points.iter_mut().for_each(|point| point.0 /= 100.0);
        }
        let name = Input::Path(path.as_ref()).short_name();
        let message = format!("{name}: {left_out} rows that lack a frequency, an impedance or their SOC were left out");
        let warnings = Vec::from_iter((left_out > 0).then(|| Warning::new(Code::MissingRows, message)));
        Ok(Self { name, sweeps: sweeps(points), warnings })
    }

    /// From impedances in ohms, whose imaginary part is below 0 for a capacitor.
    pub fn new(frequency_hz: &[f64], impedance_ohm: &[Complex64]) -> Result<Self> {
        require!(
            frequency_hz.len() == impedance_ohm.len() && !frequency_hz.is_empty(),
            "a spectrum needs an impedance for each frequency, and this has {} for {}",
            impedance_ohm.len(),
            frequency_hz.len()
        );
        let mut points = Vec::new();
        for (place, (&frequency_hz, &impedance_ohm)) in frequency_hz.iter().zip(impedance_ohm).enumerate() {
            let point = SpectrumPoint { frequency_hz, impedance_ohm };
            require!(
                point.is_usable(),
                "point {place} of the spectrum is {impedance_ohm} ohm at {frequency_hz} Hz; both must be finite and not 0, and the frequency above 0"
            );
            points.push((f64::NAN, point));
        }
        Ok(Self { name: "a spectrum".to_owned(), sweeps: sweeps(points), warnings: Vec::new() })
    }

    /// The first sweep whose SOC is nearest to `soc`, or to 0.5 if that is `None`.
    pub(crate) fn nearest(&self, soc: Option<f64>) -> &Sweep {
        let distance = |sweep: &Sweep| sweep.soc.map_or(0.0, |other| (other - soc.unwrap_or(0.5)).abs());
        self.sweeps.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).expect("a spectrum has points")
    }
}
