//! What all reports draw with.

use hamfit_report::Plot;

use crate::Error;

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
