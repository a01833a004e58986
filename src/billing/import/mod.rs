//! Readings from a CSV file or a workbook. [`Import::check`] finds every fault before any is stored.
//!
//! The file and its rows wait in scratch files, so that memory depends on the meters and not on the rows.

mod cells;
mod context;
pub(super) mod dates;
pub(super) mod diagnostics;
mod entry;
mod factors;
mod header;
pub mod headings;
mod known;
mod naming;
mod notes;
pub mod numbers;
mod options;
mod paces;
mod plausibility;
mod points;
mod quantities;
pub mod roles;
mod row_values;
mod rows;
mod serials;
pub mod shape;
mod slips;
mod sorter;
mod steps;
pub mod table;
mod unpacked;
mod value_columns;
mod values;
mod workbook;

use std::collections::HashSet;
use std::path::Path;

use jiff::tz::TimeZone;

use crate::document::{Finding, Scratch, Stored};
use crate::inventory::Inventory;
use crate::reading::Reading;
use crate::store::{self, Comparison, Editor, Lookup, Site};
use context::EntryContext;
use diagnostics::Diagnostics;
use entry::Entry;
use factors::Factors;
use header::Header;
pub use numbers::DecimalMark;
pub use options::{FileOptions, keyword};
use plausibility::Plausibility;
use points::Points;
use rows::RowReader;
use serials::SerialIndex;
use slips::Slips;
use sorter::{Sorted, Sorter};
use table::{LineError, Table};
pub use values::RepeatedHour;
use values::ValueParser;

/// The user's choices for whatever is ambiguous in a file.
#[derive(Default)]
pub struct Options {
    pub file: FileOptions,
    pub decimal_mark: Option<DecimalMark>,
    pub repeated_hour: Option<RepeatedHour>,
    /// The zone of times that name none; by default the site's.
    pub timezone: Option<TimeZone>,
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
        let mut diagnostics = Diagnostics::new(file);
        let (table, header) = match table::copy(file).and_then(|file| open(file, &options.file)) {
            Ok(opened) => opened,
            Err((line, message)) => {
                diagnostics.error(line, message);
                return Ok((None, diagnostics.finish()));
            }
        };
        let mut points = known::points(editor, inventory).await?;
        let site = editor.site().clone();
        let mut lookup = editor.lookup().await;
        known::add_energies(&mut points, &header, &mut lookup).await?;
        let serials = known::serials(&points, &header, &mut lookup).await?;
        let read = read((table, header), options, &site, points, serials, &mut diagnostics);
        let import = match read {
            Ok((context, sorted)) => Some(Self::keep_new(context, sorted, lookup, &mut diagnostics).await?),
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
        mut lookup: Lookup<'_>,
        diagnostics: &mut Diagnostics,
    ) -> store::Result<Self> {
        let mut new = Scratch::default();
        let mut meters: Vec<MeterEntries> = Vec::new();
        let mut repeats = 0;
        let mut slips = Slips::new(&context, &mut lookup).await?;
        let mut plausibility = Plausibility::new(&context, &mut lookup).await?;
        while let Some(batch) = slips.next_batch(&mut sorted, &mut lookup, diagnostics).await? {
            let comparisons = lookup.compare(batch.iter().map(|entry| context.reading(entry))).await?;
            let mut kept = Vec::new();
            let mut repeated = Vec::new();
            for (entry, comparison) in batch.into_iter().zip(comparisons) {
                match comparison {
                    Comparison::Repeat | Comparison::OtherDevice { .. } => repeated.push(entry),
                    Comparison::Conflict(how) => diagnostics.error(
                        entry.line,
                        format!("{how}; correct the row, or first `meterd void` the stored reading"),
                    ),
                    Comparison::New => kept.push(entry),
                }
            }
            repeats += repeated.len();
            notes::warn_of_lost(&repeated, &context, &mut lookup, diagnostics).await?;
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

    /// The new readings, by meter and time.
    pub fn readings(&self) -> impl Iterator<Item = store::Result<Reading>> {
        self.entries.records().map(|entry| Ok(self.context.reading(&entry?)))
    }

    pub fn meter_names(&self) -> impl Iterator<Item = &str> {
        self.meters.iter().map(|entries| self.context.point(entries.first.meter).name.as_str())
    }
}

fn open(file: Stored, options: &FileOptions) -> Result<(Table, Header), LineError> {
    let FileOptions { columns, sheet, .. } = options;
    let (table, found) = Table::open(file, sheet.as_deref(), &|cells| Header::fit(cells, columns))?;
    let found = found.ok_or_else(|| table::no_header("meter,read_at,heat_kwh"))?;
    let header = Header::read(found.line, &found.cells, columns).map_err(|message| (found.line, message))?;
    Ok((table, header))
}

fn read(
    (mut table, header): (Table, Header),
    options: &Options,
    site: &Site,
    mut points: Points,
    serials: SerialIndex,
    diagnostics: &mut Diagnostics,
) -> Result<(EntryContext, Sorted), LineError> {
    header.unknown.iter().for_each(|sentence| diagnostics.warn(header.line, sentence.clone()));
    let mut reader = RowReader {
        site: &site.name,
        header: &header,
        delimiter: table.delimiter(),
        parser: ValueParser::new(options, &site.zone, table.delimiter()),
        points: &mut points,
        serials,
        diagnostics,
        unknown_meters: HashSet::new(),
        assumed_heat: HashSet::new(),
        has_plain_row: false,
        factors: Factors::new(options.numbers_are),
    };
    table.rows_below(header.line, |_, cells| {
        reader.learn(cells);
        Ok(())
    })?;
    let mut sorter = Sorter::default();
    table.rows_below(header.line, |line, cells| {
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

/// Parses a file as an import does, but without the store. Returns the readings, and the findings.
#[cfg(any(test, fuzzing))]
pub fn understand(bytes: &[u8], options: &Options, site: &Site, meters: &[&str]) -> (Vec<Reading>, Vec<Finding>) {
    let point = |name: &&str| points::Point {
        name: (*name).into(),
        medium: None,
        factor: None,
        stored_factors: Vec::new(),
        serials: vec!["0012".into()],
        energy: points::Energy::Unstated,
        address: None,
        limits: None,
    };
    let mut file = Scratch::default();
    let mut diagnostics = Diagnostics::new(Path::new("file"));
    std::io::Write::write_all(&mut file, bytes).unwrap();
    let points = Points::new(meters.iter().map(point).collect());
    let mut readings = Vec::new();
    let mut serials = SerialIndex::default();
    serials.add(0, "0012");
    let opened = open(file.finish().unwrap(), &options.file);
    match opened.and_then(|opened| read(opened, options, site, points, serials, &mut diagnostics)) {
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
