//! Lock files beside the local database, for what only one process may do at a time.

use std::fs::{File, TryLockError};
use std::path::Path;

use super::error::Result;
use super::side_files;

#[derive(Clone, Copy)]
pub enum Role {
    /// Makes or migrates the database.
    Opener,
    Daemon,
    /// Delivers to Postgres.
    Forwarder,
}

/// Takes the role until the file is dropped or the process ends; none if another process has it.
pub fn try_lock(database: &Path, role: Role) -> Result<Option<File>> {
    let file = lock_file(database, role).map_err(|error| error.at_file(database))?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

/// As [`try_lock`], but waits for the other process.
pub async fn lock(database: &Path, role: Role) -> Result<File> {
    let file = lock_file(database, role)?;
    let locking = tokio::task::spawn_blocking(move || file.lock().map(|()| file));
    Ok(locking.await.map_err(std::io::Error::other)??)
}

fn lock_file(database: &Path, role: Role) -> Result<File> {
    std::fs::create_dir_all(side_files::folder(database))?;
    let suffix = match role {
        Role::Opener => ".open.lock",
        Role::Daemon => ".daemon.lock",
        Role::Forwarder => ".forwarder.lock",
    };
    // Whoever could open the file could hold the lock.
    Ok(side_files::open_private(&side_files::path(database, suffix))?)
}
