//! Keeping SQLite's write-ahead log from filling the disk for good.
//!
//! Commits go to the log, and a checkpoint copies them to the database so that the log can start over. A reader that
//! never finishes blocks checkpoints, and the log grows. Once the disk is full, a checkpoint fails even after the reader
//! has left, because the database has no room to grow. So while the log is blocked, a file holds that room in reserve.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::connection::{Connection, Sql};
use super::error::{Result, SqliteFault};
use super::reserve::{Reserve, free_bytes};
use super::side_files;
use crate::language::Bilingual;
use crate::util::describe_process;

/// A checkpoint is due when the log has so many pages. It writes a page once, however often that was committed, so twice
/// SQLite's default spares the disk.
pub const CHECKPOINT_PAGES: i64 = 2000;
const MIB: u64 = 1 << 20;
/// The bytes of the `-shm` file that readers lock, by SQLite's file format.
const READ_LOCKS: std::ops::RangeInclusive<u64> = 123..=127;

record! {
    /// In pages.
    struct Checkpoint {
        log: i64,
        checkpointed: i64,
    }
}

/// A log that a reader keeps from being emptied.
#[derive(Clone)]
pub struct BlockedLog {
    bytes: u64,
    /// The other processes that are reading, as far as the kernel tells.
    readers: Vec<String>,
}

impl BlockedLog {
    /// Who blocks it, for a message.
    pub fn readers(&self) -> String {
        if self.readers.is_empty() { "a program".into() } else { self.readers.join(" or ") }
    }

    pub fn bilingual(&self) -> Bilingual {
        let reader = self.readers();
        let megabytes = self.bytes as f64 / 1e6;
        let english = format!(
            "{reader} has a query or transaction open, so the write-ahead log cannot be emptied and has grown to {megabytes:.1} MB"
        );
        let named = if self.readers.is_empty() { String::new() } else { format!("（{}）", self.readers.join("、")) };
        let chinese = format!("有程序{named}的查询或事务未结束，预写日志无法清空，已增至 {megabytes:.1} MB");
        Bilingual::new(english, chinese)
    }
}

/// Empties the log if it is large, or if the disk is short of room for it. Where a reader prevents that, it reserves the
/// room that emptying it will take.
pub async fn maintain(db: &mut Connection, database: &Path) -> Result<Option<BlockedLog>> {
    let page_bytes = db.fetch_one::<i64>("PRAGMA page_size", &[]).await? as u64;
    let mut state: Checkpoint = db.fetch_one("PRAGMA wal_checkpoint(NOOP)", &[]).await?;
    if state.log < 0 {
        // Another connection is making a checkpoint just now.
        return Ok(None);
    }
    let bytes = state.log as u64 * page_bytes;
    let is_due = state.log >= CHECKPOINT_PAGES || bytes >= free_bytes(database)? / 4;
    if is_due && state.checkpointed < state.log {
        state = checkpoint(db, database).await?;
    }
    if state.log < 0 {
        return Ok(None);
    }
    if !is_due || state.checkpointed == state.log {
        reserve(database).release();
        return Ok(None);
    }
    let full_size = db.fetch_one::<i64>("PRAGMA page_count", &[]).await? as u64 * page_bytes;
    let growth = full_size.saturating_sub(database.metadata()?.len());
    // With room for what is committed before the next check.
    reserve(database).hold(growth.next_multiple_of(MIB) + (free_bytes(database)? / 4).min(MIB));
    Ok(Some(BlockedLog { bytes, readers: readers(database) }))
}

/// Copies as much of the log as the readers allow, and waits for none of them.
async fn checkpoint(db: &mut Connection, database: &Path) -> Result<Checkpoint> {
    let sql = "PRAGMA wal_checkpoint(PASSIVE)";
    match db.fetch_one(sql, &[]).await {
        Err(error) if error.sqlite_fault() == Some(SqliteFault::DiskFullOrFailing) => {
            reserve(database).release();
            db.fetch_one(sql, &[]).await
        }
        other => other,
    }
}

fn reserve(database: &Path) -> Reserve {
    Reserve::beside(database, ".checkpoint-reserve")
}

/// The other processes that hold a read lock on the database. It only helps a message, so a failure gives none.
fn readers(database: &Path) -> Vec<String> {
    let Ok(shared_memory) = side_files::path(database, "-shm").metadata() else { return Vec::new() };
    let Ok(locks) = std::fs::read_to_string("/proc/locks") else { return Vec::new() };
    let locks: Vec<SharedLock<'_>> = locks.lines().filter_map(SharedLock::parse).collect();
    // Some file systems number their device otherwise there than in `stat`, so our own lock shows which file is meant.
    let own_pid = std::process::id();
    let inode = format!(":{}", shared_memory.ino());
    let Some(own) = locks.iter().find(|lock| lock.pid == own_pid && lock.file.ends_with(&inode)) else {
        return Vec::new();
    };
    let is_reader =
        |lock: &&SharedLock<'_>| lock.file == own.file && lock.pid != own_pid && READ_LOCKS.contains(&lock.first_byte);
    let mut pids: Vec<u32> = locks.iter().filter(is_reader).map(|lock| lock.pid).collect();
    pids.sort_unstable();
    pids.dedup();
    pids.into_iter().map(describe_process).collect()
}

struct SharedLock<'a> {
    pid: u32,
    /// Its device and inode.
    file: &'a str,
    first_byte: u64,
}

impl<'a> SharedLock<'a> {
    /// From a line of /proc/locks, such as `1: POSIX ADVISORY READ 812 08:01:5678 124 124`.
    fn parse(line: &'a str) -> Option<Self> {
        let words: Vec<&str> = line.split_whitespace().collect();
        let [_, "POSIX", _, "READ", pid, file, first_byte, _] = words[..] else { return None };
        Some(Self { pid: pid.parse().ok()?, file, first_byte: first_byte.parse().ok()? })
    }
}
