use super::{assert_findings, one_meter};
use crate::document::{Findings, hex};
use crate::inventory::{Inventory, Profiles};

const ANY_METER: &str = "protocol = 'mbus', address = 1";
/// 68.42 m3 by the standard.
const WATER: &str = "68 10 17 04 00 26 20 00 00 81 09 90 1F 01 42 68 00 00 00 00 BD 16";
/// 5 kWh from a heat meter.
const ENERGY: &str = "68 12 12 68 08 01 72 78 56 34 12 2D 4D 01 04 00 00 00 00 01 06 05 1A 16";

fn errors(files: &[(&str, &str)]) -> Vec<String> {
    let findings = Inventory::beside(files, "").err().unwrap_or_default();
    findings.into_iter().filter(|finding| finding.contains(": error: ")).collect()
}

fn loaded(files: &[(&str, &str)]) -> Profiles {
    let (folder, findings) = (tempfile::tempdir().unwrap(), Findings::default());
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    let profiles = Profiles::load(Some(folder.path()), &findings);
    findings.conclude(Some(profiles)).unwrap().0
}

#[test]
fn every_built_in_profile_carries_samples_and_gives_their_values() {
    let findings = Findings::default();
    Profiles::check_built_in(&findings);
    let (Ok(((), found)) | Err(((), found))) = findings.conclude(Some(())).map_err(|found| ((), found));
    assert_findings(&Vec::from_iter(found.iter().map(ToString::to_string)), &[]);
    assert_findings(&Inventory::beside(&[], &one_meter(ANY_METER)).unwrap().1, &[]);
}

#[test]
fn a_built_in_profile_is_read_only_once_it_is_asked_for() {
    let profiles = loaded(&[]);
    assert!(profiles.get("sdm630", &crate::protocol::modbus::Modbus).unwrap().is_some());
    assert_eq!(["sdm630", "sdm120", "v51", "engelmann"].map(|name| profiles.is_read(name)), [true, false, false, true]);
}

#[test]
fn an_extension_changes_one_thing_and_inherits_the_rest() {
    let profiles = loaded(&[
        ("litres.toml", "extends = 'zy'\ncjt188.layouts.short_water.fields.volume.decimals = 3"),
        ("Other.TOML", "extends = 'Litres'\ncjt188.status.never = 0x8000"),
    ]);
    let volume = |profile| profiles.reading(&hex::parse(WATER).unwrap(), profile).unwrap().cells("volume_m3");
    assert_eq!(["zy", "litres", "other"].map(volume), ["68.42", "6.842", "6.842"]);
}

#[test]
fn a_file_may_extend_the_built_in_profile_that_it_hides() {
    let text = one_meter("protocol = 'modbus', profile = 'v51', address = 1, groups = 'tariffs'");
    let (site, warnings) = Inventory::beside(&[("v51.toml", "extends = 'v51'\nmodbus.baud = 4800")], &text).unwrap();
    assert_eq!(site.buses[0].meters[0].link.settings.baud, 4800);
    assert_findings(&warnings, &[("profiles/v51.toml:2: warning", "nothing proves this profile")]);
}

#[test]
fn a_pasted_frame_takes_the_profiles_medium_as_a_poll_does() {
    let profiles = loaded(&[("chiller.toml", "mbus.medium = 'cooling'")]);
    let energies =
        |profile| profiles.reading(&hex::parse(ENERGY).unwrap(), profile).unwrap().cells("heat_kwh cooling_kwh");
    assert_eq!(["standard", "chiller"].map(energies), ["5|", "|5"]);
}

#[test]
fn a_sample_that_does_not_hold_is_an_error() {
    let sample = |reply: &str, expect: &str| {
        errors(&[("a.toml", &format!("[[cjt188.samples]]\nreply = '{reply}'\nexpect = {{ {expect} }}"))])
    };
    assert_findings(&sample(WATER, "volume_m3 = '68.420', heat_kwh = ''"), &[]);
    assert_findings(&sample(WATER, "volume_m3 = '6.842'"), &[("profiles/a.toml:3", "gives \"68.42\"")]);
    assert_findings(&sample(WATER, "volum_m3 = '68.42'"), &[("profiles/a.toml:3", "did you mean \"volume_m3\"?")]);
    assert_findings(&sample(WATER, ""), &[("profiles/a.toml:3", "must expect something")]);
    assert_findings(&sample(&WATER.replace("BD", "BE"), "flags = ''"), &[("profiles/a.toml:1", "checksum")]);
}

#[test]
fn a_profiles_mistakes_have_their_file_line_and_advice() {
    let field = |keys: &str| format!("[modbus.fields]\nvolume = {{ {keys} }}");
    for (text, advice) in [
        ("\nextends = 'v52'".to_owned(), "did you mean \"v51\"?"),
        (
            "[modbus]\nfirst_register = 30001\nfields.v = { register = 30009, type = 'u16' }".to_owned(),
            "first_register = 1 and function = 4",
        ),
        (
            "[modbus]\nfirst_register = 400001\nfields.v = { register = 9, type = 'u16' }".to_owned(),
            "400009 is register = 9",
        ),
        ("[mbus]\nwakeup = 'zeros'".to_owned(), "did you mean \"wake_up\"?"),
        ("[cjt188.layouts.heat]\nlength = 0x2F".to_owned(), "take 46 bytes"),
        ("[cjt188.status]\n'Low Battery' = 4".to_owned(), "lower-case"),
        ("[cjt188.status]\nstuck = { mask = 1, is = 2 }".to_owned(), "outside the mask"),
        (field("register = 1, type = 'u32'"), "unit is missing"),
        (field("register = 1, type = 'u32', unit = 'kWh'"), "no unit of volume"),
        (field("register = 1, type = 'uint32', unit = 'm3'"), "did you mean"),
        (field("register = 1, type = 'text', registers = 2, unit = 'm3'"), "needs a number"),
        (field("register = 65535, type = 'u32', unit = 'm3'"), "past the last register"),
        (field("register = 1, type = 'u32', unit = 'm3', scale = 0"), "cannot be 0"),
        (field("register = 1, type = 'u32', unit = 'm3', scale_from = 'x'"), "[modbus.scales]"),
        (field("register = 1, type = 'u32', unit = 'm3', sacle = 0.1"), "did you mean \"scale\"?"),
        (field("register = 1, type = 'u32', unit = 'm3'") + "\n[modbus]\nnever_read = [2]", "never_read"),
        ("extends = 'v51'\nmodbus.scales.volume.formula = '10^-(n-3)'".to_owned(), "not a formula"),
    ] {
        assert_findings(&errors(&[("a.toml", &text)]), &[("profiles/a.toml:2: error", advice)]);
    }
}

#[test]
fn circles_and_empty_files_are_errors() {
    let found = errors(&[("a.toml", "extends = 'b'"), ("b.toml", "extends = 'a'"), ("c.toml", "")]);
    let expected = [("profiles/a.toml:1", "circle"), ("profiles/b.toml:1", "circle"), ("profiles/c.toml", "no meter")];
    assert_findings(&found, &expected);
}

#[test]
fn a_profile_that_notepad_named_txt_is_pointed_out() {
    let (_, warnings) = Inventory::beside(&[("a.toml.txt", ""), ("notes.md", "")], &one_meter(ANY_METER)).unwrap();
    assert_findings(&warnings, &[("profiles/a.toml.txt: warning", "take the .txt off")]);
}

#[test]
fn a_sample_takes_the_profiles_medium_as_a_poll_does() {
    let profile = format!("mbus.medium = 'cooling'\n[[mbus.samples]]\nreply = '{ENERGY}'\nexpect.cooling_kwh = 5");
    assert_findings(&errors(&[("chiller.toml", &profile)]), &[]);
}
