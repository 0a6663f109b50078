//! The first rows of a run, in which an input that acts late has values that were never recorded.

use crate::{Prepared, Rows};

impl Prepared {
    /// Leaves out the rows that follow the start of their run by less than the longest delay, as far as a window remains.
    pub fn skip_unknown_inputs(&mut self) {
        let series = &self.recording.series;
        let delay = series.delays.iter().copied().fold(0.0, f64::max);
        let starts: Vec<usize> = series.data.runs().map(|rows| rows.start).collect();
        let skip = |rows: &mut Rows| {
            let first = starts[starts.partition_point(|&start| start <= rows.start) - 1];
            let known_from = series.time(first) + delay;
            while series.time(rows.start) < known_from && rows.len() > series.fewest_intervals() + 2
            {
                rows.start += 1;
            }
        };
        let all = [
            &mut self.recording.training,
            &mut self.tuning,
            &mut self.test,
            &mut self.stretches,
        ];
        all.into_iter().flatten().for_each(skip);
    }
}
