//! The atoms of a file, and one frame of them.

use hamfit_core::{Cell, Vector};

/// What a file of frames says about its atoms.
#[derive(Debug, Clone, PartialEq)]
pub struct Atoms {
    /// The dimension of space: 2 if all atoms stay in one plane of constant z.
    pub space: usize,
    /// The name of each atom.
    pub names: Vec<String>,
    /// Its element or type.
    pub species: Vec<String>,
    /// The periodic box.
    pub cell: Option<Cell>,
    /// Whether the time only counts steps or frames.
    pub is_time_counted: bool,
    /// The energy, in the file's unit, of the first atom's mass times a squared velocity of one. `None` if the file
    /// gives no mass.
    pub energy_unit: Option<f64>,
    /// The unit style of LAMMPS that has the file's lengths and energies, if the file shows it. Without one, the unit of
    /// energy is taken to be that of mass times that of velocity squared.
    pub units: Option<&'static str>,
}

#[derive(Debug, Default, Clone)]
pub(crate) struct Atom {
    /// What tells it from the others, in every frame.
    pub(crate) id: u64,
    pub(crate) species: String,
    pub(crate) x: Vector,
    pub(crate) v: Option<Vector>,
    pub(crate) mass: Option<f64>,
}

#[derive(Debug, Default, Clone)]
pub(crate) struct Frame {
    /// Its first line.
    pub(crate) line: usize,
    pub(crate) time: Option<f64>,
    pub(crate) step: Option<f64>,
    pub(crate) cell: Option<Cell>,
    /// The style of its units, and what turns a mass times a squared velocity into an energy, if the file shows that.
    pub(crate) units: Option<(&'static str, f64)>,
    /// Whether it is a dump in which only their order tells the atoms apart.
    pub(crate) lacks_ids: bool,
    /// What was assumed in reading it.
    pub(crate) note: Option<&'static str>,
    pub(crate) atoms: Vec<Atom>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Dump,
    Xyz,
}

/// The frame of a file that holds no other.
#[derive(Debug)]
pub(crate) struct LoneFrame {
    pub(crate) file: String,
    pub(crate) kind: Kind,
    pub(crate) frame: Frame,
}
