//! What commands do to meters, and the rules under which they are sent.

use super::*;
use crate::reading::CommandStep;
use crate::sim::Fault;
use crate::testing::{inventory, paused};

/// The same wire, with its first meter listed otherwise.
fn relisted(bench: &Bench, keys: &str) -> TestJob {
    let text = format!("[[bus]]\nname = 'b'\nport = '/dev/bench'\nmeter = [{{ name = 'm0', {keys} }}]");
    TestJob::listing(bench, inventory(&text).buses[0].clone())
}

/// How many requests so far hold these bytes.
fn times_sent(bench: &Bench, part: &[u8]) -> usize {
    bench.sent().iter().filter(|sent| sent.bytes.windows(part.len()).any(|window| window == part)).count()
}

#[test]
fn a_clock_is_set_read_back_and_put_on_record() {
    for (meter, command) in [
        (CJT188, "set-clock"),
        (V51, "set-clock"),
        (MBUS, "set-clock"),
        (MBUS, "set-clock-seconds"),
        (MBUS, "set-clock-extended"),
        ("protocol = 'mbus', secondary = '12345678'", "set-clock"),
        ("protocol = 'modbus', profile = 'tuf2000', address = 1", "set-clock"),
    ] {
        for echo in [false, true] {
            paused(async {
                let bench = Bench::new(&[meter], Wiring { echo, burst: 64, ..Wiring::default() });
                let test_job = TestJob::to(&bench);
                assert_has(
                    test_job.send(&format!("{command} 2027-03-04T05:06:00")).await.unwrap(),
                    "done, and read back",
                );
                assert_has(&test_job.read(None).await.unwrap()["meter_time"], "2027-03-04T05:06");
                assert_eq!(
                    test_job.events(),
                    [format!("{command} | {command} 2027-03-04T05:06:00: done, and read back (by a test)")]
                );
                test_job.send(command).await.unwrap();
                assert_has(&test_job.read(None).await.unwrap()["meter_time"], "2026-01-15T08:07");
            });
        }
    }
}

#[test]
fn a_change_that_cannot_be_recorded_is_not_sent() {
    paused(async {
        let (bench, test_job) = bench(&[MBUS]);
        *lock(&test_job.sink.commit_fault) = Some("the disk is full".into());
        assert_has(
            test_job.send("set-clock").await.unwrap_err(),
            "nothing was sent, since it could not be recorded: the disk",
        );
        assert_eq!(bench.sent().len(), 0);
        let steps = lock(&test_job.sink.commands).clone();
        assert!(
            matches!(steps[..], [CommandStep::Intended(first, _), CommandStep::Ended(second, None)] if first == second)
        );
    });
}

#[test]
fn a_meter_that_acknowledges_a_clock_and_keeps_its_own_has_failed() {
    paused(async {
        let (bench, test_job) = bench(&[MBUS]);
        let mut meter = test_job.first().device.clone().simulate(bench.buildings[0].clone());
        bench.play(0, move |heard| if heard[0] == 0x68 { Some(vec![0xE5]) } else { meter.answer(heard, &mut || None) });
        assert_has(test_job.send("set-clock 2027-03-04T05:06").await.unwrap_err(), "clock shows 2026-01-15T08:07");
        assert_has(&test_job.events()[0], "sent, but the meter's clock shows");
    });
}

#[test]
fn a_new_address_or_rate_is_read_back_and_the_old_one_is_gone() {
    for (meter, line, moved) in [
        (CJT188, "set-address 11110000000002", CJT188.replace("0012345678", "0000000002")),
        (WAKE73, "set-number-and-time 11110000000002", WAKE73.replace("0000000000", "0000000002")),
        (MBUS, "set-address 9", MBUS.replace("= 5", "= 9")),
        (MBUS, "set-baud 2400", format!("{MBUS}, baud = 2400")),
        (
            "protocol = 'mbus', secondary = '12345678'",
            "set-secondary 87654321",
            "protocol = 'mbus', secondary = '87654321'".into(),
        ),
        (V51, "set-address 9", V51.replace("= 1", "= 9")),
    ] {
        paused(async {
            let (bench, test_job) = bench(&[meter]);
            assert_has(test_job.send(line).await.unwrap(), "done, and read back");
            assert_has(test_job.read(None).await.unwrap_err(), "no reply came");
            relisted(&bench, &moved).read(None).await.unwrap();
        });
    }
}

#[test]
fn an_address_that_is_taken_is_not_given_out() {
    for (meter, neighbour, line) in [
        (CJT188, "protocol = 'cjt188', address = '11110000000002'", "set-address 11110000000002"),
        (MBUS, "protocol = 'mbus', profile = 'v51', address = 9", "set-address 9"),
        (V51, "protocol = 'modbus', profile = 'v51', address = 9", "set-address 9"),
    ] {
        for faults in [[None; 2], [Some(Fault::Silent), None], [Some(Fault::Flipped), Some(Fault::Silent)]] {
            paused(async {
                let (bench, test_job) = bench(&[meter, neighbour]);
                bench.script(1, faults);
                assert_has(test_job.send(line).await.unwrap_err(), "not sent");
                test_job.read(None).await.unwrap();
            });
        }
    }
}

#[test]
fn a_lost_reply_to_a_new_address_is_settled_by_reading_back() {
    paused(async {
        let (bench, test_job) = bench(&[CJT188]);
        let mut meter = test_job.first().device.clone().simulate(bench.buildings[0].clone());
        bench.play(0, move |heard| meter.answer(heard, &mut || None).filter(|reply| reply[11] != 0x95));
        assert_has(test_job.send("set-address 11110000000002").await.unwrap(), "done, and read back");
        assert_eq!(times_sent(&bench, &[0x15, 0x0A, 0x18, 0xA0]), 1);
    });
}

#[test]
fn only_a_harmless_write_is_repeated() {
    for (meter, line, part, times) in [
        (WAKE73, "set-clock", &[0x04, 0x0A, 0x15, 0xA0][..], 4),
        (WAKE73, "valve close", &[0x04, 0x04, 0x17, 0xA0], 1),
        (WAKE73, "leave-factory-mode", &[0x04, 0x03, 0x19, 0xA0], 1),
        (MBUS, "set-tariff 2", &[0x51, 0x01, 0xFF, 0x13], 4),
        (MBUS, "start-calibration", &[0x51, 0x2F, 0x0F], 1),
    ] {
        paused(async {
            let (bench, test_job) = bench(&[meter]);
            bench.set_dead(0, true);
            assert_has(test_job.send(line).await.unwrap_err(), "may have obeyed");
            assert_eq!(times_sent(&bench, part), times, "{line}");
            assert_has(&test_job.events()[0], "failed: no reply came");
        });
    }
    paused(async {
        let (bench, test_job) = bench(&[V51]);
        let mut meter = test_job.first().device.clone().simulate(bench.buildings[0].clone());
        bench.play(0, move |heard| meter.answer(heard, &mut || None).filter(|reply| reply[1] == 3));
        test_job.send("press-key 48").await.unwrap_err();
        assert_eq!(times_sent(&bench, &[1, 6, 0, 0x3A]), 1);
    });
}

#[test]
fn nothing_is_sent_without_consent_to_its_own_risk() {
    paused(async {
        let (bench, test_job) = bench(&[WAKE73]);
        for consent in [Risk::None, Risk::Setting] {
            let instruction = Instruction { consent, ..instruction("valve close") };
            let refusal = super::super::send(&test_job.job, test_job.first(), &instruction, "").await;
            assert!(matches!(refusal, Err(JobError::Usage(_))), "{refusal:?}");
        }
        assert!(bench.sent().is_empty() && test_job.events().is_empty());
    });
}

#[test]
fn a_write_goes_to_a_wildcard_only_on_purpose() {
    paused(async {
        let (bench, test_job) = bench(&["protocol = 'cjt188', address = 'AAAAAAAAAAAAAA'"]);
        assert_has(test_job.send("set-clock").await.unwrap_err(), "--wildcard");
        assert!(bench.sent().is_empty());
        assert_has(test_job.send("read-address").await.unwrap(), "00000000000001");
        let meant = Instruction { consent: Risk::Setting, wildcard: true, ..instruction("set-address 11110000000002") };
        super::super::send(&test_job.job, test_job.first(), &meant, "").await.unwrap();
        assert_has(test_job.send("read-address").await.unwrap(), "11110000000002");
    });
}

#[test]
fn no_write_goes_to_the_factory_address_while_two_meters_have_it() {
    paused(async {
        let (bench, test_job) =
            bench(&["protocol = 'mbus', baud = 9600, address = 0", "protocol = 'mbus', baud = 9600, address = 7"]);
        let mut second = bench.bus.meters[1].device.clone().simulate(bench.buildings[1].clone());
        second
            .answer(&crate::document::hex::parse("68 06 06 68 73 07 51 01 7A 00 46 16").unwrap(), &mut || None)
            .unwrap();
        bench.adapter.wire.borrow_mut().stations[1].meter = second;
        assert_has(test_job.send("set-address 9").await.unwrap_err(), "several meters");
        // Nor while they acknowledge and send no telegram.
        (0..2).for_each(|meter| bench.script(meter, [Some(Fault::Silent); 2]));
        assert_has(test_job.send("set-address 9").await.unwrap_err(), "not sent");
        assert_eq!(times_sent(&bench, &[0x51, 0x01, 0x7A]), 0);
        bench.set_dead(1, true);
        test_job.send("set-address 9").await.unwrap();
    });
}

#[test]
fn no_grave_write_goes_to_an_address_whose_replies_collide() {
    for line in ["set-address 9", "start-calibration"] {
        paused(async {
            let (bench, test_job) = bench(&[MBUS]);
            bench.script(0, [Some(Fault::Flipped); 3]);
            assert_has(test_job.send(line).await.unwrap_err(), "several meters");
            assert_eq!(times_sent(&bench, &[0x73, 0x05, 0x51]), 0);
            // One damaged reply is no collision.
            test_job.send(line).await.unwrap();
        });
    }
}

#[test]
fn the_order_of_an_identifier_is_learned_from_a_read_and_never_from_a_write() {
    paused(async {
        let (bench, _) = bench(&[&format!("{CJT188}, profile = 'zy'")]);
        assert_has(relisted(&bench, CJT188).send("set-settlement-day 25").await.unwrap(), "done, and read back");
        assert_eq!(
            [[0xA0, 0x11], [0x11, 0xA0]].map(|di| times_sent(&bench, &[&[0x04, 0x04], &di[..]].concat())),
            [1, 0]
        );
    });
}

#[test]
fn a_valve_is_moved_and_shows_in_the_flags() {
    paused(async {
        let (_bench, test_job) = bench(&[CJT188]);
        for (state, flags) in [("close", r#"["valve_closed"]"#), ("open", "[]")] {
            assert_has(test_job.send(&format!("valve {state}")).await.unwrap(), "done, and read back");
            assert_eq!(test_job.read(None).await.unwrap()["flags"].to_string(), flags);
        }
    });
}

#[test]
fn flow_corrections_follow_the_first_formula_and_then_the_second() {
    paused(async {
        let (bench, test_job) = bench(&[WAKE73]);
        // 4096 / 1.02 is 4015.7, and 4096 / 0.985 is 4158.4.
        let first = test_job.send("correct-flow-first 2 -1.5 0 0.01").await.unwrap();
        ["read back", "4096 to 4015", "4096 to 4158", "4096 to 4096", "4096 to 4095"]
            .iter()
            .for_each(|part| assert_has(&first, part));
        assert_has(test_job.send("correct-flow-first 1 1 1 1").await.unwrap_err(), "corrected already");
        // 4096 / (1 + (4096 / 4015 − 1) + 0.01) is 3976.03, and from 4158 with 0.5% it is 4137.002.
        let second = test_job.send("correct-flow 1 0.5 0 0").await.unwrap();
        ["read back", "4015 to 3976", "4158 to 4137", "4095 to 4095"].iter().for_each(|part| assert_has(&second, part));
        assert_eq!(times_sent(&bench, &[0x11, 0x11, 0x36, 0x0C]), 2);
        assert_has(test_job.send("correct-temperatures 0102 0304").await.unwrap(), "done, and read back");

        // Without the present coefficients, nothing is worked out.
        bench.script(0, [Some(Fault::Silent); 4]);
        assert_has(test_job.send("correct-flow 1 1 1 1").await.unwrap_err(), "not sent");
        assert_eq!(times_sent(&bench, &[0x11, 0x11, 0x36, 0x0C]), 2);
    });
}

#[test]
fn the_link_commands_of_mbus_are_answered() {
    paused(async {
        let (_bench, test_job) = bench(&[MBUS]);
        for line in
            ["initialise", "alarm-poll", "link-test", "select 90000005", "deselect", "select-high-first 90000005 4D2D"]
        {
            assert_has(test_job.send(line).await.unwrap(), "acknowledged");
        }
        assert_has(test_job.send("query-address").await.unwrap(), r#"("address", "5")"#);
        assert_has(test_job.send("select 12345678").await.unwrap_err(), "no reply came");
        assert_has(test_job.send("deselect").await.unwrap(), "sent");
    });
}

#[test]
fn bad_arguments_are_named_and_nothing_is_sent() {
    for (meter, line, part) in [
        (CJT188, "set-clok", "did you mean \"set-clock\"?"),
        (CJT188, "set-address", "NEW is missing; write 14 digits"),
        (CJT188, "set-address AAAAAAAAAAAAAA", "write 14 digits"),
        (CJT188, "set-clock 2026-02-30T00:00", "a local time such as"),
        (CJT188, "set-clock 2026-02-03", "a local time such as"),
        (CJT188, "set-clock 1970-01-01T00:00", "a local time such as"),
        (CJT188, "set-clock 2026-02-03 04:05", "too many arguments"),
        (CJT188, "valve ajar", "use one of: close, open"),
        (CJT188, "valve open,close", "is not known"),
        (WAKE73, "correct-flow 1 2 3 99", "LOW: \"99\" is not allowed; write a number from -50 to 50"),
        (MBUS, "set-address 254", "from 1 to 250"),
        (MBUS, "set-secondary FFFFFFFF", "write 8 digits"),
        (V51, "set-address 0", "from 1 to 255"),
    ] {
        paused(async {
            let (bench, test_job) = bench(&[meter]);
            let Err(JobError::Usage(message)) = test_job.send(line).await else { panic!("{line}") };
            assert_has(message, part);
            assert!(bench.sent().is_empty());
        });
    }
}

#[test]
fn a_time_with_a_zone_becomes_the_sites() {
    paused(async {
        let (_bench, test_job) = bench(&[CJT188]);
        assert_has(test_job.send("set-clock 2026-06-01T00:00:00Z").await.unwrap(), "set-clock 2026-06-01T08:00:00");
    });
}
