//! A concentrator may boot without knowing the time. This keeps what it reads meanwhile out of consumption, and dates
//! it anew once the time is known.
//!
//! All state is in the database, so that it outlasts a restart of the daemon and an operator's command can change it.

use jiff::Timestamp;
use rustix::time::{ClockId, clock_gettime};

use super::correct::{self, Correctable};
use super::db::{Db, Param};
use super::ledger::Changes;
use super::row::Row;
use super::{Result, Site, points, timeline};
use crate::reading::{Flags, flag};

/// A clock that shows a time before 2020 has never been set.
pub const EARLIEST_CREDIBLE_MS: i64 = 1_577_836_800_000;
/// Smaller differences are the ordinary work of a time service.
const TOLERANCE_MS: i64 = 2000;
/// A reading that was not flagged is dated anew only if it is out by more than this.
const FAR_OUT_MS: i64 = 3_600_000;
const POLLED: &str = "CROSS JOIN meterd_origin o WHERE o.id = r.origin AND o.source = 'poll'";

/// What the host's clocks say at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    pub now: Timestamp,
    /// The time of boot, going by the wall clock. It changes only when that steps.
    pub booted_ms: i64,
    pub is_synchronised: bool,
}

pub trait Host: Send + Sync {
    fn stamp(&self) -> Stamp;
    /// Differs after each boot.
    fn boot_id(&self) -> &str;
}

pub struct SystemHost(String);

impl Default for SystemHost {
    fn default() -> Self {
        // Without the kernel's id, each run counts as a boot of its own, which errs on the side of leaving dates alone.
        Self(
            std::fs::read_to_string("/proc/sys/kernel/random/boot_id")
                .map_or_else(|_| super::row::new_id(), |id| id.trim().into()),
        )
    }
}

impl Host for SystemHost {
    fn stamp(&self) -> Stamp {
        let (now, uptime) =
            (Timestamp::now(), std::time::Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default());
        Stamp {
            now,
            booted_ms: now.as_millisecond() - uptime.as_millis() as i64,
            is_synchronised: kernel_is_synchronised(),
        }
    }

    fn boot_id(&self) -> &str {
        &self.0
    }
}

/// Only adjtimex(2) tells, and no safe binding offers it.
#[allow(unsafe_code)]
fn kernel_is_synchronised() -> bool {
    // SAFETY: `timex` is plain integers, for which zeros are valid; with `modes` at 0 the call only writes into it.
    let state = unsafe { libc::adjtimex(&mut std::mem::zeroed::<libc::timex>()) };
    state != -1 && state != libc::TIME_ERROR
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    /// The kernel or an operator vouches for it.
    Sure,
    /// Nobody does, but nothing speaks against it.
    Unconfirmed,
    /// It is behind the newest polled reading, so new ones are flagged.
    Behind,
}

/// The clock under which a reading was taken.
#[derive(Clone, Copy)]
pub struct Judged {
    booted_ms: i64,
    trust: Trust,
}

impl Judged {
    /// Whether it has neither stepped nor been judged otherwise between two readings.
    pub fn is_same_clock(self, other: Self) -> bool {
        self.trust == other.trust && (self.booted_ms - other.booted_ms).abs() <= TOLERANCE_MS
    }
}

/// The clock's state in the database, read for one transaction.
pub struct ClockRecord<'a> {
    boot: &'a str,
    /// Of the polled readings that are not flagged.
    newest_ms: i64,
    /// `Stamp::booted_ms` when an operator vouched for the clock in this boot.
    confirmed: Option<i64>,
    /// Whether this boot has readings that were taken while the clock was not sure.
    has_doubts: bool,
}

impl<'a> ClockRecord<'a> {
    pub async fn read(db: &mut Db, host: &'a dyn Host) -> Result<Self> {
        let sql = "SELECT newest_ms, CASE WHEN confirmed_boot = $1 THEN confirmed_booted_ms END,
                          (SELECT count(*) FROM meterd_doubt WHERE boot = $1)
                   FROM meterd_state";
        let (newest_ms, confirmed, doubts): (i64, Option<i64>, i64) =
            db.fetch_first(sql, &[host.boot_id().into()]).await?.unwrap_or_default();
        Ok(Self { boot: host.boot_id(), newest_ms, confirmed, has_doubts: doubts > 0 })
    }

    pub fn trust(&self, stamp: Stamp) -> Trust {
        let is_confirmed = self.confirmed.is_some_and(|booted_ms| (booted_ms - stamp.booted_ms).abs() <= TOLERANCE_MS);
        match stamp.now.as_millisecond() {
            ..EARLIEST_CREDIBLE_MS => Trust::Behind,
            _ if stamp.is_synchronised || is_confirmed => Trust::Sure,
            now if now < self.newest_ms - TOLERANCE_MS => Trust::Behind,
            _ => Trust::Unconfirmed,
        }
    }

    /// Whether `settle` has anything to do.
    pub fn is_unsettled(&self, stamp: Stamp) -> bool {
        self.trust(stamp) == Trust::Sure
            && (self.has_doubts || self.newest_ms > stamp.now.as_millisecond() + TOLERANCE_MS)
    }

    /// Judges the clock under which a polled reading was taken, and flags the reading if that was behind.
    pub fn judge(&mut self, row: &mut Row, stamp: Stamp) -> Judged {
        let trust = self.trust(stamp);
        let mut flags = Flags::from(row.flags.as_str());
        if trust == Trust::Behind {
            flags.set(flag::CLOCK_UNSURE);
        } else {
            flags.clear(flag::CLOCK_UNSURE);
            self.newest_ms = self.newest_ms.max(row.read_ms);
        }
        row.flags = flags.to_string();
        Judged { booted_ms: stamp.booted_ms, trust }
    }

    /// Notes what is needed to date these readings anew: each one's `seq`, and the clock that it was taken under.
    pub async fn remember(&mut self, db: &mut Db, taken: &[(i64, Judged)]) -> Result<()> {
        db.execute("UPDATE meterd_state SET newest_ms = $1", &[self.newest_ms.into()]).await?;
        for run in taken.chunk_by(|a, b| a.1.is_same_clock(b.1)) {
            let ((first, Judged { booted_ms, trust }), (last, _)) = (run[0], run[run.len() - 1]);
            if trust == Trust::Sure {
                continue;
            }
            let is_flagged = i64::from(trust == Trust::Behind);
            let params = [self.boot.into(), booted_ms.into(), is_flagged.into(), last.into(), Param::from(first)];
            let extend = format!(
                "UPDATE meterd_doubt SET last_seq = $4
                 WHERE first_seq = (SELECT max(first_seq) FROM meterd_doubt) AND boot = $1 AND abs(booted_ms - $2) <= {TOLERANCE_MS}
                   AND is_flagged = $3"
            );
            if db.execute(&extend, &params[..4]).await? == 0 {
                // Another boot's monotonic time is gone, and with it any way to date its readings.
                db.execute("DELETE FROM meterd_doubt WHERE boot <> $1", &params[..1]).await?;
                let sql = "INSERT INTO meterd_doubt (boot, booted_ms, is_flagged, last_seq, first_seq) VALUES ($1, $2, $3, $4, $5)";
                db.execute(sql, &params).await?;
            }
            self.has_doubts = true;
        }
        Ok(())
    }

    /// Takes the operator's word, until the clock steps or the host boots again.
    pub async fn confirm(&mut self, db: &mut Db, stamp: Stamp) -> Result<()> {
        self.confirmed = Some(stamp.booted_ms);
        let sql = "UPDATE meterd_state SET confirmed_boot = $1, confirmed_booted_ms = $2";
        db.execute(sql, &[self.boot.into(), stamp.booted_ms.into()]).await.map(drop)
    }

    /// With a clock that is now sure: dates this boot's doubtful readings anew, and flags those that lie in the future.
    pub async fn settle(&mut self, db: &mut Db, site: &Site, stamp: Stamp, changes: &mut Changes) -> Result<Settled> {
        let (now, mut settled) = (stamp.now.as_millisecond(), Settled::default());
        let sql = "SELECT first_seq, last_seq, booted_ms, is_flagged FROM meterd_doubt WHERE boot = $1";
        for (first, last, booted_ms, is_flagged) in db.fetch::<(i64, i64, i64, i64)>(sql, &[self.boot.into()]).await? {
            let shift = stamp.booted_ms - booted_ms;
            if is_flagged == 0 && shift.abs() <= FAR_OUT_MS {
                continue;
            }
            points::forget_listed_days(db, site, booted_ms..=now - shift).await?;
            let redate = |reading: &mut Correctable| {
                reading.read_ms += shift;
                reading.utc_offset = site.offset_at(reading.read_ms).into();
                reading.flags.clear(flag::CLOCK_UNSURE);
            };
            // A piece at a time, since a boot may have lasted for months.
            for start in (first..=last).step_by(5000) {
                let found = correct::find(
                    db,
                    &format!("FROM meterd_reading r {POLLED} AND r.seq BETWEEN $1 AND $2"),
                    &[start.into(), last.min(start + 4999).into()],
                )
                .await?;
                settled.redated += revise(db, found, now, redate, changes).await?;
            }
        }
        let future = format!(
            "FROM meterd_point p CROSS JOIN meterd_timeline r {POLLED} AND r.point = p.id AND {} AND r.flags NOT LIKE '%{}%'
             LIMIT 5000",
            timeline::since("$1 + 1"),
            flag::CLOCK_UNSURE
        );
        while let found @ [_, ..] = &correct::find(db, &future, &[(now + TOLERANCE_MS).into()]).await?[..] {
            settled.flagged +=
                revise(db, found.to_vec(), now, |reading| reading.flags.set(flag::CLOCK_UNSURE), changes).await?;
        }
        // The time is known now, and no later clock may be behind it.
        (self.newest_ms, self.has_doubts) = (now, false);
        db.execute("UPDATE meterd_state SET newest_ms = $1", &[now.into()]).await?;
        db.execute("DELETE FROM meterd_doubt", &[]).await?;
        Ok(settled)
    }
}

async fn revise(
    db: &mut Db,
    found: Vec<Correctable>,
    revision: i64,
    change: impl Fn(&mut Correctable),
    changes: &mut Changes,
) -> Result<usize> {
    let pair = |old: Correctable| {
        let mut new = Correctable { revision, ..old.clone() };
        change(&mut new);
        (old, new)
    };
    let pairs: Vec<_> = found.into_iter().map(pair).collect();
    correct::apply(db, &pairs, changes).await.map(|()| pairs.len())
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settled {
    pub redated: usize,
    pub flagged: usize,
}

impl std::fmt::Display for Settled {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} readings were dated anew, and {} that lie in the future were flagged", self.redated, self.flagged)
    }
}
