//! Files that hold a password. They are read at each use, so that a new password needs no restart.

use std::path::{Path, PathBuf};

use crate::document::{Reader, parse, text};

/// The table's `password_file`; else what systemd hands over for `LoadCredential=CREDENTIAL:FILE`, if it does.
pub(super) fn file(table: Option<&Reader<'_>>, folder: &Path, credential: &str) -> Option<PathBuf> {
    let from_systemd = || Some(Path::new(&std::env::var_os("CREDENTIALS_DIRECTORY")?).join(credential));
    let named = table.and_then(|table| table.get("password_file", parse::path(folder)));
    named.or_else(|| from_systemd().filter(|file| file.exists()))
}

/// The file's first line.
pub fn read(file: &Path) -> Result<String, String> {
    let text = text::read(file, 1).map_err(|error| format!("cannot read {}: {error}", file.display()))?;
    let line = text.lines().next().filter(|line| !line.trim().is_empty());
    line.map(str::to_owned).ok_or_else(|| format!("the first line of {} is empty", file.display()))
}
