//! First-order systems by the protocol of ODEBench, in hamfit and in PySINDy.

use std::path::Path;

use anyhow::{Context, Result};
use hamfit_core::significant;
use serde::Deserialize;
use serde_json::{Value, json};

use super::run_peer;
use crate::section::Section;
use crate::{Run, program};

/// The relative noise of the rows.
const NOISES: [f64; 2] = [0.0, 0.05];
/// A model generalises if its forecast from another start has an R² above this.
const PASS: f64 = 0.9;
/// The systems of a quick run.
const QUICK: usize = 3;

/// How one tool fared on one system.
#[derive(Deserialize)]
struct Attempt {
    /// `None` if its forecast ran away.
    r_squared: Option<f64>,
    seconds: f64,
}

impl Attempt {
    fn cells(&self) -> [String; 2] {
        let r_squared = self
            .r_squared
            .map_or("ran away".to_owned(), |r| significant(r, 3));
        [r_squared, significant(self.seconds, 2)]
    }
}

/// How many of `attempts` generalise, and their median and longest time.
fn tally<'a>(attempts: impl Iterator<Item = &'a Attempt> + Clone) -> [String; 3] {
    let passed = attempts
        .clone()
        .filter(|own| own.r_squared > Some(PASS))
        .count();
    let mut seconds: Vec<f64> = attempts.map(|own| own.seconds).collect();
    seconds.sort_by(f64::total_cmp);
    let shown = |place: usize| {
        seconds
            .get(place)
            .map_or(String::new(), |&x| significant(x, 2))
    };
    [
        format!("{passed} of {}", seconds.len()),
        shown(seconds.len() / 2),
        shown(seconds.len().saturating_sub(1)),
    ]
}

pub(crate) fn odebench(file: &Path, run: &Run) -> Result<Section> {
    let text = std::fs::read_to_string(file)
        .with_context(|| format!("{} cannot be read", file.display()))?;
    let mut systems: Vec<Value> = serde_json::from_str(&text)
        .with_context(|| format!("{} is no JSON list of systems", file.display()))?;
    systems.retain(|system| run.wants(&system["id"].to_string()));
    if run.quick {
        systems.truncate(QUICK);
    }
    let command = program("hamfit", "hamfit")?;
    let (mut totals, mut rows) = (Vec::new(), Vec::new());
    for noise in NOISES {
        let mut all: Vec<[Attempt; 2]> = Vec::new();
        // Without noise, every seed gives the same rows.
        for seed in 0..if noise > 0.0 { run.seeds } else { 1 } {
            let job =
                json!({ "command": command, "systems": systems, "noise": noise, "seed": seed });
            let attempts: Vec<[Attempt; 2]> = run_peer("sindy_odebench.py", &job)?;
            for (system, [own, peer]) in systems.iter().zip(&attempts) {
                let case = [
                    system["id"].to_string(),
                    noise.to_string(),
                    seed.to_string(),
                ];
                rows.push([&case[..], &own.cells(), &peer.cells()].concat());
            }
            all.extend(attempts);
        }
        for (k, tool) in ["hamfit", "PySINDy"].into_iter().enumerate() {
            let case = [noise.to_string(), tool.to_owned()];
            totals.push([&case[..], &tally(all.iter().map(|both| &both[k]))].concat());
        }
    }
    let mut section = Section::new("odebench", "First-order systems, beside PySINDy");
    section.table(
        "noise | tool | generalise | median seconds | longest",
        totals,
    );
    section.table(
        "system | noise | seed | hamfit: R² | seconds | PySINDy: R² | seconds",
        rows,
    );
    Ok(section)
}
