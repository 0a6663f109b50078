//! What is known of the unit of energy, and what a table for LAMMPS may therefore say of itself.

use hamfit_core::Error;
use hamfit_data::{Dataset, UNIT_STYLES};
use serde::{Deserialize, Serialize};

/// What the fitted file showed of its units. It is part of the model file's format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Units {
    /// The model file does not say.
    #[default]
    Unrecorded,
    /// It did not name them.
    Unnamed,
    /// Its lengths and energies are those of this style of LAMMPS.
    Style(String),
    /// It had neither times nor velocities, so that time counts steps.
    Steps,
}

/// The words on units at the head of a table.
pub(super) struct Statement {
    pub(super) text: String,
    /// Whether the table may need another factor before it is used with the fitted file.
    pub(super) is_doubtful: bool,
}

/// The styles whose energy is not mass times velocity squared, each with its factor.
fn factors() -> String {
    let unusual = UNIT_STYLES.iter().filter(|(_, factor)| *factor != 1.0);
    let texts: Vec<String> = unusual
        .map(|(style, factor)| format!("{factor} for `units {style}`"))
        .collect();
    texts.join(", ")
}

impl Units {
    /// Those that `dataset` shows.
    pub fn of(dataset: &Dataset, has_velocities: bool) -> Self {
        match &dataset.atoms {
            Some(atoms) if atoms.is_time_counted && !has_velocities => Self::Steps,
            Some(atoms) => atoms
                .units
                .map_or(Self::Unnamed, |style| Self::Style(style.to_owned())),
            None => Self::Unnamed,
        }
    }

    /// `unit_body` is the one whose mass counts as one, unless the file gave masses.
    pub(super) fn statement(&self, unit_body: Option<&str>) -> Result<Statement, Error> {
        const OWN_MASSES: &str = "Give each type the mass that it has there.";
        let (text, is_doubtful) = match (self, unit_body) {
            (Self::Steps, _) => {
                return Err(Error::usage(
                    "the fitted file has neither times nor velocities, so the size of its forces is unknown; fit it again with --dt, the time between frames",
                ));
            }
            (Self::Style(style), None) => (
                format!(
                    "Energies are those of `units {style}`, as in the fitted file. {OWN_MASSES}"
                ),
                false,
            ),
            (Self::Unnamed, None) => (
                format!(
                    "The units are unknown, since the fitted file does not name them. Energies are in its mass * velocity^2. \
                     Multiply energies and forces by {}, or write the dump with `dump_modify ID units yes`. {OWN_MASSES}",
                    factors()
                ),
                true,
            ),
            (Self::Unrecorded, None) => (
                format!(
                    "The units are unknown, since the model file does not record them. Fit the file again to learn them. {OWN_MASSES}"
                ),
                true,
            ),
            (Self::Style(style), Some(body)) if style != "lj" => (
                format!(
                    "Energies are in mass * velocity^2, with the mass of {body} as one: those of `units lj`. For `units {style}`, \
                     add `mass` to the dump and fit it again."
                ),
                true,
            ),
            (_, Some(body)) => (
                format!(
                    "Energies are in mass * velocity^2, with the mass of {body} as one: those of `units lj`."
                ),
                false,
            ),
        };
        Ok(Statement { text, is_doubtful })
    }
}
