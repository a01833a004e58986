//! What the unit tests share: a bus of simulated meters on an in-memory line, on tokio's paused clock.

use std::cell::{Cell, RefCell};
use std::io;
use std::path::Path;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
#[cfg(test)]
use proptest::test_runner::{Config, RngSeed};
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio::sync::watch;
use tokio::task::{AbortHandle, LocalSet, spawn_local};
use tokio::time::Instant;

use crate::inventory::{Bus, Inventory};
use crate::line::serial::MarkReader;
use crate::line::{Line, LocalFuture, Opener, Outcome, Port, PortKind, Received, Settings, Timer};
use crate::poll::jobs::{Job, JobUpdate};
use crate::poll::{BusAccess, Clock, Shared, Sink};
use crate::protocol::{Driver, Misbehaviour, PollError, Session, SimulatedMeter};
use crate::reading::{CommandStep, Event, Reading, Readout};
use crate::sim::{Building, Fault, MasterPort, Station, Wire, Wiring};
use crate::util::lock;

/// The same cases on every run.
#[cfg(test)]
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(188), failure_persistence: None, ..Config::default() }
}

/// Runs `test` on a clock that jumps ahead whenever every task waits.
pub fn paused<T>(test: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().start_paused(true).build().unwrap();
    LocalSet::new().block_on(&runtime, test)
}

/// All that `test` logs on this thread.
#[cfg(test)]
pub fn logged(test: impl FnOnce()) -> String {
    let log = tempfile::NamedTempFile::new().unwrap();
    let format = tracing_subscriber::fmt().without_time().with_ansi(false).with_target(false);
    let subscriber = format.with_writer(Arc::new(log.reopen().unwrap())).finish();
    // While there is only one dispatcher, tracing lets a test on another thread disable a call site for all threads.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    tracing::subscriber::with_default(subscriber, test);
    std::fs::read_to_string(log.path()).unwrap()
}

pub fn inventory(text: &str) -> Inventory {
    inventory_at(text, Path::new("/nonexistent/meterd.toml"))
}

pub fn inventory_at(text: &str, path: &Path) -> Inventory {
    let shown = |findings: Vec<_>| findings.iter().map(|finding| format!("{finding}\n")).collect::<String>();
    Inventory::parse(text, path).unwrap_or_else(|findings| panic!("{}", shown(findings))).0
}

pub fn shanghai() -> TimeZone {
    TimeZone::get("Asia/Shanghai").unwrap()
}

/// A wall clock that runs with tokio's, and can be stepped.
pub struct TestClock(Mutex<(Instant, Timestamp)>);

impl TestClock {
    pub fn at(time: &str) -> Arc<Self> {
        Arc::new(Self(Mutex::new((Instant::now(), time.parse().unwrap()))))
    }

    pub fn step(&self, by: SignedDuration) {
        lock(&self.0).1 += by;
    }
}

impl Clock for TestClock {
    fn now(&self) -> Timestamp {
        let (since, then) = *lock(&self.0);
        then + since.elapsed()
    }
}

/// Keeps what polls give.
#[derive(Default)]
pub struct Collected {
    pub readings: Mutex<Vec<Reading>>,
    pub events: Mutex<Vec<Event>>,
    pub commands: Mutex<Vec<CommandStep>>,
    /// Why a commit fails, if it is to.
    pub commit_fault: Mutex<Option<String>>,
}

impl Sink for Collected {
    fn reading(&self, reading: Reading) {
        lock(&self.readings).push(reading);
    }

    fn event(&self, event: Event) {
        lock(&self.events).push(event);
    }

    fn command(&self, step: CommandStep) {
        if let CommandStep::Ended(_, Some(outcome)) = &step {
            self.event(outcome.clone());
        }
        lock(&self.commands).push(step);
    }

    fn commit(&self) -> LocalFuture<'_, Result<(), String>> {
        Box::pin(async { lock(&self.commit_fault).clone().map_or(Ok(()), Err) })
    }
}

/// One write of the master's.
#[derive(Clone, Debug)]
pub struct Sent {
    pub at: Instant,
    pub bytes: Vec<u8>,
    pub settings: Option<Settings>,
}

/// An adapter on a simulated wire, which a test can unplug.
#[derive(Clone)]
pub struct Adapter {
    pub wire: Rc<RefCell<Wire>>,
    pub sent: Rc<RefCell<Vec<Sent>>>,
    pub times_opened: Rc<Cell<usize>>,
    kind: PortKind,
    /// The ID of the gateway that it stands for, if that dials in.
    id: Option<Vec<u8>>,
    /// The port that is open now passes no more bytes, and gives no error.
    is_stalled: Rc<Cell<bool>>,
    is_plugged_in: Rc<Cell<bool>>,
    serving: Rc<RefCell<Option<AbortHandle>>>,
}

impl Adapter {
    pub fn new(wire: Rc<RefCell<Wire>>, kind: PortKind) -> Self {
        Self {
            wire,
            sent: Rc::default(),
            times_opened: Rc::default(),
            kind,
            id: None,
            is_stalled: Rc::default(),
            is_plugged_in: Rc::new(true.into()),
            serving: Rc::default(),
        }
    }

    /// Makes the port that is open now swallow every request. Opening it again cures that.
    pub fn stall(&self) {
        self.is_stalled.set(true);
    }

    pub fn plug_in(&self, is_plugged_in: bool) {
        self.is_plugged_in.set(is_plugged_in);
        if let Some(serving) = self.serving.take() {
            serving.abort();
        }
    }
}

impl Opener for Adapter {
    fn open(&self, _: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
        Box::pin(async {
            if !self.is_plugged_in.get() {
                return Err(io::ErrorKind::NotFound.into());
            }
            let (near, far) = tokio::io::duplex(1 << 16);
            let wire = self.wire.clone();
            let settings = Rc::new(Cell::new(None::<Settings>));
            let applied = settings.clone();
            let inspect = move || MasterPort { baud: applied.get().map(|each| each.baud), reads_marks: true };
            let serving = spawn_local(async move { Wire::serve(&wire, far, Timer::Coarse, inspect).await });
            if let Some(old) = self.serving.replace(Some(serving.abort_handle())) {
                old.abort();
            }
            self.times_opened.update(|times| times + 1);
            self.is_stalled.set(false);
            let port = MemoryPort { pipe: near, marks: MarkReader::default(), adapter: self.clone(), settings };
            Ok(Box::new(port) as Box<dyn Port>)
        })
    }

    fn kind(&self) -> PortKind {
        self.kind
    }

    fn timer(&self) -> Timer {
        Timer::Coarse
    }
}

struct MemoryPort {
    pipe: DuplexStream,
    marks: MarkReader,
    adapter: Adapter,
    settings: Rc<Cell<Option<Settings>>>,
}

impl Port for MemoryPort {
    fn configure(&mut self, settings: Settings) -> LocalFuture<'_, io::Result<Settings>> {
        self.settings.set(Some(settings));
        Box::pin(async move { Ok(settings) })
    }

    fn write<'a>(&'a mut self, bytes: &'a [u8]) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(async {
            if !self.adapter.is_stalled.get() {
                self.pipe.write_all(bytes).await?;
            }
            let sent = Sent { at: Instant::now(), bytes: bytes.to_vec(), settings: self.settings.get() };
            self.adapter.sent.borrow_mut().push(sent);
            Ok(())
        })
    }

    fn read<'a>(&'a mut self, received: &'a mut Received) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(self.marks.read(&mut self.pipe, received))
    }

    fn hellos(&self) -> Vec<Vec<u8>> {
        Vec::from_iter(self.adapter.id.clone())
    }
}

struct Scripted<F>(F);

impl<F: FnMut(&[u8]) -> Option<Vec<u8>>> SimulatedMeter for Scripted<F> {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        let reply = self.0(heard)?;
        // This draws the reply's fault, which the wire then applies.
        misbehave();
        Some(reply)
    }
}

/// A bus with both of its ends. Make it inside [`paused`].
pub struct Bench {
    pub bus: Arc<Bus>,
    pub clock: Arc<TestClock>,
    pub adapter: Adapter,
    pub line: Line,
    pub drivers: Vec<Box<dyn Driver>>,
    /// What each meter truly measures.
    pub buildings: Vec<Rc<Building>>,
}

impl Bench {
    /// A serial bus with one meter, named m0, m1 and so on, for each list of keys such as `protocol = 'mbus', address = 5`.
    pub fn new(meters: &[&str], wiring: Wiring) -> Self {
        Self::on("/dev/bench", meters, wiring)
    }

    /// As `new`, on this `port` of the inventory.
    pub fn on(port: &str, meters: &[&str], wiring: Wiring) -> Self {
        let meters: Vec<_> =
            meters.iter().enumerate().map(|(index, keys)| format!("{{ name = 'm{index}', {keys} }}")).collect();
        let dial_in = "dial_in.listen = '127.0.0.1:10189'";
        Self::of(
            &inventory(&format!("{dial_in}\n[[bus]]\nname = 'b'\nport = '{port}'\nmeter = [{}]", meters.join(", "))),
            wiring,
        )
    }

    /// The inventory's first bus.
    pub fn of(inventory: &Inventory, wiring: Wiring) -> Self {
        let bus = inventory.buses[0].clone();
        let clock = TestClock::at("2026-01-15T00:07:00Z");
        let buildings: Vec<_> = bus
            .meters
            .iter()
            .map(|meter| Rc::new(Building::of(meter, &(clock.clone() as Arc<dyn Clock>), &shanghai())))
            .collect();
        let stations = bus.meters.iter().zip(&buildings).map(|(meter, building)| Station::new(meter, building.clone()));
        let id = bus.endpoint.gateway_address().and_then(|address| Some(address.id()?.to_vec()));
        let adapter = Adapter { id, ..Adapter::new(Wire::new(wiring, stations.collect()), bus.endpoint.kind()) };
        let line = Line::new(Box::new(adapter.clone()), bus.meters[0].link.settings, Rc::new(()));
        let drivers = bus.meters.iter().map(|meter| meter.device.clone().driver()).collect();
        Self { bus, clock, adapter, line, drivers, buildings }
    }

    /// Spoils the meter's next replies that carry data.
    pub fn script(&self, meter: usize, faults: impl IntoIterator<Item = Option<Fault>>) {
        self.adapter.wire.borrow_mut().stations[meter].faults.script.extend(faults);
    }

    pub fn set_dead(&self, meter: usize, is_dead: bool) {
        self.adapter.wire.borrow_mut().stations[meter].faults.chances =
            if is_dead { vec![(Fault::Dead, 1.0)] } else { Vec::new() };
    }

    /// Replaces a simulated meter with a function from the bytes heard to the reply.
    pub fn play(&self, meter: usize, answer: impl FnMut(&[u8]) -> Option<Vec<u8>> + 'static) {
        self.adapter.wire.borrow_mut().stations[meter].meter = Box::new(Scripted(answer));
    }

    /// One poll: its result, and the outcome of each attempt.
    pub async fn poll(&mut self, meter: usize) -> (Result<Readout, PollError>, Vec<Outcome>) {
        let listed = &self.bus.meters[meter];
        let mut session = Session::new(&mut self.line, listed.link);
        let result = self.drivers[meter].poll(&mut session, None).await;
        let attempts = session.finish(&result);
        (result.map(|readout| listed.readouts(listed.interpret(readout)).swap_remove(0)), attempts)
    }

    pub fn sent(&self) -> Vec<Sent> {
        self.adapter.sent.borrow().clone()
    }
}

/// A job that has a bench's line to itself, and all that comes of it.
pub struct TestJob {
    pub job: Job,
    pub sink: Arc<Collected>,
    pub interrupt: watch::Sender<bool>,
    reports: Rc<RefCell<Vec<JobUpdate>>>,
}

impl TestJob {
    pub fn to(bench: &Bench) -> Self {
        Self::listing(bench, bench.bus.clone())
    }

    /// With an inventory that need not agree with what is on the wire.
    pub fn listing(bench: &Bench, bus: Arc<Bus>) -> Self {
        let sink = Arc::new(Collected::default());
        let reports = Rc::new(RefCell::new(Vec::new()));
        let clock = bench.clock.clone();
        let shared = Shared { zone: shanghai(), clock, sink: sink.clone(), host_clock_is_sure: Arc::default() };
        let line = Line::new(Box::new(bench.adapter.clone()), bus.first_settings(), Rc::new(()));
        let (interrupt, interrupted) = watch::channel(false);
        let told = reports.clone();
        let job =
            Job::new(BusAccess::sole(bus, shared, line), interrupted, move |report| told.borrow_mut().push(report));
        Self { job, sink, interrupt, reports }
    }

    pub fn reports(&self) -> Vec<JobUpdate> {
        self.reports.borrow().clone()
    }

    /// The job's remarks, one to a line.
    pub fn remarks(&self) -> String {
        let remark = |report| if let JobUpdate::Remark(text) = report { Some(text + "\n") } else { None };
        self.reports().into_iter().filter_map(remark).collect()
    }
}
