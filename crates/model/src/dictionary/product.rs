//! The built-in terms: powers of coordinates, times at most one wave of the angles.
//!
//! Moving an origin turns such a term into a sum of others of its kind. That is what lets the search
//! treat every origin alike.

use hamfit_core::Coordinates;

use crate::term::Setting;

/// The cosine or sine of Σ nᵢ θᵢ.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Wave {
    /// Each nᵢ, for all positions.
    pub(crate) multiples: Vec<i8>,
    pub(crate) is_sine: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Product {
    /// The power of each coordinate of the state.
    pub(crate) powers: Vec<u8>,
    pub(crate) wave: Option<Wave>,
    pub(crate) setting: Option<Setting>,
}

/// A product with its factor.
pub(crate) struct Share {
    pub(crate) product: Product,
    pub(crate) factor: f64,
}

/// The radians in one unit of position `i`.
fn radians(coordinates: &Coordinates, i: usize) -> f64 {
    coordinates
        .turn(i)
        .map_or(0.0, |turn| std::f64::consts::TAU / turn)
}

impl Wave {
    /// The positions that it depends on.
    pub(crate) fn angles(&self) -> Vec<usize> {
        (0..self.multiples.len())
            .filter(|&i| self.multiples[i] != 0)
            .collect()
    }

    /// Whether it is the cosine of the difference of two angles, which a link between them gives.
    pub(crate) fn is_link(&self) -> bool {
        !self.is_sine && self.multiples.iter().sum::<i8>() == 0
    }

    /// The change of its argument for one unit of position `i`.
    pub(crate) fn rate(&self, coordinates: &Coordinates, i: usize) -> f64 {
        self.multiples
            .get(i)
            .map_or(0.0, |&n| f64::from(n) * radians(coordinates, i))
    }

    fn text(&self, coordinates: &Coordinates) -> String {
        let mut phase = String::new();
        for i in self.angles() {
            if !phase.is_empty() {
                phase += if self.multiples[i] < 0 { " - " } else { " + " };
            }
            for factor in [f64::from(self.multiples[i].abs()), radians(coordinates, i)] {
                if factor != 1.0 {
                    phase += &format!("{factor}*");
                }
            }
            phase += &format!("y{i}");
        }
        format!("{}({phase})", if self.is_sine { "sin" } else { "cos" })
    }
}

impl Product {
    /// The product of the coordinates `factors`, in a state of `dim` dimensions.
    pub(crate) fn monomial(dim: usize, factors: &[usize]) -> Self {
        let mut powers = vec![0; dim];
        for &i in factors {
            powers[i] += 1;
        }
        Self {
            powers,
            wave: None,
            setting: None,
        }
    }

    /// Its product with `other`. At most one of them may have a wave.
    pub(crate) fn times(&self, other: &Self) -> Self {
        Self {
            powers: self
                .powers
                .iter()
                .zip(&other.powers)
                .map(|(a, b)| a + b)
                .collect(),
            wave: self.wave.clone().or(other.wave.clone()),
            setting: self.setting.or(other.setting),
        }
    }

    pub(crate) fn degree(&self) -> usize {
        self.powers.iter().map(|&power| usize::from(power)).sum()
    }

    /// Whether it depends on coordinate `i`.
    pub(crate) fn uses(&self, i: usize) -> bool {
        self.powers[i] > 0
            || self
                .wave
                .as_ref()
                .is_some_and(|wave| wave.angles().contains(&i))
    }

    /// As it is stored in a model file. Velocities come first.
    pub(crate) fn text(&self, coordinates: &Coordinates) -> String {
        let dim = self.powers.len();
        let first = if coordinates.rates.is_some() {
            dim / 2
        } else {
            0
        };
        let mut factors = Vec::new();
        for i in (first..dim).chain(0..first) {
            match self.powers[i] {
                0 => {}
                1 => factors.push(format!("y{i}")),
                power => factors.push(format!("y{i}^{power}")),
            }
        }
        factors.extend(self.wave.as_ref().map(|wave| wave.text(coordinates)));
        let text = factors.join("*");
        self.setting
            .map_or(text.clone(), |setting| setting.times(&text))
    }

    /// The same function, written about an origin of coordinate `i` that lies further by `delta`.
    /// A constant is left out.
    pub(crate) fn about(&self, coordinates: &Coordinates, i: usize, delta: f64) -> Vec<Share> {
        if let Some(wave) = self.wave.as_ref().filter(|wave| wave.angles().contains(&i)) {
            // cos(u + φ) = cos φ cos u − sin φ sin u, and sin(u + φ) = cos φ sin u + sin φ cos u.
            let (sin, cos) = (wave.rate(coordinates, i) * delta).sin_cos();
            let other = Wave {
                is_sine: !wave.is_sine,
                ..wave.clone()
            };
            return vec![
                Share {
                    product: self.clone(),
                    factor: cos,
                },
                Share {
                    product: Self {
                        wave: Some(other),
                        ..self.clone()
                    },
                    factor: if wave.is_sine { sin } else { -sin },
                },
            ];
        }
        // (u + δ)ⁿ = Σ C(n, k) δⁿ⁻ᵏ uᵏ.
        let n = self.powers[i];
        let mut shares = Vec::new();
        let mut factor = 1.0;
        for k in (0..=n).rev() {
            let mut product = self.clone();
            product.powers[i] = k;
            if product.degree() > 0 || product.wave.is_some() {
                shares.push(Share { product, factor });
            }
            factor *= delta * f64::from(k) / f64::from(n - k + 1);
        }
        shares
    }
}
