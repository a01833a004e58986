//! What the overview consists of. `status --json` prints these as they are declared.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Finding, FindingGroup};
use crate::language::Language;
use crate::line::dial_in::{GatewayStatus, Stranger};
use crate::poll::MeterState;
use crate::reading::{Column, Decimal, Flags, Keyword};
use crate::store::{DAILY, MOMENTARY};
use crate::util::counted;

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

impl Overview {
    /// What to say in the place of "Nothing is wrong" while a gateway is awaited, since its meters are yet to be asked.
    pub fn waiting_in_words(&self, t: Language) -> Option<String> {
        let count = self.buses.iter().filter(|bus| bus.awaits_gateway()).count();
        if count == 0 || !self.findings.is_empty() {
            return None;
        }
        let english = format!("No fault has been found so far. Waiting for {} to dial in", counted(count, "gateway"));
        Some(t.of(english, format!("暂未发现问题，正在等待 {count} 台网关连入")))
    }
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

impl MeterRow {
    /// Its flags, but for those that a finding of the same name shows already.
    pub fn flags_without_finding(&self) -> Vec<&str> {
        self.flags.iter().filter(|flag| self.findings.iter().all(|finding| finding.kind.word() != *flag)).collect()
    }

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
