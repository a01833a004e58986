//! Loading the next batch of what Postgres lacks from the local database.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::batch_size::BatchSize;
use crate::store::db::connection::{Connection, Sql};
use crate::store::db::error::{Error, Result};
use crate::store::json::void::Void;
use crate::store::rows::events::{self, StoredEvent};
use crate::store::rows::ids::{EventSeq, ReadingSeq};
use crate::store::rows::moves::{self, MoveSeq, StoredMove};
use crate::store::rows::outbox::{self, Cursor, OutboxSeq, Subject};
use crate::store::rows::pending::{self, PendingReading};

/// However small the rows are, each takes memory.
const MOST_ROWS: i64 = 4000;
/// Roughly what a row takes on the link, apart from its frames, values and text.
const ROW_BYTES: usize = 300;
/// Roughly what a batch takes on the link for each of its meters, whose totals it fetches and rewrites.
const METER_BYTES: usize = 2500;

pub enum Item {
    Reading(ReadingSeq, Box<PendingReading>),
    Event(StoredEvent),
    Void(Void),
    Move(StoredMove),
}

/// Something that cannot be delivered for now.
pub struct HeldBack {
    pub subject: Subject,
    pub reason: String,
}

/// What goes to Postgres in one transaction.
#[derive(Default)]
pub struct Batch {
    pub items: Vec<Item>,
    /// The outbox entries that it deals with.
    pub entries: Vec<OutboxSeq>,
    /// Where the cursor stands once it is delivered.
    pub cursor: Cursor,
    /// Rows that the local database cannot give whole.
    pub unreadable: Vec<HeldBack>,
    /// It is time to offer the list of meters again.
    pub calls_for_listing: bool,
    /// An estimate of its size on the link.
    pub bytes: usize,
    meters: HashSet<String>,
}

/// Rows from the local database, of which a batch takes as many as it has room for.
#[derive(Default)]
struct Loaded {
    readings: HashMap<ReadingSeq, PendingReading>,
    events: HashMap<EventSeq, StoredEvent>,
    moves: HashMap<MoveSeq, StoredMove>,
}

impl Item {
    pub fn held_back(&self, reason: String) -> HeldBack {
        let subject = match self {
            Self::Reading(seq, _) => Subject::Reading(*seq),
            Self::Event(event) => Subject::Event(event.seq),
            Self::Void(void) => Subject::Void(void.clone()),
            Self::Move(stored) => Subject::Move(stored.seq),
        };
        HeldBack { subject, reason }
    }
}

impl Batch {
    /// The batch that follows `cursor`, which may be empty. The outbox goes first: a void must make way for the reading
    /// that replaces it.
    pub async fn load(local: &mut Connection, cursor: Cursor, size: BatchSize) -> Result<Self> {
        let batch = Self::load_once(local, cursor, size).await?;
        // After a move that was made meanwhile, rows may have been loaded at their new point. They must follow the move.
        if batch.entries.is_empty() && !batch.is_empty() && outbox::has_new_move(local).await? {
            return Self::load_once(local, cursor, size).await;
        }
        Ok(batch)
    }

    async fn load_once(local: &mut Connection, cursor: Cursor, BatchSize(limit): BatchSize) -> Result<Self> {
        let mut batch = Self { cursor, ..Self::default() };
        // Read before the outbox, so that nothing newer than the outbox's last entry gets ahead of it.
        let end = outbox::end(local).await?;
        let due = outbox::collect_due(local, cursor, MOST_ROWS).await?;
        if !due.is_empty() {
            let subjects: Vec<Subject> = due.iter().map(|entry| entry.subject.clone()).collect();
            let taken = batch.fill(local, &subjects, limit).await?;
            batch.entries = due[..taken].iter().map(|entry| entry.seq).collect();
            return Ok(batch);
        }
        // Events get half of the room at most, so that a backlog of either kind does not hold up the other.
        let seqs = following(local, "meterd_event", cursor.events.0, end.events.0).await?;
        let subjects: Vec<Subject> = seqs.clone().map(|seq| Subject::Event(EventSeq(seq))).collect();
        batch.cursor.events = EventSeq(seqs.start - 1 + batch.fill(local, &subjects, limit / 2).await? as i64);

        let seqs = following(local, "meterd_reading", cursor.readings.0, end.readings.0).await?;
        let subjects: Vec<Subject> = seqs.clone().map(|seq| Subject::Reading(ReadingSeq(seq))).collect();
        batch.cursor.readings = ReadingSeq(seqs.start - 1 + batch.fill(local, &subjects, limit).await? as i64);
        Ok(batch)
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.entries.is_empty() && self.unreadable.is_empty()
    }

    /// Adds subjects in their order until the batch has `limit` bytes, but at least one. Returns how many it took.
    async fn fill(&mut self, local: &mut Connection, subjects: &[Subject], limit: usize) -> Result<usize> {
        let mut taken = 0;
        for some in subjects.chunks((limit / ROW_BYTES).clamp(1, 500)) {
            let mut loaded = match Loaded::of(local, some).await {
                Ok(loaded) => Some(loaded),
                Err(error) if error.is_unreadable() => None,
                Err(error) => return Err(error),
            };
            for subject in some {
                match &mut loaded {
                    Some(loaded) => self.take(subject, loaded),
                    // Row by row, so that a damaged page holds up only what is on it.
                    None => self.load_alone(local, subject).await?,
                }
                taken += 1;
                if self.bytes >= limit {
                    return Ok(taken);
                }
            }
        }
        Ok(taken)
    }

    /// A row that is not among those loaded has been dropped by retention, or has just been taken.
    fn take(&mut self, subject: &Subject, loaded: &mut Loaded) {
        match subject {
            Subject::Reading(seq) => {
                let Some(reading) = loaded.readings.remove(seq) else { return };
                // Frames travel in hex.
                self.bytes += ROW_BYTES + 2 * reading.detail_bytes();
                if !self.meters.contains(&reading.meter) {
                    self.meters.insert(reading.meter.clone());
                    self.bytes += METER_BYTES;
                }
                self.items.push(Item::Reading(*seq, Box::new(reading)));
            }
            Subject::Event(seq) => {
                let Some(event) = loaded.events.remove(seq) else { return };
                self.bytes += ROW_BYTES + event.row.detail.len();
                self.items.push(Item::Event(event));
            }
            Subject::Void(void) => {
                self.bytes += ROW_BYTES + METER_BYTES;
                self.items.push(Item::Void(void.clone()));
            }
            Subject::Move(seq) => {
                let Some(stored) = loaded.moves.remove(seq) else { return };
                self.bytes += ROW_BYTES + 2 * METER_BYTES;
                self.items.push(Item::Move(stored));
            }
            Subject::Listing => self.calls_for_listing = true,
        }
    }

    async fn load_alone(&mut self, local: &mut Connection, subject: &Subject) -> Result<()> {
        let mut loaded = match Loaded::of(local, std::slice::from_ref(subject)).await {
            Ok(loaded) => loaded,
            Err(error) if error.is_unreadable() => {
                self.unreadable.push(HeldBack { subject: subject.clone(), reason: damage_reason(&error) });
                Loaded::without_frames(local, subject).await?
            }
            Err(error) => return Err(error),
        };
        self.take(subject, &mut loaded);
        Ok(())
    }
}

impl Loaded {
    async fn of(local: &mut Connection, subjects: &[Subject]) -> Result<Self> {
        let mut readings = Vec::new();
        let mut events = Vec::new();
        let mut loaded = Self::default();
        for subject in subjects {
            match subject {
                Subject::Reading(seq) => readings.push(*seq),
                Subject::Event(seq) => events.push(*seq),
                Subject::Move(seq) => _ = loaded.moves.insert(*seq, moves::get(local, *seq).await?),
                Subject::Void(_) | Subject::Listing => {}
            }
        }
        if !readings.is_empty() {
            loaded.readings.extend(pending::load(local, &readings).await?);
        }
        if !events.is_empty() {
            loaded.events.extend(events::load(local, &events).await?.into_iter().map(|event| (event.seq, event)));
        }
        Ok(loaded)
    }

    /// A reading whose frames and values are lost is still worth delivering.
    async fn without_frames(local: &mut Connection, subject: &Subject) -> Result<Self> {
        let Subject::Reading(seq) = subject else { return Ok(Self::default()) };
        match pending::load_bare(local, &[*seq]).await {
            Ok(reading) => Ok(Self { readings: reading.into_iter().collect(), ..Self::default() }),
            Err(error) if error.is_unreadable() => Ok(Self::default()),
            Err(error) => Err(error),
        }
    }
}

pub fn damage_reason(error: &Error) -> String {
    format!("the local database is damaged: {error}")
}

/// The `seq`s that follow `cursor` in a table, up to `end` but no more than a batch can take.
async fn following(local: &mut Connection, table: &str, cursor: i64, end: i64) -> Result<Range<i64>> {
    let mut first = cursor + 1;
    if first <= end {
        // Retention leaves long runs of unused numbers, which a refill must skip. On a damaged page none can be found.
        match local.fetch_one::<Option<i64>>(&format!("SELECT min(seq) FROM {table} WHERE seq > $1"), &[&cursor]).await
        {
            Ok(found) => first = found.unwrap_or(first),
            Err(error) if error.is_damage() => {}
            Err(error) => return Err(error),
        }
    }
    Ok(first..(end + 1).clamp(first, first + MOST_ROWS))
}
