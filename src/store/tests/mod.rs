//! The store on real SQLite files and a real PostgreSQL server.

mod clock;
mod convergence;
mod delivery;
mod formats;
mod history;
mod json;
mod last_totals;
mod moves;
#[path = "../../../tests/support/postgres.rs"]
mod postgres;
mod redecode;
mod relations;
mod retention;
mod salvage;
mod unreadable;
mod views;
mod writer;

use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use tempfile::TempDir;

use super::central::forwarder;
use super::db::connection::{Connection, Sql};
use super::ingest::host_clock::{ClockReading, HostClock};
use super::ingest::writer::Writer;
use super::local::database::LocalDb;
use super::{Consent, Editor, StoreHealth, Void};
use crate::inventory::Inventory;
use crate::reading::{Datum, Meaning, Reading, Readout, Source, Unit, Value, dec};
use crate::util::lock;
use postgres::Server;

fn run<T>(test: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(test)
}

fn at(time: &str) -> Timestamp {
    time.parse().unwrap()
}

fn reading(meter: &str, time: &str, heat_kwh: &str) -> Reading {
    let values = vec![Value::new(Meaning::of("heat", Unit::KWH), Datum::Number(dec(heat_kwh)))];
    let readout = Readout { serial: Some("A".into()), values, frames: vec![vec![0x68, 0x16]], ..Readout::default() };
    Reading { meter: meter.into(), read_at: at(time), source: Source::Poll, readout }
}

fn import(meter: &str, time: &str, heat_kwh: &str) -> Reading {
    Reading { source: Source::Import, ..reading(meter, time, heat_kwh) }
}

fn void(meter: &str, from: &str, to: &str, undo: bool) -> Void {
    // Ids and revisions count in milliseconds.
    std::thread::sleep(std::time::Duration::from_millis(2));
    Void { meter: meter.into(), from: at(from), to: at(to), undo, ordered_at: Timestamp::now() }
}

/// A host whose clocks a test sets.
struct TestHost {
    clock: Mutex<ClockReading>,
    boot: &'static str,
}

impl TestHost {
    fn booted(boot: &'static str, time: &str, is_synchronised: bool) -> Arc<Self> {
        Arc::new(Self {
            clock: Mutex::new(ClockReading { now: at(time), booted: at(time).into(), is_synchronised }),
            boot,
        })
    }

    fn pass_minutes(&self, minutes: i64) {
        lock(&self.clock).now += jiff::SignedDuration::from_mins(minutes);
    }

    fn step_to(&self, time: &str, is_synchronised: bool) {
        let mut clock = lock(&self.clock);
        *clock = ClockReading {
            now: at(time),
            booted: clock.booted + at(time).duration_since(clock.now).as_millis() as i64,
            is_synchronised,
        };
    }
}

impl HostClock for TestHost {
    fn read(&self) -> ClockReading {
        *lock(&self.clock)
    }

    fn boot_id(&self) -> &str {
        self.boot
    }
}

/// A state folder and its inventory, which lists the meters `a` and `b`.
struct Concentrator {
    folder: TempDir,
    inventory: Inventory,
}

impl Concentrator {
    fn new(site: &str, server: Option<&Server>) -> Self {
        Self::with(
            &format!("site = '{site}'\ntimezone = 'Europe/Berlin'"),
            &server.map(|server| format!("url = '{}'", server.url())).unwrap_or_default(),
            "",
        )
    }

    fn with(top: &str, storage: &str, bus: &str) -> Self {
        let folder = TempDir::new().unwrap();
        Self { inventory: Self::inventory(&folder, top, storage, bus), folder }
    }

    fn inventory(folder: &TempDir, top: &str, storage: &str, bus: &str) -> Inventory {
        let meters = "meter = [{ name = 'a', address = 1, labels = { flat = \"1'01\" } }, { name = 'b', address = 2 }]";
        let text = format!(
            "{top}\n[storage]\n{storage}\n[[bus]]\nname = 'bus'\nport = '/dev/none'\nprotocol = 'mbus'\n{meters}\n{bus}"
        );
        crate::testing::inventory_at(&text, &folder.path().join("meterd.toml"))
    }

    async fn local(&self) -> LocalDb {
        LocalDb::open(&self.inventory, Consent::default()).await.unwrap()
    }

    async fn editor(&self) -> Editor {
        Editor::open(&self.inventory).await.unwrap()
    }

    /// Stores readings without delivering them.
    async fn add(&self, readings: impl IntoIterator<Item = Reading>) -> usize {
        self.editor().await.add(readings, Vec::new()).await.unwrap()
    }

    async fn deliver(&self) -> super::Result<()> {
        forwarder::deliver_now(self.inventory.storage.postgres.as_ref().unwrap(), &mut self.local().await).await
    }

    /// Overwrites the page of a table that `which` picks from its leaves in order.
    async fn spoil_leaf(&self, table: &str, which: &str) {
        let mut local = self.local().await;
        let leaf = format!("SELECT pageno FROM dbstat WHERE name = $1 AND pagetype = 'leaf' ORDER BY path {which}");
        let page: i64 = local.db.fetch_one(&leaf, &[&table]).await.unwrap();
        local.close().await.unwrap();
        let file = std::fs::File::options().write(true).open(&self.inventory.storage.local).unwrap();
        file.write_all_at(&[0; 4096], (page as u64 - 1) * 4096).unwrap();
    }

    /// Both databases, once all has been delivered.
    async fn engines(&self) -> [Connection; 2] {
        self.deliver().await.unwrap();
        [
            self.local().await.db,
            super::db::postgres::connect_to_read(self.inventory.storage.postgres.as_ref().unwrap()).await.unwrap(),
        ]
    }

    /// Holds a query's rows in both engines to `expected`.
    async fn expect(&self, columns: &str, rest: &str, expected: &[&str]) {
        for (mut db, engine) in self.engines().await.into_iter().zip(["SQLite", "Postgres"]) {
            assert_eq!(rows(&mut db, columns, rest).await, expected, "{engine}: {columns} {rest}");
        }
    }

    /// The heat and the quality of `a` in a month, from the days that a report of the local database gets.
    async fn reported(&self, month: &str) -> String {
        let mut source = super::ReportSource::local(&self.inventory.storage.local).await.unwrap();
        let mut queries = source.snapshot().await.unwrap();
        let points = queries.points(["north"].into_iter()).await.unwrap();
        let point = points.iter().find(|point| point.meter == "a").unwrap().id.unwrap();
        let first: jiff::civil::Date = format!("{month}-01").parse().unwrap();
        let days = queries.days(&[point], &(first..=first.last_of_month())).await.unwrap();
        let sum = crate::consumption::Sum::of_month(days.iter().map(|each| &each.day));
        format!("{}|{}", sum.columns()[0].as_ref().unwrap(), sum.quality())
    }

    async fn writer(&self, host: Arc<TestHost>) -> Writer {
        let local = self.local().await;
        let health = Arc::new(StoreHealth::new(&prometheus::Registry::new(), false));
        Writer::new(local, health, host, self.inventory.storage.commit_interval).unwrap()
    }
}

impl Writer {
    /// Stores a reading of `a` as a poll at this moment would.
    async fn poll(&mut self, heat_kwh: &str) {
        self.queue
            .add_reading(&Reading { read_at: self.clock.read().now, ..reading("a", "2026-01-01T00:00Z", heat_kwh) });
        self.tick().await;
    }

    async fn tick(&mut self) {
        self.commit_oldest().await.unwrap();
    }
}

/// The rows of `SELECT columns rest`, with `|` between columns, and numbers and times spelled alike in both engines.
async fn rows(db: &mut Connection, columns: &str, rest: &str) -> Vec<String> {
    let is_sqlite = matches!(db, Connection::Sqlite(_));
    let spelled = |column: &str| match column {
        "read_at" | "last_read_at" | "at" | "decided_at" | "assigned_at" | "closed_at" if !is_sqlite => {
            format!("to_char({column} AT TIME ZONE 'UTC', 'YYYY-MM-DD\"T\"HH24:MI:SS.MS\"Z\"')")
        }
        _ if is_sqlite => {
            format!("CASE typeof({column}) WHEN 'real' THEN printf('%.15g', {column}) ELSE CAST({column} AS TEXT) END")
        }
        "value" => "CAST(trim_scale(value) AS TEXT)".into(),
        _ => format!("CAST({column} AS TEXT)"),
    };
    let cells: Vec<String> = columns.split(", ").map(|column| format!("coalesce({}, '')", spelled(column))).collect();
    db.fetch_all(&format!("SELECT {} {rest}", cells.join(" || '|' || ")), &[]).await.unwrap()
}
