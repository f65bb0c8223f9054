//! The plots of profile likelihoods.

use super::chart::{BLUE, Chart, GREY, Mark, THIRD};
use super::page::Page;
use super::series::prefixed;
use crate::error::Result;
use crate::estimate::{CHI_SQUARE_95, ParameterEstimate, ProfilePoint};

/// The largest rise of chi-square that is plotted.
const MAX_CHI_SQUARE: f64 = 2.5 * CHI_SQUARE_95;
const PIECES: i32 = 8;

/// Interpolates between two points of a profile. The square root of chi-square is interpolated, because it is nearly
/// linear in the parameter.
fn interpolate(pair: &[ProfilePoint], is_logarithmic: bool) -> impl Iterator<Item = (f64, f64)> {
    let [from, to] = [pair[0], pair[1]];
    let [from_root, to_root] = [from, to].map(|point| point.chi_square.max(0.0).sqrt());
    (0..=PIECES).map(move |piece| {
        let share = f64::from(piece) / f64::from(PIECES);
        let value = match is_logarithmic {
            true => from.value * (to.value / from.value).powf(share),
            false => from.value + share * (to.value - from.value),
        };
        (value, (from_root + share * (to_root - from_root)).powi(2))
    })
}

fn plot(parameter: &ParameterEstimate) -> Result<String> {
    let points = &parameter.profile;
    let ends = [points[0].value, points[points.len() - 1].value];
    let is_logarithmic = ends[0] > 0.0 && ends[1] > 10.0 * ends[0];
    let (factor, label) = prefixed(&parameter.name, &parameter.unit, [parameter.value]);
    let to_plotted = |(value, chi_square): (f64, f64)| {
        (chi_square <= MAX_CHI_SQUARE).then_some((factor * value, chi_square.max(0.0)))
    };
    let curve: Vec<_> =
        points.windows(2).flat_map(|pair| interpolate(pair, is_logarithmic)).filter_map(to_plotted).collect();
    let (low, high) = crate::numeric::range(curve.iter().map(|point| point.0));
    Chart::new(THIRD, &label, "Rise of χ²")
        .logarithmic(is_logarithmic, false)
        .add("95 %", Mark::Dashed, GREY, [(low, CHI_SQUARE_95), (high, CHI_SQUARE_95)])
        .add("", Mark::Line, BLUE, curve)
        .add("", Mark::Dots, BLUE, points.iter().filter_map(|point| to_plotted((point.value, point.chi_square))))
        .render()
}

/// Adds the section of profile likelihoods, if any parameter has a profile.
pub(super) fn add_profiles(page: &mut Page, parameters: &[ParameterEstimate]) -> Result<()> {
    let plots: Vec<_> = parameters.iter().filter(|parameter| parameter.profile.len() > 1).map(plot).collect();
    if plots.is_empty() {
        return Ok(());
    }
    let note = "Each dot is the best fit with that parameter held. Where the curve stays below the line, the data set no bound.";
    page.section("Profile likelihood", note, plots)
}
