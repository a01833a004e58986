//! What systemd is told: readiness, reloads, a status line, and that the poll tasks are alive.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::poll::Health;
use crate::store::StoreHealth;
use crate::util::lock;

const STATUS_EVERY: Duration = Duration::from_secs(5);
/// How long a start, a reload or a stop waits for systemd to take its message. It is still sent after that.
const NOTIFY_WAIT: Duration = Duration::from_secs(1);

fn is_under_systemd() -> bool {
    std::env::var_os("NOTIFY_SOCKET").is_some()
}

/// Sends states to systemd, if that is listening. Sending blocks while systemd is too busy to read, so it is done on
/// another thread.
async fn notify(send: impl FnOnce() -> io::Result<()> + Send + 'static) {
    if is_under_systemd()
        && let Ok(Err(error)) = spawn_blocking(send).await
    {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

async fn announce(states: Vec<NotifyState<'static>>) {
    let _ = timeout(NOTIFY_WAIT, notify(move || sd_notify::notify(&states))).await;
}

pub async fn ready() {
    announce(vec![NotifyState::Ready]).await;
}

pub async fn reloading() {
    announce([NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now()).collect()).await;
}

pub async fn stopping() {
    announce(vec![NotifyState::Stopping]).await;
}

pub async fn keep_informed(health: Arc<Health>, store: Arc<StoreHealth>) {
    if !is_under_systemd() {
        return;
    }
    let watchdog = sd_notify::watchdog_enabled();
    let pause = watchdog.map_or(STATUS_EVERY, |limit| (limit / 4).min(STATUS_EVERY));
    let mut was_alive = true;
    loop {
        let status = status_line(&health, &store);
        let is_alive = is_alive(&health);
        if was_alive && !is_alive {
            tracing::error!("no bus is making progress; the watchdog is not fed until one does");
        }
        was_alive = is_alive;
        notify(move || {
            let mut states = vec![NotifyState::Status(&status)];
            if is_alive && watchdog.is_some() {
                states.push(NotifyState::Watchdog);
            }
            sd_notify::notify(&states)
        })
        .await;
        tokio::time::sleep(pause).await;
    }
}

/// Whether the daemon is worth keeping. A stuck bus is restarted by itself, and ending the process for its sake would
/// stop the healthy ones too, again and again. If the thread that polls is blocked, nobody asks.
fn is_alive(health: &Health) -> bool {
    let buses = health.buses();
    buses.is_empty() || buses.iter().any(|bus| !bus.is_stuck())
}

fn status_line(health: &Health, store: &StoreHealth) -> String {
    let buses = health.buses();
    let ports_up = buses.iter().filter(|bus| bus.metrics.is_port_up()).count();
    let meters: usize = buses.iter().map(|bus| bus.bus.meters.len()).sum();
    let answering: usize =
        buses.iter().map(|bus| lock(&bus.meters).iter().filter(|meter| meter.answered == Some(true)).count()).sum();
    let troubles = [
        (buses.iter().any(|bus| bus.is_stuck()), "; a bus is stuck"),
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
    use tokio::sync::watch;
    use tokio::task::spawn_local;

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

    /// Whether the watchdog is still fed after an hour, and the status line. Each bus hangs, or polls a dead meter.
    fn after_an_hour(hanging: &[bool]) -> (bool, String) {
        paused(async {
            let (health, (_stop, stopping)) = (Health::default(), watch::channel(false));
            for &hangs in hanging {
                let bench = Bench::new(&["protocol = 'mbus', address = 5"], Wiring::default());
                bench.set_dead(0, true);
                let opener: Box<dyn Opener> = if hangs { Box::new(Hanging) } else { Box::new(bench.adapter.clone()) };
                let shared = Shared {
                    zone: shanghai(),
                    clock: bench.clock.clone(),
                    sink: Arc::new(Collected::default()),
                    host_clock_is_sure: Arc::default(),
                };
                let poller = Poller::new(health.add(bench.bus.clone(), &History::new()), opener, shared);
                spawn_local(poller.run(stopping.clone()));
            }
            tokio::time::sleep(Duration::from_secs(3600)).await;
            (is_alive(&health), status_line(&health, &StoreHealth::new(&health.registry, false)))
        })
    }

    #[test]
    fn the_watchdog_is_fed_unless_every_bus_is_stuck() {
        let cases: [(&[bool], bool); 5] =
            [(&[], true), (&[false], true), (&[true, false], true), (&[true], false), (&[true, true], false)];
        for (hanging, expected) in cases {
            let (is_fed, status) = after_an_hour(hanging);
            assert_eq!(is_fed, expected, "{hanging:?}");
            assert_eq!(status.ends_with("a bus is stuck"), hanging.contains(&true), "{status}");
        }
    }
}
