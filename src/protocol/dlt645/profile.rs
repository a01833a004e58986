//! The `[dlt645]` section of a profile.

use super::broadcast::Procedure;
use super::field::Field;
use super::identifier::{Edition, Identifier};
use crate::document::{Item, Reader, parse};
use crate::protocol::profile::groups;
use crate::protocol::{Commands, Endian};
use crate::reading::Keyword;

#[derive(Debug)]
pub struct Dlt645Profile {
    /// Of both editions.
    fields: Vec<Field>,
    pub commands: Commands<Procedure>,
}

/// Reads the option `edition`.
pub fn edition(options: &Reader<'_>) -> Edition {
    let edition = |item: &Item| {
        let text = parse::scalar(item)?;
        Edition::from_word(&text).ok_or_else(|| format!("DL/T 645 has no edition {text:?}; write 2007 or 1997"))
    };
    options.get("edition", edition).unwrap_or_default()
}

impl Dlt645Profile {
    pub fn read(section: &Reader<'_>) -> Self {
        let commands = Commands::read(section, Endian::LowFirst, Procedure::read);
        let mut profile = Self { fields: Vec::new(), commands };
        for (edition, key) in [(Edition::Of2007, "fields"), (Edition::Of1997, "fields_1997")] {
            for (name, reader) in section.named_tables(key) {
                let Some(field) = Field::read(edition, name, &reader) else { continue };
                if profile.field(field.identifier).is_some() {
                    let message = format!("di: another field has {} too; change that one instead", field.identifier);
                    reader.error("di", message);
                }
                profile.fields.push(field);
            }
            if profile.total(edition).is_none_or(|total| total.group != groups::BILLING) {
                let message = "a poll would read no total; one field needs the quantity \"electricity\", with no \
                               group, tariff, storage or qualifier";
                section.error(key, format!("{key}: {message}"));
            }
        }
        profile
    }

    pub fn fields(&self, edition: Edition) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(move |field| field.identifier.edition == edition)
    }

    pub fn groups(&self, edition: Edition) -> impl Iterator<Item = &str> {
        self.fields(edition).map(|field| &*field.group)
    }

    pub fn field(&self, identifier: Identifier) -> Option<&Field> {
        self.fields.iter().find(|field| field.identifier == identifier)
    }

    /// The energy that fills the column. A profile without mistakes has one for each edition.
    pub fn total(&self, edition: Edition) -> Option<&Field> {
        self.fields(edition).find(|field| field.is_total())
    }

    /// The fields whose values follow `identifier` in a reply: its own, or a block's members for as far as they are known.
    pub fn members(&self, identifier: Identifier) -> Vec<&Field> {
        let Some(bits) = identifier.block_bits() else { return Vec::from_iter(self.field(identifier)) };
        let member = |number: u32| {
            let code = (identifier.code & !bits) | (number << bits.trailing_zeros());
            self.field(Identifier { code, ..identifier })
        };
        // An energy's block begins with its total, which is number 0. Voltages and currents have none.
        let first = if member(0).is_some() { 0 } else { 1 };
        (first..bits >> bits.trailing_zeros()).map_while(member).collect()
    }
}
