//! Which bodies are near each other, in a time that grows with their number.

use hamfit_core::{Cell, Images, Vector, dot};

use crate::Law;
use crate::batch::Pair;
use crate::kernel::Scratch;

/// Lists reach this share beyond the cutoff, so that they serve for several steps.
const SKIN: f64 = 0.15;

/// xᵢ − xⱼ, to the nearest image.
#[inline(always)]
pub fn separation(x: &[Vector], images: &Images, i: usize, j: usize) -> Vector {
    images.nearest([x[i][0] - x[j][0], x[i][1] - x[j][1], x[i][2] - x[j][2]])
}

/// The slices of space along one axis, each at least as thick as the reach.
struct Slices {
    count: usize,
    is_periodic: bool,
    of_body: Vec<usize>,
}

impl Slices {
    fn new(x: &[Vector], dual: Vector, is_periodic: bool, reach: f64) -> Self {
        let fractions: Vec<f64> = x.iter().map(|&x| dot(dual, x)).collect();
        let low = fractions.iter().copied().fold(f64::INFINITY, f64::min);
        let high = fractions.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let span = if is_periodic { 1.0 } else { high - low };
        // More bins than a few for each body would only take memory.
        let most = 2 * (x.len() as f64).cbrt() as usize;
        let count = ((span / (reach * dot(dual, dual).sqrt())) as usize).min(most);
        // With fewer than three, each slice touches every other.
        let count = if count < 3 { 1 } else { count };
        let slice = |fraction: f64| {
            let share = if is_periodic {
                fraction - fraction.floor()
            } else {
                (fraction - low) / span
            };
            ((share * count as f64) as usize).min(count - 1)
        };
        Self {
            count,
            is_periodic,
            of_body: fractions.into_iter().map(slice).collect(),
        }
    }

    /// Slice `n` and those that touch it.
    fn around(&self, n: usize) -> Vec<usize> {
        if self.is_periodic && self.count > 1 {
            vec![(n + self.count - 1) % self.count, n, (n + 1) % self.count]
        } else {
            (n.saturating_sub(1)..self.count.min(n + 2)).collect()
        }
    }
}

/// Calls `visit(i, j, r²)` once for each pair within `reach`. Pairs that are near each other come one after another.
fn each_pair(
    x: &[Vector],
    cell: Option<&Cell>,
    reach: f64,
    mut visit: impl FnMut(usize, usize, f64),
) {
    let cell = cell.copied().unwrap_or(Cell::rectangular(&[]));
    let duals = cell.duals();
    let images = cell.images();
    let [a, b, c] = [0, 1, 2].map(|k| Slices::new(x, duals[k], cell.is_periodic[k], reach));
    let place = |i: usize, j: usize, k: usize| (i * b.count + j) * c.count + k;
    let mut bins = vec![Vec::new(); a.count * b.count * c.count];
    for body in 0..x.len() {
        bins[place(a.of_body[body], b.of_body[body], c.of_body[body])].push(body);
    }

    let mut near = Vec::new();
    let mut places = [Vec::new(), Vec::new(), Vec::new()];
    let mut squares = Vec::new();
    for (own, bin) in bins.iter().enumerate().filter(|(_, bin)| !bin.is_empty()) {
        near.clone_from(bin);
        for i in a.around(a.of_body[bin[0]]) {
            for j in b.around(b.of_body[bin[0]]) {
                for k in c.around(c.of_body[bin[0]]) {
                    if place(i, j, k) > own {
                        near.extend(&bins[place(i, j, k)]);
                    }
                }
            }
        }
        for (axis, places) in places.iter_mut().enumerate() {
            places.clear();
            places.extend(near.iter().map(|&body| x[body][axis]));
        }
        for (n, &body) in bin.iter().enumerate() {
            square_distances(
                x[body],
                places.each_ref().map(|places| &places[n + 1..]),
                images,
                &mut squares,
            );
            for (&other, &square) in near[n + 1..].iter().zip(&squares) {
                if square < reach * reach {
                    visit(body, other, square);
                }
            }
        }
    }
}

fn square_distances(from: Vector, [x, y, z]: [&[f64]; 3], images: Images, squares: &mut Vec<f64>) {
    squares.resize(x.len(), 0.0);
    crate::vectorised(
        #[inline(always)]
        move || {
            for (square, (x, (y, z))) in squares.iter_mut().zip(x.iter().zip(y.iter().zip(z))) {
                let d = images.nearest([from[0] - x, from[1] - y, from[2] - z]);
                *square = dot(d, d);
            }
        },
    );
}

/// Calls `visit(i, j, r)` once for each pair of the bodies at `x` that is within `reach`.
pub fn distances_within(
    x: &[f64],
    cell: Option<&Cell>,
    reach: f64,
    mut visit: impl FnMut(usize, usize, f64),
) {
    each_pair(x.as_chunks().0, cell, reach, |i, j, square| {
        visit(i, j, square.sqrt())
    });
}

/// For each potential of one law, the pairs that it may act between.
#[derive(Default)]
pub struct Neighbours {
    /// The multiply-adds that went into forces between them.
    pub(crate) work: f64,
    /// For those who go through the lists.
    pub(crate) scratch: Scratch,
    pub(crate) lists: Vec<Vec<Pair>>,
    /// The positions at which they were listed.
    listed_at: Vec<Vector>,
    /// The square of how far a body may move from there.
    leeway: f64,
}

impl Neighbours {
    /// The multiply-adds that went into forces since this was last asked.
    pub fn take_work(&mut self) -> f64 {
        std::mem::take(&mut self.work)
    }

    fn is_valid(&self, x: &[Vector]) -> bool {
        let stays = |(a, b): (&Vector, &Vector)| {
            let d = [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
            dot(d, d) <= self.leeway
        };
        self.listed_at.len() == x.len()
            && (self.leeway == f64::INFINITY || x.iter().zip(&self.listed_at).all(stays))
    }

    /// Lists the pairs anew, if a body has moved so far that one may be missing.
    pub(crate) fn update(&mut self, law: &Law, x: &[Vector]) {
        if self.is_valid(x) {
            return;
        }
        let ranges: Vec<f64> = law
            .potentials
            .iter()
            .map(|potential| potential.range())
            .collect();
        let skin = SKIN * ranges.iter().copied().fold(f64::INFINITY, f64::min);
        let reaches: Vec<f64> = ranges.iter().map(|range| range + skin).collect();
        self.lists.resize_with(ranges.len(), Vec::new);
        self.lists.iter_mut().for_each(Vec::clear);
        self.listed_at = x.to_vec();
        self.leeway = (skin / 2.0).powi(2);
        if reaches.is_empty() {
            return;
        }
        each_pair(
            x,
            law.cell.as_ref(),
            reaches.iter().copied().fold(0.0, f64::max),
            |i, j, square| {
                for (p, potential) in law.potentials.iter().enumerate() {
                    if square < reaches[p] * reaches[p]
                        && potential.pairs.holds(law.species[i], law.species[j])
                    {
                        self.lists[p].push([i as u32, j as u32]);
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn bins_find_the_pairs_that_a_search_of_all_images_finds() {
        let mut random = rand::rngs::StdRng::seed_from_u64(1);
        let edges = [[9.0, 0.0, 0.0], [2.0, 8.0, 0.0], [-1.0, 3.0, 5.0]];
        for is_periodic in [[true; 3], [true, false, true], [false; 3]] {
            let x: Vec<Vector> = (0..150)
                .map(|_| [(); 3].map(|()| random.random_range(-6.0..6.0)))
                .collect();
            let mut found = Vec::new();
            each_pair(&x, Some(&Cell { edges, is_periodic }), 2.0, |i, j, _| {
                found.push((i.min(j), i.max(j)))
            });
            found.sort_unstable();

            let is_near = |i: usize, j: usize| {
                (0..343).any(|code: i32| {
                    let turns = [0, 1, 2].map(|k| {
                        f64::from(i32::from(is_periodic[k]) * (code / 7i32.pow(k as u32) % 7 - 3))
                    });
                    let d = [0, 1, 2].map(|axis| {
                        x[i][axis] - x[j][axis] + dot(turns, edges.map(|edge| edge[axis]))
                    });
                    dot(d, d) < 4.0
                })
            };
            let all = (0..x.len()).flat_map(|i| (i + 1..x.len()).map(move |j| (i, j)));
            assert_eq!(
                found,
                all.filter(|&(i, j)| is_near(i, j)).collect::<Vec<_>>()
            );
            assert!(found.len() > 100);
        }
    }
}
