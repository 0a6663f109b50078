//! dx/dt and its Jacobian as straight-line code for C, MATLAB and CasADi.

use std::fmt::Write;

use hamfit_expr::{Function, Graph, Id, Node};

use super::{Corrected, Format, python_list, python_string};
use crate::Model;

/// The most operations in the code of the rates. A compiler takes minutes for the Jacobian of more.
const MOST_OPERATIONS: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
enum Language {
    C,
    Matlab,
    Casadi,
}

/// A C string literal. Every sign that could end it, or form a trigraph, is written in octal.
fn c_string(text: &str) -> String {
    let escape = |byte: u8| match byte {
        b'"' | b'\\' | b'?' | ..b' ' | 0x7F.. => format!("\\{byte:03o}"),
        _ => char::from(byte).to_string(),
    };
    format!("\"{}\"", text.bytes().map(escape).collect::<String>())
}

/// A MATLAB expression for `text`.
fn matlab_string(text: &str) -> String {
    if text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
        return format!("'{}'", text.replace('\'', "''"));
    }
    let bytes: Vec<String> = text.bytes().map(|byte| byte.to_string()).collect();
    format!("native2unicode(uint8([{}]), 'UTF-8')", bytes.join(" "))
}

/// The graph of a model's rates, whose first `dim` inputs are the state.
struct Code {
    graph: Graph,
    rates: Vec<Id>,
    /// Row by row.
    jacobian: Vec<Id>,
    dim: usize,
    state_names: Vec<String>,
    input_names: Vec<String>,
}

impl Code {
    fn expression(&self, id: Id, language: Language) -> String {
        let number = |x: f64| {
            if x < 0.0 {
                format!("({x:?})")
            } else {
                format!("{x:?}")
            }
        };
        match self.graph.nodes[id] {
            Node::Constant(x) => number(x.get()),
            Node::Input(i) => {
                let (list, place) = if i < self.dim {
                    ("state", i)
                } else {
                    ("inputs", i - self.dim)
                };
                if language == Language::Matlab {
                    format!("{list}({})", place + 1)
                } else {
                    format!("{list}[{place}]")
                }
            }
            Node::Affine(a, k, c) if c.get() == 0.0 => format!("{} * v{a}", number(k.get())),
            Node::Affine(a, k, c) => format!("{} * v{a} + {}", number(k.get()), number(c.get())),
            Node::Add(a, b) => format!("v{a} + v{b}"),
            Node::Mul(a, b) => format!("v{a} * v{b}"),
            Node::Div(a, b) => format!("v{a} / v{b}"),
            Node::Power(a, e) => match language {
                Language::C => format!("pow(v{a}, {})", number(e.get())),
                Language::Matlab => format!("v{a} ^ {}", number(e.get())),
                Language::Casadi => format!("v{a} ** {}", number(e.get())),
            },
            Node::Call(function, a) => match (language, function) {
                (Language::C, Function::Sign) => format!("(v{a} > 0) - (v{a} < 0)"),
                (Language::C, Function::Abs) => format!("fabs(v{a})"),
                (Language::Casadi, Function::Abs) => format!("ca.fabs(v{a})"),
                (Language::Casadi, _) => format!("ca.{}(v{a})", function.name()),
                _ => format!("{}(v{a})", function.name()),
            },
            Node::Parameter(_) | Node::Opaque(..) => {
                unreachable!("parameters and networks are written out")
            }
        }
    }

    /// The statements that give `outputs`, if those for `known` have been done.
    fn statements(&self, outputs: &[Id], known: &[Id], language: Language) -> String {
        let is_known = self.graph.needed(known);
        let mut text = String::new();
        for (id, is_needed) in self.graph.needed(outputs).into_iter().enumerate() {
            if is_needed && !is_known[id] {
                let value = self.expression(id, language);
                _ = match language {
                    Language::C => writeln!(text, "    const double v{id} = {value};"),
                    Language::Matlab => writeln!(text, "    v{id} = {value};"),
                    Language::Casadi => writeln!(text, "    v{id} = {value}"),
                };
            }
        }
        text
    }

    fn c(&self) -> String {
        let names = |names: &[String]| {
            names
                .iter()
                .map(|name| c_string(name) + ", ")
                .collect::<String>()
        };
        let mut text = format!(
            "/* A model learned by hamfit, in C99. It allocates nothing, and needs only libm.\n \
             *\n \
             * model_rates gives the rate of change of each entry of the state.\n \
             * model_jacobian gives the derivative of rate i by entry j, at i * MODEL_STATES + j.\n \
             * `inputs` holds the values that model_input_names lists. Each list of names ends in a null pointer. */\n\
             #include <math.h>\n\n\
             #define MODEL_STATES {}\n#define MODEL_INPUTS {}\n\n\
             const char *const model_state_names[] = {{{}0}};\nconst char *const model_input_names[] = {{{}0}};\n",
            self.dim,
            self.input_names.len(),
            names(&self.state_names),
            names(&self.input_names)
        );
        for (name, outputs) in [("rates", &self.rates), ("jacobian", &self.jacobian)] {
            _ = writeln!(
                text,
                "\nvoid model_{name}(const double *state, const double *inputs, double *{name})\n{{\n    (void)state;\n    (void)inputs;"
            );
            text += &self.statements(outputs, &[], Language::C);
            for (k, id) in outputs.iter().enumerate() {
                _ = writeln!(text, "    {name}[{k}] = v{id};");
            }
            text += "}\n";
        }
        text
    }

    fn matlab(&self) -> String {
        let names = |names: &[String]| {
            names
                .iter()
                .map(|name| matlab_string(name))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let list = |ids: &[Id], separator: &str| {
            ids.iter()
                .map(|id| format!("v{id}"))
                .collect::<Vec<_>>()
                .join(separator)
        };
        let rows: Vec<String> = self
            .jacobian
            .chunks(self.dim)
            .map(|row| list(row, ", "))
            .collect();
        format!(
            "function [rates, jacobian, names] = model_rates(state, inputs)\n\
             % A model learned by hamfit. Save it as model_rates.m.\n\
             % rates is the rate of change of the state, and jacobian its derivative by the state.\n\
             % names.state and names.inputs say what the two arguments hold.\n\
             {}    rates = [{}];\n    if nargout < 2\n        return;\n    end\n\
             {}    jacobian = [{}];\n    names.state = {{{}}};\n    names.inputs = {{{}}};\nend\n",
            self.statements(&self.rates, &[], Language::Matlab),
            list(&self.rates, "; "),
            self.statements(&self.jacobian, &self.rates, Language::Matlab),
            rows.join("; "),
            names(&self.state_names),
            names(&self.input_names)
        )
    }

    fn casadi(&self) -> String {
        let names = |names: &[String]| python_list(names.iter().map(|name| python_string(name)));
        format!(
            "\"\"\"A model learned by hamfit, for CasADi. `rates` is the function of the STATE and the INPUTS.\"\"\"\n\n\
             import casadi as ca\n\nSTATE = {}\nINPUTS = {}\n\n\n\
             def _rates() -> ca.Function:\n    state = ca.SX.sym(\"state\", len(STATE))\n    inputs = ca.SX.sym(\"inputs\", len(INPUTS))\n\
             {}    values = ca.vertcat(*{})\n    \
             return ca.Function(\"rates\", [state, inputs], [values], [\"state\", \"inputs\"], [\"rates\"])\n\n\nrates = _rates()\n",
            names(&self.state_names),
            names(&self.input_names),
            self.statements(&self.rates, &[], Language::Casadi),
            python_list(self.rates.iter().map(|id| format!("v{id}")))
        )
    }
}

/// Source code for the `rates` in `graph`, in a `format` that is C, MATLAB or CasADi. The graph's inputs are the state and then
/// the inputs, which have these names.
pub fn code_of_rates(
    mut graph: Graph,
    rates: Vec<Id>,
    state_names: Vec<String>,
    input_names: Vec<String>,
    format: Format,
) -> Result<String, String> {
    let needed = graph.needed(&rates);
    let operations = needed.iter().filter(|&&is_needed| is_needed).count();
    if operations > MOST_OPERATIONS {
        return Err(format!(
            "the model has {operations} operations, and this format takes at most {MOST_OPERATIONS}; export it as python, or fit a smaller one"
        ));
    }
    let dim = rates.len();
    let state = graph.inputs(0..dim);
    let rows = rates.iter().filter(|_| format != Format::Casadi);
    let code = Code {
        jacobian: rows
            .flat_map(|&rate| graph.gradient(rate, &state))
            .collect(),
        graph,
        rates,
        dim,
        state_names,
        input_names,
    };
    Ok(match format {
        Format::Matlab => code.matlab(),
        Format::Casadi => code.casadi(),
        _ => code.c(),
    })
}

impl Model {
    /// Source code for the rates of the observed state, in a `format` that is C, MATLAB or CasADi.
    pub fn to_code(&self, format: Format, corrected: Corrected) -> Result<String, String> {
        let (graph, rates) = self.rate_graph(corrected);
        let coordinates = self.coordinates();
        let state_names = coordinates.names.clone();
        code_of_rates(
            graph,
            rates,
            state_names,
            coordinates.signals.names(),
            format,
        )
    }
}
