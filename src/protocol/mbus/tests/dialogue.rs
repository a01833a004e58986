use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use super::{long, telegram};
use crate::document::hex;
use crate::line::Outcome::{self, Checksum, Refused, Timeout, WrongAddress};
use crate::protocol::{Fingerprint, PollError, Reason};
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, paused};

const SND_NKE: &str = "10 40 05 45 16";
const FCB_1: &str = "10 7B 05 80 16";
const FCB_0: &str = "10 5B 05 60 16";
/// `NN` stands for the counter.
const CHAIN: &[&str] = &["01 06 NN 1F", "01 16 NN 1F", "01 5B NN"];
const ENDLESS: &[&str] = &["01 06 NN 1F", "01 16 NN 1F"];

/// What a meter does with SND_NKE.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Reset {
    Acknowledged,
    Silent,
    Unheard,
    /// An acknowledgement comes, but nothing is reset.
    Feigned,
}

/// A meter at address 5 that repeats its frozen telegram when it sees the same FCB again.
struct Rig {
    bench: Bench,
    counter: Rc<Cell<u8>>,
    reset: Rc<Cell<Reset>>,
}

impl Rig {
    fn new(keys: &str, pages: &'static [&'static str], reset: Reset) -> Self {
        let bench = bench(keys);
        let rig = Self { bench, counter: Rc::new(Cell::new(1)), reset: Rc::new(Cell::new(reset)) };
        let (counter, reset, mut next, mut frozen) = (rig.counter.clone(), rig.reset.clone(), 0, None::<(u8, Vec<u8>)>);
        rig.bench.play(0, move |heard| match *heard {
            [.., 0x10, 0x40, 5, _, 0x16] if reset.get() == Reset::Feigned => Some(vec![0xE5]),
            [.., 0x10, 0x40, 5, _, 0x16] if reset.get() != Reset::Unheard => {
                (next, frozen) = (0, None);
                (reset.get() == Reset::Acknowledged).then(|| vec![0xE5])
            }
            [.., 0x10, control @ (0x5B | 0x7B), 5, _, 0x16] => {
                if frozen.as_ref().is_none_or(|(last, _)| *last != control) {
                    frozen = Some((control, telegram(&pages[next].replace("NN", &format!("{:02X}", counter.get())))));
                    next = (next + 1) % pages.len();
                }
                frozen.clone().map(|(_, telegram)| telegram)
            }
            _ => None,
        });
        rig
    }

    /// Heat, volume and temperature, each of which should be `counter`.
    async fn read(&mut self, counter: u8) -> String {
        self.counter.set(counter);
        self.bench.poll(0).await.0.unwrap().cells("heat_kwh volume_m3 supply_c")
    }
}

fn bench(keys: &str) -> Bench {
    Bench::new(&[format!("protocol = 'mbus', address = 5, {keys}").trim_end_matches(", ")], Wiring::default())
}

fn requests(bench: &Bench) -> Vec<String> {
    bench.sent().iter().map(|sent| hex::spaced(&sent.bytes)).collect()
}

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
        assert_eq!(requests(&bench), [&selection, "10 7B FD 78 16", "10 7B FD 78 16"]);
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
        rig.bench.drivers[0].disturbed();
        assert_eq!(rig.read(4).await, "4||");
    });
}

#[test]
fn a_job_costs_a_sound_meter_no_telegram() {
    paused(async {
        let mut rig = Rig::new("", &["01 06 NN"], Reset::Acknowledged);
        rig.read(1).await;
        rig.bench.drivers[0].disturbed();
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

/// Gives the next of `replies` for each new FCB.
fn play_frozen(bench: &Bench, reset: Reset, replies: impl IntoIterator<Item = Vec<u8>, IntoIter: 'static>) {
    let (mut replies, mut frozen) = (replies.into_iter(), None);
    bench.play(0, move |heard| match *heard {
        [.., 0x10, 0x40, 5, _, 0x16] => {
            frozen.take_if(|_| matches!(reset, Reset::Acknowledged | Reset::Silent));
            matches!(reset, Reset::Acknowledged | Reset::Feigned).then(|| vec![0xE5])
        }
        [.., 0x10, control, 5, _, 0x16] => {
            frozen = frozen.take().filter(|(last, _)| *last == control).or_else(|| Some((control, replies.next()?)));
            frozen.clone().map(|(_, reply)| reply)
        }
        _ => None,
    });
}

fn counting() -> impl Iterator<Item = Vec<u8>> {
    (1..99).map(|counter| telegram(&format!("01 06 {counter:02X}")))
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
        let (mut meter, mut count) = (bench.bus.meters[0].device.clone().simulate(bench.plants[0].clone()), 0);
        bench.play(0, move |heard| {
            let reply = meter.answer(heard, &mut || None);
            count += 1;
            match count {
                1 => None,
                2 => Some(vec![0xE5]),
                _ => reply,
            }
        });
        assert!(bench.poll(0).await.0.is_err());
        assert!(bench.poll(0).await.0.is_ok());
    });
}

#[test]
fn a_strangers_reply_without_a_header_is_not_the_selected_meters() {
    for own in [telegram("01 06 07"), long("08 05 78 01 06 07")] {
        paused(async {
            let mut bench = Bench::new(&["protocol = 'mbus', secondary = '12345678'"], Wiring::default());
            let mut stranger = Vec::new();
            bench.play(0, move |heard| match heard.len() {
                5 => Some([std::mem::replace(&mut stranger, long("08 09 78 01 06 63")), own.clone()].concat()),
                _ => Some(vec![0xE5]),
            });
            for _ in 0..2 {
                assert_eq!(bench.poll(0).await.0.unwrap().cells("heat_kwh"), "7");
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
