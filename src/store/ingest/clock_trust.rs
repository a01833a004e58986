//! How far the host's clock can be trusted, and which readings were taken while it was in doubt (`meterd_doubt`).
//!
//! All of this is kept in the database, so that it outlasts a restart of the daemon and a command can change it.

use super::host_clock::ClockReading;
use crate::reading::flag;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::ReadingSeq;
use crate::store::rows::readings::Correctable;
use crate::store::rows::state;
use crate::store::rows::time::UnixMs;

/// An open run needs no change for each new reading, which saves every commit a page.
const STILL_OPEN: ReadingSeq = ReadingSeq(i64::MAX);
/// Smaller differences are the ordinary work of a time service.
pub const TOLERANCE_MS: i64 = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    /// The kernel calls it synchronised, or an operator has confirmed it.
    Sure,
    /// Neither holds, but nothing shows it to be wrong.
    Unconfirmed,
    /// It is before 2020 or behind the newest polled reading, so new readings are flagged.
    Behind,
}

/// The clock under which a reading was taken.
#[derive(Clone, Copy)]
pub struct TakenUnder {
    booted: UnixMs,
    trust: Trust,
}

impl TakenUnder {
    /// A reading of an earlier boot cannot be dated anew. Like one from a sure clock, it belongs to no doubt.
    pub fn in_earlier_boot(self) -> Self {
        Self { trust: Trust::Sure, ..self }
    }

    /// Whether the clock has neither stepped nor changed its trust between two readings.
    pub fn is_same_clock(self, other: Self) -> bool {
        self.trust == other.trust && (self.booted - other.booted).abs() <= TOLERANCE_MS
    }
}

record! {
    /// A run of readings that were taken under one clock that was not sure.
    pub struct Doubt {
        pub first_seq: ReadingSeq,
        /// [`STILL_OPEN`] until a reading is taken under another clock.
        pub last_seq: ReadingSeq,
        boot: String,
        /// The time of boot by that clock.
        pub booted_ms: UnixMs,
        pub is_flagged: bool,
    }
}

/// What the database knows of the clock, read for one transaction.
pub struct ClockState<'a> {
    boot_id: &'a str,
    /// Of the polled readings that are not flagged.
    newest_poll: UnixMs,
    /// [`ClockReading::booted`] when an operator confirmed the clock in this boot.
    confirmed: Option<UnixMs>,
    has_doubts: bool,
}

impl<'a> ClockState<'a> {
    pub async fn read(db: &mut impl Sql, boot_id: &'a str) -> Result<Self> {
        let state = state::read(db).await?;
        let confirmed = state.confirmed_booted_ms.filter(|_| state.confirmed_boot.as_deref() == Some(boot_id));
        let has_doubts = db.fetch_one("SELECT count(*) FROM meterd_doubt WHERE boot = $1", &[&boot_id]).await?;
        Ok(Self { boot_id, newest_poll: state.newest_ms, confirmed, has_doubts })
    }

    pub fn trust(&self, clock: ClockReading) -> Trust {
        let now = UnixMs::from(clock.now);
        let is_confirmed = self.confirmed.is_some_and(|booted| (booted - clock.booted).abs() <= TOLERANCE_MS);
        if now < UnixMs::EARLIEST_CREDIBLE {
            Trust::Behind
        } else if clock.is_synchronised || is_confirmed {
            Trust::Sure
        } else if now < self.newest_poll - TOLERANCE_MS {
            Trust::Behind
        } else {
            Trust::Unconfirmed
        }
    }

    /// Whether the clock is sure now, and there are readings whose dates it may show to be wrong.
    pub fn calls_for_redating(&self, clock: ClockReading) -> bool {
        let has_future_readings = self.newest_poll > UnixMs::from(clock.now) + TOLERANCE_MS;
        self.trust(clock) == Trust::Sure && (self.has_doubts || has_future_readings)
    }

    /// Flags a polled reading if the clock was behind when it was taken. [`Self::save`] must follow.
    pub fn flag_if_behind(&mut self, reading: &mut Correctable, clock: ClockReading) -> TakenUnder {
        let trust = self.trust(clock);
        if trust == Trust::Behind {
            reading.flags.set(flag::CLOCK_UNSURE);
        } else {
            // An earlier try to store the reading may have flagged it.
            reading.flags.clear(flag::CLOCK_UNSURE);
            self.newest_poll = self.newest_poll.max(reading.read_ms);
        }
        TakenUnder { booted: clock.booted, trust }
    }

    /// Stores what is needed to date these new readings anew, should their clock turn out to be wrong.
    pub async fn save(&mut self, tx: &mut Transaction<'_>, polled: &[(ReadingSeq, TakenUnder)]) -> Result<()> {
        state::set_newest_poll(tx, self.newest_poll).await?;
        for run in polled.chunk_by(|(_, a), (_, b)| a.is_same_clock(*b)) {
            let (first_seq, TakenUnder { booted, trust }) = run[0];
            let is_flagged = trust == Trust::Behind;
            let doubt =
                Doubt { first_seq, last_seq: STILL_OPEN, boot: self.boot_id.into(), booted_ms: booted, is_flagged };
            if trust == Trust::Sure {
                close_doubt(tx, first_seq).await?;
            } else if !is_open(tx, &doubt).await? {
                close_doubt(tx, first_seq).await?;
                add_doubt(tx, &doubt).await?;
                self.has_doubts = true;
            }
        }
        Ok(())
    }

    /// Takes the operator's word for the clock, until it steps or the host boots again.
    pub async fn confirm(&mut self, tx: &mut Transaction<'_>, clock: ClockReading) -> Result<()> {
        self.confirmed = Some(clock.booted);
        state::set_confirmed_boot(tx, self.boot_id, clock.booted).await
    }

    /// This boot's doubts.
    pub async fn doubts(&self, db: &mut impl Sql) -> Result<Vec<Doubt>> {
        let sql = format!("SELECT {} FROM meterd_doubt d WHERE d.boot = $1", select_list::<Doubt>("d"));
        db.fetch_all(&sql, &[&self.boot_id]).await
    }

    /// Notes that the time is known to be `now`. No later clock may be behind it.
    pub async fn clear_doubts(&mut self, tx: &mut Transaction<'_>, now: UnixMs) -> Result<()> {
        self.newest_poll = now;
        self.has_doubts = false;
        state::set_newest_poll(tx, now).await?;
        tx.execute("DELETE FROM meterd_doubt", &[]).await?;
        Ok(())
    }
}

/// Whether any boot has readings that were taken while the clock was not sure.
pub async fn has_any_doubt(db: &mut impl Sql) -> Result<bool> {
    db.fetch_one("SELECT count(*) FROM meterd_doubt", &[]).await
}

/// Whether the open doubt, if there is one, is about the same clock.
async fn is_open(tx: &mut Transaction<'_>, doubt: &Doubt) -> Result<bool> {
    let sql = format!(
        "SELECT count(*) FROM meterd_doubt
         WHERE last_seq = $1 AND boot = $2 AND abs(booted_ms - $3) <= {TOLERANCE_MS} AND is_flagged = $4"
    );
    tx.fetch_one(&sql, &[&STILL_OPEN, &doubt.boot, &doubt.booted_ms, &doubt.is_flagged]).await
}

/// Ends the open doubt, if there is one, before this reading.
async fn close_doubt(tx: &mut Transaction<'_>, next: ReadingSeq) -> Result<()> {
    tx.execute("UPDATE meterd_doubt SET last_seq = $1 - 1 WHERE last_seq = $2", &[&next, &STILL_OPEN]).await?;
    Ok(())
}

async fn add_doubt(tx: &mut Transaction<'_>, doubt: &Doubt) -> Result<()> {
    // Another boot's monotonic time is gone, and with it any way to date its readings.
    tx.execute("DELETE FROM meterd_doubt WHERE boot <> $1", &[&doubt.boot]).await?;
    let input = Input::of([doubt]);
    tx.execute(&input.insert_into("meterd_doubt"), &[&input]).await?;
    Ok(())
}
