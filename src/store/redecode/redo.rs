//! Decoding a device's stored frames, and writing the readings that differ.

use std::mem::take;

use super::decoder::{Decoded, Decoder, Fetch};
use super::elsewhere::Elsewhere;
use super::order::Order;
use super::outcome::{Cause, Outcome};
use super::plan::{Evidence, Planner};
use super::window::{Moment, Row, Windows};
use super::{neighbours, runs};
use crate::protocol::{StoredFrames, failed_reply};
use crate::reading::{Readout, Source};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::edit::{add, corrections};
use crate::store::rows::events::EventRow;
use crate::store::rows::sites::Site;
use crate::store::rows::time::UnixMs;
use crate::store::totals::changes::Changes;
use crate::store::totals::{horizon, update};

/// Archived totals that were stored within so long are taken for one fetch.
const ONE_FETCH_MS: i64 = 60_000;

/// The poll that goes with the archived total before this one.
struct LastFetch {
    serial: Option<String>,
    at: UnixMs,
    poll: Option<StoredFrames>,
}

pub async fn run(
    tx: &mut Transaction<'_>,
    site: &Site,
    order: &Order,
    decoder: &mut dyn Decoder,
    changes: &mut Changes,
) -> Result<Outcome> {
    let mut windows = Windows::new(tx, &site.name, &order.points, order.times()).await?;
    let mut horizons = vec![None; order.points.len()];
    for (place, point) in windows.points.iter().enumerate() {
        let Some(point) = *point else { continue };
        horizons[place] = horizon::get(tx, point).await?.map(|horizon| horizon.from_ms);
        for origin in neighbours::billed_before(tx, point, *order.times().start()).await? {
            decoder.pass(place, origin.serial.as_deref(), origin.bases());
        }
    }
    let mut planner = Planner {
        order,
        decoder,
        zone: &site.zone,
        run_ms: runs::next_time(tx, &site.name).await?,
        is_local: tx.is_sqlite(),
        horizons,
        elsewhere: Elsewhere::new(tx, &site.name, &order.points).await?,
        outcome: Outcome::default(),
        voids: Vec::new(),
        new: Vec::new(),
    };
    let mut last_fetch = None;
    while let Some(window) = windows.next(tx).await? {
        planner.elsewhere.load(tx, window.keys()).await?;
        for (&time, moment) in &window {
            planner.count_others(time, moment);
            for source in [Source::Archive, Source::Poll] {
                let evidence = evidence(tx, time, moment, source, &*planner.decoder, &mut last_fetch).await?;
                planner.plan(moment, &evidence);
            }
        }
        corrections::apply(tx, &take(&mut planner.voids), changes).await?;
        let new = take(&mut planner.new);
        add::readings(tx, &site.name, &new.iter().collect::<Vec<_>>(), changes).await?;
        update::append(tx, changes).await?;
    }
    Ok(planner.outcome)
}

async fn evidence<'a>(
    db: &mut impl Sql,
    time: UnixMs,
    moment: &'a Moment,
    source: Source,
    decoder: &dyn Decoder,
    last_fetch: &mut Option<LastFetch>,
) -> Result<Evidence<'a>> {
    let mut evidence = Evidence { time, source, row: None, seed: None, decoded: Err(Cause::NoFrames) };
    let own = || moment.by_point[0].iter().filter(|row| !row.state().is_undone());
    let of_source = || own().filter(|row| row.reading.origin.source == source);
    // A channel's reading may count although its device's is void.
    let Some(row) = of_source().max_by_key(|row| row.is_live()) else {
        if let Some(reply) = moment.reply.as_ref().filter(|_| source == Source::Poll && own().next().is_none()) {
            evidence.seed = Some(&reply.id);
            evidence.decoded = decode_reply(reply, decoder);
        }
        return Ok(evidence);
    };
    evidence.row = Some(row);
    evidence.seed = of_source().next().filter(|_| row.is_live()).map(|first| &first.reading.data.id);
    let Some(frames) = row.reading.detail.as_ref().and_then(|detail| detail.stored_frames()) else {
        return Ok(evidence);
    };
    let decoded = if source == Source::Poll {
        decoder.poll(&frames)
    } else {
        let fetch = Fetch { poll: poll_of_fetch(db, row, last_fetch).await?, identity: identity(row) };
        decoder.archive(&frames, row.state().local_day(), fetch)
    };
    evidence.decoded = decoded.map_err(Cause::Frames);
    Ok(evidence)
}

fn decode_reply(reply: &EventRow, decoder: &dyn Decoder) -> std::result::Result<Decoded, Cause> {
    // Events are not dated anew when the clock is put right.
    if reply.at_ms < UnixMs::EARLIEST_CREDIBLE || reply.at_ms > UnixMs::now() {
        return Err(Cause::BadTime);
    }
    let frames = failed_reply::parse(&reply.detail).ok_or(Cause::NoFrames)?;
    decoder.poll(&frames).map_err(Cause::Frames)
}

async fn poll_of_fetch<'a>(
    db: &mut impl Sql,
    archived: &Row,
    last: &'a mut Option<LastFetch>,
) -> Result<Option<&'a StoredFrames>> {
    let serial = &archived.reading.origin.serial;
    let at = UnixMs(archived.reading.data.id.made_ms());
    if !last.as_ref().is_some_and(|last| last.serial == *serial && (last.at - at).abs() < ONE_FETCH_MS) {
        let poll = neighbours::poll_near(db, archived.stored().point, serial.as_deref(), at).await?;
        *last = Some(LastFetch { serial: serial.clone(), at, poll });
    }
    Ok(last.as_ref().and_then(|last| last.poll.as_ref()))
}

fn identity(row: &Row) -> Readout {
    let origin = &row.reading.origin;
    Readout {
        serial: origin.serial.clone(),
        medium: origin.medium,
        flags: row.state().flags.clone(),
        ..Readout::default()
    }
}
