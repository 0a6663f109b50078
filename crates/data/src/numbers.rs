//! Numbers that are not stored as an `f64` is: those of half precision, and integers with too many digits.

use std::collections::HashMap;

use crate::{Table, excerpt};

/// The number of half precision (IEEE 754 binary16) with these `bits`.
pub(crate) fn from_half(bits: u16) -> f64 {
    let sign = if bits >> 15 == 1 { -1.0 } else { 1.0 };
    let exponent = i32::from((bits >> 10) & 0x1F);
    let fraction = f64::from(bits & 0x3FF) / 1024.0;
    match exponent {
        0 => sign * fraction * 2f64.powi(-14),
        31 if fraction == 0.0 => sign * f64::INFINITY,
        31 => f64::NAN,
        _ => sign * (1.0 + fraction) * 2f64.powi(exponent - 15),
    }
}

/// Whether `integers` that differ still do so as `f64`, when they are counted from `origin`.
fn stay_apart(integers: &[(usize, i128)], origin: i128) -> bool {
    let rounded = |x: i128| x.saturating_sub(origin) as f64;
    // A clock rises, and then only neighbours can meet.
    if integers.is_sorted_by_key(|&(_, x)| x) {
        let is_apart = |&[(_, a), (_, b)]: &[(usize, i128); 2]| a == b || rounded(a) != rounded(b);
        return integers.array_windows().all(is_apart);
    }
    let mut seen = HashMap::new();
    integers
        .iter()
        .all(|&(_, x)| *seen.entry(rounded(x).to_bits()).or_insert(x) == x)
}

impl Table {
    /// Gives a value to each cell that waits with a long integer. Rounding must not make two labels or two times one.
    pub(crate) fn settle_long_integers(&mut self) {
        if !self.has_long_integers() {
            return;
        }
        for column in 0..self.names.len() {
            let integers: Vec<(usize, i128)> = (0..self.rows())
                .filter_map(|row| Some((row, self.long_integer(row, column)?)))
                .collect();
            let Some(&(_, first)) = integers.first() else {
                continue;
            };
            let has_short = (0..self.rows()).any(|row| self.raw(row, column).is_finite());
            let origin = if stay_apart(&integers, 0) {
                Some(0)
            } else if !has_short && stay_apart(&integers, first) {
                self.notes.push(format!(
                    "{} has too many digits, and is counted from its first value, {first}",
                    excerpt(&self.names[column])
                ));
                Some(first)
            } else {
                None
            };
            for (row, x) in integers {
                let value = match origin {
                    Some(origin) => x.saturating_sub(origin) as f64,
                    None => self.intern(&x.to_string()),
                };
                self.set(row, column, value);
            }
        }
        self.forget_long_integers();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_precision_has_the_values_of_the_standard() {
        assert_eq!(from_half(0x3C00), 1.0);
        assert_eq!(from_half(0xC000), -2.0);
        assert_eq!(from_half(0x7BFF), 65504.0);
        assert_eq!(from_half(0x0001), 2f64.powi(-24));
        assert_eq!(from_half(0xFC00), f64::NEG_INFINITY);
        assert!(from_half(0x7E00).is_nan());
    }
}
