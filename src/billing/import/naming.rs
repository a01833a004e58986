//! Which point a row is of: by its name, or else by its serial.

use super::header::Header;
use super::headings;
use super::numbers::is_nothing;
use super::points::Points;
use super::serials::{self, SerialIndex};
use super::table::{Cell, text};
use crate::billing::escape::unescaped;

/// In the column of names, a shorter number may as well be a mistyped name.
const SHORTEST_SERIAL: usize = 8;

/// A row's point, and its serial if it has one.
pub struct Named<'a> {
    pub meter: u32,
    pub serial: Option<&'a str>,
}

/// Why a row has no point, with the cell that is to blame.
pub enum Unnamed<'a> {
    Empty,
    UnknownName(&'a str),
    /// No point has had it, or several.
    Serial(&'a str),
    /// The cell that should have a serial has one point's name, which is another's serial.
    NameAndSerial(&'a str),
    /// The dwelling's name is a point's, but only other points have had the serial.
    Elsewhere {
        name: &'a str,
        serial: &'a str,
    },
}

pub struct Naming<'a> {
    pub header: &'a Header,
    pub points: &'a Points,
    pub serials: &'a SerialIndex,
}

pub fn serial_of<'c>(header: &Header, cells: &'c [Cell]) -> Option<&'c str> {
    Some(text(cells, header.serial)).filter(|serial| !is_nothing(serial))
}

impl<'a> Naming<'a> {
    pub fn of_row(&self, cells: &'a [Cell]) -> Result<Named<'a>, Unnamed<'a>> {
        let name = text(cells, self.header.meter);
        match (self.points.find(name), serial_of(self.header, cells)) {
            (Some(meter), Some(serial)) if self.header.is_by_dwelling && self.is_elsewhere(serial, meter) => {
                Err(Unnamed::Elsewhere { name, serial })
            }
            (Some(meter), serial) => Ok(Named { meter, serial }),
            (None, Some(serial)) if name.is_empty() || self.header.is_by_dwelling => self.by_serial(serial),
            (None, None) if name.is_empty() => Err(Unnamed::Empty),
            (None, None) if self.is_a_whole_serial(name) => self.by_serial(name),
            (None, _) => Err(Unnamed::UnknownName(name)),
        }
    }

    fn is_elsewhere(&self, serial: &str, meter: u32) -> bool {
        let places = self.serials.places(serial);
        !places.is_empty() && places.iter().all(|place| place.meter != meter)
    }

    fn is_a_whole_serial(&self, text: &str) -> bool {
        let bare = unescaped(text);
        bare.len() >= SHORTEST_SERIAL && self.serials.places(text).iter().any(|place| place.serial == bare)
    }

    /// A list's "meter number" is often what the inventory has as the name.
    fn by_serial(&self, text: &'a str) -> Result<Named<'a>, Unnamed<'a>> {
        match (&self.serials.places(text)[..], self.points.find(text)) {
            ([], Some(meter)) => Ok(Named { meter, serial: None }),
            ([place], Some(meter)) if place.meter != meter => Err(Unnamed::NameAndSerial(text)),
            ([place], _) => Ok(Named { meter: place.meter, serial: Some(&place.serial) }),
            _ => Err(Unnamed::Serial(text)),
        }
    }

    pub fn explain(&self, unnamed: &Unnamed<'_>) -> String {
        let as_meter = |at| headings::option(text(&self.header.cells, at), "meter");
        match *unnamed {
            Unnamed::Empty => "the row names no meter; fill it in, or remove the row".into(),
            Unnamed::UnknownName(name) => self.points.why_unknown(name),
            Unnamed::Serial(serial) => serials::why_not_found(serial, &self.serials.places(serial), &self.points.all),
            Unnamed::NameAndSerial(text) => {
                format!("{text:?} is one point's name and another's serial; name the point in a column \"meter\"")
            }
            Unnamed::Elsewhere { name, serial } => format!(
                "the serial {serial} is another point's, and has never been at {name:?}; correct it, or add {} if the \
                 meter has moved there",
                as_meter(self.header.meter)
            ),
        }
    }
}

impl Unnamed<'_> {
    /// The text that is reported only once, however many rows have it.
    pub fn subject(&self) -> Option<&str> {
        match self {
            Self::UnknownName(text) | Self::Serial(text) | Self::NameAndSerial(text) => Some(text),
            Self::Empty | Self::Elsewhere { .. } => None,
        }
    }
}
