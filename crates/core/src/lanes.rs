//! Work on all states of a batch at once, with the widest instructions that the machine has.
//!
//! All that such work calls must be inlined, or it is compiled without those instructions.

use pulp::{Arch, Scalar, WithSimd};

/// The states in the widest vector.
pub const BLOCK: usize = 8;

/// Runs plain loops, for the compiler to vectorise. A closure that could be called twice would be reached through a shim,
/// which is compiled without the instructions.
#[inline(always)]
pub fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(work)
}

/// Runs `work` on a batch of `len` states: in vectors if they fill those, and else one by one.
#[inline(always)]
pub fn across<W: WithSimd>(len: usize, work: W) -> W::Output {
    if len.is_multiple_of(BLOCK) {
        Arch::new().dispatch(work)
    } else {
        work.with_simd(Scalar)
    }
}
