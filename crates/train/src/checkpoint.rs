//! The state of a fit as bytes, with the work that it has spent. JSON holds every finite `f64` exactly.

use hamfit_solve::Budget;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, Observer};

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Spent {
    spent: f64,
}

/// One object with the keys of both parts.
#[derive(Serialize)]
struct Checkpoint<'a, S> {
    #[serde(flatten)]
    spent: Spent,
    #[serde(flatten)]
    state: &'a S,
}

/// The state in `bytes`, if there are any. The `budget` goes back to where it was then.
pub fn resumed<S: DeserializeOwned>(
    bytes: Option<&[u8]>,
    budget: &Budget<'_>,
) -> Result<Option<S>, Error> {
    let Some(bytes) = bytes else {
        return Ok(None);
    };
    let Spent { spent } = serde_json::from_slice(bytes).map_err(|_| Error::Checkpoint)?;
    budget.resume(spent);
    serde_json::from_slice(bytes).map_err(|_| Error::Checkpoint)
}

/// Offers `state` to the observer.
pub fn offer_checkpoint(observer: &mut dyn Observer, budget: &Budget<'_>, state: &impl Serialize) {
    // Work that the signal cut short is not what an unbroken run would have done.
    if budget.stop().is_set() {
        return;
    }
    let spent = Spent {
        spent: budget.spent(),
    };
    observer.checkpoint(&|| serde_json::to_vec(&Checkpoint { spent, state }).unwrap_or_default());
}
