//! Vector arithmetic with operators, a vector tanh, exponential, logarithm and sine, and the choice of instruction set.
//!
//! Everything that touches a [`V`] must be inlined into the function that `pulp` dispatches, or it
//! is compiled without the instruction set. Hence `#[inline(always)]` and loops in place of closures.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, LN_2, LOG2_E, PI};
use std::ops::{Add, Div, Mul, Sub};

use pulp::{Arch, Simd};

/// The widest vector, in `f64` lanes. Buffers are padded to a multiple of it.
pub const LANES: usize = 8;

/// An instruction set that this machine has.
#[derive(Debug, Clone, Copy)]
pub struct Level(pub Arch);

impl Level {
    /// The widest one.
    pub fn best() -> Self {
        Self(Arch::new())
    }

    /// The `f64` lanes of its vectors.
    pub fn lanes(self) -> usize {
        struct Lanes;
        impl pulp::WithSimd for Lanes {
            type Output = usize;

            fn with_simd<S: Simd>(self, _: S) -> usize {
                S::F64_LANES
            }
        }
        self.0.dispatch(Lanes)
    }

    /// All of them, from scalar code up.
    pub fn available() -> Vec<Self> {
        let mut levels = vec![Self(Arch::Scalar)];
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        if let (Arch::V4(_), Some(avx2)) = (Arch::new(), pulp::x86::V3::try_new()) {
            levels.push(Self(Arch::V3(avx2)));
        }
        if !matches!(Arch::new(), Arch::Scalar) {
            levels.push(Self::best());
        }
        levels
    }
}

/// One vector of `f64`, with the proof that its instructions exist.
#[derive(Clone, Copy)]
pub struct V<S: Simd>(pub S, pub S::f64s);

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $name for V<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$instruction(self.1, other.1))
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

/// Adding this rounds to an integer, which is left in the low bits.
const ROUND: f64 = 6_755_399_441_055_744.0;
/// Beyond this an angle's half turns are no longer counted exactly.
pub(crate) const LARGEST_ANGLE: f64 = 1e12;
/// Beyond this an exponential nears the end of the range of numbers.
pub(crate) const LARGEST_EXPONENT: f64 = 690.0;
/// (−1)ᵏ/(2k + 1)!, the Taylor series of sin r / r in r². On |r| ≤ π/2 the next term is below 2e-18.
const SINE_SERIES: [f64; 11] = {
    let mut series = [1.0; 11];
    let mut k = 1;
    while k < series.len() {
        series[k] = -series[k - 1] / (2 * k * (2 * k + 1)) as f64;
        k += 1;
    }
    series
};

/// tanh z = (2ˣ − 1)/(2ˣ + 1) for x = z times this.
pub const TANH_RATE: f64 = 2.0 / LN_2;

impl<S: Simd> V<S> {
    /// `x` in every lane.
    #[inline(always)]
    pub fn splat(simd: S, x: f64) -> Self {
        Self(simd, simd.splat_f64s(x))
    }

    /// `x` in every lane.
    #[inline(always)]
    pub fn of(self, x: f64) -> Self {
        Self::splat(self.0, x)
    }

    /// self · b + c.
    #[inline(always)]
    pub fn fma(self, b: Self, c: Self) -> Self {
        Self(self.0, self.0.mul_add_e_f64s(self.1, b.1, c.1))
    }

    /// c − self · b.
    #[inline(always)]
    pub fn fnma(self, b: Self, c: Self) -> Self {
        Self(self.0, self.0.negate_mul_add_e_f64s(self.1, b.1, c.1))
    }

    /// tanh′ = 1 − t², from t = tanh.
    #[inline(always)]
    pub fn slope(self) -> Self {
        self.fnma(self, self.of(1.0))
    }

    /// The sum of the lanes.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f64s(self.1)
    }

    /// The first of three stages of (2ˣ − 1)/(2ˣ + 1): x = n + r with |r| ≤ 1/2.
    #[inline(always)]
    fn reduce(self) -> Reduced<S> {
        // Beyond this 2ˣ ± 1 rounds to 2ˣ or to ±1.
        const SATURATED: f64 = 60.0;
        let simd = self.0;
        let x = Self(
            simd,
            simd.max_f64s(
                self.of(-SATURATED).1,
                simd.min_f64s(self.of(SATURATED).1, self.1),
            ),
        );
        let rounded = x + self.of(ROUND);
        Reduced {
            r: x - (rounded - self.of(ROUND)),
            exponent: rounded.into_exponent(),
        }
    }

    /// Moves the integer that adding [`ROUND`] left in the low bits to the place of the exponent.
    #[inline(always)]
    fn into_exponent(mut self) -> Self {
        for bits in bytemuck::cast_slice_mut::<S::f64s, u64>(std::slice::from_mut(&mut self.1)) {
            *bits <<= 52;
        }
        self
    }

    /// eˣ of each lane, to 2e-15 for |x| up to [`LARGEST_EXPONENT`].
    #[inline(always)]
    pub(crate) fn exp(self) -> Self {
        /// log₂ e less its nearest `f64`.
        const LOG2_E_REST: f64 = 2.035_527_374_093_103_3e-17;
        let simd = self.0;
        let rounded = self.fma(self.of(LOG2_E), self.of(ROUND));
        // This product must be fused, or its rounding would swamp r.
        let r = Self(
            simd,
            simd.mul_add_f64s(self.1, self.of(LOG2_E).1, (self.of(ROUND) - rounded).1),
        );
        let (above, below) = Reduced {
            r: self.fma(self.of(LOG2_E_REST), r),
            exponent: rounded.into_exponent(),
        }
        .power();
        above / below
    }

    /// (eˣ + `sign` e⁻ˣ)/2 of each lane, to 2e-15 of cosh x.
    #[inline(always)]
    pub(crate) fn hyperbolic(self, sign: f64) -> Self {
        let growth = self.exp();
        growth.fma(self.of(0.5), self.of(sign / 2.0) / growth)
    }

    /// ln x of each lane, to 5e-16 of itself, for x that is positive and normal.
    #[inline(always)]
    pub(crate) fn ln(self) -> Self {
        /// The terms of atanh s = Σ s²ᵏ⁺¹/(2k + 1). For |s| ≤ 0.172 the next is below 3e-17 of the first.
        const TERMS: usize = 10;
        const BIAS: u64 = 1023;

        // x = 2ⁿ m with m between √½ and √2, and ln m = 2 atanh((m − 1)/(m + 1)).
        let (mut m, mut n) = (self, self);
        let mantissas = bytemuck::cast_slice_mut::<S::f64s, u64>(std::slice::from_mut(&mut m.1));
        let exponents = bytemuck::cast_slice_mut::<S::f64s, u64>(std::slice::from_mut(&mut n.1));
        for (m, n) in mantissas.iter_mut().zip(exponents) {
            let biased = m.wrapping_add((BIAS << 52) - FRAC_1_SQRT_2.to_bits()) >> 52;
            *m = m.wrapping_sub(biased.wrapping_sub(BIAS) << 52);
            *n = ROUND.to_bits() + biased;
        }
        let n = n - self.of(ROUND + BIAS as f64);
        let s = (m - self.of(1.0)) / (m + self.of(1.0));
        let square = s * s;
        let mut sum = self.of(0.0);
        for k in (1..TERMS).rev() {
            sum = sum.fma(square, self.of(2.0 / (2 * k + 1) as f64));
        }
        n.fma(self.of(LN_2), (s * square).fma(sum, s + s))
    }

    /// sin(x + `quarters` π/2) of each lane, to 3e-16 for |x| up to [`LARGEST_ANGLE`].
    #[inline(always)]
    pub(crate) fn sine(self, quarters: f64) -> Self {
        /// π less its nearest `f64`.
        const PI_REST: f64 = 1.224_646_799_147_353_2e-16;

        // x + quarters π/2 = nπ + r, and the sine is (−1)ⁿ sin r.
        let mut parity = self.fma(self.of(FRAC_1_PI), self.of(quarters / 2.0)) + self.of(ROUND);
        let half_turns = (parity - self.of(ROUND)) - self.of(quarters / 2.0);
        // These products must be fused, or their rounding would swamp r.
        let simd = self.0;
        let r = simd.mul_add_f64s(half_turns.1, self.of(-PI).1, self.1);
        let r = Self(
            simd,
            simd.mul_add_f64s(half_turns.1, self.of(-PI_REST).1, r),
        );
        for bits in bytemuck::cast_slice_mut::<S::f64s, u64>(std::slice::from_mut(&mut parity.1)) {
            *bits <<= 63;
        }
        let square = r * r;
        let mut sum = self.of(0.0);
        for k in (1..SINE_SERIES.len()).rev() {
            sum = sum.fma(square, self.of(SINE_SERIES[k]));
        }
        Self(simd, simd.xor_f64s((r * square).fma(sum, r).1, parity.1))
    }

    /// tanh of each lane, to 1e-15.
    #[inline(always)]
    pub fn tanh(self) -> Self {
        (self * self.of(TANH_RATE)).reduce().ratio().value()
    }
}

/// r, and n in the place of a float's exponent.
#[derive(Clone, Copy)]
struct Reduced<S: Simd> {
    r: V<S>,
    exponent: V<S>,
}

/// A numerator and a denominator.
#[derive(Clone, Copy)]
struct Ratio<S: Simd> {
    numerator: V<S>,
    denominator: V<S>,
}

impl<S: Simd> Reduced<S> {
    /// 2ʳ ≈ (E + O)/(E − O) is the Padé approximant of degree five over five, good to 1e-15. This
    /// gives the numerator and the denominator of 2ⁿ⁺ʳ.
    #[inline(always)]
    fn power(self) -> (V<S>, V<S>) {
        const L2: f64 = LN_2 * LN_2;
        // E and O are scaled to give E a leading coefficient of one.
        const K: f64 = 1008.0 / (L2 * L2);
        let r = self.r;
        let simd = self.r.0;
        let r2 = r * r;
        let even = (r2 + r.of(K * L2 / 9.0)).fma(r2, r.of(K));
        let odd = r2
            .fma(r.of(LN_2 / 30.0), r.of(K * LN_2 * L2 / 72.0))
            .fma(r2, r.of(K * LN_2 / 2.0));
        let above = r.fma(odd, even);
        let below = r.fnma(odd, even);
        let scaled = simd.add_u64s(
            simd.transmute_u64s_f64s(above.1),
            simd.transmute_u64s_f64s(self.exponent.1),
        );
        (V(simd, simd.transmute_f64s_u64s(scaled)), below)
    }

    /// That division merges with the one of tanh, so there is only one.
    #[inline(always)]
    fn ratio(self) -> Ratio<S> {
        let (above, below) = self.power();
        Ratio {
            numerator: above - below,
            denominator: above + below,
        }
    }
}

impl<S: Simd> Ratio<S> {
    #[inline(always)]
    fn value(self) -> V<S> {
        self.numerator / self.denominator
    }
}

/// A sequence of tanh values that are made and used two at a time.
pub trait Activations<S: Simd> {
    /// The arguments of pair `n`, times [`TANH_RATE`].
    fn arguments(&mut self, n: usize) -> [V<S>; 2];

    /// Receives the values of pair `n`.
    fn take(&mut self, n: usize, values: [V<S>; 2]);
}

/// Runs `pairs` pairs, at least one, through the three stages of tanh.
///
/// Each turn of the loop does every stage, each for another pair. One tanh is a chain of dependent
/// instructions that is too long for the processor to overlap with the next by itself.
#[inline(always)]
pub fn pipeline<S: Simd>(work: &mut impl Activations<S>, pairs: usize) {
    macro_rules! both {
        ($pair:expr, $stage:ident) => {{
            let [a, b] = $pair;
            [a.$stage(), b.$stage()]
        }};
    }
    let mut ratios = both!(both!(work.arguments(0), reduce), ratio);
    if pairs > 1 {
        let mut reduced = both!(work.arguments(1), reduce);
        for n in 2..pairs {
            let values = both!(ratios, value);
            ratios = both!(reduced, ratio);
            reduced = both!(work.arguments(n), reduce);
            work.take(n - 2, values);
        }
        work.take(pairs - 2, both!(ratios, value));
        ratios = both!(reduced, ratio);
    }
    work.take(pairs - 1, both!(ratios, value));
}

/// `len` values of `buffer` that start on a cache line. Their contents are unspecified.
pub fn aligned(buffer: &mut Vec<f64>, len: usize) -> &mut [f64] {
    if buffer.len() < len + LANES {
        buffer.resize(len + LANES, 0.0);
    }
    let skip = buffer
        .as_ptr()
        .align_offset(LANES * size_of::<f64>())
        .min(LANES);
    &mut buffer[skip..][..len]
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Tanh(f64);

    impl pulp::WithSimd for Tanh {
        type Output = f64;

        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            simd.reduce_max_f64s(V::splat(simd, self.0).tanh().1)
        }
    }

    struct Sine(f64, f64);

    impl pulp::WithSimd for Sine {
        type Output = f64;

        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            simd.reduce_max_f64s(V::splat(simd, self.0).sine(self.1).1)
        }
    }

    #[test]
    fn sine_and_cosine_match_the_standard_library_at_every_level() {
        for level in Level::available() {
            for x in (-30_000..30_000).map(|n| f64::from(n) * 1e-3).chain([
                1e-200,
                123_456.789,
                -LARGEST_ANGLE,
            ]) {
                assert!(
                    (level.0.dispatch(Sine(x, 0.0)) - x.sin()).abs() < 4e-16,
                    "{level:?} at {x}"
                );
                assert!(
                    (level.0.dispatch(Sine(x, 1.0)) - x.cos()).abs() < 4e-16,
                    "{level:?} at {x}"
                );
            }
        }
    }

    struct Exp(f64);

    impl pulp::WithSimd for Exp {
        type Output = f64;

        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            simd.reduce_max_f64s(V::splat(simd, self.0).exp().1)
        }
    }

    #[test]
    fn the_exponential_matches_the_standard_library_at_every_level() {
        for level in Level::available() {
            for x in (-30_000..=30_000).map(|n| f64::from(n) / 30_000.0 * LARGEST_EXPONENT) {
                assert!(
                    (level.0.dispatch(Exp(x)) / x.exp() - 1.0).abs() < 2e-15,
                    "{level:?} at {x}"
                );
            }
        }
    }

    struct Ln(f64);

    impl pulp::WithSimd for Ln {
        type Output = f64;

        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            simd.reduce_max_f64s(V::splat(simd, self.0).ln().1)
        }
    }

    #[test]
    fn the_logarithm_matches_the_standard_library_at_every_level() {
        let near_one = (1..40_000).map(|n| f64::from(n) * 1e-4);
        let far = (-7000..7000).map(|n| (f64::from(n) / 10.0).exp());
        for x in near_one.chain(far).chain([f64::MIN_POSITIVE, f64::MAX]) {
            for level in Level::available() {
                let error = (level.0.dispatch(Ln(x)) - x.ln()).abs();
                assert!(error <= 5e-16 * x.ln().abs(), "{level:?} at {x}");
            }
        }
    }

    #[test]
    fn tanh_matches_the_standard_library_at_every_level() {
        for level in Level::available() {
            for x in (-30_000..30_000)
                .map(|n| f64::from(n) * 1e-3)
                .chain([-1e300, 1e300])
            {
                assert!(
                    (level.0.dispatch(Tanh(x)) - x.tanh()).abs() < 1e-15,
                    "{level:?} at {x}"
                );
            }
        }
    }
}
