//! Mistakes in an entry or a profile.

use std::path::Path;

use crate::document::Findings;
use crate::inventory::{Inventory, Profiles};

/// All that `check` says of a bus with these meters.
fn findings(meters: &[&str]) -> String {
    let entries = meters.iter().enumerate().map(|(index, keys)| format!("{{ name = 'm{index}', {keys} }},"));
    let text =
        format!("[[bus]]\nname = 'b'\nport = 'p'\nprotocol = 'dlt645'\nmeter = [{}]", String::from_iter(entries));
    let findings =
        Inventory::parse(&text, Path::new("/nonexistent/meterd.toml")).map_or_else(|all| all, |sound| sound.1);
    findings.iter().map(|finding| format!("{finding}\n")).collect()
}

fn profile_mistakes(text: &str) -> String {
    let findings = Findings::default();
    Profiles::of_text("own", text, &findings);
    let mistakes = findings.conclude(Some(())).err().unwrap_or_default();
    mistakes.iter().map(|finding| format!("{finding}\n")).collect()
}

#[test]
fn a_wrong_entry_is_explained() {
    for (meters, expected) in [
        (&["address = '12345678'"][..], "write all 12 digits"),
        (&["address = 161"], "write all 12 digits"),
        (&["address = '999999999999'"], "broadcast address"),
        (&["address = '000000000161', edition = 2005"], "write 2007 or 1997"),
        (&["address = '000000000161', groups = ['tarifs']"], "tariffs"),
        (&["address = '000000000161', correct_clock = '5m'"], "can only be corrected by less than 5m"),
        (&["address = '000000000161', channel = [{ name = 'c', tariff = 9 }]"], "no value for tariff 9"),
        (&["address = 'AAAAAAAA0161'"], "is a wildcard"),
        (&["address = '000000000161'", "address = 'AAAAAAAA0161', edition = 1997"], "reach the same meter"),
        (&["address = '000000000161'", "address = 'AAAAAAAAAAAA'"], "reach the same meter"),
    ] {
        assert!(findings(meters).contains(expected), "{meters:?}: {}", findings(meters));
    }
    assert_eq!(findings(&["address = 202401000161", "address = 'AAAAAAAA0161', edition = 1997"]), "");
}

#[test]
fn a_wrong_profile_is_explained_and_none_can_clear_a_meter_or_move_a_relay() {
    for (text, expected) in [
        ("fields.all = { di = 0x0001FF00, bytes = 4 }", "names a block"),
        ("fields.again = { di = 0x00010000, bytes = 4 }", "another field has 00010000"),
        ("fields_1997.own = { di = 0x00010000, bytes = 4 }", "65535"),
        ("fields.electricity.tariff = 1", "would read no total"),
        ("fields.heat = { di = 1, bytes = 4 }", "unit"),
        ("commands.clear = { about = 'Clear', control = 0x1A }", "procedure"),
        ("commands.set-clock.control = 0x1C", "control"),
        ("commands.odd = { about = 'Odd', procedure = 'broadcast-time', data = '00' }", "one time of six bytes"),
    ] {
        let mistakes = profile_mistakes(&format!("[dlt645]\n{text}"));
        assert!(mistakes.contains(expected), "{text}: {mistakes}");
    }
}
