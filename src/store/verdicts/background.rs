//! When a daemon judges: its own database soon after each change, and Postgres for its own site and those that no other
//! daemon looks after.

use std::convert::Infallible;
use std::path::Path;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::due::Search;
use super::judge;
use crate::inventory::{Postgres, Storage};
use crate::store::db::connection::{Connection, NOW_MS, Sql};
use crate::store::db::error::Result;
use crate::store::db::{postgres, sqlite};
use crate::store::health::StoreHealth;
use crate::store::rows::sites::{self, Site};

/// By then the forwarder has registered the site, if it can.
const FIRST_AFTER: Duration = Duration::from_secs(2);
const QUICK_EVERY: Duration = Duration::from_secs(30);
const THOROUGH_EVERY: Duration = Duration::from_secs(15 * 60);
/// By then the readings that the local database was judged for are in Postgres.
const DELIVERY_TIME: Duration = Duration::from_secs(10);
/// A meter that keeps changing must not have its history fetched all the time.
const LEAST_CENTRAL_PAUSE: Duration = Duration::from_secs(60);
/// A site that nobody has looked at for so long is judged by the next daemon that comes.
const UNATTENDED_AFTER: Duration = Duration::from_secs(25 * 60);

/// Logs a failure once, however often it repeats.
#[derive(Default)]
struct FailureLog(Option<String>);

impl FailureLog {
    fn note<T>(&mut self, result: Result<T>) -> Option<T> {
        let failure = result.as_ref().err().map(ToString::to_string);
        if let Some(failure) = failure.as_ref().filter(|&failure| self.0.as_ref() != Some(failure)) {
            tracing::warn!("some verdicts have to wait, and will be tried again: {failure}");
        }
        self.0 = failure;
        result.ok()
    }
}

pub async fn keep_judging(storage: &Storage, site: &Site, health: &StoreHealth) -> Infallible {
    sleep(FIRST_AFTER).await;
    let judged_locally = Notify::new();
    let local = keep_judging_locally(&storage.local, site, health, &judged_locally);
    let Some(server) = &storage.postgres else { return local.await };
    tokio::select! {
        never = local => never,
        never = keep_judging_centrally(server, site, health, &judged_locally) => never,
    }
}

async fn keep_judging_locally(path: &Path, site: &Site, health: &StoreHealth, judged: &Notify) -> Infallible {
    let mut log = FailureLog::default();
    let mut next_thorough = Instant::now();
    loop {
        let search = if Instant::now() >= next_thorough { Search::Thorough } else { Search::Quick };
        let outcome = log.note(judge_locally(path, site, health, search).await);
        if search == Search::Thorough && outcome.is_some() {
            next_thorough = Instant::now() + THOROUGH_EVERY;
        }
        if outcome == Some(true) {
            judged.notify_one();
        }
        sleep(QUICK_EVERY).await;
    }
}

/// The connection is not kept, since its cache would hold memory all day for a minute's work.
async fn judge_locally(path: &Path, site: &Site, health: &StoreHealth, search: Search) -> Result<bool> {
    let mut db = sqlite::with_small_cache(sqlite::connect_to_existing(path).await?).await?;
    let judged = judge::due_points_after_writer(&mut db, site, search, Some(health)).await;
    db.close().await?;
    judged
}

async fn keep_judging_centrally(
    server: &Postgres,
    site: &Site,
    health: &StoreHealth,
    judged_locally: &Notify,
) -> Infallible {
    let mut log = FailureLog::default();
    // A daemon that has just started cannot tell what has happened since the last look, and may have a backlog to
    // deliver. So it looks at once, and then less and less often.
    let mut unattended_after = Duration::ZERO;
    let mut pause = DELIVERY_TIME;
    loop {
        // The forwarder reports a server that cannot be reached.
        let mut is_done = false;
        if let Ok(db) = postgres::connect_to_write(server).await {
            let judged = judge_centrally(db, site, health, unattended_after.as_millis() as i64).await;
            is_done = log.note(judged.map_err(|error| error.at_server(server))).is_some();
        }
        if !is_done {
            sleep(LEAST_CENTRAL_PAUSE).await;
            pause = DELIVERY_TIME;
            continue;
        }
        let least_pause = pause.min(LEAST_CENTRAL_PAUSE);
        sleep(least_pause).await;
        if timeout(pause - least_pause, judged_locally.notified()).await.is_ok() {
            sleep(DELIVERY_TIME).await;
        }
        unattended_after = if pause < THOROUGH_EVERY { least_pause } else { UNATTENDED_AFTER };
        pause = (pause * 2).min(THOROUGH_EVERY);
    }
}

async fn judge_centrally(mut db: Connection, own: &Site, health: &StoreHealth, unattended_after_ms: i64) -> Result<()> {
    let mut all = sites::all(&mut db).await?;
    // Daemons that come at the same time then share the work.
    fastrand::shuffle(&mut all);
    all.sort_by_key(|site| site.name != own.name);
    let unattended = unattended_sites(&mut db, unattended_after_ms).await?;
    let mut outcome = Ok(());
    for site in all.iter().filter(|site| site.name == own.name || unattended.contains(&site.name)) {
        let least_age_ms = if site.name == own.name { 0 } else { unattended_after_ms };
        if claim(&mut db, site, least_age_ms).await? {
            match judge::due_points_after_writer(&mut db, site, Search::Thorough, Some(health)).await {
                Err(error) if error.is_unreadable() => outcome = Err(error),
                judged => _ = judged?,
            }
        }
    }
    db.close().await?;
    outcome
}

async fn unattended_sites(db: &mut Connection, least_age_ms: i64) -> Result<Vec<String>> {
    let sql = format!(
        "SELECT s.name FROM meterd_site s LEFT JOIN meterd_judged_site j ON j.site = s.name
         WHERE j.site IS NULL OR abs({NOW_MS} - j.looked_ms) >= $1"
    );
    db.fetch_all(&sql, &[&least_age_ms]).await
}

/// Notes that this daemon is looking at the site, unless another has lately.
async fn claim(db: &mut Connection, site: &Site, least_age_ms: i64) -> Result<bool> {
    let sql = format!(
        "INSERT INTO meterd_judged_site AS j (site, looked_ms) VALUES ($1, {NOW_MS})
         ON CONFLICT (site) DO UPDATE SET looked_ms = excluded.looked_ms WHERE abs(excluded.looked_ms - j.looked_ms) >= $2"
    );
    let mut tx = db.begin(&site.name).await?;
    let is_claimed = tx.execute(&sql, &[&site.name, &least_age_ms]).await? > 0;
    tx.commit().await?;
    Ok(is_claimed)
}
