//! Waking at an instant, to a fraction of a millisecond.
//!
//! tokio's timer rounds up to a millisecond twice, which at 9600 baud would add a third to the silence between Modbus frames.

use std::io;
use std::time::Duration;

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create, timerfd_settime,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::{Instant, sleep_until};

/// More than tokio's timer is ever late by on an idle machine.
const LAST_STRETCH: Duration = Duration::from_millis(3);

/// A timer for the waits on a line.
#[derive(Clone, Copy)]
pub enum Timer {
    /// Only tokio's timer, which is all that a mobile network or a paused clock needs.
    Coarse,
    /// A kernel timer too, for the last stretch of a wait.
    Precise,
}

impl Timer {
    /// Never ends before `deadline`. Cancel-safe.
    pub async fn until(self, deadline: Instant) {
        while Instant::now() < deadline {
            match self {
                Self::Coarse => sleep_until(deadline).await,
                // Most waits are ended early by a byte, and these cost no system call.
                Self::Precise if Instant::now() + LAST_STRETCH < deadline => sleep_until(deadline - LAST_STRETCH).await,
                Self::Precise => {
                    tokio::select! { Ok(()) = kernel_timer(deadline) => {} () = sleep_until(deadline) => {} }
                }
            }
        }
    }
}

/// Waits on a kernel timer that exists only for this wait, so that a bus takes one descriptor and not two.
#[allow(unsafe_code)]
async fn kernel_timer(deadline: Instant) -> io::Result<()> {
    let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC)?;
    // SAFETY: the descriptor is owned, and nothing replaces or closes it while it is registered.
    let timer = unsafe { AsyncFd::register_with_interest(timer, Interest::READABLE) }?;
    let left = deadline.saturating_duration_since(Instant::now());
    // A time of zero would switch it off.
    if !left.is_zero() {
        let it_value = Timespec::try_from(left).map_err(io::Error::other)?;
        timerfd_settime(
            &timer,
            TimerfdTimerFlags::empty(),
            &Itimerspec { it_interval: Timespec::default(), it_value },
        )?;
        timer.readable().await?.clear_ready();
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_kernel_timer_ends_and_never_early() {
        for micros in [0, 1, 300, 4000] {
            let deadline = Instant::now() + Duration::from_micros(micros);
            kernel_timer(deadline).await.unwrap();
            assert!(Instant::now() >= deadline);
        }
    }
}
