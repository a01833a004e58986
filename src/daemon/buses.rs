//! The poll tasks of a running daemon.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet, spawn_local};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use crate::inventory::{Bus, Inventory};
use crate::line::Opener;
use crate::line::dial_in::Server;
use crate::poll::{BusHealth, Health, History, Poller, Shared};
use crate::util::lock;

/// How long a poll that is under way is given to finish when its bus stops.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
const PAUSE_BEFORE_RESTART: Duration = Duration::from_secs(1);

struct PollTask {
    health: Arc<BusHealth>,
    stop: watch::Sender<bool>,
    handle: JoinHandle<()>,
}

pub struct Buses {
    health: Arc<Health>,
    shared: Shared,
    /// It outlives reloads, and so do its connections.
    pub dial_in: Arc<Server>,
    tasks: Vec<PollTask>,
}

impl Buses {
    pub fn new(health: Arc<Health>, shared: Shared) -> Self {
        Self { health, shared, dial_in: Arc::default(), tasks: Vec::new() }
    }

    /// Makes the inventory's buses the running ones. One that has not changed runs on, and misses no poll. Returns how
    /// many were started.
    pub async fn run(&mut self, inventory: &Inventory, stored: History) -> usize {
        let wanted: HashMap<&str, u64> =
            inventory.buses.iter().map(|bus| (bus.name.as_str(), bus.fingerprint)).collect();
        let is_outdated = |bus: &Bus| wanted.get(bus.name.as_str()) != Some(&bus.fingerprint);
        let outdated = stop(self.tasks.extract_if(.., |task| is_outdated(&task.health.bus)).collect()).await;
        self.health.remove(&outdated, |name| wanted.contains_key(name));
        let mut earlier = places_of_meters(outdated);
        let gateways: Vec<_> = inventory.buses.iter().filter_map(|bus| bus.endpoint.gateway_address()).collect();
        self.dial_in.listen_for(inventory.dial_in.as_ref().and_then(|server| server.settings()), &gateways);

        let running: HashSet<&str> = self.tasks.iter().map(|task| task.health.bus.name.as_str()).collect();
        let new: Vec<_> = inventory.buses.iter().filter(|bus| !running.contains(bus.name.as_str())).collect();
        for &bus in &new {
            let health = self.health.add(bus.clone(), &history_of(bus, &mut earlier, &stored));
            let shared = self.shared.clone();
            let (stop, stopping) = watch::channel(false);
            let own = health.clone();
            let dial_in = self.dial_in.clone();
            let poll = move |stopping| {
                let opener = opener(&own.bus, &dial_in);
                let health = own.clone();
                let shared = shared.clone();
                async move { Poller::new(health, opener, shared).run(stopping).await }
            };
            let handle = spawn_local(supervise(health.clone(), stopping, poll));
            self.tasks.push(PollTask { health, stop, handle });
        }
        new.len()
    }

    pub async fn stop(self) {
        stop(self.tasks).await;
    }
}

/// Each meter's bus and its place on it, by its name.
type Places = HashMap<String, (Arc<BusHealth>, usize)>;

fn places_of_meters(buses: Vec<Arc<BusHealth>>) -> Places {
    let mut places = HashMap::new();
    for health in buses {
        for (index, meter) in health.bus.meters.iter().enumerate() {
            places.insert(meter.name.clone(), (health.clone(), index));
        }
    }
    places
}

/// The states of a bus's points. Those on a bus that has just stopped are newer than those in the store.
///
/// They are taken out of `stopped`, so that an old bus is freed as soon as its last meter has moved on.
fn history_of(bus: &Bus, stopped: &mut Places, stored: &History) -> History {
    let mut state_of = |name: &str| match stopped.remove(name) {
        Some((health, index)) => Some(lock(&health.meters)[index].clone()),
        None => stored.get(name).cloned(),
    };
    let points = bus.meters.iter().flat_map(|meter| meter.points());
    points.filter_map(|point| Some((point.name.clone(), state_of(point.name)?))).collect()
}

fn opener(bus: &Bus, dial_in: &Arc<Server>) -> Box<dyn Opener> {
    match bus.endpoint.gateway_address() {
        Some(address) => Box::new(dial_in.opener(address)),
        None => bus.opener(),
    }
}

async fn stop(tasks: Vec<PollTask>) -> Vec<Arc<BusHealth>> {
    let deadline = Instant::now() + STOP_TIMEOUT;
    for task in &tasks {
        task.stop.send_replace(true);
    }
    let mut stopped = Vec::new();
    for mut task in tasks {
        if timeout_at(deadline, &mut task.handle).await.is_err() {
            task.handle.abort();
            // Its port must be free before another task opens it.
            let _ = task.handle.await;
            tokio::task::yield_now().await;
        }
        stopped.push(task.health);
    }
    stopped
}

/// Runs a bus's task, and starts it afresh whenever it panics or is stuck. The other buses notice neither.
async fn supervise<F: Future<Output = ()> + 'static>(
    health: Arc<BusHealth>,
    stop: watch::Receiver<bool>,
    start: impl Fn(watch::Receiver<bool>) -> F,
) {
    let name = &health.bus.name;
    // Dropping the set ends the task in it.
    let mut running = JoinSet::new();
    while !*stop.borrow() {
        running.spawn_local(start(stop.clone()));
        tokio::select! {
            ended = running.join_next() => {
                let Some(Err(panic)) = ended else { return };
                tracing::error!("the bus {name:?} has crashed, which is a bug in meterd, and is restarted: {panic}");
            }
            () = until_stuck(&health) => {
                tracing::error!("the bus {name:?} is making no progress, and is restarted");
                running.shutdown().await;
            }
        }
        sleep(PAUSE_BEFORE_RESTART).await;
    }
}

async fn until_stuck(health: &BusHealth) {
    // A task that has just been restarted needs its time too.
    sleep(health.longest_without_progress).await;
    while !health.is_stuck() {
        sleep_until(health.stuck_at()).await;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::line::LocalFuture;
    use crate::poll::Sink;
    use crate::reading::{CommandStep, Event, Reading};
    use crate::sim::Wiring;
    use crate::testing::{Bench, Collected, paused, shanghai};

    #[test]
    fn a_task_that_panics_or_hangs_is_started_again_until_it_ends_by_itself() {
        let (starts, (_stop, stopping)) = (Cell::new(0), watch::channel(false));
        paused(async {
            let bus = Bench::new(&["protocol = 'mbus', address = 1"], Wiring::default()).bus;
            let start = |_| {
                let earlier = starts.replace(starts.get() + 1);
                async move {
                    assert!(earlier != 0 && earlier != 2, "on purpose");
                    if earlier == 1 {
                        std::future::pending::<()>().await;
                    }
                }
            };
            supervise(Health::default().add(bus, &History::new()), stopping, start).await;
        });
        assert_eq!(starts.get(), 4);
    }

    /// Panics on whatever the first meter reads.
    struct PanickingSink(Collected);

    impl Sink for PanickingSink {
        fn reading(&self, reading: Reading) {
            assert_ne!(reading.meter, "m0", "on purpose");
            self.0.reading(reading);
        }

        fn event(&self, _: Event) {}

        fn command(&self, _: CommandStep) {}

        fn commit(&self) -> LocalFuture<'_, Result<(), String>> {
            self.0.commit()
        }
    }

    #[test]
    fn a_meter_that_always_crashes_its_bus_does_not_starve_the_others() {
        let sink = Arc::new(PanickingSink(Collected::default()));
        paused(async {
            let bench =
                Bench::new(&["protocol = 'mbus', address = 1", "protocol = 'mbus', address = 2"], Wiring::default());
            let health = Health::default().add(bench.bus.clone(), &History::new());
            let shared = Shared {
                zone: shanghai(),
                clock: bench.clock.clone(),
                sink: sink.clone(),
                host_clock_is_sure: Arc::default(),
            };
            let (_stop, stopping) = watch::channel(false);
            let poll =
                |stopping| Poller::new(health.clone(), Box::new(bench.adapter.clone()), shared.clone()).run(stopping);
            let _ = tokio::time::timeout(Duration::from_secs(3600), supervise(health.clone(), stopping, poll)).await;
        });
        // At start-up, and at each quarter of an hour.
        assert_eq!(lock(&sink.0.readings).len(), 5);
    }
}
