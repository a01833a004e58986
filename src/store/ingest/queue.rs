//! Where readings wait for the writer. Adding to the queue never blocks, so polls never wait for the database.

use std::collections::{HashSet, VecDeque};
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use jiff::tz::TimeZone;
use tokio::sync::Notify;

use super::host_clock::{ClockReading, HostClock};
use crate::reading::{Event, Reading};
use crate::store::health::StoreHealth;
use crate::store::json::layout::Layout;
use crate::store::json::origin::Origin;
use crate::store::rows::events::EventRow;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::points::ListedMeter;
use crate::util::lock;

/// About a day and a half of a 250-meter site's readings.
const CAPACITY_BYTES: usize = 32 << 20;
/// The most entries to a commit.
pub const LARGEST_BATCH: usize = 1000;
/// Forgetting what readings share costs only memory, so a meter that keeps changing its layout cannot fill a set.
const MOST_SHARED: usize = 1000;

pub enum Entry {
    /// With what the clocks said when it was taken.
    Reading(Box<PendingReading>, ClockReading),
    Event(EventRow),
    Listing(Vec<ListedMeter>),
}

impl Entry {
    /// Roughly the memory that it holds. A listing is never refused, so it counts for nothing.
    fn bytes(&self) -> usize {
        match self {
            Self::Reading(reading, _) => 900 + reading.detail_bytes(),
            Self::Event(event) => 300 + event.detail.len(),
            Self::Listing(_) => 0,
        }
    }

    fn is_reading(&self) -> bool {
        matches!(self, Self::Reading(..))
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

pub struct Queue {
    zone: TimeZone,
    health: Arc<StoreHealth>,
    clock: Arc<dyn HostClock>,
    waiting: Mutex<Waiting>,
    arrived: Notify,
    filled: Notify,
}

impl Queue {
    pub fn new(zone: TimeZone, health: Arc<StoreHealth>, clock: Arc<dyn HostClock>) -> Self {
        Self { zone, health, clock, waiting: Mutex::default(), arrived: Notify::new(), filled: Notify::new() }
    }

    pub fn add_reading(&self, reading: &Reading) {
        self.push(Entry::Reading(Box::new(PendingReading::new(reading, &self.zone)), self.clock.read()));
    }

    pub fn add_event(&self, event: Event) {
        self.push(Entry::Event(event.into()));
    }

    pub(in crate::store) fn push(&self, mut entry: Entry) {
        let mut waiting = lock(&self.waiting);
        if entry.bytes() > 0 && waiting.bytes + entry.bytes() > CAPACITY_BYTES {
            if !waiting.is_overflowing {
                tracing::error!("the queue for the database is full: new readings are lost until it can be written");
                waiting.is_overflowing = true;
            }
            if entry.is_reading() {
                self.health.dropped.inc();
            }
            return;
        }
        if let Entry::Reading(reading, _) = &mut entry {
            share(&mut waiting.origins, &mut reading.origin);
            if let Some(detail) = &mut reading.detail {
                share(&mut waiting.layouts, &mut detail.layout);
            }
            self.health.note_queued();
        }
        waiting.bytes += entry.bytes();
        waiting.entries.push_back(entry);
        self.arrived.notify_one();
        if waiting.entries.len() == LARGEST_BATCH {
            self.filled.notify_one();
        }
    }

    pub(in crate::store) async fn arrival(&self) {
        self.arrived.notified().await;
    }

    pub(in crate::store) async fn full_batch(&self) {
        while lock(&self.waiting).entries.len() < LARGEST_BATCH {
            self.filled.notified().await;
        }
    }

    /// The oldest entries. They keep their room in the queue until [`Self::release`].
    pub(in crate::store) fn take(&self, most: usize) -> Vec<Entry> {
        let entries = &mut lock(&self.waiting).entries;
        entries.drain(..most.min(entries.len())).collect()
    }

    /// Frees the room of entries that have been committed.
    pub(in crate::store) fn release(&self, entries: &[Entry]) {
        let mut waiting = lock(&self.waiting);
        waiting.bytes -= entries.iter().map(Entry::bytes).sum::<usize>();
        if waiting.entries.is_empty() {
            waiting.entries.shrink_to(64);
        }
        if std::mem::take(&mut waiting.is_overflowing) {
            let lost = self.health.dropped.get();
            tracing::error!("the queue has room again; {lost} readings have been lost since start-up");
        }
        self.health.note_written(entries.iter().filter(|entry| entry.is_reading()).count());
    }
}

/// Points `value` at an equal one that other entries have.
fn share<T: Eq + Hash>(shared: &mut HashSet<Arc<T>>, value: &mut Arc<T>) {
    if let Some(known) = shared.get(value) {
        *value = known.clone();
        return;
    }
    if shared.len() >= MOST_SHARED {
        shared.clear();
    }
    shared.insert(value.clone());
}
