//! A consistent copy of the local database, made while the daemon runs.

use std::fs::File;
use std::path::Path;

use super::{Error, Result, local};

/// Writes the copy under another name first, so that `target` is whole or absent. It never overwrites a file.
pub async fn backup(database: &Path, target: &Path) -> Result<()> {
    if target.exists() {
        return Err(Error::Refused(format!("{} exists already; name a new file", target.display())));
    }
    let mut db = local::connect_to_copy(database).await?;
    let copied = async {
        let folder = std::path::absolute(target)?.parent().map(Path::to_path_buf).unwrap_or_default();
        let draft = tempfile::Builder::new().prefix(".meterd-backup-").tempfile_in(&folder);
        // Its own message names the draft, which means nothing to the user.
        let draft = draft.map_err(|error| Error::Unusable(format!("cannot write to its folder: {}", error.kind())))?;
        db.execute("VACUUM INTO $1", &[(*draft.path().to_string_lossy()).into()]).await?;
        draft.as_file().sync_all()?;
        draft.persist_noclobber(target).map_err(|failure| failure.error)?;
        Ok(File::open(folder)?.sync_all()?)
    };
    copied.await.map_err(|error: Error| {
        let place = if error.is_damage() { database } else { target };
        error.of_file(place)
    })?;
    db.close().await
}
