//! A half-duplex line on which every byte takes its time, with meters on it.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::Instant;

use super::fault::{Fault, Faults};
use super::modem::Habits;
use crate::inventory::Meter;
use crate::line::{Parity, Received, Settings, Timer, serial};
use crate::protocol::{Link, SimulatedMeter, USUAL_DELAY, ValueSource};

/// A meter forgets a request that has stood unfinished for this long.
const FORGETS_AFTER: Duration = Duration::from_millis(100);
/// More than the longest request without its wake-up run.
const REMEMBERED_BYTES: usize = 300;

/// How the line itself behaves.
#[derive(Clone, Copy, Debug)]
pub struct Wiring {
    /// The master's bytes come back to it.
    pub echo: bool,
    /// Replies arrive in pieces of this many bytes.
    pub burst: usize,
    /// From a request's end to its reply.
    pub delay: Duration,
    /// Bytes take the time that the baud rate gives them.
    pub paced: bool,
    pub seed: u64,
    /// Of a gateway that dials in.
    pub habits: Habits,
}

impl Default for Wiring {
    fn default() -> Self {
        Self { echo: false, burst: 1, delay: USUAL_DELAY, paced: true, seed: 0, habits: Habits::default() }
    }
}

/// What is known of the master's port.
#[derive(Clone, Copy, Default)]
pub struct MasterPort {
    /// A meter that is set to another rate hears nothing.
    pub baud: Option<u32>,
    /// It expects the marks with which the kernel flags a byte. A gateway passes no such thing on.
    pub reads_marks: bool,
}

/// A simulated meter's place on the wire.
pub struct Station {
    pub meter: Box<dyn SimulatedMeter>,
    pub link: Link,
    pub faults: Faults,
}

impl Station {
    pub fn new(meter: &Meter, source: Rc<dyn ValueSource>) -> Self {
        Self { meter: meter.device.clone().simulate(source), link: meter.link, faults: Faults::default() }
    }

    fn settings(&self) -> Settings {
        Settings { baud: self.meter.baud().unwrap_or(self.link.settings.baud), ..self.link.settings }
    }
}

pub struct Wire {
    pub wiring: Wiring,
    pub stations: Vec<Station>,
    rng: fastrand::Rng,
    heard: Vec<u8>,
    /// When the master's last byte will have left the wire, and when the meters' will.
    request_ends: Instant,
    replies_end: Instant,
    /// In the order of their times.
    outgoing: VecDeque<(Instant, Received)>,
}

impl Wire {
    pub fn new(wiring: Wiring, stations: Vec<Station>) -> Rc<RefCell<Self>> {
        let rng = fastrand::Rng::with_seed(wiring.seed);
        let now = Instant::now();
        Rc::new(RefCell::new(Self {
            wiring,
            stations,
            rng,
            heard: Vec::new(),
            request_ends: now,
            replies_end: now,
            outgoing: VecDeque::new(),
        }))
    }

    /// Answers the master at the other end of `port` as the meters would, until the port closes.
    ///
    /// `inspect` is called at each request.
    pub async fn serve<P>(wire: &RefCell<Self>, mut port: P, timer: Timer, inspect: impl Fn() -> MasterPort)
    where
        P: AsyncRead + AsyncWrite + Unpin,
    {
        let mut chunk = vec![0; 4096];
        let mut master = inspect();
        wire.borrow_mut().outgoing.clear();
        loop {
            let next = wire.borrow().outgoing.front().map(|(due, _)| *due);
            tokio::select! {
                read = port.read(&mut chunk) => match read {
                    Ok(count @ 1..) => {
                        master = inspect();
                        wire.borrow_mut().hear(&chunk[..count], master.baud);
                    }
                    _ => return,
                },
                () = timer.until(next.unwrap_or_else(Instant::now)), if next.is_some() => {
                    let due = wire.borrow_mut().take_due(master);
                    if port.write_all(&due).await.is_err() {
                        return;
                    }
                }
            }
        }
    }

    fn take_due(&mut self, master: MasterPort) -> Vec<u8> {
        let count = self.outgoing.partition_point(|(due, _)| *due <= Instant::now());
        let pieces = self.outgoing.drain(..count).map(|(_, piece)| piece);
        pieces.flat_map(|piece| if master.reads_marks { serial::marked(&piece) } else { piece.bytes }).collect()
    }

    fn hear(&mut self, chunk: &[u8], baud: Option<u32>) {
        let start = Instant::now().max(self.request_ends);
        if start > self.request_ends + FORGETS_AFTER {
            self.heard.clear();
        }
        self.heard.extend(chunk);
        self.heard.drain(..self.heard.len().saturating_sub(REMEMBERED_BYTES));

        let hears = |station: &Station| baud.is_none_or(|baud| baud == station.settings().baud);
        let mut settings = self.stations.iter().find(|station| hears(station)).map(Station::settings);
        let mut replies = Vec::new();
        let mut delay = self.wiring.delay;
        for station in self.stations.iter_mut().filter(|station| hears(station) && !station.faults.is_dead()) {
            let mut fault = None;
            let heard_at = station.settings();
            let mut misbehave = || {
                fault = station.faults.draw(&mut self.rng);
                fault.and_then(Fault::misbehaviour)
            };
            let Some(reply) = station.meter.answer(&self.heard, &mut misbehave) else { continue };
            settings = Some(heard_at);
            if fault == Some(Fault::Late) {
                delay = station.link.timeout * 3 / 2;
            }
            replies.push(match fault {
                Some(fault) => fault.spoil(reply, heard_at.parity != Parity::None, &mut self.rng),
                None => reply.into(),
            });
        }

        let settings = settings.unwrap_or(Settings::new(baud.unwrap_or(2400), Parity::Even));
        self.request_ends = start + self.wire_time(settings, chunk.len());
        if self.wiring.echo {
            self.send(chunk, start, settings);
        }
        if !replies.is_empty() {
            self.heard.clear();
            let start = self.replies_end.max(self.request_ends) + delay;
            self.replies_end = self.deliver(&collide(&replies), start, settings);
        }
    }

    fn wire_time(&self, settings: Settings, bytes: usize) -> Duration {
        if self.wiring.paced { settings.byte_times(bytes) } else { Duration::ZERO }
    }

    /// Puts bytes on the wire from `start` on, and returns when the last will have arrived.
    pub fn send(&mut self, bytes: &[u8], start: Instant, settings: Settings) -> Instant {
        self.deliver(&bytes.to_vec().into(), start, settings)
    }

    fn deliver(&mut self, received: &Received, start: Instant, settings: Settings) -> Instant {
        let size = if self.wiring.paced { self.wiring.burst.max(1) } else { usize::MAX };
        let mut sent = 0;
        for bytes in received.bytes.chunks(size) {
            let mut piece = Received::default();
            for &byte in bytes {
                piece.push(byte, received.is_flagged(sent));
                sent += 1;
            }
            let due = start + self.wire_time(settings, sent);
            self.outgoing.insert(self.outgoing.partition_point(|(other, _)| *other <= due), (due, piece));
        }
        start + self.wire_time(settings, sent)
    }
}

/// Merges the replies of meters that send at once: a zero bit wins. The merging flags no byte, which is the hardest
/// case for a scan.
fn collide(replies: &[Received]) -> Received {
    let length = replies.iter().map(|reply| reply.bytes.len()).max().unwrap_or(0);
    let mut merged = Received::default();
    for at in 0..length {
        let byte = replies.iter().filter_map(|reply| reply.bytes.get(at)).fold(0xFF, |all, byte| all & byte);
        merged.push(byte, replies.iter().any(|reply| reply.is_flagged(at)));
    }
    merged
}
