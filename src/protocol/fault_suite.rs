//! Tests that every protocol must pass: echo, noise, split frames, damage, and replies that are not ours.

mod dial_in;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use jiff::civil::{DateTime, date};

use super::{ALL, Link, Misbehaviour, PollError, Session, SimulatedMeter, ValueSource};
use crate::line::{Echo, Matcher, Outcome, find_reply};
use crate::reading::{Column, Decimal, Keyword, Meaning, Readout};
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, paused};

/// An inventory entry for each protocol, and for each kind of reply that a protocol has.
const METERS: &[&str] = &[
    "protocol = 'cjt188', profile = 'zy', address = '00000012345678'",
    "protocol = 'mbus', address = 5",
    "protocol = 'modbus', profile = 'v51', address = 7",
    "protocol = 'hart', profile = 'v51', address = 1",
    "protocol = 'hart', address = '2606123456'",
    "protocol = 'haifeng', profile = 'v51', address = 4321",
    "protocol = 'huizhong', profile = 'scl61d', address = 0x26",
    "protocol = 'huizhong', profile = 'scl6', address = 0x3A",
    "protocol = 'huizhong', profile = 'crl-g', address = 9",
    "protocol = 'dlt645', address = '000012345678'",
    "protocol = 'dlt645', address = 'AAAAAA345679', edition = 1997",
];
const MOMENT: DateTime = date(2026, 1, 15).at(8, 7, 0, 0);

/// A source whose clock stands still, so that every correct reading is the same.
struct Frozen(Rc<dyn ValueSource>, Cell<DateTime>);

impl ValueSource for Frozen {
    fn now(&self) -> DateTime {
        self.1.get()
    }

    fn measure(&self, meaning: &Meaning, at: DateTime) -> Option<Decimal> {
        self.0.measure(meaning, at)
    }
}

type Change = Box<dyn FnOnce(&mut Vec<u8>)>;

/// Changes the meter's next reply that carries data.
struct Tampered {
    meter: Box<dyn SimulatedMeter>,
    change: Rc<RefCell<Option<Change>>>,
}

impl SimulatedMeter for Tampered {
    fn answer(&mut self, heard: &[u8], misbehave: &mut dyn FnMut() -> Option<Misbehaviour>) -> Option<Vec<u8>> {
        let mut change = None;
        let mut reply = self.meter.answer(heard, &mut || {
            change = self.change.take();
            misbehave()
        })?;
        if let Some(change) = change {
            change(&mut reply);
        }
        Some(reply)
    }
}

/// One meter on a line of its own, which has given one right reading.
struct Trial {
    keys: &'static str,
    bench: Bench,
    change: Rc<RefCell<Option<Change>>>,
    source: Rc<Frozen>,
    right: Readout,
}

impl Trial {
    async fn new(keys: &'static str) -> Self {
        Self::on("/dev/bench", keys).await
    }

    async fn on(port: &str, keys: &'static str) -> Self {
        let (mut bench, change) = (Bench::on(port, &[keys], Wiring::default()), Rc::<RefCell<_>>::default());
        let source = Rc::new(Frozen(bench.buildings[0].clone(), MOMENT.into()));
        let meter = bench.bus.meters[0].device.clone().simulate(source.clone());
        bench.adapter.wire.borrow_mut().stations[0].meter = Box::new(Tampered { meter, change: change.clone() });
        let (result, attempts) = bench.poll(0).await;
        assert_eq!(attempts, [Outcome::Ok], "{keys}");
        let right = result.unwrap();
        assert_is_true(&right, &*source, keys);
        Self { keys, bench, change, source, right }
    }

    fn wire(&self, change: impl FnOnce(&mut Wiring)) {
        change(&mut self.bench.adapter.wire.borrow_mut().wiring);
    }

    fn tamper(&self, change: impl FnOnce(&mut Vec<u8>) + 'static) {
        self.change.replace(Some(Box::new(change)));
    }

    /// The length of the first reply that carries data.
    async fn reply_length(&mut self) -> usize {
        let length = Rc::new(RefCell::new(0));
        let seen = length.clone();
        self.tamper(move |reply| _ = seen.replace(reply.len()));
        self.reads_right("undisturbed").await;
        length.take()
    }

    /// Polls, holds any reading to the right one, and gives the attempts' outcomes.
    async fn poll(&mut self, case: &str) -> (Result<(), PollError>, Vec<Outcome>) {
        let (result, attempts) = self.bench.poll(0).await;
        if let Ok(readout) = &result {
            let shown = |readout: &Readout| {
                let columns: Vec<_> = Column::ALL.iter().map(|&column| readout.column(column)).collect();
                (columns, readout.serial.clone(), readout.meter_time(), readout.flags.clone(), readout.values.len())
            };
            assert_eq!(shown(readout), shown(&self.right), "{}: {case}", self.keys);
        }
        (result.map(drop), attempts)
    }

    async fn reads_right(&mut self, case: &str) -> Vec<Outcome> {
        let (result, attempts) = self.poll(case).await;
        assert_eq!(result, Ok(()), "{}: {case}: {attempts:?}", self.keys);
        attempts
    }

    async fn takes(&mut self, case: &str, expected: &[Outcome]) {
        assert_eq!(self.reads_right(case).await, expected, "{}: {case}", self.keys);
    }
}

/// Every column that the reading has is within a thousandth of what the source measures, and a total is there.
fn assert_is_true(readout: &Readout, source: &dyn ValueSource, keys: &str) {
    let total = if keys.contains("dlt645") { Column::ElectricityKwh } else { Column::VolumeM3 };
    assert!(readout.column(total).is_some(), "{keys}");
    assert!(readout.flags.is_empty(), "{keys}: {}", readout.flags);
    for &column in Column::ALL {
        let Some(read) = readout.column(column).map(|number| number.to_f64()) else { continue };
        let truth = source.measure(&Meaning::of(column.quantity(), column.unit()), MOMENT).unwrap().to_f64();
        assert!((read - truth).abs() <= truth / 1000.0, "{keys}: {column} is {read}, not {truth}");
    }
}

fn for_every_meter(test: impl AsyncFn(&mut Trial)) {
    for keys in METERS {
        paused(async { test(&mut Trial::new(keys).await).await });
    }
}

#[test]
fn every_protocol_is_in_the_table() {
    for protocol in ALL {
        assert!(METERS.iter().any(|keys| keys.contains(&format!("'{}'", protocol.name()))), "{}", protocol.name());
    }
}

#[test]
fn an_echo_and_pieces_of_any_size_cost_no_attempt() {
    for_every_meter(async |trial| {
        for (echo, burst) in [false, true].into_iter().flat_map(|echo| [1, 2, 3, 7, 16, 24].map(|size| (echo, size))) {
            trial.wire(|wiring| (wiring.echo, wiring.burst) = (echo, burst));
            trial.takes(&format!("echo {echo}, pieces of {burst}"), &[Outcome::Ok]).await;
        }
    });
}

#[test]
fn noise_around_a_reply_costs_no_attempt() {
    let false_starts: [&[u8]; 7] = [
        &[0x00],
        &[0xFF, 0xFD],
        &[0x68, 0x40, 0x40, 0x68],
        &[0xFF, 0xFF, 0x86],
        &[0x26, 0x3A, 0x26],
        b"12345!",
        &[0x07, 0x03, 0x7E],
    ];
    for_every_meter(async |trial| {
        for echo in [false, true] {
            trial.wire(|wiring| wiring.echo = echo);
            for noise in false_starts {
                trial.tamper(move |reply| drop(reply.splice(..0, noise.to_vec())));
                trial.takes(&format!("{noise:02X?} in front"), &[Outcome::Ok]).await;
            }
            for fault in [Fault::Noise, Fault::Tail] {
                trial.bench.script(0, [Some(fault)]);
                trial.takes(fault.word(), &[Outcome::Ok]).await;
            }
        }
    });
}

#[test]
fn each_fault_costs_one_attempt_under_its_own_name() {
    let faults: [(Fault, &[Outcome]); 4] = [
        (Fault::Silent, &[Outcome::Timeout]),
        (Fault::Cut, &[Outcome::Framing]),
        (Fault::Flipped, &[Outcome::Checksum, Outcome::Framing]),
        (Fault::Stranger, &[Outcome::WrongAddress]),
    ];
    for_every_meter(async |trial| {
        for (echo, (fault, names)) in [false, true].into_iter().flat_map(|echo| faults.map(|fault| (echo, fault))) {
            trial.wire(|wiring| wiring.echo = echo);
            trial.bench.script(0, [Some(fault)]);
            let attempts = trial.reads_right(fault.word()).await;
            let is_named = matches!(attempts[..], [first, Outcome::Ok] if names.contains(&first));
            assert!(is_named, "{}: {fault}: {attempts:?}", trial.keys);
        }
    });
}

#[test]
fn two_wrong_bits_that_cancel_in_the_sum_are_caught_by_parity() {
    for keys in METERS {
        paused(async {
            let mut trial = Trial::new(format!("{keys}, parity = 'even'").leak()).await;
            let mut outcomes = Vec::new();
            for _ in 0..40 {
                trial.bench.script(0, [Some(Fault::Cancelling)]);
                outcomes.extend(trial.reads_right("cancelling").await);
            }
            assert_eq!(outcomes.len(), 80, "{keys}: each costs one attempt");
            // A CRC needs no help.
            assert_eq!(outcomes.contains(&Outcome::Parity), !keys.contains("modbus"), "{keys}: {outcomes:?}");
        });
    }
}

#[test]
fn a_fault_that_lasts_gives_no_reading_and_leaves_the_next_poll_alone() {
    for_every_meter(async |trial| {
        for fault in [Fault::Silent, Fault::Cut, Fault::Flipped, Fault::Stranger] {
            trial.bench.script(0, [Some(fault); 4]);
            let (result, attempts) = trial.poll(fault.word()).await;
            assert!(matches!(result, Err(PollError::Unanswered(_))), "{}: {fault}: {result:?}", trial.keys);
            assert_eq!(attempts.len(), 4, "{}: {fault}", trial.keys);
            trial.takes("after the fault", &[Outcome::Ok]).await;
        }
    });
}

#[test]
fn a_flipped_bit_anywhere_is_mended_by_a_retry() {
    for_every_meter(async |trial| {
        trial.wire(|wiring| wiring.burst = 16);
        for at in 0..trial.reply_length().await {
            trial.tamper(move |reply| reply[at] ^= 1 << (at % 8));
            trial.reads_right(&format!("a bit of byte {at}")).await;
        }
    });
}

#[test]
fn a_lost_byte_anywhere_gives_no_wrong_number() {
    for_every_meter(async |trial| {
        trial.wire(|wiring| wiring.burst = 16);
        for at in 0..trial.reply_length().await {
            trial.tamper(move |reply| _ = reply.remove(at));
            trial.reads_right(&format!("without byte {at}")).await;
        }
    });
}

#[test]
fn a_strangers_reply_is_passed_over_and_the_wait_goes_on() {
    for_every_meter(async |trial| {
        let strangers = Rc::new(RefCell::new(Vec::new()));
        let kept = strangers.clone();
        trial.bench.script(0, [Some(Fault::Stranger)]);
        trial.tamper(move |reply| _ = kept.replace(reply.clone()));
        trial.reads_right("a stranger instead").await;
        assert!(!strangers.borrow().is_empty());
        trial.tamper(move |reply| drop(reply.splice(..0, strangers.take())));
        trial.takes("a stranger first", &[Outcome::Ok]).await;
    });
}

#[test]
fn a_late_reply_is_never_taken_for_another() {
    for_every_meter(async |trial| {
        for punctual in 0..3 {
            trial.bench.script(0, std::iter::repeat_n(None, punctual).chain([Some(Fault::Late)]));
            for _ in 0..3 {
                trial.reads_right(&format!("reply {punctual} is late")).await;
            }
        }
    });
}

#[test]
fn the_late_reply_of_one_poll_is_not_the_next_polls_reading() {
    for_every_meter(async |trial| {
        trial.source.1.set(date(2025, 1, 1).into());
        trial.bench.script(0, [Some(Fault::Late)]);
        let bench = &mut trial.bench;
        let mut session = Session::new(&mut bench.line, Link { retries: 0, ..bench.bus.meters[0].link });
        let result = bench.drivers[0].poll(&mut session, None).await;
        assert_eq!(session.finish(&result), [Outcome::Timeout], "{}", trial.keys);
        trial.source.1.set(MOMENT);
        trial.reads_right("after last year's reply").await;
    });
}

#[test]
fn all_of_them_share_one_bus() {
    paused(async {
        let meters: Vec<_> = METERS.iter().map(|keys| format!("{keys}, baud = 9600, parity = 'none'")).collect();
        let meters: Vec<_> = meters.iter().map(String::as_str).collect();
        let mut bench = Bench::new(&meters, Wiring { echo: true, burst: 5, ..Wiring::default() });
        for index in (0..METERS.len()).chain((0..METERS.len()).rev()) {
            let (result, attempts) = bench.poll(index).await;
            assert_eq!(attempts, [Outcome::Ok], "{}", METERS[index]);
            assert_is_true(&result.unwrap(), &*bench.buildings[index], METERS[index]);
        }
    });
}

/// For the codecs' own tests: however the stream is split, the reply is found when it is whole, and not before.
pub fn assert_found_only_when_whole(request: &[u8], noise: &[u8], reply: &[u8], matcher: &dyn Matcher) {
    let stream = [request, noise, reply].concat();
    for end in 0..stream.len() {
        assert_eq!(found(&stream[..end], request, matcher), None, "after {end} bytes");
    }
    assert_eq!(found(&stream, request, matcher), Some(reply));
}

/// The frame that a line would take from these bytes.
pub fn found<'a>(stream: &'a [u8], request: &[u8], matcher: &dyn Matcher) -> Option<&'a [u8]> {
    find_reply(&stream.to_vec().into(), request, Echo::Possible, matcher).reply.map(|range| &stream[range])
}
