//! The vector field of a finished model.

use hamfit_core::{Canonical, ContactMap, Hamiltonian, States, Trainable, VectorField};
use hamfit_integrators::Modified;
use hamfit_model::{Corrected, Model};

/// The field whose exact flow matches the data: that of the corrected H, plus the other forces. The
/// correction is that for the model's settings.
#[derive(Clone, Copy)]
pub struct CorrectedField<'a> {
    /// The model.
    pub model: &'a Model,
    /// The correction that its training integrator calls for.
    pub correction: Corrected,
}

impl CorrectedField<'_> {
    fn corrected(
        &self,
        y: &States,
        out: &mut States,
        part: fn(&dyn VectorField, &States, &mut States),
    ) {
        part(&self.model.field(), y, out);
        if let Some((correction, h)) = self.correction {
            let mut other = States::default();
            let y = &y.leading(self.model.dim());
            part(&Canonical(self.model), y, &mut other);
            out.add_scaled(-1.0, &other);
            part(
                &Canonical(&Modified::new(self.model, correction, h)),
                y,
                &mut other,
            );
            out.add_scaled(1.0, &other);
        }
    }
}

impl VectorField for CorrectedField<'_> {
    fn dim(&self) -> usize {
        self.model.dim()
    }

    fn eval(&self, y: &States, out: &mut States) {
        self.corrected(y, out, |field, y, out| field.eval(y, out));
    }

    fn jacobian(&self, y: &States, out: &mut States) {
        self.corrected(y, out, |field, y, out| field.jacobian(y, out));
    }

    fn contacts(&self) -> usize {
        self.model.field().contacts()
    }

    fn contact(&self, contact: usize, map: ContactMap) -> Option<Box<dyn Trainable + '_>> {
        self.model.contact(contact, map)
    }

    fn may_be_stiff(&self) -> bool {
        self.model.field().may_be_stiff()
    }

    fn scale(&self, i: usize) -> f64 {
        self.model.scale(i)
    }
}
