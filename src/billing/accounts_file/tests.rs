use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};

use super::*;
use crate::billing::times::DateOrder;

/// The rows, or the findings.
fn outcome(file: impl AsRef<[u8]>, options: &FileOptions) -> Result<Vec<String>, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("in");
    std::fs::write(&path, file).unwrap();
    let shown = |AccountRow { site, meter, account, from, .. }| {
        format!("{}|{meter}|{}|{from}", site.unwrap_or_default(), account.unwrap_or("nobody".into()))
    };
    match read(&path, options) {
        Ok((rows, _)) => Ok(rows.into_iter().map(shown).collect()),
        Err(findings) => Err(findings.iter().map(|finding| format!("{finding}\n")).collect()),
    }
}

fn mapped(mappings: &[&str]) -> FileOptions {
    FileOptions { columns: mappings.iter().map(|text| text.parse().unwrap()).collect(), ..FileOptions::default() }
}

const EXPECTED: [&str; 2] = ["|101室|004711|2025-06-01", "|101室|nobody|2026-01-16"];

#[test]
fn every_way_of_saving_gives_the_same_rows() {
    let clean = "meter,account,from\n101室,004711,2025-06-01\n101室,-,2026-01-16\n";
    let german = "Mieterliste\r\n\r\nWohnung;Mieter;Kunden-Nr.;Gültig ab\r\n101室;Müller;'004711;01.06.2025\r\n101室;;'-;16.01.2026";
    let files: [Vec<u8>; 5] = [
        clean.into(),
        format!("{clean}# joined\n{clean}").into(),
        format!("\u{feff}{german}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        encoding_rs::GBK
            .encode("房号,户号,入住日期\n101室,004711,2025年6月1日\n101室,－,2026/1/16 0:00\n合计,2,")
            .0
            .into(),
        "From\tMeter\tAccount\n6/1/2025\t101室\t=\"004711\"\n1/16/2026\t101室\t-".into(),
    ];
    for file in files {
        assert_eq!(outcome(&file, &mapped(&[])).unwrap(), EXPECTED, "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn a_workbook_keeps_the_zeros_that_it_shows() {
    let mut workbook = Workbook::new();
    workbook.add_worksheet().write_row(0, 0, ["meter", "account"]).unwrap();
    let shown = |format: &str| Format::new().set_num_format(format);
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, ["meter", "account", "from"]).unwrap();
    sheet.write(1, 0, "101室").unwrap().write_with_format(1, 1, 4711, &shown("000000")).unwrap();
    sheet.write_with_format(1, 2, ExcelDateTime::from_ymd(2025, 6, 1).unwrap(), &shown("dd/mm/yy")).unwrap();
    sheet.write_row(2, 0, ["101室", "-", "2026-01-16"]).unwrap();
    assert_eq!(outcome(workbook.save_to_buffer().unwrap(), &mapped(&[])).unwrap(), EXPECTED);

    workbook.worksheet_from_index(1).unwrap().write(2, 1, 1_234_567_890_123_456_789_f64).unwrap();
    assert!(outcome(workbook.save_to_buffer().unwrap(), &mapped(&[])).unwrap_err().contains("lost digits"));
}

#[test]
fn options_name_the_columns_and_the_order_of_dates() {
    let file = "Haus;Lage;Wer;Wann\nnorth;p;A-1;03/04/2025";
    let mut options = mapped(&["haus=site", "Lage=meter", "Wer=account", "Wann=from"]);
    assert!(outcome(file, &mapped(&[])).unwrap_err().contains("--column"));
    assert!(outcome(file, &options).unwrap_err().contains("--date-order"));
    options.date_order = Some(DateOrder::Mdy);
    assert_eq!(outcome(file, &options).unwrap(), ["north|p|A-1|2025-03-04"]);
    assert!(outcome(file, &mapped(&["Wer=heat_kwh"])).unwrap_err().contains("unknown name"));
}

#[test]
fn a_bad_row_is_named() {
    for (row, message) in [
        ("p,,2026-01-02", "names no account"),
        ("p,NULL,2026-01-02", "names no account"),
        ("p,#N/A,2026-01-02", "spreadsheet's error"),
        (",A,2026-01-02", "names no meter"),
        ("p,1.23457E+11,2026-01-02", "lost digits"),
        ("p,Smith, Jo,2026-01-02", "more cells"),
        ("p,A,", "is not a day"),
        ("p,A,46023", "format the column as dates"),
        ("p,A,2026-01-02 08:30", "has a time"),
        ("p,A,2926-01-02", "is not between"),
        ("p,B,2026-01-01", "row 2 gives \"p\" another account"),
        ("p,\"B,2026-01-02\np,C,2026-01-03", "quotation mark"),
    ] {
        let told = outcome(format!("meter,account,from\np,A,2026-01-01\n{row}\n"), &mapped(&[])).unwrap_err();
        assert!(told.contains("in:3: error") && told.contains(message), "{told}");
    }
    assert!(outcome("meter,account\np,A", &mapped(&[])).unwrap_err().contains("no column \"from\""));
}
