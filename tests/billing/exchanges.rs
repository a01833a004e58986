//! A row lists at most ten exchanges and ten serials, however many there were.

use calamine::{Reader, Xlsx, open_workbook};
use jiff::ToSpan;
use jiff::civil::date;

use super::*;

/// A site whose point `p` has these devices in turn in January 2026. Device n counts from 10 n to 10 n + 1 kWh, from
/// the start of the month's nth half hour until ten minutes later.
fn site_with_devices(serials: impl IntoIterator<Item = String>) -> Site {
    let mut file = "meter,serial,read_at,heat_kwh\n".to_owned();
    for (number, serial) in (0_i64..).zip(serials) {
        let start = date(2026, 1, 1).at(0, 0, 0, 0) + (30 * number).minutes();
        file += &format!("p,{serial},{start},{}\n", 10 * number);
        file += &format!("p,{serial},{},{}\n", start + 10.minutes(), 10 * number + 1);
    }
    let site = Site::new(&bus(&["p"]));
    import(&site, file, &[]).expect(0);
    site
}

fn numbered(count: usize) -> impl Iterator<Item = String> {
    (0..count).map(|number| format!("S{number}"))
}

fn json_row(site: &Site) -> Value {
    let rows = site.cli(&["report", "--month", "2026-01", "--format", "json"]).expect(0).out;
    serde_json::from_str::<Value>(&rows).unwrap()[0].take()
}

/// Each listed exchange as the old device's last total and the new one's first.
fn exchanges(row: &Value) -> Vec<String> {
    let heat = |device: &Value| device["heat_kwh"].as_str().unwrap().to_owned();
    let exchange = |each: &Value| format!("{}>{}", heat(&each["old"]), heat(&each["new"]));
    row["exchanges"].as_array().unwrap().iter().map(exchange).collect()
}

fn note(row: &Value) -> &str {
    row["note"].as_str().unwrap()
}

#[test]
fn ten_are_all_listed_and_of_eleven_the_sixth_is_left_out() {
    let ten_serials = json_row(&site_with_devices(numbered(10)));
    assert_eq!(ten_serials["serial"], "S0 → S1 → S2 → S3 → S4 → S5 → S6 → S7 → S8 → S9");
    assert!(note(&ten_serials).starts_with("S0 ended") && !note(&ten_serials).contains("in all"));

    let ten_exchanges = json_row(&site_with_devices(numbered(11)));
    assert_eq!(ten_exchanges["serial"], "S0 → S1 → S2 → S3 → S4 → … → S6 → S7 → S8 → S9 → S10");
    assert_eq!(
        ten_exchanges["serials"],
        serde_json::json!(["S0", "S1", "S2", "S3", "S4", "S6", "S7", "S8", "S9", "S10"])
    );
    assert!(
        note(&ten_exchanges).starts_with("11 serials in all, of which the first 5 and the last 5 are listed; S0 ended")
    );
    assert_eq!(exchanges(&ten_exchanges).join(" "), "1>10 11>20 21>30 31>40 41>50 51>60 61>70 71>80 81>90 91>100");

    let eleven_exchanges = json_row(&site_with_devices(numbered(12)));
    assert!(
        note(&eleven_exchanges).contains("; 11 exchanges in all, of which the first 5 and the last 5 are listed; ")
    );
    assert_eq!(exchanges(&eleven_exchanges).join(" "), "1>10 11>20 21>30 31>40 41>50 61>70 71>80 81>90 91>100 101>110");
    assert_eq!(eleven_exchanges["heat_kwh"], "12");
}

#[test]
fn a_flipping_serial_gives_a_short_row_in_every_format_with_the_amount_and_quality_of_the_view() {
    let site = site_with_devices(["A", "B"].into_iter().cycle().take(1400).map(str::to_owned));
    let row = json_row(&site);
    let view = site.sql("SELECT CAST(heat_kwh AS INTEGER), quality FROM monthly_consumption WHERE month = '2026-01'");
    assert_eq!(view, ["1400|exchange,open,crossed"]);
    assert_eq!([&row["heat_kwh"], &row["quality"], &row["serial"]], ["1400", "exchange,open,crossed", "A → B"]);
    assert_eq!(exchanges(&row)[3..7], ["31>40", "41>50", "13941>13950", "13951>13960"]);
    assert!(note(&row).starts_with("from 2026-01-01 to 2026-01-31 the device B answered in the place of"), "{row}");
    assert!(note(&row).contains("; 1399 exchanges in all, of which the first 5 and the last 5 are listed; A ended"));
    assert_eq!(note(&row).matches(" began ").count(), 10);

    for format in ["table", "csv", "json"] {
        let text = site.cli(&["report", "--month", "2026-01", "--format", format]).expect(0).out;
        assert!(text.contains(note(&row)) && text.len() < 8000, "{format}: {text}");
    }
    site.cli(&["report", "--month", "2026-01", "--output", "out.xlsx"]).expect(0);
    let mut workbook: Xlsx<_> = open_workbook(site.path("out.xlsx")).unwrap();
    let sheet = workbook.worksheet_range("2026-01").unwrap();
    assert!(sheet.used_cells().any(|(.., cell)| *cell == note(&row)));
}
