//! `meterd demo`

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

use super::output_queue::OutputQueue;
use super::{Failure, stderr};
use crate::daemon::{Daemon, ReloadSignal, StopSignals};
use crate::inventory::{DEFAULT_LISTEN, Inventory};
use crate::line::LocalFuture;
use crate::poll::Sink;
use crate::reading::{Column, CommandStep, Event, Reading};
use crate::sim::{self, DevicePeriod, Fault, FaultChoice, Wiring};
use crate::store::{Consent, Editor, RunMode};
use crate::web;

const SITE: &str = include_str!("../../config/demo.toml");
const FLAKY: &str = "flat-103";
const DEAD: &str = "flat-104";
const EXCHANGED: &str = "flat-101";
const STUCK: &str = "plant";
/// What the simulated meters report, where that is not their address.
const SERIALS: [(&str, &str); 2] = [("flat-102", "90000005"), ("plant", "51000001")];

#[derive(clap::Args)]
pub struct Args {
    /// Where to keep the demo's inventory and database [default: a new temporary folder]
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
    /// The address and port of the status pages; if the port is taken, the demo uses any free one
    #[arg(long, value_name = "ADDRESS", default_value_t = DEFAULT_LISTEN)]
    listen: SocketAddr,
}

pub async fn main(args: Args) -> Result<(), Failure> {
    let signals = StopSignals::new()?;
    let folder = match args.dir {
        Some(folder) => folder,
        None => tempfile::Builder::new().prefix("meterd-demo-").tempdir()?.keep(),
    };
    let listener = web::bind(args.listen).or_else(|_| web::bind(SocketAddr::new(args.listen.ip(), 0)))?;
    let address = listener.local_addr()?;
    let zone = TimeZone::system();
    let text = format!("timezone = {:?}\nhttp.listen = \"{address}\"\n{SITE}", zone.iana_name().unwrap_or("UTC"));

    let choice = |meter: &str, fault, chance| FaultChoice { meter: Some(meter.to_owned()), fault, chance };
    let faults =
        [choice(FLAKY, Fault::Flipped, 0.3), choice(FLAKY, Fault::Silent, 0.2), choice(DEAD, Fault::Dead, 1.0)];
    let (site, _) = Inventory::parse(&text, &folder.join("meterd.toml"))?;
    let ports = sim::start(&site, Wiring::default(), &faults).await?;
    let path = sim::write_inventory(&text, None, &ports, &folder).map_err(|error| Failure::Usage(error.to_string()))?;
    let (inventory, _) = Inventory::load(&path)?;

    introduce(&inventory.storage.local, &path, address)?;
    add_history(&inventory).await?;
    let mut daemon = Daemon::open(inventory, Consent::default(), RunMode::Daemon).await?;
    daemon.add_metric(stderr::LOST_LINES.clone());
    let output = OutputQueue::start(io::stdout(), None, drop)?;
    daemon.tap(|store| Arc::new(PrintingSink { store, output, zone }));
    Ok(daemon.run(listener, signals, ReloadSignal::new(&path)?).await?)
}

/// Gives a new database the last three months and this one so far. The last has an exchange, a gap, a stuck meter,
/// a crossed pair, and the dead meter's end.
async fn add_history(inventory: &Inventory) -> Result<(), Failure> {
    if inventory.storage.local.exists() {
        return Ok(());
    }
    let mut editor = Editor::open(inventory).await?;
    let zone = editor.site().zone.clone();
    let now = Timestamp::now();
    let this_month = zone.to_datetime(now).date().first_of_month();
    let day = |months_ago: i64, days: i64| {
        zone.to_timestamp(this_month.saturating_sub(months_ago.months()).saturating_add(days.days()).into())
            .unwrap_or(now)
    };
    let mut readings = Vec::new();
    for (_, point) in inventory.points() {
        let meter = point.meter;
        let address = meter.device.address();
        let serial = SERIALS.iter().find(|(name, _)| *name == meter.name).map_or(&*address, |(_, serial)| serial);
        let period = |during| DevicePeriod { during, serial, head_start: 0, stuck: None };
        let periods = match &*meter.name {
            EXCHANGED => vec![
                DevicePeriod { serial: "11110009876543", head_start: 5000, ..period(day(3, 0)..day(1, 11)) },
                period(day(1, 11)..now),
            ],
            FLAKY => vec![period(day(3, 0)..day(2, 24)), period(day(1, 3)..now)],
            DEAD => vec![period(day(3, 0)..day(1, 19))],
            STUCK => vec![DevicePeriod { stuck: Some(day(1, 5)..day(1, 17)), ..period(day(3, 0)..now) }],
            _ => vec![period(day(3, 0)..now)],
        };
        readings.extend(periods.iter().flat_map(|period| sim::past_readings(point, &zone, period)));
    }
    let crossed = day(1, 6)..day(1, 14);
    for reading in readings.iter_mut().filter(|reading| crossed.contains(&reading.read_at)) {
        match &*reading.meter {
            FLAKY => reading.meter = DEAD.into(),
            DEAD => reading.meter = FLAKY.into(),
            _ => {}
        }
    }
    editor.add(readings, Vec::new()).await?;
    editor.finish().await?;
    Ok(())
}

fn introduce(database: &Path, inventory: &Path, address: SocketAddr) -> io::Result<()> {
    let database = database.display();
    let inventory = inventory.display();
    let today = TimeZone::system().to_datetime(Timestamp::now()).date();
    let last_month = today.saturating_sub(1.month()).strftime("%Y-%m");
    writeln!(
        io::stdout(),
        "This is the real daemon polling SIMULATED meters: {FLAKY} is flaky and {DEAD} is dead. Ctrl-C stops it.
They come with three months of simulated history. Last month {EXCHANGED} was exchanged, {STUCK} was stuck, {FLAKY} had
a gap, and it was crossed with {DEAD} for a week.

  Pages      http://{address}/
  Metrics    http://{address}/metrics
  Inventory  {inventory}
  Database   {database}
  Try        sqlite3 -box {database} 'SELECT meter, local_time, heat_kwh, volume_m3 FROM latest_readings'
             meterd report --config {inventory} --month {last_month}
"
    )
}

/// Prints each reading on its way to the store.
struct PrintingSink {
    store: Arc<dyn Sink>,
    output: OutputQueue,
    zone: TimeZone,
}

impl Sink for PrintingSink {
    fn reading(&self, reading: Reading) {
        let shown = [Column::HeatKwh, Column::VolumeM3, Column::PowerKw, Column::SupplyC, Column::ReturnC];
        let numbers =
            shown.map(|column| reading.readout.column(column).map(|number| format!("{number:>11} {}", column.unit())));
        let line: String = numbers
            .iter()
            .zip(shown)
            .map(|(text, column)| {
                format!("{:<width$}", text.as_deref().unwrap_or_default(), width = 12 + column.unit().symbol().len())
            })
            .collect();
        let time = self.zone.to_datetime(reading.read_at).strftime("%H:%M:%S");
        self.output.push(format!("{time}  {:<15}{}\n", reading.meter, line.trim_end()).as_bytes());
        self.store.reading(reading);
    }

    fn event(&self, event: Event) {
        self.store.event(event);
    }

    fn command(&self, step: CommandStep) {
        self.store.command(step);
    }

    fn commit(&self) -> LocalFuture<'_, Result<(), String>> {
        self.store.commit()
    }
}
