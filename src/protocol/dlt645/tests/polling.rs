//! Polls of meters that lack identifiers, falter, or are exchanged.

use std::time::Duration;

use tokio::time::sleep;

use super::*;
use crate::protocol::{PollError, RedecodeError, Session, StoredFrames};

const HOUR: Duration = Duration::from_secs(3600);
const FULL: [(&str, &str); 5] =
    [(IMPORT, "00123456"), (EXPORT, "00000789"), (POWER, "812345"), (DATE, "26011504"), (TIME, "080700")];

#[test]
fn a_poll_reads_import_export_power_and_the_clock() {
    paused(async {
        let mut rig = Rig::new("", &FULL);
        let readout = rig.read().await;
        assert_eq!(rig.asked(), [IMPORT, EXPORT, POWER, DATE, TIME]);
        let shown = Vec::from_iter(readout.values.iter().map(|value| value.to_string()));
        assert_eq!(shown, ["1234.56 kWh", "7.89 kWh (export)", "-1.2345 kW", "2026-01-15T08:07:00"]);
        assert_eq!(readout.serial.as_deref(), Some(ADDRESS));
        assert_eq!(readout.values[0].modulus, Some(dec("1000000")));
        let wire_bytes = readout.frames.iter().map(|frame| frame.len() + 4).sum::<usize>() + 5 * 20;
        assert_eq!(rig.bench.bus.meters[0].device.cost().bytes, wire_bytes);
    });
}

#[test]
fn what_a_meter_lacks_fails_no_poll_and_is_asked_for_after_an_hour_and_then_daily() {
    let refusals = [(frame(ADDRESS, 0xD1, &[2]), 1), (frame(ADDRESS, 0xD1, &[1]), 2), (Vec::new(), 2)];
    for (refusal, times) in refusals {
        paused(async {
            let mut rig = Rig::new("retries = 0", &[FULL[0], FULL[2]]);
            rig.script.borrow_mut().otherwise = refusal;
            let mut asked_for_export = Vec::new();
            for wait in [0, 0, 1, 1, 22, 1].map(|hours| HOUR * hours) {
                sleep(wait).await;
                let (result, attempts) = rig.bench.poll(0).await;
                assert_eq!((result.unwrap().values.len(), attempts), (2, vec![Outcome::Ok]));
                let asked = rig.asked();
                assert!(!asked.contains(&TIME.to_owned()), "a time is no use without a date");
                asked_for_export.push(asked.iter().filter(|each| *each == EXPORT).count());
            }
            assert_eq!(asked_for_export, [times, 0, times, 0, 0, times]);
        });
    }
}

#[test]
fn a_value_that_was_there_gets_the_retries_and_is_asked_for_again_at_the_next_poll() {
    for failure in [Vec::new(), frame(ADDRESS, 0xD1, &[1]), frame(ADDRESS, 0xD1, &[2])] {
        paused(async {
            let mut rig = Rig::new("", &FULL);
            let whole = rig.read().await;
            let export = reply(EXPORT, "00000789");
            rig.answer(EXPORT, [failure.clone(), failure.clone(), failure.clone(), export.clone()]);
            assert_eq!(rig.read().await, whole);

            rig.answer(EXPORT, [failure.clone(), failure.clone(), failure.clone(), failure, export]);
            let partial = rig.read().await;
            assert_eq!(energy(&partial).unwrap(), "1234.56");
            assert!(partial.values.iter().all(|value| value.meaning.qualifier.is_empty()));
            assert_eq!(rig.read().await, whole);
        });
    }
}

#[test]
fn a_late_refusal_is_not_taken_for_the_next_values() {
    paused(async {
        let mut rig = Rig::new("", &[FULL[0], FULL[2]]);
        let late = Some(crate::sim::Fault::Late);
        rig.bench.script(0, [None, late, late]);
        assert_eq!(rig.read().await.column(Column::PowerKw), Some(dec("-1.2345")));
    });
}

#[test]
fn silence_or_a_passing_error_on_the_total_fails_the_poll_and_is_never_remembered() {
    for (failure, outcome) in [(Vec::new(), Outcome::Timeout), (frame(ADDRESS, 0xD1, &[1]), Outcome::Refused)] {
        paused(async {
            let mut rig = Rig::new("", &FULL);
            rig.answer(IMPORT, [failure]);
            assert_eq!(rig.bench.poll(0).await.1, [outcome; 4]);
            assert_eq!(rig.asked(), [IMPORT; 4]);
            rig.answer(IMPORT, [reply(IMPORT, "00123456")]);
            assert_eq!(rig.read().await.values.len(), 4);
        });
    }
}

#[test]
fn a_meter_with_only_a_combined_energy_is_billed_from_it_only_when_the_inventory_says_so() {
    paused(async {
        let values = [("00000000", "00004200"), FULL[2]];
        let mut rig = Rig::new("", &values);
        for _ in 0..2 {
            rig.asked();
            let readout = rig.read().await;
            assert_eq!((energy(&readout), readout.values.len()), (None, 2));
        }
        assert_eq!(rig.asked(), [POWER, "00000000"]);
        let mut rig = Rig::new("totals.electricity.qualifier = 'combined'", &values);
        assert_eq!(energy(&rig.read().await).unwrap(), "42");
    });
}

#[test]
fn a_meter_that_refuses_everything_fails_each_poll_as_refused() {
    paused(async {
        let mut rig = Rig::new("", &[]);
        for _ in 0..2 {
            let error = rig.bench.poll(0).await.0.unwrap_err();
            assert_eq!(error.to_string(), "the meter refused: error 02h, no such data for 00010000");
        }
    });
}

#[test]
fn a_total_of_another_length_is_no_reading_and_any_other_value_is_just_missing() {
    paused(async {
        let mut rig = Rig::new("", &[FULL[0], (POWER, "00012345")]);
        assert_eq!(rig.read().await.column(Column::PowerKw), None);
        rig.answer(IMPORT, [reply(IMPORT, "0012345678")]);
        assert!(matches!(rig.bench.poll(0).await.0, Err(PollError::Undecodable { .. })));
    });
}

#[test]
fn a_day_that_ends_between_the_date_and_the_time_does_not_put_the_clock_a_day_back() {
    paused(async {
        let mut rig = Rig::new("", &[FULL[0], (TIME, "000000")]);
        rig.answer(DATE, [reply(DATE, "26123104"), reply(DATE, "27010105")]);
        assert_eq!(rig.read().await.meter_time().unwrap().to_string(), "2027-01-01T00:00:00");
        rig.answer(DATE, [reply(DATE, "26123104"), Vec::new()]);
        assert_eq!(rig.read().await.meter_time(), None);
    });
}

#[test]
fn channels_and_totals_have_their_values_read_without_a_group() {
    paused(async {
        let keys = "totals.electricity.tariff = [1, 2], channel = [{ name = 'roof', qualifier = 'export' }, \
                    { name = 'night', tariff = 4 }, { name = 'roof-peak', tariff = 2, qualifier = 'export' }]";
        let tariffs = [("00010100", "00000100"), ("00010200", "00000200"), ("00010400", "00000400")];
        let mut rig = Rig::new(keys, &[&FULL[..], &tariffs, &[("00020200", "00000050")]].concat());
        let meter = &rig.bench.bus.meters[0];
        let device = rig.bench.drivers[0].poll(&mut Session::new(&mut rig.bench.line, meter.link), None).await.unwrap();
        let totals = Vec::from_iter(meter.readouts(meter.interpret(device)).iter().map(|each| energy(each).unwrap()));
        assert_eq!(totals, ["3", "7.89", "4", "0.5"]);
        assert_eq!(rig.asked().len(), 9);
    });
}

#[test]
fn the_old_edition_has_its_own_function_identifiers_and_padding() {
    paused(async {
        let padded = frame("AAAA12345678", 0x81, &low_first("00006543 9010"));
        for keys in ["edition = 1997", "edition = '1997', address = 'AAAA12345678'"] {
            for import in [reply("9010", "00006543"), padded.clone()] {
                let mut rig = Rig::new(keys, &[("9020", "00000100")]);
                rig.answer("9010", [import]);
                let readout = rig.read().await;
                assert_eq!((energy(&readout).unwrap(), readout.serial.unwrap()), ("65.43".into(), ADDRESS.into()));
                assert_eq!(rig.bench.sent()[0].bytes[12..16], [0x01, 0x02, 0x43, 0xC3]);
            }
        }
    });
}

#[test]
fn a_neighbour_that_answers_a_wildcard_gives_no_reading() {
    paused(async {
        let mut rig = Rig::new("edition = 1997, address = 'AAAAAA345678'", &[("9010", "00006543")]);
        assert_eq!(rig.bench.poll(0).await.1, [Outcome::WrongAddress; 4]);

        let mut rig = Rig::new("address = 'AAAAAAAAAAAA'", &FULL);
        assert_eq!(rig.read().await.serial.unwrap(), ADDRESS);
        rig.answer(EXPORT, [frame("000000000009", 0x91, &low_first("00000001 00020000"))]);
        assert!(rig.bench.poll(0).await.0.unwrap_err().to_string().contains("two meters"));
    });
}

#[test]
fn stored_replies_decode_as_they_did_and_say_what_was_not_read() {
    paused(async {
        let mut rig = Rig::new("", &FULL);
        let polled = rig.read().await;
        let stored = StoredFrames { frames: polled.frames.clone(), ..StoredFrames::default() };
        let redecode =
            |keys, stored: &StoredFrames| Rig::new(keys, &[]).bench.bus.meters[0].device.redecode(stored, None);
        let again = redecode("", &stored).unwrap();
        assert_eq!((again.readout.values, again.unread), (polled.values, None));
        let with_tariff = redecode("channel = [{ name = 'night', tariff = 4 }]", &stored).unwrap();
        assert_eq!(with_tariff.unread.unwrap(), "the identifier 00010400");
        let of_modbus = StoredFrames { frames: vec![vec![1, 3, 2, 0, 7, 0xF9, 0x86]], ..stored };
        assert_eq!(redecode("", &of_modbus).err(), Some(RedecodeError::foreign()));
    });
}

#[test]
fn a_meter_that_takes_anothers_place_at_the_wildcard_address_is_asked_for_everything() {
    paused(async {
        let mut rig = Rig::new("address = 'AAAAAAAAAAAA'", &FULL[..1]);
        rig.read().await;
        for identifier in [IMPORT, EXPORT] {
            rig.answer(identifier, [frame("000000000009", 0x91, &low_first(&format!("00000001 {identifier}")))]);
        }
        rig.read().await;
        assert_eq!(rig.read().await.values.len(), 2);
    });
}

#[test]
fn the_advice_for_a_meter_without_an_import_names_the_combined_energy_and_never_the_export() {
    paused(async {
        let mut rig = Rig::new("", &[("00000000", "00005000"), FULL[1]]);
        let readout = rig.read().await;
        let advice = readout.no_total_remark(&Default::default(), &[], crate::reading::Rules::none()).unwrap();
        assert!(advice.contains("qualifier = \"combined\"") && !advice.contains("export"), "{advice}");
    });
}
