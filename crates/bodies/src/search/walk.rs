//! The search's walk, with the windows of bodies as its way to fit.

use std::rc::Rc;

use hamfit_pairs::Law;
use hamfit_search::{Archive, Walk};

use super::space::Laws;
use crate::fitter::{Fitted, Fitter};

/// Proposes laws from one that is fitted.
pub(super) type Moves<'a> = &'a mut dyn FnMut(&Laws, &Fitted) -> Vec<Law>;

/// A walk by one kind of move.
pub(super) struct Search<'a, 'b> {
    fitter: &'a Fitter<'b>,
    laws: Laws,
    archive: Archive<Law>,
    moves: Option<Moves<'a>>,
    /// The fit that the walk began from, or else the latest one of a winner. Passes are too large to keep them all.
    best: Rc<Fitted>,
    /// The last fit that was added.
    latest: Option<Rc<Fitted>>,
}

/// A law that was fitted before cannot be fitted again, as when the work has run out.
pub(super) struct Lost;

impl<'a, 'b> Search<'a, 'b> {
    /// One whose laws are fitted from the start that `near` gives. That is not among them.
    pub(super) fn beside(fitter: &'a Fitter<'b>, near: Fitted) -> Self {
        Self {
            laws: Laws::new(fitter, &near.weights),
            fitter,
            archive: Archive::default(),
            moves: None,
            best: Rc::new(near),
            latest: None,
        }
    }

    /// One that has `fitted` as its first law.
    pub(super) fn from(fitter: &'a Fitter<'b>, fitted: Fitted) -> Self {
        let mut search = Self::beside(fitter, fitted);
        search.archive.add(&search.laws, search.entry(&search.best));
        search
    }

    pub(super) fn laws(&self) -> &Laws {
        &self.laws
    }

    pub(super) fn best(&self) -> &Fitted {
        &self.best
    }

    /// What the archive keeps of `fitted`.
    fn entry(&self, fitted: &Fitted) -> hamfit_search::Fitted<Law> {
        hamfit_search::Fitted {
            law: fitted.law.clone(),
            evidence: self.laws.evidence(&fitted.weights),
            lost: 0,
        }
    }

    /// Adds a law that is fitted already, and returns its place.
    pub(super) fn add(&mut self, fitted: Fitted) -> usize {
        let place = self.archive.add(&self.laws, self.entry(&fitted));
        if self.winner() == Some(place) && self.archive.laws[place].law == fitted.law {
            self.best = Rc::new(fitted);
        } else {
            self.latest = Some(Rc::new(fitted));
        }
        place
    }

    /// Fits `law` and adds it, if it has a fit.
    pub(super) fn seed(&mut self, law: Law) -> Option<usize> {
        let fitted = self.fitter.settle_near(law, &self.best)?;
        Some(self.add(fitted))
    }

    /// Lets the walk go on from the law at `place`, and not from the first.
    pub(super) fn go_on_from(&mut self, place: usize) {
        self.archive.close(0);
        self.archive.open(place);
    }

    /// The fit of the winner so far. It is the one that the walk began from if no other can be had.
    pub(super) fn finish(mut self) -> Fitted {
        let winner = self.winner().and_then(|place| self.revisit(place).ok());
        let fitted = winner.unwrap_or_else(|| Rc::clone(&self.best));
        // With its other owners gone, the fit need not be copied.
        drop(self);
        Rc::unwrap_or_clone(fitted)
    }

    /// The same, once none of the `moves` leads to a better law.
    pub(super) fn finish_by(mut self, moves: Moves<'a>) -> Fitted {
        self.moves = Some(moves);
        while self.run().is_err() {}
        self.finish()
    }
}

impl Walk for Search<'_, '_> {
    type Space = Laws;
    type Fit = Rc<Fitted>;
    type Error = Lost;

    fn archive(&self) -> (&Laws, &Archive<Law>) {
        (&self.laws, &self.archive)
    }

    fn archive_mut(&mut self) -> (&Laws, &mut Archive<Law>) {
        (&self.laws, &mut self.archive)
    }

    fn has_work_left(&self) -> bool {
        !self.fitter.budget.is_over()
    }

    fn revisit(&mut self, place: usize) -> Result<Rc<Fitted>, Lost> {
        let law = &self.archive.laws[place].law;
        let mut kept = [&self.best].into_iter().chain(&self.latest);
        match kept.find(|fitted| fitted.law == *law) {
            Some(fitted) => Ok(Rc::clone(fitted)),
            None => self
                .fitter
                .settle_near(law.clone(), &self.best)
                .map(Rc::new)
                .ok_or(Lost),
        }
    }

    fn moves(&mut self, fit: &Rc<Fitted>) -> Result<Vec<Law>, Lost> {
        let proposed = self.moves.as_mut().map(|moves| moves(&self.laws, fit));
        Ok(proposed.unwrap_or_default())
    }

    fn try_move(&mut self, law: &Law, beside: &Rc<Fitted>) -> Result<Option<usize>, Lost> {
        let fitted = self.fitter.settle_near(law.clone(), beside);
        Ok(fitted.map(|fitted| self.add(fitted)))
    }
}

impl Fitter<'_> {
    /// Puts the fit of `law` in the place of `fitted`, if it scores better.
    pub(super) fn offer(&self, fitted: &mut Fitted, law: Law) {
        let mut search = Search::from(self, fitted.clone());
        search.seed(law);
        *fitted = search.finish();
    }
}
