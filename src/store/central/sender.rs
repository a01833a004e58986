//! One connection's delivery from the local database to Postgres.

use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::batch::{Batch, HeldBack};
use super::batch_size::BatchSize;
use super::carry_over;
use super::concentrator::Concentrator;
use super::items;
use super::receipts::{DeliveryRun, Process};
use super::site as central_site;
use crate::inventory::Postgres;
use crate::store::db::connection::Connection;
use crate::store::db::error::Result;
use crate::store::db::postgres;
use crate::store::local::database::LocalDb;
use crate::store::rows::{outbox, sites, state};

/// A batch of so many rows is part of a backlog, so the next is loaded while Postgres takes it.
const LOAD_AHEAD_FROM: usize = 500;
/// How often Postgres hears from a daemon that has nothing to deliver.
const HEARTBEAT: Duration = Duration::from_secs(20);

pub struct Sender {
    pub central: Connection,
    run: DeliveryRun,
    next_batch: Option<Batch>,
    pub batch_size: BatchSize,
    /// The version of the list of meters that Postgres has from this connection; 0 before the first.
    sent_listing: i64,
    last_contact: Option<Instant>,
    has_offered_books: bool,
    /// Who else has lately delivered under the site's name.
    pub other_sender: Option<Process>,
}

/// What Postgres has made of a batch.
struct Received {
    held_back: Vec<HeldBack>,
    other_sender: Option<Process>,
}

impl Sender {
    pub async fn connect(server: &Postgres, local: &mut LocalDb, process: Process) -> Result<Self> {
        let mut central = postgres::connect_to_write(server).await?;
        let may_change_zone = state::read(&mut local.db).await?.may_rezone_central;
        central_site::register(&mut central, &local.site, may_change_zone).await?;
        if may_change_zone {
            state::set_may_rezone_central(&mut local.db, false).await?;
        }
        let run = DeliveryRun::begin(&mut local.db, &mut central, &local.site.name, process).await?;
        Ok(Self {
            central,
            run,
            next_batch: None,
            batch_size: BatchSize::FIRST,
            sent_listing: 0,
            last_contact: None,
            has_offered_books: false,
            other_sender: None,
        })
    }

    /// Delivers one batch; false if there was nothing to deliver.
    pub async fn deliver(&mut self, local: &mut LocalDb) -> Result<bool> {
        self.deliver_listing(local).await?;
        let batch = match self.next_batch.take() {
            Some(batch) => batch,
            None => {
                let cursor = outbox::cursor(&mut local.db).await?;
                Batch::load(&mut local.db, cursor, self.batch_size).await?
            }
        };
        if batch.is_empty() {
            self.offer_books(local).await?;
            self.send_heartbeat().await?;
            return Ok(false);
        }

        let concentrator = Concentrator { site: &local.site.name, local: Mutex::new(&mut local.db) };
        let load_next = async {
            // Outbox entries stay there until this batch is noted, and would be loaded again.
            if batch.items.len() < LOAD_AHEAD_FROM || !batch.entries.is_empty() {
                return None;
            }
            // If this fails, the next batch is loaded in the usual way, which reports the error.
            let next = Batch::load(*concentrator.local.lock().await, batch.cursor, self.batch_size).await;
            next.ok().filter(|next| !next.is_empty())
        };
        let began = Instant::now();
        let (received, next_batch) = tokio::join!(send(&mut self.central, &self.run, &concentrator, &batch), load_next);
        let received = received?;
        self.batch_size = self.batch_size.after(batch.bytes, began.elapsed());
        self.next_batch = next_batch;
        self.note_contact(received.other_sender);
        if batch.calls_for_listing {
            self.sent_listing = 0;
        }
        self.note_delivered(local, &batch, &received.held_back).await?;
        Ok(true)
    }

    pub async fn close(self) -> Result<()> {
        self.central.close().await
    }

    async fn note_delivered(&mut self, local: &mut LocalDb, batch: &Batch, rejected: &[HeldBack]) -> Result<()> {
        if let Some(HeldBack { reason, .. }) = rejected.first() {
            tracing::error!(
                "Postgres rejected {} rows, which are kept and will be offered again: {reason}",
                rejected.len()
            );
        }
        if let Some(HeldBack { reason, .. }) = batch.unreadable.first() {
            tracing::error!("{} rows cannot be delivered whole, as {reason}", batch.unreadable.len());
        }
        let mut tx = local.db.begin(&local.site.name).await?;
        outbox::remove(&mut tx, &batch.entries).await?;
        for HeldBack { subject, reason } in rejected.iter().chain(&batch.unreadable) {
            outbox::hold_back(&mut tx, subject, reason).await?;
        }
        self.run.note_batch_locally(&mut tx, batch.cursor).await?;
        tx.commit().await
    }

    /// After the readings, which the decisions are about. A failure that is not the link's must not stop deliveries.
    async fn offer_books(&mut self, local: &mut LocalDb) -> Result<()> {
        if std::mem::replace(&mut self.has_offered_books, true) {
            return Ok(());
        }
        match carry_over::books(local, &mut self.central).await {
            Err(error) if error.is_rejected_row() || error.is_lack_of_rights() || error.is_unreadable() => {
                tracing::error!("local decisions and statements have not reached Postgres, and are kept: {error}");
                Ok(())
            }
            other => other,
        }
    }

    async fn send_heartbeat(&mut self) -> Result<()> {
        if self.last_contact.is_none_or(|last| last.elapsed() >= HEARTBEAT) {
            let other_sender = self.run.note_alive(&mut self.central).await?;
            self.note_contact(other_sender);
        }
        Ok(())
    }

    fn note_contact(&mut self, other_sender: Option<Process>) {
        self.last_contact = Some(Instant::now());
        // The sender that has left has put its own list of meters in the place of ours.
        if self.other_sender.is_some() && other_sender.is_none() {
            self.sent_listing = 0;
        }
        self.other_sender = other_sender;
    }

    async fn deliver_listing(&mut self, LocalDb { db, site, .. }: &mut LocalDb) -> Result<()> {
        let version = state::read(db).await?.listing_version;
        if version == self.sent_listing {
            return Ok(());
        }
        let offset = sites::get(db, &site.name).await?.utc_offset;
        let rejections = match central_site::list_meters(&mut self.central, db, &site.name, offset).await {
            Err(error) if error.is_rejected_row() => vec![error.to_string()],
            other => other?,
        };
        if let Some(reason) = rejections.first() {
            tracing::error!(
                "Postgres rejected {} of the list of meters, to be offered again: {reason}",
                rejections.len()
            );
        }
        let mut tx = db.begin(&site.name).await?;
        outbox::hold_back_listing(&mut tx, &rejections).await?;
        tx.commit().await?;
        self.sent_listing = version;
        Ok(())
    }
}

/// Commits the batch and its receipt in Postgres, in one transaction unless a row is rejected.
async fn send(
    central: &mut Connection,
    run: &DeliveryRun,
    concentrator: &Concentrator<'_>,
    batch: &Batch,
) -> Result<Received> {
    let whole: Result<Received> = async {
        let mut tx = central.begin(concentrator.site).await?;
        let held_back = items::write(&mut tx, concentrator, &batch.items).await?;
        let other_sender = run.note_batch_in_central(&mut tx, batch.cursor).await?;
        tx.commit().await?;
        Ok(Received { held_back, other_sender })
    }
    .await;
    match whole {
        Err(error) if error.is_rejected_row() => {
            let held_back = items::write_around_rejections(central, concentrator, &batch.items).await?;
            let other_sender = run.note_batch_in_central(central, batch.cursor).await?;
            Ok(Received { held_back, other_sender })
        }
        other => other,
    }
}
