//! Text files as people save them: what is understood, and what is asked about.

use super::*;

/// What a fresh site stores of a file.
#[track_caller]
fn stored(top: &str, file: impl AsRef<[u8]>, options: &[&str]) -> Vec<String> {
    let site = Site::new(&(top.to_owned() + &bus(&["101室", "p"])));
    import(&site, file, options).expect(0);
    site.sql("SELECT meter, read_at, exact || ' ' || unit FROM readings JOIN reading_values ON reading_id = id WHERE text IS NULL ORDER BY 2, 3")
}

#[test]
fn every_way_of_saving_gives_the_same_readings() {
    let clean = "meter,read_at,heat_kwh\n101室,2026-01-02 08:30,999.10\n101室,2026-01-13 00:00,1234.567\n";
    let tabs = "\u{feff}Meter\tRead At\tHeat [kWh]\r\n101室\t2026/1/2 8:30\t999.10\r\n101室\t2026/1/13\t1,234.567\r\n";
    let chinese = "抄表记录, 一月\r\n\r\nMETER;READ_AT;HEAT_KWH;\r\n101室;2026年1月2日 8:30;999,10;\r\n;;;\r\n101室;20260113;1234,567;";
    let files: [Vec<u8>; 10] = [
        clean.into(),
        "meter,read_at,time,heat_kwh\n101室,2026-01-02T00:30:00Z,08:30,999.10\n101室,2026-01-13T00:00,0:00,1234.567".into(),
        "meter,read_at,time,heat_kwh,flags\n101室,2026/1/2 0:00,8:30,999.10,NULL,\n101室,2026-01-13 00:00,,1234.567,OK,".into(),
        tabs.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        encoding_rs::GBK.encode(chinese).0.into(),
        "sep=;\nheat_kwh;Date;Time;meter\n999,10;02.01.2026;08:30;101室\n1.234,567;13.01.2026;;101室\n".into(),
        "meter, read_at, heat_kwh\r'101室, 1/2/2026 8:30 AM, \"999.10\"\r=\"101室\" , 1/13/2026 12:00 AM ,1234.567 kWh".into(),
        "meter,read_at,heat_kwh,remark\n１０１室,02/01/2026 08:30,\"999,10\",\"two\nlines\"\n101室,13/01/2026,\"1234,567\"".into(),
        format!("{clean}# joined\n{clean},,(kWh)\np,2026-01-13,-\nTotal:,,2233.667").into(),
        "site,meter,read_at,heat_kwh,heat_gj,flags\ntest,101室,2026-01-02T00:30:00.000Z,999.10,3.59676,\n\
         test,101室,2026-01-12 16:00:00+00,1234.567,4.44,\ntest,101室,2026-01-12 16:00:00+00,9,0.0324,void"
            .into(),
    ];
    for file in files {
        let expected = ["101室|2026-01-02T00:30:00.000Z|999.10 kWh", "101室|2026-01-12T16:00:00.000Z|1234.567 kWh"];
        assert_eq!(stored("", &file, &[]), expected, "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn what_is_ambiguous_names_the_option_that_settles_it() {
    let berlin = "timezone = 'Europe/Berlin'\n";
    let site = Site::new(&(berlin.to_owned() + &bus(&["p"])));
    for (row, option, value, expected) in [
        ("03/04/2025;1", "--date-order", "dmy", "2025-04-02T22:00:00.000Z|1"),
        ("03/04/2025;1", "--date-order", "MDY", "2025-03-03T23:00:00.000Z|1"),
        ("25/04/03;1", "--date-order", "ymd", "2025-04-02T22:00:00.000Z|1"),
        ("2025-01-01;1,234", "--decimal-mark", "comma", "2024-12-31T23:00:00.000Z|1.234"),
        ("2025-01-01;1.234", "--decimal-mark", "comma", "2024-12-31T23:00:00.000Z|1234"),
        ("2025-10-26 02:30;1", "--repeated-hour", "first", "2025-10-26T00:30:00.000Z|1"),
        ("2025-10-26 02:30;1", "--repeated-hour", "second", "2025-10-26T01:30:00.000Z|1"),
        ("2025-03-30 02:30;1", "--timezone", "UTC", "2025-03-30T02:30:00.000Z|1"),
    ] {
        let file = format!("meter;read_at;heat_mwh\np;{row}");
        says(import(&site, &file, &[]), 2, &["in.csv:2: error", option]);
        assert_eq!(stored(berlin, &file, &[option, value]), [format!("p|{expected} MWh")]);
    }
    let night = "meter,read_at,volume_l\np,26.10.2025 02:00,1\np,26.10.2025 02:30,2\np,26.10.2025 02:00,3\np,26.10.2025 02:30,4";
    let expected = ["00:00:00.000Z|1", "00:30:00.000Z|2", "01:00:00.000Z|3", "01:30:00.000Z|4"];
    assert_eq!(
        stored(berlin, night, &["--repeated-hour", "in-order"]),
        expected.map(|rest| format!("p|2025-10-26T{rest} L"))
    );
}

#[test]
fn a_bad_row_is_named_and_nothing_is_imported() {
    let site = Site::new(&bus(&["flat-101"]));
    for (row, message) in [
        ("flat-1O1,,2026-01-02,5", "did you mean \"flat-101\""),
        (",,2026-01-02,5", "names no meter"),
        (",,,MWh", "names no meter"),
        ("flat-101,,2026-01-02,5x0", "\"5x0\" is not a number"),
        ("flat-101,,2026-01-02,-5", "never negative"),
        ("flat-101,,2026-01-02,1.23457E+11", "lost digits"),
        ("flat-101,1.111E+13,2026-01-02,5", "lost digits"),
        ("flat-101,,2026-01-02,5,20", "more cells"),
        ("flat-101,,2026-02-30,5", "is not a time"),
        ("flat-101,,,5", "is not a time"),
        ("flat-101,,2926-01-02,5", "in the future"),
        ("flat-101,,1900-01-02,5", "before 1980"),
        ("flat-101,A,2026-01-01,2", "row 3 has the same meter and time, but another value"),
        ("flat-101,\"A,2026-01-02,5\nflat-101,A,2026-01-03,6", "quotation mark"),
    ] {
        let file = format!("\r\nmeter,serial,read_at,heat_kwh\r\nflat-101,A,2026-01-01,1\r\n\r\n\r\n{row}\r\n");
        says(import(&site, file, &[]), 2, &["in.csv:6: error", message, "nothing was imported: 1 error"]);
    }
    assert_eq!(site.count("true"), 0);
}

#[test]
fn a_slip_that_would_change_other_cells_is_refused() {
    let site = Site::new(&bus(&["p"]));
    for (rows, message) in [
        ("p,2026-01-01,,12.345,801.205\np,2026-02-01,,12.910,\"842,5\"", "--decimal-mark"),
        ("p,2026-01-01,,100,\np,2026-02-01,,112,44,", "more cells"),
        ("p,2026-01-01 08:30,09:00,1,", "two times"),
    ] {
        says(import(&site, format!("meter,date,time,heat_mwh,volume_m3\n{rows}"), &[]), 2, &[message]);
    }
    says(import(&site, "meter,read_at,heat_kwh,note\np,2026-01-01,11,950.5,", &[]), 2, &["more cells"]);
}

#[test]
fn a_bad_file_is_refused_with_its_cause() {
    let site = Site::new(&bus(&["p"]));
    let many = "meter,read_at,heat_kwh\n".to_owned() + &"p,never,1\n".repeat(500);
    for (file, message) in [
        (&b""[..], "no header"),
        (b"meter,read_at,heat_kwh\n", "no rows"),
        (b"flat,read_at,heat_kwh\np,2026-01-01,1", "no column \"meter\""),
        (b"meter,read_at,heat\np,2026-01-01,1", "with its unit"),
        (b"meter,read_at,heat_kwh,Heat kWh\np,2026-01-01,1,2", "twice"),
        (b"meter,read_at,heat_kwh,heat_gj\np,2026-01-01,1000,7.2", "heat_kwh is 1000, but heat_gj is 7.2"),
        (b"site,meter,read_at,heat_kwh\nwest,p,2026-01-01,1", "--site"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (many.as_bytes(), "500 errors, of which 20 are shown"),
    ] {
        says(import(&site, file, &[]), 2, &[message]);
    }
    fs::File::create(site.path("huge.csv")).unwrap().set_len(257 << 20).unwrap();
    says(site.cli(&["import", "huge.csv"]), 2, &["limit of 256 MiB"]);
    says(site.cli(&["import", "absent.csv"]), 2, &["absent.csv: error: cannot read"]);
    let misnamed = "meter,read_at,heat_kwh,volme_m3\np,2026-01-01,1,2";
    says(import(&site, misnamed, &[]), 0, &["warning: the column \"volme_m3\"", "did you mean \"volume_m3\""]);
}
