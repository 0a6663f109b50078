//! An experiment's file in `configs/`, expanded into cells.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use toml::Table;

use crate::cell::{Cell, Finished};
use crate::{Run, workspace};

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct SystemEntry {
    data: Table,
    options: Table,
    /// Options for the methods that start from `paper.toml`.
    paper: Table,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct MethodEntry {
    paper: bool,
    /// The systems that it runs on, if not all.
    only: Vec<String>,
    rates: Vec<f64>,
    pilot: usize,
    options: Table,
}

/// Options are laid over each other in this order: the paper's, the experiment's, the system's, the method's.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Experiment {
    #[serde(skip)]
    name: String,
    pub(crate) data: Table,
    options: Table,
    systems: BTreeMap<String, toml::Spanned<SystemEntry>>,
    methods: BTreeMap<String, toml::Spanned<MethodEntry>>,
    pub(crate) levels: Vec<f64>,
    pub(crate) repeats: u64,
    /// The mean and maximum error that the paper gives, by system and method.
    pub(crate) published: BTreeMap<String, BTreeMap<String, [f64; 2]>>,
}

fn read<T: serde::de::DeserializeOwned>(name: &str) -> Result<T> {
    let path = workspace()
        .join("configs")
        .join(name)
        .with_extension("toml");
    let text = std::fs::read_to_string(&path)
        .with_context(|| format!("{} cannot be read", path.display()))?;
    toml::from_str(&text).with_context(|| format!("{} is not valid", path.display()))
}

fn in_file_order<T>(entries: &BTreeMap<String, toml::Spanned<T>>) -> Vec<(&str, &T)> {
    let mut sorted: Vec<_> = entries.iter().collect();
    sorted.sort_by_key(|(_, entry)| entry.span().start);
    sorted
        .into_iter()
        .map(|(name, entry)| (name.as_str(), entry.get_ref()))
        .collect()
}

fn layered<T: serde::de::DeserializeOwned>(layers: &[&Table]) -> Result<T> {
    Ok(layers
        .iter()
        .flat_map(|layer| (*layer).clone())
        .collect::<Table>()
        .try_into()?)
}

impl Experiment {
    pub(crate) fn read(name: &str) -> Result<Self> {
        Ok(Self {
            name: name.to_owned(),
            ..read(name)?
        })
    }

    /// The cells that `run` asks for: one list of seeds for each system and method.
    pub(crate) fn cells(&self, run: &Run) -> Result<Vec<Vec<Cell>>> {
        let (paper, none): (Table, _) = (read("paper")?, Table::new());
        let mut groups = Vec::new();
        for (system, entry) in in_file_order(&self.systems) {
            for (method, how) in in_file_order(&self.methods).into_iter().filter(|(_, how)| {
                how.only.is_empty() || how.only.iter().any(|name| name == system)
            }) {
                let (base, own) = if how.paper {
                    (&paper, &entry.paper)
                } else {
                    (&none, &none)
                };
                let context = || format!("configs/{}.toml, {system}/{method}", self.name);
                let mut cell = Cell {
                    system: system.to_owned(),
                    method: method.to_owned(),
                    data: layered(&[&self.data, &entry.data]).with_context(context)?,
                    options: layered(&[base, &self.options, &entry.options, own, &how.options])
                        .with_context(context)?,
                    rates: how.rates.clone(),
                    pilot: how.pilot,
                };
                if run.quick {
                    cell.shrink();
                }
                let wanted = |seed: &u64| {
                    let names = [
                        system.to_owned(),
                        method.to_owned(),
                        format!("{system}/{method}"),
                    ];
                    let listed = |name: &String| {
                        run.only
                            .iter()
                            .any(|only| only.replace("modified", "learned") == *name)
                    };
                    (*seed < run.seeds && (run.only.is_empty() || names.iter().any(listed)))
                        || listed(&format!("{system}/{method}/{seed}"))
                };
                groups.push(
                    (0..run.seeds.max(1000))
                        .filter(wanted)
                        .map(|seed| cell.with_seed(seed))
                        .collect::<Vec<_>>(),
                );
            }
        }
        groups.retain(|group| !group.is_empty());
        ensure!(
            !groups.is_empty(),
            "--only matches no cell; the systems are {:?} and the methods {:?}",
            self.systems.keys(),
            self.methods.keys()
        );
        Ok(groups)
    }

    /// Runs the cells that have no result yet, and returns the results of all.
    pub(crate) fn run(&self, run: &Run) -> Result<Vec<Vec<Finished>>> {
        self.cells(run)?
            .into_iter()
            .map(|seeds| {
                seeds
                    .into_iter()
                    .map(|cell| cell.finish(&run.out.join("cells")))
                    .collect()
            })
            .collect()
    }
}

/// The median, least and greatest of a figure over seeds.
pub(crate) fn over_seeds(seeds: &[Finished], figure: impl Fn(&Finished) -> f64) -> [f64; 3] {
    let mut values: Vec<f64> = seeds.iter().map(figure).collect();
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    [
        (values[last / 2] + values[last.div_ceil(2)]) / 2.0,
        values[0],
        values[last],
    ]
}

/// The median, followed by the range if there are several seeds.
pub(crate) fn with_range([median, least, greatest]: [f64; 3]) -> String {
    if least == greatest {
        format!("{median:.2e}")
    } else {
        format!("{median:.2e} ({least:.1e} to {greatest:.1e})")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_config_expands_and_one_cell_can_be_picked() {
        let mut run = Run {
            out: Default::default(),
            quick: false,
            seeds: 2,
            only: Vec::new(),
            shard: None,
        };
        for entry in std::fs::read_dir(workspace().join("configs")).unwrap() {
            let name = entry
                .unwrap()
                .path()
                .file_stem()
                .unwrap()
                .to_string_lossy()
                .into_owned();
            assert!(
                name == "paper"
                    || Experiment::read(&name)
                        .unwrap()
                        .cells(&run)
                        .unwrap()
                        .iter()
                        .all(|seeds| seeds.len() == 2)
            );
        }
        run.only = vec!["kepler/nssnn/7".to_owned()];
        let cells = Experiment::read("table1")
            .unwrap()
            .cells(&run)
            .unwrap()
            .concat();
        assert_eq!(
            (
                cells.len(),
                cells[0].options.seed,
                cells[0].options.integrator.as_deref()
            ),
            (1, 7, Some("tao"))
        );
    }
}
