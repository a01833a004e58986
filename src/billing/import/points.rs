//! The site's meters and serial numbers, recognised however a file spells them.

use std::collections::HashMap;
use std::rc::Rc;

use crate::billing::escape::unescaped;
use crate::document::did_you_mean;
use crate::document::text::half_width;
use crate::inventory::Limits;
use crate::reading::{Counter, Decimal, Medium, counter_of};
use crate::store::FactorSpan;

const LONGEST_SERIAL: usize = 100;
pub const MOST_SERIALS: usize = 200_000;

/// A metering point that may be imported for.
pub struct Point {
    pub name: String,
    pub medium: Option<Medium>,
    pub energy: Energy,
    pub factor: Option<Decimal>,
    /// Empty unless some stored reading has another factor.
    pub stored_factors: Vec<FactorSpan>,
    /// The serials of its stored readings.
    pub serials: Vec<String>,
    /// As the inventory has it, which for many meters is their serial number.
    pub address: Option<String>,
    /// None unless the inventory lists it.
    pub limits: Option<Limits>,
}

/// Which energy a point counts, for a column that does not say.
#[derive(Clone, Copy, PartialEq)]
pub enum Energy {
    Is(Counter),
    /// Nothing says. A poll would then call it heat.
    Unstated,
    /// It has none, or several.
    Unclear,
}

impl Energy {
    /// `stored` are the counters that the point's readings have had.
    pub fn of(medium: Option<Medium>, stored: &[Counter]) -> Self {
        let listed = medium.map(counter_of).filter(|counter| *counter != Counter::Volume);
        let energies: Vec<Counter> = stored.iter().copied().filter(|counter| *counter != Counter::Volume).collect();
        match (listed, &energies[..]) {
            // A profile's name for an energy goes before the medium.
            (_, &[only]) => Self::Is(only),
            (Some(listed), _) => Self::Is(listed),
            (None, []) if medium.is_none() && stored.is_empty() => Self::Unstated,
            _ => Self::Unclear,
        }
    }

    pub fn counter(self) -> Option<Counter> {
        match self {
            Self::Is(counter) => Some(counter),
            Self::Unstated => Some(Counter::Heat),
            Self::Unclear => None,
        }
    }
}

impl Point {
    /// Its address, where that is a serial number.
    pub fn listed_serial(&self) -> Option<&str> {
        match self.address.as_deref()? {
            // A whole M-Bus secondary address goes on with the maker, version and medium.
            whole if whole.len() == 16 => whole.get(..8),
            // A shorter address is only a number on the bus.
            address => Some(address).filter(|address| address.len() >= 8),
        }
    }
}

pub struct Points {
    /// Sorted by name.
    pub all: Vec<Point>,
    /// None where several names differ only in what [`normalized_name`] drops.
    by_normalized_name: HashMap<String, Option<u32>>,
    /// The one spelling of each point's serial numbers, by their [`normalized_serial`].
    serials: HashMap<(u32, String), Rc<str>>,
}

fn normalized_name(name: &str) -> String {
    half_width(name).to_lowercase().split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The form in which serials are compared.
/// A spreadsheet drops leading zeros and groups thousands, and people vary spaces and letter case; none of that makes
/// another device.
pub fn normalized_serial(serial: &str) -> String {
    normalized_name(serial).trim_end_matches(".0").replace([' ', '-', ',', '.'], "").trim_start_matches('0').to_owned()
}

/// The one CJ/T 188 serial whose meter number this is. A label has only that number, without the maker's four digits.
fn with_makers_code<'a>(number: &str, serials: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let is_its_number = |digits: &str| !number.is_empty() && normalized_serial(digits) == number;
    let mut fitting = serials.filter(|serial| serial.len() == 14 && serial.get(4..).is_some_and(is_its_number));
    let first = fitting.next()?;
    fitting.all(|other| other == first).then_some(first)
}

pub fn lost_digits(serial: &str) -> String {
    format!("the serial {serial} has lost digits in a spreadsheet; format the column as text, and type it again")
}

impl Points {
    pub fn new(mut all: Vec<Point>) -> Self {
        all.sort_by(|a, b| a.name.cmp(&b.name));
        let mut by_normalized_name = HashMap::new();
        for (index, point) in (0..).zip(&all) {
            by_normalized_name
                .entry(normalized_name(&point.name))
                .and_modify(|other| *other = None)
                .or_insert(Some(index));
        }
        Self { all, by_normalized_name, serials: HashMap::new() }
    }

    pub fn find(&self, text: &str) -> Option<u32> {
        let exactly = |name: &str| self.all.binary_search_by(|point| point.name.as_str().cmp(name)).ok();
        let bare = unescaped(text);
        let exact = exactly(text).or_else(|| exactly(&bare)).map(|index| index as u32);
        exact.or_else(|| *self.by_normalized_name.get(&normalized_name(&bare))?)
    }

    /// The serials that the rows have named so far, each with its meter.
    pub fn serials_in_file(&self) -> impl Iterator<Item = (u32, &str)> {
        self.serials.iter().map(|((meter, _), serial)| (*meter, &**serial))
    }

    pub fn why_unknown(&self, text: &str) -> String {
        if self.all.is_empty() {
            return format!("there is no meter {text:?}; list it in the inventory, or name its site with --site");
        }
        format!("there is no meter {text:?}; {}", did_you_mean(text, self.all.iter().map(|point| point.name.as_str())))
    }

    /// The serial number as the point's other readings spell it, and whether it is new for a point that has others.
    pub fn serial(&mut self, meter: u32, text: &str) -> Result<(Rc<str>, bool), String> {
        let text = unescaped(text);
        let key = (meter, normalized_serial(&text));
        if let Some(known) = self.serials.get(&key) {
            return Ok((known.clone(), false));
        } else if key.1.contains("e+") {
            return Err(lost_digits(&text));
        } else if text.len() > LONGEST_SERIAL || text.contains(char::is_control) {
            return Err(format!(
                "the serial {text:?} is not one line of at most {LONGEST_SERIAL} characters; correct it"
            ));
        } else if self.serials.len() >= MOST_SERIALS {
            return Err(format!(
                "the file has more than the limit of {MOST_SERIALS} serials; do they only number its rows?"
            ));
        }
        let point = &self.all[meter as usize];
        let known = || point.serials.iter().map(String::as_str).chain(point.listed_serial());
        let exact = known().find(|serial| normalized_serial(serial) == key.1);
        let meant = exact.or_else(|| with_makers_code(&key.1, known()));
        let is_stored = meant.is_some_and(|meant| point.serials.iter().any(|serial| serial == meant));
        let is_hex = text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let spelling =
            meant.map(str::to_owned).unwrap_or_else(|| if is_hex { text.to_uppercase() } else { text.into() });
        Ok((self.serials.entry(key).or_insert(spelling.into()).clone(), !is_stored && !point.serials.is_empty()))
    }
}
