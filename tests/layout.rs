//! The shape of the source: which way its folders import, and what the library shows to the outside.

mod support;

use std::fs;
use std::path::{Path, PathBuf};

use support::repository;

/// The product's files under `path`, each without its tests and comments.
fn sources(path: &Path) -> Vec<(PathBuf, String)> {
    if ["tests", "endurance"].iter().any(|name| path.file_stem().is_some_and(|stem| stem == *name)) {
        return Vec::new();
    } else if path.is_dir() {
        return fs::read_dir(path).unwrap().flat_map(|entry| sources(&entry.unwrap().path())).collect();
    } else if path.extension().is_none_or(|extension| extension != "rs") || is_only_for_tests(path) {
        return Vec::new();
    }
    let text = fs::read_to_string(path).unwrap();
    let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    vec![(path.into(), product.lines().filter(|line| !line.trim_start().starts_with("//")).collect())]
}

fn is_only_for_tests(file: &Path) -> bool {
    let (parent, name) = (fs::read_to_string(file.with_file_name("mod.rs")), file.file_stem().unwrap().display());
    let declarations = ["mod", "pub mod"].map(|declared| format!("#[cfg(test)]\n{declared} {name};"));
    parent.is_ok_and(|parent| declarations.iter().any(|declaration| parent.contains(declaration)))
}

#[test]
fn each_folder_imports_only_those_above_it() {
    let root = fs::read_to_string(repository("src/lib.rs")).unwrap();
    let declared = root.lines().filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'));
    let folders: Vec<&str> = declared.filter(|name| repository("src").join(name).is_dir()).collect();
    let mut imports = 0;
    for (at, folder) in folders.iter().enumerate() {
        for (file, text) in sources(&repository("src").join(folder)) {
            for path in text.split("crate::").skip(1) {
                let group = path.strip_prefix('{').and_then(|group| group.split(';').next());
                let starts: Vec<&str> = group.map_or(vec![path], |group| group.split(',').map(str::trim).collect());
                for start in starts {
                    let name = start.split(|each: char| !each.is_alphanumeric() && each != '_').next().unwrap();
                    assert!(!folders[at + 1..].contains(&name), "{} imports {name}", file.display());
                    imports += usize::from(folders[..at].contains(&name));
                }
            }
        }
    }
    assert!(imports > 100, "only {imports} imports were found");

    let page = fs::read_to_string(repository("docs/architecture.md")).unwrap();
    let table = page.split("\n## ").find(|section| section.starts_with("Folders")).unwrap();
    let listed: Vec<&str> = table.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next()).collect();
    assert_eq!(listed, folders, "docs/architecture.md");
}

/// The files of `src/store` that one of them names, by `use` or by a path in its code.
fn store_imports(file: &Path, text: &str, all: &[PathBuf]) -> Vec<PathBuf> {
    let store = repository("src/store");
    let mut found = Vec::new();
    for (prefix, base) in [("crate::store::", store.as_path()), ("super::", file.parent().unwrap())] {
        for rest in text.split(prefix).skip(1) {
            let is_path = |each: char| each.is_alphanumeric() || "_:".contains(each);
            let (path, after) = rest.split_at(rest.find(|each| !is_path(each)).unwrap());
            let group = after.strip_prefix('{').map_or("", |group| group.split('}').next().unwrap());
            for name in group.split(',') {
                let full = format!("{path}{}", name.trim().split(" as ").next().unwrap());
                let parts: Vec<&str> = full.split("::").collect();
                let mut files = (1..=parts.len()).map(|end| base.join(parts[..end].join("/")).with_extension("rs"));
                let imported = files.find(|file| all.contains(file));
                found.push(imported.unwrap_or_else(|| panic!("{} must name the file of {full}", file.display())));
            }
        }
    }
    found.retain(|import| import != file);
    found
}

#[test]
fn the_stores_files_form_no_circle() {
    let files = sources(&repository("src/store"));
    let all: Vec<PathBuf> = files.iter().map(|(file, _)| file.clone()).collect();
    let mut left: Vec<_> = files.iter().map(|(file, text)| (file, store_imports(file, text, &all))).collect();
    assert!(left.iter().map(|(_, imports)| imports.len()).sum::<usize>() > 200);
    while !left.is_empty() {
        let names: Vec<&PathBuf> = left.iter().map(|(file, _)| *file).collect();
        left.retain(|(_, imports)| imports.iter().any(|import| names.contains(&import)));
        assert!(left.len() < names.len(), "these are in a circle, or import one: {names:#?}");
    }
}

/// What is public stays for good, so a change to it must be meant.
#[test]
fn the_library_keeps_its_few_promises_and_makes_no_more() {
    use meterd::{Finding, Inventory};
    type Parsed = Result<(Inventory, Vec<Finding>), Vec<Finding>>;
    let _: fn() -> std::process::ExitCode = meterd::main;
    let _: fn(&str, Option<&str>) -> Result<String, String> = meterd::decode;
    let parsed: Parsed = Inventory::parse("sight = 'north'", Path::new("nowhere/meterd.toml"));
    assert!(parsed.err().unwrap()[0].to_string().starts_with("nowhere/meterd.toml:1: error: "));

    let root = fs::read_to_string(repository("src/lib.rs")).unwrap();
    let root = root.replace("#[cfg(any(test, fuzzing))]\npub mod fuzzing;", "");
    let public: Vec<&str> =
        root.lines().filter_map(|line| line.strip_prefix("pub ")?.split(['(', ';']).next()).collect();
    assert_eq!(public, ["use cli::main", "use document::Finding", "use inventory::Inventory", "fn decode"]);
}
