//! The report of a model of the whole state: the data, H, forecasts, energy, residuals and a verdict.

mod innovations;
mod law;
mod plots;

use hamfit_assess::{Balance, Examination, Fitted, Seen};
use hamfit_core::{Error, listed, significant};
use hamfit_data::Dataset;
use plots::DRAWN_RUNS;

use crate::figures::{DOTS, Labels, draw};
use crate::outline::Outline;
use crate::{Mark, Page, Plot};

/// The most degrees of freedom that get figures.
const SHOWN: usize = 3;
/// The points of a line of energies. More would only draw the noise.
const ENERGIES: usize = 400;

struct Report<'a> {
    model: &'a dyn Fitted,
    examined: &'a Examination<'a>,
    labels: Labels<'a>,
}

/// The report of `model`, which was `examined` on `data`. Its fit has `seen` so much of that.
pub fn general_report(
    model: &dyn Fitted,
    examined: &Examination<'_>,
    data: &Dataset,
    seen: Seen,
) -> Result<String, Error> {
    let report = Report {
        model,
        examined,
        labels: Labels(data),
    };
    report.page(&Outline {
        summary: model.summary(),
        data,
        seen,
        assessment: &examined.assessment,
    })
}

fn add_balance(page: &mut Page, balance: &Balance, labels: &Labels<'_>) -> Result<(), Error> {
    page.heading("The balance of energy").paragraph(
        "The model in a free run under any recorded inputs, with each energy counted from the start. What the inputs \
         and the states without inertia supply is either stored in H or dissipated by the other forces.",
    );
    let parts = [
        ("supplied", &balance.supplied),
        ("dissipated", &balance.dissipated),
        ("stored", &balance.stored),
    ];
    let mut plot = Plot::new("Balance of energy", &labels.timed("time"), "energy");
    let mut totals = Vec::new();
    for (colour, (label, values)) in parts.into_iter().enumerate() {
        let points = balance.times.iter().copied().zip(values.iter().copied());
        plot = plot.series(
            label,
            Mark::Line,
            colour,
            points.step_by(values.len().div_ceil(DOTS)).collect(),
        );
        totals.push(significant(values[values.len() - 1], 3));
    }
    page.table(&parts.map(|(label, _)| label), &[totals]);
    page.figures(&draw([plot])?);
    Ok(())
}

impl Report<'_> {
    fn name(&self, i: usize) -> &str {
        self.examined.model.coordinates().output(i)
    }

    /// The outputs whose forecasts are drawn: the positions or, if those are not measured, what is.
    fn forecast_outputs(&self) -> Vec<usize> {
        let series = &self.examined.recording.series;
        let mut outputs: Vec<usize> = series.primary().collect();
        if series.has_hidden_position() {
            outputs = (0..series.width()).collect();
        }
        outputs.retain(|&i| !series.is_hidden(i));
        outputs.truncate(SHOWN);
        outputs
    }

    /// The maps of H, or of the rates if there is no energy.
    fn add_law(&self, page: &mut Page) -> Result<(), Error> {
        let d = self.examined.recording.series.positions;
        if d == 0 {
            page.heading("The rates of change").paragraph(
            "The law is known only near the dots. States that a figure does not show are held at one measured state.",
        );
            page.figures(&draw(
                self.shown()
                    .into_iter()
                    .map(|(i, other)| self.rate_plot(i, other)),
            )?);
            return Ok(());
        }
        page.heading("The energy function").paragraph(
        "H is known only near the dots. Coordinates that a map does not show are held at one measured state.",
    );
        let planes = (0..d.min(SHOWN))
            .map(|i| (i, d + i))
            .chain((d > 1).then_some((0, 1)));
        page.figures(&draw(planes.map(|(a, b)| self.energy_plot(a, b)))?);
        Ok(())
    }

    fn page(&self, outline: &Outline<'_>) -> Result<String, Error> {
        let d = self.examined.recording.series.positions;
        let columns = self.model.columns();
        let title = format!(
            "The law of {}",
            listed(if d == 0 { columns } else { &columns[..d] })
        );
        let mut page = outline.begin(&title, self.model);
        page.figures(&draw(self.data_plots())?);
        self.add_law(&mut page)?;
        crate::behaviour::add(&mut page, self.model, &self.labels)?;
        if !self.examined.forecasts.is_empty() {
            outline.add_scores(&mut page, "Residuals grow with time; a bend in their cloud shows something that the model lacks.");
            page.figures(&draw(
                self.forecast_outputs()
                    .into_iter()
                    .flat_map(|i| [self.forecast_plot(i), self.residual_plot(i)]),
            )?);
        }
        self.add_innovations(&mut page)?;

        if let Some(balance) = &self.examined.balance {
            add_balance(&mut page, balance, &self.labels)?;
            return Ok(page.finish());
        }
        if d == 0 {
            return Ok(page.finish());
        }
        page.heading("Energy over time").paragraph(
            "H of each measured state. Within a run it should stay level, or fall \
             steadily if there is friction.",
        );
        let plot = Plot::new("Energy over time", &self.labels.timed("time"), "H");
        let runs = hamfit_prepare::spread_out(&self.examined.stretches, DRAWN_RUNS);
        page.figures(&draw([
            self.lines(plot, &runs, ENERGIES, |y| self.model.energy(y)[0])
        ])?);
        Ok(page.finish())
    }
}
