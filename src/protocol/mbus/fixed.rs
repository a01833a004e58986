//! The fixed data structure: an ID and two counters.

use super::cursor::Cursor;
use super::record::signed_bcd;
use super::telegram::{Telegram, status_flags};
use crate::protocol::decode::digits::{printed, reversed};
use crate::protocol::{DecodeError, Notes};
use crate::reading::quantity::{ENERGY, FLOW, POWER, VOLUME};
use crate::reading::{Decimal, Meaning, Medium, Unit, Value};

const BINARY_COUNTERS: u8 = 0x01;
const STORED_COUNTERS: u8 = 0x02;
/// The second counter's unit code for "as the first, but historic".
const SAME_BUT_HISTORIC: u8 = 0x3E;

/// First code, quantity, and the units that follow each other, each with its ×10 and ×100.
const UNITS: &[(u8, &str, [&str; 3])] = &[
    (0x02, ENERGY, ["Wh", "kWh", "MWh"]),
    (0x0B, ENERGY, ["kJ", "MJ", "GJ"]),
    (0x14, POWER, ["W", "kW", "MW"]),
    (0x1D, POWER, ["kJ/h", "MJ/h", "GJ/h"]),
    (0x26, VOLUME, ["mL", "L", "m3"]),
    (0x2F, FLOW, ["mL/h", "L/h", "m3/h"]),
];

pub fn decode(cursor: &mut Cursor<'_>, notes: &mut Notes) -> Result<Telegram, DecodeError> {
    let start = cursor.offset;
    let id = printed(&cursor.field(4, "the header")?);
    let access = cursor.byte("the header")?;
    let status = cursor.byte("the header")?;
    let codes = [cursor.byte("the header")?, cursor.byte("the header")?];
    let medium_code = (codes[0] >> 6) | (codes[1] >> 6 << 2);
    let medium = match medium_code {
        0x2 => Some(Medium::Electricity),
        0x3 | 0xA => Some(Medium::Gas),
        0x4 | 0xB => Some(Medium::Heat),
        0x6 | 0xC => Some(Medium::HotWater),
        0x7 | 0xD => Some(Medium::Water),
        _ => None,
    };
    let flags = status_flags(status & !(BINARY_COUNTERS | STORED_COUNTERS));
    notes.add(start, 4, "ID", || id.clone());
    notes.add(start + 4, 1, "access number", || access.to_string());
    notes.add(start + 5, 1, "status", || flags.to_string());
    notes.add(start + 6, 2, "medium and units", || medium.map_or("other".into(), |medium| medium.to_string()));
    let mut telegram = Telegram::default();
    telegram.readout.serial = Some(id);
    telegram.readout.medium = medium;
    telegram.readout.flags = flags;
    for own_code in codes.map(|code| code & 0x3F) {
        let historic = own_code == SAME_BUT_HISTORIC;
        let (mut meaning, exponent) = meaning_of(if historic { codes[0] & 0x3F } else { own_code });
        meaning.storage = u64::from(historic || status & STORED_COUNTERS != 0);
        // These media codes stand for a meter that sends its counters high byte first.
        let bytes = match medium_code {
            0xA..=0xE => reversed(cursor.take(4, "a counter")?),
            _ => cursor.field(4, "a counter")?,
        };
        let value = if status & BINARY_COUNTERS == 0 {
            let number = signed_bcd(bytes, false).map(|number| Decimal::new(number, exponent));
            Value { modulus: Some(Decimal::power_of_ten(8 + exponent)), ..Value::new(meaning, number.into()) }
        } else {
            let number = (bytes != [0, 0, 0, 0x80]).then(|| Decimal::from_signed_bytes(&bytes).shifted(exponent));
            Value::new(meaning, number.into())
        };
        notes.add(cursor.offset - 4, 4, &value.meaning.quantity, || value.to_string());
        telegram.readout.values.push(value);
    }
    match cursor.rest() {
        [] => Ok(telegram),
        _ => Err(DecodeError::malformed(cursor.offset, "the fixed structure ends here, but more bytes follow")),
    }
}

fn meaning_of(code: u8) -> (Meaning, i32) {
    if let Some((first, quantity, units)) = UNITS.iter().find(|row| (row.0..row.0 + 9).contains(&code)) {
        let step = code - first;
        return (Meaning::of(*quantity, Unit::of(units[usize::from(step / 3)])), i32::from(step % 3));
    }
    match code {
        0x38 => (Meaning::of("temperature", Unit::CELSIUS), -3),
        0x39 => (Meaning::of("heat_cost_units", Unit::NONE), 0),
        0x3F => (Meaning::of("dimensionless", Unit::NONE), 0),
        _ => (Meaning::of(format!("fixed_unit_{code:02x}"), Unit::NONE), 0),
    }
}
