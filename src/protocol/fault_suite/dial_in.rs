//! What every protocol must bear from a gateway that dials in: its hello and its heartbeats, anywhere.

use std::time::Duration;

use tokio::time::Instant;

use super::{METERS, Trial};
use crate::line::{Outcome, Parity, Settings};
use crate::testing::paused;

/// An IMEI; a MAC address with the bytes of a start, an acknowledgement and a stop; and one with a line ending.
const HELLOS: [&[u8]; 3] = [b"860000000000001", &[0x68, 0xE5, 0xFE, 0x16, 0x00, 0x01], b"riser-9\r\n"];

async fn trial(keys: &'static str, hello: &[u8]) -> Trial {
    let trial = Trial::on(&format!("dial-in://hex:{}", hex::encode(hello)), keys).await;
    trial.wire(|wiring| wiring.burst = 300);
    trial
}

fn insert(trial: &Trial, at: usize, bytes: &[u8]) {
    let bytes = bytes.to_vec();
    trial.tamper(move |reply| drop(reply.splice(at..at, bytes)));
}

#[test]
fn a_hello_costs_nothing_wherever_a_reply_is_cut() {
    for (keys, hello) in METERS.iter().flat_map(|keys| HELLOS.map(|hello| (keys, hello))) {
        paused(async {
            let mut trial = trial(keys, hello).await;
            for cut in 1..trial.reply_length().await {
                // The second packet comes in a read of its own, or TCP has joined the two.
                for burst in [hello.len() + cut, 300] {
                    trial.wire(|wiring| wiring.burst = burst);
                    trial.tamper(move |reply| *reply = [hello, &reply[..cut], hello, &reply[cut..]].concat());
                    trial.takes(&format!("{hello:?} at {cut}, pieces of {burst}"), &[Outcome::Ok]).await;
                }
            }
        });
    }
}

#[test]
fn what_follows_the_id_in_each_packet_is_removed_too() {
    for keys in METERS {
        paused(async {
            let mut trial = trial(keys, HELLOS[0]).await;
            let hello = b"860000000000001,CSQ=21\r\n";
            for cut in 1..trial.reply_length().await {
                trial.wire(|wiring| wiring.burst = hello.len() + cut);
                trial.tamper(move |reply| *reply = [hello, &reply[..cut], hello, &reply[cut..]].concat());
                trial.takes(&format!("at {cut}"), &[Outcome::Ok]).await;
            }
        });
    }
}

#[test]
fn a_reply_that_truly_holds_the_hello_keeps_it() {
    // The meter's own number, as its frames carry it; and single bytes that most frames have.
    for hello in [&[0x78, 0x56, 0x34, 0x12][..], &[0x00], &[0x68], &[0xFE], &[0xFE, 0xFE]] {
        paused(async {
            let mut trial = trial(METERS[0], hello).await;
            trial.takes(&format!("{hello:?} on connecting only"), &[Outcome::Ok]).await;
            let cut = trial.reply_length().await - 5;
            trial.wire(|wiring| wiring.burst = hello.len() + cut);
            trial.tamper(move |reply| *reply = [hello, &reply[..cut], hello, &reply[cut..]].concat());
            trial.takes(&format!("{hello:?} in front of each packet"), &[Outcome::Ok]).await;
        });
    }
}

#[test]
fn a_heartbeat_before_or_after_a_reply_costs_nothing() {
    for keys in METERS {
        paused(async {
            let mut trial = trial(keys, HELLOS[0]).await;
            for heartbeat in [&b"heartbeat"[..], &[0x00], &[0xFE], &[0xAA, 0x55, 0x01, 0x02, 0x03, 0x04]] {
                insert(&trial, 0, heartbeat);
                trial.takes(&format!("{heartbeat:?}"), &[Outcome::Ok]).await;
            }
            trial.tamper(|reply| reply.extend(b"heartbeat"));
            let attempts = trial.reads_right("after").await;
            // A HART frame has no stop byte, so these bytes could be its true end.
            assert!(attempts == [Outcome::Ok] || keys.contains("'hart'"), "{keys}: {attempts:?}");
        });
    }
}

/// HART ends a frame with one byte of XOR, so one in 256 of these passes its check.
#[test]
fn no_heartbeat_inside_a_reply_makes_a_wrong_reading() {
    for keys in METERS {
        paused(async {
            let mut trial = trial(keys, HELLOS[0]).await;
            let length = trial.reply_length().await;
            let step = if keys.contains("address = '2606") { 1 } else { 254 };
            for (at, byte) in (1..length).flat_map(|at| (0..=255).step_by(step).map(move |byte| (at, byte))) {
                // The reply's true end comes with the rest, or in a packet of its own.
                trial.wire(|wiring| wiring.burst = if at % 2 == 0 { 300 } else { at.max(length.div_ceil(2)) });
                insert(&trial, at, &[byte]);
                trial.reads_right(&format!("{byte:02X} at {at}")).await;
            }
        });
    }
}

#[test]
fn heartbeats_are_no_damage_while_a_meter_is_silent() {
    let binary = [0xAA, 0x55, 0x01, 0x02, 0x03, 0x04];
    for heartbeat in [&b"heartbeat"[..], HELLOS[0], &binary] {
        paused(async {
            let mut trial = trial(METERS[0], HELLOS[0]).await;
            let wire = trial.bench.adapter.wire.clone();
            let beat_after = |seconds| {
                let at = Instant::now() + Duration::from_secs(seconds);
                wire.borrow_mut().send(heartbeat, at, Settings::new(2400, Parity::Even));
            };
            // Only bytes that are neither text nor the hello have to be learned, while the line is idle.
            let idle_beats = if heartbeat == binary { vec![1, 31] } else { Vec::new() };
            idle_beats.into_iter().chain([61, 65]).for_each(beat_after);
            // The wire looks at its queue again when it hears a request.
            trial.takes("before", &[Outcome::Ok]).await;
            trial.bench.line.idle_until(Instant::now() + Duration::from_secs(60)).await;
            trial.bench.set_dead(0, true);
            assert_eq!(trial.poll("dead").await.1, [Outcome::Timeout; 4], "{heartbeat:?}");
        });
    }
}
