//! Headers in Chinese and German, and `--column` for any other.

use rust_xlsxwriter::Workbook;

use super::*;

/// The points `heat`, `cold` and `water` have those mediums, and `p` has none.
fn site() -> Site {
    let mut inventory = bus(&["p", "heat", "cold", "water"]);
    for (name, medium) in [("heat", "heat"), ("cold", "cooling"), ("water", "water")] {
        let line = format!("name = {name:?}\n");
        inventory = inventory.replace(&line, &format!("{line}medium = {medium:?}\n"));
    }
    Site::new(&inventory)
}

#[track_caller]
fn stored(file: impl AsRef<[u8]>, options: &[&str]) -> Vec<String> {
    let site = site();
    import(&site, file, options).expect(0);
    site.sql("SELECT meter, local_time, serial, heat_kwh, cooling_kwh, volume_m3, note FROM readings ORDER BY 1, 2")
}

#[test]
fn the_usual_headers_give_the_same_reading() {
    let chinese = "抄表日期:,2026-01-13,房号:,全部\n序号,房号,表号,抄表时间,累计热量(kWh),累计流量（m³）,备注\n\
                   1,p,0012,2026/1/13 8:30,1500,2.5,ok then\n合计,,,,1500,2.5,\n";
    let german = "Messstelle;Zähler-Nr.;Ablesedatum;Uhrzeit;Zählerstand [MWh];Volumen in m³;Bemerkung\n\
                  p;0012;13.01.2026;08:30;1,5;2,5;ok then\nSumme;;;;1,5;;\n";
    let mut workbook = Workbook::new();
    workbook.add_worksheet().write_row(0, 0, ["Wohnung", "Datum"]).unwrap();
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, ["计量点", "热表编号", "日期", "时间", "热量\n(GJ)", "水量(升)", "说明"]).unwrap();
    sheet.write_row(1, 0, ["p", "0012", "2026-01-13", "2026-01-13 08:30", "5.4", "2500", "ok\nthen"]).unwrap();
    let files: [Vec<u8>; 6] = [
        chinese.into(),
        encoding_rs::GBK.encode(&chinese.replace('³', "3")).0.into(),
        german.into(),
        german.replace('ä', "ae").replace('³', "3").into(),
        format!("{german}{}", german.to_uppercase().replace("OK THEN", "")).into(),
        workbook.save_to_buffer().unwrap(),
    ];
    for file in files {
        let expected = ["p|2026-01-13 08:30:00|0012|1500.0||2.5|ok then"];
        assert_eq!(stored(&file, &[]), expected, "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn a_bare_reading_is_of_the_counter_that_its_unit_and_its_point_name() {
    let file = "Zähler;Datum;Zählerstand;Einheit\nheat;1.2.2026;1,5;MWh\ncold;1.2.2026;7;kWh\nwater;1.2.2026;2,5;m³\n";
    let at = "2026-02-01 00:00:00";
    let expected = [format!("cold|{at}|||7.0||"), format!("heat|{at}||1500.0|||"), format!("water|{at}||||2.5|")];
    assert_eq!(stored(file, &[]), expected);

    let site = site();
    says(import(&site, file.replace("MWh", ""), &[]), 2, &["in.csv:2: error", "is no unit"]);
    says(import(&site, file.replace("m³", "kWh"), &[]), 2, &["in.csv:4: error", "heat, cooling or electricity"]);
    let bare = "meter,read_at,读数(kWh)\np,2026-02-01,9";
    says(import(&site, bare, &["--dry-run"]), 0, &["the energy of \"p\" is taken as heat"]);
    import(&site, "meter,read_at,electricity_kwh\np,2026-01-01,5", &[]).expect(0);
    assert_eq!(import(&site, bare, &[]).expect(0).err, "");
    assert_eq!(site.count("electricity_kwh = 9 AND heat_kwh IS NULL"), 1);
}

#[test]
fn a_doubtful_header_is_refused_with_the_option_that_settles_it() {
    let site = site();
    for (header, message) in [
        ("房号,日期,累计热量,累计流量(m3)", "--column '累计热量=heat_kwh'"),
        ("房号,日期,累计热量(万kWh),累计流量(m3)", "no unit that is known"),
        ("房号,日期,累计热量(kWh),累计流量(t)", "--column '累计流量(t)=volume_m3'"),
        ("Wohnung,Datum,Verbrauch [kWh],x", "looks like consumption"),
        ("房号,日期,热量(kWh),累计热量(kWh)", "--column '累计热量(kWh)=-'"),
        ("Wohnung,房号,Datum,Wärme kWh", "both \"Wohnung\" and \"房号\" stand for meter"),
        ("a,b,c,d", "--column HEADER=NAME"),
    ] {
        says(import(&site, format!("{header}\np,2026-01-01,1,2"), &[]), 2, &[message]);
    }
    assert_eq!(site.count("true"), 0);
}

#[test]
fn meterds_own_names_go_before_the_usual_ones() {
    let file = "Wohnung,meter,Datum,read_at,Zeit,Wärme [kWh],heat_kwh\nx,p,2020-01-01,2026-01-01,09:00,7,5";
    assert_eq!(stored(file, &[]), ["p|2026-01-01 00:00:00||5.0|||"]);
}

#[test]
fn a_mapping_names_any_column_or_passes_over_it() {
    let file = "Logement;Relevé le;Index (MWh);serial;#\np;2026-01-01;1,5;7;vu\n";
    let mapping = ["logement=meter", "Relevé le=read_at", "Index (MWh)=heat_mwh", "serial=-", "#=note"];
    let options: Vec<&str> = mapping.iter().flat_map(|each| ["--column", each]).collect();
    assert_eq!(stored(file, &options), ["p|2026-01-01 00:00:00||1500.0|||vu"]);

    let site = site();
    for (wrong, message) in [
        ("Index (MWh)=heat_kwh", "is in MWh, but --column says kWh"),
        ("Index (MWh)=heat", "no unit"),
        ("Index (MWh)=heet_mwh", "unknown name \"heet_mwh\"; did you mean"),
        ("Index (GJ)=heat_gj", "did you mean \"Index (MWh)\""),
        ("heat_mwh=Index (MWh)", "--column 'Index (MWh)=heat_mwh'"),
        ("logement=note", "two names"),
        ("Index", "Flat=meter"),
    ] {
        says(import(&site, file, &[&options[..4], &["--column", wrong]].concat()), 2, &[message]);
    }
}

#[test]
fn the_manuals_files_import() {
    let page = fs::read_to_string(support::repository("docs/import.md")).unwrap();
    let files: Vec<&str> = page.split("```csv\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let site = Site::new(&bus(&METERS));
    import(&site, files[0], &[]).expect(0);
    assert_eq!(report(&site, "--month 2026-01 --meter flat-101", "heat_kwh volume_m3 quality"), ["775.5|41.55|good"]);
    for file in &files[1..3] {
        says(import(&site, file, &[]), 0, &["Imported 0 readings of 0 meters, and skipped 1 repeat"]);
    }
    says(import(&site, files[3], &[]), 0, &["Imported 2 readings"]);
}
