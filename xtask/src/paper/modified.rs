//! Section 5.5: the quadratic ansatz, before and after the correction.

use anyhow::Result;
use hamfit::Model;

use super::error_map;
use crate::Run;
use crate::experiment::Experiment;
use crate::measure::TestSet;
use crate::section::Section;

/// The coefficients of q² and p². The correction of a quadratic is a quadratic, so second differences give them exactly.
fn squares(model: &Model) -> Result<[f64; 2]> {
    let h = model.energy(&[0.0, 0.0, 1.0, 0.0, -1.0, 0.0, 0.0, 1.0, 0.0, -1.0])?;
    Ok([(h[1] + h[2]) / 2.0 - h[0], (h[3] + h[4]) / 2.0 - h[0]])
}

pub(crate) fn modified(run: &Run) -> Result<Section> {
    let result = Experiment::read("modified")?
        .run(run)?
        .swap_remove(0)
        .swap_remove(0);
    let learned = result.model.without_correction();
    let h = result.cell.data.dt;
    // The midpoint rule turns the state of c (q² + p²) by 2 atan(c h), which must equal h.
    let exact = (h / 2.0).tan() / h;
    let rows = [
        ("learned", squares(&learned)?),
        ("learned, in the paper", [0.500420, 0.500415]),
        ("learned, in theory", [exact; 2]),
        ("modified", squares(&result.model)?),
        ("modified, in the paper", [0.500002, 0.499997]),
        ("true", [0.5; 2]),
    ];
    let rows =
        rows.map(|(name, [q, p])| vec![name.to_owned(), format!("{q:.7}"), format!("{p:.7}")]);

    let mut section = Section::new(
        "modified",
        "The quadratic ansatz on the harmonic oscillator",
    );
    section.csv("hamiltonian,q2,p2", &[rows[0].clone(), rows[3].clone()]);
    section.table("H | coefficient of q² | coefficient of p²", rows.to_vec());
    let map = |name: &str, model: &Model| {
        anyhow::Ok((
            name.to_owned(),
            error_map(
                &format!("Error of the {name} H"),
                &result.system,
                model,
                TestSet::Grid,
            )?,
        ))
    };
    section.figures([map("learned", &learned)?, map("modified", &result.model)?])?;
    Ok(section)
}
