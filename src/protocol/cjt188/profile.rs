//! The `[cjt188]` section of a profile, and the options that an inventory may overrule.

use std::ops::RangeInclusive;

use super::commands::Action;
use super::frame::DiOrder;
use crate::document::{Item, Reader, did_you_mean, parse};
use crate::protocol::profile::fields;
use crate::protocol::profile::flags::StatusBits;
use crate::protocol::{Commands, Endian};
use crate::reading::{Decimal, Dimension, Meaning, Unit, dimension_of};

pub const OPTION_KEYS: &[&str] = &[
    "preamble",
    "meter_type",
    "di_order",
    "first_heat_field",
    "unit_position",
    "decimals",
    "fixed_ser",
    "partial_wildcards",
    "maker",
];

/// The name of the field that `first_heat_field` gives its meaning.
pub const FIRST_HEAT: &str = "first_heat";

keywords! {
    pub enum FirstHeatField {
        Settlement = "settlement",
        LastReading = "last-reading",
        Cooling = "cooling",
    }
}

keywords! {
    pub enum UnitPosition {
        After = "after",
        Before = "before",
    }
}

#[derive(Clone, Debug)]
pub struct Options {
    pub preamble: Vec<u8>,
    pub meter_type: Option<u8>,
    /// None: alternate until one is answered.
    pub di_order: Option<DiOrder>,
    pub first_heat_field: FirstHeatField,
    /// None: whichever the reply bears out.
    pub unit_position: Option<UnitPosition>,
    /// Decimals by field name, which overrule the layouts'.
    pub decimals: Vec<(String, i32)>,
    pub fixed_ser: bool,
    /// The digits that go before a meter number.
    pub maker: Option<String>,
    /// Whether the meter answers an address of which only some bytes are AA.
    pub partial_wildcards: bool,
}

impl Options {
    pub fn read(reader: &Reader<'_>, layouts: &[Layout]) -> Self {
        Self {
            preamble: reader.get("preamble", parse::bytes).unwrap_or_default(),
            meter_type: reader.get("meter_type", parse::integer(0..=255)),
            di_order: reader.get("di_order", parse::keyword_or_auto).flatten(),
            first_heat_field: reader.get("first_heat_field", parse::keyword).unwrap_or(FirstHeatField::Settlement),
            unit_position: reader.get("unit_position", parse::keyword_or_auto).flatten(),
            decimals: reader.all("decimals", |item| decimals_by_field(item, layouts)).into_iter().flatten().collect(),
            fixed_ser: reader.get("fixed_ser", parse::boolean).unwrap_or(false),
            maker: reader.get("maker", super::number::maker),
            partial_wildcards: reader.get("partial_wildcards", parse::boolean).unwrap_or(true),
        }
    }

    /// Whether the preamble is more than the standard's lead-in.
    pub fn sends_wake_up(&self) -> bool {
        self.preamble.iter().any(|&byte| byte != 0xFE)
    }

    pub fn decimals_of(&self, field: &Field) -> i32 {
        self.decimals.iter().find(|(name, _)| *name == field.name).map_or(field.decimals, |(_, decimals)| *decimals)
    }
}

fn decimals_by_field(item: &Item, layouts: &[Layout]) -> Result<Vec<(String, i32)>, String> {
    let Item::Table(table) = item else {
        return Err("write them by field, as in decimals = { volume = 3, flow = 2 }".into());
    };
    let names = || layouts.iter().flat_map(|layout| &layout.fields).map(|field| field.name.as_str());
    let entry = |(name, node): &(Box<str>, crate::document::Node)| match names().any(|known| known == &**name) {
        true => Ok((name.to_string(), parse::integer(0..=12)(&node.item)?)),
        false => Err(format!("no layout has a field {name:?}; {}", did_you_mean(name, names()))),
    };
    table.entries.iter().map(entry).collect()
}

keywords! {
    pub enum FieldType {
        Bcd = "bcd",
        Unsigned = "unsigned",
        /// An identity, printed with its high byte first.
        Digits = "digits",
        /// Kept as hex, in the order of the wire.
        Bytes = "bytes",
        Clock = "clock",
        Date = "date",
        Status = "status",
        Unused = "unused",
    }
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub kind: FieldType,
    /// Without the unit byte.
    pub size: usize,
    pub decimals: i32,
    /// What the unit byte beside the value must be a unit of, if there is one.
    pub coded_unit: Option<Dimension>,
    pub meaning: Meaning,
    /// Bytes that stand for no value, besides all FF.
    pub no_data: Vec<Vec<u8>>,
    /// More than this is nonsense.
    pub max: Option<(Decimal, Unit)>,
}

impl Field {
    pub fn width(&self) -> usize {
        self.size + usize::from(self.coded_unit.is_some())
    }

    fn read(name: &str, reader: &Reader<'_>) -> Option<Self> {
        let mut meaning = fields::meaning(name, reader);
        let kind = reader.get("type", parse::keyword).unwrap_or(FieldType::Bcd);
        let sizes = match kind {
            FieldType::Clock => 7..=7,
            FieldType::Date => 4..=4,
            FieldType::Status => 1..=8,
            FieldType::Bcd | FieldType::Unsigned => 1..=15,
            FieldType::Digits | FieldType::Bytes | FieldType::Unused => 1..=252,
        };
        let size = reader.require("bytes", "4", parse::integer(sizes));
        let dimension = dimension_of(&meaning.quantity);
        let unit = |item: &Item| match parse::text(item)? {
            text if !text.eq_ignore_ascii_case("coded") => fields::unit_for(&meaning.quantity, text).map(Some),
            _ if dimension.is_some() => Ok(None),
            _ => Err("only an energy, volume, power or flow has a unit byte; set the field's quantity".into()),
        };
        let unit =
            if dimension.is_some() { reader.require("unit", "\"coded\"", unit) } else { reader.get("unit", unit) };
        let decimals = reader.get("decimals", parse::integer(0..=12)).unwrap_or(0);
        let no_data = reader.get("no_data", parse::list(parse::bytes)).unwrap_or_default();
        let max = reader.get("max", |item| {
            let (number, unit) = parse::text(item)?.split_once(' ').unwrap_or_default();
            let number = number.parse().map_err(|_| "write a number and a unit, such as \"500 MW\"")?;
            Ok((number, fields::unit_for(&meaning.quantity, unit)?))
        });
        reader.deny_unknown();
        let size = size?;
        if no_data.iter().any(|mark| mark.len() != size) {
            let message = format!(
                "no_data: a mark that is not {size} bytes long never matches this field, and would be stored as a \
                 value; write all of the field's bytes as they are sent, without the unit byte"
            );
            reader.findings.warn(reader.place_of("no_data"), message);
        }
        let coded_unit = dimension.filter(|_| unit == Some(None));
        meaning.unit = unit.flatten().unwrap_or_default();
        Some(Self { name: name.to_owned(), kind, size, decimals, coded_unit, meaning, no_data, max })
    }
}

/// The fields of one kind of reply, which is known by its data identifier and its length.
#[derive(Clone, Debug)]
pub struct Layout {
    pub name: String,
    pub di: u16,
    /// The type bytes of the meters that send it; any, if empty.
    pub meter_types: Vec<RangeInclusive<u8>>,
    pub fields: Vec<Field>,
}

impl Layout {
    pub fn payload_length(&self) -> usize {
        self.fields.iter().map(Field::width).sum()
    }

    pub fn suits(&self, meter_type: u8) -> bool {
        self.meter_types.is_empty() || self.meter_types.iter().any(|types| types.contains(&meter_type))
    }

    fn read(name: &str, reader: &Reader<'_>) -> Option<Self> {
        let di = reader.require("di", "0x901F", parse::integer(0..=u16::MAX));
        let length = reader.require("length", "0x2E", parse::integer(4..=255_usize));
        let meter_types = reader.get("meter_types", parse::list(parse::range(0..=255))).unwrap_or_default();
        let fields: Vec<_> =
            reader.named_tables("fields").iter().map(|(name, field)| Field::read(name, field)).collect();
        reader.deny_unknown();
        let fields = fields.into_iter().collect::<Option<_>>()?;
        let layout = Self { name: name.to_owned(), di: di?, meter_types, fields };
        let length = length?;
        let needed = layout.payload_length() + 3;
        if length != needed {
            reader.error("length", format!("length: it is {length}, but DI, SER and the fields take {needed} bytes"));
        }
        Some(layout)
    }
}

#[derive(Debug)]
pub struct Cjt188Profile {
    pub options: Options,
    /// A profile's own come before those that it inherits.
    pub layouts: Vec<Layout>,
    pub status: StatusBits,
    pub commands: Commands<Action>,
}

impl Cjt188Profile {
    pub fn read(section: &Reader<'_>) -> Self {
        let layouts = section.named_tables("layouts");
        let layouts: Vec<_> = layouts.iter().rev().filter_map(|(name, layout)| Layout::read(name, layout)).collect();
        let commands = Commands::read(section, Endian::LowFirst, Action::read);
        Self {
            options: Options::read(section, &layouts),
            status: StatusBits::read(section, "status"),
            layouts,
            commands,
        }
    }
}
