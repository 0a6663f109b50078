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

impl Grid {
    /// The `side` × `side` points of a grid over two ranges, in the order in which `new` takes values.
    pub fn points(x: (f64, f64), y: (f64, f64), side: usize) -> Vec<(f64, f64)> {
        let at = |range: (f64, f64), n: usize| range.0 + (range.1 - range.0) * n as f64 / (side - 1) as f64;
        (0..side * side).map(|n| (at(x, n % side), at(y, n / side))).collect()
    }

    /// The grid with one value for each of [`points`](Self::points).
    pub fn new(x: (f64, f64), y: (f64, f64), values: Vec<f64>) -> Self {
        Self { x, y, side: values.len().isqrt(), values }
    }

    pub(crate) fn samples(&self) -> Vec<(f64, f64, f64)> {
        Self::points(self.x, self.y, self.side)
            .into_iter()
            .zip(&self.values)
            .map(|((x, y), &value)| (x, y, value))
            .collect()
    }

    /// Half the size of a cell.
    pub(crate) fn half_cell(&self) -> Point {
        let cells = 2.0 * (self.side - 1) as f64;
        ((self.x.1 - self.x.0) / cells, (self.y.1 - self.y.0) / cells)
    }

    /// The pieces of the contour at `level`, by marching squares.
    pub(crate) fn contour(&self, level: f64) -> Vec<[Point; 2]> {
        let (samples, side, mut pieces) = (self.samples(), self.side, Vec::new());
        for n in (0..side * (side - 1)).filter(|n| n % side + 1 < side) {
            let corners = [n, n + 1, n + side + 1, n + side].map(|n| samples[n]);
            let crossing = |k: usize| {
                let (a, b) = (corners[k], corners[(k + 1) % 4]);
                let share = (level - a.2) / (b.2 - a.2);
                ((a.2 < level) != (b.2 < level)).then_some((a.0 + share * (b.0 - a.0), a.1 + share * (b.1 - a.1)))
            };
            if corners.iter().all(|corner| corner.2.is_finite()) {
                pieces.extend((0..4).filter_map(crossing).collect::<Vec<_>>().as_chunks::<2>().0);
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
        let grid = Grid::new(range, range, Grid::points(range, range, 60).iter().map(|(x, y)| x * x + y * y).collect());
        let length: f64 = grid.contour(1.0).iter().map(|[a, b]| (a.0 - b.0).hypot(a.1 - b.1)).sum();
        assert!((length - std::f64::consts::TAU).abs() < 0.01);
    }
}
