//! Files that hold one frame each, as `dump ... f.*.dump` writes them. A shell lists them as 0, 10, 100, 20.

use super::{LoneFrame, Motion, fill};
use crate::{Columns, Error, Table};

impl LoneFrame {
    /// Its file's name before and after the last number, and that number.
    fn name_parts(&self) -> ([&str; 2], Option<f64>) {
        let is_digit = |c: char| c.is_ascii_digit();
        let end = self.file.rfind(is_digit).map_or(0, |last| last + 1);
        let start = self.file[..end].trim_end_matches(is_digit).len();
        let stem = [&self.file[..start], &self.file[end..]];
        (stem, self.file[start..end].parse().ok())
    }

    /// Its time, or else its step, or else the number in its name.
    fn moment(&self) -> f64 {
        let own = self.frame.time.or(self.frame.step);
        own.or_else(|| self.name_parts().1).unwrap_or(0.0)
    }
}

/// One table of all `frames`, in the order of time. Where times repeat, files that are named alike make a run.
pub(crate) fn join(mut frames: Vec<LoneFrame>, columns: &Columns) -> Result<Option<Table>, Error> {
    frames.sort_by(|a, b| a.moment().total_cmp(&b.moment()));
    let has_runs = frames
        .array_windows()
        .any(|[a, b]| a.moment() == b.moment());
    if has_runs {
        frames.sort_by(|a, b| a.name_parts().0.cmp(&b.name_parts().0));
    }
    for lone in &mut frames {
        if lone.frame.time.is_none() && lone.frame.step.is_none() {
            lone.frame.step = lone.name_parts().1;
        }
    }
    let Some(first) = frames.first() else {
        return Ok(None);
    };
    let name = format!("{} and {} more", first.file, frames.len() - 1);
    let mut table = Table::named(&name, columns);
    table.notes.push(format!(
        "{} files hold one frame each, and are read in the order of time",
        frames.len()
    ));
    let mut motion = Motion::new(first.kind, &first.frame);
    for LoneFrame { file, frame, .. } in frames {
        motion.add(&frame, &file)?;
    }
    motion.lines.clear();
    fill(&mut table, motion, columns)?;
    Ok(Some(table))
}
