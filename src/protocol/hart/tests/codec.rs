//! Frames, and what `decode` says of them.

use std::sync::LazyLock;

use proptest::prelude::*;

use super::super::frame::{Address, Frame, Kind};
use super::super::link::Expected;
use super::super::reply::{Identity, Reply};
use crate::document::hex;
use crate::inventory::{Explained, Profiles};
use crate::line::{Matcher, Outcome, Verdict};
use crate::protocol::fault_suite::{assert_found_only_when_whole, found};
use crate::testing::seeded;

const CAPTURED_IDENTITY: &str = "06 80 00 0E 00 00 FE 26 0D 06 05 02 01 50 00 00 15 11 09";
const CAPTURED_PRESSURE: &str = "86 99 72 5F CA 7F 01 07 00 00 0C BC 59 F8 6F FF";
const DEVICE: Address = Address::Long([0x3C, 0xF5, 0x12, 0x34, 0x56]);

static PROFILES: LazyLock<Profiles> = LazyLock::new(|| Profiles::load(None, &Default::default()));

fn explain(bytes: &[u8]) -> Explained {
    let explained = PROFILES.explain(bytes, None).unwrap();
    assert_eq!(explained.protocol.name(), "hart");
    explained
}

fn notes(bytes: &[u8]) -> Vec<String> {
    explain(bytes).notes.iter().map(|note| format!("{}: {}", note.field, note.meaning)).collect()
}

fn reply(request: Frame<'_>, body: &[u8]) -> Vec<u8> {
    Frame { kind: Kind::Reply, body, ..request }.encode(2)
}

#[test]
fn a_captured_revision_5_exchange() {
    assert_eq!(hex::spaced(&Frame::request(Address::Polling(0), 0, &[]).encode(2)), "FF FF 02 80 00 00 82");
    let reply = Reply::parse(&hex::parse(CAPTURED_IDENTITY).unwrap()).unwrap();
    let address = Address::parse("260D001511").unwrap();
    assert_eq!(Identity::parse(&reply.data), Ok(Identity { address, preambles: 6, revision: 5 }));
}

#[test]
fn addresses_as_people_write_them() {
    for (text, shown) in [("0", "0"), ("63", "63"), ("bc-f5-12-34-56", "3CF5123456"), ("0000000012", "0000000012")] {
        assert_eq!(Address::parse(text).unwrap().to_string(), shown);
    }
    for text in ["64", "-1", "", "123456", "0000000000", "3CF512345G"] {
        assert!(Address::parse(text).is_err(), "{text}");
    }
}

#[test]
fn only_the_reply_to_this_masters_request_is_ours() {
    let request = Frame::request(DEVICE, 33, &[4]);
    let (ours, other_variable) = ([0, 0, 4, 32, 0, 0, 0, 0], [0, 0, 5, 32, 0, 0, 0, 0]);
    let foreign = |outcome| Verdict::Foreign { length: 19, outcome };
    let mut in_burst_mode = reply(request, &ours);
    (in_burst_mode[3], in_burst_mode[18]) = (in_burst_mode[3] ^ 0x40, in_burst_mode[18] ^ 0x40);
    for (bytes, verdict) in [
        (reply(request, &ours), Verdict::Reply { length: 19 }),
        (in_burst_mode, Verdict::Reply { length: 19 }),
        (Frame { kind: Kind::Burst, body: &ours, ..request }.encode(2), foreign(None)),
        (reply(Frame { is_primary: false, ..request }, &ours), foreign(None)),
        (reply(Frame { address: Address::Long([1; 5]), ..request }, &ours), foreign(Some(Outcome::WrongAddress))),
        (reply(Frame { command: 3, ..request }, &ours), foreign(Some(Outcome::WrongSequence))),
        (reply(request, &other_variable), foreign(Some(Outcome::WrongSequence))),
    ] {
        assert_eq!(Expected(request).examine(&bytes), verdict, "{bytes:02X?}");
    }
}

#[test]
fn decode_accounts_for_every_byte() {
    for text in [CAPTURED_IDENTITY, CAPTURED_PRESSURE, "FF*5 82 BC F5 12 34 56 21 02 04 05 99 00"] {
        let bytes = hex::parse(text).unwrap();
        let covered: Vec<usize> = explain(&bytes).notes.into_iter().flat_map(|note| note.bytes).collect();
        assert_eq!(covered, Vec::from_iter(0..bytes.len()), "{text}");
    }
}

#[test]
fn decode_finds_the_reply_behind_noise_and_an_echo() {
    for lead_in in ["", "FF", "FF*20", "00 68 FF FF", "FF*5 02 80 00 00 82 FF*5"] {
        let notes = notes(&hex::parse(&format!("{lead_in} {CAPTURED_PRESSURE}")).unwrap());
        assert!(notes.contains(&"primary_variable: -0.01330386 kPa".into()), "{lead_in}: {notes:?}");
    }
}

#[test]
fn decode_unpacks_text() {
    let label = hex::parse("00 40 51 31 AD 5B 4E 43 82 08 20 82 08 20 82 08 20 82 08 20 1F 01 7E").unwrap();
    let notes = notes(&reply(Frame::request(DEVICE, 13, &[]), &label));
    for note in ["tag: TSF-V49C", "descriptor: ", "date: 2026-01-31", "device status: configuration changed"] {
        assert!(notes.contains(&note.into()), "{note}: {notes:?}");
    }
}

#[test]
fn decode_says_what_is_wrong_and_where() {
    let request = Frame::request(DEVICE, 3, &[]);
    for (bytes, message) in [
        (hex::parse(&CAPTURED_PRESSURE.replace("BC", "BD")).unwrap(), "says FFh, but its bytes give FEh (at byte 15)"),
        (hex::parse("FF FF 86 99 72 5F CA 7F 01 07 00 00").unwrap(), "6 more must follow (at byte 12)"),
        (reply(request, &[64, 0]), "the command is not implemented"),
        (reply(request, &[0xC8, 0]), "the request came damaged: parity, checksum"),
        (reply(request, &[0]), "two status bytes"),
        (reply(request, &[0; 13]), "11 bytes are not the data of a reply to command 3"),
    ] {
        let error = explain(&bytes).readout.err().unwrap().to_string();
        assert!(error.contains(message), "{error}");
    }
}

fn addresses() -> impl Strategy<Value = Address> {
    prop_oneof![(0..64_u8).prop_map(Address::Polling), any::<[u8; 5]>().prop_map(Address::long)]
}

/// The codes asked for with command 33, and the body of the reply.
fn readings() -> impl Strategy<Value = (Vec<u8>, Vec<u8>)> {
    prop::collection::vec(any::<[u8; 6]>(), 1..=4)
        .prop_map(|slots| (slots.iter().map(|slot| slot[0]).collect(), [vec![0, 0], slots.concat()].concat()))
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn no_bytes_cause_a_panic(
        bytes in prop::collection::vec(any::<u8>(), 0..48),
        command in 0..60_u8,
        kind in prop::sample::select(&[Kind::Burst, Kind::Request, Kind::Reply][..]),
    ) {
        let request = Frame::request(DEVICE, command, &[0, 1]);
        let sound = Frame { kind, body: &[&[0], &bytes[..]].concat(), ..request }.encode(2);
        for stream in [[&[0xFF, 0xFF, kind as u8], &bytes[..]].concat(), sound, bytes] {
            found(&stream, &request.encode(5), &Expected(request));
            let _ = (PROFILES.explain(&stream, None), PROFILES.explain(&stream, Some("v51")));
        }
    }

    #[test]
    fn a_frame_survives_the_trip(
        address in addresses(),
        is_primary: bool,
        command: u8,
        body in prop::collection::vec(any::<u8>(), 2..=255),
    ) {
        for kind in [Kind::Burst, Kind::Request, Kind::Reply] {
            let frame = Frame { kind, address, is_primary, command, body: &body };
            let bytes = frame.encode(0);
            prop_assert_eq!((Frame::parse(&bytes), frame.length()), (Ok(frame), bytes.len()));
        }
    }

    #[test]
    fn a_reply_survives_any_split(address in addresses(), (codes, body) in readings(), noise: [u8; 2], extra in 0..18) {
        let request = Frame::request(address, 33, &codes);
        let lead_in = [noise.to_vec(), vec![0xFF; extra as usize]].concat();
        assert_found_only_when_whole(&request.encode(5), &lead_in, &reply(request, &body), &Expected(request));
    }

    /// A smaller count can leave a shorter frame whose XOR holds by chance. Its bytes are then the true ones, and the
    /// driver asks for the variables that are left.
    #[test]
    fn one_changed_byte_is_refused_or_reads_the_same(address in addresses(), (codes, body) in readings(), byte: u8) {
        let request = Frame::request(address, 33, &codes);
        let whole = reply(request, &body);
        for at in 0..whole.len() {
            let mut changed = whole.clone();
            changed[at] = byte;
            if let Some(frame) = found(&changed, &request.encode(5), &Expected(request)) {
                prop_assert!(body.starts_with(Frame::parse(&frame[2..]).unwrap().body));
            }
        }
    }
}
