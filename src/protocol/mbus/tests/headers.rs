use super::{decoded, long};
use crate::protocol::{DecodeError, Reason};
use crate::reading::Readout;

fn with_header(medium: u8, status: u8, signature: &str, records: &str) -> Result<Readout, DecodeError> {
    decoded(&long(&format!("08 05 72 78 56 34 12 2D 4D 01 {medium:02X} 00 {status:02X} {signature} {records}")))
}

#[test]
fn every_structure_gives_its_identity_and_counters() {
    for (structure, expected) in [
        ("72 CD AB 34 12 2D 4D 01 04 00 00 00 00 02 06 D2 04", "1234ABCD|1234|"),
        ("76 12 34 56 78 4D 2D 01 04 00 00 00 00 02 06 04 D2 0A 14 12 34", "12345678|1234|12.34"),
        ("78 02 06 D2 04", "|1234|"),
        ("7A 01 00 00 00 02 06 D2 04", "|1234|"),
        ("73 78 56 34 12 01 00 05 69 34 12 00 00 78 56 00 00", "12345678|1234|5.678"),
        ("73 78 56 34 12 01 01 06 6C D2 04 00 00 02 00 00 00", "12345678|12340|2"),
        ("77 12 34 56 78 01 00 05 69 00 00 12 34 00 00 56 78", "12345678|1234|5.678"),
        // Both counters are those of a past date; then only the second is.
        ("73 78 56 34 12 01 02 05 69 34 12 00 00 78 56 00 00", "12345678||"),
        ("73 78 56 34 12 01 00 E9 7E 34 12 00 00 78 56 00 00", "12345678||1.234"),
    ] {
        let readout = decoded(&long(&format!("08 05 {structure}"))).unwrap();
        assert_eq!(readout.cells("serial heat_kwh volume_m3"), expected, "{structure}");
    }
}

#[test]
fn the_medium_names_the_energy() {
    for (medium, records, expected) in [
        (0x02, "01 06 07", "||7"),
        (0x0A, "01 06 07", "|7|"),
        (0x0C, "01 06 07", "7||"),
        (0x00, "01 06 07", "7||"),
        (0x0D, "01 86 3C 02 01 86 3B 07", "7|2|"),
        (0x0D, "01 06 07 01 86 3C 02", "7|2|"),
        (0x0D, "01 06 09 01 86 3B 07 41 86 3C 02", "7||"),
        (0x04, "01 06 07 01 86 3C 02", "7||"),
    ] {
        let readout = with_header(medium, 0, "00 00", records).unwrap();
        assert_eq!(readout.cells("heat_kwh cooling_kwh electricity_kwh"), expected, "{medium:02X}: {records}");
    }
}

#[test]
fn the_status_becomes_flags() {
    for (status, flags) in [
        (0x01, "busy"),
        (0x02, "application_error"),
        (0x07, "alarm,battery_low"),
        (0x18, "permanent_error,temporary_error"),
        (0xE0, ""),
    ] {
        let readout = with_header(4, status, "00 00", "01 06 07").unwrap();
        assert_eq!((readout.cells("flags"), &readout.lines()[1]), (flags.into(), &format!("status: {status:02X}")));
    }
}

#[test]
fn only_a_known_mode_means_encrypted() {
    let reason = |signature, records| with_header(4, 0, signature, records).err().map(|error| error.reason);
    for signature in ["10 05", "20 A5", "08 02", "10 07"] {
        assert_eq!(reason(signature, "01 06 07"), Some(Reason::Encrypted), "{signature}");
    }
    for junk in ["FF FF", "27 B6", "12 00", "00 05"] {
        assert_eq!(reason(junk, "01 06 07"), None, "{junk}");
    }
    assert_eq!(reason("10 05", "2F 2F 01 06 07"), None, "a converter has decrypted it");
}

#[test]
fn a_telegram_with_an_authentication_layer_is_encrypted() {
    let frame = long("08 05 90 0F 00 2C 25 01 00 00 00 11 22 33 44 55 66 77 88 7A 01 00 10 07 10 AB*16");
    assert_eq!(decoded(&frame).unwrap_err().reason, Reason::Encrypted);
}

#[test]
fn what_holds_no_data_says_why() {
    for (body, why) in
        [("70 09", "too many readouts"), ("70", "unspecified"), ("A0 01", "CI A0h"), ("72 78 56", "header")]
    {
        let error = decoded(&long(&format!("08 05 {body}"))).unwrap_err();
        assert!(error.message.contains(why), "{error}");
    }
}
