//! The values of `--parameter`: lists of `NAME=X`, in which a name may hold commas.

use super::Failure;
use super::arguments::finite;
use crate::Model;

const REMEDY: &str = "give a name and a number, as in L=0.5";

/// `list`, if it ends in a number. Where its names end is known only with the model.
pub(super) fn checked(list: &str) -> Result<String, &'static str> {
    let last = list.rsplit([',', '=']).next().unwrap_or_default();
    finite(last).map(|_| list.to_owned()).map_err(|_| REMEDY)
}

/// The name and the value of each setting in `lists`. One without a name is the parameter in its place.
pub(super) fn named(model: &Model, lists: &[String]) -> Result<Vec<(String, f64)>, Failure> {
    let signals = model.signals();
    let mut settings = Vec::new();
    for list in lists {
        let pieces: Vec<&str> = list.split(',').collect();
        let mut rest = &pieces[..];
        while !rest.is_empty() {
            let is_setting = |&count: &usize| {
                let text = rest[..count].join(",");
                text.rsplit_once('=')
                    .is_some_and(|(name, _)| signals.iter().any(|own| own == name.trim()))
            };
            let count = (1..=rest.len()).find(is_setting).unwrap_or(1);
            let text = rest[..count].join(",");
            rest = &rest[count..];
            let (name, value) = match text.rsplit_once('=') {
                Some((name, value)) => (name.trim(), value),
                None => (
                    model
                        .parameters()
                        .get(settings.len())
                        .unwrap_or(&text)
                        .as_str(),
                    text.as_str(),
                ),
            };
            let value = finite(value).map_err(|_| {
                Failure::Message(format!(
                    "--parameter has `{text}`; {REMEDY}. The names are: {}",
                    signals.join("; ")
                ))
            })?;
            settings.push((name.to_owned(), value));
        }
    }
    Ok(settings)
}
