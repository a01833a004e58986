//! What can be wrong with a site.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::language::Language;

/// How many of a finding's buses or meters the overview names.
const MOST_NAMED: usize = 6;

keywords! {
    /// The most serious first.
    pub enum FindingKind {
        SiteQuiet = "site_quiet",
        DatabaseFault = "database_fault",
        PortDown = "port_down",
        GatewayAway = "gateway_away",
        GatewayIdShared = "gateway_id_shared",
        PortShared = "port_shared",
        PortSettings = "port_settings",
        BusSilent = "bus_silent",
        MeterSilent = "meter_silent",
        MeterUnreadable = "meter_unreadable",
        NoTotal = "no_total",
        WalBlocked = "wal_blocked",
        PostgresFault = "postgres_fault",
        MqttFault = "mqtt_fault",
        BacklogGrowing = "backlog_growing",
        HostClockBehind = "host_clock_behind",
        BusDamage = "bus_damage",
        AddressDamage = "address_damage",
        DamageUnclear = "damage_unclear",
        RoundTooLong = "round_too_long",
        MetersCrossed = "meters_crossed",
        CounterWrong = "counter_wrong",
        SensorFault = "sensor_fault",
        SensorsSwapped = "sensors_swapped",
        FlowWithoutEnergy = "flow_without_energy",
        UnusualUse = "unusual_use",
        BatteryLow = "battery_low",
        ClockAdrift = "clock_adrift",
        /// One that a later release has reported.
        Other = "other",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub kind: FindingKind,
    /// The detail beside the title. It names times and not ages, so that it does not change by itself.
    pub evidence: String,
    /// The same in Chinese, where that differs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub evidence_zh: Option<String>,
    /// When the trouble began, if its rule knows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub since: Option<Timestamp>,
    /// For a shell, to put it right. Of several, only one is to be run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub commands: Vec<String>,
}

/// All findings of one kind.
#[derive(Debug, Serialize, Deserialize)]
pub struct FindingGroup {
    pub kind: FindingKind,
    pub count: usize,
    /// The first few.
    pub subjects: Vec<Subject>,
}

/// What a finding is about: a meter, a bus, or with neither of them, the site.
#[derive(Debug, Serialize, Deserialize)]
pub struct Subject {
    pub bus: Option<String>,
    pub meter: Option<String>,
    pub evidence: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub evidence_zh: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub since: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub commands: Vec<String>,
}

impl Finding {
    pub fn evidence_in(&self, language: Language) -> &str {
        language.of(None, self.evidence_zh.as_deref()).unwrap_or(&self.evidence)
    }

    /// Adds what `word` gives in each language to the evidence.
    pub(super) fn add_evidence(&mut self, word: impl Fn(Language) -> String) {
        self.evidence_zh = Some(format!("{}；{}", self.evidence_in(Language::Chinese), word(Language::Chinese)));
        self.evidence = format!("{}; {}", self.evidence, word(Language::English));
    }
}

/// What subjects are sorted by: the kind of their first finding, which is the most serious. Those with none come last.
pub(super) fn rank(findings: &[Finding]) -> usize {
    findings.first().map_or(usize::MAX, |finding| finding.kind as usize)
}

impl Subject {
    pub fn evidence_in(&self, language: Language) -> &str {
        language.of(None, self.evidence_zh.as_deref()).unwrap_or(&self.evidence)
    }
}

impl FindingGroup {
    /// Adds findings to their groups, which stay in the order of their kinds.
    pub fn add_all(groups: &mut Vec<Self>, findings: &[Finding], bus: Option<&str>, meter: Option<&str>) {
        for Finding { kind, evidence, evidence_zh, since, commands } in findings {
            let at = groups.binary_search_by_key(kind, |group| group.kind).unwrap_or_else(|at| {
                groups.insert(at, Self { kind: *kind, count: 0, subjects: Vec::new() });
                at
            });
            let group = &mut groups[at];
            group.count += 1;
            if group.subjects.len() < MOST_NAMED {
                let [bus, meter] = [bus, meter].map(|name| name.map(str::to_owned));
                group.subjects.push(Subject {
                    bus,
                    meter,
                    evidence: evidence.clone(),
                    evidence_zh: evidence_zh.clone(),
                    since: *since,
                    commands: commands.clone(),
                });
            }
        }
    }

    pub fn unnamed(&self) -> usize {
        self.count - self.subjects.len()
    }

    pub fn is_of_meters(&self) -> bool {
        self.subjects.iter().any(|subject| subject.meter.is_some())
    }
}

impl FindingKind {
    pub fn with(self, evidence: impl Into<String>) -> Finding {
        Finding { kind: self, evidence: evidence.into(), evidence_zh: None, since: None, commands: Vec::new() }
    }

    /// With the evidence that `word` gives in each language.
    pub fn worded(self, word: impl Fn(Language) -> String) -> Finding {
        let evidence = word(Language::English);
        let evidence_zh = Some(word(Language::Chinese)).filter(|chinese| *chinese != evidence);
        Finding { evidence_zh, ..self.with(evidence) }
    }

    /// Whether readings are being missed, or may be lost.
    pub fn is_fault(self) -> bool {
        self <= Self::NoTotal
    }

    /// Whether a daemon finds it about its own site. The others show only from outside.
    pub fn is_found_on_site(self) -> bool {
        !matches!(self, Self::SiteQuiet | Self::Other)
    }
}
