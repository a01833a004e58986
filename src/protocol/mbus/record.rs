//! The records of the variable data structure.

use super::cursor::Cursor;
use super::dates;
use super::value_information::{Form, ValueInformation};
use crate::protocol::decode::digits::{from_bcd, printed, unsigned};
use crate::protocol::{DecodeError, Notes};
use crate::reading::{Datum, Decimal, Function, Meaning, Unit, Value};

const FILLER: u8 = 0x2F;
const MAKER_DATA: u8 = 0x0F;
pub const MORE_FOLLOWS: u8 = 0x1F;
const MOST_EXTENSIONS: usize = 10;
/// Longer binary data is a key or a container, not a number.
const LONGEST_NUMBER: usize = 16;
const FUNCTIONS: [Function; 4] = [Function::Instantaneous, Function::Maximum, Function::Minimum, Function::Error];

#[derive(Debug, Default)]
pub struct Records {
    pub values: Vec<Value>,
    /// Every record's DIF, DIFEs, VIF and VIFEs: equal in two telegrams, they show that a chain has started over.
    pub headers: Vec<u8>,
    pub more_follows: bool,
}

/// A record's data, low byte first.
enum Data {
    None,
    Integer(Vec<u8>),
    Real(Vec<u8>),
    Bcd { digits: Vec<u8>, negative: bool },
    Text(String),
}

pub fn read_all(cursor: &mut Cursor<'_>, notes: &mut Notes) -> Result<Records, DecodeError> {
    let mut records = Records::default();
    while !cursor.rest().is_empty() {
        let (start, bytes) = (cursor.offset, cursor.rest());
        match cursor.byte("a record")? {
            FILLER => notes.add(start, 1, "filler", String::new),
            dif @ (MAKER_DATA | MORE_FOLLOWS) => {
                records.more_follows = dif == MORE_FOLLOWS;
                let data = cursor.take(cursor.rest().len(), "the maker's data")?;
                let remark = if records.more_follows { "another telegram follows" } else { "no telegram follows" };
                notes.add(start, 1, "end of records", || remark.into());
                notes.add(start + 1, data.len(), "maker_data", || "kept as bytes".into());
                if !data.is_empty() {
                    let meaning = Meaning::of("maker_data", Unit::NONE);
                    records.values.push(Value::new(meaning, Datum::Text(hex::encode_upper(data))));
                }
            }
            dif if dif & 0x0F == 0x0F => {
                return Err(DecodeError::malformed(start, format!("DIF {dif:02X}h does not belong in a reply")));
            }
            dif => {
                let meaning = place_of(dif, cursor.extensions(dif, MOST_EXTENSIONS, "DIFE")?);
                let information = ValueInformation::read(cursor)?;
                records.headers.extend(bytes.iter().take(cursor.offset - start));
                let value = value_of(meaning, information, read_data(dif, cursor)?);
                notes.add(start, cursor.offset - start, &value.meaning.quantity, || value.to_string());
                records.values.push(value);
            }
        }
    }
    Ok(records)
}

/// Function, storage, tariff and subunit: each DIFE adds the next bits of the last three.
fn place_of(dif: u8, extensions: &[u8]) -> Meaning {
    let function = FUNCTIONS[usize::from(dif >> 4 & 3)];
    let mut meaning = Meaning { function, storage: u64::from(dif >> 6 & 1), ..Meaning::default() };
    for (index, &dife) in extensions.iter().enumerate() {
        meaning.storage |= u64::from(dife & 0x0F) << (1 + 4 * index);
        meaning.tariff |= u32::from(dife >> 4 & 3) << (2 * index);
        meaning.subunit |= u32::from(dife >> 6 & 1) << index;
    }
    meaning
}

fn read_data(dif: u8, cursor: &mut Cursor<'_>) -> Result<Data, DecodeError> {
    const SIZES: [usize; 16] = [0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4, 0, 6, 0];
    let coding = dif & 0x0F;
    let bytes = cursor.field(SIZES[usize::from(coding)], "a record's value")?;
    Ok(match coding {
        0x0D => return read_variable(cursor),
        0x00 | 0x08 => Data::None,
        0x05 => Data::Real(bytes),
        0x01..=0x07 => Data::Integer(bytes),
        _ => Data::Bcd { digits: bytes, negative: false },
    })
}

fn read_variable(cursor: &mut Cursor<'_>) -> Result<Data, DecodeError> {
    let lvar = cursor.byte("a record's value")?;
    let size = match lvar {
        0x00..=0xBF => return Ok(Data::Text(cursor.text(lvar.into())?)),
        0xC0..=0xEF => lvar & 0x0F,
        0xF0..=0xF4 => 4 * (lvar - 0xEC),
        0xF5 => 48,
        0xF6 => 64,
        _ => return Err(DecodeError::malformed(cursor.offset - 1, format!("LVAR {lvar:02X}h is reserved"))),
    };
    let bytes = cursor.field(size.into(), "a record's value")?;
    Ok(match lvar {
        _ if bytes.is_empty() => Data::None,
        0xC0..=0xDF => Data::Bcd { digits: bytes, negative: lvar >= 0xD0 },
        _ => Data::Integer(bytes),
    })
}

fn value_of(place: Meaning, information: ValueInformation, data: Data) -> Value {
    let ValueInformation { quantity, unit, exponent, form, qualifiers } = information;
    let meaning = Meaning { quantity, unit, qualifier: qualifiers.join(",").into(), ..place };
    let datum = match (form, data) {
        (Form::Invalid, _) | (_, Data::None) => Datum::Missing,
        (_, Data::Text(text)) => Datum::text(&text),
        (Form::DateTime, Data::Integer(bytes) | Data::Real(bytes) | Data::Bcd { digits: bytes, .. }) => {
            dates::decode(&bytes).unwrap_or_else(|| Datum::Text(printed(&bytes)))
        }
        (_, Data::Real(bytes)) => {
            let real = Decimal::from_float(f32::from_bits(unsigned(&bytes) as u32));
            return Value::from_real(meaning, real.map(|real| real.shifted(exponent)));
        }
        (_, Data::Integer(bytes)) if bytes.len() > LONGEST_NUMBER => Datum::Text(printed(&bytes)),
        (Form::Plain, Data::Integer(bytes)) => Datum::Number(Decimal::new(unsigned(&bytes), exponent)),
        (_, Data::Integer(bytes)) => match &bytes[..] {
            // The smallest integer marks a value as invalid.
            [low @ .., 0x80] if low.iter().all(|&byte| byte == 0) => Datum::Missing,
            _ => Datum::Number(Decimal::from_signed_bytes(&bytes).shifted(exponent)),
        },
        (Form::Plain, Data::Bcd { digits, .. }) if from_bcd(&digits).is_none() => Datum::Text(printed(&digits)),
        (_, Data::Bcd { digits, negative }) => {
            let modulus = Some(Decimal::power_of_ten(2 * digits.len() as i32 + exponent));
            let number = signed_bcd(digits, negative).map(|number| Decimal::new(number, exponent));
            return Value { modulus, ..Value::new(meaning, number.into()) };
        }
    };
    Value::new(meaning, datum)
}

/// A top digit of F is a minus sign; any other digit above 9 marks the value as invalid.
pub fn signed_bcd(mut digits: Vec<u8>, mut negative: bool) -> Option<i128> {
    if let Some(top) = digits.last_mut().filter(|top| **top >> 4 == 0xF) {
        *top &= 0x0F;
        negative = true;
    }
    from_bcd(&digits).map(|number| if negative { -number } else { number })
}
