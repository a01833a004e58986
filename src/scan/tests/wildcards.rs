//! Searching for CJ/T 188 meters by partial wildcards.

use super::*;

fn riser(addresses: &[impl AsRef<str>], keys: &str) -> Bench {
    bench(addresses.iter().map(|address| format!("protocol = 'cjt188', address = '{}', {keys}", address.as_ref())))
}

fn search() -> Plan {
    plan("cjt188", None, &[])
}

fn listed(addresses: &[impl AsRef<str>]) -> String {
    let entry = |address: &str| format!("{{ name = 'm{address}', protocol = 'cjt188', address = '{address}' }},");
    addresses.iter().map(|address| entry(address.as_ref())).collect()
}

/// Lets a meter hear only the requests for which `hears` holds, given the address and all that was heard.
fn restrict(bench: &Bench, index: usize, hears: impl Fn(&[u8], &[u8]) -> bool + 'static) {
    let mut meter = bench.bus.meters[index].device.clone().simulate(bench.buildings[index].clone());
    bench.play(index, move |heard| {
        let address = &heard.last_chunk::<16>()?[2..9];
        meter.answer(heard, &mut || None).filter(|_| hears(address, heard))
    });
}

#[test]
fn a_riser_of_sixty_is_found_whole() {
    paused(async {
        let numbers = Vec::from_iter((1..=60).map(|flat| format!("111100211{:05}", 170 + 3 * flat)));
        let (bench, began) = (riser(&numbers, "profile = 'broad'"), Instant::now());
        let visit = scanned(&bench, &search()).await;
        println!("{} frames, {:?}", bench.sent().len(), began.elapsed());
        assert_eq!((addresses(&visit), remedies(&visit)), (numbers, vec![]));
        assert!(visit.remarks().contains("One that ignores partial wildcards is not found"));
        assert!(bench.sent().iter().all(|sent| [0x01, 0x03].contains(&sent.bytes[sent.bytes.len() - 7])), "only reads");
        proven(&bench, &visit).await;
    });
}

#[test]
fn meters_that_share_their_low_bytes_are_told_apart() {
    let numbers = [
        "11110000000101",
        "11110000000102",
        "11110000000103",
        "11110000000201",
        "11110000000202",
        "11110000009903",
        "22220000000101",
    ];
    for takes_only_high_wildcards in [false, true] {
        paused(async {
            let bench = riser(&numbers, "");
            for index in (0..numbers.len()).filter(|_| takes_only_high_wildcards) {
                restrict(&bench, index, |address, _| address.is_sorted_by_key(|&byte| byte == 0xAA));
            }
            let visit = scanned(&bench, &search()).await;
            assert_eq!(addresses(&visit), numbers);
            assert!(remedies(&visit).is_empty());
        });
    }
}

#[test]
fn merged_replies_make_no_phantom_and_hide_no_meter() {
    for (low, high) in (0..10).flat_map(|low| (low + 1..10).map(move |high| (low, high))) {
        paused(async {
            let numbers = [low, high].map(|digit| format!("11110000000{digit}00"));
            let bench = riser(&numbers, "");
            // New meters, whose replies differ in nothing but the address.
            for index in 0..2 {
                let mut meter = bench.bus.meters[index].device.clone().simulate(bench.buildings[0].clone());
                bench.play(index, move |heard| meter.answer(heard, &mut || None));
            }
            assert_eq!(addresses(&scanned(&bench, &search()).await), numbers);
        });
    }
}

#[test]
fn a_slow_meter_is_not_hidden_by_a_fast_one() {
    paused(async {
        let bench = riser(&["11110000000101", "11110000000102"], "");
        // The second meter's replies begin after those of the first have ended.
        let mut meter = bench.bus.meters[1].device.clone().simulate(bench.buildings[1].clone());
        bench.play(1, move |heard| Some([vec![0xFF; 70], meter.answer(heard, &mut || None)?].concat()));
        assert_eq!(addresses(&scanned(&bench, &search()).await), ["11110000000101", "11110000000102"]);
    });
}

#[test]
fn each_meter_is_listed_with_the_way_in_which_it_wants_to_be_asked() {
    paused(async {
        let keys =
            ["", "fixed_ser = true", "profile = 'zy'", "profile = 'zy'", "profile = 'wake73'", "profile = 'wake73'"];
        let bench = bench(
            (1..).zip(keys).map(|(last, keys)| format!("protocol = 'cjt188', address = '1111000000010{last}', {keys}")),
        );
        for index in [4, 5] {
            restrict(&bench, index, |_, heard| heard[..heard.len() - 18].ends_with(&[0x73; 30]));
        }
        let visit = scanned(&bench, &search()).await;
        assert_eq!(addresses(&visit).len(), 6);
        let text = proven(&bench, &visit).await;
        for line in ["preamble = \"73*72 FE FE\"", "the wake-up bytes of the profile wake73\n", "high-first"] {
            assert_eq!(text.matches(line).count(), 2, "{line}\n{text}");
        }
    });
}

#[test]
fn meters_that_ignore_partial_wildcards_are_said_to() {
    let numbers = ["11110000000101", "11110000000102", "11110000000103"];
    for obeying in [0, 1] {
        paused(async {
            let entry = |(index, address)| {
                format!("protocol = 'cjt188', address = '{address}', partial_wildcards = {}", index < obeying)
            };
            let visit = scanned(&bench(numbers.iter().enumerate().map(entry)), &search()).await;
            assert_eq!(addresses(&visit), numbers[..obeying]);
            assert!(visit.remarks().contains("do not obey partial wildcards"), "{}", visit.remarks());
            assert!(remedies(&visit)[0].contains("scan --list"));
        });
    }
}

#[test]
fn a_listed_meter_shows_that_only_some_obey() {
    paused(async {
        let numbers = ["11110000000101", "11110000000102", "11110000000103"];
        let bench = riser(&numbers, "");
        restrict(&bench, 2, |address, _| !address.contains(&0xAA));
        let visit = knowing(&bench, &listed(&numbers));
        scan(&visit.job, &search()).await.unwrap();
        assert!(visit.remarks().contains("only some of these meters obey partial wildcards: 11110000000103"));
    });
}

#[test]
fn a_bus_that_answers_every_address_is_given_up() {
    paused(async {
        let bench = riser(&["11110000000101"], "");
        bench.play(0, |_| Some(vec![0x5A; 20]));
        let visit = scanned(&bench, &search()).await;
        assert!(finds(&visit).is_empty() && visit.remarks().contains("an address that no meter has"));
        assert!(bench.sent().len() < 30, "{}", bench.sent().len());
    });
}

#[test]
fn an_exchanged_meter_is_found_before_the_listed_ones() {
    paused(async {
        let old = Vec::from_iter((1..=60).map(|flat| format!("111100211000{flat:02}")));
        let mut present = old.clone();
        present[7] = "11110026054399".into();
        let bench = riser(&present, "");
        let visit = knowing(&bench, &listed(&old));
        scan(&visit.job, &search()).await.unwrap();
        assert_eq!(listing::address_of(&finds(&visit)[0].1), present[7]);
        let is_confirming = |sent: &crate::testing::Sent| sent.bytes.windows(2).any(|pair| pair == [0x99, 0x43]);
        let sent = bench.sent();
        let confirmed_at = sent.iter().position(is_confirming).unwrap();
        println!("found after {:?}, of {:?}", sent[confirmed_at].at - sent[0].at, sent[0].at.elapsed());
        assert!(confirmed_at < 50, "{confirmed_at}");
        assert_eq!((finds(&visit).len(), remedies(&visit).len()), (60, 0));
    });
}

#[test]
fn a_listed_meter_is_told_what_its_entry_lacks() {
    paused(async {
        let bench = riser(&["11110000000101"], "");
        restrict(&bench, 0, |_, heard| heard[..heard.len() - 18].ends_with(&[0x73; 30]));
        let visit = knowing(&bench, &listed(&["11110000000101"]));
        scan(&visit.job, &search()).await.unwrap();
        assert_eq!(finds(&visit)[0].1.remarks, ["it answered with preamble = \"73*72 FE FE\", which its entry lacks"]);
    });
}
