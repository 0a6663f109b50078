//! A few pairs at a time, stored so that SIMD lanes run across the pairs.

use hamfit_core::{Images, States, Vector};

/// The most pairs in a batch. Their values then stay in the first cache.
pub(crate) const BATCH: usize = 128;

/// Two bodies, by their numbers.
pub(crate) type Pair = [u32; 2];

/// The rows of a [`Table`]: U′, U″, and then ∂U′/∂θ for some of the potential's parameters.
pub(crate) const SLOPE: usize = 0;
pub(crate) const CURVATURE: usize = 1;
pub(crate) const FIRST_SOURCE: usize = 2;

/// The values at each distance of a batch.
#[derive(Default)]
pub(crate) struct Table {
    pub(crate) rows: States,
    /// For a spline, the parameter that each distance's first source belongs to. For a formula that is the first.
    pub(crate) offsets: Vec<usize>,
    pub(crate) scratch: States,
}

/// One number for each pair.
pub(crate) type Lane = [f64; BATCH];

/// The pairs of a batch that are within range. There are as many as `distances`.
pub(crate) struct Batch {
    pub(crate) pairs: [Pair; BATCH],
    /// xᵢ − xⱼ, axis by axis.
    pub(crate) separations: [Lane; 3],
    squares: Lane,
    pub(crate) distances: States,
    pub(crate) table: Table,
}

impl Default for Batch {
    fn default() -> Self {
        Self {
            pairs: [[0; 2]; BATCH],
            separations: [[0.0; BATCH]; 3],
            squares: [0.0; BATCH],
            distances: States::default(),
            table: Table::default(),
        }
    }
}

impl Batch {
    /// Takes those of `pairs` that are within `range`. One whose distance is not a number stays, and so shows.
    #[inline(always)]
    pub(crate) fn gather(
        &mut self,
        pairs: &[Pair],
        x: &[Vector],
        images: Option<Images>,
        range: f64,
    ) {
        let mut count = pairs.len().min(BATCH);
        let [dx, dy, dz] = &mut self.separations;
        for n in 0..count {
            let (a, b) = (&x[pairs[n][0] as usize], &x[pairs[n][1] as usize]);
            self.pairs[n] = pairs[n];
            dx[n] = a[0] - b[0];
            dy[n] = a[1] - b[1];
            dz[n] = a[2] - b[2];
        }
        if let Some(images) = images {
            for n in 0..count {
                [dx[n], dy[n], dz[n]] = images.nearest([dx[n], dy[n], dz[n]]);
            }
        }
        for n in 0..count {
            self.squares[n] = dx[n] * dx[n] + dy[n] * dy[n] + dz[n] * dz[n];
        }
        if range.is_finite() {
            let all = std::mem::take(&mut count);
            for n in 0..all {
                let square = self.squares[n];
                let to = count % BATCH;
                self.pairs[to] = self.pairs[n];
                self.squares[to] = square;
                dx[to] = dx[n];
                dy[to] = dy[n];
                dz[to] = dz[n];
                // No branch: whether a pair is in range cannot be predicted.
                count += 1 - usize::from(square > range * range);
            }
        }
        self.distances.reshape(1, count);
        for (r, square) in self.distances.as_mut_slice().iter_mut().zip(&self.squares) {
            *r = square.sqrt();
        }
    }
}
