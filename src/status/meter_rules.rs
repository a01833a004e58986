//! The rule behind each finding about a meter. No I/O.

use std::time::Duration;

use jiff::SignedDuration;
use jiff::tz::TimeZone;

use super::damage::{self, BusReplies};
use super::rules::is_silent;
use super::{Finding, FindingKind, evidence};
use crate::language::Language;
use crate::line::Outcome;
use crate::poll::{Failure, MeterState};
use crate::reading::{Column, Counter, Decimal, Keyword, Medium, flag, lacks_total};
use crate::store::{Latest, ReadingSummary};
use crate::verdict::{Effect, Fault, Hold, Reason};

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

/// What the rules for a meter need to know of its bus and its site.
pub struct Surroundings {
    /// Their findings.
    found: Vec<FindingKind>,
    replies: BusReplies,
    /// Some meter of the bus has given a reading.
    has_worked: bool,
    zone: TimeZone,
}

impl Surroundings {
    pub fn new(states: &[MeterState], of_bus: &[Finding], of_site: &[Finding], zone: TimeZone) -> Self {
        Self {
            found: of_bus.iter().chain(of_site).map(|finding| finding.kind).collect(),
            replies: BusReplies::of(states),
            has_worked: states.iter().any(|state| state.last_read_at.is_some()),
            zone,
        }
    }

    fn has(&self, kind: FindingKind) -> bool {
        self.found.contains(&kind)
    }
}

/// The findings about a meter, except those that the findings of its bus and site already explain.
pub fn of_meter(state: &MeterState, latest: Option<&Latest>, around: &Surroundings) -> Vec<Finding> {
    let drift = state.clock_drift.filter(|drift| drift.unsigned_abs() > MOST_DRIFT);
    let flagged = |kind: FindingKind, is_meant: fn(&str) -> bool| {
        let flags: Vec<&str> = latest?.newest.flags.iter().filter(|word| is_meant(word)).collect();
        (!flags.is_empty()).then(|| kind.worded(|t| t.of(flags.join(", "), t.words(&flags.join(",")))))
    };
    let sensor_fault = flagged(FindingKind::SensorFault, |word| word.contains("sensor"));
    let trusted = latest.filter(|_| sensor_fault.is_none());
    let findings = [
        unreadable(state),
        sensor_fault,
        trusted.and_then(|latest| sensors_swapped(&latest.newest)),
        trusted.and_then(flow_without_energy),
        flagged(FindingKind::BatteryLow, |word| word == flag::BATTERY_LOW),
        drift.filter(|_| !around.has(FindingKind::HostClockBehind)).map(clock_adrift),
    ];
    silence_or_damage(state, around).into_iter().chain(findings.into_iter().flatten()).collect()
}

fn silence_or_damage(state: &MeterState, around: &Surroundings) -> Vec<Finding> {
    use FindingKind::*;
    let is_never_read = state.last_read_at.is_none();
    // A meter that has been read can evidently do without the settings that its port did not take.
    let is_ports_fault = [PortDown, GatewayAway, GatewayIdShared, PortShared].into_iter().any(|kind| around.has(kind))
        || (around.has(PortSettings) && is_never_read);
    // If others have been read and this one never, it will still fail when the bus has been put right.
    let has_own_fault = is_never_read && around.has_worked;
    let is_damage_explained = is_ports_fault || around.has(BusDamage);
    let is_silence_explained = is_ports_fault || around.has(BusSilent);
    let has_damage = (has_own_fault || !is_damage_explained) && around.replies.single_out(state);
    let has_silence = if damage::is_garbled(state) {
        // Noise spoils a first poll by chance, but hardly all until the meter is offline.
        has_own_fault && state.is_offline && is_damage_explained && !has_damage
    } else {
        is_silent(state) && (has_own_fault || !is_silence_explained)
    };
    let mut findings = Vec::new();
    if has_silence {
        let mut silent = MeterSilent.worded(|t| evidence::silence(state.last_read_at, &around.zone, t));
        if state.failure == Some(Failure::Unanswered(Outcome::WrongAddress)) {
            silent.add_evidence(|t| t.of("a meter with another address answers", "应答来自另一个地址").into());
        }
        findings.push(Finding { since: state.last_read_at, ..silent });
    }
    if has_damage {
        let mut finding = damage::of_address(state);
        if is_never_read {
            finding.add_evidence(|t| evidence::never_read(t).into());
        }
        findings.push(finding);
    }
    findings
}

fn unreadable(state: &MeterState) -> Option<Finding> {
    let trouble = state.trouble.as_deref().filter(|_| state.answered == Some(true))?;
    let finding = FindingKind::MeterUnreadable.worded(|t| evidence::unreadable(trouble, state.failure, t));
    Some(Finding { since: state.last_read_at, ..finding })
}

fn clock_adrift(drift: SignedDuration) -> Finding {
    FindingKind::ClockAdrift.worded(|t| {
        let time = evidence::duration(Duration::from_secs(drift.unsigned_abs().as_secs()), t);
        if drift.is_negative() {
            t.of(format!("{time} behind"), format!("慢 {time}"))
        } else {
            t.of(format!("{time} ahead"), format!("快 {time}"))
        }
    })
}

/// The findings about a point's recent holds: one of each kind, with the newest evidence. `others` are its other findings.
pub fn of_holds(holds: &[Hold], others: &[Finding], zone: &TimeZone) -> Vec<Finding> {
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
            let since = zone.to_timestamp(hold.days.start.into()).ok();
            findings.push(Finding { since, ..kind.worded(|t| hold.evidence(t)) });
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
    let temperatures = |t: Language| {
        t.of(format!("supply {supply} °C, return {back} °C"), format!("供水 {supply} °C，回水 {back} °C"))
    };
    is_swapped.then(|| FindingKind::SensorsSwapped.worded(temperatures))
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
    let counted = |t: Language| {
        t.of(format!("it counted {volume} m³, but 0 kWh"), format!("流量累计了 {volume} m³，能量为 0 kWh"))
    };
    (stands_still && volume.to_f64() >= LEAST_VOLUME_M3 && !is_below_a_step)
        .then(|| FindingKind::FlowWithoutEnergy.worded(counted))
}
