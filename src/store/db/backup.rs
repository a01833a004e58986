//! A consistent copy of the local database, made while the daemon runs.

use std::fs::{self, File};
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::connection::{Connection, Engine, Sql};
use super::error::{Error, Result};
use super::refusal::Refusal;
use super::{side_files, sqlite};

const DRAFT_PREFIX: &str = ".meterd-backup-";
/// How many of SQLite's steps pass between two looks at whether the copy is still wanted.
const STEPS_BETWEEN_CHECKS: i32 = 1000;

/// Writes the copy as a hidden draft first, so that `target` is whole or absent. It never overwrites a file.
///
/// `interruption` ends it, and leaves nothing. The draft of a backup that was killed is removed by the next in its folder.
pub async fn backup(database: &Path, target: &Path, interruption: impl Future<Output = ()>) -> Result<()> {
    if target.exists() {
        return Err(Refusal::FileExists(target.into()).into());
    }
    let mut db = sqlite::connect_to_any_format(database).await?;
    if let Err(error) = copy(&mut db, target, interruption).await {
        let place = if error.is_damage() { database } else { target };
        return Err(error.at_file(place));
    }
    db.close().await
}

async fn copy(db: &mut Connection, target: &Path, interruption: impl Future<Output = ()>) -> Result<()> {
    let folder = side_files::folder(target);
    remove_abandoned_drafts(folder);
    let draft = tempfile::Builder::new().prefix(DRAFT_PREFIX).tempfile_in(folder);
    // The error's own message names the draft, which means nothing to the user.
    let draft = draft.map_err(|error| Error::FolderNotWritable(error.kind()))?;
    // The lock tells other backups that the draft is in use. A file system without locks does without.
    let _ = draft.as_file().try_lock();

    let is_wanted = Arc::new(AtomicBool::new(true));
    if let Engine::Sqlite(connection) = db.engine() {
        let is_wanted = is_wanted.clone();
        connection
            .lock_handle()
            .await?
            .set_progress_handler(STEPS_BETWEEN_CHECKS, move || is_wanted.load(Ordering::Relaxed));
    }
    let path = draft.path().to_string_lossy().into_owned();
    let mut copying = pin!(async { db.execute("VACUUM INTO $1", &[&path]).await });
    tokio::select! {
        copied = &mut copying => copied?,
        () = interruption => {
            // SQLite must have let go of the draft before it is removed, or it could make it again.
            is_wanted.store(false, Ordering::Relaxed);
            let _ = copying.await;
            return Err(Error::Interrupted);
        }
    };
    draft.as_file().sync_all()?;
    draft.persist_noclobber(target).map_err(|failure| failure.error)?;
    Ok(File::open(folder)?.sync_all()?)
}

/// This only tidies up, so a draft that cannot be removed stays.
fn remove_abandoned_drafts(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_file = entry.file_type().is_ok_and(|kind| kind.is_file());
        if !is_file || !name.starts_with(DRAFT_PREFIX) || name.ends_with("-journal") {
            continue;
        }
        // An empty one may be another backup's that is not locked yet.
        let is_abandoned = |draft: File| draft.metadata().is_ok_and(|file| file.len() > 0) && draft.try_lock().is_ok();
        if File::open(entry.path()).is_ok_and(is_abandoned) {
            let _ = fs::remove_file(side_files::path(&entry.path(), "-journal"));
            let _ = fs::remove_file(entry.path());
        }
    }
}
