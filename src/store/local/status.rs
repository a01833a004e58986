//! Keeping the daemon's status report in its own database, for the views `sites` and `findings`.

use std::convert::Infallible;
use std::sync::Arc;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::inventory::Storage;
use crate::store::db::error::Result;
use crate::store::db::sqlite;
use crate::store::rows::status::{REPEAT_EVERY, StatusReport, StatusWriter};

/// `backlog` gives the present one.
pub async fn keep_writing(
    storage: &Storage,
    site: &str,
    mut reports: watch::Receiver<Arc<StatusReport>>,
    backlog: impl Fn() -> i64,
) -> Infallible {
    let mut writer = StatusWriter::default();
    loop {
        let report = reports.borrow_and_update().clone();
        let written = write(&mut writer, storage, site, report, backlog()).await;
        // A longer commit interval is there to spare the disk.
        sleep(storage.commit_interval).await;
        let pause = match written {
            Ok(()) => REPEAT_EVERY,
            Err(error) => {
                // The writer of readings reports a failing database.
                tracing::debug!("the findings could not be stored: {error}");
                REPEAT_EVERY / 10
            }
        };
        let _ = timeout(pause.saturating_sub(storage.commit_interval), reports.changed()).await;
    }
}

/// The connection is not kept, since its cache would hold memory all day.
async fn write(
    writer: &mut StatusWriter,
    storage: &Storage,
    site: &str,
    report: Arc<StatusReport>,
    backlog: i64,
) -> Result<()> {
    let mut db = sqlite::connect_to_existing(&storage.local).await?;
    writer.write(&mut db, site, report, backlog).await?;
    db.close().await
}
