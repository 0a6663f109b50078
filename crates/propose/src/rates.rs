//! Which column is the rate of change of which.

use hamfit_prepare::{NEAR_ONE, known_factor, spread_out};

use crate::Channels;
use crate::grid::Grid;
use crate::statistics::mean;

/// The rows over which a change is compared with an integral. Longer spans average more noise.
const LAGS: [usize; 3] = [1, 2, 5];
/// The most places at which they are compared.
const PLACES: usize = 1500;
/// The share of the variance that may be left if the units explain the factor. Noise and smoothers leave some.
const LOOSE: f64 = 0.2;
/// Else the match must be close, since any two swings a quarter of a period apart match somewhat.
const TIGHT: f64 = 0.03;

/// How plausible a factor between a rate and a change is, the likeliest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Units {
    Same,
    Known,
    Unknown,
    Reversed,
}

/// dq/dt = `factor` × v.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Link {
    pub(crate) q: usize,
    pub(crate) v: usize,
    pub(crate) factor: f64,
    pub(crate) units: Units,
    /// The share of the variance that is left.
    misfit: f64,
}

/// The changes and the integrals of each column, for each lag.
pub(crate) struct Rates<'a> {
    channels: Channels<'a>,
    changes: Vec<[Vec<f64>; LAGS.len()]>,
    integrals: Vec<[Vec<f64>; LAGS.len()]>,
}

/// The factor in `a` ≈ factor × `b`, and the share of the variance that it leaves.
fn proportion(a: &[f64], b: &[f64]) -> Option<(f64, f64)> {
    let [mut ab, mut aa, mut bb] = [0.0; 3];
    for (a, b) in a.iter().zip(b).filter(|(a, b)| (*a + *b).is_finite()) {
        ab += a * b;
        aa += a * a;
        bb += b * b;
    }
    let misfit = 1.0 - ab / aa * ab / bb;
    misfit
        .is_finite()
        .then(|| ((aa / bb).sqrt().copysign(ab), misfit))
}

impl<'a> Rates<'a> {
    pub(crate) fn new(channels: Channels<'a>, grid: &Grid) -> Self {
        // An odd count does not fall in step with runs of two rows.
        let count = if grid.len() > PLACES {
            PLACES | 1
        } else {
            grid.len()
        };
        let integral = |x: &[f64], lag: usize| {
            grid.local(0, lag, |n, h| {
                h * (x[n..=n + lag].iter().sum::<f64>() - (x[n] + x[n + lag]) / 2.0)
            })
        };
        let each = |value: &dyn Fn(&[f64], usize) -> Vec<f64>| {
            grid.columns
                .iter()
                .map(|x| LAGS.map(|lag| spread_out(&value(x, lag), count)))
                .collect()
        };
        Self {
            channels,
            changes: each(&|x, lag| grid.changes(x, lag)),
            integrals: each(&integral),
        }
    }

    /// The link, if `v` is the rate of change of `q`.
    pub(crate) fn link(&self, q: usize, v: usize) -> Option<Link> {
        if q == v || self.channels.share_unit(q, v) {
            return None;
        }
        let tries =
            (0..LAGS.len()).filter_map(|k| proportion(&self.changes[q][k], &self.integrals[v][k]));
        let (factor, misfit) = tries.min_by(|(_, a), (_, b)| a.total_cmp(b))?;
        let units = match factor {
            ..0.0 => Units::Reversed,
            _ if !self.channels.is_timed => Units::Unknown,
            _ if NEAR_ONE.contains(&factor) => Units::Same,
            _ if known_factor(factor).is_some() => Units::Known,
            _ => Units::Unknown,
        };
        let most = if units == Units::Same { LOOSE } else { TIGHT };
        (misfit < most).then_some(Link {
            q,
            v,
            factor,
            units,
            misfit,
        })
    }

    /// Links among `columns`, in which each has at most one rate, and is that of at most one.
    ///
    /// A swing is its own velocity's rate too, but for the sign. So the likeliest links are made first, and
    /// no less likely one may turn their positions into rates.
    pub(crate) fn links(&self, columns: &[usize]) -> Vec<Link> {
        let pairs = columns
            .iter()
            .flat_map(|&q| columns.iter().map(move |&v| (q, v)));
        let mut candidates: Vec<Link> = pairs.filter_map(|(q, v)| self.link(q, v)).collect();
        candidates.sort_by(|a, b| a.units.cmp(&b.units).then(a.misfit.total_cmp(&b.misfit)));
        let mut links: Vec<Link> = Vec::new();
        for link in candidates {
            let rate_of = |q: usize| links.iter().find(|other| other.q == q).map(|other| other.v);
            let is_taken = links
                .iter()
                .any(|other| other.q == link.q || other.v == link.v);
            let closes_ring =
                std::iter::successors(Some(link.v), |&j| rate_of(j)).any(|j| j == link.q);
            let demotes = links
                .iter()
                .any(|other| other.q == link.v && other.units < link.units);
            // A steady drive keeps in step with the acceleration too, but in other units.
            let is_drive = link.units > Units::Known
                && links
                    .iter()
                    .any(|other| other.v == link.q && other.units <= Units::Known);
            if !is_taken && !closes_ring && !demotes && !is_drive {
                links.push(link);
            }
        }
        links
    }
}

/// Whether `a` is the acceleration of `q`, in the same units.
pub(crate) fn is_acceleration(grid: &Grid, q: usize, a: usize) -> bool {
    let [x, rate] = [q, a].map(|j| &grid.columns[j]);
    let offset = mean(rate);
    LAGS.into_iter().any(|lag| {
        let bend = grid.local(lag, lag, |n, _| x[n + lag] - 2.0 * x[n] + x[n - lag]);
        let weight = |n: usize, m: usize| (lag - n.abs_diff(m)) as f64;
        let impulse = grid.local(lag, lag, |n, h| {
            h * h
                * (n - lag..=n + lag)
                    .map(|m| weight(n, m) * (rate[m] - offset))
                    .sum::<f64>()
        });
        proportion(&bend, &impulse)
            .is_some_and(|(factor, misfit)| NEAR_ONE.contains(&factor) && misfit < LOOSE)
    })
}
