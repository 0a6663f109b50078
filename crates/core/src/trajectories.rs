//! Measured motion.

use std::ops::Range;

/// A named value for each row of some [`Trajectories`]. NaN marks a row without one.
#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    /// Its name.
    pub name: String,
    /// Its values.
    pub values: Vec<f64>,
}

/// Runs of timed measurements. NaN marks a value that was not measured.
#[derive(Debug, Clone, PartialEq)]
pub struct Trajectories {
    dim: usize,
    times: Vec<f64>,
    values: Vec<f64>,
    starts: Vec<usize>,
}

impl Trajectories {
    /// An empty set whose rows will hold `dim` values.
    pub fn new(dim: usize) -> Self {
        Self {
            dim,
            times: Vec::new(),
            values: Vec::new(),
            starts: vec![0],
        }
    }

    /// Makes the next row the first of a new run.
    pub fn start_run(&mut self) {
        if self.starts.last() != Some(&self.times.len()) {
            self.starts.push(self.times.len());
        }
    }

    /// Appends a row to the current run.
    ///
    /// # Panics
    /// If `row` does not hold `dim` values.
    pub fn push(&mut self, time: f64, row: &[f64]) {
        assert_eq!(
            row.len(),
            self.dim,
            "a row must hold one value for each coordinate"
        );
        self.times.push(time);
        self.values.extend_from_slice(row);
    }

    /// The number of values in a row.
    #[inline]
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The time of every row.
    #[inline]
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The time of every row, to write.
    pub fn times_mut(&mut self) -> &mut [f64] {
        &mut self.times
    }

    /// The values of row `n`.
    #[inline]
    pub fn row(&self, n: usize) -> &[f64] {
        &self.values[n * self.dim..][..self.dim]
    }

    /// The values of row `n`, to write.
    #[inline]
    pub fn row_mut(&mut self, n: usize) -> &mut [f64] {
        &mut self.values[n * self.dim..][..self.dim]
    }

    /// The same rows with `dim` values each, of which number i in row n is `value(n, i)`.
    pub fn with_values(&self, dim: usize, value: impl Fn(usize, usize) -> f64) -> Self {
        let mut values = Vec::with_capacity(dim * self.times.len());
        for n in 0..self.times.len() {
            values.extend((0..dim).map(|i| value(n, i)));
        }
        Self {
            dim,
            times: self.times.clone(),
            values,
            starts: self.starts.clone(),
        }
    }

    /// The same rows with only their first `dim` values.
    pub fn leading(&self, dim: usize) -> Self {
        self.with_values(dim, |n, i| self.row(n)[i])
    }

    /// The rows of each run.
    pub fn runs(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        let ends = self.starts[1..].iter().copied().chain([self.times.len()]);
        self.starts
            .iter()
            .zip(ends)
            .map(|(&start, end)| start..end)
            .filter(|run| !run.is_empty())
    }
}

/// A time without the noise of rounding: 0.3, not 0.30000000000000004.
pub fn tidy(time: f64) -> f64 {
    format!("{time:.14e}").parse::<f64>().unwrap_or(time) + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn empty_runs_are_not_listed() {
        let mut data = Trajectories::new(1);
        for length in [0, 2, 0, 1, 0] {
            data.start_run();
            for n in 0..length {
                data.push(f64::from(n), &[0.0]);
            }
        }
        assert_eq!(data.runs().collect::<Vec<_>>(), [0..2, 2..3]);
    }
}
