//! A day's first poll that comes late brings the totals that the meter stored at midnight.

use jiff::SignedDuration;
use jiff::civil::date;

use super::{Polled, minutes};
use crate::protocol::ValueSource;
use crate::reading::{Column, Meaning, Reading, Source, Unit, dec};
use crate::testing::{paused, shanghai};
use crate::util::lock;

/// The bench delivers 64 bytes at a time, which takes longer than the usual timeout.
const METER: &str = "protocol = 'mbus', address = 1, timeout = '1s'";

/// Polls in January, and then for an hour from this many hours after 00:07 on 1 February. The simulated meter has
/// stored its totals at that midnight.
async fn resumed(bus: Polled, hours: i64) -> Polled {
    minutes(1).await;
    step_to_february(&bus, hours);
    minutes(60).await;
    bus
}

fn step_to_february(bus: &Polled, hours: i64) {
    let first = date(2026, 2, 1).at(0, 7, 0, 0);
    let until_then = first.duration_since(bus.bench.buildings[0].now());
    bus.bench.clock.step(until_then + SignedDuration::from_hours(hours));
}

fn archived(bus: &Polled) -> Vec<Reading> {
    lock(&bus.sink.readings).iter().filter(|reading| reading.source == Source::Archive).cloned().collect()
}

#[test]
fn a_late_first_poll_stores_them_once_for_each_point_at_no_cost_on_the_wire() {
    paused(async {
        let keys = format!("{METER}, factor = 2, channel = [{{ name = 'c', subunit = 1, medium = 'heat' }}]");
        let bus = Polled::start(&[&keys]);
        // With a day's pace known, the step to February is no leap.
        minutes(24 * 60).await;
        let bus = resumed(bus, 9).await;
        let archived = archived(&bus);
        assert_eq!(Vec::from_iter(archived.iter().map(|reading| reading.meter.as_str())), ["m0", "c"]);
        let midnight = date(2026, 2, 1).into();
        assert!(archived.iter().all(|reading| shanghai().to_datetime(reading.read_at) == midnight));
        let truth = bus.bench.buildings[0].measure(&Meaning::of("heat", Unit::KWH), midnight).unwrap();
        assert_eq!(archived[0].readout.column(Column::HeatKwh), Some(&truth * &dec("2")));
        let polls = bus.metric("polls_total", "\"ok\"");
        assert_eq!(bus.data_requests() as f64, polls);
    });
}

#[test]
fn a_poll_soon_after_midnight_or_on_another_day_stores_none() {
    for hours in [0, 1, 24 + 9] {
        paused(async {
            assert_eq!(archived(&resumed(Polled::start(&[METER]), hours).await), []);
        });
    }
}

#[test]
fn a_meter_that_may_have_been_fitted_that_day_stores_none() {
    paused(async {
        let bus = Polled::start(&[METER]);
        step_to_february(&bus, 9);
        minutes(60).await;
        assert!(!bus.read_at(0).is_empty());
        assert_eq!(archived(&bus), []);
    });
}

/// Polls a meter whose telegrams in February are changed so.
async fn with_changed_telegram(change: fn(&mut [u8])) -> Vec<Reading> {
    let bus = Polled::start(&[METER]);
    let building = bus.bench.buildings[0].clone();
    let mut meter = bus.bench.bus.meters[0].device.clone().simulate(building.clone());
    bus.bench.play(0, move |heard| {
        let mut reply = meter.answer(heard, &mut || None)?;
        if reply.len() > 1 && building.now().month() == 2 {
            let end = reply.len() - 2;
            change(&mut reply[..end]);
            reply[end] = reply[4..end].iter().fold(0, |sum, byte| sum.wrapping_add(*byte));
        }
        Some(reply)
    });
    let bus = resumed(bus, 9).await;
    assert_eq!(bus.metric("polls_total", "failed"), 0.0);
    archived(&bus)
}

#[test]
fn totals_that_are_undated_or_in_doubt_are_left_out() {
    paused(async {
        assert_ne!(with_changed_telegram(|_| ()).await, []);
        // The telegram ends with the stored energy (8 bytes) and volume (6), their date (4), and the clock (6).
        let undated = |telegram: &mut [u8]| telegram[telegram.len() - 10] = 0x02;
        let clock_out = |telegram: &mut [u8]| telegram[telegram.len() - 3] = 20;
        let fallen = |telegram: &mut [u8]| telegram[telegram.len() - 20] /= 2;
        let exchanged = |telegram: &mut [u8]| telegram[7] = 2;
        for change in [undated, clock_out, fallen, exchanged] {
            assert_eq!(with_changed_telegram(change).await, []);
        }
    });
}
