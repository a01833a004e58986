//! `meterd_compatibility`, in which a database names the oldest release that may write to it.

use super::error::{Error, Result};

/// An expression for that release.
pub const OLDEST_WRITER: &str = "(SELECT oldest_writer FROM meterd_compatibility LIMIT 1)";
const THIS_RELEASE: &str = env!("CARGO_PKG_VERSION");

/// `oldest_writer` is none where a salvage has lost the row.
pub fn refuse_if_too_old(oldest_writer: Option<String>) -> Result<()> {
    let Some(oldest_writer) = oldest_writer else { return Ok(()) };
    match (numbers(&oldest_writer), numbers(THIS_RELEASE)) {
        (Some(oldest), Some(own)) if oldest <= own => Ok(()),
        _ => Err(Error::ReleaseTooOld { own: THIS_RELEASE, oldest_writer }),
    }
}

/// The three numbers of a release such as `0.2.0`.
fn numbers(release: &str) -> Option<[u64; 3]> {
    let numbers: Option<Vec<u64>> = release.split('.').map(|number| number.parse().ok()).collect();
    numbers?.try_into().ok()
}
