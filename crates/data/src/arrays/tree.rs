//! What files share whose arrays lie within structures or groups.

use super::Shape;
use crate::{Error, Table};

/// The most structures and cells inside one another.
pub(super) const DEEPEST: usize = 8;
/// The skipped variables that a note names.
const NAMED: usize = 10;

/// Names each field of a structure without it, if no other array has that name.
pub(super) fn shorten_names(shapes: &mut [Shape]) {
    let field = |shape: &Shape| shape.name.rsplit('.').next().unwrap_or_default().to_owned();
    let fields: Vec<String> = shapes.iter().map(field).collect();
    for (shape, own) in shapes.iter_mut().zip(&fields) {
        let is_unique = fields.iter().filter(|other| *other == own).count() == 1;
        if is_unique && own.starts_with(char::is_alphabetic) {
            shape.name.clone_from(own);
        }
    }
}

/// Names the variables that were `skipped`: in a note, or in an error if no `shapes` are left.
pub(super) fn report_skipped(
    table: &mut Table,
    shapes: &[Shape],
    mut skipped: Vec<String>,
) -> Result<(), Error> {
    if skipped.is_empty() {
        return Ok(());
    }
    skipped.truncate(NAMED);
    let skipped = format!("`{}`", skipped.join("`, `"));
    if shapes.is_empty() {
        return Err(table.error(format!(
            "holds no plain array of real numbers, only {skipped}; export the measurements as CSV, in MATLAB with writetable"
        )));
    }
    table.notes.push(format!(
        "skipped {skipped}, which hold no plain real numbers"
    ));
    Ok(())
}
