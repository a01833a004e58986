//! One transaction of the writer: some of the queue's entries, and whatever the state of the clock calls for.

use super::clock_trust::{ClockState, TakenUnder, Trust};
use super::host_clock::HostClock;
use super::queue::{Entry, QueuedReading};
use super::redate::{self, Redated};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::edit::add::{self, Added};
use crate::store::edit::listing;
use crate::store::feed::update as feed;
use crate::store::local::database::LocalDb;
use crate::store::rows::ids::ReadingSeq;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::{events, intents};
use crate::store::totals::changes::Changes;
use crate::store::totals::update;

pub struct Committed {
    pub new_readings: u64,
    pub redated: Redated,
    pub trust: Trust,
    /// The points that have something new for MQTT.
    pub fed_points: Vec<String>,
}

struct NewReading<'a> {
    reading: &'a PendingReading,
    /// None unless it was polled.
    taken_under: Option<TakenUnder>,
}

struct Stored {
    count: u64,
    /// Those among them that were polled.
    polls: Vec<ReadingSeq>,
}

pub async fn entries(
    local: &mut LocalDb,
    host: &dyn HostClock,
    entries: &mut [Entry],
    has_feed: bool,
) -> Result<Committed> {
    let LocalDb { db, site, .. } = local;
    let mut tx = db.begin(&site.name).await?;
    let mut state = ClockState::read(&mut tx, host.boot_id()).await?;
    let mut changes = Changes::default();
    let mut readings = Vec::new();
    let mut new_events = Vec::new();
    let mut polls = Vec::new();
    for entry in entries {
        match entry {
            Entry::Reading(queued) => {
                let QueuedReading { reading, clock, is_of_this_boot } = &mut **queued;
                let mut taken_under =
                    reading.is_polled().then(|| state.flag_if_behind(&mut reading.data.state, *clock));
                if !*is_of_this_boot {
                    taken_under = taken_under.map(TakenUnder::in_earlier_boot);
                }
                readings.push(NewReading { reading, taken_under });
            }
            Entry::Command(step) => intents::record(&mut tx, &site.name, step).await?,
            Entry::CloseIntents => intents::close_all(&mut tx, &site.name).await?,
            Entry::Notify(_) => {}
            Entry::Event(event) => new_events.push(&**event),
            Entry::Listing(buses) => {
                listing::replace_locally(&mut tx, &site.name, buses, &mut changes).await?;
                if has_feed {
                    polls = feed::missed_polls(&mut tx).await?;
                }
            }
        }
    }
    let stored = add_readings(&mut tx, &site.name, readings, &mut state, &mut changes).await?;
    polls.extend(stored.polls);
    events::insert(&mut tx, &site.name, new_events).await?;

    let clock = host.read();
    let mut redated = Redated::default();
    if state.calls_for_redating(clock) {
        redated = redate::by_sure_clock(&mut tx, site, &mut state, clock, &mut changes).await?;
    }
    listing::note_today(&mut tx, site, clock.now.into()).await?;
    update::apply(&mut tx, changes).await?;
    let fed_points = if has_feed { feed::follow(&mut tx, polls).await? } else { Vec::new() };
    tx.commit().await?;
    Ok(Committed { new_readings: stored.count, redated, trust: state.trust(clock), fed_points })
}

/// Returns those that were new.
async fn add_readings(
    tx: &mut Transaction<'_>,
    site: &str,
    mut queued: Vec<NewReading<'_>>,
    state: &mut ClockState<'_>,
    changes: &mut Changes,
) -> Result<Stored> {
    // A day's index entries lie by meter, so in this order each of their pages is read and written once. Readings that
    // were taken under one clock stay together, since a doubt is about a run of them.
    let is_same_clock = |a: &NewReading<'_>, b: &NewReading<'_>| {
        a.taken_under.zip(b.taken_under).is_some_and(|(a, b)| a.is_same_clock(b))
    };
    for run in queued.chunk_by_mut(is_same_clock) {
        run.sort_by_key(|each| &each.reading.meter);
    }
    let mut polled = Vec::new();
    let mut count = 0;
    for some in queued.chunks(tx.rows_per_statement()) {
        let readings: Vec<_> = some.iter().map(|each| each.reading).collect();
        for (added, each) in add::readings(tx, site, &readings, changes).await?.into_iter().zip(some) {
            let Added::New(seq) = added else { continue };
            count += 1;
            if let Some(taken_under) = each.taken_under {
                polled.push((seq, taken_under));
            }
        }
        update::append(tx, changes).await?;
    }
    state.save(tx, &polled).await?;
    Ok(Stored { count, polls: polled.into_iter().map(|(seq, _)| seq).collect() })
}
