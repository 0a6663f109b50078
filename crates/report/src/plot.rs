//! One figure: lines, dots, and values shown by colour.

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::axis::Axis;
use crate::field::{Point, Sample};
use crate::{Error, Grid};

const WIDTH: u32 = 560;
const HEIGHT: u32 = 400;
const TYPEFACE: &str = "sans-serif";
const FONT: (&str, u32) = (TYPEFACE, 15);
/// A logarithmic colour scale spans at most this many powers of ten.
const DECADES: f64 = 3.5;
/// More dots than this are drawn smaller, so that they do not merge.
const CROWD: usize = 600;
const AREA_OPACITY: f64 = 0.25;
/// The colour-blind-safe palette of Okabe and Ito, then grey.
const PALETTE: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(160, 160, 160),
];
/// Samples of the viridis map of van der Walt and Smith.
const VIRIDIS: [[f64; 3]; 5] = [
    [68.0, 1.0, 84.0],
    [59.0, 82.0, 139.0],
    [33.0, 145.0, 140.0],
    [94.0, 201.0, 98.0],
    [253.0, 231.0, 37.0],
];

/// How a series is drawn.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mark {
    /// A line, broken where a point is not finite.
    Line,
    /// Small dots.
    Dots,
    /// A line with a large dot at each point.
    Joined,
    /// A translucent area, with the points as its outline.
    Area,
}

#[derive(Debug, Clone)]
struct Series {
    label: String,
    mark: Mark,
    colour: RGBColor,
    points: Vec<Point>,
}

#[derive(Debug, Clone)]
struct Colours {
    label: String,
    log: bool,
    samples: Vec<Sample>,
    /// Present if the samples fill a grid, with the number of contours to draw.
    grid: Option<(Grid, usize)>,
}

/// A figure under construction.
#[derive(Debug, Clone, Default)]
pub struct Plot {
    title: String,
    labels: [String; 2],
    log: [bool; 2],
    series: Vec<Series>,
    colours: Option<Colours>,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

fn viridis(share: f64) -> RGBColor {
    let place = 4.0 * share.clamp(0.0, 1.0);
    let low = (place as usize).min(3);
    let [r, g, b] = [0, 1, 2].map(|c| {
        (VIRIDIS[low][c] + (place - low as f64) * (VIRIDIS[low + 1][c] - VIRIDIS[low][c])) as u8
    });
    RGBColor(r, g, b)
}

fn plotted(x: f64, log: bool) -> f64 {
    if log { x.log10() } else { x }
}

impl Plot {
    /// An empty figure with labelled axes.
    pub fn new(title: &str, x: &str, y: &str) -> Self {
        Self {
            title: title.to_owned(),
            labels: [x.to_owned(), y.to_owned()],
            ..Self::default()
        }
    }

    /// Makes the horizontal axis logarithmic.
    pub fn log_x(mut self) -> Self {
        self.log[0] = true;
        self
    }

    /// Makes the vertical axis logarithmic.
    pub fn log_y(mut self) -> Self {
        self.log[1] = true;
        self
    }

    /// Adds a series in colour number `colour`, of which 6 is black and 7 grey. An empty label keeps it out of the legend.
    pub fn series(
        mut self,
        label: &str,
        mark: Mark,
        colour: usize,
        points: Vec<(f64, f64)>,
    ) -> Self {
        self.series.push(Series {
            label: label.to_owned(),
            mark,
            colour: PALETTE[colour % PALETTE.len()],
            points,
        });
        self
    }

    /// Adds dots (x, y, value) that are coloured by their value, and a colour bar.
    pub fn coloured(self, label: &str, log: bool, samples: Vec<(f64, f64, f64)>) -> Self {
        let samples = samples
            .into_iter()
            .map(|(x, y, value)| Sample { x, y, value })
            .collect();
        Self {
            colours: Some(Colours {
                label: label.to_owned(),
                log,
                samples,
                grid: None,
            }),
            ..self
        }
    }

    /// Adds a map with `contours` white contours, and a colour bar.
    pub fn map(self, label: &str, log: bool, grid: Grid, contours: usize) -> Self {
        Self {
            colours: Some(Colours {
                label: label.to_owned(),
                log,
                samples: grid.samples(),
                grid: Some((grid, contours)),
            }),
            ..self
        }
    }

    /// The SVG source.
    pub fn to_svg(&self) -> Result<String, Error> {
        let mut svg = String::new();
        let drawn =
            self.draw(&SVGBackend::with_string(&mut svg, (WIDTH, HEIGHT)).into_drawing_area());
        drawn.map_err(|cause| Error {
            title: self.title.clone(),
            cause: cause.to_string(),
        })?;
        Ok(svg
            .replace(" opacity=\"1\"", "")
            .replace(" stroke=\"none\"", "")
            .replace(" stroke-width=\"1\"", ""))
    }

    fn place(&self, (x, y): Point) -> Point {
        (plotted(x, self.log[0]), plotted(y, self.log[1]))
    }

    fn draw(&self, area: &Area<'_>) -> Drawn {
        area.fill(&WHITE)?;
        let body = area.titled(&self.title, (TYPEFACE, 18))?;
        let body = self.draw_legend(&body)?;
        let (body, bar) = body.split_horizontally(if self.colours.is_some() {
            WIDTH - 100
        } else {
            WIDTH
        });

        let samples = self
            .colours
            .iter()
            .flat_map(|colours| &colours.samples)
            .map(|sample| (sample.x, sample.y));
        let gridded = self
            .colours
            .as_ref()
            .is_some_and(|colours| colours.grid.is_some());
        let free = self
            .series
            .iter()
            .filter(|_| !gridded)
            .flat_map(|series| series.points.iter().copied());
        let points: Vec<Point> = samples
            .chain(free)
            .map(|point| self.place(point))
            .filter(|(x, y)| (x + y).is_finite())
            .collect();
        let margin = if gridded { 0.0 } else { 0.04 };
        let x = Axis::over(points.iter().map(|&(x, _)| x), self.log[0], margin);
        let y = Axis::over(points.iter().map(|&(_, y)| y), self.log[1], margin);
        // The name of the axis stands beside its numbers, each digit of which takes eight pixels.
        let room = 32 + 8 * y.label_length().max(5);
        let mut chart = ChartBuilder::on(&body)
            .margin(8)
            .margin_right(18)
            .x_label_area_size(42)
            .y_label_area_size(room as u32)
            .build_cartesian_2d(x, y)?;
        chart
            .configure_mesh()
            .bold_line_style(RGBColor(232, 232, 232))
            .label_style(FONT)
            .x_desc(&self.labels[0])
            .y_desc(&self.labels[1])
            .draw()?;

        if let Some(Colours {
            label,
            log,
            samples,
            grid,
        }) = &self.colours
        {
            let mut scale = Axis::over(
                samples.iter().map(|sample| plotted(sample.value, *log)),
                *log,
                0.0,
            );
            // An error that passes through zero would otherwise use up the scale.
            scale.low = if *log {
                scale.low.max(scale.high - DECADES)
            } else {
                scale.low
            };
            let shown = samples
                .iter()
                .filter(|sample| sample.value.is_finite())
                .map(|&Sample { x, y, value }| {
                    (x, y, viridis(scale.share(plotted(value, *log))).filled())
                });
            if let Some((grid, contours)) = grid {
                let (dx, dy) = grid.half_cell();
                chart.draw_series(shown.map(|(x, y, style)| {
                    Rectangle::new([(x - dx, y - dy), (x + 1.1 * dx, y + 1.1 * dy)], style)
                }))?;
                // Low levels lie closer, so that the wells are drawn too.
                let level = |n: usize| {
                    scale.low
                        + (scale.high - scale.low)
                            * ((n as f64 + 1.0) / (*contours as f64 + 1.0)).powf(1.6)
                };
                chart.draw_series(
                    (0..*contours)
                        .flat_map(|n| grid.contour(level(n)))
                        .map(|piece| PathElement::new(piece, WHITE)),
                )?;
            } else {
                chart.draw_series(shown.map(|(x, y, style)| Circle::new((x, y), 3, style)))?;
            }
            draw_bar(&bar, label, scale)?;
        }
        for Series {
            mark,
            colour,
            points,
            ..
        } in &self.series
        {
            let inside = |&(across, up): &Point| {
                (0.0..=1.0).contains(&x.share(across)) && (0.0..=1.0).contains(&y.share(up))
            };
            let points: Vec<Point> = points.iter().map(|&point| self.place(point)).collect();
            if *mark == Mark::Area {
                if points.iter().all(inside) {
                    chart.draw_series([Polygon::new(points, colour.mix(AREA_OPACITY))])?;
                }
                continue;
            }
            if *mark != Mark::Dots {
                chart.draw_series(
                    points
                        .split(|point| !inside(point))
                        .filter(|line| line.len() > 1)
                        .map(|line| PathElement::new(line, colour.stroke_width(2))),
                )?;
            }
            if *mark != Mark::Line {
                let radius = if *mark == Mark::Joined {
                    4
                } else if points.len() > CROWD {
                    1
                } else {
                    2
                };
                chart.draw_series(
                    points
                        .iter()
                        .filter(|point| inside(point))
                        .map(|&point| Circle::new(point, radius, colour.filled())),
                )?;
            }
        }
        area.present()
    }

    /// Draws the legend above the plot, where it hides nothing, and returns the area that is left.
    fn draw_legend<'a>(
        &self,
        area: &Area<'a>,
    ) -> Result<Area<'a>, DrawingAreaErrorKind<std::io::Error>> {
        const LEFT: i32 = 80;
        let mut x = LEFT;
        let mut y = -8;
        for series in self.series.iter().filter(|series| !series.label.is_empty()) {
            let width = 34 + 13 * series.label.chars().count() as i32 / 2;
            if y < 0 || x + width > WIDTH as i32 {
                x = LEFT;
                y += 18;
            }
            match series.mark {
                Mark::Dots => area.draw(&Circle::new((x + 10, y), 3, series.colour.filled()))?,
                Mark::Area => area.draw(&Rectangle::new(
                    [(x, y - 5), (x + 16, y + 5)],
                    series.colour.mix(AREA_OPACITY).filled(),
                ))?,
                _ => area.draw(&PathElement::new(
                    [(x, y), (x + 16, y)],
                    series.colour.stroke_width(3),
                ))?,
            }
            area.draw(&Text::new(series.label.as_str(), (x + 20, y - 5), FONT))?;
            x += width;
        }
        Ok(area.split_vertically(y + 8).1)
    }
}

fn draw_bar(area: &Area<'_>, label: &str, scale: Axis) -> Drawn {
    const BANDS: u32 = 48;
    let across = Axis::over([0.0, 1.0].into_iter(), false, 0.0);
    let mut chart = ChartBuilder::on(area)
        .margin_top(8)
        .margin_bottom(50)
        .margin_right(6)
        .right_y_label_area_size(76)
        .build_cartesian_2d(across, scale)?;
    chart
        .configure_mesh()
        .disable_mesh()
        .disable_x_axis()
        .label_style(FONT)
        .y_desc(label)
        .draw()?;
    let at = |n: u32| scale.low + (scale.high - scale.low) * f64::from(n) / f64::from(BANDS);
    chart.draw_series((0..BANDS).map(|n| {
        Rectangle::new(
            [(0.0, at(n)), (1.0, at(n + 1))],
            viridis(scale.share(at(n))).filled(),
        )
    }))?;
    Ok(())
}
