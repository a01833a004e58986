//! What an `[mbus]` profile says of a model's telegrams: which record is which column, and what its status bits mean.

use super::cursor::Cursor;
use super::telegram::status_flags;
use super::value_information::ValueInformation;
use crate::document::{Item, Reader, parse};
use crate::protocol::Model;
use crate::protocol::profile::flags::StatusBits;
use crate::protocol::profile::totals;
use crate::reading::{Decimal, Flags, Meaning, ModelId, Readout, Rules, Value, quantity};

const KEYS: [&str; 5] = ["applies_to", "totals", "status", "excused_status", "error_flags"];

pub struct MbusModel {
    applies_to: Vec<ModelId>,
    totals: Rules,
    /// For the status byte of a telegram's header.
    status: StatusBits,
    excused_status: u8,
    /// For the record of error flags.
    error_flags: StatusBits,
}

impl MbusModel {
    /// None if the section has only line settings, options and commands.
    pub fn read(section: &Reader<'_>) -> Option<Self> {
        let model = Self {
            applies_to: section.tables("applies_to", "mbus.applies_to").iter().flat_map(model_ids).collect(),
            totals: totals::read_model(section),
            status: StatusBits::read(section, "status"),
            excused_status: section.get("excused_status", parse::integer(0..=0xFF)).unwrap_or(0),
            error_flags: StatusBits::read(section, "error_flags"),
        };
        KEYS.iter().any(|key| section.has(key)).then_some(model)
    }
}

/// One for each medium, and for each version if any is named.
fn model_ids(entry: &Reader<'_>) -> Vec<ModelId> {
    let letters = |item: &Item| match parse::text(item)?.trim().to_uppercase() {
        maker if maker.len() == 3 && maker.bytes().all(|letter| (b'@'..=b'_').contains(&letter)) => Ok(maker),
        _ => Err("write the three letters that `meterd decode` shows, such as \"EFE\"".to_owned()),
    };
    let codes = || parse::list(parse::integer(0..=0xFF_u8));
    let maker = entry.require("maker", "\"EFE\"", letters);
    let versions = entry.get("version", codes()).map_or(vec![None], |all| all.into_iter().map(Some).collect());
    let media = entry.require("medium", "0x04", codes()).unwrap_or_default();
    entry.deny_unknown();
    let Some(maker) = maker else { return Vec::new() };
    let mut ids = Vec::new();
    for version in versions {
        ids.extend(media.iter().map(|&medium| ModelId { maker: maker.clone(), version, medium }));
    }
    ids
}

impl Model for MbusModel {
    fn applies_to(&self) -> &[ModelId] {
        &self.applies_to
    }

    fn totals(&self) -> &Rules {
        &self.totals
    }

    fn set_flags(&self, readout: &mut Readout) {
        // The fixed structure has flags, but no status value to work them out from again.
        if readout.values.iter().any(|value| status_byte(value).is_some()) {
            readout.flags = Flags::default();
        }
        for status in readout.values.iter().filter_map(status_byte) {
            // Bits that the profile has named lose the meaning that the standard gives them.
            let named = self.status.explained(status.into()) as u8;
            readout.flags.extend(self.status.raised(status.into(), 0).iter());
            readout.flags.extend(status_flags(status & !named & !self.excused_status).iter());
        }
        let errors = readout.plain(quantity::ERROR_FLAGS).and_then(Value::number).and_then(Decimal::to_i128);
        if let Some(errors) = errors {
            readout.flags.extend(self.error_flags.raised(errors as u64, 0).iter());
        }
    }
}

fn status_byte(value: &Value) -> Option<u8> {
    u8::from_str_radix(value.text().filter(|_| value.meaning.quantity == quantity::STATUS)?, 16).ok()
}

/// The quantity and the qualifier of a record with this VIF and these VIFEs.
pub fn meaning_of_vif(bytes: &[u8]) -> Result<Meaning, String> {
    let mut cursor = Cursor::new(bytes, 0, false);
    match ValueInformation::read(&mut cursor) {
        Ok(ValueInformation { quantity, unit, qualifiers, .. }) if cursor.rest().is_empty() => {
            Ok(Meaning { qualifier: qualifiers.join(",").into(), ..Meaning::of(quantity, unit) })
        }
        _ => Err("write just the VIF and its VIFEs, without the DIF and the value, as in \"FF 80 84 3B\"".to_owned()),
    }
}
