//! One share of an experiment, for one job of a cluster.

use std::str::FromStr;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;

use crate::Run;
use crate::experiment::Experiment;

/// Every N-th piece of work, from the I-th on.
#[derive(Debug, Clone)]
pub(crate) struct Shard {
    index: u64,
    count: u64,
    /// The pieces that have been dealt so far.
    dealt: std::sync::Arc<AtomicU64>,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text
            .split_once('/')
            .and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
        match numbers {
            Some((index, count)) if count > 0 && index <= count => Ok(Self {
                index,
                count,
                dealt: Default::default(),
            }),
            _ => Err("give I/N, with I from 1 to N or from 0 to N - 1"),
        }
    }
}

impl Shard {
    /// Whether the next piece of work is this shard's.
    pub(crate) fn takes_next(&self) -> bool {
        (self.dealt.fetch_add(1, Ordering::Relaxed) + 1) % self.count == self.index % self.count
    }

    /// The name of the folder for its part of a table.
    pub(crate) fn folder(&self) -> String {
        format!("shard-{}-of-{}", self.index, self.count)
    }

    /// Runs its cells of the experiments with these `configs`, and leaves the results where a whole run will find them.
    pub(crate) fn run_cells(&self, configs: &[&str], run: &Run) -> Result<()> {
        let mut cells = Vec::new();
        for config in configs {
            let mut experiment = Experiment::read(config)?;
            if experiment.levels.is_empty() {
                cells.extend(experiment.cells(run)?.concat());
            }
            for level in experiment.levels.clone() {
                experiment.data.insert("noise".to_owned(), level.into());
                cells.extend(experiment.cells(run)?.concat());
            }
        }
        let all = cells.len();
        cells.retain(|_| self.takes_next());
        let own = cells.len();
        for cell in cells {
            cell.finish(&run.out.join("cells"))?;
        }
        println!(
            "{own} of {all} cells are done. Once all shards are, the same command without --shard makes the tables."
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_counted_from_zero_or_one_take_each_piece_once() {
        for first in [0, 1] {
            let shards: Vec<Shard> = (first..first + 3)
                .map(|index| format!("{index}/3").parse().unwrap())
                .collect();
            assert!((0..10).all(|_| shards.iter().filter(|shard| shard.takes_next()).count() == 1));
        }
        assert!(
            ["4/3", "0/0", "1", "-1/2"]
                .iter()
                .all(|text| text.parse::<Shard>().is_err())
        );
    }
}
