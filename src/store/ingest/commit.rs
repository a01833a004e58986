//! One transaction of the writer: some of the queue's entries, and whatever the state of the clock calls for.

use super::clock_trust::{ClockState, TakenUnder, Trust};
use super::host_clock::HostClock;
use super::queue::{Entry, QueuedReading};
use super::redate::{self, Redated};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::edit::add::{self, Added};
use crate::store::edit::listing;
use crate::store::local::database::LocalDb;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::{events, intents};
use crate::store::totals::changes::Changes;
use crate::store::totals::update;

pub struct Committed {
    pub new_readings: u64,
    pub redated: Redated,
    pub trust: Trust,
}

struct NewReading<'a> {
    reading: &'a PendingReading,
    /// None unless it was polled.
    taken_under: Option<TakenUnder>,
}

pub async fn entries(local: &mut LocalDb, host: &dyn HostClock, entries: &mut [Entry]) -> Result<Committed> {
    let LocalDb { db, site, .. } = local;
    let mut tx = db.begin(&site.name).await?;
    let mut state = ClockState::read(&mut tx, host.boot_id()).await?;
    let mut changes = Changes::default();
    let mut readings = Vec::new();
    let mut new_events = Vec::new();
    for entry in entries {
        match entry {
            Entry::Reading(queued) => {
                let QueuedReading { reading, clock, is_of_this_boot } = &mut **queued;
                let taken_under = reading.is_polled().then(|| state.flag_if_behind(&mut reading.data.state, *clock));
                let taken_under =
                    if *is_of_this_boot { taken_under } else { taken_under.map(TakenUnder::in_earlier_boot) };
                readings.push(NewReading { reading, taken_under });
            }
            Entry::Command(step) => intents::record(&mut tx, &site.name, step).await?,
            Entry::CloseIntents => intents::close_all(&mut tx, &site.name).await?,
            Entry::Notify(_) => {}
            Entry::Event(event) => new_events.push(&**event),
            Entry::Listing(buses) => listing::replace_locally(&mut tx, &site.name, buses, &mut changes).await?,
        }
    }
    let new_readings = add_readings(&mut tx, &site.name, readings, &mut state, &mut changes).await?;
    events::insert(&mut tx, &site.name, &new_events).await?;

    let clock = host.read();
    let mut redated = Redated::default();
    if state.calls_for_redating(clock) {
        redated = redate::by_sure_clock(&mut tx, site, &mut state, clock, &mut changes).await?;
    }
    listing::note_today(&mut tx, site, clock.now.into()).await?;
    update::apply(&mut tx, changes).await?;
    tx.commit().await?;
    Ok(Committed { new_readings, redated, trust: state.trust(clock) })
}

/// Returns how many were new.
async fn add_readings(
    tx: &mut Transaction<'_>,
    site: &str,
    mut queued: Vec<NewReading<'_>>,
    state: &mut ClockState<'_>,
    changes: &mut Changes,
) -> Result<u64> {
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
    Ok(count)
}
