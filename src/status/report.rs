//! What a daemon tells the databases of its findings, and when that has changed enough to be told again.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::{Finding, FindingKind, SiteStatus, State};
use crate::reading::Keyword;
use crate::store::{FindingKey, FindingRow, STATE_KIND, StatusReport, UnixMs, to_text};
use crate::util::one_line;

/// Figures that change with every poll are sent no more often than this.
const REFRESH_DETAILS_EVERY: Duration = Duration::from_secs(15 * 60);
/// A restart forgets some findings until their meters have been polled again, which may take this long.
const REMEMBER_EARLIER_FOR: Duration = Duration::from_secs(25 * 3600);
const LONGEST_DETAIL: usize = 1000;

/// The site at one moment.
#[derive(Default)]
pub struct Observation {
    online: i64,
    findings: Vec<(FindingKey, Finding)>,
    /// The points that are known not to be online.
    states: Vec<(FindingKey, State)>,
    is_any_waiting: bool,
}

pub struct Reporter {
    last: Option<(Arc<StatusReport>, Instant)>,
    /// When the findings of the last run of the daemon began.
    earlier: HashMap<FindingKey, UnixMs>,
    started: Instant,
}

impl Observation {
    /// It may block.
    pub async fn of(status: &SiteStatus) -> Self {
        let (overview, meters) = status.overview(|_| true).await;
        let mut seen = Self::default();
        for group in overview.findings {
            // A group names only its first few subjects, but the site has at most one or two findings of a kind.
            let of_site = group.subjects.into_iter().find(|subject| subject.bus.is_none());
            if let Some(subject) = of_site {
                seen.add("", "", Finding { evidence_zh: subject.evidence_zh, ..group.kind.with(subject.evidence) });
            }
        }
        for bus in overview.buses {
            bus.findings.into_iter().for_each(|finding| seen.add(&bus.bus, "", finding));
        }
        for meter in meters {
            let bus = &meter.health.bus.name;
            let name = meter.point().name;
            meter.findings.iter().for_each(|finding| seen.add(bus, name, finding.clone()));
            seen.is_any_waiting |= meter.state == State::Waiting;
            match meter.state {
                State::Online => seen.online += 1,
                // After a restart, a meter that is not due yet is as it was.
                State::Waiting if meter.polled_at.is_some() => seen.online += 1,
                State::Waiting => {}
                state => seen.states.push((key(bus, name, STATE_KIND), state)),
            }
        }
        seen
    }

    fn add(&mut self, bus: &str, meter: &str, finding: Finding) {
        let key = key(bus, meter, finding.kind.word());
        // A subject's findings come together, and the tables take one of each kind.
        let mut of_subject =
            self.findings.iter().rev().take_while(|(other, _)| other.bus == bus && other.meter == meter);
        if !of_subject.any(|(other, _)| *other == key) {
            self.findings.push((key, finding));
        }
    }

    pub fn count(&self, kind: FindingKind) -> usize {
        self.findings.iter().filter(|(_, finding)| finding.kind == kind).count()
    }
}

impl Reporter {
    pub fn new(earlier: &[FindingRow]) -> Self {
        let earlier = earlier.iter().map(|row| (row.key.clone(), row.since_ms)).collect();
        Self { last: None, earlier, started: Instant::now() }
    }

    /// None if the last report still holds.
    pub fn report(&mut self, seen: Observation, time: UnixMs, now: Instant) -> Option<Arc<StatusReport>> {
        let (last, refreshed_at) = self.last.clone().unzip();
        let kept_since = refreshed_at.filter(|&at| now < at + REFRESH_DETAILS_EVERY);
        let known: HashMap<&FindingKey, &FindingRow> =
            last.iter().flat_map(|last| &last.findings).map(|row| (&row.key, row)).collect();
        let mut since =
            |key: &FindingKey| known.get(key).map(|row| row.since_ms).or(self.earlier.remove(key)).unwrap_or(time);
        let mut rows = Vec::new();
        for (key, finding) in seen.findings {
            rows.push(match known.get(&key) {
                Some(&row) if kept_since.is_some() && has_moving_figures(finding.kind) => row.clone(),
                _ => row_of(finding.since.map_or_else(|| since(&key), UnixMs::from), key, &finding),
            });
        }
        for (key, state) in seen.states {
            let since_ms = since(&key);
            rows.push(FindingRow { key, since_ms, detail: state.word().into(), detail_zh: None, commands: None });
        }
        if !seen.is_any_waiting || now > self.started + REMEMBER_EARLIER_FOR {
            self.earlier = HashMap::new();
        }
        let is_same = rows.len() == known.len() && rows.iter().all(|row| known.get(&row.key) == Some(&row));
        let unchanged = last.clone().filter(|last| is_same && last.online == seen.online);
        let report = unchanged.clone().unwrap_or_else(|| Arc::new(StatusReport::new(seen.online, rows)));
        self.last = Some((report.clone(), kept_since.unwrap_or(now)));
        unchanged.is_none().then_some(report)
    }
}

fn has_moving_figures(kind: FindingKind) -> bool {
    use FindingKind::*;
    let of_lines = [BusDamage, DamageUnclear, AddressDamage, RoundTooLong];
    of_lines.contains(&kind)
        || [WalBlocked, BacklogGrowing, SensorsSwapped, FlowWithoutEnergy, ClockAdrift].contains(&kind)
}

fn key(bus: &str, meter: &str, kind: &str) -> FindingKey {
    FindingKey { bus: bus.into(), meter: meter.into(), kind: kind.into() }
}

fn row_of(since_ms: UnixMs, key: FindingKey, finding: &Finding) -> FindingRow {
    // A meter's own words may be in there, and Postgres takes no NUL.
    let storable = |text: &str| one_line(text).chars().take(LONGEST_DETAIL).collect();
    FindingRow {
        key,
        since_ms,
        detail: storable(&finding.evidence),
        detail_zh: finding.evidence_zh.as_deref().map(storable),
        commands: (!finding.commands.is_empty()).then(|| to_text(&finding.commands)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    fn seeing(findings: &[(FindingKind, &str)], is_any_waiting: bool) -> Observation {
        let mut seen = Observation { is_any_waiting, ..Observation::default() };
        findings.iter().for_each(|(kind, evidence)| seen.add("b", "m", kind.with(*evidence)));
        seen
    }

    /// Each finding's start and detail, if a report is due so many minutes after the reporter's start.
    fn told(reporter: &mut Reporter, minutes: u32, seen: Observation) -> Option<Vec<(i64, String)>> {
        let report = reporter.report(seen, UnixMs(minutes.into()), reporter.started + MINUTE * minutes)?;
        Some(report.findings.iter().map(|row| (row.since_ms.0, row.detail.clone())).collect())
    }

    #[test]
    fn moving_figures_wait_and_a_cause_does_not() {
        let reporter = &mut Reporter::new(&[]);
        let both = |cause, drift| seeing(&[(FindingKind::MqttFault, cause), (FindingKind::ClockAdrift, drift)], false);
        assert_eq!(told(reporter, 0, seeing(&[], false)), Some(vec![]));
        assert_eq!(told(reporter, 1, both("a", "+6m")), Some(vec![(1, "a".into()), (1, "+6m".into())]));
        assert_eq!(told(reporter, 2, both("a", "+7m")), None);
        assert_eq!(told(reporter, 3, both("b\0", "+7m")), Some(vec![(1, "b ".into()), (1, "+6m".into())]));
        assert_eq!(told(reporter, 15, both("b\0", "+8m")), Some(vec![(1, "b ".into()), (1, "+8m".into())]));
        assert_eq!(told(reporter, 16, seeing(&[], false)), Some(vec![]));
        assert_eq!(told(reporter, 17, both("a", "+9m")), Some(vec![(17, "a".into()), (17, "+9m".into())]));
    }

    #[test]
    fn a_finding_keeps_its_start_through_a_restart_unless_a_poll_has_shown_it_gone() {
        let adrift = || seeing(&[(FindingKind::ClockAdrift, "+6m")], false);
        let earlier = row_of(UnixMs(-5), key("b", "m", "clock_adrift"), &FindingKind::ClockAdrift.with(""));
        for (is_any_waiting, since) in [(true, -5), (false, 9)] {
            let reporter = &mut Reporter::new(std::slice::from_ref(&earlier));
            told(reporter, 0, seeing(&[], is_any_waiting));
            assert_eq!(told(reporter, 9, adrift()), Some(vec![(since, "+6m".into())]));
        }
    }
}
