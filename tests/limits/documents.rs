//! Inventories, profiles and pasted frames.

use std::fs::{self, File};
use std::io::Write;

use rustix::fs::{CWD, Mode, mkfifoat};

use super::*;

/// With a comment that makes it just so long.
fn padded(text: &str, bytes: usize) -> String {
    format!("{text}\n#{}", "x".repeat(bytes - text.len() - 2))
}

#[test]
fn the_largest_inventory_is_read_and_a_larger_one_is_not() {
    let site = Site::new("");
    fs::write(site.config(), padded(&inventory(10_000), 16 << 20)).unwrap();
    Cap { mib: 160, ..SMALL }.says(&site, &["check"], 0, "b9750");
    fs::write(site.config(), padded("", (16 << 20) + 1)).unwrap();
    SMALL.says(&site, &["check"], 2, "larger than the limit of 16 MiB");
}

#[test]
fn toml_that_is_costly_to_parse_is_refused() {
    let (site, cap) = (Site::new(""), Cap { mib: 96, ..SMALL });
    let deepest = format!("{{ {}a = ", "a.".repeat(70)).repeat(70);
    for (text, part) in [
        (format!("a = [{}]", "1,".repeat(2_500_000)), "limit of 5000000 words"),
        (format!("a = {}", "[".repeat(200_000)), "recursion depth"),
        (format!("{}a = 1", "a.".repeat(200_000)), "recursion depth"),
        (format!("a = {deepest}1{}", "}".repeat(70)), ":1: error: tables and lists nest deeper than the limit of 80"),
        (format!("a = [{}]", "x,".repeat(50_000)), "must be quoted"),
        ("two words\n".repeat(50_000), ":1: error"),
        ((0..50_000).map(|key| format!("k{key} = 1\n")).collect(), "more than the 1000 that are shown"),
    ] {
        fs::write(site.config(), text).unwrap();
        cap.says(&site, &["check"], 2, part);
    }
}

#[test]
fn profiles_are_limited_in_size_in_number_and_in_depth() {
    let site = Site::new(&inventory(1));
    fs::create_dir(site.path("profiles")).unwrap();
    let write = |number: usize, text: &str| fs::write(site.path(&format!("profiles/p{number}.toml")), text).unwrap();
    let check = |code, part| SMALL.says(&site, &["check"], code, part);
    write(0, &padded("extends = 'zy'", (1 << 20) + 1));
    check(2, "p0.toml: error: cannot read it: it is larger than the limit of 1 MiB");
    (0..8).for_each(|number| write(number, &padded("extends = 'zy'", 1 << 20)));
    check(0, "b0");
    write(8, "extends = 'zy'");
    check(2, "limit of 8 MiB");

    write(0, "extends = 'zy'");
    (1..19).for_each(|number| write(number, &format!("extends = 'p{}'", number - 1)));
    check(0, "b0");
    (19..1000).for_each(|number| write(number, &format!("extends = 'p{}'", number - 1)));
    Cap { mib: 256, cpu_seconds: 120 }.says(&site, &["check"], 2, "limit of 20 profiles");
    write(1000, "");
    check(2, "limit of 1000 files");
}

#[test]
fn a_device_or_a_pipe_without_a_writer_is_refused() {
    let site = Site::new(&inventory(1));
    mkfifoat(CWD, site.path("pipe"), Mode::RWXU).unwrap();
    for (path, part) in [("pipe", "it is a pipe"), ("/dev/zero", "it is a device")] {
        SMALL.says(&site, &["check", "--config", path], 2, part);
        SMALL.says(&site, &["import", path], 2, part);
    }
    fs::create_dir(site.path("profiles")).unwrap();
    fs::rename(site.path("pipe"), site.path("profiles/own.toml")).unwrap();
    SMALL.says(&site, &["check"], 2, "own.toml: error: cannot read it: it is a pipe");
}

#[test]
fn a_pipe_is_read_up_to_the_limit() {
    let site = Site::new(&inventory(1));
    let piped = |arguments: &[&str], text: &'static str, times: usize| {
        let (reader, mut writer) = std::io::pipe().unwrap();
        std::thread::spawn(move || (0..times).try_for_each(|_| writer.write_all(text.as_bytes())));
        finish(Cap { mib: 96, ..SMALL }.command(&site, arguments).stdin(reader))
    };
    piped(&["import", "/dev/stdin"], "meter,read_at,heat_kwh\nflat-0,2026-01-01,1", 1).expect(0);
    assert_eq!(site.count("true"), 1);
    let endless = "# a line of comment that goes on for a while, and comes again and again\n";
    assert!(piped(&["check", "--config", "/dev/stdin"], endless, usize::MAX).expect(2).err.contains("limit of 16 MiB"));
    assert!(piped(&["decode"], endless, usize::MAX).expect(1).err.contains("limit of 1 MiB"));
}

#[test]
fn hex_is_limited_however_it_is_written() {
    let site = Site::new("");
    let most = "68*4096 ".repeat(16);
    SMALL.says(&site, &["decode", &most], 1, "");
    SMALL.says(&site, &["decode", &most, "68"], 1, "more than 65536 bytes");
    File::create(site.path("huge")).unwrap().set_len(1 << 30).unwrap();
    let done = finish(SMALL.command(&site, &["decode"]).stdin(File::open(site.path("huge")).unwrap()));
    assert!(done.expect(1).err.contains("limit of 1 MiB"));
}

#[test]
fn a_password_file_and_a_ca_file_are_limited() {
    for key in ["password_file", "ca_file"] {
        let url = format!("postgres://meterd@127.0.0.1:{}/heat", support::free_port());
        let site = Site::new(&format!("site = 'north'\nstorage = {{ url = '{url}', {key} = 'secret' }}"));
        let report = ["report", "--month", "2026-01"];
        fs::write(site.path("secret"), padded("-----BEGIN CERTIFICATE-----", 1 << 20)).unwrap();
        SMALL.says(&site, &report, 1, "refused");
        fs::write(site.path("secret"), padded("-----BEGIN CERTIFICATE-----", (1 << 20) + 1)).unwrap();
        SMALL.says(&site, &report, 1, "secret: it is larger than the limit of 1 MiB");
    }
}
