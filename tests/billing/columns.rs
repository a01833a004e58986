//! `report --columns`, plain CSV, and labels in a workbook.

use calamine::{Data, Reader, Xlsx, open_workbook};

use super::parents::{from_both, january, meters, site_on};
use super::*;

fn labelled_site() -> Site {
    let labels = "labels = { area = 85.5, account = '004711', card = '6222021234567890', medium = '=x', floor = '-1' }";
    let site = Site::new(&meters(&[("a", labels), ("b", "labels = { area = 'n/a', account = '4712' }")]));
    january(&site, "heat_kwh", &[("a", "1234.5"), ("b", "1000")]);
    site
}

fn run(site: &Site, options: &[&str]) -> Done {
    site.cli(&[&["report", "--month", "2025-01"], options].concat())
}

#[test]
fn columns_are_chosen_ordered_and_named_in_every_format() {
    let site = labelled_site();
    let output = |format| {
        let columns = "heat_mwh=热量 (MWh), meter=Flat,medium,label_medium,volume_m3";
        run(&site, &["--meter", "a", "--columns", columns, "--columns", "to", "--format", format]).expect(0).out
    };
    assert_eq!(
        output("csv"),
        "\u{feff}热量 (MWh),Flat,medium,label_medium,volume_m3,to\r\n1.2345,a,heat,'=x,,2025-01-31\r\n"
    );
    let expected = serde_json::json!([{
        "热量 (MWh)": "1.2345", "Flat": "a", "medium": "heat", "label_medium": "=x", "volume_m3": null, "to": "2025-01-31"
    }]);
    assert_eq!(serde_json::from_str::<Value>(&output("json")).unwrap(), expected);
    assert!(output("table").contains("热量 (MWh)  Flat  medium  label_medium  volume_m3  to\n    1.2345  a "));

    run(&site, &["--columns", "meter=Flat,volume_m3,closing_heat_mwh", "-o", "out.xlsx"]).expect(0);
    let sheet = open_workbook::<Xlsx<_>, _>(site.path("out.xlsx")).unwrap().worksheet_range("2025-01").unwrap();
    assert_eq!(sheet.headers().unwrap(), ["Flat", "volume_m3", "closing_heat_mwh"]);
    assert_eq!(sheet[(2, 2)], Data::Float(1.0));
}

#[test]
fn default_stands_for_the_usual_columns_and_sums_always_say_what_they_are() {
    let site = labelled_site();
    let header = |options: &[&str]| {
        let text = run(&site, &[&["--format", "csv", "--plain"], options].concat()).expect(0).out;
        text.lines().next().unwrap().to_owned()
    };
    let usual = header(&[]);
    assert_eq!(header(&["--columns", "default,heat_mwh"]), format!("{usual},heat_mwh"));
    assert_eq!(header(&["--columns", "meter=Flat,default"]), usual.replace("site,meter,", "Flat,site,"));
    assert_eq!(header(&["--columns", "heat_kwh", "--subtotal", "area"]), "row,heat_kwh");
}

#[test]
fn a_mistake_in_the_columns_is_refused_and_hidden_doubts_are_told() {
    let site = labelled_site();
    for (options, advice) in [
        (["--columns", "heat_mhw"], "did you mean \"heat_mwh\""),
        (["--columns", "meter,,area"], "COLUMN=HEADING"),
        (["--columns", "meter="], "COLUMN=HEADING"),
        (["--columns", "default=All"], "takes no heading"),
        (["--columns", "meter=X,area=X"], "two columns would be headed \"X\""),
        (["--plain", "--format=json"], "--plain is for --format csv"),
    ] {
        says(run(&site, &options), 2, &[advice]);
    }
    assert_eq!(run(&site, &["--columns", "meter,area", "--to-check"]).expect(0).err, "");
    let february = |columns| site.cli(&["report", "--month", "2025-02", "--columns", columns]);
    says(february("meter,heat_kwh"), 0, &["2 rows must not be billed"]);
    assert_eq!(february("meter,billable=OK").expect(0).err, "");
}

#[test]
fn plain_csv_has_text_as_it_is_and_is_not_the_default() {
    let site = labelled_site();
    let options = ["--meter", "a", "--format", "csv", "--columns", "account,label_medium=a\"b,heat_kwh"];
    let output = |more: &[&str]| run(&site, &[&options, more].concat()).expect(0).out;
    assert_eq!(output(&[]), "\u{feff}account,\"a\"\"b\",heat_kwh\r\n'004711,'=x,1234.5\r\n");
    assert_eq!(output(&["--plain"]), "account,\"a\"\"b\",heat_kwh\r\n004711,=x,1234.5\r\n");
    assert!(output(&["--plain", "--decimal-comma"]).ends_with("004711;=x;1234,5\r\n"));
}

#[test]
fn a_label_is_a_number_in_a_workbook_unless_that_would_change_it() {
    let site = labelled_site();
    run(&site, &["-o", "out.xlsx"]).expect(0);
    let sheet = open_workbook::<Xlsx<_>, _>(site.path("out.xlsx")).unwrap().worksheet_range("2025-01").unwrap();
    let column = |name: &str| {
        let at = sheet.headers().unwrap().iter().position(|each| each == name).unwrap();
        [1, 2].map(|row| sheet[(row, at)].clone())
    };
    assert_eq!(column("area"), [Data::Float(85.5), "n/a".into()]);
    assert_eq!(column("account"), ["004711".into(), Data::Float(4712.0)]);
    assert_eq!(column("card")[0], Data::from("6222021234567890"));
    assert_eq!(column("floor")[0], Data::Float(-1.0));
}

#[test]
fn earlier_amounts_are_shown_only_where_they_are_billable() {
    let server = Server::new();
    let child = "parent = 'main'; labels.house = '1'";
    let site = site_on(&server, &[("main", "labels.house = '1'"), ("a", child), ("late", "labels.house = '2'")]);
    let mut file = String::from("meter,read_at,heat_kwh\nlate,2024-11-20,0\nlate,2024-12-10,200\n");
    for month in 0..14 {
        let day = jiff::civil::date(2024, 1, 1) + jiff::Span::new().months(month);
        file += &format!("main,{day},{}\na,{day},{}\n", 1000 * month + month * month, 900 * month);
    }
    import(&site, file + "late,2025-01-01,420\nlate,2025-02-01,730\n", &[]).expect(0);
    let columns = "meter heat_kwh previous_heat_kwh previous_quality year_before_heat_mwh year_before_billable";
    let arguments = format!("--month 2025-01 --subtotal house --columns {}", columns.replace(' ', ","));
    let expected = [
        "a|900|900|good|0.9|true",
        "main|1025|1023|good|1.001|true",
        "|1025|1023|good|1.001|true",
        "late|310||gap||false",
        "|310||gap||false",
        "|1335||gap||false",
    ];
    assert_eq!(from_both(&site, &arguments, columns), expected);
    let note = from_both(&site, "--month 2025-01 --meter late --columns note,previous_heat_kwh", "note");
    assert_eq!(note, ["2024-12 is not billable, so it is not compared"]);
    let quarter = "--from 2024-04-01 --to 2024-06-30 --meter main --columns heat_kwh,previous_heat_kwh";
    assert_eq!(from_both(&site, quarter, "heat_kwh previous_heat_kwh"), ["3027|3009"]);
}

#[test]
fn the_manuals_commands_and_query_run() {
    let server = Server::new();
    let labels = "labels = { building = '3', staircase = 'A', account = '004711', area = 85.5 }";
    let site = site_on(&server, &[("main-1", labels), ("flat-101", &format!("{labels}; parent = 'main-1'"))]);
    let file = "meter,read_at,heat_kwh\nmain-1,2026-01-01,0\nmain-1,2026-02-01,1100\n\
                flat-101,2026-01-01,0\nflat-101,2026-02-01,1000\n";
    import(&site, file, &[]).expect(0);
    let page = fs::read_to_string(support::repository("docs/reports.md")).unwrap();
    let commands: Vec<&str> = page.lines().filter_map(|line| line.strip_prefix("meterd ")).collect();
    assert!(commands.len() > 3);
    for command in commands {
        site.cli(&command.split(' ').collect::<Vec<_>>()).expect(0);
    }
    let query = page.split("```sql\n").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(in_both(&server, &site, query), ["main-1|heat_kwh|1100|1000|100|9.09|1"]);
}

#[test]
fn the_column_account_says_which_option_gives_it() {
    let site = Site::new(&meters(&[("a", "")]));
    january(&site, "heat_kwh", &[("a", "1")]);
    assert!(run(&site, &["--columns", "account"]).expect(2).err.contains("add --by-account"));
}
