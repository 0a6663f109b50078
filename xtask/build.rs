//! Gives the code that an experiment's result depends on a version: a checksum of its source.

use std::path::Path;

fn add(path: &Path, hasher: &mut crc32fast::Hasher) -> std::io::Result<()> {
    if path.is_file() {
        hasher.update(&std::fs::read(path)?);
        return Ok(());
    }
    let mut entries = std::fs::read_dir(path)?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    entries.sort();
    entries
        .iter()
        .filter(|entry| !entry.ends_with("tests"))
        .try_for_each(|entry| add(entry, hasher))
}

fn main() -> std::io::Result<()> {
    let mut hasher = crc32fast::Hasher::new();
    // `cargo package` builds this crate away from the others.
    for path in [
        "../crates",
        "../Cargo.lock",
        "src/cell.rs",
        "src/measure.rs",
    ]
    .into_iter()
    .filter(|path| Path::new(path).exists())
    {
        println!("cargo::rerun-if-changed={path}");
        add(Path::new(path), &mut hasher)?;
    }
    println!("cargo::rustc-env=CODE_VERSION={:08x}", hasher.finalize());
    Ok(())
}
