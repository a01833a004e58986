//! Dates and times of types F, G, I and J.

use jiff::civil::DateTime;

use crate::protocol::decode::digits::calendar;
use crate::reading::Datum;

const INVALID: u8 = 0x80;

/// Decodes a date or time. The type follows from the record's length, whatever its VIF suggests.
pub fn decode(bytes: &[u8]) -> Option<Datum> {
    Some(match *bytes {
        [low, high] => {
            moment([0, 0, 0], low, high, 0).map_or(Datum::Missing, |time| Datum::Text(time.date().to_string()))
        }
        [second, minute, hour] => calendar(2000, [1, 1, hour & 0x1F, minute & 0x3F, second & 0x3F])
            .map_or(Datum::Missing, |time| Datum::Text(time.time().to_string())),
        [minute, ..] if bytes.len() == 4 && minute & INVALID != 0 => Datum::Missing,
        [minute, hour, low, high] => Datum::time(moment([hour, minute, 0], low, high, hour >> 5 & 3)),
        [_, minute, _, _, _, _] if minute & INVALID != 0 => Datum::Missing,
        [second, minute, hour, low, high, _] => Datum::time(moment([hour, minute, second], low, high, 0)),
        _ => return None,
    })
}

fn moment([hour, minute, second]: [u8; 3], low: u8, high: u8, centuries: u8) -> Option<DateTime> {
    let year = i16::from((low >> 5) | (high >> 4 << 3));
    // 127 stands for every year, which is no date. Meters that send no century mean 1981 to 2080.
    let century = if centuries == 0 && year <= 80 { 2000 } else { 1900 + 100 * i16::from(centuries) };
    calendar(century + year, [high & 0x0F, low & 0x1F, hour & 0x1F, minute & 0x3F, second & 0x3F])
        .filter(|_| year != 127)
}

pub fn encode_type_f(time: DateTime) -> [u8; 4] {
    let (year, centuries) = ((time.year() % 100) as u8, (time.year() / 100 - 19) as u8);
    let [month, day, hour, minute] = [time.month(), time.day(), time.hour(), time.minute()].map(|part| part as u8);
    [minute, hour | (centuries & 3) << 5, day | year << 5, month | year >> 3 << 4]
}
