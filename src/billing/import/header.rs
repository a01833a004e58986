//! What the columns of a file hold.

use super::table::Cell;
use crate::billing::narrowed;
use crate::document::did_you_mean;
use crate::reading::{Column, Counter, Dimension, Keyword, Unit};

/// Columns of `readings` that an export of it has, and that an import has no use for.
const IGNORED: [&str; 4] = ["id", "medium", "source", "meter_time"];
pub const MOST_COLUMNS: usize = 1000;
/// In the order of preference.
const TIMES: [&str; 7] = ["read_at", "readat", "local_time", "timestamp", "datetime", "date_time", "date"];

/// A column of numbers.
pub struct Measure {
    pub at: usize,
    pub name: String,
    pub quantity: &'static str,
    pub unit: Unit,
}

pub struct Header {
    pub line: u32,
    pub meter: usize,
    pub time: usize,
    /// The time of day, where it has a column beside the date's.
    pub clock: Option<usize>,
    pub serial: Option<usize>,
    pub site: Option<usize>,
    pub flags: Option<usize>,
    pub measures: Vec<Measure>,
    /// Up to the last column with a name.
    pub width: usize,
    /// With the empty ones after that.
    pub cells: usize,
    /// A sentence on each column that is passed over.
    pub unknown: Vec<String>,
}

/// "Heat (kWh)" is `heat_kwh`.
pub fn name(cell: &Cell) -> String {
    let text = narrowed(&cell.text).to_lowercase().replace('³', "3").replace("/h", "h").replace('℃', "c");
    text.split(|each: char| !each.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

/// The columns of `readings`, and the counters in any other unit, such as `heat_mwh`.
fn measure(name: &str) -> Option<(&'static str, Unit)> {
    let name = name.replace('_', "");
    if let Some(column) = Column::ALL.iter().find(|column| column.word().replace('_', "") == name) {
        return Some((column.quantity(), column.unit()));
    }
    let counter = Counter::ALL.iter().find(|counter| name.starts_with(counter.word()))?;
    let mut symbols = Unit::symbols(if *counter == Counter::Volume { Dimension::Volume } else { Dimension::Energy });
    let symbol = symbols.find(|symbol| symbol.replace('_', "").eq_ignore_ascii_case(&name[counter.word().len()..]))?;
    Some((counter.word(), Unit::of(symbol)))
}

impl Header {
    /// Whether a row is meant as the header, even if it is not a whole one.
    pub fn is_meant(cells: &[Cell]) -> bool {
        let is_known = |name: &String| name == "meter" || TIMES.contains(&name.as_str()) || measure(name).is_some();
        cells.iter().map(name).filter(is_known).count() >= 2
    }

    pub fn read(line: u32, cells: &[Cell]) -> Result<Self, String> {
        let mut names: Vec<String> = cells.iter().map(name).collect();
        let width = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        if width > MOST_COLUMNS {
            return Err(format!(
                "the header has a name in column {width}, past the limit of {MOST_COLUMNS}; remove it"
            ));
        }
        names.truncate(width);
        let find = |wanted: &str| names.iter().position(|name| name == wanted);
        let lacks = |what: &str| format!("the header has no column {what}; rename the one that holds it, or add it");
        let meter = find("meter").ok_or_else(|| lacks("\"meter\", for the metering point's name"))?;
        let time =
            TIMES.into_iter().chain(["time"]).find_map(find).ok_or_else(|| lacks("\"read_at\", for the time"))?;
        let clock = find("time").filter(|&clock| clock != time);
        let [serial, site, flags] =
            [["serial", "serial_number"], ["site"; 2], ["flags"; 2]].map(|names| names.into_iter().find_map(find));
        let mut measures = Vec::new();
        let mut unknown = Vec::new();
        let columns = || Column::ALL.iter().map(|column| column.word());
        for (at, name) in names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let roles = [Some(meter), Some(time), clock, serial, site, flags];
            let own = measure(name);
            let has_a_role = roles.contains(&find(name));
            if find(name) != Some(at) && (has_a_role || own.is_some()) {
                return Err(format!("the header has the column {name:?} twice; remove one"));
            } else if let Some((quantity, unit)) = own {
                measures.push(Measure { at, name: name.clone(), quantity, unit });
            } else if !has_a_role && !IGNORED.contains(&name.as_str()) && name != "local_time" {
                let advice =
                    Some(did_you_mean(name, columns().chain(["serial"]))).filter(|advice| advice.ends_with('?'));
                let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
                unknown.push(format!("the column {:?} is not imported{advice}", cells[at].text));
            }
        }
        if measures.is_empty() {
            let choices = columns().collect::<Vec<_>>().join(", ");
            return Err(format!("the header has no column of values; name each with its unit: {choices}"));
        }
        Ok(Self { line, meter, time, clock, serial, site, flags, measures, width, cells: cells.len(), unknown })
    }
}
