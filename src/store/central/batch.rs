//! Loading the next batch of what Postgres lacks from the local database.

use crate::store::db::connection::{Connection, Sql};
use crate::store::db::error::Result;
use crate::store::json::void::Void;
use crate::store::rows::events::{self, StoredEvent};
use crate::store::rows::ids::{EventSeq, ReadingSeq};
use crate::store::rows::outbox::{self, Cursor, OutboxSeq, Subject};
use crate::store::rows::pending::{self, PendingReading};

pub enum Item {
    Reading(ReadingSeq, Box<PendingReading>),
    Event(StoredEvent),
    Void(Void),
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
    /// Rows on damaged pages of the local database.
    pub unreadable: Vec<HeldBack>,
    /// It is time to offer the list of meters again.
    pub calls_for_listing: bool,
}

impl Item {
    pub fn held_back(&self, reason: String) -> HeldBack {
        let subject = match self {
            Self::Reading(seq, _) => Subject::Reading(*seq),
            Self::Event(event) => Subject::Event(event.seq),
            Self::Void(void) => Subject::Void(void.clone()),
        };
        HeldBack { subject, reason }
    }
}

impl Batch {
    /// The batch that follows `cursor`, which may be empty. The outbox goes first: a void must make way for the reading
    /// that replaces it.
    pub async fn load(local: &mut Connection, cursor: Cursor, most_rows: i64) -> Result<Self> {
        let mut batch = Self { cursor, ..Self::default() };
        // Read before the outbox, so that nothing newer than the outbox's last entry gets ahead of it.
        let end = outbox::end(local).await?;
        let mut readings = Vec::new();
        let mut events = Vec::new();
        for entry in outbox::due(local, cursor, most_rows).await? {
            batch.entries.push(entry.seq);
            match entry.subject {
                Subject::Reading(seq) => readings.push(seq),
                Subject::Event(seq) => events.push(seq),
                Subject::Void(void) => batch.items.push(Item::Void(void)),
                Subject::Listing => batch.calls_for_listing = true,
            }
        }
        if batch.entries.is_empty() {
            let seqs = following(local, "meterd_reading", cursor.readings.0, end.readings.0, most_rows).await?;
            readings = seqs.map(ReadingSeq).collect();
            let seqs = following(local, "meterd_event", cursor.events.0, end.events.0, most_rows).await?;
            events = seqs.map(EventSeq).collect();
            batch.cursor.readings = readings.last().copied().unwrap_or(cursor.readings);
            batch.cursor.events = events.last().copied().unwrap_or(cursor.events);
        }
        batch.add_readings(local, &readings).await?;
        batch.add_events(local, &events).await?;
        Ok(batch)
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.entries.is_empty() && self.unreadable.is_empty()
    }

    /// If a page is damaged, it goes row by row, so that the page holds up only what is on it.
    async fn add_readings(&mut self, local: &mut Connection, seqs: &[ReadingSeq]) -> Result<()> {
        let item = |(seq, reading)| Item::Reading(seq, Box::new(reading));
        if seqs.is_empty() {
            return Ok(());
        }
        if let Ok(readings) = unless_damaged(pending::load(local, seqs).await)? {
            self.items.extend(readings.into_iter().map(item));
            return Ok(());
        }
        for &seq in seqs {
            match unless_damaged(pending::load(local, &[seq]).await)? {
                Ok(reading) => self.items.extend(reading.into_iter().map(item)),
                Err(reason) => {
                    self.unreadable.push(HeldBack { subject: Subject::Reading(seq), reason });
                    // If only its frames are lost, the reading goes without them.
                    if let Ok(reading) = unless_damaged(pending::load_bare(local, &[seq]).await)? {
                        self.items.extend(reading.into_iter().map(item));
                    }
                }
            }
        }
        Ok(())
    }

    async fn add_events(&mut self, local: &mut Connection, seqs: &[EventSeq]) -> Result<()> {
        if seqs.is_empty() {
            return Ok(());
        }
        if let Ok(events) = unless_damaged(events::load(local, seqs).await)? {
            self.items.extend(events.into_iter().map(Item::Event));
            return Ok(());
        }
        for &seq in seqs {
            match unless_damaged(events::load(local, &[seq]).await)? {
                Ok(event) => self.items.extend(event.into_iter().map(Item::Event)),
                Err(reason) => self.unreadable.push(HeldBack { subject: Subject::Event(seq), reason }),
            }
        }
        Ok(())
    }
}

/// Tells damage, which becomes a reason to hold a row back, from any other error.
fn unless_damaged<T>(loaded: Result<T>) -> Result<std::result::Result<T, String>> {
    match loaded {
        Ok(rows) => Ok(Ok(rows)),
        Err(error) if error.is_damage() => Ok(Err(format!("the local database is damaged: {error}"))),
        Err(error) => Err(error),
    }
}

/// The `seq`s of up to `most` rows after `cursor`.
async fn following(
    local: &mut Connection,
    table: &str,
    cursor: i64,
    end: i64,
    most: i64,
) -> Result<std::ops::Range<i64>> {
    if cursor >= end {
        return Ok(0..0);
    }
    // Retention leaves long runs of unused numbers, which a refill must skip. On a damaged page none can be found.
    let first = local.fetch_one(&format!("SELECT min(seq) FROM {table} WHERE seq > $1"), &[&cursor]).await;
    let first: i64 = unless_damaged(first)?.ok().flatten().unwrap_or(cursor + 1);
    Ok(first..(end + 1).min(first + most))
}
