//! The real poll tasks and the real store, on a site with meters of every kind.

use std::collections::HashSet;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::tz::TimeZone;
use tokio::sync::watch;
use tokio::task::spawn_local;
use tokio::time::sleep;

use super::faults::{Forgeries, adapter, harass};
use super::truth::{ROUND_SECONDS, START, round_at};
use crate::inventory::Inventory;
use crate::line::LocalFuture;
use crate::poll::{Health, History, Poller, Shared, Sink};
use crate::reading::{CommandStep, Event, Reading};
use crate::sim::Wiring;
use crate::store::Editor;
use crate::testing::{TestClock, inventory_at, paused};
use crate::util::lock;

const KINDS: &[&str] = &[
    "protocol = 'cjt188', address = '11110012345678'",
    "protocol = 'cjt188', profile = 'zy', address = '00000012345678'",
    "protocol = 'mbus', address = 5",
    "protocol = 'mbus', secondary = '24681357'",
    "protocol = 'modbus', profile = 'v51', address = 7",
    "protocol = 'hart', profile = 'v51', address = 1",
    "protocol = 'haifeng', profile = 'v51', address = 4321",
    "protocol = 'huizhong', profile = 'scl61d', address = 38",
    "protocol = 'huizhong', profile = 'crl-g', address = 9",
    "protocol = 'dlt645', address = '000012345678'",
];
/// Each bus's port, its meters, its echo, and the size of its pieces.
const BUSES: [(&str, &[&str], bool, usize); 4] = [
    ("/dev/0", KINDS, false, 3),
    ("/dev/1", KINDS, true, 8),
    ("/dev/2", KINDS, false, 32),
    ("modbus-tcp://127.0.0.1:502", &["protocol = 'modbus', profile = 'v51', address = 7"], false, 64),
];

struct Channel {
    readings: SyncSender<Reading>,
    forgeries: Forgeries,
    fooled: Mutex<HashSet<(i64, i64)>>,
}

impl Sink for Channel {
    fn reading(&self, reading: Reading) {
        let poll = (reading.meter.parse().unwrap(), round_at(TimeZone::UTC.to_datetime(reading.read_at)));
        let is_forged =
            |frame: &Vec<u8>| lock(&self.forgeries).get(&poll).into_iter().flatten().any(|each| each.gave(frame));
        if reading.readout.frames.iter().any(is_forged) {
            lock(&self.fooled).insert(poll);
        }
        self.readings.send(reading).unwrap();
    }

    fn event(&self, _: Event) {}

    fn command(&self, step: CommandStep) {
        panic!("no command is sent in this run: {step:?}");
    }

    fn commit(&self) -> LocalFuture<'_, Result<(), String>> {
        panic!("no job runs in this run");
    }
}

/// Returns the metrics' text.
async fn poll_for(rounds: i64, inventory: &Inventory, forgeries: Option<&Forgeries>, sink: Arc<Channel>) -> String {
    fastrand::seed(188);
    let (clock, health) = (TestClock::at(START), Health::default());
    let shared = Shared { zone: TimeZone::UTC, clock: clock.clone(), sink, host_clock_is_sure: Arc::default() };
    let (stop, stopping) = watch::channel(false);
    let mut tasks = Vec::new();
    for ((bus, (.., echo, burst)), seed) in inventory.buses.iter().zip(BUSES).zip(0..) {
        let adapter = adapter(bus, Wiring { echo, burst, seed, ..Wiring::default() }, &clock, forgeries);
        spawn_local(harass(adapter.clone(), bus.clone(), seed));
        tasks.push(spawn_local(
            Poller::new(health.add(bus.clone(), &History::new()), Box::new(adapter), shared.clone())
                .run(stopping.clone()),
        ));
    }
    sleep(Duration::from_secs((rounds * ROUND_SECONDS - 1) as u64)).await;
    stop.send_replace(true);
    for task in tasks {
        task.await.unwrap();
    }
    health.render().unwrap()
}

async fn store(inventory: &Inventory, readings: Receiver<Reading>) {
    let mut editor = Editor::open(inventory).await.unwrap();
    while let batch @ [_, ..] = &readings.iter().take(2000).collect::<Vec<_>>()[..] {
        editor.add(batch.to_vec(), Vec::new()).await.unwrap();
    }
    editor.finish().await.unwrap();
}

pub struct Run {
    folder: tempfile::TempDir,
    metrics: String,
    /// The polls that the schedule called for.
    pub turns: usize,
    /// The replies that were damaged so that their sums held.
    pub forgeries: usize,
    /// The polls, by meter and round, that took one of those for sound.
    pub fooled: HashSet<(i64, i64)>,
}

impl Run {
    /// Of at least `METERD_POLLS` polls.
    pub fn new(is_forging: bool) -> Self {
        let polls: usize = std::env::var("METERD_POLLS").map_or(4000, |polls| polls.parse().unwrap());
        let mut names = 0..;
        let buses = BUSES.iter().map(|(port, kinds, ..)| {
            let meters = kinds.iter().zip(&mut names).map(|(keys, name)| format!("{{ name = '{name}', {keys} }}"));
            let meters = Vec::from_iter(meters).join(", ");
            format!(
                "[[bus]]\nname = '{}'\nport = '{port}'\ninterval = '{ROUND_SECONDS}s'\nmeter = [{meters}]\n",
                port.replace(['/', ':'], "")
            )
        });
        let folder = tempfile::tempdir().unwrap();
        let inventory = inventory_at(
            &format!("timezone = 'UTC'\n{}", buses.collect::<String>()),
            &folder.path().join("meterd.toml"),
        );
        let (rounds, (readings, receiver)) = (polls.div_ceil(inventory.meters().count()), sync_channel(4000));
        let forgeries = Forgeries::default();
        let (metrics, fooled) = std::thread::scope(|scope| {
            scope.spawn(|| {
                tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()
                    .unwrap()
                    .block_on(store(&inventory, receiver))
            });
            let sink = Arc::new(Channel { readings, forgeries: forgeries.clone(), fooled: Mutex::default() });
            let metrics = paused(poll_for(rounds as i64, &inventory, is_forging.then_some(&forgeries), sink.clone()));
            (metrics, std::mem::take(&mut *lock(&sink.fooled)))
        });
        let forgeries = lock(&forgeries).values().map(Vec::len).sum();
        Self { folder, metrics, turns: rounds * inventory.meters().count(), forgeries, fooled }
    }

    pub fn metric(&self, name: &str, label: &str) -> usize {
        let series =
            self.metrics.lines().filter(|line| line.starts_with(&format!("meterd_{name}{{")) && line.contains(label));
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap()).sum()
    }

    /// What `read` makes of each row.
    pub fn sql<T>(&self, query: &str, read: impl FnMut(Vec<&str>) -> T) -> Vec<T> {
        let shell = std::process::Command::new("sqlite3")
            .arg(self.folder.path().join("meterd.db"))
            .arg(query)
            .output()
            .unwrap();
        assert!(shell.status.success(), "{}", String::from_utf8_lossy(&shell.stderr));
        str::from_utf8(&shell.stdout).unwrap().lines().map(|row| row.split('|').collect()).map(read).collect()
    }
}
