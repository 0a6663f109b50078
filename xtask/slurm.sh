#!/usr/bin/env bash
#SBATCH --job-name=hamfit
#SBATCH --array=1-8
#SBATCH --output=target/slurm-%A-%a.log
#
# Shares one experiment among the jobs of a Slurm array. In a checkout that all nodes see:
#
#   cargo build --release --package xtask
#   sbatch --wait --cpus-per-task=4 xtask/slurm.sh reproduce-table1 --seeds 3
#   cargo xtask reproduce-table1 --seeds 3
#
# The last command finds the finished cells and makes the tables. A cell that is missing, as after a job that
# failed, is run then. To run one job again, give the number of all: `SHARDS=8 sbatch --array=3 ..`.
set -euo pipefail
cd "$SLURM_SUBMIT_DIR"
export RAYON_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}
exec "${CARGO_TARGET_DIR:-target}/release/xtask" "$@" --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}"
