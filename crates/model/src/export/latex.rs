//! Names in LaTeX. The result compiles with no package, and holds only ASCII.

/// The Greek letters from α on, in the order of Unicode. Two have no command.
pub const GREEK: [&str; 25] = [
    "alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa",
    "lambda", "mu", "nu", "xi", "", "pi", "rho", "varsigma", "sigma", "tau", "upsilon", "phi",
    "chi", "psi", "omega",
];
/// Accented letters, each with its accent and its base.
const ACCENTED: [(&str, char, &str); 5] = [
    ("äëöüÄÖÜ", '"', "aeouAOU"),
    ("áéóúÉ", '\'', "aeouE"),
    ("àèòù", '`', "aeou"),
    ("âêôû", '^', "aeou"),
    ("ãõñ", '~', "aon"),
];

/// The command for a character that is set in math mode.
fn symbol(c: char) -> Option<&'static str> {
    let greek = (c as usize)
        .checked_sub('α' as usize)
        .and_then(|n| GREEK.get(n));
    greek.copied().filter(|name| !name.is_empty()).or(match c {
        'µ' => Some("mu"),
        'ϑ' => Some("vartheta"),
        'ϕ' => Some("phi"),
        'Δ' => Some("Delta"),
        'Θ' => Some("Theta"),
        'Φ' => Some("Phi"),
        'Ω' => Some("Omega"),
        '·' => Some("cdot"),
        _ => None,
    })
}

fn escaped(c: char) -> String {
    let accented = ACCENTED.iter().find_map(|(letters, accent, bases)| {
        let place = letters.chars().position(|letter| letter == c)?;
        Some(format!("\\{accent}{{{}}}", &bases[place..=place]))
    });
    let special = accented.or_else(|| symbol(c).map(|name| format!("$\\{name}$")));
    special.unwrap_or_else(|| match c {
        '\\' => "\\textbackslash{}".to_owned(),
        '^' => "\\textasciicircum{}".to_owned(),
        '~' => "\\textasciitilde{}".to_owned(),
        '#' | '$' | '%' | '&' | '_' | '{' | '}' => format!("\\{c}"),
        '<' | '>' | '|' => format!("${c}$"),
        'ß' => "\\ss{}".to_owned(),
        '°' => "$^\\circ$".to_owned(),
        '²' => "$^2$".to_owned(),
        ' '..='~' => c.to_string(),
        _ if c.is_whitespace() || c.is_control() => " ".to_owned(),
        _ => format!("[U+{:04X}]", u32::from(c)),
    })
}

/// `theta1` becomes θ₁, and `x_dot` ẋ. Anything unusual is set as text.
pub fn latex_name(name: &str) -> String {
    if let Some(position) = name
        .strip_suffix("_dot")
        .filter(|position| !position.is_empty())
    {
        return format!("\\dot{{{}}}", latex_name(position));
    }
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let index = if stem.len() < name.len() {
        format!("_{{{}}}", &name[stem.len()..])
    } else {
        String::new()
    };
    let mut letters = stem.chars();
    match letters.next().filter(|_| letters.next().is_none()) {
        Some(letter) if letter.is_ascii_alphabetic() => format!("{letter}{index}"),
        Some(letter) if let Some(command) = symbol(letter) => format!("\\{command}{index}"),
        _ if !stem.is_empty() && GREEK.contains(&stem) => format!("\\{stem}{index}"),
        _ => format!(
            "\\textrm{{{}}}",
            name.chars().map(escaped).collect::<String>()
        ),
    }
}

/// A number with all its digits.
pub fn latex_number(x: f64) -> String {
    let digits = format!("{x:?}");
    let with_power = digits
        .split_once('e')
        .map(|(mantissa, power)| format!("{mantissa} \\times 10^{{{power}}}"));
    with_power.unwrap_or(digits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_become_ascii_commands() {
        assert_eq!(latex_name("θ2_dot"), "\\dot{\\theta_{2}}");
        assert_eq!(latex_name("omega"), "\\omega");
        assert_eq!(
            latex_name("Größe φ_角"),
            "\\textrm{Gr\\\"{o}\\ss{}e $\\phi$\\_[U+89D2]}"
        );
    }
}
