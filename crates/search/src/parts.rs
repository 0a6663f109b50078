//! What the search for a formula asks of the laws that it chooses among.

use hamfit_core::States;
use hamfit_model::{Error, InnerConstant, Law, LawModel, Library, Model, Pinned};
use hamfit_train::{Fittable, Variational};

/// Sets its last argument to the change in the rate of the observed state, at each point of a path, for a unit of the part with
/// this number and these inner constants. Returns the instructions that this took at each point.
pub type Effect<'a> = Box<dyn Fn(usize, &[f64], &mut States) -> usize + Sync + 'a>;

/// Laws that are each made of a few numbered parts, with a prior on those parts.
///
/// The defaults suit a plain sum of terms.
pub trait Parts {
    /// The kind of flow that its laws have.
    type Model: Fittable;

    /// The laws that a search starts from, the simplest first.
    fn seeds(&self) -> Vec<Law>;

    /// For each part, −2 ln of the prior odds that a law has it.
    fn penalties(&self) -> Vec<f64>;

    /// `law` as a model.
    fn build(&self, law: &Law) -> Result<LawModel<Self::Model>, Error>;

    /// The same motion, with a parameter of zero for each part that a move may add. Parts that take long windows to show
    /// are among them only `with_slow`.
    fn build_in_full(&self, law: &Law, with_slow: bool) -> Result<LawModel<Self::Model>, Error>;

    /// Further laws to try beside `law`, which no change of a few parts leads to.
    fn moves(&self, _law: &Law) -> Vec<Law> {
        Vec::new()
    }

    /// `seed` with other start values of its constants.
    fn variant(&self, seed: &Law, _number: usize) -> Law {
        seed.clone()
    }

    /// Whether `law` has all that it needs to move.
    fn is_complete(&self, law: &Law) -> bool {
        !law.coefficients.is_empty()
    }

    /// Whether part `k` tells one law from its rivals, as a term of H does and a force does not.
    fn is_term(&self, _k: usize) -> bool {
        true
    }

    /// Whether part `k` is friction that the user expects.
    fn is_friction(&self, _k: usize) -> bool {
        false
    }

    /// Whether the coefficient of part `k` must not be negative.
    fn is_one_sided(&self, k: usize) -> bool {
        self.is_friction(k)
    }

    /// The constants inside part `k`.
    fn inner_constants(&self, _k: usize) -> &[InnerConstant] {
        &[]
    }

    /// The number under which a law can hold part `k` a second time, with other inner constants.
    fn second_copy(&self, _k: usize) -> Option<usize> {
        None
    }

    /// Parts of one group can stand in for each other. One without a group is not screened.
    fn group(&self, _k: usize) -> Option<usize> {
        None
    }

    /// What each part would do along the `path` of `model`, which is that of `law`. `None` if the parts are not to be screened.
    fn effect(&self, _law: &Law, _model: &Self::Model, _path: &Variational) -> Option<Effect<'_>> {
        None
    }

    /// For each origin that is fitted in `law`, −2 ln of the prior odds that it lies where it does.
    fn origin_penalties(&self, _law: &Law) -> Vec<f64> {
        Vec::new()
    }

    /// The same motion as `law`, written about zero in coordinate `i`.
    fn about_zero(&self, _law: &Law, _i: usize) -> Option<Law> {
        None
    }

    /// `law` with origin `i` moved to zero, and held there.
    fn pinned(&self, _law: &Law, _i: usize) -> Option<Pinned> {
        None
    }

    /// The same motion, about its most natural origins.
    fn centred(&self, law: &Law) -> Law {
        law.clone()
    }

    /// The same motion, on the conventional scale.
    fn normalised(&self, law: &Law) -> Result<Law, Error> {
        Ok(law.clone())
    }

    /// `model` in a few words, for logs.
    fn outline(&self, _model: &Self::Model) -> String {
        String::new()
    }
}

/// The formulas for a Hamiltonian, with its friction and forces.
impl Parts for Library {
    type Model = Model;

    fn seeds(&self) -> Vec<Law> {
        self.seeds()
    }

    fn penalties(&self) -> Vec<f64> {
        self.penalties()
    }

    fn build(&self, law: &Law) -> Result<LawModel, Error> {
        self.build(law)
    }

    fn build_in_full(&self, law: &Law, with_slow: bool) -> Result<LawModel, Error> {
        self.build_in_full(law, with_slow)
    }

    fn moves(&self, law: &Law) -> Vec<Law> {
        self.rewritten(law)
    }

    fn variant(&self, seed: &Law, number: usize) -> Law {
        self.variant(seed, number)
    }

    fn is_complete(&self, law: &Law) -> bool {
        self.is_complete(law)
    }

    fn is_one_sided(&self, k: usize) -> bool {
        self.is_one_sided(k)
    }

    fn inner_constants(&self, k: usize) -> &[InnerConstant] {
        self.inner_constants(k)
    }

    fn second_copy(&self, k: usize) -> Option<usize> {
        self.second_copy(k)
    }

    fn group(&self, k: usize) -> Option<usize> {
        self.group(k)
    }

    fn effect(&self, law: &Law, model: &Model, path: &Variational) -> Option<Effect<'_>> {
        let effects = self.effects(law, model, &path.points, &path.rates)?;
        Some(Box::new(move |k, inner, out| effects.eval(k, inner, out)))
    }

    fn is_term(&self, k: usize) -> bool {
        self.is_term(k)
    }

    fn is_friction(&self, k: usize) -> bool {
        self.is_friction(k)
    }

    fn origin_penalties(&self, law: &Law) -> Vec<f64> {
        let origins = self.fitted_origins(law).into_iter();
        origins.map(|i| self.remoteness(law, i)).collect()
    }

    fn about_zero(&self, law: &Law, i: usize) -> Option<Law> {
        self.about_zero(law, i)
    }

    fn pinned(&self, law: &Law, i: usize) -> Option<Pinned> {
        self.pinned(law, i)
    }

    fn centred(&self, law: &Law) -> Law {
        self.centred(law)
    }

    fn normalised(&self, law: &Law) -> Result<Law, Error> {
        self.normalised(law)
    }

    fn outline(&self, model: &Model) -> String {
        model.outline()
    }
}
