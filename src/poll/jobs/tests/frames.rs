//! Each command's frame against what its maker prints.

use super::*;
use crate::document::hex;
use crate::testing::paused;

/// The command's own frame, from its start byte on.
fn frame(meter: &str, line: &str) -> Vec<u8> {
    paused(async {
        let (_bench, test_job) = bench(&[meter]);
        let order = instruction(line).invocation(test_job.first(), &test_job.job.now()).unwrap();
        let frame = test_job.first().device.frames(&order).unwrap().pop().unwrap();
        frame.into_iter().skip_while(|byte| [0x73, 0xFE].contains(byte)).collect()
    })
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

#[test]
fn cjt188_frames_are_the_printed_ones() {
    let zy = "protocol = 'cjt188', profile = 'zy', address = 'AAAAAAAAAAAAAA'";
    let other_maker = "protocol = 'cjt188', profile = 'wake73', address = '66990000000000'";
    // With SER 0, and without the checksums, most of which are misprinted.
    for (meter, line, printed) in [
        (WAKE73, "set-clock 2006-05-04T03:02:01", "68 20 00*5 11 11 04 0A 15 A0 00 01 02 03 04 05 06 20"),
        (WAKE73, "set-type-and-baud 08 04", "68 20 00*5 11 11 04 05 39 A0 00 08 04"),
        (WAKE73, "enter-verification", "68 20 00*5 11 11 33 03 00 00 00"),
        (
            WAKE73,
            "set-number-and-time 01010100000000 2003-04-05T02:02:01",
            "68 20 00*5 11 11 39 11 00*7 01 01 01 01 02 02 05 04 03 20",
        ),
        (WAKE73, "correct-flow-first 0 0 0 0", "68 20 00*5 11 11 36 0C 00 00 00 00 00 10 00 10 00 10 00 10"),
        (WAKE73, "correct-temperatures 0000 0000", "68 20 00*5 11 11 38 08 00*8"),
        (other_maker, "leave-factory-mode", "68 20 00*5 99 66 04 03 19 A0 00"),
        (zy, "read-address", "68 20 AA*7 03 03 81 0A 00"),
        (WAKE73, "set-address 12340012345678", "68 20 00*5 11 11 15 0A 18 A0 00 78 56 34 12 00 34 12"),
        (WAKE73, "valve open", "68 20 00*5 11 11 04 04 17 A0 00 55"),
        (WAKE73, "valve close", "68 20 00*5 11 11 04 04 17 A0 00 99"),
        (WAKE73, "read-settlement-day", "68 20 00*5 11 11 01 03 03 81 00"),
        (WAKE73, "read-reading-day", "68 20 00*5 11 11 01 03 04 81 00"),
    ] {
        let body = hex::parse(printed).unwrap();
        assert_eq!(frame(meter, line), [&body[..], &[sum(&body), 0x16]].concat(), "{line}");
    }
    // The two whose printed checksums hold.
    assert!(frame(WAKE73, "enter-verification").ends_with(&[0xE0, 0x16]));
    assert!(frame(WAKE73, "set-number-and-time 01010100000000 2003-04-05T02:02:01").ends_with(&[0x28, 0x16]));
}

#[test]
fn mbus_frames_are_those_of_the_v51s_table() {
    for (line, control, address) in [
        ("initialise", 0x40, 5),
        ("deselect", 0x40, 0xFD),
        ("alarm-poll", 0x7A, 5),
        ("link-test", 0x4A, 5),
        ("query-address", 0x49, 0xFD),
    ] {
        assert_eq!(frame(MBUS, line), [0x10, control, address, sum(&[control, address]), 0x16], "{line}");
    }
    // From the address field on. Several of the table's length bytes are misprinted, so they are worked out.
    for (line, printed) in [
        ("select 12345678 1188 01 04", "FD 52 78 56 34 12 88 11 01 04"),
        ("select 1234FFFF", "FD 52 FF FF 34 12 FF FF FF FF"),
        ("select-high-first 12345678 1188 01 0C", "FD 56 12 34 56 78 11 88 01 0C"),
        ("select-enhanced 87654321 12345678 1188 01 04", "FD 52 78 56 34 12 88 11 01 04 0C 78 21 43 65 87"),
        ("set-address 250", "05 51 01 7A FA"),
        ("set-secondary 12345678", "05 51 0C 79 78 56 34 12"),
        ("set-secondary-full 12345678 88110104", "05 51 07 79 78 56 34 12 88 11 01 04"),
        ("reset-secondary", "05 51 0C 79 00 00 00 00"),
        ("reset-secondary-full", "05 51 07 79 00 00 00 00 FF FF FF FF"),
        ("set-baud 300", "05 B8"),
        ("set-baud 600", "05 B9"),
        ("set-baud 1200", "05 BA"),
        ("set-baud 2400", "05 BB"),
        ("set-baud 4800", "05 BC"),
        ("set-baud 9600", "05 BD"),
        ("reset-baud", "05 B7"),
        ("reset", "05 50"),
        ("readout all", "05 50 00"),
        ("readout quick", "05 50 51"),
        ("readout user-data", "05 50 10"),
        ("readout simple-billing", "05 50 20"),
        ("readout enhanced-billing", "05 50 30"),
        ("readout instantaneous", "05 50 50"),
        ("readout installation", "05 50 80"),
        ("set-format quick", "05 51 0F A1"),
        ("set-format normal", "05 51 0F A0"),
        ("set-format old-quick", "05 A1"),
        ("set-format old-normal", "05 A0"),
        ("select-records all", "05 51 7F"),
        ("select-records all-storages", "05 51 C8 3F 7E"),
        ("select-records none", "05 51 7F FE 0D"),
        ("select-records heat", "05 51 08 05"),
        ("select-records last-year-heat", "05 51 48 05"),
        ("select-records volume,power", "05 51 08 14 08 2D"),
        ("select-records all-serial,max-return-temperature", "05 51 C8 3F 78 98 10 5F"),
        ("select-raw 0814082D", "05 51 08 14 08 2D"),
        ("start-calibration", "05 51 2F 0F 04 00 04 00 01"),
        ("end-calibration", "05 51 2F 0F 04 00 04 00 00"),
        ("clear-error", "05 51 2F 0F 04 00 04 00 02"),
        ("sleep", "05 51 2F 0F 04 00 04 00 03"),
        ("wake", "05 51 2F 0F 04 00 04 00 04"),
        ("set-outputs on off", "05 51 04 FF 15 01 02 00 00"),
        ("clear-maxima", "05 51 01 FF 14 01"),
        ("set-tariff off", "05 51 01 FF 13 00"),
        ("set-tariff 2", "05 51 01 FF 13 02"),
        ("set-tariff 3", "05 51 01 FF 13 03"),
        ("set-tariff-short off", "05 51 0F B0"),
        ("set-tariff-short 1", "05 51 0F B1"),
        ("set-tariff-short 2", "05 51 0F B2"),
        ("set-tariff-short 3", "05 51 0F B3"),
        ("set-tariff-time off 2026-12-31T23:59", "05 51 04 FD 30 3B 37 5F 3C"),
        ("set-tariff-time 1 2026-12-31T23:59", "05 51 84 10 FD 30 3B 37 5F 3C"),
        ("set-tariff-time 2 2026-12-31T23:59", "05 51 84 20 FD 30 3B 37 5F 3C"),
        ("set-tariff-time 3 2026-12-31T23:59", "05 51 84 30 FD 30 3B 37 5F 3C"),
        ("set-clock-seconds 2026-12-31T23:59:01", "05 51 2F 0F 04 58 01 59 23 31 12 26"),
        ("set-clock-extended 2026-12-31T23:59:01", "05 51 04 ED 00 3B 37 5F 3C"),
        ("set-clock 2026-12-31T23:59:01", "05 51 04 6D 3B 37 5F 3C"),
    ] {
        let body = hex::parse(&format!("73 {printed}")).unwrap();
        let length = body.len() as u8;
        assert_eq!(
            frame(MBUS, line),
            [&[0x68, length, length, 0x68], &body[..], &[sum(&body), 0x16]].concat(),
            "{line}"
        );
    }
}

#[test]
fn modbus_writes_go_to_the_documented_registers_just_as_a_dry_run_shows() {
    for (line, body) in [
        ("set-clock 2026-12-31T23:59:01", "01 10 0034 0003 06 5901 3123 2612"),
        ("set-auto-save 5 12", "01 06 0037 0512"),
        ("set-auto-save 0 12", "01 06 0037 0012"),
        ("press-key 48", "01 06 003A 0030"),
        ("go-to-menu 14", "01 06 003B 000E"),
        ("set-menu 14", "01 06 003C 000E"),
        ("set-address 255", "01 06 003D 00FF"),
        ("start-batch", "01 06 003E 0000"),
    ] {
        let dry = frame(V51, line);
        assert_eq!(dry[..dry.len() - 2], hex::parse(body).unwrap(), "{line}");
        paused(async {
            let (bench, test_job) = bench(&[V51]);
            test_job.send(line).await.unwrap();
            assert_eq!(bench.sent().iter().filter(|sent| sent.bytes == dry).count(), 1, "{line}");
        });
    }
}
