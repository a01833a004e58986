//! schemathesis holds the API to its own `openapi.json`.

use std::fs;
use std::process::Command;

use crate::estate::{Estate, north};
use crate::support::{Site, finish, repository};

fn run_schemathesis(site: &Site, options: &[&str]) {
    let mut command = Command::new(repository("target/venv/bin/schemathesis"));
    command.arg("run").arg(format!("http://127.0.0.1:{}/api/v1/openapi.json", site.http));
    command.args(["--checks", "all", "--seed", "1", "--max-examples", "20", "--generation-database", "none"]);
    command.args(["--suppress-health-check", "too_slow", "--request-timeout", "120", "--no-color"]).args(options);
    command.env("SCHEMATHESIS_HOOKS", repository("tests/api/schemathesis_hooks.py")).env("no_proxy", "127.0.0.1");
    let done = finish(command.current_dir(site.folder.path())).expect(0);
    assert!(done.out.contains("Tested: 6"), "{}", done.out);
}

#[test]
fn schemathesis_finds_no_fault_in_run() {
    let mut north = north("");
    north.process.stop();
    fs::write(north.site.path("password"), "right").unwrap();
    north.site.edit(|inventory| {
        inventory["http"].as_table_mut().unwrap().insert("password_file".into(), "password".into());
    });
    let _daemon = north.site.start();
    run_schemathesis(&north.site, &["--auth", "anyone:right"]);
}

#[test]
fn schemathesis_finds_no_fault_in_serve() {
    run_schemathesis(&Estate::new().serve.site, &[]);
}
