//! The command that `hamfit inspect` proposes, as columns and options.

use std::path::Path;

use anyhow::{Context, Result, bail};
use hamfit::{Columns, ModelKind, Options};

/// What the proposed command for `file` says, with `--model formula` added.
pub(super) fn proposed(file: &Path) -> Result<(Columns, Options)> {
    let text = hamfit::inspect(file, &Columns::default())?;
    let line = text
        .lines()
        .find(|line| line.trim_start().starts_with("hamfit fit"));
    let flags = line
        .and_then(|line| line.strip_suffix(" -o model.safetensors"))
        .with_context(|| text.clone())?;
    let mut columns = Columns::default();
    let mut options = Options::default();
    options.model = ModelKind::Formula;
    for flag in flags.split(" --").skip(1) {
        let (name, value) = flag.split_once(' ').unwrap_or((flag, ""));
        let list = || value.split(',').map(str::to_owned).collect();
        match name {
            "side-by-side" => columns.side_by_side = true,
            "trajectory" => columns.trajectory = Some(value.to_owned()),
            "time" => columns.time = Some(value.to_owned()),
            "q" => columns.q = list(),
            "v" => columns.v = list(),
            "swing" => columns.swing = list(),
            "angles" => options.angles = list(),
            "damping" => options.damping = true,
            "particles" => options.particles = Some(value.parse()?),
            _ => bail!("{}: no recording calls for --{flag}", file.display()),
        }
    }
    Ok((columns, options))
}
