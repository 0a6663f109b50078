//! Which of two fits of one file is the better. Only the rows that were fitted count, so that the grade stays a test.

use crate::fit::Training;
use crate::flags::Flags;
use crate::{Columns, Data, Grade, Model, Options};

/// ln of the odds that decide between two laws for the same rows: 20 to 1.
const DECISIVE: f64 = 3.0;
/// Forecasts are clearly better if they miss by less than this share of what the others do.
const CLEARLY: f64 = 0.7;

/// One fit of a file.
pub(super) struct Entry {
    pub(super) model: Model,
    /// How it does on the rows that it was fitted to. Bodies that share a potential have no rivals, and lack it.
    pub(super) training: Option<Training>,
    /// Whether such a potential leaves a misfit that friction could cause.
    pub(super) bodies_lack_force: bool,
    pub(super) data: Data,
    pub(super) columns: Columns,
    pub(super) options: Options,
    pub(super) flags: Flags,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Better,
    Equal,
    Worse,
}

impl Entry {
    /// Whether it is a good law of angles, which a fit with these `columns` and `options` would only make more general.
    pub(super) fn is_good_special_case(&self, columns: &Columns, options: &Options) -> bool {
        self.columns == *columns
            && self.options.angles.len() > options.angles.len()
            && self.training.is_some_and(|own| own.grade == Grade::Good)
    }

    /// Whether a fit with these `columns` and `options` would have its very angles, and so differ only in their unit.
    pub(super) fn has_angles_of(&self, columns: &Columns, options: &Options) -> bool {
        self.columns == *columns
            && !options.angles.is_empty()
            && self.options.angles == options.angles
    }

    pub(super) fn is_poor(&self) -> bool {
        self.training.is_some_and(|own| own.grade == Grade::Poor)
    }

    /// Whether it is a poor law that a fit with these `columns` and `options` would only make more special. Within one turn it
    /// could have imitated any law of angles, so such a law fails too.
    pub(super) fn is_poor_general_case(&self, columns: &Columns, options: &Options) -> bool {
        self.columns == *columns
            && self.options.angles.len() <= options.angles.len()
            && self.is_poor()
    }

    pub(super) fn leaves_only_noise(&self) -> bool {
        self.training.is_some_and(|own| !own.lacks_force)
    }

    /// Whether this brief fit gives reason to think that a full one could beat `best`.
    pub(super) fn is_promising_beside(&self, best: &Self) -> bool {
        let both = self.training.zip(best.training);
        self.leaves_only_noise() || both.is_some_and(|(own, theirs)| own.share < theirs.share)
    }

    pub(super) fn misses_its_rows(&self) -> bool {
        self.training
            .is_some_and(|own| [Grade::Fair, Grade::Poor].contains(&own.grade))
    }

    pub(super) fn forecasts_better_than(&self, other: &Self) -> bool {
        let both = self.training.zip(other.training);
        both.is_some_and(|(own, theirs)| own.share < CLEARLY * theirs.share)
    }

    /// ln of the odds for this law against `other`, if both account for the very same values.
    fn log_odds(&self, other: &Self) -> Option<f64> {
        let (own, theirs) = self.training.zip(other.training)?;
        let is_comparable = self.columns == other.columns && own.rows == theirs.rows;
        Some(own.log_evidence? - theirs.log_evidence?).filter(|_| is_comparable)
    }

    /// How this rival stands beside the `best` so far, which the brief fits found likelier. Other columns are other
    /// quantities to forecast, and the fewer the easier. So a rival with other columns wins only where `best` fails.
    pub(super) fn standing_beside(&self, best: &Self) -> Standing {
        if let Some(odds) = self.log_odds(best) {
            return match odds {
                DECISIVE.. => Standing::Better,
                _ if odds > -DECISIVE => Standing::Equal,
                _ => Standing::Worse,
            };
        }
        let may_win =
            self.columns == best.columns || (best.misses_its_rows() && !self.misses_its_rows());
        if may_win && self.forecasts_better_than(best) {
            Standing::Better
        } else if best.forecasts_better_than(self) {
            Standing::Worse
        } else {
            Standing::Equal
        }
    }
}
