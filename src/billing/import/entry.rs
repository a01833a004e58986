//! A parsed row, in few bytes: all of a file's rows are kept until the last one has been checked.

use std::rc::Rc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::NumbersAre;
use super::notes;
use super::points::Point;
use super::value_columns::ValueColumn;
use crate::reading::{Counter, Datum, Decimal, Flags, Meaning, Reading, Readout, Source, Unit, Value, quantity};

const LONGEST_FLAGS: usize = 1000;

/// Numbers with the index of their [`ValueColumn`]; one at most of each quantity.
pub type Numbers = Vec<(usize, Decimal)>;

#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "Fields", into = "Fields")]
pub struct Entry {
    pub line: u32,
    pub meter: u32,
    pub at: Timestamp,
    pub serial: Option<Rc<str>>,
    pub flags: Box<str>,
    pub factor: Option<Box<Decimal>>,
    pub packed: Box<str>,
    /// The row gives no time of day.
    pub is_day_alone: bool,
    /// The counters whose cell has something like `n/a`.
    pub placeholders: CounterSet,
    /// Empty if it has none.
    pub note: Box<str>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct CounterSet(u8);

impl CounterSet {
    pub fn insert(&mut self, counter: Counter) {
        self.0 |= 1 << counter as u8;
    }

    pub fn contains(self, counter: Counter) -> bool {
        self.0 & (1 << counter as u8) != 0
    }
}

/// An entry on disk, where the names of its fields would double its size.
type Fields =
    (u32, u32, Timestamp, Option<Rc<str>>, Box<str>, Option<Box<Decimal>>, Box<str>, bool, CounterSet, Box<str>);

impl From<Fields> for Entry {
    fn from((line, meter, at, serial, flags, factor, packed, is_day_alone, placeholders, note): Fields) -> Self {
        Self { line, meter, at, serial, flags, factor, packed, is_day_alone, placeholders, note }
    }
}

impl From<Entry> for Fields {
    fn from(Entry { line, meter, at, serial, flags, factor, packed, is_day_alone, placeholders, note }: Entry) -> Self {
        (line, meter, at, serial, flags, factor, packed, is_day_alone, placeholders, note)
    }
}

pub fn pack(numbers: &Numbers) -> Box<str> {
    numbers.iter().map(|(column, number)| format!("{column}={number}")).collect::<Vec<_>>().join(" ").into()
}

pub fn checked_flags(flags: &Flags) -> Result<Box<str>, String> {
    let text = Some(flags.to_string()).filter(|text| text.len() <= LONGEST_FLAGS);
    text.map(Box::from).ok_or_else(|| format!("the flags have more than the limit of {LONGEST_FLAGS} characters"))
}

/// Adds a number, or keeps the more exact where its quantity has one already. Fails if the two disagree.
pub fn add(numbers: &mut Numbers, value_columns: &[ValueColumn], (index, new): (usize, Decimal)) -> Result<(), String> {
    let column = &value_columns[index];
    let Some(slot) = numbers.iter_mut().find(|(other, _)| value_columns[*other].quantity == column.quantity) else {
        numbers.push((index, new));
        return Ok(());
    };
    let other = &value_columns[slot.0];
    let old = &slot.1;
    let as_old = |number: &Decimal| column.unit.convert(number, &other.unit).unwrap_or_default();
    if other.unit.convert(old, &column.unit).as_ref() == Some(&new) {
        return Ok(());
    }
    // In two units, one may have been rounded.
    let old_place = old.last_place();
    let new_place = as_old(&new.last_place());
    let difference = (&as_old(&new) - old).abs();
    if other.unit == column.unit || difference > *(&old_place).max(&new_place) {
        return Err(format!("{} is {old}, but {} is {new}", other.name, column.name));
    } else if difference.is_zero() || new_place < old_place {
        *slot = (index, new);
    }
    Ok(())
}

impl Entry {
    fn numbers(&self) -> impl Iterator<Item = (usize, Decimal)> {
        let pairs = self.packed.split(' ').filter_map(|pair| pair.split_once('='));
        pairs.filter_map(|(column, number)| Some((column.parse().ok()?, number.parse().ok()?)))
    }

    /// Merges another row with the same meter and time, which may repeat its values or give others. If it fails, it
    /// changes nothing.
    pub fn merge(&mut self, other: &Self, value_columns: &[ValueColumn]) -> Result<(), String> {
        if self.serial.as_ref().zip(other.serial.as_ref()).is_some_and(|(own, other)| own != other) {
            return Err("another serial that fits no exchange; correct it, or give each reading its own time".into());
        }
        if self.factor != other.factor {
            return Err("another factor; correct or remove one".into());
        }
        let mut numbers = self.numbers().collect();
        for number in other.numbers() {
            add(&mut numbers, value_columns, number)
                .map_err(|how| format!("another value ({how}); correct or remove one"))?;
        }
        let note = notes::joined(&self.note, &other.note);
        if self.flags != other.flags {
            let mut flags = Flags::from(&*self.flags);
            flags.extend(Flags::from(&*other.flags).iter());
            self.flags = checked_flags(&flags)?;
        }
        self.packed = pack(&numbers);
        self.note = note;
        self.serial = self.serial.take().or(other.serial.clone());
        self.is_day_alone &= other.is_day_alone;
        self.placeholders.0 |= other.placeholders.0;
        Ok(())
    }

    pub fn reading(&self, point: &Point, value_columns: &[ValueColumn], numbers_are: Option<NumbersAre>) -> Reading {
        let value = |(index, number): (usize, Decimal)| {
            let ValueColumn { quantity, unit, .. } = &value_columns[index];
            Value::new(Meaning::of(*quantity, unit.clone()), Datum::Number(number))
        };
        let mut values: Vec<Value> = self.numbers().map(value).collect();
        if !self.note.is_empty() {
            values.push(Value::new(Meaning::of(quantity::NOTE, Unit::NONE), Datum::text(&self.note)));
        }
        let readout = Readout {
            serial: self.serial.as_deref().map(str::to_owned),
            medium: point.medium,
            flags: (*self.flags).into(),
            values,
            ..Readout::default()
        };
        let readout = match (self.factor.as_deref(), numbers_are) {
            (Some(factor), Some(NumbersAre::AsDisplayed)) => readout.with_factor(factor),
            (factor, _) => Readout { factor: factor.cloned(), ..readout },
        };
        Reading { meter: point.name.clone(), read_at: self.at, source: Source::Import, readout }
    }
}
