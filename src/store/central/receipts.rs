//! `meterd_run`: how the two databases know that they are in step.
//!
//! Each connection to Postgres is a *run* with an id of its own, and both databases keep a receipt of how far it
//! got. Either may be restored from a backup, and a concentrator may be cloned. The newest run that both remember
//! says where delivery goes on.

use super::carry_over;
use crate::store::db::columns::{column_names, select_list};
use crate::store::db::connection::{Connection, NOW_MS, Sql, Transaction};
use crate::store::db::error::{Error, Result};
use crate::store::db::input::Input;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::outbox::{self, Cursor};

/// A run that has not been heard of for this long has ended.
const ALIVE_MS: i64 = 120_000;
/// Older receipts would only shorten a refill from a very old backup.
const MOST_RECEIPTS: i64 = 1000;

/// What kind of process delivers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Process {
    Command,
    Daemon,
}

record! {
    #[derive(Clone)]
    struct Receipt {
        id: GlobalId,
        /// How many batches the run has delivered.
        parcels: i64,
        cursor: Cursor,
    }
}

/// Where delivery goes on.
struct Resumption {
    cursor: Cursor,
    /// Postgres has lost some of what was delivered to it.
    needs_refill: bool,
}

pub struct DeliveryRun(Receipt);

impl DeliveryRun {
    /// If Postgres has lost something, the cursor goes back and the corrections are queued again.
    pub async fn begin(local: &mut Connection, central: &mut Connection, site: &str, process: Process) -> Result<Self> {
        let Resumption { cursor, needs_refill } = compare_receipts(local, central, site).await?;
        let receipt = Receipt { id: GlobalId::generate(), parcels: 0, cursor };
        let input = Input::of([&receipt]);
        let names = column_names::<Receipt>();

        let sql = format!(
            "INSERT INTO meterd_run ({names}, site, is_daemon, began_ms, seen_ms)
             SELECT {names}, $2, $3, {NOW_MS}, {NOW_MS} FROM {input}"
        );
        central.execute(&sql, &[&input, &site, &(process == Process::Daemon)]).await?;
        let sql = "DELETE FROM meterd_run WHERE id IN (SELECT id FROM meterd_run WHERE site = $1 ORDER BY seen_ms DESC OFFSET $2)";
        central.execute(sql, &[&site, &MOST_RECEIPTS]).await?;

        let mut tx = local.begin(site).await?;
        outbox::set_cursor(&mut tx, cursor).await?;
        if needs_refill {
            outbox::repeat_corrections(&mut tx, cursor).await?;
            carry_over::repeat(&mut tx).await?;
        }
        outbox::retry_now(&mut tx).await?;
        tx.execute(&input.insert_into("meterd_run"), &[&input]).await?;
        tx.execute("DELETE FROM meterd_run WHERE seq <= (SELECT max(seq) FROM meterd_run) - $1", &[&MOST_RECEIPTS])
            .await?;
        tx.commit().await?;
        if needs_refill {
            tracing::warn!("Postgres lacks some of what was delivered to it; refilling it from the local database");
        }
        Ok(Self(receipt))
    }

    /// Notes in Postgres that the run is alive. Returns who else has lately delivered under the site's name.
    pub async fn note_alive(&self, central: &mut Connection) -> Result<Option<Process>> {
        self.update_in_central(central, &self.0).await
    }

    /// As [`Self::note_alive`], and notes one more batch, which ends at `cursor`.
    pub async fn note_batch_in_central(&self, central: &mut impl Sql, cursor: Cursor) -> Result<Option<Process>> {
        self.update_in_central(central, &self.after_batch(cursor)).await
    }

    /// Notes in the local database a batch that Postgres has committed.
    pub async fn note_batch_locally(&mut self, tx: &mut Transaction<'_>, cursor: Cursor) -> Result<()> {
        self.0 = self.after_batch(cursor);
        let input = Input::of([&self.0]);
        tx.execute(&input.update("meterd_run", "id"), &[&input]).await?;
        outbox::set_cursor(tx, cursor).await
    }

    fn after_batch(&self, cursor: Cursor) -> Receipt {
        Receipt { id: self.0.id.clone(), parcels: self.0.parcels + 1, cursor }
    }

    /// Fails if Postgres does not have the run's present receipt.
    async fn update_in_central(&self, central: &mut impl Sql, new: &Receipt) -> Result<Option<Process>> {
        let input = Input::of([new]);
        let sql = format!(
            "UPDATE meterd_run own SET {}, seen_ms = {NOW_MS} FROM {input} WHERE own.id = input.id AND own.parcels = $2
             RETURNING (SELECT max(other.is_daemon) FROM meterd_run other
                        WHERE other.site = own.site AND other.id <> own.id
                          AND other.seen_ms > own.began_ms AND other.seen_ms > own.seen_ms - {ALIVE_MS})",
            input.assignments("input", &["id"])
        );
        let updated = central.fetch_optional(&sql, &[&input, &self.0.parcels]).await?;
        let other_is_daemon: Option<bool> = updated.ok_or(Error::DeliveryLost)?;
        Ok(other_is_daemon.map(|is_daemon| if is_daemon { Process::Daemon } else { Process::Command }))
    }
}

async fn compare_receipts(local: &mut Connection, central: &mut Connection, site: &str) -> Result<Resumption> {
    let columns = select_list::<Receipt>("r");
    let ours: Vec<Receipt> =
        local.fetch_all(&format!("SELECT {columns} FROM meterd_run r ORDER BY r.seq DESC"), &[]).await?;
    let input = Input::of(ours.iter().map(|receipt| &receipt.id));
    let sql = format!("SELECT {columns} FROM {input} CROSS JOIN meterd_run r WHERE r.id = input.value AND r.site = $2");
    let theirs: Vec<Receipt> = central.fetch_all(&sql, &[&input, &site]).await?;
    for (newer_runs, own) in ours.iter().enumerate() {
        let Some(their) = theirs.iter().find(|their| their.id == own.id) else { continue };
        let readings = own.cursor.readings.min(their.cursor.readings);
        let events = own.cursor.events.min(their.cursor.events);
        let needs_refill = newer_runs > 0 || their.parcels < own.parcels;
        return Ok(Resumption { cursor: Cursor { readings, events }, needs_refill });
    }
    Ok(Resumption { cursor: Cursor::default(), needs_refill: !ours.is_empty() })
}
