//! Which records fill the columns, tried on M-Bus telegrams and inventories as a user would write them.

use crate::document::hex;
use crate::inventory::{Interpreted, Inventory, Profiles};
use crate::reading::{Counter, Readout, Records};

const GAS: u8 = 0x03;
const ELECTRICITY: u8 = 0x02;
const HEAT: u8 = 0x04;
const WATER: u8 = 0x07;
const HEAT_AND_COOLING: u8 = 0x0D;

/// A telegram. Each record is its DIF and VIF with their extensions, then `=` and a 32-bit number.
fn telegram(maker: &str, version: u8, medium: u8, records: &[&str]) -> Vec<u8> {
    let code = maker.bytes().fold(0_u16, |code, letter| code << 5 | u16::from(letter - b'@'));
    let mut body = [&[0x08, 0x01, 0x72, 0x78, 0x56, 0x34, 0x12][..], &code.to_le_bytes()].concat();
    body.extend([version, medium, 1, 0, 0, 0]);
    for record in records {
        let (head, number) = record.split_once('=').map_or((*record, None), |(head, number)| (head, Some(number)));
        body.extend(hex::parse(head).unwrap());
        body.extend(number.iter().flat_map(|number| number.parse::<i32>().unwrap().to_le_bytes()));
    }
    let length = body.len() as u8;
    let sum = body.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
    [&[0x68, length, length, 0x68][..], &body, &[sum, 0x16]].concat()
}

/// An M-Bus meter, with further lines of the inventory and files in `profiles/`.
struct Listed(Inventory);

impl Listed {
    fn text(lines: &str) -> String {
        format!(
            "[[bus]]\nname = 'b'\nport = '/dev/b'\nprotocol = 'mbus'\n[[bus.meter]]\nname = 'm'\naddress = 1\n{lines}"
        )
    }

    fn new(lines: &str) -> Self {
        Self::beside(&[], lines)
    }

    fn beside(profiles: &[(&str, &str)], lines: &str) -> Self {
        Self(Inventory::beside(profiles, &Self::text(lines)).unwrap().0)
    }

    fn device(&self, frame: &[u8]) -> Interpreted {
        let decoded = Profiles::built_in().explain(frame, None).unwrap().readout.unwrap().unwrap();
        self.0.buses[0].meters[0].interpret(decoded.readout)
    }

    fn points(&self, frame: &[u8]) -> Vec<Readout> {
        self.0.buses[0].meters[0].readouts(self.device(frame))
    }

    /// These columns of each point, with spaces between the points.
    fn cells(&self, frame: &[u8], columns: &str) -> String {
        self.points(frame).iter().map(|readout| readout.cells(columns)).collect::<Vec<_>>().join(" ")
    }

    fn remarks(&self, frame: &[u8]) -> Vec<String> {
        self.0.buses[0].meters[0].remarks(&self.device(frame))
    }
}

fn unknown_model(medium: u8, records: &[&str]) -> Vec<u8> {
    telegram("XYZ", 1, medium, records)
}

fn total(medium: u8, records: &[&str]) -> String {
    let cells =
        Listed::new("").cells(&unknown_model(medium, records), "heat_kwh cooling_kwh electricity_kwh volume_m3");
    cells.trim_matches('|').to_owned()
}

#[test]
fn the_general_rules_find_a_total_that_is_not_plain() {
    assert_eq!(total(HEAT, &["04 86 3B=700", "44 86 3B=600"]), "700");
    assert_eq!(total(ELECTRICITY, &["04 86 3C=5", "04 86 3B=700"]), "700");
    assert_eq!(total(ELECTRICITY, &["84 10 06=700", "84 20 05=305", "84 11 06=9", "84 50 06=8"]), "730.5");
    assert_eq!(total(ELECTRICITY, &["84 10 86 3B=700", "84 10 86 3C=9", "84 20 86 3B=30"]), "730");
    assert_eq!(total(GAS, &["04 93 3A=1500"]), "1.5");
    assert_eq!(total(GAS, &["04 93 3E=1400"]), "1.4");
}

#[test]
fn a_plain_total_comes_before_any_general_rule() {
    assert_eq!(total(HEAT, &["04 86 3B=700", "04 06=650"]), "650");
    assert_eq!(total(ELECTRICITY, &["84 10 06=700", "84 20 06=30", "04 06=731"]), "731");
    assert_eq!(total(GAS, &["04 93 3A=1500", "04 13=1400"]), "1.4");
}

#[test]
fn what_the_standard_leaves_open_is_not_guessed() {
    for (why, medium, records) in [
        ("a heat meter's tariffs may be anything", HEAT, &["84 10 06=700", "84 20 06=30"][..]),
        ("either gas volume may be billed", GAS, &["04 93 3A=1500", "04 93 3E=1400"]),
        ("tariff 2 is missing", ELECTRICITY, &["84 10 06=700", "84 30 06=30"]),
        ("tariff 1 is there twice", ELECTRICITY, &["84 10 06=700", "84 10 06=12"]),
        ("more telegrams follow", ELECTRICITY, &["84 10 06=700", "1F"]),
        ("a tariff is invalid", ELECTRICITY, &["84 10 06=700", "8C 20 06 FF FF FF FF"]),
        ("it is the export", ELECTRICITY, &["04 86 3C=700"]),
        ("it is a subunit's", ELECTRICITY, &["84 50 06=700"]),
        ("it is a past value", WATER, &["44 13=700"]),
    ] {
        assert_eq!(total(medium, records), "", "{why}");
    }
}

#[test]
fn a_profile_applies_by_itself_to_its_own_model_only() {
    let records = ["04 06=700", "84 10 06=30"];
    let cooling =
        |maker, version, medium| Listed::new("").cells(&telegram(maker, version, medium, &records), "cooling_kwh");
    assert_eq!(cooling("ZRI", 0x88, HEAT_AND_COOLING), "30");
    assert_eq!(cooling("EFE", 0x55, HEAT_AND_COOLING), "30");
    assert_eq!(cooling("ZRI", 0x87, HEAT_AND_COOLING), "");
    assert_eq!(cooling("ZRI", 0x88, HEAT), "");
    assert_eq!(cooling("XYZ", 0x88, HEAT_AND_COOLING), "");
}

#[test]
fn a_users_profile_overrules_a_built_in_one_and_the_inventory_overrules_both() {
    let frame = telegram("ZRI", 0x88, HEAT_AND_COOLING, &["04 06=700", "84 10 06=30", "84 20 06=4", "84 30 06=1"]);
    let own =
        [("own.toml", "[mbus]\napplies_to = [{ maker = 'ZRI', medium = 0x0D }]\ntotals.cooling = { tariff = 2 }")];
    for (lines, cooling) in [
        ("", "4"),
        ("profile = 'zenner-c5'", "30"),
        ("totals = { cooling = { tariff = 3 } }", "1"),
        ("totals = { cooling = false }", ""),
    ] {
        assert_eq!(
            Listed::beside(&own, lines).cells(&frame, "heat_kwh cooling_kwh"),
            format!("700|{cooling}"),
            "{lines}"
        );
    }
}

#[test]
fn a_rule_picks_by_each_of_its_keys() {
    let records =
        ["04 06=1", "04 06=2", "44 06=3", "84 10 06=4", "84 20 06=5", "84 40 06=6", "04 86 3C=7", "04 FF 21=80"];
    for (rule, heat) in [
        ("{}", "1"),
        ("{ order = 2 }", "2"),
        ("{ order = 3 }", ""),
        ("{ storage = 1 }", "3"),
        ("{ tariff = [1, 2] }", "9"),
        ("{ tariff = [1, 2, 3] }", ""),
        ("[{}, { subunit = 1 }]", "7"),
        ("{ qualifier = 'export' }", "7"),
        ("{ vif = 'FF 21', unit = 'MWh', scale = 0.001 }", "80"),
        ("{ tariff = 1, scale = 10 }", "40"),
    ] {
        let listed = Listed::new(&format!("totals.heat = {rule}"));
        assert_eq!(listed.cells(&unknown_model(HEAT, &records), "heat_kwh"), heat, "{rule}");
    }
}

#[test]
fn a_profile_names_and_excuses_status_bits() {
    let mut frame = unknown_model(WATER, &["04 13=1"]);
    let last = frame.len() - 2;
    frame[16] = 0x27;
    frame[last] = frame[last].wrapping_add(0x27);
    let flags = |keys: &str| {
        let profile = format!("[mbus]\napplies_to = [{{ maker = 'XYZ', medium = 7 }}]\n{keys}");
        Listed::beside(&[("own.toml", &profile)], "").points(&frame)[0].flags.to_string()
    };
    assert_eq!(flags("excused_status = 0x23"), "battery_low");
    assert_eq!(flags("excused_status = 0x04\nstatus = { leak = 0x23 }"), "leak");
}

#[test]
fn the_line_that_the_advice_offers_gives_a_total() {
    for (medium, records, column, expected) in [
        (HEAT, &["84 10 06=700", "C4 10 06=600"][..], "heat_kwh", "700"),
        (WATER, &["44 13=700"], "volume_m3", "0.7"),
        (WATER, &["04 93 3B=700", "04 93 3C=2"], "volume_m3", "0.7"),
        (WATER, &["04 FD 3A=700"], "volume_m3", "700"),
        (GAS, &["04 93 3A=1500", "04 93 3E=1400"], "volume_m3", "1.5"),
        (ELECTRICITY, &["84 50 06=700", "84 60 06=30"], "electricity_kwh", "730"),
    ] {
        let frame = unknown_model(medium, records);
        let remark = Listed::new("").remarks(&frame).remove(0);
        assert!(remark.starts_with("no_total"), "{remark}");
        let mended = Listed::new(remark.split_once("a line such as ").unwrap().1);
        assert_eq!((&*mended.cells(&frame, column), mended.remarks(&frame)), (expected, vec![]), "{remark}");
    }
}

#[test]
fn a_device_without_any_counter_has_no_finding_unless_its_medium_is_billed() {
    const ROOM_SENSOR: u8 = 0x1B;
    assert_eq!(Listed::new("").remarks(&unknown_model(ROOM_SENSOR, &["04 65=2100"])), [""; 0]);
    assert!(Listed::new("").remarks(&unknown_model(HEAT, &["04 65=2100"]))[0].contains("sends no record"));
}

const PULSE_INPUTS: [&str; 5] = ["04 06=700", "04 13=9000", "04 2E=3", "84 40 13=1500", "84 80 40 13=2500"];
const HOT_WATER: &str = "[[bus.meter.channel]]\nname = 'hot'\nsubunit = 1\nmedium = 'hot-water'\n";

#[test]
fn a_channel_has_only_its_own_records_and_no_frames() {
    let frame = unknown_model(HEAT, &PULSE_INPUTS);
    let listed = Listed::new(HOT_WATER);
    assert_eq!(listed.cells(&frame, "heat_kwh volume_m3 power_kw"), "700|9|3 |1.5|");
    let points = listed.points(&frame);
    assert_eq!((points[0].frames.len(), points[1].frames.len()), (1, 0));
    assert_eq!((points[1].values.len(), &points[1].serial), (1, &points[0].serial));
}

#[test]
fn subunits_are_pointed_out_until_a_channel_bills_them() {
    let frame = unknown_model(HEAT, &PULSE_INPUTS);
    let unbilled =
        |lines| Listed::new(lines).remarks(&frame).iter().map(|text| text[..22].to_owned()).collect::<Vec<_>>();
    assert_eq!(unbilled(""), ["nobody bills subunit 1", "nobody bills subunit 2"]);
    assert_eq!(unbilled(HOT_WATER), ["nobody bills subunit 2"]);
    let absent = Listed::new(&HOT_WATER.replace("subunit = 1", "subunit = 3")).remarks(&frame);
    assert!(absent[2].starts_with("the channel \"hot\": no_total"), "{absent:?}");
}

#[test]
fn tariffs_and_the_export_go_through_their_meters_factor_and_a_subunit_does_not() {
    let frame = unknown_model(
        ELECTRICITY,
        &["84 10 06=700", "84 20 06=30", "04 86 3C=5", "04 2E=2", "84 40 06=8", "84 80 40 06=9"],
    );
    let channel = |(name, keys)| format!("[[bus.meter.channel]]\nname = '{name}'\n{keys}\n");
    let channels = [
        ("night", "tariff = 2"),
        ("export", "qualifier = 'export'"),
        ("day", "tariff = 1\nfactor = 1"),
        ("pulses", "subunit = 1\nmedium = 'electricity'"),
        ("named", "totals.electricity = { subunit = 2 }"),
    ];
    let listed = Listed::new(&format!("factor = 40\n{}", channels.map(channel).concat()));
    assert_eq!(listed.cells(&frame, "electricity_kwh power_kw"), "29200|80 1200| 200| 700| 8| 9|");
}

#[test]
fn a_factor_leaves_temperatures_and_the_meters_digits_alone() {
    let frame = unknown_model(HEAT, &["0C 06 00 07 00 00", "04 3E=2", "04 5B=60"]);
    let plain = Listed::new("").points(&frame).remove(0);
    let scaled = Listed::new("factor = 2.5").points(&frame).remove(0);
    assert_eq!(scaled.cells("heat_kwh flow_m3h supply_c"), "1750|5|60");
    assert_eq!(scaled.values, plain.values);
    let [plain, scaled] = [plain, scaled].map(|readout| readout.total(Counter::Heat).unwrap().scale);
    assert_eq!(scaled.modulus, plain.modulus.map(|range| &range * &crate::reading::dec("2.5")));
    assert_eq!((&scaled.basis.records, scaled.basis.agrees_with(&plain.basis)), (&Records::Plain, false));
}

#[test]
fn mistakes_in_totals_and_channels_are_named() {
    let channel = |keys: &str| format!("[[bus.meter.channel]]\nname = 'c'\n{keys}\n");
    for (lines, message) in [
        ("totals = { coolng = {} }".to_owned(), "did you mean \"cooling\""),
        ("totals = { heat = 2 }".to_owned(), "name a record"),
        ("totals = { heat = { tarif = 2 } }".to_owned(), "did you mean \"tariff\""),
        ("totals = { heat = { tariff = [1, 1] } }".to_owned(), "billed twice"),
        ("totals = { heat = { vif = 'FF 21' } }".to_owned(), "add its unit"),
        ("totals = { heat = { vif = 'FF 21', unit = 'm3' } }".to_owned(), "unit"),
        ("totals.heat = [{ qualifier = 'import' }, { qualifier = 'forward' }]".to_owned(), "billed twice"),
        ("totals.heat = [{}, { tariff = 0 }]".to_owned(), "billed twice"),
        (channel("qualifier = 'export'") + &channel("qualifier = 'backward'").replace("'c'", "'d'"), "billed twice"),
        (channel("subunit = 1") + &channel("totals.volume = { subunit = 1 }").replace("'c'", "'d'"), "billed twice"),
        ("factor = 0".to_owned(), "above 0"),
        ("factor = -40".to_owned(), "above 0"),
        (channel(""), "would repeat its meter's own totals"),
        (channel("subunit = 1").replace("'c'", "'m'"), "\"m\""),
        (channel("subunit = 1") + &channel("subunit = 1").replace("'c'", "'d'"), "billed twice"),
        (channel("subunit = 1\naddress = 2"), "address"),
    ] {
        let errors = Inventory::beside(&[], &Listed::text(&lines)).err().unwrap_or_default();
        assert!(errors.len() == 1 && errors[0].contains(message), "{lines}: {errors:?}");
    }
}

#[test]
fn two_profiles_cannot_claim_one_model() {
    let profile = "[mbus]\napplies_to = [{ maker = 'XYZ', medium = 7 }]";
    let errors = Inventory::beside(&[("one.toml", profile), ("two.toml", profile)], &Listed::text("")).err();
    assert!(errors.as_ref().is_some_and(|errors| errors.concat().contains("maker XYZ, medium 0x07 too")), "{errors:?}");
}

#[test]
fn a_channel_that_repeats_a_total_of_its_meter_gets_a_warning() {
    let channel = "[[bus.meter.channel]]\nname = 'c'\ntotals.cooling = {}";
    let warnings = |lines: &str| Inventory::beside(&[], &Listed::text(&format!("{lines}\n{channel}"))).unwrap().1;
    assert!(warnings("").concat().contains("totals = { cooling = false }"));
    assert_eq!(warnings("totals = { cooling = false }"), [""; 0]);
}

#[test]
fn a_record_that_the_inventory_claims_is_not_also_its_profiles() {
    let frame = telegram("EFE", 0, HEAT_AND_COOLING, &["04 06=700"]);
    assert_eq!(Listed::new("totals.cooling = {}").cells(&frame, "heat_kwh cooling_kwh"), "|700");
}

#[test]
fn cooling_excuses_missing_heat_only_on_a_meter_that_counts_none() {
    let remarks = |lines, records| Listed::new(lines).remarks(&unknown_model(HEAT_AND_COOLING, records)).concat();
    assert_eq!(remarks("", &["04 86 3C=30"]), "");
    assert_eq!(remarks("totals.cooling = {}", &["04 06=30", "44 06=20"]), "");
    assert!(remarks("", &["0C 86 3B FF FF FF FF", "04 86 3C=30"]).contains("as invalid"));
    assert!(
        remarks("totals.cooling = { tariff = 2 }", &["84 10 06=700", "84 20 06=30"]).contains("heat = { tariff = 1 }")
    );
}

#[test]
fn no_line_is_offered_that_is_known_to_bill_a_part() {
    let invalid_tariff = unknown_model(ELECTRICITY, &["84 10 06=700", "8C 20 06 FF FF FF FF"]);
    let later_telegram = telegram("SEC", 0x15, ELECTRICITY, &["84 10 03=0"]);
    for frame in [invalid_tariff, later_telegram] {
        let remarks = Listed::new("").remarks(&frame).concat();
        assert!(remarks.starts_with("no_total") && !remarks.contains("totals ="), "{remarks}");
    }
}
