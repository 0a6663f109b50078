//! A function of two variables on a grid, and its contours.

/// Values on a regular grid. NaN marks a place without one.
#[derive(Debug, Clone)]
pub struct Grid {
    x: (f64, f64),
    y: (f64, f64),
    side: usize,
    values: Vec<f64>,
}

pub(crate) type Point = (f64, f64);

/// A value at a point.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sample {
    pub(crate) x: f64,
    pub(crate) y: f64,
    pub(crate) value: f64,
}

impl Grid {
    /// The `side` × `side` points of a grid over two ranges, in the order in which `new` takes values.
    pub fn points(x: (f64, f64), y: (f64, f64), side: usize) -> Vec<(f64, f64)> {
        let at =
            |(low, high): (f64, f64), n: usize| low + (high - low) * n as f64 / (side - 1) as f64;
        (0..side * side)
            .map(|n| (at(x, n % side), at(y, n / side)))
            .collect()
    }

    /// The grid with one value for each of [`points`](Self::points).
    pub fn new(x: (f64, f64), y: (f64, f64), values: Vec<f64>) -> Self {
        Self {
            x,
            y,
            side: values.len().isqrt(),
            values,
        }
    }

    pub(crate) fn samples(&self) -> Vec<Sample> {
        Self::points(self.x, self.y, self.side)
            .into_iter()
            .zip(&self.values)
            .map(|((x, y), &value)| Sample { x, y, value })
            .collect()
    }

    /// Half the size of a cell.
    pub(crate) fn half_cell(&self) -> Point {
        let cells = 2.0 * (self.side - 1) as f64;
        [self.x, self.y]
            .map(|(low, high)| (high - low) / cells)
            .into()
    }

    /// The pieces of the contour at `level`, by marching squares.
    pub(crate) fn contour(&self, level: f64) -> Vec<[Point; 2]> {
        let samples = self.samples();
        let side = self.side;
        let mut pieces = Vec::new();
        for n in (0..side * (side - 1)).filter(|n| n % side + 1 < side) {
            let corners = [n, n + 1, n + side + 1, n + side].map(|n| samples[n]);
            let crossing = |k: usize| {
                let a = corners[k];
                let b = corners[(k + 1) % 4];
                let share = (level - a.value) / (b.value - a.value);
                ((a.value < level) != (b.value < level))
                    .then_some((a.x + share * (b.x - a.x), a.y + share * (b.y - a.y)))
            };
            if corners.iter().all(|corner| corner.value.is_finite()) {
                let crossings: Vec<Point> = (0..4).filter_map(crossing).collect();
                let (pairs, _) = crossings.as_chunks::<2>();
                pieces.extend(pairs);
            }
        }
        pieces
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_contour_of_a_bowl_is_a_circle() {
        let range = (-2.0, 2.0);
        let grid = Grid::new(
            range,
            range,
            Grid::points(range, range, 60)
                .iter()
                .map(|(x, y)| x * x + y * y)
                .collect(),
        );
        let length: f64 = grid
            .contour(1.0)
            .iter()
            .map(|[(x0, y0), (x1, y1)]| (x1 - x0).hypot(y1 - y0))
            .sum();
        assert!((length - std::f64::consts::TAU).abs() < 0.01);
    }
}
