//! Every protocol and command, over the gateways that `simulate` plays.

use crate::support::{Site, until};
use crate::{findings, head};

const BUSES: &str = "
[[bus]]
name = 'north'
port = 'dial-in://860000000000001'
meter = [
    { name = 'heat', protocol = 'cjt188', profile = 'broad', address = '11110012345678' },
    { name = 'water', protocol = 'mbus', address = 5 },
    { name = 'hart', protocol = 'hart', profile = 'v51', address = 1 },
]
[[bus]]
name = 'south'
port = 'dial-in://hex:D8E54C680016'
meter = [
    { name = 'plant', protocol = 'modbus', profile = 'v51', address = 1 },
    { name = 'haifeng', protocol = 'haifeng', profile = 'v51', address = 4321 },
]
[[bus]]
name = 'mute'
port = 'dial-in://port:10190'
meter = [{ name = 'huizhong', protocol = 'huizhong', profile = 'scl61d', address = 9 }]";

fn site() -> Site {
    Site::simulated(&(head(10189) + BUSES), &["--hello-on-packets", "--heartbeat", "300ms"])
}

fn use_every_command(site: &Site) {
    assert!(site.cli(&["read", "water"]).expect(0).out.contains("volume_m3"));
    site.cli(&["send", "plant", "set-clock", "--yes"]).expect(0);
    let scanned = site.cli(&["scan", "north", "--protocol", "mbus", "--addresses", "4-5"]).expect(0);
    assert!(scanned.out.contains("address = 5") && !scanned.out.contains("address = 4"), "{}", scanned.out);
}

#[test]
fn through_the_daemon() {
    let site = site();
    let _daemon = site.start();
    until("a round", || site.sql("SELECT count(DISTINCT meter) FROM readings") == ["6"]);
    assert_eq!(findings(&site), [""; 0]);
    use_every_command(&site);
    site.cli(&["poll", "south"]).expect(0);
}

#[test]
fn without_the_daemon() {
    let site = site();
    site.cli(&["run", "--once"]).expect(0);
    assert_eq!(site.count("source = 'poll'"), 6);
    use_every_command(&site);
}
