//! The totals that Home Assistant books, through all that can happen to a meter and to its history.

use std::fs;

use rustix::process::Signal;

use crate::broker::Broker;
use crate::meter::Meter;
use crate::support::until;
use crate::{STATE, inventory, json, site_of};

#[test]
fn the_total_runs_on_and_no_old_reading_comes_as_new() {
    let meter = Meter::showing(99_999_990);
    let broker = Broker::running();
    let subscriber = broker.subscribe(STATE);
    let site = site_of(&meter, &broker.keys(true));
    let total_at = |heat_kwh: u32| {
        meter.change(|display| display.heat_kwh = heat_kwh);
        let state = json(&broker.until_retained(STATE, &format!("\"heat_kwh\":\"{heat_kwh}\"")));
        state["heat_total_kwh"].as_str().unwrap().parse::<u32>().unwrap()
    };
    let mut daemon = site.start();
    assert_eq!([99_999_990, 0, 99_999_995, 5].map(total_at), [99_999_990, 99_999_990, 99_999_995, 100_000_005]);
    assert_eq!([7000, 6].map(total_at), [100_000_005, 100_000_006]);

    daemon.signal(Signal::KILL);
    daemon.wait();
    meter.change(|display| {
        display.serial = 22_222_222;
        display.heat_kwh = 40;
    });
    // A poll without the daemon counts too.
    site.cli(&["run", "--once"]).expect(0);
    meter.change(|display| display.heat_kwh = 42);
    let _daemon = site.start();
    assert_eq!(total_at(42), 100_000_008);

    fs::write(site.path("old.csv"), "meter,read_at,heat_kwh\nm,2021-01-01 08:00,99000000\n").unwrap();
    site.cli(&["import", "old.csv"]).expect(0);
    assert_eq!(total_at(43), 100_000_009);
    site.cli(&["void", "m", "--from", "2022-01-01", "--to", "2100-01-01", "--reason", "a test"]).expect(0);
    assert_eq!(total_at(44), 100_000_010);

    until("the last state", || subscriber.log().contains("100000010") && subscriber.log().ends_with('\n'));
    let log = subscriber.log();
    let states: Vec<_> = log.split_inclusive('\n').filter(|line| line.ends_with('\n')).map(json).collect();
    let text_of = |key: &'static str| states.iter().map(move |state| state[key].as_str().unwrap());
    assert!(text_of("read_at").is_sorted(), "{log}");
    assert!(text_of("heat_total_kwh").map(|total| total.parse::<u32>().unwrap()).is_sorted(), "{log}");
}

#[test]
fn the_total_starts_from_the_stored_polls_and_not_from_a_stray_or_void_one() {
    let meter = Meter::showing(1);
    let broker = Broker::running();
    let site = site_of(&meter, "");
    let poll = |heat_kwh: u32| {
        meter.change(|display| display.heat_kwh = heat_kwh);
        site.cli(&["run", "--once"]).expect(0);
    };
    [70_000; 6].into_iter().for_each(poll);
    site.cli(&["void", "m", "--from", "2022-01-01", "--to", "2100-01-01", "--reason", "a test"]).expect(0);
    [5001, 5002, 5003, 900_000].into_iter().for_each(poll);

    site.write(&inventory(&meter, &broker.keys(true), "{ name = 'm', address = 1 }"));
    let _daemon = site.start();
    assert_eq!(json(&broker.until_retained(STATE, "\"heat_kwh\":\"900000\""))["heat_total_kwh"], "5003");
    meter.change(|display| display.heat_kwh = 5004);
    assert_eq!(json(&broker.until_retained(STATE, "\"heat_kwh\":\"5004\""))["heat_total_kwh"], "5004");
}
