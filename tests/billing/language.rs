//! `report --language`

use calamine::Reader;

use super::books::{Books, daily, steady};
use super::*;

/// In January, `late` lacks its closing reading, `dead` has a substitute, and `unread` has nothing.
fn january() -> Books {
    let books = Books::local(&["dead", "late", "unread"]);
    books.load(&daily("dead", "2026-01-01", "2026-01-20", steady));
    books.load(
        &(daily("late", "2026-01-01", "2026-01-30", steady) + &daily("late", "2026-02-03", "2026-02-09", steady)),
    );
    books.ok("substitute dead --month 2026-01 --heat-kwh 744 --reason flooded");
    books
}

fn printed(books: &Books, options: &str) -> String {
    books.run(&format!("report --month 2026-01 {options}")).expect(0).out
}

#[test]
fn tables_and_files_have_chinese_headings_words_and_notes() {
    let books = january();
    let csv = printed(&books, "--format csv --language zh");
    assert!(csv.starts_with("\u{feff}站点,计量点,building,月份,热量 (kWh),"), "{csv}");
    for part in
        ["未结、核定", "核定 2026-01 的用量为 744 kWh（flooded）", "2026-02-01 没有有效读数", ",是\r\n", ",否\r\n"]
    {
        assert!(csv.contains(part), "{part}: {csv}");
    }
    for tag in ["zh-CN", "zh-Hans", "zh_CN", "ZH"] {
        assert_eq!(printed(&books, &format!("--format csv --language {tag}")), csv);
    }
    assert_eq!(printed(&books, "--format csv --language en"), printed(&books, "--format csv"));
    says(books.run("report --month 2026-01 --language de"), 2, &["zh for Simplified Chinese"]);

    let table = printed(&books, "--language zh");
    assert!(
        table.starts_with("test 用量报表 2026-01（Asia/Shanghai）") && table.ends_with("共 3 个计量点，2 条待核查。\n")
    );
    let chosen = printed(&books, "--language zh --plain --columns meter=heat_kwh,heat_mwh,quality=备注,note");
    assert!(chosen.starts_with("heat_kwh,热量 (MWh),备注,备注（系统）\r\n"), "{chosen}");

    books.ok("report --from 2026-01-01 --to 2026-01-15 --language zh --output half.xlsx");
    let mut workbook = calamine::open_workbook_auto(books.site.path("half.xlsx")).unwrap();
    let sheet = workbook.worksheet_range("用量 2026-01-01 至 2026-01-15").unwrap();
    assert!(["起始日期", "正常", "是"].iter().all(|text| sheet.used_cells().any(|(.., cell)| cell == text)));
}

#[test]
fn json_changes_only_in_its_notes() {
    let books = january();
    let [mut english, mut chinese] = ["en", "zh"].map(|language| {
        let text = printed(&books, &format!("--format json --language {language}"));
        serde_json::from_str::<Vec<serde_json::Value>>(&text).unwrap()
    });
    for (english, chinese) in english.iter_mut().zip(&mut chinese) {
        assert_ne!(english["note"].take(), chinese["note"].take());
    }
    assert_eq!((english.len(), &english), (3, &chinese));
}

#[test]
fn a_statement_is_chinese_too_even_if_it_was_stored_in_english_alone() {
    let books = january();
    books.ok("close --month 2026-01");
    assert!(books.sql("SELECT note FROM statements")[0].starts_with("744 kWh were substituted"));
    let closed = || printed(&books, "--closed --plain --language zh --columns note");
    let stored = closed();
    assert!(stored.contains("核定 2026-01 的用量为 744 kWh（flooded）"), "{stored}");
    books.sql("UPDATE meterd_statement SET details = json_remove(details, '$.notes_zh')");
    assert_eq!(closed(), stored);
    books.ok("substitute dead --month 2026-01 --undo");
    assert!(closed().contains("744 kWh were substituted"));
}
