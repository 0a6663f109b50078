//! Numbers and names in messages.

/// `x` to `digits` significant digits, with an exponent only where that is shorter to read.
pub fn significant(x: f64, digits: usize) -> String {
    if x == 0.0 {
        return "0".to_owned();
    }
    let magnitude = x.abs().log10().floor();
    if (-3.0..digits.max(4) as f64).contains(&magnitude) {
        format!(
            "{x:.*}",
            (digits as f64 - 1.0 - magnitude).max(0.0) as usize
        )
    } else {
        format!("{x:.*e}", digits.saturating_sub(1))
    }
}

/// A share as a percentage, to two digits.
pub fn percent(share: f64) -> String {
    format!("{}%", significant(100.0 * share, 2))
}

/// The most names in a message.
pub const LISTED: usize = 16;

/// `names`, or the first of many.
pub fn listed(names: &[String]) -> String {
    let more = names
        .len()
        .checked_sub(LISTED)
        .filter(|&more| more > 0)
        .map(|more| format!(" and {more} more"));
    names[..names.len().min(LISTED)].join(", ") + &more.unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_their_significant_digits() {
        assert_eq!(
            [0.012345, -1234.5, 1.2345e-7, 0.0].map(|x| significant(x, 3)),
            ["0.0123", "-1234", "1.23e-7", "0"]
        );
    }
}
