//! The reports of models, with figures as SVG and pages as one HTML file. Neither needs a font, a script or a network to be
//! made or shown, and all text is escaped.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod axis;
mod behaviour;
mod field;
mod figures;
mod math;
mod page;
mod plot;
mod sections;
mod statement;

pub use field::Grid;
pub use page::Page;
pub use plot::{Mark, Plot};
pub use sections::report;

/// A figure that could not be drawn.
#[derive(Debug, thiserror::Error)]
#[error("the figure `{title}` could not be drawn: {cause}")]
pub struct Error {
    title: String,
    cause: String,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_bad_values_are_left_out() {
        let name = "<script>&";
        let points = vec![(1.0, 1.0), (2.0, f64::NAN), (3.0, 0.0), (4.0, 10.0)];
        let plot = Plot::new(name, name, name)
            .log_y()
            .series(name, Mark::Line, 0, points)
            .coloured(name, false, vec![(1.0, 2.0, 3.0)]);
        let mut page = Page::new(name);
        page.heading(name)
            .paragraph(name)
            .code(name)
            .table(&[name], &[vec![name.to_owned()]])
            .figures(&[plot.to_svg().unwrap()]);
        let html = page.finish();
        assert!(
            !html.contains("<script")
                && !html.contains("NaN")
                && html.matches("&lt;script&gt;&amp;").count() >= 11,
            "{html}"
        );
    }
}
