//! What the model fails to carry from one window to the next.
//!
//! With the model held fixed, each window gets the initial state that fits it best. Where two meet,
//! the state jumps. The jump is the impulse of the forces that the model lacks, and noise.

use hamfit_core::{States, short_way};
use hamfit_prepare::{Rows, median, spread_out};
use hamfit_train::Forecast;

use super::Case;
use crate::{Assessable, FittedNoise, Subject};

/// The most jumps, and the most rows in their windows together.
const MOST_JUMPS: usize = 1500;
const MOST_ROWS: usize = 100_000;
/// A row costs the cube of the dimension. This much of that takes a few seconds, and is exceeded only for so few jumps. A large
/// state needs fewer, since each has an entry for every coordinate.
const MOST_WORK: usize = 200_000_000;
const FEW_JUMPS: usize = 64;
/// Within this many spreads, a force of low degree is much the same.
const NEAR: f64 = 0.4;

/// The meeting of two windows.
pub(super) struct Jump {
    /// The rows of both, and the one that they share.
    pub(super) rows: Rows,
    pub(super) row: usize,
    pub(super) run: usize,
    /// The time over which the jump built up.
    pub(super) span: f64,
    /// The observed state at the end of the first window, and at the start of the second.
    pub(super) before: Vec<f64>,
    pub(super) after: Vec<f64>,
}

/// Jumps in the fitted data, in the order of its rows.
pub(super) struct Jumps(pub(super) Vec<Jump>);

impl Jumps {
    /// Between windows of about `time_scales`.
    pub(super) fn new(case: &Case<'_, impl Assessable>, time_scales: f64) -> Self {
        let recording = case.recording;
        let series = &recording.series;
        let intervals = ((time_scales * recording.time_scale() / recording.interval()).ceil()
            as usize)
            .max(series.fewest_intervals());
        let mut meetings: Vec<[Rows; 2]> = Vec::new();
        let mut pairs = Vec::new();
        for stretch in &recording.training {
            let windows = series.windows(
                std::slice::from_ref(stretch),
                intervals.min(stretch.len() / 2),
            );
            meetings.extend(windows.array_windows().cloned());
            if stretch.len() == 2
                && !(0..series.dim).any(|i| series.is_hidden(i))
                && stretch.clone().all(|n| series.is_complete(n))
            {
                pairs.push(stretch.clone());
            }
        }
        let longest = meetings
            .iter()
            .map(|[first, _]| first.len())
            .max()
            .unwrap_or(1);
        let affordable = (MOST_WORK / (2 * longest * series.dim.pow(3))).max(FEW_JUMPS);
        let most = MOST_JUMPS.min(MOST_ROWS / longest).min(affordable);
        let meetings = spread_out(&meetings, most);
        let mut windows = meetings.concat();
        windows.dedup();

        let model = &case.outcome.model;
        let noise = FittedNoise::new(case.outcome);
        let forecaster = Subject::new(case.outcome, &noise, case.integrator).forecaster(recording);
        let paths = forecaster.fit(&windows);
        let path = |rows: &Rows| {
            let Forecast { states, .. } =
                &paths[windows.partition_point(|other| other.start < rows.start)];
            states.chunks(model.coordinates().width())
        };
        let run_starts: Vec<usize> = series.data.runs().map(|rows| rows.start).collect();
        let mut jumps = Vec::new();
        let mut add = |rows: Rows, row: usize, before: &[f64], after: &[f64]| {
            let run = run_starts.partition_point(|&start| start <= row) - 1;
            let span = series.time(row) - series.time(rows.start);
            jumps.push(Jump {
                rows,
                row,
                run,
                span,
                before: before[..model.coordinates().dim()].to_vec(),
                after: after[..model.coordinates().dim()].to_vec(),
            });
        };
        for [first, second] in &meetings {
            if let (Some(before), Some(after)) = (path(first).next_back(), path(second).next()) {
                add(first.start..second.end, second.start, before, after);
            }
        }
        // A run of two rows has no second window but its last row.
        if meetings.is_empty() && !pairs.is_empty() {
            for Forecast { rows, states, .. } in forecaster.run(&pairs, MOST_JUMPS) {
                if let Some(before) = states.chunks(model.coordinates().width()).next_back() {
                    add(
                        rows.clone(),
                        rows.end - 1,
                        before,
                        series.data.row(rows.end - 1),
                    );
                }
            }
        }
        Self(jumps)
    }

    /// How alike the jumps are at nearby states. Noise gives zero, and a missing term of the energy nearly one.
    /// `None` if the states lie too far apart to tell.
    pub(super) fn neighbour_correlation(&self, case: &Case<'_, impl Assessable>) -> Option<f64> {
        let model = &case.outcome.model;
        let dim = model.coordinates().dim();
        let distance = |a: &Jump, b: &Jump| {
            let gap = |i: usize| {
                short_way(a.after[i] - b.after[i], model.coordinates().turn(i)) / model.spreads()[i]
            };
            (0..dim).map(|i| gap(i).powi(2)).sum::<f64>()
        };
        let mut distances = Vec::new();
        let mut product = 0.0;
        let mut norm = f64::MIN_POSITIVE;
        for own in &self.0 {
            // Jumps that share a window share its noise.
            let apart = self.0.iter().filter(|other| {
                other.rows.end <= own.rows.start || own.rows.end <= other.rows.start
            });
            let Some((distance, nearest)) = apart
                .map(|other| (distance(own, other), other))
                .min_by(|(a, _), (b, _)| a.total_cmp(b))
            else {
                continue;
            };
            distances.push(distance);
            for i in 0..dim {
                product += own.size(case, i) * nearest.size(case, i);
                norm += (own.size(case, i).powi(2) + nearest.size(case, i).powi(2)) / 2.0;
            }
        }
        (median(distances)? < NEAR * NEAR).then_some(product / norm)
    }

    /// One observed state of each jump, as canonical states with their signals.
    pub(super) fn canonical(
        &self,
        case: &Case<'_, impl Assessable>,
        side: impl Fn(&Jump) -> &[f64],
    ) -> States {
        let model = &case.outcome.model;
        let series = &case.recording.series;
        let points: Vec<f64> = self
            .0
            .iter()
            .flat_map(|jump| [side(jump), &series.signals(jump.row)].concat())
            .collect();
        model.canonical(&States::from_points(
            model.coordinates().dim() + series.signal_count(),
            &points,
        ))
    }
}

impl Jump {
    /// The jump of coordinate `i`, in spreads.
    pub(super) fn size(&self, case: &Case<'_, impl Assessable>, i: usize) -> f64 {
        let model = &case.outcome.model;
        short_way(self.after[i] - self.before[i], model.coordinates().turn(i)) / model.spreads()[i]
    }
}
