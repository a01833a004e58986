//! Where readings wait for the writer. Adding to the queue never blocks, so polls never wait for the database.

use std::collections::{HashSet, VecDeque};
use std::hash::Hash;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::tz::TimeZone;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep_until, timeout};

use super::host_clock::{ClockReading, HostClock};
use crate::consumption::ByCounter;
use crate::inventory::{Bus, Inventory};
use crate::reading::{CommandStep, Event, Reading, Scale};
use crate::store::db::error::{Error, Result};
use crate::store::feed::changed::ChangedPoints;
use crate::store::health::StoreHealth;
use crate::store::json::layout::Layout;
use crate::store::rows::events::EventRow;
use crate::store::rows::pending::PendingReading;
use crate::util::lock;

/// About a day and a half of a 250-meter site's readings.
const LEAST_CAPACITY_BYTES: usize = 32 << 20;
/// Many buses read faster than the database writes. This is room for two rounds, a due-date reading and some events.
const CAPACITY_BYTES_OF_A_POINT: usize = 8 << 10;
/// The most entries to a commit.
pub const LARGEST_COMMIT: usize = 1000;
/// Forgetting what readings share costs only memory, so a meter that keeps changing its layout cannot fill a set.
const MOST_SHARED: usize = 1000;
/// How long [`Queue::commit_now`] waits.
const COMMIT_TIMEOUT: Duration = Duration::from_secs(30);
/// How long it waits for a database that is known to be failing.
const FAULT_TIMEOUT: Duration = Duration::from_secs(2);

/// The large ones are boxed, since each place in the queue has the size of the largest.
pub enum Entry {
    Reading(Box<QueuedReading>),
    Event(Box<EventRow>),
    Command(Box<CommandStep<EventRow>>),
    /// No command before this entry will get an outcome any more.
    CloseIntents,
    Listing(Vec<Arc<Bus>>),
    /// Someone waits for the entries before this one to be committed.
    Notify(oneshot::Sender<()>),
}

pub struct QueuedReading {
    pub reading: PendingReading,
    /// What the clocks said when it was taken.
    pub clock: ClockReading,
    /// Only then can it be dated anew. A saved queue may be from an earlier boot.
    pub is_of_this_boot: bool,
}

impl Entry {
    /// Roughly the memory that it holds. None for the few that are never refused, and are committed at once.
    fn bytes(&self) -> Option<usize> {
        match self {
            Self::Reading(queued) => Some(900 + queued.reading.detail_bytes()),
            Self::Event(event) => Some(300 + event.detail.len()),
            Self::Command(_) | Self::CloseIntents | Self::Listing(_) | Self::Notify(_) => None,
        }
    }
}

#[derive(Default)]
struct Waiting {
    entries: VecDeque<Entry>,
    bytes: usize,
    /// The most points that have been listed. A list that shrinks must not take the room of what already waits.
    most_points: usize,
    /// When the queue was last empty and got an entry.
    since: Option<Instant>,
    is_urgent: bool,
    layouts: HashSet<Arc<Layout>>,
    scales: HashSet<Arc<ByCounter<Option<Scale>>>>,
    is_overflowing: bool,
}

impl Waiting {
    fn capacity_bytes(&self) -> usize {
        LEAST_CAPACITY_BYTES.max(self.most_points * CAPACITY_BYTES_OF_A_POINT)
    }
}

pub struct Queue {
    zone: TimeZone,
    health: Arc<StoreHealth>,
    clock: Arc<dyn HostClock>,
    waiting: Mutex<Waiting>,
    /// The time at which a commit is due has changed.
    due_changed: Notify,
    /// The points whose polls have left the queue for the database.
    pub changed: ChangedPoints,
}

impl Queue {
    pub fn new(zone: TimeZone, health: Arc<StoreHealth>, clock: Arc<dyn HostClock>) -> Self {
        Self {
            zone,
            health,
            clock,
            waiting: Mutex::default(),
            due_changed: Notify::new(),
            changed: ChangedPoints::default(),
        }
    }

    /// Makes the inventory's meters the site's listed ones, and makes room for their readings.
    pub(in crate::store) fn list(&self, inventory: &Inventory) {
        self.changed.set_wanted(inventory.mqtt.is_some());
        let mut waiting = lock(&self.waiting);
        waiting.most_points = waiting.most_points.max(inventory.points().count());
        self.append(&mut waiting, Entry::Listing(inventory.buses.clone()));
    }

    pub(in crate::store) fn capacity_bytes(&self) -> usize {
        lock(&self.waiting).capacity_bytes()
    }

    pub fn add_reading(&self, reading: &Reading) {
        let reading = PendingReading::new(reading, &self.zone);
        self.push(Entry::Reading(Box::new(QueuedReading { reading, clock: self.clock.read(), is_of_this_boot: true })));
    }

    pub fn add_event(&self, event: Event) {
        self.push(Entry::Event(Box::new(event.into())));
    }

    pub fn add_command_step(&self, step: CommandStep) {
        self.push(Entry::Command(Box::new(step.map(EventRow::from))));
    }

    /// Waits until all that is in the queue now has been committed. If that fails, it stays in the queue.
    pub async fn commit_now(&self) -> Result<()> {
        let (notify, mut committed) = oneshot::channel();
        self.push(Entry::Notify(notify));
        let deadline = Instant::now() + COMMIT_TIMEOUT;
        loop {
            match timeout(FAULT_TIMEOUT, &mut committed).await {
                Ok(Ok(())) => return Ok(()),
                Ok(Err(_)) => return Err(Error::Crashed),
                Err(_) if self.health.local_fault().is_none() && Instant::now() < deadline => {}
                Err(_) => {
                    let why = self.health.local_fault().map_or("it is busy".into(), |fault| fault.to_string());
                    return Err(Error::NotBeingWritten(why));
                }
            }
        }
    }

    pub(in crate::store) fn push(&self, entry: Entry) {
        let mut waiting = lock(&self.waiting);
        if entry.bytes().is_none_or(|bytes| waiting.bytes + bytes <= waiting.capacity_bytes()) {
            return self.append(&mut waiting, entry);
        }
        if !waiting.is_overflowing {
            tracing::error!("the queue for the database is full: new readings are lost until it can be written");
            waiting.is_overflowing = true;
        }
        if let Entry::Reading(_) = entry {
            self.health.dropped.inc();
        }
    }

    /// Takes back an entry of a saved queue, however full this one is.
    pub(in crate::store) fn restore(&self, mut entry: Entry) {
        if let Entry::Reading(queued) = &mut entry {
            // The site may have changed its zone meanwhile.
            let state = &mut queued.reading.data.state;
            state.utc_offset = state.read_ms.offset_in(&self.zone);
        }
        self.append(&mut lock(&self.waiting), entry);
    }

    fn append(&self, waiting: &mut Waiting, mut entry: Entry) {
        if let Entry::Reading(queued) = &mut entry {
            share(&mut waiting.scales, &mut Arc::make_mut(&mut queued.reading.origin).scales);
            if let Some(detail) = &mut queued.reading.detail {
                share(&mut waiting.layouts, &mut detail.layout);
            }
            self.health.note_queued();
        }
        let is_urgent = entry.bytes().is_none() || waiting.entries.len() + 1 == LARGEST_COMMIT;
        if is_urgent || waiting.since.is_none() {
            self.due_changed.notify_one();
        }
        waiting.is_urgent |= is_urgent;
        waiting.since.get_or_insert_with(Instant::now);
        waiting.bytes += entry.bytes().unwrap_or(0);
        waiting.entries.push_back(entry);
    }

    /// Waits until the oldest entry has waited for `gather_time`, a whole commit waits, or an entry cannot wait at all.
    pub(in crate::store) async fn until_due(&self, gather_time: Duration) {
        loop {
            let since = match &*lock(&self.waiting) {
                Waiting { is_urgent: true, .. } => return,
                waiting => waiting.since,
            };
            match since {
                Some(since) => tokio::select! {
                    () = sleep_until(since + gather_time) => return,
                    () = self.due_changed.notified() => {}
                },
                None => self.due_changed.notified().await,
            }
        }
    }

    pub(in crate::store) fn is_empty(&self) -> bool {
        lock(&self.waiting).entries.is_empty()
    }

    /// The oldest entries. They keep their room in the queue until [`Self::release`].
    pub(in crate::store) fn take(&self, most: usize) -> Vec<Entry> {
        let mut waiting = lock(&self.waiting);
        let count = most.min(waiting.entries.len());
        let taken = waiting.entries.drain(..count).collect();
        if waiting.entries.is_empty() {
            waiting.since = None;
            waiting.is_urgent = false;
            waiting.entries.shrink_to(64);
        }
        taken
    }

    /// Puts entries that [`Self::take`] gave back in their place.
    pub(in crate::store) fn put_back(&self, entries: Vec<Entry>) {
        let mut waiting = lock(&self.waiting);
        waiting.is_urgent |= !entries.is_empty();
        for entry in entries.into_iter().rev() {
            waiting.entries.push_front(entry);
        }
    }

    /// Frees the room of entries that have been committed, and tells whoever waits for that.
    pub(in crate::store) fn release(&self, entries: Vec<Entry>) {
        let mut waiting = lock(&self.waiting);
        waiting.bytes -= entries.iter().filter_map(Entry::bytes).sum::<usize>();
        if std::mem::take(&mut waiting.is_overflowing) {
            let lost = self.health.dropped.get();
            tracing::error!("the queue has room again; {lost} readings have been lost since start-up");
        }
        self.health.note_written(entries.iter().filter(|entry| matches!(entry, Entry::Reading(_))).count());
        drop(waiting);
        for entry in entries {
            if let Entry::Notify(notify) = entry {
                // It may have stopped waiting.
                let _ = notify.send(());
            }
        }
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
