//! A model as a Functional Mock-up Unit of FMI 2.0: its C code, a description, and a library for this computer.

use std::fmt::Write as _;
use std::io::{Cursor, Write as _};
use std::process::Command;

use zip::write::SimpleFileOptions;

use crate::{Error, Format, Model};

const INTERFACE: &str = include_str!("fmi2.c");
/// The comment of the archive, by which a later export knows that it may replace it.
const SIGNATURE: &str = "Written by hamfit.";
/// The time scales that an importer simulates unless it is told otherwise: ten periods.
const USUAL_SPAN: f64 = 60.0;

/// Whether `bytes` are an FMU that hamfit wrote.
pub(crate) fn is_signed(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK") && bytes.ends_with(SIGNATURE.as_bytes())
}

/// `text` as the value of an attribute in XML, which cannot hold control codes.
fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' => format!("&#{};", u32::from(c)),
        _ if c.is_control() => " ".to_owned(),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

/// `modelDescription.xml`, for the `starts` of the state and the settings.
fn description(model: &Model, starts: &[f64], checksum: u32) -> String {
    let states = model.columns();
    let settings = [model.parameters(), model.inputs()].concat();
    let first_rate = states.len() + settings.len();
    let mut variables = String::new();
    let mut variable = |reference: usize, name: &str, role: &str, real: String| {
        let name = escaped(name);
        _ = writeln!(
            variables,
            r#"    <ScalarVariable name="{name}" valueReference="{reference}" {role}><Real {real}/></ScalarVariable>"#
        );
    };
    for (j, name) in states.iter().chain(&settings).enumerate() {
        let role = if j < states.len() {
            r#"causality="output" initial="exact""#
        } else if j < states.len() + model.parameters().len() {
            r#"causality="parameter" variability="fixed""#
        } else {
            r#"causality="input""#
        };
        variable(j, name, role, format!(r#"start="{:?}""#, starts[j]));
    }
    for (i, name) in states.iter().enumerate() {
        variable(
            first_rate + i,
            &format!("der({name})"),
            r#"causality="local""#,
            format!(r#"derivative="{}""#, i + 1),
        );
    }
    let unknowns = |first: usize| {
        (0..states.len())
            .map(|i| format!(r#"<Unknown index="{}"/>"#, first + i + 1))
            .collect::<String>()
    };
    let kind = |tag: &str, more: &str| {
        format!(
            r#"  <{tag} modelIdentifier="model" canNotUseMemoryManagementFunctions="true"{more}><SourceFiles><File name="model.c"/></SourceFiles></{tag}>"#
        )
    };
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="model" guid="hamfit-{checksum:08x}" generationTool="hamfit" numberOfEventIndicators="0">
{}
{}
  <DefaultExperiment startTime="0" stopTime="{:?}"/>
  <ModelVariables>
{variables}  </ModelVariables>
  <ModelStructure>
    <Outputs>{}</Outputs>
    <Derivatives>{rates}</Derivatives>
    <InitialUnknowns>{rates}</InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
"#,
        kind("ModelExchange", ""),
        kind(
            "CoSimulation",
            r#" canHandleVariableCommunicationStepSize="true""#
        ),
        USUAL_SPAN * model.time_scale(),
        unknowns(0),
        rates = unknowns(first_rate),
    )
}

/// The place in the archive and the bytes of `source` as a library for this computer, by the compiler `CC` or `cc`.
fn compiled(source: &str) -> Result<(&'static str, Vec<u8>), String> {
    let place = match std::env::consts::OS {
        "windows" => "binaries/win64/model.dll",
        "macos" => "binaries/darwin64/model.dylib",
        _ => "binaries/linux64/model.so",
    };
    let folder = tempfile::tempdir().map_err(|cause| cause.to_string())?;
    std::fs::write(folder.path().join("model.c"), source).map_err(|cause| cause.to_string())?;
    let compiler = std::env::var("CC").unwrap_or_else(|_| "cc".to_owned());
    let flags = [
        "-std=c99", "-O1", "-shared", "-fPIC", "model.c", "-o", "library", "-lm",
    ];
    let output = Command::new(&compiler)
        .args(flags)
        .current_dir(folder.path())
        .output();
    let output = output.map_err(|cause| format!("`{compiler}` cannot be run ({cause})"))?;
    if !output.status.success() {
        return Err(format!(
            "`{compiler}` failed: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        ));
    }
    Ok((
        place,
        std::fs::read(folder.path().join("library")).map_err(|cause| cause.to_string())?,
    ))
}

/// The bytes of the FMU of `model`.
fn pack(model: &Model) -> Result<Vec<u8>, Error> {
    let fitted = model.fitted();
    if fitted.has_impacts() || !fitted.delays().is_empty() {
        return Err(Error::usage(
            "an FMU of this model would lack its impacts or delays; export it as c, which lists them",
        ));
    }
    let region = fitted.region()?;
    let starts = [&region.center, fitted.settings()].concat();
    let spreads = &region.spreads[..region.center.len()];
    let list = |values: &[f64]| {
        values
            .iter()
            .map(|x| format!("{x:?}"))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let source = format!(
        "{}\n#define MODEL_HAS_TIME {}\n#define MODEL_TIME_SCALE {:?}\n\
         static const double model_starts[] = {{{}}};\nstatic const double model_spreads[] = {{{}}};\n{INTERFACE}",
        fitted.export(Format::C)?,
        u8::from(region.has_time),
        model.time_scale(),
        list(&starts),
        list(spreads),
    );
    let checksum = crc32fast::hash(source.as_bytes());
    let mut files = vec![(
        "modelDescription.xml",
        description(model, &starts, checksum).into_bytes(),
    )];
    match compiled(&source) {
        Ok(library) => files.push(library),
        Err(cause) => tracing::warn!(
            "the FMU holds only source code, since {cause}; `fmpy compile` can add the library"
        ),
    }
    files.push(("sources/model.c", source.into_bytes()));
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.set_comment(SIGNATURE).map_err(Error::file)?;
    for (name, bytes) in files {
        archive
            .start_file(name, SimpleFileOptions::default())
            .map_err(Error::file)?;
        archive.write_all(&bytes).map_err(Error::file)?;
    }
    Ok(archive.finish().map_err(Error::file)?.into_inner())
}

impl Model {
    /// The bytes of the model's file in any format. An FMU is compiled for this computer if the compiler `CC` or `cc` is there.
    pub fn export_bytes(&self, format: Format) -> Result<Vec<u8>, Error> {
        match format {
            Format::Fmu => pack(self),
            _ => self.export(format).map(String::into_bytes),
        }
    }
}
