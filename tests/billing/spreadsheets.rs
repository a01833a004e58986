//! Reports as Excel gets them, and workbooks as people hand them in.

use calamine::{Data, Reader, Xlsx, open_workbook};
use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook, Worksheet};

use super::*;

const NAMES: [&str; 3] = ["101室", "=1+1", "a;=2,\"b\""];

fn awkward_site() -> Site {
    let site =
        Site::new(&bus(&NAMES).replacen("building = '1'", "building = '@SUM(A1)', meter = '1-2', '=x' = 'y'", 1));
    let file = "meter,serial,read_at,heat_kwh\n101室,00123456,2026-01-01 08:30:15,100.10\n101室,,2026-02-01,112.44\n";
    import(&site, file, &[]).expect(0);
    site
}

#[test]
fn csv_has_a_byte_order_mark_and_guards_that_import_takes_off() {
    let site = awkward_site();
    let text = site.cli(&["report", "--month", "2026-01", "--format", "CSV"]).expect(0).out;
    let lines: Vec<&str> = text.split("\r\n").collect();
    assert!(lines[0].starts_with("\u{feff}site,meter,'=x,building,label_meter,month,heat_kwh,"), "{text}");
    assert!(lines[1].starts_with("test,101室,y,'@SUM(A1),'1-2,2026-01,12.34,0.044424,,,,good,'00123456,"), "{text}");
    assert!(text.split([',', ';', '\n']).all(|cell| !cell.trim_start_matches('"').starts_with(['=', '@'])), "{text}");

    let mut file = csv::Writer::from_writer(b"meter,read_at,heat_kwh\n".to_vec());
    for row in csv::Reader::from_reader(text.as_bytes()).records() {
        file.write_record([&row.unwrap()[1], "2026-03-01", "200"]).unwrap();
    }
    import(&site, file.into_inner().unwrap(), &[]).expect(0);
    assert_eq!(site.sql("SELECT meter FROM readings WHERE heat_kwh = 200 ORDER BY meter"), NAMES);
    says(site.cli(&["report", "--month", "2026-01", "--format", "csv", "--decimal-comma"]), 0, &[";12,34;0,044424;"]);
}

#[test]
fn a_workbook_has_numbers_dates_marked_rows_and_no_formula() {
    let site = awkward_site();
    site.cli(&["report", "--month", "2026-01", "--output", "out.xlsx"]).expect(0);
    let mut workbook: Xlsx<_> = open_workbook(site.path("out.xlsx")).unwrap();
    assert!(workbook.worksheet_formula("2026-01").unwrap().is_empty());
    let sheet = workbook.worksheet_range("2026-01").unwrap();
    let cell =
        |row: usize, name: &str| &sheet[(row, sheet.headers().unwrap().iter().position(|each| each == name).unwrap())];
    assert_eq!(*cell(1, "heat_kwh"), Data::Float(12.34));
    assert_eq!([cell(1, "serial"), cell(2, "meter")], [&Data::from("00123456"), &Data::from("=1+1")]);
    let Data::DateTime(opening) = cell(1, "opening_at") else { panic!("{sheet:?}") };
    assert_eq!(opening.to_ymd_hms_milli(), (2026, 1, 1, 8, 30, 15, 0));
    let styles = workbook.worksheet_style("2026-01").unwrap();
    let fill = |row: u32| styles.get((row, 1)).unwrap().fill.clone();
    assert!(fill(1) != fill(2) && fill(2) == fill(3));
}

/// A workbook with a cover sheet, and a sheet with a title and a header that `fill` goes on with from row 4.
fn workbook(fill: impl Fn(&mut Worksheet)) -> Workbook {
    let mut workbook = Workbook::new();
    workbook.add_worksheet().write(0, 0, "封面").unwrap();
    let sheet = workbook.add_worksheet();
    sheet
        .write(0, 0, "Round of January")
        .unwrap()
        .write_row(2, 1, ["Meter", "Serial", "Date", "Time", "Heat (kWh)"])
        .unwrap();
    fill(sheet);
    workbook
}

#[test]
fn a_workbooks_numbers_and_dates_are_imported_as_they_are_shown() {
    let site = Site::new(&bus(&["101"]));
    let shown = |format: &str| Format::new().set_num_format(format);
    let mut file = workbook(|sheet| {
        for (row, day) in [(3, 1), (4, 2), (6, 3)] {
            sheet.write(row, 1, 101).unwrap().write_with_format(row, 2, 123_456, &shown("00000000")).unwrap();
            sheet
                .write_with_format(row, 3, ExcelDateTime::from_ymd(2026, 1, day).unwrap(), &shown("dd/mm/yy"))
                .unwrap();
            sheet.write_with_format(row, 4, 8.5 / 24.0 - 1e-8, &shown("hh:mm")).unwrap();
        }
        sheet.write(3, 5, 0.1 + 0.2).unwrap().write_with_format(4, 5, 1.1, &shown("#,##0.00")).unwrap();
        sheet.write(6, 5, Formula::new("=F5+0.134").set_result("1.234")).unwrap().write(6, 7, "a remark").unwrap();
    });
    import(&site, file.save_to_buffer().unwrap(), &["--decimal-mark", "comma"]).expect(0);
    let rows =
        site.sql("SELECT serial, local_time, exact FROM readings JOIN reading_values ON reading_id = id ORDER BY 2");
    let expected = ["01 08:30:00|0.3", "02 08:30:00|1.10", "03 08:30:00|1.234"];
    assert_eq!(rows, expected.map(|rest| format!("00123456|2026-01-{rest}")));
}

#[test]
fn a_workbook_that_leaves_doubt_is_refused() {
    let site = Site::new(&bus(&["p"]));
    let mut file = workbook(|sheet| {
        sheet.write_row(3, 1, ["p", "", "2026-01-01"]).unwrap().write(3, 5, Formula::new("=1+1")).unwrap();
        sheet.write(4, 1, "p").unwrap().write(4, 3, 46023).unwrap().write(4, 5, 5).unwrap();
    });
    let bytes = file.save_to_buffer().unwrap();
    says(import(&site, &bytes, &[]), 2, &[":4: error: a formula", ":5: error: 46023 is a spreadsheet's number"]);
    says(import(&site, &bytes[..bytes.len() / 2], &[]), 2, &["cannot be read as a workbook"]);
    let mut huge = bytes.clone();
    let entry = huge.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    huge[entry + 27] = 0x50;
    says(import(&site, huge, &[]), 2, &["limit of 1024 MiB"]);

    let second = file.add_worksheet().set_name("Feb").unwrap();
    second.write_row_matrix(0, 0, [["meter", "read_at", "heat_kwh"], ["p", "2026-02-01", "7"]]).unwrap();
    let bytes = file.save_to_buffer().unwrap();
    says(import(&site, &bytes, &[]), 2, &["\"Feb\"", "--sheet"]);
    says(import(&site, &bytes, &["--sheet", "Feb"]), 0, &["Imported 1 reading"]);
}

#[test]
fn a_workbooks_time_column_may_say_24_00_but_no_plain_number() {
    let site = Site::new(&bus(&["p"]));
    let file = |time: f64, format: &str| {
        let mut workbook = Workbook::new();
        let sheet = workbook.add_worksheet();
        sheet.write_row_matrix(0, 0, [["meter", "date", "heat_kwh", "time"], ["p", "2026-01-31", "1", ""]]).unwrap();
        sheet.write_with_format(1, 3, time, &Format::new().set_num_format(format)).unwrap();
        workbook.save_to_buffer().unwrap()
    };
    says(import(&site, file(8.3, "General"), &[]), 2, &["the time is the number 8.3"]);
    import(&site, file(1.0, "[h]:mm:ss"), &[]).expect(0);
    assert_eq!(site.sql("SELECT local_time FROM readings"), ["2026-02-01 00:00:00"]);
}
