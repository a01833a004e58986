//! The check by which a misnamed migration fails the build.

#[allow(dead_code, reason = "its main is Cargo's to call")]
#[path = "../build.rs"]
mod build;

use std::fs;

/// Checks a folder in which both engines have a first migration, and these files besides.
fn check(others: &[&str]) -> Result<(), String> {
    let folder = tempfile::TempDir::new().unwrap();
    for file in ["postgres/0001_initial.sql", "sqlite/0001_initial.sql"].iter().chain(others) {
        let path = folder.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, "").unwrap();
    }
    build::check_migrations(folder.path())
}

#[test]
fn consecutive_migrations_for_both_engines_pass() {
    assert_eq!(check(&["postgres/0002_more_2.sql", "sqlite/0002_more_2.sql"]), Ok(()));
}

#[test]
fn a_misnamed_migration_is_named() {
    let names =
        ["0002-more.sql", "0002.sql", "2_more.sql", "0003_more.sql", "0001_other.sql", "0002_more.SQL", "0002_.sql"];
    for name in names {
        let mistake = check(&[&format!("postgres/{name}"), &format!("sqlite/{name}")]).unwrap_err();
        assert!(mistake.contains(&format!("{name} is misnamed")), "{mistake}");
    }
}

#[test]
fn a_migration_for_one_engine_or_for_none_fails() {
    assert!(check(&["sqlite/0002_more.sql"]).unwrap_err().contains("each engine needs the same"));
    assert!(check(&["0002_more.sql"]).unwrap_err().contains("and nothing else"));
    assert!(check(&["postgresql/0002_more.sql"]).unwrap_err().contains("and nothing else"));
}
