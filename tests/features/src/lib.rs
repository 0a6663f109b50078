//! No code: the manifest turns on the features that the whole workspace gives Candle's dependencies.
//!
//! Cargo picks features for the packages that a command names. Without this dev-dependency,
//! `cargo test -p hamfit-model` and `-p hamfit-train` would each build Candle again, for minutes.
