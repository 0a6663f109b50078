//! The bodies, and all that acts on them. It is part of the model file's format.

use std::ops::Range;

use hamfit_core::{Cell, Images};
use serde::{Deserialize, Serialize};

use crate::{Constant, Error, FieldTerm, Potential};

/// What the source s of a body is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scale {
    /// One.
    Plain,
    /// Its mass.
    Mass,
    /// A charge of either sign.
    Charge,
}

/// The acceleration of body i is −(sᵢ/mᵢ) Σⱼ sⱼ ∇U(rᵢⱼ), plus that of the field, less γ vᵢ.
///
/// Its parameters θ are the responses s/m, the sources s, the coefficients of the field, the rates γ, and those of
/// each potential.
/// The acceleration is linear in each of these groups, and stays finite for a body whose mass is lost in the noise.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Law {
    /// The dimension of space.
    pub space: usize,
    /// The species of each body, which says what potentials act on it.
    pub species: Vec<usize>,
    /// The class of each body. Those of a class have the same mass and source.
    pub classes: Vec<usize>,
    /// The periodic box.
    pub cell: Option<Cell>,
    /// What the sources are.
    pub scale: Scale,
    /// s/m for each class.
    pub responses: Vec<f64>,
    /// s for each class.
    pub sources: Vec<f64>,
    /// The class whose s and m are one. Motion fixes only their ratios.
    pub reference: usize,
    /// The external field.
    pub field: Vec<FieldTerm>,
    /// The rate γ of the friction on each species: its coefficient over the mass. Empty without friction.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub friction: Vec<f64>,
    /// The pair potentials.
    pub potentials: Vec<Potential>,
    /// The bodies that do not move.
    pub still: Vec<usize>,
    /// Whether the one still body is free, and the origin moves with it. Else they are pinned.
    pub has_moving_origin: bool,
}

impl Law {
    /// Bodies of these `species` and of equal masses, with no force between them.
    pub fn free_bodies(space: usize, species: Vec<usize>, cell: Option<Cell>) -> Self {
        Self {
            space,
            classes: vec![0; species.len()],
            species,
            cell,
            scale: Scale::Plain,
            responses: vec![1.0],
            sources: vec![1.0],
            reference: 0,
            field: Vec::new(),
            friction: Vec::new(),
            potentials: Vec::new(),
            still: Vec::new(),
            has_moving_origin: false,
        }
    }

    /// The same with these `classes`, all still alike.
    pub fn with_classes(self, classes: Vec<usize>, scale: Scale) -> Self {
        let ones = vec![1.0; classes.iter().max().map_or(0, |last| last + 1)];
        Self {
            classes,
            scale,
            responses: ones.clone(),
            sources: ones,
            reference: 0,
            ..self
        }
    }

    /// The number of bodies.
    pub fn bodies(&self) -> usize {
        self.species.len()
    }

    /// The source of a body.
    pub fn source(&self, body: usize) -> f64 {
        self.sources[self.classes[body]]
    }

    /// Its source over its mass.
    pub fn response(&self, body: usize) -> f64 {
        self.responses[self.classes[body]]
    }

    /// Its mass.
    pub fn mass(&self, body: usize) -> f64 {
        self.source(body) / self.response(body)
    }

    /// The images of its box.
    pub fn images(&self) -> Images {
        self.cell.map(|cell| cell.images()).unwrap_or_default()
    }

    /// Where the responses stand in θ.
    pub fn response_places(&self) -> Range<usize> {
        0..self.responses.len()
    }

    /// Where the sources stand.
    pub fn source_places(&self) -> Range<usize> {
        self.responses.len()..2 * self.responses.len()
    }

    /// Where the coefficients of the field stand.
    pub fn field_places(&self) -> Range<usize> {
        let first = self.source_places().end;
        first..first + self.field.len()
    }

    /// Where the rates of the friction stand.
    pub fn friction_places(&self) -> Range<usize> {
        let first = self.field_places().end;
        first..first + self.friction.len()
    }

    /// Where the parameters of potential `p` stand.
    pub fn potential_places(&self, p: usize) -> Range<usize> {
        let earlier: usize = self.potentials[..p]
            .iter()
            .map(Potential::parameter_count)
            .sum();
        let first = self.friction_places().end + earlier;
        first..first + self.potentials[p].parameter_count()
    }

    /// θ, to write.
    pub fn parameters_mut(&mut self) -> Vec<&mut f64> {
        let mut parameters: Vec<&mut f64> =
            self.responses.iter_mut().chain(&mut self.sources).collect();
        parameters.extend(self.field.iter_mut().map(|term| &mut term.coefficient));
        parameters.extend(&mut self.friction);
        parameters.extend(
            self.potentials
                .iter_mut()
                .flat_map(Potential::parameters_mut),
        );
        parameters
    }

    /// θ.
    pub fn parameters(&self) -> Vec<f64> {
        self.clone()
            .parameters_mut()
            .into_iter()
            .map(|x| *x)
            .collect()
    }

    /// Every named constant of every term, with its place in θ.
    fn each_constant(&self) -> Vec<(usize, &Constant)> {
        let mut constants = Vec::new();
        for (p, potential) in self.potentials.iter().enumerate() {
            for (j, constant) in potential.constants() {
                constants.push((self.potential_places(p).start + j, constant));
            }
        }
        constants
    }

    /// The place of each constant that an earlier term holds too, and the place that it has there.
    pub(crate) fn repeated_constants(&self) -> Vec<(usize, usize)> {
        let constants = self.each_constant();
        let earlier = |&(place, own): &(usize, &Constant)| {
            let &(first, _) = constants.iter().find(|(_, other)| other.name == own.name)?;
            (first < place).then_some((place, first))
        };
        constants.iter().filter_map(earlier).collect()
    }

    /// The named constants, each once and with its place in θ.
    pub fn constants(&self) -> Vec<(usize, &Constant)> {
        let mut constants = self.each_constant();
        for (repeated, _) in self.repeated_constants() {
            constants.retain(|&(place, _)| place != repeated);
        }
        constants
    }

    /// The places of the parameters that have bounds, each with its least and its greatest value. Friction never pushes.
    pub fn bounds(&self) -> Vec<(usize, [f64; 2])> {
        let friction = self.friction_places().map(|j| (j, [0.0, f64::INFINITY]));
        let constants = self
            .constants()
            .into_iter()
            .map(|(j, constant)| (j, constant.bounds()));
        friction.chain(constants).collect()
    }

    /// The same law with `changes` added to the parameters at `places`.
    pub fn moved(&self, places: &[usize], changes: &[f64]) -> Self {
        let mut law = self.clone();
        let mut parameters = law.parameters_mut();
        for (&j, change) in places.iter().zip(changes) {
            *parameters[j] += change;
        }
        for (place, first) in self.repeated_constants() {
            *parameters[place] = *parameters[first];
        }
        law
    }

    /// The same law with each parameter within its bounds.
    pub fn confined(&self) -> Self {
        let mut law = self.clone();
        let mut parameters = law.parameters_mut();
        for (j, [least, most]) in self.bounds() {
            *parameters[j] = parameters[j].clamp(least, most);
        }
        law.moved(&[], &[])
    }

    /// The places of the parameters that a fit can move.
    pub fn free(&self) -> Vec<usize> {
        let others = |places: Range<usize>| {
            places
                .clone()
                .filter(move |j| j - places.start != self.reference)
        };
        let mut free = Vec::new();
        if self.scale != Scale::Mass {
            free.extend(others(self.response_places()));
        }
        if self.scale != Scale::Plain {
            free.extend(others(self.source_places()));
        }
        free.extend(self.field_places());
        let moves = |species: usize| {
            (0..self.bodies())
                .any(|body| self.species[body] == species && !self.still.contains(&body))
        };
        let friction = self.friction_places().enumerate();
        free.extend(friction.filter_map(|(species, j)| moves(species).then_some(j)));
        for (p, potential) in self.potentials.iter().enumerate() {
            let first = self.potential_places(p).start;
            free.extend(potential.free().into_iter().map(|j| first + j));
        }
        for (place, _) in self.repeated_constants() {
            free.retain(|&j| j != place);
        }
        free
    }

    /// Makes the strongest class the reference. No acceleration changes.
    pub fn normalise(&mut self) {
        let weights = if self.scale == Scale::Plain {
            &self.responses
        } else {
            &self.sources
        };
        let strongest = (0..weights.len())
            .rev()
            .max_by(|&a, &b| weights[a].abs().total_cmp(&weights[b].abs()));
        if let Some(class) = strongest {
            self.refer_to(class);
        }
    }

    /// Makes `class` the reference, unless its mass or source is zero. No acceleration changes.
    pub fn refer_to(&mut self, class: usize) {
        if !(self.responses[class] * self.sources[class]).is_normal() {
            return;
        }
        let response = self.responses[class];
        let source = self.sources[class];
        self.reference = class;
        self.responses.iter_mut().for_each(|own| *own /= response);
        self.sources.iter_mut().for_each(|own| *own /= source);
        for term in self.field.iter_mut().filter(|term| !term.is_weight) {
            term.coefficient *= response;
        }
        for potential in &mut self.potentials {
            let count = potential.coefficient_count();
            for coefficient in potential.parameters_mut().into_iter().take(count) {
                *coefficient *= response * source;
            }
        }
    }

    /// One body for each kind that the law tells apart.
    pub fn kinds(&self) -> Vec<usize> {
        let mut kinds: Vec<usize> = Vec::new();
        for body in 0..self.bodies() {
            if !kinds.iter().any(|&other| self.are_alike(body, other)) {
                kinds.push(body);
            }
        }
        kinds
    }

    /// Whether two bodies could change places.
    pub fn are_alike(&self, a: usize, b: usize) -> bool {
        let is_listed_alike =
            |list: &Vec<usize>| list.contains(&self.species[a]) == list.contains(&self.species[b]);
        let treats_alike = |potential: &Potential| match &potential.pairs {
            crate::Pairs::All => true,
            crate::Pairs::Between(first, second) => {
                is_listed_alike(first) && is_listed_alike(second)
            }
        };
        self.classes[a] == self.classes[b]
            && self.friction.get(self.species[a]) == self.friction.get(self.species[b])
            && self.potentials.iter().all(treats_alike)
    }

    /// The sum of what `value` gives for each potential between the bodies `a` and `b`, times their sources.
    pub fn between(
        &self,
        a: usize,
        b: usize,
        distances: &[f64],
        value: fn(&Potential, &[f64]) -> Vec<f64>,
    ) -> Vec<f64> {
        let mut sums = vec![0.0; distances.len()];
        for potential in self
            .potentials
            .iter()
            .filter(|potential| potential.pairs.holds(self.species[a], self.species[b]))
        {
            for (sum, part) in sums.iter_mut().zip(value(potential, distances)) {
                *sum += self.source(a) * self.source(b) * part;
            }
        }
        sums
    }

    /// Its form in a few words, for logs.
    pub fn outline(&self) -> String {
        let mut parts = vec![format!(
            "{:?} with {} mass(es)",
            self.scale,
            self.sources.len()
        )];
        for potential in &self.potentials {
            let terms = potential
                .terms()
                .iter()
                .map(|term| format!("{:.3e} {}", term.coefficient, term.text()));
            let sum = terms
                .reduce(|sum, term| format!("{sum} + {term}"))
                .unwrap_or(format!("{} knots", potential.coefficient_count()));
            parts.push(potential.cutoff.map_or(sum.clone(), |cutoff| {
                format!("{sum} to {:.4} ({:?})", cutoff.radius, cutoff.edge)
            }));
        }
        parts.extend(
            self.field
                .iter()
                .map(|term| format!("{:.3e} {:?}", term.coefficient, term.shape)),
        );
        parts.extend(
            self.constants()
                .iter()
                .map(|(_, constant)| format!("{} = {:.4e}", constant.name, constant.value)),
        );
        parts.join(", ")
    }

    /// Refuses a law whose parts do not belong together, or that reaches a body's own images.
    pub fn check(&self) -> Result<(), Error> {
        let classes = self.responses.len();
        let reach = self.cell.map_or(f64::INFINITY, |cell| cell.reach());
        let is_sound = [2, 3].contains(&self.space)
            && self.bodies() > 0
            && self.classes.len() == self.bodies()
            && self.sources.len() == classes
            && self
                .classes
                .iter()
                .chain([&self.reference])
                .all(|&class| class < classes)
            && self.still.iter().all(|&body| body < self.bodies())
            && (!self.has_moving_origin || self.still.len() == 1)
            && (self.friction.is_empty()
                || self
                    .species
                    .iter()
                    .all(|&species| species < self.friction.len()))
            && self.cell.is_none_or(|cell| cell.is_sound())
            && self
                .field
                .iter()
                .all(|term| term.shape.is_within(self.space))
            && self
                .potentials
                .iter()
                .all(|potential| potential.is_sound() && potential.range() <= reach)
            && self.parameters().iter().all(|x| x.is_finite());
        if is_sound {
            Ok(())
        } else {
            Err(Error("its bodies and potentials do not match".to_owned()))
        }
    }
}
