//! How long to wait for one reply.

use std::time::Duration;

use tokio::time::Instant;

use super::inserts::Suspicion;
use super::{LONGEST_FRAME, PortKind, Settings};

/// The wait is never for fewer bytes than this, since a frame's first bytes may not yet show its length.
const FEWEST_AWAITED: usize = 16;
/// The time that a gateway takes to fill a packet.
const SHORT_WAIT_FOR_TRUE_END: Duration = Duration::from_millis(400);
/// As long as a mobile network may hold a packet up.
const LONG_WAIT_FOR_TRUE_END: Duration = Duration::from_secs(3);

pub struct Window {
    settings: Settings,
    latency: Duration,
    first_byte_by: Instant,
    /// No wait goes beyond this, whatever keeps coming.
    last_chance: Instant,
    true_end_by: Option<Instant>,
    /// When the wait ends, unless more bytes come.
    pub deadline: Instant,
}

impl Window {
    /// A window for a reply that must begin within `timeout` of `start`.
    pub fn new(start: Instant, timeout: Duration, settings: Settings, kind: PortKind) -> Self {
        let latency = kind.latency();
        let first_byte_by = start + timeout + settings.byte_times(1);
        let last_chance = first_byte_by + settings.byte_times(LONGEST_FRAME) + 4 * latency;
        Self { settings, latency, first_byte_by, last_chance, true_end_by: None, deadline: first_byte_by }
    }

    pub fn is_open(&self) -> bool {
        Instant::now() < self.last_chance
    }

    /// Something has come, and may lack this many bytes. Frames end by length, never by silence: a gateway may hold
    /// back all the rest and send it at once.
    pub fn await_rest(&mut self, missing: usize) {
        let rest_by = Instant::now() + self.settings.byte_times(missing.max(FEWEST_AWAITED)) + self.latency;
        self.deadline = rest_by.clamp(self.first_byte_by, self.last_chance);
    }

    /// A sound frame has come, but may have a gateway's own bytes inside. Waits for its true end. Further calls do not
    /// prolong that.
    pub fn await_true_end(&mut self, suspicion: Suspicion) {
        let wait = if suspicion == Suspicion::Strong { LONG_WAIT_FOR_TRUE_END } else { SHORT_WAIT_FOR_TRUE_END };
        self.deadline = *self.true_end_by.get_or_insert((Instant::now() + wait).min(self.last_chance));
    }

    /// All that has come is the request's echo, or a gateway's own bytes.
    pub fn await_first_byte(&mut self) {
        self.deadline = self.first_byte_by;
    }
}
