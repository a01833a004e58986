//! The overview of the whole site. Readings are loaded a few meters at a time, and kept only for the rows shown.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{Finding, FindingGroup, FindingKind, Search, SiteStatus, crossing, rules};
use crate::inventory::Point;
use crate::language::Language;
use crate::line::dial_in::{GatewayStatus, Stranger};
use crate::poll::{BusHealth, MeterState};
use crate::reading::{Column, Decimal, Flags, no_total_advice};
use crate::store::{self, DAILY, Latest, MOMENTARY, PageQueries};
use crate::util::lock;
use crate::verdict::{Effect, Fault, Hold};

const METERS_AT_A_TIME: usize = 250;
/// A hold is a finding until so many days after its end.
const RECENT_DAYS: i64 = 7;

keywords! {
    /// The worst first.
    pub enum State {
        Offline = "offline",
        /// Its last poll gave no reading.
        Failing = "failing",
        /// Its bus's port is down, or its gateway is away, and no poll of it has failed yet.
        Unreachable = "unreachable",
        /// It has not been polled yet.
        Waiting = "waiting",
        Online = "online",
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Overview {
    pub site: String,
    pub at: Timestamp,
    pub findings: Vec<FindingGroup>,
    pub store: StoreRow,
    /// Those with findings first.
    pub buses: Vec<BusRow>,
    /// Gateways that have dialled in, and are not in the inventory.
    #[serde(default)]
    pub strangers: Vec<Stranger>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct StoreRow {
    pub has_postgres: bool,
    /// Since the daemon started.
    pub stored: u64,
    pub backlog: i64,
    pub free_bytes: i64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct BusRow {
    pub bus: String,
    pub port: String,
    pub is_up: bool,
    pub meters: usize,
    pub online: usize,
    /// The share of the last hour for which the line was held.
    pub load: f64,
    /// The share of the last hour's attempts that failed.
    pub error_rate: Option<f64>,
    pub last_round_s: Option<f64>,
    pub findings: Vec<Finding>,
    /// While a maker's tool has the bus, the site's time at which that ends at the latest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lent_until: Option<String>,
    /// Set if its gateway dials in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gateway: Option<GatewayStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct MeterRow {
    pub meter: String,
    pub bus: String,
    pub labels: BTreeMap<String, String>,
    pub state: State,
    pub serial: Option<String>,
    /// Of its latest reading, which may have been taken by hand.
    pub read_at: Option<Timestamp>,
    /// Of the latest reading that a poll gave.
    #[serde(default)]
    pub polled_at: Option<Timestamp>,
    /// The same as `polled_at`, but only while the meter does not answer.
    #[serde(default)]
    pub silent_since: Option<Timestamp>,
    pub values: BTreeMap<Column, Decimal>,
    pub flags: Flags,
    pub findings: Vec<Finding>,
}

/// A point's state and findings, without its reading.
pub struct MeterStatus {
    pub health: Arc<BusHealth>,
    /// The device's place on its bus, and the point's among the device's.
    index: (usize, usize),
    state: State,
    is_silent: bool,
    polled_at: Option<Timestamp>,
    /// Of its latest reading, or else of its device.
    serial: Option<Box<str>>,
    pub findings: Vec<Finding>,
}

impl StoreRow {
    pub fn free_space(&self) -> String {
        match self.free_bytes / 1_000_000 {
            megabytes @ ..1000 => format!("{megabytes} MB"),
            megabytes => format!("{:.1} GB", megabytes as f64 / 1000.0),
        }
    }
}

impl BusRow {
    /// Whether its gateway dials in, is not connected, and has not stayed away for long yet.
    pub fn awaits_gateway(&self) -> bool {
        self.findings.is_empty() && self.gateway.as_ref().is_some_and(|gateway| !gateway.is_connected)
    }
}

impl State {
    fn of(state: &MeterState) -> Self {
        match state {
            MeterState { is_offline: true, .. } => Self::Offline,
            MeterState { trouble: Some(_), .. } => Self::Failing,
            MeterState { answered: None, .. } => Self::Waiting,
            _ => Self::Online,
        }
    }

    pub fn name(self, language: Language) -> &'static str {
        match self {
            Self::Offline => language.of("offline", "离线"),
            Self::Failing => language.of("failing", "抄表失败"),
            Self::Unreachable => language.of("unreachable", "无法连接"),
            Self::Waiting => language.of("waiting", "等待抄表"),
            Self::Online => language.of("online", "在线"),
        }
    }
}

impl MeterStatus {
    pub fn point(&self) -> Point<'_> {
        let meter = &self.health.bus.meters[self.index.0];
        meter.points().nth(self.index.1).unwrap_or(meter.own_point())
    }

    pub fn matches(&self, search: &Search) -> bool {
        let point = self.point();
        search.matches(point.name, &self.health.bus.name, point.labels.iter(), self.serial.as_deref())
    }
}

impl MeterRow {
    /// The columns worth a place in a table of these rows.
    pub fn columns(rows: &[Self]) -> Vec<Column> {
        let is_filled = |column: &Column| rows.iter().any(|row| row.values.contains_key(column));
        DAILY.into_iter().chain(MOMENTARY).filter(is_filled).collect()
    }
}

impl SiteStatus {
    /// The overview, and the meters for which `is_wanted` holds, with problems first. Others' findings are omitted.
    /// It may block.
    pub async fn overview(&self, is_wanted: impl Fn(Point<'_>) -> bool) -> (Overview, Vec<MeterStatus>) {
        let now = Instant::now();
        let mut of_site = rules::of_store(&self.store, &lock(&self.samples).backlogs());
        // The state of the buses is worth showing even when the database is what has failed.
        let mut queries = self.page_queries().await;
        let today = self.site.zone.to_datetime(Timestamp::now()).date();
        let holds = holds_since(&mut queries, today.saturating_sub(RECENT_DAYS.days())).await;
        let mut groups = Vec::new();
        let mut buses = Vec::new();
        let mut entries = Vec::new();
        for health in self.health.buses() {
            let bus = &health.bus;
            let states = lock(&health.meters).clone();
            let port_fault = lock(&health.port_fault).clone();
            let (last_hour, span) = lock(&self.samples).since_oldest(&bus.name, &health.metrics.snapshot(), now);
            let warnings = lock(&health.port_warnings).clone();
            let holders = || bus.endpoint.other_holders();
            let gateway = health.gateway.get().map(|gateway| gateway.status());
            let mut findings = match &gateway {
                Some(gateway) => rules::of_gateway(gateway, port_fault.as_deref()),
                None => rules::of_port(bus, port_fault.as_deref(), &warnings, &states, holders),
            };
            if findings.is_empty() {
                findings = rules::of_bus(bus, &states, &last_hour);
            }
            FindingGroup::add_all(&mut groups, &findings, Some(&bus.name), None);
            let bus_and_site: Vec<FindingKind> = findings.iter().chain(&of_site).map(|finding| finding.kind).collect();
            let points =
                bus.meters.iter().enumerate().flat_map(|(device, meter)| {
                    meter.points().enumerate().map(move |(nth, point)| ((device, nth), point))
                });
            let wanted: Vec<_> = points.clone().filter(|&(_, point)| is_wanted(point)).collect();
            for some in wanted.chunks(METERS_AT_A_TIME) {
                let latest = latest(&mut queries, some.iter().map(|&(_, point)| point)).await;
                for &(index, point) in some {
                    let state = &states[index.0];
                    let latest = latest.get(point.name);
                    // What is wrong with a device is reported once, and not again for each of its channels.
                    let mut findings =
                        if point.is_channel() { Vec::new() } else { rules::of_meter(state, latest, &bus_and_site) };
                    findings.extend(no_total(&mut queries, point, latest).await);
                    let holds = holds.get(point.name).map_or(&[][..], Vec::as_slice);
                    findings.extend(rules::of_holds(holds, &findings));
                    add_move_commands(&mut findings, &mut queries, point.name, holds, &self.site.zone).await;
                    findings.sort_by_key(|finding| finding.kind);
                    FindingGroup::add_all(&mut groups, &findings, Some(&bus.name), Some(point.name));
                    let serial = latest.and_then(|latest| latest.newest.serial.as_deref()).or(state.serial.as_deref());
                    entries.push(MeterStatus {
                        health: health.clone(),
                        index,
                        state: State::of(state),
                        is_silent: rules::is_silent(state),
                        polled_at: state.last_read_at,
                        serial: serial.map(Box::from),
                        findings,
                    });
                }
            }
            buses.push(BusRow {
                bus: bus.name.clone(),
                port: bus.endpoint.to_string(),
                is_up: last_hour.is_up,
                meters: points.clone().count(),
                online: points.filter(|&((device, _), _)| State::of(&states[device]) == State::Online).count(),
                load: (last_hour.busy.as_secs_f64() / span.as_secs_f64().max(1.0)).min(1.0),
                error_rate: last_hour.error_rate(),
                last_round_s: last_hour.last_round.map(|took| took.as_secs_f64()),
                findings,
                lent_until: health.loan.in_use_until().map(|until| until.strftime("%H:%M:%S").to_string()),
                gateway,
            });
        }
        if let Err(error) = queries {
            of_site.push(FindingKind::DatabaseFault.with(error.to_string()));
        }
        FindingGroup::add_all(&mut groups, &of_site, None, None);
        let rank = |findings: &[Finding]| findings.first().map_or(usize::MAX, |finding| finding.kind as usize);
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
        (Overview { site: self.site.name.clone(), at, findings: groups, store, buses, strangers }, entries)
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
                silent_since: entry.polled_at.filter(|_| entry.is_silent),
                values: newest.numbers,
                flags: newest.flags,
                findings: entry.findings.clone(),
            }
        };
        entries.iter().map(row).collect()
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
    zone: &TimeZone,
) {
    let finding = findings.iter_mut().find(|finding| finding.kind == FindingKind::MetersCrossed);
    let hold = holds.iter().rfind(|hold| hold.reason.effect() == Effect::Quality(Fault::Crossed));
    if let (Some(finding), Some(hold), Ok(queries)) = (finding, hold, queries) {
        finding.commands = crossing::commands(queries, meter, hold, zone).await.unwrap_or_default();
    }
}

async fn no_total(
    queries: &mut store::Result<PageQueries>,
    point: Point<'_>,
    latest: Option<&Latest>,
) -> Option<Finding> {
    let newest = Some(&latest?.newest).filter(|newest| rules::polls_no_total(newest))?;
    let values = queries.as_mut().ok()?.numbers_of(newest).await.unwrap_or_default();
    let advice = no_total_advice(newest.medium, &values, point.metering, &point.channels())?;
    Some(FindingKind::NoTotal.with(advice))
}
