//! The `[huizhong]` section of a profile: each request, and the columns of its reply.

use std::ops::Range;
use std::time::Duration;

use super::frame::{ADDRESS_DIGITS, Encoding, Format};
use crate::document::{Item, Reader, parse};
use crate::protocol::profile::flags::flag_name;
use crate::protocol::profile::{fields, groups};
use crate::reading::{Meaning, Unit, dimension_of, quantity};

pub const OPTION_KEYS: &[&str] = &["groups", "volume_decimals"];
/// With its framing, the longest reply that a line waits for.
const MOST_DIGITS: usize = 280;

#[derive(Clone, Debug)]
pub struct Options {
    pub groups: Vec<String>,
    /// Overrules the profile's, for a model that counts more finely than its siblings.
    volume_decimals: Option<i32>,
}

impl Options {
    pub fn read(reader: &Reader<'_>, layouts: &[Layout]) -> Self {
        Self {
            groups: groups::polled(reader, layouts.iter().map(|layout| &*layout.group)),
            volume_decimals: reader.get("volume_decimals", parse::integer(0..=12)),
        }
    }

    pub fn decimals_of(&self, field: &Field) -> i32 {
        self.volume_decimals.filter(|_| field.meaning.quantity == quantity::VOLUME).unwrap_or(field.decimals)
    }
}

keywords! {
    pub enum FieldType {
        Number = "number",
        /// YYMMDDhhmm
        Clock = "clock",
        /// A code that stands for flags, and is 0 when all is well.
        Diagnostic = "diagnostic",
    }
}

#[derive(Clone, Debug)]
pub struct Field {
    pub kind: FieldType,
    /// Counted from 0.
    pub columns: Range<usize>,
    decimals: i32,
    pub meaning: Meaning,
    /// By the digit in the layout's unit column; empty for a field whose unit is fixed.
    pub units: Vec<Unit>,
    pub codes: Vec<(u32, Vec<String>)>,
}

impl Field {
    fn read(name: &str, reader: &Reader<'_>, digits: usize, has_unit_column: bool) -> Option<Self> {
        let mut meaning = fields::meaning(name, reader);
        let kind = reader.get("type", parse::keyword).unwrap_or(FieldType::Number);
        let columns = reader.require("columns", "[1, 8]", |item| {
            let range = parse::range(1..=digits)(item)?;
            let columns = range.start() - 1..*range.end();
            match (kind, columns.len()) {
                (FieldType::Clock, 10) | (FieldType::Number, ..=30) | (FieldType::Diagnostic, ..=8) => Ok(columns),
                _ => Err("a clock has 10 columns, a diagnostic at most 8, and a number at most 30".to_owned()),
            }
        });
        let unit = |item| match parse::list(|item| fields::unit_for(&meaning.quantity, parse::text(item)?))(item)? {
            units if units.len() == 1 || (has_unit_column && !units.is_empty()) => Ok(units),
            _ => Err("write one unit; or a list, with unit_column to say which digit chooses from it".to_owned()),
        };
        let units = match dimension_of(&meaning.quantity) {
            Some(_) => reader.require("unit", "\"m3\"", unit),
            None => reader.get("unit", unit),
        };
        let mut units = units.unwrap_or_default();
        if units.len() == 1 {
            meaning.unit = units.remove(0);
        }
        let code = |code: &str, item| {
            let code = code.parse().map_err(|_| "write a code and its flags, as in 1 = \"battery_low\"")?;
            Ok((code, parse::list(|item| flag_name(parse::text(item)?))(item)?))
        };
        let codes = reader.entries("codes").into_iter();
        let codes = codes.filter_map(|(name, node)| reader.value(name, node, |item| code(name, item))).collect();
        let decimals = reader.get("decimals", parse::integer(0..=12)).unwrap_or(0);
        reader.deny_unknown();
        Some(Self { kind, columns: columns?, decimals, meaning, units, codes })
    }
}

/// One request's reply. Its name in the profile is its group.
#[derive(Clone, Debug)]
pub struct Layout {
    pub group: String,
    pub format: Format,
    /// Counted from 0.
    pub unit_column: Option<usize>,
    pub fields: Vec<Field>,
}

impl Layout {
    fn read(group: &str, reader: &Reader<'_>) -> Option<Self> {
        let encoding = reader.require("encoding", "\"bcd\"", parse::keyword);
        let command = reader.require("command", "\"4A\"", |item| {
            Some(parse::bytes(item)?).filter(|bytes| !bytes.is_empty()).ok_or("write its bytes in hex".to_owned())
        });
        let digits =
            reader.require("digits", "26", |item: &Item| match parse::integer(ADDRESS_DIGITS..=MOST_DIGITS)(item)? {
                odd if encoding == Some(Encoding::Bcd) && odd % 2 == 1 => Err("BCD has two to a byte".to_owned()),
                digits => Ok(digits),
            });
        let room = digits.unwrap_or(MOST_DIGITS);
        let unit_column = reader.get("unit_column", parse::integer(1..=room)).map(|column| column - 1);
        let tables = reader.named_tables("fields");
        let fields: Vec<_> =
            tables.iter().map(|(name, field)| Field::read(name, field, room, unit_column.is_some())).collect();
        reader.deny_unknown();
        let format = Format { encoding: encoding?, command: command?, digits: digits? };
        Some(Self {
            group: group.to_lowercase(),
            format,
            unit_column,
            fields: fields.into_iter().collect::<Option<_>>()?,
        })
    }
}

#[derive(Debug)]
pub struct HuizhongProfile {
    pub options: Options,
    pub layouts: Vec<Layout>,
    /// What the meter needs between two requests.
    pub pause: Duration,
}

impl HuizhongProfile {
    pub fn read(section: &Reader<'_>) -> Self {
        let requests = section.named_tables("requests");
        if requests.iter().all(|(name, _)| *name != groups::BILLING) {
            section.error("requests", "a poll would ask for nothing; add [huizhong.requests.billing]");
        }
        let layouts: Vec<_> = requests.iter().filter_map(|(name, request)| Layout::read(name, request)).collect();
        let pause = section.get("pause", parse::duration(Duration::from_secs(10))).unwrap_or_default();
        Self { options: Options::read(section, &layouts), layouts, pause }
    }
}
