//! `meterd_status` and `meterd_finding`: what a daemon says of itself, in the same way to either database.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::ids::GlobalId;
use super::time::UnixMs;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Connection, NOW_MS, Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;

/// A report is written this often even if nothing has changed. The views call a site quiet after three such times.
pub const REPEAT_EVERY: Duration = Duration::from_secs(300);

/// The kind of a row that is no finding, but holds the state of a point that is not online.
pub const STATE_KIND: &str = "state";

record! {
    /// `bus` and `meter` are empty for what concerns the whole site or bus.
    #[derive(Clone, Debug, PartialEq, Eq, Hash)]
    pub struct FindingKey {
        pub bus: String,
        pub meter: String,
        pub kind: String,
    }
}

record! {
    #[derive(Clone, Debug, PartialEq)]
    pub struct FindingRow {
        pub key: FindingKey,
        pub since_ms: UnixMs,
        pub detail: String,
        pub detail_zh: Option<String>,
        /// A JSON list.
        pub commands: Option<String>,
    }
}

/// How a site is doing.
#[derive(Debug)]
pub struct StatusReport {
    /// A database that holds this id holds this report's findings.
    id: GlobalId,
    pub online: i64,
    pub findings: Vec<FindingRow>,
}

impl StatusReport {
    pub fn new(online: i64, findings: Vec<FindingRow>) -> Self {
        Self { id: GlobalId::generate(), online, findings }
    }
}

impl Default for StatusReport {
    fn default() -> Self {
        Self::new(0, Vec::new())
    }
}

/// Keeps one database up to date with a daemon's reports, by writing only what has changed.
#[derive(Default)]
pub struct StatusWriter {
    written: Option<(Arc<StatusReport>, Instant)>,
}

impl StatusWriter {
    pub fn is_due(&self, report: &StatusReport) -> bool {
        self.written.as_ref().is_none_or(|(written, at)| written.id != report.id || at.elapsed() >= REPEAT_EVERY)
    }

    pub async fn write(
        &mut self,
        db: &mut Connection,
        site: &str,
        report: Arc<StatusReport>,
        backlog: i64,
    ) -> Result<()> {
        let mut tx = db.begin(site).await?;
        let stored: Option<GlobalId> =
            tx.fetch_optional("SELECT findings_id FROM meterd_status WHERE site = $1", &[&site]).await?;
        match self.written.as_ref().filter(|(written, _)| stored.as_ref() == Some(&written.id)) {
            Some((written, _)) => write_changes(&mut tx, site, &written.findings, &report.findings).await?,
            // The daemon has just started, or the database has been restored.
            None => {
                tx.execute("DELETE FROM meterd_finding WHERE site = $1", &[&site]).await?;
                write_changes(&mut tx, site, &[], &report.findings).await?;
            }
        }
        let sql = format!(
            "INSERT INTO meterd_status (site, version, seen_ms, online, backlog, findings_id)
             VALUES ($1, $2, {NOW_MS}, $3, $4, $5)
             ON CONFLICT (site) DO UPDATE SET version = $2, seen_ms = {NOW_MS}, online = $3, backlog = $4, findings_id = $5"
        );
        tx.execute(&sql, &[&site, &env!("CARGO_PKG_VERSION"), &report.online, &backlog, &report.id]).await?;
        tx.commit().await?;
        self.written = Some((report, Instant::now()));
        Ok(())
    }
}

async fn write_changes(tx: &mut Transaction<'_>, site: &str, old: &[FindingRow], new: &[FindingRow]) -> Result<()> {
    let new_by_key: HashMap<&FindingKey, &FindingRow> = new.iter().map(|row| (&row.key, row)).collect();
    let (same, outdated): (Vec<_>, Vec<_>) = old.iter().partition(|row| new_by_key.get(&row.key) == Some(row));
    for some in outdated.chunks(tx.rows_per_statement()) {
        let input = Input::of(some.iter().map(|row| &row.key));
        let sql = format!(
            "DELETE FROM meterd_finding WHERE site = $2 AND (bus, meter, kind) IN (SELECT bus, meter, kind FROM {input})"
        );
        tx.execute(&sql, &[&input, &site]).await?;
    }
    let same: HashSet<&FindingKey> = same.into_iter().map(|row| &row.key).collect();
    let added: Vec<&FindingRow> = new.iter().filter(|row| !same.contains(&row.key)).collect();
    for some in added.chunks(tx.rows_per_statement()) {
        let input = Input::of(some);
        let sql = format!("INSERT INTO meterd_finding SELECT $2, input.* FROM {input}");
        tx.execute(&sql, &[&input, &site]).await?;
    }
    Ok(())
}

/// The site's last report; an empty one if it has made none.
pub async fn last(db: &mut impl Sql, site: &str) -> Result<StatusReport> {
    let online = db.fetch_optional("SELECT online FROM meterd_status WHERE site = $1", &[&site]).await?;
    let sql = format!("SELECT {} FROM meterd_finding f WHERE f.site = $1", select_list::<FindingRow>("f"));
    Ok(StatusReport::new(online.unwrap_or(0), db.fetch_all(&sql, &[&site]).await?))
}
