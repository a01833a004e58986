//! Noticing that the local database was moved or deleted. SQLite would go on writing to the old file, and then leave
//! its log to whatever file takes the name.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use super::error::Error;

const CHECK_EVERY: Duration = Duration::from_secs(1);

/// The file to which a path led.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    pub fn of(path: &Path) -> std::io::Result<Self> {
        let file = path.metadata()?;
        Ok(Self { device: file.dev(), inode: file.ino() })
    }

    pub fn has_moved_from(self, path: &Path) -> bool {
        match Self::of(path) {
            Ok(present) => present != self,
            // Any other failure is the disk's, and a restart would only put the readings in memory at risk.
            Err(error) => error.kind() == ErrorKind::NotFound,
        }
    }
}

/// Resolves once the path no longer leads to the file.
pub async fn until_moved(file: FileId, path: &Path) -> Error {
    while !file.has_moved_from(path) {
        tokio::time::sleep(CHECK_EVERY).await;
    }
    Error::Moved(path.into())
}
