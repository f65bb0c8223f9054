//! A measured impedance spectrum, to draw beside a fit.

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
use crate::error::{Result, input, require};

const REAL: [&str; 5] = ["real", "re", "zre", "zreal", "z'"];
const IMAGINARY: [&str; 8] = ["imaginary", "imag", "im", "zim", "zimag", "zimg", "z''", "z\""];

/// Impedances measured at one SOC, or at several.
#[derive(Clone, Debug)]
pub struct Spectrum {
    pub(crate) name: String,
    /// `(soc, frequency, impedance)`; the SOC is NaN if the file has none.
    points: Vec<(f64, f64, Complex64)>,
}

/// A column that is one part of the impedance, with the factor that takes it to ohms.
fn part(titles: &[Title], names: &[&str]) -> Option<(usize, f64)> {
    titles.iter().enumerate().find_map(|(index, title)| {
        let text = title.text.to_lowercase().replace("z_", "z");
        let name =
            text.trim_start_matches('-').split(|c: char| !c.is_ascii_alphabetic() && !"'\"".contains(c)).next()?;
        let factor = if text.contains("mohm") || text.contains("mω") { 1e-3 } else { 1.0 };
        names.contains(&name).then_some((index, if text.starts_with('-') { -factor } else { factor }))
    })
}

fn columns(titles: &[Title]) -> Option<[(usize, f64); 3]> {
    if matches!(titles, [first, _, _] if first.text == "1") {
        return Some([(0, 1.0), (1, 1.0), (2, 1.0)]);
    }
    let frequency = *best(titles, Role::Frequency).first()?;
    let unit =
        titles[frequency].unit.as_deref().map_or(Some(Role::Frequency.si()), |unit| Role::Frequency.unit(unit))?;
    Some([(frequency, unit.to_si(1.0)), part(titles, &REAL)?, part(titles, &IMAGINARY)?])
}

impl Spectrum {
    /// Reads columns of frequency and of the real and the imaginary part, by name or, with no
    /// header, in that order. A column `soc` tells several spectra apart.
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
        let (name, soc) = (table.name.clone(), best(&table.titles, Role::Soc).first().map(|&index| (index, 1.0)));
        let wanted: Vec<(usize, f64)> = columns(&table.titles).into_iter().flatten().chain(soc).collect();
        let mut numbers =
            table.sample(SAMPLED_ROWS)?.numbers(&wanted.iter().map(|column| column.0).collect::<Vec<_>>(), None);
        let mut points = Vec::new();
        while let Some((fields, line)) = table.next_row()? {
            let parse =
                |(numbers, &(index, factor)): (&mut crate::data::read::text::number::Numbers, &(usize, f64))| {
                    match numbers.parse(fields.get(index)) {
                        Value::Number(number) => Ok(factor * number),
                        Value::Missing | Value::Lost => Ok(f64::NAN),
                        Value::Unreadable => {
                            Err(input!("{name}: line {}, column {} is not a number", line.number, index + 1))
                        }
                    }
                };
            let row = numbers.iter_mut().zip(&wanted).map(parse).collect::<Result<Vec<f64>>>()?;
            if row[0] > 0.0 && !row.iter().any(|value| value.is_nan()) {
                points.push((row.get(3).copied().unwrap_or(f64::NAN), row[0], Complex64::new(row[1], row[2])));
            }
        }
        require!(!points.is_empty(), "{name}: no row has a frequency and an impedance");
        if points.iter().any(|point| point.0 > 1.5) {
            points.iter_mut().for_each(|point| point.0 /= 100.0);
        }
        Ok(Self { name: Input::Path(path.as_ref()).short_name(), points })
    }

    /// The spectrum whose SOC is nearest to this one, or to a half; and that SOC, if the file has any.
    pub(crate) fn nearest(&self, soc: Option<f64>) -> (Option<f64>, impl Iterator<Item = (f64, Complex64)>) {
        let distance = |other: &f64| (other - soc.unwrap_or(0.5)).abs();
        let found = self
            .points
            .iter()
            .map(|point| point.0)
            .filter(|soc| !soc.is_nan())
            .min_by(|a, b| distance(a).total_cmp(&distance(b)));
        (
            found,
            self.points
                .iter()
                .filter(move |point| found.is_none_or(|found| (point.0 - found).abs() < 1e-3))
                .map(|point| (point.1, point.2)),
        )
    }
}
