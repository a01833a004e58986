//! The Debian package, made from the binary under test.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::output;
use crate::support::{METERD, finish, repository};

fn build_deb() -> Command {
    Command::new(repository("deploy/build-deb"))
}

#[test]
fn the_package_holds_a_working_installation_and_no_inventory_or_data_to_overwrite() {
    let folder = TempDir::new().unwrap();
    let arguments = ["--binary", METERD, "--revision", "7", "--out", "made"];
    let package = folder.path().join(output(build_deb().args(arguments).current_dir(folder.path())).trim());
    let field = |name| output(Command::new("dpkg-deb").arg("--field").arg(&package).arg(name));
    assert_eq!(field("Version").trim(), format!("{}-7", env!("CARGO_PKG_VERSION").replace('-', "~")));
    for needed in ["libc6 (>= 2.", "tzdata", "ca-certificates", "systemd"] {
        assert!(field("Depends").contains(needed), "{needed}");
    }

    let listing = output(Command::new("dpkg-deb").arg("--contents").arg(&package));
    for entry in listing.lines() {
        let is_plain = ["drwxr-xr-x root/root", "-rwxr-xr-x root/root", "-rw-r--r-- root/root"].contains(&&entry[..20]);
        assert!(is_plain && !entry.contains(" ./etc") && !entry.contains(" ./var"), "{entry}");
    }

    let root = folder.path().join("root");
    output(Command::new("dpkg-deb").arg("--raw-extract").arg(&package).arg(&root));
    for (file, holds) in [
        ("lib/systemd/system/meterd.service", "Type=notify"),
        ("usr/lib/tmpfiles.d/meterd.conf", "meterd-billing"),
        ("usr/share/bash-completion/completions/meterd", "confirm-clock"),
        ("usr/share/zsh/vendor-completions/_meterd", "confirm-clock"),
        ("usr/share/fish/vendor_completions.d/meterd.fish", "confirm-clock"),
        ("usr/share/doc/meterd/operators.md", "backup"),
        ("usr/share/meterd/postgres-roles.sql", "meterd_billing"),
        ("DEBIAN/postinst", "systemd-tmpfiles"),
    ] {
        assert!(fs::read_to_string(root.join(file)).unwrap().contains(holds), "{file}");
    }
    let inside = |program: &str, arguments: &[&str]| output(Command::new(program).args(arguments).current_dir(&root));
    inside("md5sum", &["--check", "DEBIAN/md5sums"]);
    assert!(inside("zcat", &["usr/share/man/man1/meterd.1.gz"]).contains(".TH meterd 1"));
    assert!(inside("zcat", &["usr/share/man/man1/meterd-run.1.gz"]).contains("once"));
    inside("promtool", &["check", "config", "usr/share/meterd/prometheus.yml"]);
    inside(
        root.join("usr/bin/meterd").to_str().unwrap(),
        &["check", "--config", "usr/share/meterd/meterd.example.toml"],
    );

    fs::create_dir(root.join("etc")).unwrap();
    inside("systemd-sysusers", &["--root", root.to_str().unwrap()]);
    let groups = fs::read_to_string(root.join("etc/group")).unwrap();
    assert!(["meterd:", "meterd-billing:"].iter().all(|name| groups.lines().any(|line| line.starts_with(name))));
}

#[test]
fn wrong_usage_is_explained() {
    for (arguments, advice) in [
        (&["--arch", "vax"][..], "arm64 or armhf"),
        (&["--arch"], "usage:"),
        (&["--binary", "absent"], "there is no file absent"),
        (&["--binary", "Cargo.toml"], "is not a program"),
    ] {
        assert!(finish(build_deb().args(arguments).current_dir(repository(""))).expect(2).err.contains(advice));
    }
}

#[test]
fn the_scripts_pass_shellcheck() {
    let scripts = ["build-deb", "try-arm", "architecture.sh", "debian/postinst", "debian/prerm", "debian/postrm"];
    let mut command = Command::new("shellcheck");
    command.arg("-x").args(scripts.map(|script| format!("deploy/{script}")));
    output(
        command
            .args(["tests/run", "tests/build-release-1", "tests/fixtures/fill", ".ci/run"])
            .current_dir(repository("")),
    );
}
