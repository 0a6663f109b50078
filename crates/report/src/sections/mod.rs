//! The report of a model: a verdict, the law, the data, forecasts, residuals and the energy.

mod innovations;
mod law;
mod outline;
mod particles;
mod plots;

use hamfit_assess::{Balance, Examination, Fitted};
use hamfit_core::{Error, listed, significant};
use hamfit_data::Dataset;
use hamfit_prepare::{Rows, spread_out};
use plots::DRAWN_RUNS;

use crate::figures::{DOTS, Labels, draw};
use crate::{Mark, Page, Plot};

/// The most degrees of freedom that get figures.
const SHOWN: usize = 3;
/// The points of a line of energies. More would only draw the noise.
const ENERGIES: usize = 400;

struct Report<'a> {
    model: &'a dyn Fitted,
    examined: Examination,
    labels: Labels<'a>,
}

/// The report of `model` on `data`, as an HTML page.
pub fn report(model: &dyn Fitted, data: &Dataset) -> Result<String, Error> {
    let report = Report {
        model,
        examined: model.examine(data)?,
        labels: Labels(data),
    };
    report.page()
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
        self.model.coordinates().output(i)
    }

    /// Those of `outputs` that get figures: the first or, among particles, some that move.
    fn some_of(&self, mut outputs: Vec<usize>) -> Vec<usize> {
        if self.space().is_some() {
            outputs.retain(|&i| !self.is_constant(i));
            return spread_out(&outputs, SHOWN);
        }
        outputs.truncate(SHOWN);
        outputs
    }

    /// The outputs whose forecasts are drawn: the positions or, if those are not measured, what is.
    fn forecast_outputs(&self) -> Vec<usize> {
        let series = &self.examined.series;
        let mut outputs: Vec<usize> = series.primary().collect();
        if series.has_hidden_position() {
            outputs = (0..series.width()).collect();
        }
        outputs.retain(|&i| !series.is_hidden(i));
        self.some_of(outputs)
    }

    fn title(&self) -> String {
        let columns = self.model.columns();
        match (self.examined.series.positions, self.space()) {
            (d, Some(space)) if d > space => format!("The forces between {} bodies", d / space),
            (0, _) => format!("The law of {}", listed(columns)),
            (d, _) => format!("The law of {}", listed(&columns[..d])),
        }
    }

    fn add_forecasts(&self, page: &mut Page) -> Result<(), Error> {
        self.add_scores(page);
        let mut plots = Vec::new();
        for i in self.forecast_outputs() {
            plots.extend([self.forecast_plot(i), self.residual_plot(i)]);
        }
        plots.extend(self.distances_missed());
        page.figures(&draw(plots)?);
        Ok(())
    }

    fn add_energy(&self, page: &mut Page) -> Result<(), Error> {
        let series = &self.examined.series;
        let energy = |n: usize, within: &Rows| {
            if series.positions_only() && !series.is_interior(n, within) {
                return None;
            }
            let point = [series.state(n, within)?, series.signals(n)].concat();
            Some(self.model.energy(&point)[0])
        };
        page.heading("Energy over time").paragraph(&format!(
            "H of each measured state. Within a run it should stay level, or fall steadily if there is friction. {}",
            if series.positions_only() { "The velocities are rough slopes of the positions, which makes it waver." } else { "" }
        ));
        let plot = Plot::new("Energy over time", &self.labels.timed("time"), "H");
        let runs = spread_out(&self.examined.stretches, DRAWN_RUNS);
        page.figures(&draw([self.lines(plot, &runs, ENERGIES, energy)])?);
        Ok(())
    }

    fn page(&self) -> Result<String, Error> {
        let mut page = self.begin(&self.title());
        page.figures(&draw(self.data_plots())?);
        self.add_maps(&mut page)?;
        self.add_pair_curves(&mut page)?;
        crate::behaviour::add(&mut page, self.model, &self.labels)?;
        if !self.examined.forecasts.is_empty() {
            self.add_forecasts(&mut page)?;
        }
        self.add_innovations(&mut page)?;
        if let Some(balance) = &self.examined.balance {
            add_balance(&mut page, balance, &self.labels)?;
        } else if self.examined.series.positions > 0 {
            self.add_energy(&mut page)?;
        }
        Ok(page.finish())
    }
}
