//! The accelerations of a law, and how they change with the positions and the parameters.

use std::ops::Range;

use hamfit_core::{Images, Vector, dot};
use hamfit_expr::simd::{LANES, Level};
use rayon::prelude::*;

use crate::batch::{BATCH, Batch, CURVATURE, Pair, SLOPE};
use crate::kernel::{Kernel, Member, Scratch};
use crate::radial::Radial;
use crate::{Law, Neighbours};

/// A list of pairs is cut into at most this many pieces for the cores, each of at least this many pairs. The
/// pieces depend on the list alone and are summed in order, so the result does not depend on the cores.
const MOST_PIECES: usize = 16;
/// The multiply-adds that a pair takes, and each change that it carries. They are fitted to timings.
const PAIR_WORK: f64 = 300.0;
const CHANGE_WORK: f64 = 20.0;
const LEAST_PIECE: usize = 16_384;

/// A law, ready to be evaluated.
///
/// Changes come in columns: for each coordinate, one value for each of several directions. The number of columns is a
/// [`width`](Self::width).
#[derive(Debug)]
pub struct Forces {
    law: Law,
    images: Option<Images>,
    radials: Vec<Radial>,
    members: Vec<Member>,
    /// The column that holds the change by each parameter.
    columns: Vec<Option<usize>>,
    /// Where each potential's parameters stand.
    places: Vec<Range<usize>>,
    level: Level,
}

impl Forces {
    /// The forces of `law`. Where changes are carried, column n also gains that by the parameter at `free[n]`.
    pub fn new(law: &Law, free: &[usize]) -> Self {
        let mut columns = vec![None; law.parameters().len()];
        for (column, &j) in free.iter().enumerate() {
            columns[j] = Some(column);
        }
        for (place, first) in law.repeated_constants() {
            columns[place] = columns[first];
        }
        let member = |&class: &usize| Member {
            response: law.responses[class],
            source: law.sources[class],
            response_column: columns[law.response_places().start + class],
            source_column: columns[law.source_places().start + class],
        };
        Self {
            law: law.clone(),
            images: law.cell.map(|cell| cell.images()),
            radials: law.potentials.iter().map(Radial::new).collect(),
            members: law.classes.iter().map(member).collect(),
            places: (0..law.potentials.len())
                .map(|p| law.potential_places(p))
                .collect(),
            columns,
            level: Level::best(),
        }
    }

    /// The same on another instruction set.
    pub fn on(self, level: Level) -> Self {
        Self { level, ..self }
    }

    /// Its law.
    pub fn law(&self) -> &Law {
        &self.law
    }

    /// The rate γ of the friction on a body, and the column of the change by that, if it is wanted.
    pub fn friction_of(&self, body: usize) -> (f64, Option<usize>) {
        let species = self.law.species[body];
        match self.law.friction.get(species) {
            Some(&gamma) => (
                gamma,
                self.columns[self.law.friction_places().start + species],
            ),
            None => (0.0, None),
        }
    }

    /// The rates (v, a − γ v) of a `state` of positions and velocities.
    pub fn rates(&self, state: &[f64]) -> Vec<f64> {
        let (x, v) = state.split_at(state.len() / 2);
        let mut a = self.accelerations(x, &mut Neighbours::default());
        for (i, a) in a.iter_mut().enumerate() {
            *a -= self.friction_of(i / 3).0 * v[i];
        }
        [v, &a].concat()
    }

    /// The columns that are stored for `count` directions.
    pub fn width(count: usize) -> usize {
        count.next_multiple_of(LANES)
    }

    /// The accelerations at `x`, with the pairs that `neighbours` keeps from call to call.
    pub fn accelerations(&self, x: &[f64], neighbours: &mut Neighbours) -> Vec<f64> {
        let mut a = vec![0.0; x.len()];
        self.accelerate(x, &[], neighbours, &mut a, &mut []);
        a
    }

    /// Sets the accelerations `a` at `x`, and their changes `da` under the changes `dx` of the positions. An empty `dx`
    /// is zero, and an empty `da` is not wanted.
    pub fn accelerate(
        &self,
        x: &[f64],
        dx: &[f64],
        neighbours: &mut Neighbours,
        a: &mut [f64],
        da: &mut [f64],
    ) {
        self.accelerate_freely(x, dx, neighbours, a, da);
        for values in [a, da] {
            let size = 3 * values.len() / x.len();
            for &body in self.law.still.iter().filter(|_| size > 0) {
                if self.law.has_moving_origin {
                    let origin = values[body * size..][..size].to_vec();
                    for (value, of_origin) in values.iter_mut().zip(origin.iter().cycle()) {
                        *value -= of_origin;
                    }
                }
                values[body * size..][..size].fill(0.0);
            }
        }
    }

    /// The same in an inertial frame, with no body pinned.
    pub(crate) fn accelerate_freely(
        &self,
        x: &[f64],
        dx: &[f64],
        neighbours: &mut Neighbours,
        a: &mut [f64],
        da: &mut [f64],
    ) {
        let width = da.len() / x.len();
        let x = x.as_chunks().0;
        a.fill(0.0);
        da.fill(0.0);
        let a: &mut [Vector] = a.as_chunks_mut().0;
        neighbours.update(&self.law, x);
        let has_member_columns = width > 0
            && self.columns[..self.law.field_places().start]
                .iter()
                .any(Option::is_some);
        let pairs: usize = neighbours.lists.iter().map(Vec::len).sum();
        neighbours.work += (pairs + x.len()) as f64 * (PAIR_WORK + CHANGE_WORK * width as f64);
        let Neighbours { lists, scratch, .. } = neighbours;
        for (p, list) in lists.iter().enumerate() {
            let run = |pairs: &[Pair], a: &mut [Vector], da: &mut [f64], scratch: &mut Scratch| {
                self.level.0.dispatch(Kernel {
                    radial: &self.radials[p],
                    pairs,
                    images: self.images,
                    has_member_columns,
                    members: &self.members,
                    columns: if width > 0 {
                        &self.columns[self.places[p].clone()]
                    } else {
                        &[]
                    },
                    x,
                    dx,
                    width,
                    a,
                    da,
                    scratch,
                });
            };
            // A fit carries changes, and gives each core a window of its own.
            if width > 0 || list.len() < 2 * LEAST_PIECE {
                run(list, a, da, scratch);
                continue;
            }
            let piece = |pairs: &[Pair]| {
                let mut own = vec![[0.0; 3]; x.len()];
                run(pairs, &mut own, &mut [], &mut Scratch::default());
                own
            };
            let pieces: Vec<Vec<Vector>> = list
                .par_chunks(LEAST_PIECE.max(list.len().div_ceil(MOST_PIECES)))
                .map(piece)
                .collect();
            for piece in pieces {
                for (sum, part) in a.as_flattened_mut().iter_mut().zip(piece.as_flattened()) {
                    *sum += part;
                }
            }
        }
        self.add_field(x, dx, a, da);
    }

    fn add_field(&self, x: &[Vector], dx: &[f64], a: &mut [Vector], da: &mut [f64]) {
        let width = da.len() / (3 * x.len());
        for (term, place) in self.law.field.iter().zip(self.law.field_places()) {
            for (body, member) in self.members.iter().enumerate() {
                let jet = term.shape.jet(x[body]);
                let response = if term.is_weight { 1.0 } else { member.response };
                for axis in 0..3 {
                    a[body][axis] -= response * term.coefficient * jet.gradient[axis];
                    if width == 0 {
                        continue;
                    }
                    let changes = &mut da[(3 * body + axis) * width..][..width];
                    if let Some(column) = self.columns[place] {
                        changes[column] -= response * jet.gradient[axis];
                    }
                    if let Some(column) = member.response_column.filter(|_| !term.is_weight) {
                        changes[column] -= term.coefficient * jet.gradient[axis];
                    }
                    for other in
                        (0..3).filter(|&other| !dx.is_empty() && jet.hessian[axis][other] != 0.0)
                    {
                        let stiffness = response * term.coefficient * jet.hessian[axis][other];
                        for (change, moved) in
                            changes.iter_mut().zip(&dx[(3 * body + other) * width..])
                        {
                            *change -= stiffness * moved;
                        }
                    }
                }
            }
        }
    }

    /// Calls `visit` with each batch of the pairs in range at `x`, tabulated, and with their potential.
    fn each_batch(
        &self,
        x: &[Vector],
        neighbours: &mut Neighbours,
        mut visit: impl FnMut(&Batch, &Radial),
    ) {
        neighbours.update(&self.law, x);
        let batch = &mut *neighbours.scratch.batch;
        for (list, radial) in neighbours.lists.iter().zip(&self.radials) {
            for pairs in list.chunks(BATCH) {
                crate::vectorised(
                    #[inline(always)]
                    || {
                        batch.gather(pairs, x, self.images, radial.range);
                        radial.tabulate(&batch.distances, false, &mut batch.table);
                    },
                );
                visit(batch, radial);
            }
        }
    }

    /// The potential energy at `x`.
    pub fn potential_energy(&self, x: &[f64], neighbours: &mut Neighbours) -> f64 {
        let x: &[Vector] = x.as_chunks().0;
        let mut energy = 0.0;
        self.each_batch(x, neighbours, |batch, radial| {
            for (&[i, j], value) in batch
                .pairs
                .iter()
                .zip(radial.derivative(0, batch.distances.as_slice()))
            {
                energy += self.members[i as usize].source * self.members[j as usize].source * value;
            }
        });
        for term in &self.law.field {
            for (body, &x) in x.iter().enumerate() {
                let weight = if term.is_weight {
                    self.law.mass(body)
                } else {
                    self.law.source(body)
                };
                energy += weight * term.coefficient * term.shape.jet(x).value;
            }
        }
        energy
    }

    /// The fastest rate at which a force changes: the frequency of the stiffest pair, the speed of one over its distance,
    /// or the rate of the friction.
    pub(crate) fn rate(&self, x: &[f64], v: &[f64], neighbours: &mut Neighbours) -> f64 {
        let x: &[Vector] = x.as_chunks().0;
        let v: &[Vector] = v.as_chunks().0;
        let mut square: f64 = 0.0;
        self.each_batch(x, neighbours, |batch, _| {
            for (n, &r) in batch.distances.as_slice().iter().enumerate() {
                let [i, j] = batch.pairs[n].map(|body| body as usize);
                let [first, second] = [&self.members[i], &self.members[j]];
                let weight =
                    (first.response * second.source).abs() + (second.response * first.source).abs();
                let stiffness = batch.table.rows.row(CURVATURE)[n].abs()
                    + batch.table.rows.row(SLOPE)[n].abs() / r;
                let closing = [0, 1, 2].map(|axis| v[i][axis] - v[j][axis]);
                square = square
                    .max(weight * stiffness)
                    .max(dot(closing, closing) / (r * r));
            }
        });
        for term in &self.law.field {
            for (&x, member) in x.iter().zip(&self.members) {
                let hessian = term.shape.jet(x).hessian;
                let stiffness: f64 = hessian.iter().map(|&row| dot(row, row)).sum::<f64>().sqrt();
                square = square.max((member.response * term.coefficient).abs() * stiffness);
            }
        }
        self.law
            .friction
            .iter()
            .fold(square.sqrt(), |rate, gamma| rate.max(gamma.abs()))
    }

    /// The Jacobian of the [`rates`](Self::rates) at the positions `x`, row by row. It is for those who insist on a matrix.
    pub fn jacobian(&self, x: &[f64]) -> Vec<f64> {
        let d = x.len();
        let width = Self::width(d);
        let mut unit = vec![0.0; d * width];
        for i in 0..d {
            unit[i * width + i] = 1.0;
        }
        let mut stiffness = unit.clone();
        Self::new(&self.law, &[]).accelerate(
            x,
            &unit,
            &mut Neighbours::default(),
            &mut x.to_vec(),
            &mut stiffness,
        );
        let mut matrix = vec![0.0; 4 * d * d];
        for i in 0..d {
            matrix[i * 2 * d + d + i] = 1.0;
            let row = &mut matrix[(d + i) * 2 * d..][..2 * d];
            row[..d].copy_from_slice(&stiffness[i * width..][..d]);
            row[d + i] = -self.friction_of(i / 3).0;
        }
        matrix
    }
}
