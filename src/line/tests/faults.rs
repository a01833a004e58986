//! Echo, false starts and babble.

use tokio::time::Instant;

use super::{CJT188, MBUS, MODBUS, ms};
use crate::line::{Matcher, Outcome, Verdict};
use crate::protocol::Session;
use crate::sim::Wiring;
use crate::testing::{Bench, paused};

struct Exactly(&'static [u8]);

impl Matcher for Exactly {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        if bytes.starts_with(self.0) { Verdict::Reply { length: self.0.len() } } else { Verdict::Noise }
    }
}

async fn ask(bench: &mut Bench, request: &[u8], reply: &'static [u8]) -> Result<Vec<u8>, Outcome> {
    let session = Session::new(&mut bench.line, bench.bus.meters[0].link);
    let request = session.request(request);
    session.line.exchange(&request, &Exactly(reply)).await
}

#[test]
fn a_reply_that_equals_its_request_is_told_from_an_echo_by_earlier_reads() {
    for (echo, is_answered) in [(false, true), (true, true), (true, false)] {
        paused(async {
            let mut bench = Bench::new(&[MODBUS], Wiring { echo, ..Wiring::default() });
            bench.poll(0).await.0.unwrap();
            bench.play(0, move |heard| is_answered.then(|| heard.to_vec()));
            let expected = if is_answered { Ok(b"write".to_vec()) } else { Err(Outcome::Timeout) };
            assert_eq!(ask(&mut bench, b"write", b"write").await, expected, "echo: {echo}");
        });
    }
}

#[test]
fn a_reply_that_is_the_start_of_its_request_is_not_lost_as_half_an_echo() {
    paused(async {
        let mut bench = Bench::new(&[MODBUS], Wiring::default());
        bench.play(0, |_| Some(b"read".to_vec()));
        assert_eq!(ask(&mut bench, b"read it", b"read").await, Ok(b"read".to_vec()));
    });
}

#[test]
fn an_e5_in_an_echo_is_no_acknowledgement() {
    // E5 is the first one's address, and the checksum of the second one's SND_NKE.
    for address in [0xE5, 0xA5] {
        paused(async {
            let keys = format!("protocol = 'mbus', address = {address}");
            let mut bench = Bench::new(&[&keys], Wiring { echo: true, ..Wiring::default() });
            bench.set_dead(0, true);
            assert_eq!(bench.poll(0).await.1, [Outcome::Timeout; 4]);
            assert!(bench.sent()[1].at - bench.sent()[0].at > bench.bus.meters[0].link.timeout);
        });
    }
}

#[test]
fn a_false_start_does_not_swallow_the_frame_inside_it() {
    let false_starts: [(&str, &[u8]); 3] = [
        (CJT188, &[0x68, 0x20, 0, 0, 0, 0, 0, 0, 0, 0x81, 0xFF]),
        (MBUS, &[0x68, 0xF0, 0xF0, 0x68]),
        (MODBUS, &[0x01, 0x03, 0xFA]),
    ];
    for (keys, false_start) in false_starts {
        paused(async {
            let mut bench = Bench::new(&[keys], Wiring::default());
            bench.tamper(move |reply| if reply.len() > 1 { [false_start, &reply].concat() } else { reply });
            assert_eq!(bench.poll(0).await.1, [Outcome::Ok], "{keys}");
        });
    }
}

#[test]
fn a_line_that_never_stops_babbling_holds_no_poll_for_long() {
    for keys in [CJT188, MBUS, MODBUS] {
        paused(async {
            let mut bench = Bench::new(&[keys], Wiring { burst: 4, ..Wiring::default() });
            bench.poll(0).await.0.unwrap();
            bench.set_dead(0, true);
            let (began, settings) = (Instant::now(), bench.bus.meters[0].link.settings);
            let babble_ends = bench.adapter.wire.borrow_mut().send(&[0x55; 60_000], began, settings);
            assert_eq!(bench.poll(0).await.1, [Outcome::Framing; 4], "{keys}");
            assert!(began.elapsed() < ms(25_000) && Instant::now() < babble_ends, "{keys}: {:?}", began.elapsed());
        });
    }
}

impl Bench {
    /// Passes each reply of the first meter through `change`.
    pub(crate) fn tamper(&self, mut change: impl FnMut(Vec<u8>) -> Vec<u8> + 'static) {
        let mut meter = self.bus.meters[0].device.clone().simulate(self.buildings[0].clone());
        self.play(0, move |heard| meter.answer(heard, &mut || None).map(&mut change));
    }
}
