//! Noticing a step of the wall clock, once for all buses, so that an idle bus need not wake to look for one.

use std::sync::{Arc, Weak};

use jiff::Timestamp;
use tokio::sync::Notify;
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep};

use super::clock::{Clock, LOOK_FOR_STEPS_EVERY};
use super::schedule::Now;
use crate::line::LocalFuture;

pub struct WatchedClock {
    clock: Arc<dyn Clock>,
    step: Notify,
}

impl WatchedClock {
    /// Watches on the current `LocalSet`, for as long as the result is in use.
    pub fn start(clock: Arc<dyn Clock>) -> Arc<Self> {
        let watched = Arc::new(Self { clock, step: Notify::new() });
        spawn_local(watch(Arc::downgrade(&watched), watched.on_both_clocks()));
        watched
    }

    fn on_both_clocks(&self) -> Now {
        Now { monotonic: Instant::now(), wall: self.clock.now() }
    }
}

async fn watch(watched: Weak<WatchedClock>, mut last_step: Now) {
    while let Some(watched) = watched.upgrade() {
        let now = watched.on_both_clocks();
        if now.step_since(last_step).is_some() {
            last_step = now;
            watched.step.notify_waiters();
        }
        drop(watched);
        sleep(LOOK_FOR_STEPS_EVERY).await;
    }
}

impl Clock for WatchedClock {
    fn now(&self) -> Timestamp {
        self.clock.now()
    }

    fn may_have_stepped(&self) -> LocalFuture<'_, ()> {
        Box::pin(self.step.notified())
    }
}
