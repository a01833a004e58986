//! A fitter's slip: the old device's last reading and the new one's first, often with one time or only the day.
//!
//! No step is counted from one device to another, so a row on the wrong side of a poll would spoil the total. Each
//! day on which a point's serial changes is therefore put in order before its rows are compared with the store.

mod day;
mod exchange;
mod placing;
mod timeline;

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;

use jiff::civil::Date;

use super::context::EntryContext;
use super::diagnostics::{Diagnostics, Topic};
use super::entry::Entry;
use super::sorter::{self, Sorted};
use crate::consumption::Sample;
use crate::store::{self, Lookup, Span, UnixMs};
use day::{Day, Neighbour, Row};
use placing::Outcome;
use timeline::Misfit;

/// A day with more of one meter's rows keeps its times as they are written, since it would have to be held in memory.
const MOST_ROWS_A_DAY: usize = 10_000;

/// Hands on a file's entries with those of slips at the times where they fit.
pub struct Slips<'a> {
    context: &'a EntryContext,
    /// The meters that have more than one serial, in the file and the store together.
    exchanged: HashSet<u32>,
    /// The entries of a day that may go on in the next batch.
    waiting: Vec<Entry>,
    /// The last meter and day that had more than [`MOST_ROWS_A_DAY`].
    crowded: Option<(u32, Date)>,
    past: Option<Past>,
}

/// A meter's readings up to the end of the last day that the file has for it so far.
struct Past {
    meter: u32,
    end_ms: i64,
    last: Option<Neighbour>,
    serial: Option<String>,
}

impl Past {
    fn note(&mut self, reading: Neighbour) {
        self.serial = reading.sample.serial.clone().or(self.serial.take());
        self.last = Some(reading);
    }
}

/// One meter's entries of one day.
struct Group<'a> {
    entries: &'a [Entry],
    times_ms: RangeInclusive<i64>,
    /// The meter's next entry.
    next: Option<&'a Entry>,
}

impl<'a> Slips<'a> {
    pub async fn new(context: &'a EntryContext, lookup: &mut Lookup<'_>) -> store::Result<Self> {
        let mut all: Vec<(u32, &str)> = context.points.serials_in_file().collect();
        let stored = lookup.serials().await?;
        all.extend(stored.iter().filter_map(|(meter, serial)| Some((context.points.find(meter)?, serial.as_str()))));
        let mut firsts = HashMap::new();
        let mut exchanged = HashSet::new();
        for (meter, serial) in all {
            if *firsts.entry(meter).or_insert(serial) != serial {
                exchanged.insert(meter);
            }
        }
        Ok(Self { context, exchanged, waiting: Vec::new(), crowded: None, past: None })
    }

    /// The next entries in order, one for each meter and time; none at the end.
    pub async fn next_batch(
        &mut self,
        sorted: &mut Sorted,
        lookup: &mut Lookup<'_>,
        diagnostics: &mut Diagnostics,
    ) -> store::Result<Option<Vec<Entry>>> {
        let value_columns = &self.context.header.value_columns;
        let mut entries = std::mem::take(&mut self.waiting);
        let more = sorted.next_batch(value_columns, diagnostics)?;
        if let Some(last_day) = more.last().map(|last| self.day_of(last)) {
            entries.extend(more);
            let start = entries.partition_point(|entry| self.day_of(entry) < last_day);
            if entries.len() - start > MOST_ROWS_A_DAY {
                self.crowded = Some(last_day);
            } else {
                self.waiting = entries.split_off(start);
            }
        } else if entries.is_empty() {
            return Ok(None);
        }
        let mut placed = self.place(entries, lookup, diagnostics).await?;
        sorter::refuse_ties(&mut placed, value_columns, diagnostics);
        Ok(Some(placed))
    }

    fn day_of(&self, entry: &Entry) -> (u32, Date) {
        (entry.meter, self.context.day(entry))
    }

    /// `entries` are of whole days.
    async fn place(
        &mut self,
        entries: Vec<Entry>,
        lookup: &mut Lookup<'_>,
        diagnostics: &mut Diagnostics,
    ) -> store::Result<Vec<Entry>> {
        let is_ordinary =
            |entry: &Entry| !self.exchanged.contains(&entry.meter) || Some(self.day_of(entry)) == self.crowded;
        let (mut placed, others): (Vec<Entry>, Vec<Entry>) = entries.into_iter().partition(is_ordinary);
        let first_waiting = self.waiting.first().cloned();
        let groups = self.groups(&others, first_waiting.as_ref());
        let spans = self.spans(&groups);
        let mut stored = lookup.ends(&spans, &[]).await?.into_iter();
        for group in groups {
            let ends = std::array::from_fn(|_| stored.next().unwrap_or_default());
            placed.extend(self.place_day(&group, ends, lookup, diagnostics).await?);
        }
        placed.sort_by_key(sorter::order);
        Ok(placed)
    }

    fn groups<'e>(&self, entries: &'e [Entry], first_waiting: Option<&'e Entry>) -> Vec<Group<'e>> {
        let zone = &self.context.zone;
        let mut groups = Vec::new();
        let mut end = 0;
        for of_day in entries.chunk_by(|a, b| self.day_of(a) == self.day_of(b)) {
            end += of_day.len();
            let (meter, date) = self.day_of(&of_day[0]);
            let first_ms = UnixMs::start_of(date, zone).0;
            let last_ms = UnixMs::start_of(date.tomorrow().unwrap_or(date), zone).0 - 1;
            let next = entries.get(end).or(first_waiting).filter(|next| next.meter == meter);
            groups.push(Group { entries: of_day, times_ms: first_ms..=last_ms, next });
        }
        groups
    }

    /// Three for each day: the time since the meter's day before in the file, the day, and the time to its next row.
    fn spans(&self, groups: &[Group<'_>]) -> Vec<Span<'a>> {
        let mut previous = self.past.as_ref().map(|past| (past.meter, past.end_ms));
        let mut spans = Vec::new();
        for Group { entries, times_ms, next } in groups {
            let meter = entries[0].meter;
            let since_ms = previous.filter(|(other, _)| *other == meter).map_or(i64::MIN, |(_, end_ms)| end_ms + 1);
            let until_ms = next.map_or(i64::MAX, |next| next.at.as_millisecond());
            for times_ms in [since_ms..=times_ms.start() - 1, times_ms.clone(), times_ms.end() + 1..=until_ms] {
                spans.push(Span { meter: &self.context.point(meter).name, times_ms });
            }
            previous = Some((meter, *times_ms.end()));
        }
        spans
    }

    async fn place_day(
        &mut self,
        group: &Group<'_>,
        [earlier, mut stored, later]: [Vec<Sample>; 3],
        lookup: &mut Lookup<'_>,
        diagnostics: &mut Diagnostics,
    ) -> store::Result<Vec<Entry>> {
        let context = self.context;
        let meter = group.entries[0].meter;
        let point = context.point(meter);
        let past = self.past.take().filter(|past| past.meter == meter);
        let mut past = past.unwrap_or(Past { meter, end_ms: 0, last: None, serial: None });
        earlier.into_iter().map(Neighbour::stored).for_each(|reading| past.note(reading));
        let next_row = || group.next.map(|next| Neighbour::in_file(context.sample(next)));
        let after = later.into_iter().next().map(Neighbour::stored).or_else(next_row);

        let mut entries = group.entries.to_vec();
        let mut serials: HashSet<&str> = entries.iter().filter_map(|entry| entry.serial.as_deref()).collect();
        serials.extend(stored.iter().filter_map(|sample| sample.serial.as_deref()));
        serials.extend(past.serial.as_deref());
        serials.extend(after.as_ref().and_then(|after| after.sample.serial.as_deref()));
        if serials.len() > 1 {
            if !stored.is_empty() {
                stored = lookup.within(&Span { meter: &point.name, times_ms: group.times_ms.clone() }).await?;
            }
            let row = |entry: &Entry| Row {
                line: entry.line,
                is_day_alone: entry.is_day_alone,
                sample: context.sample(entry),
            };
            let day = Day {
                times_ms: group.times_ms.clone(),
                rows: entries.iter().map(row).collect(),
                stored: &stored,
                before: past.last.as_ref(),
                serial_before: past.serial.as_deref(),
                after: after.as_ref(),
                known_serials: &point.serials,
            };
            for (line, outcome) in placing::place(day) {
                self.apply(line, outcome, &mut entries, diagnostics)?;
            }
            entries.sort_by_key(sorter::order);
        }

        // Only the last reading and the last serial matter to the next day.
        let last_with_serial = entries.iter().rfind(|entry| entry.serial.is_some());
        let last_rows = last_with_serial.filter(|_| entries.len() > 1).into_iter().chain(entries.last());
        let mut readings: Vec<_> = last_rows.map(|entry| Neighbour::in_file(context.sample(entry))).collect();
        readings.extend(stored.into_iter().map(Neighbour::stored));
        readings.sort_by_key(|reading| reading.sample.at_ms);
        readings.into_iter().for_each(|reading| past.note(reading));
        past.end_ms = *group.times_ms.end();
        self.past = Some(past);
        Ok(entries)
    }

    /// Moves or removes the entry of a line, and says so.
    fn apply(
        &self,
        line: u32,
        outcome: Outcome,
        entries: &mut Vec<Entry>,
        diagnostics: &mut Diagnostics,
    ) -> store::Result<()> {
        let Some(index) = entries.iter().position(|entry| entry.line == line) else { return Ok(()) };
        let entry = &mut entries[index];
        let serial = entry.serial.as_ref().map(|serial| format!("serial {serial} at ")).unwrap_or_default();
        let subject = format!("the reading of {serial}{:?}", self.context.point(entry.meter).name);
        let day = self.context.day(entry);
        let time = |at_ms| self.context.shown_time(at_ms);
        match outcome {
            Outcome::StoredAt(at_ms) => entry.at = UnixMs(at_ms).to_timestamp()?,
            Outcome::Moved { at_ms, old, new } => {
                let written = if entry.is_day_alone { day.to_string() } else { time(entry.at.as_millisecond()) };
                let message = format!(
                    "{subject} gets the time {} for {written}, so that it fits the exchange of {old} for {new}",
                    time(at_ms)
                );
                diagnostics.warn_of(Topic::Slip, line, message);
                entry.at = UnixMs(at_ms).to_timestamp()?;
            }
            Outcome::Interrupts { other, from_ms, to_ms } => {
                let message = format!(
                    "{subject} lies between two readings of {other}, at {} and {}, so the use between those is not \
                     counted; check the row's day and serial",
                    time(from_ms),
                    time(to_ms)
                );
                diagnostics.warn_of(Topic::Slip, line, message);
            }
            Outcome::Refused(misfit) => {
                let why = match misfit {
                    Misfit::StillRead { serial, at_ms } => format!("{serial} was still read at {}", time(at_ms)),
                    Misfit::AlreadyRead { serial, at_ms } => format!("{serial} was already read at {}", time(at_ms)),
                };
                let message = format!(
                    "no time on {day} fits {subject}, since {why}; correct the day or the serial of the exchange, or \
                     first `meterd void` the readings that are wrong"
                );
                diagnostics.error(line, message);
                entries.remove(index);
            }
        }
        Ok(())
    }
}
