//! When to deliver: for a daemon all the time, through any outage; for a command once, before it exits.

use std::fs::File;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::receipts::Process;
use super::sender::Sender;
use super::status::StatusSender;
use crate::inventory::Postgres;
use crate::language::Bilingual;
use crate::reading::Event;
use crate::store::db::error::{Error, Result};
use crate::store::db::locks::{Role, try_lock};
use crate::store::health::StoreHealth;
use crate::store::local::database::LocalDb;
use crate::store::rows::{events, outbox};

/// How often the local database is checked for something new, which a command may have put there too.
const CHECK_EVERY: Duration = Duration::from_secs(1);
/// So that a round goes in a few batches: each costs the server as much as dozens of readings.
const PAUSE_AFTER_DELIVERY: Duration = Duration::from_secs(4);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(15);
/// A delivery that takes this long is reported, and still waited for: the uplink may only be slow.
const REPORT_SLOW_AFTER: Duration = Duration::from_secs(30);
/// How long a command waits for a running daemon's forwarder to get any further.
const DAEMON_TIMEOUT: Duration = Duration::from_secs(8);

pub struct Forwarder<'a> {
    server: &'a Postgres,
    local: &'a mut LocalDb,
    health: &'a StoreHealth,
    /// None while a command is delivering.
    lock: Option<File>,
    sender: Option<Sender>,
    status: StatusSender,
}

impl<'a> Forwarder<'a> {
    pub fn new(server: &'a Postgres, local: &'a mut LocalDb, health: &'a StoreHealth) -> Self {
        Self { server, local, health, lock: None, sender: None, status: StatusSender::default() }
    }

    /// Delivers until `stop` turns true, and then until nothing is left or a delivery fails.
    pub async fn run(mut self, mut stop: watch::Receiver<bool>) {
        let mut pause = CHECK_EVERY;
        let mut has_delivered = false;
        loop {
            let is_stopping = *stop.borrow() || stop.has_changed().is_err();
            pause = match self.deliver_and_report().await {
                Ok(true) => {
                    has_delivered = true;
                    continue;
                }
                _ if is_stopping => break,
                Ok(false) if std::mem::take(&mut has_delivered) => PAUSE_AFTER_DELIVERY,
                Ok(false) => CHECK_EVERY,
                Err(_) => (pause * 2).min(LONGEST_BACK_OFF),
            };
            // Pauses vary, so that many sites do not return to a server all at once.
            let uneven = pause.mul_f64(0.5 + fastrand::f64() / 2.0);
            tokio::select! { () = sleep(uneven) => {}, _ = stop.changed() => {} }
        }
        if let Some(sender) = self.sender {
            // What was delivered is committed, however the connection ends.
            let _ = sender.close().await;
        }
    }

    async fn deliver_and_report(&mut self) -> Result<bool> {
        let Self { server, health, .. } = *self;
        let mut delivery = Box::pin(self.deliver());
        let delivered = loop {
            match timeout(REPORT_SLOW_AFTER, &mut delivery).await {
                Ok(delivered) => break delivered.map_err(|error| error.at_server(server)),
                Err(_) => {
                    let slow =
                        Bilingual::worded(|t| t.explained(format!("{server}: it is slow to answer"), "服务器响应缓慢"));
                    health.set_central_fault(Some(slow));
                }
            }
        };
        drop(delivery);
        health.set_central_fault(delivered.as_ref().err().map(Error::bilingual));
        if delivered.is_err() {
            self.sender = None;
            self.status.send_alone(server, &self.local.site.name, health).await;
        }
        health.count_undelivered(&mut self.local.db).await;
        if let Some(sender) = &self.sender {
            self.report_site_conflict(sender.other_sender == Some(Process::Daemon)).await;
        }
        delivered
    }

    /// Delivers one batch, connecting first where that is needed; false if there was nothing to do.
    async fn deliver(&mut self) -> Result<bool> {
        if self.lock.is_none() {
            self.lock = try_lock(&self.local.path, Role::Forwarder)?;
        }
        if self.lock.is_none() {
            return Ok(false);
        }
        let sender = match &mut self.sender {
            Some(sender) => sender,
            None => {
                let sender = Sender::connect(self.server, self.local, Process::Daemon).await?;
                self.status.retry_now();
                self.sender.insert(sender)
            }
        };
        // This comes first, or a new site's meters would be judged by their readings, and all be silent.
        self.status.send(&mut sender.central, &self.local.site.name, self.health).await?;
        sender.deliver(self.local).await
    }

    async fn report_site_conflict(&mut self, has_conflict: bool) {
        if has_conflict && self.health.site_conflict.get() == 0 {
            let detail = "another live concentrator delivers under this site's name; give each a site of its own";
            tracing::error!("{detail}");
            let event =
                Event { meter: None, at: Timestamp::now(), kind: "site-conflict".into(), detail: detail.into() };
            // The metric and the log have it even if the database is locked.
            let _ = events::insert_one(&mut self.local.db, &self.local.site.name, event).await;
        }
        self.health.site_conflict.set(has_conflict.into());
    }
}

/// Delivers all that waits, or lets a running daemon do so. The error says why something has to go on waiting.
pub async fn deliver_now(server: &Postgres, local: &mut LocalDb) -> Result<()> {
    if let Some(_lock) = try_lock(&local.path, Role::Forwarder)? {
        let mut sender = Sender::connect(server, local, Process::Command).await?;
        while sender.deliver(local).await? {}
        sender.close().await?;
    } else {
        wait_for_daemon(local).await?;
    }
    match outbox::last_rejection(&mut local.db).await? {
        Some(reason) => Err(Error::RowsHeldBack(reason)),
        None => Ok(()),
    }
}

/// The daemon goes on polling, so only what is stored now is waited for.
async fn wait_for_daemon(local: &mut LocalDb) -> Result<()> {
    let end = outbox::end(&mut local.db).await?;
    let mut last_seen = None;
    let mut last_progress = Instant::now();
    loop {
        let cursor = outbox::cursor(&mut local.db).await?;
        let corrections = outbox::backlog(&mut local.db).await?.corrections;
        if cursor.readings >= end.readings && cursor.events >= end.events && corrections == 0 {
            return Ok(());
        }
        if last_seen != Some((cursor, corrections)) {
            last_seen = Some((cursor, corrections));
            last_progress = Instant::now();
        } else if last_progress.elapsed() > DAEMON_TIMEOUT {
            return Err(Error::DaemonNotDelivering);
        }
        sleep(Duration::from_millis(100)).await;
    }
}
