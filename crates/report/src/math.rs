//! Expressions typeset in MathML, which a browser shows without a script.

use hamfit_core::significant;
use hamfit_expr::{Expr, Function};
use hamfit_model::GREEK;

use crate::page::escape;

/// The significant digits of a number. The table of constants has more.
const DIGITS: usize = 4;

/// A sum of products: each a number, and factors that are no numbers.
type Sum = Vec<(f64, Vec<Expr>)>;

/// k x + c as k (x + c/k), so that a product keeps the origin of x. Any other `sum` stays.
fn with_origin_kept(sum: Sum) -> Sum {
    if let [(k, factors), (c, none)] = &sum[..]
        && let ([variable @ Expr::Variable(_)], []) = (&factors[..], &none[..])
    {
        let origin = Expr::Number(hamfit_core::tidy(c / k));
        return vec![(*k, vec![variable.clone().joined('+', origin)])];
    }
    sum
}

/// The product of two sums, term by term. The factors of each term are put in one order.
fn product(left: &Sum, right: &Sum) -> Sum {
    let mut terms = Sum::new();
    for (a, first) in left {
        for (b, second) in right {
            let mut factors = [&first[..], second].concat();
            factors.sort_by_cached_key(|factor| {
                (matches!(factor, Expr::Call(..)), format!("{factor:?}"))
            });
            terms.push((a * b, factors));
        }
    }
    terms
}

/// `expression` multiplied out, and with like terms joined.
fn expanded(expression: &Expr) -> Sum {
    let scaled = |sum: Sum, factor: f64| {
        sum.into_iter()
            .map(|(own, factors)| (factor * own, factors))
            .collect::<Sum>()
    };
    let terms: Sum = match expression {
        Expr::Number(x) => vec![(*x, Vec::new())],
        Expr::Negate(a) => scaled(expanded(a), -1.0),
        Expr::Binary('+', a, b) => [expanded(a), expanded(b)].concat(),
        Expr::Binary('-', a, b) => [expanded(a), scaled(expanded(b), -1.0)].concat(),
        Expr::Binary('*', a, b) => match (expanded(a), expanded(b)) {
            (number, sum) | (sum, number) if number.len() == 1 && number[0].1.is_empty() => {
                scaled(sum, number[0].0)
            }
            (left, right) => product(&with_origin_kept(left), &with_origin_kept(right)),
        },
        Expr::Binary('/', a, b) if let Expr::Number(x) = **b => scaled(expanded(a), x.recip()),
        other => vec![(1.0, vec![other.clone()])],
    };
    let mut sum = Sum::new();
    for (factor, factors) in terms {
        match sum.iter_mut().find(|(_, known)| *known == factors) {
            Some((known, _)) => *known += factor,
            None => sum.push((factor, factors)),
        }
    }
    sum.retain(|(factor, _)| *factor != 0.0);
    sum
}

fn number(x: f64) -> String {
    let text = significant(x.abs(), DIGITS);
    let (digits, exponent) = text.split_once('e').unwrap_or((&text, ""));
    let digits = if digits.contains('.') {
        digits.trim_end_matches('0').trim_end_matches('.')
    } else {
        digits
    };
    let sign = if x < 0.0 { "<mo>−</mo>" } else { "" };
    if exponent.is_empty() {
        return format!("{sign}<mn>{digits}</mn>");
    }
    format!(
        "{sign}<mn>{digits}</mn><mo>×</mo><msup><mn>10</mn><mn>{}</mn></msup>",
        exponent.replace('-', "−")
    )
}

/// `theta1` becomes θ₁, and `x_dot` ẋ.
fn name(text: &str) -> String {
    if let Some(position) = text
        .strip_suffix("_dot")
        .filter(|position| !position.is_empty())
    {
        // Over a whole word a dot is lost.
        let set = name(position);
        return if position.chars().count() > 1 && set == format!("<mi>{}</mi>", escape(position)) {
            format!("<mrow>{set}<mo>′</mo></mrow>")
        } else {
            format!("<mover accent=\"true\">{set}<mo>˙</mo></mover>")
        };
    }
    let stem = text.trim_end_matches(|c: char| c.is_ascii_digit());
    let letter = GREEK
        .iter()
        .position(|own| *own == stem)
        .filter(|_| !stem.is_empty());
    let letter = letter
        .and_then(|n| char::from_u32('α' as u32 + n as u32))
        .map(String::from);
    match letter.or((stem.chars().count() == 1).then(|| escape(stem))) {
        Some(letter) if stem == text => format!("<mi>{letter}</mi>"),
        Some(letter) => format!(
            "<msub><mi>{letter}</mi><mn>{}</mn></msub>",
            &text[stem.len()..]
        ),
        None => format!("<mi>{}</mi>", escape(text)),
    }
}

fn fenced(inner: &str, [open, close]: [&str; 2]) -> String {
    // Without a font for mathematics, a bracket that may stretch is drawn far too tall.
    let is_tall = inner.contains("<mfrac>");
    let fence = |sign: &str| format!("<mo stretchy=\"{is_tall}\">{sign}</mo>");
    format!("<mrow>{}{inner}{}</mrow>", fence(open), fence(close))
}

/// Typesets expressions in these names.
struct Setter(Vec<String>);

impl Setter {
    /// Each term of `sum`, with its sign.
    fn terms(&self, sum: &Sum) -> Vec<String> {
        let mut terms = Vec::new();
        for (factor, factors) in sum {
            let sign = match (*factor < 0.0, terms.is_empty()) {
                (true, true) => "<mo>−</mo>",
                (false, true) => "",
                (true, false) => "<mo form=\"infix\">−</mo>",
                (false, false) => "<mo form=\"infix\">+</mo>",
            };
            let size = number(factor.abs());
            let mut parts =
                Vec::from_iter((size != "<mn>1</mn>" || factors.is_empty()).then_some(size));
            for equal in factors.chunk_by(|a, b| a == b) {
                let power = Expr::Power(Box::new(equal[0].clone()), equal.len() as f64);
                parts.push(self.factor(if equal.len() > 1 { &power } else { &equal[0] }));
            }
            terms.push(sign.to_owned() + &parts.join("<mspace width=\"0.2em\"></mspace>"));
        }
        if terms.is_empty() {
            vec![number(0.0)]
        } else {
            terms
        }
    }

    fn whole(&self, expression: &Expr) -> String {
        format!(
            "<mrow>{}</mrow>",
            self.terms(&expanded(expression)).concat()
        )
    }

    /// `expression` as one factor of a product.
    fn factor(&self, expression: &Expr) -> String {
        let call = |function: &str, arguments: String| {
            format!(
                "<mrow><mi>{function}</mi>{}</mrow>",
                fenced(&arguments, ["(", ")"])
            )
        };
        let base = |a: &Expr| {
            if matches!(a, Expr::Variable(_) | Expr::Call(..)) {
                self.factor(a)
            } else {
                fenced(&self.whole(a), ["(", ")"])
            }
        };
        match expression {
            Expr::Variable(i) => name(&self.0[*i]),
            Expr::Power(a, exponent) => {
                format!("<msup>{}<mrow>{}</mrow></msup>", base(a), number(*exponent))
            }
            Expr::Binary('^', a, b) => format!("<msup>{}{}</msup>", base(a), self.whole(b)),
            Expr::Binary('/', a, b) => format!("<mfrac>{}{}</mfrac>", self.whole(a), self.whole(b)),
            Expr::Binary(sign @ ('<' | '>'), a, b) => call(
                if *sign == '<' { "min" } else { "max" },
                format!("{}<mo>,</mo>{}", self.whole(a), self.whole(b)),
            ),
            Expr::Call(Function::Sqrt, a) => format!("<msqrt>{}</msqrt>", self.whole(a)),
            Expr::Call(Function::Abs, a) => fenced(&self.whole(a), ["|", "|"]),
            Expr::Call(function, a) => call(function.name(), self.whole(a)),
            other => fenced(&self.whole(other), ["(", ")"]),
        }
    }
}

/// The left side of an equation.
pub(crate) enum Side<'a> {
    /// A name, such as H.
    Name(&'a str),
    /// The force on a position.
    Force(&'a str),
    /// The first or the second derivative by the time.
    Rate(&'a str),
    Acceleration(&'a str),
}

/// `side` = `text`, which is written as a formula is. Each term is a piece of its own, so that a narrow page can break
/// the line between them. `None` if the text is no formula.
pub(crate) fn equation(side: Side<'_>, text: &str) -> Option<String> {
    let setter = Setter(Expr::names_in(text));
    let expression = Expr::parse(text, &setter.0).ok()?;
    let d = "<mi mathvariant=\"normal\">d</mi>";
    let space = "<mspace width=\"0.1em\"></mspace>";
    let left = match side {
        Side::Name(own) => name(own),
        Side::Force(own) => format!("<msub><mi>F</mi>{}</msub>", name(own)),
        Side::Rate(own) => format!(
            "<mfrac><mrow>{d}{space}{}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>",
            name(own)
        ),
        Side::Acceleration(own) => format!(
            "<mfrac><mrow><msup>{d}<mn>2</mn></msup>{space}{}</mrow><mrow>{d}<msup><mi>t</mi><mn>2</mn></msup></mrow></mfrac>",
            name(own)
        ),
    };
    let pieces = std::iter::once(left + "<mo form=\"infix\">=</mo>")
        .chain(setter.terms(&expanded(&expression)));
    Some(
        pieces
            .map(|piece| format!("<math displaystyle=\"true\">{piece}</math>"))
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The text that a reader sees.
    fn plain(text: &str) -> String {
        let markup = equation(Side::Name("H"), text).unwrap();
        markup
            .split('<')
            .filter_map(|piece| Some(piece.split_once('>')?.1))
            .collect()
    }

    #[test]
    fn numbers_are_multiplied_out_and_ones_are_dropped() {
        assert_eq!(
            plain("2*((-0.5)*theta1 + 1.25*sin(3*x + (-1))) - 0.065*1"),
            "H=−θ1+2.5sin(3x−1)−0.065"
        );
        assert_eq!(
            plain("0.5*x_dot^2 + x*(x + 1) + x_dot^2"),
            "H=1.5x˙2+(x+1)x"
        );
    }

    #[test]
    fn equal_factors_become_a_power_and_keep_their_origin() {
        assert_eq!(plain("x*x*x + (2*x*x + 4)*x"), "H=3x3+4x");
        assert_eq!(plain("(2*x - 6)*(x - 3)"), "H=2(x−3)2");
    }

    #[test]
    fn a_name_stays_text() {
        assert_eq!(plain("`<b>&`"), "H=&lt;b&gt;&amp;");
    }
}
