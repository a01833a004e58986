//! The files of the built-in profiles, which are compiled in.

use include_dir::{Dir, File, include_dir};

use crate::document::{Findings, Reader, Table, parse};
use crate::protocol;

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/config/profiles");

#[derive(Clone, Copy)]
pub struct BuiltInProfile {
    pub name: &'static str,
    pub text: &'static str,
}

/// What a profile's file says that it is for.
pub struct Summary {
    pub description: String,
    pub protocols: Vec<&'static str>,
}

impl BuiltInProfile {
    /// In the order of their names.
    pub fn all() -> Vec<Self> {
        let profile = |file: &'static File<'_>| {
            let name = file.path().to_str()?.strip_suffix(".toml").filter(|name| !name.starts_with('.'))?;
            Some(Self { name, text: file.contents_utf8()? })
        };
        let mut all: Vec<Self> = FILES.files().filter_map(profile).collect();
        all.sort_by_key(|profile| profile.name);
        all
    }

    pub(super) fn parse(&self, findings: &Findings) -> Table {
        Table::parse(&format!("built-in profile {}.toml", self.name), self.text, findings)
    }

    pub fn summary(&self) -> Summary {
        let findings = Findings::default();
        let table = self.parse(&findings);
        let description = Reader::new(&table, &findings).get("description", parse::text).unwrap_or_default();
        let names = protocol::ALL.iter().map(|protocol| protocol.name());
        Summary {
            description: description.to_owned(),
            protocols: names.filter(|name| table.get(name).is_some()).collect(),
        }
    }
}
