//! What the model and its noise leave unexplained in rows that the fit never saw.

use hamfit_core::{Error, significant};
use hamfit_train::Innovations;

use super::Report;
use crate::figures::{DOTS, GREY, NORMAL_95, draw};
use crate::{Mark, Page, Plot};

/// The root mean square of `innovations`, and their correlation from one row to the next.
fn statistics(innovations: &Innovations) -> [f64; 2] {
    let mut count = 0.0;
    let mut squares = 0.0;
    let mut products = 0.0;
    for window in innovations {
        count += window.len() as f64;
        squares += window.iter().map(|z| z * z).sum::<f64>();
        products += window.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>();
    }
    [(squares / count).sqrt(), products / squares]
}

impl Report<'_> {
    fn innovation_plot(&self, i: usize) -> Plot {
        let all = self.examined.innovations[i].concat();
        let numbered = all.iter().enumerate().map(|(n, &z)| (n as f64, z));
        let points = numbered.step_by(all.len().div_ceil(DOTS)).collect();
        let level = |z: f64| vec![(0.0, z), (all.len() as f64, z)];
        Plot::new(
            &format!("Innovations of {}", self.name(i)),
            "unseen rows, in their order",
            "standard deviations",
        )
        .series("95% of white noise", Mark::Line, GREY, level(NORMAL_95))
        .series("", Mark::Line, GREY, level(-NORMAL_95))
        .series("", Mark::Dots, 0, points)
    }

    pub(super) fn add_innovations(&self, page: &mut Page) -> Result<(), Error> {
        let mut rows = Vec::new();
        let mut plots = Vec::new();
        for i in self.forecast_outputs() {
            let numbers = self.examined.innovations.get(i).map(statistics);
            if let Some([size, correlation]) =
                numbers.filter(|own| own.iter().all(|x| x.is_finite()))
            {
                let name = self.name(i).to_owned();
                rows.push(vec![
                    name,
                    significant(size, 3),
                    format!("{correlation:.2}"),
                ]);
                plots.push(self.innovation_plot(i));
            }
        }
        if rows.is_empty() {
            return Ok(());
        }
        page.heading("Innovations").paragraph(
            "An innovation is the part of a measurement that the model and its noise did not predict, in standard deviations. \
             If they explain everything, the innovations are white noise: their size is 1, and their correlation 0. A large random \
             force can whiten them for a wrong law too, so the verdict rests on the forecasts.",
        );
        page.table(&["column", "size", "correlation with the next row"], &rows);
        page.figures(&draw(plots)?);
        Ok(())
    }
}
