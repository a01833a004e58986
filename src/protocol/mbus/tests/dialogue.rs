use std::time::Duration;

use super::rig::{CHAIN, ENDLESS, FCB_0, FCB_1, Reset, Rig, SND_NKE, bench, play_frozen, requests};
use super::{long, telegram};
use crate::document::hex;
use crate::line::Outcome::{self, Checksum, Refused, Timeout, WrongAddress};
use crate::protocol::{PollError, Reason};
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, paused};

#[test]
fn a_readout_opens_with_snd_nke_and_toggles_the_fcb_through_a_chain() {
    paused(async {
        let mut rig = Rig::new("", CHAIN, Reset::Acknowledged);
        assert_eq!([rig.read(1).await, rig.read(2).await], ["1|1|1", "2|2|2"]);
        assert_eq!(requests(&rig.bench), [SND_NKE, FCB_1, FCB_0, FCB_1].repeat(2));
        assert_eq!(rig.bench.poll(0).await.0.unwrap().frames.len(), 3);
    });
}

#[test]
fn a_retry_keeps_the_fcb() {
    paused(async {
        let mut rig = Rig::new("", CHAIN, Reset::Acknowledged);
        rig.bench.script(0, [None, None, Some(Fault::Flipped), Some(Fault::Silent)]);
        let (result, attempts) = rig.bench.poll(0).await;
        assert_eq!((result.unwrap().values.len(), attempts), (3, vec![Checksum, Timeout, Outcome::Ok]));
        assert_eq!(requests(&rig.bench), [SND_NKE, FCB_1, FCB_0, FCB_0, FCB_0, FCB_1]);
    });
}

#[test]
fn a_chain_that_breaks_off_gives_no_reading() {
    paused(async {
        let mut rig = Rig::new("retries = 1", CHAIN, Reset::Acknowledged);
        rig.bench.script(0, [None, None, Some(Fault::Silent), Some(Fault::Silent)]);
        assert_eq!(rig.bench.poll(0).await.0, Err(PollError::Unanswered(Timeout)));

        let mut rig = Rig::new("", &["01 06 NN 1F", "04 16 NN"], Reset::Acknowledged);
        assert!(matches!(rig.bench.poll(0).await.0, Err(PollError::Undecodable { frames, .. }) if frames.len() == 2));
    });
}

#[test]
fn an_endless_chain_stops_where_it_starts_over_or_at_the_cap() {
    for (keys, pages, values, sent) in
        [("", ENDLESS, 2, 4), ("", &["01 06 NN 1F"], 1, 3), ("max_telegrams = 2", CHAIN, 2, 3)]
    {
        paused(async {
            let mut rig = Rig::new(keys, pages, Reset::Acknowledged);
            assert_eq!((rig.bench.poll(0).await.0.unwrap().values.len(), rig.bench.sent().len()), (values, sent));
        });
    }
}

#[test]
fn a_secondary_address_is_selected_and_the_senders_id_is_checked() {
    paused(async {
        let mut bench = Bench::new(&["protocol = 'mbus', secondary = '12345678'"], Wiring::default());
        bench.script(0, [Some(Fault::Stranger)]);
        let (result, attempts) = bench.poll(0).await;
        assert_eq!((result.unwrap().cells("serial"), attempts), ("12345678".into(), vec![WrongAddress, Outcome::Ok]));
        let selection = hex::spaced(&long("53 FD 52 78 56 34 12 FF FF FF FF"));
        assert_eq!(requests(&bench), [&selection, "10 40 FD 3D 16", &selection, "10 7B FD 78 16", "10 7B FD 78 16"]);
    });
}

#[test]
fn nobody_is_asked_for_data_after_a_selection_that_was_not_acknowledged() {
    paused(async {
        let mut bench = Bench::new(&["protocol = 'mbus', secondary = '12345678'"], Wiring::default());
        bench.set_dead(0, true);
        assert_eq!(bench.poll(0).await.1, [Timeout; 4]);
        assert!(requests(&bench).iter().all(|request| request.starts_with("68")));
    });
}

#[test]
fn a_busy_meter_is_asked_again_and_any_other_refusal_is_final() {
    paused(async {
        let mut bench = bench("");
        bench.script(0, [Some(Fault::Refuse)]);
        assert_eq!(bench.poll(0).await.1, [Refused, Outcome::Ok]);
        bench.tamper(|reply| if reply.len() > 1 { long("08 05 70 09") } else { reply });
        assert_eq!(bench.poll(0).await.1, [Refused]);
    });
}

#[test]
fn a_telegram_without_records_is_no_reading() {
    paused(async {
        let result = Rig::new("", &[""], Reset::Acknowledged).bench.poll(0).await.0;
        assert!(matches!(result, Err(PollError::Undecodable { error, .. }) if error.reason == Reason::NoValues));
    });
}

#[test]
fn an_application_reset_and_a_record_selection_come_before_the_request() {
    for (keys, prepared) in [
        ("application_reset = true", &["53 05 50"][..]),
        ("application_reset = 0x10", &["53 05 50 10"]),
        ("application_reset = false", &[]),
        ("select_records = '08 05 08 14'", &["53 05 51 08 05 08 14"]),
        ("application_reset = 0, select_records = '08 14'", &["73 05 50 00", "53 05 51 08 14"]),
    ] {
        paused(async {
            let mut bench = bench(keys);
            assert_eq!(bench.poll(0).await.1, [Outcome::Ok]);
            let prepared = prepared.iter().map(|body| hex::spaced(&long(body))).collect();
            assert_eq!(requests(&bench), [vec![SND_NKE.to_owned()], prepared, vec![FCB_1.to_owned()]].concat());
        });
    }
}

#[test]
fn a_wake_up_run_lasts_2200_ms_and_is_followed_by_a_short_pause() {
    for (kind, run, settings) in [("optical", vec![0x55; 528], "2400 8N1"), ("zeros", vec![0; 480], "2400 8E1")] {
        paused(async {
            let mut bench = bench(&format!("wake_up = '{kind}'"));
            bench.poll(0).await.0.unwrap();
            let [wake_up, opening, ..] = &bench.sent()[..] else { panic!("too few requests") };
            assert_eq!((&wake_up.bytes, wake_up.settings.unwrap().to_string()), (&run, settings.into()));
            let (pause, line) = (opening.at - wake_up.at - Duration::from_millis(2200), opening.settings.unwrap());
            assert!((line.bit_times(33)..line.bit_times(330)).contains(&pause), "{pause:?}");
            assert_eq!(line.to_string(), "2400 8E1");
        });
    }
}

#[test]
fn the_answer_to_a_repeated_request_does_not_cut_a_slow_meters_chain_short() {
    paused(async {
        let mut rig = Rig::new("retries = 20", CHAIN, Reset::Silent);
        rig.bench.adapter.wire.borrow_mut().wiring.delay = Duration::from_millis(450);
        assert_eq!(rig.read(1).await, "1|1|1");
    });
}

#[test]
fn a_second_answer_to_a_retried_request_does_not_end_the_chain() {
    paused(async {
        let mut bench = bench("");
        let [first, second] = ["01 06 01 1F", "01 16 02"].map(telegram);
        let mut replies = [Some(vec![0xE5]), None, Some(first.clone()), Some(first), Some(second)].into_iter();
        bench.play(0, move |_| replies.next()?);
        assert_eq!(bench.poll(0).await.0.unwrap().cells("heat_kwh volume_m3"), "1|2");
        assert_eq!(requests(&bench), [SND_NKE, FCB_1, FCB_1, FCB_0, FCB_0]);
    });
}

#[test]
fn a_late_acknowledgement_does_not_settle_the_order_of_the_makers_bytes() {
    paused(async {
        let mut bench = Bench::new(&["protocol = 'mbus', secondary = '123456782D4D0104'"], Wiring::default());
        let (mut meter, mut count) = (bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone()), 0);
        bench.play(0, move |heard| {
            let reply = meter.answer(heard, &mut || None);
            count += 1;
            match count {
                1 => None,
                2 => Some(vec![0xE5]),
                _ => reply,
            }
        });
        assert!(bench.poll(0).await.0.is_ok());
        // Two went to nobody, and the third to the meter.
        assert_eq!(requests(&bench).iter().filter(|request| request.starts_with("10 40")).count(), 3);
    });
}

#[test]
fn a_strangers_reply_without_a_header_is_not_the_selected_meters() {
    for own in [telegram("01 06 07"), long("08 05 78 01 06 07")] {
        paused(async {
            let mut bench = Bench::new(&["protocol = 'mbus', secondary = '12345678'"], Wiring::default());
            let mut stranger = Vec::new();
            bench.play(0, move |heard| match heard {
                [0x10, 0x5B | 0x7B, ..] => {
                    Some([std::mem::replace(&mut stranger, long("08 09 78 01 06 63")), own.clone()].concat())
                }
                _ => Some(vec![0xE5]),
            });
            for _ in 0..2 {
                assert_eq!(bench.poll(0).await.0.unwrap().cells("heat_kwh"), "7");
            }
        });
    }
}

#[test]
fn a_long_telegram_that_a_gateway_passes_on_whole_comes_in_time() {
    paused(async {
        let text =
            "[[bus]]\nname = 'b'\nport = 'tcp://bench:1'\nmeter = [{ name = 'm', protocol = 'mbus', address = 5 }]";
        let mut bench = Bench::of(&crate::testing::inventory(text), Wiring { burst: 300, ..Wiring::default() });
        play_frozen(
            &bench,
            Reset::Acknowledged,
            (1..3).map(|heat| telegram(&format!("01 06 0{heat} {}", "2F ".repeat(230)))),
        );
        for _ in 0..2 {
            assert_eq!(bench.poll(0).await.1, [Outcome::Ok]);
        }
    });
}
