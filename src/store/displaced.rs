//! SQLite goes on writing to a file that has been deleted, and all that it writes there is lost.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use crate::store::Error;

const LOOK: Duration = Duration::from_secs(1);

/// Resolves once the path no longer leads to the file that is there now.
pub async fn notice(database: PathBuf) -> Error {
    let identity = || database.metadata().map(|file| (file.dev(), file.ino()));
    let first = identity().ok();
    // Any other failure to look is the disk's, and a restart would only lose the readings that wait in memory.
    while identity()
        .map_or_else(|error| error.kind() != ErrorKind::NotFound, |now| first.is_none_or(|first| now == first))
    {
        tokio::time::sleep(LOOK).await;
    }
    Error::Unusable(format!(
        "{} was moved, replaced or deleted while in use; start meterd again to use what is there now",
        database.display()
    ))
}
