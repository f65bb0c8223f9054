//! The axis of a chart: its ends, and ticks at round numbers.

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::Ranged;

use crate::numeric::range;

/// An axis with explicit ticks. On a logarithmic axis, the ends and the ticks are base-10 exponents.
#[derive(Clone, Default)]
pub(super) struct Axis {
    pub label: String,
    pub logarithmic: bool,
    pub ends: [f64; 2],
    pub ticks: Vec<(f64, String)>,
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range()).map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks.iter().map(|tick| tick.0).filter(|_| !hint.weight().allow_light_points()).collect()
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.ends[0]..self.ends[1]
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().find(|tick| tick.0.total_cmp(value).is_eq()).map_or_else(String::new, |tick| tick.1.clone())
    }
}

impl Axis {
    /// Converts a value to its coordinate on the axis.
    pub fn place(&self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value }
    }

    /// Sets the ends to span these axis coordinates, plus the share `padding` of their range on each side.
    pub fn cover(&mut self, places: impl IntoIterator<Item = f64>, padding: f64) {
        let (low, high) = range(places.into_iter().filter(|place| place.is_finite()));
        let (low, high) = if low <= high { (low, high) } else { (0.0, 1.0) };
        let min_span = if self.logarithmic { 0.5 } else { (1e-4 * low.abs()).max(1e-9) };
        let pad = (padding * (high - low)).max(0.5 * (min_span - (high - low)));
        self.ends = [if low == 0.0 && !self.logarithmic && high > 0.0 { 0.0 } else { low - pad }, high + pad];
    }

    /// Puts about `count` ticks at round numbers.
    pub fn choose_ticks(&mut self, count: u32) {
        let [low, high] = self.ends;
        self.ticks = if !self.logarithmic {
            linear_ticks(self.ends, count)
        } else if high - low >= 2.0 {
            let decades_per_tick = ((high - low) / f64::from(count)).ceil();
            multiples(self.ends, decades_per_tick).map(|exponent| (exponent, power_of_ten_label(exponent))).collect()
        } else {
            one_two_five_ticks(self.ends)
        };
    }
}

/// The whole multiples of `step` within an interval.
fn multiples([low, high]: [f64; 2], step: f64) -> impl Iterator<Item = f64> {
    let first = (low / step).ceil() as i64;
    let last = (high / step).floor() as i64;
    (first..=last).map(move |k| k as f64 * step + 0.0)
}

/// About `count` ticks, whose step is 1, 2 or 5 times a power of ten.
fn linear_ticks([low, high]: [f64; 2], count: u32) -> Vec<(f64, String)> {
    let rough_step = (high - low) / f64::from(count);
    let decade = 10f64.powf(rough_step.log10().floor());
    let factor = [1.0, 2.0, 5.0, 10.0].into_iter().find(|factor| factor * decade >= rough_step * 0.8).unwrap_or(10.0);
    let step = decade * factor;
    let decimals = (-step.log10() - 1e-9).ceil().max(0.0) as usize;
    let label = |value: f64| if value.abs() >= 1e7 { format!("{value:.2e}") } else { format!("{value:.decimals$}") };
    multiples([low, high], step).map(|value| (value, label(value).replace('-', "−"))).collect()
}

/// Ticks at 1, 2 and 5 times each power of ten, for a logarithmic axis between these exponents.
fn one_two_five_ticks([low, high]: [f64; 2]) -> Vec<(f64, String)> {
    let mut ticks = Vec::new();
    for exponent in low.floor() as i32..=high as i32 {
        for digit in [1, 2, 5] {
            let value: f64 = format!("{digit}e{exponent}").parse().unwrap_or(f64::NAN);
            if (low..=high).contains(&value.log10()) {
                ticks.push((value.log10(), value.to_string()));
            }
        }
    }
    ticks
}

/// A label such as `10⁻³`.
fn power_of_ten_label(exponent: f64) -> String {
    let mut label = "10".to_owned();
    for character in exponent.to_string().chars() {
        let superscript = character.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize));
        label.push(superscript.unwrap_or('⁻'));
    }
    label
}
