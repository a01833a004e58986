//! What a daemon that starts needs to know of its meters' earlier polls.

use std::collections::HashMap;

use jiff::Timestamp;

use super::last_totals::{self, LastTotals};
use crate::consumption::ByCounter;
use crate::inventory::SET_CLOCK;
use crate::protocol::Fingerprint;
use crate::reading::Basis;
use crate::reading::event_kind::{BACKFILL, GAP, OFFLINE, ONLINE};
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::origin::Origin;
use crate::store::rows::flags;
use crate::store::rows::ids::EventSeq;
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{self, NEWEST_FIRST};

/// A large site's rows would take much memory at once.
const POINTS_AT_A_TIME: usize = 500;

pub struct LastPoll {
    /// Of the newest polled reading that does not lie in the future.
    pub read_at: Option<Timestamp>,
    pub last_frame: Option<Fingerprint>,
    pub serial: Option<String>,
    /// What each counter of that device was last made from.
    pub bases: ByCounter<Option<Basis>>,
    pub totals: LastTotals,
    /// The protocol and the address under which it was last listed.
    pub listed_as: Option<(String, String)>,
    pub is_offline: bool,
    pub clock_set_at: Option<Timestamp>,
    /// The start of a gap in its readings that its archive is still to fill.
    pub gap_since: Option<Timestamp>,
}

record! {
    struct LastPollRow {
        meter: String,
        protocol: Option<String>,
        address: Option<String>,
        read_ms: Option<UnixMs>,
        serial: Option<String>,
        /// A JSON list of the origins of that device's polls, the newest reading's first.
        origins: String,
        last_frame: Option<Vec<u8>>,
        last_offline: Option<EventSeq>,
        last_online: Option<EventSeq>,
        clock_set_ms: Option<UnixMs>,
        gap_ms: Option<UnixMs>,
    }
}

/// By meter, for those of these points that the local database's site has.
pub async fn load(local: &mut impl Sql, site: &str, points: &[&str]) -> Result<HashMap<String, LastPoll>> {
    let mut found = HashMap::new();
    for some in points.chunks(POINTS_AT_A_TIME) {
        found.extend(load_some(local, site, &Input::of(some.iter().copied())).await?);
    }
    Ok(found)
}

async fn load_some(local: &mut impl Sql, site: &str, points: &Input) -> Result<Vec<(String, LastPoll)>> {
    let events = |kind: &str| format!("FROM meterd_event e WHERE e.meter = p.meter AND e.kind = '{kind}'");
    let [offline, online, clock_set, gap, backfill] = [OFFLINE, ONLINE, SET_CLOCK, GAP, BACKFILL].map(events);
    let by_now = timeline::until("$2");
    let not_void = flags::not_void();
    let sql = format!(
        "SELECT p.meter, p.protocol, p.address, r.read_ms, o.serial,
                (SELECT json_group_array(spec)
                 FROM (SELECT spec FROM meterd_origin WHERE point = p.id AND source = 'poll' AND serial IS o.serial
                       ORDER BY id = r.origin DESC, id DESC)) AS origins,
                (SELECT substr(d.frames, f.start + 1) FROM meterd_detail d CROSS JOIN meterd_layout_frame f
                 WHERE d.seq = r.seq AND f.layout = d.layout ORDER BY f.start DESC LIMIT 1) AS last_frame,
                (SELECT max(seq) {offline}) AS last_offline,
                (SELECT max(seq) {online}) AS last_online,
                (SELECT max(at_ms) {clock_set} AND e.at_ms <= $2) AS clock_set_ms,
                (SELECT min(at_ms) {gap} AND e.seq > (SELECT coalesce(max(seq), 0) {backfill})) AS gap_ms
         FROM {points} CROSS JOIN meterd_point p
         LEFT JOIN meterd_reading r ON r.seq = (
             SELECT r.seq FROM meterd_timeline r CROSS JOIN meterd_origin o
             WHERE r.point = p.id AND {by_now} AND o.id = r.origin AND o.source = 'poll'
             {NEWEST_FIRST}, {not_void} DESC LIMIT 1)
         LEFT JOIN meterd_origin o ON o.id = r.origin
         WHERE p.site = $3 AND p.meter = input.value"
    );
    let mut totals = last_totals::load(local, site, points).await?;
    let time = |ms: Option<UnixMs>| ms.map(UnixMs::to_timestamp).transpose();
    let last_poll = |row: LastPollRow| {
        let last_poll = LastPoll {
            read_at: time(row.read_ms)?,
            last_frame: row.last_frame.as_deref().map(Fingerprint::of),
            serial: row.serial,
            bases: last_bases(&row.origins),
            totals: totals.remove(&row.meter).unwrap_or_default(),
            listed_as: row.protocol.zip(row.address),
            is_offline: row.last_offline > row.last_online,
            clock_set_at: time(row.clock_set_ms)?,
            gap_since: time(row.gap_ms)?,
        };
        Ok((row.meter, last_poll))
    };
    local.fetch_all(&sql, &[points, &UnixMs::now(), &site]).await?.into_iter().map(last_poll).collect()
}

/// The newest reading may lack a counter, so earlier origins fill in. One that cannot be read is passed over.
fn last_bases(origins: &str) -> ByCounter<Option<Basis>> {
    let specs: Vec<String> = serde_json::from_str(origins).unwrap_or_default();
    let origins: Vec<Origin> = specs.iter().filter_map(|spec| Origin::from_json(spec).ok()).collect();
    std::array::from_fn(|counter| {
        origins.iter().find_map(|origin| Some(origin.scales[counter].as_ref()?.basis.clone()))
    })
}
