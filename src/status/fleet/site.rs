//! One site among many: its figures and its findings. No I/O.

use std::cmp::Reverse;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::reading::Keyword;
use crate::status::{Finding, FindingGroup, FindingKind, evidence};
use crate::store::{self, SiteFinding, SiteSummary, UnixMs, from_text};
use crate::util::shell;

pub struct SiteRow {
    pub site: String,
    pub zone: TimeZone,
    /// None for a site that sends no reports, and is known by its readings.
    pub version: Option<String>,
    pub last_seen_at: Option<Timestamp>,
    pub meters: i64,
    /// None while the site is quiet.
    pub online: Option<i64>,
    pub backlog: Option<i64>,
    /// The most serious first.
    pub findings: Vec<PlacedFinding>,
}

/// A finding, and what it is about: a meter, a bus, or with neither of them, the site.
pub struct PlacedFinding {
    pub bus: Option<String>,
    pub meter: Option<String>,
    pub finding: Finding,
}

/// What sites are sorted by.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    worst_kind: usize,
    findings: Reverse<usize>,
}

impl SiteRow {
    pub(super) fn new(summary: SiteSummary, stored: Vec<SiteFinding>) -> store::Result<Self> {
        let SiteSummary { site, version, last_seen_ms, meters, online, backlog, timezone } = summary;
        // One site's zone that is unknown here must not hide all sites.
        let zone = TimeZone::get(&timezone).unwrap_or(TimeZone::UTC);
        let mut findings =
            stored.into_iter().map(|each| PlacedFinding::new(each, &zone)).collect::<Result<Vec<_>, _>>()?;
        findings.sort_by(|a, b| (a.finding.kind, &a.bus, &a.meter).cmp(&(b.finding.kind, &b.bus, &b.meter)));
        let last_seen_at = last_seen_ms.map(UnixMs::to_timestamp).transpose()?;
        let mut row = Self { site, zone, version, last_seen_at, meters, online, backlog, findings };
        // The view `sites` would look for the silent meters a second time.
        if row.version.is_none() && !row.is_quiet() {
            row.online = Some(meters - row.findings.iter().filter(|each| each.meter.is_some()).count() as i64);
        }
        Ok(row)
    }

    /// Of two sites with the same worst finding, the one with more of that kind comes first.
    pub(super) fn rank(&self) -> Rank {
        let worst = self.worst();
        let count = self.findings.iter().filter(|each| Some(each.finding.kind) == worst).count();
        Rank { worst_kind: worst.map_or(usize::MAX, |kind| kind as usize), findings: Reverse(count) }
    }

    pub fn worst(&self) -> Option<FindingKind> {
        self.findings.first().map(|each| each.finding.kind)
    }

    pub fn has_fault(&self) -> bool {
        self.worst().is_some_and(FindingKind::is_fault)
    }

    pub fn is_quiet(&self) -> bool {
        self.worst() == Some(FindingKind::SiteQuiet)
    }

    /// The findings that bear on all meters of a bus: its own, and the site's being quiet.
    pub fn findings_above(&self, bus: &str) -> impl Iterator<Item = &Finding> {
        let is_of_bus = move |each: &PlacedFinding| each.meter.is_none() && each.bus.as_deref() == Some(bus);
        let above =
            self.findings.iter().filter(move |each| is_of_bus(each) || each.finding.kind == FindingKind::SiteQuiet);
        above.map(|each| &each.finding)
    }

    pub fn groups(&self) -> Vec<FindingGroup> {
        let mut groups = Vec::new();
        for PlacedFinding { bus, meter, finding } in &self.findings {
            FindingGroup::add_all(&mut groups, std::slice::from_ref(finding), bus.as_deref(), meter.as_deref());
        }
        groups
    }
}

impl PlacedFinding {
    fn new(stored: SiteFinding, zone: &TimeZone) -> store::Result<Self> {
        let SiteFinding { site, bus, meter, kind, since_ms, detail, detail_zh, commands } = stored;
        let since = since_ms.map(UnixMs::to_timestamp).transpose()?;
        let last_time = since_ms.map(|time| time.in_words(zone));
        let mut finding = match (FindingKind::from_word(&kind), last_time) {
            (None, _) => FindingKind::Other.with(format!("{kind}: {detail}")),
            (Some(kind), _) if !detail.is_empty() => Finding { evidence_zh: detail_zh, ..kind.with(detail) },
            // The views make these findings themselves, and leave the wording to us.
            (Some(kind @ FindingKind::SiteQuiet), Some(time)) => {
                kind.worded(|t| t.of(format!("last heard of at {time}"), format!("最后联系时间 {time}")))
            }
            (Some(kind @ FindingKind::MeterSilent), _) => kind.worded(|t| evidence::silence(since, zone, t)),
            (Some(kind), _) => kind.with(""),
        };
        finding.since = since;
        let commands: Vec<String> = from_text("commands", commands.as_deref().unwrap_or("[]"))?;
        finding.commands = commands.iter().map(|line| shell::with_option(line, "site", &site)).collect();
        Ok(Self { bus, meter, finding })
    }
}
