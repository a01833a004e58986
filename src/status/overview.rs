//! The overview of the whole site. Readings are loaded a few meters at a time, and kept only for the rows shown.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use serde::{Deserialize, Serialize};

use super::bus::{self, JudgedBus, Place};
use super::{Finding, FindingGroup, FindingKind, Search, SiteStatus, crossing, evidence, meter_rules, rules};
use crate::inventory::Point;
use crate::language::Language;
use crate::line::dial_in::{GatewayStatus, Stranger};
use crate::poll::{BusHealth, MeterState};
use crate::reading::{Column, Decimal, Flags, no_total_advice};
use crate::store::{self, DAILY, Latest, MOMENTARY, PageQueries};
use crate::util::lock;
use crate::verdict::{Effect, Fault, Hold};

const METERS_AT_A_TIME: usize = 250;
/// Small buses share their queries.
const BUSES_AT_A_TIME: usize = 10;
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
    /// The name of the site's time zone.
    #[serde(default)]
    pub timezone: String,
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
    /// Set while it does not answer, if it ever has. A reading by hand does not change it.
    #[serde(default)]
    pub silent_since: Option<Timestamp>,
    pub values: BTreeMap<Column, Decimal>,
    pub flags: Flags,
    pub findings: Vec<Finding>,
}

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
    /// `is_cut_off` says that no request can reach the meter's bus.
    pub(super) fn of(state: &MeterState, is_cut_off: bool) -> Self {
        match state {
            MeterState { is_offline: true, .. } => Self::Offline,
            MeterState { trouble: Some(_), .. } => Self::Failing,
            _ if is_cut_off => Self::Unreachable,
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

impl MeterRow {
    /// When its latest reading was taken, if that is newer than any that a poll gave.
    pub fn imported_at(&self) -> Option<Timestamp> {
        self.read_at.filter(|_| self.read_at > self.polled_at)
    }

    /// The time of the values shown, unless those are imported. `polled_at` may be of a reading that is not stored yet.
    pub fn last_read(&self) -> Option<Timestamp> {
        if self.imported_at().is_some() { self.polled_at.or(self.silent_since) } else { self.read_at }
    }

    /// The columns worth a place in a table of these rows.
    pub fn columns(rows: &[Self]) -> Vec<Column> {
        let is_filled = |column: &Column| rows.iter().any(|row| row.values.contains_key(column));
        DAILY.into_iter().chain(MOMENTARY).filter(is_filled).collect()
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
        let today = self.site.zone.to_datetime(Timestamp::now()).date();
        let holds = holds_since(&mut queries, today.saturating_sub(RECENT_DAYS.days())).await;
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
                    let entry = each.judge(&mut queries, latest.get(name), holds, &self.site.zone).await;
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
        zone: &TimeZone,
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
        findings.extend(meter_rules::of_holds(holds, &findings, zone));
        add_move_commands(&mut findings, queries, point.name, holds, zone).await;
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
    let newest = Some(&latest?.newest).filter(|newest| meter_rules::polls_no_total(newest))?;
    let values = queries.as_mut().ok()?.numbers_of(newest).await.unwrap_or_default();
    let advice = no_total_advice(newest.medium, &values, point.metering, &point.channels())?;
    Some(FindingKind::NoTotal.worded(|t| evidence::no_total(&advice, t)))
}
