//! Running either release on a site.

use std::env;
use std::fs;
use std::path::PathBuf;

use serde_json::{Map, Value};

use crate::HISTORY;
use crate::support::{Done, METERD, Running, Site, finish, repository, skip};

/// One release's binary.
pub struct Binary(PathBuf);

/// Release 1 and the present binary; none, with the test reported as skipped, if release 1 has not been built.
pub fn binaries() -> Option<(Binary, Binary)> {
    let named = env::var_os("METERD_RELEASED").filter(|path| !path.is_empty());
    let built = repository("target/release-1/meterd");
    if named.is_none() && !built.exists() {
        skip("release 1 has not been built; tests/run builds it from git history, or METERD_RELEASED names it");
        return None;
    }
    let released = fs::canonicalize(named.map_or(built, PathBuf::from)).expect("METERD_RELEASED names a file");
    assert!(fs::read(&released).unwrap() != fs::read(METERD).unwrap(), "{released:?} is the present binary");
    Some((Binary(released), Binary(METERD.into())))
}

impl Binary {
    pub fn cli(&self, site: &Site, arguments: &[&str]) -> Done {
        finish(&mut site.command_with(&self.0, arguments))
    }

    pub fn start(&self, site: &Site) -> Running {
        site.start_with(&self.0)
    }

    #[track_caller]
    pub fn poll_once(&self, site: &Site) {
        self.cli(site, &["run", "--once"]).expect(0);
    }

    /// `rows` have the meter, the serial, the time and `heat_kwh`.
    #[track_caller]
    pub fn import(&self, site: &Site, rows: &str, options: &[&str]) {
        fs::write(site.path("in.csv"), format!("meter,serial,read_at,heat_kwh\n{}\n", rows.trim())).unwrap();
        self.cli(site, &[&["import", "in.csv"], options].concat()).expect(0);
    }

    /// Voids a meter's one reading of a day or a time, or with `--undo` brings it back.
    #[track_caller]
    pub fn void(&self, site: &Site, meter: &str, when: &str, options: &[&str]) {
        let arguments = ["void", meter, "--from", when, "--to", when, "--reason", "mistyped"];
        let said = self.cli(site, &[&arguments, options].concat()).expect(0).out;
        assert!(said.contains(" 1 reading of"), "{said}");
    }

    /// Imports [`HISTORY`], and voids its mistyped reading.
    #[track_caller]
    pub fn fill_january(&self, site: &Site) {
        self.import(site, HISTORY, &[]);
        self.void(site, "shop", "2025-01-20", &[]);
    }

    #[track_caller]
    pub fn report(&self, site: &Site, period: &[&str]) -> Vec<Map<String, Value>> {
        serde_json::from_str(&self.cli(site, &[&["report", "--format", "json"], period].concat()).expect(0).out)
            .unwrap()
    }
}
