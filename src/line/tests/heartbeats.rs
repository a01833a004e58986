//! A heartbeat inside a reply, which happens to leave a frame with the right sum and stop byte.

use tokio::time::Instant;

use super::{MBUS, ms};
use crate::line::{Matcher, Outcome, Request, Verdict};
use crate::sim::Wiring;
use crate::testing::{Bench, paused};

/// The reply's start, the heartbeat, the reply's next bytes, and its true end. A, H and B are a sound frame too.
fn part(letter: char) -> &'static [u8] {
    match letter {
        'A' => &[0x68, 0x01, 0x01, 0x01],
        'H' => &[0x02, 0x03],
        'B' => &[0x01, 0x71, 0x16],
        _ => &[0xF3, 0x16],
    }
}

/// Nine bytes, which end in their sum and a stop byte.
struct Summed;

impl Matcher for Summed {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        let sum = |bytes: &[u8]| bytes.iter().fold(0_u8, |sum, &byte| sum.wrapping_add(byte));
        match bytes.get(..9) {
            _ if bytes[0] != 0x68 => Verdict::Noise,
            None => Verdict::Partial { missing: 9 - bytes.len() },
            Some([summed @ .., sent, 0x16]) if sum(summed) == *sent => Verdict::Reply { length: 9 },
            Some(_) => Verdict::Damaged { length: 9, outcome: Outcome::Checksum },
        }
    }
}

/// What comes of a request, if these reads come so many milliseconds after it.
fn exchange(port: &str, reads: &[(i64, &str)]) -> Result<Vec<u8>, Outcome> {
    paused(async {
        let mut bench = Bench::on(port, &[MBUS], Wiring { paced: false, ..Wiring::default() });
        let (link, asked_at) = (bench.bus.meters[0].link, Instant::now() + ms(60_000));
        bench.line.make_ready().await.unwrap();
        tokio::task::yield_now().await;
        for &(at, letters) in reads {
            let bytes: Vec<u8> = letters.chars().flat_map(part).copied().collect();
            bench.adapter.wire.borrow_mut().send(
                &bytes,
                asked_at + ms(at.max(0).unsigned_abs()) - ms(at.min(0).unsigned_abs()),
                link.settings,
            );
        }
        let (settings, idle, timeout) = (link.settings, link.idle, link.timeout);
        let request = Request { bytes: &[0x00], settings, idle, timeout, reply_is_anonymous: false };
        // The wire looks at what it has to send when it hears something.
        bench.line.send(&request).await.unwrap();
        bench.line.idle_until(asked_at).await;
        bench.line.exchange(&request, &Summed).await
    })
}

#[test]
fn the_true_end_gives_it_away() {
    let cases: [&[(i64, &str)]; 5] = [
        &[(100, "AHBT")],
        &[(100, "AHB"), (400, "T")],
        &[(100, "A"), (200, "HB"), (500, "T")],
        &[(100, "A"), (200, "H"), (300, "B"), (2800, "T")],
        &[(100, "A"), (200, "H"), (300, "B"), (400, "H"), (500, "T")],
    ];
    for reads in cases {
        assert_eq!(exchange("dial-in://riser", reads), Err(Outcome::Checksum), "{reads:?}");
        assert!(exchange("tcp://gateway:1", reads).is_ok(), "without the guard, {reads:?} passes");
    }
}

#[test]
fn a_known_heartbeat_is_suspected_even_where_tcp_hides_the_packets() {
    let reads = [(-2000, "H"), (-1000, "H"), (100, "AHB"), (2000, "T")];
    assert_eq!(exchange("dial-in://riser", &reads), Err(Outcome::Checksum));
}

#[test]
fn a_true_frame_passes_with_a_heartbeat_on_either_side() {
    let frame: Vec<u8> = "ABT".chars().flat_map(part).copied().collect();
    assert_eq!(exchange("dial-in://riser", &[(100, "HA"), (200, "BTH")]), Ok(frame));
}
