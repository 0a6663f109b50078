//! The report's plots of the law: maps of H, and the rates of states without inertia.

use hamfit_assess::analysis::Region;
use hamfit_core::Error;

use super::{Report, SHOWN};
use crate::figures::{GREY, draw};
use crate::{Grid, Mark, Page, Plot};

/// The points along each side of a map, and along a curve.
const MAP_POINTS: usize = 48;
const CURVE_POINTS: usize = 200;
const CONTOURS: usize = 10;

/// The range of coordinate `i` that is drawn.
fn range(region: &Region, i: usize) -> (f64, f64) {
    let [low, high] = region.ranges[i];
    match region.turns[i] {
        Some(turn) if high - low > turn => {
            (region.center[i] - turn / 2.0, region.center[i] + turn / 2.0)
        }
        _ => (low, high),
    }
}

/// The measured state whose coordinates, but for `a` and `b`, are nearest the middle of the data. The model's own signals follow it.
fn central_point(region: &Region, a: usize, b: usize) -> Vec<f64> {
    let landmarks = &region.landmarks;
    let distance = |k: &usize| {
        let others = (0..landmarks.dim()).filter(|&i| i != a && i != b);
        others
            .map(|i| ((landmarks.row(i)[*k] - region.center[i]) / region.spreads[i]).powi(2))
            .sum::<f64>()
    };
    let nearest = (0..landmarks.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
    [&landmarks.point(nearest.unwrap_or(0))[..], &region.settings].concat()
}

impl Report<'_> {
    /// The maps of H, or of the rates if there is no energy. They are drawn about measured states, so the model must have kept some.
    pub(super) fn add_maps(&self, page: &mut Page) -> Result<(), Error> {
        let Some(region) = &self
            .model
            .region()
            .ok()
            .filter(|own| !own.landmarks.is_empty())
        else {
            return Ok(());
        };
        let d = region.positions;
        if d == 0 {
            page.heading("The rates of change").paragraph(
                "The law is known only near the dots. States that a figure does not show are held at one measured state.",
            );
            let shown = self.shown().into_iter();
            page.figures(&draw(
                shown.map(|(i, other)| self.rate_plot(region, i, other)),
            )?);
            return Ok(());
        }
        page.heading("The energy function").paragraph(
            "H is known only near the dots. Coordinates that a map does not show are held at one measured state.",
        );
        let planes = (0..d.min(SHOWN))
            .map(|i| (i, d + i))
            .chain((d > 1).then_some((0, 1)));
        let energy = |point: &[f64]| self.model.energy(point)[0];
        page.figures(&draw(
            planes.map(|(a, b)| self.contours(region, "H", a, b, energy)),
        )?);
        Ok(())
    }

    /// The contours of `value` over the coordinates `a` and `b`.
    fn contours(
        &self,
        region: &Region,
        name: &str,
        a: usize,
        b: usize,
        value: impl Fn(&[f64]) -> f64,
    ) -> Plot {
        let mut point = central_point(region, a, b);
        let mut values: Vec<f64> = Vec::new();
        for (x, y) in Grid::points(range(region, a), range(region, b), MAP_POINTS) {
            point[a] = x;
            point[b] = y;
            values.push(value(&point));
        }
        // A singularity would use up the whole colour scale.
        let mut sorted: Vec<f64> = values.iter().copied().filter(|h| h.is_finite()).collect();
        sorted.sort_by(f64::total_cmp);
        let floor = sorted
            .get(sorted.len() / 100)
            .map_or(f64::MIN, |low| low - 0.2 * (sorted[sorted.len() / 2] - low));
        for h in values.iter_mut().filter(|h| **h < floor) {
            *h = floor;
        }
        let landmarks = &region.landmarks;
        let seen = (0..landmarks.len())
            .map(|k| (landmarks.row(a)[k], landmarks.row(b)[k]))
            .collect();
        let grid = Grid::new(range(region, a), range(region, b), values);
        let plot = Plot::new(
            &format!("Contours of {name}"),
            &self.label(a),
            &self.label(b),
        )
        .map(name, false, grid, CONTOURS);
        plot.series("fitted states", Mark::Dots, 1, seen)
    }

    /// The rate of state `i`, over it and an `other`, which is the same if there is only one.
    fn rate_plot(&self, region: &Region, i: usize, other: usize) -> Plot {
        let name = format!("d({})/dt", self.name(i));
        let rate = |point: &[f64]| self.model.rates(point)[i];
        if i != other {
            return self.contours(region, &name, i.min(other), i.max(other), rate);
        }
        let (low, high) = range(region, i);
        let mut point = central_point(region, i, i);
        let mut curve = Vec::new();
        for n in 0..=CURVE_POINTS {
            point[i] = low + (high - low) * n as f64 / CURVE_POINTS as f64;
            curve.push((point[i], rate(&point)));
        }
        Plot::new(
            &format!("The rate of {}", self.name(i)),
            &self.label(i),
            &name,
        )
        .series("", Mark::Line, GREY, vec![(low, 0.0), (high, 0.0)])
        .series("", Mark::Line, 0, curve)
    }
}
