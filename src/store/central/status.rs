//! Telling Postgres how the site is doing.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::inventory::Postgres;
use crate::store::db::connection::Connection;
use crate::store::db::error::Result;
use crate::store::db::postgres;
use crate::store::health::StoreHealth;
use crate::store::rows::status::{StatusReport, StatusWriter};

const RETRY_AFTER: Duration = Duration::from_secs(60);

/// No failure here may stop a delivery, so none is passed on.
#[derive(Default)]
pub struct StatusSender {
    writer: StatusWriter,
    failed_at: Option<Instant>,
}

impl StatusSender {
    /// Sends the newest report, if that is due. Returns false if the connection must not be used any more.
    pub async fn send(&mut self, central: &mut Connection, site: &str, health: &StoreHealth) -> bool {
        let Some(report) = self.due_report(health) else { return true };
        let sent = self.writer.write(central, site, report, health.overdue_backlog()).await;
        // An error from the server shows that the connection works.
        let is_sound = sent.as_ref().err().is_none_or(|error| error.postgres_code().is_some());
        if let (Err(error), true, None) = (&sent, is_sound, self.failed_at) {
            tracing::warn!("Postgres does not take this site's findings: {error}");
        }
        self.note(&sent);
        is_sound
    }

    /// For when nothing can be delivered. The cause may be the local database, and then Postgres should hear of it.
    pub async fn send_alone(&mut self, server: &Postgres, site: &str, health: &StoreHealth) {
        let Some(report) = self.due_report(health) else { return };
        let sent = async {
            let mut central = postgres::connect_to_write(server).await?;
            self.writer.write(&mut central, site, report, health.overdue_backlog()).await?;
            central.close().await
        };
        let sent = sent.await;
        self.note(&sent);
    }

    /// A new connection has been made, so what failed before is worth another try.
    pub fn retry_now(&mut self) {
        self.failed_at = None;
    }

    fn due_report(&self, health: &StoreHealth) -> Option<Arc<StatusReport>> {
        let may_try = self.failed_at.is_none_or(|at| at.elapsed() >= RETRY_AFTER);
        health.status_reports.borrow().clone().filter(|report| may_try && self.writer.is_due(report))
    }

    fn note(&mut self, sent: &Result<()>) {
        self.failed_at = sent.is_err().then(Instant::now);
    }
}
