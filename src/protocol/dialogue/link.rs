//! The line settings, waits and retries with which one meter is reached.

use std::time::Duration;

use crate::line::Settings;

/// How to reach one meter over its line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Link {
    pub settings: Settings,
    /// The wait for a reply's first byte.
    pub timeout: Duration,
    /// The silence before a request.
    pub idle: Duration,
    pub retries: u8,
    /// Set if `timeout` allows for a gateway that buffers this many bytes before it passes the first one on.
    pub gateway_buffer: Option<usize>,
}

impl Link {
    /// The wait for a reply of this length, since some gateways pass on whole frames only.
    pub fn timeout_for(&self, length: usize) -> Duration {
        self.timeout + self.settings.byte_times(self.gateway_buffer.map_or(0, |allowed| length.saturating_sub(allowed)))
    }
}
