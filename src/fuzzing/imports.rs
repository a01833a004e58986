//! Files of readings. The input's first byte chooses the options.

use std::io::{Cursor, Read, Write};
use std::sync::LazyLock;

use jiff::tz::TimeZone;
use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::{Target, manual_blocks};
use crate::billing::import::{FileOptions, Options, understand};
use crate::reading::Keyword;
use crate::store::Site;

/// The parts of a workbook that an input gives, with a NUL between them. Zipped, they would be hidden from a fuzzer.
const PARTS: [&str; 4] = ["xl/worksheets/sheet1.xml", "xl/sharedStrings.xml", "xl/styles.xml", "xl/workbook.xml"];
const SPELLINGS: [&str; 4] = [
    "A title\nMeter;Date;Time;Heat (MWh);heat_gj\nflat-101;26.10.2025;02:00+01:00;1.234,5;\nTotal;;;1\n",
    "meter\tread_at\tvolume_l\tflags\n101室\t2026年1月2日 8:30\t１２ L\tbattery_low\n101室\t20260113\t1.2e1\t\n",
    "site,meter,read_at,heat_kwh,heat_gj\ns,'flat-101,1/13/2026 8:30 PM,\"1,000.0\",\n,flat-101,1/13/2026 20:30,,3.6",
    "meter|serial|read_at|supply_c\nflat-101|=\"012\"|13 Jan 2026 08:30:00.5 UTC|-5.5°C\n",
];

pub const CSV: Target = Target {
    run: |input| input.split_first().is_some_and(|(choice, file)| import(*choice, file)),
    seeds: || {
        let texts = manual_blocks("csv").into_iter().chain(SPELLINGS.map(str::to_owned));
        texts.flat_map(saved).map(|file: Vec<u8>| [vec![0], file].concat()).collect()
    },
};

pub const XLSX: Target = Target {
    run: |input| match input {
        [choice, file @ ..] if file.starts_with(b"PK") => import(*choice, file),
        [choice, parts @ ..] => import(*choice, &packed(parts)),
        [] => false,
    },
    seeds: || {
        let own = |name: &str| &UNPACKED.iter().find(|part| part.0 == name).unwrap().1[..];
        let some = (1..=PARTS.len()).map(|count| PARTS.map(own)[..count].join(&0));
        some.chain([workbook(), packed(own(PARTS[0]))]).map(|file| [vec![0], file].concat()).collect()
    },
};

/// The text in each of three encodings.
pub fn saved(text: String) -> [Vec<u8>; 3] {
    [encoding_rs::GBK.encode(&text).0.into(), text.encode_utf16().flat_map(u16::to_le_bytes).collect(), text.into()]
}

/// An option's value, by the two lowest bits.
pub fn pick<K: Keyword>(bits: u8) -> Option<K> {
    K::ALL.get(usize::from(bits & 3).checked_sub(1)?).copied()
}

fn import(choice: u8, file: &[u8]) -> bool {
    let (date_order, decimal_mark, repeated_hour) = (pick(choice), pick(choice >> 2), pick(choice >> 4));
    let options = Options {
        file: FileOptions { date_order, ..FileOptions::default() },
        decimal_mark,
        repeated_hour,
        ..Options::default()
    };
    let site = Site { name: "s".into(), zone: TimeZone::get("Europe/Berlin").unwrap() };
    let (readings, _) = understand(file, &options, &site, &["flat-101", "101室"]);
    assert!(readings.is_sorted_by(|a, b| (&a.meter, a.read_at) < (&b.meter, b.read_at)));
    for reading in &readings {
        assert!(!reading.readout.values.is_empty(), "a row has lost its numbers");
        reading.readout.to_json("import");
    }
    !readings.is_empty()
}

fn workbook() -> Vec<u8> {
    let mut workbook = Workbook::new();
    let shown = |format: &str| Format::new().set_num_format(format);
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, ["meter", "serial", "date", "time", "heat_kwh", "volume_m3"]).unwrap();
    sheet.write(1, 0, "flat-101").unwrap().write_with_format(1, 1, 12, &shown("0000")).unwrap();
    sheet.write_with_format(1, 2, ExcelDateTime::from_ymd(2026, 1, 2).unwrap(), &shown("dd/mm/yy")).unwrap();
    sheet.write_with_format(1, 3, 0.25, &shown("hh:mm")).unwrap().write_with_format(1, 4, 1.1, &shown("0.00")).unwrap();
    sheet.write(1, 5, Formula::new("=E2").set_result("1.1")).unwrap();
    workbook.save_to_buffer().unwrap()
}

/// The names and bytes of the parts of [`workbook`] that a reader needs.
static UNPACKED: LazyLock<Vec<(&str, Vec<u8>)>> = LazyLock::new(|| {
    let workbook = workbook();
    let names = PARTS.into_iter().chain(["_rels/.rels", "xl/_rels/workbook.xml.rels"]);
    names.map(|name| (name, part(&workbook, name))).collect()
});

fn part(workbook: &[u8], name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    ZipArchive::new(Cursor::new(workbook)).unwrap().by_name(name).unwrap().read_to_end(&mut bytes).unwrap();
    bytes
}

/// A workbook's sheet and texts, as [`packed`] takes them.
pub fn unpacked(workbook: &[u8]) -> Vec<u8> {
    [part(workbook, PARTS[0]), part(workbook, PARTS[1])].join(&0)
}

pub fn packed(parts: &[u8]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let mut given = parts.split(|&byte| byte == 0);
    for (name, usual) in &*UNPACKED {
        zip.start_file(*name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored)).unwrap();
        zip.write_all(given.next().unwrap_or(usual)).unwrap();
    }
    zip.finish().unwrap().into_inner()
}
