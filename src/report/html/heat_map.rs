//! A pack's cells against time or SOC, coloured by their distance from the median.

use plotters::prelude::{Color, RGBColor, Rectangle};

use super::axis::Axis;
use super::chart::{BLUE, GREY, VERMILION, css, figure};
use super::layout::Layout;
use super::page::escape;
use crate::error::Result;
use crate::numeric::{median, range};
use crate::report::format::significant;

/// The most tiles in all the maps of a page together. This keeps the page under 2 MB.
const MAX_TILES: usize = 12_000;
const MAX_ROWS: usize = 128;

/// From blue at -1 through white to vermilion at 1.
fn colour(share: f64) -> RGBColor {
    let RGBColor(red, green, blue) = if share < 0.0 { BLUE } else { VERMILION };
    let mix = |channel: u8| (255.0 - share.abs().min(1.0) * f64::from(255 - channel)) as u8;
    if share.is_nan() { GREY } else { RGBColor(mix(red), mix(green), mix(blue)) }
}

/// Draws each cell's deviation from the median cell in the parameter `name`. The page has `maps` such maps, which share
/// its tiles. A tile that covers several values shows the largest deviation.
pub(super) fn heat_map(layout: &Layout, name: &str, maps: usize) -> Result<String> {
    let cells = layout.track.cells.len();
    let places = &layout.places;
    let deviations_pct: Vec<Vec<f64>> = layout
        .slices
        .iter()
        .map(|rows| {
            let values = || rows.iter().map(|row| row.parameter(name).map_or(f64::NAN, |parameter| parameter.value));
            let middle = median(&mut values().filter(|value| !value.is_nan()).collect::<Vec<_>>());
            values().map(|value| 100.0 * (value / middle - 1.0)).collect()
        })
        .collect();
    let max_deviation_pct = range(deviations_pct.iter().flatten().map(|deviation| deviation.abs())).1.max(1e-3);
    let cells_per_tile = cells.div_ceil(MAX_ROWS);
    let slices_per_tile = places.len().div_ceil((MAX_TILES / maps / cells.div_ceil(cells_per_tile)).max(1)).max(1);
    // A tile reaches halfway to its neighbours. A single window starts at 0.
    let edge = |k: usize| match (k, places.len()) {
        (_, 1) => 2.0 * places[0] * k as f64,
        (0, _) => 1.5 * places[0] - 0.5 * places[1],
        (k, count) if k == count => 1.5 * places[k - 1] - 0.5 * places[k - 2],
        (k, _) => 0.5 * (places[k - 1] + places[k]),
    };
    let mut tiles = Vec::new();
    for first in (0..places.len()).step_by(slices_per_tile) {
        for cell in (0..cells).step_by(cells_per_tile) {
            let last = places.len().min(first + slices_per_tile);
            let top = cells.min(cell + cells_per_tile);
            let covered = deviations_pct[first..last]
                .iter()
                .flat_map(|row| &row[cell..top])
                .filter(|deviation| !deviation.is_nan());
            let furthest = covered.copied().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(f64::NAN);
            tiles.push(Rectangle::new(
                [(edge(first), cell as f64 + 0.5), (edge(last), top as f64 + 0.5)],
                colour(furthest / max_deviation_pct).filled(),
            ));
        }
    }
    let across = layout.axis_between(if places.is_empty() { [0.0, 1.0] } else { [edge(0), edge(places.len())] }, 4);
    let mut axes = [across, Axis { label: "Cell".to_owned(), ends: [0.5, cells as f64 + 0.5], ..Axis::default() }];
    axes[1].choose_ticks((cells as u32).min(8));
    let end = significant(max_deviation_pct, 2);
    let gradient = format!("linear-gradient(90deg,{},#fff,{})", css(BLUE), css(VERMILION));
    let caption = format!(
        "<b>{}</b> −{end} % <i style=\"width:70px;height:9px;margin:0;background:{gradient}\"></i> +{end} %",
        escape(name)
    );
    figure((340, 420), axes, &caption, |canvas| canvas.draw_series(tiles).map(drop))
}
