//! Plots of series against two axes, drawn by plotters.

use plotters::prelude::*;

use super::axis::Axis;
use super::page::escape;
use crate::error::{Error, Result};
use crate::numeric::range;

/// Okabe and Ito's colours, which readers with any colour blindness can tell apart.
pub(super) const BLUE: RGBColor = RGBColor(0, 114, 178);
pub(super) const VERMILION: RGBColor = RGBColor(213, 94, 0);
pub(super) const GREEN: RGBColor = RGBColor(0, 158, 115);
pub(super) const SKY: RGBColor = RGBColor(86, 180, 233);
pub(super) const INK: RGBColor = RGBColor(26, 26, 26);
pub(super) const GREY: RGBColor = RGBColor(150, 150, 150);
pub(super) const PALETTE: [RGBColor; 7] =
    [INK, BLUE, VERMILION, GREEN, RGBColor(204, 121, 167), RGBColor(230, 159, 0), SKY];

/// Sizes in CSS pixels.
pub(super) const WIDE: (u32, u32) = (1020, 210);
pub(super) const HALF: (u32, u32) = (510, 290);
pub(super) const THIRD: (u32, u32) = (340, 250);
/// The drawing units in one pixel. plotters rounds coordinates to whole units, so it needs more than one.
const SCALE: u32 = 3;
/// The room for the vertical axis' labels, in pixels.
const LEFT_LABELS: u32 = 62;
/// The room for the horizontal axis' labels, in pixels.
const BOTTOM_LABELS: u32 = 38;
/// The margin around a chart, in pixels. The right margin is twice as wide.
const MARGIN: u32 = 8;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Line,
    /// A thin line, for a dense series.
    Hairline,
    /// A broad, pale stroke under other lines.
    Highlight,
    Dashed,
    Dots,
    /// Bars from zero, nearly as wide as the spacing of the points.
    Bars,
    /// The points are the corners of a polygon.
    Area,
    /// Each two points are the ends of a vertical line.
    Whiskers,
}

struct Series {
    label: String,
    mark: Mark,
    colour: RGBColor,
    points: Vec<(f64, f64)>,
}

pub(super) type Canvas<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;
pub(super) type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// Draws the axes, lets `paint` fill them, and wraps the result as a figure. `caption` is HTML.
pub(super) fn figure(
    size: (u32, u32),
    axes: [Axis; 2],
    caption: &str,
    paint: impl FnOnce(&mut Canvas) -> Drawn,
) -> Result<String> {
    let mut svg = String::new();
    let [x, y] = axes;
    let described = escape(&format!("{} against {}", y.label, x.label));
    let draw = || -> Drawn {
        let root = SVGBackend::with_string(&mut svg, (size.0 * SCALE, size.1 * SCALE)).into_drawing_area();
        let labels = [x.label.clone(), y.label.clone()];
        let corners = [(x.ends[0], y.ends[0]), (x.ends[1], y.ends[1])];
        let mut builder = ChartBuilder::on(&root);
        builder
            .margin(MARGIN * SCALE)
            .margin_right(2 * MARGIN * SCALE)
            .y_label_area_size(LEFT_LABELS * SCALE)
            .x_label_area_size(BOTTOM_LABELS * SCALE);
        let mut canvas = builder.build_cartesian_2d(x, y)?;
        let font = |pixels: u32| ("sans-serif", pixels * SCALE).into_font().color(&INK);
        let mut mesh = canvas.configure_mesh();
        mesh.bold_line_style(RGBColor(232, 232, 232).stroke_width(2))
            .axis_style(INK.stroke_width(2))
            .set_all_tick_mark_size(3 * SCALE);
        mesh.label_style(font(14)).axis_desc_style(font(16)).x_desc(&labels[0]).y_desc(&labels[1]).draw()?;
        paint(&mut canvas)?;
        canvas.plotting_area().draw(&Rectangle::new(corners, INK.stroke_width(2)))?;
        root.present()
    };
    draw().map_err(|error| Error::NoResult(format!("a plot could not be drawn: {error}")))?;
    let svg =
        svg.replacen("<svg ", &format!("<svg role=\"img\" aria-label=\"{described}\" stroke-linejoin=\"round\" "), 1);
    Ok(format!("<figure style=\"width:{}px\"><figcaption>{caption}</figcaption>\n{svg}</figure>\n", size.0))
}

pub(super) fn css(RGBColor(red, green, blue): RGBColor) -> String {
    format!("rgb({red},{green},{blue})")
}

pub(super) struct Chart {
    size: (u32, u32),
    axes: [Axis; 2],
    series: Vec<Series>,
    shaded: Option<[f64; 2]>,
    square: bool,
    /// Values that the vertical axis covers, whatever the series are.
    spanned: Vec<f64>,
    /// Whether the caller gave the horizontal axis its ends and ticks.
    shares_axis: bool,
}

impl Chart {
    pub fn new(size: (u32, u32), x: &str, y: &str) -> Self {
        Self {
            size,
            axes: [x, y].map(|label| Axis { label: label.to_owned(), ..Axis::default() }),
            series: Vec::new(),
            shaded: None,
            square: false,
            spanned: Vec::new(),
            shares_axis: false,
        }
    }

    /// A chart on a horizontal axis that it shares with other charts.
    pub fn over(size: (u32, u32), axis: Axis, y: &str) -> Self {
        let mut chart = Self { shares_axis: true, ..Self::new(size, "", y) };
        chart.axes[0] = axis;
        chart
    }

    /// Chooses which axes are logarithmic. It must be called before any series is added.
    pub fn logarithmic(mut self, x: bool, y: bool) -> Self {
        self.axes[0].logarithmic = x;
        self.axes[1].logarithmic = y;
        self
    }

    /// Uses the same scale on both axes, as a Nyquist plot needs.
    pub fn square(self) -> Self {
        Self { square: true, ..self }
    }

    /// Makes the vertical axis cover at least this interval.
    pub fn spanning(self, interval: [f64; 2]) -> Self {
        Self { spanned: interval.map(|end| self.axes[1].place(end)).to_vec(), ..self }
    }

    /// Tints an interval of the horizontal axis.
    pub fn shade(self, interval: [f64; 2]) -> Self {
        Self { shaded: Some(interval.map(|end| self.axes[0].place(end))), ..self }
    }

    /// Adds a series. An empty label keeps it out of the legend. A point that is not finite breaks a line.
    pub fn add(
        mut self,
        label: &str,
        mark: Mark,
        colour: RGBColor,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let points: Vec<_> = points.into_iter().map(|(x, y)| (self.axes[0].place(x), self.axes[1].place(y))).collect();
        if !points.is_empty() {
            self.series.push(Series { label: label.to_owned(), mark, colour, points });
        }
        self
    }

    fn legend(&self) -> String {
        let entry = |series: &Series| {
            let colour = css(series.colour);
            let style = match series.mark {
                Mark::Line | Mark::Hairline | Mark::Whiskers => format!("border-top:2px solid {colour}"),
                Mark::Highlight => format!("height:7px;background:{colour};opacity:0.45"),
                Mark::Dashed => format!("border-top:2px dashed {colour}"),
                Mark::Dots => format!("width:7px;height:7px;border-radius:50%;background:{colour}"),
                Mark::Bars | Mark::Area => format!(
                    "height:9px;background:{colour};opacity:{}",
                    if series.mark == Mark::Area { 0.3 } else { 1.0 }
                ),
            };
            format!("<span><i style=\"{style}\"></i>{}</span>", escape(&series.label))
        };
        self.series.iter().filter(|series| !series.label.is_empty()).map(entry).collect()
    }

    pub fn render(mut self) -> Result<String> {
        let points = || {
            self.series
                .iter()
                .flat_map(|series| &series.points)
                .filter(|point| point.0.is_finite() && point.1.is_finite())
        };
        let has = |mark: Mark| self.series.iter().any(|series| series.mark == mark);
        if !self.shares_axis {
            self.axes[0]
                .cover(points().map(|point| point.0), if has(Mark::Dots) || has(Mark::Bars) { 0.03 } else { 0.0 });
        }
        let zero = (has(Mark::Bars) || self.square).then_some(0.0);
        self.axes[1].cover(points().map(|point| point.1).chain(zero).chain(self.spanned.iter().copied()), 0.06);
        let pixels = [self.size.0 - LEFT_LABELS - 3 * MARGIN, self.size.1 - BOTTOM_LABELS - 2 * MARGIN].map(f64::from);
        if self.square {
            let scale = range((0..2).map(|k| (self.axes[k].ends[1] - self.axes[k].ends[0]) / pixels[k])).1;
            self.axes.iter_mut().zip(pixels).for_each(|(axis, pixels)| axis.ends[1] = axis.ends[0] + scale * pixels);
        }
        if !self.shares_axis {
            self.axes[0].choose_ticks((pixels[0] / 48.0).min(10.0) as u32);
        }
        self.axes[1].choose_ticks((pixels[1] / 35.0) as u32);
        let [bottom, top] = self.axes[1].ends;
        figure(self.size, self.axes.clone(), &self.legend(), |canvas| {
            canvas.draw_series(
                self.shaded.map(|[from, to]| Rectangle::new([(from, bottom), (to, top)], SKY.mix(0.14).filled())),
            )?;
            self.series.iter().try_for_each(|series| series.paint(canvas))
        })
    }
}

impl Series {
    fn paint(&self, canvas: &mut Canvas) -> Drawn {
        let colour = self.colour;
        for run in self.points.split(|point| !point.0.is_finite() || !point.1.is_finite()).filter(|run| !run.is_empty())
        {
            let points = || run.iter().copied();
            match self.mark {
                Mark::Line => canvas.draw_series(LineSeries::new(points(), colour.stroke_width(5)))?,
                Mark::Highlight => {
                    canvas.draw_series(LineSeries::new(points(), colour.mix(0.45).stroke_width(8 * SCALE)))?
                }
                Mark::Hairline => canvas.draw_series(LineSeries::new(points(), colour.stroke_width(SCALE)))?,
                Mark::Dashed => {
                    canvas.draw_series(DashedLineSeries::new(points(), 6 * SCALE, 4 * SCALE, colour.stroke_width(5)))?
                }
                Mark::Dots => canvas.draw_series(points().map(|point| Circle::new(point, 8, colour.filled())))?,
                Mark::Area => canvas.draw_series([Polygon::new(run, colour.mix(0.25).filled())])?,
                Mark::Whiskers => {
                    canvas.draw_series(run.chunks(2).map(|ends| PathElement::new(ends, colour.stroke_width(SCALE))))?
                }
                Mark::Bars => {
                    let half = 0.43 * run.get(1).map_or(1.0, |next| next.0 - run[0].0);
                    canvas.draw_series(
                        points().map(|(x, y)| Rectangle::new([(x - half, 0.0), (x + half, y)], colour.filled())),
                    )?
                }
            };
        }
        Ok(())
    }
}
