//! Gateways that come, go, and come twice.

use std::net::TcpListener;

use crate::modem::Modem;
use crate::support::{free_port, until};
use crate::{Riser, findings, status};

/// No round begins by itself while a test runs, unless that is at the turn of such a year.
const YEARLY: &str = "interval = '366d'";

fn is_connected(riser: &Riser) -> bool {
    status(&riser.site)["buses"][0]["gateway"]["is_connected"] == true
}

#[test]
fn a_gateway_that_redials_between_rounds_is_asked_nothing_and_raises_no_alert() {
    let riser = Riser::new("riser-9", YEARLY, 2);
    let _daemon = riser.start();
    let first = riser.dial(0, b"riser-9");
    riser.until_read(2);
    drop(first);
    until("it to leave", || !is_connected(&riser));
    assert!(riser.site.cli(&["read", "m1"]).expect(1).err.contains("has not dialled in again"));
    assert_eq!(findings(&riser.site), [""; 0]);
    assert_eq!(riser.site.metric("meterd_line_up"), 1.0);

    let second = riser.dial(1, b"riser-9");
    until("it to return", || is_connected(&riser));
    // Polls that were due would have gone before this.
    riser.site.cli(&["read", "m1"]).expect(0);
    assert_eq!(second.requests(), 1);
    assert_eq!(riser.site.metric("meterd_polls_total"), 2.0);
}

#[test]
fn a_gateway_that_stays_away_is_a_finding_until_it_comes() {
    let riser = Riser::new("riser-9", "interval = '1s'", 2);
    let _daemon = riser.start();
    until("the finding", || findings(&riser.site) == ["gateway_away"]);
    assert_eq!(riser.site.metric("meterd_line_up"), 0.0);
    let _modem = riser.dial(0, b"riser-9");
    riser.until_read(2);
    until("the finding to end", || findings(&riser.site).is_empty());
}

#[test]
fn a_silent_round_keeps_the_connection_and_a_new_one_makes_up_for_it() {
    let riser = Riser::new("riser-9", &format!("{YEARLY}\ntimeout = '1s'\nretries = 0"), 2);
    let _daemon = riser.start();
    let dead = riser.dial(0, b"riser-");
    dead.set_dead(true);
    dead.say(b"9");
    until("the round", || riser.site.metric("meterd_polls_total") == 2.0);
    assert_eq!((dead.requests(), dead.is_hung_up_on(), is_connected(&riser)), (2, false, true));

    let _new = riser.dial(1, b"riser-9");
    riser.until_read(2);
    until("the old connection to end", || dead.is_hung_up_on());
}

#[test]
fn two_gateways_with_one_id_are_a_finding() {
    let riser = Riser::new("riser-9", YEARLY, 1);
    let _daemon = riser.start();
    let mut current = riser.dial(0, b"riser-9");
    riser.until_read(1);
    for turn in 1..=4 {
        assert_eq!(findings(&riser.site), [""; 0]);
        let rival = riser.dial(turn % 2, b"riser-9");
        until("a swap", || current.is_hung_up_on());
        current = rival;
    }
    assert_eq!(findings(&riser.site), ["gateway_id_shared"]);
}

#[test]
fn on_a_port_with_no_hello_the_old_connection_stays_while_any_meter_answers() {
    let own = free_port();
    let mut riser = Riser::new(&format!("port:{own}"), "interval = '1s'\ntimeout = '2s'", 2);
    // A meter that no wire has, and that is always polled first.
    riser.site.edit(|table| {
        let absent = toml::toml! { name = "absent" address = "11110000000099" timeout = "100ms" };
        table["bus"][0]["meter"].as_array_mut().unwrap().insert(0, absent.into());
    });
    riser.port = own;
    let _daemon = riser.start();
    let old = riser.dial(0, b"");
    riser.until_read(2);
    let new = Modem::dial(&riser.wires[1].port(0), own, b"");
    riser.until_read(riser.site.count("true") + 6);
    assert_eq!((new.requests(), old.is_hung_up_on()), (0, false));

    old.set_dead(true);
    until("the old connection to end", || old.is_hung_up_on());
    riser.until_read(riser.site.count("true") + 2);
    assert!(new.requests() >= 2);
}

#[test]
fn a_reload_keeps_the_connection_of_a_changed_bus_and_ends_that_of_a_removed_one() {
    let riser = Riser::new("riser-9", YEARLY, 1);
    let daemon = riser.start();
    let modem = riser.dial(0, b"riser-9");
    riser.until_read(1);
    riser.reload(&daemon, "366d", "1s");
    riser.until_read(3);
    riser.reload(&daemon, "riser-9", "riser-8");
    until("the connection to end", || modem.is_hung_up_on());
}

#[test]
fn a_port_that_is_taken_is_a_finding_and_is_tried_again() {
    let riser = Riser::new("riser-9", YEARLY, 1);
    let squatter = TcpListener::bind(("127.0.0.1", riser.port)).unwrap();
    let mut daemon = riser.site.start();
    until("the finding", || findings(&riser.site) == ["port_down"]);
    drop(squatter);
    daemon.until_logged("listening for gateways");
    let _modem = riser.dial(0, b"riser-9");
    riser.until_read(1);
}
