//! The signals that a daemon obeys.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};

/// SIGTERM and SIGINT. Make it early: until then they kill the process.
pub struct StopSignals([Signal; 2]);

impl StopSignals {
    pub fn new() -> io::Result<Self> {
        // With a handler for SIGXFSZ, a limit on file size is a write error, and does not end the process.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub async fn received(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    }
}

/// SIGHUP, and the path of the inventory to reload on it.
pub struct ReloadSignal {
    pub hangup: Signal,
    pub path: std::path::PathBuf,
}

impl ReloadSignal {
    pub fn new(path: &std::path::Path) -> io::Result<Self> {
        Ok(Self { hangup: signal(SignalKind::hangup())?, path: path.into() })
    }
}
