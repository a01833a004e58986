//! Entries in the order of meter and time, however many: sorted runs wait in a scratch file, and are merged.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use jiff::Timestamp;

use super::diagnostics::Diagnostics;
use super::entry::Entry;
use super::header::ValueColumn;
use crate::document::{Records, Scratch};

/// Roughly the memory that a run takes while it is being sorted.
const RUN_BYTES: usize = 4 << 20;
const BATCH: usize = 1000;

type Order = (u32, Timestamp, u32);

fn order(entry: &Entry) -> Order {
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
        self.waiting_bytes += size_of::<Entry>() + entry.packed.len() + entry.flags.len();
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

    /// The next entries, one for each meter and time; none at the end.
    pub fn next_batch(
        &mut self,
        value_columns: &[ValueColumn],
        diagnostics: &mut Diagnostics,
    ) -> io::Result<Vec<Entry>> {
        let mut batch: Vec<Entry> = Vec::new();
        while let Some(head) = self.heads.first_entry() {
            let is_full = batch.len() == BATCH;
            let duplicate = batch.last_mut().filter(|last| (last.meter, last.at) == (head.get().meter, head.get().at));
            if duplicate.is_none() && is_full {
                break;
            }
            let ((_, run), entry) = head.remove_entry();
            self.advance(run)?;
            let Some(first) = duplicate else {
                batch.push(entry);
                continue;
            };
            let before = first.packed.len();
            match first.merge(&entry, value_columns) {
                Ok(()) => self.repeats += usize::from(first.packed.len() == before),
                Err(how) => {
                    diagnostics.error(entry.line, format!("row {} has the same meter and time, but {how}", first.line))
                }
            }
        }
        Ok(batch)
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
