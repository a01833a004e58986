//! Correcting the readings that were taken under a wrong clock, once the clock is sure.

use std::collections::BTreeSet;
use std::fmt;

use super::clock_trust::{ClockState, Doubt, TOLERANCE_MS};
use super::host_clock::ClockReading;
use crate::reading::{Event, flag};
use crate::store::db::connection::Transaction;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::edit::corrections::{self, Correction};
use crate::store::rows::ids::ReadingSeq;
use crate::store::rows::origins::IS_REDECODED;
use crate::store::rows::readings::{self, Correctable, StoredReading};
use crate::store::rows::sites::Site;
use crate::store::rows::time::UnixMs;
use crate::store::rows::{events, flags, outbox, points, timeline};
use crate::store::totals::changes::Changes;

/// A reading that was not flagged is dated anew only if it is out by more than this.
const FAR_OUT_MS: i64 = 3_600_000;
/// A boot may have lasted for months, so its readings are not loaded all at once.
const READINGS_AT_A_TIME: i64 = 5000;
const IS_POLLED: &str = "(SELECT source FROM meterd_origin WHERE id = r.origin) = 'poll'";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Redated {
    pub moved: usize,
    pub flagged: usize,
}

impl Redated {
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }
}

impl fmt::Display for Redated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} readings were dated anew, and {} that lie in the future were flagged", self.moved, self.flagged)
    }
}

/// Dates this boot's doubtful readings anew, and flags those that still lie in the future. If that changes any reading,
/// it leaves an event.
pub async fn by_sure_clock(
    tx: &mut Transaction<'_>,
    site: &Site,
    state: &mut ClockState<'_>,
    clock: ClockReading,
    changes: &mut Changes,
) -> Result<Redated> {
    let now = UnixMs::from(clock.now);
    let mut redated = Redated::default();
    for doubt in state.doubts(tx).await? {
        let shift_ms = clock.booted - doubt.booted_ms;
        if doubt.is_flagged || shift_ms.abs() > FAR_OUT_MS {
            let now_by_wrong_clock = now - shift_ms;
            points::forget_listed_days(tx, doubt.booted_ms.day_in(&site.zone), now_by_wrong_clock.day_in(&site.zone))
                .await?;
            redated.moved += shift(tx, site, &doubt, shift_ms, now, changes).await?;
        }
    }
    redated.flagged = flag_future(tx, now, changes).await?;
    state.clear_doubts(tx, now).await?;
    if !redated.is_empty() {
        let event = Event { meter: None, at: clock.now, kind: "clock-sure".into(), detail: redated.to_string() };
        events::insert_one(tx, &site.name, event).await?;
    }
    Ok(redated)
}

async fn shift(
    tx: &mut Transaction<'_>,
    site: &Site,
    doubt: &Doubt,
    shift_ms: i64,
    now: UnixMs,
    changes: &mut Changes,
) -> Result<usize> {
    let redate = |reading: &mut Correctable| {
        reading.read_ms = reading.read_ms + shift_ms;
        reading.utc_offset = reading.read_ms.offset_in(&site.zone);
        reading.flags.clear(flag::CLOCK_UNSURE);
    };
    let clauses = format!(
        "FROM meterd_reading r CROSS JOIN meterd_origin o
         WHERE r.seq BETWEEN $1 AND $2 AND o.id = r.origin AND o.source = 'poll' AND NOT {IS_REDECODED}"
    );
    let end = doubt.last_seq.min(outbox::end(tx).await?.readings);
    let mut count = 0;
    for first in (doubt.first_seq.0..=end.0).step_by(READINGS_AT_A_TIME as usize) {
        let last = end.min(ReadingSeq(first + READINGS_AT_A_TIME - 1));
        let mut found = readings::find(tx, &clauses, &[&ReadingSeq(first), &last]).await?;
        count += found.len();
        found.extend(redecoded_from(tx, &found).await?);
        correct(tx, found, now, redate, changes).await?;
    }
    Ok(count)
}

/// What `redecode` has made of these polls. Such a reading has its poll's time, whichever clock it was stored under.
async fn redecoded_from(tx: &mut Transaction<'_>, polls: &[StoredReading]) -> Result<Vec<StoredReading>> {
    let times = Input::of(polls.iter().map(|poll| poll.state.read_ms).collect::<BTreeSet<_>>());
    let clauses = format!(
        "FROM meterd_origin o CROSS JOIN {times} CROSS JOIN meterd_timeline r
         WHERE o.source = 'poll' AND {IS_REDECODED} AND r.point = o.point AND {} AND r.origin = o.id",
        timeline::at("input.value")
    );
    let mut found = readings::find(tx, &clauses, &[&times]).await?;
    // Another meter's poll may have the same time by chance, but a derived id starts as its poll's does.
    let is_made_from = |new: &StoredReading, poll: &StoredReading| {
        new.state.read_ms == poll.state.read_ms && (new.id.made_ms() - poll.id.made_ms()).abs() <= TOLERANCE_MS
    };
    found.retain(|new| polls.iter().any(|poll| is_made_from(new, poll)));
    Ok(found)
}

async fn flag_future(tx: &mut Transaction<'_>, now: UnixMs, changes: &mut Changes) -> Result<usize> {
    let clauses = format!(
        "FROM meterd_point p CROSS JOIN meterd_timeline r WHERE {IS_POLLED} AND r.point = p.id AND {} AND {}
         LIMIT {READINGS_AT_A_TIME}",
        timeline::since("$1 + 1"),
        flags::well_dated()
    );
    let mut count = 0;
    loop {
        let found = readings::find(tx, &clauses, &[&(now + TOLERANCE_MS)]).await?;
        if found.is_empty() {
            return Ok(count);
        }
        count += found.len();
        correct(tx, found, now, |reading| reading.flags.set(flag::CLOCK_UNSURE), changes).await?;
    }
}

async fn correct(
    tx: &mut Transaction<'_>,
    readings: Vec<StoredReading>,
    now: UnixMs,
    change: impl Fn(&mut Correctable),
    changes: &mut Changes,
) -> Result<()> {
    let corrections: Vec<_> = readings.into_iter().map(|reading| Correction::at(now, reading, &change)).collect();
    corrections::apply(tx, &corrections, changes).await
}
