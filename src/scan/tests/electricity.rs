//! Scans of Modbus electricity meters.

use super::*;

fn meter(profile: &str, address: usize) -> String {
    format!("protocol = 'modbus', profile = '{profile}', address = {address}, baud = 9600, parity = 'none'")
}

fn sealed(body: &[u8]) -> Vec<u8> {
    [body, &crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(body).to_le_bytes()].concat()
}

/// Makes the first meter one that answers every read, with `word` of each register's function and address.
fn answer_with(bench: &Bench, word: fn(u8, u32) -> Option<u16>) {
    bench.play(0, move |heard| {
        let &[_, function, high, low, _, count, _, _] = heard.last_chunk()?;
        let start = u32::from(u16::from_be_bytes([high, low]));
        let words: Option<Vec<u16>> = (start..start + u32::from(count)).map(|at| word(function, at)).collect();
        Some(sealed(&match words {
            Some(words) => {
                [1, function, 2 * count].into_iter().chain(words.into_iter().flat_map(u16::to_be_bytes)).collect()
            }
            None => vec![1, function | 0x80, 2],
        }))
    });
}

fn reads_are_even(bench: &Bench) -> bool {
    bench.sent().iter().all(|sent| sent.bytes[3] % 2 == 0 && sent.bytes[5] % 2 == 0)
}

#[test]
fn each_model_is_named_at_the_settings_at_which_it_answers_and_only_by_reading() {
    paused(async {
        let models = ["sdm630", "iem3x55", "abb-b2x", "em340", "ddsu666", "dtsu666", "adl400", "janitza", "v51"];
        let bench = bench(models.iter().zip(1..).map(|(profile, address)| meter(profile, address)));
        let visit = scanned(&bench, &plan("modbus", None, &["1-9"])).await;
        let named = Vec::from_iter(finds(&visit).into_iter().map(|(_, find)| (find.profile.unwrap(), find.obstacle)));
        assert_eq!(named, models.map(|profile| (profile.to_owned(), None)));
        assert!(bench.sent().iter().all(|sent| [3, 4].contains(&sent.bytes[1])));
        proven(&bench, &visit).await;
    });
}

#[test]
fn the_single_phase_eastrons_are_not_told_apart_unless_the_user_names_one() {
    paused(async {
        let bench = bench(["protocol = 'modbus', profile = 'sdm120', address = 1"]);
        let find = finds(&scanned(&bench, &plan("modbus", Some(2400), &["1"])).await).remove(0).1;
        assert_eq!(find.profile, None);
        assert!(find.obstacle.unwrap().contains("sdm120 and sdm230 alike"));

        // Without a rate, it is the profile's.
        let mut named = plan("modbus", None, &["1"]);
        named.options.profile = Some("sdm120".into());
        assert!(proven(&bench, &scanned(&bench, &named).await).await.contains("\nbaud = 2400"));
        assert!(reads_are_even(&bench));
    });
}

#[test]
fn no_model_is_named_for_a_unit_that_merely_answers() {
    let words: [fn(u8, u32) -> Option<u16>; 4] =
        [|_, _| Some(0), |_, _| Some(0xFFFF), |_, _| Some(0x4366), |_, _| None];
    for word in words {
        paused(async {
            let bench = bench([meter("sdm630", 1)]);
            answer_with(&bench, word);
            let find = finds(&scanned(&bench, &plan("modbus", None, &["1"])).await).remove(0).1;
            assert_eq!(find.profile, None);
            assert!(find.obstacle.unwrap().contains("no profile recognises it"));
            assert!(word(3, 0) != Some(0) || reads_are_even(&bench));
        });
    }
}

#[test]
fn a_meter_with_a_models_mains_but_zeros_for_its_totals_is_not_listed() {
    paused(async {
        let bench = bench([meter("dtsu666", 1)]);
        answer_with(&bench, |_, at| match at {
            0x2006 => Some(0x4510),
            0x2044 => Some(0x459C),
            _ => Some(0),
        });
        let find = finds(&scanned(&bench, &plan("modbus", None, &["1"])).await).remove(0).1;
        assert!(find.obstacle.unwrap().contains("dtsu666, but it gives no total above 0"));
    });
}

#[test]
fn a_silent_address_costs_one_request_and_an_eastron_gets_its_silence() {
    paused(async {
        let bench = bench([meter("v51", 1), meter("sdm630", 2)]);
        scanned(&bench, &plan("modbus", None, &["1-12"])).await;
        let sent = bench.sent();
        let silent = Vec::from_iter(sent.iter().filter(|sent| sent.bytes[0] > 2));
        assert_eq!(silent.len(), 10);
        assert!(silent[9].at - silent[0].at < 9 * Duration::from_millis(225));
        let mut before_eastron = sent.windows(2).filter(|pair| pair[1].bytes[0] == 2);
        assert!(before_eastron.all(|pair| pair[1].at - pair[0].at > Duration::from_millis(80)));
    });
}

#[test]
fn a_meter_that_is_not_of_the_named_model_is_listed_with_a_doubt() {
    paused(async {
        let bench = bench(["protocol = 'modbus', profile = 'sdm630', address = 1"]);
        let mut plan = plan("modbus", None, &["1"]);
        plan.options.profile = Some("em340".into());
        let remarks = finds(&scanned(&bench, &plan).await).remove(0).1.remarks;
        assert!(remarks[0].starts_with("DOUBTFUL: it has no voltage"), "{remarks:?}");
    });
}
