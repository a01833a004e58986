//! Commands, against the simulated device.

use super::{Transmitter, V51, bench, commands_sent, split};
use crate::document::hex;
use crate::line::Outcome;
use crate::protocol::{CommandOutcome, Confirmation, PollError, Risk, SendError, Session};
use crate::sim::Wiring;
use crate::testing::{Bench, paused, shanghai};

pub async fn send(bench: &mut Bench, line: &[&str]) -> Result<CommandOutcome, SendError> {
    let meter = &bench.bus.meters[0];
    let command = meter.device.commands().into_iter().find(|command| command.name == line[0]).unwrap();
    let words: Vec<String> = line[1..].iter().map(|&word| word.into()).collect();
    let now = jiff::civil::date(2026, 1, 15).to_zoned_datetime(shanghai()).unwrap();
    let invocation = command.parse_arguments(&words, &now).map_err(SendError::NotSent)?;
    bench.drivers[0].send(&mut Session::new(&mut bench.line, meter.link), &invocation).await
}

fn shows(answer: &CommandOutcome, expected: &str) {
    let lines: Vec<_> = answer.values.iter().map(|(name, value)| format!("{name}: {value}")).collect();
    assert!(lines.iter().any(|line| line.starts_with(expected)), "{expected} is not in {lines:?}");
}

#[test]
fn every_command_that_the_v51_lists_is_sent_and_its_answer_decoded() {
    // In an order in which each read shows the write before it.
    let script: [(&[&str], u8, &str, &str); 27] = [
        (&["identify"], 0, "", "long address: 3CF5510001"),
        (&["read-primary"], 1, "", "flow: 0."),
        (&["read-dynamic"], 3, "", "volume: "),
        (&["read-classes"], 8, "", "quaternary class: 0"),
        (&["read-variables-status", "4", "26"], 9, "04 1A", "operating_time: "),
        (&["read-variables", "12"], 33, "0C", "battery_voltage: no value"),
        (&["read-transducer"], 14, "", "lower limit: -10"),
        (&["read-output"], 15, "", "damping: 1 s"),
        (&["set-message", "Riser 3"], 17, "48 94 C5 4A 0C E0 82 08 20", "message: RISER 3"),
        (&["read-message"], 12, "", "message: RISER 3"),
        (&["set-tag", "TSF-V49C", "heat", "2026-01-31"], 18, "51 31 AD 5B 4E 43 20 50 54", "date: 2026-01-31"),
        (&["read-tag"], 13, "", "descriptor: HEAT"),
        (&["find-tag", "tsf-v49c"], 11, "51 31 AD 5B 4E 43", "device ID: 510001"),
        (&["set-assembly", "70000"], 19, "01 11 70", "final assembly number: 70000"),
        (&["read-assembly"], 16, "", "final assembly number: 70000"),
        (&["set-long-tag", "Zähler"], 22, "5A E4 68 6C 65 72 00", "long tag: Zähler"),
        (&["read-long-tag"], 20, "", "long tag: Zähler"),
        (&["find-long-tag", "Zähler"], 21, "5A E4", "long address: 3CF5510001"),
        (&["set-preambles", "9"], 59, "09", "preambles: 9"),
        (&["fix-current", "4"], 40, "40 80 00 00", "device status: configuration changed, loop current fixed"),
        (&["read-current"], 2, "", "loop_current: 4 mA"),
        (&["trim-zero", "4.5"], 45, "40 90 00 00", "current: 4.5 mA"),
        (&["trim-gain", "19.5"], 46, "41 9C 00 00", "current: 19.5 mA"),
        (&["set-zero"], 43, "", "device status: "),
        (&["reset"], 42, "", "device status: configuration changed"),
        (&["set-address", "1", "off"], 6, "01 00", "loop current: off"),
        (&["read-address"], 7, "", "loop current: off"),
    ];
    let mut numbers = script.map(|row| row.1);
    numbers.sort_unstable();
    assert!(numbers.into_iter().eq((0..=3).chain(6..=9).chain(11..=22).chain([33, 40, 42, 43, 45, 46, 59])));
    paused(async {
        let mut bench = bench(V51);
        for (line, number, data, expected) in script {
            let answer = send(&mut bench, line).await.unwrap();
            shows(&answer, expected);
            let is_read_back = [6, 17, 18, 19, 22].contains(&number);
            assert_eq!(
                answer.confirmation,
                if is_read_back { Confirmation::ReadBack } else { Confirmation::Acknowledged },
                "{line:?}"
            );
            let sent = bench.adapter.sent.take();
            let request = sent.iter().map(|sent| split(&sent.bytes).1).find(|frame| frame.command == number).unwrap();
            let body = hex::spaced(request.body);
            assert!(body == data || (request.body.len() > 6 && body.starts_with(data)), "{line:?}: {body}");
        }
        assert!(bench.poll(0).await.0.is_ok());
    });
}

#[test]
fn only_reads_go_without_consent_and_calibration_says_so() {
    paused(async {
        for command in bench(V51).bus.meters[0].device.commands() {
            let expected = match command.name.split('-').next().unwrap() {
                "identify" | "read" | "find" => Risk::None,
                "trim" => Risk::Calibration,
                _ if command.name == "set-zero" => Risk::Calibration,
                _ => Risk::Setting,
            };
            assert_eq!(command.risk, expected, "{}", command.name);
        }
    });
}

#[test]
fn what_forces_resets_or_recalibrates_is_never_sent_twice() {
    let once: [&[&str]; 5] =
        [&["fix-current", "4"], &["reset"], &["set-zero"], &["trim-zero", "4"], &["trim-gain", "20"]];
    for (line, times) in once.map(|line| (line, 1)).into_iter().chain([(&["set-assembly", "1"][..], 4)]) {
        for is_busy in [false, true] {
            paused(async {
                let (mut bench, mut device) =
                    (bench(V51), Transmitter { codes: vec![32; 9], ..Transmitter::default() });
                bench.play(0, move |heard| device.answer(heard).filter(|_| is_busy || split(heard).1.command == 0));
                assert!(matches!(send(&mut bench, line).await, Err(SendError::Failed(_))));
                assert_eq!(commands_sent(&bench).len(), 1 + times, "{line:?}");
            });
        }
    }
}

#[test]
fn nothing_is_written_to_a_device_that_has_not_said_who_it_is() {
    paused(async {
        let mut bench = bench(V51);
        bench.poll(0).await.0.unwrap();
        bench.set_dead(0, true);
        assert!(matches!(send(&mut bench, &["reset"]).await, Err(SendError::NotSent(_))));
        assert_eq!(commands_sent(&bench), [0, 9, 9, 0, 0, 0, 0]);
    });
}

#[test]
fn a_write_that_does_not_stick_is_reported() {
    paused(async {
        let mut bench = bench(V51);
        let mut device = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
        let mut forgetful = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
        bench.play(0, move |heard| {
            (if split(heard).1.command == 16 { &mut forgetful } else { &mut device }).answer(heard, &mut || None)
        });
        let confirmation = send(&mut bench, &["set-assembly", "7"]).await.unwrap().confirmation;
        assert_eq!(confirmation.to_string(), "sent, but the meter reads back 1, not 7");
    });
}

#[test]
fn a_new_address_must_be_free_and_keeps_the_loop_currents_mode() {
    paused(async {
        let meters = [&format!("protocol = 'hart', {V51}"), "protocol = 'hart', address = 2"];
        let mut bench = Bench::new(&meters, Wiring::default());
        bench.poll(0).await.0.unwrap();
        let taken = send(&mut bench, &["set-address", "2"]).await.unwrap_err();
        assert_eq!(taken.to_string(), "not sent: something else answers at address 2; choose another");
        assert!(!commands_sent(&bench).contains(&6));
        let answer = send(&mut bench, &["set-address", "3"]).await.unwrap();
        shows(&answer, "polling address: 3");
        shows(&answer, "loop current: on");
        assert_eq!(answer.confirmation, Confirmation::ReadBack);
        assert_eq!(bench.poll(0).await.0, Err(PollError::Unanswered(Outcome::Timeout)));
    });
}

#[test]
fn a_tag_that_no_device_has_finds_none() {
    paused(async {
        let mut bench = bench(V51);
        shows(&send(&mut bench, &["find-tag", "SIM-01"]).await.unwrap(), "long address: 3CF5510001");
        let nobody = send(&mut bench, &["find-tag", "SIM-02"]).await;
        assert_eq!(nobody, Err(SendError::Failed(PollError::Unanswered(Outcome::Timeout))));
    });
}
