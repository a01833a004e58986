//! Room on the disk that is set aside in a file, for work that must succeed when the disk is full.

use std::io;
use std::path::{Path, PathBuf};

use rustix::fs::FallocateFlags;

use super::side_files;

pub struct Reserve(PathBuf);

impl Reserve {
    pub fn beside(database: &Path, suffix: &str) -> Self {
        Self(side_files::path(database, suffix))
    }

    /// Grows it to so many bytes, as far as the disk has them. Without a reserve all else still works, so a failure is
    /// only logged.
    pub fn hold(&self, bytes: u64) {
        if let Err(error) = self.try_to_hold(bytes) {
            tracing::debug!("cannot set room aside in {}: {error}", self.0.display());
        }
    }

    fn try_to_hold(&self, bytes: u64) -> io::Result<()> {
        let present = self.0.metadata().map_or(0, |file| file.len());
        if present >= bytes {
            return Ok(());
        }
        let size = bytes.min(present + free_bytes(side_files::folder(&self.0))?);
        if size > present {
            rustix::fs::fallocate(side_files::open_private(&self.0)?, FallocateFlags::empty(), 0, size)?;
        }
        Ok(())
    }

    pub fn release(&self) {
        // There may be none.
        let _ = std::fs::remove_file(&self.0);
    }
}

/// On the file system that has this path.
pub fn free_bytes(path: &Path) -> io::Result<u64> {
    let disk = rustix::fs::statvfs(path)?;
    Ok(disk.f_bavail.saturating_mul(disk.f_frsize))
}
