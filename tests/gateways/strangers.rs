//! Connections that the inventory does not know.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::{get, until};
use crate::{Riser, status};

#[test]
fn an_installer_learns_a_strangers_id_and_adds_it() {
    let riser = Riser::new("riser-9", "", 1);
    let daemon = riser.start();
    let stranger = riser.dial(0, b"<b>86\x01\xFF");
    until("it to be hung up on", || stranger.is_hung_up_on());
    assert_eq!(stranger.requests(), 0);
    drop(stranger);

    let port = "dial-in://hex:3C623E383601FF";
    assert_eq!(status(&riser.site)["strangers"][0]["port"], port);
    let text = riser.site.cli(&["status"]).expect(0).out;
    let (_, page) = get(riser.site.http, "/").unwrap();
    for shown in [&text, &page] {
        assert!(shown.contains("86..") && shown.contains("3C 62 3E 38 36 01 FF") && shown.contains(port), "{shown}");
    }
    assert!(!page.contains("<b>"));
    assert!(text.contains("Waiting for 1 gateway to dial in"), "{text}");

    riser.reload(&daemon, "dial-in://riser-9", port);
    assert_eq!(status(&riser.site)["strangers"], serde_json::json!([]));
    let _modem = riser.dial(0, b"<b>86\x01\xFF");
    riser.until_read(1);
}

#[test]
fn the_status_is_not_all_clear_until_the_gateway_has_dialled_in() {
    let riser = Riser::new("riser-9", "", 1);
    let _daemon = riser.start();
    let text_and_page = || [riser.site.cli(&["status"]).expect(0).out, get(riser.site.http, "/").unwrap().1];
    for shown in text_and_page() {
        assert!(shown.contains("Waiting for 1 gateway to dial in") && !shown.contains("Nothing is wrong"), "{shown}");
    }
    let _modem = riser.dial(0, b"riser-9");
    riser.until_read(1);
    for shown in text_and_page() {
        assert!(shown.contains("Nothing is wrong") && !shown.contains("to dial in"), "{shown}");
    }
}

#[test]
fn silent_and_endless_strangers_do_not_crowd_out_a_gateway() {
    let riser = Riser::new("riser-9", "", 1);
    let _daemon = riser.start();
    let connect = || TcpStream::connect(("127.0.0.1", riser.port)).unwrap();
    let mut silent: Vec<_> = (0..600).map(|_| connect()).collect();
    let mut endless = connect();
    until("the endless one to be hung up on", || endless.write_all(&[b'x'; 4096]).is_err());
    let _modem = riser.dial(0, b"riser-9");
    riser.until_read(1);
    // The oldest has made room, and the newest runs out of time. Neither is sent a byte.
    for at in [0, 599] {
        assert_eq!(silent[at].read(&mut [0]).unwrap_or(0), 0);
    }
    let strangers = status(&riser.site)["strangers"].as_array().unwrap().clone();
    let mut lengths: Vec<_> = strangers.iter().map(|each| each["text"].as_str().unwrap().len()).collect();
    lengths.sort();
    assert_eq!(lengths, [0, 128]);
}

#[test]
fn the_right_id_from_outside_the_allowed_networks_is_asked_nothing() {
    let riser = Riser::new("riser-9", "interval = '1s'", 1);
    let daemon = riser.start();
    let allowed = riser.dial(0, b"riser-9");
    riser.until_read(1);
    riser.reload(&daemon, "dial_in.listen", "dial_in.allow = ['10.64.0.0/16']\ndial_in.listen");
    until("the connection that is no longer allowed to end", || allowed.is_hung_up_on());

    let outsider = riser.dial(1, b"riser-9");
    until("it to be hung up on", || outsider.is_hung_up_on());
    assert_eq!(outsider.requests(), 0);
    assert!(riser.site.cli(&["status"]).out.contains("from 127.0.0.1"));
    assert_eq!(status(&riser.site)["strangers"][0]["is_allowed"], false);
}
