//! What an open page says when it can no longer refresh itself.

use std::fs;

use crate::UNPLUGGED;
use crate::browser::Browser;
use crate::support::Site;

#[test]
fn an_open_page_says_that_the_password_has_changed_and_stops_asking() {
    let site = Site::new(&format!("http.password_file = 'password'\n{UNPLUGGED}"));
    fs::write(site.path("password"), "old").unwrap();
    let daemon = site.start();
    let browser = Browser::start(site.folder.path());
    browser.open(&format!("http://anyone:old@127.0.0.1:{}/", site.http));
    browser.until_shown("port is down");
    assert_eq!(browser.value("refresh().then(() => document.getElementById('stale').hidden)"), true);

    fs::write(site.path("password"), "").unwrap();
    browser.value("refresh()");
    browser.until_shown("This page cannot be updated");

    fs::write(site.path("password"), "new").unwrap();
    browser.until_shown("The password has changed");
    assert_eq!(browser.value("document.body.innerText.includes('does not answer')"), false);
    assert_eq!(browser.value("document.getElementById('refreshing').checked"), false);

    // As many open pages would.
    browser.value("Promise.all([...Array(8)].map(refresh))");
    browser.open(&format!("http://anyone:new@127.0.0.1:{}/bus?name=b", site.http));
    browser.until_shown("Errors by meter");
    assert!(!daemon.log().contains("wrong passwords"));
}
