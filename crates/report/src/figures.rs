//! What all reports draw with.

use hamfit_core::Error;
use hamfit_data::Dataset;

use crate::{Mark, Plot};

/// The most dots in a figure. More hide each other.
pub(crate) const DOTS: usize = 2500;
/// The standard deviations within which 95% of a normal variable lies.
pub(crate) const NORMAL_95: f64 = 1.96;
pub(crate) const BLACK: usize = 6;
pub(crate) const GREY: usize = 7;

pub(crate) fn draw(plots: impl IntoIterator<Item = Plot>) -> Result<Vec<String>, Error> {
    plots
        .into_iter()
        .map(|plot| plot.to_svg().map_err(Error::usage))
        .collect()
}

/// Adds a line through (x, y, standard error), with a band where all errors are known.
pub(crate) fn banded(
    plot: Plot,
    label: &str,
    colour: usize,
    points: &[(f64, f64, Option<f64>)],
) -> Plot {
    let edge = |sign: f64| {
        points
            .iter()
            .map(move |&(x, y, error)| Some((x, y + sign * NORMAL_95 * error?)))
    };
    let outline: Option<Vec<(f64, f64)>> = edge(1.0).chain(edge(-1.0).rev()).collect();
    let plot = match outline {
        Some(outline) => plot.series("", Mark::Area, colour, outline),
        None => plot,
    };
    plot.series(
        label,
        Mark::Line,
        colour,
        points.iter().map(|&(x, y, _)| (x, y)).collect(),
    )
}

/// The labels of axes, with the units that the data gave.
pub(crate) struct Labels<'a>(pub(crate) &'a Dataset);

fn with_unit(name: &str, unit: &str) -> String {
    let has_it =
        name.trim_end_matches([')', ']']).ends_with(unit) && name.contains(['(', '[', '/']);
    if unit.is_empty() || has_it {
        name.to_owned()
    } else {
        format!("{name} ({unit})")
    }
}

impl Labels<'_> {
    fn unit(&self, column: &str) -> String {
        let dataset = self.0;
        let measured = |name: &str| {
            Some(
                dataset
                    .sources
                    .get(dataset.names.iter().position(|own| own == name)?)?
                    .written_unit
                    .as_str(),
            )
        };
        if let Some(unit) = measured(column) {
            return unit.to_owned();
        }
        if let Some((_, unit)) = dataset.signal_units.iter().find(|(name, _)| name == column) {
            return unit.clone();
        }
        let of_position = column
            .strip_suffix("_dot")
            .and_then(measured)
            .filter(|unit| !unit.is_empty() && !dataset.time_unit.is_empty());
        of_position
            .map(|unit| format!("{unit}/{}", dataset.time_unit))
            .unwrap_or_default()
    }

    /// `text`, with the unit of `column`.
    pub(crate) fn like(&self, text: &str, column: &str) -> String {
        with_unit(text, &self.unit(column))
    }

    /// `text`, with the unit of the time.
    pub(crate) fn timed(&self, text: &str) -> String {
        with_unit(text, &self.0.time_unit)
    }

    /// `text`, with the unit of a rate.
    pub(crate) fn per_time(&self, text: &str) -> String {
        match self.0.time_unit.as_str() {
            "" => text.to_owned(),
            unit => format!("{text} (1/{unit})"),
        }
    }

    /// In what unit the time and each of `columns` are, where the file says so.
    pub(crate) fn units(&self, columns: &[String]) -> Vec<String> {
        let all = columns
            .iter()
            .map(|name| (name.as_str(), self.unit(name)))
            .chain([("t", self.0.time_unit.clone())]);
        let stated = all.filter(|(name, unit)| !unit.is_empty() && !name.ends_with("_dot"));
        stated
            .take(hamfit_core::LISTED)
            .map(|(name, unit)| format!("{name} is in {unit}"))
            .collect()
    }

    /// The data in words, with the names of their files but not their folders.
    pub(crate) fn source(&self) -> String {
        let names: Vec<&str> = self
            .0
            .files
            .split(", ")
            .filter_map(|path| path.rsplit(['/', '\\']).next())
            .collect();
        format!("{} from {}", self.0.describe(), names.join(", "))
    }
}
