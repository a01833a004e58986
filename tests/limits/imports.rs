//! CSV files and workbooks.

use std::fs::{self, File};
use std::io::{Cursor, Read, Write};

use rust_xlsxwriter::{Workbook, Worksheet};
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::*;

const HEADER: &str = "meter,read_at,heat_kwh";
const ROW: &str = "flat-0,2026-01-01,1";

#[track_caller]
fn import(file: impl AsRef<[u8]>, code: i32, part: &str) {
    let site = Site::new(&inventory(1));
    fs::write(site.path("in"), file).unwrap();
    SMALL.says(&site, &["import", "in"], code, part);
}

#[test]
fn a_file_of_the_longest_rows_need_not_fit_in_memory() {
    let row = format!("{ROW},{}\n", "x".repeat((64 << 10) - ROW.len() - 2));
    import(format!("{HEADER},remark\n{}", row.repeat(900)), 0, "Imported 1 reading of 1 meter, and skipped 899");
    import(
        format!("{HEADER},remark\n\n{}", row.replace(",x", ",xx")),
        2,
        "in:3: error: the row is longer than the limit",
    );
}

#[test]
fn text_that_is_no_table_is_refused() {
    for filling in ["x", ",", "\"x\n"] {
        import(format!("\"{}", filling.replace('"', "").repeat(2 << 20)), 2, "limit of 64 KiB");
    }
    import(",".repeat(60 << 20), 2, "limit of 64 KiB");
    import(format!("{HEADER}\n{ROW}\n{}{ROW}", "\n".repeat(2 << 20)), 2, "limit of 64 KiB");
    import(format!("{HEADER}\n{}", "x\n".repeat(5_000_200)), 2, "limit of 5000000 rows");
    let site = Site::new(&inventory(1));
    File::create(site.path("in")).unwrap().set_len((256 << 20) + 1).unwrap();
    SMALL.says(&site, &["import", "in"], 2, "limit of 256 MiB; import it in parts");
}

#[test]
fn columns_and_flags_are_limited() {
    import(format!("{HEADER}{}remark{}\n{ROW}", ",".repeat(997), ",".repeat(16_000)), 0, "Imported 1 reading");
    import(format!("{HEADER}{}remark\n{ROW}", ",".repeat(998)), 2, "limit of 1000");
    let twins: String = (0..3000).map(|number| format!("{ROW},f{number}\n")).collect();
    import(format!("{HEADER},flags\n{twins}"), 2, "limit of 1000 characters");
}

#[test]
fn a_full_scratch_folder_imports_nothing_and_says_what_to_do() {
    let site = Site::new(&inventory(1));
    fs::write(site.path("in"), format!("{HEADER}\n{}", format!("{ROW}\n").repeat(100_000))).unwrap();
    let done = finish(SMALL.command(&site, &["import", "in"]).env("TMPDIR", site.path("absent"))).expect(2);
    assert!(done.err.contains("absent") && done.err.contains("TMPDIR"), "{}", done.err);
    assert_eq!(site.count("true"), 0);
}

fn workbook(fill: impl Fn(&mut Worksheet)) -> Vec<u8> {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    fill(sheet.write_row(0, 0, HEADER.split(',')).unwrap().write_row(1, 0, ROW.split(',')).unwrap());
    workbook.save_to_buffer().unwrap()
}

/// A workbook with so many MiB of `filling` at the end of one part.
fn swollen(part: &str, filling: &str, mib: usize) -> Vec<u8> {
    let (mut old, mut new) =
        (ZipArchive::new(Cursor::new(workbook(|_| {}))).unwrap(), ZipWriter::new(Cursor::new(Vec::new())));
    let mut has_part = false;
    for index in 0..old.len() {
        let (mut file, mut text) = (old.by_index(index).unwrap(), String::new());
        file.read_to_string(&mut text).unwrap();
        let name = file.name().unwrap().into_owned();
        if name.ends_with(part) {
            has_part = true;
            text.insert_str(text.rfind("</").unwrap(), &filling.repeat((mib << 20) / filling.len()));
        }
        new.start_file(name, SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        new.write_all(text.as_bytes()).unwrap();
    }
    assert!(has_part, "the workbook has no part {part}");
    new.finish().unwrap().into_inner()
}

#[test]
fn far_away_cells_cost_nothing() {
    let stray = |sheet: &mut Worksheet| {
        (1..20_000).chain([1_048_575]).for_each(|row| _ = sheet.write(row, 16_383, "a remark").unwrap());
    };
    import(workbook(stray), 0, "Imported 1 reading");
    import(workbook(|sheet| _ = sheet.write(0, 16_383, "remark").unwrap()), 2, "limit of 1000");
    let long = |sheet: &mut Worksheet| _ = sheet.write_row(2, 0, vec!["x".repeat(30_000); 3]).unwrap();
    import(workbook(long), 2, "in:3: error: the row is longer than the limit of 64 KiB");
}

#[test]
fn a_workbook_that_unpacks_to_too_much_is_refused() {
    let text = format!("<si><t>{}</t></si>", "x".repeat(1000));
    import(swollen("sharedStrings.xml", &text, 65), 2, "sharedStrings.xml is larger than the limit of 64 MiB");
    import(swollen("styles.xml", "<xf/>", 9), 2, "styles.xml is larger than the limit of 8 MiB");
    import(swollen("sheet1.xml", " ", 2), 2, "a text in its part xl/worksheets/sheet1.xml");

    let site = Site::new(&inventory(1));
    fs::write(site.path("in"), swollen("sharedStrings.xml", &text, 63)).unwrap();
    Cap { mib: 128, cpu_seconds: 60 }.says(&site, &["import", "in"], 0, "Imported 1 reading");
}

#[test]
fn a_workbook_that_understates_its_size_is_refused() {
    let mut file = swollen("styles.xml", "<xf/>", 9);
    let entries: Vec<usize> = (0..file.len()).filter(|&at| file[at..].starts_with(b"PK\x01\x02")).collect();
    // The upper half of each unpacked size in the directory.
    entries.into_iter().for_each(|at| file[at + 26..at + 28].fill(0));
    import(file, 2, "XLSX or CSV");
}

#[test]
fn sheets_and_title_rows_are_limited() {
    let with_sheets = |count: usize| {
        let mut workbook = Workbook::new();
        workbook.add_worksheet().write_row_matrix(0, 0, [HEADER, ROW].map(|row| row.split(','))).unwrap();
        (1..count).for_each(|_| _ = workbook.add_worksheet());
        workbook.save_to_buffer().unwrap()
    };
    import(with_sheets(1000), 0, "Imported 1 reading");
    import(with_sheets(1001), 2, "limit of 1000 sheets");
    import(format!("{}{HEADER}\n{ROW}", "a title\n".repeat(100)), 0, "Imported 1 reading");
    import(format!("{}{HEADER}\n{ROW}", "a title\n".repeat(101)), 2, "header");
}

#[test]
fn serial_numbers_are_limited_in_length_and_in_number() {
    import(format!("{HEADER},serial\n{ROW},{}", "7".repeat(100)), 0, "Imported 1 reading");
    import(format!("{HEADER},serial\n{ROW},{}", "7".repeat(101)), 2, "at most 100 characters");
    let site = Site::new(&inventory(1));
    let rows: String = (1..=200_001).map(|serial| format!("{ROW},{serial}\n")).collect();
    fs::write(site.path("in"), format!("{HEADER},serial\n{rows}")).unwrap();
    Cap { mib: 96, cpu_seconds: 60 }.says(&site, &["import", "in"], 2, "limit of 200000 serials");
}
