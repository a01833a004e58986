use std::collections::BTreeMap;
use std::net::{IpAddr, TcpListener};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::task::{LocalSet, yield_now};

use super::hello::{Greeter, identify};
use super::strangers::{MOST_STRANGERS, Strangers};
use super::{GatewayAddress, ListenSettings, Server, Stranger};
use crate::document::hex;
use crate::line::{Opener, Parity, Settings};

const PEER: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(10, 64, 0, 9));

fn greeter(hello: &[u8]) -> String {
    let ids = ["860000000000001", "860000000000002", "site-7", "1234", "north"];
    let known: BTreeMap<Vec<u8>, &str> = ids.map(|id| (id.into(), id)).into();
    match identify(hello, &known) {
        Greeter::Known(id) => id.to_owned(),
        other => format!("{other:?}"),
    }
}

#[test]
fn a_hello_is_known_by_its_start_however_it_is_cut() {
    assert_eq!(greeter(b"8600000"), "Undecided");
    assert_eq!(greeter(b"860000000000002"), "860000000000002");
    assert_eq!(greeter(b"860000000000003"), "Stranger");
    assert_eq!(greeter(b"GET / HTTP/1.1"), "Stranger");
    // A signal strength, a line ending, a heartbeat, an old reply, and the hello again.
    assert_eq!(greeter(b"86000000000000127"), "860000000000001");
    assert_eq!(greeter(b"site-7\r\n"), "site-7");
    assert_eq!(greeter(b"northwww.example"), "north");
    assert_eq!(greeter(b"site-7\xFE\x68"), "site-7");
    assert_eq!(greeter(b"12341234"), "1234");
}

#[test]
fn a_longer_number_is_another_gateway() {
    assert_eq!([greeter(b"site-77"), greeter(b"12345")], ["Stranger", "Stranger"]);
    assert_eq!(greeter(b"site-7"), "Likely(\"site-7\")");
}

#[test]
fn an_address_has_one_spelling_which_reads_back() {
    for (written, shown) in [
        ("LOGIN:1001", "LOGIN:1001"),
        ("HEX:41 42", "AB"),
        ("hex:d8:b0:4c:00:01:02", "hex:D8B04C000102"),
        ("hex:6865783A31", "hex:6865783A31"),
        ("hex:4120", "hex:4120"),
        ("a\"b", "hex:612262"),
        ("port:10190", "port:10190"),
    ] {
        let address = GatewayAddress::parse(written).unwrap();
        assert_eq!(address.to_string(), format!("dial-in://{shown}"));
        assert_eq!(GatewayAddress::parse(shown), Ok(address));
    }
}

#[test]
fn modes_that_are_not_transparent_are_named() {
    for (hello, name) in [
        ("FA 07 13 02 FA 02 06 05 04 03 02 01 FA FF", Some("REAL_COM")),
        ("78 56 34 12 31*11 00 0A 40 00 09 00", Some("PROT")),
        ("7B 01 00 16 31*11 0A 40 00 09 13 88 7B", Some("DDP")),
        ("7B 30 10 00 31*11 7D", Some("Alotcer")),
        // {"0":1}, and InHand's bridge mode, which is transparent.
        ("7B 22 30 22 3A 31 7D", None),
        ("AA 01 31*11 0D", None),
    ] {
        let stranger = Stranger::with_hello(&hex::parse(hello).unwrap(), PEER);
        assert_eq!(stranger.port.is_some(), name.is_none(), "{hello}");
        assert!(stranger.advice().contains(name.unwrap_or("dial-in://")), "{}", stranger.advice());
        assert_eq!(GatewayAddress::parse(&format!("hex:{hello}")).is_ok(), name.is_none());
    }
}

#[test]
fn a_flood_of_strangers_is_bounded_and_spares_the_gateway_that_keeps_coming() {
    let mut strangers = Strangers::default();
    assert!(strangers.note(Stranger::with_hello(b"riser-9\r\n", PEER)));
    assert!(!strangers.note(Stranger::with_hello(b"riser-9\r\n", PEER)));
    let logged = (0..1000_u32).filter(|number| strangers.note(Stranger::with_hello(&number.to_be_bytes(), PEER)));
    assert_eq!(logged.count(), MOST_STRANGERS - 1);
    let listed = strangers.recent();
    assert_eq!(listed.len(), MOST_STRANGERS);
    let gateway = listed.last().unwrap();
    assert_eq!(
        (&*gateway.text, gateway.port.as_deref(), gateway.connections),
        ("riser-9..", Some("dial-in://riser-9"), 2)
    );
}

#[tokio::test]
async fn a_new_line_on_an_old_connection_waits_for_replies_to_the_old_line() {
    let listen = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let server = Server::new(ListenSettings { listen, allow: None });
    let address = GatewayAddress::Id(b"riser".into());
    let settings = Settings::new(2400, Parity::Even);
    let test = async {
        let old = server.opener(&address);
        yield_now().await;
        let mut modem = TcpStream::connect(listen).await.unwrap();
        modem.write_all(b"riser").await.unwrap();
        old.wait().await;
        tokio::time::pause();
        old.open(settings).await.unwrap().write(b"request").await.unwrap();
        assert!(old.open(settings).await.unwrap().start_up_time() < Duration::from_secs(1));
        let new = server.opener(&address).open(settings).await.unwrap();
        assert!(new.start_up_time() > Duration::from_secs(4));
    };
    LocalSet::new().run_until(test).await;
}
