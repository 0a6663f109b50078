//! `hamfit discover`: where its files go, and what it prints.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use serde_json::{Value, json};

use super::destination::Destination;
use super::fit::{ModelPlace, failure, options, progress_bar, show_progress, stop_flag};
use super::{Failure, arguments};
use crate::{Columns, Content, Discover, Discovery, Input};

/// The model file for `data`, if no other is named: beside it, or in the working folder if it is a stream.
fn beside(data: &Path) -> PathBuf {
    if !data.is_file() || data.starts_with("/dev") || data.starts_with("/proc") {
        return PathBuf::from("model.safetensors");
    }
    let is_packed = data.extension().is_some_and(|extension| extension == "gz");
    let unpacked = if is_packed {
        data.with_extension("")
    } else {
        data.to_owned()
    };
    unpacked.with_extension("safetensors")
}

/// The result for programs: that of `fit`, with the command and the reasons.
fn as_json(found: &Discovery, command: &dyn Fn(&str) -> String) -> Value {
    let parsed = |text: String| serde_json::from_str::<Value>(&text).unwrap_or_default();
    let mut object = parsed(found.model.to_json());
    let mut alternatives = Vec::new();
    for other in &found.alternatives {
        let own = parsed(other.model.to_json());
        alternatives.push(json!({ "command": command(&other.flags), "grade": own["grade"], "equations": own["equations"] }));
    }
    object["command"] = json!(command(&found.flags));
    object["reasons"] = json!(found.reasons);
    object["alternatives"] = json!(alternatives);
    object
}

fn as_text(found: &Discovery, command: &dyn Fn(&str) -> String) -> String {
    let mut text = String::from("How the file is read:\n");
    for reason in &found.reasons {
        text += &format!("  {reason}.\n");
    }
    if found.reasons.is_empty() {
        text.clear();
    } else {
        text.push('\n');
    }
    text += &format!("{}\n", found.model.summary().to_string().trim_end());
    for other in &found.alternatives {
        text += &format!(
            "\nAnother reading fits about as well. If it is the right one, give its flags:\n  {}\n\n{}\n",
            command(&other.flags),
            other.model.summary().equations().trim()
        );
    }
    text + &format!(
        "\nThis gives the same model:\n  {}\n",
        command(&found.flags)
    )
}

pub(crate) fn run(command: &arguments::Discover, out: &mut dyn Write) -> Result<(), Failure> {
    let arguments = &command.fitting;
    let options = options(arguments)?;
    let path = command
        .output
        .clone()
        .unwrap_or_else(|| beside(&arguments.data[0]));
    let place = ModelPlace::new(&path, arguments)?;
    let is_html = path
        .extension()
        .is_some_and(|extension| extension == "html");
    let page_path = if is_html {
        path.with_added_extension("html")
    } else {
        path.with_extension("html")
    };
    let read: Vec<_> = arguments.data.iter().chain(&arguments.config).collect();
    let page = place
        .checkpoint
        .as_ref()
        .map(|_| Destination::new(Some(&page_path), Content::Report, arguments.force, &read));
    let page = page.transpose()?;

    let inputs: Vec<Input> = arguments.data.iter().cloned().map(Input::File).collect();
    let columns = arguments.columns.over(Columns::default());
    let stop = stop_flag();
    let bar = progress_bar();
    let mut discover = Discover::new(&inputs, &columns, &options)
        .stop_when(&stop)
        .on_progress(|progress| show_progress(&bar, progress));
    if let Some(checkpoint) = &place.checkpoint {
        discover = discover.checkpoint(checkpoint, arguments.resume, arguments.force);
    }
    super::log::print_above(&bar);
    let found = discover.run_in_place();
    bar.finish_and_clear();
    let found = found.map_err(|error| failure(arguments, error))?;

    let is_interrupted = stop.load(Ordering::Relaxed);
    let mut written = place.save(&found.model, out)?.display().to_string();
    if !is_interrupted {
        discover.discard_checkpoint();
    }
    if let Some(page) = page.filter(|_| !is_interrupted) {
        match found.model.report(&found.data) {
            Ok(html) => {
                page.write(out, |out| out.write_all(html.as_bytes()))?;
                written += &format!(" and {}", page_path.display());
            }
            Err(error) => tracing::warn!("there is no report: {error}"),
        }
    }
    let fit_command = |flags: &str| {
        Discovery::command(flags, &arguments.data, arguments.config.as_deref(), &path)
    };
    let mut errors = std::io::stderr();
    let out: &mut dyn Write = if place.takes_standard() {
        &mut errors
    } else {
        out
    };
    if arguments.json {
        writeln!(out, "{:#}", as_json(&found, &fit_command))?;
    } else {
        writeln!(out, "{}\nWrote {written}.", as_text(&found, &fit_command))?;
    }
    if is_interrupted {
        Err(Failure::Interrupted)
    } else {
        Ok(())
    }
}
