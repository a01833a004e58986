//! A reading is never a frozen telegram, or a chain that starts in the middle.

use std::time::Duration;

use super::rig::{CHAIN, ENDLESS, FCB_1, Reset, Rig, SND_NKE, bench, counting, play_frozen, requests};
use super::{long, telegram};
use crate::line::Outcome::Timeout;
use crate::protocol::{Fingerprint, PollError};
use crate::sim::Fault;
use crate::testing::paused;

#[test]
fn no_value_is_stale_whatever_becomes_of_snd_nke() {
    use Reset::{Acknowledged, Feigned, Silent, Unheard};
    let resets = [Acknowledged, Unheard, Unheard, Unheard, Silent, Silent, Silent, Unheard, Acknowledged, Silent];
    let resets = [&resets[..], &[Acknowledged, Feigned, Feigned, Feigned, Unheard, Feigned]].concat();
    for (pages, expected) in [(&["01 06 NN"][..], "N||"), (CHAIN, "N|N|N"), (&CHAIN[1..], "|N|N"), (ENDLESS, "N|N|")] {
        paused(async {
            let mut rig = Rig::new("", pages, Acknowledged);
            for (counter, reset) in (1..).zip(resets.clone()) {
                rig.reset.set(reset);
                assert_eq!(rig.read(counter).await, expected.replace('N', &counter.to_string()), "{pages:?} {reset:?}");
            }
        });
    }
}

#[test]
fn a_restart_does_not_store_the_telegram_that_the_last_process_left_frozen() {
    paused(async {
        let mut rig = Rig::new("", &["01 06 NN"], Reset::Acknowledged);
        rig.read(1).await;
        rig.reset.set(Reset::Unheard);
        rig.bench.drivers[0] = rig.bench.bus.meters[0].device.clone().driver();
        assert_eq!(rig.read(2).await, "2||");
    });
}

#[test]
fn a_telegram_that_was_lost_in_one_poll_is_not_stored_by_the_next() {
    paused(async {
        let mut rig = Rig::new("retries = 0", &["01 06 NN"], Reset::Feigned);
        rig.bench.script(0, [None, Some(Fault::Silent)]);
        assert_eq!(rig.bench.poll(0).await.0, Err(PollError::Unanswered(Timeout)));
        assert_eq!(rig.read(2).await, "2||");
    });
}

#[test]
fn a_capped_chain_starts_at_the_first_telegram_even_without_an_acknowledgement() {
    for (keys, expected) in [("max_telegrams = 1", "N||"), ("max_telegrams = 2", "N|N|")] {
        paused(async {
            let mut rig = Rig::new(keys, CHAIN, Reset::Silent);
            for counter in 1..4 {
                assert_eq!(rig.read(counter).await, expected.replace('N', &counter.to_string()));
            }
        });
    }
}

#[test]
fn a_meter_that_only_feigns_its_reset_gives_nothing_old_after_a_restart_or_a_job() {
    paused(async {
        let mut rig = Rig::new("", &["01 06 NN"], Reset::Feigned);
        let frames = rig.bench.poll(0).await.0.unwrap().frames;
        rig.bench.drivers[0] = rig.bench.bus.meters[0].device.clone().driver();
        rig.bench.drivers[0].resume(Fingerprint::of(&frames[0]));
        assert_eq!(rig.read(2).await, "2||");

        let job = rig.bench.bus.meters[0].device.clone().driver();
        let own = std::mem::replace(&mut rig.bench.drivers[0], job);
        assert_eq!(rig.read(3).await, "3||");
        rig.bench.drivers[0] = own;
        rig.bench.drivers[0].forget_link_state();
        assert_eq!(rig.read(4).await, "4||");
    });
}

#[test]
fn a_job_costs_a_sound_meter_no_telegram() {
    paused(async {
        let mut rig = Rig::new("", &["01 06 NN"], Reset::Acknowledged);
        rig.read(1).await;
        rig.bench.drivers[0].forget_link_state();
        rig.read(2).await;
        assert_eq!(requests(&rig.bench), [SND_NKE, FCB_1].repeat(2));
    });
}

#[test]
fn an_endless_chain_is_stored_from_its_first_telegram_without_an_acknowledgement() {
    paused(async {
        let mut rig = Rig::new("", &["01 06 NN 1F", "01 07 63 1F"], Reset::Silent);
        for counter in 1..4 {
            assert_eq!(rig.read(counter).await, format!("{counter}||"));
        }
    });
}

#[test]
fn a_frozen_refusal_or_undecodable_reply_locks_no_meter_out() {
    for reset in [Reset::Acknowledged, Reset::Silent, Reset::Unheard, Reset::Feigned] {
        for (bad, polls) in [(long("08 05 70 08"), 1), (long("08 05 70 09"), 3), (telegram("04 16 01"), 2)] {
            paused(async {
                let mut bench = bench("");
                play_frozen(&bench, reset, [bad.clone()].into_iter().chain(counting()));
                for _ in 1..polls {
                    drop(bench.poll(0).await);
                }
                assert!(bench.poll(0).await.0.is_ok(), "{reset:?} {bad:02X?}");
            });
        }
    }
}

#[test]
fn a_meter_that_rations_reads_and_acknowledges_nothing_gives_readings() {
    for refusals in 1..6 {
        paused(async {
            let mut bench = bench("");
            let rationed = counting().flat_map(move |data| [vec![data], vec![long("08 05 70 09"); refusals]].concat());
            play_frozen(&bench, Reset::Silent, rationed);
            let mut readings = 0;
            for _ in 0..20 {
                readings += usize::from(bench.poll(0).await.0.is_ok());
            }
            assert!(readings >= 2, "{refusals}");
        });
    }
}

#[test]
fn a_telegram_is_refused_when_its_access_number_has_stopped_moving() {
    let numbered = |access| long(&format!("08 05 72 78 56 34 12 2D 4D 01 04 {access:02X} 00 00 00 01 06 07"));
    for (numbers, is_read) in [
        ([1, 2, 3, 3, 3, 4], [true, true, true, false, false, true]),
        ([0; 6], [true; 6]),
        ([1, 4, 1, 1, 1, 1], [true; 6]),
    ] {
        paused(async {
            let mut bench = bench("");
            for (access, is_read) in numbers.into_iter().zip(is_read) {
                play_frozen(&bench, Reset::Acknowledged, vec![numbered(access); 2]);
                assert_eq!(bench.poll(0).await.0.is_ok(), is_read, "{numbers:?}");
            }
        });
    }
}

#[test]
fn one_missed_reset_does_not_shift_a_capped_or_endless_chain() {
    const ROUND: &[&str] = &["01 06 NN 1F", "01 07 62 1F", "01 05 63 1F"];
    for (keys, pages, usual) in [
        ("max_telegrams = 1", CHAIN, Reset::Acknowledged),
        ("max_telegrams = 2", CHAIN, Reset::Acknowledged),
        ("max_telegrams = 2", CHAIN, Reset::Silent),
        ("", ROUND, Reset::Acknowledged),
    ] {
        paused(async {
            let mut rig = Rig::new(keys, pages, usual);
            rig.read(1).await;
            let reset = rig.reset.clone();
            reset.set(Reset::Unheard);
            let heard_again = async {
                tokio::time::sleep(Duration::from_millis(200)).await;
                reset.set(usual);
            };
            assert!(tokio::join!(rig.read(2), heard_again).0.starts_with("2|"), "{keys}");
        });
    }
}

#[test]
fn a_restart_stores_no_frozen_telegram_of_an_endless_chain() {
    paused(async {
        let mut rig = Rig::new("", ENDLESS, Reset::Feigned);
        let frames = rig.bench.poll(0).await.0.unwrap().frames;
        rig.bench.drivers[0] = rig.bench.bus.meters[0].device.clone().driver();
        rig.bench.drivers[0].resume(Fingerprint::of(&frames[1]));
        assert_eq!(rig.read(2).await, "2|2|");
    });
}

#[test]
fn the_rest_of_a_chain_that_broke_off_is_no_reading() {
    paused(async {
        let mut bench = bench("");
        let [first, last] = ["01 06 01 1F", "01 16 02"].map(telegram);
        play_frozen(&bench, Reset::Feigned, [first.clone(), long("08 05 70 09"), last.clone(), first, last]);
        assert!(bench.poll(0).await.0.is_err());
        assert_eq!(bench.poll(0).await.0.unwrap().cells("heat_kwh volume_m3"), "1|2");
    });
}
