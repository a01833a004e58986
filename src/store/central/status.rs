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

#[derive(Default)]
pub struct StatusSender {
    writer: StatusWriter,
    failed_at: Option<Instant>,
}

impl StatusSender {
    /// Sends the newest report, if that is due. It fails only if the connection does: a report that the server refuses
    /// must not stop deliveries.
    pub async fn send(&mut self, central: &mut Connection, site: &str, health: &StoreHealth) -> Result<()> {
        let Some(report) = self.due_report(health) else { return Ok(()) };
        let sent = self.writer.write(central, site, report, health.overdue_backlog()).await;
        let had_failed = self.failed_at.is_some();
        self.note(&sent);
        match sent {
            Err(error) if error.is_lack_of_rights() || error.is_rejected_row() => {
                if !had_failed {
                    tracing::warn!("Postgres does not take this site's findings: {error}");
                }
                Ok(())
            }
            other => other,
        }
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
        let report = health.status_reports.borrow().clone();
        (may_try && self.writer.is_due(&report)).then_some(report)
    }

    fn note(&mut self, sent: &Result<()>) {
        self.failed_at = sent.is_err().then(Instant::now);
    }
}
