//! A test that cannot run on this machine says so in the normal output, and fails in CI.

mod support;

use std::env;
use std::process::Command;

use support::{finish, skip};

const NAME: &str = "a_skip_is_shown_and_fails_where_ci_is_set";
/// Set for the copy of this program that plays the skipped test.
const PLAY_SKIPPED: &str = "METERD_TEST_PLAY_SKIPPED";

#[test]
fn a_skip_is_shown_and_fails_where_ci_is_set() {
    if env::var_os(PLAY_SKIPPED).is_some() {
        return skip("it lacks a tool");
    }
    for threads in ["--test-threads=1", "--test-threads=2"] {
        let mut copy = Command::new(env::current_exe().unwrap());
        copy.args(["--exact", NAME, threads]).env(PLAY_SKIPPED, "yes").env_remove("RUST_TEST_NOCAPTURE");
        let skipped = finish(copy.env_remove("CI")).expect(0);
        assert_eq!(skipped.err, format!("SKIPPED {NAME}: it lacks a tool\n"));
        let failed = finish(copy.env("CI", "true")).expect(101);
        assert!(failed.out.contains("may not be skipped where CI is set: it lacks a tool"), "{}", failed.out);
    }
}
