//! Checks the names of the migrations, since one that is passed over would leave a database without its tables. And
//! has the linker lay a release's code out so that the daemon needs less memory.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const CODE_LAYOUT: &str = "deploy/code-layout.ld";

fn main() {
    // `include_dir!` cannot tell Cargo that a file was added to a folder that it compiles in.
    println!("cargo::rerun-if-changed=config/profiles");
    println!("cargo::rerun-if-changed=migrations");
    if let Err(mistake) = check_migrations(Path::new("migrations")) {
        println!("cargo::error={mistake}");
    }

    println!("cargo::rerun-if-changed={CODE_LAYOUT}");
    if env::var("PROFILE").is_ok_and(|profile| profile == "release")
        && let Ok(script) = fs::canonicalize(CODE_LAYOUT)
    {
        let argument = format!("-T{}", script.display());
        if linker_takes(&argument) == Some(true) {
            println!("cargo::rustc-link-arg-bins={argument}");
        }
    }
}

/// Links an empty program as meterd will be linked. GNU ld and LLD take the layout's script; gold and mold do not.
fn linker_takes(argument: &str) -> Option<bool> {
    let folder = PathBuf::from(env::var_os("OUT_DIR")?);
    let source = folder.join("empty.rs");
    fs::write(&source, "fn main() {}").ok()?;
    let mut rustc = Command::new(env::var_os("RUSTC")?);
    rustc.arg(source).arg("--out-dir").arg(folder).args(["--target", &env::var("TARGET").ok()?]);
    rustc.args(env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default().split_terminator('\x1f'));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.arg(format!("-Clink-arg={argument}"));
    Some(rustc.output().ok()?.status.success())
}

/// Each engine's folder must hold the same files: `0001_name.sql`, `0002_name.sql` and so on, and nothing else.
pub fn check_migrations(folder: &Path) -> Result<(), String> {
    if names_in(folder)? != ["postgres", "sqlite"] {
        return Err(format!("{} must hold the folders postgres and sqlite, and nothing else", folder.display()));
    }
    let postgres = migrations_in(&folder.join("postgres"))?;
    let sqlite = migrations_in(&folder.join("sqlite"))?;
    if postgres != sqlite {
        return Err(format!(
            "each engine needs the same migrations, but postgres has {postgres:?} and sqlite {sqlite:?}"
        ));
    }
    Ok(())
}

fn migrations_in(folder: &Path) -> Result<Vec<String>, String> {
    let names = names_in(folder)?;
    for (name, version) in names.iter().zip(1..) {
        let prefix = format!("{version:04}_");
        let description = name.strip_prefix(&prefix).and_then(|rest| rest.strip_suffix(".sql")).unwrap_or("");
        let is_plain = |each: char| each.is_ascii_lowercase() || each.is_ascii_digit() || each == '_';
        let file = folder.join(name);
        if description.is_empty() || !description.chars().all(is_plain) {
            return Err(format!("{} is misnamed; the next migration is {prefix}lower_case_words.sql", file.display()));
        }
        fs::read_to_string(&file).map_err(|error| format!("{}: {error}", file.display()))?;
    }
    Ok(names)
}

/// In alphabetical order.
fn names_in(folder: &Path) -> Result<Vec<String>, String> {
    let unreadable = |error| format!("{}: {error}", folder.display());
    let mut names = Vec::new();
    for entry in fs::read_dir(folder).map_err(unreadable)? {
        names.push(entry.map_err(unreadable)?.file_name().to_string_lossy().into_owned());
    }
    names.sort();
    Ok(names)
}
