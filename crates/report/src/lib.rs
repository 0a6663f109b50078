//! Figures as SVG, and pages as one HTML file. Neither needs a font, a script or a network to be
//! made or shown, and all text is escaped.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod axis;
mod field;
mod page;
mod plot;

pub use field::Grid;
pub use page::Page;
pub use plot::{Mark, Plot};

/// A figure that could not be drawn.
#[derive(Debug, thiserror::Error)]
#[error("the figure `{title}` could not be drawn: {cause}")]
pub struct Error {
    title: String,
    cause: String,
}

/// `x` to `digits` significant digits, with an exponent only where that is shorter to read.
pub fn significant(x: f64, digits: usize) -> String {
    if x == 0.0 {
        return "0".to_owned();
    }
    let magnitude = x.abs().log10().floor();
    if (-3.0..digits.max(4) as f64).contains(&magnitude) {
        format!(
            "{x:.*}",
            (digits as f64 - 1.0 - magnitude).max(0.0) as usize
        )
    } else {
        format!("{x:.*e}", digits.saturating_sub(1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_their_significant_digits() {
        assert_eq!(
            [0.012345, -1234.5, 1.2345e-7, 0.0].map(|x| significant(x, 3)),
            ["0.0123", "-1234", "1.23e-7", "0"]
        );
    }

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
