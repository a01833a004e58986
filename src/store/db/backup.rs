//! A consistent copy of the local database, made while the daemon runs.

use std::fs::File;
use std::path::Path;

use super::connection::{Connection, Sql};
use super::error::{Error, Refusal, Result};
use super::sqlite;

/// Writes the copy under another name first, so that `target` is whole or absent. It never overwrites a file.
pub async fn backup(database: &Path, target: &Path) -> Result<()> {
    if target.exists() {
        return Err(Refusal::FileExists(target.into()).into());
    }
    let mut db = sqlite::connect_to_any_format(database).await?;
    if let Err(error) = copy(&mut db, target).await {
        let place = if error.is_damage() { database } else { target };
        return Err(error.at_file(place));
    }
    db.close().await
}

async fn copy(db: &mut Connection, target: &Path) -> Result<()> {
    let mut folder = std::path::absolute(target)?;
    folder.pop();
    let draft = tempfile::Builder::new().prefix(".meterd-backup-").tempfile_in(&folder);
    // The error's own message names the draft, which means nothing to the user.
    let draft = draft.map_err(|error| Error::FolderNotWritable(error.kind()))?;
    db.execute("VACUUM INTO $1", &[&&*draft.path().to_string_lossy()]).await?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(target).map_err(|failure| failure.error)?;
    Ok(File::open(folder)?.sync_all()?)
}
