//! Figures of how a model behaves about its rest: its forces, its response, and its swings of finite size.

use hamfit_assess::Fitted;
use hamfit_assess::analysis::{self, Gain};
use hamfit_core::Error;

use crate::figures::{Labels, NORMAL_95, banded, draw};
use crate::{Page, Plot};

/// The most positions, and the most pairs of an input and an output, that get figures.
const SHOWN: usize = 3;

fn force_plots(model: &dyn Fitted, labels: &Labels<'_>) -> Vec<Plot> {
    let mut plots = Vec::new();
    for curve in analysis::force_curves(model, SHOWN) {
        let columns = model.columns();
        let [varied, answer] = [&columns[curve.varied], &columns[curve.answer]];
        let title = if curve.varied == curve.answer {
            "Friction"
        } else {
            "Restoring force"
        };
        let plot = Plot::new(
            title,
            &labels.like(varied, varied),
            &format!("rate of {answer}"),
        );
        plots.push(banded(plot, "", 0, &curve.points));
    }
    plots
}

fn response_plots(model: &dyn Fitted, labels: &Labels<'_>) -> Vec<Plot> {
    let (gains, _) = analysis::response(model, None, &[]).unwrap_or_default();
    let mut plots = Vec::new();
    let pairs = gains.chunk_by(|a, b| (&a.input, &a.output) == (&b.input, &b.output));
    for pair in pairs
        .filter(|pair| pair.iter().all(|own| own.gain > 0.0))
        .take(SHOWN)
    {
        let path = format!("from {} to {}", pair[0].input, pair[0].output);
        let plot = |title: &str, label: &str| {
            Plot::new(&format!("{title} {path}"), &labels.per_time("ω"), label).log_x()
        };
        // On a logarithmic axis, a band must stay above zero.
        let gain = |own: &Gain| {
            (
                own.omega,
                own.gain,
                own.gain_error
                    .map(|error| error.min(own.gain / (2.0 * NORMAL_95))),
            )
        };
        let phase = |own: &Gain| {
            (
                own.omega,
                own.phase.to_degrees(),
                own.phase_error.map(f64::to_degrees),
            )
        };
        plots.push(banded(
            plot("Gain", "gain").log_y(),
            "",
            0,
            &pair.iter().map(gain).collect::<Vec<_>>(),
        ));
        plots.push(banded(
            plot("Phase", "phase (degrees)"),
            "",
            0,
            &pair.iter().map(phase).collect::<Vec<_>>(),
        ));
    }
    plots
}

fn backbone_plots(model: &dyn Fitted, labels: &Labels<'_>) -> Vec<Plot> {
    /// A frequency that changes by less than this share is that of a linear spring.
    const CONSTANT: f64 = 1e-4;
    let is_small = model.columns().len() <= 2 * SHOWN;
    let swings = is_small
        .then(|| analysis::backbone(model).ok())
        .flatten()
        .unwrap_or_default();
    let modes = swings.chunk_by(|a, b| a.mode == b.mode);
    let mut plots = Vec::new();
    for mode in modes.filter(|mode| {
        mode.iter()
            .any(|own| (own.omega / mode[0].omega - 1.0).abs() > CONSTANT)
    }) {
        let column = &mode[0].column;
        let title = format!("Frequency of mode {}", mode[0].mode);
        let plot = Plot::new(
            &title,
            &labels.like(&format!("amplitude of {column}"), column),
            &labels.per_time("ω"),
        );
        plots.push(banded(
            plot,
            "",
            0,
            &mode
                .iter()
                .map(|own| (own.amplitude, own.omega, own.omega_error))
                .collect::<Vec<_>>(),
        ));
    }
    plots
}

/// Adds those figures that have a meaning for `model`.
pub(crate) fn add(page: &mut Page, model: &dyn Fitted, labels: &Labels<'_>) -> Result<(), Error> {
    let sections = [
        (
            "Forces and swings",
            "A force is shown as the acceleration that it gives, with all else at rest. Each band holds 95%, and may be thinner than its line.",
            [force_plots(model, labels), backbone_plots(model, labels)].concat(),
        ),
        (
            "The response",
            "The steady answer to a small sine about rest, with 95% bands.",
            response_plots(model, labels),
        ),
    ];
    for (heading, text, plots) in sections.into_iter().filter(|(.., plots)| !plots.is_empty()) {
        page.heading(heading).paragraph(text).figures(&draw(plots)?);
    }
    Ok(())
}
