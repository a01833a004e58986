//! Reading a file that a user has named, whatever it turns out to be.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use rustix::fs::{OFlags, fcntl_setfl, makedev};

/// How often, and at what steps, a pipe is tried for a writer.
const PIPE_TRIES: usize = 20;
const PIPE_PAUSE: Duration = Duration::from_millis(50);

/// Copies a file or a pipe of at most `limit_mib` MiB.
pub fn copy(path: &Path, limit_mib: u64, to: &mut impl Write) -> io::Result<()> {
    let about = path.metadata()?;
    let kind = about.file_type();
    // A device is not even opened: that would reset whatever hangs on a serial port. /dev/null counts as an empty file.
    if kind.is_block_device() || (kind.is_char_device() && about.rdev() != makedev(1, 3)) {
        return Err(io::Error::other("it is a device; name a file"));
    } else if kind.is_file() && about.len() > limit_mib << 20 {
        return Err(too_large(limit_mib));
    }
    // Opening a pipe would otherwise wait for a writer for ever.
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
    fcntl_setfl(&file, OFlags::empty())?;
    for _ in 0..PIPE_TRIES {
        if copy_from(&file, limit_mib, to)? > 0 || !kind.is_fifo() {
            return Ok(());
        }
        std::thread::sleep(PIPE_PAUSE);
    }
    Err(io::Error::other("it is a pipe that nothing was written to; name a file"))
}

/// Copies at most `limit_mib` MiB, and returns how many bytes there were.
pub fn copy_from(from: impl Read, limit_mib: u64, to: &mut impl Write) -> io::Result<u64> {
    let limit = limit_mib << 20;
    let length = io::copy(&mut from.take(limit + 1), to)?;
    if length > limit { Err(too_large(limit_mib)) } else { Ok(length) }
}

fn too_large(limit_mib: u64) -> io::Error {
    io::Error::new(io::ErrorKind::FileTooLarge, format!("it is larger than the limit of {limit_mib} MiB"))
}
