//! What the host's clocks say. A concentrator may boot without knowing the time.

use std::time::Duration;

use jiff::Timestamp;
use rustix::time::{ClockId, clock_gettime};

use crate::store::rows::ids::GlobalId;
use crate::store::rows::time::UnixMs;

/// The host's clocks at one moment.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct ClockReading {
    pub now: Timestamp,
    /// The time of boot, going by the wall clock. It changes only when that clock steps.
    pub booted: UnixMs,
    pub is_synchronised: bool,
}

pub trait HostClock: Send + Sync {
    fn read(&self) -> ClockReading;
    /// Differs after each boot.
    fn boot_id(&self) -> &str;
}

pub struct KernelClock {
    boot_id: String,
}

impl Default for KernelClock {
    fn default() -> Self {
        let boot_id = match std::fs::read_to_string("/proc/sys/kernel/random/boot_id") {
            Ok(id) => id.trim().to_owned(),
            // Each run then counts as a boot of its own, which errs on the side of leaving dates alone.
            Err(_) => GlobalId::generate().as_str().to_owned(),
        };
        Self { boot_id }
    }
}

impl HostClock for KernelClock {
    fn read(&self) -> ClockReading {
        let now = Timestamp::now();
        let uptime = Duration::try_from(clock_gettime(ClockId::Boottime)).expect("the time since boot is not negative");
        ClockReading { now, booted: UnixMs::from(now) - uptime.as_millis() as i64, is_synchronised: is_synchronised() }
    }

    fn boot_id(&self) -> &str {
        &self.boot_id
    }
}

/// Only adjtimex(2) tells, and no safe binding offers it.
#[allow(unsafe_code)]
fn is_synchronised() -> bool {
    // SAFETY: `timex` is plain integers, for which zeros are valid; with `modes` at 0 the call only writes into it.
    let state = unsafe { libc::adjtimex(&mut std::mem::zeroed::<libc::timex>()) };
    state != -1 && state != libc::TIME_ERROR
}
