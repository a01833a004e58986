//! What the columns of a file hold.

use super::table::Cell;
use crate::billing::half_width;
use crate::document::did_you_mean;
use crate::reading::{Column, Counter, Dimension, Keyword, Unit};

/// Columns of `readings` that an export of it has, and that an import has no use for.
const IGNORED: [&str; 4] = ["id", "medium", "source", "meter_time"];
pub const MOST_COLUMNS: usize = 1000;
/// Names for the column of times, in the order of preference.
const TIMES: [&str; 7] = ["read_at", "readat", "local_time", "timestamp", "datetime", "date_time", "date"];

/// A column of numbers.
pub struct ValueColumn {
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
    pub factor: Option<usize>,
    pub value_columns: Vec<ValueColumn>,
    /// The number of columns up to the last one with a name.
    pub width: usize,
    /// The number of cells in the header's row, with the empty ones at its end.
    pub cells: usize,
    /// A warning for each column that is not imported.
    pub unknown: Vec<String>,
}

/// A header cell as a column name: "Heat (kWh)" is `heat_kwh`.
pub fn name(cell: &Cell) -> String {
    let text = half_width(&cell.text).to_lowercase().replace('³', "3").replace("/h", "h").replace('℃', "c");
    text.split(|each: char| !each.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

/// The quantity and unit that a column name stands for: a column of `readings`, or a counter in any other unit, such as
/// `heat_mwh`.
fn quantity_and_unit(name: &str) -> Option<(&'static str, Unit)> {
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
    /// The counters that the file has, each with its first column.
    pub fn counter_columns(&self) -> impl Iterator<Item = (Counter, &ValueColumn)> {
        let column = |counter: Counter| self.value_columns.iter().find(|column| column.quantity == counter.word());
        Counter::ALL.iter().filter_map(move |&counter| Some((counter, column(counter)?)))
    }

    /// Whether a row is meant as the header, even if it is not a whole one.
    pub fn is_candidate(cells: &[Cell]) -> bool {
        let is_known =
            |name: &String| name == "meter" || TIMES.contains(&name.as_str()) || quantity_and_unit(name).is_some();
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
        let factor = find("factor");
        let mut value_columns = Vec::new();
        let mut unknown = Vec::new();
        let columns = || Column::ALL.iter().map(|column| column.word());
        for (at, name) in names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let roles = [Some(meter), Some(time), clock, serial, site, flags, factor];
            let own = quantity_and_unit(name);
            let has_a_role = roles.contains(&find(name));
            if find(name) != Some(at) && (has_a_role || own.is_some()) {
                return Err(format!("the header has the column {name:?} twice; remove one"));
            } else if let Some((quantity, unit)) = own {
                value_columns.push(ValueColumn { at, name: name.clone(), quantity, unit });
            } else if !has_a_role && !IGNORED.contains(&name.as_str()) && name != "local_time" {
                let advice =
                    Some(did_you_mean(name, columns().chain(["serial"]))).filter(|advice| advice.ends_with('?'));
                let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
                unknown.push(format!("the column {:?} is not imported{advice}", cells[at].text));
            }
        }
        if value_columns.is_empty() {
            let choices = columns().collect::<Vec<_>>().join(", ");
            return Err(format!("the header has no column of values; name each with its unit: {choices}"));
        }
        Ok(Self {
            line,
            meter,
            time,
            clock,
            serial,
            site,
            flags,
            factor,
            value_columns,
            width,
            cells: cells.len(),
            unknown,
        })
    }
}
