//! SQLite goes on writing to a file that has been moved or deleted, and then leaves its log to whatever takes its name.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use super::Error;

const LOOK: Duration = Duration::from_secs(1);

/// The file to which a path led.
#[derive(Clone, Copy)]
pub struct Identity(Option<(u64, u64)>);

impl Identity {
    pub fn of(path: &Path) -> Self {
        Self(path.metadata().ok().map(|file| (file.dev(), file.ino())))
    }

    pub fn has_left(self, path: &Path) -> bool {
        match path.metadata() {
            Ok(file) => self.0.is_some_and(|first| first != (file.dev(), file.ino())),
            // Any other failure is the disk's, and a restart would only lose the readings that wait in memory.
            Err(error) => error.kind() == ErrorKind::NotFound,
        }
    }
}

/// Resolves once the path no longer leads to the file that is there now.
pub async fn displaced(database: &Path) -> Error {
    let first = Identity::of(database);
    while !first.has_left(database) {
        tokio::time::sleep(LOOK).await;
    }
    Error::Unusable(format!(
        "{} was moved, replaced or deleted while in use; start meterd again to use what is there now",
        database.display()
    ))
}
