//! Readings from a CSV file or a workbook. [`Import::check`] finds every fault before [`Import::store`] stores any.
//!
//! The file and its rows wait in scratch files, so that memory depends on the meters and not on the rows.

mod cells;
mod context;
mod diagnostics;
mod entry;
mod factors;
mod header;
mod numbers;
mod paces;
mod plausibility;
mod points;
mod rows;
mod slips;
mod sorter;
mod steps;
mod table;
mod unpacked;
mod values;
mod workbook;

use std::collections::{HashMap, HashSet};
use std::io;
use std::ops::ControlFlow;
use std::path::Path;

use jiff::tz::TimeZone;

use super::times::DateOrder;
use crate::document::{Finding, Scratch, Stored, file};
use crate::inventory::Inventory;
use crate::reading::Reading;
use crate::store::{self, Comparison, Editor, Site};
use context::EntryContext;
use diagnostics::Diagnostics;
use entry::Entry;
use factors::Factors;
use header::Header;
pub use numbers::DecimalMark;
use plausibility::Plausibility;
use points::{Point, Points};
use rows::RowReader;
use slips::Slips;
use sorter::{Sorted, Sorter};
use table::{Cell, LineError, MOST_ROWS, Table};
pub use values::RepeatedHour;
use values::ValueParser;

const LIMIT_MIB: u64 = 256;

/// The user's choices for whatever is ambiguous in a file.
#[derive(Default)]
pub struct Options {
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
    pub repeated_hour: Option<RepeatedHour>,
    /// The zone of times that name none; by default the site's.
    pub timezone: Option<TimeZone>,
    pub sheet: Option<String>,
    pub numbers_are: Option<NumbersAre>,
}

/// What a file's numbers are, for a point that has a factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumbersAre {
    /// They are still to be multiplied.
    AsDisplayed,
    Scaled,
}

/// A file's new readings.
pub struct Import {
    context: EntryContext,
    /// By meter and time, in which order the store takes them fastest.
    entries: Stored,
    meters: Vec<MeterEntries>,
    /// The rows that repeat a stored reading or another row.
    pub repeats: usize,
}

/// One meter's new entries.
struct MeterEntries {
    count: usize,
    first: Entry,
    last: Entry,
}

impl Import {
    /// The import unless the file has an error, and the errors and warnings. `inventory` is that of the editor's site.
    pub async fn check(
        file: &Path,
        options: &Options,
        editor: &mut Editor,
        inventory: Option<&Inventory>,
    ) -> store::Result<(Option<Self>, Vec<Finding>)> {
        let points = points_of(editor, inventory).await?;
        let mut diagnostics = Diagnostics::new(file);
        let read = copy(file).and_then(|file| read(file, options, editor.site(), points, &mut diagnostics));
        let import = match read {
            Ok((context, sorted)) => Some(Self::keep_new(context, sorted, editor, &mut diagnostics).await?),
            Err((line, message)) => {
                diagnostics.error(line, message);
                None
            }
        };
        Ok((import.filter(|_| !diagnostics.has_errors()), diagnostics.finish()))
    }

    /// Keeps the entries that are not stored yet, and warns of those that are probably wrong.
    async fn keep_new(
        context: EntryContext,
        mut sorted: Sorted,
        editor: &mut Editor,
        diagnostics: &mut Diagnostics,
    ) -> store::Result<Self> {
        let mut new = Scratch::default();
        let mut meters: Vec<MeterEntries> = Vec::new();
        let mut repeats = 0;
        let mut lookup = editor.lookup().await;
        let mut slips = Slips::new(&context, &mut lookup).await?;
        let mut plausibility = Plausibility::new(&context, &mut lookup).await?;
        while let Some(batch) = slips.next_batch(&mut sorted, &mut lookup, diagnostics).await? {
            let comparisons = lookup.compare(batch.iter().map(|entry| context.reading(entry))).await?;
            let mut kept = Vec::new();
            for (entry, comparison) in batch.into_iter().zip(comparisons) {
                match comparison {
                    Comparison::Repeat | Comparison::OtherDevice { .. } => repeats += 1,
                    Comparison::Conflict(how) => diagnostics.error(
                        entry.line,
                        format!("{how}; correct the row, or first `meterd void` the stored reading"),
                    ),
                    Comparison::New => kept.push(entry),
                }
            }
            plausibility.check(&kept, &mut lookup, diagnostics).await?;
            for entry in kept {
                new.push(&entry)?;
                match meters.last_mut().filter(|entries| entries.last.meter == entry.meter) {
                    Some(entries) => {
                        entries.count += 1;
                        entries.last = entry;
                    }
                    None => meters.push(MeterEntries { count: 1, first: entry.clone(), last: entry }),
                }
            }
        }
        plausibility.finish(&mut lookup, diagnostics).await?;
        Ok(Self { context, entries: new.finish()?, meters, repeats: repeats + sorted.repeats })
    }

    pub fn meter_count(&self) -> usize {
        self.meters.len()
    }

    pub fn reading_count(&self) -> usize {
        self.meters.iter().map(|entries| entries.count).sum()
    }

    /// For each meter: how many new readings it has, and the first and the last of them.
    pub fn by_meter(&self) -> impl Iterator<Item = (usize, Reading, Reading)> {
        self.meters
            .iter()
            .map(|entries| (entries.count, self.context.reading(&entries.first), self.context.reading(&entries.last)))
    }

    /// Stores all the readings, or none. Returns how many were still new.
    pub async fn store(&self, editor: &mut Editor) -> store::Result<usize> {
        editor.add_from(self.entries.records().map(|entry| Ok(self.context.reading(&entry?))), Vec::new()).await
    }
}

/// Copies the file to a scratch file. It is read several times, which a pipe would not allow, and must not change.
fn copy(path: &Path) -> Result<Stored, LineError> {
    let mut copy = Scratch::default();
    file::copy(path, LIMIT_MIB, &mut copy).and_then(|()| copy.finish()).map_err(|error| match error.kind() {
        io::ErrorKind::FileTooLarge => (0, format!("{error}; import it in parts")),
        _ => (0, format!("cannot read it: {error}")),
    })
}

fn read(
    file: Stored,
    options: &Options,
    site: &Site,
    mut points: Points,
    diagnostics: &mut Diagnostics,
) -> Result<(EntryContext, Sorted), LineError> {
    let (mut table, header) = Table::open(file, options.sheet.as_deref())?;
    header.unknown.iter().for_each(|sentence| diagnostics.warn(header.line, sentence.clone()));
    let mut reader = RowReader {
        site: &site.name,
        header: &header,
        delimiter: table.delimiter(),
        parser: ValueParser::new(options, &site.zone, table.delimiter()),
        points: &mut points,
        diagnostics,
        unknown_meters: HashSet::new(),
        has_plain_row: false,
        factors: Factors::new(options.numbers_are),
    };
    each_row(&mut table, &header, |_, cells| {
        reader.learn(cells);
        Ok(())
    })?;
    let mut sorter = Sorter::default();
    each_row(&mut table, &header, |line, cells| {
        match reader.read(line, cells) {
            Ok(Some(entry)) => sorter.push(entry)?,
            Ok(None) => {}
            Err(message) => reader.diagnostics.error(line, message),
        }
        Ok(())
    })?;
    let context = EntryContext { header, points, numbers_are: options.numbers_are, zone: site.zone.clone() };
    Ok((context, sorter.finish().map_err(table::unreadable)?))
}

/// Visits the rows below the header.
fn each_row(
    table: &mut Table,
    header: &Header,
    mut visit: impl FnMut(u32, &[Cell]) -> io::Result<()>,
) -> Result<(), LineError> {
    let mut count = 0;
    let mut visited = Ok(());
    table.rows(&mut |line, cells| {
        if line > header.line {
            count += 1;
            visited = visit(line, cells);
        }
        if count > MOST_ROWS || visited.is_err() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    match visited.map(|()| count).map_err(table::unreadable)? {
        0 => Err((header.line, "there are no rows below the header".into())),
        1..=MOST_ROWS => Ok(()),
        _ => Err(table::too_many_rows()),
    }
}

/// Parses a file as an import does, but without the store. Returns the readings, and the findings.
#[cfg(any(test, fuzzing))]
pub fn understand(bytes: &[u8], options: &Options, site: &Site, meters: &[&str]) -> (Vec<Reading>, Vec<Finding>) {
    let point = |name: &&str| Point {
        name: (*name).into(),
        medium: None,
        factor: None,
        stored_factors: Vec::new(),
        serials: vec!["0012".into()],
        address: None,
        limits: None,
    };
    let mut file = Scratch::default();
    let mut diagnostics = Diagnostics::new(Path::new("file"));
    io::Write::write_all(&mut file, bytes).unwrap();
    let points = Points::new(meters.iter().map(point).collect());
    let mut readings = Vec::new();
    match read(file.finish().unwrap(), options, site, points, &mut diagnostics) {
        Err((line, message)) => diagnostics.error(line, message),
        Ok((context, mut sorted)) => loop {
            let mut batch = sorted.next_batch(&context.header.value_columns, &mut diagnostics).unwrap();
            if batch.is_empty() {
                break;
            }
            sorter::refuse_ties(&mut batch, &context.header.value_columns, &mut diagnostics);
            readings.extend(batch.iter().map(|entry| context.reading(entry)));
        },
    }
    (readings, diagnostics.finish())
}

async fn points_of(editor: &mut Editor, inventory: Option<&Inventory>) -> store::Result<Points> {
    let listed: HashMap<_, _> =
        inventory.iter().flat_map(|each| each.points()).map(|(_, point)| (point.name, point)).collect();
    let mut serials = editor.serials().await?;
    let mut factors = editor.factors().await?;
    factors.retain(|name, _| !listed.contains_key(name));
    factors.extend(listed.values().filter_map(|point| Some((point.name.clone(), point.metering.factor.clone()?))));
    let mut stored_factors = editor.factors_unlike(&factors).await?;
    let mut names = editor.meters().await?;
    // A running daemon may not have been told of a new meter yet.
    names.extend(listed.keys().map(|name| (*name).clone()));
    names.sort_unstable();
    names.dedup();
    let point = |name: String| {
        let listed = listed.get(&name);
        Point {
            medium: listed.and_then(|point| point.medium),
            factor: factors.remove(&name),
            stored_factors: stored_factors.remove(&name).unwrap_or_default(),
            address: listed.map(|point| point.meter.device.address()),
            limits: listed.map(|point| point.limits.clone()),
            serials: serials.remove(&name).unwrap_or_default(),
            name,
        }
    };
    Ok(Points::new(names.into_iter().map(point).collect()))
}
