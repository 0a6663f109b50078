//! The loop that carries out a program's instructions, each on a whole batch.

use hamfit_core::States;
use pulp::{Simd, WithSimd};

use crate::Function;
use crate::fuse::Operation;
use crate::simd::{LANES, LARGEST_ANGLE, LARGEST_EXPONENT, Level, V};

/// Within these limits aᵉ is taken as exp(e ln a), which is then far from overflow and loses at most two digits.
const LARGEST_BASE: f64 = 1e12;
const LARGEST_POWER: f64 = 4.0;

/// Operands and results are registers. A register holds one value for each state of the batch.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Instruction<K> {
    pub(crate) to: u32,
    pub(crate) operation: Operation<u32, K>,
    /// The output that the result is too.
    pub(crate) output: Option<u32>,
}

/// Some instructions, with all that they read and write.
pub(crate) struct Phase<'a> {
    pub(crate) instructions: &'a [Instruction<f64>],
    pub(crate) y: &'a States,
    pub(crate) extra: Option<&'a States>,
    pub(crate) registers: &'a mut [f64],
    /// The values in a register.
    pub(crate) stride: usize,
    pub(crate) out: &'a mut States,
}

impl WithSimd for Phase<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // Most batches are one tile. Known to the compiler, its size removes the inner loops.
        match self.stride / LANES {
            1 => self.run::<S, LANES>(simd, 1),
            2 => self.run::<S, LANES>(simd, 2),
            blocks => self.run::<S, LANES>(simd, blocks),
        }
    }
}

impl Phase<'_> {
    #[inline]
    pub(crate) fn run_at(self, level: Level) {
        if self.stride == 1 {
            self.run::<_, 1>(pulp::Scalar, 1)
        } else {
            level.0.dispatch(self)
        }
    }

    /// A register is `blocks` blocks of `N` values.
    #[inline(always)]
    fn run<S: Simd, const N: usize>(self, simd: S, blocks: usize) {
        let Self {
            instructions,
            y,
            extra,
            out,
            ..
        } = self;
        let registers = self.registers.as_chunks_mut::<N>().0;
        let len = y.len();
        let of = |register: u32| register as usize * blocks..(register as usize + 1) * blocks;
        for &Instruction {
            to,
            ref operation,
            output,
        } in instructions
        {
            /// Sets the result to `$value`, vector by vector, with each `$name` read from register `$name`.
            macro_rules! set {
                ([$($name:ident),*], $value:expr) => {
                    for block in 0..blocks {
                        $(let $name = registers[$name as usize * blocks + block];)*
                        let result = S::as_mut_simd_f64s(&mut registers[to as usize * blocks + block]).0;
                        for l in 0..N / S::F64_LANES {
                            $(let $name = V(simd, S::as_simd_f64s(&$name).0[l]);)*
                            result[l] = $value.1;
                        }
                    }
                };
            }
            /// Whether each value in register `$name` lies between `$least` and `$most`, or else is no larger than `$limit`.
            macro_rules! is_within {
                ($name:ident, $limit:expr) => {
                    is_within!($name, -$limit, $limit)
                };
                ($name:ident, $least:expr, $most:expr) => {{
                    let mut is_within = true;
                    for block in 0..blocks {
                        for x in registers[$name as usize * blocks + block] {
                            is_within &= ($least..=$most).contains(&x);
                        }
                    }
                    is_within
                }};
            }
            match *operation {
                Operation::Constant(x) => set!([], V::splat(simd, x)),
                Operation::Input(i) => {
                    let row = match extra {
                        Some(extra) if i >= y.dim() => extra.row(i - y.dim()),
                        _ => y.row(i),
                    };
                    let register = registers[of(to)].as_flattened_mut();
                    if len == register.len() {
                        register.copy_from_slice(&row[..blocks * N]);
                    } else {
                        register[..len].copy_from_slice(row);
                        register[len..].fill(row[0]);
                    }
                }
                Operation::Affine { k, a, c } => set!([a], a.fma(a.of(k), a.of(c))),
                Operation::Product { k, a, b, c } => set!([a, b], (a * a.of(k)).fma(b, a.of(c))),
                Operation::Sum { k, a, l, c } => set!([a, c], a.fma(a.of(k), c * a.of(l))),
                Operation::ProductSum { k, a, b, l, c } => {
                    set!([a, b, c], (a * a.of(k)).fma(b, c * a.of(l)))
                }
                Operation::Products { k, a, b, l, c, d } => {
                    set!([a, b, c, d], (a * a.of(k)).fma(b, c * a.of(l) * d))
                }
                Operation::Div(a, b) => set!([a, b], a / b),
                Operation::Call(Function::Sqrt, a) => set!([a], V(simd, simd.sqrt_f64s(a.1))),
                Operation::Call(Function::Tanh, a) => set!([a], a.tanh()),
                Operation::Call(Function::Exp, a) if is_within!(a, LARGEST_EXPONENT) => {
                    set!([a], a.exp())
                }
                Operation::Call(function @ (Function::Sin | Function::Cos), a)
                    if is_within!(a, LARGEST_ANGLE) =>
                {
                    set!([a], a.sine(f64::from(function == Function::Cos)))
                }
                Operation::Call(function @ (Function::Sinh | Function::Cosh), a)
                    if is_within!(a, LARGEST_EXPONENT) =>
                {
                    set!(
                        [a],
                        a.hyperbolic(if function == Function::Cosh {
                            1.0
                        } else {
                            -1.0
                        })
                    )
                }
                Operation::Call(Function::Log, a) if is_within!(a, f64::MIN_POSITIVE, f64::MAX) => {
                    set!([a], a.ln())
                }
                Operation::Call(Function::Abs, a) => set!([a], V(simd, simd.abs_f64s(a.1))),
                Operation::Power(a, e)
                    if e.abs() <= LARGEST_POWER
                        && is_within!(a, LARGEST_BASE.recip(), LARGEST_BASE) =>
                {
                    set!([a], (a.ln() * a.of(e)).exp())
                }
                Operation::Call(function, a) => {
                    for (to, a) in of(to).zip(of(a)) {
                        registers[to] = registers[a].map(|x| function.apply(x));
                    }
                }
                Operation::Power(a, e) => {
                    for (to, a) in of(to).zip(of(a)) {
                        registers[to] = registers[a].map(|x| x.powf(e));
                    }
                }
                Operation::Opaque(..) => {}
            }
            if let Some(output) = output {
                let register = registers[of(to)].as_flattened();
                let row = out.row_mut(output as usize);
                // A copy whose length the compiler knows needs no call.
                if len == register.len() {
                    row[..blocks * N].copy_from_slice(register);
                } else {
                    row.copy_from_slice(&register[..len]);
                }
            }
        }
    }
}
