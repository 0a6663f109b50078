//! The contacts at which a model's motion rebounds.

use hamfit_core::{ContactMap, Trainable};
use hamfit_expr::{Expr, Style};

use crate::Model;
use crate::model::View;
use crate::structure::impacts::MAPS;
use crate::written::names;

impl Model {
    /// Whether it has any.
    pub fn has_impacts(&self) -> bool {
        !self.structure.contacts.is_empty()
    }

    /// A `map` of the one with this number.
    pub fn contact(&self, contact: usize, map: ContactMap) -> Option<Box<dyn Trainable + '_>> {
        let place = MAPS.iter().position(|&own| own == map)?;
        let map = &self.structure.contacts.get(contact)?[place];
        Some(Box::new(View { model: self, map }))
    }

    /// The gap and the restitution of each, with the constants by name or else by value.
    pub fn impacts(&self, by_name: bool) -> Vec<[String; 2]> {
        let equations = self.equations();
        let written = &self.structure.written;
        let names = names(self.coordinates(), &equations.constants);
        let constants = &written.variables.constants;
        let variable = |i: usize| {
            if constants.contains(&i) && !by_name {
                Expr::Number(equations.constants[i - constants.start].start)
            } else {
                Expr::Variable(i)
            }
        };
        let text = |expr: &Expr| expr.substituted(&variable).write(Style::Plain, &names);
        written
            .impacts
            .iter()
            .map(|parts| parts.each_ref().map(text))
            .collect()
    }
}
