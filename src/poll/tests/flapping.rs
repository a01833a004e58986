//! A meter that changes at every poll leaves a bounded number of log lines and events.

use jiff::{SignedDuration, Timestamp};

use crate::line::Outcome;
use crate::poll::MeterState;
use crate::poll::attempts::Attempts;
use crate::poll::record::FinishedPoll;
use crate::poll::reply::Reply;
use crate::protocol::{DecodeError, PollError, Reason};
use crate::reading::Readout;
use crate::testing::{Collected, inventory, logged};
use crate::util::lock;

const BUS: &str = "[[bus]]\nname = 'b'\nport = '/dev/x'\nmeter = [{ name = 'm', protocol = 'mbus', address = 1 }]";

type PollResult = Result<Readout, PollError>;

/// What a series of polls left behind.
struct Recorded {
    log: Vec<String>,
    /// Each event's hour, kind and detail.
    events: Vec<(i64, String, String)>,
    readings: usize,
}

/// Records each result as a poll at its hour.
fn record(polls: impl IntoIterator<Item = (i64, PollResult)>) -> Recorded {
    let start: Timestamp = "2026-01-15T00:00:00Z".parse().unwrap();
    let inventory = inventory(BUS);
    let sink = Collected::default();
    let log = logged(|| {
        let mut state = MeterState::default();
        for (hour, result) in polls {
            let at = start + SignedDuration::from_hours(hour);
            let meter = &inventory.buses[0].meters[0];
            let attempts = match result {
                Ok(readout) => Attempts { replies: vec![Reply::new(meter, readout, at)], ..Attempts::default() },
                Err(failure) => Attempts { failure: Some(failure), ..Attempts::default() },
            };
            FinishedPoll { meter, at, is_offline: false, sink: &sink }.record(attempts, &mut state);
        }
    });
    let events = lock(&sink.events);
    let events = events
        .iter()
        .map(|event| (event.at.duration_since(start).as_hours(), event.kind.clone(), event.detail.clone()));
    Recorded {
        log: log.lines().map(|line| line.trim().to_owned()).collect(),
        events: events.collect(),
        readings: lock(&sink.readings).len(),
    }
}

impl Recorded {
    fn event_kinds(&self) -> Vec<String> {
        self.events.iter().map(|(hour, kind, _)| format!("{hour} {kind}")).collect()
    }
}

fn reading(serial: &str) -> PollResult {
    Ok(Readout { serial: Some(serial.into()), ..Readout::default() })
}

fn flipping(hour: i64) -> (i64, PollResult) {
    (hour, reading(if hour % 2 == 0 { "A" } else { "B" }))
}

fn refusal() -> PollResult {
    Err(PollError::Refused { why: "busy".into(), frame: vec![0xE5] })
}

fn undecodable() -> PollResult {
    Err(PollError::undecodable(DecodeError::new(Reason::UnknownLayout, "odd"), vec![vec![0x68]]))
}

fn unstable(changes: &str, serial: &str) -> String {
    format!("its serial number keeps changing ({changes}) and is now {serial:?}; two meters may share an address")
}

#[test]
fn a_flipping_serial_gives_three_exchanges_and_then_one_warning_a_day_with_the_count() {
    let recorded = record((0..72).map(flipping));
    let began = unstable("4 changes within a day", "A");
    let summary = unstable("24 more since the last warning", "A");
    let events = [
        (1, "exchanged", "A to B"),
        (2, "exchanged", "B to A"),
        (3, "exchanged", "A to B"),
        (4, "serial-unstable", &began),
        (28, "serial-unstable", &summary),
        (52, "serial-unstable", &summary),
    ];
    assert_eq!(recorded.events, events.map(|(hour, kind, detail)| (hour, kind.to_owned(), detail.to_owned())));
    assert_eq!(
        recorded.log[..3],
        [("A", "B"), ("B", "A"), ("A", "B")]
            .map(|(old, new)| { format!("INFO exchanged: its serial number was {old:?} and is {new:?}") })
    );
    assert_eq!(recorded.log[3..], [&began, &summary, &summary].map(|detail| format!("WARN {detail}")));
    assert_eq!(recorded.readings, 72);
}

#[test]
fn the_last_changes_are_counted_and_after_a_quiet_day_an_exchange_is_reported_again() {
    let steady = (10..60).map(|hour| (hour, reading("C")));
    let recorded = record((0..10).map(flipping).chain(steady).chain([(60, reading("D"))]));
    assert_eq!(recorded.event_kinds()[3..], ["4 serial-unstable", "28 serial-unstable", "60 exchanged"]);
    assert_eq!(recorded.events[4].2, unstable("6 more since the last warning", "C"));
    assert_eq!(recorded.events[5].2, "C to D");
}

#[test]
fn three_changes_a_day_are_all_exchanges() {
    let recorded = record((0..10).map(|step| (8 * step, flipping(step).1)));
    assert_eq!(recorded.event_kinds(), (1..10).map(|step| format!("{} exchanged", 8 * step)).collect::<Vec<_>>());
}

#[test]
fn a_clock_that_is_set_back_does_not_stop_the_daily_warning() {
    let recorded = record((0..6).chain(-1000..-970).map(flipping));
    assert_eq!(recorded.event_kinds()[3..], ["4 serial-unstable", "-1000 serial-unstable", "-976 serial-unstable"]);
}

#[test]
fn replies_that_keep_turning_unusable_are_all_stored_and_logged_once_a_day() {
    let result = |hour| match hour % 4 {
        1 => refusal(),
        3 => undecodable(),
        _ => reading("A"),
    };
    let recorded = record((0..72).map(|hour| (hour, result(hour))));
    let count = |wanted: &str| recorded.events.iter().filter(|(_, kind, _)| kind == wanted).count();
    assert_eq!((count("refused"), count("undecodable"), recorded.events.len(), recorded.readings), (18, 18, 36, 36));
    let summary =
        "WARN its replies keep turning unusable, 12 more since the last warning; every such reply is in `events`";
    let log = [
        "WARN the meter refused: busy",
        "INFO it gives readings again",
        "WARN the reply cannot be decoded: odd",
        "INFO it gives readings again",
        "WARN the meter refused: busy",
        "INFO it gives readings again",
        "WARN its replies keep turning unusable, 4 times within a day; from now on that is logged once a day, and every \
         such reply is in `events`: the reply cannot be decoded: odd",
        summary,
        summary,
    ];
    assert_eq!(recorded.log, log);
}

#[test]
fn refusals_between_silences_are_bounded_too() {
    let result = |hour| if hour % 2 == 0 { refusal() } else { Err(PollError::Unanswered(Outcome::Timeout)) };
    let recorded = record((0..24).map(|hour| (hour, result(hour))));
    assert_eq!((recorded.log.len(), recorded.events.len()), (4, 12));
}

#[test]
fn one_long_run_of_refusals_is_logged_at_its_start_and_its_end() {
    let recorded = record((0..72).map(|hour| (hour, refusal())).chain([(72, reading("A"))]));
    assert_eq!(recorded.log, ["WARN the meter refused: busy", "INFO it gives readings again"]);
    assert_eq!(recorded.events.len(), 72);
}
