//! BCD, sums and calendars, which several protocols share.

use jiff::civil::DateTime;

/// The number in packed BCD, low byte first; none if a digit is not decimal or there are over 38.
pub fn from_bcd(bytes: &[u8]) -> Option<i128> {
    bytes.iter().rev().try_fold(0_i128, |number, &byte| number.checked_mul(100)?.checked_add(bcd_byte(byte)?.into()))
}

pub fn bcd_byte(byte: u8) -> Option<u8> {
    (byte >> 4 <= 9 && byte & 0x0F <= 9).then(|| (byte >> 4) * 10 + (byte & 0x0F))
}

/// The lowest digits of `number` in packed BCD, low byte first.
pub fn to_bcd(mut number: u128, length: usize) -> Vec<u8> {
    let next_pair = || {
        let pair = (number % 100) as u8;
        number /= 100;
        ((pair / 10) << 4) | (pair % 10)
    };
    std::iter::repeat_with(next_pair).take(length).collect()
}

/// The hex digits of bytes that come low byte first, as a label prints them.
pub fn printed(bytes: &[u8]) -> String {
    hex::encode_upper(reversed(bytes))
}

pub fn reversed(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().rev().copied().collect()
}

/// An unsigned number of up to 16 bytes, low byte first.
pub fn unsigned(bytes: &[u8]) -> u128 {
    bytes.iter().rev().fold(0, |number, &byte| (number << 8) | u128::from(byte))
}

pub fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

/// Builds a time from the year and `[month, day, hour, minute, second]`; none if that is no valid time.
pub fn calendar(year: i16, parts: [u8; 5]) -> Option<DateTime> {
    let [month, day, hour, minute, second] = parts.map(|part| i8::try_from(part).unwrap_or(-1));
    DateTime::new(year, month, day, hour, minute, second, 0).ok()
}
