//! `meterd_intent`: commands for meters, from just before they are sent until their outcome is known.
//!
//! The local view `events` shows an intent as an event. The outcome then takes its place, so each command is one event,
//! and none is without a record wherever its sender is cut off.

use super::events::{self, EventRow};
use crate::reading::{CommandId, CommandStep};
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;

column_type!(CommandId, Integer, encode: |id| Param::Integer(id.0), decode: |number: i64| Ok(Self(number)));

record! {
    struct IntentRow {
        command: CommandId,
        event: EventRow,
    }
}

pub async fn record(tx: &mut Transaction<'_>, site: &str, step: &CommandStep<EventRow>) -> Result<()> {
    match step {
        CommandStep::Intended(command, event) => {
            let input = Input::of([IntentRow { command: *command, event: event.clone() }]);
            tx.execute(&input.upsert_into("meterd_intent", &["command"]), &[&input]).await?;
        }
        CommandStep::Ended(command, outcome) => {
            tx.execute("DELETE FROM meterd_intent WHERE command = $1", &[command]).await?;
            events::insert(tx, site, outcome).await?;
        }
    }
    Ok(())
}

pub async fn is_any_open(local: &mut impl Sql) -> Result<bool> {
    local.fetch_one("SELECT count(*) FROM meterd_intent", &[]).await
}

/// Turns the intents whose outcome has not come into events, which are delivered like any other.
pub async fn close_all(tx: &mut Transaction<'_>, site: &str) -> Result<()> {
    let sql = format!("SELECT {} FROM meterd_intent i ORDER BY i.at_ms", select_list::<EventRow>("i"));
    let open: Vec<EventRow> = tx.fetch_all(&sql, &[]).await?;
    events::insert(tx, site, &open).await?;
    tx.execute("DELETE FROM meterd_intent", &[]).await?;
    Ok(())
}
