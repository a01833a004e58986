//! meterd polls heat, water and electricity meters on shared serial buses, and keeps exact readings in SQL.
//!
//! This library exists for the `meterd` binary and for fuzzers. It offers the command line's entry point, [`decode`],
//! and [`Inventory::parse`].

// Each module imports only those above it.
mod util;

#[macro_use]
mod reading;

mod language;

mod document;

mod line;

mod protocol;

mod inventory;

mod consumption;

mod verdict;

mod store;

mod poll;

mod mqtt;

mod billing;
mod scan;
mod sim;
mod status;

mod web;

mod control;

mod daemon;

mod cli;

#[cfg(any(test, fuzzing))]
#[cfg_attr(not(test), allow(dead_code, reason = "the fuzzers use only its bench"))]
mod testing;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;

use std::sync::LazyLock;

pub use cli::main;
pub use document::Finding;
pub use inventory::Inventory;

/// Decodes a frame written in hex, by a built-in profile or else the standard, into the JSON that
/// `meterd decode --json` prints.
///
/// # Errors
/// Says why the text is no frame, or the frame no reading.
pub fn decode(hex: &str, profile: Option<&str>) -> Result<String, String> {
    static BUILT_IN: LazyLock<inventory::Profiles> =
        LazyLock::new(|| inventory::Profiles::load(None, &Default::default()));
    let explained = BUILT_IN.explain(&document::hex::parse(hex)?, profile).map_err(|error| error.to_string())?;
    let readout = explained.readout.map_err(|error| error.to_string())?.ok_or("the frame holds no reading")?;
    Ok(serde_json::Value::from(readout.into_own(None, &Default::default()).to_json(explained.protocol.name()))
        .to_string())
}
