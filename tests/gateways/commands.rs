//! Every protocol and command, over the gateways that `simulate` plays.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::{Running, Site, free_port, until};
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
    { name = 'mains', protocol = 'dlt645', address = '000012345678' },
]
[[bus]]
name = 'mute'
port = 'dial-in://port:10190'
meter = [{ name = 'huizhong', protocol = 'huizhong', profile = 'scl61d', address = 9 }]";

fn site(habits: &[&str]) -> Site {
    Site::simulated(&(head(10189) + BUSES), &[&["--hello-on-packets"], habits].concat())
}

fn use_every_command(site: &Site) {
    assert!(site.cli(&["read", "water"]).expect(0).out.contains("volume_m3"));
    site.cli(&["send", "plant", "set-clock", "--yes"]).expect(0);
    let scanned = site.cli(&["scan", "north", "--protocol", "mbus", "--addresses", "4-5"]).expect(0);
    assert!(scanned.out.contains("address = 5") && !scanned.out.contains("address = 4"), "{}", scanned.out);
}

#[test]
fn through_the_daemon() {
    let site = site(&[]);
    let _daemon = site.start();
    until("a round", || site.sql("SELECT count(DISTINCT meter) FROM readings") == ["7"]);
    assert_eq!(findings(&site), [""; 0]);
    use_every_command(&site);
    site.cli(&["poll", "south"]).expect(0);

    let listen = format!("127.0.0.1:{}", free_port());
    let mut lender = Running::start(&mut site.command(&["lend", "north", "--listen", &listen]), site.path("lend.log"));
    lender.until_logged("is lent on");
    let mut tool = TcpStream::connect(listen).unwrap();
    // M-Bus's reset of address 5. The tool gets the acknowledgement without the hello in front.
    tool.write_all(&[0x10, 0x40, 0x05, 0x45, 0x16]).unwrap();
    let mut reply = [0];
    tool.read_exact(&mut reply).unwrap();
    assert_eq!(reply, [0xE5]);
    assert!(site.cli(&["status"]).out.contains("lent until"));
}

#[test]
fn without_the_daemon() {
    let site = site(&["--heartbeat", "700ms"]);
    site.cli(&["run", "--once"]).expect(0);
    assert_eq!(site.count("source = 'poll'"), 7);
    use_every_command(&site);
}
