//! Checkpoints.

use crate::laws::morse_trimer;

/// Keeps every state that it is offered.
#[derive(Default)]
struct Keeper(Vec<Vec<u8>>);

impl hamfit_train::Observer for Keeper {
    fn progress(&mut self, _: &hamfit::Progress) {}

    fn checkpoint(&mut self, state: &dyn Fn() -> Vec<u8>) {
        self.0.push(state());
    }
}

#[test]
fn a_fit_resumed_from_any_checkpoint_ends_as_an_unbroken_one() {
    use hamfit_bodies::{Frames, Task, Wanted};

    let mut data = hamfit_core::Trajectories::new(6);
    for (n, state) in morse_trimer([1.0, 2.0, 0.7]).states().iter().enumerate() {
        data.push(0.05 * n as f64, &state[..6]);
    }
    let frames = Frames::new(&data, 2, vec![0, 1, 2], None, 1.0);
    let run = |resume: Option<&[u8]>| {
        let budget = hamfit_solve::Budget::new(1e13, hamfit_core::Stop::never());
        let task = Task {
            frames: &frames,
            wanted: Wanted::Formula,
            has_friction: false,
            has_built_in: true,
            offered: &[],
            own: &[],
            cutoff: None,
            window: None,
            integrator: &hamfit_integrators::Splitting,
            effort: 1.0,
            budget: &budget,
            ignores_gross: true,
            resume,
        };
        let mut keeper = Keeper::default();
        let outcome = hamfit_bodies::fit(&task, &mut keeper).unwrap();
        (format!("{outcome:?} {}", budget.spent()), keeper.0)
    };
    let (unbroken, states) = run(None);
    assert!(states.len() >= 5);
    for state in &states {
        assert!(run(Some(state)).0 == unbroken);
    }
}
