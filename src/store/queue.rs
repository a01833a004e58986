//! Where readings wait for the writer. Adding to it never blocks, so the poll loop never waits for the database.

use std::collections::{HashSet, VecDeque};
use std::hash::Hash;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use jiff::tz::TimeZone;
use tokio::sync::Notify;

use super::host_clock::{Host, Stamp};
use super::points::Listed;
use super::row::{EventRow, Layout, Origin, Row};
use super::status::StoreHealth;
use crate::poll::Sink;
use crate::reading::{Event, Reading};
use crate::util::lock;

/// About two days of a 250-meter site's readings.
const CAPACITY_BYTES: usize = 32 << 20;
/// The most entries to a commit.
pub const LARGEST_BATCH: usize = 1000;
/// Forgetting what readings share costs only memory, so a meter that keeps changing its layout cannot fill a set.
const MOST_SHARED: usize = 1000;

pub enum Entry {
    /// With what the clocks said when it was taken.
    Reading(Row, Stamp),
    Event(EventRow),
    Listing(Vec<Listed>),
}

impl Entry {
    /// Roughly the memory that it holds. A listing is never refused, so it counts for nothing.
    fn weight(&self) -> usize {
        match self {
            Self::Reading(row, _) => {
                900 + row.detail.as_ref().map_or(0, |detail| detail.packed.len() + detail.frames_hex.len())
            }
            Self::Event(event) => 300 + event.detail.len(),
            Self::Listing(_) => 0,
        }
    }
}

#[derive(Default)]
struct Waiting {
    entries: VecDeque<Entry>,
    bytes: usize,
    layouts: HashSet<Arc<Layout>>,
    origins: HashSet<Arc<Origin>>,
    is_overflowing: bool,
}

/// Points `value` at an equal one that other entries have.
fn share<T: Eq + Hash>(shared: &mut HashSet<Arc<T>>, value: &mut Arc<T>) {
    if let Some(known) = shared.get(value) {
        *value = known.clone();
    } else {
        if shared.len() >= MOST_SHARED {
            shared.clear();
        }
        shared.insert(value.clone());
    }
}

pub struct Queue {
    zone: TimeZone,
    status: Arc<StoreHealth>,
    host: Arc<dyn Host>,
    waiting: Mutex<Waiting>,
    arrived: Notify,
    filled: Notify,
}

impl Queue {
    pub fn new(zone: TimeZone, status: Arc<StoreHealth>, host: Arc<dyn Host>) -> Self {
        Self { zone, status, host, waiting: Mutex::default(), arrived: Notify::new(), filled: Notify::new() }
    }

    pub fn push(&self, mut entry: Entry) {
        let mut waiting = lock(&self.waiting);
        let is_reading = matches!(entry, Entry::Reading(..));
        if entry.weight() > 0 && waiting.bytes + entry.weight() > CAPACITY_BYTES {
            if !std::mem::replace(&mut waiting.is_overflowing, true) {
                tracing::error!("the queue for the database is full: new readings are lost until it can be written");
            }
            self.status.dropped.inc_by(is_reading.into());
            return;
        }
        if let Entry::Reading(row, _) = &mut entry {
            share(&mut waiting.origins, &mut row.origin);
            if let Some(detail) = &mut row.detail {
                share(&mut waiting.layouts, &mut detail.layout);
            }
        }
        waiting.bytes += entry.weight();
        waiting.entries.push_back(entry);
        self.status.add_queued(is_reading.into());
        self.arrived.notify_one();
        if waiting.entries.len() == LARGEST_BATCH {
            self.filled.notify_one();
        }
    }

    pub async fn arrival(&self) {
        self.arrived.notified().await;
    }

    pub async fn full_batch(&self) {
        while lock(&self.waiting).entries.len() < LARGEST_BATCH {
            self.filled.notified().await;
        }
    }

    /// The oldest entries. They keep their room until they are `written`.
    pub fn take(&self, most: usize) -> Vec<Entry> {
        let entries = &mut lock(&self.waiting).entries;
        entries.drain(..most.min(entries.len())).collect()
    }

    pub fn written(&self, entries: &[Entry]) {
        let mut waiting = lock(&self.waiting);
        waiting.bytes -= entries.iter().map(Entry::weight).sum::<usize>();
        if waiting.entries.is_empty() {
            waiting.entries.shrink_to(64);
        }
        if std::mem::take(&mut waiting.is_overflowing) {
            tracing::error!(
                "the queue has room again; {} readings have been lost since start-up",
                self.status.dropped.get()
            );
        }
        let readings = entries.iter().filter(|entry| matches!(entry, Entry::Reading(..))).count();
        self.status.add_queued(-(readings as i64));
        self.status.written.fetch_add(readings as u64, Ordering::Relaxed);
    }
}

impl Sink for Queue {
    fn reading(&self, reading: Reading) {
        self.push(Entry::Reading(Row::new(&reading, &self.zone), self.host.stamp()));
    }

    fn event(&self, event: Event) {
        self.push(Entry::Event(event.into()));
    }
}
