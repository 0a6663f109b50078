//! A periodic box.

use serde::{Deserialize, Serialize};

/// A vector in space. In a plane its last entry is zero.
pub type Vector = [f64; 3];

/// a · b.
#[inline(always)]
pub fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Vector, b: Vector) -> Vector {
    [
        a[1] * b[2] - a[2] * b[1],
        a[2] * b[0] - a[0] * b[2],
        a[0] * b[1] - a[1] * b[0],
    ]
}

/// A box that repeats along some of its edges. It is part of the model file's format.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    /// Its edges, which need not be at right angles.
    pub edges: [Vector; 3],
    /// Whether it repeats along each.
    pub is_periodic: [bool; 3],
}

/// What it takes to find the nearest image of a body. The default is open space.
#[derive(Debug, Clone, Copy, Default)]
pub struct Images {
    edges: [Vector; 3],
    /// The duals of the edges that repeat, and zero for the others.
    duals: [Vector; 3],
}

impl Cell {
    /// A rectangular box. An axis without a length, or with a length of zero, is open.
    pub fn rectangular(lengths: &[f64]) -> Self {
        let mut cell = Self {
            edges: [[0.0; 3]; 3],
            is_periodic: [false; 3],
        };
        for axis in 0..3 {
            let length = lengths.get(axis).copied().filter(|&length| length > 0.0);
            cell.edges[axis][axis] = length.unwrap_or(1.0);
            cell.is_periodic[axis] = length.is_some();
        }
        cell
    }

    /// The vectors bₖ with bₖ · aₗ = δₖₗ. They turn a position into fractions of the edges a.
    pub fn duals(&self) -> [Vector; 3] {
        let [a, b, c] = self.edges;
        let volume = dot(a, cross(b, c));
        [cross(b, c), cross(c, a), cross(a, b)].map(|normal| normal.map(|x| x / volume))
    }

    /// Whether its edges span a volume.
    pub fn is_sound(&self) -> bool {
        self.duals().as_flattened().iter().all(|x| x.is_finite())
    }

    /// Half its least height. Within that distance a body has at most one image.
    pub fn reach(&self) -> f64 {
        let duals = self.images().duals;
        duals
            .iter()
            .map(|&dual| 0.5 / dot(dual, dual).sqrt())
            .fold(f64::INFINITY, f64::min)
    }

    /// Its images.
    pub fn images(&self) -> Images {
        let mut duals = self.duals();
        for axis in (0..3).filter(|&axis| !self.is_periodic[axis]) {
            duals[axis] = [0.0; 3];
        }
        Images {
            edges: self.edges,
            duals,
        }
    }
}

impl Images {
    /// The separation `d` less whole edges. It is the shortest one, if that is within the cell's reach.
    #[inline(always)]
    pub fn nearest(&self, d: Vector) -> Vector {
        let mut nearest = d;
        for k in 0..3 {
            let turns = dot(self.duals[k], d).round_ties_even();
            for axis in 0..3 {
                nearest[axis] -= turns * self.edges[k][axis];
            }
        }
        nearest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_edges_of_a_tilted_slab_are_taken_off() {
        let edges = [[4.0, 0.0, 0.0], [3.0, 4.0, 0.0], [0.0, 0.0, 1.0]];
        let cell = Cell {
            edges,
            is_periodic: [true, true, false],
        };
        assert_eq!(
            cell.images().nearest([0.5 - 8.0 + 3.0, 0.25 + 4.0, 7.0]),
            [0.5, 0.25, 7.0]
        );
        assert!((cell.reach() - 1.6).abs() < 1e-15);
    }
}
