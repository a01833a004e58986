//! The rule behind each finding. No I/O.

use std::time::Duration;

use super::{Finding, FindingKind};
use crate::document::parse::human;
use crate::inventory::Bus;
use crate::language::Language;
use crate::line::dial_in::GatewayStatus;
use crate::line::{Outcome, PortWarning};
use crate::poll::{BusSnapshot, MeterState};
use crate::reading::{Column, Counter, Decimal, Keyword, Medium, flag, lacks_total};
use crate::store::{Latest, ReadingSummary, StoreHealth};
use crate::verdict::{Effect, Fault, Hold, Reason};

/// How many of a meter's last 16 replies must be damaged for a finding. Fewer may be chance.
const DAMAGED_AT_AN_ADDRESS: u32 = 3;
/// A bus is to blame when this many meters have had damaged replies, or all of a smaller bus's.
const METERS_OF_A_NOISY_BUS: usize = 3;
const DAMAGED_SHARE_OF_A_BUS: f64 = 0.02;
const MOST_DRIFT: Duration = Duration::from_secs(300);
/// How much warmer the return must be to count as swapped. It exceeds both the tolerance of paired sensors and the
/// difference on a pipe that has only just begun to flow.
const SWAPPED_BY_K: f64 = 2.0;
/// No chilled water returns as warm as this.
const WARMEST_CHILLED_C: f64 = 30.0;
const LEAST_VOLUME_M3: f64 = 1.0;
/// More than 1 GJ, the coarsest step of an energy counter.
const COARSEST_STEP_KWH: f64 = 300.0;
const KWH_PER_M3_K: f64 = 1.163;

/// The findings about the store. `backlogs` are the backlog's sampled sizes, the oldest first.
pub fn of_store(store: &StoreHealth, backlogs: &[i64]) -> Vec<Finding> {
    let rejected = store.rejected.get();
    let rejection = || (rejected > 0).then(|| format!("{rejected} rows are held back"));
    let findings = [
        store.local_fault().map(|fault| FindingKind::DatabaseFault.with(fault)),
        store.blocked_log().map(|log| FindingKind::WalBlocked.with(log)),
        store.central_fault().or_else(rejection).map(|fault| FindingKind::PostgresFault.with(fault)),
        backlog_growing(backlogs, store.overdue_backlog()),
        (store.clock_unsure.get() == 1).then(|| FindingKind::HostClockBehind.with("")),
    ];
    findings.into_iter().flatten().collect()
}

/// A busy site nearly always has a few readings on their way, so three samples in a row must show no fall.
fn backlog_growing(backlogs: &[i64], now: i64) -> Option<Finding> {
    let mut later = now;
    let rising = backlogs.iter().rev().take_while(|&&size| size > 0 && size <= std::mem::replace(&mut later, size));
    let (steps, &first) = rising.enumerate().last()?;
    (steps >= 2 && now >= first + 10).then(|| FindingKind::BacklogGrowing.with(format!("{first} → {now}")))
}

/// The findings about a bus's port. `holders` looks for other programs on it, which is slow, so it is called only if
/// meters have trouble.
pub fn of_port(
    bus: &Bus,
    fault: Option<&str>,
    warnings: &[PortWarning],
    states: &[MeterState],
    holders: impl FnOnce() -> Option<PortWarning>,
) -> Vec<Finding> {
    if let Some(fault) = fault {
        return vec![FindingKind::PortDown.with(fault)];
    }
    let mut findings = Vec::new();
    if states.iter().any(|state| is_silent(state) || state.recent.damaged() > 0)
        && let Some(shared) = holders()
    {
        findings.push(FindingKind::PortShared.with(shared.to_string()));
    }
    // A scan may have tried settings that no meter needs.
    let is_needed = |warning: &&PortWarning| bus.meters.iter().any(|meter| warning.is_refusal_of(meter.link.settings));
    if let Some(refusal) = warnings.iter().find(is_needed) {
        findings.push(FindingKind::PortSettings.with(refusal.to_string()));
    }
    findings
}

/// The findings about a gateway that dials in. Its port has a `fault` only once it has stayed away.
pub fn of_gateway(gateway: &GatewayStatus, fault: Option<&str>) -> Vec<Finding> {
    let peers: Vec<String> = gateway.rival_peers.iter().map(ToString::to_string).collect();
    match (&gateway.listen_fault, fault) {
        (Some(fault), _) => vec![FindingKind::PortDown.with(fault)],
        (None, Some(fault)) if !gateway.is_connected => vec![FindingKind::GatewayAway.with(fault)],
        _ if !peers.is_empty() => vec![FindingKind::GatewayIdShared.with(peers.join(", "))],
        _ => Vec::new(),
    }
}

/// The findings about a bus's wire, for a bus whose port has none.
pub fn of_bus(bus: &Bus, states: &[MeterState], last_hour: &BusSnapshot) -> Vec<Finding> {
    let sent_nothing = |state: &MeterState| is_silent(state) && state.recent.damaged() == 0;
    if states.len() > 1 && states.iter().all(sent_nothing) {
        return vec![FindingKind::BusSilent.with(bus.endpoint.to_string())];
    }
    [bus_damage(states), round_too_long(bus, last_hour)].into_iter().flatten().collect()
}

pub fn is_silent(state: &MeterState) -> bool {
    state.answered == Some(false) || state.is_offline
}

fn bus_damage(states: &[MeterState]) -> Option<Finding> {
    let counts = || states.iter().map(|state| state.recent.damaged());
    let (damaged, all): (u32, u32) = (counts().sum(), states.iter().map(|state| state.recent.count()).sum());
    let is_spread = counts().filter(|&count| count > 0).count() >= states.len().clamp(2, METERS_OF_A_NOISY_BUS);
    // The worst meter is left out, so that one bad address and a stray error or two do not make a bad bus.
    let others = damaged - counts().max()?;
    let is_frequent = others >= DAMAGED_AT_AN_ADDRESS && f64::from(others) >= DAMAGED_SHARE_OF_A_BUS * f64::from(all);
    (is_spread && is_frequent).then(|| FindingKind::BusDamage.with(format!("{damaged} / {all}")))
}

fn round_too_long(bus: &Bus, last_hour: &BusSnapshot) -> Option<Finding> {
    let intervals = || bus.meters.iter().map(|meter| meter.interval).filter(|interval| !interval.is_zero());
    let shortest = intervals().min()?;
    let longest = intervals().max()?;
    let took = Duration::from_millis(last_hour.last_round?.as_millis() as u64);
    // With mixed intervals, only the schedule knows which of them a round had to keep.
    let has_overrun = took > longest || (took > shortest && last_hour.overruns > 0);
    has_overrun.then(|| FindingKind::RoundTooLong.with(format!("{} > {}", human(took), human(shortest))))
}

/// The findings about a meter, except those that `bus_and_site`, the findings of its bus and site, already explain.
pub fn of_meter(state: &MeterState, latest: Option<&Latest>, bus_and_site: &[FindingKind]) -> Vec<Finding> {
    let is_explained = |kinds: &[FindingKind]| kinds.iter().any(|kind| bus_and_site.contains(kind));
    let damaged = state.recent.damaged();
    let trouble = state.trouble.as_deref();
    let has_damage = damaged >= DAMAGED_AT_AN_ADDRESS;
    // A meter that has been read can evidently do without the settings that its port did not take.
    let is_ports_fault = is_explained(&[
        FindingKind::PortDown,
        FindingKind::GatewayAway,
        FindingKind::GatewayIdShared,
        FindingKind::PortShared,
    ]) || (is_explained(&[FindingKind::PortSettings]) && state.last_read_at.is_none());
    let is_silent_alone = is_silent(state) && !is_ports_fault && !is_explained(&[FindingKind::BusSilent]);
    let sounds_damaged = Outcome::ALL.iter().any(|each| each.is_damage() && trouble == Some(each.explanation()));
    let drift = state.clock_drift.filter(|drift| drift.unsigned_abs() > MOST_DRIFT);
    let flagged = |kind: FindingKind, is_meant: fn(&str) -> bool| {
        let flags: Vec<&str> = latest?.newest.flags.iter().filter(|word| is_meant(word)).collect();
        (!flags.is_empty()).then(|| kind.with(flags.join(", ")))
    };
    let sensor_fault = flagged(FindingKind::SensorFault, |word| word.contains("sensor"));
    let trusted = latest.filter(|_| sensor_fault.is_none());
    let findings = [
        (is_silent_alone && !(has_damage && sounds_damaged)).then(|| FindingKind::MeterSilent.with("")),
        trouble.filter(|_| state.answered == Some(true)).map(|why| FindingKind::MeterUnreadable.with(why)),
        (has_damage && !is_ports_fault && !is_explained(&[FindingKind::BusDamage]))
            .then(|| FindingKind::AddressDamage.with(format!("{damaged} / {}", state.recent.count()))),
        sensor_fault,
        trusted.and_then(|latest| sensors_swapped(&latest.newest)),
        trusted.and_then(flow_without_energy),
        flagged(FindingKind::BatteryLow, |word| word == flag::BATTERY_LOW),
        drift.filter(|_| !is_explained(&[FindingKind::HostClockBehind])).map(|drift| {
            let sign = if drift.is_negative() { '−' } else { '+' };
            FindingKind::ClockAdrift
                .with(format!("{sign}{}", human(Duration::from_secs(drift.unsigned_abs().as_secs()))))
        }),
    ];
    findings.into_iter().flatten().collect()
}

/// The findings about a point's recent holds: one of each kind, with the newest evidence. `others` are its other findings.
pub fn of_holds(holds: &[Hold], others: &[Finding]) -> Vec<Finding> {
    let is_found = |kind: FindingKind| others.iter().any(|finding| finding.kind == kind);
    let kind_of = |hold: &Hold| match (&hold.reason, hold.reason.effect()) {
        // These are over, and leave nothing to do on site.
        (Reason::ExchangeGap { .. } | Reason::DeadBeforeExchange { .. } | Reason::LateStart, _) => None,
        (Reason::FlowWithoutEnergy { .. }, _) if is_found(FindingKind::FlowWithoutEnergy) => None,
        (_, Effect::Quality(Fault::Crossed)) => Some(FindingKind::MetersCrossed),
        (Reason::LeftOut { .. }, _) => None,
        (Reason::Fall { .. }, _) | (_, Effect::Quality(_)) => Some(FindingKind::CounterWrong),
        (_, Effect::Review(_) | Effect::None) => Some(FindingKind::UnusualUse),
    };
    let mut findings: Vec<Finding> = Vec::new();
    for hold in holds.iter().rev() {
        if let Some(kind) = kind_of(hold).filter(|&kind| findings.iter().all(|finding| finding.kind != kind)) {
            findings.push(kind.with(hold.evidence(Language::English)));
        }
    }
    findings
}

/// Whether a point's latest reading is a poll without the counter by which its medium is billed.
pub fn polls_no_total(newest: &ReadingSummary) -> bool {
    let has = |counter: Counter| newest.numbers.keys().any(|column| column.quantity() == counter.word());
    newest.is_polled && lacks_total(newest.medium, has)
}

fn number(reading: &ReadingSummary, column: Column) -> Option<f64> {
    reading.numbers.get(&column).map(Decimal::to_f64)
}

fn sensors_swapped(reading: &ReadingSummary) -> Option<Finding> {
    let supply = reading.numbers.get(&Column::SupplyC)?;
    let back = reading.numbers.get(&Column::ReturnC)?;
    // A meter of both heat and cooling rightly has the colder supply in summer.
    let may_cool = reading.medium == Some(Medium::Cooling) || reading.numbers.contains_key(&Column::CoolingKwh);
    let is_swapped = number(reading, Column::FlowM3h)? > 0.0
        && back.to_f64() - supply.to_f64() >= SWAPPED_BY_K
        && !(may_cool && back.to_f64() < WARMEST_CHILLED_C);
    is_swapped.then(|| FindingKind::SensorsSwapped.with(format!("{supply} °C < {back} °C")))
}

fn flow_without_energy(Latest { newest, day_before }: &Latest) -> Option<Finding> {
    let before = day_before.as_ref().filter(|before| before.serial == newest.serial)?;
    let energies =
        |reading: &ReadingSummary| [Column::HeatKwh, Column::CoolingKwh].map(|column| number(reading, column));
    let is_water = matches!(newest.medium, Some(Medium::Water | Medium::HotWater));
    let stands_still = energies(newest) == energies(before) && energies(newest) != [None, None] && !is_water;
    let volume = newest.numbers.get(&Column::VolumeM3)? - before.numbers.get(&Column::VolumeM3)?;
    // A meter that shows power may only have a coarse counter.
    let spread = number(newest, Column::SupplyC).zip(number(newest, Column::ReturnC)).map_or(0.0, |(a, b)| a - b);
    let is_below_a_step = number(newest, Column::PowerKw).is_some_and(|power| power != 0.0)
        && volume.to_f64() * spread.abs() * KWH_PER_M3_K < COARSEST_STEP_KWH;
    (stands_still && volume.to_f64() >= LEAST_VOLUME_M3 && !is_below_a_step)
        .then(|| FindingKind::FlowWithoutEnergy.with(format!("+{volume} m³, +0 kWh")))
}
