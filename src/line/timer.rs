//! Waking at an instant, to a fraction of a millisecond.
//!
//! tokio's timer rounds up to a millisecond twice, which at 9600 baud would add a third to the silence between Modbus frames.

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create, timerfd_settime,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::{Instant, sleep_until};

/// More than tokio's timer is ever late by on an idle machine.
const LAST_STRETCH: Duration = Duration::from_millis(3);

/// A timer for the waits on a line. The default uses only tokio's timer, which is all that a paused clock needs.
#[derive(Default)]
pub struct Timer(Option<AsyncFd<OwnedFd>>);

impl Timer {
    /// Uses a kernel timer too, if one can be created.
    #[allow(unsafe_code)]
    pub fn precise() -> Self {
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC);
        // SAFETY: the descriptor is owned, and nothing replaces or closes it while it is registered.
        Self(timer.ok().and_then(|timer| unsafe { AsyncFd::register_with_interest(timer, Interest::READABLE) }.ok()))
    }

    /// Never ends before `deadline`. Cancel-safe.
    pub async fn until(&self, deadline: Instant) {
        while Instant::now() < deadline {
            match &self.0 {
                None => sleep_until(deadline).await,
                // Most waits are ended early by a byte, and these cost no system call.
                Some(_) if Instant::now() + LAST_STRETCH < deadline => sleep_until(deadline - LAST_STRETCH).await,
                Some(timer) => {
                    tokio::select! { Ok(()) = wait_for_expiry(timer, deadline) => {} () = sleep_until(deadline) => {} }
                }
            }
        }
    }
}

/// Waits for the kernel timer to reach `deadline`. Setting it also clears an earlier expiry, so it is never read.
async fn wait_for_expiry(timer: &AsyncFd<OwnedFd>, deadline: Instant) -> io::Result<()> {
    let left = deadline.saturating_duration_since(Instant::now());
    // A time of zero would switch it off.
    if !left.is_zero() {
        let it_value = Timespec::try_from(left).map_err(io::Error::other)?;
        timerfd_settime(timer, TimerfdTimerFlags::empty(), &Itimerspec { it_interval: Timespec::default(), it_value })?;
        timer.readable().await?.clear_ready();
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_wait_that_was_given_up_does_not_cut_the_next_one_short() {
        let timer = Timer::precise();
        assert!(timer.0.is_some());
        for micros in [0, 1, 300, 4000] {
            tokio::select! { biased; () = timer.until(Instant::now() + Duration::from_micros(500)) => {} () = async {} => {} }
            tokio::time::sleep(Duration::from_millis(2)).await;
            let deadline = Instant::now() + Duration::from_micros(micros);
            timer.until(deadline).await;
            assert!(Instant::now() >= deadline);
        }
    }
}
