//! The files that lie beside the local database, and who owns them.
//!
//! What root makes in the service's folder, by `sudo meterd import` say, must stay writable for the service.

use std::fs::File;
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown, lchown};
use std::path::{Path, PathBuf};

use rustix::process::geteuid;

pub fn path(database: &Path, suffix: &str) -> PathBuf {
    let mut name = database.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub fn folder(file: &Path) -> &Path {
    file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Opens or makes a file to append to, which only the folder's owner may use.
pub fn open_private(path: &Path) -> io::Result<File> {
    let file = File::options().append(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW).open(path)?;
    if geteuid().is_root()
        && let Ok(folder) = folder(path).metadata()
    {
        // This fails on a file system that has no owners, where it is not needed.
        let _ = fchown(&file, Some(folder.uid()), Some(folder.gid()));
    }
    Ok(file)
}

/// Gives the database and SQLite's two side files to the folder's owner, if root has just made them.
pub fn give_to_folder_owner(database: &Path) {
    let is_roots = geteuid().is_root() && database.metadata().is_ok_and(|file| file.uid() == 0);
    if is_roots && let Ok(folder) = folder(database).metadata() {
        // By path: closing a descriptor of the database would drop SQLite's locks on it.
        for suffix in ["", "-wal", "-shm"] {
            let _ = lchown(path(database, suffix), Some(folder.uid()), None);
        }
    }
}
