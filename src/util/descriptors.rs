//! The process's limit on open files. Each bus takes one descriptor.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::io::{Errno, fcntl_dupfd_cloexec};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// What ports leave for the database, HTTP and the control socket, so that a site with too many buses still stores
/// readings and can say what is wrong. It is at most half of the limit.
const RESERVED: u64 = 128;

/// Raises the limit as far as the process may. The usual 1,024 is only a default, for programs that use select(2).
pub fn raise_limit() {
    let most = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }) {
        tracing::debug!("cannot raise the limit on open files: {error}");
    }
}

fn limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// Fails if another port would take a reserved descriptor.
pub fn check_spare() -> io::Result<()> {
    // A new descriptor gets the lowest number that is free, so all the numbers below this one are in use.
    let lowest_free = match fcntl_dupfd_cloexec(io::stdin(), 0) {
        Ok(copy) => u64::from(copy.as_raw_fd().unsigned_abs()),
        Err(Errno::MFILE) => return Err(limit_reached()),
        // Opening the port will show whether anything is wrong.
        Err(_) => return Ok(()),
    };
    let limit = limit();
    if lowest_free < limit - RESERVED.min(limit / 2) { Ok(()) } else { Err(limit_reached()) }
}

fn limit_reached() -> io::Error {
    io::Error::new(
        io::ErrorKind::QuotaExceeded,
        format!(
            "meterd has reached its limit of {} open files; raise LimitNOFILE= in its unit, or `ulimit -n`",
            limit()
        ),
    )
}

/// An error that names the cause, if `error` comes of a lack of descriptors.
pub fn shortage(error: &io::Error) -> Option<io::Error> {
    match Errno::from_io_error(error)? {
        Errno::MFILE => Some(limit_reached()),
        Errno::NFILE => Some(io::Error::new(
            io::ErrorKind::QuotaExceeded,
            "this host has reached its limit on open files; raise fs.file-max",
        )),
        _ => None,
    }
}

/// Logs the first time that a server cannot accept a client for lack of descriptors.
pub fn log_failed_accept(error: &io::Error) {
    static HAS_LOGGED: AtomicBool = AtomicBool::new(false);
    if let Some(shortage) = shortage(error)
        && !HAS_LOGGED.swap(true, Ordering::Relaxed)
    {
        tracing::error!("gateways, and clients of HTTP and of the control socket, have to wait: {shortage}");
    }
}

/// Logs the first time that a gateway is turned away, because it would take a reserved descriptor.
pub fn log_turned_away(shortage: &io::Error) {
    static HAS_LOGGED: AtomicBool = AtomicBool::new(false);
    if !HAS_LOGGED.swap(true, Ordering::Relaxed) {
        tracing::error!("gateways that dial in are turned away: {shortage}");
    }
}
