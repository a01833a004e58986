//! A clerk's visit to the report page in a real browser.

use std::fs;

use serde_json::json;

use crate::browser::{Browser, ENTER};
use crate::estate::{HELD, LATE, estate, paste};
use crate::support::until;
use crate::tour::look;

#[test]
fn a_clerk_finds_a_held_row_copies_its_command_and_takes_a_chinese_report_home() {
    let site = estate("");
    let _daemon = site.start();
    let browser = Browser::start(site.folder.path());
    let names = || browser.value("[...document.querySelectorAll('#list th a')].map(link => link.textContent)");
    let open = |query: &str| browser.open(&format!("http://127.0.0.1:{}/report?{query}", site.http));
    open("month=2026-01");
    look(&browser, "report-held");

    browser.follow("Held (6)");
    until("the held rows", || names() == json!(HELD));
    browser.click("//input[@type = 'search']");
    browser.press(&format!("echo{ENTER}"));
    until("the search", || names() == json!([LATE]));
    browser.click("//summary[. = 'Other ways to settle it']");
    browser.until_shown("meterd substitute");
    browser.click("//code[starts-with(., 'meterd accept')]");
    paste(&site, browser.value("getSelection().toString()").as_str().unwrap()).expect(0);
    browser.click("//table[@id = 'list']//th/a");
    until("the meter's page", || browser.value("document.querySelector('[name=from]')?.value") == "2026-01-01");

    paste(&site, "meterd close --month 2026-01").expect(0);
    paste(&site, "meterd substitute flat-1 --month 2026-01 --heat-kwh 700 --although-measured --reason 漏水").expect(0);
    open("month=2026-01");
    browser.follow("中文");
    browser.until_shown("本月已部分结账");
    browser.value("document.querySelectorAll('details').forEach(each => each.open = true)");
    look(&browser, "report-held-zh");
    browser.follow("分户 CSV");
    let file = site.path("分户用量报表-2026-01.csv");
    until("the download", || file.metadata().is_ok_and(|file| file.len() > 0));
    let printed = paste(&site, "meterd report --month 2026-01 --by-account --format csv --language zh").expect(0);
    assert_eq!(fs::read_to_string(file).unwrap(), printed.out);
    assert_eq!(browser.console(), json!([]));

    open("month=2026-13");
    browser.until_shown("不是有效的月份");
    look(&browser, "report-mistake-zh");
}
