//! Every law that was fitted to one set of windows, and which of them the walk has yet to go on from.

use hamfit_train::Evidence;
use serde::{Deserialize, Serialize};

use crate::{Fitted, Space};

/// A law is known by its place in the archive.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Archive<L = hamfit_model::Law> {
    /// The laws, in the order in which they were first fitted.
    pub laws: Vec<Fitted<L>>,
    /// The laws that moves are yet to be tried from, and those that they were.
    open: Vec<usize>,
    closed: Vec<usize>,
}

impl<L> Default for Archive<L> {
    fn default() -> Self {
        Self {
            laws: Vec::new(),
            open: Vec::new(),
            closed: Vec::new(),
        }
    }
}

impl<L> Archive<L> {
    /// The place of the law with the same parts as `law`.
    pub fn find(&self, space: &impl Space<Law = L>, law: &L) -> Option<usize> {
        self.laws
            .iter()
            .position(|known| space.is_same(&known.law, law))
    }

    /// Adds a law, and returns its place. Of two fits of the same parts the closer is kept.
    pub fn add(&mut self, space: &impl Space<Law = L>, fitted: Fitted<L>) -> usize {
        let Some(n) = self.find(space, &fitted.law) else {
            self.laws.push(fitted);
            return self.laws.len() - 1;
        };
        if self.laws[n].evidence.log_noise_ratio(&fitted.evidence) < 0.0 {
            self.laws[n] = fitted;
        }
        n
    }

    /// A law that fails in windows where another does not is no rival to it.
    fn contenders(&self) -> impl Iterator<Item = usize> {
        let fewest = self.laws.iter().map(|fitted| fitted.lost).min();
        (0..self.laws.len()).filter(move |&n| Some(self.laws[n].lost) == fewest)
    }

    /// Whether a law fits closer than that at `place`, and is out of the running only because its flow fails somewhere.
    pub(crate) fn has_hindered_rival(&self, place: usize) -> bool {
        let own = &self.laws[place];
        self.laws.iter().any(|other| {
            other.lost > own.lost && own.evidence.log_noise_ratio(&other.evidence) < 0.0
        })
    }

    /// The evidence of the law that fits closest. There must be some law.
    pub fn reference(&self) -> &Evidence {
        let log_noise_ratio = |n: usize| {
            self.laws[0]
                .evidence
                .log_noise_ratio(&self.laws[n].evidence)
        };
        let closest = self
            .contenders()
            .min_by(|&a, &b| log_noise_ratio(a).total_cmp(&log_noise_ratio(b)));
        &self.laws[closest.unwrap_or(0)].evidence
    }

    /// The places of the laws, the best first.
    pub fn ranking(&self, space: &impl Space<Law = L>) -> Vec<usize> {
        let mut places: Vec<usize> = (0..self.laws.len()).collect();
        if let Some(reference) = (!places.is_empty()).then(|| self.reference()) {
            let score = |fitted: &Fitted<L>| space.score(fitted, reference);
            let scores: Vec<f64> = self.laws.iter().map(score).collect();
            places.sort_by(|&a, &b| {
                let by_losses = self.laws[a].lost.cmp(&self.laws[b].lost);
                by_losses.then(scores[a].total_cmp(&scores[b]))
            });
        }
        places
    }

    /// The best of `places`.
    pub(crate) fn best_of(&self, space: &impl Space<Law = L>, places: &[usize]) -> Option<usize> {
        let mut ranking = self.ranking(space).into_iter();
        ranking.find(|n| places.contains(n))
    }

    /// Lets the walk go on from the law at `place`, even if that is not the best.
    pub fn open(&mut self, place: usize) {
        self.open.push(place);
    }

    /// Marks the moves from the law at `place` as tried.
    pub fn close(&mut self, place: usize) {
        self.closed.push(place);
    }

    /// Takes that back.
    pub(crate) fn reopen(&mut self, place: usize) {
        self.closed.retain(|&closed| closed != place);
        self.open(place);
    }

    pub(crate) fn is_closed(&self, place: usize) -> bool {
        self.closed.contains(&place)
    }

    /// The best law whose moves are untried, among the winner and those that are open.
    pub(crate) fn next(&mut self, space: &impl Space<Law = L>) -> Option<usize> {
        self.open.extend(self.ranking(space).first());
        self.open.retain(|place| !self.closed.contains(place));
        self.best_of(space, &self.open)
    }
}
