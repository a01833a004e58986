//! What the columns of a file of readings hold.

use super::headings::{self, Heading, Headings, Mapping, Role};
use super::quantities;
use super::roles::{DWELLING, FACTOR, FLAGS, METER, NOTE, READ_AT, SERIAL, SITE, TIME, UNIT};
use super::table::{Cell, Fit, text};
use super::value_columns::{self, ValueColumn, ValueColumns};
use crate::document::did_you_mean;
use crate::reading::{Column, Counter, Keyword};

/// Columns of `readings` that an export of it has, and that an import has no use for.
const IGNORED: [&str; 5] = ["id", "medium", "source", "meter_time", "local_time"];
static ROLES: [&Role; 9] = [&METER, &SERIAL, &READ_AT, &TIME, &SITE, &FLAGS, &FACTOR, &UNIT, &NOTE];

pub struct Header {
    pub line: u32,
    /// There is this or `serial`, or both.
    pub meter: Option<usize>,
    /// The column `meter` names dwellings, which need not be the names of points.
    pub is_by_dwelling: bool,
    pub time: usize,
    /// The time of day, where it has a column beside the date's.
    pub clock: Option<usize>,
    pub serial: Option<usize>,
    pub site: Option<usize>,
    pub flags: Option<usize>,
    pub factor: Option<usize>,
    pub notes: Vec<usize>,
    pub value_columns: Vec<ValueColumn>,
    /// The number of columns up to the last one with a name.
    pub width: usize,
    /// The header's row, with the empty cells at its end.
    pub cells: Vec<Cell>,
    /// A warning for each column that is not imported.
    pub unknown: Vec<String>,
}

impl Header {
    /// The counters that the file has, each with its first column.
    pub fn counter_columns(&self) -> impl Iterator<Item = (Counter, &ValueColumn)> {
        let column = |counter: Counter| self.value_columns.iter().find(|column| column.quantity == counter.word());
        Counter::ALL.iter().filter_map(move |&counter| Some((counter, column(counter)?)))
    }

    /// Whether a row is meant as the header, even if it is not a whole one.
    pub fn fit(cells: &[Cell], mappings: &[Mapping]) -> Option<Fit> {
        let headings = Headings::of(cells, mappings);
        let has_point = headings.has(&METER) || headings.has(&SERIAL);
        let has_time = headings.has(&READ_AT) || headings.has(&TIME);
        let values = headings.all.iter().filter_map(value_columns::measure).count();
        if has_point && has_time && values > 0 {
            return Some(Fit::Whole);
        }
        let known = usize::from(has_point) + usize::from(has_time) + values;
        (known >= 2 || headings.all.iter().any(|heading| heading.is_mapped)).then_some(Fit::Part)
    }

    /// Whether a later row is this header again, as where files were joined.
    pub fn is_repeated_by(&self, cells: &[Cell]) -> bool {
        let mut used = self.meter.or(self.serial).into_iter().chain(self.value_columns.iter().map(|each| each.at));
        used.all(|at| headings::name(text(cells, at)) == headings::name(text(&self.cells, at)))
    }

    pub fn read(line: u32, cells: &[Cell], mappings: &[Mapping]) -> Result<Self, String> {
        let headings = Headings::checked(cells, mappings)?;
        headings.all.iter().try_for_each(check_mapped_name)?;
        let find = |role: &Role| Ok::<_, String>(headings.find(role)?.map(|heading| heading.at));
        let meter = headings.find(&METER)?;
        let serial = find(&SERIAL)?;
        if meter.is_none() && serial.is_none() {
            return Err(headings::lacks(&METER, "the metering point's name, and no \"serial\""));
        }
        let (time, clock) = match (headings.find(&READ_AT)?, headings.find(&TIME)?) {
            (Some(day), clock) => (day.at, clock.filter(|clock| goes_with(clock, day)).map(|clock| clock.at)),
            (None, Some(whole)) => (whole.at, None),
            (None, None) => return Err(headings::lacks(&READ_AT, "the time")),
        };
        // It matters only to a column without a unit, so two of them are no fault.
        let unit_at = find(&UNIT).unwrap_or_default();
        let ValueColumns { found: value_columns, left_out } = ValueColumns::of(&headings, unit_at)?;
        if value_columns.is_empty() {
            return Err(no_values(&headings));
        }
        let mut header = Self {
            line,
            meter: meter.map(|heading| heading.at),
            is_by_dwelling: meter.is_some_and(|heading| DWELLING.rank(heading).is_some()),
            time,
            clock,
            serial,
            site: find(&SITE)?,
            flags: find(&FLAGS)?,
            factor: find(&FACTOR)?,
            notes: headings.all.iter().filter(|each| NOTE.rank(each).is_some()).map(|each| each.at).collect(),
            value_columns,
            width: headings.width,
            cells: cells.to_vec(),
            unknown: Vec::new(),
        };
        for heading in &headings.all {
            if !header.uses(heading.at) && !IGNORED.contains(&heading.name.as_str()) {
                let reason = left_out.iter().find(|(at, _)| *at == heading.at).map(|(_, reason)| reason.clone());
                let advice = reason.or_else(|| advice(heading)).map(|advice| format!("; {advice}")).unwrap_or_default();
                header.unknown.push(format!("the column {:?} is not imported{advice}", heading.text));
            }
        }
        Ok(header)
    }

    fn uses(&self, at: usize) -> bool {
        [self.meter, Some(self.time), self.clock, self.serial, self.site, self.flags, self.factor].contains(&Some(at))
            || self.notes.contains(&at)
            || self.value_columns.iter().any(|column| column.at == at || column.unit_at == Some(at))
    }
}

/// Beside meterd's own name for a whole time, a "Zeit" may be any other time.
fn goes_with(clock: &Heading, day: &Heading) -> bool {
    let is_whole = ["readat", "localtime", "timestamp", "datetime"].contains(&day.key.as_str());
    !is_whole || day.is_mapped || clock.name == TIME.name
}

fn own_names() -> impl Iterator<Item = &'static str> {
    Column::ALL.iter().map(|column| column.word())
}

fn check_mapped_name(heading: &Heading) -> Result<(), String> {
    let is_known =
        || ROLES.iter().any(|role| role.rank(heading).is_some()) || value_columns::measure(heading).is_some();
    if !heading.is_mapped || is_known() {
        return Ok(());
    }
    let advice = did_you_mean(&heading.name, ROLES.iter().map(|role| role.name).chain(own_names()));
    Err(format!("--column has the unknown name {:?}; {advice}", heading.name))
}

/// What to say of a column that is not known.
fn advice(heading: &Heading) -> Option<String> {
    if quantities::is_consumption(&heading.key) {
        return Some("it looks like consumption, and meterd imports only counter readings".into());
    }
    Some(did_you_mean(&heading.name, own_names().chain(["serial"]))).filter(|advice| advice.ends_with('?'))
}

fn no_values(headings: &Headings) -> String {
    match headings.all.iter().find(|heading| quantities::is_consumption(&heading.key)) {
        Some(Heading { text, .. }) => format!(
            "the header has no column of counter readings, and {text:?} looks like consumption; if it does hold the \
             meter's display, name it with its unit, as in {}",
            headings::option(text, "heat_kwh")
        ),
        None => format!(
            "the header has no column of values; name each with its unit, in the file or with --column HEADER=NAME: {}",
            own_names().collect::<Vec<_>>().join(", ")
        ),
    }
}
