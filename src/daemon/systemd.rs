//! What systemd is told: readiness, reloads, a status line, and that the poll tasks are alive.

use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;

use crate::poll::Health;
use crate::store::StoreHealth;
use crate::util::lock;

const STATUS_EVERY: Duration = Duration::from_secs(5);

/// Sends states to systemd. Does nothing where systemd is not listening.
fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

pub fn ready() {
    notify(&[NotifyState::Ready]);
}

pub fn reloading() {
    notify(&[NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now()).collect::<Vec<_>>());
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

pub async fn keep_informed(health: Arc<Health>, store: Arc<StoreHealth>) {
    let watchdog = sd_notify::watchdog_enabled();
    let pause = watchdog.map_or(STATUS_EVERY, |limit| (limit / 4).min(STATUS_EVERY));
    report_forever(&health, &store, pause, |status, is_alive| {
        let mut states = vec![NotifyState::Status(status)];
        if is_alive && watchdog.is_some() {
            states.push(NotifyState::Watchdog);
        }
        notify(&states);
    })
    .await;
}

/// Calls `notify` after every `pause`, with the status line and whether every poll task is making progress.
async fn report_forever(health: &Health, store: &StoreHealth, pause: Duration, mut notify: impl FnMut(&str, bool)) {
    let mut was_stuck = false;
    loop {
        let stuck = health.buses().into_iter().find(|bus| bus.is_stuck());
        if let Some(stuck) = stuck.as_ref().filter(|_| !was_stuck) {
            tracing::error!(
                "the bus {:?} is making no progress; the watchdog is not fed until it does",
                stuck.bus.name
            );
        }
        was_stuck = stuck.is_some();
        notify(&status_line(health, store), !was_stuck);
        tokio::time::sleep(pause).await;
    }
}

fn status_line(health: &Health, store: &StoreHealth) -> String {
    let buses = health.buses();
    let ports_up = buses.iter().filter(|bus| bus.metrics.snapshot().is_up).count();
    let meters: usize = buses.iter().map(|bus| bus.bus.meters.len()).sum();
    let answering: usize =
        buses.iter().map(|bus| lock(&bus.meters).iter().filter(|meter| meter.answered == Some(true)).count()).sum();
    let troubles = [
        (store.local_fault().is_some(), "; the database cannot be written"),
        (store.central_fault().is_some(), "; Postgres cannot be reached"),
        (store.clock_unsure.get() > 0, "; the clock is unsure"),
    ];
    let troubles: String = troubles.iter().filter(|(holds, _)| *holds).map(|(_, words)| *words).collect();
    format!(
        "{answering} of {meters} meters answer, {ports_up} of {} ports open, {} readings waiting{troubles}",
        buses.len(),
        store.backlog.get()
    )
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::io;

    use tokio::sync::watch;
    use tokio::task::spawn_local;
    use tokio::time::timeout;

    use super::*;
    use crate::line::{LocalFuture, Opener, Port, Settings};
    use crate::poll::{History, Poller, Shared};
    use crate::sim::Wiring;
    use crate::testing::{Bench, Collected, paused, shanghai};

    struct Hanging;

    impl Opener for Hanging {
        fn open(&self, _: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
            Box::pin(std::future::pending())
        }
    }

    /// Whether the watchdog is still fed after an hour of polling a dead meter.
    fn is_fed_after_an_hour(hangs: bool) -> bool {
        paused(async {
            let (bench, health) =
                (Bench::new(&["protocol = 'mbus', address = 5"], Wiring::default()), Health::default());
            bench.set_dead(0, true);
            let opener: Box<dyn Opener> = if hangs { Box::new(Hanging) } else { Box::new(bench.adapter.clone()) };
            let shared = Shared {
                zone: shanghai(),
                clock: bench.clock.clone(),
                sink: Arc::new(Collected::default()),
                host_clock_is_sure: Arc::default(),
            };
            let (_stop, stopping) = watch::channel(false);
            spawn_local(Poller::new(health.add(bench.bus.clone(), &History::new()), opener, shared).run(stopping));
            let (store, is_fed) = (StoreHealth::new(&health.registry, false), Cell::new(false));
            let _ = timeout(
                Duration::from_secs(3600),
                report_forever(&health, &store, STATUS_EVERY, |_, is_alive| is_fed.set(is_alive)),
            )
            .await;
            is_fed.get()
        })
    }

    #[test]
    fn the_watchdog_is_fed_only_while_the_poll_tasks_make_progress() {
        assert!(is_fed_after_an_hour(false));
        assert!(!is_fed_after_an_hour(true));
    }
}
