//! The application layer of a reply: its header, and what the header means for its records.

use super::address::Secondary;
use super::cursor::Cursor;
use super::frame::{DATA_AT, Long, ci};
use super::{fixed, record};
use crate::protocol::decode::digits::{printed, unsigned};
use crate::protocol::{DecodeError, Notes, Reason};
use crate::reading::{
    Coverage, Datum, Flags, Meaning, Medium, ModelId, Readout, Unit, Value, flag, qualifier, quantity,
};

const HEAT_AND_COOLING: u8 = 0x0D;
const BUSY: &str = "busy";

/// The device types that say what an energy or a volume is of.
const MEDIA: &[(u8, Medium)] = &[
    (0x02, Medium::Electricity),
    (0x03, Medium::Gas),
    (0x04, Medium::Heat),
    (0x06, Medium::HotWater),
    (0x07, Medium::Water),
    (0x0A, Medium::Cooling),
    (0x0B, Medium::Cooling),
    (0x0C, Medium::Heat),
    (HEAT_AND_COOLING, Medium::Heat),
    (0x15, Medium::HotWater),
    (0x16, Medium::Water),
];

/// The codes of CI 70, from 0.
const APPLICATION_ERRORS: &[&str] = &[
    "unspecified",
    "CI not implemented",
    "buffer too long",
    "too many records",
    "premature end of record",
    "more than 10 DIFEs",
    "more than 10 VIFEs",
    "reserved",
    "application busy",
    "too many readouts",
];

#[derive(Debug, Default)]
pub struct Telegram {
    /// The telegram's readout, whose `frames` are left empty.
    pub readout: Readout,
    /// See [`record::Records::headers`].
    pub headers: Vec<u8>,
    pub more_follows: bool,
}

/// A reply that holds no data.
pub struct Refusal {
    pub why: String,
    pub is_busy: bool,
}

pub fn refusal(frame: &Long<'_>) -> Option<Refusal> {
    if frame.ci == ci::APPLICATION_ERROR {
        let code = frame.data.first().copied().unwrap_or(0);
        let name = APPLICATION_ERRORS.get(usize::from(code)).unwrap_or(&"unknown");
        return Some(Refusal { why: format!("application error {code} ({name})"), is_busy: code == 8 });
    }
    // A header that says busy, and no record after it.
    let busy =
        matches!((frame.ci, frame.data), (ci::VARIABLE, [_, _, _, _, _, _, _, _, _, status, _, _]) if status & 3 == 1);
    busy.then(|| Refusal { why: "application busy".into(), is_busy: true })
}

/// Who sent the reply, as far as its header says: the fixed structure has only the ID, and some replies nothing.
pub fn sender(frame: &Long<'_>) -> Option<Secondary> {
    let mut cursor = Cursor::new(frame.data, DATA_AT, matches!(frame.ci, 0x76 | 0x77));
    let id = cursor.field(4, "").ok()?;
    let rest = match frame.ci {
        0x72 | 0x76 => [cursor.field(2, "").ok()?, cursor.take(2, "").ok()?.to_vec()].concat(),
        0x73 | 0x77 => vec![0xFF; 4],
        _ => return None,
    };
    [id, rest].concat().try_into().ok().map(Secondary)
}

pub fn decode(frame: &Long<'_>, notes: &mut Notes) -> Result<Telegram, DecodeError> {
    let mut cursor = Cursor::new(frame.data, DATA_AT, matches!(frame.ci, 0x76 | 0x77));
    let mut telegram = Telegram::default();
    let mut status = None;
    match frame.ci {
        0x73 | 0x77 => return fixed::decode(&mut cursor, notes),
        0x72 | 0x76 => {
            cursor.take(8, "the header")?;
            if let Some(sender) = sender(frame) {
                identify(&mut telegram, sender, notes);
            }
            status = Some(short_header(&mut cursor, notes)?);
        }
        0x7A => status = Some(short_header(&mut cursor, notes)?),
        0x78 => {}
        0x90 => {
            let message =
                "the telegram has an authentication layer (CI 90h) and is encrypted, which meterd cannot read";
            return Err(DecodeError::new(Reason::Encrypted, message).at(DATA_AT - 1));
        }
        other => {
            let message = format!("CI {other:02X}h is no data structure that meterd knows");
            return Err(DecodeError::new(Reason::UnknownData, message).at(DATA_AT - 1));
        }
    }
    let records = record::read_all(&mut cursor, notes)?;
    telegram.readout.values = records.values;
    telegram.headers = records.headers;
    telegram.more_follows = records.more_follows;
    telegram.readout.coverage = if records.more_follows { Coverage::Part } else { Coverage::Whole };
    if let Some(status) = status.filter(|&status| status != 0) {
        telegram.readout.flags = status_flags(status);
        // The top three bits are the maker's.
        telegram
            .readout
            .values
            .push(Value::new(Meaning::of(quantity::STATUS, Unit::NONE), Datum::Text(printed(&[status]))));
    }
    tell_heat_from_cooling(&mut telegram.readout);
    Ok(telegram)
}

fn identify(telegram: &mut Telegram, sender: Secondary, notes: &mut Notes) {
    let medium = MEDIA.iter().find(|(code, _)| *code == sender.medium_code()).map(|(_, medium)| *medium);
    telegram.readout.serial = Some(sender.id());
    telegram.readout.medium = medium;
    let version = sender.0[6];
    telegram.readout.model =
        Some(ModelId { maker: sender.maker(), version: Some(version), medium: sender.medium_code() });
    notes.add(DATA_AT, 4, "ID", || sender.id());
    notes.add(DATA_AT + 4, 2, "maker", || sender.maker());
    notes.add(DATA_AT + 6, 1, "version", || version.to_string());
    notes.add(DATA_AT + 7, 1, "medium", || match medium {
        _ if sender.medium_code() == HEAT_AND_COOLING => "heat and cooling".into(),
        Some(medium) => medium.to_string(),
        None => "other".into(),
    });
}

/// Reads the access number, status and signature, and returns the status.
fn short_header(cursor: &mut Cursor<'_>, notes: &mut Notes) -> Result<u8, DecodeError> {
    let start = cursor.offset;
    let access = cursor.byte("the header")?;
    let status = cursor.byte("the header")?;
    let signature = unsigned(&cursor.field(2, "the header")?) as u16;
    let mode = encryption_mode(signature, cursor.rest());
    notes.add(start, 1, "access number", || access.to_string());
    notes.add(start + 1, 1, "status", || match status_flags(status) {
        flags if flags.is_empty() => "no flags".into(),
        flags => flags.to_string(),
    });
    notes.add(start + 2, 2, "signature", || if mode.is_some() { "encrypted" } else { "not encrypted" }.into());
    mode.map_or(Ok(status), |mode| {
        let message = format!("the telegram is encrypted (security mode {mode}), which meterd cannot read");
        Err(DecodeError::new(Reason::Encrypted, message).at(start + 2))
    })
}

/// Old meters leave junk in the signature, so only a known mode counts. Radio converters decrypt a telegram and leave
/// its mode standing: then the two fillers that begin every encrypted part are to be seen.
fn encryption_mode(signature: u16, records: &[u8]) -> Option<u16> {
    let mode = signature >> 8 & 0x1F;
    let covers_something = match mode {
        2 | 3 => signature >> 8 == mode && signature & 0xFF != 0,
        5 | 7 => signature & 0xF0 != 0,
        4 | 8 | 9 | 10 | 13 => true,
        _ => false,
    };
    (covers_something && !records.is_empty() && !records.starts_with(&[0x2F, 0x2F])).then_some(mode)
}

pub fn status_flags(status: u8) -> Flags {
    const BITS: &[(u8, u8, &str)] = &[
        (0x03, 0x01, BUSY),
        (0x03, 0x02, "application_error"),
        (0x03, 0x03, "alarm"),
        (0x04, 0x04, flag::BATTERY_LOW),
        (0x08, 0x08, "permanent_error"),
        (0x10, 0x10, "temporary_error"),
    ];
    let mut flags = Flags::default();
    flags.extend(BITS.iter().filter(|(mask, bits, _)| status & mask == *bits).map(|(.., word)| *word));
    flags
}

/// On a heat and cooling meter, the energy of forward flow is heat and that of backward flow is cooling.
pub fn tell_heat_from_cooling(readout: &mut Readout) {
    let medium_code = readout.model.as_ref().map(|model| model.medium);
    let energies = readout.values.iter_mut().filter(|value| value.meaning.quantity == quantity::ENERGY);
    for Value { meaning, .. } in energies.filter(|_| medium_code == Some(HEAT_AND_COOLING)) {
        let words: Vec<&str> = meaning.qualifier.split(',').collect();
        let directions = [(qualifier::FORWARD, quantity::HEAT), (qualifier::BACKWARD, quantity::COOLING)];
        if let Some((direction, name)) = directions.into_iter().find(|(direction, _)| words.contains(direction)) {
            let others: Vec<&str> = words.into_iter().filter(|word| *word != direction).collect();
            meaning.qualifier = others.join(",").into();
            meaning.quantity = name.into();
        }
    }
}
