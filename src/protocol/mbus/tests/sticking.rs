//! Meters that stick on one reply until SND_NKE, which a selection does not free.

use std::cell::RefCell;
use std::rc::Rc;

use super::long;
use super::rig::requests;
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, paused};

const BY_ID: &str = "secondary = '12345678'";
const BY_PRIMARY: &str = "address = 5";

#[derive(Clone, Copy, Debug)]
enum StuckOn {
    /// Its last telegram, which has a wrong total and a new access number each time.
    LastTelegram,
    /// Its last reply, byte for byte.
    LastReply,
    CiB7,
}

const ALL_WAYS: [StuckOn; 3] = [StuckOn::LastTelegram, StuckOn::LastReply, StuckOn::CiB7];

struct State {
    stuck_on: StuckOn,
    is_stuck: bool,
    sticks_after_each_readout: bool,
    acknowledges_reset: bool,
    resets_to_miss: u8,
    telegrams: u8,
    heat: u8,
    is_selected: bool,
    place: u8,
    access_number: u8,
    last_reply: Vec<u8>,
}

impl State {
    fn answer(&mut self, heard: &[u8]) -> Option<Vec<u8>> {
        match *heard {
            [.., 0x10, _, 0xFD, _, 0x16] if !self.is_selected => None,
            [.., 0x10, 0x40, _, _, 0x16] if self.resets_to_miss > 0 => {
                self.resets_to_miss -= 1;
                None
            }
            [.., 0x10, 0x40, _, _, 0x16] => {
                self.is_stuck = false;
                self.is_selected = false;
                self.place = 0;
                self.acknowledges_reset.then(|| vec![0xE5])
            }
            [.., 0x10, 0x5B | 0x7B, _, _, 0x16] => Some(self.reply()),
            _ => {
                self.is_selected = true;
                self.place = 0;
                Some(vec![0xE5])
            }
        }
    }

    fn reply(&mut self) -> Vec<u8> {
        if self.is_stuck {
            return match self.stuck_on {
                StuckOn::LastReply if !self.last_reply.is_empty() => self.last_reply.clone(),
                StuckOn::CiB7 => long("08 05 B7 01 02 03"),
                _ => self.telegram("01 03 63"),
            };
        }
        self.place = (self.place + 1) % self.telegrams;
        let is_last = self.place == 0;
        self.is_stuck = is_last && self.sticks_after_each_readout;
        self.last_reply = match (self.telegrams, is_last) {
            (1, _) => self.telegram(&format!("01 06 {:02X}", self.heat)),
            (_, false) => self.telegram(&format!("01 06 {:02X} 1F", self.heat)),
            (_, true) => self.telegram("01 03 63"),
        };
        self.last_reply.clone()
    }

    fn telegram(&mut self, records: &str) -> Vec<u8> {
        self.access_number = self.access_number.wrapping_add(1);
        long(&format!("08 05 72 78 56 34 12 2D 4D 01 04 {:02X} 00 00 00 {records}", self.access_number))
    }
}

struct Sticker {
    bench: Bench,
    state: Rc<RefCell<State>>,
}

impl Sticker {
    /// A meter of one telegram or two, which is not stuck yet.
    fn new(keys: &str, stuck_on: StuckOn, telegrams: u8, acknowledges_reset: bool) -> Self {
        let state = Rc::new(RefCell::new(State {
            stuck_on,
            is_stuck: false,
            sticks_after_each_readout: false,
            acknowledges_reset,
            resets_to_miss: 0,
            telegrams,
            heat: 0,
            is_selected: false,
            place: 0,
            access_number: 0,
            last_reply: Vec::new(),
        }));
        let bench = Bench::new(&[&format!("protocol = 'mbus', {keys}")], Wiring { burst: 64, ..Wiring::default() });
        let played = state.clone();
        bench.play(0, move |heard| played.borrow_mut().answer(heard));
        Self { bench, state }
    }

    /// Moves the meter's total on, holds a poll to it, and returns how many requests that took.
    async fn reads_right(&mut self, case: &str) -> usize {
        self.state.borrow_mut().heat += 1;
        let before = self.bench.sent().len();
        let read = self.bench.poll(0).await.0.map(|readout| readout.frames[0][21]);
        assert_eq!(read, Ok(self.state.borrow().heat), "{case}");
        self.bench.sent().len() - before
    }
}

fn for_every_meter(keys: &str, test: impl AsyncFn(&mut Sticker, &str)) {
    for stuck_on in ALL_WAYS {
        for (telegrams, acknowledges) in [(1, true), (1, false), (2, true), (2, false)] {
            let case = format!("{keys}, {stuck_on:?}, {telegrams} telegrams, acknowledges: {acknowledges}");
            paused(async { test(&mut Sticker::new(keys, stuck_on, telegrams, acknowledges), &case).await });
        }
    }
}

#[test]
fn a_meter_that_is_stuck_before_its_first_poll_is_freed_even_if_a_reset_is_lost() {
    for resets_to_miss in 0..2 {
        for_every_meter(BY_ID, async |meter, case| {
            meter.state.borrow_mut().is_stuck = true;
            meter.state.borrow_mut().resets_to_miss = resets_to_miss;
            meter.reads_right(case).await;
        });
    }
}

#[test]
fn a_meter_that_sticks_later_is_freed_within_the_poll_and_then_costs_no_more() {
    for_every_meter(BY_ID, async |meter, case| {
        meter.reads_right(case).await;
        let usual = meter.reads_right(case).await;
        meter.state.borrow_mut().is_stuck = true;
        meter.reads_right(case).await;
        assert_eq!(meter.reads_right(case).await, usual, "{case}");
    });
}

#[test]
fn a_meter_that_sticks_after_each_readout_is_read_every_time() {
    for keys in [BY_ID, BY_PRIMARY] {
        for_every_meter(keys, async |meter, case| {
            meter.state.borrow_mut().sticks_after_each_readout = true;
            for _ in 0..5 {
                meter.reads_right(case).await;
            }
            // A lost telegram makes the next poll read the chain twice.
            meter.bench.script(0, [Some(Fault::Silent); 40]);
            assert!(meter.bench.poll(0).await.0.is_err());
            meter.bench.adapter.wire.borrow_mut().stations[0].faults.script.clear();
            meter.reads_right(case).await;
        });
    }
}

#[test]
fn a_meter_that_keeps_sticking_is_reset_before_it_is_asked() {
    paused(async {
        let mut meter = Sticker::new(BY_ID, StuckOn::LastTelegram, 2, true);
        meter.state.borrow_mut().sticks_after_each_readout = true;
        let mut counts = Vec::new();
        for _ in 0..5 {
            counts.push(meter.reads_right("").await);
        }
        assert_eq!(counts, [5, 7, 7, 5, 5]);
    });
}

#[test]
fn a_stuck_meter_that_misses_its_reset_by_primary_address_gets_another() {
    paused(async {
        let mut meter = Sticker::new(BY_PRIMARY, StuckOn::LastTelegram, 2, true);
        meter.state.borrow_mut().sticks_after_each_readout = true;
        meter.reads_right("").await;
        meter.state.borrow_mut().resets_to_miss = 1;
        meter.reads_right("").await;
    });
}

#[test]
fn a_sound_meter_is_reset_only_at_first_and_after_a_job() {
    paused(async {
        let mut meter = Sticker::new(BY_ID, StuckOn::LastTelegram, 1, true);
        assert_eq!(meter.reads_right("").await, 4);
        assert_eq!(requests(&meter.bench)[1], "10 40 FD 3D 16");
        for _ in 0..3 {
            assert_eq!(meter.reads_right("").await, meter.bench.bus.meters[0].device.cost().exchanges as usize);
        }
        meter.bench.drivers[0].forget_link_state();
        assert_eq!(meter.reads_right("").await, 4);
    });
}
