//! The signals that a daemon obeys.

use std::io;
use std::path::{Path, PathBuf};

use tokio::signal::unix::{Signal, SignalKind, signal};

/// SIGTERM and SIGINT. Make it early: until then they kill the process.
pub struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
    has_come: bool,
}

impl StopSignals {
    pub fn new() -> io::Result<Self> {
        // With a handler for SIGXFSZ, a limit on file size is a write error, and does not end the process.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        let terminate = signal(SignalKind::terminate())?;
        let interrupt = signal(SignalKind::interrupt())?;
        Ok(Self { terminate, interrupt, has_come: false })
    }

    /// Waits for the next one.
    pub async fn received(&mut self) {
        tokio::select! { _ = self.terminate.recv() => {}, _ = self.interrupt.recv() => {} }
        self.has_come = true;
    }

    /// Whether `received` has ever ended.
    pub fn has_come(&self) -> bool {
        self.has_come
    }
}

/// SIGHUP, and the path of the inventory to reload on it.
pub struct ReloadSignal {
    pub hangup: Signal,
    pub path: PathBuf,
}

impl ReloadSignal {
    pub fn new(path: &Path) -> io::Result<Self> {
        Ok(Self { hangup: signal(SignalKind::hangup())?, path: path.into() })
    }
}
