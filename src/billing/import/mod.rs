//! Readings from a CSV file or a workbook. [`Import::check`] finds every fault before [`Import::store`] stores any.
//!
//! The file and its rows wait in scratch files, so that memory depends on the meters and not on the rows.

mod entry;
mod habits;
mod header;
mod numbers;
mod points;
mod remarks;
mod rows;
mod sorter;
mod table;
mod unpacked;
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
use entry::Entry;
use habits::Habits;
pub use habits::RepeatedHour;
use header::Header;
pub use numbers::DecimalMark;
use points::{Point, Points};
use remarks::Remarks;
use rows::RowReader;
use sorter::{Sorted, Sorter};
use table::{Cell, MOST_ROWS, Problem, Table};

const LIMIT_MIB: u64 = 256;

/// What settles whatever a file leaves open.
#[derive(Default)]
pub struct Options {
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
    pub repeated_hour: Option<RepeatedHour>,
    /// Of times that name none, if not the site's.
    pub timezone: Option<TimeZone>,
    pub sheet: Option<String>,
}

/// A file's new readings.
pub struct Import {
    key: Key,
    /// By meter and time, in which order the store takes them fastest.
    entries: Stored,
    meters: Vec<Span>,
    /// The rows that repeat a stored reading or another row.
    pub repeats: usize,
}

/// What a file's entries refer to.
struct Key {
    header: Header,
    points: Points,
}

/// One meter's new entries.
struct Span {
    count: usize,
    first: Entry,
    last: Entry,
}

impl Key {
    fn reading(&self, entry: &Entry) -> Reading {
        entry.reading(&self.points.all[entry.meter as usize], &self.header.measures)
    }
}

impl Import {
    /// The import unless the file has an error, and the errors and warnings. `inventory` is that of the books' site.
    pub async fn check(
        file: &Path,
        options: &Options,
        books: &mut Editor,
        inventory: Option<&Inventory>,
    ) -> store::Result<(Option<Self>, Vec<Finding>)> {
        let points = points_of(books, inventory).await?;
        let mut remarks = Remarks::new(file);
        let read = copy(file).and_then(|file| read(file, options, books.site(), points, &mut remarks));
        let import = match read {
            Ok((key, sorted)) => Some(Self::sift(key, sorted, books, &mut remarks).await?),
            Err((line, message)) => {
                remarks.error(line, message);
                None
            }
        };
        Ok((import.filter(|_| !remarks.has_errors()), remarks.finish()))
    }

    /// Keeps the entries that are not stored yet.
    async fn sift(key: Key, mut sorted: Sorted, books: &mut Editor, remarks: &mut Remarks) -> store::Result<Self> {
        let mut new = Scratch::default();
        let mut meters: Vec<Span> = Vec::new();
        let mut repeats = 0;
        let mut judge = books.judge().await;
        loop {
            let piece = sorted.next_piece(&key.header.measures, remarks)?;
            if piece.is_empty() {
                return Ok(Self { key, entries: new.finish()?, meters, repeats: repeats + sorted.repeats });
            }
            let standings = judge.standings(piece.iter().map(|entry| key.reading(entry))).await?;
            for (entry, standing) in piece.into_iter().zip(standings) {
                match standing {
                    Comparison::Repeat => repeats += 1,
                    Comparison::Conflict(how) => remarks.error(
                        entry.line,
                        format!("{how}; correct the row, or first `meterd void` the stored reading"),
                    ),
                    Comparison::New => {
                        new.push(&entry)?;
                        match meters.last_mut().filter(|span| span.last.meter == entry.meter) {
                            Some(span) => {
                                span.count += 1;
                                span.last = entry;
                            }
                            None => meters.push(Span { count: 1, first: entry.clone(), last: entry }),
                        }
                    }
                }
            }
        }
    }

    pub fn meter_count(&self) -> usize {
        self.meters.len()
    }

    pub fn reading_count(&self) -> usize {
        self.meters.iter().map(|span| span.count).sum()
    }

    /// For each meter: how many new readings it has, and the first and the last of them.
    pub fn by_meter(&self) -> impl Iterator<Item = (usize, Reading, Reading)> {
        self.meters.iter().map(|span| (span.count, self.key.reading(&span.first), self.key.reading(&span.last)))
    }

    /// All or none. Returns how many were still new.
    pub async fn store(&self, books: &mut Editor) -> store::Result<usize> {
        books.add_from(self.entries.records().map(|entry| Ok(self.key.reading(&entry?))), Vec::new()).await
    }
}

/// The file is gone through several times, which a pipe would not allow, and must not change in between.
fn copy(path: &Path) -> Result<Stored, Problem> {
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
    remarks: &mut Remarks,
) -> Result<(Key, Sorted), Problem> {
    let (mut table, header) = Table::open(file, options.sheet.as_deref())?;
    header.unknown.iter().for_each(|sentence| remarks.warn(header.line, sentence.clone()));
    let mut reader = RowReader {
        site: &site.name,
        header: &header,
        delimiter: table.delimiter(),
        habits: Habits::new(options, &site.zone, table.delimiter()),
        points: &mut points,
        remarks,
        unknown_meters: HashSet::new(),
        has_plain_row: false,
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
            Err(message) => reader.remarks.error(line, message),
        }
        Ok(())
    })?;
    Ok((Key { header, points }, sorter.finish().map_err(table::unreadable)?))
}

/// Visits the rows below the header.
fn each_row(
    table: &mut Table,
    header: &Header,
    mut visit: impl FnMut(u32, &[Cell]) -> io::Result<()>,
) -> Result<(), Problem> {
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

/// All that is done to a file before the store is asked. Returns the readings, and the findings.
#[cfg(any(test, fuzzing))]
pub fn understand(bytes: &[u8], options: &Options, site: &Site, meters: &[&str]) -> (Vec<Reading>, Vec<Finding>) {
    let point = |name: &&str| Point { name: (*name).into(), medium: None, serials: vec!["0012".into()], address: None };
    let mut file = Scratch::default();
    let mut remarks = Remarks::new(Path::new("file"));
    io::Write::write_all(&mut file, bytes).unwrap();
    let points = Points::new(meters.iter().map(point).collect());
    let mut readings = Vec::new();
    match read(file.finish().unwrap(), options, site, points, &mut remarks) {
        Err((line, message)) => remarks.error(line, message),
        Ok((key, mut sorted)) => {
            while let piece @ [_, ..] = &sorted.next_piece(&key.header.measures, &mut remarks).unwrap()[..] {
                readings.extend(piece.iter().map(|entry| key.reading(entry)));
            }
        }
    }
    (readings, remarks.finish())
}

async fn points_of(books: &mut Editor, inventory: Option<&Inventory>) -> store::Result<Points> {
    let listed: HashMap<_, _> =
        inventory.iter().flat_map(|each| each.meters()).map(|(_, meter)| (&meter.name, meter)).collect();
    let mut serials = books.serials().await?;
    let mut names = books.meters().await?;
    // A running daemon may not have been told of a new meter yet.
    names.extend(listed.keys().map(|name| (*name).clone()));
    names.sort_unstable();
    names.dedup();
    let point = |name: String| {
        let meter = listed.get(&name);
        Point {
            medium: meter.and_then(|meter| meter.medium),
            address: meter.map(|meter| meter.device.address()),
            serials: serials.remove(&name).unwrap_or_default(),
            name,
        }
    };
    Ok(Points::new(names.into_iter().map(point).collect()))
}
