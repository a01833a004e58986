//! The overview of the whole site. Readings are loaded a few meters at a time, and kept only for the rows shown.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};

use super::bus::{self, JudgedBus, Place};
use super::findings::rank;
use super::rows::{MeterRow, Overview, State, StoreRow};
use super::{Finding, FindingGroup, FindingKind, Search, SiteStatus, crossing, evidence, meter_rules, rules};
use crate::inventory::Point;
use crate::poll::BusHealth;
use crate::reading::no_total_advice;
use crate::store::{self, Latest, PageQueries, Site};
use crate::util::lock;
use crate::verdict::{Effect, Fault, Hold};

const METERS_AT_A_TIME: usize = 250;
/// Small buses share their queries.
const BUSES_AT_A_TIME: usize = 10;
/// A hold is a finding until so many days after its end.
const RECENT_DAYS: i64 = 7;

/// A point's state and findings, without its reading.
pub struct MeterStatus {
    pub health: Arc<BusHealth>,
    place: Place,
    pub state: State,
    pub polled_at: Option<Timestamp>,
    silent_since: Option<Timestamp>,
    /// Of its latest reading, or else of its device.
    serial: Option<Box<str>>,
    pub findings: Vec<Finding>,
}

impl MeterStatus {
    pub fn point(&self) -> Point<'_> {
        let meter = &self.health.bus.meters[self.place.device];
        meter.points().nth(self.place.point).unwrap_or(meter.own_point())
    }

    /// The place of its device on the bus.
    pub fn device(&self) -> usize {
        self.place.device
    }

    pub fn matches(&self, search: &Search) -> bool {
        let point = self.point();
        search.matches(point.name, &self.health.bus.name, point.labels.iter(), self.serial.as_deref())
    }
}

impl SiteStatus {
    /// The overview, and the meters for which `is_wanted` holds, with problems first. Other meters' findings are
    /// omitted, and so are buses that have only other meters. It may block.
    pub async fn overview(&self, is_wanted: impl Fn(Point<'_>) -> bool) -> (Overview, Vec<MeterStatus>) {
        let mut buses = self.health.buses();
        buses.retain(|health| health.bus.meters.is_empty() || bus::points(health).any(|(_, point)| is_wanted(point)));
        self.overview_of(&buses, is_wanted).await
    }

    /// The same for these buses alone.
    pub async fn overview_of(
        &self,
        wanted_buses: &[Arc<BusHealth>],
        is_wanted: impl Fn(Point<'_>) -> bool,
    ) -> (Overview, Vec<MeterStatus>) {
        let mut of_site = rules::of_store(&self.store, &lock(&self.samples).backlogs());
        of_site.extend(lock(&self.mqtt).as_deref().and_then(rules::of_mqtt));
        // The state of the buses is worth showing even when the database is what has failed.
        let mut queries = self.page_queries().await;

        let holds = holds_since(&mut queries, self.site.today().saturating_sub(RECENT_DAYS.days())).await;
        let mut groups = Vec::new();
        let mut buses = Vec::new();
        let mut entries = Vec::new();
        for some_buses in wanted_buses.chunks(BUSES_AT_A_TIME) {
            let judged: Vec<_> = some_buses.iter().map(|health| JudgedBus::new(self, health, &of_site)).collect();
            let mut wanted = Vec::new();
            for bus in &judged {
                FindingGroup::add_all(&mut groups, &bus.row.findings, Some(&bus.row.bus), None);
                let points = bus::points(&bus.health).filter(|&(_, point)| is_wanted(point));
                wanted.extend(points.map(|(place, point)| Wanted { bus, place, point }));
            }
            for some in wanted.chunks(METERS_AT_A_TIME) {
                let latest = latest(&mut queries, some.iter().map(|each| each.point)).await;
                for each in some {
                    let name = each.point.name;
                    let holds = holds.get(name).map_or(&[][..], Vec::as_slice);
                    let entry = each.judge(&mut queries, latest.get(name), holds, &self.site).await;
                    FindingGroup::add_all(&mut groups, &entry.findings, Some(&each.bus.row.bus), Some(name));
                    entries.push(entry);
                }
            }
            buses.extend(judged.into_iter().map(|bus| bus.row));
        }
        if let Err(error) = queries {
            of_site.push(FindingKind::DatabaseFault.worded(|t| error.in_language(t)));
        }
        FindingGroup::add_all(&mut groups, &of_site, None, None);

        buses.sort_by_key(|row| rank(&row.findings));
        entries.sort_by_key(|entry| (entry.state.min(State::Waiting), rank(&entry.findings)));
        let store = StoreRow {
            has_postgres: self.storage.postgres.is_some(),
            stored: self.store.stored.get(),
            backlog: self.store.backlog.get(),
            free_bytes: self.store.free_bytes.get(),
        };
        let strangers = self.dial_in.strangers();
        let at = Timestamp::from_millisecond(Timestamp::now().as_millisecond()).unwrap_or_default();
        let timezone = self.site.zone_name().into();
        (Overview { site: self.site.name.clone(), at, timezone, findings: groups, store, buses, strangers }, entries)
    }

    /// The table rows of these meters, with their latest readings.
    pub async fn rows(&self, entries: &[MeterStatus]) -> Vec<MeterRow> {
        let mut latest = latest(&mut self.page_queries().await, entries.iter().map(MeterStatus::point)).await;
        let row = |entry: &MeterStatus| {
            let newest = latest.remove(entry.point().name).map(|latest| latest.newest);
            let read_at = newest.as_ref().map(|newest| newest.read_at);
            let newest = newest.unwrap_or_default();
            // The meter may have been polled since its state was taken.
            let polled_at = entry.polled_at.max(read_at.filter(|_| newest.is_polled));
            MeterRow {
                meter: entry.point().name.clone(),
                bus: entry.health.bus.name.clone(),
                labels: entry.point().labels.to_map(),
                state: entry.state,
                serial: newest.serial,
                read_at,
                polled_at,
                silent_since: entry.silent_since,
                values: newest.numbers,
                flags: newest.flags,
                findings: entry.findings.clone(),
            }
        };
        entries.iter().map(row).collect()
    }
}

/// A point whose findings are asked for.
struct Wanted<'a> {
    bus: &'a JudgedBus,
    place: Place,
    point: Point<'a>,
}

impl Wanted<'_> {
    async fn judge(
        &self,
        queries: &mut store::Result<PageQueries>,
        latest: Option<&Latest>,
        holds: &[Hold],
        site: &Site,
    ) -> MeterStatus {
        let Self { bus, place, point } = *self;
        let mut state = Cow::Borrowed(&bus.states[place.device]);
        let polled_at = state.last_read_at;
        let is_silent = rules::is_silent(&state);
        // Once readings by hand have followed it, retention may drop the last reading that a poll gave.
        if is_silent
            && polled_at.is_none()
            && latest.is_some()
            && let Ok(open) = queries
        {
            state.to_mut().last_read_at = open.fell_silent_at(&point.meter.name).await.unwrap_or_default();
        }
        // What is wrong with a device is reported once, and not again for each of its channels.
        let mut findings =
            if point.is_channel() { Vec::new() } else { meter_rules::of_meter(&state, latest, &bus.surroundings) };
        findings.extend(no_total(queries, point, latest).await);
        findings.extend(meter_rules::of_holds(holds, &findings, &site.zone));
        add_move_commands(&mut findings, queries, point.name, holds, site).await;
        findings.sort_by_key(|finding| finding.kind);
        let serial = latest.and_then(|latest| latest.newest.serial.as_deref()).or(state.serial.as_deref());
        MeterStatus {
            health: bus.health.clone(),
            place,
            state: bus.state_at(place),
            polled_at,
            silent_since: state.last_read_at.filter(|_| is_silent),
            serial: serial.map(Box::from),
            findings,
        }
    }
}

/// The meters' latest readings. If the query fails, its error replaces `queries`, and later calls return nothing.
async fn latest(
    queries: &mut store::Result<PageQueries>,
    meters: impl Iterator<Item = Point<'_>>,
) -> HashMap<String, Latest> {
    let Ok(open) = queries else { return HashMap::new() };
    open.latest(meters.map(|meter| meter.name.as_str())).await.unwrap_or_else(|error| {
        *queries = Err(error);
        HashMap::new()
    })
}

/// By meter. If the query fails, its error replaces `queries`.
async fn holds_since(queries: &mut store::Result<PageQueries>, day: Date) -> HashMap<String, Vec<Hold>> {
    let Ok(open) = queries else { return HashMap::new() };
    open.holds_since(day).await.unwrap_or_else(|error| {
        *queries = Err(error);
        HashMap::new()
    })
}

/// Gives the finding for crossed meters its commands. It is worth showing even if they cannot be worked out.
async fn add_move_commands(
    findings: &mut [Finding],
    queries: &mut store::Result<PageQueries>,
    meter: &str,
    holds: &[Hold],
    site: &Site,
) {
    let finding = findings.iter_mut().find(|finding| finding.kind == FindingKind::MetersCrossed);
    let hold = holds.iter().rfind(|hold| hold.reason.effect() == Effect::Quality(Fault::Crossed));
    if let (Some(finding), Some(hold), Ok(queries)) = (finding, hold, queries)
        && let Ok(mut snapshot) = queries.snapshot().await
    {
        finding.commands = crossing::commands(&mut snapshot, site, meter, hold).await.unwrap_or_default();
    }
}

async fn no_total(
    queries: &mut store::Result<PageQueries>,
    point: Point<'_>,
    latest: Option<&Latest>,
) -> Option<Finding> {
    let newest = Some(&latest?.newest).filter(|newest| meter_rules::polls_no_total(newest))?;
    let values = queries.as_mut().ok()?.numbers_of(newest).await.unwrap_or_default();
    let advice = no_total_advice(newest.medium, &values, point.metering, &point.channels())?;
    Some(FindingKind::NoTotal.worded(|t| evidence::no_total(&advice, t)))
}
