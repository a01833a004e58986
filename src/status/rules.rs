//! The rule behind each finding about a site or a bus. No I/O.

use std::time::Duration;

use jiff::tz::TimeZone;

use super::{Finding, FindingKind, damage, evidence};
use crate::inventory::Bus;
use crate::language::Language;
use crate::line::dial_in::GatewayStatus;
use crate::line::{PortFault, PortWarning};
use crate::mqtt::MqttHealth;
use crate::poll::{BusSnapshot, MeterState};
use crate::store::StoreHealth;

/// The findings about the store. `backlogs` are the backlog's sampled sizes, the oldest first.
pub fn of_store(store: &StoreHealth, backlogs: &[i64]) -> Vec<Finding> {
    let rejected = store.rejected.get();
    let held_back =
        |t: Language| t.of(format!("{rejected} rows are held back"), format!("{rejected} 条记录未被接收，已留在本机"));
    let postgres_fault = match store.central_fault() {
        Some(fault) => Some(FindingKind::PostgresFault.worded(|t| fault.text(t).into())),
        None => (rejected > 0).then(|| FindingKind::PostgresFault.worded(held_back)),
    };
    let findings = [
        store.local_fault().map(|fault| FindingKind::DatabaseFault.worded(|t| fault.text(t).into())),
        store.blocked_log().map(|log| FindingKind::WalBlocked.worded(|t| log.text(t).into())),
        postgres_fault,
        backlog_growing(backlogs, store.overdue_backlog()),
        (store.clock_unsure.get() == 1).then(|| FindingKind::HostClockBehind.with("")),
    ];
    findings.into_iter().flatten().collect()
}

pub fn of_mqtt(mqtt: &MqttHealth) -> Option<Finding> {
    let fault = mqtt.fault()?;
    Some(FindingKind::MqttFault.worded(|t| format!("{}{}{}", mqtt.broker, t.of(": ", "："), fault.describe(t))))
}

/// A busy site nearly always has a few readings on their way, so three samples in a row must show no fall.
fn backlog_growing(backlogs: &[i64], now: i64) -> Option<Finding> {
    let mut first = now;
    let mut samples = 0;
    for &size in backlogs.iter().rev() {
        if size <= 0 || size > first {
            break;
        }
        first = size;
        samples += 1;
    }
    let growth =
        |t: Language| t.of(format!("from {first} to {now} readings"), format!("从 {first} 条增至 {now} 条读数"));
    (samples >= 3 && now >= first + 10).then(|| FindingKind::BacklogGrowing.worded(growth))
}

/// The findings about a bus's port. `holders` looks for other programs on it, which is slow, so it is called only if
/// meters have trouble.
pub fn of_port(
    bus: &Bus,
    fault: Option<&PortFault>,
    warnings: &[PortWarning],
    states: &[MeterState],
    holders: impl FnOnce() -> Option<PortWarning>,
) -> Vec<Finding> {
    if let Some(fault) = fault {
        return vec![FindingKind::PortDown.worded(|t| evidence::port_fault(fault, &bus.endpoint, t))];
    }
    let mut findings = Vec::new();
    if states.iter().any(|state| is_silent(state) || damage::lately(state).damaged > 0)
        && let Some(shared) = holders()
    {
        findings.push(FindingKind::PortShared.worded(|t| evidence::port_warning(&shared, t)));
    }
    // A scan may have tried settings that no meter needs.
    let is_needed = |warning: &&PortWarning| bus.meters.iter().any(|meter| warning.is_refusal_of(meter.link.settings));
    if let Some(refusal) = warnings.iter().find(is_needed) {
        findings.push(FindingKind::PortSettings.worded(|t| evidence::port_warning(refusal, t)));
    }
    findings
}

/// The findings about a gateway that dials in. Its port has a `fault` only once it has stayed away.
pub fn of_gateway(gateway: &GatewayStatus, fault: Option<&PortFault>) -> Vec<Finding> {
    let peers = gateway.rival_peers.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    let finding = match (&gateway.listen_fault, fault) {
        (Some(fault), _) => FindingKind::PortDown.worded(|t| evidence::listen_fault(fault, t)),
        (None, Some(fault)) if !gateway.is_connected => {
            let away = FindingKind::GatewayAway.worded(|t| evidence::gateway_away(gateway, fault, t));
            Finding { since: gateway.since, ..away }
        }
        _ if !peers.is_empty() => FindingKind::GatewayIdShared
            .worded(|t| t.of(format!("connections from {peers}"), format!("连接来自 {peers}"))),
        _ => return Vec::new(),
    };
    vec![finding]
}

/// The findings about a bus's wire, for a bus whose port has none.
pub fn of_bus(bus: &Bus, states: &[MeterState], last_hour: &BusSnapshot, zone: &TimeZone) -> Vec<Finding> {
    let sent_nothing = |state: &MeterState| is_silent(state) && damage::lately(state).damaged == 0;
    if states.len() > 1 && states.iter().all(sent_nothing) {
        let since = states.iter().filter_map(|state| state.last_read_at).max();
        let mut finding = Finding { since, ..FindingKind::BusSilent.with(bus.endpoint.to_string()) };
        if since.is_some() {
            finding.add_evidence(|t| evidence::silence(since, zone, t));
        }
        return vec![finding];
    }
    [damage::of_bus(states), round_too_long(bus, last_hour)].into_iter().flatten().collect()
}

/// On a bus that has never worked, its own finding says so once for all its meters.
pub fn note_if_never_read(of_bus: &mut [Finding], states: &[MeterState]) {
    let is_never_read = !states.is_empty() && states.iter().all(|state| state.last_read_at.is_none());
    if let Some(finding) =
        of_bus.first_mut().filter(|finding| is_never_read && finding.kind != FindingKind::RoundTooLong)
    {
        finding.add_evidence(|t| evidence::never_read(t).into());
    }
}

pub fn is_silent(state: &MeterState) -> bool {
    state.answered == Some(false) || state.is_offline
}

fn round_too_long(bus: &Bus, last_hour: &BusSnapshot) -> Option<Finding> {
    let intervals = || bus.meters.iter().map(|meter| meter.interval).filter(|interval| !interval.is_zero());
    let shortest = intervals().min()?;
    let longest = intervals().max()?;
    let took = Duration::from_millis(last_hour.last_round?.as_millis() as u64);
    // With mixed intervals, only the schedule knows which of them a round had to keep.
    let has_overrun = took > longest || (took > shortest && last_hour.overruns > 0);
    let times = |t: Language| {
        let [took, interval] = [took, shortest].map(|time| evidence::duration(time, t));
        t.of(format!("it took {took}, and the interval is {interval}"), format!("用时 {took}，抄表间隔为 {interval}"))
    };
    has_overrun.then(|| FindingKind::RoundTooLong.worded(times))
}
