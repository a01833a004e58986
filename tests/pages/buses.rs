//! The pages of buses, and the lists of buses and meters, in a real browser.

use serde_json::{Value, json};

use crate::browser::Browser;
use crate::page;
use crate::support::{Site, free_port, until};
use crate::tour::look;

const TWO_RISERS: &str = "
[[bus]]
name = 'riser-1'
port = '/dev/ttyUSB0'
protocol = 'mbus'
interval = '1s'
meter = [{ name = 'sound', address = 1 }, { name = 'twins', address = 2 }, { name = 'refusing', address = 3 }]

[[bus]]
name = 'riser-10'
port = '/dev/ttyUSB1'
protocol = 'mbus'
interval = '1s'
meter = [{ name = 'elsewhere', address = 1 }]
";

fn texts(browser: &Browser, selector: &str) -> Value {
    browser.value(&format!("[...document.querySelectorAll('{selector}')].map(each => each.innerText)"))
}

#[test]
fn a_buss_page_names_its_bad_meter_and_each_frames_meter_and_outcome() {
    let site = Site::simulated(TWO_RISERS, &["--fault=twins=flipped", "--fault=refusing=refuse", "--unpaced"]);
    let _daemon = site.start();
    until("the finding", || page(&site, "/bus?name=riser-1").contains("Checksum errors at one address"));
    let browser = Browser::start(site.folder.path());
    browser.open(&format!("http://127.0.0.1:{}/bus?name=riser-1", site.http));
    browser.click("//*[@id = 'refreshing']");
    look(&browser, "bad-bus");
    assert_eq!(texts(&browser, ".finding a[href^=meter]"), json!(["refusing", "twins"]));
    assert_eq!(texts(&browser, "#list th a"), json!(["twins", "refusing", "sound"]));
    let damaged = texts(&browser, "#list [data-head=Damaged]");
    assert!(damaged[0] != "0" && damaged[1] == "0" && damaged[2] == "0", "{damaged}");
    let frames = texts(&browser, ".frames tr").to_string();
    for frame in [r"RX\tsound\tok", r"RX\trefusing\trefused"] {
        assert!(frames.contains(frame), "{frame}: {frames}");
    }
    assert!(!frames.contains(r"sound\tchecksum"), "{frames}");

    browser.follow("中文");
    browser.until_shown("仪表拒绝了请求（原文：the meter refused");
    browser.until_shown("次损坏");
    look(&browser, "bad-bus-zh");

    browser.follow("查看仪表");
    until("its meters", || texts(&browser, "#list th a") == json!(["twins", "refusing", "sound"]));
    let serial = &site.sql("SELECT DISTINCT serial FROM readings WHERE meter = 'sound'")[0];
    assert!(page(&site, &format!("/?q=000{serial}")).contains(">sound</a>"));
}

#[test]
fn causes_are_in_chinese_with_the_original_beside_them() {
    let mut inventory = format!("storage.url = 'postgres://m@127.0.0.1:{}/m'\n", free_port());
    for (name, port) in [("serial", "unplugged".into()), ("tcp", format!("tcp://127.0.0.1:{}", free_port()))] {
        let meter = format!("{{ name = '{name}-1', protocol = 'mbus', address = 1 }}");
        inventory += &format!("[[bus]]\nname = '{name}'\nport = '{port}'\nmeter = [{meter}]\n");
    }
    let site = Site::new(&inventory);
    let _daemon = site.start();
    for cause in ["找不到该设备", "网关拒绝连接", "服务器拒绝连接", "（原文：cannot open it: no such device"]
    {
        until(cause, || page(&site, "/?lang=zh").contains(cause));
    }
    assert!(!page(&site, "/").contains("原文"));
}

#[test]
fn next_leads_to_the_top_of_its_own_table_and_the_sites_name_stays_whole() {
    let bus = |bus: u32| {
        let meters: Vec<_> = (1..=5).map(|at| format!("{{ name = 'm{bus}-{at}', address = {at} }}")).collect();
        format!("[[bus]]\nname = 'b{bus}'\nport = 'absent{bus}'\nprotocol = 'mbus'\nmeter = [{}]\n", meters.join(", "))
    };
    let site = Site::new(&format!("site = 'Riverside'\n{}", (1..=30).map(bus).collect::<String>()));
    let _daemon = site.start();
    let browser = Browser::start(site.folder.path());
    browser.resize(360, 600);
    browser.open(&format!("http://127.0.0.1:{}/", site.http));
    let is_at_top = |id: &str| {
        browser.value(&format!("Math.abs(document.getElementById('{id}').getBoundingClientRect().top) < 2")) == true
    };
    browser.click("//*[@id = 'site']//a[@rel = 'next']");
    browser.until_shown("Rows 21–30 of 30");
    until("the buses", || is_at_top("buses"));
    browser.click("//*[@id = 'list']//a[@rel = 'next']");
    browser.until_shown("Rows 101–150 of 150");
    until("the meters", || is_at_top("list"));
    assert_eq!(texts(&browser, "#site tbody tr").as_array().unwrap().len(), 10);

    browser.value("document.body.style.fontSize = '36px'");
    assert_eq!(browser.value("document.querySelector('.brand').offsetHeight < 2 * 36 * 1.45"), true);
    assert_eq!(browser.value("document.querySelector('header').scrollWidth"), 360);
}
