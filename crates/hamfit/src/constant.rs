//! A named constant of a written model, as a config gives it.

use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::Error;

/// A number in a written model. In a config it is a start value, or a table with these keys.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize)]
#[non_exhaustive]
pub struct Constant {
    /// The value that the fit starts from. It may be off by a factor of three.
    pub start: Option<f64>,
    /// The value that it keeps, in place of `start`.
    pub value: Option<f64>,
    /// The least value that it may take.
    pub min: Option<f64>,
    /// The greatest.
    pub max: Option<f64>,
}

impl Constant {
    /// A constant that is fitted, from this value.
    pub fn free(start: f64) -> Self {
        Self {
            start: Some(start),
            ..Self::default()
        }
    }

    /// One that is known.
    pub fn fixed(value: f64) -> Self {
        Self {
            value: Some(value),
            ..Self::default()
        }
    }

    /// The constant `name` of a model, or what is wrong with it.
    pub(crate) fn checked(&self, name: &str) -> Result<hamfit_model::Constant, Error> {
        let Self {
            start,
            value,
            min,
            max,
        } = *self;
        let refuse = |problem: &str| Err(Error::usage(format!("the constant `{name}` {problem}")));
        let middle = min.zip(max).map(|(min, max)| {
            if min > 0.0 {
                (min * max).sqrt()
            } else {
                (min + max) / 2.0
            }
        });
        let Some(first) = value.or(start).or(middle) else {
            return refuse("has no value; give `start`, or `value` to fix it");
        };
        if value.is_some() && start.is_some() {
            return refuse(
                "has both `start` and `value`; keep `start` to fit it, or `value` to fix it",
            );
        }
        if !first.is_finite() || min.into_iter().chain(max).any(f64::is_nan) {
            return refuse("is not finite; give numbers");
        }
        if min.is_some_and(|min| first < min) || max.is_some_and(|max| first > max) {
            return refuse("starts outside its bounds; correct `start`, `min` or `max`");
        }
        Ok(hamfit_model::Constant {
            name: name.to_owned(),
            start: first,
            unit: if first == 0.0 { 1.0 } else { first.abs() },
            is_sizeless: first == 0.0,
            min: min.filter(|min| min.is_finite()),
            max: max.filter(|max| max.is_finite()),
            is_fixed: value.is_some(),
        })
    }
}

struct NumberOrTable;

impl<'de> Visitor<'de> for NumberOrTable {
    type Value = Constant;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a start value, or a table such as { start = 9, min = 0 }")
    }

    fn visit_f64<E: de::Error>(self, start: f64) -> Result<Constant, E> {
        Ok(Constant::free(start))
    }

    fn visit_i64<E: de::Error>(self, start: i64) -> Result<Constant, E> {
        Ok(Constant::free(start as f64))
    }

    fn visit_u64<E: de::Error>(self, start: u64) -> Result<Constant, E> {
        Ok(Constant::free(start as f64))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<Constant, A::Error> {
        let mut constant = Constant::default();
        while let Some(key) = table.next_key::<String>()? {
            let entry = match key.as_str() {
                "start" => &mut constant.start,
                "value" => &mut constant.value,
                "min" => &mut constant.min,
                "max" => &mut constant.max,
                _ => {
                    return Err(de::Error::unknown_field(
                        &key,
                        &["start", "value", "min", "max"],
                    ));
                }
            };
            *entry = table.next_value::<Option<f64>>()?;
        }
        Ok(constant)
    }
}

impl<'de> Deserialize<'de> for Constant {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberOrTable)
    }
}
