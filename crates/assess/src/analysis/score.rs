//! Forecasts of another recording, for one model or for rivals side by side.

use hamfit_core::{Error, ErrorKind, Stop, Trajectories, short_way};
use hamfit_data::Dataset;
use serde::Serialize;

use crate::provenance::{is_all_of, seen_rows};
use crate::{Fitted, Following, Score};

/// A piece of a recording on which rivals are compared has this many time scales after its lead: about a period.
const PIECE_SPAN: f64 = 6.0;
/// The most pieces. The odds are long decided by then.
const MOST_PIECES: usize = 400;

/// How well a model forecasts a recording.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Scorecard {
    /// For each measured column, the error of a free run over each whole run, and the standard deviation of the column.
    pub scores: Vec<Score>,
    /// The rows at the start of each run that set its state, and are not scored.
    pub lead: usize,
    /// The rows that are scored.
    pub rows: usize,
    /// In a comparison, its odds against the best model, which has 1.
    pub odds: Option<f64>,
    /// What to know about the figures.
    pub notes: Vec<String>,
}

/// The scores of a free run after `lead` rows of each run of `data`, and the count of the rows scored.
fn free_run(
    model: &dyn Fitted,
    data: &Dataset,
    lead: usize,
    stop: &Stop<'_>,
) -> Result<(Vec<Score>, usize), Error> {
    let following = Following {
        lead: Some(lead),
        ..Following::default()
    };
    let followed = model.follow(data, following, stop)?;
    let rows: Vec<usize> = data
        .trajectories
        .runs()
        .flat_map(|rows| rows.skip(lead))
        .collect();
    if rows.is_empty() {
        return Err(Error::data(format!(
            "no run has more rows than the lead of {lead}; lower --lead"
        ))
        .within(&data.files));
    }
    let names = model.followed_columns();
    let mut scores = Vec::new();
    let (values, columns) = model.measured_in(data);
    for (j, (name, turn)) in columns.into_iter().take(values.dim()).enumerate() {
        let Some(k) = names.iter().position(|own| *own == name) else {
            continue;
        };
        let measured = |n: usize| values.row(n)[j];
        let known: Vec<usize> = rows
            .iter()
            .copied()
            .filter(|&n| measured(n).is_finite())
            .collect();
        let Some(&first) = known.first() else {
            continue;
        };
        let mean = |value: &dyn Fn(usize) -> f64| {
            known.iter().map(|&n| value(n)).sum::<f64>() / known.len() as f64
        };
        let offset = |n: usize| short_way(measured(n) - measured(first), turn);
        let middle = mean(&offset);
        scores.push(Score {
            column: name,
            error: mean(&|n| short_way(followed[n].values[k] - measured(n), turn).powi(2)).sqrt(),
            motion: mean(&|n| (offset(n) - middle).powi(2)).sqrt(),
            noise: None,
            diverged: false,
        });
    }
    Ok((scores, rows.len()))
}

/// The errors with which `model` runs freely over each run of `data`, from a state that is fitted to `lead` rows.
pub fn score(
    model: &dyn Fitted,
    data: &Dataset,
    lead: Option<usize>,
    stop: &Stop<'_>,
) -> Result<Scorecard, Error> {
    let lead = lead.unwrap_or_else(|| model.usual_lead(data)).max(1);
    let (scores, rows) = free_run(model, data, lead, stop)?;
    let is_seen = seen_rows(data, model.known()).contains(&true);
    let note = "The model was fitted to some of these rows, so they do not test it.";
    Ok(Scorecard {
        scores,
        lead,
        rows,
        odds: None,
        notes: is_seen.then(|| note.to_owned()).into_iter().collect(),
    })
}

/// `data` with its runs cut into pieces of `length` rows, and the count of those. What is left over goes with the last.
fn in_pieces(data: &Dataset, length: usize) -> (Dataset, usize) {
    let whole = &data.trajectories;
    let mut pieces = Trajectories::new(whole.dim());
    for rows in whole.runs() {
        for n in rows.clone() {
            if n == rows.start
                || ((n - rows.start).is_multiple_of(length) && n + length <= rows.end)
            {
                pieces.start_run();
            }
            pieces.push(whole.times()[n], whole.row(n));
        }
    }
    let count = pieces.runs().count();
    let mut data = data.clone();
    data.trajectories = pieces;
    (data, count)
}

/// ln of the likelihood of each model's forecasts of short pieces, up to a constant. The errors within a piece are
/// much alike, so each piece counts as one normal error of unknown size for each column that all models forecast.
fn by_forecasts(
    entries: &[(&dyn Fitted, &Dataset)],
    lead: usize,
    stop: &Stop<'_>,
) -> Result<Vec<f64>, Error> {
    let (model, data) = entries[0];
    let times = data.trajectories.times();
    let interval = crate::measurements::usual_interval(data);
    let scale = entries
        .iter()
        .map(|(own, _)| own.time_scale())
        .fold(model.time_scale(), f64::max);
    let length =
        (lead + (PIECE_SPAN * scale / interval).ceil() as usize).max(times.len() / MOST_PIECES);
    let mut all: Vec<Option<Vec<Score>>> = Vec::new();
    let mut looks = 0;
    for (model, data) in entries {
        let (pieces, count) = in_pieces(data, length);
        looks = count;
        all.push(match free_run(*model, &pieces, lead, stop) {
            Err(error) if error.kind() == ErrorKind::Diverged => None,
            other => Some(other?.0),
        });
    }
    let is_shared = |score: &&Score| {
        all.iter()
            .flatten()
            .all(|own| own.iter().any(|own| own.column == score.column))
    };
    let mut likelihoods = Vec::new();
    for scores in &all {
        let Some(scores) = scores else {
            likelihoods.push(f64::NEG_INFINITY);
            continue;
        };
        let shared: Vec<f64> = scores
            .iter()
            .filter(is_shared)
            .map(|score| score.error.max(f64::MIN_POSITIVE).ln())
            .collect();
        if shared.is_empty() {
            return Err(Error::usage(
                "the models have no measured column in common, so they cannot be compared",
            ));
        }
        likelihoods.push(-(looks as f64) * shared.iter().sum::<f64>() / shared.len() as f64);
    }
    Ok(likelihoods)
}

/// The scorecard of each model on one recording as it reads that, with the odds between them.
pub fn compare(
    entries: &[(&dyn Fitted, &Dataset)],
    lead: Option<usize>,
    stop: &Stop<'_>,
) -> Result<Vec<Scorecard>, Error> {
    let usual = entries
        .iter()
        .map(|(model, data)| model.usual_lead(data))
        .max();
    let lead = usual
        .map(|usual| lead.unwrap_or(usual))
        .ok_or_else(|| Error::usage("give the models to compare"))?;
    let mut cards = Vec::new();
    for (model, data) in entries {
        cards.push(match score(*model, data, Some(lead), stop) {
            Err(error) if error.kind() == ErrorKind::Diverged => Scorecard {
                scores: Vec::new(),
                lead,
                rows: 0,
                odds: None,
                notes: vec!["Its free run diverges.".to_owned()],
            },
            other => other?,
        });
    }
    // On the rows that they were fitted to, the model with more constants always forecasts better.
    let (first, first_data) = entries[0];
    let evidence = |(model, data): &(&dyn Fitted, &Dataset)| {
        let is_alike = data.names == first_data.names
            && model.summary().row_counts().fitted == first.summary().row_counts().fitted;
        model
            .log_evidence()
            .filter(|_| is_alike && is_all_of(data, model.known()))
    };
    let evidences: Option<Vec<f64>> = entries.iter().map(evidence).collect();
    let how = if evidences.is_some() {
        "The odds are those of the evidence of each fit, which charges for each constant."
    } else {
        "The odds come from forecasts of about one period, each counted as one measurement."
    };
    let likelihoods = evidences.map_or_else(|| by_forecasts(entries, lead, stop), Ok)?;
    let best = likelihoods
        .iter()
        .copied()
        .fold(f64::NEG_INFINITY, f64::max);
    for (card, likelihood) in cards.iter_mut().zip(likelihoods) {
        card.odds = best.is_finite().then(|| (likelihood - best).exp());
        card.notes.push(how.to_owned());
    }
    Ok(cards)
}
