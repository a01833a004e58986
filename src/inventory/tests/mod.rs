//! Also gives other modules' tests their ways in: an inventory beside profiles, and a decoded frame.

mod dial_in;
mod meter_numbers;
mod mistakes;
mod mqtt;
mod profiles;
mod reserved_names;
mod settings;

use std::fs;
use std::sync::LazyLock;

use super::{Inventory, Profiles};
use crate::document::Findings;
use crate::protocol::DecodeError;
use crate::reading::Readout;

impl Inventory {
    /// Parses `text` with these files in `profiles/`. Findings come a line each, without the folder.
    pub(crate) fn beside(profiles: &[(&str, &str)], text: &str) -> Result<(Self, Vec<String>), Vec<String>> {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("profiles")).unwrap();
        for (name, profile) in profiles {
            fs::write(folder.path().join("profiles").join(name), profile).unwrap();
        }
        let prefix = format!("{}/", folder.path().display());
        let shown = |findings: Vec<_>| findings.iter().map(|each| format!("{each}").replace(&prefix, "")).collect();
        Self::parse(text, &folder.path().join("meterd.toml"))
            .map(|(made, warnings)| (made, shown(warnings)))
            .map_err(shown)
    }

    /// One meter with these keys, whose profile is `profile`.
    pub(crate) fn of_one(profile: &str, keys: &str) -> Result<Self, Vec<String>> {
        let text = one_meter(&format!("profile = 'own', {keys}"));
        Self::beside(&[("own.toml", profile)], &text).map(|(inventory, _)| inventory)
    }
}

impl Profiles {
    pub(crate) fn built_in() -> &'static Self {
        static BUILT_IN: LazyLock<Profiles> = LazyLock::new(|| Profiles::load(None, &Findings::default()));
        &BUILT_IN
    }

    /// The reading in a frame that should hold one.
    pub(crate) fn reading(&self, frame: &[u8], profile: &str) -> Result<Readout, DecodeError> {
        Ok(self
            .explain(frame, Some(profile))
            .unwrap()
            .readout?
            .expect("the frame holds a reading")
            .into_own(None, &Default::default()))
    }
}

fn one_meter(keys: &str) -> String {
    format!("[[bus]]\nname = 'b'\nport = '/dev/bench'\nmeter = [{{ name = 'm', {keys} }}]")
}

/// Asserts that there are just these findings, each given by its start and a part of the rest.
#[track_caller]
fn assert_findings(found: &[String], expected: &[(&str, &str)]) {
    let fits = |(found, (start, part)): (&String, &(&str, &str))| found.starts_with(start) && found.contains(part);
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(fits), "{found:#?}\nis not {expected:#?}");
}
