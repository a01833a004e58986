//! A profile must not be able to take readings out of billing, or to have its events deleted.

use super::assert_findings;
use crate::inventory::Inventory;

/// Each place in which a profile names a flag.
const FLAGS: [&str; 7] = [
    "cjt188.status.'NAME' = 0x8000",
    "cjt188.status.'NAME' = { mask = 0xC000, is = 0x8000 }",
    "dlt645.fields.status.flags.'NAME' = 0x8000",
    "hart.status.'NAME' = 0x8000",
    "modbus.fields.status = { register = 1, type = 'u16', flags = { 'NAME' = 1 } }",
    "huizhong.requests.billing.fields.diagnostic.codes.9 = 'NAME'\nextends = 'scl61d'",
    "huizhong.requests.billing.fields.diagnostic.codes.9 = ['leak', 'NAME']\nextends = 'scl61d'",
];

/// Each place in which a profile names a kind of event.
const EVENT_KINDS: [&str; 5] = [
    "cjt188.commands.'NAME' = { about = 'x', control = 4 }",
    "mbus.commands.'NAME' = { about = 'x', data = '50' }",
    "hart.commands.'NAME' = { about = 'x', number = 200 }",
    "modbus.commands.'NAME' = { about = 'x', register = 1, data = '0001' }\nmodbus.fields.x = { register = 1, type = 'u16' }",
    "modbus.archives.'NAME' = { period = 'event', register = 9, pointer = 8, blocks = 2, size = 2, date = 'YY MM DD' }\n\
     modbus.fields.x = { register = 1, type = 'u16' }",
];

fn errors(profile: &str, name: &str) -> Vec<String> {
    let findings = Inventory::beside(&[("a.toml", &profile.replace("NAME", name))], "").err().unwrap_or_default();
    findings.into_iter().filter(|finding| finding.contains(": error: ")).collect()
}

#[track_caller]
fn assert_refused(profiles: &[&str], names: &[&str], reason: &str) {
    for profile in profiles {
        for name in names {
            let found = errors(profile, name);
            assert_findings(&found, &[("profiles/a.toml:1: error", &format!("{name:?} cannot name"))]);
            assert!(found[0].contains(reason), "{found:?}");
        }
    }
}

#[track_caller]
fn assert_allowed(profiles: &[&str], names: &[&str]) {
    for profile in profiles {
        for name in names {
            assert_findings(&errors(profile, name), &[]);
        }
    }
}

#[test]
fn a_flag_cannot_be_one_that_takes_a_reading_out_of_billing() {
    assert_refused(&FLAGS, &["void", "clock_unsure", "VOID", " Clock_Unsure\t"], "out of billing; choose another name");
}

#[test]
fn a_flag_cannot_hide_another_behind_a_comma() {
    assert_refused(&FLAGS, &["leak,void", "leak,"], "name each flag by itself");
}

#[test]
fn a_flag_may_have_a_reserved_word_inside_its_name() {
    assert_allowed(&FLAGS, &["avoid", "clock_unsure_info", "meter_void"]);
}

#[test]
fn a_command_or_archive_cannot_be_named_after_events_that_get_deleted() {
    assert_refused(&EVENT_KINDS, &["undecodable", "refused", "damaged", " Refused "], "deletes old events");
    assert_allowed(&EVENT_KINDS, &["refused-login"]);
}
