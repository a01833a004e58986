//! Judging at the end of a command. Its work is committed by then, so a failure here is only a warning.

use std::collections::BTreeSet;

use super::due::Search;
use super::judge;
use crate::inventory::Postgres;
use crate::store::db::connection::Connection;
use crate::store::db::error::Result;
use crate::store::db::postgres;
use crate::store::rows::sites::Site;

/// After a change to these meters' readings.
pub async fn judge_changed(db: &mut Connection, site: &Site, meters: &BTreeSet<String>) {
    warn_if_failed(judge::after_command(db, site, meters).await);
}

pub async fn judge_changed_in_postgres(server: &Postgres, site: &Site, meters: &BTreeSet<String>) {
    in_postgres(server, async |db| judge::after_command(db, site, meters).await).await;
}

/// After a single round, which does what a daemon would for its own site.
pub async fn judge_due(db: &mut Connection, site: &Site) {
    warn_if_failed(judge::due_points(db, site, Search::Thorough).await.map(drop));
}

pub async fn judge_due_in_postgres(server: &Postgres, site: &Site) {
    in_postgres(server, async |db| judge::due_points(db, site, Search::Thorough).await.map(drop)).await;
}

async fn in_postgres(server: &Postgres, judge: impl AsyncFnOnce(&mut Connection) -> Result<()>) {
    let judged = async {
        let mut db = postgres::connect_to_write(server).await?;
        judge(&mut db).await?;
        db.close().await
    };
    warn_if_failed(judged.await.map_err(|error| error.at_server(server)));
}

fn warn_if_failed(judged: Result<()>) {
    if let Err(error) = judged {
        tracing::warn!("some months stay unjudged until a daemon judges them: {error}");
    }
}
