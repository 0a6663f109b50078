//! The best-first walk through a space of laws.
//!
//! From the best law whose moves are untried, one move after another is fitted until one scores better. A law counts only after
//! such a fit, and none is fitted twice.

use crate::{Archive, Space};

type Law<W> = <<W as Walk>::Space as Space>::Law;

/// A space of laws, with a way to fit them and to propose one from another.
pub trait Walk {
    /// The laws.
    type Space: Space;
    /// A fit that those of similar laws can start from.
    type Fit;
    /// What ends a step.
    type Error;

    /// The space, and the laws so far.
    fn archive(&self) -> (&Self::Space, &Archive<Law<Self>>);

    /// The same, to change the latter.
    fn archive_mut(&mut self) -> (&Self::Space, &mut Archive<Law<Self>>);

    /// Whether more fits may be begun.
    fn has_work_left(&self) -> bool;

    /// The fit of the law at `place`.
    fn revisit(&mut self, place: usize) -> Result<Self::Fit, Self::Error>;

    /// The laws that may be better than that of `fit`, the most promising first.
    fn moves(&mut self, fit: &Self::Fit) -> Result<Vec<Law<Self>>, Self::Error>;

    /// Fits `law` from the start that `beside` gives, and adds it to the archive. Returns the place of the best law that this led
    /// to, or `None` if it has no fit.
    fn try_move(
        &mut self,
        law: &Law<Self>,
        beside: &Self::Fit,
    ) -> Result<Option<usize>, Self::Error>;

    /// Looks further from the winner at `place`, once none of its moves is better. Returns the place of a better law.
    fn look_further(
        &mut self,
        _place: usize,
        _fit: &Self::Fit,
    ) -> Result<Option<usize>, Self::Error> {
        Ok(None)
    }

    /// The place of the best law, if any was fitted.
    fn winner(&self) -> Option<usize> {
        let (space, archive) = self.archive();
        archive.ranking(space).first().copied()
    }

    /// Whether the law at the place `challenger` scores better than that at `holder`.
    fn is_better(&self, challenger: usize, holder: usize) -> bool {
        let (space, archive) = self.archive();
        challenger != holder && archive.best_of(space, &[challenger, holder]) == Some(challenger)
    }

    /// The place of the law to go on from.
    fn next_place(&mut self) -> Option<usize> {
        let (space, archive) = self.archive_mut();
        archive.next(space)
    }

    /// Tries the moves from the law at `place`, and opens the first better law.
    fn step(&mut self, place: usize) -> Result<(), Self::Error> {
        self.archive_mut().1.close(place);
        let better = first_better(self, place)?;
        let has_tried_all = self.has_work_left();
        let (_, archive) = self.archive_mut();
        if let Some(better) = better {
            archive.open(better);
        }
        if !has_tried_all {
            archive.reopen(place);
        }
        Ok(())
    }

    /// Takes steps until no law is open, or the work ends.
    fn run(&mut self) -> Result<(), Self::Error> {
        while self.has_work_left()
            && let Some(place) = self.next_place()
        {
            self.step(place)?;
        }
        Ok(())
    }
}

fn first_better<W: Walk + ?Sized>(walk: &mut W, place: usize) -> Result<Option<usize>, W::Error> {
    let fit = walk.revisit(place)?;
    for law in walk.moves(&fit)? {
        let (space, archive) = walk.archive();
        let mut next = archive.find(space, &law);
        if next.is_none() {
            next = walk.try_move(&law, &fit)?;
        }
        if next.is_some_and(|next| walk.is_better(next, place)) {
            return Ok(next);
        }
    }
    if walk.winner() == Some(place) {
        return walk.look_further(place, &fit);
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use hamfit_train::{Evidence, Residuals, Trace};

    use super::*;
    use crate::Fitted;

    /// A law is the degree of a polynomial, and costs ten for each.
    struct Degrees;

    impl Space for Degrees {
        type Law = usize;

        fn is_same(&self, a: &usize, b: &usize) -> bool {
            a == b
        }

        fn price(&self, degree: &usize, _: &Evidence) -> f64 {
            10.0 * *degree as f64
        }
    }

    /// Each degree up to the third halves the residual, and each further one gains less than its price.
    #[derive(Default)]
    struct Cubic {
        archive: Archive<usize>,
        fits: Vec<usize>,
    }

    impl Walk for Cubic {
        type Space = Degrees;
        type Fit = usize;
        type Error = ();

        fn archive(&self) -> (&Degrees, &Archive<usize>) {
            (&Degrees, &self.archive)
        }

        fn archive_mut(&mut self) -> (&Degrees, &mut Archive<usize>) {
            (&Degrees, &mut self.archive)
        }

        fn has_work_left(&self) -> bool {
            true
        }

        fn revisit(&mut self, place: usize) -> Result<usize, ()> {
            Ok(self.archive.laws[place].law)
        }

        fn moves(&mut self, degree: &usize) -> Result<Vec<usize>, ()> {
            Ok(vec![degree.saturating_sub(1), degree + 1])
        }

        fn try_move(&mut self, &law: &usize, _: &usize) -> Result<Option<usize>, ()> {
            self.fits.push(law);
            let residuals = Residuals {
                count: 1000.0,
                deviation: 0.5_f64.powi(law.min(3) as i32) * 0.999_f64.powi(law as i32),
                motion: 1.0,
            };
            let trace = Trace {
                share: 0.0,
                gain: 1.0,
            };
            let fitted = Fitted {
                law,
                evidence: Evidence::of_residuals(&[residuals], 1.0, trace),
                lost: 0,
            };
            Ok(Some(self.archive.add(&Degrees, fitted)))
        }
    }

    #[test]
    fn it_ends_at_the_true_degree_from_either_side_and_fits_no_law_twice() {
        for (seed, fits) in [(0, vec![0, 1, 2, 3, 4]), (5, vec![5, 4, 3, 2])] {
            let mut walk = Cubic::default();
            walk.try_move(&seed, &seed).unwrap();
            walk.run().unwrap();
            assert_eq!(walk.archive.laws[walk.winner().unwrap()].law, 3);
            assert_eq!(walk.fits, fits);
        }
    }
}
