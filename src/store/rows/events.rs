//! `meterd_event`.

use std::collections::HashSet;

use super::ids::{EventSeq, GlobalId};
use super::time::UnixMs;
use crate::reading::Event;
use crate::store::db::columns::{column_names, select_list};
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;

record! {
    #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    pub struct EventRow {
        pub id: GlobalId,
        pub meter: Option<String>,
        pub at_ms: UnixMs,
        pub kind: String,
        pub detail: String,
    }
}

record! {
    pub struct StoredEvent {
        pub seq: EventSeq,
        pub row: EventRow,
    }
}

impl From<Event> for EventRow {
    fn from(event: Event) -> Self {
        // Postgres cannot hold a NUL.
        let detail = event.detail.replace('\0', "\u{fffd}");
        Self { id: GlobalId::generate(), meter: event.meter, at_ms: event.at.into(), kind: event.kind, detail }
    }
}

/// A meter's log is fetched again and again, so an event that is stored already, to the millisecond, is skipped.
pub async fn insert(db: &mut impl Sql, site: &str, events: impl IntoIterator<Item = &EventRow>) -> Result<()> {
    let mut seen = HashSet::new();
    let mut events: Vec<&EventRow> = events.into_iter().collect();
    events.retain(|&event| seen.insert((&event.meter, event.at_ms, &event.kind, &event.detail)));
    if events.is_empty() {
        return Ok(());
    }
    let input = Input::of(events);
    let names = column_names::<EventRow>();
    let sql = format!(
        "INSERT INTO meterd_event (site, {names}) SELECT $2, {names} FROM {input}
         WHERE NOT EXISTS (SELECT 1 FROM meterd_event e
                           WHERE e.meter = input.meter AND e.kind = input.kind AND e.site = $2
                             AND e.at_ms = input.at_ms AND e.detail = input.detail)
         ON CONFLICT (id) DO NOTHING"
    );
    db.execute(&sql, &[&input, &site]).await?;
    Ok(())
}

pub async fn insert_one(db: &mut impl Sql, site: &str, event: Event) -> Result<()> {
    insert(db, site, [&event.into()]).await
}

/// Those among these events that the database still has, in their order of arrival.
pub async fn load(db: &mut impl Sql, seqs: &[EventSeq]) -> Result<Vec<StoredEvent>> {
    let input = Input::of(seqs);
    let columns = select_list::<StoredEvent>("e");
    let sql = format!("SELECT {columns} FROM meterd_event e WHERE e.seq IN (SELECT value FROM {input}) ORDER BY e.seq");
    db.fetch_all(&sql, &[&input]).await
}

/// Those among these ids that the database has no event for.
pub async fn lacking(db: &mut impl Sql, ids: &[GlobalId]) -> Result<Vec<GlobalId>> {
    let input = Input::of(ids);
    let sql =
        format!("SELECT value FROM {input} WHERE NOT EXISTS (SELECT 1 FROM meterd_event e WHERE e.id = input.value)");
    db.fetch_all(&sql, &[&input]).await
}

/// A meter's newest events, the newest first.
pub async fn newest(db: &mut impl Sql, site: &str, meter: &str, limit: i64) -> Result<Vec<Event>> {
    let sql = format!(
        "SELECT {} FROM meterd_event e WHERE e.meter = $1 AND e.site = $2 ORDER BY e.at_ms DESC, e.seq DESC LIMIT $3",
        select_list::<EventRow>("e")
    );
    let event =
        |EventRow { meter, at_ms, kind, detail, .. }| Ok(Event { meter, at: at_ms.to_timestamp()?, kind, detail });
    db.fetch_all(&sql, &[&meter, &site, &limit]).await?.into_iter().map(event).collect()
}
