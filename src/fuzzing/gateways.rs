//! What a gateway that dials in sends of its own: the hello that names it, and hellos and heartbeats among replies.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::path::Path;

use tokio::time::Instant;

use super::Target;
use crate::line::dial_in::Stranger;
use crate::line::dial_in::hello::{Greeter, LONGEST_HELLO, identify};
use crate::line::inserts::Inserts;
use crate::line::{Echo, Endpoint, Matcher, Outcome, Verdict};

/// The input is a connection's first bytes.
pub const HELLO: Target = Target {
    run: |input| greet(&input[..input.len().min(LONGEST_HELLO)]),
    seeds: || {
        let others: [&[u8]; 4] =
            [b"riser-1\r\n", b"riser-10", b"{\"imei\":\"860000000000002\"}", b"\x7B\x01\x00\x16ddp"];
        IDS.into_iter().chain(others).map(Vec::from).collect()
    },
};

/// The input is pieces, each after a byte for its length: the ID, the rest of the hello, the heartbeat, and the reads.
pub const INSERTS: Target = Target {
    run: find_reply,
    seeds: || {
        let (start, end) = REPLY.split_at(4);
        let scripts: [&[&[u8]]; 4] = [
            &[b"riser-1", b"\r\n", b"ping", REPLY],
            &[b"riser-1", b"", b"\xFE", &[b"riser-1", start].concat(), &[b"riser-1", end].concat()],
            &[b"\x68\xE5\x00\x16", b"", b"\x01\x02\x03\x04", REQUEST, start, b"\x01\x02\x03\x04", end],
            &[b"gw", b"", b"", b"alive\r\n", REPLY],
        ];
        let counted = |piece: &&[u8]| [&[piece.len() as u8], *piece].concat();
        scripts.iter().map(|pieces| pieces.iter().flat_map(counted).collect()).collect()
    },
};

const IDS: [&[u8]; 4] = [b"860000000000001", b"riser-1", b"gw", b"\xD8\xB0\x4C\x00\x01\x02"];
const REQUEST: &[u8] = b"\x68\x01\x02\x6B\x16";
const REPLY: &[u8] = b"\x68\x04\x81\x01\x02\x03\xF3\x16";

/// Whether the hello is a listed gateway's, or gives an installer a `port` to write.
fn greet(hello: &[u8]) -> bool {
    let known = BTreeMap::from(IDS.map(|id| (id.to_vec(), id)));
    match identify(hello, &known) {
        Greeter::Known(id) | Greeter::Likely(id) => {
            assert!(hello.starts_with(id), "it is taken for another gateway");
            return true;
        }
        Greeter::Undecided => assert!(IDS.iter().any(|id| id.starts_with(hello))),
        Greeter::Stranger => {}
    }
    let stranger = Stranger::with_hello(hello, Ipv4Addr::LOCALHOST.into());
    assert!(!stranger.advice().contains(char::is_control) && !stranger.text.contains(char::is_control));
    let Some(port) = stranger.port else { return false };
    // The advice must work as it is written.
    let written: toml::Table = format!("port = \"{port}\"").parse().unwrap();
    let endpoint = Endpoint::parse(written["port"].as_str().unwrap(), Path::new("/nonexistent")).unwrap();
    let id = endpoint.gateway_address().and_then(|address| address.id()).unwrap();
    let greeter = identify(hello, &BTreeMap::from([(id.to_vec(), ())]));
    assert!(matches!(greeter, Greeter::Known(()) | Greeter::Likely(())), "{port} does not let it in");
    true
}

fn find_reply(mut input: &[u8]) -> bool {
    let mut pieces = std::iter::from_fn(|| {
        let length = usize::from(*input.split_off_first()?);
        input.split_off(..length.min(input.len()))
    });
    let Some(id) = pieces.next().filter(|id| !id.is_empty()) else { return false };
    let mut hellos = vec![[id, pieces.next().unwrap_or_default()].concat(), id.to_vec()];
    hellos.dedup();
    let mut inserts = Inserts::default();
    inserts.set_hellos(hellos);
    // A heartbeat is learned when it has come twice.
    let heartbeat = pieces.next().unwrap_or_default();
    for _ in 0..2 {
        inserts.are_own(heartbeat, Instant::now());
    }

    let mut bytes = Vec::new();
    let mut ends = Vec::new();
    for read in pieces.filter(|read| !read.is_empty()).take(16) {
        assert!(read.ends_with(inserts.strip_from_start(read)));
        bytes.extend(read);
        ends.push(bytes.len());
        let (kept, found) = inserts.find_reply(&bytes, &ends, REQUEST, Echo::Possible, &Summed);
        let mut given = bytes.iter();
        assert!(kept.bytes.iter().all(|byte| given.any(|own| own == byte)), "a byte is made up or out of order");
        if let Some(reply) = found.reply {
            assert_eq!(Summed.examine(&kept.bytes[reply.clone()]), Verdict::Reply { length: reply.len() });
            return true;
        }
    }
    false
}

/// Takes a start byte, a length, that many bytes, a sum and a stop byte. The protocols' own matchers are in `replies`.
struct Summed;

impl Matcher for Summed {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        let length = match bytes {
            [0x68] => return Verdict::Unsure,
            [0x68, count, ..] => usize::from(*count) + 4,
            _ => return Verdict::Noise,
        };
        let sum = |bytes: &[u8]| bytes.iter().fold(0_u8, |sum, &byte| sum.wrapping_add(byte));
        match bytes.get(..length) {
            None => Verdict::Partial { missing: length - bytes.len() },
            Some([summed @ .., sent, 0x16]) if sum(summed) == *sent => Verdict::Reply { length },
            Some(_) => Verdict::Damaged { length, outcome: Outcome::Checksum },
        }
    }
}
