//! Entries in the order of meter and time, however many: sorted runs wait in a scratch file, and are merged.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use jiff::Timestamp;

use super::diagnostics::Diagnostics;
use super::entry::Entry;
use super::value_columns::ValueColumn;
use crate::document::{Records, Scratch};

/// Roughly the memory that a run takes while it is being sorted.
const RUN_BYTES: usize = 4 << 20;
const BATCH: usize = 1000;
/// The most different readings that a meter may have for one written time: a list's and a slip's, of two devices.
const MOST_TIED: usize = 4;

type Order = (u32, Timestamp, u32);

pub fn order(entry: &Entry) -> Order {
    (entry.meter, entry.at, entry.line)
}

#[derive(Default)]
pub struct Sorter {
    scratch: Scratch,
    runs: Vec<Range<u64>>,
    waiting: Vec<Entry>,
    waiting_bytes: usize,
}

impl Sorter {
    pub fn push(&mut self, entry: Entry) -> io::Result<()> {
        self.waiting_bytes += size_of::<Entry>() + entry.packed.len() + entry.flags.len() + entry.note.len();
        self.waiting.push(entry);
        if self.waiting_bytes < RUN_BYTES { Ok(()) } else { self.end_run() }
    }

    fn end_run(&mut self) -> io::Result<()> {
        let start = self.scratch.length();
        self.waiting.sort_unstable_by_key(order);
        self.waiting.drain(..).try_for_each(|entry| self.scratch.push(&entry))?;
        self.waiting_bytes = 0;
        self.runs.push(start..self.scratch.length());
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Sorted> {
        self.end_run()?;
        let stored = self.scratch.finish()?;
        let runs = self.runs.into_iter().map(|bytes| stored.records_in(bytes)).collect();
        let mut sorted = Sorted { runs, heads: BTreeMap::new(), repeats: 0 };
        (0..sorted.runs.len()).try_for_each(|run| sorted.advance(run))?;
        Ok(sorted)
    }
}

pub struct Sorted {
    runs: Vec<Records<Entry>>,
    /// Each run's next entry, with the run's index.
    heads: BTreeMap<(Order, usize), Entry>,
    /// The rows so far that only repeat another.
    pub repeats: usize,
}

impl Sorted {
    fn advance(&mut self, run: usize) -> io::Result<()> {
        if let Some(entry) = self.runs[run].next().transpose()? {
            self.heads.insert((order(&entry), run), entry);
        }
        Ok(())
    }

    /// The next entries; none at the end. Rows of one meter and time are merged if they agree. If not, they may be a
    /// fitter's slip, and are left for [`refuse_ties`].
    pub fn next_batch(
        &mut self,
        value_columns: &[ValueColumn],
        diagnostics: &mut Diagnostics,
    ) -> io::Result<Vec<Entry>> {
        let mut batch: Vec<Entry> = Vec::new();
        while let Some(head) = self.heads.first_entry() {
            let tied = batch.iter().rev().take_while(|other| is_tie(other, head.get())).count();
            if tied == 0 && batch.len() >= BATCH {
                break;
            }
            let ((_, run), entry) = head.remove_entry();
            self.advance(run)?;
            let first_tied = batch.len() - tied;
            if self.merge(&entry, &mut batch[first_tied..], value_columns) {
                continue;
            }
            if tied < MOST_TIED {
                batch.push(entry);
            } else {
                refuse_tie(&mut batch[first_tied], &entry, value_columns, diagnostics);
            }
        }
        Ok(batch)
    }

    /// Merges an entry into the first of the others that it agrees with. Returns whether there was one.
    fn merge(&mut self, entry: &Entry, others: &mut [Entry], value_columns: &[ValueColumn]) -> bool {
        for other in others {
            let before = other.packed.len();
            if other.merge(entry, value_columns).is_ok() {
                self.repeats += usize::from(other.packed.len() == before);
                return true;
            }
        }
        false
    }
}

fn is_tie(a: &Entry, b: &Entry) -> bool {
    (a.meter, a.at) == (b.meter, b.at)
}

/// Leaves one of the sorted entries for each meter and time, and reports the others.
pub fn refuse_ties(entries: &mut Vec<Entry>, value_columns: &[ValueColumn], diagnostics: &mut Diagnostics) {
    entries.dedup_by(|entry, first| {
        let is_tied = is_tie(first, entry);
        if is_tied {
            refuse_tie(first, entry, value_columns, diagnostics);
        }
        is_tied
    });
}

fn refuse_tie(first: &mut Entry, entry: &Entry, value_columns: &[ValueColumn], diagnostics: &mut Diagnostics) {
    if let Err(how) = first.merge(entry, value_columns) {
        diagnostics.error(entry.line, format!("row {} has the same meter and time, but {how}", first.line));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn duplicates_are_merged_across_runs_and_batches() {
        let (mut sorter, mut diagnostics) = (Sorter::default(), Diagnostics::new("file".as_ref()));
        let mut times: Vec<u32> = (0..2500).chain(0..2500).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut times);
        for (line, time) in (1..).zip(times) {
            let at = Timestamp::from_second((time / 7).into()).unwrap();
            sorter
                .push(Entry {
                    line,
                    meter: time % 7,
                    at,
                    serial: None,
                    flags: "".into(),
                    factor: None,
                    packed: "".into(),
                    is_day_alone: false,
                    placeholders: Default::default(),
                    note: "".into(),
                })
                .unwrap();
            if line % 700 == 0 {
                sorter.end_run().unwrap();
            }
        }
        let mut sorted = sorter.finish().unwrap();
        let batches = [0; 4].map(|_| sorted.next_batch(&[], &mut diagnostics).unwrap());
        assert_eq!((batches.each_ref().map(Vec::len), sorted.repeats), ([1000, 1000, 500, 0], 2500));
        assert!(batches.concat().is_sorted_by(|a, b| (a.meter, a.at) < (b.meter, b.at)));
    }
}
