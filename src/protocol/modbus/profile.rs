//! The `[modbus]` section of a profile.

use std::ops::RangeInclusive;

use super::archive::Archive;
use super::commands::Action;
use super::field::{self, CrossCheck, Field, Scale};
use super::no_data::NoData;
use super::register::{CLOCK_PARTS, HOLDING, INPUT, Order, Registers, Span, Type, ValueLayout};
use super::scaling::{Formula, ScaleRegister, UnitRegister};
use crate::document::{Item, Reader, did_you_mean, parse};
use crate::protocol::profile::fields;
use crate::protocol::profile::flags::StatusBits;
use crate::protocol::profile::groups::{self, BILLING};
use crate::protocol::profile::samples;
use crate::protocol::{Commands, Endian};
use crate::reading::{Decimal, Unit, dimension_of};

/// The most that Modbus allows in one read.
pub const MOST_REGISTERS: u16 = 125;

#[derive(Debug)]
pub struct ModbusProfile {
    pub fields: Vec<Field>,
    /// Wire addresses that no request may touch.
    pub never_read: Vec<RangeInclusive<u32>>,
    /// The number that the profile gives the wire address 0.
    pub first_register: u32,
    /// The start and the count of every read are multiples of this.
    pub alignment: u16,
    pub commands: Commands<Action>,
    pub archives: Vec<Archive>,
}

/// What a profile says once for all of its registers.
struct Conventions {
    function: u8,
    first_register: u32,
    alignment: u16,
    word_order: Order,
    byte_order: Order,
    never_read: Vec<RangeInclusive<u32>>,
}

impl ModbusProfile {
    pub fn read(section: &Reader<'_>) -> Self {
        let first_register = section.get("first_register", first_register).unwrap_or(0);
        let ranges = |key| section.get(key, parse::list(parse::range(first_register..=65535 + first_register)));
        let never_read = ranges("never_read");
        let never_write = ranges("never_write").unwrap_or_default();
        let on_the_wire =
            |numbers: RangeInclusive<u32>| numbers.start() - first_register..=numbers.end() - first_register;
        let conventions = Conventions {
            function: section.get("function", parse::integer(HOLDING..=INPUT)).unwrap_or(HOLDING),
            first_register,
            alignment: section.get("align", alignment).unwrap_or(1),
            word_order: section.get("word_order", parse::keyword).unwrap_or(Order::HighFirst),
            byte_order: section.get("byte_order", parse::keyword).unwrap_or(Order::HighFirst),
            never_read: never_read.into_iter().flatten().map(on_the_wire).collect(),
        };
        let errors_before = section.findings.error_count();
        let scales = section.named_tables("scales");
        let scales: Vec<_> = scales.iter().map(|(name, table)| (*name, conventions.scale(name, table))).collect();
        let units = section.named_tables("units");
        let units: Vec<_> = units.iter().map(|(name, table)| (*name, conventions.unit(name, table))).collect();
        let fields = section.named_tables("fields");
        let fields: Vec<_> = fields
            .iter()
            .filter_map(|(name, table)| Some((*name, conventions.field(name, table, &scales, &units)?)))
            .collect();
        let archives = section.named_tables("archives");
        let alignment = conventions.alignment;
        let archives = archives
            .iter()
            .filter_map(|(name, table)| Archive::read(name, table, first_register, alignment, &fields))
            .collect();
        let fields: Vec<_> = fields.into_iter().map(|(_, field)| field).collect();
        let commands = Commands::read(section, Endian::HighFirst, |table, command| {
            Action::read(table, command, first_register, &never_write)
        });
        if section.findings.error_count() > errors_before {
            // A sample would only repeat the mistakes in other words.
            section.allow(&["samples"]);
        } else {
            if !fields.iter().any(|field| field.group == BILLING) {
                section.error("fields", "a poll would read nothing; add a field without a group under [modbus.fields]");
            } else if fields.iter().all(|field| field.group != BILLING || field.is_optional) {
                section.error("fields", "every field of a poll is optional; take optional off the meter's total");
            }
            samples::run(section, "modbus", |sample| {
                Some(field::decode(&fields, &conventions.sample_registers(sample)))
            });
        }
        Self { fields, never_read: conventions.never_read, first_register, alignment, commands, archives }
    }

    pub fn groups(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(|field| field.group.as_str())
    }
}

/// Manuals put a digit for the kind of register before its number, as in 30001 and 400001.
fn first_register(item: &Item) -> Result<u32, String> {
    parse::integer(0..=1)(item).map_err(|problem| {
        let number = parse::integer(0..=499_999_u32)(item).unwrap_or(0);
        let place = if number < 100_000 { 10_000 } else { 100_000 };
        let (kind, function) = match number / place {
            3 => ("input", INPUT),
            4 => ("holding", HOLDING),
            _ => return format!("{problem}: it is the number that the manual gives the address 0 on the wire"),
        };
        let first = (number % place).min(1);
        let example = number / place * place + 9;
        format!(
            "the first digit of {number} only says that these are {kind} registers; write first_register = {first} \
             and function = {function}, and leave that digit out of each register: {example} is register = 9"
        )
    })
}

fn alignment(item: &Item) -> Result<u16, String> {
    match parse::integer(1..=4)(item) {
        Ok(registers @ (1 | 2 | 4)) => Ok(registers),
        _ => Err(format!(
            "{} is not 1, 2 or 4; write 2 if the start and count of a read must be even",
            parse::shown(item)
        )),
    }
}

/// `[lowest, highest]`.
fn bounds(item: &Item) -> Result<RangeInclusive<Decimal>, String> {
    match &parse::list(parse::decimal)(item)?[..] {
        [lowest, highest] if lowest <= highest => Ok(lowest.clone()..=highest.clone()),
        _ => Err("write the lowest and then the highest value, as in [47, 63]".into()),
    }
}

/// Reads a field's `typical`.
fn typical(field: &Reader<'_>) -> Option<RangeInclusive<Decimal>> {
    field.get("typical", |item| {
        let range = bounds(item)?;
        if range.contains(&Decimal::default()) {
            return Err("it includes 0, which many meters send for any register; choose a value that is never 0".into());
        }
        if field.has("scale_from") || field.has("unit_from") {
            return Err("a scan reads only the field itself; choose one without scale_from and unit_from".into());
        }
        Ok(range)
    })
}

/// Registers by name; none for one that had a mistake, which has been reported.
type Named<'a, T> = [(&'a str, Option<T>)];

impl Conventions {
    fn layout(&self, reader: &Reader<'_>, default_type: Option<Type>) -> Option<ValueLayout> {
        let number = reader.require("register", "9", parse::integer(self.first_register..=65535 + self.first_register));
        let kind = match default_type {
            Some(default) => reader.get("type", parse::keyword).or(Some(default)),
            None => reader.require("type", "\"u32\"", parse::keyword),
        };
        let function = reader.get("function", parse::integer(HOLDING..=INPUT)).unwrap_or(self.function);
        // Text and clocks run in the order of their registers, whatever the meter does with numbers.
        let usual_order =
            if matches!(kind, Some(Type::Text | Type::Clock)) { Order::HighFirst } else { self.word_order };
        let word_order = reader.get("word_order", parse::keyword).unwrap_or(usual_order);
        let byte_order = reader.get("byte_order", parse::keyword).unwrap_or(self.byte_order);
        let clock_bytes = match kind {
            Some(Type::Clock) => reader.require("order", "\"YY MM DD hh mm ss\"", clock_order),
            _ => Some([0; 6]),
        };
        let count = match kind.map(Type::registers) {
            Some(Some(count)) => Some(count),
            Some(None) => {
                reader.require("registers", "2", parse::integer(1..=if kind == Some(Type::Bcd) { 8 } else { 64 }))
            }
            None => {
                reader.allow(&["registers", "order"]);
                None
            }
        };
        let span = Span { function, start: (number? - self.first_register) as u16, count: count? };
        if span.addresses().end > 1 << 16 {
            reader.error("register", "register: the value would run past the last register");
        }
        if span.touches(&self.never_read) {
            reader.error("register", "register: it lies in never_read; change one of them");
        } else if span.aligned(self.alignment).touches(&self.never_read) {
            reader.error("register", "register: align widens its read into never_read; change one of them");
        }
        Some(ValueLayout { span, kind: kind?, word_order, byte_order, clock_bytes: clock_bytes? })
    }

    fn scale(&self, name: &str, reader: &Reader<'_>) -> Option<ScaleRegister> {
        let layout = self.layout(reader, Some(Type::I16));
        let formula = reader.require("formula", "\"10^n\"", |item| Formula::parse(parse::text(item)?));
        let widest = if formula == Some(Formula::Factor) { 0..=i32::MAX } else { -30..=30 };
        let range = reader.get("range", parse::range(widest.clone())).unwrap_or(widest);
        reader.deny_unknown();
        Some(ScaleRegister { name: name.to_owned(), layout: layout?, formula: formula?, range })
    }

    fn unit(&self, name: &str, reader: &Reader<'_>) -> Option<UnitRegister> {
        let layout = self.layout(reader, Some(Type::U16));
        let entries = reader.entries("codes");
        if entries.is_empty() {
            reader.error("codes", "codes is missing; add a line such as codes = { 0 = \"m3\", 1 = \"L\" }");
        }
        let codes = entries.into_iter().filter_map(|(code, node)| {
            reader.value("codes", node, |item| {
                let number = parse::whole_number(code).ok_or(format!("{code:?} is not a number"))?;
                Ok((number, fields::unit_for("", parse::text(item)?)?))
            })
        });
        let codes = codes.collect();
        let if_refused = reader.get("if_refused", |item| fields::unit_for("", parse::text(item)?));
        reader.deny_unknown();
        Some(UnitRegister { name: name.to_owned(), layout: layout?, codes, if_refused })
    }

    fn field(
        &self,
        name: &str,
        reader: &Reader<'_>,
        scales: &Named<'_, ScaleRegister>,
        units: &Named<'_, UnitRegister>,
    ) -> Option<Field> {
        let mut meaning = fields::meaning(name, reader);
        let layout = self.layout(reader, None);
        let group = groups::of_field(reader);
        let factor = reader.get("scale", |item| match parse::decimal(item)? {
            factor if factor.is_zero() => Err("it cannot be 0".into()),
            factor => Ok(factor),
        });
        let scale_register = reader.get("scale_from", |item| named(item, scales, "scales")).flatten();
        let unit = reader.get("unit", |item| fields::unit_for(&meaning.quantity, parse::text(item)?));
        let unit_register = reader.get("unit_from", |item| {
            let register = named(item, units, "units")?;
            let coded = register.iter().flat_map(|register| &register.codes).map(|(_, unit)| unit);
            let mut symbols = coded.chain(register.iter().flat_map(|register| &register.if_refused)).map(Unit::symbol);
            symbols.try_for_each(|symbol| fields::unit_for(&meaning.quantity, symbol).map(drop))?;
            Ok(register)
        });
        for (fixed, read) in [("scale", "scale_from"), ("unit", "unit_from")] {
            if reader.has(fixed) && reader.has(read) {
                reader.error(fixed, format!("a field has either {fixed} or {read}; set one of them to false"));
            }
        }
        if dimension_of(&meaning.quantity).is_some() {
            if !reader.has("unit") && !reader.has("unit_from") {
                reader.error("unit", format!("unit is missing; without one, {} reaches no column", meaning.quantity));
            }
            if layout.as_ref().is_some_and(|layout| !layout.kind.is_number()) {
                reader.error("type", format!("type: {} needs a number, such as \"u32\" or \"bcd\"", meaning.quantity));
            }
        }
        let no_data = NoData::read(reader);
        let modulus = reader.get("modulus", parse::decimal);
        let always = reader.get("always", parse::decimal);
        let typical = typical(reader);
        let plausible = reader.get("plausible", bounds);
        for key in ["typical", "plausible"] {
            if reader.has(key) && layout.as_ref().is_some_and(|layout| !layout.kind.is_number()) {
                reader.error(key, format!("{key}: the field's type is no number; take {key} out"));
            }
        }
        let is_optional = reader.get("optional", parse::boolean).unwrap_or(false);
        let flags = StatusBits::read(reader, "flags");
        let check = reader.table("check").and_then(|check| self.cross_check(&check, &meaning.quantity));
        reader.deny_unknown();
        let layout = layout?;
        meaning.unit = unit.unwrap_or_default();
        let scale = scale_register.map_or(Scale::Fixed(factor.unwrap_or(Decimal::from(1))), Scale::Read);
        let fixed_factor = match &scale {
            Scale::Fixed(factor) => Some(factor),
            Scale::Read(_) => None,
        };
        no_data.warn_of_impossible(reader, &layout, fixed_factor);
        let modulus = modulus.or(layout.modulus());
        let unit_register = unit_register.flatten();
        Some(Field {
            group,
            layout,
            meaning,
            scale,
            unit_register,
            no_data,
            modulus,
            flags,
            check,
            always,
            typical,
            plausible,
            is_optional,
        })
    }

    fn cross_check(&self, reader: &Reader<'_>, quantity: &str) -> Option<CrossCheck> {
        let layout = self.layout(reader, Some(Type::F32));
        let unit = |item: &Item| -> Result<Option<Unit>, String> {
            let text = parse::text(item)?;
            if text == "own" { Ok(None) } else { fields::unit_for(quantity, text).map(Some) }
        };
        let units = reader.get("units", parse::list(unit)).unwrap_or(vec![None]);
        reader.deny_unknown();
        Some(CrossCheck { layout: layout?, units })
    }

    /// `registers = { NUMBER = "hex words from there on" }`, alike for both functions.
    fn sample_registers(&self, sample: &Reader<'_>) -> Registers {
        let mut registers = Registers::default();
        for (number, node) in sample.entries("registers") {
            let run = sample.value(number, node, |item| {
                let start = parse::whole_number(number).map(|number| number - i128::from(self.first_register));
                let start = start.and_then(|start| u16::try_from(start).ok()).ok_or("this is no register's number")?;
                match parse::bytes(item)?.as_chunks() {
                    (pairs, []) => Ok((start, pairs.iter().map(|&pair| u16::from_be_bytes(pair)).collect::<Vec<_>>())),
                    _ => Err("write whole registers, of four hex digits each".into()),
                }
            });
            if let Some((start, words)) = run {
                registers.put(HOLDING, start, &words);
                registers.put(INPUT, start, &words);
            }
        }
        registers
    }
}

fn named<T: Clone>(item: &Item, known: &Named<'_, T>, heading: &str) -> Result<Option<T>, String> {
    let name = parse::text(item)?;
    known.iter().find(|(known, _)| *known == name).map(|(_, register)| register.clone()).ok_or_else(|| {
        format!(
            "there is no {name:?} under [modbus.{heading}]; {}",
            did_you_mean(name, known.iter().map(|(name, _)| *name))
        )
    })
}

fn clock_order(item: &Item) -> Result<[usize; 6], String> {
    let parts: Vec<&str> = parse::text(item)?.split_whitespace().collect();
    let positions: Option<Vec<usize>> =
        CLOCK_PARTS.iter().map(|name| parts.iter().position(|part| part == name)).collect();
    let positions = positions.filter(|_| parts.len() == 6).and_then(|positions| positions.try_into().ok());
    positions.ok_or_else(|| format!("list each of {} once, in the order of the bytes", CLOCK_PARTS.join(" ")))
}
