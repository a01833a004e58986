//! Lists whose columns or cells could be taken for something else.

use rust_xlsxwriter::{Format, Workbook, Worksheet};

use super::*;

fn from_workbook(write: impl FnOnce(&mut Worksheet)) -> Result<Scanned, String> {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, ["楼栋", "房号", "表号", "总线"]).unwrap();
    sheet.write_row(1, 0, ["1号楼", "101", "21100001", "b0"]).unwrap();
    write(sheet);
    paused(scan(&buses(&[BROAD]), workbook.save_to_buffer().unwrap(), &[]))
}

fn merge_down(sheet: &mut Worksheet, column: u16, text: &str) {
    sheet.merge_range(1, column, 2, column, text, &Format::new()).unwrap();
}

#[test]
fn the_cells_decide_between_columns_where_they_clearly_can() {
    for (header, row) in [
        ("Meter,Flat,Address", "21100001,101,12"),
        ("Serial No,Flat,Meter", "1,101,21100001"),
        ("S/N,Flat,Meter", "1,101,21100001"),
        ("Number,Name,Meter", "1,101,21100001"),
        ("Serial No.,Flat,Meter No.", "1,101,21100001"),
        ("Meter,Flat,Serial", "21100001,101,21100001"),
        ("房号,表号,地址", "101,21100001,10-2-1001"),
        ("ID,Flat,Serial", "90000007,101,21100001"),
        ("房号,表号,通讯地址", "101,21100001,11110021100001"),
        ("Name,Flat,Serial", "101,first floor,21100001"),
    ] {
        let scanned = unattached(&[BROAD], &format!("{header},bus\n{row},b0"));
        assert_eq!(scanned.unwrap().meters(), ["b0 101 11110021100001"], "{header}");
    }
}

#[test]
fn columns_that_the_cells_leave_open_are_asked_for() {
    let modbus = "profile = 'tuf2000'";
    for (keys, header, row, advice) in [
        (BROAD, "Name,Flat,Serial", "Smith,101,21100001", "--column 'Flat=name' or --column 'Name=name'"),
        (BROAD, "Meter,Flat,Serial", "1,101,21100001", "--column 'Flat=name' or --column 'Meter=name'"),
        (BROAD, "房号,表号,表地址", "101,21100001,99900001", "--column '表号=number' or --column '表地址=number'"),
        (BROAD, "Meter,Flat,Serial", "100101,101,1234", "--column 'Serial=number'"),
        (BROAD, "房号,表号,新表号", "101,21100001,21100009", "--column '新表号=number'"),
        (BROAD, "S/N,Flat,ID", "1,101,21100001", "--column 'ID=number'"),
        (modbus, "Serial No,Flat,Meter", "1,101,17", "--column 'Meter=number'"),
        (BROAD, "S/N,Flat,Plate", "1,101,21100001", "1 is too short for meterd to assume that it means 00000001"),
        (BROAD, "Meter,Address", "21100001,12", "12 is too short"),
        (MBUS, "Flat,Serial", "70000001,10101", "10101 is too short"),
    ] {
        assert_has(&unattached(&[keys], &format!("{header},bus\n{row},b0")).err().unwrap(), &[advice]);
    }
    assert_eq!(unattached(&[MBUS], "name,number,bus\na,00000012,b0").unwrap().meters(), ["b0 a 00000012"]);
}

#[test]
fn a_main_meter_named_total_is_kept_and_a_sum_is_not() {
    let rows = "a,21100001,b0\nb,21100002,b0\n小计,42200003,\n合计,21100003,b0\nSum,3,\nTotal,,";
    let scanned = unattached(&[BROAD], &format!("name,number,bus\n{rows}")).unwrap();
    assert_eq!(scanned.meters(), ["b0 a 11110021100001", "b0 b 11110021100002", "b0 合计 11110021100003"]);
    assert_has(&scanned.messages, &["\"小计\", with 42200003, is skipped", "\"Sum\", with 3, is skipped"]);
    let scanned = unattached(&["profile = 'tuf2000'"], "name,address,bus\na,1,b0\nTotal,2,b0").unwrap();
    assert_eq!(scanned.meters(), ["b0 a 1", "b0 Total 2"]);
}

#[test]
fn gbk_that_is_sound_utf8_too_is_recognised_or_warned_of() {
    let gbk = |name: &str| encoding_rs::GBK.encode(name).0.into_owned();
    for (written, name, warning) in [
        (gbk("1楼101"), "1楼101", "read as GBK"),
        (gbk("一楼A"), "一楼A", "read as GBK"),
        (gbk("3院1"), "3Ժ1", "not as GBK, \"3院1"),
        ("Müller 5m²".into(), "Müller 5m²", ""),
        ("Кв 1".into(), "Кв 1", ""),
        ("1楼¥".into(), "1楼¥", ""),
    ] {
        let list = [b"name,number,bus\n", &written[..], b",21100001,b0"].concat();
        let scanned = paused(scan(&buses(&[BROAD]), list, &[])).unwrap();
        assert_eq!(scanned.meters(), [format!("b0 {name} 11110021100001")]);
        assert_has(&scanned.messages, &[warning]);
        assert_eq!(scanned.messages.is_empty(), warning.is_empty(), "{name}");
    }
}

#[test]
fn a_merged_label_or_bus_holds_for_each_of_its_rows_and_no_other() {
    let scanned = from_workbook(|sheet| {
        merge_down(sheet, 0, "1号楼");
        merge_down(sheet, 3, "b0");
        sheet.write_row(2, 1, ["102", "21100002"]).unwrap();
        sheet.write_row(3, 1, ["103", "21100003", "b0"]).unwrap();
    });
    let Scanned { outcome, probes, .. } = scanned.unwrap();
    assert_eq!((outcome.added, outcome.text.matches("1号楼").count(), probes), (3, 2, 0));
}

#[test]
fn a_merged_name_is_refused_for_two_meters_and_taken_for_one() {
    let two = from_workbook(|sheet| {
        merge_down(sheet, 1, "101");
        sheet.write_row(2, 2, ["21100002", "b0"]).unwrap();
    });
    assert_has(&two.err().unwrap(), &["list:3: error: row 2 has the name \"101\" too"]);
    let one = from_workbook(|sheet| {
        merge_down(sheet, 1, "101");
        merge_down(sheet, 2, "21100001");
        sheet.write(2, 0, "rear wing").unwrap();
    });
    assert_eq!(one.unwrap().meters(), ["b0 101 11110021100001"]);
}

#[test]
fn a_name_or_a_number_that_became_a_date_is_refused() {
    for (column, what) in [(1, "name"), (2, "number")] {
        let refused = from_workbook(|sheet| {
            sheet.write_with_format(1, column, 46023, &Format::new().set_num_format("m-d")).unwrap();
        });
        assert_has(&refused.err().unwrap(), &[&format!("the {what} \"2026-01-01\" is a date")]);
    }
    assert_has(&unattached(&[BROAD], "name,number\n1月1日,21100001").err().unwrap(), &["is a date"]);
}
