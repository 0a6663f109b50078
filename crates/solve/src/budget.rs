//! The work that a fit may do. Every loop of unknown length draws on it, and so sees the stop signal too.
//!
//! Work is counted in multiply-adds, since a limit by the clock would not give the same model twice. The count is a
//! whole number, so it does not depend on the order in which threads add to it.

use std::sync::atomic::{AtomicU64, Ordering};

use hamfit_core::Stop;

/// The multiply-adds that a core does in a second.
pub const CORE_SECOND: f64 = 2e10;

/// A limit on work, and what is spent of it.
#[derive(Debug)]
pub struct Budget<'a> {
    limit: f64,
    spent: AtomicU64,
    /// The budget that this one is a part of.
    whole: Option<&'a Budget<'a>>,
    stop: &'a Stop<'a>,
}

impl<'a> Budget<'a> {
    /// A budget of `limit` multiply-adds, which `stop` can end early.
    pub fn new(limit: f64, stop: &'a Stop<'a>) -> Self {
        Self {
            limit,
            spent: AtomicU64::new(0),
            whole: None,
            stop,
        }
    }

    /// A budget with this `share` of the limit. What it spends counts here too.
    pub fn part(&'a self, share: f64) -> Self {
        Self {
            whole: Some(self),
            ..Self::new(share * self.limit, self.stop)
        }
    }

    /// The limit.
    pub fn limit(&self) -> f64 {
        self.limit
    }

    /// The work so far.
    pub fn spent(&self) -> f64 {
        self.spent.load(Ordering::Relaxed) as f64
    }

    /// The same as a share of the limit.
    pub fn fraction(&self) -> f64 {
        self.spent() / self.limit
    }

    /// Counts `work` as done.
    pub fn spend(&self, work: f64) {
        let add = |spent: u64| Some(spent.saturating_add(work.ceil() as u64));
        _ = self
            .spent
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, add);
        if let Some(whole) = self.whole {
            whole.spend(work);
        }
    }

    /// Goes on from a checkpoint, at which this much was `spent`.
    pub fn resume(&self, spent: f64) {
        self.spent.store(spent as u64, Ordering::Relaxed);
    }

    /// The stop signal.
    pub fn stop(&self) -> &'a Stop<'a> {
        self.stop
    }

    /// Whether no new work is to be begun: the limit is reached, or the signal has come.
    pub fn is_over(&self) -> bool {
        self.fraction() >= 1.0 || self.stop.is_set()
    }

    /// Whether even work under way is to be dropped: the limit is reached, or the signal is overdue. Which of several
    /// threads sees that first is chance, so the results of all of them must be dropped.
    pub fn is_overdrawn(&self) -> bool {
        self.fraction() >= 1.0 || self.stop.is_overdue()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_part_has_its_own_limit_draws_on_the_whole_and_sees_the_signal() {
        let flag = AtomicBool::new(false);
        let stop = Stop::new(Some(&flag), Duration::from_secs(3600));
        let whole = Budget::new(100.0, &stop);
        let part = whole.part(0.25);
        part.spend(30.0);
        assert!(part.is_over() && !whole.is_over());
        assert_eq!(whole.fraction(), 0.3);
        flag.store(true, Ordering::Relaxed);
        assert!(whole.part(1.0).is_over() && !stop.is_overdue());
    }
}
