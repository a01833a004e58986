//! Commands, archives and options as a user's own files declare them.

use super::*;
use crate::Inventory;
use crate::document::hex;
use crate::testing::shanghai;

/// An inventory of one meter whose profile extends the V51's, or what is wrong with it.
fn with_profile(profile: &str, keys: &str) -> Result<(Inventory, String), String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("profiles")).unwrap();
    std::fs::write(folder.path().join("profiles/own.toml"), format!("extends = 'v51'\n{profile}")).unwrap();
    let text =
        format!("[[bus]]\nname = 'b'\nport = 'p'\nmeter = [{{ name = 'm', profile = 'own', address = 1, {keys} }}]");
    let shown = |findings: Vec<crate::Finding>| findings.iter().map(|finding| format!("{finding}\n")).collect();
    Inventory::parse(&text, &folder.path().join("meterd.toml"))
        .map(|(inventory, found)| (inventory, shown(found)))
        .map_err(shown)
}

#[test]
fn each_type_of_argument_has_its_bytes() {
    let now = "2026-01-15T00:07:45Z".parse::<jiff::Timestamp>().unwrap().to_zoned_datetime(shanghai());
    for (declared, typed, bytes) in [
        ("type = 'integer', bytes = 4", "0x01020304", "04 03 02 01"),
        ("type = 'integer', bytes = 4, order = 'high-first'", "258", "00 00 01 02"),
        ("type = 'float', order = 'low-word-first'", "361", "80 00 43 B4"),
        ("type = 'bcd', bytes = 2", "512", "12 05"),
        ("type = 'digits', bytes = 2, hex = true", "1a-2b", "2B 1A"),
        ("type = 'text', bytes = 4", "é1", "E9 31 00 00"),
        ("type = 'packed-text', bytes = 6", "tsf-v49c", "51 31 AD 5B 4E 43"),
        ("type = 'time', layout = 'day month year-1900'", "2026-12-31", "1F 0C 7E"),
        ("type = 'time', layout = 'hh mm'", "now", "08 08"),
    ] {
        let profile =
            format!("[mbus.commands.own]\nabout = 'x'\ndata = '51 {{it}} FF'\narguments.it = {{ {declared} }}");
        let (inventory, _) = with_profile(&profile, "protocol = 'mbus'").unwrap();
        let order = instruction(&format!("own {typed}")).invocation(&inventory.buses[0].meters[0], &now).unwrap();
        assert_eq!(hex::spaced(&order.data()), format!("51 {bytes} FF"), "{declared}");
    }
}

#[test]
fn mistakes_in_commands_and_archives_are_named() {
    for (profile, part) in [
        ("[mbus.commands.x]\nabout = 'x'\ndata = '51 {y}'", "there is no argument \"y\""),
        ("[mbus.commands.x]\nabout = 'x'", "give either control"),
        ("[mbus.commands.x]\nabout = 'x'\ndata = '50'\nto_selected = true", "that meter alone"),
        ("[mbus.commands.x]\nabout = 'x'\ndata = '50'\nprocedure = 'magic'", "\"magic\" is not known"),
        ("[mbus.commands.x]\nabout = 'x'\narguments.n = { type = 'integer', default = 256 }", "from 0 to 255"),
        ("[cjt188.commands.x]\nabout = 'x'\ncontrol = 4\ndata = '00*48'", "at most 47 bytes"),
        ("[cjt188.commands.x]\nabout = 'x'\ncontrol = 4\nsets_clock = true", "needs an argument of type \"time\""),
        ("[modbus.commands.x]\nabout = 'x'\nregister = 56\ndata = '00*4'", "never_write"),
        ("[modbus.commands.x]\nabout = 'x'\nregister = 1\ndata = '00'", "whole registers"),
        ("[modbus.archives.daily]\nblocks = 2000", "past the last register"),
        ("[modbus.archives.daily]\ndate = 'YY MM'", "YY MM DD among them"),
        ("[modbus.archives.daily]\ntotals.volum = 2", "did you mean \"volume\"?"),
        ("[modbus.archives.daily]\ntotals.volume = 31", "from 0 to 30"),
    ] {
        assert_has(with_profile(profile, "protocol = 'modbus'").err().expect(profile), part);
    }
}

#[test]
fn an_option_that_the_profile_cannot_serve_gets_a_warning() {
    let bare = "[modbus]\narchives = false\ncommands = false";
    let (_, warnings) = with_profile(bare, "protocol = 'modbus', backfill = true, correct_clock = '5m'").unwrap();
    ["backfill has no effect", "correct_clock has no effect"].iter().for_each(|part| assert_has(&warnings, part));
    assert_has(
        with_profile("", "protocol = 'modbus', correct_clock = true").err().unwrap(),
        "write the drift to allow",
    );
}
