//! Searching for DL/T 645 meters.

use super::*;

fn entry(address: &str) -> String {
    let edition = if address.starts_with("AA") || address.starts_with("97") { 1997 } else { 2007 };
    format!("protocol = 'dlt645', address = '{address}', edition = {edition}")
}

fn riser(addresses: &[impl AsRef<str>]) -> Bench {
    bench(addresses.iter().map(|address| entry(address.as_ref())))
}

fn search() -> Plan {
    plan("dlt645", None, &[])
}

/// Puts another address into a reply that begins with four bytes of lead-in.
fn readdressed(mut reply: Vec<u8>, address: &[u8]) -> Vec<u8> {
    reply[5..11].copy_from_slice(address);
    let sum_at = reply.len() - 2;
    reply[sum_at] = reply[4..sum_at].iter().fold(0, |sum, byte| sum.wrapping_add(*byte));
    reply
}

#[test]
fn a_lone_meter_of_either_edition_is_found_in_seconds() {
    for address in ["202401000161", "970000000161", "AAAAAAAA0161"] {
        paused(async {
            let (bench, began) = (riser(&[address]), Instant::now());
            let visit = scanned(&bench, &search()).await;
            assert!(began.elapsed().as_secs() < 10, "{:?}", began.elapsed());
            assert_eq!((addresses(&visit), remedies(&visit)), (vec![address.to_owned()], vec![]));
            proven(&bench, &visit).await;
        });
    }
}

#[test]
fn a_riser_of_both_editions_is_found_whole_beside_a_heat_meter_and_only_read() {
    paused(async {
        let mut numbers = Vec::from_iter((1..=40).map(|flat| format!("20240100{:04}", 170 + 3 * flat)));
        numbers.extend(["970000000173", "970000000273", "AAAAAAAA0473"].map(str::to_owned));
        let heat = "protocol = 'cjt188', address = '11110012345678'".to_owned();
        let bench = bench(numbers.iter().map(|number| entry(number)).chain([heat]));
        let visit = scanned(&bench, &search()).await;
        assert_eq!((addresses(&visit), remedies(&visit)), (numbers, vec![]));
        assert!(bench.sent().iter().all(|sent| [0x01, 0x11, 0x13].contains(&sent.bytes[12])), "only reads");
        proven(&bench, &visit).await;
    });
}

#[test]
fn merged_replies_of_meters_with_equal_values_make_no_phantom_and_hide_no_meter() {
    for (low, high) in (0..10).flat_map(|low| (low + 1..10).map(move |high| (low, high))) {
        paused(async {
            let numbers = [low, high].map(|digit| format!("00000000001{digit}"));
            let bench = riser(&numbers);
            let mut twin = bench.bus.meters[1].device.clone().simulate(bench.buildings[0].clone());
            bench.play(1, move |heard| twin.answer(heard, &mut || None));
            assert_eq!(addresses(&scanned(&bench, &search()).await), numbers);
        });
    }
}

#[test]
fn meters_that_echo_the_wildcards_are_listed_by_the_numbers_that_they_state() {
    for numbers in [&["202401000161"][..], &["970000000161"], &["970000000161", "970000000162"]] {
        paused(async {
            let bench = riser(numbers);
            for index in 0..numbers.len() {
                let mut meter = bench.bus.meters[index].device.clone().simulate(bench.buildings[index].clone());
                bench.play(index, move |heard| {
                    let asked = heard.windows(2).rposition(|pair| pair == [0xFE, 0x68])? + 2;
                    Some(readdressed(meter.answer(heard, &mut || None)?, &heard[asked..asked + 6]))
                });
            }
            assert_eq!(addresses(&scanned(&bench, &search()).await), numbers);
        });
    }
}

#[test]
fn given_numbers_are_asked_in_both_editions() {
    paused(async {
        let bench = riser(&["970000000002", "000000000003", "AAAAAAAAAA04", "000000000109"]);
        let visit = scanned(&bench, &plan("dlt645", None, &["1-9", "970000000002"])).await;
        assert_eq!(addresses(&visit), ["000000000003", "970000000002", "AAAAAAAAAA04"]);
        assert!(proven(&bench, &visit).await.contains("edition = 1997"));
    });
}

#[test]
fn a_listed_meter_of_the_other_edition_is_told_what_its_entry_lacks() {
    paused(async {
        let bench = riser(&["970000000002"]);
        let visit = knowing(&bench, "{ name = 'm', protocol = 'dlt645', address = '970000000002' }");
        scan(&visit.job, &search()).await.unwrap();
        assert_eq!(finds(&visit)[0].1.remarks, ["it answered with edition = 1997, which its entry lacks"]);
    });
}

#[test]
fn no_meter_hides_behind_another_though_both_give_only_an_equal_energy() {
    let pairs = (100..130).map(|number| (number, number + 1, false)).chain([(104, 304, false), (162, 262, true)]);
    for (low, high, echoes) in pairs {
        paused(async {
            let numbers = [low, high].map(|number| format!("970000000{number}"));
            let bench = riser(&numbers);
            for index in 0..2 {
                let mut meter = bench.bus.meters[index].device.clone().simulate(bench.buildings[0].clone());
                bench.play(index, move |heard| {
                    let asked = &heard[heard.windows(2).rposition(|pair| pair == [0xFE, 0x68])? + 2..];
                    let is_known =
                        asked[9..].starts_with(&[0x43, 0xC3]) || (echoes && asked[9..].starts_with(&[0x65, 0xF3]));
                    let reply = meter.answer(heard, &mut || None).filter(|_| is_known)?;
                    Some(if echoes { readdressed(reply, &asked[..6]) } else { reply })
                });
            }
            assert_eq!(addresses(&scanned(&bench, &search()).await), numbers);
        });
    }
}

#[test]
fn a_lone_meter_that_gives_only_its_address_is_no_collision() {
    paused(async {
        let bench = riser(&["202401000161"]);
        let mut meter = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
        bench.play(0, move |heard| meter.answer(heard, &mut || None).filter(|reply| reply[12] == 0x93));
        let visit = scanned(&bench, &search()).await;
        assert!(finds(&visit)[0].1.obstacle.as_ref().unwrap().contains("gives its address"));
        assert!(remedies(&visit).is_empty());
    });
}
