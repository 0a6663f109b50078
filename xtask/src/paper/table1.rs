//! Table 1.

use anyhow::Result;

use crate::Run;
use crate::experiment::{Experiment, over_seeds, with_range};
use crate::measure::Errors;
use crate::section::{Section, number};

pub(crate) fn table1(run: &Run) -> Result<Section> {
    let experiment = Experiment::read("table1")?;
    let mut shown = Vec::new();
    let mut listed = Vec::new();
    for seeds in experiment.run(run)? {
        let cell = &seeds[0].cell;
        // The correction is the paper's own step, so the baselines get it only in a row of their own.
        let rows: &[(&str, bool)] = match cell.method.as_str() {
            "learned" => &[("learned", false), ("modified", true)],
            "shnn" => &[("shnn", false), ("shnn-modified", true)],
            method => &[(method, true)],
        };
        for &(method, corrected) in rows {
            let error = |pick: fn(&Errors) -> f64| {
                over_seeds(&seeds, |seed| {
                    pick(if corrected {
                        &seed.outcome.corrected
                    } else {
                        &seed.outcome.uncorrected
                    })
                })
            };
            let mean = error(|errors| errors.mean);
            let max = error(|errors| errors.max);
            let seconds = over_seeds(&seeds, |seed| seed.outcome.seconds)[0];
            let published = experiment
                .published
                .get(&cell.system)
                .and_then(|methods| methods.get(method));
            let paper = published.map_or([const { String::new() }; 2], |errors| errors.map(number));
            let verdict = published.map_or("", |paper| match paper[0] / mean[0] {
                ..0.5 => "worse",
                ..2.0 => "agrees",
                _ => "better",
            });
            let rate = if cell.options.optimizer.is_some() {
                seeds[0].outcome.learning_rate.to_string()
            } else {
                String::new()
            };
            let names = vec![cell.system.clone(), method.to_owned()];
            shown.push(
                [
                    names.clone(),
                    vec![with_range(mean), with_range(max)],
                    paper.to_vec(),
                    vec![verdict.to_owned(), format!("{seconds:.0}"), rate.clone()],
                ]
                .concat(),
            );
            let figures = [mean[0], max[0], mean[1], mean[2], max[1], max[2], seconds]
                .map(|x| format!("{x:e}"));
            listed.push(
                [
                    names,
                    figures.to_vec(),
                    paper.to_vec(),
                    vec![rate, seeds.len().to_string()],
                ]
                .concat(),
            );
        }
    }
    let mut section = Section::new("table1", "Table 1: the error in H, without noise");
    section.text(if run.quick {
        "A quick run: these figures say nothing about the methods."
    } else {
        "A mean error within a factor of two of the paper's is said to agree."
    });
    section.table(
        "system | method | mean error | max error | paper's mean | paper's max | against \
         the paper | seconds | learning rate",
        shown,
    );
    section.csv(
        "system,method,l1,linf,l1_min,l1_max,linf_min,linf_max,seconds,paper_l1,paper_linf,learning_rate,seeds",
        &listed,
    );
    Ok(section)
}
