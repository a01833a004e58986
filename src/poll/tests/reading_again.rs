//! A poll whose counter falls or leaps, or whose serial number changes, is read again.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use jiff::civil::DateTime;

use super::{Polled, minutes};
use crate::poll::MeterState;
use crate::protocol::ValueSource;
use crate::reading::{Column, Decimal, Meaning, Scope, Unit, quantity};
use crate::sim::Building;
use crate::testing::paused;
use crate::util::lock;

const CHANNEL: &str = ", channel = [{ name = 'c', subunit = 1, medium = 'heat' }]";

/// The kWh that a meter and its subunit show. It has no other values.
struct Dials {
    building: Rc<Building>,
    kwh: Cell<[i64; 2]>,
}

impl ValueSource for Dials {
    fn now(&self) -> DateTime {
        self.building.now()
    }

    fn channels(&self) -> Vec<Scope> {
        self.building.channels()
    }

    fn measure(&self, meaning: &Meaning, _: DateTime) -> Option<Decimal> {
        let kwh = self.kwh.get()[meaning.subunit as usize];
        let is_shown = meaning.quantity == quantity::ENERGY && meaning.storage == 0 && kwh >= 0;
        Unit::KWH.convert(&Decimal::from(kwh), &meaning.unit).filter(|_| is_shown)
    }
}

type Script = Rc<RefCell<VecDeque<String>>>;

/// Makes the M-Bus meter give one of `replies` for each new telegram, and then fall silent. A reply is its kWh, such
/// as `100`, or `100/7` with its subunit's. `2:100` has a serial that ends in 2, `-1` has no total, and `-` is lost.
fn play(bus: &Polled, replies: &str) -> Script {
    let script: Script = Rc::new(RefCell::new(replies.split(' ').map(str::to_owned).collect()));
    let dials = Rc::new(Dials { building: bus.bench.buildings[0].clone(), kwh: Cell::default() });
    let mut meter = bus.bench.bus.meters[0].device.clone().simulate(dials.clone());
    let left = script.clone();
    bus.bench.play(0, move |heard| {
        let is_request_for_data = matches!(heard, [.., 0x10, 0x5B | 0x7B, _, _, 0x16]);
        if !is_request_for_data {
            return meter.answer(heard, &mut || None);
        }
        let next = left.borrow_mut().pop_front().filter(|next| next != "-")?;
        let (serial, totals) = next.split_once(':').unwrap_or(("1", &next));
        let (own, subunit) = totals.split_once('/').unwrap_or((totals, "0"));
        dials.kwh.set([own.parse().unwrap(), subunit.parse().unwrap()]);
        let mut reply = meter.answer(heard, &mut || None)?;
        reply[7] = serial.parse().unwrap();
        let end = reply.len() - 2;
        reply[end] = reply[4..end].iter().fold(0, |sum, byte| sum.wrapping_add(*byte));
        Some(reply)
    });
    script
}

fn meter(keys: &str) -> String {
    format!("protocol = 'mbus', address = 1{keys}")
}

/// Runs so many polls, which must use up the replies, and make no request beyond them.
async fn polled(keys: &str, polls: u64, replies: &str) -> Polled {
    let bus = Polled::start(&[&meter(keys)]);
    let script = play(&bus, replies);
    minutes(15 * polls - 10).await;
    assert_eq!(*script.borrow(), [""; 0], "replies that were not asked for");
    assert_eq!(bus.data_requests(), replies.split(' ').count());
    bus
}

fn stored(bus: &Polled, point: &str) -> String {
    let readings = lock(&bus.sink.readings);
    let own = readings.iter().filter(|reading| reading.meter == point);
    let kwh = own.map(|reading| reading.readout.column(Column::HeatKwh));
    kwh.map(|kwh| kwh.map_or("none".into(), |kwh| kwh.trimmed().to_string())).collect::<Vec<_>>().join(" ")
}

fn kinds(bus: &Polled) -> String {
    lock(&bus.sink.events).iter().map(|event| event.kind.as_str()).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn check(keys: &str, polls: u64, replies: &str, readings: &str, events: &str) {
    let outcome = paused(async {
        let bus = polled(keys, polls, replies).await;
        (stored(&bus, "m0"), kinds(&bus))
    });
    assert_eq!(outcome, (readings.to_owned(), events.to_owned()));
}

#[test]
fn ordinary_polls_are_read_once() {
    check("", 4, "100 100 101 200", "100 100 101 200", "");
}

#[test]
fn a_fall_or_a_leap_that_the_second_reading_lacks_is_no_reading() {
    check("", 4, "100 900100 100 10 101 102", "100 100 101 102", "damaged damaged");
}

#[test]
fn the_event_has_the_numbers_and_the_frame_and_the_metrics_add_up() {
    paused(async {
        let bus = polled("", 2, "100 900100 101").await;
        let detail = lock(&bus.sink.events)[0].detail.clone();
        let words = "read again because heat leapt from 100 kWh; this reply has serial 90000001, heat 900100 kWh, \
                     but the meter has serial 90000001, heat 101 kWh: 68 ";
        assert!(detail.starts_with(words) && detail.ends_with(" 16"), "{detail}");
        assert_eq!(bus.metric("polls_total", "\"ok\""), 2.0);
        assert_eq!(bus.metric("retries_total", ""), 1.0);
        assert_eq!(bus.metric("attempts_total", "\"ok\""), 2.0);
        assert_eq!(bus.metric("attempts_total", "checksum"), 1.0);
    });
}

#[test]
fn a_confirmed_rollover_is_stored_twice_each_at_its_own_time() {
    paused(async {
        let bus = polled("", 3, "999999 1 1 2").await;
        assert_eq!((stored(&bus, "m0").as_str(), kinds(&bus).as_str()), ("999999 1 1 2", ""));
        let readings = lock(&bus.sink.readings);
        assert!(readings[1].read_at < readings[2].read_at);
        // The second is a new telegram, with the next access number.
        assert_eq!(readings[1].readout.frames[0][15] + 1, readings[2].readout.frames[0][15]);
    });
}

#[test]
fn a_large_meter_is_read_twice_only_until_its_pace_is_known() {
    check("", 5, "0 400 400 800 1200 1700", "0 400 400 800 1200 1700", "");
}

#[test]
fn the_inventorys_limit_makes_a_small_step_a_leap() {
    check(", max_power = '20 kW'", 3, "100 120 150 121", "100 120 121", "damaged");
}

#[test]
fn a_step_is_judged_with_its_factor() {
    check(", factor = 10", 2, "100 120 101", "1000 1010", "damaged");
}

#[test]
fn damage_to_a_channel_costs_every_point_that_reply() {
    paused(async {
        let bus = polled(CHANNEL, 2, "100/50 101/5 102/51").await;
        assert_eq!([stored(&bus, "m0"), stored(&bus, "c")], ["100 102", "50 51"]);
        assert!(lock(&bus.sink.events)[0].detail.contains("heat of \"c\" fell from 50 kWh"));
    });
}

#[test]
fn without_a_second_reading_the_first_stands() {
    check(", retries = 0", 2, "100 10", "100 10", "");
    check(", retries = 1", 2, "100 - 10", "100 10", "");
    check(", retries = 2", 2, "100 10 - -", "100 10", "");
}

#[test]
fn a_second_reading_without_that_counter_disproves_nothing() {
    check(", retries = 1", 2, "100 10 -1", "100 10 none", "");
}

#[test]
fn the_right_total_after_a_wrong_one_that_stood_is_confirmed() {
    check(", retries = 1", 4, "100 - 9000 101 101 400 102", "100 9000 101 101 102", "damaged");
}

#[test]
fn a_third_reading_decides_between_two_that_disagree() {
    check("", 2, "500 5 7000 5", "500 5 5", "damaged");
    check("", 2, "500 7000 5 5", "500 5 5", "damaged");
    check("", 2, "500 7000 5 500", "500 500", "damaged damaged");
}

#[test]
fn readings_of_which_none_can_be_blamed_are_all_stored() {
    check(", retries = 1", 2, "500 7000 5", "500 7000 5", "");
    check("", 2, "500 7000 5 3000", "500 7000 5 3000", "");
}

#[test]
fn a_damaged_serial_is_no_exchange_and_a_confirmed_one_is_one() {
    check("", 3, "100 2:100 100 101", "100 100 101", "damaged");
    check("", 3, "100 2:5 2:5 2:6", "100 5 5 6", "exchanged");
}

#[test]
fn two_meters_at_one_address_are_soon_both_stored_and_read_once() {
    let replies = ["100", "2:7 100 2:7 100", "2:7 100 2:7 100", "2:7 100 2:7 100"].join(" ");
    let readings = "100 100 100 2:7 100 2:7 100 2:7 100 2:7 100".replace("2:", "");
    check("", 9, &replies, &readings, "damaged damaged exchanged exchanged exchanged serial-unstable");
}

#[test]
fn a_meter_that_was_offline_is_read_again_once_it_answers() {
    paused(async {
        let bus = Polled::start(&[&meter(", retries = 1")]);
        play(&bus, "100");
        minutes(50).await;
        // After a silence the first telegram may be a frozen one, and is passed over.
        play(&bus, "10 10 101");
        minutes(10).await;
        assert_eq!((stored(&bus, "m0").as_str(), kinds(&bus).as_str()), ("100 101", "offline online damaged"));
    });
}

#[test]
fn a_single_round_goes_by_the_state_that_it_is_given() {
    paused(async {
        let before = polled(CHANNEL, 1, "100/50").await;
        let baseline = lock(&before.health.buses()[0].meters)[0].baseline.clone();
        let state = MeterState { baseline, ..MeterState::default() };
        for (keys, replies, readings) in [("", "100/5 101/50", "101"), (", factor = 10", "100/50", "1000")] {
            let (bus, poller, _) = Polled::prepare(&[&meter(&format!("{CHANNEL}{keys}"))], vec![state.clone()]);
            play(&bus, replies);
            poller.once().await;
            assert_eq!(stored(&bus, "m0"), readings);
            assert_eq!(bus.data_requests(), replies.split(' ').count());
        }
    });
}
